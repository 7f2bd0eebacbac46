"""Levels 2 to 4 by maximum likelihood on the cell counts."""

from dataclasses import replace

import numpy as np

from hierarchy_models.core.fit import Fit, average_effect, by_rising_effect
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows
from hierarchy_models.core.solver import Solution
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain, covariance_of_held_mean, inverse_root, root
from hierarchy_models.likelihood.goodness import (
    Scored,
    cell_test,
    is_dense,
    pair_test,
    rows_to_draw,
)
from hierarchy_models.likelihood.items import Factorisation
from hierarchy_models.likelihood.tabular import ZERO, Tabular
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.starts import indicator_starts


def fit_likelihood(
    geometry: Geometry, rows: Rows, factorisation: Factorisation, structure: Structure, k: int
) -> Fit:
    """Maximise from the moment solution, and search more widely if that leaves any doubt."""
    layout = geometry.moments.sample.layout
    model = Tabular(factorisation.items, rows.weight, k)
    rng = np.random.default_rng(0)  # the estimate depends on the data alone
    starts = [*_moment_starts(geometry, rows, factorisation, model, structure)]
    starts = list(model.improve(np.array([*starts, *model.random_starts(4, rng)]), 10))

    def fit_at(solution: Solution) -> Fit:
        p_fit = _test(model, rows, layout, solution)
        classes = _with_errors(model, rows, layout, solution.point.reshape(-1, k)).map(
            lambda chances: factorisation.table(*model.split(model.normalise(chances)))
        )
        fit = Fit("likelihood", average_effect(classes), p_fit=p_fit, converged=solution.converged)
        if structure.level == 4:  # the likelihood is flat along everything but the average
            return fit
        return replace(fit, classes=by_rising_effect(classes), traits=factorisation.keys)

    solution = model.maximise(starts[0], layout.n)
    fit = fit_at(solution)
    if fit.doubtful or (k > 2 and model.complete):
        others = model.maximise(starts[1], layout.n), model.search(layout.n, rng)
        best = min(others, key=lambda found: found.loss)
        if best.loss < solution.loss - 1e-13:
            return fit_at(best)
    return fit


def _moment_starts(
    geometry: Geometry,
    rows: Rows,
    factorisation: Factorisation,
    model: Tabular,
    structure: Structure,
) -> list[Floats]:
    """Turn class indicators into chances, which are exact if the moments are.

    The indicators, being functions of X, pick a class out of Z, T and Y. Their duals, functions of
    Z and T, pick it out of X.
    """
    k, moments = model.k, geometry.moments
    if k > geometry.most_classes:
        return []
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
    return list(model.normalise(np.where(masses > 0, masses, 1e-3)))


def _test(model: Tabular, rows: Rows, layout: Layout, solution: Solution) -> float | None:
    chances = solution.point.reshape(-1, model.k)
    log_p, scores = model.scores(chances)
    # A chance of 0 counts as known: its slope has no mean of zero, and would pass for misfit.
    free = chances.ravel() > ZERO
    if model.complete and is_dense(log_p, layout.n):
        return cell_test(rows, layout, model.cell_of_row, log_p, scores, int(np.sum(~free)))
    shares, tables = model.split(chances[None])

    def scored(cells: Tabular, at: Integers | slice, weights: Floats) -> Scored:
        items = replace(cells.items, codes=cells.items.codes[at])
        residuals = [
            np.eye(table.shape[2])[items.codes[:, item], :, None] - table[0, items.context(item)]
            for item, table in enumerate(tables)
        ]
        slopes = cells.scores(chances)[1][at][:, free]
        return Scored(weights / weights.sum(), cells.posterior(chances)[1][at], residuals, slopes)

    seen = scored(model, model.cell_of_row, rows.weight)
    if model.complete:
        expected = scored(model, slice(None), np.exp(log_p))
        return pair_test(rows, layout, model.items, seen, expected, np.inf)
    ones = np.ones(rows_to_draw(layout.n))
    drawn = model.items.drawn(np.outer(ones, shares), tables, np.random.default_rng(0))
    expected = scored(Tabular(drawn, ones, model.k), slice(None), ones)
    return pair_test(rows, layout, model.items, seen, expected, len(ones))


def _with_errors(model: Tabular, rows: Rows, layout: Layout, chances: Floats) -> Uncertain:
    log_p, scores = model.scores(chances)
    bread = inverse_root(
        model.information(log_p, scores) + np.diag(model.unseen_information(chances))
    )
    errors = bread / np.sqrt(layout.n)
    if layout.weighted or layout.clusters:
        standard = scores[model.cell_of_row] @ bread.T
        meat = covariance_of_held_mean(rows, standard, layout.clusters)
        undetermined = meat.diagonal() * layout.n < 1e-3
        errors = np.vstack([root(meat) @ bread, errors[undetermined]])
    return Uncertain(chances, errors.reshape(-1, *chances.shape))
