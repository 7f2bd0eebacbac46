"""Levels 2 to 4 by maximum likelihood on the cell counts."""

from dataclasses import replace

import numpy as np
from scipy.special import kl_div

from hierarchy_models.contingency.cell_model import ZERO, Tabular, information
from hierarchy_models.contingency.factorisation import Factorisation
from hierarchy_models.core.fit import EFFECT, Fit, average_effect, overall_means
from hierarchy_models.core.sample import Floats, Layout, Rows
from hierarchy_models.core.significance import misfit
from hierarchy_models.core.solver import Solution
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain, covariance_of_held_mean, inverse_root, root
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.starts import indicator_starts

_IMPOSSIBLE = 1e-4  # expected rows


def fit_cells(
    geometry: Geometry, rows: Rows, factorisation: Factorisation, structure: Structure, k: int
) -> Fit:
    """Maximise the likelihood, and search widely unless two classes leave no doubt."""
    layout = geometry.moments.sample.layout
    model = Tabular(factorisation.items, rows.weight, k)
    rng = np.random.default_rng(0)  # the estimate depends on the data alone

    def fit_at(solution: Solution) -> Fit:
        peak = solution.point.reshape(-1, k)
        fitted, scores = model.scores(peak)
        p_fit = _test(model, rows, layout, fitted, scores, bound=int((peak <= ZERO).sum()))
        errors = _errors(model, rows, layout, fitted, scores).reshape(-1, *peak.shape)
        chances = Uncertain(peak, errors).map(model.normalise)
        classes = chances.map(lambda own: factorisation.table(*model.split(own)))
        fit = Fit("likelihood", average_effect(classes), p_fit=p_fit, converged=solution.converged)
        if structure.level == 4:  # the likelihood is flat along everything but the averages
            return replace(fit, means=classes.map(overall_means))
        order = np.argsort(classes.value[EFFECT], kind="stable")
        by_arm = chances[:, order].map(lambda own: factorisation.by_arm(model.split(own)[1]))
        return replace(fit, classes=classes[:, order], traits=factorisation.keys, by_arm=by_arm)

    peaks = []
    if k <= 2:
        peaks += model.climb(model.random_starts(8, rng), layout.n, steps=20, kept=1)
        if not (fit := fit_at(peaks[0])).doubtful:
            return fit
    if k <= geometry.most_classes:
        guesses = _moment_starts(geometry, rows, factorisation, model, structure)
        peaks += model.climb(guesses, layout.n, steps=10, kept=2)
    peaks.append(model.search(layout.n, rng))
    least = min(peak.loss for peak in peaks)
    return fit_at(next(peak for peak in peaks if peak.loss < least + 1e-13))


def _moment_starts(
    geometry: Geometry,
    rows: Rows,
    factorisation: Factorisation,
    model: Tabular,
    structure: Structure,
) -> Floats:
    """Turn class indicators into chances, which are exact if the moments are.

    The indicators, being functions of X, pick a class out of Z, T and Y. Their duals, functions of
    Z and T, pick it out of X.
    """
    k, moments = model.k, geometry.moments
    bridge, instruments = geometry.bridge(k), geometry.instruments(k)
    theta, phi, _ = moments.design.vectors(rows)
    by_arm = np.hstack([(rows.arm == arm)[:, None] * (theta @ instruments[arm]) for arm in (0, 1)])
    on_x = np.array([column in structure.x_columns for column, _ in factorisation.keys])
    x_items = [at for at, traits in enumerate(factorisation.traits, 1) if traits[on_x].any()]
    weights = rows.weight / rows.weight.sum()
    indicators = phi @ bridge @ np.array(indicator_starts(geometry, k, structure.level))
    duals = by_arm @ np.linalg.pinv((by_arm.T * weights) @ indicators).swapaxes(1, 2)
    memberships = np.zeros((2, len(indicators), len(model.weights), k))
    memberships[:, :, model.cell_of_row] = indicators, duals * (weights @ indicators)[:, None]
    masses, of_x = model.tally(memberships)
    for item in x_items:
        masses[:, model.lines(item)] = of_x[:, model.lines(item)]
    return model.normalise(np.where(masses > 0, masses, 1e-3))


def _test(
    model: Tabular, rows: Rows, layout: Layout, fitted: Floats, scores: Floats, bound: int
) -> float | None:
    """Pearson's test, with Rao and Scott's correction for a sampling design.

    Where many cells are nearly empty, one row in such a cell would swamp it, so deviances stand in.
    """
    possible = (fitted * layout.n > _IMPOSSIBLE) | (model.weights > 0)
    observed, expected = model.weights[possible], np.maximum(fitted[possible], 1e-100)
    spread = np.sqrt(expected)
    residual = np.sqrt(layout.n) * (observed - expected) / spread
    if np.mean(1 / expected) > layout.n:
        residual = np.sign(residual) * np.sqrt(2 * layout.n * np.abs(kl_div(observed, expected)))
    slopes = np.column_stack([scores[possible], np.ones(len(spread))]) * spread[:, None]
    covariance = None
    if layout.weighted or layout.clusters:
        in_cell = (model.cell_of_row[:, None] == np.flatnonzero(possible)) / spread
        covariance = layout.n * covariance_of_held_mean(rows, in_cell, layout.clusters)
    return misfit(residual, slopes, covariance, bound)


def _errors(model: Tabular, rows: Rows, layout: Layout, fitted: Floats, scores: Floats) -> Floats:
    bread = inverse_root(information(fitted, scores))
    errors = bread / np.sqrt(layout.n)
    if layout.weighted or layout.clusters:
        standard = scores[model.cell_of_row] @ bread.T
        meat = covariance_of_held_mean(rows, standard, layout.clusters)
        undetermined = meat.diagonal() * layout.n < 1e-3
        errors = np.vstack([root(meat) @ bread, errors[undetermined]])
    return np.asarray(errors)
