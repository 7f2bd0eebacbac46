"""A policy in words: whether it is worth having, the rule, and what it gains."""

from dataclasses import replace

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Findings, Paragraph, Section, Table
from hierarchy.display.layout.numbers import coverage, percent, show
from hierarchy.display.prose import result_sections
from hierarchy.display.prose.findings import caution, comparison, outcome_name, warnings
from hierarchy.records.policy_record import PolicyRecord


def sections(policy: PolicyRecord) -> tuple[Section, ...]:
    """Return the policy's own section, and then those of the analysis behind it."""
    analysis, *details = result_sections.sections(policy)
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
    known = "covariates" if policy.level == 1 else "proxies and covariates"
    rule = (
        f"The rule is to choose {comparison(policy)} for those whose {known} say that it would "
        f"{'raise' if policy.better == 'higher' else 'lower'} {outcome_name(policy)} by more than "
        f"{policy.cost:g}. That is {percent(policy.share_treated.estimate)} of people."
    )
    figures = {
        "gain over treating nobody": policy.gain_over_none,
        "gain over treating everybody": policy.gain_over_all,
    }
    header = ("", "estimate", "std. error", coverage(policy.confidence))
    table = Table(header, tuple((name, *show(value)) for name, value in figures.items()))
    confounder = "the covariates" if policy.level == 1 else "the hidden cause"
    note = (
        f"A gain is the benefit in {outcome_name(policy)} per person, less the cost, and allows "
        f"for {confounder}. The {count(policy.rows_judged, 'row')} were dealt into {policy.folds} "
        "folds, and each judged a rule that was fitted to the others. The gains hold only if the "
        "graph is right, and for people like those in the table."
    )
    lead = Paragraph(_verdict(policy) + caution(policy), strong=True)
    return lead, Paragraph(rule), table, Paragraph(note)


def _verdict(policy: PolicyRecord) -> str:
    gains = {"nobody": policy.gain_over_none, "everybody": policy.gain_over_all}
    unclear = [who for who, gain in gains.items() if not gain.lower > 0]
    if unclear:
        return f"Choosing whom to treat is not clearly better than treating {' or '.join(unclear)}."
    return "Choosing whom to treat beats both treating nobody and treating everybody."
