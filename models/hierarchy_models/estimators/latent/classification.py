"""A row's class by Bayes' rule, and its effect. Whatever is not yet known is summed over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from hierarchy_models.data.features import outer
from hierarchy_models.data.sample import Floats, HeldSample, Rows
from hierarchy_models.estimators.latent.means.outcome_regression import (
    OutcomeRegression,
    mean_outcomes,
)
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.maximisation import maximise
from hierarchy_models.estimators.latent.stored_model import StoredModel
from hierarchy_models.inference.variance import standard_errors

_ROWS_AT_ONCE = 2048  # each has a derivative for every parameter
_TOLERANCE = 1e-5  # in log-likelihood, which moves a refit by under a hundredth of an error


@dataclass(frozen=True)
class Classifier:
    """A stored model, ready for rows. Their values may be NaN, but for the covariates.

    `later` holds the columns that are not known before treatment.
    """

    model: StoredModel
    later: tuple[int, ...]
    tables: Tables
    coefficients: Floats

    @classmethod
    def of(cls, model: StoredModel, later: tuple[int, ...]) -> "Classifier":
        return cls(model, later, model.tables(), np.array(model.coefficients))

    def refitted(self, sample: HeldSample) -> "Classifier":
        """Fit the same form, with the same bins, to other rows. It has no standard errors."""
        batches = Batches(sample, self.model.coding)
        tables = maximise(batches, self.tables, _TOLERANCE).tables
        return replace(
            self, tables=tables, coefficients=OutcomeRegression.of(batches, tables).in_units()
        )

    def memberships(self, values: Floats, arm: Floats, outcome: Floats) -> Floats:
        """Return [row, reported class] from all that is given. An arm or an outcome may be NaN."""
        parts = (part.chances for part in self._placed(values, arm, outcome))
        return np.asarray(np.concatenate(list(parts)) @ self._groups)

    def effects(self, values: Floats) -> Floats:
        """Return [effect or standard error, row, arm but the reference], before treatment."""
        found = []
        for part in self._placed(self._before(values)):
            # A shift is the gap between two estimates, so its square stands for its own variance.
            shifts = part.chances @ self._shifts
            errors = [standard_errors(own, self._covariance) for own in part.jacobians()]
            found.append([part.effects + shifts, np.hypot(np.transpose(errors), shifts)])
        return np.concatenate(found, axis=1)

    def before_treatment(self, values: Floats) -> Floats:
        """Return `memberships` from what is known then."""
        parts = (part.chances for part in self._placed(self._before(values)))
        return np.asarray(np.concatenate(list(parts)) @ self._groups)

    def errors_of_means(self, values: Floats, figures: Floats) -> Floats:
        """Return what those add to the error of each row's mean of some `figures` [class]."""
        own, at_nodes = slice(len(self.tables.point)), (self._groups @ figures)[None]
        moves = (part.jacobian_of_mean(at_nodes) for part in self._placed(self._before(values)))
        return np.concatenate([standard_errors(one, self._covariance[own, own]) for one in moves])

    def errors_of_sums(self, values: Floats, weights: Floats) -> Floats:
        """Return the standard errors of sums of `effects`, with weights [sum, row, arm]."""
        parts = np.split(weights, range(_ROWS_AT_ONCE, len(values), _ROWS_AT_ONCE), axis=1)
        sums = [
            own[..., at] @ jacobian
            for own, part in zip(parts, self._placed(self._before(values)), strict=True)
            for at, jacobian in enumerate(part.jacobians())
        ]
        return standard_errors(np.sum(sums, axis=0), self._covariance)

    def expected(self, rows: Rows) -> Floats:
        """Return `effects` without their errors."""
        parts = self._placed(self._before(rows.values))
        return np.concatenate([part.effects + part.chances @ self._shifts for part in parts])

    def evidence(self, rows: Rows) -> Floats:
        """Return each row's mean effects, given its treatment and outcome too."""
        parts = self._placed(rows.values, rows.arm.astype(float), rows.outcome)
        return np.concatenate([part.effects for part in parts])

    def _before(self, values: Floats) -> Floats:
        return np.where(np.isin(np.arange(values.shape[1]), self.later), np.nan, values)

    def _placed(
        self, values: Floats, arm: Floats | None = None, outcome: Floats | None = None
    ) -> Iterator["_Classified"]:
        blank = np.full(len(values), np.nan)
        arm = blank if arm is None else arm
        # An outcome's bins differ between the arms, so it says nothing without its arm.
        outcome = np.where(np.isnan(arm), np.nan, blank if outcome is None else outcome)
        for start in range(0, max(len(values), 1), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield _Classified(self, values[part], arm[part], outcome[part])

    @cached_property
    def _groups(self) -> Floats:
        return np.array(self.model.groups)

    @cached_property
    def _shifts(self) -> Floats:
        shape = len(self._groups.T), len(self.coefficients) - 1
        return np.asarray(self._groups @ np.reshape(self.model.shifts or np.zeros(shape), shape))

    @cached_property
    def _covariance(self) -> Floats:
        return self.model.covariance()


class _Classified:
    """Some rows, each tried in every arm."""

    def __init__(
        self, classifier: Classifier, values: Floats, arm: Floats, outcome: Floats
    ) -> None:
        tables, mixture, ones = classifier.tables, classifier.tables.mixture, np.ones(len(values))
        zeros = np.zeros(len(values), int)
        arms = (
            Rows(values, zeros + t, outcome, ones, ones, ones, zeros) for t in mixture.coding.arms
        )
        self._posteriors = [
            RowPosterior(tables, CodedBatch.of(mixture.coding, own, t))
            for t, own in enumerate(arms)
        ]
        logs = [
            np.where(np.abs(arm - t) > 0, -np.inf, p.log_p) for t, p in enumerate(self._posteriors)
        ]
        within = np.array([posterior.memberships for posterior in self._posteriors])
        self._joint = softmax(logs, axis=0)[:, :, None] * within  # [arm, row, node]
        self._design, self._basis = self._posteriors[0].batch.design, mixture.hidden.basis
        self._family = mixture.coding.outcome.family
        self._means = mean_outcomes(mixture, classifier.coefficients, self._design)
        self._contrasts = mixture.coding.arms.against_reference.T
        self._at_nodes = np.tensordot(self._contrasts, self._means, 1)  # [effect, row, node]
        self.chances = self._joint.sum(axis=0)
        self.effects = (self.chances * self._at_nodes).sum(axis=2).T

    def jacobian_of_mean(self, figures: Floats) -> Floats:
        """Return the derivatives [row, parameter] of the mean of `figures` [row or 1, node]."""
        apart = figures - (self.chances * figures).sum(axis=1, keepdims=True)
        pairs = zip(self._posteriors, self._joint, strict=True)
        return np.asarray(sum(posterior.jacobian(joint * apart) for posterior, joint in pairs))

    def jacobians(self) -> Iterator[Floats]:
        """Yield each effect's derivatives [row, parameter, then coefficient]."""
        rates = self.chances * self._family.slope(self._means)
        by_arm = [outer(own @ self._basis, self._design) for own in rates]
        for contrast, at_nodes in zip(self._contrasts, self._at_nodes, strict=True):
            yield np.hstack([self.jacobian_of_mean(at_nodes), *map(np.multiply, contrast, by_arm)])
