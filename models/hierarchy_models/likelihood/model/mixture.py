"""The likelihood of a row, Σᵤ P(u | c) Π P(block | u, c, perhaps t), and its slopes.

A blank leaves its factor out, or sums it over the cells that the block's other items allow. That is
right if blanks are missing at random, given the other proxies, the treatment and the outcome.

Rows come in batches of one arm, so each factor is a single table, and the cells of all the factors
are stacked as *lines*. The plain factors come first, and cost two matrix products between them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.core.mixing import normalised
from hierarchy_models.core.sample import Floats, Integers, Rows
from hierarchy_models.likelihood.model.block_factors import Factor, Form
from hierarchy_models.likelihood.model.hidden import SLOPE_SD, Classes
from hierarchy_models.likelihood.model.table_coding import Coding, one_hot

_LOGIT_SD = 30.0  # only so that no direction is quite flat
_TINY = 1e-300


@dataclass(frozen=True)
class Batch:
    """Rows of one arm, coded."""

    rows: Rows
    arm: int
    codes: Integers  # [row, item]
    design: Floats  # [row, column]
    seen: Floats  # [row, line of a plain factor]: indicators
    answered: Floats  # [row, plain factor]
    possible: tuple[Floats, ...]  # for each other factor, [row, cell]


class Mixture:
    """A coding and a form, with a vector of parameters: the factors', then the shares'.

    Parameters
    ----------
    smoothing
        The imaginary rows, spread over the nodes, that every factor gets. They keep a probability
        off 0, where its logit would run away and its error vanish.
    """

    def __init__(self, coding: Coding, form: Form, smoothing: float = 0.4) -> None:
        self.coding, self.form, self.hidden = coding, form, form.hidden
        factors = [Factor.of(coding, block, form) for block in coding.blocks]
        self.factors = sorted(factors, key=lambda factor: not factor.is_plain)
        self.plain = sum(factor.is_plain for factor in factors)
        sizes = [len(factor.codes) for factor in self.factors]
        self.starts = np.cumsum([0, *sizes])  # [factor + 1]: of the lines
        self.factor_of_line = np.repeat(np.arange(len(sizes)), sizes)
        owned = [(at, terms) for at, one in enumerate(self.factors) for terms in one.terms]
        widths = [terms.cells.shape[1] for _, terms in owned]
        self.cells: Floats = block_diag(  # [line, parameter]
            *(np.hstack([terms.cells for terms in one.terms]) for one in self.factors)
        )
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
        self.imagined = smoothing / 2 * np.concatenate([one.shares for one in self.factors])

    def batch(self, rows: Rows, arm: int) -> Batch:
        """Code rows that are all in one arm. Any form with this coding can use the batch."""
        codes, plain = self.coding.codes(rows), self.factors[: self.plain]
        own = codes[:, [factor.block.items[0] for factor in plain]]
        return Batch(
            rows,
            arm,
            codes,
            self.coding.design(rows.values),
            np.ascontiguousarray(one_hot(own, self.starts[: self.plain + 1])),
            (own >= 0).astype(float),
            tuple(factor.possible(codes) for factor in self.factors[self.plain :]),
        )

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

    def log_shares(self, design: Floats) -> Floats:
        """Return log P(node | covariates) [row or 1, node]."""
        logits = (design if design.shape[1] > 1 else design[:1]) @ self._share_logits
        return np.asarray(logits - normalised(logits)[0][:, None])

    def odds(self, factor: int, arm: int, design: Floats) -> list[tuple[slice, Floats]]:
        """Return some nodes, and what the covariates multiply their table by [row or 1, cell]."""
        mixture = self.mixture
        cells = mixture.cells[mixture.lines(factor)]
        sloped = np.flatnonzero((mixture.factor == factor) & (mixture.column > 0))
        found = []
        for node in np.unique(mixture.node[sloped]):
            own = sloped[mixture.node[sloped] == node]
            columns = np.eye(design.shape[1])[mixture.column[own]]
            shift = design @ ((cells[:, own] * self.of_factors[arm, own]) @ columns).T
            nodes = slice(node - 1, node) if node else slice(None)
            found.append((nodes, np.exp(np.clip(shift, -40, 40))))
        return found or [(slice(None), np.ones((1, len(cells))))]

    def means(self, factor: int, arm: int, design: Floats, values: Floats) -> Floats:
        """Return the means [node, row or 1, ·] of functions of a factor's cells [cell, ·]."""
        table, found = self.chances[arm, self.mixture.lines(factor)].T, []
        for nodes, odds in self.odds(factor, arm, design):
            sums = odds @ (table[nodes, :, None] * values)
            found.append(sums / (table[nodes] @ odds.T + _TINY)[:, :, None])
        return np.concatenate(found)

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

    def pull(self, arm: int, residuals: Floats) -> Floats:
        """Turn counts less those expected [line, node] into the slopes of the tables' terms."""
        mixture = self.mixture
        slopes = ((mixture.cells.T @ residuals) * mixture.nodes.T).sum(axis=1)
        return np.asarray(slopes * mixture.in_arm[arm] * (mixture.column == 0))

    def log_prior(self) -> tuple[float, Floats]:
        """Return the log-probability of the imagined rows and the weak priors, and its slopes."""
        mixture = self.mixture
        counts = np.outer(mixture.imagined, mixture.spread)
        residuals = counts - mixture.by_factor(counts) * self.chances
        slopes = -mixture.precisions * self.point
        value = float((counts * self.logs).sum() + slopes @ self.point / 2)
        slopes[: len(mixture.node)] += self.pull(0, residuals[0]) + self.pull(1, residuals[1])
        return value, slopes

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


