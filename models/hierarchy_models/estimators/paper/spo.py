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

from hierarchy_models.data.sample import Floats, Unidentified
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.profiles import Profiles
from hierarchy_models.inference.contrasts import Groups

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


def spo_mte(canonical: CanonicalAnalysis, k: int, solver: Solver) -> Fit:
    """Estimate shares and effects without refinement. Impossible values are left as they are."""
    design, arms = canonical.moments.design, len(canonical.arms)
    bridge, instruments = canonical.bridge(k), canonical.instruments(k)
    profiles, centre, scale = (
        Profiles.of(design),
        design.outcome.family.centre,
        design.outcome.family.scale,
    )

    def mixture(products: Floats, difference: Floats) -> tuple[Complexes, Complexes]:
        mean = products[:, 0, :, 0].sum(axis=0) @ bridge / products[:, 0, 0, 0].sum()
        if solver == "eigen":  # no chain of moments, whose rounding piles up as k grows
            effects, indicators = _eigen(difference)
            return mean @ indicators, effects
        moments = effect_moments(difference, mean, 2 * k - 1)
        effects = np.sort_complex(_SOLVERS[solver](moments))
        if not np.isfinite(effects).all():
            raise np.linalg.LinAlgError
        return np.linalg.solve(np.vander(effects, increasing=True).T, moments[:k]), effects

    def table(products: Floats) -> Floats:
        """Return a table of `Groups`, and then the profiles."""
        multipliers = _multipliers(products, instruments, bridge)
        shares, effects = mixture(products, difference := multipliers[1] - multipliers[0])
        indicators = _eigen(difference)[1]
        means = np.linalg.solve(indicators, multipliers @ indicators).diagonal(0, 1, 2) + 0j
        means[1] = means[0] + effects
        joint = products[:, :, :, 0] @ bridge @ indicators  # [arm, Θ, class]
        loadings = np.vstack(list(instruments.swapaxes(1, 2) @ joint))
        seen = np.vstack(list(instruments.swapaxes(1, 2) @ products[:, :, :, 0]))
        sizes = joint[:, 0].sum(axis=0)
        described = profiles(joint.sum(axis=0) / sizes, np.linalg.lstsq(loadings, seen)[0].T)
        return np.vstack([shares, joint[:, 0] / sizes, scale * means, described.T]).real.T

    def totals(products: Floats) -> Floats:
        """These need only the bridges, which are the multipliers' first columns."""
        bridges = bridge @ _multipliers(products, instruments, bridge)[:, :, 0].T
        features = products[:, 0, :, 0]
        return np.hstack([features[:, :1], scale * features @ bridges])[..., None]

    products = canonical.moments.uncertain_products()
    try:
        with np.errstate(divide="raise", invalid="raise"):
            reference, second = _multipliers(products.value, instruments, bridge)[:2]
            effects = scale * mixture(products.value, second - reference)[1]
            found, sums = products.map_by_differences(table), products.map_by_differences(totals)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise Unidentified(
            f"The paper's estimator needs {k} classes with distinct effects, and its equations "
            "are singular on these data. Use the refined estimator, or fewer classes."
        ) from error
    roots = tuple(complex(effect) for effect in effects) if effects.imag.any() else ()
    found.value[:, 1 + arms : (end := 1 + 2 * arms)] += centre
    fit = Fit.of("paper", sums, centre, complex_effects=roots)
    return fit.with_classes(Groups(found[:, :end]), found[:, end:], keys=profiles.keys)


def algebraic_indicators(products: Floats, instruments: Floats, bridge: Floats) -> list[Floats]:
    """Return guesses [bridge variate, class] at the class indicators, the best first.

    Each comes from one blend of two arms' multipliers, so that classes with equal effects
    but different outcomes are still told apart. A last one uses the chance of treatment, which
    is valid at level 2. Guesses with well separated eigenvalues rank higher.
    """
    try:
        untreated, treated = _multipliers(products, instruments, bridge)[:2]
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
