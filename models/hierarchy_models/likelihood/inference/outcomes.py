"""The mean outcome at each node, in each arm, whatever the outcome's shape.

The likelihood sees a numeric outcome only as bins. Within a bin, the outcome is regressed on the
rows' memberships, which says how far apart the nodes lie there. Moving a row's outcome by that much
gives what it would be at each node, and a regression of those, weighted by the memberships, gives
the means. Weighting the outcomes as they stand would shrink the nodes together. A binary outcome
has nothing to move, and its regression is logistic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from hierarchy_models.core.features import outer
from hierarchy_models.core.mixing import by_column
from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches

ROWS_AGAINST_A_GAP = 0.3  # imagined in each bin, with the nodes alike
_ROWS_AGAINST_A_SLOPE = 5.0  # for each covariate feature, with the same slopes at every node
_LOGIT_PRECISION = 0.05
_MOST_STEPS = 30


def mean_outcomes(coefficients: Floats, basis: Floats, design: Floats, *, binary: bool) -> Floats:
    """Map coefficients [..., function of the node, design column] to means [..., row, node]."""
    linear = (basis @ coefficients @ design.T).swapaxes(-1, -2)
    return np.asarray(expit(linear) if binary else linear)


@dataclass(frozen=True)
class Outcomes:
    """Both regressions, of the outcome less its trend, in standard deviations."""

    tables: Tables
    within: Floats  # [arm, bin × function of the node, then covariate]
    coefficients: Floats  # [arm, function of the node, design column]
    within_curvature: Floats  # [arm, ·, ·]
    curvature: Floats  # [arm, ·, ·]

    @classmethod
    def of(cls, batches: Batches, tables: Tables) -> "Outcomes":
        mixture = tables.mixture
        coding, functions = mixture.coding, mixture.hidden.basis.shape[1]
        numeric = not coding.outcome.categories
        cells, size = coding.items[-1].size * functions, functions * coding.width
        gaps = np.r_[np.arange(cells) % functions > 0, np.zeros(coding.width - 1)]
        gaps = gaps if numeric else gaps[:0]
        fit = cls(
            tables,
            np.zeros((2, len(gaps))),
            np.zeros((2, functions, coding.width)),
            np.stack([np.diag(ROWS_AGAINST_A_GAP * gaps + 1e-8)] * 2),
            np.zeros((2, size, size)),
        )
        held = {id(batch): Posterior(tables, batch).memberships for batch in batches.held or ()}

        def by_arm(sums: Callable[[_Rows], Sums]) -> Sums:
            def summand(batch: Batch) -> Sums:
                known = held.get(id(batch))
                chances = Posterior(tables, batch).memberships if known is None else known
                own = sums(_Rows(fit, batch, chances))
                return tuple(np.multiply.outer(np.eye(2)[batch.arm], part) for part in own)

            return batches.total(summand)

        if numeric:
            square, cross = by_arm(_Rows.within_sums)
            fit.within_curvature[:] += square
            fit.within[:] = np.linalg.solve(fit.within_curvature, cross[..., None])[..., 0]
        elif batches.held is None:  # which saves passes over a file
            fit.coefficients[:] = cls.of(batches.part, tables).coefficients
        for _ in range(1 if numeric else _MOST_STEPS):
            square, cross = by_arm(_Rows.sums)
            fit.curvature[:] = square + np.diag(fit.ridge)
            cross = cross - fit.ridge * fit.coefficients.reshape(2, -1)
            step = np.linalg.solve(fit.curvature, cross[..., None])[..., 0]
            fit.coefficients[:] += step.reshape(fit.coefficients.shape)
            if np.abs(step).max() < 1e-4:  # Newton's next step would be the square of this
                break
        return fit

    @property
    def binary(self) -> bool:
        return bool(self.tables.mixture.coding.outcome.categories)

    @cached_property
    def ridge(self) -> Floats:
        """The precision of the prior on each coefficient."""
        ridge = np.full(self.coefficients.shape[1:], _LOGIT_PRECISION if self.binary else 1e-6)
        ridge[1:, 1:] = _ROWS_AGAINST_A_SLOPE * (len(ridge.T) - 1) * (0.2 if self.binary else 1)
        return ridge.ravel()

    def in_units(self) -> tuple[Floats, float]:
        """Return the coefficients of the outcome itself, and the factor that scaled them."""
        coding = self.tables.mixture.coding
        if self.binary:
            return self.coefficients, 1.0
        found = self.coefficients * coding.outcome.scale
        found[:, 0] += coding.trend
        found[:, 0, 0] += coding.outcome.mean
        return found, coding.outcome.scale

    def carry(self, batches: Batches) -> tuple[Floats, Floats]:
        """Return how the errors of the steps before reach the coefficients' equations.

        They are the equations' slopes in the sums of the regression within bins [arm, equation, ·],
        and in the likelihood's parameters [arm, equation, parameter], by every way.
        """

        def summand(batch: Batch) -> Sums:
            posterior = Posterior(self.tables, batch)
            own = _Rows(self, batch, posterior.memberships).slopes(posterior)
            return tuple(np.multiply.outer(np.eye(2)[batch.arm], part) for part in own)

        in_within, direct, of_within = batches.total(summand)
        through = in_within @ np.linalg.inv(self.within_curvature)
        return through, direct + through @ of_within

    def equations(self, batch: Batch, memberships: Floats, through: Floats) -> Floats:
        """Return each row's terms [row, arm × equation], with those that it has within its bin."""
        rows = _Rows(self, batch, memberships)
        own = outer(by_column(memberships * rows.residuals, rows.basis), batch.design)
        if not self.binary:
            left = rows.outcome - rows.features @ self.within[batch.arm]
            own += by_column(rows.features * left[:, None], through[batch.arm].T)
        return np.vstack([own.T * (batch.arm == arm) for arm in (0, 1)]).T


