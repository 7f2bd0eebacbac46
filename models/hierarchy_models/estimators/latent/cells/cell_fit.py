"""Two categorical proxies, by maximum likelihood on the cell counts.

P(u) · P(t | u) · P(z | u, perhaps t) · P(x | u) · P(y | u, t, and at level 4 x)

At level 4 the likelihood is flat along all but the averages. It then adds to the bridge only that
chances lie between 0 and 1, which steadies the answer where the proxies are weak.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import kl_div

from hierarchy_models.data.features import Basis
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.fit import Fit, is_doubtful
from hierarchy_models.estimators.latent.cells.cell_model import ZERO, Items, Tabular, information
from hierarchy_models.estimators.latent.model.block_factors import Form
from hierarchy_models.estimators.latent.model.item import Item
from hierarchy_models.estimators.latent.model.table_coding import Coding, ItemBlock
from hierarchy_models.estimators.latent.stored_model import ModelledFit, StoredModel
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.paper.starts import indicator_starts
from hierarchy_models.estimators.solver import Solution
from hierarchy_models.inference.contrasts import Groups, totals_of
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import misfit
from hierarchy_models.inference.variance import RowTerms, covariance_of_mean

_IMPOSSIBLE = 1e-4  # expected rows
_LEAST_CHANCE = 1e-7  # so that every logit is finite
_X = 2  # the items are T, Z, X and Y


def fit_cells(canonical: CanonicalAnalysis, rows: Rows, structure: Structure, k: int) -> Fit:
    """Maximise the likelihood, and search widely unless two classes leave no doubt."""
    sample, columns = canonical.moments.sample, structure.z_columns + structure.x_columns
    layout, by_arm = sample.layout, structure.depends_on_arm(structure.z_columns)
    proxies = [layout.variables[at].categories for at in columns]
    sizes = len(layout.treatment), *proxies, layout.outcome.categories
    parents = (), (0,) * by_arm, (), (0, _X) if structure.level == 4 else (0,)
    model = Tabular(Items(_codes(columns, rows), sizes, parents), rows.weight, k)
    rng = np.random.default_rng(0)  # the estimate depends on the data alone

    def of_cell(values: Any, rows: Rows) -> Any:
        return values[np.ravel_multi_index(tuple(_codes(columns, rows).T), sizes)]

    def tested(solution: Solution) -> tuple[Solution, Floats, Floats, float | None]:
        fitted, scores = model.scores(solution.point.reshape(-1, k))
        in_cell, bound = (
            partial(of_cell, np.arange(len(fitted))),
            int((solution.point <= ZERO).sum()),
        )
        return solution, fitted, scores, _test(model, sample, in_cell, fitted, scores, bound)

    optima = []
    if k <= 2:
        optima += model.maximise(model.random_starts(8, rng), layout.n, steps=20, kept=1)
        best, fitted, scores, p_fit = tested(optima[0])
    if k > 2 or is_doubtful(best.converged, p_fit):
        if k <= canonical.most_classes and structure.level < 4:
            starts = _moment_starts(canonical, rows, model, structure.level)
            optima += model.maximise(starts, layout.n, steps=10, kept=2)
        optima.append(model.search(layout.n, rng))
        least = min(optimum.loss for optimum in optima)
        best, fitted, scores, p_fit = tested(
            next(one for one in optima if one.loss < least + 1e-13)
        )

    def totals(chances: Floats) -> Floats:
        shares, (arm, _, x, outcome) = model.split(chances)
        risks = outcome[:, :, 1].reshape(len(chances), sizes[0], -1, k)  # [·, arm, x or 1, class]
        return totals_of(shares[:, None] * arm[:, 0], (risks * x).sum(axis=2))

    def profiles(chances: Floats) -> Floats:
        arm, *sides, _ = model.split(chances)[1]
        parts = [(sides[at] * arm[:, 0, :, None]).sum(axis=1) for at in np.argsort(columns)]
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    optimum, expected = best.point.reshape(-1, k), information(fitted, scores)
    chances = Uncertain.by_information(optimum, sample, partial(of_cell, scores), expected)
    chances = chances.map(model.normalise)
    sums = chances.map(totals)
    if structure.level == 4:
        return Fit.of("likelihood", sums, p_fit=p_fit, converged=best.converged)
    classes = Groups.of(sums)
    keys = tuple((at, c) for at in sorted(columns) for c in range(layout.variables[at].categories))
    stored = _stored(model, columns, chances, classes.order)
    fit = ModelledFit.of(
        "likelihood", sums, keys=keys, p_fit=p_fit, converged=best.converged, model=stored
    )
    return fit.with_classes(classes, chances.map(profiles))


def _codes(columns: tuple[int, ...], rows: Rows) -> Integers:
    return np.column_stack([rows.arm, rows.values[:, columns], rows.outcome]).astype(int)


def _moment_starts(canonical: CanonicalAnalysis, rows: Rows, model: Tabular, level: int) -> Floats:
    """Turn class indicators into chances, which are exact if the moments are.

    The indicators, being functions of X, pick a class out of Z, T and Y. Their duals, functions of
    Z and T, pick it out of X.
    """
    k, moments = model.k, canonical.moments
    bridge, instruments = canonical.bridge(k), canonical.instruments(k)
    theta, phi, _ = moments.design.vectors(rows)
    by_arm = np.hstack([(rows.arm == t)[:, None] * (theta @ instruments[t]) for t in moments.arms])
    guesses = indicator_starts(canonical, k, level)
    weights, indicators = rows.weight / rows.weight.sum(), phi @ bridge @ np.array(guesses)
    duals = by_arm @ np.linalg.pinv((by_arm.T * weights) @ indicators).swapaxes(1, 2)
    memberships = np.zeros((2, len(indicators), len(model.weights), k))
    memberships[:, :, model.cell_of_row] = indicators, duals * (weights @ indicators)[:, None]
    masses, of_x = model.tally(memberships)
    masses[:, model.lines(_X)] = of_x[:, model.lines(_X)]
    return model.normalise(np.where(masses > 0, masses, 1e-3))


def _test(
    model: Tabular, sample: Sample, cell: RowTerms, fitted: Floats, scores: Floats, bound: int
) -> float | None:
    """Pearson's test, with Rao and Scott's correction for a sampling design.

    Where many cells are nearly empty, one row in such a cell would swamp it, so deviances stand in.
    """
    n, covariance = sample.layout.n, None
    possible = np.flatnonzero((fitted * n > _IMPOSSIBLE) | (model.weights > 0))
    observed, expected = model.weights[possible], np.maximum(fitted[possible], 1e-100)
    spread = np.sqrt(expected)
    residual = np.sqrt(n) * (observed - expected) / spread
    if np.mean(1 / expected) > n:
        residual = np.sign(residual) * np.sqrt(2 * n * np.abs(kl_div(observed, expected)))
    jacobian = np.column_stack([scores[possible], np.ones(len(spread))]) * spread[:, None]
    if not sample.layout.is_simple:
        covariance = n * covariance_of_mean(
            sample, lambda rows: (cell(rows)[:, None] == possible) / spread
        )
    return misfit(residual, jacobian, covariance, bound)


def _stored(
    model: Tabular, columns: tuple[int, ...], chances: Uncertain, order: Integers
) -> StoredModel:
    """Write the chances as logits, in the order of a `Mixture`'s."""
    layout, hidden, place = chances.source.sample.layout, LatentClasses(model.k), (1, 2, 0, 3)
    sizes = [model.items.sizes[at] for at in place]
    items = tuple(Item((1 / size,) * size, (), tuple(range(size))) for size in sizes)
    by_arm = (bool(model.items.parents[at]) for at in place)
    blocks = tuple(ItemBlock((at,), own, False) for at, own in enumerate(by_arm))

    def parameters(own: Floats) -> Floats:
        shares, logs = model.split(np.log(own + _LEAST_CHANCE))
        parts = [
            logs[at].swapaxes(2, 3) @ item.contrasts for at, item in zip(place, items, strict=True)
        ]
        parts += [
            shares @ hidden.basis[:, 1:] / model.k,
            np.diff(logs[-1], axis=2) @ hidden.basis / model.k,
        ]
        return np.hstack([part.reshape(len(own), -1) for part in parts])

    covariates, trend = Basis(layout.variables, ()), ((0.0,),) * len(layout.treatment)
    coding = Coding(columns, items, blocks, covariates, ((1.0,),), layout.outcome, trend)
    return StoredModel.of(coding, Form(hidden), chances.map(parameters), np.eye(model.k)[:, order])
