"""Tests and diagnostics, each turned into a status and a sentence."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from hierarchy.common.wording import count, option
from hierarchy.records.estimates import Check
from hierarchy_models.core.fit import EFFECT, SHARE, TREATED, TREATMENT_RATE, UNTREATED, Fit
from hierarchy_models.core.sample import Layout
from hierarchy_models.core.significance import ALPHA, Quadratic
from hierarchy_models.moments.evidence import Evidence

ARMS: tuple[Literal["untreated", "treated"], ...] = ("untreated", "treated")
SIGNIFICANT = 0.05
FEW_ROWS = 30
_RARE = 0.05
_STRONG = 9.0
_VAGUE_SHARE = 0.25
FEW_CLUSTERS = 30


def rank(evidence: Evidence, k: int, *, chosen: bool, level: int) -> Check:
    """Do both arms show k classes, and no more? The p-value is that of the arms together.

    A bridge of k − 1 numbers serves as many continuous dimensions too, so it claims no classes.
    """
    test, is_linear = evidence.test_for(k), level == 4 and not evidence.design.x.categorical
    p_value = test.pooled.p_value if test.pooled.dof else None

    def many(classes: int) -> str:
        return count(classes - 1, "hidden dimension") if is_linear else f"{classes} classes"

    unsupported = [
        f"the {name} (p of {arm.p_value:.2g})"
        for name, arm in zip(ARMS, test.arms, strict=True)
        if arm.p_value > SIGNIFICANT
    ]
    if unsupported:
        detail = (
            f"The proxies do not clearly show {many(k)} among {' or '.join(unsupported)}, so the "
            "estimate is unstable and its interval may be too narrow. Compare the average effect "
            "for other values of k, or measure better proxies."
        )
    elif evidence.classes > k:
        detail = (
            f"The proxies show at least {many(evidence.classes)}, more than the {many(k)} used, so "
            "some confounding may remain. Compare the average effect for a larger k."
        )
    elif chosen and evidence.disputed:
        within, overall = evidence.disputed
        detail = (
            f"The proxies show {many(overall)} over all rows, but {within - is_linear} within "
            "bands of the covariates, whose effect on the proxies can pass for a hidden one. "
            f"Compare the answer with k = {overall if k == within else within}."
        )
    elif evidence.richer_classes > k:
        detail = (
            f"Splines or products of the proxies suggest {many(evidence.richer_classes)}, more "
            f"than the {many(k)} used, so some confounding may remain. Compare the answer with k "
            f"= {evidence.richer_classes}."
        )
    else:
        detail = f"Both arms show {many(k)}{', which rank tests choose' * chosen}."
        if k >= evidence.geometry.most_classes:
            detail += " The proxies have too few features to test for more."
        elif (more := evidence.test_for(k + 1).pooled.p_value) < SIGNIFICANT:
            detail += f" There is a hint of one more (p of {more:.2g}): compare its average effect."
        return Check("rank", "pass", p_value, detail)
    return Check("rank", "warn", p_value, detail)


def strength(evidence: Evidence, k: int) -> Check:
    """Is the last correlation that the estimate divides by far enough from zero?

    With one feature a side the rule is the familiar first-stage F of 10.
    """
    tests = evidence.test_for(k).arms
    weak = [
        name
        for name, test in zip(ARMS, tests, strict=True)
        if test.excess <= _STRONG * np.sqrt(test.dof)
    ]
    if not weak:
        return Check("strength", "pass", None, "The proxies are strong enough in both arms.")
    detail = (
        f"The proxies are weak among the {' and the '.join(weak)}, so the estimate may be biased "
        "and its interval too narrow. More rows or better proxies would help."
    )
    return Check("strength", "warn", None, detail)


def goodness(fit: Fit, level: int) -> Check:
    if fit.p_fit is None:
        detail = f"The level {level} model fits any such data exactly, so its fit cannot be tested."
        return Check("fit", "skipped", None, detail)
    if fit.p_fit >= ALPHA:
        return Check(
            "fit", "pass", fit.p_fit, f"The data do not contradict the level {level} model."
        )
    detail = (
        f"The data contradict the level {level} model, so this estimate may be biased. The graph "
        "may lack an arrow, or there may be more classes."
    )
    return Check("fit", "warn", fit.p_fit, detail)


def heterogeneity(test: Quadratic, shown: int, *, trait: bool = False) -> Check:
    """Does the effect vary? That is a doubt only where `shown` classes suggest that it does."""
    varies = test.p_value < SIGNIFICANT
    if trait and varies:
        detail = "The effect varies along the trait."
    elif trait:
        detail = (
            "The effect cannot be told to vary along the trait. It may be constant, or the data "
            "too few: rely on the average, and read nothing into the curve's slope."
        )
    elif varies:
        detail = (
            "The classes' effects differ."
            if shown > 1
            else "The effect varies with the hidden cause."
        )
    elif shown > 1:
        detail = (
            "The classes' effects cannot be told apart. They may be equal, or the data too few: "
            "rely on the average, and read nothing into their order."
        )
    else:
        detail = "There is no clear sign that the effect varies with the hidden cause."
    return Check("heterogeneity", "pass" if varies or not shown else "warn", test.p_value, detail)


def separation(fit: Fit, k: int, *, alike: bool) -> Iterator[Check]:
    """Yield a warning if the hidden classes are not all distinct."""
    if fit.classes is None:
        return
    if fit.count < k:
        groups = f"{fit.count} groups" if fit.split else "one group, with the average effect"
        detail = (
            f"The {k} classes do not all differ clearly in mean outcome, which is what splits "
            f"them. They are reported as {groups}."
        )
    elif not fit.matched:
        detail = (
            "The proxies disagree on which class in one group of covariates is which in another, "
            "so the classes may be mixed. Rely on the average effect, and check whether a proxy is "
            "coded the other way round in some group."
        )
    elif not fit.kruskal:
        detail = "Kruskal's condition fails, so other classes would fit as well."
    elif alike or not fit.classes.se[SHARE].max() < _VAGUE_SHARE:
        detail = (
            "Some classes are too alike to be told apart, so other shares would fit as well. Rely "
            "on the average effect."
        )
    else:
        return
    yield Check("separation", "warn", None, detail)


def class_size(fit: Fit, layout: Layout) -> Iterator[Check]:
    if fit.classes is None or not fit.split:
        return
    shares, errors = fit.classes.value[SHARE], fit.classes.se[SHARE]
    small = (shares < _RARE) | (shares * layout.n < FEW_ROWS) | (shares < 2 * errors)
    if small.any():
        detail = (
            f"The share of {_numbered(small)} is tiny, or not clearly above zero. Its effect rests "
            "on few rows, and it may not be a real class."
        )
        yield Check("class-size", "warn", None, detail)
    else:
        yield Check("class-size", "pass", None, "Every class is clearly present.")


def overlap(
    fit: Fit, arm_shares: Sequence[float], one_armed: float, thirds: Sequence[str] = ()
) -> Check:
    """Does every class or third of a trait, and every covariate pattern, occur in both arms?"""
    faults = []
    if one_armed:
        faults.append(
            f"{one_armed:.2%} of rows have covariates seen in one arm only, so their effect is "
            "extrapolated from the other rows"
        )
    if min(arm_shares) < _RARE:
        faults.append(f"only {min(arm_shares):.1%} of rows are {ARMS[int(np.argmin(arm_shares))]}")
    elif fit.classes is not None:
        lopsided = np.abs(fit.classes.value[TREATMENT_RATE] - 0.5) > 0.5 - _RARE
        if lopsided.any():
            faults.append(f"nearly all of {_numbered(lopsided, thirds)} is in one arm")
    if faults:
        return Check("overlap", "warn", None, f"Overlap is poor: {'; and '.join(faults)}.")
    if not fit.split:
        detail = "Both arms are well filled. Overlap given the hidden cause is not estimated."
        return Check("overlap", "pass", None, detail)
    return Check(
        "overlap", "pass", None, f"Every {'third' if thirds else 'class'} occurs in both arms."
    )


def covariates(unresolved: str) -> Iterator[Check]:
    """Yield a warning if the model lacks terms of the covariates, which `unresolved` names."""
    if unresolved:
        detail = (
            f"The data follow {unresolved} through more curves, steps or products than the model "
            "has room for, so the estimate may be biased. If a column holds codes, name it in "
            f"{option('categorical')}. Otherwise add the terms that matter as columns."
        )
        yield Check("covariates", "warn", None, detail)


def of_solution(fit: Fit, layout: Layout) -> Iterator[Check]:
    """Yield what went wrong in the computation, or makes its errors doubtful."""
    if not fit.converged:
        detail = (
            "The optimiser did not converge, so do not trust this estimate or its interval. Fewer "
            "classes or covariates may help."
        )
        yield Check("convergence", "fail", None, detail)
    if impossible := list(_impossible(fit, binary=layout.outcome.categories > 0)):
        detail = f"The unrefined estimate is impossible: {'; '.join(impossible)}. Refine it."
        yield Check("range", "fail", None, detail)
    elif layout.outcome.categories and abs(fit.ate.value) > 1 - 1e-9:
        detail = "The average effect is held at the edge of what is possible, and is doubtful."
        yield Check("range", "warn", None, detail)
    if 0 < layout.clusters < FEW_CLUSTERS:
        detail = (
            f"With only {layout.clusters} clusters, errors are rough and classes may be missed."
        )
        yield Check("clusters", "warn", None, detail)


def _impossible(fit: Fit, *, binary: bool) -> Iterator[str]:
    if fit.estimator != "paper":
        return
    if fit.complex_effects:
        roots = ", ".join(f"{effect:.4g}" for effect in fit.complex_effects)
        yield f"the effects are complex ({roots}), and only their real parts are shown"
    if binary and abs(fit.ate.value) > 1 + 1e-9:
        yield "the average risk difference is beyond ±1"
    if fit.classes is None:
        return
    table = fit.classes.value
    if not np.isfinite(table[[SHARE, EFFECT, UNTREATED, TREATED]]).all():
        yield "a class has no rows in one arm"
    if (table[SHARE] < -1e-9).any():
        yield "a share is negative"
    if binary and (np.abs(table[EFFECT]) > 1 + 1e-9).any():
        yield "a risk difference is beyond ±1"


def _numbered(chosen: Sequence[bool], names: Sequence[str] = ()) -> str:
    return " and ".join(
        names[u] if names else f"class {u + 1}" for u, one in enumerate(chosen) if one
    )
