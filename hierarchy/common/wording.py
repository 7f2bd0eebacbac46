"""Names, values and counts, as they read in a sentence."""

from collections.abc import Iterable, Sequence

MOST_NAMES = 6


def listed(names: Sequence[str], last: str = "and", most: int = MOST_NAMES) -> str:
    """Return "a, b and c", or "a, b, c and 20 more" for a long list."""
    if len(names) > most:
        names = [*names[: most // 2], f"{len(names) - most // 2} more"]
    return joined(names, last)


def verb(names: Sequence[str], one: str, many: str) -> str:
    """Return the form that agrees with the number of names."""
    return one if len(names) == 1 else many


def quoted(value: str) -> str:
    """Quote a value, cut short if it is long and with control characters escaped."""
    return repr(value if len(value) <= 60 else value[:59] + "…")


def listing(values: Iterable[str], most: int = MOST_NAMES) -> str:
    """Quote the first few values, and count the rest."""
    return first_few(list(map(quoted, values)), most)


def rows(number: float) -> str:
    """Count rows, whose frequencies may be held as floats."""
    return count(round(number), "row")


def option(keyword: str) -> str:
    """Spell an option for users of both the command and the function."""
    return f"--{keyword.replace('_', '-')} ({keyword}=)"


def count(number: int, noun: str, plural: str = "") -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def joined(names: Sequence[str], last: str = "and") -> str:
    """Return "a, b and c"."""
    return f"{_gap(names).join(names[:-1])} {last} {names[-1]}" if names[1:] else "".join(names)


def first_few(values: Sequence[str], most: int = MOST_NAMES, spare: int = 0) -> str:
    """Return "a, b, c", or the first `most` and a count of the rest if over `spare` are left."""
    if len(values) <= most + spare:
        return _gap(values).join(values)
    return f"{_gap(values[:most]).join(values[:most])} and {len(values) - most:,} more"


def _gap(names: Sequence[str]) -> str:
    """A comma cannot part names that have commas of their own, unless they are in quotes."""
    return "; " if any(", " in name and name[0] not in "'\"" for name in names) else ", "
