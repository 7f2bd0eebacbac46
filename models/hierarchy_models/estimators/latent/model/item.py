"""Every kind of column as an *item*: a few codes, with their shares and perhaps their order.

A yes/no column, a list of categories, a scale and a measurement differ only in how `Item.of` makes
their codes. Nothing after that knows which it was. Bins assume no shape for a number, and any
function of a proxy is a proxy too, so binning can cost precision but never validity.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from hierarchy_models.data.features import GRID_EDGES, grid_bins
from hierarchy_models.data.sample import Floats, Integers, Variable

BLANK = -1
"""The code of a blank."""

CODE = np.int16
"""The type of a code."""

_LONGEST_SCALE = 7  # a longer one is binned, as its rare scores would pass for classes
_TAILS = 1.3  # outer bins are smaller than inner ones, which keeps more of a bell's information


def bins_for(n: float) -> int:
    """Return how many bins a number gets: four at 400 rows, five at 1,500, and ten at most."""
    return int(np.clip(round(n**0.22), 3, 10))


def least_share(n: float) -> float:
    """Return the share of √(n/2) rows, which every code gets where that is possible.

    Two rarer codes would meet less than once by chance, and a few such meetings look like a class.
    """
    return float(min((2 * n) ** -0.5, 0.1))


def histogram(values: Floats, weights: Floats, variable: Variable) -> Floats:
    """Sum weights by category, or on a fine grid of standard scores. Blanks are left out."""
    if (blank := np.isnan(values)).any():
        values, weights = values[~blank], weights[~blank]
    if variable.categories:
        return np.bincount(values.astype(int), weights, variable.categories).astype(float)
    places = grid_bins((values - variable.mean) / (variable.scale or 1.0))
    return np.bincount(places, weights, len(GRID_EDGES)).astype(float)


@dataclass(frozen=True)
class Item:
    """How one column's values become codes."""

    shares: tuple[float, ...]  # [code]
    scores: tuple[float, ...]  # [code], with mean 0 and variance 1; empty if codes have no order
    codes: tuple[int, ...] = ()  # [category], for a categorical column
    cuts: tuple[float, ...] = ()  # for a numeric one, where each bin but the first starts

    @classmethod
    def of(cls, masses: Floats, variable: Variable, n: float, bins: int = 0) -> "Item":
        """Code a column from its `histogram`, in at most `bins` codes if it has an order."""
        shares, least = masses / max(float(masses.sum()), 1e-300), least_share(n)
        if variable.categories and not (variable.ordered or variable.categories <= 2):
            rare = shares < least
            codes = np.where(rare, np.sum(~rare), np.cumsum(~rare) - 1)
            return cls._categorical(codes, shares, ordered=False)
        filled = np.flatnonzero(shares)
        is_short = variable.categories and len(filled) <= _LONGEST_SCALE
        most = bins or (_LONGEST_SCALE if is_short else bins_for(n))
        gaps = _gaps(shares[filled], most, least if len(filled) > 2 else 0)
        codes = np.searchsorted(filled[gaps], np.arange(len(shares)), "right")
        if variable.categories:
            return cls._categorical(codes, shares, ordered=True)
        middles = (GRID_EDGES[filled[gaps - 1] + 1] + GRID_EDGES[filled[gaps]]) / 2
        cuts, binned = (
            variable.mean + (variable.scale or 1.0) * middles,
            np.bincount(codes, shares).astype(float),
        )
        return cls(_numbers(binned), _normal_scores(binned), cuts=_numbers(cuts))

    @classmethod
    def unpooled(cls, masses: Floats) -> "Item":
        """Give each category a code of its own, however rare it is."""
        return cls._categorical(np.arange(len(masses)), masses / masses.sum(), ordered=False)

    @classmethod
    def _categorical(cls, codes: Integers, shares: Floats, *, ordered: bool) -> "Item":
        pooled = np.bincount(codes, shares).astype(float)
        if not ordered and len(pooled) > 2:
            return cls(_numbers(pooled), (), tuple(codes.tolist()))
        steps = np.bincount(codes, shares * np.arange(len(codes))) / np.maximum(pooled, 1e-300)
        return cls(_numbers(pooled), _standardised(steps, pooled), tuple(codes.tolist()))

    def __call__(self, values: Floats) -> Integers:
        """Return the code of each value, with `BLANK` for NaN."""
        if self.codes:
            categories = np.fmax(values, BLANK).astype(CODE)
            is_same = self.codes == tuple(range(len(self.codes)))
            return categories if is_same else np.array([*self.codes, BLANK], CODE)[categories]
        passed = (values >= np.array(self.cuts)[:, None]).sum(axis=0, dtype=CODE)
        return np.asarray(passed - np.isnan(values))

    @property
    def size(self) -> int:
        return len(self.shares)

    @cached_property
    def contrasts(self) -> Floats:
        """Orthonormal contrasts [code, size − 1]: the score, its square and so on, if ordered."""
        scores = self.scores or np.linspace(-1, 1, self.size)
        if self.size == 2:  # most items are, and need no factorisation
            half = 0.5**0.5 if scores[0] <= scores[1] else -(0.5**0.5)
            return np.array([[-half], [half]])
        powers = np.vander(scores, increasing=True)
        basis, triangle = np.linalg.qr(powers)
        return np.asarray((basis * np.where(triangle.diagonal() < 0, -1, 1))[:, 1:])

    def trends(self, degree: int | None) -> Floats:
        """Return the first few `contrasts`, or all of them where the codes have no order."""
        return self.contrasts[:, : degree if self.scores else None]

    @cached_property
    def features(self) -> Floats:
        """What is correlated with other columns [code, feature]: the score, or each category."""
        return np.array(self.scores)[:, None] if self.scores else np.eye(self.size)


def _gaps(shares: Floats, most: int, least: float) -> Integers:
    """Return the places at which to cut ordered values into at most `most` bins.

    A value that many rows share swallows several quantiles, so more are tried until enough remain.
    """
    below = np.cumsum(shares)[:-1]
    if len(shares) <= most and shares.min(initial=1) >= least:
        return np.arange(1, len(shares))
    best: list[int] = []
    for pieces in range(most, 6 * most):
        levels = ndtr(_TAILS * ndtri(np.arange(1, pieces) / pieces))
        above = np.minimum(np.searchsorted(below, levels), len(below) - 1)
        before = np.maximum(above - 1, 0)
        nearest = np.where(levels - below[before] < below[above] - levels, before, above)
        cuts = sorted(set(nearest.tolist()))
        while cuts and (sizes := np.diff([0, *below[cuts], 1])).min() < least:
            joined = [min(a, b) + (a + b) * 1e-3 for a, b in pairwise(sizes)]
            del cuts[int(np.argmin(joined))]  # the smallest bin joins its smaller neighbour
        if len(best) < len(cuts) < most:
            best = cuts
        if len(cuts) >= most - 1:
            break
    return np.array([cut + 1 for cut in best], int)


def _normal_scores(shares: Floats) -> tuple[float, ...]:
    """Return each bin's mean if the column were normal, which no change of scale can move."""
    edges = ndtri(np.clip(np.cumsum([0, *shares]), 0, 1))
    return _standardised(-np.diff(np.exp(-(edges**2) / 2)) / np.maximum(shares, 1e-300), shares)


def _standardised(scores: Floats, shares: Floats) -> tuple[float, ...]:
    centred = scores - shares @ scores
    return _numbers(centred / (np.sqrt(shares @ centred**2) or 1.0))


def _numbers(array: Floats) -> tuple[float, ...]:
    return tuple(array.tolist())
