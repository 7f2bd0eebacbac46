"""A dose's response curves, their average slopes, and what is kept to give any row's later."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hierarchy_models.data.design import CovariateDesign
from hierarchy_models.data.dose import ROWS_TO_DESCRIBE, DoseBasis
from hierarchy_models.data.sample import Floats, Sample
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.latent.model.table_coding import Matrix, as_matrix
from hierarchy_models.estimators.series.bridge_sides import BridgeSides, HiddenMembers
from hierarchy_models.estimators.series.modifiers import SCORE, Series
from hierarchy_models.estimators.series.series_bridge import SeriesBridge, both, everyone
from hierarchy_models.inference.influence import Uncertain, joined, together
from hierarchy_models.inference.significance import SatterthwaiteTest
from hierarchy_models.inference.small_samples import hotelling
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.inference.variance import RowTerms, standard_errors


@dataclass(frozen=True)
class DoseModel:
    """A row's response is linear in its *features*. Fields are plain, to be stored.

    They are its memberships, or else 1; its covariates, less their mean in its classes; and the
    guess at any traits.
    """

    design: CovariateDesign
    centres: Matrix  # [class, column of the design]
    coefficients: Matrix  # [feature, term of the dose]
    slopes: tuple[float, ...]  # [feature]: its part in the average slope
    covariance: Matrix  # of those

    def features(self, values: Floats, memberships: Floats, traits: Floats) -> Floats:
        apart = self.design(values) - memberships @ np.array(self.centres)
        return np.hstack([memberships, apart[:, 1:], traits])

    def row_effects(self, features: Floats, terms: Floats) -> Floats:
        """Return [row, dose but the first], against the first, from the doses' `terms`."""
        return np.asarray(features @ self.coefficients @ (terms[1:] - terms[0]).T)

    def row_slopes(self, features: Floats) -> Floats:
        """Return [slope or standard error, row]."""
        return np.stack(
            [features @ self.slopes, standard_errors(features, np.array(self.covariance))]
        )


@dataclass(frozen=True)
class Responses:
    """Some groups' curves. A slope is averaged over everyone's doses, but for any on a pile."""

    basis: DoseBasis
    coefficients: Uncertain  # [group, term, outcome]
    slopes: Uncertain  # [group], of the first outcome

    def __getitem__(self, which: np.ndarray | list[int]) -> "Responses":
        return Responses(self.basis, self.coefficients[which], self.slopes[which])

    def rises(self) -> Uncertain:
        """Return each curve's [group, 2], from the low doses to the middle and on to the high."""
        return self.at(np.quantile(self.basis.grid, [0.1, 0.5, 0.9])).linear(np.diff)

    def flat(self) -> SatterthwaiteTest:
        """Test that the first curve is level, at its ends and two doses between."""
        doses = np.unique(np.quantile(self.basis.grid, [0, 0.25, 0.6, 1], method="nearest"))
        return hotelling(self.at(doses)[0].linear(np.diff))

    def at(self, doses: Floats, outcome: int = 0) -> Uncertain:
        """Return the means [group, dose]."""
        return self.coefficients[:, :, outcome].linear(self.basis(doses).T.__rmatmul__)


@dataclass(frozen=True)
class DoseFit:
    """One question on one sample."""

    sample: Sample
    sides: BridgeSides
    basis: DoseBasis
    bridge: SeriesBridge
    rates: Uncertain  # [term]: the mean of its derivative

    @classmethod
    def of(
        cls, sample: Sample, sides: BridgeSides, basis: DoseBasis, outcomes: RowTerms
    ) -> "DoseFit":
        rates = Uncertain.mean_of(sample, basis.rates).map(lambda own: own[:, :-1] / own[:, -1:])
        bridge = SeriesBridge.of(
            sample, sides, Series(basis.terms, basis.orders, outcomes), sides.seen
        )
        return cls(sample, sides, basis, bridge, rates)

    def _responses(self, coefficients: Uncertain) -> Responses:
        coefficients, rates = together(coefficients, self.rates)
        slopes = coefficients[:, :, 0].combined(rates, lambda a, b: (a @ b[..., None])[..., 0])
        return Responses(self.basis, coefficients, slopes)

    def _curves(
        self,
        bridge: SeriesBridge,
        members: Members,
        groups: Members | None,
        hidden: HiddenMembers | None = None,
    ) -> Uncertain:
        """Proxies may leave it open what bends, so the gap to a rival fit counts as an error."""
        sample, sides = self.sample, self.sides
        found = bridge.curves(sample, members, hidden)
        if not bridge.read.scaling.size:
            return found
        rival = SeriesBridge.of(
            sample, replace(sides, bends=True), bridge.series, groups, is_rival=True
        )
        every = partial(both, members, hidden) if hidden else members
        other = rival.at(rival.centres(sample, every)[1])
        other[:, 0] += rival.origins
        return found.beyond_rows((other - found.value)[None])

    def overall(self) -> Responses:
        """Return everyone's response, and then each class's."""
        seen = partial(both, everyone, self.sides.seen) if self.sides.seen else everyone
        return self._responses(self._curves(self.bridge, seen, self.sides.seen, self.sides.hidden))

    def within(self, groups: Members) -> Responses:
        """Return those of observed groups, which get terms of their own."""
        bridge = SeriesBridge.of(self.sample, self.sides, self.bridge.series, groups)
        return self._responses(self._curves(bridge, groups, groups))

    def by_row(
        self, overall: Responses
    ) -> tuple[DoseModel, Uncertain, Callable[[Sample], DoseModel]]:
        """Return the model of a row's response, its features' slopes, and a way to refit it."""
        read, hidden, loadings = self.bridge.read, self.sides.hidden, self.sides.loadings
        members, width = hidden or everyone, read.design.width
        centres = self.bridge.centres(self.sample, members)[1]
        rows = thinned(self.sample, ROWS_TO_DESCRIBE).rows
        chances, modifiers = members(rows), read(rows)[1]
        # What a covariate adds to each modifier within a class.
        squares = modifiers[0, :, 1:width].T * rows.weight @ modifiers
        squares -= centres[0, :, 1:width].T * (rows.weight @ chances) @ centres
        own = squares[0, :, 1:width]
        steps = np.linalg.solve(own + 1e-9 * rows.weight.sum() * np.eye(len(own)), squares)
        if loadings is not None:
            along = loadings.swapaxes(1, 2) @ read.scaling
            along = along @ np.eye(len(read.kinds))[read.kinds == SCORE]
            steps = np.concatenate([steps, along], axis=1)
        groups = slice(1, None) if hidden else slice(1)
        changes = self.bridge.changes(self.sample, steps, self.rates.value)
        slopes, points = (
            joined(overall.slopes[groups], changes),
            np.concatenate([centres, steps], 1),
        )
        model = DoseModel(
            read.design,
            as_matrix(centres[0, :, :width]),
            as_matrix(self.bridge.at(points)[..., 0]),
            tuple(slopes.value.tolist()),
            as_matrix(slopes.covariance),
        )

        def refit(other: Sample) -> DoseModel:
            return replace(
                model, coefficients=as_matrix(self.bridge.refitted(other).at(points)[..., 0])
            )

        return model, slopes, refit
