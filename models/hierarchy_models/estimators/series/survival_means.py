"""Survival curves in any groups, made to agree with another estimator's restricted means."""

from dataclasses import dataclass
from functools import partial

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import with_constant
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.series.bridge_sides import BridgeSides, HiddenMembers
from hierarchy_models.estimators.series.modifiers import Series
from hierarchy_models.estimators.series.series_bridge import SeriesBridge
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.inference.variance import RowTerms

_ROWS_FOR_THE_SHAPE = 20_000


@dataclass(frozen=True)
class SurvivalFit:
    """A series bridge gives the restricted mean, and the chance of survival to each time.

    The estimator that was chosen has a better restricted mean. So each curve is moved by its gap
    to that, in the shape that the rows' own curves take as their times grow.
    """

    sample: Sample
    sides: BridgeSides
    series: Series
    terms: Floats  # [arm, term]
    shape: Floats  # [time], whose area is 1

    @classmethod
    def of(
        cls, sample: Sample, sides: BridgeSides, outcomes: RowTerms, tilt: RowTerms | None
    ) -> "SurvivalFit":
        """`outcomes` are the restricted time and then the curve."""
        terms, rows = (
            with_constant(sample.layout.treatment.contrasts),
            thinned(sample, _ROWS_FOR_THE_SHAPE).rows,
        )
        series = Series(partial(_of_arm, terms), (0, *[1] * (len(terms) - 1)), outcomes, tilt)
        own, family = outcomes(rows), sample.layout.outcome.family
        design = with_constant((own[:, :1] - family.centre) / family.scale)
        shape = least_squares(design, own[:, 1:] - 1, rows.weight)[1] / family.scale
        return cls(sample, sides, series, terms, shape)

    def curves(
        self,
        means: Uncertain,
        seen: Members,
        hidden: HiddenMembers | None = None,
        groups: Members | None = None,
    ) -> Uncertain:
        """Return [group, arm, time], from the restricted `means` [group, arm].

        The groups are those `seen` and then any `hidden`. Any `groups` get terms of their own.
        """
        bridge = SeriesBridge.of(self.sample, self.sides, self.series, groups)
        found = bridge.curves(self.sample, seen, hidden).linear(self.terms.__matmul__)
        return found.combined(
            means, lambda own, best: own[..., 1:] + (best[..., None] - own[..., :1]) * self.shape
        )


def _of_arm(terms: Floats, rows: Rows) -> Floats:
    return terms[rows.arm]
