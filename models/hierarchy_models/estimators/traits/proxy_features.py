"""Each proxy as one or a few numbers that are about linear in its causes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from hierarchy_models.data.features import Basis, weighted_square, with_constant
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.sample import Floats, HeldSample, Integers
from hierarchy_models.data.whitening import whitened_design
from hierarchy_models.estimators.latent.model.item import Item, histogram
from hierarchy_models.estimators.latent.model.table_coding import Matrix, as_matrix

_MOST_SKEW, _MOST_KURTOSIS = 1.0, 6.0  # of a number that is taken as it stands
_FAR = 8.0  # standard deviations, past which such a number is held
_NORMAL_SCORES = np.linspace(-2.75, 2.75, 23)


@dataclass(frozen=True)
class ProxyScores:
    """A column's features at some of its values, and straight lines between those.

    A scale gives its steps, and unordered categories their contrasts. A number gives its standard
    score or, if it has a long tail, its normal score.
    """

    column: int
    knots: tuple[float, ...]
    values: Matrix  # [feature, knot]

    @classmethod
    def of(cls, sample: HeldSample, column: int) -> "ProxyScores":
        variable, seen = sample.layout.variables[column], sample.rows.values[:, column]
        weights = sample.rows.weight[np.isfinite(seen)]
        knots, place = np.unique(seen := seen[np.isfinite(seen)], return_inverse=True)
        if len(knots) < 2:
            return cls(column, (), ())
        standard = (seen - variable.mean) / (variable.scale or 1)
        skew, kurtosis = np.array([standard, standard**2]) @ (weights * standard**2) / weights.sum()
        if variable.categories:
            item = Item.of(histogram(seen, weights, variable), variable, sample.layout.n)
            by_code = item.features if item.scores else item.contrasts * item.size**0.5
            knots, values = np.arange(variable.categories, dtype=float), by_code[list(item.codes)].T
            values = values[: item.size - 1]
        elif abs(skew) < _MOST_SKEW and kurtosis < _MOST_KURTOSIS:
            values = np.array([[-_FAR, _FAR]])
            knots = variable.mean + variable.scale * values[0]
        else:
            below = np.bincount(place, weights).cumsum() / weights.sum()
            kept, own = np.unique(below.searchsorted(ndtr(_NORMAL_SCORES)), return_inverse=True)
            scores = np.bincount(own, _NORMAL_SCORES) / np.bincount(own)
            knots, values = knots[kept], scores[None][: len(kept) - 1]
        return cls(column, tuple(np.asarray(knots, float).tolist()), as_matrix(values))


@dataclass(frozen=True)
class ProxyFeatures:
    """The map from `Rows.values` to the covariates' design and the proxies' residuals."""

    proxies: tuple[ProxyScores, ...]
    covariates: Basis
    whitening: Matrix  # [1 + feature of `covariates`, column of the design]
    slopes: Matrix  # [column of the design, feature]

    @classmethod
    def of(cls, sample: HeldSample, columns: tuple[int, ...], covariates: Basis) -> "ProxyFeatures":
        """Columns that never vary are left out."""
        rows, proxies = sample.rows, (ProxyScores.of(sample, at) for at in sorted(columns))
        shares = rows.weight / rows.weight.sum()
        gram = weighted_square(with_constant(covariates(rows.values)), shares)
        varying = tuple(one for one in proxies if one.values)
        return cls(varying, covariates, as_matrix(whitened_design(gram)), ()).fitted(sample)

    def fitted(self, sample: HeldSample) -> "ProxyFeatures":
        """Regress each feature on the design."""
        rows = sample.rows
        design, raw = self.design(rows.values), self._raw(rows.values)
        return replace(self, slopes=as_matrix(slopes_where_seen(design, raw, rows.weight)))

    @cached_property
    def owner(self) -> Integers:
        """[feature]: its column."""
        return np.array([one.column for one in self.proxies for _ in one.values], int)

    def design(self, values: Floats) -> Floats:
        """Return the constant, and uncorrelated standard scores of the covariates."""
        return by_column(with_constant(self.covariates(values)), self._arrays[0])

    def residuals(self, values: Floats, design: Floats) -> Floats:
        """Return [row, feature], which is NaN for a blank."""
        found = self._raw(values)
        found -= by_column(design, self._arrays[1])
        return found

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.whitening), np.array(self.slopes)

    def _raw(self, values: Floats) -> Floats:
        found = np.empty((len(self.owner), len(values)))
        pairs = ((one, own) for one in self.proxies for own in one.values)
        for feature, (one, own) in zip(found, pairs, strict=True):
            if len(own) > 2:
                feature[:] = np.interp(values[:, one.column], one.knots, own)
                continue
            low, high = one.knots  # a straight line, several times as fast
            np.minimum(np.maximum(values[:, one.column], low, out=feature), high, out=feature)
            feature -= low
            feature *= (own[1] - own[0]) / (high - low)
            feature += own[0]
        return found.T


def slopes_where_seen(design: Floats, features: Floats, weights: Floats) -> Floats:
    """Regress each of [row, feature] among the rows that have it, and return [column, feature]."""
    whole = weighted_square(design, weights) + 1e-9 * weights.sum() * np.eye(design.shape[1])
    grams = [whole - weighted_square(design[at], weights[at]) for at in np.isnan(features.T)]
    crosses = np.nan_to_num(features.T) * weights @ design
    return np.linalg.solve(np.reshape(grams, (-1, *whole.shape)), crosses[..., None])[..., 0].T
