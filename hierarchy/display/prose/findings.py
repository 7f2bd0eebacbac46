"""The answer in plain words, with whatever should make a reader doubt it."""

import math
import re
from dataclasses import replace

from hierarchy.common.rounding import percent
from hierarchy.common.wording import count, joined
from hierarchy.display.layout.blocks import Block, Bullets, Finding, Findings, Paragraph, Section
from hierarchy.display.layout.numbers import beside, coverage, p_value, show, with_interval
from hierarchy.display.prose import arm_sections
from hierarchy.display.prose.cause_sections import causes
from hierarchy.display.prose.hidden_sections import meaning_of_high
from hierarchy.display.prose.naming import (
    class_name,
    comparison,
    is_risk,
    narrowed,
    outcome_name,
    people,
)
from hierarchy.display.prose.population_sections import subgroups
from hierarchy.display.prose.survival_sections import survival
from hierarchy.records.estimates import Check, ClassResult, Estimate, Status, known
from hierarchy.records.levels import ANSWERS
from hierarchy.records.result_record import (
    EFFECTS,
    PEOPLE,
    ResultRecord,
    effect_name,
    effect_of,
    has_dose,
    has_factors,
    has_learner,
    has_many_arms,
)

_MOST_CLASSES_IN_WORDS = 4
_MOST_LETTERS = 900  # about ten lines
_OF_GROUPS = ("heterogeneity", "class-size")  # which may also be of a whole arm


def answer(result: ResultRecord) -> Section:
    """Return the headline, the checks that did not pass, and how the answer was reached."""
    lost = f" It leaves out {count(result.dropped, 'row')} with a missing value."
    blocks = (
        *headline(result, () if has_many_arms(result) else _by_class(result)),
        *warnings(result),
    )
    return Section("answer", "Answer", (*blocks, basis(result, lost * bool(result.dropped))))


def warnings(
    result: ResultRecord, *, brief: bool = False, but: str = "heterogeneity"
) -> tuple[Findings, ...]:
    """Return the doubts, `but` for the one that a result's headline gives.

    If they would overflow a `brief` text, each keeps its first sentence: what is wrong.
    """
    found = tuple(doubt for doubt in doubts(result) if doubt.name != but)
    if _steps_down_for_pairs(result):  # which is one fault, so it gets one warning
        names = {"dependence": "dependence, step-down"}
        kept = (one for one in found if one.name != "step-down")
        found = tuple(replace(one, name=names.get(one.name, one.name)) for one in kept)
    if brief and sum(len(doubt.text) for doubt in found) > _MOST_LETTERS:
        found = tuple(replace(one, text=_first_sentence(one.text, result)) for one in found)
    return (Findings(found),) if found else ()


def _steps_down_for_pairs(result: ResultRecord) -> bool:
    """Whether all that the likelihood gave up of the graph is what `dependence` names."""
    roles = result.verdict.roles
    paired = {name for one in result.dependence for name in one.columns}
    is_relaxed = [check.name for check in result.checks].count("step-down") == 1
    among_proxies = bool(paired) and paired.isdisjoint((roles.treatment, roles.outcome))
    return is_relaxed and among_proxies and result.level == result.verdict.level


def _first_sentence(text: str, result: ResultRecord) -> str:
    names = sorted(result.verdict.diagram.nodes, key=len, reverse=True)  # which may hold stops
    pieces = re.finditer("|".join([*map(re.escape, names), r"(\.) "]), text)
    return text[: next((piece.end(1) for piece in pieces if piece[1]), None)]


def shows_classes(result: ResultRecord) -> bool:
    """Return whether there are classes that were asked for, or that may differ in effect."""
    is_wanted = bool(result.by) or _status(result, "heterogeneity") != "warn"
    return len(result.classes) > 1 and is_wanted and _status(result, "range") is None


def _hides_groups(result: ResultRecord) -> bool:
    """Whether level 1 made groups that nobody asked for, and that only the details show."""
    is_unasked = result.level == 1 and len(result.classes) > 1 and not result.by
    return is_unasked and (bool(result.subgroups) or not shows_classes(result))


