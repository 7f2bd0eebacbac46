"""Level 4: the average effect from a synthetic potential outcome in each arm.

The *bridge* of arm t is the mixture αₜᵀΦ whose mean in every class is that class's mean outcome
under t. It solves E[1{T=t} Θ (Y − αₜᵀΦ)] = 0, and the average effect is E[(α₁ − α₀)ᵀΦ].
"""

import numpy as np

from hierarchy_models.core.fit import EFFECT, TREATED, TREATMENT_RATE, UNTREATED, Fit, class_table
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.significance import Quadratic, wald
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.moments.geometry import Geometry, times
from hierarchy_models.moments.gmm import LinearEquations, Parameters
from hierarchy_models.moments.summary import Block

_HALVES = np.array([-0.5, 0.5])[:, None, None]  # [arm, 1, 1]


def spo_ate(geometry: Geometry, k: int, *, refine: bool, as_one_class: bool = False) -> Fit:
    """Estimate the average effect from k features a side or, refined, from all by GMM.

    With `as_one_class`, the fit also describes all rows as a single class.
    """
    equations = _equations(geometry, k, refine=refine)
    point, weight, converged = _least_squares(*equations.system), None, True
    if refine:
        solution, weight = equations.reweighted(equations.solve(point))
        point, converged = solution.point, solution.converged
    estimate, p_fit = equations.infer(point, weight)
    design = geometry.moments.design

    def table(points: Floats) -> Floats:
        named = equations.parameters.unpack(points)
        outcomes = named["mean"][:, None, None] + _HALVES[..., 0] * named["ate"][:, None, None]
        return class_table(
            np.ones((len(points), 1)),
            named["treated"][:, None],
            design.outcome_scale * outcomes,
            np.empty((len(points), 0, 1)),
        )

    def overall(points: Floats) -> Floats:
        gain = equations.parameters.unpack(points)["gain"][:, None] * design.outcome_scale
        return np.hstack([table(points)[:, [UNTREATED, TREATED, TREATMENT_RATE], 0], gain])

    everyone, means = estimate.map(table), estimate.map(overall)
    everyone.value[UNTREATED : TREATED + 1] += design.outcome_centre
    means.value[:2] += design.outcome_centre
    return Fit(
        "gmm" if refine else "paper",
        everyone[EFFECT, 0],
        everyone if as_one_class else None,
        p_fit=p_fit,
        converged=converged,
        means=means,
    )


def equal_effects_test(geometry: Geometry, k: int) -> Quadratic:
    """Test that all classes have one effect, which makes the two bridges differ by a constant.

    The classes need not be recovered. The variance is taken under the null, which keeps the test's
    size and power when the proxies are weak.
    """
    equations = _equations(geometry, k, refine=False)
    place = equations.parameters.places["by_class"]
    means, slopes = equations.system
    held = slopes.copy()
    held[:, place] = 0
    weight = equations.weight(_least_squares(means, held))
    errors = equations.infer(_least_squares(weight @ means, weight @ held), None)[0].errors
    return wald(Uncertain(_least_squares(means, slopes), errors)[place])


def _least_squares(means: Floats, slopes: Floats) -> Floats:
    return np.linalg.lstsq(slopes, -means, rcond=1e-12)[0]


def _equations(geometry: Geometry, k: int, *, refine: bool) -> LinearEquations:
    moments = geometry.moments
    _, theta, phi, psi = moments.products.shape
    everyone, constant, one = np.eye(theta, 1)[None], np.eye(phi, 1), np.eye(psi, 1)
    observed = times(constant, np.eye(psi, 1, -1))
    bridge = geometry.bridge(k)
    known = geometry.base.shape[1]
    spare = geometry.x[:, k - 1 :]
    if not (refine and geometry.affords(1 + spare.shape[1])):
        spare = spare[:, :0]
    instruments = geometry.instruments(k, every=refine and geometry.affords(1))

    # A covariate pattern seen in one arm only is given the effect of the rest.
    one_armed = geometry.one_armed[1:]
    common = bridge[:, :known]
    if one_armed.size:
        comparable = np.linalg.svd(one_armed)[0][:, one_armed.shape[1] :]
        common = np.hstack([constant, common[:, 1:] @ comparable])

    parameters = Parameters(
        middle=(bridge.shape[1], 1),
        common=(common.shape[1], 1),
        by_class=(k - 1, 1),
        spare=(bridge.shape[1], spare.shape[1]),
        ate=(),
        mean=(),  # of the two potential outcomes
        treated=(),
        gain=(),  # the mean of T × the effect
    )
    if refine and moments.design.outcome.categories:
        parameters.bound("ate", -2, 2)

    def blocks(point: Floats) -> list[Block]:
        named = parameters.unpack(point[..., None, :])  # the new axis is the arm
        effect = common @ named["common"] + bridge[:, known:] @ named["by_class"]
        middle = bridge @ named["middle"]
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
