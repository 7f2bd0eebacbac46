"""Score tests that the blocks are independent at each node, as the likelihood takes them to be.

A row's term for two features is the product of their residuals, averaged over its memberships. All
pairs are screened with one matrix product. The strongest then get a variance that allows for the
fitted parameters.

For classes, two more terms add up all the pairs along the directions in which the classes differ,
and so detect a trait within them. For a trait, one more detects a dip in the middle of its density,
which is how classes with a trait inside them look.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from hierarchy_models.core.sample import Floats, Integers, Sums
from hierarchy_models.core.significance import smallest_of
from hierarchy_models.likelihood.model.hidden import Trait
from hierarchy_models.likelihood.model.mixture import Batch, Posterior, Tables
from hierarchy_models.likelihood.search.coded_rows import Batches

_CANDIDATES = 30
_DIRECTIONS = 2
_ABSORBED = 0.01  # of a term's variance; with less left, the parameters have fitted it


@dataclass(frozen=True)
class Pair:
    """Two items, and the test that they are unrelated at each node."""

    items: tuple[int, int]
    correlation: float
    statistic: float  # chi-squared on one degree of freedom
    p_value: float  # allowing for the number of pairs


@dataclass(frozen=True)
class Independence:
    """The tests of one model."""

    pairs: tuple[Pair, ...]  # the strongest first
    p_diffuse: float | None  # that there is no trait within classes, or no classes along a trait
    correlations: Floats  # [item, item], the largest in size among their features

    @property
    def p_value(self) -> float | None:
        """That of all the tests together, or None if the model leaves nothing to test."""
        found = [pair.p_value for pair in self.pairs[:1]]
        found += [] if self.p_diffuse is None else [self.p_diffuse]
        return smallest_of(found) if found else None


class Residuals:
    """The items' features less their means at each node, or in each of some groups of nodes."""

    def __init__(self, tables: Tables, groups: Floats | None = None) -> None:
        self.tables, self.groups, mixture = tables, groups, tables.mixture  # [node, group]
        coding, owners = mixture.coding, []
        self._values: list[Floats] = []  # for each factor, [cell, feature]
        for at, factor in enumerate(mixture.factors):
            own = zip(factor.block.items, factor.codes.T, strict=True)
            parts = {item: coding.items[item].features[codes] for item, codes in own}
            self._values.append(np.hstack(list(parts.values())))
            owners += [(item, at) for item, part in parts.items() for _ in part.T]
        self.item, self.factor = np.array(owners).T  # [feature]
        self._items = list(dict.fromkeys(self.item.tolist()))
        by_arm = np.array([factor.block.by_arm for factor in mixture.factors])[self.factor]
        allowed = np.outer(self.item == coding.treatment, by_arm)
        self.tested = np.triu((self.factor != self.factor[:, None]) & ~allowed & ~allowed.T)
        self._still = [self._moments(arm, np.eye(1, coding.width)) for arm in (0, 1)]

    def _moments(self, arm: int, design: Floats, only: Integers | None = None) -> Floats:
        """Return the means and mean squares [2, node, row, feature] of `only` some factors."""
        found = [
            self.tables.means(at, arm, design, np.hstack([values, values**2]))
            for at, values in enumerate(self._values)
            if only is None or at in only
        ]
        return np.concatenate([np.stack(np.split(one, 2, axis=-1)) for one in found], axis=-1)

    def __call__(self, batch: Batch, memberships: Floats) -> tuple[Floats, Floats]:
        """Return the residuals [node, row, feature], and the variances that they should have."""
        mixture, moments = self.tables.mixture, self._still[batch.arm]
        moving = np.flatnonzero([factor.moves for factor in mixture.factors])
        if moving.size:
            moments = np.repeat(moments, len(memberships), axis=2)
            moments[..., np.isin(self.factor, moving)] = self._moments(
                batch.arm, batch.design, moving
            )
        if self.groups is not None:
            shares = np.exp(self.tables.log_shares(batch.design))[: moments.shape[2]]
            pooled = (self.groups @ self.groups.T) * shares[:, None]
            pooled /= pooled.sum(axis=2, keepdims=True)
            moments = np.einsum("iuv,svif->suif", pooled, moments)
        items = mixture.coding.items
        values = np.hstack([items[at].features[batch.codes[:, at]] for at in self._items])
        residuals, variances = values - moments[0], moments[1] - moments[0] ** 2
        if (seen := batch.codes[:, self.item] >= 0).all():
            return residuals, variances
        return residuals * seen, variances * seen

    @cached_property
    def directions(self) -> Floats:
        """The mixtures of the proxies' features [feature, ·] that most tell the nodes apart."""
        coding = self.tables.mixture.coding
        shares = np.exp(self.tables.log_shares(np.eye(1, coding.width)))[0]
        means, squares = np.mean(self._still, axis=0)[:, :, 0]
        spreads = np.sqrt(shares @ (squares - means**2) + 0.01)
        apart = (means - shares @ means) / spreads * (self.item < coding.treatment)
        leading = np.linalg.svd(apart * np.sqrt(shares)[:, None], full_matrices=False)[2]
        return np.asarray(leading[: min(_DIRECTIONS, len(shares) - 1)].T / spreads[:, None])


