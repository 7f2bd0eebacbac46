"""Mean outcomes from an outcome bridge and a treatment bridge, on the factor scores of two sides.

Take Θ = (1, C, Z) and Φ = (1, C, X), and the mean under arm t of those who got arm s.

- The *treatment bridge* q(Θ) weights arm t so that its mean of Φ is that of arm s.
- The *outcome bridge* h = αᵀΦ leaves residuals in arm t that, so weighted, Θ does not predict.

A row's term is 1{T=s} h + 1{T=t} q (Y − h), whose mean is right if either bridge is (Cui and
others, "Semiparametric proximal causal inference", JASA 2024). Each bridge cancels the other's
error, so the term is also the row's influence. Terms are averaged over several deals of proxies.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.data.sample import Floats, HeldSample, Rows, Sample, Sums
from hierarchy_models.data.treatment import Arms
from hierarchy_models.estimators.solver import Problem, minimise

_SD_OF_A_SCORE = 0.7  # of the prior on its coefficient in the treatment bridge
_SD_OF_THE_COVARIATES = 0.7  # of their part in it, all together
_STRAIGHT_PAST = 1.5  # the log of a weight over the usual one, past which it grows only linearly
_RIDGE = 1e-9


Reader = Callable[[Rows], tuple[Floats, Floats, Floats]]
"""From rows to their design, their proxies' features without blanks, and their outcomes."""


