"""Each proxy as a standard score and a few further features, less what the covariates explain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.data.features import Basis, ProfileKey, with_constant
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample, Sums, Variable
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.whitening import whiten

_KNOTS = np.array([-0.8, 0.0, 0.8])  # standard scores, at which a number's further features bend


@dataclass(frozen=True)
class Scores:
    """The outcome and the proxies' features, with mean 0 and variance 1 over the whole table.

    A blank counts as the mean, and the other values are scaled up to make good the loss. That
    leaves every product of different proxies right on average, if blanks fall at random.
    """

    covariates: Basis
    columns: tuple[int, ...]  # of the proxies
    means: Floats  # [covariate feature, then the outcome, then raw feature]
    seen: Floats  # [the same]: the share of rows that are not blank
    maps: Floats  # [the outcome and raw feature, feature]
    owner: Integers  # [feature]: its column, or −1 for the outcome. Each one's score comes first.
    gram: Floats  # [arm, ·, ·]: E[1{T=t} v vᵀ] for v = (1, covariates, features)
    rows: float  # their effective number, given the weights

    @classmethod
    def of(cls, sample: Sample, structure: Structure) -> "Scores":
        """Take two passes over the rows."""
        variables, columns = sample.layout.variables, structure.z_columns + structure.x_columns
        covariates = Basis.of(variables, structure.covariates)
        treatment = sample.layout.treatment
        raw, known = partial(_raw, covariates, columns), 1 + covariates.width

        def totals(rows: Rows) -> Sums:
            values = raw(rows)
            sums = rows.weight @ np.nan_to_num(values), rows.weight @ ~np.isnan(values)
            return *sums, np.asarray(rows.weight_squared.sum())

        sums, weights, squared = sample.total(totals)
        means, weight = sums / np.maximum(weights, 1e-300), weights[known - 1]
        seen = np.maximum(weights / weight, 1e-300)
        scale = np.where(np.arange(len(seen)) == known - 1, sample.layout.outcome.scale or 1, 1)

        def squares(rows: Rows) -> Sums:
            values = with_constant(np.nan_to_num(raw(rows) - means) / seen / scale)
            arms = rows.weight * treatment.indicators(rows.arm).T
            return (np.stack([(values.T * own) @ values for own in arms]) / weight,)

        (gram,) = sample.total(squares)
        pooled = gram.sum(axis=0)[known:, known:]
        owners = np.repeat([-1, *columns], [1, *(len(_keys(variables, at)) for at in columns)])
        parts = [np.eye(len(owners), 1) / np.sqrt(pooled[0, 0])]
        for at in columns:
            own = pooled * seen[known - 1 :][owners == at][0]
            parts.append(_features(variables[at], own, owners == at))
        maps = np.hstack(parts)
        whole = block_diag(np.eye(known), maps)
        owner = np.repeat([-1, *columns], [part.shape[1] for part in parts])
        maps, effective = maps / scale[known - 1 :, None], float(weight**2 / squared)
        return cls(covariates, columns, means, seen, maps, owner, whole.T @ gram @ whole, effective)

    def __call__(self, rows: Rows) -> Floats:
        """Return [row, feature], as they would be in each row's arm at average covariates."""
        values = np.nan_to_num(_raw(self.covariates, self.columns, rows) - self.means) / self.seen
        covariates, own = np.hsplit(values, [self.covariates.width])
        explained = covariates @ self._slopes[:, 1:]
        return np.asarray(own @ self.maps - explained[rows.arm, np.arange(len(rows))])

    @cached_property
    def _slopes(self) -> Floats:
        """Each arm's regression [arm, 1 + covariate feature, feature]."""
        known = 1 + self.covariates.width
        inverse = np.linalg.pinv(self.gram[:, :known, :known], 1e-10, hermitian=True)
        return np.asarray(inverse @ self.gram[:, :known, known:])

    @cached_property
    def within(self) -> Floats:
        """The covariance in each arm, given the covariates [arm, feature, feature]."""
        known = 1 + self.covariates.width
        left = self.gram[:, known:, known:] - self.gram[:, known:, :known] @ self._slopes
        return np.asarray(left / self.shares[:, None, None])

    @property
    def shares(self) -> Floats:
        return self.gram[:, 0, 0]

    @property
    def outcome_scale(self) -> float:
        return float(1 / self.maps[0, 0])

    def place(self, column: int) -> int:
        """Return the feature that is a proxy's score."""
        return int(np.argmax(self.owner == column))

    def answered(self, column: int) -> float:
        """Return the share of rows on which a proxy is not blank."""
        raw = np.abs(self.maps[:, self.place(column)]).argmax()
        return float(self.seen[self.covariates.width + raw])

    def class_means(self, profiles: Mapping[ProfileKey, Sequence[float]], classes: int) -> Floats:
        """Turn the classes' profiles into means [class, feature]. What they lack counts as 0."""
        variables, means = self.covariates.variables, self.means[self.covariates.width :]
        keys = [key for at in self.columns for key in _keys(variables, at)]
        raw = np.zeros((classes, len(means)))
        for at, key in enumerate(keys, 1):
            if key in profiles:
                own = np.array(profiles[key])
                own = own if key[1] is not None else _standard(own, variables[key[0]])
                raw[:, at] = np.nan_to_num(own - means[at])
        return raw @ self.maps

    def left(self, without: int | None = None) -> tuple[float, float]:
        """Return the variances of T and then Y that least squares leaves, perhaps with one fewer.

        T is regressed on the covariates and the proxies' scores, and Y on those and T.
        """
        pooled, known = self.gram.sum(axis=0), 1 + self.covariates.width
        variables, plain = self.covariates.variables, self.covariates.plain
        widths = [variables[at].categories - 1 if variables[at].categories else 1 for at in plain]
        used = [0, *(1 + np.flatnonzero(np.repeat(plain, widths) != without))]
        used += [known + self.place(at) for at in self.columns if at != without]
        cross = np.column_stack([self.gram[1, used, 0], pooled[used, known]])
        both = np.array([[self.shares[1], link := self.gram[1, 0, known]], [link, 1]])
        both = both - cross.T @ np.linalg.lstsq(pooled[np.ix_(used, used)], cross, 1e-10)[0]
        treatment = max(float(both[0, 0]), 1e-12)
        return treatment, max(float(both[1, 1] - both[0, 1] ** 2 / treatment), 1e-12)


