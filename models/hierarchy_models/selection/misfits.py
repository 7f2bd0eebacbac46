"""Where a regression on covariates misses: products and steps that its residuals still follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtri

from hierarchy_models.data.features import (
    GRID_EDGES,
    Basis,
    Term,
    grid_bins,
    weighted_square,
    with_constant,
)
from hierarchy_models.data.sample import (
    Floats,
    Integers,
    Rows,
    Sample,
    Sums,
    Variable,
)
from hierarchy_models.inference.variance import covariance_of_mean

Proxies = Callable[[Rows], tuple[Floats, Floats]]
"""From rows to a few variates [row, variate] of Z, and as many of X."""

_FALSE_ALARMS = 0.01
_WINDOWS = 0.5 ** np.arange(1, 9)  # shares of the rows, on each side of a step
_FEWEST_IN_A_WINDOW = 30
_LOOKS_PER_WINDOW, _UNSEEN = 8, 1.0  # between two looks a score seldom rises by that much
_ROWS_IN_CACHE = 512
_MOST_CODES = 500
_TESTS_PER_COLUMN = 300  # about how many of a column's steps are independent


@dataclass(frozen=True)
class Misfit:
    """A term that the regression lacks: a product of two terms, a step, or a mean for each code."""

    kind: Literal["product", "step", "codes"]
    terms: tuple[Term, ...]  # two for a product, and otherwise one
    score: float  # in standard errors
    bias: float  # roughly how far its absence could move an effect, in standard errors
    gap: tuple[float, ...] = ()  # where a step starts and ends, as standard scores


def misfits(
    sample: Sample, basis: Basis, proxies: Proxies | None, *, alone: bool = False
) -> list[Misfit]:
    """Return the terms that residuals of T, Y or the proxies clearly follow, the clearest first.

    With `alone`, T and Y are left out, and the two sides may be another model's residuals. Those
    are skewed, so a code then needs more rows to be tested.
    """
    terms = [(at, code) for at in basis.plain for code in _categories(basis.variables[at])]
    numeric = Basis(basis.variables, tuple(at for at in basis.plain if basis.is_numeric(at)))
    residuals, centre = _residuals(sample, basis, terms, proxies, alone)

    def summand(rows: Rows) -> Any:
        left = residuals(rows).T
        sums = np.vstack([rows.weight, rows.weight * left])
        squares = np.vstack([rows.weight_squared, rows.weight_squared * left**2])
        features = basis.terms(rows.values, terms) - centre
        squared, both = features**2, np.vstack([sums, squares])
        return (
            squares.sum(axis=1),
            _weighted_squares(features, sums),
            _weighted_squares(squared, squares),
            _Histograms([(grid_bins(numeric(rows.values)).astype(np.int16), both.T.copy())]),
        )

    binned: Any
    totals, products, product_squares, binned = sample.total(summand)
    histograms = (own.T.reshape(2, len(totals), -1) for own in binned.each())
    noise = _Noise(totals[1:] / totals[0], _design_effects(sample, residuals), sample.layout.n)
    found = list(_products(basis, terms, products[1:] / noise.errors(product_squares), noise))
    for column, (sums, squares) in zip(numeric.plain, histograms, strict=True):
        found += _steps(column, sums, squares, noise, _TESTS_PER_COLUMN * numeric.width)
        found += _codes(column, sums, squares, noise, _FEWEST_IN_A_WINDOW if alone else 1.5)
    return sorted(found, key=lambda misfit: -misfit.score)


def _weighted_squares(features: Floats, weights: Floats) -> Floats:
    """Return [set of weights, feature, feature], to the six digits that a test needs."""
    found = np.zeros((len(weights), features.shape[1], features.shape[1]))
    scales = np.abs(weights).max(axis=1, keepdims=True, initial=1e-300)
    features, weights = features.astype(np.float32), (weights / scales).astype(np.float32)
    for start in range(0, len(features), _ROWS_IN_CACHE):
        own = features[part := slice(start, start + _ROWS_IN_CACHE)]
        found += ((own.T * weights[:, None, part]).reshape(-1, len(own)) @ own).reshape(found.shape)
    found *= scales[..., None]
    return found


@dataclass(frozen=True)
class _Histograms:
    """Sums of terms in each column's fine bins. Rows wait until they outnumber the bins."""

    waiting: list[tuple[Integers, Floats]]  # [row, column] and [row, term]
    sums: list[Floats] | None = None  # [column][bin, term]

    def __add__(self, other: "_Histograms") -> "_Histograms":
        sums = self.sums or other.sums
        if self.sums and other.sums:
            sums = list(map(np.add, self.sums, other.sums))
        both = _Histograms(self.waiting + other.waiting, sums)
        is_full = sum(len(terms) for _, terms in both.waiting) > 8 * len(GRID_EDGES)
        return _Histograms([], list(both.each())) if is_full else both

    def each(self) -> Iterator[Floats]:
        if not self.waiting:
            yield from self.sums or ()
            return
        bins, terms = map(np.concatenate, zip(*self.waiting, strict=True))
        ones, starts = np.ones(len(terms)), np.arange(len(terms) + 1)
        for at, own in enumerate(bins.T):
            found = sparse.csc_array((ones, own, starts), (len(GRID_EDGES), len(terms))) @ terms
            yield found + self.sums[at] if self.sums else found


