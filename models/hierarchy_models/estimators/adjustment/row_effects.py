"""What is kept of an adjustment to give any row's effect later. Fields are plain, to be stored."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.features import Basis, Term, outer, with_constant
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Variable
from hierarchy_models.data.treatment import Arms
from hierarchy_models.inference.variance import standard_errors

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class StratumEffect:
    codes: tuple[int, ...]  # a category of each covariate
    estimate: float
    se: float
    further: tuple[tuple[float, float], ...] = ()  # the same two for each arm after the second


@dataclass(frozen=True)
class RowModel:
    """Either an effect for each stratum, or each arm's regression of the outcome."""

    variables: tuple[Variable, ...]
    strata: tuple[StratumEffect, ...] = ()
    splines: tuple[tuple[int, Numbers], ...] = ()  # as in `Basis`
    products: tuple[tuple[Term, Term], ...] = ()
    logistic: bool = False
    coefficients: tuple[Numbers, ...] = ()  # [arm, 1 + feature]
    covariance: tuple[Numbers, ...] = ()  # of the flattened coefficients
    degrees_of_freedom: int | None = None  # of intervals, if there are clusters
    columns: tuple[int, ...] = ()  # of the covariates, if it is a `Projection` on some of them

    @property
    def covariates(self) -> tuple[int, ...]:
        return self.columns or tuple(range(len(self.variables)))

    @property
    def basis(self) -> Basis:
        return Basis(self.variables, self.covariates, (), self.splines, self.products)

    @property
    def _effects(self) -> int:
        return 1 + len(self.strata[0].further) if self.strata else len(self.coefficients) - 1

    def __call__(self, values: Floats) -> Floats:
        """Return [effect or standard error, row, arm but the reference], NaN where unknown."""
        known = np.isfinite(values[:, self.covariates]).all(axis=1)
        found = np.full((2, len(values), self._effects), np.nan)
        look_up = self._by_stratum if self.strata else self._by_regression
        found[:, known] = look_up(values[known])
        return found

    def _by_stratum(self, values: Floats) -> Floats:
        effects = {own.codes: ((own.estimate, own.se), *own.further) for own in self.strata}
        patterns, place = np.unique(values.astype(int), axis=0, return_inverse=True)
        unknown = ((np.nan, np.nan),) * self._effects
        table = [effects.get(tuple(pattern), unknown) for pattern in patterns]
        return np.reshape(table, (-1, self._effects, 2))[place.ravel()].transpose(2, 0, 1)

    def _by_regression(self, values: Floats) -> Floats:
        design = with_constant(self.basis(values))
        family = BINARY if self.logistic else Variable().family
        means = family.mean(design @ np.array(self.coefficients).T)
        contrasts, covariance = (
            Arms(len(self.coefficients)).against_reference,
            np.array(self.covariance),
        )
        jacobians = (outer(own * family.slope(means), design) for own in contrasts.T)
        errors = [standard_errors(jacobian, covariance) for jacobian in jacobians]
        return np.stack([means @ contrasts, np.transpose(errors)])
