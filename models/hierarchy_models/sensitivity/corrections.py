"""The estimates at any strength of a forbidden edge, in standard deviations of the outcome.

With Aₜ = E[Θ Φᵀ | t] and Bₜ = E[Θ Φᵀ Y | t], the first column of M = A₁⁻¹B₁ − A₀⁻¹B₀ is the
difference d of the two bridges. The average effect is E[Φ] d. The left eigenvectors of M are the
classes' means of Φ, so those times d are the classes' effects. Each edge takes a multiple of its
strength from A and B:

    Z -> Y      Y − δZ
    Z <-> X     c from E[Z X | t], and c E[Y | t] from E[Z X Y | t]
    X -> T      X − γT
    X -> Y      Y − δ(T − ½)X, for the eigenvectors only

A hundred proxies forbid thousands of edges, so those of one kind are followed together.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.sensitivity.curves import Points, Reported
from hierarchy_models.sensitivity.side_moments import SideMoments

ProxyKind = Literal["Z -> Y", "Z <-> X", "X -> T", "X -> Y"]

_ARMS = np.arange(2.0)
_ROUNDING = 1e-6


class _Gradients(NamedTuple):
    """Some quantities [edge, strength, quantity], and their derivatives [the same, ...]."""

    values: Floats
    in_mean: Floats  # E[Φ]
    in_change: Floats  # M
    in_first: Floats  # M at a strength of 0 for X -> Y, which takes d from there; and else M too
    doubt: Floats  # a further error


@dataclass(frozen=True)
class ProxyEdges:
    """Edges at a proxy of Z, of X or of both, given by their columns [edge] or by −1."""

    moments: SideMoments
    reported: Reported
    kind: ProxyKind
    z: Integers
    x: Integers
    means: Floats  # [class, feature]: as reported, for where eigenvectors cannot give them
    separable: bool  # whether the classes are those that the moments would find

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, edges: Integers | slice) -> "ProxyEdges":
        return replace(self, z=self.z[edges], x=self.x[edges])

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        """Solve the corrected equations, and shift them to pass through the reported answer.

        Part of that shift may be the reported estimator's own response to this edge. So the shift
        shrinks as a strength removes the model's misfit, and what is left of it counts as an
        error, up to the size of the curve's move.
        """
        strengths = _from_zero(strengths)
        narrow = self._narrow(strengths)
        inverses = _inverse(narrow[0])
        ratios = inverses @ narrow[1]
        with np.errstate(all="ignore"):
            values, errors = self._solve(strengths, inverses, ratios, classes)
            misfit = self._misfit(strengths, 0.5, narrow[0], ratios)
        if self.kind == "X -> Y":  # which may have its part in either arm, or half in each
            for centre in (0, 1):
                other = inverses @ self._narrow(strengths, centre)[1]
                misfit = np.minimum(misfit, self._misfit(strengths, centre, narrow[0], other))
        given, se = (part[: values.shape[2]] for part in self.reported)
        kept = np.minimum(misfit, 1)[..., None] * np.ones(len(given))
        if self.kind == "X -> Y":
            kept[..., 0] = 1  # it leaves the average alone
        # The reported estimate is taken as efficient, so it shares this much of the error at zero.
        variance = np.vecdot(errors[:, :1], errors[:, :1]) + 1e-300
        shared = np.minimum(se**2 / variance, 1)
        errors += (kept * (shared - 1))[..., None] * errors[:, :1]
        shift = kept * (given - values[:, :1])
        more = kept**2 * np.maximum(se**2 - shared**2 * variance, 0)
        more += np.minimum(shift**2, (values - values[:, :1]) ** 2)
        values, se = values + shift, np.sqrt(np.vecdot(errors, errors) + more)
        impossible = ~(self._possible(strengths) & np.isfinite(values + se).all(axis=2))
        values[impossible] = se[impossible] = np.nan
        values[strengths == 0], se[strengths == 0] = given, self.reported.se[: len(given)]
        return Points(values[:, 1:], se[:, 1:])

    def unbroken(self, strengths: Floats) -> np.ndarray:
        """An edge changes each A by a matrix of rank one, so its determinant is linear."""
        keeps_sign = (strengths[..., None] * self._reach[:, None] < 1).all(axis=2)
        return np.asarray(keeps_sign & self._possible(strengths))

    def strength_for(self, correlation: float) -> Floats:
        """What the other side leaves of a column's spread stands for its spread within a class."""
        moments = self.moments
        z, x = moments.spreads[0, self.z], moments.spreads[1, self.x]
        arm = float(np.sqrt(moments.scores.shares.prod()))
        ratios = {"Z -> Y": x / z, "Z <-> X": z * x, "X -> T": x / arm, "X -> Y": z / x / arm}
        return np.asarray(correlation * ratios[self.kind])

    @cached_property
    def _moved(self) -> Integers | None:
        """The entry of Ψ for the proxy that moves the outcome [edge], if one does."""
        columns = {"Z -> Y": self.z, "X -> Y": self.x}.get(self.kind)
        order = self.moments.scores.columns
        return None if columns is None else np.array([2 + order.index(at) for at in columns])

    @cached_property
    def _tensors(self) -> Floats:
        """The narrow moments, and then their errors [edge or 1, 1 + direction, Ψ, arm, Θ, Φ]."""
        moments, moved = self.moments, self._moved
        used = [[0, 1]] if moved is None else [[0, 1, at] for at in moved.tolist()]
        found = [
            np.concatenate(
                [[moments.narrow[..., own]], moments.errors(own[2] if own[2:] else None)]
            )
            for own in used
        ]
        return np.ascontiguousarray(np.moveaxis(np.array(found), -1, 2))

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """The two proxies' scores as mixtures of their sides' wide features [edge, feature]."""
        moments = self.moments
        return moments.units(moments.variates.z, self.z), moments.units(moments.variates.x, self.x)

    def _by_arm(self, centre: float) -> Floats:
        """What the arms multiply the slope by [arm]."""
        origin = {"X -> T": self.moments.scores.shares[1], "X -> Y": centre}.get(self.kind)
        return np.ones(2) if origin is None else _ARMS - origin

    @cached_property
    def _slopes(self) -> Floats:
        """What a unit of strength takes from the `_tensors` of A and B, but for `_by_arm`."""
        variates, tensors = self.moments.variates, self._tensors
        if self._moved is not None:
            return np.asarray(tensors[:, :, 2:] * np.array([0, 1])[:, None, None, None])
        z, x = (self._units[0] @ variates.on_z).swapaxes(0, 1), self._units[1] @ variates.on_x
        left = tensors[..., :1]
        if self.kind == "Z <-> X":
            left = left[..., :1, :] * z[:, None, None, :, :, None]
        return np.asarray(left * x[:, None, None, None, None])

    def _narrow(self, strengths: Floats, centre: float = 0.5) -> Floats:
        """Return [A or B, edge, strength, arm, Θ, Φ]."""
        slopes = (self._slopes[:, 0] * self._by_arm(centre)[:, None, None]).swapaxes(0, 1)
        plain = self._tensors[:, 0, :2].swapaxes(0, 1)
        return np.asarray(plain[:, :, None] - strengths[..., None, None, None] * slopes[:, :, None])

    @cached_property
    def _reach(self) -> Floats:
        """One over the strength at which A is singular [edge, arm]."""
        inverses = _inverse(self._tensors[0, 0, 0]).swapaxes(1, 2)
        return np.asarray((inverses * self._slopes[:, 0, 0]).sum(axis=(2, 3)) * self._by_arm(0.5))

    def _solve(
        self, strengths: Floats, inverses: Floats, ratios: Floats, classes: bool
    ) -> tuple[Floats, Floats]:
        """Return the values, and their errors [edge, strength, quantity, direction]."""
        found = self._gradients(ratios[:, :, 1] - ratios[:, :, 0], classes)
        totals = self._tensors[:, :, 0, :, 0].sum(axis=2)
        of_mean = totals[:, 1:] - totals[:, :1] * totals[:, 1:, :1]
        errors = _by_edge(found.in_mean, of_mean)
        if self.kind == "X -> Y":
            errors += self._carried(
                found.in_first, strengths[:, :1], inverses[:, :1], ratios[:, :1]
            )
            errors += self._carried(found.in_change, strengths, inverses, ratios)
        else:
            errors += self._carried(found.in_change + found.in_first, strengths, inverses, ratios)
        return found.values, np.concatenate([errors, found.doubt[..., None]], axis=3)

    def _carried(
        self, in_change: Floats, strengths: Floats, inverses: Floats, ratios: Floats
    ) -> Floats:
        """Turn derivatives in M into errors, by d(A⁻¹B) = A⁻¹(dB − dA A⁻¹B)."""
        *points, count, k, _ = in_change.shape
        signed = (inverses * (2 * _ARMS[:, None, None] - 1)).swapaxes(3, 4)
        in_b = signed @ in_change.swapaxes(2, 3).reshape(*points, 1, k, -1)
        in_b = in_b.reshape(*points, 2, -1, k)
        both = np.stack([-in_b @ ratios.swapaxes(3, 4), in_b], axis=2)
        both = np.moveaxis(both.reshape(*points, 2, 2, k, count, k), 5, 2).reshape(
            *points, count, -1
        )
        plain, slopes = (
            self._tensors[:, 1:, :2],
            self._slopes[:, 1:] * self._by_arm(0.5)[:, None, None],
        )
        return _by_edge(both, plain) - strengths[..., None, None] * _by_edge(both, slopes)

    def _gradients(self, change: Floats, classes: bool) -> _Gradients:
        """Return the average effect and, with `classes`, any of theirs and the gap."""
        bridge = np.broadcast_to(
            change[:, : 1 if self.kind == "X -> Y" else None, :, 0], change.shape[:3]
        )
        nothing = np.zeros((*change.shape[:2], 1, *change.shape[2:]))
        first = np.eye(1, change.shape[2])  # Φ is centred, so this is its mean
        in_bridge = nothing + first.T * first
        average = _Gradients(
            bridge[..., :1], bridge[:, :, None], nothing, in_bridge, nothing[..., 0, 0]
        )
        if not (classes and self.reported.classes):
            return average
        own = (
            self._by_eigenvectors(change, bridge)
            if self.separable
            else self._as_reported(change, average)
        )
        gap = _Gradients(*(part[:, :, -1:] - part[:, :, :1] for part in own))
        gap = gap._replace(doubt=own.doubt[..., -1:] + own.doubt[..., :1])
        return _Gradients(
            *(np.concatenate(parts, axis=2) for parts in zip(average, own, gap, strict=True))
        )

    def _by_eigenvectors(self, change: Floats, bridge: Floats) -> _Gradients:
        """Return the classes' effects, whose imaginary parts are a further error."""
        roots, vectors = np.linalg.eig(change.swapaxes(2, 3))
        means = (vectors / vectors[:, :, :1]).swapaxes(2, 3)  # [edge, strength, class, Φ]
        duals = _inverse(vectors) * vectors[:, :, 0, :, None]
        effects = (means * bridge[:, :, None]).sum(axis=3)
        first, apart = np.eye(1, change.shape[2]), 1 - np.eye(change.shape[2])
        if self.kind == "X -> Y":  # else the effects are the roots
            gaps = effects[..., None] - effects[:, :, None]
            apart = apart * gaps / (roots[..., None] - roots[:, :, None] + 1 - apart)
        in_change = -means[..., None] * (apart @ duals)[..., None, :]
        found = effects, 0 * means, in_change, means[..., None] * first, np.abs(effects.imag)
        order = (*np.indices((*change.shape[:2], 1), sparse=True)[:2], np.argsort(effects, axis=2))
        return _Gradients(*(part.real[order] for part in found))

    def _as_reported(self, change: Floats, average: _Gradients) -> _Gradients:
        """Return the effects of classes that keep their reported means of X.

        But X -> Y moves those in or out, by what it leaves of the variance of X between classes.
        """
        variates = self.moments.variates
        means = np.pad(self.means[:, variates.x] @ variates.on_x[1:, 1:], ((0, 0), (1, 0)))
        bridge, zeros = average.in_mean[:, :, 0], np.zeros((len(means), 1, 1))
        in_change, in_first = average.in_change + zeros, average.in_first + zeros
        stretch = (
            np.sqrt(np.divide(*_between(change))) if self.kind == "X -> Y" else np.ones((1, 1))
        )
        apart = bridge @ means.T * stretch[..., None]
        in_first[..., 0] += stretch[..., None, None] * means
        if self.kind == "X -> Y":
            half, slopes = apart[..., None] / 2, bridge[:, :, None, 1:]
            for sign, at in ((1, np.s_[..., 0, 1:]), (-1, np.s_[..., 1:, 0])):
                own = change[at][:, :, None]
                size = np.vecdot(own, slopes)[..., None] + 1e-300
                in_change[at] += sign * half * slopes / size
                in_first[at] -= sign * half * slopes / size[:, :1]
                in_first[..., 1:, 0] += sign * half * (own / size - (own / size)[:, :1])
        in_mean, doubt = average.in_mean + zeros[..., 0], np.zeros(apart.shape)
        return _Gradients(average.values + apart, in_mean, in_change, in_first, doubt)

    def _misfit(self, strengths: Floats, centre: float, squares: Floats, ratios: Floats) -> Floats:
        """Return the squared misfit along the way that a strength moves it, over that at zero.

        The variates must predict each X alike in both arms, and leave nothing of X or Y that any Z
        can see. If the classes are separable, both arms must have the same ones. A condition's
        noise is added above and below, so that chance misfits count for little.
        """
        gram, with_first = self._moves
        own = strengths[..., None] * self._by_arm(centre)
        bent = own / (1 - strengths[..., None] * self._reach[:, None])
        amounts = np.concatenate([own, bent, own[..., :1] * bent, own[..., 1:] * bent], axis=2)
        length, along = (
            np.abs(np.vecdot(amounts @ gram, amounts)),
            np.vecdot(amounts, with_first[:, None]),
        )
        if self.separable:
            commutator = ratios[:, :, 0] @ ratios[:, :, 1] - ratios[:, :, 1] @ ratios[:, :, 0]
            flat = squares.reshape(*strengths.shape, -1, squares.shape[4]) @ commutator
            flat = flat.reshape(*strengths.shape, -1)
            moves = flat - flat[:, :1]
            length, along = length + np.vecdot(moves, moves), along + np.vecdot(moves, flat[:, :1])
        noise = length / self.moments.scores.rows + 1e-300
        return np.asarray(((length + along) ** 2 + noise) / (along**2 + noise))

    @cached_property
    def _moves(self) -> tuple[Floats, Floats]:
        """The ways that the wide conditions can move: their products, and those with the misfit.

        In each arm an edge takes s · a bᵀ from the moments of Z with (X, Y). By Sherman and
        Morrison's formula, what the variates leave of those then moves by a mixture of eight fixed
        matrices: the amounts are s and s / (1 − s · `_reach`) in each arm, and their products.
        """
        variates, wide = self.moments.variates, self.moments.wide
        second = np.concatenate([wide[..., 0], wide[..., :1, 1]], axis=2)
        on_variates, project = wide[..., 0] @ variates.on_x, variates.on_z.swapaxes(1, 2)
        solve = _inverse(project @ on_variates) @ project
        (z, x), apart = self._units, solve @ second
        if self._moved is not None:
            a, b = (
                np.moveaxis(wide[:, :, 0, self._moved], 2, 0),
                np.eye(second.shape[2])[[-1] * len(self)],
            )
        else:
            a = z[:, None] * wide[:, :1, 0, 0] if self.kind == "Z <-> X" else wide[None, :, :, 0, 0]
            a, b = np.broadcast_to(a, (len(self), *a.shape[1:])), np.pad(x, ((0, 0), (0, 1)))
        narrow = (b[:, :-1] @ variates.on_x)[:, None, None]  # [edge, 1, 1, variate]
        # [edge, arm that is moved, arm, variate, X or Y]: the falls in the variates' coefficients
        falls: Floats = (solve @ a[..., None]) * (b[:, None, None] - narrow @ apart)
        fitted, falls = _pooled(apart), _pooled(falls[:, :, None] * np.eye(2)[:, :, None, None])
        # Each move is `sides` times these [edge, move, arm, variate or a, X or Y].
        moves = np.zeros((len(self), 8, 2, len(fitted[0]) + 1, second.shape[2]))
        moves[:, 2:4, :, :-1] = falls
        for arm in range(2):
            moves[:, arm, arm, -1] = (narrow @ fitted[arm])[:, 0, 0] - b
            moves[:, 4 + 2 * arm : 6 + 2 * arm, arm, -1] = -(narrow @ falls[:, :, arm])[:, :, 0]
        sides = np.concatenate(
            [np.broadcast_to(on_variates, (len(a), *on_variates.shape)), a[..., None]], axis=3
        )
        images = ((sides.swapaxes(2, 3) @ sides)[:, None] @ moves).reshape(len(a), 8, -1)
        first = (sides.swapaxes(2, 3) @ (second - on_variates @ fitted)).reshape(len(a), 1, -1)
        moves = moves.reshape(images.shape)
        return images @ moves.swapaxes(1, 2), np.vecdot(moves, first)

    def _possible(self, strengths: Floats) -> np.ndarray:
        """No edge can need more variance than the proxies have, or less than none."""
        scores = self.moments.scores
        if self.kind == "X -> Y":  # past the turn of d, X would vary less than its class means do
            narrow = self._narrow(_from_zero(strengths))
            ratios = _inverse(narrow[0, :1, :1]) @ narrow[1]
            covariance, slope = _between(ratios[:, :, 1] - ratios[:, :, 0])
            return np.asarray(np.minimum(covariance, slope)[:, 1:] > _ROUNDING)
        if self.kind == "X -> T":
            return np.asarray(strengths**2 * scores.shares.prod() <= 1)
        if self.kind == "Z -> Y":
            return np.ones(strengths.shape, bool)
        z, x = (self.moments.places[columns, None] for columns in (self.z, self.x))
        within = scores.within
        needed = np.abs(strengths) + np.abs(within[:, z, x] - strengths)
        return np.asarray((needed**2 <= within[:, z, z] * within[:, x, x] + 1e-9).all(axis=0))


