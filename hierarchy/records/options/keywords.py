"""Declaring a keyword: its default, its help, and how its flag is parsed."""

import csv
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, fields
from math import inf
from numbers import Integral, Real
from typing import Any, TypeGuard

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option

NameList = str | Iterable[str] | None


def keyword(default: object, text: str, flag: str | bool = True, **parsing: Any) -> Any:
    """Return a dataclass field that is also a documented keyword and a flag.

    `text` is its help in both places. The flag is named after the field unless `flag` names it, or
    is False for none. `parsing` goes to argparse's `add_argument`.
    """
    return field(default=default, metadata={"help": text, "flag": flag, "parsing": parsing})


def name_list(text: str) -> Any:
    """Declare a keyword that takes one name or several."""
    return keyword(None, text, metavar="NAMES", action="extend", type=split_names)


def given(options: object, group: type[Any]) -> dict[str, Any]:
    """Return the keywords of one group that are not None."""
    values = {one.name: getattr(options, one.name) for one in fields(group)}
    return {name: value for name, value in values.items() if value is not None}


def names(value: NameList) -> tuple[str, ...]:
    """Return one name or several as text. A whole number is a name too, as in a frame."""
    if isinstance(value, str | Integral):
        return (str(value),)
    return tuple(map(str, () if value is None else value))


def is_whole(value: Any, least: float, most: float = inf) -> TypeGuard[int]:
    """Whether a value is a whole number in this range, and not a boolean."""
    is_integer: bool = isinstance(value, Integral) and not isinstance(value, bool)
    return is_integer and bool(least <= value <= most)


def plain(value: Any) -> Any:
    """Return NumPy's values as Python's, and as a list what could be read only once."""
    if isinstance(value, Iterator):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def refuse_values(name: str, value: Any) -> None:
    """Refuse a column's values where its name is wanted. An array of distinct names may pass."""
    for one in value if isinstance(value, list | tuple) else [value]:
        if len(getattr(one, "shape", ())) == 1:
            items = list(one)
            named = all(isinstance(item, str | Integral) for item in items)
            if one is not value or not named or len(set(items)) < len(items):
                raise InputError(
                    f"{option(name)} takes the name of a column, not this {type(one).__name__} of "
                    "values. Add the values to the table, and name their column."
                )


def split_names(text: str) -> list[str]:
    """Split at commas. As in CSV, double quotes protect a name that has one."""
    try:
        parts = next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise ArgumentTypeError(f"{text!r} is not a list of names") from None
    return [name for part in parts if (name := part.strip())]


def one_or_more(value: object) -> tuple[object, ...]:
    """Return a value, or those of a list. None gives none."""
    value = plain(value)
    if isinstance(value, list | tuple | set | frozenset | range):
        return tuple(sorted(value, key=str) if isinstance(value, set | frozenset) else value)
    return () if value is None else (value,)


def is_finite(value: object) -> TypeGuard[float]:
    """Whether a value is a finite number, and not a boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < inf


def numbers(text: str) -> list[float]:
    """Parse a flag that takes a list of numbers."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers, such as 0,0.5,1") from None


def whole(least: int) -> Callable[[str], int]:
    """Return the parser of a flag that takes a whole number."""

    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole_number
