"""A result's estimates as data frames, with one estimate to a row."""

from collections.abc import Iterable
from dataclasses import astuple, fields
from typing import Any

import pandas as pd

from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

_OF_A_CLASS = (
    "effect", "share", "treatment_rate", "outcome_untreated", "outcome_treated", "risk_ratio",
)  # fmt: skip


def effects_frame(result: ResultRecord) -> pd.DataFrame:
    contrasts = vars(result.contrasts) if result.contrasts else {}
    rows = [(name, None, None, value) for name, value in {"ate": result.ate, **contrasts}.items()]
    found = [
        *rows,
        *((name, c.label, None, getattr(c, name)) for name in _OF_A_CLASS for c in result.classes),
        *(("difference", *one.classes, one.effect) for one in result.differences),
    ]
    return _frame(("quantity", "class", "versus"), found)


def profiles_frame(result: ResultRecord) -> pd.DataFrame:
    rows = ((c.label, t.column, t.category, t.mean) for c in result.classes for t in c.profile)
    return _frame(("class", "column", "category"), rows)


def _frame(labels: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    lines = [(*names, *astuple(value)) for *names, value in rows if value is not None]
    return pd.DataFrame(lines, columns=[*labels, *(one.name for one in fields(Estimate))])
