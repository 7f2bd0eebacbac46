"""Level 4: the average effect from a synthetic potential outcome in each arm.

The *bridge* of arm t is the mixture αₜᵀΦ whose mean in every class is that class's mean outcome
under t. It solves E[1{T=t} Θ (Y − αₜᵀΦ)] = 0, and the average effect is E[(α₁ − α₀)ᵀΦ].
"""

import numpy as np

from hierarchy_models.core.fit import Estimator, Fit, class_table
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.significance import Quadratic, wald
from hierarchy_models.core.uncertainty import Uncertain, root
from hierarchy_models.moments.geometry import Geometry, times
from hierarchy_models.moments.gmm import LinearEquations, Parameters, efficient_weight
from hierarchy_models.moments.summary import Block

_HALVES = np.array([-0.5, 0.5])[:, None, None]  # [arm, 1, 1]
_SINGULAR = 3e-6  # a slope below this determines nothing, and is taken to be this for the errors


def spo_ate(geometry: Geometry, k: int, *, refine: bool, as_one_class: bool = False) -> Fit:
    """Estimate the average effect from k features a side or, refined, from all by GMM.

    With `as_one_class`, the fit also describes all rows as a single class.
    """
    p_fit, converged = None, True
    if refine:
        equations = _equations(geometry, k)
        solution, weight = equations.reweighted(equations.solve(_least_squares(*equations.system)))
        estimate, p_fit = equations.infer(solution.point, weight)
        averages, converged = estimate[-4:], solution.converged
    else:
        averages = geometry.once(_Bridges, k).averages()
    design = geometry.moments.design
    scale, centre = design.outcome_scale, design.outcome_centre
    units = np.diag([0, 0, 1.0, scale])
    units[:2, :2] = [-scale / 2, scale / 2], [scale, scale]
    means = Uncertain(averages.value @ units + [centre, centre, 0, 0], averages.errors @ units)
    ate = Uncertain(np.asarray(scale * averages.value[0]), scale * averages.errors[:, 0])

    def table(own: Floats) -> Floats:
        ones = np.ones((len(own), 1))
        return class_table(ones, own[:, 2:3], own[:, :2, None], np.empty((len(own), 0, 1)))

    everyone = means.map(table) if as_one_class else None
    estimator: Estimator = "gmm" if refine else "paper"
    return Fit(estimator, ate, everyone, p_fit=p_fit, converged=converged, means=means)


def equal_effects_test(geometry: Geometry, k: int) -> Quadratic:
    """Test that all classes have one effect, which makes the two bridges differ by a constant.

    The classes need not be recovered. The variance is taken under the null, which keeps the test's
    size and power when the proxies are weak.
    """
    bridges, moments = geometry.once(_Bridges, k), geometry.moments
    means, held = bridges.means, bridges.slopes[:, : 1 - k]

    def under_null(weight: Floats) -> list[Block]:
        point = _least_squares(weight @ means, weight @ held)
        return [bridges.residuals(np.concatenate([point, np.zeros(k - 1)]))]

    blocks = under_null(efficient_weight(moments, under_null(np.eye(len(means)))))
    errors = np.vstack([root(moments.covariance(blocks)) @ bridges.reach, bridges.undetermined])
    return wald(Uncertain(bridges.point, errors)[1 - k :])


