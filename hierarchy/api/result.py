"""The answer to one analysis."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hierarchy.common.files import PathLike
from hierarchy.records.estimates import (
    ArmStrength,
    AteForK,
    Check,
    ClassResult,
    CrossCheck,
    Estimate,
    Provenance,
    Reading,
)
from hierarchy_models.adjustment.row_effects import RowModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hierarchy.api.verdict import Verdict


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """What a graph and a table say about a treatment, and what that rests on.

    Attributes
    ----------
    level
        The level answered, which is below `verdict.level` if the data rejected that one.
    method
        "adjustment", "parafac", "spo-mte" or "spo-ate".
    estimator
        How the method was computed, in words.
    refined
        Whether the efficient step was taken.
    n, dropped
        Rows used, and rows left out for a missing value.
    k
        The number of hidden classes in the model, or None for adjustment.
    z, x
        The proxies as used. Stepping down from level 2 may swap the verdict's sides.
    confidence
        The coverage of every interval.
    ate
        The average treatment effect.
    classes
        The classes by rising effect. Empty at level 4.
    checks
        Tests and diagnostics.
    strength
        Canonical correlations and condition number in each arm.
    ate_by_k
        The average effect for each number of classes that the features allow.
    assumptions
        What the answer rests on that these data cannot confirm.
    reading
        How the table was read.
    verdict
        What the graph permits.
    provenance
        Seed, versions and command.
    row_model
        At level 1, what `row_effects` works from.
    cross_check
        The posterior's summary and whether it agrees, or None. Its JSON key is "bayes".
    bayes
        The posterior as an ArviZ object with `share`, `effect` and `ate`, or None.
    """

    level: int
    method: str
    estimator: str
    refined: bool
    n: int
    dropped: int
    k: int | None
    z: tuple[str, ...]
    x: tuple[str, ...]
    confidence: float
    ate: Estimate
    classes: tuple[ClassResult, ...]
    checks: tuple[Check, ...]
    strength: tuple[ArmStrength, ...]
    ate_by_k: tuple[AteForK, ...]
    assumptions: tuple[str, ...]
    reading: Reading
    verdict: "Verdict"
    provenance: Provenance
    row_model: RowModel | None = None
    cross_check: CrossCheck | None = None
    bayes: Any = field(default=None, compare=False)

    def summary(self) -> str:
        """Return the answer in words, then its tables, checks and assumptions."""
        from hierarchy.display.layout.text import summary

        return summary(self)

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the posterior's draws, as strict JSON data."""
        from hierarchy.storage.documents import result_to_dict

        return result_to_dict(self)

    def plot(self) -> "Figure":
        """Draw effects and shares with their intervals, beside the posterior's."""
        from hierarchy.display.plots.result_plot import plot_result

        return plot_result(self)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from hierarchy.display.html import write_report

        write_report(self, path)

    def save(self, path: PathLike) -> None:
        """Write JSON to `path`, and any posterior beside it. `hierarchy.load` reads them back."""
        from hierarchy.storage.result_files import save

        save(self, path)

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

    def __repr__(self) -> str:
        return (
            f"<Result: level {self.level} by {self.method}, average effect {self.ate.estimate:.4g}>"
        )

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from hierarchy.display.html import fragment

        return fragment(self)
