"""From a model to its figures' posterior: relabelled, diagnosed, and corrected for the design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy_models.bayes.base.figures import Figures
from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.chains.diagnostics import Diagnostics, diagnose
from hierarchy_models.bayes.chains.relabelling import consistent_order
from hierarchy_models.bayes.chains.sampling import Chains, SamplingPlan
from hierarchy_models.data.sample import Floats

PRIOR_DRAWS = 100
COMPILE_SECONDS = 20
_GRADIENTS_PER_DRAW = 16
_CORES = 2

Reported = Callable[[Figures], Floats]
"""From figures to those [draw, quantity] on which the chains must have converged."""


@dataclass(frozen=True)
class Posterior:
    """A model's chains, and what follows from them. Draws run chain after chain."""

    model: Model
    chains: Chains
    reported: Reported
    has_classes: bool  # whether any are reported, and so must keep their labels
    seed: int  # of the bootstrap and the prior's draws

    @property
    def parameters(self) -> Floats:
        return self.chains.parameters.reshape(-1, self.model.size)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        quantities = self.reported(self._relabelled[0])
        with quietly():
            return diagnose(quantities.reshape(*self.chains.energy.shape, -1), self.chains)

    @cached_property
    def figures(self) -> Figures:
        """They get the design's spread, which the bootstrap's part of them has already."""
        (drawn, observed), model = self._relabelled, self.model
        if model.survey.is_simple:
            return drawn
        cost = model.draw_cost + 20 * len(model.survey.rows)
        before = observed.table.reshape(len(observed.table), -1)
        with quietly():
            log_likelihoods = map(model.row_log_likelihoods, batches(self.parameters, cost))
            moves = model.survey.corrected(before, log_likelihoods) - before
        found = replace(drawn, table=drawn.table + moves.reshape(drawn.table.shape))
        shares = found.classes.share  # a view
        shares[:] = shares.clip(0) / shares.clip(0).sum(axis=1, keepdims=True)
        return found

    @cached_property
    def prior(self) -> Figures:
        """Draws before the data, with the covariates as observed."""
        rng = np.random.default_rng([self.seed, 1])
        return self._of(rng.normal(size=(PRIOR_DRAWS, self.model.size)))[1]

    @cached_property
    def _relabelled(self) -> tuple[Figures, Figures]:
        both, model = self._of(self.parameters), self.model
        if not self.has_classes:
            return both[0].with_classes([]), both[1].with_classes([])
        if model.profiles(self.parameters[0], model.fixed) is not None:
            parts, classes = batches(self.parameters, model.draw_cost), both[0].classes
            profiles = np.concatenate([model.profiles(part, model.fixed) for part in parts])
            pivot = int(self.chains.log_density.argmax())
            order = consistent_order(profiles, classes.share, classes.means, pivot)
            for table in (one.classes.table for one in both):  # which are views
                table[:] = np.take_along_axis(table, order[..., None], axis=1)
        return both

    def _of(self, parameters: Floats) -> tuple[Figures, Figures]:
        """Return figures with the strata bootstrapped, and then with them as observed."""
        model, rng, parts = self.model, np.random.default_rng(self.seed), []
        for batch in batches(parameters, model.draw_cost):
            drawn = model.survey.bootstrap(len(batch), rng)
            weights = np.stack([drawn, np.broadcast_to(model.cells["strata"], drawn.shape)])
            with np.errstate(all="ignore"):
                parts.append(model.figures(batch, weights, model.cells))
        first, second = np.concatenate([part.table for part in parts], axis=1)
        return replace(parts[0], table=first), replace(parts[0], table=second)


def forecast_seconds(model: Model, plan: SamplingPlan) -> float:
    """Guess how long a run takes on two cores, once compiled. One input gives one guess."""
    gradients = plan.steps * min(2**plan.depth, 64 if plan.ridged else _GRADIENTS_PER_DRAW)
    each = 10e-9 * model.draw_cost
    if not model.survey.is_simple:
        each += 2 * model.gradient_seconds + 20e-9 * len(model.survey.rows)
    averaging = each * (plan.chains * plan.draws + PRIOR_DRAWS)
    return gradients * model.gradient_seconds / _CORES + averaging


def batches(parameters: Floats, cost: int) -> Iterator[Floats]:
    """Split draws so that a batch's arrays stay in the cache, at `cost` numbers for each draw."""
    step = max(300_000 // cost, 1)
    return (parameters[start : start + step] for start in range(0, len(parameters), step))
