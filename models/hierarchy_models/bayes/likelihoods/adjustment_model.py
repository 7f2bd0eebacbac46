"""The model for adjustment: the outcome's regression in each arm, averaged within observed classes.

The regression is logistic for a binary outcome and linear for a numeric one. It is as flexible as
the smaller arm can bear, up to a free mean for each stratum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.model import Classes, Data, Priors, Tensor
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import (
    distinct,
    indicators,
    mid_ranks,
    principal_components,
    totals,
)
from hierarchy_models.core.features import Basis, outer
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows
from hierarchy_models.core.structure import Structure

ROWS_PER_FEATURE = 10
MOST_FEATURES = 300


@dataclass(frozen=True)
class ObservedModel:
    """A `Model` whose classes are the combinations of some categorical covariates."""

    survey: SurveyDesign
    class_codes: Integers  # [class, column of `Structure.by`]
    membership: Integers  # [stratum]: its class
    features: Floats  # [stratum, feature], scaled by the priors; the first is the constant

    @classmethod
    def of(
        cls, rows: Rows, layout: Layout, structure: Structure, priors: Priors
    ) -> "ObservedModel":
        """Find the strata and the classes, and choose the regression's features."""
        columns = sorted({*structure.covariates, *structure.by})
        first, stratum = distinct(rows.values[:, columns])
        values, survey = rows.values[first], SurveyDesign(rows, layout, stratum)
        first_of_class, membership = distinct(values[:, list(structure.by)])
        basis = Basis.of(layout.variables, columns)
        scores = _scores(values, basis, membership, _by_arm(survey, np.ones(len(rows))))
        intercept = priors.tables * np.sqrt(2) if layout.outcome.categories else priors.means
        features = np.column_stack([np.full(len(first), intercept), priors.slopes * scores])
        codes = values[first_of_class][:, list(structure.by)].astype(int)
        return cls(survey, codes, membership, features)

    @property
    def is_binary(self) -> bool:
        return bool(self.survey.layout.outcome.categories)

    @property
    def size(self) -> int:
        return 2 * int(self.features.shape[1])

    @property
    def gradient_seconds(self) -> float:
        per_stratum = (100 + self.size) * self.is_binary
        return 1e-9 * (10_000 + 2 * self.size**2 + len(self.features) * per_stratum)

    @property
    def draw_cost(self) -> int:
        return len(self.features) * (4 + (self.size + len(self.class_codes)) // 50)

    @cached_property
    def _outcome(self) -> Floats:
        """[entry of the rows], in standard deviations if it is a number."""
        values, outcome = self.survey.rows.outcome, self.survey.layout.outcome
        return values if self.is_binary else (values - outcome.mean) / outcome.scale

    @cached_property
    def _sums(self) -> list[Floats]:
        """The rows, their outcomes and the squares of those, each [stratum, arm]."""
        return [_by_arm(self.survey, self._outcome**power) for power in (0, 1, 2)]

    @cached_property
    def data(self) -> dict[str, Floats]:
        (rows, total, _), outcome = self._sums, self.survey.layout.outcome
        in_class = indicators(self.membership, len(self.class_codes))
        data = {"features": self.features, "rows": rows, "in_class": in_class}
        if self.is_binary:
            pooled = np.log(total.sum() / (rows - total).sum())
            return data | {"offset": np.full(2, pooled), "events": total}
        roots, targets = [], []
        for arm in (0, 1):
            # An arm's log-likelihood is −|target − root θ|²/2, plus a constant.
            precision = np.sqrt(rows[:, arm] / self.variances[:, arm])
            basis, triangle = np.linalg.qr(precision[:, None] * self.features)
            roots.append(triangle)
            targets.append(basis.T @ (precision * total[:, arm] / (rows[:, arm] + 1e-300)))
        units = np.array([outcome.mean, outcome.scale])
        return data | {"root": block_diag(*roots), "target": np.hstack(targets), "units": units}

    @cached_property
    def variances(self) -> Floats:
        """[stratum, arm]: that of the least-squares residuals in its class, which is held fixed."""
        found = []
        for rows, total, squares in np.transpose(self._sums, (2, 0, 1)):
            root = np.sqrt(rows)
            weighted = root[:, None] * self.features
            slopes, _, rank, _ = np.linalg.lstsq(weighted, total / (root + 1e-300))
            fitted = self.features @ slopes
            scatter = np.maximum(squares - 2 * fitted * total + rows * fitted**2, 0)
            # One row's worth of the outcome's whole variance stands in where the fit is perfect.
            pooled = (scatter.sum() + 1) / (max(float(rows.sum() - rank), 0) + 1)
            freedom = totals(self.membership, rows) * max(1 - rank / rows.sum(), 0)
            found.append((totals(self.membership, scatter) + 5 * pooled) / (freedom + 5))
        return np.column_stack(found)[self.membership]

    def log_likelihood(self, parameters: Tensor, data: Data) -> Tensor:
        if "root" in data:
            return -((data["target"] - data["root"] @ parameters) ** 2).sum() / 2
        logits = self.linear(parameters, data).T
        softplus = library("pytensor.tensor").softplus
        return (data["events"] * logits - data["rows"] * softplus(logits)).sum()

    def linear(self, parameters: Tensor, data: Data) -> Tensor:
        """Return [..., arm, stratum]: the logit, or the mean of a numeric outcome."""
        draws = tuple(parameters.shape[axis] for axis in range(parameters.ndim - 1))
        width = data["features"].shape[1]
        linear = parameters.reshape((-1, width)) @ data["features"].T
        linear = linear.reshape((*draws, 2, -1)) if draws else linear
        if "root" in data:
            return data["units"][0] + data["units"][1] * linear
        return data["offset"][:, None] + linear

    def strata(self, data: Data) -> Tensor:
        return data["rows"].sum(axis=1)

    def classes(self, parameters: Tensor, weights: Tensor, data: Data, xp: Any = np) -> Classes:
        means = self.linear(parameters, data)
        means = means if "root" in data else (1 + xp.tanh(means / 2)) / 2
        rate = data["rows"][:, 1] / (self.strata(data) + 1e-300)
        share = weights @ data["in_class"]
        by_stratum = means[..., 0, :], means[..., 1, :], rate
        return Classes(share, *((weights * one) @ data["in_class"] / share for one in by_stratum))

    def profiles(self, parameters: Tensor, data: Data, xp: Any = np) -> None:
        return None

    def row_log_likelihoods(self, parameters: Floats) -> Floats:
        rows, stratum = self.survey.rows, self.survey.stratum
        linear = self.linear(parameters, self.data)[:, rows.arm, stratum]
        if self.is_binary:
            return np.asarray(rows.outcome * linear - np.logaddexp(0, linear))
        squares = ((rows.outcome - linear) / self.survey.layout.outcome.scale) ** 2
        return np.asarray(-squares / self.variances[stratum, rows.arm] / 2)


def _by_arm(survey: SurveyDesign, values: Floats) -> Floats:
    """Return the weighted sums [stratum, arm]."""
    place = 2 * survey.stratum + survey.rows.arm
    return totals(place, survey.weight * values, 2 * len(survey.strata)).reshape(-1, 2)


def _scores(values: Floats, basis: Basis, membership: Integers, rows: Floats) -> Floats:
    """Whiten the main effects and each further group of features that the rows can bear."""
    count = rows.sum(axis=1)
    in_class = indicators(membership, int(membership.max()) + 1)
    main = principal_components(basis(values), count)
    scores = principal_components(np.hstack([in_class, main]), count)
    room = min(float(rows.sum(axis=0).min()) / ROWS_PER_FEATURE, MOST_FEATURES)
    if len(values) <= room:
        return principal_components(np.eye(len(values)), count)

    numeric = [column for column in basis.plain if not basis.variables[column].categories]
    groups = []
    if 0 < 3 * len(numeric) <= room:
        groups.append(np.hstack([_bends(values[:, column], count) for column in numeric]))
    factors = [
        left for left in (in_class[:, 1:], main) if left.shape[1] * main.shape[1] <= 2 * room
    ]
    for group in (*groups, *(outer(left, main) for left in factors)):
        wider = principal_components(np.hstack([scores, group]), count)
        if wider.shape[1] <= room:
            scores = wider
    return scores


def _bends(column: Floats, count: Floats) -> Floats:
    """Return [row, 3]: a linear spline's features beyond the line itself."""
    ranks = mid_ranks(column, count)
    knots = [column[ranks >= part].min(initial=column.max()) for part in (0.2, 0.5, 0.8)]
    return np.asarray(np.maximum(column[:, None] - knots, 0) / (column.std() or 1.0))
