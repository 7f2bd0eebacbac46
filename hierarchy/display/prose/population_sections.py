"""Subgroups and balance, in words and tables."""

from collections.abc import Iterator

from hierarchy.common.rounding import NOT_AVAILABLE
from hierarchy.common.wording import count, joined
from hierarchy.display.layout.blocks import Block, Paragraph, Row, TableBlock
from hierarchy.display.layout.numbers import coverage, p_value, show
from hierarchy.display.prose.arm_sections import by_group
from hierarchy.display.prose.naming import narrowed, people
from hierarchy.records.estimates import Subgroup, Subgroups
from hierarchy.records.result_record import (
    ResultRecord,
    has_dose,
    has_learner,
    has_many_arms,
)

_MOST_COVARIATES = 12
BALANCED = 0.1
"""The customary limit of a standardised gap."""


def subgroups(result: ResultRecord) -> Iterator[Block]:
    """Yield a sentence and a table for each column, and why any group has no estimate."""
    arm = {"att": 1, "atu": 0}.get(result.estimand or "ate")
    counted = ("rows",) if arm is None else ("rows", ("untreated", "treated")[arm])

    def row(own: Subgroup) -> Row:
        sizes = own.n, own.arms[arm or 0].n if own.arms else None
        shown = [NOT_AVAILABLE if n is None else f"{n:,}" for n in sizes[: len(counted)]]
        return own.label, *shown, *(show(own.effect) if own.effect else [NOT_AVAILABLE] * 3)

    for one in result.subgroups:
        yield Paragraph(_finding(result, one))
        header = (
            one.column,
            *counted,
            "slope" if has_dose(result) else "effect",
            "std. error",
            coverage(result.confidence),
        )
        if has_many_arms(result):
            yield by_group(
                result, one.column, [(f"{own.label} (n={own.n:,})", own.arms) for own in one.groups]
            )
        else:
            yield TableBlock(header, tuple(map(row, one.groups)))
        if lacking := [f"{own.label} ({own.reason})" for own in one.groups if own.reason]:
            yield Paragraph(f"There is no estimate for {joined(lacking)}.")


def _finding(result: ResultRecord, one: Subgroups) -> str:
    effect = "The effect" + narrowed(result, " on")
    if one.p_value is None:
        return f"{effect} by {one.column}, with too few groups to compare:"
    if one.p_value < 0.05:
        return f"{effect} differs by {one.column} ({p_value(one.p_value)})."
    return (
        f"{effect} cannot be told to differ by {one.column} ({p_value(one.p_value)}), so read "
        "little into any one subgroup."
    )


def balance(result: ResultRecord) -> tuple[Block, ...]:
    """Return each covariate's gaps, the widest first."""
    if not result.balance:
        return ()
    ordered = sorted(result.balance, key=lambda one: -one.before)
    rows = tuple((one.column, f"{one.before:.2f}", f"{one.after:.2f}") for one in ordered)
    shown, rest = rows[:_MOST_COVARIATES], rows[_MOST_COVARIATES:]
    note = (
        "Each figure is the widest gap between arms in standard deviations, or the largest of a "
        f"column's categories. After, each arm is weighted to stand for "
        f"{people(result)}, by a logistic chance of treatment given the "
        f"covariates{' and the scores' * has_learner(result)}. Gaps under {BALANCED} are usually "
        "thought small. Balance says nothing of a hidden cause."
    )
    if has_dose(result):
        note = (
            "Each figure is a correlation with the dose, or the largest of a column's categories. "
            "After, the rows are weighted by the dose's normal density over that given the "
            "covariates. The estimate is a regression and uses no such weights, but what they "
            "cannot balance it must extrapolate."
        )
    more = count(len(rest), "more covariate")
    return TableBlock(
        ("covariate", "before", "after"), shown, rest=rest, rest_name=more
    ), Paragraph(note)
