"""What is asked of a table, and what it gives back."""

from dataclasses import dataclass
from typing import Literal

from hierarchy.errors import InputError
from hierarchy.results.records import Reading
from hierarchy_models.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Request:
    """The columns to read, under the graph's names, and how to read them.

    Attributes
    ----------
    treatment, outcome, proxies, covariates
        The columns that are read.
    required
        Other observed nodes. Each must have a column, which is not read.
    optional
        Covariates that are left out if the table has no column for them.
    hidden
        Hidden nodes. A column for one is noted and not read.
    treated, untreated, event
        The values that mean each arm, and the value of a binary outcome that counts as 1.
    categorical, numeric
        Columns whose kind is given and not inferred.
    counts, weights, cluster
        The columns of frequencies, sampling weights and cluster ids.
    missing
        Whether a missing value in a categorical proxy or covariate drops the row or is a category.
    """

    treatment: str
    outcome: str
    proxies: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    treated: object = None
    untreated: object = None
    event: object = None
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    counts: str | None = None
    weights: str | None = None
    cluster: str | None = None
    missing: Literal["drop", "category"] = "drop"

    def __post_init__(self) -> None:
        if self.missing not in ("drop", "category"):
            raise InputError(
                f"{option('missing')} must be 'drop' or 'category', not {self.missing!r}."
            )
        for keyword, name in self.design.items():
            if not isinstance(name, str):
                raise InputError(
                    f"{option(keyword)} takes the name of one column, as text, not this "
                    f"{type(name).__name__}. Add the values to the table, and name their column."
                )

    @property
    def variables(self) -> tuple[str, ...]:
        """The treatment, the outcome, the proxies and the covariates, in that order."""
        return (self.treatment, self.outcome, *self.proxies, *self.covariates)

    @property
    def design(self) -> dict[str, str]:
        """The column named by each of `counts`, `weights` and `cluster` that is set."""
        given = {"counts": self.counts, "weights": self.weights, "cluster": self.cluster}
        return {keyword: name for keyword, name in given.items() if name is not None}


@dataclass(frozen=True)
class Dataset:
    """A table as read. `dropped` counts the rows left out for a missing value."""

    sample: Sample
    reading: Reading
    dropped: int


def option(keyword: str) -> str:
    """Spell an option for users of both the command and the function."""
    return f"--{keyword} ({keyword}=)"