class _Rows:
    """One batch's part in the regressions."""

    def __init__(self, fit: Outcomes, batch: Batch, memberships: Floats) -> None:
        mixture = fit.tables.mixture
        coding = mixture.coding
        self.fit, self.batch, self.memberships = fit, batch, memberships
        self.basis, self.weights = mixture.hidden.basis, batch.rows.weight
        self.outcome, self.moves = batch.rows.outcome, np.zeros(1)
        self.bins = np.zeros((len(memberships), 0))
        if not fit.binary:
            self.outcome = (
                coding.residual(batch.rows) - coding.outcome.mean
            ) / coding.outcome.scale
            self.bins = (np.c_[: coding.items[-1].size] == batch.codes[:, -1]).T.astype(float)
            by_bin = fit.within[batch.arm, : self.bins.shape[1] * self.basis.shape[1]]
            at_nodes = by_column(self.bins, by_bin.reshape(-1, self.basis.shape[1]) @ self.basis.T)
            self.moves = at_nodes - np.einsum("iu,iu->i", at_nodes, memberships)[:, None]
        design = batch.design if coding.width > 1 else batch.design[:1]
        own = fit.coefficients[batch.arm]
        self.means = mean_outcomes(own, self.basis, design, binary=fit.binary)
        self.residuals = (self.outcome + self.moves.T - self.means.T).T  # [row, node]

    @cached_property
    def expected(self) -> Floats:
        """The mean of each function of the node [row, function]."""
        return by_column(self.memberships, self.basis)

    @cached_property
    def features(self) -> Floats:
        """Those of the regression within bins, which a binary outcome does without."""
        covariates = self.batch.design[:, 1 : 1 if self.fit.binary else None]
        return np.hstack([outer(self.bins, self.expected), covariates])

    def within_sums(self) -> Sums:
        weighted = self.features.T * self.weights
        return weighted @ self.features, weighted @ self.outcome

    def sums(self) -> Sums:
        design, weighted = self.batch.design, self.memberships * self.weights[:, None]
        spread = weighted * (self.means * (1 - self.means) if self.fit.binary else 1)
        by_node = (spread.T @ outer(design, design)).reshape(-1, *[design.shape[1]] * 2)
        square = np.einsum("ui,uj,uab->iajb", self.basis, self.basis, by_node)
        cross = self.basis.T @ ((weighted * self.residuals).T @ design)
        return square.reshape(cross.size, -1), cross.ravel()

    def slopes(self, posterior: Posterior) -> Sums:
        """The slopes of the equations in `within` and the parameters, and those of its own."""
        design, chances = self.batch.design, self.memberships
        weighted = chances * self.weights[:, None]
        direct: list[Floats] = []
        for function, expected in zip(self.basis.T, self.expected.T, strict=True):
            terms = function * self.residuals
            terms -= np.einsum("iu,iu->i", terms, chances)[:, None] + expected[:, None] * self.moves
            if design.shape[1] > 1:
                direct.append(design.T @ posterior.slopes(weighted * terms))
            else:
                direct.append(posterior.total_slope(weighted * terms)[None])
        in_within = np.zeros((len(direct) * design.shape[1], self.features.shape[1]))
        if self.fit.binary:
            return in_within, np.vstack(direct), np.zeros((0, direct[0].shape[1]))
        spreads = by_column(chances, outer(self.basis, self.basis)) - outer(
            self.expected, self.expected
        )
        sums = (spreads.T * self.weights) @ outer(design, self.bins)
        sums = sums.reshape(len(direct), len(direct), design.shape[1], -1).transpose(0, 2, 3, 1)
        in_within[:, : sums[0, 0].size] = sums.reshape(len(in_within), -1)
        return (
            in_within,
            np.vstack(direct),
            -self.features.T @ posterior.slopes(weighted * self.moves),
        )
