"""Level 2 as the paper has it: TensorLy's PARAFAC on the tensor of Z, X and S = (T, Y).

For categorical data the tensor holds probabilities and the factors are non-negative. Otherwise it
holds moments of signed features, and they are not.
"""

from itertools import combinations

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Unidentified
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.profiles import Profiles
from hierarchy_models.estimators.paper.spo import algebraic_indicators
from hierarchy_models.inference.contrasts import Groups, totals_of
from hierarchy_models.inference.influence import Uncertain

_MOST_SWEEPS, _TOLERANCE = 500, 1e-7
_CELLS_FROM_MOMENTS = np.array([[0.5, -0.5], [0.5, 0.5]])  # a binary Y is ±1 in Ψ


def parafac(canonical: CanonicalAnalysis, k: int) -> Fit:
    """Estimate each class's distribution by least squares on the tensor."""
    design = canonical.moments.design
    outcome, family = design.outcome, design.outcome.family
    probabilities = design.z.categorical and design.x.categorical and not family.binned
    arms, theta, phi, psi = canonical.moments.products.shape
    lifts: list[Floats] = [np.eye(theta), np.eye(phi), np.eye(arms * psi)]
    if probabilities:
        cells = np.kron(np.eye(arms), _CELLS_FROM_MOMENTS)
        lifts = [_to_categories(design.z), _to_categories(design.x), cells]
    tensor = canonical.moments.uncertain_products().map(
        lambda products: np.einsum("ia,jb,lc,nabc->nijl", *lifts, _modes(products), optimize=True)
    )
    starts: list[list[Floats]] = [
        [lift @ factor for lift, factor in zip(lifts, start, strict=True)]
        for start in _starts(canonical, k)
    ]
    factors, converged = _decompose(tensor.value, starts, non_negative=probabilities)
    profiles = Profiles.of(design)
    lowerings = [np.linalg.pinv(lift) for lift in lifts]
    ends = np.cumsum([len(factor) for factor in factors])[:-1]

    def modes(stacked: Floats) -> list[Floats]:
        parts = zip(lowerings, np.split(stacked, ends, 1), strict=True)
        return [lower @ part for lower, part in parts]

    def totals(stacked: Floats) -> Floats:
        z, x, s = modes(stacked)
        means = family.centre - outcome.mean + family.scale * s[:, 1::2] / s[:, 0::2]
        return totals_of(z[:, :1] * x[:, :1] * s[:, 0::2], means)

    def described(stacked: Floats) -> Floats:
        return profiles(*(side / side[:, :1] for side in modes(stacked)[:2]))

    unique, fitted = sum(map(kruskal_rank, factors)) >= 2 * k + 2, _with_influence(factors, tensor)
    with np.errstate(divide="ignore", invalid="ignore"):
        sums = fitted.map(totals)
        fit = Fit.of("paper", sums, outcome.mean, converged=converged, kruskal=unique)
        classes = Groups.of(sums, outcome.mean)
        return fit.with_classes(classes, fitted.map(described), keys=profiles.keys)


def parafac_indicators(canonical: CanonicalAnalysis, k: int, guess: Floats) -> Floats:
    """Improve a guess at the class indicators by a sweep over the projected tensor."""
    from tensorly.decomposition import parafac as tensorly_parafac

    z = np.hstack([np.eye(len(canonical.z), 1), canonical.z])
    tensor = np.einsum("ai,bj,abc->ijc", z, canonical.bridge(k), _modes(canonical.moments.products))
    start = (np.ones(k), _factors(tensor, guess))
    try:
        _, (_, x, _) = tensorly_parafac(tensor, k, init=start, n_iter_max=1, tol=0)
    except np.linalg.LinAlgError:
        return guess
    vectors = np.linalg.pinv(x).T
    return np.asarray(vectors * x[0])


def kruskal_rank(factor: Floats) -> int:
    """Return the largest r such that every r columns are independent."""
    unit = factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-300)
    for size in range(min(unit.shape), 0, -1):
        subsets = combinations(range(unit.shape[1]), size)
        if all(np.linalg.matrix_rank(unit[:, subset], tol=1e-6) == size for subset in subsets):
            return size
    return 0


