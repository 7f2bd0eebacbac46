"""A result's estimates as data frames, with one estimate to a row."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from itertools import product
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import stdtr

from hierarchy.records.estimates import ClassResult, Estimate, Subgroup, by_arm
from hierarchy.records.result_record import PEOPLE, ResultRecord, has_dose, has_many_arms

_OF_A_CAUSE = ("imbalance", "moderation")
_OF_A_CLASS = (
    "effect", "share", "treatment_rate", "outcome_untreated", "outcome_treated", "risk_ratio",
)  # fmt: skip
_AGAINST_THE_REFERENCE = ("effect", "risk_ratio", "survival_difference")
_UNTESTED = (*_OF_A_CLASS[1:-1], "mean", "survival")


def effects_frame(result: ResultRecord) -> pd.DataFrame:
    lines = [line for line in _lines(result) if line.value is not None]
    frame = _frame(("quantity", "class", "versus"), (line[:4] for line in lines))
    return frame.assign(
        n=pd.array([line.n for line in lines], "Int64"),
        p_value=[_p_value(line, result.degrees_of_freedom) for line in lines],
        column=[line.column for line in lines],
        **(
            {"treatment": [line.treatment for line in lines]}
            if result.means or result.horizon
            else {}
        ),
    )


class _Line(NamedTuple):
    quantity: str
    label: str | None
    versus: str | None
    value: Estimate | None
    n: int | None = None
    column: str | None = None
    treatment: str | float | None = None  # an arm or a dose


def _lines(result: ResultRecord) -> Iterator[_Line]:
    """A hidden class's rows are its expected number."""
    sizes = dict(zip(("atu", "att"), (arm.n for arm in result.arms), strict=False))
    contrasts = vars(result.contrasts) if result.contrasts else {}
    if has_dose(result):
        yield _Line("slope", None, None, result.effect, result.n)
    for name, value in {"ate": result.ate, **contrasts}.items():
        whose = name if name in PEOPLE else result.estimand or "ate"
        yield _Line(name, None, None, value, result.n if whose == "ate" else sizes.get(whose))
    in_class = {c.label: sum(arm.n for arm in c.arms) if c.arms else None for c in result.classes}
    for name, group in product(_OF_A_CLASS, result.classes):
        yield _Line(name, group.label, None, getattr(group, name), in_class[group.label])
    for name, cause in product(_OF_A_CAUSE, result.causes):
        arms = result.reading.treatment.categories[1:] if has_many_arms(result) else [None]
        for arm, value in zip(arms, by_arm(getattr(cause, name)), strict=True):
            yield _Line(name, cause.name, None, value, result.n, treatment=arm)
    for gap in result.differences:
        both = sum(in_class[label] or 0 for label in gap.classes)
        yield _Line("difference", *gap.classes, gap.effect, both or None)
    for one in result.subgroups:
        for own in one.groups:
            effect = Estimate(*[math.nan] * 4) if own.reason else own.effect
            yield _Line("subgroup", own.label, None, effect, own.n, one.column)
    if result.means or result.horizon:
        yield from _by_treatment(result, None, None)
        for item in result.classes:
            yield from _by_treatment(item, item.label, None)
        for one in result.subgroups:
            for own in one.groups:
                yield from _by_treatment(own, own.label, one.column)


def _by_treatment(
    group: ResultRecord | ClassResult | Subgroup, label: str | None, column: str | None
) -> Iterator[_Line]:
    for point in group.response:
        yield _Line("mean", label, None, point.mean, None, column, point.dose)
        yield _Line("survival", label, None, point.survival, None, column, point.dose)
    for at, arm in enumerate(group.arms):
        own = {"mean": arm.mean, "survival": arm.survival[-1].probability if arm.survival else None}
        if at:
            own |= {f"arm_{name}": getattr(arm, name) for name in _AGAINST_THE_REFERENCE}
        for name, value in own.items():
            versus = group.arms[0].label if name.startswith("arm_") else None
            yield _Line(name, label, versus, value, arm.n, column, arm.label)


def _p_value(line: _Line, freedom: int | None) -> float:
    """Test for no effect, which for a ratio is a logarithm of 0. A share or a mean has no test."""
    value = line.value
    if value is None or line.quantity in _UNTESTED or not value.se > 0:
        return math.nan
    score = value.estimate / value.se
    if line.quantity.endswith("ratio"):
        score *= math.log(value.estimate)
    return float(2 * stdtr(freedom or math.inf, -abs(score)))


def profiles_frame(result: ResultRecord) -> pd.DataFrame:
    rows = ((c.label, t.column, t.category, t.mean) for c in result.classes for t in c.profile)
    return _frame(("class", "column", "category"), rows)


def _frame(labels: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    lines = [(*names, *astuple(value)) for *names, value in rows if value is not None]
    return pd.DataFrame(lines, columns=[*labels, *(one.name for one in fields(Estimate))])
