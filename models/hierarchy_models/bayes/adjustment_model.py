"""The model for adjustment: the outcome's regression in each arm, averaged within observed classes.

The regression is logistic for a binary outcome and linear for a numeric one. It is as flexible as
the smaller arm can bear, up to a free mean for each stratum.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.bayes.model import Classes, Cursor, Priors, Tensor
from hierarchy_models.bayes.transforms import (
    distinct,
    indicators,
    mid_ranks,
    principal_components,
    totals,
)
from hierarchy_models.core.features import Basis, outer
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows, Variable
from hierarchy_models.core.structure import Structure

ROWS_PER_FEATURE = 10
MOST_FEATURES = 300


@dataclass(frozen=True)
class ObservedModel:
    """A `Model` whose classes are the combinations of some categorical covariates.

    A numeric outcome is standardised in `total` and `squares`.
    """

    class_codes: Integers  # [class, column of `Structure.by`]
    membership: Integers  # [stratum]: its class
    features: Floats  # [stratum, feature], scaled by the priors; the first is the constant
    rows: Floats  # [stratum, arm]
    total: Floats  # [stratum, arm]: the sum of the outcomes
    squares: Floats  # [stratum, arm]: the sum of their squares
    outcome: Variable

    @property
    def size(self) -> int:
        return 2 * int(self.features.shape[1])

    @property
    def strata(self) -> Floats:
        return np.asarray(self.rows.sum(axis=1))

    @property
    def gradient_seconds(self) -> float:
        if self.outcome.categories:
            return 1e-9 * (10_000 + len(self.rows) * (100 + self.size))
        return 1e-9 * (10_000 + self.size**2)

    @property
    def draw_cost(self) -> int:
        return len(self.rows) * (4 + (self.size + len(self.class_codes)) // 50)

    @cached_property
    def data(self) -> dict[str, Floats]:
        if self.outcome.categories:
            pooled = np.log(self.total.sum() / (self.rows - self.total).sum())
            return {
                "features": self.features,
                "offset": np.full(2, pooled),
                "rows": self.rows,
                "events": self.total,
            }
        roots, targets = zip(*map(self._compressed, (0, 1)), strict=True)
        return {"root": block_diag(*roots), "target": np.concatenate(targets)}

    def _compressed(self, arm: int) -> tuple[Floats, Floats]:
        """Return R and b such that an arm's log-likelihood is −|b − Rθ|²/2 plus a constant.

        The outcome's variance in each class is fixed at that of the least-squares residuals.
        """
        rows, total, squares = self.rows[:, arm], self.total[:, arm], self.squares[:, arm]
        mean, root = total / np.maximum(rows, 1), np.sqrt(rows)
        slopes, _, rank, _ = np.linalg.lstsq(root[:, None] * self.features, root * mean)
        fitted = self.features @ slopes
        scatter = np.maximum(squares - 2 * fitted * total + rows * fitted**2, 0)
        # One row's worth of the outcome's whole variance stands in where the fit is perfect.
        pooled = (scatter.sum() + 1) / (max(float(rows.sum() - rank), 0) + 1)
        freedom = totals(self.membership, rows) * (1 - rank / rows.sum())
        variance = (totals(self.membership, scatter) + 5 * pooled) / (freedom + 5)
        precision = root / np.sqrt(variance[self.membership])
        basis, triangle = np.linalg.qr(precision[:, None] * self.features)
        return triangle, basis.T @ (precision * mean)

    @staticmethod
    def log_likelihood(parameters: Tensor, data: Mapping[str, Tensor]) -> Tensor:
        import pytensor.tensor as pt

        if "root" in data:
            fitted = data["root"] @ parameters
            return -((data["target"] - fitted) ** 2).sum() / 2
        slopes = Cursor(parameters).take(2, data["features"].shape[1])
        logits = data["offset"] + data["features"] @ slopes.T
        return (data["events"] * logits - data["rows"] * pt.softplus(logits)).sum()

    def classes(self, parameters: Tensor, weights: Tensor, xp: Any = np) -> Classes:
        slopes = Cursor(parameters).take(2, self.features.shape[1])
        linear = [slopes[:, arm] @ self.features.T for arm in (0, 1)]  # each [draw, stratum]
        if self.outcome.categories:
            means = [(1 + xp.tanh((self.data["offset"][0] + part) / 2)) / 2 for part in linear]
        else:
            means = [self.outcome.mean + self.outcome.scale * part for part in linear]
        share = weights @ self._in_class
        by_stratum = (*means, self.rows[:, 1] / self.strata)
        return Classes(
            share, *((weights * values) @ self._in_class / share for values in by_stratum)
        )

    @cached_property
    def _in_class(self) -> Floats:
        return indicators(self.membership, len(self.class_codes))


def observed_model(
    rows: Rows, layout: Layout, structure: Structure, priors: Priors
) -> ObservedModel:
    """Sum rows by stratum and arm, and choose the regression's features."""
    columns = sorted({*structure.covariates, *structure.by})
    first, stratum = distinct(rows.values[:, columns])
    values = rows.values[first]  # [stratum, column]
    first_of_class, membership = distinct(values[:, list(structure.by)])

    outcome = rows.outcome
    if not layout.outcome.categories:
        outcome = (outcome - layout.outcome.mean) / layout.outcome.scale
    count, total, squares = (
        totals(2 * stratum + rows.arm, rows.count * outcome**power, 2 * len(first)).reshape(-1, 2)
        for power in (0, 1, 2)
    )

    scores = _scores(values, Basis.of(layout.variables, columns), membership, count)
    intercept = priors.tables * np.sqrt(2) if layout.outcome.categories else priors.means
    return ObservedModel(
        class_codes=values[first_of_class][:, list(structure.by)].astype(int),
        membership=membership,
        features=np.column_stack([np.full(len(first), intercept), priors.slopes * scores]),
        rows=count,
        total=total,
        squares=squares,
        outcome=layout.outcome,
    )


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
