"""The likelihood of a row, Σᵤ P(u | c) Π P(block | u, c, perhaps t), as tables of chances.

A blank leaves its factor out, or sums it over the cells that the block's other items allow. That is
right if blanks are missing at random, given the other proxies, the treatment and the outcome.

Rows come in batches of one arm, so each factor is a single table, and the cells of all the factors
are stacked as *lines*. The plain factors come first, and cost two matrix products between them.
"""

from copy import copy
from functools import cached_property
from itertools import accumulate

import numpy as np

from hierarchy_models.core.mixing import by_column, normalised
from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.model.block_factors import Factor, Form
from hierarchy_models.likelihood.model.hidden import SLOPE_SD, Classes
from hierarchy_models.likelihood.model.table_coding import Coding

_LOGIT_SD = 30.0  # only so that no direction is quite flat
TINY = 1e-300

_IMAGINED_ROWS = 0.4
"""Spread over the nodes, in every factor. They keep a probability off 0, where its logit would run
away and its error vanish."""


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
        self.in_arm = np.repeat([[arm in t.arms for _, t in owned] for arm in (0, 1)], widths, 1)
        self.functions = form.nodes  # [node, function]
        self.nodes = self.functions[:, self.node]  # [node, parameter]
        self.first = np.searchsorted(self.factor, np.arange(len(sizes) + 1))  # of the parameters
        of_shares = self.hidden.precisions(coding.width)
        self.precisions = np.r_[np.where(self.column, SLOPE_SD, _LOGIT_SD) ** -2, of_shares]
        self.size = len(self.precisions)
        logits = self.hidden.logits(np.zeros(len(of_shares)), coding.width)[:1]
        self.spread = normalised(logits)[1][0]  # [node]: their shares before any data
        self._shares = np.concatenate([one.shares for one in self.factors])
        self.imagined = _IMAGINED_ROWS / 2 * self._shares  # [line], in each arm

    def smoothed(self, rows: float) -> "Mixture":
        """Return the same model with another number of imagined rows."""
        other = copy(self)
        other.imagined = rows / 2 * self._shares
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
        terms = (self.of_factors * (mixture.column == 0))[:, :, None] * mixture.nodes.T
        logits = mixture.cells @ terms
        logits -= np.maximum.reduceat(logits, mixture.starts[:-1], 1)[:, mixture.factor_of_line]
        self.logs = logits - np.log(mixture.by_factor(np.exp(logits)))  # [arm, line, node]
        self.chances = np.exp(self.logs)
        self._share_logits = mixture.hidden.logits(self.of_shares, mixture.coding.width)
        self._slopes: dict[tuple[int, int], list[tuple[slice, Floats]]] = {}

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
    def plain_logs(self) -> Floats:
        """The plain factors' `logs` [arm, code of any item, node], with 0 for other items."""
        mixture = self.mixture
        found = np.zeros((2, mixture.coding.starts[-1], mixture.hidden.nodes))
        found[:, mixture.code] = self.logs[:, : len(mixture.code)]
        return found

    def odds(self, factor: int, arm: int, design: Floats) -> list[tuple[slice, Floats]]:
        """Return some nodes, and what the covariates multiply their table by [row or 1, cell]."""
        if (factor, arm) not in self._slopes:
            self._slopes[factor, arm] = self._slopes_of(factor, arm)
        found = []
        for nodes, slopes in self._slopes[factor, arm]:
            shift = by_column(design, slopes)
            found.append((nodes, np.exp(np.clip(shift, -40, 40, out=shift), out=shift)))
        return found or [(slice(None), np.ones((1, len(self.mixture.factors[factor].codes))))]

    def _slopes_of(self, factor: int, arm: int) -> list[tuple[slice, Floats]]:
        """Return some nodes, and the slopes of their logits [column of the design, cell]."""
        mixture, found = self.mixture, []
        cells = mixture.cells[mixture.lines(factor)]
        sloped = np.flatnonzero((mixture.factor == factor) & (mixture.column > 0))
        for node in sorted(set(mixture.node[sloped].tolist())):
            own = sloped[mixture.node[sloped] == node]
            columns = np.eye(mixture.coding.width)[:, mixture.column[own]]
            nodes = slice(node - 1, node) if node else slice(None)
            found.append((nodes, columns @ (cells[:, own] * self.of_factors[arm, own]).T))
        return found

    def means(self, factor: int, arm: int, design: Floats, values: Floats) -> Floats:
        """Return the means [node, ·, row or 1] of functions of a factor's cells [cell, ·]."""
        table, found = self.chances[arm, self.mixture.lines(factor)].T, []
        for nodes, odds in self.odds(factor, arm, design):
            sums = (table[nodes, None] * values.T) @ odds.T
            sums /= (table[nodes] @ odds.T + TINY)[:, None]
            found.append(sums)
        return found[0] if len(found) == 1 else np.concatenate(found)

    @cached_property
    def cell_means(self) -> Floats:
        """The mean of each parameter's function of the cells [arm, parameter, node]."""
        return np.asarray(self.mixture.cells.T @ self.chances)

    @cached_property
    def centred(self) -> Floats:
        """The plain factors' `cells` [arm, line, parameter], less their means in a term's class."""
        mixture = self.mixture
        lines, own = slice(mixture.starts[mixture.plain]), slice(mixture.first[mixture.plain])
        cells = mixture.cells[lines, own] * mixture.in_arm[:, None, own]
        if not isinstance(mixture.hidden, Classes):
            return np.asarray(cells)
        means = (self.cell_means * mixture.nodes.T).sum(axis=2) * mixture.in_arm
        within = mixture.factor_of_line[lines, None] == mixture.factor[own]
        return np.asarray(cells - within * means[:, None, own])

    @cached_property
    def share_slopes(self) -> tuple[Floats, list[int]]:
        return self.mixture.hidden.slopes(self.of_shares, self.mixture.coding.width)

    def pull(self, counts: Floats) -> Floats:
        """Turn counts [arm, line, node] into the slopes in the tables' terms [parameter]."""
        mixture = self.mixture
        residuals = counts - mixture.by_factor(counts) * self.chances
        slopes = ((mixture.cells.T @ residuals) * mixture.nodes.T).sum(axis=2)
        found = np.zeros(mixture.size)
        found[: len(mixture.node)] = (slopes * mixture.in_arm).sum(axis=0) * (mixture.column == 0)
        return found

    def slope(self, counts: Floats, of_covariates: Floats, beyond_shares: Floats) -> Floats:
        """Turn `Posterior.tallies`, or a sum of them, into slopes [parameter]."""
        effects, columns = self.share_slopes
        of_shares = (beyond_shares[:, columns] * effects).sum(axis=0)
        return np.asarray(self.pull(counts) + np.concatenate([of_covariates, of_shares]))

    def log_prior(self) -> tuple[float, Floats]:
        """Return the log-probability of the imagined rows and the weak priors, and its slopes."""
        counts = np.outer(self.mixture.imagined, self.mixture.spread)
        slopes = -self.mixture.precisions * self.point
        value = float((counts * self.logs).sum() + slopes @ self.point / 2)
        return value, slopes + self.pull(counts)

    def prior_information(self) -> Floats:
        """Return the imagined rows' squared scores and the priors' precisions [·, parameter]."""
        mixture, own = self.mixture, slice(len(self.mixture.node))
        rows = mixture.imagined.sum() / len(mixture.factors)
        centre = mixture.cells.T @ mixture.imagined / rows
        within = (mixture.cells.T * mixture.imagined) @ mixture.cells
        within -= rows * np.outer(centre, centre)
        within *= (mixture.nodes.T * mixture.spread) @ mixture.nodes
        found = np.diag(mixture.precisions)
        for used, means in zip(
            mixture.in_arm & (mixture.column == 0), self.cell_means, strict=True
        ):
            apart = (means - centre[:, None]) * mixture.nodes.T
            together = np.outer(used, used) & (mixture.factor == mixture.factor[:, None])
            found[own, own] += together * (within + rows * (apart * mixture.spread) @ apart.T)
        return found
