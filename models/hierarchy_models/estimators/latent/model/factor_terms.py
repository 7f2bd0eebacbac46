"""The factors that are not plain, on a batch: items that the covariates shift, and larger blocks.

A factor's probability is *part / whole*: its table times the covariates' odds, summed over the
cells that the row allows, and over all of them. The nodes come in *sets* that share their slopes.
Weights are [node, row] here, as the rows are the last axis of everything.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.item import BLANK
from hierarchy_models.estimators.latent.model.mixture import TINY, FactorStack, Tables, shifts_of


class StackTerms(ABC):
    """One stack's part in the rows' probabilities, and in their derivatives."""

    def __init__(self, tables: Tables, batch: CodedBatch, stack: FactorStack) -> None:
        self.mixture, self.batch, self.stack = tables.mixture, batch, stack
        self._slopes = tables.slopes[batch.arm, stack.lines]  # [factor, cell, set, column]
        self._sets = self._slopes.shape[2] if stack.moves else 1
        chances = tables.chances[batch.arm, stack.lines].swapaxes(1, 2) + TINY
        # [factor, set, node of the set, cell]
        self._table = chances.reshape(len(chances), self._sets, -1, chances.shape[2])

    @abstractmethod
    def logs(self) -> Floats:
        """Return the log-probabilities [factor, node, row]."""

    @abstractmethod
    def total(self) -> Floats:
        """Return their sum [node, row], less what `Tables.item_logs` has of it."""

    @abstractmethod
    def tally(self, weights: Floats, counts: Floats, pulls: Floats) -> None:
        """Add the cells' residuals to `counts` [line, node], and to `pulls` [line, set, column].

        The counts may be off by a multiple of the table, which no gradient sees.
        """

    @abstractmethod
    def _residuals(self, weights: Floats, functions: Iterable[Floats]) -> Iterator[Floats]:
        """Yield for each function of the node the residuals summed with it [factor, cell, row]."""

    def fill(self, found: Floats, weights: Floats) -> None:
        """Write the derivatives in these factors' parameters into `found` [parameter, row]."""
        runs, design = self.stack.runs[self.batch.arm], self.batch.design.T
        found[self.stack.idle[self.batch.arm]] = 0
        functions = (self._by_set(self.mixture.functions[:, [at]])[..., 0] for at in runs)
        for own, residuals in zip(runs.values(), self._residuals(weights, functions), strict=True):
            for place, parameters, cells, sloped in own:
                if sloped:
                    shaped = found[parameters].reshape(len(design) - 1, len(cells), len(design.T))
                    np.multiply(design[1:, None], cells @ residuals[place], out=shaped)
                else:
                    np.matmul(cells, residuals[place], out=found[parameters])

    def _by_set(self, by_node: Floats) -> Floats:
        return by_node.reshape(*self._table.shape[1:3], by_node.shape[1])

    def _by_node(self, by_set: Floats) -> Floats:
        return by_set.reshape(*by_set.shape[:-3], self.mixture.hidden.nodes, by_set.shape[-1])


class ShiftedItems(StackTerms):
    """Items that are alone in their blocks.

    Each allows one cell, so its part is never formed: the table's entry is read along with the
    plain factors', and the odds are the same throughout a set.
    """

    def __init__(self, tables: Tables, batch: CodedBatch, stack: FactorStack, seen: Floats) -> None:
        super().__init__(tables, batch, stack)
        self._seen, shifts = seen, shifts_of(self._slopes, batch.design)
        self._shift = np.einsum("fsci,fci->si", shifts, seen)[:, None]
        self._odds = np.exp(shifts, out=shifts)  # [factor, set, cell, row]
        self._whole = self._table @ self._odds
        if batch.has_blanks:
            factor, row = np.nonzero(batch.codes.T[stack.items] == BLANK)
            self._odds[factor, :, :, row], self._whole[factor, :, :, row] = 0, 1

    def logs(self) -> Floats:
        chances = self._table @ (self._seen[:, None] * self._odds) / self._whole
        return self._by_node(np.log(np.where(chances > 0, chances, 1)))

    def total(self) -> Floats:
        return self._by_node(self._shift - np.log(self._whole.prod(axis=0)))

    def tally(self, weights: Floats, counts: Floats, pulls: Floats) -> None:
        weights = self._by_set(weights)
        ratios, lines = weights / self._whole, self.stack.lines
        expected = self._table * (ratios @ self._odds.swapaxes(2, 3))
        counts[lines] -= self._by_node(expected).swapaxes(1, 2)
        design, left = self.batch.design, self._expected(ratios, np.ones(weights.shape[:2]))
        seen = self._seen[:, None] @ (design * weights.sum(axis=1)[..., None])
        pulls[lines] = (seen - left @ design).swapaxes(1, 2)

    def _residuals(self, weights: Floats, functions: Iterable[Floats]) -> Iterator[Floats]:
        ratios = self._by_set(weights) / self._whole
        for function in functions:
            expected, left = (
                self._expected(ratios, function),
                self._seen * (function.ravel() @ weights),
            )
            left -= expected.sum(axis=1) if self._sets > 1 else expected[:, 0]
            yield left

    def _expected(self, ratios: Floats, function: Floats) -> Floats:
        nodes = function.nonzero()[1]  # a class's own function needs no other's ratios
        used = slice(nodes.min(), nodes.max() + 1)
        table, ratios = (
            (self._table.swapaxes(2, 3) * function[:, None])[..., used],
            ratios[:, :, used],
        )
        found = table @ ratios if table.shape[3] > 1 else table * ratios
        found *= self._odds
        return np.asarray(found)


