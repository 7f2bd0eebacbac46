"""For each arm, a logistic chance of getting it and a regression of the outcome in it."""

from functools import partial

import numpy as np

from hierarchy_models.data.features import Basis, outer, weighted_square, with_constant
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.data.whitening import whitened_design
from hierarchy_models.estimators.adjustment.row_effects import RowModel
from hierarchy_models.inference.influence import Influence, Uncertain
from hierarchy_models.nuisance.glm import Observations, regress

_LEAST_PROPENSITY = 1e-4
_PRECISION = 0.2  # of a family's weak prior, on the slopes alone


class Regressions:
    """The regressions on whitened covariates. Their coefficients are [outcome or arm, arm, ·].

    A very weak prior keeps a slope finite where a covariate separates the arms or the outcomes.
    """

    def __init__(self, sample: Sample, basis: Basis) -> None:
        layout = self._layout = sample.layout
        self._basis, self._families = basis, (layout.outcome.family, BINARY)
        (gram,) = sample.total(
            lambda rows: (weighted_square(with_constant(basis(rows.values)), rows.weight),)
        )
        weight, self._variates = gram[0, 0], whitened_design(gram / gram[0, 0])
        sloped = np.tile(np.arange(self._variates.shape[1]) > 0, (len(layout.treatment), 1))
        fits = [
            regress(
                sample.total,
                partial(self._observe, which),
                family,
                weight * (_PRECISION * family.precision / layout.n * sloped + 1e-13),
            )
            for which, family in enumerate(self._families)
        ]
        self._coefficients = np.array([fit.coefficients for fit in fits])
        self._inverses = [weight * np.linalg.inv(fit.curvature) for fit in fits]
        self.converged = all(fit.converged for fit in fits)

    def _design(self, rows: Rows) -> Floats:
        return by_column(with_constant(self._basis(rows.values)), self._variates)

    def _observe(self, which: int, rows: Rows) -> Observations:
        got, weight = self._layout.treatment.indicators(rows.arm), rows.weight[:, None]
        outcome = rows.outcome[:, None] - self._layout.outcome.mean
        responses, used = (got, np.ones_like(got)) if which else (outcome, got)
        return Observations(self._design(rows), responses, weight * used, np.eye(got.shape[1]))

    def _means(self, design: Floats) -> list[Floats]:
        pairs = zip(self._families, self._coefficients, strict=True)
        return [family.mean(by_column(design, own.T)) for family, own in pairs]

    def fitted(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the mean outcome less the overall one, and the propensity, each [row, arm]."""
        means, chances = self._means(self._design(rows))
        return means, chances.clip(_LEAST_PROPENSITY, 1 - _LEAST_PROPENSITY)

    def jacobian(self, rows: Rows, members: Floats) -> Floats:
        """Return the totals' derivatives [coefficient, received, treatment, class]."""
        got, design = self._layout.treatment.indicators(rows.arm), self._design(rows)
        (means, chances), unit = self.fitted(rows), np.eye(got.shape[1])
        odds = chances[:, :, None] * (got / chances)[:, None]  # [row, received, treatment]
        left = odds * (rows.outcome[:, None] - self._layout.outcome.mean - means)[:, None]
        by_mean = (got[:, :, None] - odds) * self._families[0].slope(means)[:, None]
        moves = [by_mean * own for own in unit]
        pairs = zip(unit, (1 - chances).T, strict=True)
        moves += [left * (own[:, None] - own) * rest[:, None, None] for own, rest in pairs]
        sums = [design.T @ outer(own.reshape(len(rows), unit.size), members) for own in moves]
        return np.reshape(sums, (-1, *unit.shape, members.shape[1]))

    def influence(self, rows: Rows) -> Floats:
        """Return each row's influence on the flattened coefficients."""
        got, design = self._layout.treatment.indicators(rows.arm), self._design(rows)
        means, chances = self._means(design)
        left = got * (rows.outcome[:, None] - self._layout.outcome.mean - means), got - chances
        pairs = zip(left, self._inverses, strict=True)
        return np.hstack([outer(own, design) @ inverse for own, inverse in pairs])

    def row_model(self, sample: Sample) -> RowModel:
        whitened = Uncertain.of(self._coefficients, Influence(sample, self.influence))[0]
        coefficients = whitened.map(lambda own: own @ self._variates.T)
        return RowModel(
            self._basis.variables,
            splines=self._basis.splines,
            products=self._basis.products,
            logistic=self._families[0].form == BINARY.form,
            coefficients=tuple(map(tuple, coefficients.value.tolist())),
            covariance=tuple(map(tuple, coefficients.covariance.tolist())),
            degrees_of_freedom=self._layout.degrees_of_freedom,
        )
