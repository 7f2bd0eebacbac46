"""The moment conditions of levels 2 and 3.

The parameters include the class indicators wᵤ, mixtures of (1, C, X) whose mean given the class
and covariates is 1 in class u and 0 in the others. Multiplying by wᵤ picks a class out, so

    E[1{T=t} Θ wᵤ (Y − μₜᵤ − βₜᵤᵀ(C − E[C | u]))] = 0,

and shares and profiles are means of the same kind. Features of X beyond the k − 1 in wᵤ must be
predicted by those. Level 2 adds that a class's profile of Z is the same in both arms.
"""

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.class_moments.gmm import Parameters
from hierarchy_models.estimators.moments.canonical_correlations import (
    CanonicalAnalysis,
    padded,
    times,
)
from hierarchy_models.estimators.moments.profiles import Profiles
from hierarchy_models.estimators.moments.summary import MomentBlock
from hierarchy_models.inference.contrasts import totals_of


class ClassModel:
    """The moment conditions for k classes in some groups, and the means that they imply."""

    def __init__(self, canonical: CanonicalAnalysis, k: int, groups: int, level: int) -> None:
        self.canonical, self.groups, self.level = canonical, groups, level
        self.profiles = Profiles.of(canonical.moments.design)
        # The indicators of fewer than k groups do not determine the groups' profiles of X.
        hidden = canonical.moments.design.x.plain if groups < k else ()
        self.known_keys = [at for at, key in enumerate(self.profiles.keys) if key[0] not in hidden]
        self.keys = tuple(self.profiles.keys[at] for at in self.known_keys)
        arms, theta, _, psi = canonical.moments.products.shape
        self.family = family = canonical.moments.design.outcome.family
        self.bridge, self.spare = canonical.bridge(k), canonical.x[:, k - 1 :]
        self.one, self.outcome = np.eye(psi, 1), np.eye(psi, 1, -1)
        self.theta_base = padded(canonical.base, theta)
        self.psi_base = padded(np.insert(canonical.base, 1, 0, axis=0), psi)
        self.instruments = canonical.instruments(k, every=canonical.affords(k))
        spare = self.spare.shape[1]
        self.tests_spare = spare > 0 and canonical.affords(k + 2 * spare)
        self.predictions = self.instruments @ (
            self.instruments.swapaxes(1, 2) @ canonical.moments.products[..., 0] @ self.bridge
        )
        covariates, z = canonical.base.shape[1] - 1, canonical.z.shape[1]
        self.parameters = Parameters(
            indicators=(self.bridge.shape[1], groups - 1),
            joint=(arms, groups),  # P(arm, class)
            outcomes=(arms, groups),
            outcome_slopes=(arms, covariates, groups),
            covariate_means=(covariates, groups),
            excess=(arms - 1, covariates, groups),  # E[1{arm, class} (C − E[C | class])]
            z_means=(z, groups),
            z_slopes=(groups, covariates if level == 2 else 0, z),
            spare=(self.bridge.shape[1], self.spare.shape[1]),
        )
        self.parameters.bound("joint", 1e-9, np.inf)
        self.parameters.bound("outcomes", *np.subtract(family.bounds, family.centre) / family.scale)

    def indicators(self, named: dict[str, Floats]) -> Floats:
        """Return [..., bridge variate, class]. The last class takes what the others leave."""
        given = named["indicators"]
        last = np.eye(self.bridge.shape[1], 1) - given.sum(axis=-1, keepdims=True)
        return np.concatenate([given, last], axis=-1)

    def blocks(self, point: Floats, *, testing: bool = False) -> list[MomentBlock]:
        named = self.parameters.unpack(point)
        indicators = (self.bridge @ self.indicators(named))[..., None, :, :]
        members = np.zeros((*indicators.shape[:-1], len(self.one), self.groups))
        members[..., 0, :] = indicators
        members = members.reshape(*indicators.shape[:-2], -1, self.groups)
        return [
            self._outcome_block(named, indicators),
            self._size_block(named, members),
            *self._z_blocks(named, indicators, members),
            self._spare_block(named, testing),
        ]

    def _outcome_block(self, named: dict[str, Floats], indicators: Floats) -> MomentBlock:
        slopes = named["outcome_slopes"]
        at_zero = named["outcomes"] - (slopes * named["covariate_means"][..., None, :, :]).sum(-2)
        expected = self.one * at_zero[..., None, :] + self.psi_base[:, 1:] @ slopes
        return MomentBlock(
            self.instruments, times(indicators, self.outcome - expected), by_arm=True
        )

    def _size_block(self, named: dict[str, Floats], members: Floats) -> MomentBlock:
        """Define P(arm, class), E[C | class], and how far each arm is from that."""
        joint, means = named["joint"][..., None, :], named["covariate_means"]
        expected = np.concatenate([joint, _in_every_arm(named["excess"])], axis=-2)
        centres = np.concatenate([0 * joint[..., 0, :, :], means], axis=-2)
        less = expected.reshape(*expected.shape[:-3], -1)
        return MomentBlock(self.theta_base[None], members, True, less, centres)

    def _z_blocks(
        self, named: dict[str, Floats], indicators: Floats, members: Floats
    ) -> list[MomentBlock]:
        """Define E[Z | class]. At level 2 it holds in each arm, and its slopes in C do too."""
        z, means = self.canonical.z, named["z_means"]
        if not named["z_slopes"].size:
            return [MomentBlock(z[None], members, self.level == 2, centres=means)]
        constant, covariates = self.theta_base[:, :1], self.theta_base[:, 1:]
        blocks = []
        for u in range(self.groups):
            centred = covariates - constant * named["covariate_means"][..., None, :, u]
            residual = (
                z - constant * means[..., None, :, u] - centred @ named["z_slopes"][..., u, :, :]
            )
            given = times(indicators[..., u, None], self.psi_base)
            blocks.append(MomentBlock(residual[..., None, :, :], given, by_arm=True))
        return blocks

    def _spare_block(self, named: dict[str, Floats], testing: bool) -> MomentBlock:
        """Return just enough conditions to describe the classes or, for a test, all of them.

        Estimating from all gains little, and on skewed data their weights bias the estimate.
        """
        residual = (self.spare - self.bridge @ named["spare"])[..., None, :, :]
        plain = times(residual, self.one)
        if not testing:
            return MomentBlock(self.predictions, plain, by_arm=False)
        both = np.concatenate([plain, times(residual, self.outcome)], axis=-1)
        return MomentBlock(self.instruments, both, by_arm=True)

    def totals(self, points: Floats) -> Floats:
        """Map parameters [batch, parameter] to the classes' totals, less the family's centre."""
        named = self.parameters.unpack(points)
        excess = _in_every_arm(named["excess"])
        found = totals_of(named["joint"], named["outcomes"])
        found[:, :, 1:] += np.einsum("nscu,ntcu->nstu", excess, named["outcome_slopes"])
        found[:, :, 1:] *= self.family.scale
        return found

    def described(self, points: Floats) -> Floats:
        """Map them to the classes' profiles."""
        named, canonical = self.parameters.unpack(points), self.canonical
        known = canonical.base.shape[1]
        base = np.concatenate(
            [np.ones((len(points), 1, self.groups)), named["covariate_means"]], axis=1
        )
        indicators = self.indicators(named).swapaxes(1, 2)[:, :-1]
        lacking = np.eye(self.groups - 1, self.groups) - indicators[..., :known] @ base
        on_x = indicators[..., known:]
        dual = on_x.swapaxes(1, 2)
        bridge = np.concatenate([base, dual @ np.linalg.solve(on_x @ dual, lacking)], axis=1)
        x = np.concatenate([bridge, named["spare"].swapaxes(1, 2) @ bridge], axis=1)
        z = np.concatenate([base, named["z_means"]], axis=1)
        gram, size = canonical.moments.gram.sum(axis=0), len(self.theta_base)
        return self.profiles(
            gram[:size, :size] @ np.hstack([self.theta_base, canonical.z]) @ z,
            gram[size:, size:] @ np.hstack([self.bridge, self.spare]) @ x,
        )[..., self.known_keys]


def _in_every_arm(excess: Floats) -> Floats:
    """Add the reference's, with which they sum to 0."""
    return np.concatenate([-excess.sum(axis=-3, keepdims=True), excess], axis=-3)
