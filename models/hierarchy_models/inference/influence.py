"""Estimates that know each row's influence on them.

To first order an estimate's error is the weighted mean, over the rows, of its *influence function*.
That is kept as a function of a batch, so it takes no memory, and works wherever the rows are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.data.sample import Floats, Rows, Sample, weighted_mean
from hierarchy_models.inference.variance import (
    RowTerms,
    covariance_of_mean,
    inverse_root,
    standard_errors,
)

_COMPLEX_STEP = 1e-30
_UNSEEN = 1e-3  # of a score's expected variance


@dataclass(frozen=True, eq=False)
class Influence:
    """Terms of each row, of whose weighted means some estimates' errors are mixtures.

    Attributes
    ----------
    sample, terms
        `terms` may be sent to workers, so it must not hold the sample.
    summed
        Returns the means' covariance, where an estimator has the sums for it and so saves a pass.
    unseen
        Further errors [direction, term] that no row shows: a prior's, or those of a parameter
        that the data do not determine. They may be a sparse array.
    """

    sample: Sample
    terms: RowTerms
    summed: Callable[[], Floats] | None = None
    unseen: Floats | None = None

    @cached_property
    def covariance(self) -> Floats:
        seen = self.summed() if self.summed else covariance_of_mean(self.sample, self.terms)
        return seen if self.unseen is None else seen + self.unseen.T @ self.unseen


@dataclass(frozen=True)
class Uncertain:
    """An array of estimates, whose influence function is `source.terms` times `jacobian`."""

    value: Floats  # [...]
    jacobian: Floats  # [term, ...]
    source: Influence

    @classmethod
    def of(cls, value: Floats, source: Influence) -> "Uncertain":
        """Pair estimates with a term for each."""
        return cls(value, np.eye(value.size).reshape(value.size, *value.shape), source)

    @classmethod
    def mean_of(cls, sample: Sample, terms: RowTerms) -> "Uncertain":
        """Average some terms [row, term] over the rows."""
        value = weighted_mean(sample, terms)
        return cls.of(value, Influence(sample, lambda rows: terms(rows) - value))

    @classmethod
    def by_information(
        cls, value: Floats, sample: Sample, scores: RowTerms, information: Floats
    ) -> "Uncertain":
        """Pair a maximum of a likelihood with its scores, and one row's expected information.

        At a probability of 0 no row has a score, and the rows alone would claim to be certain. So
        the expected information stands for them or, under a sampling design, fills in.
        """
        bread, n = inverse_root(information), sample.layout.n
        terms, expected = partial(_mixed, scores, bread.T), np.eye(len(bread))
        if sample.layout.is_simple:
            source = Influence(sample, terms, lambda: expected / n)
        else:
            seen = covariance_of_mean(sample, terms)
            unseen = expected[n * seen.diagonal() < _UNSEEN] / np.sqrt(n)
            source = Influence(sample, terms, lambda: seen, unseen)
        return cls(value, bread.reshape(-1, *value.shape), source)

    @property
    def _flat(self) -> Floats:
        return self.jacobian.reshape(len(self.jacobian), self.value.size)

    @property
    def influence(self) -> RowTerms:
        """The map from a batch to each row's influence on the flattened estimates."""
        return partial(_mixed, self.source.terms, self._flat)

    @property
    def unseen(self) -> Floats:
        """The errors [direction, flattened estimate] that no row shows."""
        return self._flat[:0] if self.source.unseen is None else self.source.unseen @ self._flat

    @property
    def covariance(self) -> Floats:
        """That of the flattened estimates."""
        return self._flat.T @ self.source.covariance @ self._flat

    @cached_property
    def se(self) -> Floats:
        return standard_errors(self._flat.T, self.source.covariance).reshape(self.value.shape)

    def __getitem__(self, index: Any) -> "Uncertain":
        parts = index if isinstance(index, tuple) else (index,)
        value = np.asarray(self.value[index])
        return Uncertain(value, self.jacobian[:, *parts], self.source)

    def combined(
        self, other: "Uncertain", function: Callable[[Floats, Floats], Floats]
    ) -> "Uncertain":
        """Apply a function as in `map` to these estimates and others."""

        def of_both(flat: Floats) -> Floats:
            first, second = np.split(flat, [self.value.size], axis=1)
            return function(
                first.reshape(-1, *self.value.shape), second.reshape(-1, *other.value.shape)
            )

        return joined(self, other).map(of_both)

    def beyond_rows(self, errors: Floats) -> "Uncertain":
        """Add independent errors [direction, ...] that no row shows, as terms that are always 0."""
        if not (more := len(errors)):
            return self
        before, widen = self.source, np.eye(len(self.jacobian), len(self.jacobian) + more)
        unseen = widen[:0] if before.unseen is None else before.unseen @ widen
        source = Influence(
            before.sample,
            partial(_mixed, before.terms, widen),
            lambda: widen.T @ before.covariance @ widen - unseen.T @ unseen,
            np.vstack([unseen, np.eye(more, len(widen.T), len(widen))]),
        )
        return Uncertain(self.value, np.concatenate([self.jacobian, errors]), source)

    def linear(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply a linear function of the last axes."""
        return Uncertain(function(self.value), function(self.jacobian), self.source)

    def map(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply the delta method, differentiating by a complex step.

        `function` must be analytic and treat its argument's first axis as a batch.
        """
        nudged: Any = self.value + 1j * _COMPLEX_STEP * self.jacobian
        images = function(nudged)
        return Uncertain(np.asarray(images[0].real), images.imag / _COMPLEX_STEP, self.source)

    def map_by_differences(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply the delta method to a function of one real array, by forward differences."""
        value, step = function(self.value), 1e-7 / max(np.abs(self.jacobian).max(), 1e-300)
        moved = np.array([function(self.value + step * own) for own in self.jacobian])
        return Uncertain(value, (moved - value) / step, self.source)


def _mixed(terms: RowTerms, mixtures: Floats, rows: Rows) -> Floats:
    return terms(rows) @ mixtures


def together(*parts: Uncertain) -> list[Uncertain]:
    """Give estimates one source, so that one pass gives all their errors and they can be mixed."""
    flat, ends = joined(*parts), np.cumsum([0, *(part.value.size for part in parts)])
    places = (np.arange(start, end) for start, end in pairwise(ends))
    return [flat[own.reshape(part.value.shape)] for own, part in zip(places, parts, strict=True)]


def joined(*parts: Uncertain) -> Uncertain:
    """Flatten estimates into one vector, from which they can be contrasted.

    They may come from different fits to one sample, and their covariance then takes a pass.
    """
    value, source = np.concatenate([part.value.ravel() for part in parts]), parts[0].source
    if all(part.source is source for part in parts):
        return Uncertain(value, np.hstack([part._flat for part in parts]), source)
    if any(part.source.sample is not source.sample for part in parts):
        raise ValueError("Estimates can be joined only if they come from one sample.")
    each, unseen = [part.influence for part in parts], block_diag(*(one.unseen for one in parts))

    def terms(rows: Rows) -> Floats:
        return np.hstack([influence(rows) for influence in each])

    return Uncertain.of(value, Influence(source.sample, terms, unseen=unseen))
