"""Two-stage least squares on a series in the treatment.

With terms b(T), and *modifiers* M = (1, covariates, groups, X's scores, powers), the bridge is

    h(T, M) = Σ α[term, modifier] · b(T)[term] · M[modifier],

and a group's mean under t is its mean of h(t, M). The instruments are the same products, with X's
scores as Z and the treatment predict them. With no proxies this is least squares.

A simple product is free, and the others are shrunk in blocks, as far as the data call for. What
shrinking may have lost counts as an error, as in a smoothing spline's Bayesian intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hierarchy_models.data.sample import Floats, Rows, Sample, Sums, weighted_mean
from hierarchy_models.estimators.series.bridge_sides import BridgeSides, HiddenMembers
from hierarchy_models.estimators.series.modifiers import POWER, Modifiers, Series
from hierarchy_models.inference.influence import Influence, Uncertain
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.nuisance.shrinkage import prior_precisions

_WEAK = 0.1  # a prior's precision on a free coefficient, in the outcome's standard deviations
_LEAST_ON_A_POWER = 4.0  # a precision, since weak proxies leave the powers adrift
_BLOCKS = np.array(
    [  # constant, covariate, group, score of X, power
        [0, 0, 0, 0, 6],  # a term of order 0
        [0, 2, 0, 0, -1],
        [0, 3, 4, 5, -1],
        [1, -1, 4, 5, -1],
        [1, -1, 4, 5, -1],
        [1, -1, -1, -1, -1],  # and any higher
    ]
)
"""Each product's block, with 0 for the free ones and −1 for those left out."""
_RIVAL_BLOCKS = np.array([[0, 0, 0, 0, 0], [0, 2, 0, 7, -1], [7, 3, 4, 5, -1], *_BLOCKS[3:]])
"""The same for one who would sooner believe in a bend in the hidden cause than in the dose."""


def _no_groups(rows: Rows) -> Floats:
    return np.zeros((len(rows), 0))


def everyone(rows: Rows) -> Floats:
    return np.ones((len(rows), 1))


