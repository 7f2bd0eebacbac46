"""The estimates at any strength of a forbidden edge, in standard deviations of the outcome.

With Aₜ = E[Θ Φᵀ | t] and Bₜ = E[Θ Φᵀ Y | t], the first column of M = A₁⁻¹B₁ − A₀⁻¹B₀ is the
difference d of the two bridges. The average effect is E[Φ] d. The left eigenvectors of M are the
classes' means of Φ, so those times d are the classes' effects. Each edge takes a multiple of its
strength from A and B:

    Z -> Y      Y − δZ
    Z <-> X     c from E[Z X | t], and c E[Y | t] from E[Z X Y | t]
    X -> T      X − γT
    X -> Y      Y − δ(T − ½)X, for the eigenvectors only
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.violations.side_moments import SideMoments

ProxyKind = Literal["Z -> Y", "Z <-> X", "X -> T", "X -> Y"]

_ARMS = np.arange(2.0)[:, None, None, None]  # [arm, Θ, Φ, Ψ]
_STEP = 1e-7
_ROUNDING = 1e-6


class Reported(NamedTuple):
    """An analysis's answer: the average effect, then any classes' effects, then their gap."""

    values: Floats  # [quantity]
    se: Floats  # [quantity]

    @property
    def classes(self) -> int:
        return max(len(self.values) - 2, 0)


class Points(NamedTuple):
    """The same quantities at some strengths. They are NaN where a strength is impossible."""

    values: Floats  # [strength, quantity]
    se: Floats  # [strength, quantity]


class Curve(Protocol):
    """One forbidden edge."""

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        """Without `classes`, the first quantity may be the only one."""

    def unbroken(self, strengths: Floats) -> np.ndarray:
        """Whether each is possible, and short of any point at which the equations are singular."""

    def strength_for(self, correlation: float) -> float:
        """Return the strength at which the edge gives its ends that partial correlation."""


@dataclass(frozen=True)
class MissedCause:
    """A cause that explains one share of the remaining variance of T and of Y.

    The bias is that of Cinelli and Hazlett (2020). With equal shares, their standard error stays.
    """

    reported: Reported
    spread: float  # the remaining standard deviation of Y, over that of T

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        possible = self.unbroken(strengths)
        bias = self.spread * strengths / np.sqrt(np.where(possible, 1 - np.abs(strengths), np.nan))
        moves = np.arange(len(self.reported.values)) <= self.reported.classes  # the gap does not
        values = self.reported.values - np.outer(bias, moves)
        return Points(values, self.reported.se + 0 * values)

    def unbroken(self, strengths: Floats) -> np.ndarray:
        return np.abs(strengths) < 1

    def strength_for(self, correlation: float) -> float:
        return correlation**2


@dataclass(frozen=True)
class ProxyEdge:
    """An edge at a proxy of Z, of X or of both, given by their columns."""

    moments: SideMoments
    reported: Reported
    kind: ProxyKind
    z: int | None
    x: int | None
    means: Floats  # [class, feature]: as reported, for where eigenvectors cannot give them
    separable: bool  # whether the classes are those that the moments would find

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        """Solve the corrected equations, and shift them to pass through the reported answer.

        Part of that shift may be the reported estimator's own response to this edge. So the shift
        shrinks as a strength removes the model's misfit, and what is left of it counts as an
        error, up to the size of the curve's move.
        """
        strengths = np.r_[0.0, strengths]
        values, errors = self._solve(strengths, classes)
        given, se = (part[: values.shape[1]] for part in self.reported)
        # X -> Y may have its part in the treated arm, in the other, or half in each.
        centres = (0, 0.5, 1) if self.kind == "X -> Y" else (0.5,)
        misfit = np.min([self._misfit(strengths, centre) for centre in centres], axis=0)
        kept = np.outer(np.minimum(misfit, 1), np.ones(len(given)))
        if self.kind == "X -> Y":
            kept[:, 0] = 1  # it leaves the average alone
        # The reported estimate is taken as efficient, so it shares this much of the error at zero.
        variance = np.square(errors[0]).sum(axis=0) + 1e-300
        shared = np.minimum(se**2 / variance, 1)
        errors = errors + kept[:, None] * (shared - 1) * errors[0]
        shift = kept * (given - values[0])
        more = kept**2 * np.maximum(se**2 - shared**2 * variance, 0)
        more += np.minimum(shift**2, (values - values[0]) ** 2)
        values, se = values + shift, np.sqrt(np.square(errors).sum(axis=1) + more)
        impossible = ~(self._possible(strengths) & np.isfinite(values + se).all(axis=1))
        values[impossible] = se[impossible] = np.nan
        values[strengths == 0], se[strengths == 0] = given, self.reported.se[: len(given)]
        return Points(values[1:], se[1:])

    def unbroken(self, strengths: Floats) -> np.ndarray:
        signs = np.linalg.det(self._narrow(np.r_[0.0, strengths])[..., 0]) > 0
        return np.asarray((signs[1:] == signs[0]).all(axis=1) & self._possible(strengths))

    def strength_for(self, correlation: float) -> float:
        """What the other side leaves of a column's spread stands for its spread within a class."""
        scores, variates = self.moments.scores, self.moments.variates
        pooled = np.tensordot(scores.shares, scores.within, 1)

        def spread(column: int | None, other: np.ndarray) -> float:
            at = 0 if column is None else scores.place(column)
            fitted = np.linalg.lstsq(pooled[np.ix_(other, other)], pooled[other, at], 1e-10)[0]
            whole = pooled[at, at] * (1 if column is None else scores.answered(column))
            return float(np.sqrt(max(whole - fitted @ pooled[other, at], 1e-4)))

        z, x = spread(self.z, variates.x), spread(self.x, variates.z)
        arm = float(np.sqrt(scores.shares.prod()))
        ratios = {"Z -> Y": x / z, "Z <-> X": z * x, "X -> T": x / arm, "X -> Y": z / x / arm}
        return correlation * ratios[self.kind]

    @cached_property
    def _used(self) -> list[int]:
        """The entries of Ψ: the constant, the outcome, and the score of a proxy that moves it."""
        column = {"Z -> Y": self.z, "X -> Y": self.x}.get(self.kind)
        return [0, 1] + ([] if column is None else [2 + self.moments.scores.columns.index(column)])

    def _corrected(
        self, tensor: Floats, strengths: Floats, centre: float = 0.5, *, narrow: bool
    ) -> Floats:
        """Map moments [..., arm, Θ, Φ, Ψ] to [strength, ..., arm, Θ, Φ, 1 and Y]."""
        moments, variates, plain = self.moments, self.moments.variates, tensor[..., :2]
        z, x = moments.unit(variates.z, self.z), moments.unit(variates.x, self.x)
        z, x = (z @ variates.on_z, x @ variates.on_x) if narrow else (z, x)
        if self.kind == "Z <-> X":
            slope = z[..., None, None] * x[:, None] * plain[..., :1, :1, :]
        elif self.kind == "X -> T":
            slope = (_ARMS - moments.scores.shares[1]) * x[:, None] * plain[..., :1, :]
        else:
            slope = tensor[..., 2:] * np.array([0, 1]) * (1 if self.x is None else _ARMS - centre)
        return np.asarray(plain - np.multiply.outer(strengths, slope))

    def _narrow(self, strengths: Floats, centre: float = 0.5) -> Floats:
        return self._corrected(self.moments.narrow[..., self._used], strengths, centre, narrow=True)

    @cached_property
    def _nudged(self) -> tuple[Floats, float]:
        """The narrow moments, then each with a small step along one direction of its error."""
        errors = self.moments.errors(self._used)
        step = _STEP / np.abs(errors).max()
        nudges = np.concatenate([np.zeros_like(errors[:1]), step * errors])
        return self.moments.narrow[..., self._used] + nudges, step

    def _solve(self, strengths: Floats, classes: bool) -> tuple[Floats, Floats]:
        """Return the values, and their errors [strength, direction, quantity]."""
        tensors, step = self._nudged
        change = _change(self._corrected(tensors, strengths, narrow=True))
        bridge = np.broadcast_to(
            change[: 1 if self.kind == "X -> Y" else None, ..., 0], change.shape[:-1]
        )
        totals = tensors[..., 0, :, 0].sum(axis=1)
        mean = totals / totals[:, :1] - totals[0] + np.eye(1, totals.shape[1])  # Φ is centred
        found = (mean * bridge).sum(axis=-1, keepdims=True)
        doubt = np.zeros_like(found[:, :1])
        if classes and self.reported.classes:
            with np.errstate(all="ignore"):
                effects, blur = self._effects(change, bridge, mean)
            found = np.concatenate([found, effects, effects[..., -1:] - effects[..., :1]], axis=-1)
            doubt = np.concatenate([doubt, blur, blur[..., -1:] + blur[..., :1]], axis=-1)
        errors = np.concatenate([(found[:, 1:] - found[:, :1]) / step, doubt], axis=1)
        return found[:, 0], errors

    def _effects(self, change: Floats, bridge: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Return the effects, and their imaginary parts [strength, 1, class] as a further error.

        Without eigenvectors the classes keep their reported means of X, except that X -> Y moves
        those in or out by what it leaves of the variance of X between the classes.
        """
        if self.separable:
            vectors = np.linalg.eig(change.swapaxes(-1, -2))[1]
            effects = np.sort((bridge[..., None, :] @ vectors)[..., 0, :] / vectors[..., 0, :])
            return effects.real, np.abs(effects[:, :1].imag)
        variates = self.moments.variates
        apart = bridge[..., 1:] @ (self.means[:, variates.x] @ variates.on_x[1:, 1:]).T
        if self.kind == "X -> Y":
            apart = apart * np.sqrt(np.divide(*_between(change)))[..., None]
        return (mean * bridge).sum(axis=-1, keepdims=True) + apart, np.zeros_like(apart[:, :1])

    def _misfit(self, strengths: Floats, centre: float) -> Floats:
        """Return the squared misfit along the way that a strength moves it, over that at zero.

        The variates must predict each X alike in both arms, and leave nothing of X or Y that any Z
        can see. If the classes are separable, both arms must have the same ones. A condition's
        noise is added above and below, so that chance misfits count for little.
        """
        moments, variates = self.moments, self.moments.variates
        wide = self._corrected(moments.wide[..., self._used], strengths, centre, narrow=False)
        second = np.concatenate([wide[..., 0], wide[..., :1, 1]], axis=-1)
        on_variates, project = wide[..., 0] @ variates.on_x, variates.on_z.swapaxes(1, 2)
        fitted = _solved(project @ on_variates, project @ second)
        fitted[..., :-1] = fitted[..., :-1].mean(axis=1, keepdims=True)
        left = [second - on_variates @ fitted]
        if self.separable:
            narrow = self._narrow(strengths, centre)
            by_arm = _ratio(narrow)
            left.append(narrow[..., 0] @ (by_arm @ by_arm[:, ::-1] - by_arm[:, ::-1] @ by_arm))
        flat = np.hstack([part.reshape(len(strengths), -1) for part in left])
        moves = flat - flat[0]
        noise = np.square(moves).sum(axis=1) / moments.scores.rows + 1e-300
        return np.asarray(
            ((moves * flat).sum(axis=1) ** 2 + noise) / ((moves @ flat[0]) ** 2 + noise)
        )

    def _possible(self, strengths: Floats) -> np.ndarray:
        """No edge can need more variance than the proxies have, or less than none."""
        scores = self.moments.scores
        if self.kind == "X -> Y":  # past the turn of d, X would vary less than its class means do
            covariance, slope = _between(_change(self._narrow(np.r_[0.0, strengths])))
            return np.asarray(np.minimum(covariance, slope)[1:] > _ROUNDING)
        if self.kind == "X -> T":
            return np.asarray(strengths**2 * scores.shares.prod() <= 1)
        if self.z is None or self.x is None:
            return np.ones(len(strengths), bool)
        z, x, within = scores.place(self.z), scores.place(self.x), scores.within
        needed = np.abs(strengths[:, None]) + np.abs(within[:, z, x] - strengths[:, None])
        return np.asarray((needed**2 <= within[:, z, z] * within[:, x, x] + 1e-9).all(axis=1))


def _change(tensor: Floats) -> Floats:
    """Return M."""
    by_arm = _ratio(tensor)
    return by_arm[..., 1, :, :] - by_arm[..., 0, :, :]


def _between(change: Floats) -> tuple[Floats, Floats]:
    """Return the effect's covariance with X and its slope in X, along d, over those at first.

    Their ratio is how much of the variance of X between the classes each strength leaves.
    """
    slopes = change[..., 1:, 0]
    covariance, slope = ((part * slopes[0]).sum(axis=-1) for part in (change[..., 0, 1:], slopes))
    return covariance / (covariance[0] + 1e-300), slope / (slope[0] + 1e-300)


def _ratio(tensor: Floats) -> Floats:
    return _solved(tensor[..., 0], tensor[..., 1])


def _solved(square: Floats, right: Floats) -> Floats:
    """A strength may make the equations exactly singular, which gives huge values and no error."""
    return np.asarray(np.linalg.solve(square + 1e-14 * np.eye(square.shape[-1]), right))
