"""What the proxies show before any model is fitted: the features to use, and how many classes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from hierarchy_models.features import Basis, FeatureMap, with_constant
from hierarchy_models.geometry import Geometry
from hierarchy_models.moments import Design, Moments
from hierarchy_models.rank import RankTest, classes_shown, rank_tests
from hierarchy_models.sample import Sample
from hierarchy_models.significance import Quadratic
from hierarchy_models.strata import split, split_in_bands
from hierarchy_models.structure import Structure

ALPHA = 0.01
"""The level of every test that changes which model is fitted."""

_ALPHA_TO_ENRICH = 0.001
_MOST_FEATURES_TO_ENRICH = 6
_NO_TEST = RankTest((Quadratic(), Quadratic()), Quadratic())


@dataclass(frozen=True)
class Evidence:
    """A sample's summary, with its strata's if categorical covariates make a few large ones."""

    geometry: Geometry
    tests: tuple[RankTest, ...]  # that 1, 2, ... classes are enough
    strata: tuple["Evidence", ...] = ()

    @classmethod
    def of(cls, sample: Sample, design: Design) -> "Evidence":
        geometry = Geometry.of(Moments.of(sample, design))
        within = replace(design, covariates=Basis(sample.layout.variables, ()))
        strata = tuple(cls.of(part, within) for part in split(sample, design.covariates.plain))
        if not strata:
            return cls(geometry, tuple(rank_tests(geometry)))
        by_rank = zip_longest(*(stratum.tests for stratum in strata), fillvalue=_NO_TEST)
        return cls(geometry, tuple(sum(tests, _NO_TEST) for tests in by_rank), strata)

    @property
    def sample(self) -> Sample:
        return self.geometry.moments.sample

    @property
    def design(self) -> Design:
        return self.geometry.moments.design

    @property
    def classes(self) -> int:
        """The number of classes that the rank tests find. One means unrelated proxies."""
        return classes_shown(self.tests, ALPHA)

    def test_for(self, k: int) -> RankTest:
        """The test that k − 1 classes are enough, which must reject for k to be supported."""
        return self.tests[k - 2] if k - 2 < len(self.tests) else _NO_TEST

    def in_bands(self, bands: int) -> tuple["Evidence", ...]:
        """Summarise equal bands of the mixture of covariates that best predicts X, Z and Y."""
        geometry, basis = self.geometry, self.design.covariates
        known, moments = len(geometry.base), geometry.moments
        gram, size = moments.gram.sum(axis=0), moments.products.shape[1]
        proxies = np.r_[known:size, size + known : len(gram)]
        spreads = np.sqrt(np.maximum(gram.diagonal() - gram[0] ** 2, 1e-12))[proxies]
        with_outcome = moments.products[:, :known, :1, 1].sum(axis=0)
        links = np.hstack([gram[:known, proxies] / spreads / len(proxies) ** 0.5, with_outcome])
        mixture = np.linalg.svd(geometry.base[:, 1:].T @ links)[0][:, :1]
        index = geometry.base[:, 1:] @ mixture
        parts = split_in_bands(
            self.sample, lambda values: with_constant(basis(values)) @ index, bands
        )
        return tuple(Evidence.of(part, self.design) for part in parts)

    def swapped(self) -> "Evidence":
        """The same, with Z and X in each other's places."""
        return Evidence.of(self.sample, replace(self.design, z=self.design.x, x=self.design.z))


def gather(
    sample: Sample, structure: Structure, k: int | None, maps: Mapping[int, FeatureMap]
) -> Evidence:
    """Summarise with plain features, and with splines and products only where k needs them.

    That is when the plain ones are too few for the k asked for or, with no k given, the richer
    ones show classes that they miss. Splines of a proxy are not linear in covariates and would
    show false classes, so the second does not apply where covariates enter linearly.
    """
    variables = sample.layout.variables
    design = Design(
        Basis.of(variables, structure.z_columns, maps),
        Basis.of(variables, structure.x_columns, maps),
        Basis.of(variables, structure.covariates),
        sample.layout.outcome,
    )
    plain = Evidence.of(sample, design)
    too_few = k is not None and k > plain.geometry.most_classes
    may_miss = (
        k is None
        and (not structure.covariates or bool(plain.strata))
        and plain.geometry.most_classes <= _MOST_FEATURES_TO_ENRICH
    )
    if not (too_few or may_miss):
        return plain
    pieces = max(3, k or 0)
    z, x = (
        side.enriched(sample, pieces)
        if side.width < max(_MOST_FEATURES_TO_ENRICH, k or 0)
        else side
        for side in (design.z, design.x)
    )
    if (z, x) == (design.z, design.x):
        return plain
    rich = Evidence.of(sample, replace(design, z=z, x=x))
    return rich if too_few or classes_shown(rich.tests, _ALPHA_TO_ENRICH) > plain.classes else plain
