"""The keywords that say how a table is read."""

from dataclasses import dataclass
from typing import Any, Literal

from hierarchy.records.options.keywords import Names, keyword, name_list


@dataclass(frozen=True, kw_only=True)
class ColumnOptions:
    """What the columns mean. A table's `Request` has each of these too."""

    treated: object = keyword(None, "The value that means treated.", metavar="VALUE")
    untreated: object = keyword(
        None, "The value that means untreated, given three arms.", metavar="VALUE"
    )
    event: object = keyword(
        None, "The value of a binary outcome that counts as 1.", metavar="VALUE"
    )
    categorical: Names = name_list("Columns to read as categories.")
    numeric: Names = name_list("Columns to read as numbers.")
    counts: str | None = keyword(
        None, "The column that says how often each row occurs.", metavar="NAME"
    )
    weights: str | None = keyword(None, "The column of sampling weights.", metavar="NAME")
    cluster: str | None = keyword(None, "The column of cluster ids.", metavar="NAME")
    missing: Literal["keep", "drop", "category"] = keyword(
        "drop",
        "What a blank does. With keep, a row with blank proxies stays in. With drop, any blank "
        "drops its row. With category, blank is one more category of a proxy or a covariate.",
        choices=("keep", "drop", "category"),
    )


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """How the files are opened. `open_table` takes each of these."""

    sheet: str | None = keyword(None, "The sheet of a workbook.", metavar="NAME")
    encoding: str | None = keyword(
        None, "A text file's encoding, which is otherwise detected.", metavar="NAME"
    )
    decimal: str | None = keyword(
        None, "The decimal mark, . or , which is otherwise detected.", metavar="MARK"
    )
    scheduler: Any = keyword(
        None,
        "The address of a Dask scheduler whose workers read the files, or in Python a client.",
        metavar="ADDRESS",
    )
