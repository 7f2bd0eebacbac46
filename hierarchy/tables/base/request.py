"""What is asked of a table, and what it gives back."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option
from hierarchy.records.estimates import Reading
from hierarchy.records.options.table_options import ColumnOptions, missing_pairs
from hierarchy_models.core.sample import Floats, Sample, Variable


@dataclass(frozen=True, kw_only=True)
class Request(ColumnOptions):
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
    """

    treatment: str
    outcome: str
    proxies: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    hidden: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.missing not in ("keep", "drop", "category"):
            raise InputError(
                f"{option('missing')} must be 'keep', 'drop' or 'category', not {self.missing!r}."
            )
        for keyword, name in self.design.items():
            if isinstance(name, Integral):
                object.__setattr__(self, keyword, str(name))
            elif not isinstance(name, str):
                raise InputError(
                    f"{option(keyword)} takes the name of one column, not this "
                    f"{type(name).__name__}. Add the values to the table, and name their column."
                )

    @property
    def variables(self) -> tuple[str, ...]:
        """The treatment, the outcome, the proxies and the covariates, in that order."""
        return (self.treatment, self.outcome, *self.proxies, *self.covariates)

    def missing_codes(self) -> dict[str, tuple[str, ...]]:
        """Each column's `missing_values`. Counts, weights and clusters take only their own."""
        pairs = missing_pairs(self.missing_values)
        codes: dict[str, tuple[str, ...]] = {}
        for column, code in pairs:
            for name in self.variables if column is None else (column,):
                codes[name] = (*codes.get(name, ()), code)
        return codes

    @property
    def proxy_columns(self) -> range:
        """Where the proxies are among `variables`."""
        return range(2, 2 + len(self.proxies))

    @property
    def design(self) -> dict[str, str]:
        """The column named by each of `counts`, `weights` and `cluster` that is set."""
        given = {"counts": self.counts, "weights": self.weights, "cluster": self.cluster}
        return {keyword: name for keyword, name in given.items() if name is not None}


@dataclass(frozen=True)
class DroppedSums:
    """One column, summed over the kept rows and over the dropped rows on which it has a value.

    A numeric column has one feature, its standard score. A categorical one has an indicator for
    each category, and a last one for the values that no kept row has. Each feature's powers 0, 1
    and 2 are summed twice: by the rows' weights, and by their squared weights.
    """

    name: str
    categories: tuple[str, ...]
    variable: Variable
    kept: Floats  # [weighting, power, feature]
    dropped: Floats  # [weighting, power, feature]


@dataclass(frozen=True)
class Dataset:
    """A table as read. `dropped` counts the rows left out for a missing value."""

    sample: Sample
    reading: Reading
    dropped: int
    dropped_sums: tuple[DroppedSums, ...] = ()  # for each column used, if any row was dropped


@dataclass(frozen=True)
class CodedRows:
    """Consecutive rows of a new table, coded as an earlier one was.

    A value is NaN if it is blank or `unknown`: a category that the earlier table did not have, or
    anything but a finite number in a numeric column.
    """

    values: Floats  # [row, column]
    unknown: NDArray[np.bool_]  # [row, column]
    carried: list[str] | None  # [row]: the text of the column carried along, "" where it is empty
