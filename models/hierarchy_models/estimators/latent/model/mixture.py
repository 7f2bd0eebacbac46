"""The likelihood of a row, Σᵤ P(u | c) Π P(block | u, c, perhaps t), as tables of chances.

A blank leaves its factor out, or sums it over the cells that the block's other items allow. That is
right if blanks are missing at random, given the other proxies, the treatment and the outcome.

Rows come in batches of one arm, so each factor is a single table, and the cells of all the factors
are stacked as *lines*. The plain factors come first, and cost two matrix products between them.
The others are computed in *stacks*, in `factor_terms`.
"""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from hierarchy_models.data.hidden import SLOPE_SD
from hierarchy_models.data.mixing import by_column, normalised
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.latent.model.block_factors import Factor, Form
from hierarchy_models.estimators.latent.model.table_coding import Coding, ItemBlock

_LOGIT_SD = 30.0  # only so that no direction is quite flat
_LONGEST_SHIFT = 40.0  # of a logit, by the covariates
_FACTORS_AT_ONCE = 16  # a product over more is mostly of zeros
TINY = 1e-200

_IMAGINED_ROWS = 0.4
"""Spread over the nodes, in every factor. They keep a probability off 0, where its logit would run
away and its error vanish."""


class ParameterRun(NamedTuple):
    """Neighbouring parameters of one factor, which share their functions of its cells."""

    place: int  # of the factor in its stack
    parameters: slice
    cells: Floats  # [function, cell]
    sloped: bool  # whether each is there once for every covariate column


@dataclass(frozen=True)
class FactorStack:
    """Some lone items that the covariates shift, with as many codes each, or one larger block."""

    factors: Integers
    items: Integers  # [factor]: its first
    lines: Integers  # [factor, cell]
    lone: bool  # whether each has just one item
    moves: bool  # with the covariates
    runs: tuple[dict[int, list[ParameterRun]], ...]  # by arm and by function of the node
    idle: tuple[Integers, ...]  # [arm]: the parameters that belong to other arms


@dataclass(frozen=True)
class LikeFactors:
    """Factors with the same terms. A term is a function of the cells, times a *multiplier*."""

    lines: Integers  # [factor, cell]
    parameters: Integers  # [factor, term]
    cells: Floats  # [factor, cell, kind]: the functions that differ
    multipliers: Integers  # a parameter for each set of a node's function, arms and design column
    kind: Integers  # [term], like the next
    multiplier: Integers


