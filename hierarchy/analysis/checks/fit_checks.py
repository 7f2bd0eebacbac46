"""Tests and diagnostics, each turned into a status and a sentence."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hierarchy.common.wording import count, listed, option
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.estimates import Check
from hierarchy_models.data.hidden import MAX_CLASSES
from hierarchy_models.data.outcome import Family
from hierarchy_models.data.sample import Layout
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest
from hierarchy_models.selection.rank_selection import RankSelection

SIGNIFICANT = 0.05
FEW_ROWS = 30
_RARE = 0.05
_VAGUE_SHARE = 0.25
FEW_CLUSTERS = 30


def shown_in_every_arm(ranks: RankSelection) -> int:
    """Return the most classes that the arms show together and each by itself, or else 2."""
    most = min(ranks.classes, ranks.canonical.most_classes, MAX_CLASSES)
    shown = (
        k
        for k in range(most, 2, -1)
        if all(arm.p_value <= SIGNIFICANT for arm in ranks.test_for(k).arms)
    )
    return next(shown, 2)


def rank(arms: ArmNames, ranks: RankSelection, k: int, *, chosen: bool, level: int) -> Check:
    """Do all arms show k classes, and no more? The p-value is that of the arms together.

    A bridge of k − 1 numbers serves as many traits too, so it claims no classes.
    """
    test, is_linear = ranks.test_for(k), level == 4 and not ranks.design.x.categorical
    p_value = test.pooled.p_value if test.pooled.dof else None

    def many(classes: int) -> str:
        return count(classes - 1, "trait") if is_linear else count(classes, "class", "classes")

    def compare(classes: int) -> str:
        return f"Compare the answer with {many(classes)}: give {classes} as {option('classes')}."

    unsupported = [
        f"{name} (p of {arm.p_value:.2g})"
        for name, arm in zip(arms.people, test.arms, strict=True)
        if arm.p_value > SIGNIFICANT
    ]
    if unsupported:
        detail = (
            f"The proxies do not clearly show {many(k)} among {' or '.join(unsupported)}, so the "
            "estimate is unstable and its interval may be too narrow. Compare the average effect "
            f"for other numbers of {'traits' if is_linear else 'classes'}, or measure better "
            "proxies."
        )
    elif chosen and k < min(ranks.classes, ranks.canonical.most_classes, MAX_CLASSES):
        detail = (
            f"One arm alone shows more than the {many(k)} used, so some confounding may remain, "
            f"and more would make the estimate unstable. {compare(k + 1)}"
        )
    elif ranks.classes > k:
        detail = (
            f"The proxies show at least {many(ranks.classes)}, more than the {many(k)} used, so "
            f"some confounding may remain. {compare(k + 1)}"
        )
    elif chosen and ranks.disputed:
        within, overall = ranks.disputed
        detail = (
            f"The proxies show {many(overall)} over all rows, but {many(within)} within "
            "bands of the covariates, whose effect on the proxies can pass for a hidden one. "
            f"{compare(overall if k == within else within)}"
        )
    elif ranks.richer_classes > k and (
        not is_linear or ranks.against_richer(k).p_value < SIGNIFICANT
    ):  # splines of one continuous cause always show more
        detail = (
            f"Splines or products of the proxies suggest {many(ranks.richer_classes)}, more "
            f"than the {many(k)} used, so some confounding may remain. "
            f"{compare(ranks.richer_classes)}"
        )
    else:
        detail = f"{arms.every.capitalize()} show {many(k)}{', which rank tests choose' * chosen}."
        if k >= ranks.canonical.most_classes:
            detail += " The proxies have too few features to test for more."
        elif (more := ranks.test_for(k + 1).pooled.p_value) < SIGNIFICANT:
            detail += f" There is a hint of one more (p of {more:.2g}): compare its average effect."
        return Check("rank", "pass", p_value, detail)
    return Check("rank", "warn", p_value, detail)


def strength(arms: ArmNames, ranks: RankSelection, k: int) -> Check:
    """Is the last correlation that the estimate divides by far enough from zero?"""
    return strength_in_arms(arms, (not one for one in ranks.test_for(k).strong))


def strength_in_arms(arms: ArmNames, is_weak: Iterable[bool]) -> Check:
    weak = [name for name, one in zip(arms.people, is_weak, strict=True) if one]
    if not weak:
        return Check("strength", "pass", None, f"The proxies are strong enough in {arms.every}.")
    detail = (
        f"The proxies are weak among {listed(weak)}, so the estimate may be biased "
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


def heterogeneity(
    test: SatterthwaiteTest, shown: int, *, trait: bool = False, seen: bool = False
) -> Check:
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
    detail = detail.replace("classes'", "groups'") if seen else detail
    return Check("heterogeneity", "pass" if varies or not shown else "warn", test.p_value, detail)


def separation(fit: Fit, k: int, *, alike: bool, mixed: bool) -> Iterator[Check]:
    """Yield a warning if the hidden classes are not all distinct."""
    if fit.classes is None:
        return
    if fit.count < k:
        joined = fit.count if fit.split else "one, with the average effect"
        detail = (
            f"The {k} classes do not all differ clearly in mean outcome, which is what splits "
            f"them. They are joined into {joined}."
        )
    elif mixed:
        detail = (
            "The proxies disagree on which class in one stratum of the covariates is which in "
            "another, so the classes may be mixed. Rely on the average effect, and check whether a "
            "proxy is coded the other way round in some stratum."
        )
    elif not fit.kruskal:
        detail = "Kruskal's condition fails, so other classes would fit as well."
    elif alike or not fit.classes.shares.se.max() < _VAGUE_SHARE:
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
    shares, errors = fit.classes.shares.value, fit.classes.shares.se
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
    arms: ArmNames, fit: Fit, arm_shares: Sequence[float], thirds: Sequence[str] = ()
) -> Check:
    """Does every class or third of a trait occur in every arm? Covariates are judged apart."""
    fault = ""
    if min(arm_shares) < (rare := 2 * _RARE / len(arm_shares)):
        fault = f"only {min(arm_shares):.1%} of rows are {arms.states[int(np.argmin(arm_shares))]}"
    elif fit.classes is not None and (lopsided := fit.classes.rates.value.min(1) < rare).any():
        some = "nearly all" if len(arm_shares) == 2 else "almost none"
        fault = f"{some} of {_numbered(lopsided, thirds)} is in one arm"
    if fault:
        return Check("overlap", "warn", None, f"Overlap is poor: {fault}.")
    if not fit.split:
        detail = (
            f"{arms.every.capitalize()} are well filled. Overlap given the hidden cause is not "
            "estimated."
        )
        return Check("overlap", "pass", None, detail)
    return Check(
        "overlap", "pass", None, f"Every {'third' if thirds else 'class'} occurs in {arms.every}."
    )


def covariates(unresolved: str) -> Iterator[Check]:
    """Yield a warning if the model lacks terms of the covariates, which `unresolved` names."""
    if unresolved:
        detail = (
            f"The data follow {unresolved} in a shape that the model's curves, steps and products "
            'miss, so the estimate may be biased. Try --learner boosting (learner="boosting"). If '
            f"a column holds codes, name it in {option('categorical')}."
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
    if impossible := list(_impossible(fit, layout.outcome.family)):
        detail = f"The unrefined estimate is impossible: {'; '.join(impossible)}. Refine it."
        yield Check("range", "fail", None, detail)
    elif fit.held:
        detail = "An arm's risk is held at the edge of what is possible, so the effect is doubtful."
        yield Check("range", "warn", None, detail)
    if 0 < layout.clusters < FEW_CLUSTERS:
        detail = (
            f"With only {layout.clusters} clusters, errors are rough and classes may be missed."
        )
        yield Check("clusters", "warn", None, detail)


def _impossible(fit: Fit, family: Family) -> Iterator[str]:
    if fit.estimator != "paper":
        return
    if fit.complex_effects:
        roots = ", ".join(f"{effect:.4g}" for effect in fit.complex_effects)
        yield f"the effects are complex ({roots}), and only their real parts are shown"
    most = family.effect_bounds[1] + 1e-9
    if np.abs(fit.everyone.effects.value).max() > most:
        yield "the average risk difference is beyond ±1"
    if fit.classes is None:
        return
    if not np.isfinite(fit.classes.table.value).all():
        yield "a class has no rows in one arm"
    if (fit.classes.shares.value < -1e-9).any():
        yield "a share is negative"
    if (np.abs(fit.classes.effects.value) > most).any():
        yield "a risk difference is beyond ±1"


def _numbered(chosen: Iterable[bool], names: Sequence[str] = ()) -> str:
    return " and ".join(
        names[u] if names else f"class {u + 1}" for u, one in enumerate(chosen) if one
    )
