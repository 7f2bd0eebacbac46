"""The answer in plain words, with whatever should make a reader doubt it."""

import math
import re
from dataclasses import replace

from hierarchy.common.wording import count, joined
from hierarchy.display.layout.blocks import Block, Bullets, Finding, Findings, Paragraph, Section
from hierarchy.display.layout.numbers import coverage, p_value, percent, show
from hierarchy.display.prose.hidden_sections import meaning_of_high
from hierarchy.records.estimates import Check, ClassResult, Estimate, Status
from hierarchy.records.levels import ANSWERS
from hierarchy.records.result_record import ResultRecord

_MOST_CLASSES_IN_WORDS = 4
_MOST_LETTERS = 900  # about ten lines


def answer(result: ResultRecord) -> Section:
    """Return the headline, the checks that did not pass, and how the answer was reached."""
    lost = f" It leaves out {count(result.dropped, 'row')} with a missing value."
    blocks = (*headline(result, _by_class(result)), *warnings(result))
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
    is_mended = [check.name for check in result.checks].count("step-down") == 1
    among_proxies = bool(paired) and paired.isdisjoint((roles.treatment, roles.outcome))
    return is_mended and among_proxies and result.level == result.verdict.level


def _first_sentence(text: str, result: ResultRecord) -> str:
    names = sorted(result.verdict.diagram.nodes, key=len, reverse=True)  # which may hold stops
    pieces = re.finditer("|".join([*map(re.escape, names), r"(\.) "]), text)
    return text[: next((piece.end(1) for piece in pieces if piece[1]), None)]


def shows_classes(result: ResultRecord) -> bool:
    """Return whether there are classes, and their effects can be told apart or were not tested."""
    return len(result.classes) > 1 and _status(result, "heterogeneity") != "warn"


def comparison(result: ResultRecord) -> str:
    """Return what was compared with what, such as "dose = high rather than low"."""
    treatment = result.reading.treatment
    untreated, treated = treatment.categories
    return f"{treatment.name} = {treated} rather than {untreated}"


def outcome_name(result: ResultRecord) -> str:
    """Return what the effects are changes in."""
    outcome = result.reading.outcome
    if is_risk(result):
        return f"the chance of {outcome.name} = {outcome.categories[1]}"
    return outcome.name


def is_risk(result: ResultRecord) -> bool:
    """Return whether the outcome is binary, so that effects are risk differences."""
    return bool(result.reading.outcome.categories)


def class_name(item: ClassResult, result: ResultRecord) -> str:
    """Return a class's label, with the word "class" if it is a bare number."""
    if result.hidden == "trait":
        return f"{item.label} third"
    return f"class {item.label}" if item.label.isdecimal() else item.label


def finding(check: Check) -> Finding:
    """Return a check with its p-value, unless its own words give one."""
    p = "" if re.search(r"\bp (=|<|of) ", check.detail) else p_value(check.p_value)
    return Finding(check.status, check.name, f"{check.detail} ({p})" if p else check.detail)


def headline(result: ResultRecord, by_class: tuple[Block, ...]) -> tuple[Block, ...]:
    """Return the answer itself, around `by_class` if the classes' effects are worth showing."""
    average = f"On average, {comparison(result)} {_effect(result, result.ate, with_se=True)}."
    rest: tuple[Block, ...] = ()
    if result.level < 4 and _status(result, "heterogeneity") == "warn":
        unclear = "the classes' effects apart"
        if result.hidden == "trait":
            unclear = f"whether the effect varies along {_trait(result)}"
            rest = (Paragraph(f"The hidden cause is taken as a trait. {meaning_of_high(result)}"),)
        lead = f"The data cannot tell {unclear}. {average}" if len(result.classes) > 1 else average
    elif len(result.classes) < 2:
        lead = average
    else:
        lead, rest = _opening(result), (*by_class, Paragraph(average))
    return (Paragraph(lead + caution(result), strong=True), *rest)


def caution(result: ResultRecord) -> str:
    """Return a sentence to end a headline with, if a check failed."""
    failed = any(check.status == "fail" for check in result.checks)
    return " A check failed: read it before relying on this." * failed


def _opening(result: ResultRecord) -> str:
    effect = f"The effect of {comparison(result)} on {outcome_name(result)}"
    if result.hidden == "trait":
        return f"{effect} varies along {_trait(result)}. {meaning_of_high(result)}".strip()
    if result.level == 1:
        groups = f"the {len(result.classes):,} observed classes"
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
    known = [item for item in result.classes if math.isfinite(item.effect.estimate)]
    if len(known) < 2:
        return ()
    lowest, highest = (
        f"{show(item.effect).estimate} ({class_name(item, result)})"
        for item in (known[0], known[-1])
    )
    extremes = "The extremes of many estimates tend to overstate the true range."
    return (Paragraph(f"The estimates run from {lowest} to {highest}. {extremes}"),)


def _in_class(result: ResultRecord, item: ClassResult) -> str:
    if result.hidden == "trait":
        return f"In its {item.label} third the treatment {_effect(result, item.effect)}."
    share = item.share.estimate
    size = f" ({percent(share)} of all)" if math.isfinite(share) else ""
    return f"In {class_name(item, result)}{size} it {_effect(result, item.effect)}."


def _effect(result: ResultRecord, effect: Estimate, *, with_se: bool = False) -> str:
    """Return the rest of a sentence whose subject is the treatment."""
    outcome = outcome_name(result)
    if not math.isfinite(effect.estimate):
        return f"has an effect on {outcome} that is not available from these data"
    shown = show(effect)
    size = f"{'a risk difference' if is_risk(result) else 'a difference'} of {shown.estimate}"
    if math.isnan(effect.lower) or math.isnan(effect.upper):
        return f"has an effect on {outcome} estimated as {size}, with no interval available"
    error = f"standard error {shown.se}, " if with_se else ""
    size += f" ({error}{coverage(result.confidence)} {shown.interval})"
    if effect.lower > 0:
        return f"raises {outcome}: {size}"
    if effect.upper < 0:
        return f"lowers {outcome}: {size}"
    return f"changes {outcome} by an amount that cannot be told from zero: {size}"


def doubts(result: ResultRecord) -> tuple[Finding, ...]:
    """Return the failed checks, then the warnings from the data, then those from the graph."""
    # Level 4 gives no class effects, so whether they differ casts no doubt on it.
    checks = [c for c in result.checks if result.level < 4 or c.name != "heterogeneity"]
    failed = [finding(check) for check in checks if check.status == "fail"]
    warned = [finding(check) for check in checks if check.status == "warn"]
    noted = [Finding("warn", "graph", note) for note in result.verdict.notes]
    return (*failed, *warned, *noted)


def basis(result: ResultRecord, lost: str = "") -> Paragraph:
    """Say how the answer was reached. `lost` follows the count of rows."""
    answers = "the effect along a trait" if result.hidden == "trait" else ANSWERS[result.level]
    sentences = [
        f"This is level {result.level} ({answers}), by "
        f"{result.estimator if result.class_counts else result.method} on {count(result.n, 'row')}."
        + lost
    ]
    if result.verdict.level is not None and result.verdict.level < result.level:
        sentences.append(f"The graph alone would permit level {result.verdict.level}.")
    if result.cross_check is not None:
        agrees = "agrees" if result.cross_check.agrees else "does not agree"
        sentences.append(f"The Bayesian cross-check {agrees}.")
    sentences.append("The answer holds only if the graph is right, which data cannot confirm.")
    return Paragraph(" ".join(sentences))


def _status(result: ResultRecord, name: str) -> Status | None:
    return next((check.status for check in result.checks if check.name == name), None)