class _Bridges:
    """The paper's two bridges, from as many equations as they have parameters."""

    def __init__(self, geometry: Geometry, k: int) -> None:
        self._moments, self._instruments = geometry.moments, geometry.instruments(k)
        middle, effect = geometry.bridge(k), _effect_variates(geometry, k)
        self._maps = np.concatenate([[middle, middle], _HALVES * effect], axis=2)  # [arm, Φ, ·]
        products, left = self._moments.products, self._instruments.swapaxes(1, 2)
        self.means = (left @ products[:, :, 0, 1:2]).ravel()
        self.slopes = -(left @ products[..., 0] @ self._maps).reshape(len(self.means), -1)
        equations, sizes, directions = np.linalg.svd(self.slopes, full_matrices=False)
        solved = -self.means @ equations / np.where(sizes > 1e-12, sizes, np.inf)
        self.point = solved @ directions
        # How an error in each equation moves the parameters, and errors that no equation bounds.
        self.reach = -equations * sizes / np.maximum(sizes, _SINGULAR) ** 2 @ directions
        self.undetermined = directions[sizes < _SINGULAR] / _SINGULAR / self._moments.n**0.5

    def residuals(self, point: Floats) -> Block:
        right = np.zeros((2, *self._moments.products.shape[2:]))
        right[:, :, 0], right[:, 0, 1] = -self._maps @ point, 1
        return Block(self._instruments, right.reshape(2, -1, 1), by_arm=True)

    def averages(self) -> Uncertain:
        """Return the means of the effect, the two bridges' middle, T and T × the effect."""
        moments, (untreated, treated) = self._moments, self._maps
        _, theta, phi, psi = moments.products.shape
        terms = np.zeros((2, 4, *treated.shape))  # [arm, average, Φ, parameter]
        terms[:, 0] = terms[1, 3] = treated - untreated
        terms[:, 1] = (treated + untreated) / 2
        right = np.zeros((2, phi, psi, 4))
        right[:, :, 0] = (terms @ self.point).swapaxes(1, 2)
        right[1, 0, 0, 2] = 1
        features = moments.products[:, 0, :, 0]  # [arm, Φ]
        values = features.ravel() @ right[:, :, 0].reshape(-1, 4)
        slopes = (features[:, None, None] @ terms).sum(axis=0)[:, 0].T  # [parameter, average]
        right[:, 0, 0] -= values
        own = Block(np.eye(theta, 1)[None], right.reshape(2, -1, 4), by_arm=False)
        passed = np.vstack([self.reach @ slopes, np.eye(4)])
        covariance = passed.T @ moments.covariance([self.residuals(self.point), own]) @ passed
        return Uncertain(values, np.vstack([root(covariance), self.undetermined @ slopes]))


def _effect_variates(geometry: Geometry, k: int) -> Floats:
    """Return those of `bridge` that the two bridges may differ by, with the k − 1 of X last.

    A covariate pattern seen in one arm only is given the effect of the rest.
    """
    bridge, known, one_armed = geometry.bridge(k), geometry.base.shape[1], geometry.one_armed[1:]
    if not one_armed.size:
        return bridge
    comparable = np.linalg.svd(one_armed)[0][:, one_armed.shape[1] :]
    return np.hstack([np.eye(len(bridge), 1), bridge[:, 1:known] @ comparable, bridge[:, known:]])


def _least_squares(means: Floats, slopes: Floats) -> Floats:
    return np.linalg.lstsq(slopes, -means, rcond=1e-12)[0]


def _equations(geometry: Geometry, k: int) -> LinearEquations:
    moments = geometry.moments
    _, theta, phi, psi = moments.products.shape
    everyone, constant, one = np.eye(theta, 1)[None], np.eye(phi, 1), np.eye(psi, 1)
    observed = times(constant, np.eye(psi, 1, -1))
    bridge, differing = geometry.bridge(k), _effect_variates(geometry, k)
    spare = geometry.x[:, k - 1 :]
    if not geometry.affords(1 + spare.shape[1]):
        spare = spare[:, :0]
    instruments = geometry.instruments(k, every=geometry.affords(1))
    parameters = Parameters(
        middle=(bridge.shape[1], 1),
        effect=(differing.shape[1], 1),
        spare=(bridge.shape[1], spare.shape[1]),
        ate=(),
        mean=(),  # of the two potential outcomes
        treated=(),
        gain=(),  # the mean of T × the effect
    )
    if moments.design.outcome.categories:
        parameters.bound("ate", -2, 2)

    def blocks(point: Floats) -> list[Block]:
        named = parameters.unpack(point[..., None, :])  # the new axis is the arm
        effect, middle = differing @ named["effect"], bridge @ named["middle"]
        bridges = middle + _HALVES * effect
        defining = [
            effect - named["ate"][..., None, None] * constant,
            middle - named["mean"][..., None, None] * constant,
            (_HALVES + 0.5 - named["treated"][..., None, None]) * constant,
            (_HALVES + 0.5) * effect - named["gain"][..., None, None] * constant,
        ]
        averages = np.concatenate(np.broadcast_arrays(*defining), axis=-1)
        found = [
            Block(instruments, observed - times(bridges, one), by_arm=True),
            Block(everyone, times(averages, one), by_arm=False),
        ]
        if spare.size:
            residual = times(spare - bridge @ named["spare"], one)
            found.append(Block(instruments, residual, by_arm=True))
        return found

    return LinearEquations(moments, parameters, blocks)