@dataclass(frozen=True)
class _Noise:
    """The scale of each residual. The first half are of T and Z, and the rest of Y and X."""

    variances: Floats
    design_effects: Floats
    n: float

    def errors(self, squares: Floats) -> Floats:
        """Map sums of squares [1 + residual, ...] to the errors of sums [residual, ...].

        Among a few rows a residual can be constant by chance, so its overall variance is a floor.
        """
        variances = np.maximum(squares[1:], np.multiply.outer(self.variances, squares[0]))
        return np.asarray(
            np.sqrt((variances.T * self.design_effects).T + 1e-20 * squares[0]) + 1e-300
        )

    def threshold(self, tests: float) -> float:
        return float(-ndtri(_FALSE_ALARMS / 2 / tests / len(self.variances)))

    def bias(self, scores: Floats) -> Floats:
        """An omitted term biases an effect by the product of its links to the two sides."""
        of_arm, of_outcome = np.split(np.abs(scores), [len(scores) // 2])
        return np.asarray(of_arm.max(axis=0) * of_outcome.max(axis=0) / np.sqrt(self.n))


def _categories(variable: Variable) -> range:
    """Any category may be the one that interacts, but of two, each is the other's complement."""
    return range(1, 2) if variable.categories == 2 else range(max(variable.categories, 1))


def _products(basis: Basis, terms: list[Term], scores: Floats, noise: _Noise) -> Iterator[Misfit]:
    """Pick the clear ones from the scores [residual, term, term]."""
    highest, biases = np.abs(scores).max(axis=0), noise.bias(scores)
    clear = np.triu(highest > noise.threshold(len(terms) * (len(terms) + 1) / 2))
    for one, other in np.argwhere(clear):
        pair = terms[one], terms[other]
        if pair[0][0] != pair[1][0] or basis.is_numeric(pair[0][0]):
            yield Misfit("product", pair, float(highest[one, other]), float(biases[one, other]))


def _steps(
    column: int, sums: Floats, squares: Floats, noise: _Noise, tests: int
) -> Iterator[Misfit]:
    """Compare the mean residuals on the two sides of each gap in a histogram [1 + residual, bin].

    Narrow windows see a step and little of a curve. Wide ones see a curve too. Neighbouring gaps
    have like scores, so all are tried only if some of them come near the threshold.
    """
    filled = np.flatnonzero(sums[0])
    if len(filled) < 2:
        return
    totals = np.zeros((2, len(sums), len(filled) + 1))
    np.cumsum(np.stack([sums.take(filled, 1), squares.take(filled, 1)]), 2, out=totals[..., 1:])
    below, threshold = totals[0, 0] / totals[0, 0, -1], noise.threshold(tests)

    def compared(gaps: Integers, windows: Floats) -> tuple[Floats, Integers, Integers]:
        starts = np.maximum(np.searchsorted(below, below[gaps] - windows, "right") - 1, 0)
        ends = np.minimum(np.searchsorted(below, below[gaps] + windows), len(filled))
        middle = totals.take(gaps, 2)
        (left, of_left), (right, of_right) = (
            middle - totals.take(starts, 2),
            totals.take(ends, 2) - middle,
        )
        usable = np.minimum(left[0], right[0]) / totals[0, 0, -1] * noise.n >= _FEWEST_IN_A_WINDOW
        left[0], right[0] = (np.where(usable, side[0], 1) for side in (left, right))
        errors = noise.errors(of_left / left[0] ** 2 + of_right / right[0] ** 2)
        return usable * (right[1:] / right[0] - left[1:] / left[0]) / errors, starts, ends

    wide = _WINDOWS[: 1 + np.sum(_WINDOWS * noise.n >= _FEWEST_IN_A_WINDOW)]
    levels = [np.arange(0, 1, window / _LOOKS_PER_WINDOW) for window in wide]
    some = np.searchsorted(below, np.concatenate(levels)).clip(1, len(filled) - 1)
    glance = compared(some, np.repeat(wide, list(map(len, levels))))[0]
    if len(some) < len(filled) * len(_WINDOWS) and np.abs(glance).max() < threshold - _UNSEEN:
        return
    gaps = np.arange(1, len(filled))[:, None]
    scores, starts, ends = compared(gaps, _WINDOWS)
    highest, biases = np.abs(scores).max(axis=0), noise.bias(scores)  # [gap, window]
    while (score := float(highest.max())) > threshold:
        gap, window = np.unravel_index(highest.argmax(), highest.shape)
        step = float(GRID_EDGES[filled[gap] + 1]), float(GRID_EDGES[filled[gap + 1]]) + 1e-9
        yield Misfit("step", ((column, 0),), score, float(biases[gap, window]), step)
        highest[(starts <= gap) & (ends > gap + 1)] = 0  # every window that holds this step


def _codes(
    column: int, sums: Floats, squares: Floats, noise: _Noise, fewest: float
) -> Iterator[Misfit]:
    """Test whether repeated values have means of their own, as codes that pass for numbers do."""
    repeated = sums[0] ** 2 > fewest * squares[0]
    if not repeated.any() or np.count_nonzero(sums[0]) > _MOST_CODES:
        return
    variances = np.outer(noise.variances * noise.design_effects + 1e-20, squares[0, repeated])
    statistics, dof = (sums[1:, repeated] ** 2 / variances).sum(axis=1), int(repeated.sum())
    clear = chdtrc(dof, statistics) < _FALSE_ALARMS / len(statistics)
    scores = clear * np.sqrt(np.maximum(statistics - dof, 0))
    if bias := float(noise.bias(scores)):
        yield Misfit("codes", ((column, 0),), float(scores.max()), bias)


def _residuals(
    sample: Sample, basis: Basis, terms: list[Term], proxies: Proxies | None, alone: bool
) -> tuple[Callable[[Rows], Floats], Floats]:
    """Fit T over all rows and the others in each arm, and return the map to [row, residual].

    The same pass gives the means of some `terms`.
    """
    outcome, arms = sample.layout.outcome, sample.layout.treatment
    of_arms = 0 if alone else len(arms) - 1

    def columns(rows: Rows) -> tuple[Floats, Floats]:
        z, x = proxies(rows) if proxies else np.empty((2, len(rows), 0))
        got = arms.indicators(rows.arm)
        y = (rows.outcome[:, None] - outcome.mean) / (outcome.scale or 1) * got
        targets = [z, x] if alone else [got[:, 1:], z, y, x]
        return with_constant(basis(rows.values)), np.column_stack(targets)

    def summand(rows: Rows) -> Sums:
        design, targets = columns(rows)
        both = np.vstack([design.T, targets.T])
        grams = np.array(
            [
                weighted_square(both.compress(at, 1).T, rows.weight[at])
                for at in np.equal.outer(range(len(arms)), rows.arm)
            ]
        )
        width = design.shape[1]
        return (
            grams[:, :width, :width],
            grams[:, :width, width:],
            rows.weight @ basis.terms(rows.values, terms),
        )

    grams, crosses, sums = sample.total(summand)
    slopes = np.stack([_solve(*pair) for pair in zip(grams, crosses, strict=True)])
    slopes[..., :of_arms] = _solve(grams.sum(axis=0), crosses.sum(axis=0)[:, :of_arms])

    def residuals(rows: Rows) -> Floats:
        design, targets = columns(rows)
        left = targets - (slopes.swapaxes(1, 2) @ design.T)[rows.arm, :, np.arange(len(rows))]
        return np.where(np.abs(left) > 1e-7, left, 0)  # or an exact fit's rounding gets a score

    return residuals, sums / grams[:, 0, 0].sum()


def _solve(gram: Floats, cross: Floats) -> Floats:
    scales = np.sqrt(np.maximum(gram.diagonal(), 1e-300))[:, None]
    inverse = np.linalg.pinv(gram / scales / scales.T, 1e-10, hermitian=True)
    return np.asarray(inverse @ (cross / scales) / scales)


def _design_effects(sample: Sample, residuals: Callable[[Rows], Floats]) -> Floats:
    """Return how many times clusters multiply the variance of each residual's mean."""
    if not sample.layout.clusters:
        return np.ones(1)
    clustered, independent = (
        covariance_of_mean(sample, residuals, clustered=flag).diagonal() for flag in (True, False)
    )
    return np.maximum(clustered / np.maximum(independent, 1e-300), 1)