@dataclass(frozen=True)
class SeriesBridge:
    """The bridges of all the deals. It holds no rows, so it may be sent to workers."""

    series: Series
    read: Modifiers
    used: np.ndarray  # [term, modifier]
    origins: Floats  # [outcome]
    mixing: Floats  # [deal, instrument, equation]
    precisions: Floats  # [coefficient], for one row
    coefficients: Floats  # [deal, coefficient, outcome]
    inverses: Floats  # [deal, coefficient, equation]
    errors: Floats  # [outcome]: that of the residuals' mean, were the rows independent
    inflation: float  # of a residual, for the coefficients that were fitted to it

    @classmethod
    def of(
        cls,
        sample: Sample,
        sides: BridgeSides,
        series: Series,
        groups: Members | None = None,
        *,
        is_rival: bool = False,
    ) -> "SeriesBridge":
        """Any `groups` may each respond in a way of their own."""
        read = Modifiers.of(sample, sides, series, groups or _no_groups)
        table = _RIVAL_BLOCKS if is_rival else _BLOCKS
        blocks = table[np.minimum(series.orders, len(_BLOCKS) - 1)][:, read.kinds]
        used, origins, nothing = blocks >= 0, weighted_mean(sample, series.outcomes), np.zeros(0)
        fit = cls(series, read, used, origins, nothing, nothing, nothing, nothing, nothing, 1.0)
        (crosses, squares, grams), variances, rows = fit._moments(sample)
        size, scale = used.sum(), variances[0] or 1.0
        weak = np.where(np.nonzero(used)[1], _WEAK, 1e-8) / scale
        precisions, noise = (
            np.where(blocks[used], rows / 10 / scale, weak),
            variances + 1e-12 * scale,
        )
        is_power = read.kinds[np.nonzero(used)[1]] == POWER
        full, mixing = _projection(crosses, squares, grams, blocks[used] == 0, rows)
        projected = full.swapaxes(1, 2) @ crosses  # which is symmetric, as a likelihood's is
        rows /= read.design_effect  # or a curve would bend to follow the clusters' luck
        for _ in range(2):  # since the noise and the shrinkage each depend on the other
            inverses = np.linalg.inv(projected[..., :size] + np.diag(precisions * noise[0] / rows))
            found = inverses @ projected[..., size:]
            explained = found * (2 * squares[..., size:] - squares[..., :size] @ found)
            fitted = size - inverses.diagonal(0, 1, 2).mean(axis=0) @ precisions * noise[0] / rows
            inflation = rows / max(rows - fitted, rows / 4)
            noise = (variances - explained.sum(axis=1).mean(axis=0)).clip(1e-12 * scale) * inflation
            scaled = projected * rows / noise[0]
            precisions = prior_precisions(scaled[..., :size], scaled[..., size], blocks[used], weak)
            precisions = np.maximum(precisions, is_power * _LEAST_ON_A_POWER / scale)
        fit = replace(
            fit,
            mixing=mixing,
            precisions=precisions * noise[0] / rows,
            errors=np.sqrt(noise / rows),
        )
        return replace(fit._solved(crosses), inflation=float(inflation**0.5))

    def refitted(self, sample: Sample) -> "SeriesBridge":
        """Fit other rows, with the same scores and shrinkage."""
        return self._solved(self._moments(sample)[0][0])

    def _solved(self, crosses: Floats) -> "SeriesBridge":
        size, crosses = len(self.precisions), self.mixing.swapaxes(1, 2) @ crosses
        inverses = np.linalg.inv(crosses[..., :size] + np.diag(self.precisions))
        return replace(self, inverses=inverses, coefficients=inverses @ crosses[..., size:])

    def _moments(self, sample: Sample) -> tuple[Floats, Floats, float]:
        """Return three tables of mean products [table, deal, ·, · and then outcome].

        They are instruments by regressors, regressors by themselves, and instruments by themselves.
        The outcomes' variances follow, and how many unweighted rows these are worth.
        """

        def summand(rows: Rows) -> Sums:
            (terms, actual, predicted), tilt = self.read(rows), self._tilt(rows)
            outcomes, weights, found = (
                self.series.outcomes(rows) - self.origins,
                rows.weight * tilt,
                [],
            )
            for pair in zip(predicted, actual, strict=True):
                left = [self._products(terms, own) for own in pair]
                right = [np.hstack([own, outcomes]) * weights[:, None] for own in left]
                found.append([left[one].T @ right[two] for one, two in ((0, 1), (1, 1), (0, 0))])
            sizes = np.array([rows.weight.sum(), weights.sum(), rows.weight_squared @ tilt**2])
            return np.array(found), weights @ outcomes**2, sizes

        products, squares, (weight, tilted, squared) = sample.total(summand)
        return products.swapaxes(0, 1) / weight, squares / weight, float(tilted**2 / squared)

    def _tilt(self, rows: Rows) -> Floats:
        return self.series.tilt(rows) if self.series.tilt else np.ones(len(rows))

    def _products(self, terms: Floats, modifiers: Floats) -> Floats:
        first, second = np.nonzero(self.used)
        return np.asarray(terms.T[first] * modifiers.T[second]).T

    @cached_property
    def _table(self) -> Floats:
        """The coefficients [deal, modifier, term × outcome]."""
        found = np.zeros((len(self.coefficients), *self.used.shape, len(self.origins)))
        found[:, self.used] = self.coefficients
        return found.swapaxes(1, 2).reshape(len(found), self.used.shape[1], -1)

    def at(self, modifiers: Floats) -> Floats:
        """Map modifiers [deal, ·, modifier] to the bridge's coefficients [·, term, outcome]."""
        found = (modifiers @ self._table).mean(axis=0)
        return np.asarray(found.reshape(len(found), len(self.used), len(self.origins)))

    def _reach(self, modifiers: Floats, mixtures: Floats) -> Floats:
        """Return how each equation moves [deal, equation, · × mixture] some mixtures of `at`."""
        first, second = np.nonzero(self.used)
        maps = modifiers[:, :, None, second] * mixtures.T[:, first]
        return np.asarray(
            maps.reshape(len(maps), maps[0, ..., 0].size, len(first)) @ self.inverses
        ).swapaxes(1, 2)

    def _influence(self, reach: Floats, rows: Rows) -> tuple[Floats, Floats]:
        """Return each row's [row, · × outcome] through the equations, and its own bridge."""
        (terms, actual, predicted), tilt = self.read(rows), self._tilt(rows) * self.inflation
        outcomes, moves, left = self.series.outcomes(rows) - self.origins, [], []
        for deal, own in enumerate(self.coefficients):
            moves.append(self._products(terms, predicted[deal]) @ (self.mixing[deal] @ reach[deal]))
            left.append((outcomes - self._products(terms, actual[deal]) @ own) * tilt[:, None])
        found = np.stack(moves, axis=2) @ np.stack(left, axis=1) / len(moves)
        return found.reshape(len(rows), reach.shape[2] * len(self.origins)), self.at(actual)

    def _unseen(self, reach: Floats) -> Floats:
        return np.kron(np.sqrt(self.precisions)[:, None] * reach.mean(axis=0), self.errors)

    def centres(self, sample: Sample, members: Members) -> tuple[Floats, Floats]:
        """Return the groups' shares, and their mean modifiers [deal, group, modifier]."""

        def summand(rows: Rows) -> Sums:
            weights = members(rows).T * rows.weight
            return np.asarray(rows.weight.sum()), weights @ self.read(rows)[1]

        weight, sums = sample.total(summand)
        return sums[0, :, 0] / weight, sums / (sums[..., :1] + 1e-300)

    def curves(
        self, sample: Sample, seen: Members, hidden: HiddenMembers | None = None
    ) -> Uncertain:
        """Return the coefficients [group, term, outcome] of groups that are `seen`, then of any."""
        members = partial(both, seen, hidden) if hidden else seen
        shares, centres = self.centres(sample, members)
        value, reach = self.at(centres), self._reach(centres, np.eye(len(self.used)))
        flat, scales = value.reshape(len(value), -1), 1 / (shares[:, None] + 1e-300)

        def apart(own: Floats) -> Floats:
            return np.asarray((own.reshape(len(own), 1, flat.shape[1]) - flat) * scales)

        carried: Callable[[Rows], Floats] | None = None
        if hidden:
            last = -hidden.groups.shape[1]
            carried = hidden.carried(
                sample, lambda rows: apart(self.at(self.read(rows)[1]))[:, last:]
            )

        def influence(rows: Rows) -> Floats:
            found, own = self._influence(reach, rows)
            found += (members(rows)[..., None] * apart(own)).reshape(found.shape)
            if carried:
                found[:, last * flat.shape[1] :] += carried(rows)
            return found

        origin = np.outer(np.eye(len(self.used))[0], self.origins)
        return Uncertain.of(
            value + origin, Influence(sample, influence, unseen=self._unseen(reach))
        )

    def changes(self, sample: Sample, steps: Floats, mixture: Floats) -> Uncertain:
        """Return how steps in the modifiers [deal, step, ·] move a `mixture` of the terms."""
        reach = self._reach(steps, mixture[:, None])
        source = Influence(
            sample, lambda rows: self._influence(reach, rows)[0], unseen=self._unseen(reach)
        )
        return Uncertain.of(mixture @ self.at(steps), source)[:, 0]


