"""What the proxies show before any model is fitted: the features to use, and how many classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np

from hierarchy_models.data.features import (
    MAX_CLASS_COVARIATES,
    Basis,
    FeatureMap,
    knots,
    with_constant,
)
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.data.strata import split, split_in_bands
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.bridge import efficient_bridge, spo_ate
from hierarchy_models.estimators.fit import differs
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.rank import RankTest, classes_shown, rank_tests
from hierarchy_models.estimators.moments.summary import MomentDesign, Moments
from hierarchy_models.inference.influence import joined
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest, wald
from hierarchy_models.selection.row_terms import bends_effect
from hierarchy_models.selection.shapes import simplest_adequate

BANDS = (3, 6, 12)

_CLEARLY = 1e-4  # a part is fitted alone only on strong evidence, as one weak fit spoils the pool
_ALPHA_TO_ENRICH = 0.001
_MOST_FEATURES_TO_ENRICH = 6
_LEAST_LEFT_IN_BANDS = 0.15  # of the evidence for a class; a false one fades as bands narrow
_FADED = 0.3  # the same for plain features, allowing for noise; a true class keeps about half
_VARIATES_TO_WATCH = 2  # of each side, for how they bend with the covariates


@dataclass(frozen=True)
class RankSelection:
    """A sample's summary, with its strata's if categorical covariates make a few large ones."""

    canonical: CanonicalAnalysis
    tests: tuple[RankTest, ...]  # that 1, 2, ... classes are enough
    strata: tuple["RankSelection", ...] = ()
    richer_classes: int = 0  # how many classes richer features show, if they are not these
    richer: CanonicalAnalysis | None = None  # those features' summary
    disputed: tuple[int, int] | None = None  # the classes within bands and overall, if they differ
    unresolved: tuple[int, ...] = ()  # covariates that act in more ways than the design can take

    @classmethod
    def of(cls, sample: Sample, design: MomentDesign) -> "RankSelection":
        canonical = CanonicalAnalysis.of(Moments.of(sample, design))
        within = replace(design, covariates=Basis(sample.layout.variables, ()))
        strata = tuple(cls.of(part, within) for part in split(sample, design.covariates.plain))
        return cls(canonical, _pooled_tests(strata) or tuple(rank_tests(canonical)), strata)

    @property
    def sample(self) -> Sample:
        return self.canonical.moments.sample

    @property
    def design(self) -> MomentDesign:
        return self.canonical.moments.design

    @property
    def classes(self) -> int:
        """The number of classes that the rank tests find. One means unrelated proxies."""
        return classes_shown(self.tests, ALPHA)

    @property
    def regresses(self) -> bool:
        """Whether covariates enter by regression, and are few enough to question its form."""
        return 0 < self.design.covariates.width <= MAX_CLASS_COVARIATES and not self.strata

    @property
    def _no_test(self) -> RankTest:
        return RankTest((SatterthwaiteTest(),) * len(self.canonical.arms), SatterthwaiteTest())

    @property
    def strata_disagree(self) -> bool:
        """Whether Z and X go together in one stratum and against each other in another.

        One side then says that the classes have changed places, and the other that they have not.
        """
        links = []
        for part in self.strata:
            if part.classes > 1:
                own = part.canonical.moments.products[..., 0]
                links.append(
                    (own - own[:, :, :1] * own[:, :1] / own[:, :1, :1]).sum(axis=0).ravel()
                )
        return any(one @ other < 0 for one, other in combinations(links, 2))

    def against_richer(self, k: int) -> SatterthwaiteTest:
        """Hausman's test that the richer features and their classes give the same effects."""
        assert self.richer is not None
        own, other = (
            spo_ate(one, min(classes, one.most_classes)).everyone.effects[0, 1:]
            for one, classes in ((self.canonical, k), (self.richer, self.richer_classes))
        )
        gaps = joined(own, other).linear(lambda both: np.subtract(*np.split(both, 2, axis=-1)))
        return wald(gaps.value, gaps.covariance)

    def test_for(self, k: int) -> RankTest:
        """The test that k − 1 classes are enough, which must reject for k to be supported."""
        return self.tests[k - 2] if k - 2 < len(self.tests) else self._no_test

    def in_bands(self, bands: int) -> tuple["RankSelection", ...]:
        """Summarise equal bands of the mixture of covariates that best predicts X, Z and Y."""
        canonical, basis = self.canonical, self.design.covariates
        if canonical.base.shape[1] == 1:
            return ()
        known, moments = len(canonical.base), canonical.moments
        gram, size = moments.gram.sum(axis=0), moments.products.shape[1]
        proxies = np.r_[known:size, size + known : len(gram)]
        spreads = np.sqrt(np.maximum(gram.diagonal() - gram[0] ** 2, 1e-12))[proxies]
        with_outcome = moments.products[:, :known, :1, 1].sum(axis=0)
        links = np.hstack([gram[:known, proxies] / spreads / len(proxies) ** 0.5, with_outcome])
        index = canonical.base[:, 1:] @ np.linalg.svd(canonical.base[:, 1:].T @ links)[0][:, :1]
        parts = split_in_bands(
            self.sample, lambda values: with_constant(basis(values)) @ index, bands
        )
        return tuple(RankSelection.of(part, self.design) for part in parts)

    def tests_in_bands(self) -> tuple[RankTest, ...]:
        """Pool the rank tests of the narrowest bands that the rows allow, if they allow any."""
        return _pooled_tests(next(filter(None, map(self.in_bands, reversed(BANDS))), ()))

    def redesigned(self, **bases: Any) -> "RankSelection":
        """Summarise again with other features for `z`, `x` or `covariates`."""
        other = RankSelection.of(self.sample, replace(self.design, **bases))
        return replace(self, canonical=other.canonical, tests=other.tests, strata=other.strata)

    def swapped(self) -> "RankSelection":
        """The same, with Z and X in each other's places."""
        return self.redesigned(z=self.design.x, x=self.design.z)


