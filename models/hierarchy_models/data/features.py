"""Feature maps: from coded columns to the numbers whose moments are taken.

Arrays are [row, feature], but are stored a feature at a time. NumPy's inner loops then run along
the rows, which is several times faster where the features are few.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice, product

import numpy as np

from hierarchy_models.data.sample import Floats, Integers, Rows, Sample, Sums, Variable

FeatureMap = Callable[[Floats], Floats]
"""From one column's values [row] to its features [row, feature]."""

Term = tuple[int, int]
"""A column and the category to indicate, or a numeric column and 0 for its standard score."""

ProfileKey = tuple[int, int | None]
"""A proxy's column, and one of its categories or None for its mean."""

MAX_CLASS_COVARIATES = 20
"""The most covariate features that a model of the classes takes."""

_GRID = np.linspace(-16, 16, 1 << 13)  # on the scale asinh(1000 × standard score)
GRID_EDGES = np.sinh(_GRID) / 1000
"""The lower edges of a fine histogram of standard scores."""

_MOST_PRODUCTS = 24
_FEWEST_TO_HALVE = 12  # features; with fewer, BLAS is slower on a symmetric product


@dataclass(frozen=True)
class Basis:
    """The features of some columns, without the constant.

    First come the plain features: an indicator for each category but the first, or the standard
    score of a number. Then come a caller's own maps, splines, and products of plain features.
    """

    variables: tuple[Variable, ...]  # all of the sample's
    plain: tuple[int, ...]
    mapped: tuple[tuple[int, FeatureMap], ...] = ()
    splines: tuple[tuple[int, tuple[float, ...]], ...] = ()  # column, and knots as standard scores
    products: tuple[tuple[Term, Term], ...] = ()

    @classmethod
    def of(
        cls,
        variables: tuple[Variable, ...],
        columns: Sequence[int],
        maps: Mapping[int, FeatureMap] | None = None,
    ) -> "Basis":
        maps = maps or {}
        plain = tuple(column for column in columns if column not in maps)
        return cls(variables, plain, tuple((at, maps[at]) for at in columns if at in maps))

    def __call__(self, values: Floats) -> Floats:
        """Map `Rows.values` to features [row, feature]."""
        columns, categories, centres, scales = self._plain_terms
        plain = values.T[columns]
        if categories.all():
            np.equal(plain, categories, out=plain)
        elif categories.any():
            plain = np.where(categories > 0, plain == categories, (plain - centres) / scales)
        else:
            plain = np.subtract(plain, centres, out=plain if plain.dtype == float else None)
            plain /= scales
        parts = [plain, *(feature_map(values[:, at]).T for at, feature_map in self.mapped)]
        for at, ends in self.splines:
            edges = np.array(ends)[:, None]
            ramps = self._score(values, at).T - edges[:-1]
            ramps *= 1 / (edges[1:] - edges[:-1])
            parts.append(ramps.clip(0, 1, out=ramps))
        if self.products:
            left, right = zip(*self.products, strict=True)
            parts.append((self.terms(values, left) * self.terms(values, right)).T)
        return np.concatenate(parts).T if len(parts) > 1 else plain.T

    @cached_property
    def _plain_terms(self) -> tuple[Integers, Floats, Floats, Floats]:
        """Each plain feature's column, its category or 0 for a number, and its mean and scale."""
        terms = [
            (at, category, one.mean, one.scale or 1.0)
            for at in self.plain
            for one in [self.variables[at]]
            for category in (range(1, one.categories) if one.categories else [0])
        ]
        columns, categories, centres, scales = np.array(terms).reshape(-1, 4).T[..., None]
        return columns[:, 0].astype(int), categories, centres, scales

    @property
    def owner(self) -> list[int]:
        """Each plain feature's column."""
        return list(self._plain_terms[0].tolist())

    def terms(self, values: Floats, terms: Sequence[Term]) -> Floats:
        """Map `Rows.values` to [row, term]."""
        found = values.T[[at for at, _ in terms]].astype(float, copy=False)
        for own, (at, category) in zip(found, terms, strict=True):
            if (variable := self.variables[at]).categories:
                np.equal(own, category, out=own)
            else:
                own -= variable.mean
                own /= variable.scale or 1.0
        return found.T

    def _score(self, values: Floats, column: int) -> Floats:
        variable = self.variables[column]
        return (values[:, column, None] - variable.mean) / (variable.scale or 1.0)

    @cached_property
    def width(self) -> int:
        if not (self.mapped or self.curved):
            return sum((self.variables[at].categories or 2) - 1 for at in self.plain)
        return len(self(np.array([[variable.mean for variable in self.variables]])).T)

    @property
    def categorical(self) -> bool:
        """Whether every feature is an indicator."""
        return not self.mapped and all(self.variables[at].categories for at in self.plain)

    @property
    def curved(self) -> bool:
        return bool(self.splines or self.products)

    @property
    def straight(self) -> "Basis":
        return Basis(self.variables, self.plain, self.mapped)

    def is_numeric(self, column: int) -> bool:
        return not self.variables[column].categories

    def profile(self) -> tuple[tuple[ProfileKey, ...], Floats]:
        """Return what describes a class, and the map [key, 1 + feature] from feature means."""
        keys: list[ProfileKey] = []
        unit = np.eye(1 + self.width)
        lines = [unit[:0]]
        first = 1
        for column in self.plain:
            variable = self.variables[column]
            if variable.categories:
                own = unit[first : first + variable.categories - 1]
                keys += [(column, category) for category in range(variable.categories)]
                lines += [unit[:1] - own.sum(axis=0), own]
            else:
                own = unit[first : first + 1]
                keys.append((column, None))
                lines.append(variable.mean * unit[:1] + variable.scale * own)
            first += len(own)
        return tuple(keys), np.concatenate(lines)

    def with_knots(self, known: Mapping[int, tuple[float, ...]]) -> "Basis":
        """Add linear splines for the numbers whose `knots` are known, and a few products."""
        codes = [[(at, c) for c in range(1, self.variables[at].categories)] for at in self.plain]
        every_pair = (pair for two in combinations(codes, 2) for pair in product(*two))
        pairs = tuple(islice(every_pair, _MOST_PRODUCTS + 1))
        splines = tuple((at, known[at]) for at in self.plain if at in known)
        return replace(self, splines=splines, products=pairs * (len(pairs) <= _MOST_PRODUCTS))