def _modes(products: Floats) -> Floats:
    """Rearrange [..., arm, Θ, Φ, Ψ] as [..., Θ, Φ, S]."""
    moved = np.moveaxis(products, -4, -2)
    return moved.reshape(*moved.shape[:-2], -1)


def _to_categories(basis: Basis) -> Floats:
    """Map the constant and the features to an indicator for every category, and the products."""
    keys, chances = basis.profile()
    return np.vstack([chances, np.eye(chances.shape[1])[1 + len(keys) - len(basis.plain) :]])


def _factors(tensor: Floats, indicators: Floats) -> list[Floats]:
    """Complete class indicators [second mode, class] to all three factors."""
    slices = np.einsum("ijl,ju->uil", tensor, indicators)  # each has rank one
    s = slices[:, 0].T
    z = np.einsum("uil,lu->iu", slices, s) / np.maximum(np.square(s).sum(axis=0), 1e-300)
    others = np.einsum("iu,lu->ilu", z, s).reshape(-1, z.shape[1])
    x = np.linalg.lstsq(others, tensor.transpose(0, 2, 1).reshape(len(others), -1))[0].T
    return [z, x, s]


def _starts(canonical: CanonicalAnalysis, k: int) -> list[list[Floats]]:
    products = canonical.moments.products
    tensor = _modes(products)
    if k <= canonical.most_classes:
        bridge = canonical.bridge(k)
        guesses = algebraic_indicators(products, canonical.instruments(k), bridge)
        if guesses:
            return [_factors(tensor, bridge @ guess) for guess in guesses]
    rng = np.random.default_rng(0)
    margins = tensor[:, 0, 0::2].sum(axis=1), tensor[0, :, 0::2].sum(axis=1), tensor[0, 0] / k
    return [
        [margin[:, None] + rng.normal(0, 0.05, (len(margin), k)) for margin in margins]
        for _ in range(10)
    ]


def _decompose(
    tensor: Floats, starts: list[list[Floats]], *, non_negative: bool
) -> tuple[list[Floats], bool]:
    """Run TensorLy from the start that fits best."""
    from tensorly.decomposition import non_negative_parafac_hals
    from tensorly.decomposition import parafac as tensorly_parafac

    def distance(factors: list[Floats]) -> float:
        return float(np.linalg.norm(np.einsum("iu,ju,lu->ijl", *factors) - tensor))

    if non_negative:
        starts = [[np.where(factor > 0, factor, 1e-3) for factor in start] for start in starts]
    start = min(starts, key=distance)
    k = start[0].shape[1]
    decompose = non_negative_parafac_hals if non_negative else tensorly_parafac
    try:
        (weights, factors), errors = decompose(
            tensor,
            k,
            init=(np.ones(k), start),
            n_iter_max=_MOST_SWEEPS,
            tol=_TOLERANCE,
            return_errors=True,
        )
    except np.linalg.LinAlgError as error:
        raise Unidentified(
            f"PARAFAC's factors are singular with {k} classes. Use fewer classes."
        ) from error
    return [factors[0], factors[1], factors[2] * weights], len(errors) < _MOST_SWEEPS


def _with_influence(factors: list[Floats], tensor: Uncertain) -> Uncertain:
    """Stack the factors, and pass the tensor's influence through the least-squares fit."""
    z, x, s = factors
    jacobian = np.concatenate(
        [
            np.einsum("ai,ju,lu->auijl", np.eye(len(z)), x, s),
            np.einsum("iu,aj,lu->auijl", z, np.eye(len(x)), s),
            np.einsum("iu,ju,al->auijl", z, x, np.eye(len(s))),
        ]
    )
    stacked = np.vstack(factors)
    inverse = np.linalg.pinv(jacobian.reshape(stacked.size, -1), rcond=1e-11)
    moves = tensor.jacobian.reshape(len(tensor.jacobian), -1) @ inverse
    return Uncertain(stacked, moves.reshape(-1, *stacked.shape), tensor.source)
