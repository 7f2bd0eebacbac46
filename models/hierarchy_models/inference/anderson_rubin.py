"""A confidence set that holds however weak the proxies are, by inverting Anderson and Rubin's test.

In arm t a bridge with slopes bₜ has vₜ = (1, −bₜ). Its conditions are Cₜvₜ = 0 and its mean outcome
is uₜ · vₜ, where uₜ and Cₜ are estimated well however weak the proxies are. An effect is accepted
if some slopes that give it miss the conditions by no more than chance allows. The misfit's variance
is taken at those slopes, and its degrees of freedom are the conditions that the slopes leave.
"""

from itertools import groupby

import numpy as np
from scipy.special import chdtri, fdtri

from hierarchy_models.data.sample import Floats
from hierarchy_models.inference.influence import Uncertain

_GRID = np.sinh(np.r_[np.linspace(0.4, 3, 10), 3.5, 4, 5, 6, 7.5, 10])  # in standard errors
_STEPS, _SETTLED = 15, 1e-3

Ends = tuple[float | None, float | None]


def accepted_effects(table: Uncertain, confidence: float) -> list[Ends]:
    """Take uₜ over Cₜ [arm, 1 + condition, 1 + slope]. An open end is None."""
    size, freedom = (
        table.value[:, 1:, 0].size - table.value[:, 0, 1:].size + 1,
        table.source.sample.layout.degrees_of_freedom,
    )
    critical = (
        chdtri(size, 1 - confidence) if freedom is None else size * fdtri(size, freedom, confidence)
    )
    misfit = _Misfit(table.value, table.covariance)
    start = (np.linalg.pinv(table.value[:, 1:, 1:]) @ table.value[:, 1:, :1])[None, ..., 0]
    slopes = misfit.least(start, None)[1]
    effect, se = misfit.effect(slopes)
    effects = effect + se * np.r_[-_GRID[::-1], 0, _GRID]
    starts = misfit.starts(slopes[0], effects - effect)
    found = misfit.least(starts, np.tile(effects, len(starts) // len(effects)))[0]
    excess = np.sqrt(found.reshape(-1, len(effects)).min(axis=0)) - critical**0.5

    def edge(at: int) -> float | None:
        """Between this point and the next."""
        if not 0 <= at < len(effects) - 1:
            return None
        return float(
            effects[at] + np.diff(effects)[at] * excess[at] / (excess[at] - excess[at + 1])
        )

    runs = (
        list(run)
        for is_in, run in groupby(range(len(effects)), lambda at: excess[at] <= 0)
        if is_in
    )
    return [(edge(run[0] - 1), edge(run[-1])) for run in runs]


class _Misfit:
    """The conditions are each arm's, and last that the second mean less the first is the effect."""

    def __init__(self, table: Floats, covariance: Floats) -> None:
        self._table, self._covariance, lines = table, covariance, table.shape[1]
        unit = np.eye(2 * lines).reshape(2, lines, 2, lines)
        self._picks = np.concatenate([unit[0, 1:], unit[1, 1:], unit[1, :1] - unit[0, :1]])

    def _maps(self, slopes: Floats) -> Floats:
        """From the flattened table to the conditions [try, condition, entry]."""
        vectors = np.dstack([np.ones((len(slopes), 2, 1)), -slopes])
        found = self._picks[..., None] * vectors[:, None, :, None]
        return np.reshape(found, (len(slopes), len(self._picks), -1))

    def _moves(self, tables: Floats) -> Floats:
        """Return the conditions' derivatives [try, condition, slope of either arm]."""
        found = -np.einsum("ctl,itls->icts", self._picks, tables[..., 1:])
        return np.reshape(found, (len(tables), len(self._picks), -1))

    def least(self, slopes: Floats, effects: Floats | None) -> tuple[Floats, Floats]:
        """Lower each try's misfit, by Gauss–Newton steps at the nearest table that would fit."""
        used, best = slice(None if effects is not None else -1), np.full(len(slopes), np.inf)
        kept, unit = slopes, np.eye(slopes[0].size)
        for _ in range(_STEPS):
            maps = self._maps(slopes)[:, used]
            missed, reach = maps @ self._table.ravel(), maps @ self._covariance
            missed[:, -1] -= 0 if effects is None else effects
            weights = np.linalg.inv(_lifted(reach @ maps.swapaxes(1, 2)))
            pulls = (weights @ missed[..., None])[..., 0]
            misfits = np.vecdot(missed, pulls)
            is_settled = (
                np.abs(np.sqrt(np.abs(misfits)) - np.sqrt(best)) < _SETTLED * (1 + misfits)
            ).all()
            kept, best = (
                np.where((misfits < best)[:, None, None], slopes, kept),
                np.fmin(best, np.abs(misfits)),
            )
            if is_settled:
                break
            nearest = self._table - (pulls[:, None] @ reach).reshape(-1, *self._table.shape)
            moves = self._moves(nearest)[:, used]
            curvature = _lifted(moves.swapaxes(1, 2) @ weights @ moves + 1e-200 * unit)
            step = np.linalg.solve(curvature, moves.swapaxes(1, 2) @ pulls[..., None])
            slopes = (slopes - step.reshape(slopes.shape)).clip(-1e12, 1e12)
        return best, kept

    def effect(self, slopes: Floats) -> tuple[float, float]:
        """Return the effect that fits best at these slopes, and its error if they were known."""
        maps = self._maps(slopes)[0]
        missed, weights = (
            maps @ self._table.ravel(),
            np.linalg.inv(_lifted(maps @ self._covariance @ maps.T)),
        )
        return float(weights[-1] @ missed / weights[-1, -1]), float(weights[-1, -1] ** -0.5)

    def starts(self, slopes: Floats, changes: Floats) -> Floats:
        """Return the slopes as they are, and moved in either arm to make each change cheaply."""
        found = np.tile(slopes, (3, len(changes), 1, 1))
        for arm, sign in enumerate((1, -1)):
            gaps, links = sign * self._table[arm, 0, 1:], self._table[arm, 1:, 1:]
            way = np.linalg.solve(_lifted(links.T @ links + 1e-200 * np.eye(len(gaps))), gaps)
            found[1 + arm, :, arm] += np.outer(changes, way / (gaps @ way + 1e-100)).clip(
                -1e12, 1e12
            )
        return found.reshape(-1, *slopes.shape)


def _lifted(squares: Floats) -> Floats:
    """Keep matrices invertible, whatever the scales of their rows."""
    return np.asarray(
        squares * (1 + 1e-10 * np.eye(squares.shape[-1])) + 1e-250 * np.eye(squares.shape[-1])
    )
