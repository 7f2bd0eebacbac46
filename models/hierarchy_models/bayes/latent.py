"""The latent-class model of levels 2 to 4, with the class summed out.

A cell's probability, given the covariates c, is

    Σ_u P(u | c) P(t | u, c) Π_blocks P(block | u, [t], c) P(y | u, t, [x], c)

Z's blocks depend on the arm from level 3 on, and the outcome depends on X at level 4. Each factor
is a multinomial logit whose intercepts are free and whose slopes on c are shared by the classes.

A numeric outcome enters twice. Its bin is y above. Within a bin each class has a mean of its own,
and a cell's mean outcome is normal around the average of those means over the classes that the
cell holds. Only that average is assumed right, so a skewed outcome cannot make classes of shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, helmert

from hierarchy_models.bayes.coding import Amounts, Table
from hierarchy_models.bayes.features import indicators
from hierarchy_models.bayes.model import Classes, Cursor, Priors, Tensor
from hierarchy_models.sample import Floats, Integers
from hierarchy_models.structure import Structure

TREATMENT, OUTCOME, FIRST_PROXY = 0, 1, 2
"""Places in `LatentModel.factors`."""


@dataclass(frozen=True)
class Factor:
    """One variable's distribution in each class and context. An entry is a (context, category).

    Contexts are numbered by arm first, and then by the category of the outcome's parent.
    """

    categories: int
    contexts: int
    category: Integers  # [cell]
    context: Integers  # [cell]
    slopes_by_arm: bool = False

    @property
    def entries(self) -> int:
        return self.contexts * self.categories

    @property
    def entry(self) -> Integers:
        """[cell]: the entry that each cell falls in."""
        return self.context * self.categories + self.category

    @property
    def basis(self) -> Floats:
        """[entry, contrast]: orthonormal contrasts within each context."""
        return np.kron(np.eye(self.contexts), _contrasts(self.categories))

    @property
    def slope_basis(self) -> Floats:
        """[entry, slope]: the same contrasts, shared by the contexts that share their slopes."""
        groups = 2 if self.slopes_by_arm else 1
        sharing = np.repeat(np.eye(groups), self.contexts // groups, axis=0)
        return np.kron(sharing, _contrasts(self.categories))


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
    def parent(self) -> int | None:
        """The place in `factors` of the proxy on which the outcome depends, if there is one."""
        affecting = {c for b in self.structure.x if self.structure.affects_outcome(b) for c in b}
        places = enumerate(self.table.proxies, FIRST_PROXY)
        return next((place for place, proxy in places if affecting & set(proxy.columns)), None)

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The treatment, the outcome, and then the proxies."""
        table, nowhere = self.table, np.zeros_like(self.table.arm)
        proxies = [
            Factor(proxy.categories, 2, codes, table.arm)
            if self.structure.depends_on_arm(proxy.columns)
            else Factor(proxy.categories, 1, codes, nowhere)
            for proxy, codes in zip(table.proxies, table.codes.T, strict=True)
        ]
        contexts, context = 2, table.arm
        if self.parent is not None:
            parent = proxies[self.parent - FIRST_PROXY]
            contexts, context = 2 * parent.categories, context * parent.categories + parent.category
        bins = int(table.outcome.max()) + 1 if table.amounts else 2
        outcome = Factor(bins, contexts, table.outcome, context, slopes_by_arm=True)
        return (Factor(2, 1, table.arm, nowhere), outcome, *proxies)

    @property
    def size(self) -> int:
        features, shares = self.table.covariates.shape[1], max(self.k - 1, 1)
        tables = sum(factor.basis.shape[1] for factor in self.factors)
        slopes = sum(factor.slope_basis.shape[1] for factor in self.factors)
        means = self.factors[OUTCOME].entries * self.k + 2 * features if self.table.amounts else 0
        return shares + tables * self.k + features * (shares + slopes) + means

    @cached_property
    def strata(self) -> Floats:
        return np.bincount(self.table.stratum, self.table.count)

    @property
    def gradient_seconds(self) -> float:
        entries, features = self._starts[-1], self.table.covariates.shape[1]
        nanoseconds = 40 * self.k + entries * (1 + self.k / 4)
        if self.table.amounts:
            nanoseconds += 20 * self.k + self.factors[OUTCOME].entries * 2
        if features:
            logarithms = len(self.factors) * self.k
            nanoseconds += entries * (15 + (features + logarithms) / 5) + 15 * logarithms
        return 1e-9 * (15_000 + entries**2 * self.k + nanoseconds * len(self.table.count))

    @property
    def draw_cost(self) -> int:
        return len(self.strata) * self.k * sum(factor.entries for factor in self._averaged)

    @cached_property
    def data(self) -> dict[str, Floats]:
        table, factors = self.table, self.factors
        data = {
            "count": table.count,  # [cell]
            "design": np.hstack([indicators(f.entry, f.entries) for f in factors]),  # [cell, entry]
            "offset": np.concatenate([_pooled_logits(f, table.count) for f in factors]),  # [entry]
            "basis": self.priors.tables * block_diag(*(factor.basis for factor in factors)),
            "share_basis": self.priors.shares * _share_contrasts(self.k),  # [contrast, class]
        }
        if table.covariates.shape[1]:
            data |= self._covariate_data()
        else:
            data["same_context"] = block_diag(*map(_same_context, factors))  # [entry, entry]
        if table.amounts:
            data |= self._amount_data(table.amounts)
        return data

    def _covariate_data(self) -> dict[str, Floats]:
        factors = self.factors
        owner = np.repeat(np.arange(len(factors)), [factor.entries for factor in factors])
        return {
            "covariates": self.table.covariates[self.table.stratum],  # [cell, feature]
            "share_slope_basis": self.priors.slopes * _share_contrasts(self.k),
            "slope_basis": self.priors.slopes * block_diag(*(f.slope_basis for f in factors)).T,
            # [cell, entry]: the entries among which each of a cell's factors chooses
            "choices": np.hstack([_same_context(factor)[factor.entry] for factor in factors]),
            # [entry, (factor, class)] and [(factor, class), class]: membership
            "of_factor": np.repeat(indicators(owner, len(factors)), self.k, axis=1),
            "of_class": np.tile(np.eye(self.k), (len(factors), 1)),
        }

    def _amount_data(self, amounts: Amounts) -> dict[str, Floats]:
        """The regression of the cells' mean residuals, each divided by its standard error."""
        table, outcome = self.table, self.factors[OUTCOME]
        arm, bin_of = np.divmod(np.arange(outcome.entries), outcome.entries // 2)
        bin_of = arm * outcome.categories + bin_of % outcome.categories  # [outcome entry]
        by_bin = indicators(bin_of[outcome.entry], 2 * outcome.categories)
        by_entry = indicators(outcome.entry, outcome.entries)

        rows, centre, scatter = _moments(by_bin, table.count, amounts)
        variance = np.maximum(scatter / np.maximum(rows - 1, 1), 1e-8)[bin_of]
        rows, _, scatter = _moments(by_entry, table.count, amounts)
        # Five rows' worth of the whole bin's variance steady that of a thinly filled entry.
        noise = (scatter + 5 * variance) / (np.maximum(rows - 1, 0) + 5)
        precision = np.sqrt(table.count / noise[outcome.entry])
        data = {
            "mean_offset": centre[bin_of],
            "mean_scale": self.priors.means * np.sqrt(variance),
            "mean_design": precision[:, None] * by_entry,
            "mean_target": precision * amounts.total / table.count,
        }
        if table.covariates.shape[1]:
            scale = self.priors.slopes * np.sqrt(variance.min())
            data["mean_slope_scale"] = np.full(2, scale)
            data["mean_arm"] = precision[:, None] * indicators(table.arm, 2)
        return data

    @staticmethod
    def log_likelihood(parameters: Tensor, data: Mapping[str, Tensor]) -> Tensor:
        import pytensor.tensor as pt

        parts = _unpack(parameters, data)
        odds = pt.exp(parts.logits)
        if "covariates" in data:
            tilt = data["covariates"] @ parts.slopes
            spread = (odds @ data["of_class"].T) * data["of_factor"]
            totals = pt.log((data["choices"] * pt.exp(tilt)) @ spread) @ data["of_class"]
            log_chance = data["design"] @ parts.logits - totals
            log_chance += (data["design"] * tilt).sum(axis=1, keepdims=True)
            share = pt.exp(parts.share_logits[0] + data["covariates"] @ parts.share_slopes)
            share /= share.sum(axis=1, keepdims=True)
        else:
            log_chance = data["design"] @ (parts.logits - pt.log(data["same_context"] @ odds))
            share = pt.exp(parts.share_logits[0])
            share /= share.sum()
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
        parts = _unpack(parameters, self.data)
        mass = weights[:, :, None] * self.shares(parameters, xp)  # [draw, stratum, class]
        share = mass.sum(axis=1)
        treatment = self.distribution(parameters, TREATMENT, xp)[:, :, 0, 1]
        outcome = self.distribution(parameters, OUTCOME, xp)
        amounts, factor = self.table.amounts, self.factors[OUTCOME]
        if amounts is None:
            means = outcome[:, :, :, 1]  # [draw, stratum, context, class]
        else:
            within = parts.means.reshape((-1, 1, factor.contexts, factor.categories, self.k))
            means = (outcome * within).sum(axis=3)
        if self.parent is not None:
            parent = self.distribution(parameters, self.parent, xp)  # X is the same in both arms
            means = means.reshape((-1, len(self.strata), 2, factor.contexts // 2, self.k))
            means = (means * parent).sum(axis=3)
        if amounts is not None:
            if parts.mean_slopes is not None:
                means = means + (self.table.covariates @ parts.mean_slopes)[:, :, :, None]
            means = amounts.scale * means + amounts.baseline[:, :, None]
        by_stratum = (means[:, :, 0], means[:, :, 1], treatment)
        return Classes(share, *((mass * values).sum(axis=1) / share for values in by_stratum))

    def shares(self, parameters: Tensor, xp: Any = np) -> Tensor:
        """Return P(class | stratum), with the axes [draw, stratum, class]."""
        parts = _unpack(parameters, self.data)
        logits = parts.share_logits
        if parts.share_slopes is not None:
            logits = logits + self.table.covariates @ parts.share_slopes
        return _softmax(logits, 2, xp)

    def distribution(self, parameters: Tensor, place: int, xp: Any = np) -> Tensor:
        """Return one factor's probabilities: [draw, stratum, context, category, class]."""
        parts, factor = _unpack(parameters, self.data), self.factors[place]
        entries = slice(self._starts[place], self._starts[place + 1])
        logits = parts.logits[:, None, entries]
        if parts.slopes is not None:
            logits = logits + (self.table.covariates @ parts.slopes[:, :, entries])[:, :, :, None]
        shape = (-1, len(self.strata), factor.contexts, factor.categories, self.k)
        return _softmax(logits.reshape(shape), 3, xp)

    def profiles(self, parameters: Floats) -> Floats:
        """Return [draw, class, entry]: every probability of a class at the mean covariates."""
        odds = np.exp(_unpack(parameters, self.data).logits)
        totals = block_diag(*map(_same_context, self.factors)) @ odds
        return np.asarray(odds / totals).transpose(0, 2, 1)

    def cell_log_chances(self, parameters: Floats) -> Floats:
        """Return [draw, cell]: the log-probability of a row's categories given its covariates."""
        stratum = self.table.stratum
        joint = self.shares(parameters)[:, stratum]
        for place, factor in enumerate(self.factors):
            chances = self.distribution(parameters, place)
            joint = joint * chances[:, stratum, factor.context, factor.category]
        return np.asarray(np.log(joint.sum(axis=2)))

    @cached_property
    def _starts(self) -> list[int]:
        """Where each factor's entries begin, and then their number."""
        return [0, *np.cumsum([factor.entries for factor in self.factors]).tolist()]

    @property
    def _averaged(self) -> list[Factor]:
        """The factors that `classes` evaluates."""
        places = (TREATMENT, OUTCOME, self.parent)
        return [self.factors[place] for place in places if place is not None]


def _unpack(parameters: Tensor, data: Mapping[str, Tensor]) -> _Parts:
    take = Cursor(parameters).take
    contrasts, k = data["share_basis"].shape
    parts = {
        "share_logits": take(1, contrasts) @ data["share_basis"],
        "logits": data["basis"] @ take(data["basis"].shape[1], k) + data["offset"][:, None],
    }
    if "mean_scale" in data:
        shifts = take(data["mean_scale"].shape[0], k) * data["mean_scale"][:, None]
        parts["means"] = shifts + data["mean_offset"][:, None]
    if "covariates" in data:
        features = data["covariates"].shape[1]
        parts["share_slopes"] = take(features, contrasts) @ data["share_slope_basis"]
        parts["slopes"] = take(features, data["slope_basis"].shape[0]) @ data["slope_basis"]
    if "mean_slope_scale" in data:
        parts["mean_slopes"] = take(features, 2) * data["mean_slope_scale"]
    return _Parts(**parts)


def _contrasts(categories: int) -> Floats:
    """[category, contrast]. Logits have no free level, along which a sampler would wander."""
    return np.asarray(helmert(categories).T)


def _share_contrasts(k: int) -> Floats:
    """[contrast, class]. One class keeps one idle contrast, so that no array is empty."""
    return _contrasts(k).T if k > 1 else np.zeros((1, 1))


def _same_context(factor: Factor) -> Floats:
    return np.kron(np.eye(factor.contexts), np.ones((factor.categories, factor.categories)))


def _pooled_logits(factor: Factor, count: Floats) -> Floats:
    """[entry]: the priors' centre, which is the variable's distribution in the whole table."""
    rows = np.bincount(factor.category, count, factor.categories) + 1
    return np.tile(np.log(rows / rows.sum()), factor.contexts)


def _moments(groups: Floats, count: Floats, amounts: Amounts) -> tuple[Floats, Floats, Floats]:
    """Return the rows, mean residual and sum of squares about it in each of [cell, group]."""
    rows = count @ groups
    mean = amounts.total @ groups / np.maximum(rows, 1)
    return rows, mean, np.maximum(amounts.squares @ groups - rows * mean**2, 0)


def _softmax(logits: Tensor, axis: int, xp: Any) -> Tensor:
    odds = xp.exp(logits)
    return odds / odds.sum(axis=axis, keepdims=True)
