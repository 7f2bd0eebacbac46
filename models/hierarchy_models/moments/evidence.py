"""What the proxies show before any model is fitted: the features to use, and how many classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from hierarchy_models.core.features import (
    MAX_CLASS_COVARIATES,
    Basis,
    FeatureMap,
    knots,
    with_constant,
)
from hierarchy_models.core.fit import differs
from hierarchy_models.core.sample import Floats, Rows, Sample
from hierarchy_models.core.significance import ALPHA, Quadratic
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.shapes import simplest_adequate
from hierarchy_models.covariates.strata import split, split_in_bands
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.rank import RankTest, classes_shown, rank_tests
from hierarchy_models.moments.summary import Design, Moments

BANDS = (3, 6, 12)

_CLEARLY = 1e-4  # a part is fitted alone only on strong evidence, as one weak fit spoils the pool
_ALPHA_TO_ENRICH = 0.001
_MOST_FEATURES_TO_ENRICH = 6
_LEAST_LEFT_IN_BANDS = 0.15  # of the evidence for a class; a false one fades as bands narrow
_FADED = 0.3  # the same for plain features, allowing for noise; a true class keeps about half
_VARIATES_TO_WATCH = 2  # of each side, for how they bend with the covariates
_NO_TEST = RankTest((Quadratic(), Quadratic()), Quadratic())


@dataclass(frozen=True)
class Evidence:
    """A sample's summary, with its strata's if categorical covariates make a few large ones."""

    geometry: Geometry
    tests: tuple[RankTest, ...]  # that 1, 2, ... classes are enough
    strata: tuple["Evidence", ...] = ()
    richer_classes: int = 0  # how many classes richer features show, if they are not these
    disputed: tuple[int, int] | None = None  # the classes within bands and overall, if they differ
    unresolved: tuple[int, ...] = ()  # covariates that act in more ways than the design can take

    @classmethod
    def of(cls, sample: Sample, design: Design) -> "Evidence":
        geometry = Geometry.of(Moments.of(sample, design))
        within = replace(design, covariates=Basis(sample.layout.variables, ()))
        strata = tuple(cls.of(part, within) for part in split(sample, design.covariates.plain))
        tests = _pooled_tests(strata) or tuple(rank_tests(geometry))
        # Clusters tie the strata's errors together. That bears little on a count of the classes,
        # but rules out pooling estimates.
        return cls(geometry, tests, () if sample.layout.clusters else strata)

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

    @property
    def regresses(self) -> bool:
        """Whether covariates enter by regression, and are few enough to question its form."""
        return 0 < self.design.covariates.width <= MAX_CLASS_COVARIATES and not self.strata

    def test_for(self, k: int) -> RankTest:
        """The test that k − 1 classes are enough, which must reject for k to be supported."""
        return self.tests[k - 2] if k - 2 < len(self.tests) else _NO_TEST

    def stratifies(self, k: int) -> bool:
        """Whether categorical covariates make strata that can each be fitted alone."""
        return each_shows(self.strata, k)

    def in_bands(self, bands: int) -> tuple["Evidence", ...]:
        """Summarise equal bands of the mixture of covariates that best predicts X, Z and Y."""
        geometry, basis = self.geometry, self.design.covariates
        if geometry.base.shape[1] == 1:
            return ()
        known, moments = len(geometry.base), geometry.moments
        gram, size = moments.gram.sum(axis=0), moments.products.shape[1]
        proxies = np.r_[known:size, size + known : len(gram)]
        spreads = np.sqrt(np.maximum(gram.diagonal() - gram[0] ** 2, 1e-12))[proxies]
        with_outcome = moments.products[:, :known, :1, 1].sum(axis=0)
        links = np.hstack([gram[:known, proxies] / spreads / len(proxies) ** 0.5, with_outcome])
        index = geometry.base[:, 1:] @ np.linalg.svd(geometry.base[:, 1:].T @ links)[0][:, :1]
        parts = split_in_bands(
            self.sample, lambda values: with_constant(basis(values)) @ index, bands
        )
        return tuple(Evidence.of(part, self.design) for part in parts)

    def tests_in_bands(self) -> tuple[RankTest, ...]:
        """Pool the rank tests of the narrowest bands that the rows allow, if they allow any."""
        return _pooled_tests(next(filter(None, map(self.in_bands, reversed(BANDS))), ()))

    def redesigned(self, **bases: Any) -> "Evidence":
        """Summarise again with other features for `z`, `x` or `covariates`."""
        other = Evidence.of(self.sample, replace(self.design, **bases))
        return replace(self, geometry=other.geometry, tests=other.tests, strata=other.strata)

    def swapped(self) -> "Evidence":
        """The same, with Z and X in each other's places."""
        return self.redesigned(z=self.design.x, x=self.design.z)


