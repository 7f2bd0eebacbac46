"""Names, values and counts, as they read in a sentence."""

from collections.abc import Iterable, Sequence

from hierarchy.records.levels import Roles

MOST_NAMES = 6


def listed(names: Sequence[str], last: str = "and", most: int = MOST_NAMES) -> str:
    """Return "a, b and c", or "a, b, c and 20 more" for a long list."""
    if len(names) > most:
        names = [*names[: most // 2], f"{len(names) - most // 2} more"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def verb(names: Sequence[str], one: str, many: str) -> str:
    """Return the form that agrees with the number of names."""
    return one if len(names) == 1 else many


def describe(roles: Roles) -> str:
    """Return a choice of roles on one line."""
    parts = {"U": roles.latent, "Z": roles.z, "X": roles.x} if roles.z or roles.x else {}
    covariates = f"covariates {listed(roles.covariates)}" if roles.covariates else "no covariates"
    return "; ".join([*(f"{k} = {listed(v)}" for k, v in parts.items() if v), covariates])


def quoted(value: str) -> str:
    """Quote a value, cut short if it is long and with control characters escaped."""
    return repr(value if len(value) <= 60 else value[:59] + "…")


def listing(values: Iterable[str], most: int = 6) -> str:
    """Quote the first few values, and count the rest."""
    every = list(values)
    shown = ", ".join(quoted(value) for value in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def rows(number: float) -> str:
    """Count rows, whose frequencies may be held as floats."""
    return count(round(number), "row")


def option(keyword: str) -> str:
    """Spell an option for users of both the command and the function."""
    return f"--{keyword} ({keyword}=)"


def count(number: int, noun: str, plural: str = "") -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
