"""The latent-class model of levels 2 to 4, with the class summed out.

A cell's probability, given the covariates c, is

    Σ_u P(u | c) P(t | u, c) Π_blocks P(block | u, [t], c) P(y | u, t, [x], c)

Z's blocks depend on the arm from level 3 on, and the outcome depends on X at level 4. For a numeric
outcome y is its bin, and `amounts` adds the rest.

Covariates enter in one of two ways. A few large strata are *layered*: each has its own tables,
which the prior draws towards the others', and the stratum is one more variable given the class.
Otherwise each factor is a multinomial logit whose slopes on c are shared by the classes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.bayes.amounts import regression_data
from hierarchy_models.bayes.factors import Factor, contrasts
from hierarchy_models.bayes.model import Classes, Cursor, Priors, Tensor
from hierarchy_models.bayes.tabulation import Table
from hierarchy_models.bayes.transforms import indicators, totals
from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.core.structure import Structure

TREATMENT, OUTCOME, FIRST_PROXY = 0, 1, 2
"""Places in `LatentModel.factors`."""

LEAST_LAYER_ROWS = 200
MOST_LAYERED_CATEGORIES = 120


class _Parts(NamedTuple):
    """The parameters on their own scales, each after a leading axis of draws if there is one."""

    share_logits: Tensor  # [1, class]
    logits: Tensor  # [entry, class]
    means: Tensor = None  # [outcome entry, class]: residuals
    share_slopes: Tensor = None  # [feature, class]
    slopes: Tensor = None  # [feature, entry]
    mean_slopes: Tensor = None  # [feature, arm]


@dataclass(frozen=True)
class LatentModel:
    """A `Model` of `k` hidden classes for a table, with the dependences that `structure` allows."""

    table: Table
    structure: Structure
    k: int
    priors: Priors

    @cached_property
    def strata(self) -> Floats:
        return totals(self.table.stratum, self.table.count)

    @cached_property
    def layers(self) -> int:
        """The number of strata if each has its own tables, or else 1."""
        categories = 4 + sum(proxy.categories for proxy in self.table.proxies)
        few = len(self.strata) * categories <= MOST_LAYERED_CATEGORIES
        return len(self.strata) if few and self.strata.min() >= LEAST_LAYER_ROWS else 1

    @property
    def features(self) -> int:
        """The number of covariate features that have slopes."""
        return int(self.table.covariates.shape[1]) if self.layers == 1 else 0

    @cached_property
    def parent(self) -> int | None:
        """The place in `factors` of the proxy on which the outcome depends, if there is one."""
        affecting = {c for b in self.structure.x if self.structure.affects_outcome(b) for c in b}
        places = enumerate(self.table.proxies, FIRST_PROXY)
        return next((place for place, proxy in places if affecting & set(proxy.columns)), None)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The treatment, the outcome, the proxies, and last the stratum if there are layers."""
        table, none = self.table, np.zeros_like(self.table.arm)
        layer = table.stratum if self.layers > 1 else none

        def factor(contexts: int, context: Integers, size: int, category: Integers) -> Factor:
            return Factor((self.layers, contexts, size), layer, context, category)

        proxies = [
            factor(2, table.arm, proxy.categories, codes)
            if self.structure.depends_on_arm(proxy.columns)
            else factor(1, none, proxy.categories, codes)
            for proxy, codes in zip(table.proxies, table.codes.T, strict=True)
        ]
        contexts, context = 2, table.arm
        if self.parent is not None:
            parent = proxies[self.parent - FIRST_PROXY]
            contexts, context = 2 * parent.categories, context * parent.categories + parent.category
        bins = int(table.outcome.max()) + 1 if table.amounts else 2
        outcome = replace(factor(contexts, context, bins, table.outcome), slopes_by_arm=True)
        stratum = [Factor((1, 1, self.layers), none, none, layer)] if self.layers > 1 else []
        return (factor(1, none, 2, table.arm), outcome, *proxies, *stratum)

    @property
    def size(self) -> int:
        shares = max(self.k - 1, 1)
        tables = sum(f.entries - f.entries // f.categories for f in self.factors)
        slopes = sum((1 + f.slopes_by_arm) * (f.categories - 1) for f in self.factors)
        means = self.factors[OUTCOME].entries * self.k + 2 * self.features
        size = shares + tables * self.k + self.features * (shares + slopes)
        return size + means if self.table.amounts else size

    @property
    def gradient_seconds(self) -> float:
        entries = self._starts[-1]
        nanoseconds = 40 * self.k + entries * (1 + self.k / 4)
        if self.table.amounts:
            nanoseconds += 20 * self.k + self.factors[OUTCOME].entries * 2
        if self.features:
            logarithms = len(self.factors) * self.k
            nanoseconds += entries * (15 + (self.features + logarithms) / 5) + 15 * logarithms
        return 1e-9 * (12_000 + (entries**2 * self.k + nanoseconds * len(self.table.count)) / 2)

    @property
    def draw_cost(self) -> int:
        places = [place for place in (TREATMENT, OUTCOME, self.parent) if place is not None]
        entries = sum(self.factors[place].entries for place in places)
        return len(self.strata) // self.layers * self.k * entries

    @cached_property
    def data(self) -> dict[str, Floats]:
        table, factors, priors = self.table, self.factors, self.priors
        data = {
            "count": table.count,  # [cell]
            "design": np.hstack([indicators(f.entry, f.entries) for f in factors]),  # [cell, entry]
            "offset": np.concatenate([f.pooled_logits(table.count) for f in factors]),  # [entry]
            "basis": block_diag(*(f.basis(priors.tables, priors.slopes / 2) for f in factors)),
            "share_basis": priors.shares * _share_contrasts(self.k),  # [contrast, class]
        }
        if self.features:
            data |= self._slope_data()
        else:
            data["rivals"] = block_diag(*(factor.rivals for factor in factors))
        if table.amounts:
            data |= regression_data(
                table, table.amounts, factors[OUTCOME], priors, with_slopes=self.features > 0
            )
        return data

    def _slope_data(self) -> dict[str, Floats]:
        factors = self.factors
        owner = np.repeat(np.arange(len(factors)), [factor.entries for factor in factors])
        return {
            "covariates": self.table.covariates[self.table.stratum],  # [cell, feature]
            "share_slope_basis": self.priors.slopes * _share_contrasts(self.k),
            "slope_basis": self.priors.slopes * block_diag(*(f.slope_basis for f in factors)).T,
            # [cell, entry]: the entries among which each of a cell's factors chooses
            "choices": np.hstack([factor.rivals[factor.entry] for factor in factors]),
            # [entry, (factor, class)] and [(factor, class), class]: membership
            "of_factor": np.repeat(indicators(owner, len(factors)), self.k, axis=1),
            "of_class": np.tile(np.eye(self.k), (len(factors), 1)),
        }

    @staticmethod
    def log_likelihood(parameters: Tensor, data: Mapping[str, Tensor]) -> Tensor:
        import pytensor.tensor as pt

        parts = _unpack(parameters, data)
        odds = pt.exp(parts.logits)
        if "covariates" in data:
            tilt = data["covariates"] @ parts.slopes
            spread = (odds @ data["of_class"].T) * data["of_factor"]
            log_sums = pt.log((data["choices"] * pt.exp(tilt)) @ spread) @ data["of_class"]
            log_chance = data["design"] @ parts.logits - log_sums
            log_chance += (data["design"] * tilt).sum(axis=1, keepdims=True)
            share = _softmax(parts.share_logits[0] + data["covariates"] @ parts.share_slopes, 1, pt)
        else:
            log_chance = data["design"] @ (parts.logits - pt.log(data["rivals"] @ odds))
            share = _softmax(parts.share_logits[0], 0, pt)
        joint = share * pt.exp(log_chance)  # [cell, class]
        chance = joint.sum(axis=1)
        total = (data["count"] * pt.log(chance)).sum()
        if "mean_design" in data:
            expected = (joint * (data["mean_design"] @ parts.means)).sum(axis=1) / chance
            if "covariates" in data:
                expected += (data["mean_arm"] * (data["covariates"] @ parts.mean_slopes)).sum(1)
            total -= ((data["mean_target"] - expected) ** 2).sum() / 2
        return total

    def classes(self, parameters: Tensor, weights: Tensor, xp: Any = np) -> Classes:
        mass = weights[:, :, None] * self.shares(parameters, xp)  # [draw, stratum, class]
        share = mass.sum(axis=1)
        means = self._outcome_means(parameters, xp)
        treatment = self.distribution(parameters, TREATMENT, xp)[:, :, 0, 1]
        by_stratum = (means[:, :, 0], means[:, :, 1], treatment)
        return Classes(share, *((mass * values).sum(axis=1) / share for values in by_stratum))

    def _outcome_means(self, parameters: Tensor, xp: Any) -> Tensor:
        """Return [draw, stratum, arm, class]."""
        parts, amounts = _unpack(parameters, self.data), self.table.amounts
        outcome, shape = self.distribution(parameters, OUTCOME, xp), self.factors[OUTCOME].shape
        if amounts is None:
            means = outcome[:, :, :, 1]
        else:
            means = (outcome * parts.means.reshape((-1, *shape, self.k))).sum(axis=3)
        if self.parent is not None:
            means = means.reshape((-1, len(self.strata), 2, shape[1] // 2, self.k))
            means = (means * self.distribution(parameters, self.parent, xp)).sum(axis=3)
        if amounts is None:
            return means
        if self.features:
            means = means + (self.table.covariates @ parts.mean_slopes)[:, :, :, None]
        return amounts.scale * means + amounts.baseline[:, :, None]

    def shares(self, parameters: Tensor, xp: Any = np) -> Tensor:
        """Return P(class | stratum), with the axes [draw, stratum, class]."""
        parts = _unpack(parameters, self.data)
        logits = parts.share_logits
        if self.features:
            logits = logits + self.table.covariates @ parts.share_slopes
        elif self.layers > 1:
            logits = logits + xp.log(_softmax(parts.logits[:, self._starts[-2] :], 1, xp))
        return _softmax(logits, 2, xp)

    def distribution(self, parameters: Tensor, place: int, xp: Any = np) -> Tensor:
        """Return one factor's probabilities: [draw, stratum, context, category, class]."""
        parts = _unpack(parameters, self.data)
        entries = slice(self._starts[place], self._starts[place + 1])
        logits = parts.logits[:, None, entries]
        if self.features:
            logits = logits + (self.table.covariates @ parts.slopes[:, :, entries])[:, :, :, None]
        shape = (-1, len(self.strata), *self.factors[place].shape[1:], self.k)
        return _softmax(logits.reshape(shape), 3, xp)

    def profiles(self, parameters: Floats) -> Floats:
        """Return [draw, class, entry]: every probability of a class, before any slopes."""
        odds = np.exp(_unpack(parameters, self.data).logits)
        sums = block_diag(*(factor.rivals for factor in self.factors)) @ odds
        return np.asarray(odds / sums).transpose(0, 2, 1)

    def cell_log_chances(self, parameters: Floats) -> Floats:
        """Return [draw, cell]: the log-probability of a row's categories given its covariates."""
        stratum = self.table.stratum
        joint = self.shares(parameters)[:, stratum]
        for place, factor in enumerate(self.factors[: FIRST_PROXY + len(self.table.proxies)]):
            chances = self.distribution(parameters, place)
            joint = joint * chances[:, stratum, factor.context, factor.category]
        return np.asarray(np.log(joint.sum(axis=2)))

    @cached_property
    def _starts(self) -> list[int]:
        """Where each factor's entries begin, and then their number."""
        return [0, *np.cumsum([factor.entries for factor in self.factors]).tolist()]


def _unpack(parameters: Tensor, data: Mapping[str, Tensor]) -> _Parts:
    take = Cursor(parameters).take
    free_shares, k = data["share_basis"].shape
    parts = {
        "share_logits": take(1, free_shares) @ data["share_basis"],
        "logits": data["basis"] @ take(data["basis"].shape[1], k) + data["offset"][:, None],
    }
    if "mean_scale" in data:
        shifts = take(data["mean_scale"].shape[0], k) * data["mean_scale"][:, None]
        parts["means"] = shifts + data["mean_offset"][:, None]
    if "covariates" in data:
        features = data["covariates"].shape[1]
        parts["share_slopes"] = take(features, free_shares) @ data["share_slope_basis"]
        parts["slopes"] = take(features, data["slope_basis"].shape[0]) @ data["slope_basis"]
    if "mean_slope_scale" in data:
        parts["mean_slopes"] = take(features, 2) * data["mean_slope_scale"]
    return _Parts(**parts)


def _share_contrasts(k: int) -> Floats:
    """[contrast, class]. One class keeps one idle contrast, so that no array is empty."""
    return contrasts(k).T if k > 1 else np.zeros((1, 1))


def _softmax(logits: Tensor, axis: int, xp: Any) -> Tensor:
    odds = xp.exp(logits)
    return odds / odds.sum(axis=axis, keepdims=True)