def plain_design(
    sample: Sample, structure: Structure, maps: Mapping[int, FeatureMap] | None = None
) -> MomentDesign:
    variables = sample.layout.variables
    return MomentDesign(
        Basis.of(variables, structure.z_columns, maps),
        Basis.of(variables, structure.x_columns, maps),
        Basis.of(variables, structure.covariates),
        sample.layout.outcome,
    )


def gather(sample: Sample, design: MomentDesign, k: int | None, *, curves: bool) -> RankSelection:
    """Summarise with plain features, and with richer ones only where they are needed."""
    plain = RankSelection.of(sample, design)
    return _enriched(_confirmed(curved(plain) if curves else plain), k)


def each_shows(parts: Sequence[RankSelection], k: int) -> bool:
    """Whether there are parts, and every one shows all k classes clearly."""
    tests = [arm for part in parts for arm in part.test_for(k).arms]
    return bool(tests) and all(test.p_value < _CLEARLY for test in tests)


def curved(plain: RankSelection, *, for_rows: bool = False) -> RankSelection:
    """Let covariates act through curves and products if that changes k or the average effect.

    `for_rows`, it is enough that they bend the effect.
    """
    design, canonical = plain.design, plain.canonical
    if not design.covariates.width or canonical.most_classes < 2:
        return plain
    leading = min(canonical.most_classes - 1, _VARIATES_TO_WATCH)
    z, x = canonical.arms[0].z[:, :leading], canonical.x[:, :leading]

    def proxies(rows: Rows) -> tuple[Floats, Floats]:
        theta, phi, _ = design.vectors(rows)
        return theta @ z, phi @ x

    def summarise(basis: Basis) -> RankSelection:
        return plain.redesigned(covariates=basis) if basis.curved else plain

    def disagree(simple: RankSelection, rich: RankSelection) -> bool:
        k = min(simple.classes, simple.canonical.most_classes, rich.canonical.most_classes)
        one, other = (spo_ate(each.canonical, k) for each in (simple, rich))
        is_bent = for_rows and simple is plain and bends_effect(plain.sample, design.covariates)
        return is_bent or rich.classes < simple.classes or differs(one, other)

    found, unresolved = simplest_adequate(
        plain.sample, design.covariates, summarise, disagree, proxies
    )
    return replace(found, unresolved=unresolved)


def _confirmed(overall: RankSelection) -> RankSelection:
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


def _enriched(plain: RankSelection, k: int | None) -> RankSelection:
    """Add splines and products of proxies if k needs them or, with no k, they show more classes."""
    sample, design, most = plain.sample, plain.design, plain.canonical.most_classes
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
            return replace(plain, richer_classes=shown, richer=rich.canonical)
        overall, rich = rich, replace(rich, tests=tests)
        shown = classes_shown(rich.tests, _ALPHA_TO_ENRICH)
        before, after = (each.test_for(plain.classes + 1).pooled for each in (overall, rich))
        if after.excess < _LEAST_LEFT_IN_BANDS * before.excess:
            return replace(plain, richer_classes=shown, richer=rich.canonical)
    if shown <= plain.classes:
        return plain
    kept = replace(plain, richer_classes=shown, richer=rich.canonical)
    if k is not None:
        return kept
    k = max(plain.classes, 2)
    if all(rich.test_for(plain.classes + 1).strong) or kept.against_richer(k).p_value < ALPHA:
        return rich
    # Weak curves hide their effect in noise, but Z's alone can still reject a straight bridge.
    return rich if efficient_bridge(plain.redesigned(z=z).canonical, k).doubtful else kept


def _pooled_tests(parts: Sequence[RankSelection]) -> tuple[RankTest, ...]:
    ks = range(2, 2 + max((len(part.tests) for part in parts), default=0))
    return tuple(reduce(add, (part.test_for(k) for part in parts)) for k in ks)
