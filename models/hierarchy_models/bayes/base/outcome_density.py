"""The outcome given the rest of its row: an event, or a number about its mean.

A number's variance is taken from the table and held. Only its mean is then assumed right, so a
skewed outcome, or a censored time's pseudo-outcome, cannot make a hidden cause out of its shape.
"""

from typing import Any

import numpy as np

from hierarchy_models.bayes.base.figures import Data, Tensor
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import totals
from hierarchy_models.data.design import least_squares
from hierarchy_models.data.sample import Floats, Integers

STEADYING_ROWS = 5
"""The weight of a whole arm's or bin's variance in that of a part, which may hold few rows."""


def outcome_data(outcome: Floats, precision: Floats | None) -> dict[str, Floats]:
    """An event has no `precision`. Where a number's is 0, it says nothing."""
    if precision is None:
        return {"outcome": outcome}
    constant = np.log(np.where(precision > 0, precision / (2 * np.pi), 1)) / 2
    return {"outcome": outcome, "precision": precision, "constant": constant}


def mean_of(linear: Tensor, data: Data, xp: Any) -> Tensor:
    """Undo the link. A risk stays off its bounds, so that its logarithms are finite."""
    return linear if "precision" in data else 0.5 + (0.5 - 1e-12) * xp.tanh(linear / 2)


def log_density(mean: Tensor, data: Data, xp: Any) -> Tensor:
    """For a cell of several rows `outcome` is their mean, which leaves out only a constant."""
    outcome = data["outcome"]
    if "precision" in data:
        return data["constant"] - data["precision"] * (outcome - mean) ** 2 / 2
    return outcome * xp.log(mean) + (1 - outcome) * xp.log(1 - mean)


def drawn_outcomes(mean: Floats, data: Data, rng: np.random.Generator) -> Floats:
    if "precision" not in data:
        return np.asarray(rng.random(len(mean)) < mean, float)
    return rng.normal(mean, np.where(data["precision"] > 0, data["precision"], np.inf) ** -0.5)


def residual_variances(survey: SurveyDesign, design: Floats, group: Integers) -> Floats:
    """Return [entry]: that of each arm's least-squares residuals, within its `group`."""
    rows, variable, found = survey.rows, survey.layout.outcome, np.empty(len(group))
    for arm in np.unique(rows.arm):
        own = rows.arm == arm
        weight, outcome = survey.weight[own], (rows.outcome[own] - variable.mean) / variable.scale
        fitted = design[own] @ least_squares(design[own], outcome[:, None], weight)[:, 0]
        scatter = totals(group[own], weight * (outcome - fitted) ** 2)
        freedom = totals(group[own], weight) * max(1 - design.shape[1] / weight.sum(), 0)
        # One row's worth of the outcome's whole variance stands in where the fit is perfect.
        pooled = (scatter.sum() + 1) / (freedom.sum() + 1)
        found[own] = ((scatter + STEADYING_ROWS * pooled) / (freedom + STEADYING_ROWS))[group[own]]
    return found * variable.scale**2
