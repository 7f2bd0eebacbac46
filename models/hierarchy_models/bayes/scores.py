"""How well a latent-class posterior predicts its own table."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hierarchy_models.bayes.latent import FIRST_PROXY, OUTCOME, TREATMENT, LatentModel
from hierarchy_models.bayes.libraries import quietly, smooth_weights
from hierarchy_models.bayes.posterior import batches
from hierarchy_models.core.sample import Floats

MOST_PARETO_SHAPE = 0.7
PREDICTIVE_DRAWS = 1000
_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True)
class LeaveOneOut:
    """The log-probability of a row under the posterior of all the other rows."""

    scores: Floats  # [cell]: for any one of its rows
    count: Floats  # [cell]
    effective_parameters: float
    unreliable_rows: int  # those whose importance weights have too heavy a tail

    def total(self, rival: "LeaveOneOut | None" = None) -> tuple[float, float]:
        """Return the sum over rows, less that of a `rival` on the same table, and its error."""
        scores = self.scores if rival is None else self.scores - rival.scores
        total = float(self.count @ scores)
        return total, float(np.sqrt(self.count @ (scores - total / self.count.sum()) ** 2))


def leave_one_out(model: LatentModel, parameters: Floats) -> LeaveOneOut:
    """Score draws [draw, parameter] by Pareto-smoothed importance sampling.

    One row is left out at a time. Leaving out a whole cell would ask the model to predict a
    category that it never saw, from a posterior too far off for importance sampling.
    """
    count = model.table.count
    kept = _thinned(parameters, max(_MOST_NUMBERS // len(count), 400))
    cost = model.draw_cost + len(count) * model.k
    log_chances = np.concatenate([model.cell_log_chances(part) for part in batches(kept, cost)]).T
    with quietly():
        log_weights, shapes = smooth_weights(-log_chances)
    scores = np.logaddexp.reduce(log_weights + log_chances, axis=1)
    scores -= np.logaddexp.reduce(log_weights, axis=1)
    within = np.logaddexp.reduce(log_chances, axis=1) - np.log(len(kept))
    unreliable = round(float(count[shapes > MOST_PARETO_SHAPE].sum()))
    return LeaveOneOut(scores, count, float(count @ (within - scores)), unreliable)


def predictive_p_values(
    model: LatentModel, parameters: Floats, rng: np.random.Generator
) -> dict[tuple[int, int], float]:
    """Check each two of the outcome and the proxies, by their places in `model.factors`.

    Their table with the arm is drawn afresh under each posterior draw. The value is the share of
    such tables that lie further from the draw's expectation than the observed one does.
    """
    places = range(OUTCOME, FIRST_PROXY + len(model.table.proxies))
    pairs = list(combinations(places, 2))
    observed = {pair: _observed(model, *pair) for pair in pairs}
    kept = _thinned(parameters, PREDICTIVE_DRAWS)
    further = dict.fromkeys(pairs, 0)
    for part in batches(kept, model.draw_cost * len(places)):
        for pair, chances in expected_tables(model, part).items():
            table, flat = observed[pair], chances.reshape(len(part), -1)
            rows = round(float(table.sum()))
            expected, replicated = np.sqrt(rows * flat), np.sqrt(rng.multinomial(rows, flat))
            # The Freeman–Tukey distance stays steady where cells are nearly empty.
            own = ((np.sqrt(table.ravel()) - expected) ** 2).sum(axis=1)
            further[pair] += int((((replicated - expected) ** 2).sum(axis=1) >= own).sum())
    return {pair: draws / len(kept) for pair, draws in further.items()}


def expected_tables(model: LatentModel, parameters: Floats) -> dict[tuple[int, int], Floats]:
    """Return the probabilities [draw, arm, category, category] of each two variables."""
    places = range(OUTCOME, FIRST_PROXY + len(model.table.proxies))
    weights = model.strata[:, None] / model.strata.sum() * model.shares(parameters)
    mass = weights[:, :, None] * model.distribution(parameters, TREATMENT)[:, :, 0]
    given = {place: model.distribution(parameters, place) for place in places}
    # Axes: d draw, s stratum, t arm, u class; y, x, a and b are categories.
    tables = {}
    if model.parent is not None:
        parent = given[model.parent][:, :, 0]
        by_parent = given[OUTCOME].reshape(*mass.shape[:3], parent.shape[2], -1, model.k)
        joint = by_parent * parent[:, :, None, :, None]
        tables[OUTCOME, model.parent] = np.einsum("dstu,dstxyu->dtyx", mass, joint)
        given[OUTCOME] = joint.sum(axis=3)
    for one, other in combinations(places, 2):
        if (one, other) not in tables:
            weighted = mass[:, :, :, None] * given[one]
            tables[one, other] = np.einsum("dstau,dstbu->dtab", weighted, given[other])
    return {pair: t / t.sum(axis=(1, 2, 3), keepdims=True) for pair, t in tables.items()}


def _observed(model: LatentModel, one: int, other: int) -> Floats:
    first, second = model.factors[one], model.factors[other]
    table = np.zeros((2, first.categories, second.categories))
    np.add.at(table, (model.table.arm, first.category, second.category), model.table.count)
    return table


def _thinned(parameters: Floats, most: int) -> Floats:
    return parameters[:: -(-len(parameters) // most)]
