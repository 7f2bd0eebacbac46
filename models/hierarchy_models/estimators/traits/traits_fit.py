"""The bridges as a `Fit`, with how each cause bears on the treatment and on the effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hierarchy_models.data.features import outer
from hierarchy_models.data.sample import Floats, HeldSample, Integers, Rows, Sample, Sums
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.latent.model.table_coding import as_matrix
from hierarchy_models.estimators.series.bridge_sides import BridgeSides
from hierarchy_models.estimators.traits.factor_analysis import Factors
from hierarchy_models.estimators.traits.factor_model import FactorModel
from hierarchy_models.estimators.traits.measurements import Imputer, Measurements
from hierarchy_models.estimators.traits.product_terms import with_products
from hierarchy_models.estimators.traits.proximal import Bridges, Reader
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.influence import Influence, Uncertain, joined
from hierarchy_models.inference.variance import RowTerms, covariance_of_held_mean


@dataclass(frozen=True, kw_only=True)
class TraitsFit(Fit):
    """Causes are in standard deviations. Their loadings are taken as known."""

    imbalance: Uncertain  # [arm but the reference, cause]: its mean there, less the reference's
    moderation: Uncertain  # [the same]: the effect's slope in it, given the others
    correlations: Floats  # [arm, cause]: the canonical correlations of the two sides' scores
    counts: Floats  # [arm]: the rows
    independent: Floats  # [arm]: how many unweighted, independent rows those are worth
    effective: Floats  # [arm, arm]: and how many, weighted to stand for another arm, or for all
    model: FactorModel
    refit: Callable[[HeldSample], FactorModel]  # with the same factors and treatment bridges
    sides: BridgeSides
    causes: RowTerms  # an unbiased guess at each, from the proxies that can be in X
    scales: Floats  # [cause]: its standard deviation, over that of what the covariates leave of it


def traits_fit(
    sample: Sample,
    held: Measurements,
    factors: Factors,
    deals: np.ndarray,
    products: Integers,
    *,
    marginal: bool,
) -> TraitsFit:
    """Take `deals` [deal, Z or X, feature], and any `products` that the bridges need.

    If the covariates reach the proxies only through the causes, those are `marginal`. Otherwise
    only what the covariates leave of them can be known.
    """
    layout, imputed, covariance = sample.layout, Imputer.of(held, factors), factors.covariance
    arms, width, size = layout.treatment, held.design.shape[1], factors.count

    def scores(used: np.ndarray) -> Floats:
        weights = np.zeros_like(factors.loadings)
        weights[used] = np.linalg.solve(covariance[used][:, used], factors.loadings[used])
        return weights @ inverse_square_root(weights.T @ covariance @ weights)

    sides = np.vstack([deals[:, 0], deals[:, 1]])
    read: Reader = imputed
    weights = np.array([scores(used) for used in sides])
    if len(products):
        guesses = np.array([factors.unbiased_weights(used) for used in sides])
        plain, rows = held.features.covariates.straight, held.sample.rows
        read, weights = with_products(read, weights, guesses, plain, products, rows)
    on_z, on_x = np.split(weights, 2)
    bridges = Bridges.of(sample, held.sample, read, on_z, on_x)
    # From Φ to the design and the causes.
    maps = np.zeros((len(deals), width + on_x.shape[2], width + size))
    maps[:, :width, :width] = np.eye(width)
    maps[:, width : width + size, width:] = on_x[:, : len(covariance), :size].mT @ factors.loadings
    guess = factors.unbiased_weights(deals[:, 1].max(axis=0))
    explained = marginal * np.array(held.features.slopes) @ guess  # [column of the design, cause]
    scales = np.sqrt(1 + np.square(explained[1:]).sum(axis=0))

    def causes(rows: Rows) -> Floats:
        design, residuals, _ = imputed(rows)
        return np.asarray((residuals @ guess + design @ explained) / scales)

    def of_sides(rows: Rows) -> tuple[Floats, Floats]:
        residuals = read(rows)[1].T
        return (on_z.mT @ residuals).mT, (on_x.mT @ residuals).mT

    def of_causes(rows: Rows) -> Floats:
        return outer(arms.indicators(rows.arm), causes(rows)).reshape(len(rows), len(arms), size)

    def summand(rows: Rows) -> Sums:
        parts = (
            np.einsum("i,ist->st", rows.weight, terms(rows)) for terms in (bridges.terms, of_causes)
        )
        return *parts, rows.count @ arms.indicators(rows.arm)

    def influence(rows: Rows) -> Floats:
        parts = bridges.terms(rows, inflated=True, maps=maps), of_causes(rows)
        return (
            np.hstack([part.transpose(1, 2, 0) for part in parts]).reshape(found.size, len(rows)).T
        )

    def on_totals(rows: Rows) -> Floats:
        return bridges.terms(rows, inflated=True).reshape(len(rows), sums.size)

    sums, by_cause, counts = sample.total(summand)
    weight, first = sums[:, 0].sum(), 1 + len(arms)
    found = np.hstack([sums / weight, bridges.coefficients(maps), by_cause / weight])
    everything = Uncertain.of(found, Influence(sample, influence))
    totals = everything[:, :first, None]
    means = everything.map(lambda own: own[..., -size:] / own[..., :1])
    slopes = everything[:, first:-size].linear(lambda own: own[..., 1:, :] - own[..., :1, :])
    effects = Groups.of(totals).effects[0, 1:]
    line = joined(*(one for at in range(len(arms) - 1) for one in (effects[at], slopes[at, 1:])))
    precision = np.linalg.inv(covariance)
    model = FactorModel(
        held.features,
        as_matrix(precision),
        as_matrix(precision @ factors.loadings @ factors.correlations),
        tuple(line.value.tolist()),
        as_matrix(line.covariance),
        layout.degrees_of_freedom,
    )

    def refit(other: HeldSample) -> FactorModel:
        own = arms.against_reference.T @ bridges.refitted(other).coefficients(maps) - slopes.value
        return replace(model, coefficients=tuple((line.value + own.ravel()).tolist()))

    independent = counts / _design_effect(held, guess)
    correlations, effective = _strength(bridges, held.sample, width, size)
    return TraitsFit.of(
        "proximal",
        Uncertain.of(totals.value, Influence(sample, on_totals, lambda: totals.covariance)),
        layout.outcome.mean,
        curved=held.features.covariates.curved,
        imbalance=means.linear(lambda own: own[..., 1:, :] - own[..., :1, :]),
        moderation=slopes[:, width:].linear(scales.__mul__),
        correlations=correlations,
        counts=counts,
        independent=independent,
        effective=effective * independent[:, None],
        model=model,
        refit=refit,
        sides=BridgeSides(held.features.covariates, of_sides, loadings=maps[:, width:, width:]),
        causes=causes,
        scales=scales,
    ).within(layout.outcome.family.bounds)


def _design_effect(held: Measurements, weights: Floats) -> float:
    """Return that of weights and clusters, on the factor scores' squares."""
    squares = np.square(np.nan_to_num(held.residuals) @ weights)
    squares -= held.shares @ squares
    variances = covariance_of_held_mean(held.sample, squares).diagonal()
    return (
        float(np.mean(variances / (held.shares @ squares**2 + 1e-300)) * held.sample.layout.n)
        or 1.0
    )


def _strength(bridges: Bridges, sample: HeldSample, width: int, size: int) -> tuple[Floats, Floats]:
    """Return each arm's canonical correlations and effective share, on average over the deals."""
    correlations, effective = [], []
    for arm in bridges.arms:
        rows = sample.rows.in_arm(arm)
        theta, phi, _ = bridges.vectors(rows)
        weights, roots = (
            bridges.weights(arm, bridges.seen(rows)[0]).mean(axis=0),
            np.sqrt(rows.weight)[:, None],
        )
        effective.append(
            (weights @ rows.weight) ** 2 / (weights**2 @ rows.weight) / rows.weight.sum()
        )
        design = theta[0, :, :width] * roots
        fitted = np.linalg.pinv(design)
        sides = (one[..., width : width + size] * roots for one in (theta, phi))
        z, x = (np.linalg.qr(side - design @ (fitted @ side))[0] for side in sides)
        correlations.append(np.linalg.svd(z.swapaxes(1, 2) @ x, compute_uv=False).mean(axis=0))
    return np.array(correlations), np.array(effective)
