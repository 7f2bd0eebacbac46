"""Declaring a keyword: its default, its help, and how its flag is parsed."""

import csv
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from dataclasses import field, fields
from typing import Any

Names = str | Iterable[str] | None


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


def names(value: Names) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(map(str, () if value is None else value))


def split_names(text: str) -> list[str]:
    """Split at commas. As in CSV, double quotes protect a name that has one."""
    try:
        parts = next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise ArgumentTypeError(f"{text!r} is not a list of names") from None
    return [name for part in parts if (name := part.strip())]


def whole(least: int) -> Callable[[str], int]:
    """Return the parser of a flag that takes a whole number."""

    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return whole_number
