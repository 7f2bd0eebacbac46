"""A policy in words: whether it is worth having, the rule, and what it gains."""

from dataclasses import replace

from hierarchy.common.rounding import percent
from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Findings, Paragraph, Section, TableBlock
from hierarchy.display.layout.numbers import coverage, show
from hierarchy.display.prose import result_sections
from hierarchy.display.prose.findings import caution, warnings
from hierarchy.display.prose.naming import comparison, outcome_name
from hierarchy.display.prose.population_sections import subgroups
from hierarchy.records.estimates import Estimate
from hierarchy.records.policy_record import PolicyRecord


def sections(policy: PolicyRecord) -> tuple[Section, ...]:
    """Return the policy's own section, and then those of the analysis behind it."""
    analysis, *details = result_sections.sections(replace(policy, subgroups=()))
    told = tuple(block for block in analysis.blocks if not isinstance(block, Findings))
    return (
        Section("answer", "Answer", (*_answer(policy), *warnings(policy, but=""))),
        replace(analysis, key="analysis", title="The analysis behind it", blocks=told),
        *(section for section in details if section.key in ("data", "assumptions")),
    )


def brief(policy: PolicyRecord) -> tuple[Section, ...]:
    onward = Paragraph(
        "Next: --details, or summary(details=True), has the analysis behind it. Apply the rule "
        "with treat(rows), or save it with --out for `predict`."
    )
    doubts = warnings(policy, brief=True, but="")
    return (Section("answer", "Answer", (*_answer(policy), *doubts, onward)),)


def _answer(policy: PolicyRecord) -> tuple[Block, ...]:
    known = "proxies and covariates" if policy.model or policy.factor_model else "covariates"
    verb, name = "raise" if policy.better == "higher" else "lower", policy.reading.treatment.name
    if policy.means:
        rule = (
            f"The rule is to give each person the {'dose' if policy.dose_model else 'arm'} of "
            f"{name} that their {known} say would {verb} {outcome_name(policy)} the most, net of "
            "its cost."
        )
    else:
        rule = (
            f"The rule is to choose {comparison(policy)} for those whose {known} say that it would "
            f"{verb} {outcome_name(policy)} by more than {least_benefit(policy):g}. That is "
            f"{percent(policy.share_treated.estimate)} of people."
        )
    if policy.level == 4:
        rule += (
            " At level 4 the rule cannot use the hidden cause, so it goes by the covariates alone."
        )
    figures = {f"gain over {way}": gain for way, gain in _gains(policy).items()}
    header = ("", "estimate", "std. error", coverage(policy.confidence))
    table = TableBlock(header, tuple((name, *show(value)) for name, value in figures.items()))
    confounder = "the covariates" if policy.method == "adjustment" else "the hidden cause"
    note = (
        f"A gain is the benefit in {outcome_name(policy)} per person, less the cost, and allows "
        f"for {confounder}. The {count(policy.rows_judged, 'row')} were dealt into {policy.folds} "
        "folds, and each judged a rule that was fitted to the others. The gains hold only if the "
        "graph is right, and for people like those "
        + ("kept after trimming." if policy.trimmed else "in the table.")
    )
    kept = " That is among the rows kept after trimming." * bool(policy.trimmed)
    lead = Paragraph(_verdict(policy) + kept + caution(policy), strong=True)
    used = [one for one in policy.options if one.share.estimate or not policy.dose_model]
    rows = tuple((one.label, f"{one.cost:g}", percent(one.share.estimate)) for one in used)
    options = [TableBlock((name, "cost", "given to"), rows)] * bool(policy.means)
    return lead, Paragraph(rule), *options, table, Paragraph(note), *subgroups(policy)


def least_benefit(policy: PolicyRecord) -> float:
    """Return that of two arms."""
    cost = policy.rule.cost
    return cost[0] if isinstance(cost, tuple) else cost


def _gains(policy: PolicyRecord) -> dict[str, Estimate]:
    ways = ["treating nobody", "treating everybody"]
    if policy.means:
        ways = [f"giving everybody {own}" for own in (policy.options[0].label, policy.best_for_all)]
    return dict(zip(ways, (policy.gain_over_none, policy.gain_over_all), strict=True))


def _verdict(policy: PolicyRecord) -> str:
    gains = _gains(policy)
    choosing = "Choosing for each person" if policy.means else "Choosing whom to treat"
    if unclear := [way for way, gain in gains.items() if not gain.lower > 0]:
        rest = (way.split()[-1] for way in unclear[1:] if not policy.means)
        ways = " or ".join(unclear if policy.means else [unclear[0], *rest])
        return f"{choosing} is not clearly better than {ways}."
    return f"{choosing} beats both {' and '.join(gains)}."