def finding(check: Check) -> Finding:
    """Return a check with its p-value, unless its own words give one."""
    p = "" if re.search(r"\bp (=|<|of) ", check.detail) else p_value(check.p_value)
    return Finding(check.status, check.name, f"{check.detail} ({p})" if p else check.detail)


def headline(result: ResultRecord, by_class: tuple[Block, ...]) -> tuple[Block, ...]:
    """Return the answer itself, around `by_class` if the classes' effects are worth showing."""
    if failed := {c.name for c in result.checks if c.status == "fail"} & {"range", "overlap"}:
        lead = (
            f"These data give no usable estimate of the effect of {comparison(result)} on "
            f"{outcome_name(result)}."
        )
        robust = () if "overlap" in failed else _robust(result)
        return (Paragraph(lead + " The failed check says why.", strong=True), *robust)
    if result.robust and _status(result, "strength") == "warn":
        return _from_weak_proxies(result, by_class)
    whose = result.estimand or "ate"
    among = "On average" if whose == "ate" else f"Among {PEOPLE[whose]}"
    among += f", after trimming {count(result.trimmed, 'row')}" * bool(result.trimmed)
    if has_many_arms(result):
        found = Paragraph(arm_sections.finding(result) + caution(result), strong=True)
        listed = [(class_name(one, result), one) for one in result.classes if shows_classes(result)]
        return (
            found,
            *arm_sections.overall(result),
            *survival(result),
            *subgroups(result),
            *_of_hidden(result, listed),
        )
    average = f"{among}, {comparison(result)} {_effect(result, effect_of(result), with_se=True)}."
    rest: tuple[Block, ...] = ()
    if whose != "ate" or result.subgroups:  # what was asked for comes first
        lead, rest = average, (*_for_everyone(result), *subgroups(result))
        if result.level > 1 or result.by or not result.subgroups:
            shown = shows_classes(result) and bool(by_class)
            opening = _opening(result) + _whose_classes(result)
            rest += (Paragraph(opening), *by_class) if shown else causes(result)
    elif _hides_groups(result):
        lead = average
    elif result.level < 4 and _status(result, "heterogeneity") == "warn":
        unclear = f"the {'groups' if result.level == 1 else 'classes'}' effects apart"
        if result.hidden == "trait":
            unclear = f"whether the effect varies along {_trait(result)}"
            rest = (Paragraph(f"The hidden cause is taken as a trait. {meaning_of_high(result)}"),)
        rest += by_class * bool(result.by)
        lead = f"The data cannot tell {unclear}. {average}" if len(result.classes) > 1 else average
    elif len(result.classes) < 2 or _status(result, "range"):
        lead, rest = average, causes(result)
    else:
        lead, rest = _opening(result), (*by_class, Paragraph(average))
    first = (Paragraph(lead + caution(result), strong=True),)
    own = (*arm_sections.response(result), *survival(result))
    return (*first, *own, *rest) if lead.endswith(average) else (*first, *rest, *own)


def robust_words(result: ResultRecord) -> str:
    """Return the rest of a sentence whose subject is the effect."""
    effect, pieces = effect_of(result), []
    for one in result.robust or ():
        low, high = (None if end is None else beside(end, effect) for end in (one.lower, one.upper))
        pieces.append(
            f"between {low} and {high}"
            if low and high
            else f"over {low}"
            if low
            else f"under {high}"
            if high
            else "of any size, and either sign"
        )
    is_bounded = all(one.lower is not None and one.upper is not None for one in result.robust or ())
    return f"{'is' if is_bounded else 'could be'} {joined(pieces, 'or')}"


def _robust(result: ResultRecord) -> tuple[Block, ...]:
    if not result.robust:
        return ()
    words = robust_words(result)
    return (Paragraph(f"By a set that holds however weak the proxies are, the effect {words}."),)


