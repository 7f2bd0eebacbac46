"""The result of `analyze`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hierarchy.api.presentation import Presented, values
from hierarchy.api.verdict import Verdict
from hierarchy.common.files import PathLike
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose.result_brief import brief
from hierarchy.display.prose.result_sections import sections
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord
from hierarchy.storage import result_files

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hierarchy.analysis.sensitivity.forbidden_edges import ForbiddenEdges


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(ResultRecord, Presented):
    __doc__ = ResultRecord.__doc__

    verdict: Verdict
    # A small table's coded rows, for the report's section on sensitivity. They are never stored.
    _edges: "ForbiddenEdges | None" = field(default=None, compare=False, metadata={"key": None})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_edges": None}

    def plot(self, part: str | None = None) -> "Figure":
        """Draw effects and shares with their intervals, beside the posterior's.

        Parameters
        ----------
        part
            "subgroups", "balance" or "propensities", to draw only that.
        """
        from hierarchy.display.plots.result_plot import plot_result

        return plot_result(self, part)

    def save(self, path: PathLike) -> None:
        """Write JSON to `path`, and any posterior beside it. `hierarchy.load` reads them back."""
        result_files.save(self, path)

    def membership(self, rows: Any, *, outcome: bool = False, **reading: Any) -> "pd.DataFrame":
        """Return each row's chance of being in each hidden class, at levels 2 and 3.

        Parameters
        ----------
        rows
            The table that was analysed, or any other with its covariates and the proxies that do
            not descend from the treatment. A proxy may be blank.
        outcome
            Whether to use the treatment, the outcome and every proxy, to look back on a study.
        **reading
            `sheet`, `encoding`, `decimal`, `missing_values` or `not_missing`, if not the study's.

        Returns
        -------
        pandas.DataFrame
            A column for each class, in the result's order, and a frame's own index. A row is NaN
            if it has a blank covariate, a category that was never seen or an absurd number, and
            `attrs["unplaced"]` says why.
        """
        from hierarchy.analysis.row_prediction import membership

        return membership(self, rows, reading, outcome)

    def row_effects(self, data: Any, **reading: Any) -> "pd.DataFrame":
        """Return the mean effect among people with each row's covariates and proxies.

        Parameters
        ----------
        data
            A table as for `membership`. At level 1 it needs only the covariates.
        **reading
            `sheet`, `encoding`, `decimal`, `missing_values` or `not_missing`, if not the study's.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `se`, `lower` and `upper` for each row in order, or NaN as in `membership`.
            The interval is for that mean, and not for the person's own effect. For a dose the
            effect is the average slope. With more than two arms, each but the reference has the
            four columns, as in `estimate_B`.
        """
        from hierarchy.analysis.row_prediction import row_effects

        return row_effects(self, data, reading)

    def contrast(self, a: object, b: object) -> Estimate:
        """Return the mean outcome under `a` less that under `b`, for the estimand's people.

        Parameters
        ----------
        a, b
            Labels of `arms`, values of the treatment as they are in the table, or any doses.

        Returns
        -------
        Estimate
            `estimate`, `se`, `lower` and `upper`.

        Raises
        ------
        InputError
            If either is not an arm of this result.

        Warns
        -----
        UserWarning
            If a dose lies outside those that were seen.
        """
        from hierarchy.analysis.arm_contrasts import contrast

        return contrast(self, a, b)

    def effects_frame(self) -> "pd.DataFrame":
        """Return every effect and class's estimate, one to a row, with its rows and p-value."""
        from hierarchy.analysis.tidy_frames import effects_frame

        return effects_frame(self)

    def profiles_frame(self) -> "pd.DataFrame":
        """Return each class's mean of each numeric proxy, and its chance of each category."""
        from hierarchy.analysis.tidy_frames import profiles_frame

        return profiles_frame(self)

    def _sections(self) -> tuple[Section, ...]:
        return sections(self)

    def _brief(self) -> tuple[Section, ...]:
        return brief(self)

    def _page(self) -> str:
        from hierarchy.display.html import result_page

        return result_page(self, self._edges.in_brief() if self._edges else None)


def as_result(record: ResultRecord) -> Result:
    """Give a record its methods."""
    return Result(**values(record, verdict=Verdict(**values(record.verdict))))
