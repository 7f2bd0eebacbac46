"""A row's class by Bayes' rule, and its effect. Whatever is not yet known is summed over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from hierarchy_models.core.features import outer
from hierarchy_models.core.sample import Floats, HeldSample, Rows
from hierarchy_models.likelihood.inference.outcomes import Outcomes, mean_outcomes
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.climbing import climb
from hierarchy_models.likelihood.search.coded_rows import Batches
from hierarchy_models.likelihood.stored_model import StoredModel

_ROWS_AT_ONCE = 2048  # each has a slope for every parameter
_TOLERANCE = 1e-5  # in log-likelihood, which moves a refit by under a hundredth of an error


@dataclass(frozen=True)
class Placer:
    """A stored model, ready for rows. Their values may be NaN, but for the covariates.

    `later` holds the columns that are not known before treatment.
    """

    model: StoredModel
    later: tuple[int, ...]
    tables: Tables
    coefficients: Floats

    @classmethod
    def of(cls, model: StoredModel, later: tuple[int, ...]) -> "Placer":
        return cls(model, later, model.tables(), np.array(model.coefficients))

    def refitted(self, sample: HeldSample) -> "Placer":
        """Fit the same form, with the same bins, to other rows. It has no standard errors."""
        batches = Batches(sample, self.model.coding)
        tables = climb(batches, self.tables, _TOLERANCE).tables
        return replace(self, tables=tables, coefficients=Outcomes.of(batches, tables).in_units()[0])

    def memberships(self, values: Floats, arm: Floats, outcome: Floats) -> Floats:
        """Return [row, reported class] from all that is given. An arm or an outcome may be NaN."""
        parts = (part.chances for part in self._placed(values, arm, outcome))
        return np.asarray(np.concatenate(list(parts)) @ self._groups)

    def effects(self, values: Floats) -> Floats:
        """Return [effect or standard error, row], from what is known before treatment."""
        found = []
        for part in self._placed(self._before(values)):
            # A shift is the gap between two estimates, so its square stands for its own variance.
            shifts = part.chances @ self._shifts
            found.append([part.effects + shifts, np.hypot(self._errors(part.slopes()), shifts)])
        return np.concatenate(found, axis=1)

    def errors_of_sums(self, values: Floats, weights: Floats) -> Floats:
        """Return the standard errors of sums of `effects`, with weights [sum, row]."""
        parts = np.split(weights, range(_ROWS_AT_ONCE, len(values), _ROWS_AT_ONCE), axis=1)
        pairs = zip(parts, self._placed(self._before(values)), strict=True)
        return self._errors(np.sum([own @ part.slopes() for own, part in pairs], axis=0))

    def expected(self, rows: Rows) -> Floats:
        """Return `effects` without their errors."""
        parts = self._placed(self._before(rows.values))
        return np.concatenate([part.effects + part.chances @ self._shifts for part in parts])

    def evidence(self, rows: Rows) -> Floats:
        """Return each row's mean effect, given its treatment and outcome too."""
        parts = self._placed(rows.values, rows.arm.astype(float), rows.outcome)
        return np.concatenate([part.effects for part in parts])

    def _errors(self, slopes: Floats) -> Floats:
        return np.asarray(np.sqrt(((slopes @ self._covariance) * slopes).sum(axis=1).clip(0)))

    def _before(self, values: Floats) -> Floats:
        return np.where(np.isin(np.arange(values.shape[1]), self.later), np.nan, values)

    def _placed(
        self, values: Floats, arm: Floats | None = None, outcome: Floats | None = None
    ) -> Iterator["_Placed"]:
        blank = np.full(len(values), np.nan)
        arm = blank if arm is None else arm
        # An outcome's bins differ between the arms, so it says nothing without its arm.
        outcome = np.where(np.isnan(arm), np.nan, blank if outcome is None else outcome)
        for start in range(0, max(len(values), 1), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield _Placed(self, values[part], arm[part], outcome[part])

    @cached_property
    def _groups(self) -> Floats:
        return np.array(self.model.groups)

    @cached_property
    def _shifts(self) -> Floats:
        return np.asarray(self._groups @ (self.model.shifts or np.zeros(len(self._groups.T))))

    @cached_property
    def _covariance(self) -> Floats:
        return self.model.covariance()


class _Placed:
    """Some rows, each tried in both arms."""

    def __init__(self, placer: Placer, values: Floats, arm: Floats, outcome: Floats) -> None:
        tables, mixture, ones = placer.tables, placer.tables.mixture, np.ones(len(values))
        zeros = np.zeros(len(values), int)
        arms = (Rows(values, zeros + t, outcome, ones, ones, ones, zeros) for t in (0, 1))
        self._posteriors = [
            Posterior(tables, Batch.of(mixture.coding, own, t)) for t, own in enumerate(arms)
        ]
        logs = [np.where(arm == 1 - t, -np.inf, p.log_p) for t, p in enumerate(self._posteriors)]
        within = np.array([posterior.memberships for posterior in self._posteriors])
        self._joint = softmax(logs, axis=0)[:, :, None] * within  # [arm, row, node]
        self._design, self._basis = self._posteriors[0].batch.design, mixture.hidden.basis
        self._binary = bool(mixture.coding.outcome.categories)
        self._means = mean_outcomes(
            placer.coefficients, self._basis, self._design, binary=self._binary
        )
        self.chances = self._joint.sum(axis=0)
        self.effects = (self.chances * (self._means[1] - self._means[0])).sum(axis=1)

    def slopes(self) -> Floats:
        """Return the effects' slopes [row, parameter, then coefficient]."""
        apart = self._means[1] - self._means[0] - self.effects[:, None]
        one, other = (
            posterior.slopes(joint * apart)
            for posterior, joint in zip(self._posteriors, self._joint, strict=True)
        )
        rates = self._means * (1 - self._means) if self._binary else np.ones((2, 1, 1))
        untreated, treated = (
            outer(own @ self._basis, self._design) for own in self.chances * rates
        )
        return np.hstack([one + other, -untreated, treated])
