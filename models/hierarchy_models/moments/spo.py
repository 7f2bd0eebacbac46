"""Level 3 as the paper has it: moments of the effect by recursion, then their mixture.

With k features a side, Aₜ = E[Θ Φᵀ | t] and Bₜ = E[Θ Φᵀ Y | t], the matrix Aₜ⁻¹Bₜ multiplies a
mixture of Φ, class by class, by the mean outcome under t. Its eigenvectors are therefore *class
indicators*: mixtures wᵤ of Φ whose mean is 1 in class u and 0 in the others.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals, hankel

from hierarchy_models.core.fit import (
    EFFECT,
    SHARE,
    Fit,
    Unidentified,
    by_rising_effect,
    class_table,
)
from hierarchy_models.core.sample import Floats
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.profiles import Profiles

Solver = Literal["pencil", "prony", "eigen"]
Complexes = NDArray[Any]

_BLENDS = np.pi * np.array([0.75, 0.25, 0.07, 0.43, 0.6, 0.9])  # the first is the effect itself


def effect_moments(difference: Floats, mean: Floats, count: int) -> Floats:
    """Return ν₀ to ν_count from A₁⁻¹B₁ − A₀⁻¹B₀ and E[Φ], where Φ starts with the constant."""
    coefficients = np.eye(len(mean))[0]
    moments = [1.0]
    for _ in range(count):
        coefficients = difference @ coefficients
        moments.append(mean @ coefficients)
    return np.array(moments)


def matrix_pencil(moments: Floats) -> Complexes:
    """Return the k points of a mixture with moments ν₀ to ν₂ₖ₋₁, as generalised eigenvalues."""
    k = len(moments) // 2
    table = hankel(moments[:k], moments[k - 1 :])
    return np.asarray(eigvals(table[:, 1:], table[:, :-1]))


def prony(moments: Floats) -> Complexes:
    """Return the same points as the roots of the polynomial that the moments annihilate."""
    k = len(moments) // 2
    table = hankel(moments[:k], moments[k - 1 :])
    coefficients = np.linalg.solve(table[:, :-1], -table[:, -1])
    return np.polynomial.polynomial.polyroots([*coefficients, 1])


_SOLVERS: dict[Solver, Callable[[Floats], Complexes]] = {"pencil": matrix_pencil, "prony": prony}


def spo_mte(geometry: Geometry, k: int, solver: Solver) -> Fit:
    """Estimate shares and effects without refinement. Impossible values are left as they are."""
    design = geometry.moments.design
    bridge, instruments = geometry.bridge(k), geometry.instruments(k)
    profiles = Profiles.of(design)

    def mixture(products: Floats) -> tuple[Complexes, Complexes, float]:
        untreated, treated = _multipliers(products, instruments, bridge)
        mean = products[:, 0, :, 0].sum(axis=0) @ bridge / products[:, 0, 0, 0].sum()
        moments = effect_moments(treated - untreated, mean, 1 if solver == "eigen" else 2 * k - 1)
        if solver == "eigen":  # no chain of moments, whose rounding piles up as k grows
            effects, indicators = _eigen(treated - untreated)
            return (
                mean @ indicators,
                effects * design.outcome_scale,
                moments[1] * design.outcome_scale,
            )
        effects = np.sort_complex(_SOLVERS[solver](moments))
        if not np.isfinite(effects).all():
            raise np.linalg.LinAlgError
        shares = np.linalg.solve(np.vander(effects, increasing=True).T, moments[:k])
        return shares, effects * design.outcome_scale, moments[1] * design.outcome_scale

    def table(products: Floats) -> Floats:
        shares, effects, ate = mixture(products)
        untreated, treated = _multipliers(products, instruments, bridge)
        indicators = _eigen(treated - untreated)[1]
        outcomes = np.linalg.solve(indicators, np.stack([untreated, treated]) @ indicators)
        joint = products[:, :, :, 0] @ bridge @ indicators  # [arm, Θ, class]
        loadings = np.vstack(list(instruments.swapaxes(1, 2) @ joint))
        seen = np.vstack(list(instruments.swapaxes(1, 2) @ products[:, :, :, 0]))
        sizes = joint[:, 0].sum(axis=0)
        rows = class_table(
            sizes,
            joint[1, 0] / sizes,
            design.outcome_centre + design.outcome_scale * outcomes.diagonal(0, 1, 2),
            profiles(joint.sum(axis=0) / sizes, np.linalg.lstsq(loadings, seen)[0].T),
        ).real
        rows[SHARE], rows[EFFECT] = shares.real, effects.real
        return np.vstack([rows, np.full(k, ate)])

    try:
        with np.errstate(divide="raise", invalid="raise"):
            effects = mixture(geometry.moments.products)[1]
            estimate = geometry.moments.uncertain_products().map_by_differences(table)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise Unidentified(
            f"The paper's estimator needs {k} classes with distinct effects, and its equations "
            "are singular on these data. Use the refined estimator, or fewer classes."
        ) from error
    roots = tuple(complex(effect) for effect in effects) if effects.imag.any() else ()
    classes = by_rising_effect(estimate[:-1])
    means = spo_ate(geometry, k, refine=False).means  # which need no mixture
    return Fit("paper", estimate[-1, 0], classes, profiles.keys, complex_effects=roots, means=means)


def algebraic_indicators(products: Floats, instruments: Floats, bridge: Floats) -> list[Floats]:
    """Return guesses [bridge variate, class] at the class indicators, the best first.

    Each comes from one blend of the two arms' multipliers, so that classes with equal effects
    but different outcomes are still told apart. A last one uses the chance of treatment, which
    is valid at level 2. Guesses with well separated eigenvalues rank higher.
    """
    try:
        untreated, treated = _multipliers(products, instruments, bridge)
        seen = instruments[1].T @ products[..., 0] @ bridge
        by_treatment = np.linalg.solve(seen.sum(axis=0), seen[1])
    except np.linalg.LinAlgError:
        return []
    blends = np.cos(_BLENDS)[:, None, None] * untreated + np.sin(_BLENDS)[:, None, None] * treated
    values, vectors = np.linalg.eig(np.concatenate([blends, by_treatment[None]]))
    gaps = np.diff(np.sort(values.real)).min(axis=1)
    gaps[-1] = min(gaps[-1], gaps[:-1].max() / 2 + 1e-6)
    vectors = vectors.real + vectors.imag  # spans the same plane as a conjugate pair
    indicators = vectors * np.linalg.pinv(vectors)[:, None, :, 0]
    return list(indicators[np.argsort(-gaps, kind="stable")])


def _eigen(difference: Floats) -> tuple[Complexes, Complexes]:
    """Return the effects, rising, and their class indicators [variate, class]."""
    values, vectors = np.linalg.eig(difference)
    vectors = vectors[:, np.argsort(values)]
    return np.sort(values), vectors * np.linalg.solve(vectors, np.eye(len(values))[0])


def _multipliers(products: Floats, instruments: Floats, bridge: Floats) -> Floats:
    """Return Aₜ⁻¹Bₜ [arm, variate, variate] on the projected features."""
    plain, weighted = instruments.swapaxes(1, 2) @ np.moveaxis(products, 3, 0) @ bridge
    return np.asarray(np.linalg.solve(plain, weighted))