class Mixture:
    """A coding and a form, with a vector of parameters: the factors', then the shares'."""

    def __init__(self, coding: Coding, form: Form) -> None:
        self.coding, self.form, self.hidden = coding, form, form.hidden
        blocks = sorted(coding.blocks, key=lambda block: not coding.is_plain(block))
        self.factors = [Factor.of(coding, block, form) for block in blocks]
        self.plain = sum(map(coding.is_plain, blocks))
        self.item = np.array([block.items[0] for block in blocks])  # [factor]: its first
        sizes = [len(factor.codes) for factor in self.factors]
        self.starts = np.cumsum([0, *sizes])  # [factor + 1]: of the lines
        self.factor_of_line = np.repeat(np.arange(len(sizes)), sizes)
        owned = [(at, terms) for at, one in enumerate(self.factors) for terms in one.terms]
        widths = [terms.cells.shape[1] for _, terms in owned]
        factor = self.factor_of_line[: self.starts[self.plain]]
        # [plain line]: its place among the codes of all the items
        self.code = np.arange(len(factor)) - self.starts[factor] + coding.starts[self.item[factor]]
        self.cells: Floats = np.zeros((self.starts[-1], sum(widths)))  # [line, parameter]
        for (at, terms), end, width in zip(owned, accumulate(widths), widths, strict=True):
            self.cells[self.lines(at), end - width : end] = terms.cells
        self.factor = np.repeat([at for at, _ in owned], widths)  # [parameter], like the next three
        self.node = np.repeat([terms.node for _, terms in owned], widths)
        self.column = np.repeat([terms.column for _, terms in owned], widths)
        self.in_arm = np.repeat(
            [[arm in t.arms for _, t in owned] for arm in coding.arms], widths, 1
        )
        self.functions = form.hidden.functions  # [node, function]
        self.nodes = self.functions[:, self.node]  # [node, parameter]
        # Whether every term belongs to one node, as a class's does. It can then be centred there.
        self.local = bool(
            ((self.nodes[:, : np.sum(self.factor < self.plain)] != 0).sum(0) == 1).all()
        )
        self.first = np.searchsorted(self.factor, np.arange(len(sizes) + 1))  # of the parameters
        of_shares = self.hidden.precisions(coding.width)
        self.precisions = np.r_[np.where(self.column, SLOPE_SD, _LOGIT_SD) ** -2, of_shares]
        self.size = len(self.precisions)
        logits = self.hidden.logits(np.zeros(len(of_shares)), coding.width)[:1]
        self.spread = normalised(logits)[1][0]  # [node]: their shares before any data
        self._shares = np.concatenate([one.shares for one in self.factors])
        self.imagined = _IMAGINED_ROWS / len(coding.arms) * self._shares  # [line], in each arm
        lone = np.array([len(block.items) == 1 for block in blocks])[self.factor_of_line]
        self.lone_lines = np.flatnonzero(lone)  # those of the factors with one item
        offsets = coding.starts[self.item] - self.starts[:-1]
        self.lone_codes = self.lone_lines + offsets[self.factor_of_line[lone]]
        self.stacks = [self._stack(own) for own in coding.stacks]
        self._index_terms()

    def _stack(self, blocks: tuple[ItemBlock, ...]) -> FactorStack:
        coding, order = self.coding, [factor.block for factor in self.factors]
        factors = np.array([order.index(block) for block in blocks])
        runs = tuple(dict[int, list[ParameterRun]]() for _ in coding.arms)
        for place, at in enumerate(factors):
            start = int(self.first[at])
            for terms in self.factors[at].terms:
                width = terms.cells.shape[1]
                own = slice(start, start + width * (coding.width - 1 if terms.column else 1))
                run, start = (
                    ParameterRun(place, own, terms.cells.T, terms.column > 0),
                    start + width,
                )
                for arm in terms.arms * (terms.column < 2):
                    runs[arm].setdefault(terms.node, []).append(run)
        lines = self.starts[factors, None] + np.arange(len(coding.cells[blocks[0]]))
        lone, moves = len(blocks[0].items) == 1, coding.moves(blocks[0])
        owned = (self.factor == factors[:, None]).any(axis=0)
        idle = tuple(map(np.flatnonzero, owned & ~self.in_arm))
        return FactorStack(factors, self.item[factors], lines, lone, moves, runs, idle)

    def _index_terms(self) -> None:
        """List where each parameter enters the `coefficients`, which is a sparse linear map."""
        functions, width = self.functions.shape[1], self.coding.width
        sets = max(int(self.node[self.column > 0].max(initial=0)), 1)
        self._shape = len(self.in_arm), len(self.cells), functions + sets * width
        slot = np.where(self.column, functions + (self.node - 1).clip(0) * width, self.node)
        line, parameter = np.nonzero(self.cells)
        arm, entry = np.nonzero(self.in_arm[:, parameter])
        line, self._parameter = line[entry], parameter[entry]
        self._value = self.cells[line, self._parameter]
        slot = (slot + self.column)[self._parameter]
        self._place = np.ravel_multi_index((arm, line, slot), self._shape)

    def coefficients(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the logits [arm, line, node], and their slopes [arm, line, set of nodes, column].

        The nodes are one set, unless each has slopes of its own.
        """
        terms, functions = self._value * point[self._parameter], self.functions.shape[1]
        found = np.bincount(self._place, terms, prod(self._shape)).reshape(self._shape)
        slopes = found[..., functions:].reshape(*self._shape[:2], -1, self.coding.width)
        return found[..., :functions] @ self.functions.T, slopes

    def gradient(self, of_logits: Floats, of_slopes: Floats) -> Floats:
        """Turn derivatives in the `coefficients` into those in the parameters."""
        both = np.concatenate(
            [of_logits @ self.functions, of_slopes.reshape(*self._shape[:2], -1)], axis=2
        )
        terms = self._value * both.take(self._place)
        return np.asarray(np.bincount(self._parameter, terms, self.size), float)

    @cached_property
    def families(self) -> list[LikeFactors]:
        arms = 2 ** np.arange(len(self.in_arm)) @ self.in_arm
        multiplier = (arms * self.functions.shape[1] + self.node) * self.coding.width + self.column
        alike: dict[tuple[int, bytes], list[int]] = {}
        for at, (start, end) in enumerate(pairwise(self.first)):
            alike.setdefault(
                (len(self.factors[at].codes), multiplier[start:end].tobytes()), []
            ).append(at)
        found = []
        for (size, _), own in alike.items():
            lines = self.starts[own, None] + np.arange(size)
            parameters = self.first[own, None] + np.arange(np.diff(self.first)[own[0]])
            cells = self.cells[lines[:, :, None], parameters[:, None]]
            kinds, kind = _distinct([one.tobytes() for one in cells.transpose(2, 0, 1)])
            slots, slot = _distinct(multiplier[parameters[0]].tolist())
            found.append(
                LikeFactors(lines, parameters, cells[..., kinds], parameters[0, slots], kind, slot)
            )
        return found

    @cached_property
    def related(self) -> tuple[Integers, Integers, Floats, Floats]:
        """The pairs of intercepts in one factor, and the covariance of their cells' functions.

        That is under the items' own shares, as is each parameter's mean, which comes last.
        """
        together = (self.factor == self.factor[:, None]) & (self.column == 0)
        one, other = np.nonzero(together & (self.column == 0)[:, None])
        centre, products = self.cells.T @ self._shares, []
        for at in range(len(self.factors)):
            lines, own = self.lines(at), slice(*self.first[at : at + 2])
            cells = self.cells[lines, own][:, self.column[own] == 0]
            products.append((cells.T * self._shares[lines] @ cells).ravel())
        return one, other, np.concatenate(products) - centre[one] * centre[other], centre

    def smoothed(self, rows: float) -> "Mixture":
        """Return the same model with another number of imagined rows."""
        other = copy(self)
        other.imagined = rows / len(self.coding.arms) * self._shares
        return other

    def lines(self, factor: int) -> slice:
        return slice(self.starts[factor], self.starts[factor + 1])

    def by_factor(self, lines: Floats) -> Floats:
        """Replace each entry of [..., line, node] by the sum over its factor's lines."""
        return np.add.reduceat(lines, self.starts[:-1], axis=-2)[..., self.factor_of_line, :]


class Tables:
    """A mixture at one point: every factor's probabilities, where the covariates are average."""

    def __init__(self, mixture: Mixture, point: Floats) -> None:
        self.mixture, self.point = mixture, point
        self.of_shares = point[len(mixture.node) :]
        self.of_factors = point[: len(mixture.node)] * mixture.in_arm  # [arm, parameter]
        logits, self.slopes = mixture.coefficients(point)
        logits -= np.maximum.reduceat(logits, mixture.starts[:-1], 1)[:, mixture.factor_of_line]
        self.logs = logits - np.log(mixture.by_factor(np.exp(logits)))  # [arm, line, node]
        self.chances = np.exp(self.logs)
        self._share_logits = mixture.hidden.logits(self.of_shares, mixture.coding.width)

    def log_shares(self, design: Floats) -> Floats:
        """Return log P(node | covariates) [row or 1, node]."""
        if design.shape[1] == 1:
            return self._fixed_shares
        logits = by_column(design, self._share_logits)
        return np.asarray(logits - normalised(logits)[0][:, None])

    @cached_property
    def _fixed_shares(self) -> Floats:
        return np.asarray(self._share_logits - normalised(self._share_logits)[0])

    @cached_property
    def item_logs(self) -> Floats:
        """The `logs` [arm, code of any item, node] of the items that are alone, and else 0."""
        mixture = self.mixture
        found = np.zeros((len(self.logs), mixture.coding.starts[-1], mixture.hidden.nodes))
        found[:, mixture.lone_codes] = self.logs[:, mixture.lone_lines]
        return found

    def means(self, factor: int, arm: int, design: Floats, values: Floats) -> Floats:
        """Return the means [node, ·, row] of functions of a factor's cells [cell, ·]."""
        lines = self.mixture.lines(factor)
        odds, table = (
            np.exp(shifts_of(self.slopes[arm, lines], design)),
            self.chances[arm, lines].T + TINY,
        )
        terms = table[:, None] * np.vstack([np.ones(len(values)), values.T])
        sums = terms.reshape(len(odds), -1, len(values)) @ odds
        sums = sums.reshape(*terms.shape[:2], len(design))
        return np.asarray(sums[:, 1:] / sums[:, :1])

    @cached_property
    def cell_means(self) -> Floats:
        """The mean of each parameter's function of the cells [arm, parameter, node]."""
        return np.asarray(self.mixture.cells.T @ self.chances)

    @cached_property
    def centred(self) -> list[tuple[Integers, slice, Floats]]:
        """For a few plain factors at a time, their codes, their parameters and their `cells`.

        Those are [arm, line, parameter], less their means in the class of a term that has one.
        """
        mixture, found = self.mixture, []
        means = (self.cell_means * mixture.nodes.T).sum(axis=2) * mixture.local
        ends = [*range(0, mixture.plain, _FACTORS_AT_ONCE), mixture.plain]
        for pair in map(list, pairwise(ends)):
            lines, own = slice(*mixture.starts[pair]), slice(*mixture.first[pair])
            within = mixture.factor_of_line[lines, None] == mixture.factor[own]
            cells = mixture.cells[lines, own] - within * means[:, None, own]
            found.append((mixture.code[lines], own, cells * mixture.in_arm[:, None, own]))
        return found

    @cached_property
    def share_jacobian(self) -> tuple[Floats, list[int]]:
        return self.mixture.hidden.jacobian(self.of_shares, self.mixture.coding.width)

    def gradient(self, counts: Floats, of_slopes: Floats, beyond_shares: Floats) -> Floats:
        """Turn `RowPosterior.tallies`, or a sum of them, into a gradient [parameter]."""
        mixture, (effects, columns) = self.mixture, self.share_jacobian
        found = mixture.gradient(counts - mixture.by_factor(counts) * self.chances, of_slopes)
        found[len(mixture.node) :] = (beyond_shares[:, columns] * effects).sum(axis=0)
        return found

    def log_prior(self, *tallies: Floats) -> tuple[float, Floats]:
        """Return the log-probability of the imagined rows and the weak priors, and its gradient.

        That of any real rows' `tallies` is added to the gradient.
        """
        mixture = self.mixture
        imagined = np.outer(mixture.imagined, mixture.spread)
        gradient = -mixture.precisions * self.point
        value = float((imagined * self.logs).sum() + gradient @ self.point / 2)
        nothing = 0 * self.logs, 0 * self.slopes, 0 * self._share_logits.T
        counts, *others = tallies or nothing
        return value, gradient + self.gradient(counts + imagined, *others)

    def prior_information(self) -> Floats:
        """Return the imagined rows' squared scores and the priors' precisions [·, parameter]."""
        mixture = self.mixture
        one, other, within, centre = mixture.related
        apart = self.cell_means - centre[:, None]  # [arm, parameter, node]
        weights = mixture.nodes.T[one] * mixture.nodes.T[other] * mixture.spread
        squares = within * weights.sum(axis=1) + np.vecdot(apart[:, one] * apart[:, other], weights)
        squares *= mixture.in_arm[:, one] & mixture.in_arm[:, other]
        found = np.diag(mixture.precisions)
        found[one, other] += mixture.imagined.sum() / len(mixture.factors) * squares.sum(axis=0)
        return found


def shifts_of(slopes: Floats, design: Floats) -> Floats:
    """Map slopes [..., cell, set, column] to what they add to logits [..., set, cell, row]."""
    slopes = slopes.swapaxes(-2, -3)
    found = slopes.reshape(-1, design.shape[1]) @ design.T
    np.clip(found, -_LONGEST_SHIFT, _LONGEST_SHIFT, out=found)
    return found.reshape(*slopes.shape[:-1], len(design))


def _distinct(keys: Sequence[Hashable]) -> tuple[Integers, Integers]:
    """Return where each distinct key first occurs, and each key's place among those."""
    seen: dict[Hashable, int] = {}
    places = np.array([seen.setdefault(key, len(seen)) for key in keys], int)
    return np.unique(places, return_index=True)[1], places
