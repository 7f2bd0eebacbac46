"""The moment conditions of levels 2 and 3.

The parameters include the class indicators wᵤ, mixtures of (1, C, X) whose mean given the class
and covariates is 1 in class u and 0 in the others. Multiplying by wᵤ picks a class out, so

    E[1{T=t} Θ wᵤ (Y − μₜᵤ − βₜᵤᵀ(C − E[C | u]))] = 0,

and shares and profiles are means of the same kind. Features of X beyond the k − 1 in wᵤ must be
predicted by those. Level 2 adds that a class's profile of Z is the same in both arms.
"""

import numpy as np

from hierarchy_models.core.fit import class_table, overall_means
from hierarchy_models.core.sample import Floats
from hierarchy_models.moments.geometry import Geometry, padded, times
from hierarchy_models.moments.gmm import Parameters
from hierarchy_models.moments.profiles import Profiles
from hierarchy_models.moments.summary import Block


class ClassModel:
    """The moment conditions for k classes in some groups, and the table that they imply."""

    def __init__(self, geometry: Geometry, k: int, groups: int, level: int) -> None:
        self.geometry, self.groups, self.level = geometry, groups, level
        self.profiles = Profiles.of(geometry.moments.design)
        # The indicators of fewer than k groups do not determine the groups' profiles of X.
        hidden = geometry.moments.design.x.plain if groups < k else ()
        self.known_traits = [
            at for at, key in enumerate(self.profiles.keys) if key[0] not in hidden
        ]
        self.keys = tuple(self.profiles.keys[at] for at in self.known_traits)
        _, theta, _, psi = geometry.moments.products.shape
        self.bridge, self.spare = geometry.bridge(k), geometry.x[:, k - 1 :]
        self.one, self.outcome = np.eye(psi, 1), np.eye(psi, 1, -1)
        self.theta_base = padded(geometry.base, theta)
        self.psi_base = padded(np.insert(geometry.base, 1, 0, axis=0), psi)
        self.instruments = geometry.instruments(k, every=geometry.affords(k))
        spare = self.spare.shape[1]
        self.tests_spare = spare > 0 and geometry.affords(k + 2 * spare)
        self.predictions = self.instruments @ (
            self.instruments.swapaxes(1, 2) @ geometry.moments.products[..., 0] @ self.bridge
        )
        covariates, z = geometry.base.shape[1] - 1, geometry.z.shape[1]
        self.parameters = Parameters(
            indicators=(self.bridge.shape[1], groups - 1),
            joint=(2, groups),  # P(arm, class)
            outcomes=(2, groups),
            outcome_slopes=(2, covariates, groups),
            covariate_means=(covariates, groups),
            treated_excess=(covariates, groups),  # E[1{T=1, class} (C − E[C | class])]
            z_means=(z, groups),
            z_slopes=(groups, covariates if level == 2 else 0, z),
            spare=(self.bridge.shape[1], self.spare.shape[1]),
        )
        self.parameters.bound("joint", 1e-9, np.inf)
        if geometry.moments.design.outcome.categories:
            self.parameters.bound("outcomes", -1, 1)

    def indicators(self, named: dict[str, Floats]) -> Floats:
        """Return [..., bridge variate, class]. The last class takes what the others leave."""
        given = named["indicators"]
        last = np.eye(self.bridge.shape[1], 1) - given.sum(axis=-1, keepdims=True)
        return np.concatenate([given, last], axis=-1)

    def blocks(self, point: Floats, *, testing: bool = False) -> list[Block]:
        named = self.parameters.unpack(point)
        indicators = (self.bridge @ self.indicators(named))[..., None, :, :]
        return [
            self._outcome_block(named, indicators),
            *self._size_blocks(named, indicators),
            *self._z_blocks(named, indicators),
            self._spare_block(named, testing),
        ]

    def _outcome_block(self, named: dict[str, Floats], indicators: Floats) -> Block:
        slopes = named["outcome_slopes"]
        at_zero = named["outcomes"] - (slopes * named["covariate_means"][..., None, :, :]).sum(-2)
        expected = self.one * at_zero[..., None, :] + self.psi_base[:, 1:] @ slopes
        return Block(self.instruments, times(indicators, self.outcome - expected), by_arm=True)

    def _size_blocks(self, named: dict[str, Floats], indicators: Floats) -> list[Block]:
        """Define P(arm, class), E[C | class], and how far the treated are from that."""
        everyone = self.theta_base[None, :, :1]
        members = times(indicators, self.one)
        constant, selectors = times(self.bridge[:, :1], self.one), np.eye(2)[:, :, None, None]
        blocks = []
        for arm, selector in enumerate(selectors):
            expected = constant * named["joint"][..., arm, None, None, :]
            blocks.append(Block(everyone, selector * members - expected, by_arm=False))
        for at, covariate in enumerate(self.psi_base.T[1:, :, None]):
            centred = covariate - self.one * named["covariate_means"][..., at, None, None, :]
            apart = times(indicators, centred)
            expected = constant * named["treated_excess"][..., at, None, None, :]
            blocks.append(Block(everyone, apart, by_arm=False))
            blocks.append(Block(everyone, selectors[1] * apart - expected, by_arm=False))
        return blocks

    def _z_blocks(self, named: dict[str, Floats], indicators: Floats) -> list[Block]:
        constant, covariates = self.theta_base[:, :1], self.theta_base[:, 1:]
        blocks = []
        for u in range(self.groups):
            residual = self.geometry.z - constant * named["z_means"][..., None, :, u]
            given: Floats = self.one
            if self.level == 2:
                centred = covariates - constant * named["covariate_means"][..., None, :, u]
                residual = residual - centred @ named["z_slopes"][..., u, :, :]
                given = self.psi_base
            members = times(indicators[..., u, None], given)
            blocks.append(Block(residual[..., None, :, :], members, by_arm=self.level == 2))
        return blocks

    def _spare_block(self, named: dict[str, Floats], testing: bool) -> Block:
        """Return just enough conditions to describe the classes or, for a test, all of them.

        Estimating from all gains little, and on skewed data their weights bias the estimate.
        """
        residual = (self.spare - self.bridge @ named["spare"])[..., None, :, :]
        plain = times(residual, self.one)
        if not testing:
            return Block(self.predictions, plain, by_arm=False)
        both = np.concatenate([plain, times(residual, self.outcome)], axis=-1)
        return Block(self.instruments, both, by_arm=True)

    def overall(self, points: Floats) -> Floats:
        """Map parameters [batch, parameter] to `Fit.overall`."""
        named, scale = self.parameters.unpack(points), self.geometry.moments.design.outcome_scale
        slopes = named["outcome_slopes"][:, 1] - named["outcome_slopes"][:, 0]
        means = overall_means(self.table(points))
        means[:, -1] += scale * (slopes * named["treated_excess"]).sum(axis=(1, 2))
        return means

    def table(self, points: Floats) -> Floats:
        """Map parameters [batch, parameter] to class tables."""
        named, geometry = self.parameters.unpack(points), self.geometry
        design, known = geometry.moments.design, geometry.base.shape[1]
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
        gram, size = geometry.moments.gram.sum(axis=0), len(self.theta_base)
        sizes = named["joint"].sum(axis=1)
        return class_table(
            sizes / sizes.sum(axis=1, keepdims=True),
            named["joint"][:, 1] / sizes,
            design.outcome_centre + design.outcome_scale * named["outcomes"],
            self.profiles(
                gram[:size, :size] @ np.hstack([self.theta_base, geometry.z]) @ z,
                gram[size:, size:] @ np.hstack([self.bridge, self.spare]) @ x,
            )[:, self.known_traits],
        )
