"""The mean outcome at each node, in each arm, whatever the outcome's shape.

The likelihood sees a numeric outcome only as bins. Within a bin, the outcome is regressed on the
rows' memberships, which says how far apart the nodes lie there. Moving a row's outcome by that much
gives what it would be at each node, and a regression of those, weighted by the memberships, gives
the means. Weighting the outcomes as they stand would shrink the nodes together. An outcome that is
not binned has nothing to move.

A skewed outcome, such as a count or a cost, rises along a trait faster than a bend can follow. Each
arm's curve would then be true only where that arm's rows are, and the curves would differ for no
effect. So nodes are also weighted by one over their chance of the arm, as far as it is skewed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy_models.data.features import outer
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.nuisance.glm import Observations, regress

ROWS_AGAINST_A_GAP = 0.3  # imagined in each bin, with the nodes alike
_ROWS_AGAINST_A_SLOPE = 5.0  # for each covariate feature, with the same slopes at every node
_HEAVIEST = 50.0
_CONSTANT = np.ones((1, 1))


def mean_outcomes(mixture: Mixture, coefficients: Floats, design: Floats) -> Floats:
    """Map coefficients [..., function of the node, design column] to means [..., row, node]."""
    linear = (mixture.hidden.basis @ coefficients @ design.T).swapaxes(-1, -2)
    return mixture.coding.outcome.family.mean(linear)


@dataclass(frozen=True)
class OutcomeRegression:
    """Both regressions, of the outcome less its trend, in standard deviations."""

    tables: Tables
    within: Floats  # [arm, bin × function of the node, then covariate]
    within_curvature: Floats  # [arm, ·, ·]
    coefficients: Floats  # [arm, function of the node, design column]
    precisions: Floats  # of the prior on each
    curvature: Floats  # of the flattened coefficients
    heaviest: float  # the most that a node's weight can exceed 1 by

    @classmethod
    def of(cls, batches: Batches, tables: Tables) -> "OutcomeRegression":
        coding, functions = tables.mixture.coding, tables.mixture.hidden.basis.shape[1]
        arms, family, nothing = coding.arms, coding.outcome.family, np.zeros((len(coding.arms), 0))
        precisions = np.full((len(arms), functions, coding.width), family.precision)
        precisions[:, 1:, 1:] = _ROWS_AGAINST_A_SLOPE * (coding.width - 1) * family.information
        fit = cls(
            tables,
            nothing,
            nothing[..., None] * nothing[:, None],
            0 * precisions,
            precisions,
            nothing,
            _heaviest(batches.pilot) if family.binned and tables.mixture.hidden.dimensions else 0,
        )
        held = {id(batch): RowPosterior(tables, batch).memberships for batch in batches.held or ()}

        def of_batch(fit: OutcomeRegression, batch: CodedBatch) -> _BatchTerms:
            known = held.get(id(batch))
            chances = RowPosterior(tables, batch).memberships if known is None else known
            return _BatchTerms(fit, batch, chances)

        if family.binned:
            square, cross = _by_arm(batches, lambda batch: of_batch(fit, batch).within_sums())
            gaps = np.arange(coding.items[-1].size * functions) % functions > 0
            square += np.diag(ROWS_AGAINST_A_GAP * np.r_[gaps, np.zeros(coding.width - 1)] + 1e-8)
            within = np.linalg.solve(square, cross[..., None])[..., 0]
            fit = replace(fit, within=within, within_curvature=square)
        elif batches.held is None:  # which saves passes over a file
            fit = replace(fit, coefficients=cls.of(batches.part, tables).coefficients)
        observed = {id(batch): of_batch(fit, batch).observations() for batch in batches.held or ()}
        found = regress(
            batches.total,
            lambda batch: observed.get(id(batch)) or of_batch(fit, batch).observations(),
            family,
            precisions.reshape(-1, coding.width),
            fit.coefficients.reshape(-1, coding.width),
        )
        coefficients = found.coefficients.reshape(precisions.shape)
        return replace(fit, coefficients=coefficients, curvature=found.curvature)

    def in_units(self, origin: float = 0.0) -> Floats:
        """Return the coefficients of the outcome itself, less `origin`."""
        coding = self.tables.mixture.coding
        found = self.coefficients * coding.outcome.scale
        found[:, 0] += coding.trend
        found[:, 0, 0] += coding.outcome.mean - origin
        return found

    def carry(self, batches: Batches) -> tuple[Floats, Floats]:
        """Return how the errors of the steps before reach the coefficients' equations.

        They are the equations' derivatives in the sums of the regression within bins [arm,
        equation, ·], and in the likelihood's parameters [arm, equation, parameter], by every way.
        """

        def summand(batch: CodedBatch) -> Sums:
            posterior = RowPosterior(self.tables, batch)
            return _BatchTerms(self, batch, posterior.memberships).jacobians(posterior)

        in_within, direct, of_within = _by_arm(batches, summand)
        through = in_within @ np.linalg.inv(self.within_curvature)
        return through, direct + through @ of_within

    def equations(self, batch: CodedBatch, memberships: Floats, through: Floats) -> Floats:
        """Return each row's terms [row, arm × equation], with those that it has within its bin."""
        rows = _BatchTerms(self, batch, memberships)
        own = outer(by_column(memberships * rows.tilts * rows.residuals, rows.basis), batch.design)
        if rows.binned:
            left = rows.outcome - rows.features @ self.within[batch.arm]
            own += by_column(rows.features * left[:, None], through[batch.arm].T)
        return np.vstack([own.T * (batch.arm == arm) for arm in rows.coding.arms]).T