class JointBlock(StackTerms):
    """One block of several items.

    A cell is a *head*, the codes of the first few items, and a *tail*. Both the odds and what a row
    allows are products of the two, so only the scores need an array of every cell in every row.
    Arrays start with an axis for the part and, if the covariates move the block, the whole.
    """

    def __init__(
        self, tables: Tables, batch: CodedBatch, stack: FactorStack, allowed: Floats
    ) -> None:
        super().__init__(tables, batch, stack)
        heads = self.mixture.coding.heads(self.mixture.factors[stack.factors[0]].block)[1]
        both = allowed[None]
        if stack.moves:
            slopes = self._slopes[0].reshape(heads, -1, *self._slopes.shape[2:])
            slopes = np.concatenate([slopes[:, 0], slopes[0] - slopes[0, 0]])
            odds = np.exp(shifts_of(slopes, batch.design))
            both = np.stack([allowed * odds, odds])
        self._head, self._tail = both[:, :, :heads], both[:, :, heads:]  # [·, set, code, row]
        self._flat = self._table.reshape(self._sets, -1, self._tail.shape[2])
        shape = *both.shape[:2], self._table.shape[2], heads, len(batch.rows)
        self._by_head = (self._flat @ self._tail).reshape(shape)
        self._sums = np.einsum("msuhi,mshi->msui", self._by_head, self._head)

    def logs(self) -> Floats:
        return self.total()[None]

    def total(self) -> Floats:
        part, *whole = self._sums
        return self._by_node(np.log(part / whole[0] if whole else part))

    def _ratios(self, weights: Floats) -> Floats:
        ratios = self._by_set(weights) / self._sums
        ratios[1:] *= -1
        return np.asarray(ratios)

    def tally(self, weights: Floats, counts: Floats, pulls: Floats) -> None:
        ratios, lines = self._ratios(weights), self.stack.lines[0]
        spread = ratios[:, :, :, None] * self._head[:, :, None]
        spread = spread.reshape(len(spread), *self._flat.shape[:2], len(weights.T))
        sums = (spread @ self._tail.swapaxes(2, 3)).sum(axis=0) * self._flat
        counts[lines] = sums.reshape(-1, len(lines)).T
        if self.stack.moves:
            of_head = np.einsum("msuhi,msui->mshi", self._by_head, ratios) * self._head
            of_tail = self._flat.swapaxes(1, 2) @ spread * self._tail
            lines = lines.reshape(self._head.shape[2], -1)
            for own, left in ((lines[:, 0], of_head), (lines[0], of_tail)):
                pulls[own] += (left.sum(axis=0) @ self.batch.design).swapaxes(0, 1)

    def _residuals(self, weights: Floats, functions: Iterable[Floats]) -> Iterator[Floats]:
        ratios, table = self._ratios(weights), self._table[0]
        odds = self._head[:, :, :, None] * self._tail[:, :, None]
        odds = odds.reshape(*odds.shape[:2], table.shape[2], len(weights.T))
        for function in functions:
            by_node = (table * function[..., None]).swapaxes(1, 2)
            left = np.einsum("msci,msci->ci", by_node @ ratios, odds)
            if not self.stack.moves:
                left -= by_node[0] @ weights
            yield left[None]