def bounds_without_a_graph(sample: Sample) -> tuple[float, float]:
    """Return Manski's bounds on the average effect, if no outcome can lie beyond those seen."""
    arms = sample.layout.treatment

    def summand(rows: Rows) -> Any:
        by_arm = rows.weight * arms.indicators(rows.arm).T
        ends = [rows.outcome.min(), rows.outcome.max()] if len(rows) else []
        return by_arm.sum(axis=1), by_arm @ rows.outcome, ends  # lists add up by joining

    weights, sums, ends = sample.total(summand)
    extremes = np.array([min(ends), max(ends)])
    unseen = weights[0] * extremes - weights[1] * extremes[::-1]
    lower, upper = (sums[1] - sums[0] + unseen) / weights.sum()
    return float(lower), float(upper)


def _keys(variables: Sequence[Variable], column: int) -> list[ProfileKey]:
    """Name a proxy's raw features. A number's bends have no category that a profile could have."""
    if categories := variables[column].categories:
        return [(column, code) for code in range(categories)]
    return [(column, None), *[(column, -1)] * len(_KNOTS)]


def _standard(values: Floats, variable: Variable) -> Floats:
    return (values - variable.mean) / (variable.scale or 1.0)


def _raw(covariates: Basis, columns: Sequence[int], rows: Rows) -> Floats:
    """Return the covariates' features, the outcome, and each proxy's, which are NaN if blank."""
    parts = [covariates(rows.values), rows.outcome[:, None]]
    for at in columns:
        values, variable = rows.values[:, at, None], covariates.variables[at]
        if variable.categories:
            parts.append((values == np.arange(variable.categories)) + 0 * values)
        else:
            score = _standard(values, variable)
            parts += [score, np.clip(score - _KNOTS, -0.4, 0.4)]
    return np.hstack(parts)


def _features(variable: Variable, gram: Floats, own: np.ndarray) -> Floats:
    """Return a proxy's score, then what else it has, as orthonormal mixtures of raw features.

    Categories in no order get the scores that say the most about the other columns, and those
    rise with the outcome.
    """
    unit = np.eye(len(gram))[:, own]
    if not variable.categories:
        score = unit[:, :1]
    elif variable.ordered or variable.categories <= 2:
        steps = np.array(variable.scores or range(variable.categories), float)
        score = unit @ ((steps - steps.min()) / (np.ptp(steps) or 1))[:, None]
    else:
        free = whiten(gram, unit, unit[:, :0])
        links = free.T @ gram[:, ~own] / np.sqrt(gram.diagonal()[~own] + 1e-12)
        score = free @ np.linalg.svd(links)[0][:, :1]
        score = -score if (gram[0] @ score).sum() < 0 else score
    score = score / np.sqrt((score.T @ gram @ score).sum() + 1e-12)
    return np.hstack([score.reshape(len(gram), 1), whiten(gram, unit, score)])