class Screen:
    """Every pair's sum, and the terms of the few that are worth a proper test."""

    def __init__(self, batches: Batches, residuals: Residuals) -> None:
        self.residuals, tables = residuals, residuals.tables
        self._is_trait = isinstance(tables.mixture.hidden, Trait)

        def summand(batch: Batch) -> Sums:
            memberships = Posterior(tables, batch).memberships
            left, variances = residuals(batch, memberships)
            weights = (memberships.T * batch.rows.weight)[:, :, None]
            left = (left * np.sqrt(weights)).reshape(-1, left.shape[2])
            weights = weights if variances.shape[1] > 1 else weights.sum(axis=1, keepdims=True)
            variances = (variances * np.sqrt(weights)).reshape(-1, left.shape[1])
            return left.T @ left, variances.T @ variances

        sums, self._expected = batches.total(summand)
        scales = np.sqrt(sums.diagonal()) + 1e-150
        self._correlations = sums / scales / scales[:, None]
        one, other = np.nonzero(residuals.tested & (self._expected > 0))
        self._count, self._sums = len(one), sums
        ranks = np.argsort(-(sums[one, other] ** 2) / self._expected[one, other], kind="stable")
        self._one, self._other = one[ranks[:_CANDIDATES]], other[ranks[:_CANDIDATES]]

    def terms(self, batch: Batch, memberships: Floats) -> tuple[Floats, Floats]:
        """Return the terms [row, candidate, then direction], and the products' sums of squares."""
        left = self.residuals(batch, memberships)[0]
        products = left[:, :, self._one] * left[:, :, self._other]
        weighted = products * memberships.T[:, :, None]
        terms = [weighted.sum(axis=0)]
        if self._is_trait:
            tables = self.residuals.tables
            wave = np.cos(2 * tables.mixture.hidden.basis[:, 1:2])
            terms.append((memberships - np.exp(tables.log_shares(batch.design))) @ wave)
        for direction in () if self._is_trait else self.residuals.directions.T:
            between = np.outer(direction, direction) * self.residuals.tested
            terms.append(np.einsum("uif,uif,iu->i", left @ between, left, memberships)[:, None])
        return np.hstack(terms), batch.rows.weight @ np.einsum("uic,uic->ic", weighted, products)

    def judge(self, sums: Floats, variances: Floats, squares: Floats, left: Floats) -> Independence:
        """Test the terms' sums, of whose variance the parameters have `left` some share.

        A variance from the rows is too small when a rare combination fails to occur, and one from
        the model when it does occur. Two parts of the model's to one of the rows' cancel that skew,
        as they do in the likelihood ratio.
        """
        count, item = len(self._one), self.residuals.item
        variances = variances.copy()
        variances[:count] *= (
            1 + 2 * self._expected[self._one, self._other] / (squares + 1e-300)
        ) / 3
        statistics, usable = sums**2 / np.maximum(variances, 1e-300), left > _ABSORBED
        pairs = self._pairs(statistics[:count], usable[:count])
        diffuse = chdtrc(1, statistics[count:])
        if self._is_trait:  # a peak is no sign of classes, and forms that are slightly off give one
            diffuse = np.where(sums[count:] < 0, diffuse / 2, 1 - diffuse / 2)
        diffuse = diffuse[usable[count:]].tolist()
        by_item = np.zeros([len(self.residuals.tables.mixture.coding.items)] * 2)
        order = np.argsort(np.abs(self._correlations), axis=None)  # the largest is written last
        rows, columns = np.unravel_index(order, self._correlations.shape)
        by_item[item[rows], item[columns]] = self._correlations[rows, columns]
        return Independence(pairs, smallest_of(diffuse) if diffuse else None, by_item)

    def as_they_stand(self, design_effect: float) -> tuple[Pair, ...]:
        """Test the candidates as if the rows' groups were seen, which errs towards independence."""
        at = self._one, self._other
        statistics = self._sums[at] ** 2 / self._expected[at] / design_effect
        return self._pairs(statistics, np.ones(len(statistics), bool))

    def _pairs(self, statistics: Floats, usable: np.ndarray) -> tuple[Pair, ...]:
        """Return each pair of items once, by its strongest features."""
        pairs: dict[tuple[int, int], Pair] = {}
        for at in (at for at in np.argsort(-statistics, kind="stable") if usable[at]):
            one, other = self._one[at], self._other[at]
            first, second = sorted(self.residuals.item[[one, other]].tolist())
            p_value = smallest_of([chdtrc(1, statistics[at])], self._count)
            correlation = float(self._correlations[one, other])
            pair = Pair((first, second), correlation, float(statistics[at]), p_value)
            pairs.setdefault(pair.items, pair)
        return tuple(pairs.values())
