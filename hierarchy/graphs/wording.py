"""Lists of names, as they read in a sentence."""

from collections.abc import Sequence

from hierarchy.graphs.records import Roles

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