def _from_weak_proxies(result: ResultRecord, by_class: tuple[Block, ...]) -> tuple[Block, ...]:
    kept = narrowed(result, ", among") + "," if result.trimmed else ""
    lead = (
        f"The proxies are weak, and the data show only that the {effect_name(result)} of "
        f"{comparison(result)} on {outcome_name(result)}{kept} {robust_words(result)}."
    )
    usual = (
        f"That is a {100 * result.confidence:.10g}% confidence set that holds however weak they "
        "are. The usual estimate, which does not allow for that, is "
        f"{with_interval(effect_of(result), result.confidence)}."
    )
    classes = (Paragraph(_opening(result)), *by_class) if by_class and shows_classes(result) else ()
    return (
        Paragraph(lead + caution(result), strong=True),
        Paragraph(usual),
        *survival(result),
        *subgroups(result),
        *classes,
    )


def _of_hidden(result: ResultRecord, listed: list[tuple[str, ClassResult]]) -> tuple[Block, ...]:
    """Return what the classes or traits do to the effects of more than two arms."""
    if listed and (result.level > 1 or result.by or not result.subgroups):
        groups = [(f"{name} ({percent(one.share.estimate)})", one.arms) for name, one in listed]
        opening = Paragraph(_opening(result) + _whose_classes(result))
        return opening, arm_sections.by_group(result, "", groups)
    if len(result.classes) > 1 and not result.subgroups and (result.level > 1 or result.by):
        kinds = f"the groups of {joined(result.by)}" if result.by else "the hidden classes"
        return (Paragraph(f"The data cannot tell whether the effects differ between {kinds}."),)
    return causes(result)


def _whose_classes(result: ResultRecord) -> str:
    return f" These are the effects on {_everyone(result)}." * (result.estimand in ("att", "atu"))


def _everyone(result: ResultRecord) -> str:
    return "all " * bool(result.trimmed) + people(result, "ate")


def _for_everyone(result: ResultRecord) -> tuple[Block, ...]:
    if result.estimand == "ate":
        return ()
    if result.ate is None:
        detail = (
            f"The effect on {_everyone(result)} cannot be had, since too many others have no "
            "counterpart in the other arm."
        )
    else:
        detail = f"On {_everyone(result)} it is {with_interval(result.ate, result.confidence)}."
    return (Paragraph(detail),)


def caution(result: ResultRecord) -> str:
    """Return a sentence to end a headline with, if a check failed or the proxies are weak."""
    failed = any(check.status == "fail" for check in result.checks)
    if not failed and result.means and _status(result, "strength") == "warn":  # it has no `robust`
        return " The proxies are weak, so this may be biased."
    return " A check failed: read it before relying on this." * failed


def _opening(result: ResultRecord) -> str:
    effect = f"The effect of {comparison(result)} on {outcome_name(result)}"
    if result.hidden == "trait":
        return f"{effect} varies along {_trait(result)}. {meaning_of_high(result)}".strip()
    if result.level == 1:
        groups = f"the {len(result.classes):,} observed groups"
    else:
        groups = f"{len(result.classes)} hidden classes"
        if latent := result.verdict.roles.latent:
            groups += f" of {joined(latent)}"
    is_shown = _status(result, "heterogeneity") == "pass"
    verb = "differs between" if is_shown else "was estimated in each of"
    return f"{effect} {verb} {groups}."


def _trait(result: ResultRecord) -> str:
    return f"{joined(result.verdict.roles.latent)}, a continuous trait"


def _by_class(result: ResultRecord) -> tuple[Block, ...]:
    if len(result.classes) <= _MOST_CLASSES_IN_WORDS:
        return (Bullets(tuple(_in_class(result, item) for item in result.classes)),)
    seen = [item for item in result.classes if math.isfinite(known(item.effect).estimate)]
    if len(seen) < 2:
        return ()
    lowest, highest = (
        f"{show(known(item.effect)).estimate} ({class_name(item, result)})"
        for item in (seen[0], seen[-1])
    )
    extremes = "The extremes of many estimates tend to overstate the true range."
    return (Paragraph(f"The estimates run from {lowest} to {highest}. {extremes}"),)


