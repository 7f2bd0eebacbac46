"""The result of `analyze`, and `load`, which reads a saved one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hierarchy.api.presentation import Presented, values
from hierarchy.api.verdict import Verdict
from hierarchy.common.files import PathLike
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose.result_sections import sections
from hierarchy.records.result_record import ResultRecord
from hierarchy.storage import result_files

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(ResultRecord, Presented):
    __doc__ = ResultRecord.__doc__

    verdict: Verdict

    def plot(self) -> "Figure":
        """Draw effects and shares with their intervals, beside the posterior's."""
        from hierarchy.display.plots.result_plot import plot_result

        return plot_result(self)

    def save(self, path: PathLike) -> None:
        """Write JSON to `path`, and any posterior beside it. `hierarchy.load` reads them back."""
        result_files.save(self, path)

    def row_effects(self, data: Any, **reading: str) -> "pd.DataFrame":
        """Return the mean effect among rows with the same covariates as each row, at level 1.

        Parameters
        ----------
        data
            The table that was analysed, or another with the same covariates.
        **reading
            `sheet`, `encoding` and `decimal`, as for `analyze`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper` for each row in order. They are NaN where a
            covariate is missing, or its category was not seen.
        """
        from hierarchy.analysis.row_prediction import row_effects

        return row_effects(self, data, reading)

    def _sections(self) -> tuple[Section, ...]:
        return sections(self)

    def _page(self) -> str:
        from hierarchy.display.html import result_page

        return result_page(self)


def as_result(record: ResultRecord) -> Result:
    """Give a record its methods."""
    return Result(**values(record, verdict=Verdict(**values(record.verdict))))


def load(path: PathLike, *, posterior: bool = True) -> Result:
    """Read a result that `Result.save` or `hierarchy analyze --out` wrote.

    Parameters
    ----------
    path
        The JSON file. The netCDF file that it names must be in the same folder.
    posterior
        If false, read the JSON alone and leave `bayes` as None.

    Returns
    -------
    Result
        Its `bayes` is the installed ArviZ's container, whichever version saved it.

    Raises
    ------
    InputError
        If a file is missing, damaged, or of a newer format than this version reads.
    """
    return as_result(result_files.read_result(path, posterior))
