"""The chance that some tests all reject, as the rows grow, and its correction by simulation."""

from dataclasses import dataclass, replace
from math import inf, log
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, chndtr, chndtrinc

from hierarchy_models.data.sample import Floats

FEWEST_ROWS, MOST_ROWS = 20, 10**9

_LAPSE = 0.02  # of runs go against any curve, as when a test finds one class too many
_NEARBY = 0.6  # in log rows; runs further off say more of the curve's shape than of its place
_SHIFTS = np.linspace(-4, 4, 801)  # of log rows, with a prior spread of 1
_STEEPNESS = np.linspace(-1.2, 1.2, 9)  # its log, with a prior spread of 1/2


@dataclass(frozen=True)
class Signal:
    """A chi-squared test, whose noncentrality grows in proportion to the rows."""

    statistic: float  # as seen in `rows` rows or, if `exact`, the noncentrality there
    dof: float
    rows: float
    alpha: float | None  # None where BIC decides
    exact: bool = False

    def at(self, level: float) -> "Signal":
        """Return the exact signal at a confidence bound. At 1/2 it is as often too high as low."""
        if self.exact:
            return self
        seen = chndtr(self.statistic, self.dof, 0) > 1 - level
        found = chndtrinc(self.statistic, self.dof, 1 - level) if seen else 0.0
        return replace(self, statistic=float(found), exact=True)

    def power(self, n: Any) -> Floats:
        critical = chdtri(self.dof, self.alpha) if self.alpha else self.dof * np.log1p(n)
        noncentrality = np.minimum(self.statistic * n / self.rows, 4 * critical + 200)
        return np.asarray(1 - chndtr(critical, self.dof, noncentrality))


@dataclass(frozen=True)
class PowerCurve:
    """Signals that must all show. n rows count as `worth` × n ** `steepness`."""

    signals: tuple[Signal, ...]
    worth: float = 1.0
    steepness: float = 1.0

    def __call__(self, n: Any) -> Floats:
        rows = self.worth * np.asarray(n, float) ** self.steepness
        return np.asarray(np.prod([one.power(rows) for one in self.signals], axis=0))

    def at(self, level: float) -> "PowerCurve":
        return replace(self, signals=tuple(signal.at(level) for signal in self.signals))

    def rows_for(self, power: float) -> float:
        """Return the rows that give this power, which are infinite if `MOST_ROWS` do not."""
        if self(MOST_ROWS) < power:
            return inf
        if self(1) >= power:
            return 1.0
        return float(np.exp(brentq(lambda x: self(np.exp(x)) - power, 0, log(MOST_ROWS))))

    def through(self, rows: float, power: float, steepness: float = 1.0) -> "PowerCurve":
        """Return the curve moved along log rows, so that `rows` give `power`."""
        pivot = PowerCurve(self.signals).rows_for(power)
        return PowerCurve(self.signals, pivot / rows**steepness, steepness)


@dataclass(frozen=True)
class Located:
    """Where simulated runs put a power."""

    rows: float
    lower: float  # of a 95% interval, like the next
    upper: float
    steepness: float


def locate(curve: PowerCurve, power: float, sizes: Floats, successes: Floats) -> Located:
    """Move and tilt a curve to fit runs [run], by a posterior on a grid.

    The runs nearest the last one's size count most, so a wrong shape does little harm.
    """
    pivot = curve.rows_for(power)
    distinct, place = np.unique(sizes, return_inverse=True)
    nearness = np.exp(-np.square(np.log(distinct / sizes[-1]) / _NEARBY) / 2)
    hits, misses = (nearness * np.bincount(place, one) for one in (successes, 1 - successes))
    offsets = np.log(distinct / pivot) - _SHIFTS[:, None]  # [shift, size]
    knots = np.linspace(-6, 6, 601)
    known = curve(pivot * np.exp(knots))
    chances = np.interp(np.exp(_STEEPNESS)[:, None, None] * offsets, knots, known)
    chances = chances + _LAPSE * (power - chances)
    logs = np.log(chances) @ hits + np.log1p(-chances) @ misses
    logs -= _SHIFTS**2 / 2 + 2 * _STEEPNESS[:, None] ** 2
    masses = np.exp(logs - logs.max())
    masses /= masses.sum()
    shares = masses.sum(axis=0)
    found = pivot * np.exp(np.interp([0.5, 0.025, 0.975], shares.cumsum() - shares / 2, _SHIFTS))
    return Located(found[0], found[1], found[2], float(np.exp(masses.sum(axis=1) @ _STEEPNESS)))