def plain_design(
    sample: Sample, structure: Structure, maps: Mapping[int, FeatureMap] | None = None
) -> Design:
    variables = sample.layout.variables
    return Design(
        Basis.of(variables, structure.z_columns, maps),
        Basis.of(variables, structure.x_columns, maps),
        Basis.of(variables, structure.covariates),
        sample.layout.outcome,
    )


def gather(sample: Sample, design: Design, k: int | None, *, curves: bool) -> Evidence:
    """Summarise with plain features, and with richer ones only where they are needed."""
    plain = Evidence.of(sample, design)
    return _enriched(_confirmed(curved(plain) if curves else plain), k)


def each_shows(parts: Sequence[Evidence], k: int) -> bool:
    """Whether there are parts, and every one shows all k classes clearly."""
    tests = [arm for part in parts for arm in part.test_for(k).arms]
    return bool(tests) and all(test.p_value < _CLEARLY for test in tests)


def curved(plain: Evidence) -> Evidence:
    """Let covariates act through curves and products if that changes what the data say."""
    design, geometry = plain.design, plain.geometry
    if not design.covariates.width or geometry.most_classes < 2:
        return plain
    leading = min(geometry.most_classes - 1, _VARIATES_TO_WATCH)
    z, x = geometry.arms[0].z[:, :leading], geometry.x[:, :leading]

    def proxies(rows: Rows) -> tuple[Floats, Floats]:
        theta, phi, _ = design.vectors(rows)
        return theta @ z, phi @ x

    def summarise(basis: Basis) -> Evidence:
        return plain.redesigned(covariates=basis) if basis.curved else plain

    def disagree(simple: Evidence, rich: Evidence) -> bool:
        k = min(simple.classes, simple.geometry.most_classes, rich.geometry.most_classes)
        one, other = (spo_ate(each.geometry, k, refine=False) for each in (simple, rich))
        return rich.classes < simple.classes or differs(one, other)

    found, unresolved = simplest_adequate(
        plain.sample, design.covariates, summarise, disagree, proxies
    )
    return replace(found, unresolved=unresolved)


def _confirmed(overall: Evidence) -> Evidence:
    """Look for the classes again within bands, where covariates vary too little to mimic one.

    A weak class can go unseen there too, so one is given up only if it clearly fades.
    """
    k = overall.classes
    if k < 3 or not overall.regresses or not (tests := overall.tests_in_bands()):
        return overall
    banded = replace(overall, tests=overall.tests[:1] + tests[1:])
    if banded.classes >= k:
        return overall
    before, after = (each.test_for(banded.classes + 1).pooled for each in (overall, banded))
    faded = max(after.excess, 0) + 2 * np.sqrt(2 * after.dof) < _FADED * before.excess
    return replace(banded if faded else overall, disputed=(banded.classes, k))


def _enriched(plain: Evidence, k: int | None) -> Evidence:
    """Add splines and products of proxies if k needs them or, with no k, they show more classes."""
    sample, design, most = plain.sample, plain.design, plain.geometry.most_classes
    too_few = k is not None and k > most
    wide = most > _MOST_FEATURES_TO_ENRICH or design.covariates.width > MAX_CLASS_COVARIATES
    if wide and not too_few:
        return plain
    enough = max(_MOST_FEATURES_TO_ENRICH, k or 0)
    sides = design.z, design.x
    narrow = (at for side in sides if side.width < enough for at in side.plain)
    known = knots(sample, narrow, max(3, k or 0))
    z, x = (side.with_knots(known) if side.width < enough else side for side in sides)
    if (z, x) == sides:
        return plain
    if too_few:
        return plain.redesigned(z=z, x=x)
    shown = classes_shown(plain.redesigned(z=z, x=x, proxies_only=True).tests, _ALPHA_TO_ENRICH)
    if shown <= plain.classes:
        return plain
    rich = plain.redesigned(z=z, x=x)
    if rich.regresses:
        # A proxy's splines bend with the covariates, and so show false classes, except within
        # bands where the covariates hardly vary.
        if not (tests := rich.tests_in_bands()):
            return replace(plain, richer_classes=shown)
        overall, rich = rich, replace(rich, tests=tests)
        shown = classes_shown(rich.tests, _ALPHA_TO_ENRICH)
        before, after = (each.test_for(plain.classes + 1).pooled for each in (overall, rich))
        if after.excess < _LEAST_LEFT_IN_BANDS * before.excess:
            return replace(plain, richer_classes=shown)
    if shown <= plain.classes:
        return plain
    return rich if k is None else replace(plain, richer_classes=shown)


def _pooled_tests(parts: Sequence[Evidence]) -> tuple[RankTest, ...]:
    by_rank = zip_longest(*(part.tests for part in parts), fillvalue=_NO_TEST)
    return tuple(sum(tests, _NO_TEST) for tests in by_rank)