def _from_zero(strengths: Floats) -> Floats:
    return np.hstack([np.zeros((len(strengths), 1)), strengths])


def _pooled(coefficients: Floats) -> Floats:
    """Give both arms of [..., arm, variate, X or Y] the mean of their coefficients for X."""
    found = coefficients.copy()
    found[..., :-1] = found[..., :-1].mean(axis=-3, keepdims=True)
    return found


def _by_edge(derivatives: Floats, errors: Floats) -> Floats:
    """Multiply [edge, strength, quantity, ·] by [edge or 1, direction, ...]."""
    flat = derivatives.reshape(len(errors), -1, derivatives.shape[3])
    found = flat @ errors.reshape(*errors.shape[:2], -1).swapaxes(1, 2)
    return np.asarray(found.reshape(*derivatives.shape[:3], -1))


def _between(change: Floats) -> tuple[Floats, Floats]:
    """Return the effect's covariance with X and its slope in X, along d, over those at first.

    Their ratio is how much of the variance of X between the classes each strength leaves.
    """
    slopes = change[..., 1:, 0]
    covariance, slope = (np.vecdot(part, slopes[:, :1]) for part in (change[..., 0, 1:], slopes))
    return covariance / (covariance[:, :1] + 1e-300), slope / (slope[:, :1] + 1e-300)


def _inverse(square: Floats) -> Floats:
    """A strength may make the equations exactly singular, which gives huge values and no error."""
    return np.asarray(np.linalg.inv(square + 1e-14 * np.eye(square.shape[-1])))