class Posterior:
    """A batch under some tables: each row's log-probability, and its chance of each node.

    Slopes are taken with *weights* [row, node], as Σᵤ weights · ∂ log P(row, u). With the
    memberships as weights they are the slopes of the row's log-probability.
    """

    def __init__(self, tables: Tables, batch: Batch) -> None:
        self.tables, self.batch, mixture = tables, batch, tables.mixture
        self._log_shares = tables.log_shares(batch.design)
        joint = batch.seen @ tables.logs[batch.arm, : batch.seen.shape[1]] + self._log_shares
        self._parts: list[list[tuple[slice, Floats, Floats, Floats, Floats]]] = []
        for at, possible in enumerate(batch.possible, mixture.plain):
            table = tables.chances[batch.arm, mixture.lines(at)]
            self._parts.append([])
            for nodes, odds in tables.odds(at, batch.arm, batch.design):
                allowed = possible * odds
                part, whole = allowed @ table[:, nodes] + _TINY, odds @ table[:, nodes] + _TINY
                joint[:, nodes] += np.log(part / whole)
                self._parts[-1].append((nodes, allowed, part, odds, whole))
        self.log_p, self.memberships = normalised(joint)

    def total_slope(self, weights: Floats) -> Floats:
        """Return the slopes summed over the rows [parameter], without forming them."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        chances, plain = tables.chances[batch.arm], batch.seen.shape[1]
        residuals = np.zeros_like(chances)
        residuals[:plain] = batch.seen.T @ weights
        residuals -= mixture.by_factor(residuals) * chances
        slopes = np.zeros(len(mixture.node))
        for at, parts in enumerate(self._parts, mixture.plain):
            lines, own = mixture.lines(at), slice(*mixture.first[at : at + 2])
            for nodes, allowed, part, odds, whole in parts:
                table, given, asked = (
                    chances[lines, nodes],
                    *self._ratios(weights, nodes, part, whole),
                )
                moves = len(odds) == len(asked) and mixture.factors[at].moves
                expected = odds.T @ (asked if moves else asked.sum(axis=0, keepdims=True))
                residuals[lines, nodes] = table * (allowed.T @ given - expected)
                if moves:
                    by_row = allowed * (given @ table.T) - odds * (asked @ table.T)
                    pulls = (by_row.T @ batch.design)[:, mixture.column[own]]
                    applies = mixture.nodes[nodes, own][0] * (mixture.column[own] > 0)
                    slopes[own] += applies * (mixture.cells[lines, own] * pulls).sum(axis=0)
        slopes = slopes * mixture.in_arm[batch.arm] + tables.pull(batch.arm, residuals)
        effects, columns = tables.share_slopes
        if len(self._log_shares) > 1:
            sums = self._beyond_shares(weights).T @ batch.design
        else:
            sums = weights.T @ batch.design
            sums -= np.exp(self._log_shares).T * sums.sum(axis=0)
        of_shares = sums[:, columns] * effects
        return np.concatenate([slopes, of_shares.sum(axis=0)])

    def slopes(self, weights: Floats) -> Floats:
        """Return each row's slopes [row, parameter]."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        found, own = np.zeros((len(weights), mixture.size)), slice(mixture.first[mixture.plain])
        seen = batch.seen @ tables.centred[batch.arm]
        if isinstance(mixture.hidden, Classes):  # a term has one node, and is centred there
            np.multiply(seen, weights.take(mixture.node[own] - 1, axis=1), out=found[:, own])
        else:
            nodes = mixture.nodes[:, own] * mixture.in_arm[batch.arm, own]
            expected = weights @ (nodes * tables.cell_means[batch.arm, own].T)
            found[:, own] = (
                seen * (weights @ nodes) - expected * batch.answered[:, mixture.factor[own]]
            )
        for at, parts in enumerate(self._parts, mixture.plain):
            lines, owned = mixture.lines(at), (mixture.factor == at) & mixture.in_arm[batch.arm]
            for node in np.unique(mixture.node[owned]):
                residual, function = np.zeros_like(parts[0][1]), mixture.functions[:, node]
                for some, allowed, part, odds, whole in (p for p in parts if function[p[0]].any()):
                    table = (tables.chances[batch.arm, lines] * function)[:, some].T
                    given, asked = self._ratios(weights, some, part, whole)
                    residual += allowed * (given @ table) - odds * (asked @ table)
                places = np.flatnonzero(owned & (mixture.node == node))
                features = batch.design[:, mixture.column[places]]
                found[:, places] = residual @ mixture.cells[lines, places] * features
        effects, columns = tables.share_slopes
        of_shares = self._beyond_shares(weights) @ effects * batch.design[:, columns]
        found[:, len(mixture.node) :] = of_shares
        return found

    @staticmethod
    def _ratios(
        weights: Floats, nodes: slice, part: Floats, whole: Floats
    ) -> tuple[Floats, Floats]:
        return weights[:, nodes] / part, weights[:, nodes] / whole

    def _beyond_shares(self, weights: Floats) -> Floats:
        return weights - weights @ np.ones((weights.shape[1], 1)) * np.exp(self._log_shares)