@dataclass(frozen=True)
class Bridges:
    """Arrays are [deal, arm t, arm s, ·]. Where s is t, the bridge is weighted to everyone."""

    arms: Arms
    read: Reader
    on_z: Floats  # [deal, feature, score]
    on_x: Floats
    ratios: Floats  # [t, s]: the weight of arm s over that of arm t
    treatment: Floats  # q's coefficients
    balance: Floats  # those of a linear factor, which makes up what q leaves unbalanced
    outcome: Floats  # α
    inverses: Floats  # of the derivatives of its equations
    inflation: Floats  # [t]: of a residual, for the coefficients that were fitted to it
    counts: Floats  # [t]: the unweighted rows that the arm is worth

    @classmethod
    def of(
        cls, sample: Sample, part: HeldSample, read: Reader, on_z: Floats, on_x: Floats
    ) -> "Bridges":
        """Fit the treatment bridges to a `part` of the rows, and the rest in one pass over all."""
        arms, nothing = sample.layout.treatment, np.zeros(0)
        own = [part.rows.in_arm(arm) for arm in arms]
        sizes = np.array([rows.weight.sum() for rows in own])
        fit = cls(arms, read, on_z, on_x, sizes / sizes[:, None], *[nothing] * 6)
        vectors = [fit.vectors(rows)[:2] for rows in own]
        width = vectors[0][0].shape[2]
        counts = np.array(
            [size**2 / rows.weight_squared.sum() for size, rows in zip(sizes, own, strict=True)]
        )
        covariates = width - on_z.shape[2] - 1
        prior = np.r_[
            0,
            [covariates / _SD_OF_THE_COVARIATES**2] * covariates,
            [_SD_OF_A_SCORE**-2] * on_z.shape[2],
        ]
        treatment = np.zeros((len(on_z), len(arms), len(arms), width))
        for t, s in permutations(arms, 2):
            weights, rows = own[t].weight / sizes[t], 1 / (1 / counts[t] + 1 / counts[s])
            for deal, target in enumerate(own[s].weight @ vectors[s][1] / sizes[s]):
                start = treatment[max(deal - 1, 0), t, s]
                theta, phi = (one[deal] for one in vectors[t])
                treatment[deal, t, s] = _calibrated(
                    theta, phi, weights, target, prior / rows, rows, start
                )
        inflation = np.sqrt(counts / np.maximum(counts - width, counts / 4))
        counts = counts * sample.layout.n / part.layout.n
        return replace(fit, treatment=treatment, inflation=inflation, counts=counts).refitted(
            sample
        )

    def refitted(self, sample: Sample) -> "Bridges":
        """Fit the outcome bridges, and the factors that make each balance exact."""

        def summand(rows: Rows) -> Sums:
            found = []
            for arm in self.arms:
                own = rows.in_arm(arm)
                seen, outcome = self.seen(own)
                weights, width = (
                    self.weights(arm, seen) * own.weight,
                    len(seen) - self.on_z.shape[1],
                )
                phi = np.vstack([seen[: width + self.on_x.shape[2]], outcome])
                theta = phi[:-1].copy()  # the scores of each deal are written over the rest
                products = np.empty((*weights.shape[:2], len(theta), len(phi)))
                for deal, (z, x) in enumerate(zip(self.on_z, self.on_x, strict=True)):
                    theta[width:], phi[width:-1] = z.T @ seen[width:], x.T @ seen[width:]
                    for other in (one for one in self.arms if one != arm):
                        products[deal, other] = theta * weights[deal, other] @ phi.T
                # The weights for everyone are 1, and those for each other arm.
                plain = seen * own.weight @ np.vstack([seen, outcome]).T
                on_z, on_x = self._lifts
                of_z = on_z @ plain
                products[:, arm] = np.dstack([of_z[..., :-1] @ on_x.swapaxes(1, 2), of_z[..., -1:]])
                products[:, arm] = products.sum(axis=1)
                found.append((products, on_x @ plain[0, :-1]))
            return tuple(np.stack(part, axis=1) for part in zip(*found, strict=True))

        products, sums = sample.total(summand)
        weight = sums[0, :, 0].sum()
        squares, with_outcome = products[..., :-1] / weight, products[..., -1:] / weight
        inverses = _steady_inverses(squares, self.on_z.shape[2], self.counts[:, None] / 2)
        lacking = sums[:, None] / weight - squares[..., 0, :]
        balance = (lacking[..., None, :] @ inverses)[..., 0, :]
        return replace(
            self, balance=balance, outcome=(inverses @ with_outcome)[..., 0], inverses=inverses
        )

    def seen(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the design and then the features [·, row], and the outcomes."""
        design, features, outcome = self.read(rows)
        return np.vstack([design.T, features.T]), outcome

    @cached_property
    def _lifts(self) -> tuple[Floats, Floats]:
        """From what is `seen` to Θ and to Φ [deal, ·, ·], so that a mixture takes one product."""
        width = self.treatment.shape[3] - self.on_z.shape[2]
        z, x = (
            np.array([block_diag(np.eye(width), own.T) for own in side])
            for side in (self.on_z, self.on_x)
        )
        return z, x

    def vectors(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return Θ and Φ [deal, row, ·], and the outcomes."""
        design, features, outcome = self.read(rows)
        shared = np.broadcast_to(design.T, (len(self.on_z), *design.T.shape))
        theta, phi = (
            np.hstack([shared, side.swapaxes(1, 2) @ features.T]) for side in (self.on_z, self.on_x)
        )
        return theta.swapaxes(1, 2), phi.swapaxes(1, 2), outcome

    def weights(self, arm: int, seen: Floats) -> Floats:
        """Return those [deal, s, row] of what is `seen` of one arm's rows."""
        linear = _mixed(self.treatment[:, arm] @ self._lifts[0], seen)
        found = _link(linear)[0] * self.ratios[arm, :, None]
        found[:, arm] = found.sum(axis=1)
        return found

    def terms(self, rows: Rows, *, inflated: bool = False, maps: Floats | None = None) -> Floats:
        """Return each row's terms [row, arm received, 1 + treatment] in the totals.

        With `maps`, its influence on `coefficients` follows along the last axis.
        """
        (on_z, on_x), count = self._lifts, len(self.arms)

        def in_arm(arm: int, own: Rows) -> Floats:
            seen, outcome = self.seen(own)
            found = np.zeros((count, 1 + count + (0 if maps is None else maps.shape[2]), len(own)))
            left = (outcome - _mixed(self.outcome[:, arm] @ on_x, seen)) * self.weights(arm, seen)
            left *= self.inflation[arm] ** inflated / len(left)
            found[:, 1 + arm] = (left * (1 + _mixed(self.balance[:, arm] @ on_z, seen))).sum(axis=0)
            found[arm, 1 : 1 + count] = (self.outcome[:, :, arm] @ on_x).mean(axis=0) @ seen
            found[arm, 0], found[arm, 1 + arm] = 1, outcome
            if maps is not None:
                reach = maps.swapaxes(1, 2) @ self.inverses[:, arm, arm] @ on_z
                found[arm, 1 + count :] = np.einsum("dci,di->ci", _mixed(reach, seen), left[:, arm])
            return found.transpose(2, 0, 1)

        return rows.by_arm(self.arms, in_arm)

    def coefficients(self, maps: Floats) -> Floats:
        """Return those of everyone's bridges [treatment, ·], through `maps` [deal, Φ, ·]."""
        return np.asarray((self.outcome.diagonal(0, 1, 2).swapaxes(1, 2) @ maps).mean(axis=0))


def _mixed(mixtures: Floats, seen: Floats) -> Floats:
    """Multiply [deal, mixture, ·] by [·, row]."""
    return (mixtures.reshape(-1, len(seen)) @ seen).reshape(*mixtures.shape[:2], seen.shape[1])


def _steady_inverses(squares: Floats, scores: int, rows: Floats) -> Floats:
    """Invert mean products [·, Θ, Φ], with a ridge as large as their noise in the last `scores`.

    As with Fuller's estimator, a chance near-singularity then cannot blow up the answer.
    """
    squares, own = squares + _RIDGE * np.eye(squares.shape[-1]), np.s_[..., -scores:, -scores:]
    noise = squares[..., 0, 0] ** 2 / rows
    squares[own] += noise[..., None, None] * np.linalg.inv(squares)[own].swapaxes(-1, -2)
    return np.linalg.inv(squares)


def _link(linear: Floats) -> tuple[Floats, Floats]:
    """Return the exponential and its slope, but straightened so that no one row takes over."""
    slope = np.exp(linear.clip(-30, _STRAIGHT_PAST))
    return slope * (1 + (linear - _STRAIGHT_PAST).clip(0)), slope


def _calibrated(
    theta: Floats,
    phi: Floats,
    weights: Floats,
    target: Floats,
    prior: Floats,
    rows: float,
    start: Floats,
) -> Floats:
    """Return the coefficients whose weights best give Φ its `target` mean, given a prior."""

    def loss(point: Floats) -> float:
        missed = weights * _link(theta @ point)[0] @ phi - target
        return float(missed @ missed + prior @ point**2) / 2

    def derivatives(point: Floats) -> tuple[Floats, Floats]:
        values, slopes = _link(theta @ point)
        jacobian = (phi.T * (weights * slopes)) @ theta
        gradient = jacobian.T @ (weights * values @ phi - target) + prior * point
        return gradient, jacobian.T @ jacobian + np.diag(prior)

    ends = np.full(len(start), np.inf)
    return minimise(Problem(loss, derivatives, -ends, ends, rows), start, steps=8).point
