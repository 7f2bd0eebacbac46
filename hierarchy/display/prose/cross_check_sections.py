"""The cross-check by itself, for a reader who has the estimate already."""

from math import isfinite

from hierarchy.common.rounding import NOT_AVAILABLE, significant
from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Findings, Paragraph, Section, TableBlock
from hierarchy.display.layout.numbers import coverage, show
from hierarchy.display.prose.arm_sections import folded
from hierarchy.display.prose.findings import finding
from hierarchy.records.paired_figures import paired
from hierarchy.records.result_record import ResultRecord


def second_opinion(result: ResultRecord, *, details: bool) -> tuple[Section, ...]:
    """Return the verdict and each figure by both routes, or why there is no posterior."""
    said = Findings(tuple(finding(one) for one in result.checks if one.name == "bayes"))
    blocks: tuple[Block, ...] = (said,)
    if result.cross_check:
        agrees = "agrees" if result.cross_check.agrees else "does not agree"
        lead = Paragraph(f"The Bayesian cross-check {agrees}.", strong=True)
        blocks = (lead, side_by_side(result, curve=details), said, *diagnostics(result) * details)
    return (Section("bayes", "Cross-check", blocks),)


def side_by_side(result: ResultRecord, *, curve: bool) -> TableBlock:
    assert result.cross_check is not None
    rows = [
        (one.name.removeprefix("the "), show(one.estimate).estimate, *show(one.posterior)[::2])
        for one in paired(result, result.cross_check)
        if curve or one.part != "curve"
    ]
    return folded(("", "estimate", "posterior", coverage(result.confidence)), rows)


def diagnostics(result: ResultRecord) -> tuple[Block, ...]:
    if not (check := result.cross_check):
        return ()
    ess = f"{check.ess:,.0f}" if isfinite(check.ess) else NOT_AVAILABLE
    return (
        Paragraph(
            f"The posterior has R-hat {significant(check.rhat, 4)}, effective sample size "
            f"{ess} and {count(check.divergences, 'divergence')}."
        ),
    )
