"""What is asked of a table, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option
from hierarchy.records.estimates import Reading
from hierarchy.records.options.table_options import Codes, ColumnOptions, codes_by_column
from hierarchy_models.data.dose import DoseBasis
from hierarchy_models.data.sample import Floats, Sample, Variable
from hierarchy_models.inference.variance import RowTerms
from hierarchy_models.nuisance.censoring import Censoring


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
        for keyword, name in (self.design | self._status).items():
            if isinstance(name, Integral):
                object.__setattr__(self, keyword, str(name))
            elif not isinstance(name, str):
                raise InputError(
                    f"{option(keyword)} takes the name of one column, not this "
                    f"{type(name).__name__}. Add the values to the table, and name their column."
                )

    @property
    def variables(self) -> tuple[str, ...]:
        """The treatment, the outcome, the proxies, the covariates and any status, in that order."""
        return (
            self.treatment,
            self.outcome,
            *self.proxies,
            *self.covariates,
            *self._status.values(),
        )

    @property
    def _status(self) -> dict[str, str]:
        return {} if self.status is None else {"status": self.status}

    def codes(self) -> tuple[Codes, Codes]:
        """Each column's `missing_values` and `not_missing`. Design columns take only their own."""
        return codes_by_column(self.variables, self.missing_values, self.not_missing)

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
    """A table as read.

    Attributes
    ----------
    dropped, made_up
        The rows left out for a missing value, and how many of those the weights make up for.
    responses
        If outcomes are missing, the rows that lack nothing else, with an outcome of 1 where the
        real one is seen.
    unreached
        The share of those rows whose outcome is too seldom seen for any weight to make up for.
    missing_shapes, censoring_shapes
        The columns that being seen, or censored, follows in a shape that its model misses.
    dose, censoring
        The terms of a dose, and the models behind a censored time's pseudo-outcomes.
    outcomes
        For either, the map from rows to what a series bridge takes [row, outcome].
    merged_rows
        The rows of each column's categories that were merged into another.
    """

    sample: Sample
    reading: Reading
    dropped: int
    dropped_sums: tuple[DroppedSums, ...] = ()  # for each column used, if any row was dropped
    responses: Sample | None = None
    made_up: int = 0
    trimmed: int = 0
    merged_rows: Mapping[tuple[str, str], int] = field(default_factory=dict)
    dose: DoseBasis | None = None
    censoring: Censoring | None = None
    outcomes: RowTerms | None = None
    cluster_ids: Floats | None = None  # [cluster], as `parse_ids` gives them
    unreached: float = 0.0
    missing_shapes: tuple[str, ...] = ()
    censoring_shapes: tuple[str, ...] = ()

    def predictors(self, places: tuple[int, ...]) -> tuple[str, ...]:
        """Name some columns. A dose comes after the last."""
        return tuple((*self.reading.columns, self.reading.treatment)[at].name for at in places)


@dataclass(frozen=True)
class CodedRows:
    """Consecutive rows of a new table, coded as an earlier one was.

    A value is NaN if it is blank or `unknown`: a category that the earlier table did not have, or
    anything but a finite number in a numeric column.
    """

    values: Floats  # [row, column]
    unknown: NDArray[np.bool_]  # [row, column]
    carried: list[str] | None  # [row]: the text of the column carried along, "" where it is empty
