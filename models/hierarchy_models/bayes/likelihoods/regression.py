"""The outcome's regression on the treatment's terms times the covariates, which is adjustment.

It is logistic for an event and linear for a number. The model of several traits extends it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.figures import (
    ByStratum,
    Data,
    Tensor,
    leading,
    question_data,
)
from hierarchy_models.bayes.base.model import Model, Priors
from hierarchy_models.bayes.base.outcome_density import mean_of, outcome_data, residual_variances
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import (
    distinct,
    indicators,
    mid_ranks,
    principal_components,
    totals,
)
from hierarchy_models.data.features import Basis, outer, with_constant
from hierarchy_models.data.sample import Floats, Integers, Layout, Rows
from hierarchy_models.data.structure import Structure

ROWS_PER_FEATURE = 10
MOST_FEATURES = 300
_FULLY_FREE = 4  # features; more of them share the prior variance of so many


@dataclass(frozen=True)
class RegressionModel(Model):
    """Its classes are the combinations of some categorical covariates, or else one."""

    _survey: SurveyDesign
    _question: Question
    priors: Priors
    scores: Floats  # [stratum, feature], uncorrelated and of variance 1
    membership: Integers  # [stratum]: its class
    class_codes: Integers  # [class, column of `Structure.by`]

    @classmethod
    def of(
        cls, rows: Rows, layout: Layout, structure: Structure, question: Question, priors: Priors
    ) -> "RegressionModel":
        """The features are as many as the smallest arm can bear, up to one for each stratum."""
        columns = sorted({*structure.covariates, *structure.by})
        first, stratum = distinct(rows.values[:, columns])
        values, survey = rows.values[first], SurveyDesign(question.coded(rows), layout, stratum)
        first_of_class, membership = distinct(values[:, list(structure.by)])
        groups = indicators(membership, len(first_of_class))[:, 1:]
        room = min(float(totals(rows.arm, survey.weight).min()) / ROWS_PER_FEATURE, MOST_FEATURES)
        basis, subgroups = Basis.of(layout.variables, columns), question.subgroups(rows[first])
        scores = _scores(values, basis, groups, subgroups, survey.strata, room)
        codes = values[first_of_class][:, list(structure.by)].astype(int)
        return cls(survey, question, priors, scores, membership, codes)

    @property
    def survey(self) -> SurveyDesign:
        return self._survey

    @property
    def question(self) -> Question:
        return self._question

    @property
    def is_binary(self) -> bool:
        return bool(self.survey.layout.outcome.categories)

    @cached_property
    def terms(self) -> Floats:
        """[entry of the rows, term of the treatment]."""
        return self.question.terms(self.survey.rows)

    @cached_property
    def cell(self) -> Integers:
        return distinct(np.column_stack([self.survey.stratum.astype(float), self.terms]))[1]

    @cached_property
    def observations(self) -> Floats:
        return self.survey.rows.outcome[:, None]

    @cached_property
    def features(self) -> Floats:
        """[stratum, feature]: the constant and the scores, times their priors' scales.

        Many wide priors would claim that the covariates all but decide the outcome. So only the
        directions that predict the treatment keep the whole of theirs, as shrinking those would
        bring back their confounding.
        """
        survey, width = self.survey, self.scores.shape[1]
        smooth = self.question.smooth_terms(survey.rows).T * survey.weight
        sums = np.column_stack([totals(survey.stratum, own) for own in smooth])
        axes = np.linalg.qr(self.scores.T @ sums, mode="complete")[0]
        shrunk = (_FULLY_FREE / max(width - len(smooth), _FULLY_FREE)) ** 0.5
        scales = self.priors.slopes * np.where(np.arange(width) < len(smooth), 1, shrunk)
        intercept = self.priors.tables * np.sqrt(2) if self.is_binary else self.priors.means
        scaled = self.scores @ (axes * scales) @ axes.T
        return np.column_stack([np.full(len(scaled), intercept), scaled])

    @cached_property
    def matrices(self) -> dict[str, Floats]:
        """The priors' scales for each named matrix of parameters. An entry of 0 has none."""
        alone, modified = (self.question.scales(modified=one) for one in (False, True))
        return {"coefficients": np.column_stack([alone, *[modified] * self.scores.shape[1]])}

    @property
    def size(self) -> int:
        return sum(map(np.count_nonzero, self.matrices.values()))

    @property
    def gradient_seconds(self) -> float:
        terms, features = self.matrices["coefficients"].shape
        cells = self.size if self._is_summarised else int(self.cell.max()) + 1
        each = 15 + 40 * self.is_binary + features + terms * (4 + features / 8)
        return 1e-9 * float(15_000 + self.size**2 + cells * each)

    @property
    def draw_cost(self) -> int:
        return len(self.scores) * (2 + len(self.question.points) + len(self.class_codes) // 4)

    @cached_property
    def variances(self) -> Floats:
        """[entry]: a numeric outcome's, about its mean."""
        stratum = self.survey.stratum
        design = np.hstack([with_constant(self.scores)[stratum], self.predictors])
        return residual_variances(self.survey, design, self.membership[stratum])

    @property
    def predictors(self) -> Floats:
        """[entry, ·]: what else the outcome follows within an arm."""
        return self.terms[:, self.question.orders > 0]

    @cached_property
    def fixed(self) -> dict[str, Any]:
        survey, outcome, question = self.survey, self.survey.layout.outcome, self.question
        arms = question.arms.indicators(survey.rows.arm).T * survey.weight
        got = np.array([totals(survey.stratum, own) for own in arms]) / (survey.strata + 1e-300)
        units = outcome.mean, outcome.scale
        if self.is_binary:
            risk = np.average(survey.rows.outcome, weights=survey.weight)
            units = np.log(risk / (1 - risk)), 1.0
        classes = indicators(self.membership, len(self.class_codes))
        return {
            "features": self.features.T,  # [feature, stratum]
            "got": got,  # [arm, stratum]
            "points": question.points,
            "units": np.array(units),  # of the linear predictor: its origin and its scale
            **_placements(self.matrices),
            **question_data(
                question, question.subgroups(survey.rows[survey.first_entries]), classes
            ),
        }

    def observing(self, entry: Integers, observations: Floats) -> dict[str, Any]:
        precision = None if self.is_binary else 1 / self.variances[entry]
        return {
            "cell_features": self.features[self.survey.stratum[entry]].T,  # [feature, cell]
            "terms": self.terms[entry].T,  # [term, cell]
            **outcome_data(observations[:, -1], precision),
        }

    @property
    def _is_summarised(self) -> bool:
        return not (self.is_binary or self.question.has_dose)

    @cached_property
    def data(self) -> Data:
        """A number's least squares need only as many rows as features: each arm's triangle."""
        cells = self.cells
        if not self._is_summarised:
            return cells
        (origin, scale), roots = cells["units"], np.sqrt(cells["count"] * cells["precision"])
        both = (np.vstack([cells["cell_features"], cells["outcome"] - origin]) * roots * scale).T
        triangles = [np.linalg.qr(both[own > 0], mode="r") for own in cells["terms"]]
        arms = np.repeat(range(len(triangles)), list(map(len, triangles)))
        *features, outcome = np.vstack(triangles).T
        return cells | {
            "cell_features": np.array(features),
            "terms": self.question.arms.indicators(arms).T,
            "count": np.ones(len(arms)),
            **outcome_data(origin + outcome, np.full(len(arms), scale**-2)),
        }

    def cell_terms(self, parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
        mean = observed_mean(
            matrix("coefficients", parameters, data) @ data["cell_features"], data, xp
        )
        return xp.zeros_like(mean), mean

    def by_stratum(self, parameters: Tensor, data: Data, xp: Any) -> ByStratum:
        return at_points(matrix("coefficients", parameters, data) @ data["features"], data, xp)


def matrix(name: str, parameters: Tensor, data: Data) -> Tensor:
    """Return one of a model's `matrices`, on its own scale."""
    scales, found = data[f"{name}_scales"], parameters[..., data[f"{name}_places"]]
    return scales * found.reshape((*leading(found, 1), *leading(scales, 0)))


def observed_mean(by_term: Tensor, data: Data, xp: Any) -> Tensor:
    """Turn each cell's coefficients [term, cell] into its mean under its own treatment."""
    return _mean((by_term * data["terms"]).sum(axis=-2), data, xp)


def at_points(by_term: Tensor, data: Data, xp: Any) -> ByStratum:
    """Turn each stratum's coefficients [term, stratum] into its mean under every treatment."""
    outcomes = _mean(data["points"] @ by_term, data, xp)[..., None, :]
    return ByStratum(xp.ones_like(outcomes[..., 0, :, :]), data["got"][:, None], outcomes)


def _mean(linear: Tensor, data: Data, xp: Any) -> Tensor:
    return mean_of(data["units"][0] + data["units"][1] * linear, data, xp)


def _placements(matrices: Mapping[str, Floats]) -> dict[str, Any]:
    """Give each matrix the next parameters, row by row."""
    found, used = dict[str, Any](), 0
    for name, scales in matrices.items():
        is_free = scales.ravel() != 0
        found |= {
            f"{name}_scales": scales,
            f"{name}_places": (used + is_free.cumsum() - 1) * is_free,
        }
        used += is_free.sum()
    return found


def _scores(
    values: Floats, basis: Basis, classes: Floats, subgroups: Floats, count: Floats, room: float
) -> Floats:
    """Whiten the main effects, and each further group of features that there is `room` for."""
    if len(values) <= room:
        return principal_components(np.eye(len(values)), count)
    main = principal_components(basis(values), count)
    scores = principal_components(np.hstack([classes, subgroups, main]), count)
    numeric = [column for column in basis.plain if not basis.variables[column].categories]
    groups = []
    if 0 < 3 * len(numeric) <= room:
        groups.append(np.hstack([_bends(values[:, column], count) for column in numeric]))
    factors = [left for left in (classes, main) if left.shape[1] * main.shape[1] <= 2 * room]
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