def _projection(
    crosses: Floats, squares: Floats, grams: Floats, is_free: np.ndarray, rows: float
) -> tuple[Floats, Floats]:
    """Return the mixtures of instruments [deal, instrument, regressor] that predict the regressors.

    The first are by least squares. In the second, a free regressor takes the instruments of shrunk
    ones only where they clearly help, by James and Stein's factor taken twice. Their chance fit
    would draw the answer towards the confounded one.
    """
    size, unit = len(is_free), np.eye(len(is_free))
    grams, missed = grams[..., :size] + 1e-9 * unit, (crosses - grams)[..., :size]
    full = np.linalg.solve(grams, missed)
    few = np.linalg.solve(
        np.where(np.outer(is_free, is_free), grams, unit), missed * is_free[:, None]
    )
    gain = ((full - few) * (grams @ (full - few))).sum(axis=1)
    noise = squares.diagonal(0, 1, 2) - ((unit + full) * crosses[..., :size]).sum(axis=1)
    kept = 1 - 2 * (~is_free).sum() * noise.clip(0) / (rows * gain + 1e-12)
    kept = np.where(is_free, kept.clip(0), 1)
    return unit + full, unit + few + kept[:, None] * (full - few)


def both(first: Members, second: Members, rows: Rows) -> Floats:
    return np.hstack([first(rows), second(rows)])
