"""How far the covariates settle a dose: which doses each kind of row is seen at, and balance."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.design import CovariateDesign, least_squares
from hierarchy_models.data.features import Basis
from hierarchy_models.data.memo import once
from hierarchy_models.data.sample import Floats, HeldSample

_ROWS_IN_A_BAND, _MOST_BANDS = 200, 10
_MOST_WEIGHT = 0.995  # the quantile at which a weight is held


@dataclass(frozen=True)
class DoseOverlap:
    """The rows fall into bands, by the dose that their covariates predict."""

    unexplained: float  # the share of the dose's variance
    shares: Floats  # [band]
    ranges: Floats  # [band, lowest or highest dose]
    gaps: Floats  # [before or after weighting, covariate]: the largest correlation with the dose

    @classmethod
    def of(cls, part: HeldSample, basis: Basis, covariates: tuple[int, ...]) -> "DoseOverlap":
        return once(part, cls._measured, basis, covariates)

    @classmethod
    def _measured(
        cls, part: HeldSample, basis: Basis, covariates: tuple[int, ...]
    ) -> "DoseOverlap":
        """The weights are the dose's normal density, over that given the covariates."""
        rows, shares = part.rows, part.rows.weight / part.rows.weight.sum()
        doses, design = (
            _standard(rows.dose[:, None], shares),
            CovariateDesign.of(rows, basis)(rows.values),
        )
        predicted = (design @ least_squares(design, doses, shares))[:, 0].round(9)
        left = doses[:, 0] - predicted
        unexplained = max(float(shares @ left**2), 1e-12)
        bands = int(np.clip(part.layout.n / _ROWS_IN_A_BAND, 2, _MOST_BANDS))
        cuts = np.quantile(
            predicted, np.arange(1, bands) / bands, weights=shares, method="inverted_cdf"
        )
        band = np.unique(np.searchsorted(cuts, predicted), return_inverse=True)[1]
        ranges = [
            (own.min(), own.max())
            for own in (rows.dose[band == at] for at in range(band.max() + 1))
        ]
        logs = (left**2 / unexplained - doses[:, 0] ** 2) / 2
        weights = shares * np.exp(np.minimum(logs - np.quantile(logs, _MOST_WEIGHT), 0))
        variables = part.layout.variables
        terms = [[(at, code) for code in range(variables[at].categories or 1)] for at in covariates]
        gaps = [
            np.abs(
                own @ (_standard(basis.terms(rows.values, one), own) * _standard(doses, own))
            ).max()
            for own in (shares, weights / weights.sum())
            for one in terms
        ]
        return cls(
            unexplained,
            np.bincount(band, shares).astype(float),
            np.array(ranges),
            np.reshape(gaps, (2, -1)),
        )

    def lacking(self, doses: Floats) -> Floats:
        """Return for each dose the share of rows in whose band none is as low, or none as high."""
        return self.shares @ ((doses < self.ranges[:, :1]) | (doses > self.ranges[:, 1:]))


def _standard(values: Floats, shares: Floats) -> Floats:
    centred = values - shares @ values
    return np.asarray(
        centred / np.maximum(np.sqrt(shares @ centred**2), 1e-12 * np.abs(values).max() + 1e-300)
    )