def _in_class(result: ResultRecord, item: ClassResult) -> str:
    if result.hidden == "trait":
        return f"In its {item.label} third the treatment {_effect(result, known(item.effect))}."
    share = item.share.estimate
    size = f" ({percent(share)} of all)" if math.isfinite(share) else ""
    return f"In {class_name(item, result)}{size} it {_effect(result, known(item.effect))}."


def _effect(result: ResultRecord, effect: Estimate, *, with_se: bool = False) -> str:
    """Return the rest of a sentence whose subject is the treatment."""
    outcome = outcome_name(result)
    if not math.isfinite(effect.estimate):
        return f"has an effect on {outcome} that is not available from these data"
    shown = show(effect)
    kind = (
        "a slope"
        if has_dose(result)
        else "a risk difference"
        if is_risk(result)
        else "a difference"
    )
    size = f"{kind} of {shown.estimate}"
    if math.isnan(effect.lower) or math.isnan(effect.upper):
        return f"has an effect on {outcome} estimated as {size}, with no interval available"
    error = f"standard error {shown.se}, " if with_se else ""
    size += f" ({error}{coverage(result.confidence)} {shown.interval})"
    if effect.lower > 0:
        return f"raises {outcome}: {size}"
    if effect.upper < 0:
        return f"lowers {outcome}: {size}"
    if has_dose(result) and effect is result.effect and (result.arms_p_value or 0) < 0.01:
        test = p_value(result.arms_p_value)
        return f"has no steady effect on {outcome}: {size}. But the curve is not flat ({test})"
    return f"changes {outcome} by an amount that cannot be told from zero: {size}"


def doubts(result: ResultRecord) -> tuple[Finding, ...]:
    """Return the failed checks, then the warnings from the data, then those from the graph."""
    # Level 4 gives no class effects, so whether they differ casts no doubt on it.
    checks = [c for c in result.checks if result.level < 4 or c.name != "heterogeneity"]
    if _hides_groups(result):
        checks = [c for c in checks if not (c.name in _OF_GROUPS and "group" in c.detail)]
    failed = [finding(check) for check in checks if check.status == "fail"]
    warned = [finding(check) for check in checks if check.status == "warn"]
    noted = [Finding("warn", "graph", note) for note in result.verdict.notes]
    return (*failed, *warned, *noted)


def basis(result: ResultRecord, lost: str = "") -> Paragraph:
    """Say how the answer was reached. `lost` follows the count of rows."""
    answers = "the effect along a trait" if result.hidden == "trait" else ANSWERS[result.level]
    answers = "the effect along each trait" if result.causes else answers
    answers = (
        f"the {EFFECTS[result.estimand or 'ate']} alone" if not result.covers_everyone else answers
    )
    is_worded = (
        result.class_counts or has_factors(result) or has_learner(result) or has_dose(result)
    )
    method = result.estimator if is_worded else result.method
    sentences = [
        f"This is level {result.level} ({answers}), by {method} on {count(result.n, 'row')}." + lost
    ]
    drawn, shown = len(result.verdict.roles.latent), (result.k or 1) - 1
    if result.hidden == "traits" and shown > drawn:
        sentences.append(
            f"It allows for {shown} traits where the graph draws {count(drawn, 'node')}, "
            "which is no fault in the graph."
        )
    if result.verdict.level is not None and result.verdict.level < result.level:
        sentences.append(f"The graph alone would permit level {result.verdict.level}.")
    if result.cross_check is not None:
        agrees = "agrees" if result.cross_check.agrees else "does not agree"
        sentences.append(f"The Bayesian cross-check {agrees}.")
    sentences.append("The answer holds only if the graph is right, which data cannot confirm.")
    return Paragraph(" ".join(sentences))


def _status(result: ResultRecord, name: str) -> Status | None:
    return next((check.status for check in result.checks if check.name == name), None)