def _heaviest(batches: Batches) -> float:
    """Weights add noise, so they grow from almost nothing at a skewness of 1/2 to 16 at 2."""

    def summand(batch: CodedBatch) -> Sums:
        left = (batches.coding.residual(batch.rows) - outcome.mean) / outcome.scale
        return (batch.rows.weight @ np.vander(left, 4, increasing=True),)

    outcome = batches.layout.outcome
    (sums,) = batches.total(summand)
    _, mean, square, cube = sums / sums[0]
    skewness = (cube - 3 * mean * square + 2 * mean**3) / max(square - mean**2, 1e-12) ** 1.5
    return float(min(skewness**4, _HEAVIEST))


def _by_arm(batches: Batches, summand: Callable[[CodedBatch], Sums]) -> Sums:
    arms = batches.coding.arms
    return batches.total(lambda batch: arms.placed(batch.arm, summand(batch)))


class _BatchTerms:
    """One batch's part in the regressions."""

    def __init__(self, fit: OutcomeRegression, batch: CodedBatch, memberships: Floats) -> None:
        self.fit, self.batch, self.memberships = fit, batch, memberships
        self.coding = coding = fit.tables.mixture.coding
        self.basis, self.weights = fit.tables.mixture.hidden.basis, batch.rows.weight
        self.binned, self.outcome = coding.outcome.family.binned, batch.rows.outcome
        self.bins = np.zeros((len(memberships), 0))
        if self.binned:
            self.outcome = (
                coding.residual(batch.rows) - coding.outcome.mean
            ) / coding.outcome.scale
            self.bins = (np.c_[: coding.items[-1].size] == batch.codes[:, -1]).T.astype(float)

    @cached_property
    def moves(self) -> Floats:
        """What each row's outcome would be at each node, less what it is [row or 1, node or 1]."""
        if not self.binned:
            return np.zeros((1, 1))
        by_bin = self.fit.within[self.batch.arm, : self.bins.shape[1] * self.basis.shape[1]]
        at_nodes = by_column(self.bins, by_bin.reshape(-1, self.basis.shape[1]) @ self.basis.T)
        return np.asarray(at_nodes - np.einsum("iu,iu->i", at_nodes, self.memberships)[:, None])

    @cached_property
    def residuals(self) -> Floats:
        """[row, node]."""
        design = self.batch.design if self.coding.width > 1 else _CONSTANT
        own = self.fit.coefficients[self.batch.arm]
        return (
            self.outcome + self.moves.T - mean_outcomes(self.fit.tables.mixture, own, design).T
        ).T

    @cached_property
    def tilts(self) -> Floats:
        """The weight [row or 1, node or 1] of the outcome at each node."""
        tables, coding, arm = self.fit.tables, self.coding, self.batch.arm
        if not self.fit.heaviest:
            return _CONSTANT
        at, usual = coding.treatment, coding.items[coding.treatment].shares[arm]
        design = self.batch.design if coding.width > 1 else _CONSTANT
        factor, own = tables.mixture.item.tolist().index(at), np.eye(len(coding.arms))[:, [arm]]
        ratios = tables.means(factor, 0, design, own)[:, 0].T / usual
        return np.asarray((1 + self.fit.heaviest) / (1 + self.fit.heaviest * ratios))

    @cached_property
    def expected(self) -> Floats:
        """The mean of each function of the node [row, function]."""
        return by_column(self.memberships, self.basis)

    @cached_property
    def features(self) -> Floats:
        """Those of the regression within bins."""
        covariates = self.batch.design[:, 1 : None if self.binned else 1]
        return np.hstack([outer(self.bins, self.expected), covariates])

    def within_sums(self) -> Sums:
        weighted = self.features.T * self.weights
        return weighted @ self.features, weighted @ self.outcome

    def observations(self) -> Observations:
        """Without covariates the rows are as good as one, with each node's mean."""
        basis = np.kron(self.coding.arms.indicators(self.batch.arm), self.basis)
        weights, responses = (
            self.memberships * self.tilts * self.weights[:, None],
            (self.outcome + self.moves.T).T,
        )
        if self.coding.width > 1:
            return Observations(self.batch.design, responses, weights, basis)
        sums, sizes = (one.sum(axis=0, keepdims=True) for one in (weights * responses, weights))
        return Observations(np.ones((1, 1)), sums / (sizes + 1e-300), sizes, basis)

    def jacobians(self, posterior: RowPosterior) -> Sums:
        """The derivatives of the equations in `within` and the parameters, and those of its own."""
        design, chances = self.batch.design, self.memberships
        weighted = chances * self.weights[:, None]
        direct: list[Floats] = []
        tilted = chances * self.tilts
        means = by_column(tilted, self.basis)
        for function, expected in zip(self.basis.T, means.T, strict=True):
            terms = function * self.tilts * self.residuals
            terms -= np.einsum("iu,iu->i", terms, chances)[:, None] + expected[:, None] * self.moves
            if design.shape[1] > 1:
                direct.append(design.T @ posterior.jacobian(weighted * terms))
            else:
                direct.append(posterior.gradient(weighted * terms)[None])
        in_within = np.zeros((len(direct) * design.shape[1], self.features.shape[1]))
        if not self.binned:
            return in_within, np.vstack(direct), np.zeros((0, direct[0].shape[1]))
        spreads = by_column(tilted, outer(self.basis, self.basis))
        spreads -= outer(means, self.expected)
        sums = (spreads.T * self.weights) @ outer(design, self.bins)
        sums = sums.reshape(len(direct), len(direct), design.shape[1], -1).transpose(0, 2, 3, 1)
        in_within[:, : sums[0, 0].size] = sums.reshape(len(in_within), -1)
        of_within = -self.features.T @ posterior.jacobian(weighted * self.moves)
        return in_within, np.vstack(direct), of_within
