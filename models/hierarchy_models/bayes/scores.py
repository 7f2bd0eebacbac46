"""How well a posterior of the hidden cause predicts its own table."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hierarchy_models.bayes.base.transforms import totals
from hierarchy_models.bayes.libraries import loo_scores
from hierarchy_models.bayes.likelihoods.formulas import Tables, cell_terms
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.lines import OUTCOME, PARENT, TREATMENT
from hierarchy_models.bayes.posterior import batches
from hierarchy_models.core.sample import Floats

MOST_PARETO_SHAPE = 0.7
PREDICTIVE_DRAWS = 1000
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


def leave_one_out(model: LatentModel, parameters: Floats) -> LeaveOneOut:
    """Score the codes under draws [draw, parameter], by Pareto-smoothed importance sampling.

    One row is left out at a time, or one cluster. Leaving out a whole cell would ask the model to
    predict a category that it never saw, from a posterior too far off for importance sampling.
    """
    survey, table = model.survey, model.table
    count = rows = table.count if survey.is_simple else survey.repeats
    if survey.layout.clusters:
        rows = totals(survey.rows.cluster, survey.rows.count, len(count))

    def of_units(batch: Floats) -> Floats:
        logs = cell_terms(batch, model.data, np)[0]
        if survey.layout.clusters:
            return survey.units(logs[:, table.cell])
        return np.asarray(logs if survey.is_simple else logs[:, table.cell] * survey.weight / count)

    kept = _thinned(parameters, max(_MOST_NUMBERS // len(count), 400))
    cost = model.draw_cost + len(survey.rows) + len(table.count) * model.hidden.nodes
    logs = np.concatenate([of_units(batch) for batch in batches(kept, cost)])
    scores, shapes = loo_scores(logs)
    within = np.logaddexp.reduce(logs, axis=0) - np.log(len(kept))
    unreliable = round(float(rows[shapes > MOST_PARETO_SHAPE].sum()))
    return LeaveOneOut(scores, count, float(count @ (within - scores)), unreliable)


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
    pairs = combinations(range(OUTCOME, len(model.lines.stacks)), 2)
    observed = {pair: _observed(model, *pair) for pair in pairs}
    cost = len(model.design) * model.hidden.nodes * len(model.lines.stack)
    kept = _thinned(parameters, int(np.clip(5 * _MOST_NUMBERS // cost, 200, PREDICTIVE_DRAWS)))
    further = dict.fromkeys(observed, 0)
    for part in batches(kept, cost // 10 + 1):
        for pair, chances in expected_tables(model, part).items():
            table, flat = observed[pair], chances.reshape(len(part), -1)
            rows = round(float(table.sum()))
            expected, replicated = np.sqrt(rows * flat), np.sqrt(rng.multinomial(rows, flat))
            # The Freeman–Tukey distance stays steady where cells are nearly empty.
            own = ((np.sqrt(table.ravel()) - expected) ** 2).sum(axis=1)
            further[pair] += int((((replicated - expected) ** 2).sum(axis=1) >= own).sum())
    return {pair: draws / len(kept) for pair, draws in further.items()}


def expected_tables(model: LatentModel, parameters: Floats) -> dict[tuple[int, int], Floats]:
    """Return the probabilities [draw, arm, cell, cell] of each two stacks after the treatment."""
    tables, lines, draws = Tables.of(parameters, model.data, np), model.lines, len(parameters)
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
    group = 2 * table.codes[:, -1] + table.arm
    weights = seen * (totals(group, table.count) / (totals(group, seen) + 1e-9))[group]
    cells = [
        np.ravel_multi_index(tuple(own.T), factor.codes[-1] + 1, mode="clip")
        for own, factor in zip(codes, factors, strict=True)
    ]
    found = np.zeros((2, *(len(factor.codes) for factor in factors)))
    np.add.at(found, (table.arm, *cells), weights * seen.sum() / (weights.sum() + 1e-9))
    return found


def _thinned(parameters: Floats, most: int) -> Floats:
    return parameters[:: -(-len(parameters) // most)]
