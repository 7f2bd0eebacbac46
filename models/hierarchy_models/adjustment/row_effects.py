"""What is kept of an adjustment to give any row's effect later. Fields are plain, to be stored."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hierarchy_models.core.features import Basis, Term, with_constant
from hierarchy_models.core.sample import Floats, Variable

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class StratumEffect:
    codes: tuple[int, ...]  # a category of each covariate
    estimate: float
    se: float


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

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """Return effects and standard errors for covariates [row, column], NaN where unknown."""
        known = np.isfinite(values).all(axis=1)
        found = np.full((2, len(values)), np.nan)
        look_up = self._by_stratum if self.strata else self._by_regression
        found[:, known] = look_up(values[known])
        return found[0], found[1]

    def _by_stratum(self, values: Floats) -> Floats:
        effects = {stratum.codes: (stratum.estimate, stratum.se) for stratum in self.strata}
        patterns, place = np.unique(values.astype(int), axis=0, return_inverse=True)
        table = [effects.get(tuple(pattern), (np.nan, np.nan)) for pattern in patterns]
        return np.array(table).reshape(-1, 2)[place.ravel()].T

    def _by_regression(self, values: Floats) -> Floats:
        columns = tuple(range(len(self.variables)))
        design = with_constant(
            Basis(self.variables, columns, (), self.splines, self.products)(values)
        )
        means = np.array(self.coefficients) @ design.T
        rates = np.ones_like(means)
        if self.logistic:
            means = expit(means)
            rates = means * (1 - means)
        slopes = np.hstack([-rates[0, :, None] * design, rates[1, :, None] * design])
        variances = ((slopes @ np.array(self.covariance)) * slopes).sum(axis=1)
        return np.stack([means[1] - means[0], np.sqrt(np.maximum(variances, 0))])
