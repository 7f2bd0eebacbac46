"""Checks of the likelihood's choice: how many classes, or a trait, and how firmly."""

from collections.abc import Iterator

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.rounding import rounded, significant
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.latent.latent_fit import LatentFit
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.selection.local_dependence import ModelChoice
from hierarchy_models.selection.model_selection import CLEARLY

_VAGUE_SHARE = 0.1  # a standard error; past it the likelihood is too far from a bell for its errors
_STRONG = 9.0  # as for two sides: the association beyond chance, over the root of its freedom
_MOST_INFLATION = 3.5  # past it the bias towards the raw comparison nears a standard error


def rank(study: Study, choice: ModelChoice, fit: Fit) -> Check:
    """Is this the number of classes that BIC prefers, and does a near rival give another answer?"""
    selection, hidden = choice.selection, choice.hidden
    if hidden.dimensions:
        return Check("rank", "skipped", None, "A trait has no number of classes to choose.")
    k, misfits = hidden.nodes, selection[hidden].misfits
    others = [LatentClasses(k - 1)]
    if k < selection.most_classes and (misfits or LatentClasses(k + 1) in selection.fitted):
        others.append(LatentClasses(k + 1))
    if study.options.k:
        selection.challenger(others[0], choice.bic)
    rival = min(others, key=selection.bic)
    lead = selection.bic(rival) - choice.bic
    verb = "supports" if study.options.k else "chooses"
    passed = Check("rank", "pass", None, f"BIC {verb} {k} classes, by {_gap(lead)} over {rival.k}.")
    if lead >= CLEARLY:
        return passed
    theirs = f"{rival.name}, with an average effect of {_shown(selection[rival].ate)}"
    if rival.k < k and selection.is_needed(k):
        detail = f"BIC does not clearly favour {k} classes, but the data reject {rival.name}."
        return Check("rank", "pass", None, detail)
    if lead < 0:
        more = rival.k > k
        finding = f"show at least {rival.k} classes" if more else f"do not clearly show {k} classes"
        risk = "some confounding may remain" if more else "the estimate may be unstable"
        detail = f"The proxies {finding}, so {risk}. BIC is lower by {_gap(-lead)} for {theirs}."
        return Check("rank", "warn", None, detail)
    if _differ(fit.ate, selection[rival].ate):
        detail = (
            f"BIC is only {lead:.0f} higher for {theirs}. The interval does not allow for that "
            "choice."
        )
        return Check("rank", "warn", None, detail)
    return passed


def continuum(study: Study, choice: ModelChoice) -> list[Check]:
    """Do classes or a trait fit better, and does it matter?"""
    if choice.rival is None:
        return []
    selection, lead = choice.selection, choice.lead
    ours, theirs = choice.hidden.name, choice.rival.name
    score = "AIC" if choice.by_aic else "BIC"
    if lead >= CLEARLY:
        detail = f"The data clearly favour {ours} over {theirs}, by {_gap(lead)} in {score}."
        return [Check("continuum", "pass", None, detail)]
    own, other = (selection[hidden].ate for hidden in (choice.hidden, choice.rival))
    detail = f"The data cannot choose between {ours} and {theirs}: BIC differs by {abs(lead):.0f}"
    if lead > -CLEARLY and not _differ(own, other):
        return [Check("continuum", "pass", None, f"{detail}, and their average effects are close.")]
    own, other = (selection.finish(hidden).ate for hidden in (choice.hidden, choice.rival))
    if lead <= -CLEARLY:
        keyword = option("classes" if study.options.k else "hidden")
        detail = (
            f"The data clearly favour {theirs} over {ours}, by {_gap(-lead)} in {score}, with an "
            f"average effect of {_shown(other)}. What is reported may not exist, and the interval "
            f"may miss. Leave out {keyword} to let the data choose."
        )
        return [Check("continuum", "warn", None, detail)]
    detail += (
        f". The average effect is {_shown(own)} with {ours}, and {_shown(other)} with {theirs}. "
        f"Report both, or say which you believe with {option('hidden')}."
    )
    return [Check("continuum", "warn", None, detail)]


def strength(choice: ModelChoice, latent: LatentFit) -> Check:
    """Do the proxies measure the hidden cause well enough for the errors to hold?"""
    test, classes = choice.selection.association.total, latent.classes
    vague = classes is not None and classes.shares.se.max() > _VAGUE_SHARE  # a third's is exact
    borrowed = latent.mixture.inflation > _MOST_INFLATION
    if not (vague or borrowed) and test.excess > _STRONG * test.dof**0.5:
        return Check("strength", "pass", None, "The proxies are strong enough.")
    detail = (
        "The proxies are weak, so the estimate may be biased and its interval too narrow. More "
        "rows or better proxies would help."
    )
    return Check("strength", "warn", None, detail)


def separation(choice: ModelChoice, latent: LatentFit) -> Iterator[Check]:
    """Yield a warning if some of the model's classes are reported together."""
    k, count = choice.hidden.reported, latent.count
    if count == k:
        return
    shown = count if count > 1 else "one, with the average effect"
    detail = (
        f"The model needs {k} classes, but they do not all differ clearly in treatment or outcome, "
        f"and may only absorb dependence between proxies. They are joined into {shown}. To see "
        f"them all, name their number with {option('classes')}."
    )
    yield Check("separation", "warn", None, detail)


def _gap(lead: float) -> str:
    """A model that is far behind is not fitted to the end, so a wide gap is a rough one."""
    return f"{lead:.0f}" if lead < 100 else f"about {float(f'{lead:.2g}'):,.0f}"


def _shown(effect: Uncertain) -> str:
    se = float(effect.se)
    return f"{rounded(float(effect.value), se)} (standard error {significant(se, 2)})"


def _differ(ours: Uncertain, theirs: Uncertain) -> bool:
    """Both come from the same rows, so a gap of one standard error is far beyond chance."""
    return bool(abs(ours.value - theirs.value) > ours.se)