def knots(sample: Sample, columns: Iterable[int], pieces: int) -> dict[int, tuple[float, ...]]:
    """Return the ends of equally filled pieces, for the numeric ones among some columns."""
    variables, levels = sample.layout.variables, (np.arange(pieces + 1) + 0.5) / (pieces + 1)
    numeric = tuple(at for at in columns if not variables[at].categories)
    found = quantiles(sample, Basis(variables, numeric), levels) if numeric else []
    return dict(zip(numeric, found, strict=True))


def quantiles(
    sample: Sample, scores: Callable[[Floats], Floats], levels: Floats
) -> list[tuple[float, ...]]:
    """Return the distinct quantiles of standard scores [row, score] of `Rows.values`.

    They are read off a fine histogram, which unlike a sort adds up over batches.
    """

    def summand(rows: Rows) -> Sums:
        bins = grid_bins(scores(rows.values))
        return tuple(np.bincount(at, rows.weight, len(_GRID)).astype(float) for at in bins.T)

    found = [
        np.unique(np.searchsorted(np.cumsum(counts), levels * counts.sum()))
        for counts in sample.total(summand)
    ]
    return [tuple(GRID_EDGES[places].tolist()) for places in found]


def grid_bins(scores: Floats) -> Integers:
    """Return the bin of `GRID_EDGES` that each standard score falls in. The last stays empty."""
    places = (np.arcsinh(1000 * scores) - _GRID[0]) / (_GRID[1] - _GRID[0])
    return np.asarray(np.clip(places, 0, len(_GRID) - 2).astype(int))


def outer(left: Floats, right: Floats) -> Floats:
    """Return each row's products [row, left × right]."""
    products = np.multiply(left.T[:, None], right.T, order="C")
    return products.reshape(left.shape[1] * right.shape[1], len(left)).T


def with_constant(*features: Floats) -> Floats:
    """Join features [row, feature] behind a column of ones."""
    joined = np.empty((1 + sum(part.shape[1] for part in features), len(features[0])))
    joined[0] = 1
    np.concatenate([part.T for part in features], out=joined[1:])
    return joined.T


def weighted_square(features: Floats, weights: Floats) -> Floats:
    """Return the weighted sum of the rows' outer products. Weights must not be negative."""
    if (weights != 1).any():
        features = features * np.sqrt(weights)[:, None]
    if features.shape[1] < _FEWEST_TO_HALVE:
        return features.T @ features.copy(order="K")
    return features.T @ features  # NumPy sees that this is symmetric, and does half the work
