"""A result under its file's variable labels, for drawing."""

from collections import Counter
from dataclasses import replace
from typing import Any, TypeVar

from hierarchy.records.result_record import ResultRecord

R = TypeVar("R", bound=ResultRecord)


def with_variable_labels(result: R) -> R:
    """Rename each column to its label, unless another column has that label or name too."""
    reading = result.reading
    columns = (reading.treatment, reading.outcome, *reading.columns)
    taken = Counter(text for one in columns for text in {one.name, one.label})
    names = {one.name: one.label for one in columns if one.label and taken[one.label] == 1}
    if not names:
        return result

    def renamed(records: tuple[Any, ...], field: str = "column") -> tuple[Any, ...]:
        pairs = ((one, getattr(one, field)) for one in records)
        return tuple(replace(one, **{field: names.get(name, name)}) for one, name in pairs)

    treatment, outcome, *others = renamed(columns, "name")
    return replace(
        result,
        reading=replace(reading, treatment=treatment, outcome=outcome, columns=tuple(others)),
        classes=tuple(replace(one, profile=renamed(one.profile)) for one in result.classes),
        loadings=renamed(result.loadings),
        balance=renamed(result.balance),
        subgroups=renamed(result.subgroups),
    )
