"""The keywords that say how a table is read."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.records.options.keywords import NameList, keyword, name_list, numbers, split_names

MissingValues = str | float | Iterable[object] | Mapping[Any, object] | None
Codes = dict[str, tuple[str, ...]]


def parse_missing_values(text: str) -> list[tuple[str | None, str]]:
    """Read `77,88,age=998,999` as pairs of a column, or None for all of them, and a code."""
    column: str | None = None
    pairs = []
    for part in split_names(text):
        name, equals, code = part.partition("=")
        if equals:
            column, part = name.strip(), code.strip()
        pairs.append((column, part))
    return pairs


def spell_missing_values(codes: Mapping[str, Sequence[str]]) -> str:
    """Write each column's codes as `parse_missing_values` reads them."""
    text = io.StringIO()
    parts = [part for name, (first, *rest) in codes.items() for part in (f"{name}={first}", *rest)]
    csv.writer(text, lineterminator="").writerow(parts)
    return text.getvalue()


def codes_by_column(
    columns: Sequence[str], missing_values: object, not_missing: object
) -> tuple[Codes, Codes]:
    """Return the codes of each keyword by column. One with no column is for all of `columns`.

    Where the two disagree, that which names the column wins.
    """
    pairs = _pairs(missing_values, "missing_values"), _pairs(not_missing, "not_missing")
    keys = [{(name and name.casefold(), code.casefold()) for name, code in own} for own in pairs]
    if both := sorted(code for _, code in keys[0] & keys[1]):
        raise InputError(
            f"{quoted(both[0])} is in both {option('missing_values')} and {option('not_missing')}. "
            "Take it out of one, or name its column in one."
        )
    found: tuple[Codes, Codes] = {}, {}
    for codes, own, other in zip(found, pairs, keys[::-1], strict=True):
        for column, code in own:
            for name in columns if column is None else (column,):
                if (name.casefold(), code.casefold()) not in other:
                    codes[name] = (*codes.get(name, ()), code)
    return found


def _pairs(given: object, name: str, column: str | None = None) -> list[tuple[str | None, str]]:
    """Turn any form of the keyword `name` into pairs of a column, or None for all, and a code."""
    if given is None:
        return []
    if isinstance(given, str) and column is None:
        return parse_missing_values(given)
    if isinstance(given, Mapping) and column is None:
        return [pair for key, codes in given.items() for pair in _pairs(codes, name, str(key))]
    many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    pairs: list[tuple[str | None, str]] = []
    for code in given if many and isinstance(given, Iterable) else [given]:
        if isinstance(code, str) and column is None:
            pairs += parse_missing_values(code)
        elif isinstance(code, str | Real):
            pairs.append((column, str(code)))
        else:
            raise InputError(
                f"{option(name)} takes a list of numbers and words, or a dict of them by column, "
                f"not this {type(code).__name__}."
            )
    return pairs


@dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """What the columns mean. A table's `Request` has each of these too."""

    treated: object = keyword(
        None,
        "The value that means treated, or several to pool. With untreated, it picks two arms.",
        metavar="VALUE",
    )
    untreated: object = keyword(
        None, "The reference arm's value, or several to pool.", metavar="VALUE"
    )
    doses: Iterable[float] | None = keyword(
        None,
        "Where to report the response to a numeric treatment, which is otherwise on a grid over "
        "the middle 90% of it.",
        metavar="NUMBERS", type=numbers,
    )  # fmt: skip
    status: str | None = keyword(
        None, "The column that says how a time ended, if the outcome is a time.", metavar="NAME"
    )
    event: object = keyword(
        None,
        "The value of a binary outcome that counts as 1, or that of the status for the event.",
        metavar="VALUE",
    )
    censored: object = keyword(
        None,
        "The value of the status for censoring, or several. Any others are competing events.",
        metavar="VALUE",
    )
    categorical: NameList = name_list("Columns to read as categories.")
    numeric: NameList = name_list("Columns to read as numbers.")
    counts: str | None = keyword(
        None, "The column that says how often each row occurs.", metavar="NAME"
    )
    weights: str | None = keyword(None, "The column of sampling weights.", metavar="NAME")
    cluster: str | None = keyword(None, "The column of cluster ids.", metavar="NAME")
    missing: Literal["keep", "drop", "category"] = keyword(
        "keep",
        "What a blank does. With keep, a row with blank proxies stays in. With drop, any blank "
        "drops its row. With category, blank is one more category of a proxy or a covariate.",
        choices=("keep", "drop", "category"),
    )
    missing_values: MissingValues = keyword(
        None,
        "Codes that mean missing: 77,88,99 for every column used, or age=998,999 for one. In "
        "Python, a list, or a dict by column.",
        metavar="CODES",
        action="append",
    )
    not_missing: MissingValues = keyword(
        None,
        "Spellings that are values although they look missing: NA for every column used, or "
        "region=NA for one. In Python, a list, or a dict by column.",
        metavar="VALUES",
        action="append",
    )


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """How the files are opened. `open_table` takes each of these."""

    sheet: str | None = keyword(
        None, "The sheet of a workbook, or the data frame in an .RData file.", metavar="NAME"
    )
    encoding: str | None = keyword(
        None, "A file's encoding, which is otherwise detected.", metavar="NAME"
    )
    decimal: str | None = keyword(
        None, "The decimal mark, . or , which is otherwise detected.", metavar="MARK"
    )
    scheduler: Any = keyword(
        None,
        "The address of a Dask scheduler whose workers read the files, or in Python a client.",
        metavar="ADDRESS",
    )
