"""How well a posterior of the hidden cause predicts its own table."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from hierarchy_models.bayes.base.libraries import loo_scores
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.base.transforms import totals
from hierarchy_models.bayes.likelihoods.formulas import NaturalParameters
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.lines import OUTCOME, PARENT, TREATMENT
from hierarchy_models.bayes.likelihoods.normal_traits import TraitsModel
from hierarchy_models.bayes.posterior import batches
from hierarchy_models.data.sample import Floats

MOST_PARETO_SHAPE = 0.7
PREDICTIVE_DRAWS = 1000
_REPLICATES = 200
_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True)
class LeaveOneOut:
    """The log-probability of a unit, a row or a cluster, under the posterior of all the others."""

    scores: Floats  # [kind of unit]
    count: Floats  # [kind of unit]
    effective_parameters: float
    unreliable_rows: int  # those whose importance weights have too heavy a tail

    def total(self, rival: "LeaveOneOut | None" = None) -> tuple[float, float]:
        """Return the sum over units, less that of a `rival` on the same table, and its error."""
        scores = self.scores if rival is None else self.scores - rival.scores
        total = float(self.count @ scores)
        return total, float(np.sqrt(self.count @ (scores - total / self.count.sum()) ** 2))


def leave_one_out(model: Model, parameters: Floats) -> LeaveOneOut:
    """Score the rows under draws [draw, parameter], by Pareto-smoothed importance sampling.

    One row is left out at a time, or one cluster. Leaving out a whole cell would ask the model to
    predict a category that it never saw, from a posterior too far off for importance sampling.
    An outcome that has codes is scored by those alone, as rival models share nothing more of it.
    """
    survey, by_codes = model.survey, isinstance(model, LatentModel) and not model.question.has_dose
    by_cell = by_codes and survey.is_simple
    count = rows = model.cells["count"] if by_cell else survey.repeats
    if survey.layout.clusters:
        rows = totals(survey.rows.cluster, survey.rows.count, len(count))

    def of_units(batch: Floats) -> Floats:
        if by_codes:
            logs = model.cell_terms(batch, model.cells, np)[0]
            logs = logs if by_cell else logs[:, model.cell]
        else:
            logs = model.row_log_likelihoods(batch)
        if survey.layout.clusters:
            return survey.units(logs)
        return np.asarray(logs if by_cell else logs * survey.weight / count)

    kept = _thinned(parameters, max(_MOST_NUMBERS // len(count), 400))
    cost = model.draw_cost + len(survey.rows) + 10 * len(model.cells["count"])
    logs = np.concatenate([of_units(batch) for batch in batches(kept, cost)])
    scores, shapes = loo_scores(logs)
    within = np.logaddexp.reduce(logs, axis=0) - np.log(len(kept))
    unreliable = round(float(rows[shapes > MOST_PARETO_SHAPE].sum()))
    return LeaveOneOut(scores, count, float(count @ (within - scores)), unreliable)


def correlation_p_values(
    model: TraitsModel, parameters: Floats, rng: np.random.Generator
) -> dict[tuple[int, int], float]:
    """Check the correlation of each two proxies, by their columns, against replicated tables.

    The replicates' mean and spread give a two-sided value, which a few hundred could not by their
    count alone. With weights, clusters or counts the rows are not a model's draws.
    """
    if not model.survey.is_simple or model.survey.rows.count.max() > 1:
        return {}
    entry, seen = np.arange(len(model.cell)), np.isfinite(model.indicators.values)

    def correlations(table: Floats) -> Floats:
        scores = np.where(seen, table[:, :-1], 0)
        squares = (scores**2).T @ seen
        return np.asarray(scores.T @ scores / np.sqrt(squares * squares.T + 1e-300))

    kept = _thinned(parameters, _REPLICATES)
    replicated = np.array([correlations(model.drawn_measurements(one, entry, rng)) for one in kept])
    gaps = correlations(model.observations) - replicated.mean(axis=0)
    p_values, owner = (
        2 * ndtr(-np.abs(gaps) / (replicated.std(axis=0) + 1e-9)),
        model.indicators.owner,
    )
    return {
        (one, other): float(p_values[np.ix_(owner == one, owner == other)].min())
        for one, other in combinations(sorted(set(owner.tolist())), 2)
    }


def predictive_p_values(
    model: LatentModel, parameters: Floats, rng: np.random.Generator
) -> dict[tuple[int, int], float]:
    """Check each two of the outcome and the blocks of proxies, by their places among the stacks.

    Their table with the arm is drawn afresh under each posterior draw. The value is the share of
    such tables that lie further from the draw's expectation than the observed one does. With
    weights or clusters the table is not multinomial, and there are no checks.
    """
    if not model.survey.is_simple:
        return {}
    pairs = combinations(range(OUTCOME + model.question.has_dose, len(model.lines.stacks)), 2)
    observed = {pair: _observed(model, *pair) for pair in pairs}
    cost = len(model.design) * model.hidden.nodes * len(model.lines.stack)
    kept = _thinned(parameters, int(np.clip(5 * _MOST_NUMBERS // cost, 200, PREDICTIVE_DRAWS)))
    further = dict.fromkeys(observed, 0)
    for part in batches(kept, cost // 10 + 1):
        tables = expected_tables(model, part)
        for pair, table in observed.items():
            flat = tables[pair].reshape(len(part), -1)
            rows = round(float(table.sum()))
            expected, replicated = np.sqrt(rows * flat), np.sqrt(rng.multinomial(rows, flat))
            # The Freeman–Tukey distance stays steady where cells are nearly empty.
            own = ((np.sqrt(table.ravel()) - expected) ** 2).sum(axis=1)
            further[pair] += int((((replicated - expected) ** 2).sum(axis=1) >= own).sum())
    return {pair: draws / len(kept) for pair, draws in further.items()}


def expected_tables(model: LatentModel, parameters: Floats) -> dict[tuple[int, int], Floats]:
    """Return the probabilities [draw, arm, cell, cell] of each two stacks after the treatment."""
    tables, lines, draws = (
        NaturalParameters.of(parameters, model.fixed, np),
        model.lines,
        len(parameters),
    )
    covariates = model.design.T
    shares = tables.shares(covariates, np) * model.survey.strata

    def given(at: int) -> Floats:
        """Return [draw, arm or 1, cell of the parent, cell, node × stratum]."""
        own, shape = lines.stack == at, lines.stacks[at].shape
        odds = tables.chances[:, own, :, None] * np.ones(len(model.design))
        if tables.slopes is not None:
            odds = odds * np.exp(tables.slopes[:, own] @ covariates)[:, :, None]
        odds = odds.reshape(draws, *shape, *odds.shape[2:])
        odds = odds[:, 0] if shape[0] == 1 else np.diagonal(odds, axis1=1, axis2=-1)
        return np.reshape(odds / odds.sum(axis=3, keepdims=True), (draws, *shape[1:], -1))

    mass = (shares.reshape(draws, 1, -1) * given(TREATMENT)[:, 0, 0])[:, :, None]
    margins = {at: given(at)[:, :, 0] for at in range(OUTCOME, len(lines.stacks))}
    found = {}
    if model.parent is not None:
        joint = given(OUTCOME) * margins[PARENT][:, :, :, None]
        found[OUTCOME, PARENT] = np.einsum("dtm,dtxym->dtyx", mass[:, :, 0], joint)
        margins[OUTCOME] = joint.sum(axis=2)
    for one, other in combinations(margins, 2):
        if (one, other) not in found:
            found[one, other] = (mass * margins[one]) @ margins[other].swapaxes(-1, -2)
    return {pair: t / t.sum(axis=(1, 2, 3), keepdims=True) for pair, t in found.items()}


def _observed(model: LatentModel, *places: int) -> Floats:
    """Count the rows that have both blocks, reweighted for blanks that follow arm and outcome."""
    table, factors = model.table, [model.lines.stacks[at].factor for at in places]
    codes = [table.codes[:, factor.block.items] for factor in factors]
    seen = table.count * (np.hstack(codes) >= 0).all(axis=1)
    arms = len(model.question.arms)
    group = arms * table.codes[:, -1] + table.arm
    weights = seen * (totals(group, table.count) / (totals(group, seen) + 1e-9))[group]
    cells = [
        np.ravel_multi_index(tuple(own.T), factor.codes[-1] + 1, mode="clip")
        for own, factor in zip(codes, factors, strict=True)
    ]
    found = np.zeros((arms, *(len(factor.codes) for factor in factors)))
    np.add.at(found, (table.arm, *cells), weights * seen.sum() / (weights.sum() + 1e-9))
    return found


def _thinned(parameters: Floats, most: int) -> Floats:
    return parameters[:: -(-len(parameters) // most)]
