"""New rows from a stored likelihood."""

import numpy as np
from scipy.special import ndtri

from hierarchy_models.data.sample import Floats, Integers, choose
from hierarchy_models.estimators.latent.means.mixture_means import totals
from hierarchy_models.estimators.latent.means.outcome_regression import mean_outcomes
from hierarchy_models.estimators.latent.model.mixture import Tables, shifts_of
from hierarchy_models.estimators.latent.stored_model import StoredModel


class Draw:
    """Rows with normal covariates, a node and an arm, for which columns can then be drawn."""

    def __init__(self, model: StoredModel, tables: Tables, n: int, rng: np.random.Generator):
        self.model, self.tables, self.rng = model, tables, rng
        self.design = np.column_stack([np.ones(n), rng.normal(size=(n, model.coding.width - 1))])
        self.node = choose(np.exp(tables.log_shares(self.design)), rng.random(n))
        self.arm: Integers = np.zeros(n, int)  # until it is drawn, from a table that both share
        self.arm = self.block(model.coding.treatment)[model.coding.treatment].astype(int)

    def block(self, item: int) -> dict[int, Floats]:
        """Draw the block that holds an item: each item's codes or, if it is numeric, values."""
        mixture, n = self.tables.mixture, len(self.node)
        at, factor = next(
            pair for pair in enumerate(mixture.factors) if item in pair[1].block.items
        )
        masses = self.tables.chances[self.arm, mixture.lines(at), self.node]  # [row, cell]
        for arm in mixture.coding.arms if mixture.coding.moves(factor.block) else ():
            shifts = shifts_of(self.tables.slopes[arm, mixture.lines(at)], self.design)
            own = self.arm == arm
            masses[own] *= np.exp(shifts[self.node[own] % len(shifts), :, own])
        cells = choose(masses / masses.sum(axis=1, keepdims=True), self.rng.random(n))
        pairs = zip(factor.block.items, factor.codes[cells].T, strict=True)
        return {one: self._within_bins(one, codes) for one, codes in pairs}

    def outcome(self) -> Floats:
        """Draw the outcome. A number is normal about its mean, and keeps its whole variance."""
        mixture, rows = self.tables.mixture, np.arange(len(self.node))
        everywhere = mean_outcomes(mixture, np.array(self.model.coefficients), self.design)
        means = everywhere[self.arm, rows, self.node]
        return mixture.coding.outcome.family.draw(means, self._spread(), self.rng)

    def _spread(self) -> float:
        """The variance of the outcome's mean over the nodes, the arms and normal covariates."""
        design = np.random.default_rng(0).normal(size=(500, self.model.coding.width))
        design[:, 0] = 1
        sums = totals(self.tables, np.array(self.model.coefficients), design)
        chances = sums[:, :, 0] + 1e-300
        means = sums[:, :, 1:].diagonal(0, 1, 2).swapaxes(1, 2) / chances
        return float(np.cov(means.ravel(), aweights=chances.ravel(), bias=True))

    def _within_bins(self, item: int, codes: Integers) -> Floats:
        """Place each value in its bin as if it were normal there, at its own node."""
        cuts = np.array(self.model.coding.items[item].cuts)
        if len(cuts) < 2:
            return codes.astype(float)
        tops = marginal(self.tables, item).cumsum(axis=1).clip(1e-9, 1 - 1e-9)
        edges = np.column_stack([np.full(len(tops), 1e-12), tops])[self.node]
        low, high = (edges[np.arange(len(codes)), codes + step] for step in (0, 1))
        scores, values = ndtri(self.rng.uniform(low, high)), np.empty(len(codes))
        for node, knots in enumerate(ndtri(tops[:, :-1])):
            own, slope = self.node == node, np.ptp(cuts) / max(np.ptp(knots), 1)
            beyond = scores[own] - scores[own].clip(knots[0], knots[-1])
            values[own] = np.interp(scores[own], knots, cuts) + slope * beyond
        return values


def marginal(tables: Tables, item: int) -> Floats:
    """Return an item's chances [node, code], averaged over the arms, at average covariates."""
    mixture = tables.mixture
    at, factor = next(pair for pair in enumerate(mixture.factors) if item in pair[1].block.items)
    codes = factor.codes[:, factor.block.items.index(item)]
    return np.asarray(
        tables.chances[:, mixture.lines(at)].mean(axis=0).T @ np.eye(codes.max() + 1)[codes]
    )


def typical_proxy(tables: Tables) -> int:
    """Return the item of middling strength, among those that do not depend on the arm."""
    coding = tables.mixture.coding
    shares = np.exp(tables.log_shares(np.eye(1, coding.width)))[0]

    def strength(item: int) -> float:
        chances = marginal(tables, item)
        return float((shares @ chances**2 / (shares @ chances)).sum())

    items = [item for block in coding.proxy_blocks if not block.by_arm for item in block.items]
    return sorted(items, key=strength)[len(items) // 2]
