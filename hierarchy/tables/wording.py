"""Users' values and counts, as they appear in messages."""

from collections.abc import Iterable


def quoted(value: str) -> str:
    """Quote a value, cut short if it is long and with control characters escaped."""
    return repr(value if len(value) <= 60 else value[:59] + "…")


def listing(values: Iterable[str], most: int = 6) -> str:
    """Quote the first few values, and count the rest."""
    every = list(values)
    shown = ", ".join(quoted(value) for value in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def rows(count: float) -> str:
    return "1 row" if count == 1 else f"{count:,.0f} rows"
