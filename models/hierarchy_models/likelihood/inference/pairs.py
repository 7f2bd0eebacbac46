"""Score tests that the blocks are independent at each node, as the likelihood takes them to be.

A row's term for two features is the product of their residuals, averaged over its memberships. All
pairs are screened with one matrix product. The strongest then get a variance that allows for the
fitted parameters.

For classes, two more terms add up all the pairs along the directions in which the classes differ,
and so detect a trait within them. For a trait, one more detects a dip in the middle of its density,
which is how classes with a trait inside them look.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.core.significance import smallest_of
from hierarchy_models.likelihood.inference.residuals import Residuals
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.hidden import Trait
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches
from hierarchy_models.likelihood.search.squares import Squares

_CANDIDATES = 30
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


class Screen:
    """Every pair's sum over all the rows, and the tests of the few that stand out."""

    def __init__(self, batches: Batches, tables: Tables, groups: Floats | None = None) -> None:
        self._batches, self._tables = batches, tables
        self._residuals = residuals = Residuals(tables, groups)
        self._is_trait = isinstance(tables.mixture.hidden, Trait)

        def summand(batch: Batch) -> Sums:
            posterior, size = Posterior(tables, batch), len(residuals.item)
            sums, expected = np.zeros((2, size, size))
            weights = posterior.memberships.T * batch.rows.weight
            for own, (left, variances) in zip(weights, residuals(batch), strict=True):
                left *= np.sqrt(own)
                variances *= np.sqrt(own if variances.shape[1] > 1 else own.sum())
                sums += left @ left.T
                expected += variances @ variances.T
            return sums, expected, batch.rows.weight @ _dip(posterior)

        self._sums, self._expected, self._dip = batches.total(summand)
        scales = np.sqrt(self._sums.diagonal()) + 1e-150
        self._correlations = self._sums / scales / scales[:, None]
        one, other = np.nonzero(residuals.tested & (self._expected > 0))
        ranks = np.argsort(
            -(self._sums[one, other] ** 2) / self._expected[one, other], kind="stable"
        )
        self._count, self._at = len(one), (one[ranks[:_CANDIDATES]], other[ranks[:_CANDIDATES]])

    def test(self) -> Independence:
        """Take from each term what the scores explain, and test its sum against what is left.

        A variance from the rows is too small when a rare combination fails to occur, and one from
        the model when it does occur. Two parts of the model's to one of the rows' cancel that skew,
        as they do in the likelihood ratio.
        """
        residuals, tables, rows = self._residuals, self._tables, self._batches.for_errors
        directions = () if self._is_trait else residuals.directions.T
        forms = [np.outer(one, one) * residuals.tested for one in directions]
        first, second = self._at  # so that the sample is not sent to workers
        count, size = len(first), tables.mixture.size

        def terms(posterior: Posterior) -> Sums:
            batch, weights = posterior.batch, posterior.batch.rows.weight
            pairs, diffuse = np.zeros((count, len(weights))), np.zeros((len(forms), len(weights)))
            spreads = np.zeros(count)
            for chances, (left, _) in zip(posterior.memberships.T, residuals(batch), strict=True):
                products = left[first] * left[second]
                spreads += products**2 @ (chances * weights)
                pairs += np.multiply(products, chances, out=products)
                for total, form in zip(diffuse, forms, strict=True):
                    total += chances * np.einsum("fi,fi->i", form @ left, left)
            tested = np.vstack([pairs, diffuse, _dip(posterior).T])
            return tested.T, np.square(tested**2) @ weights, spreads

        squares, own = Squares.of(rows, tables, terms), slice(size, None)
        raw, fourth, spreads = (
            one + 1e-300 for one in (squares.gram.diagonal()[own], *squares.sums)
        )
        beyond = np.eye(len(squares.gram))[own]
        beyond[:, :size] = -squares.gram[own, :size] @ squares.bread
        variances, plain = (
            ((beyond @ one) * beyond).sum(axis=1) for one in (squares.meat, squares.gram)
        )
        variances /= max(1 - squares.fitted / rows.size, 0.1)  # the share that was fitted by chance
        lacking = 2 / 3 * (self._expected[self._at] / spreads - 1)
        # What failed to occur was not fitted either, so it counts in full.
        whole = raw[:count] * variances[:count] / (plain[:count] + 1e-300)
        variances[:count] += lacking * np.where(lacking > 0, whole, variances[:count])
        # The scores can fit any one row by chance, so one row's worth of what they took goes back.
        variances += (1 - plain / raw) * fourth / raw
        sums = np.r_[self._sums[self._at], [(form * self._sums).sum() for form in forms], self._dip]
        sums -= beyond[:, :size] @ tables.log_prior()[1]  # at the peak the scores cancel the prior
        statistics, usable = sums**2 / np.maximum(variances, 1e-300), plain > _ABSORBED * raw
        # Only an excess means anything. Forms that are slightly off give the opposite.
        diffuse = ndtr(-sums[count:] / np.sqrt(np.maximum(variances[count:], 1e-300)))
        found = diffuse[usable[count:]].tolist()
        pairs = self._pairs(statistics[:count], usable[:count])
        return Independence(pairs, smallest_of(found) if found else None, self._by_item())

    def as_they_stand(self, design_effect: float) -> tuple[Pair, ...]:
        """Test the candidates as if the rows' groups were seen, which errs towards independence."""
        statistics = self._sums[self._at] ** 2 / self._expected[self._at] / design_effect
        return self._pairs(statistics, np.ones(len(statistics), bool))

    def _pairs(self, statistics: Floats, usable: np.ndarray) -> tuple[Pair, ...]:
        """Return each pair of items once, by its strongest features."""
        pairs: dict[tuple[int, int], Pair] = {}
        for at in (at for at in np.argsort(-statistics, kind="stable") if usable[at]):
            one, other = self._at[0][at], self._at[1][at]
            first, second = sorted(self._residuals.item[[one, other]].tolist())
            p_value = smallest_of([chdtrc(1, statistics[at])], self._count)
            correlation = float(self._correlations[one, other])
            pair = Pair((first, second), correlation, float(statistics[at]), p_value)
            pairs.setdefault(pair.items, pair)
        return tuple(pairs.values())

    def _by_item(self) -> Floats:
        item, found = self._residuals.item, np.zeros([len(self._batches.coding.items)] * 2)
        order = np.argsort(np.abs(self._correlations), axis=None)  # the largest is written last
        rows, columns = np.unravel_index(order, self._correlations.shape)
        found[item[rows], item[columns]] = self._correlations[rows, columns]
        return found


def _dip(posterior: Posterior) -> Floats:
    """Return a term [row, 1] whose mean a dip in a trait makes positive. Classes have none."""
    if not isinstance(hidden := posterior.tables.mixture.hidden, Trait):
        return posterior.memberships[:, :0]
    shares = np.exp(posterior.tables.log_shares(posterior.batch.design))
    return np.asarray((shares - posterior.memberships) @ np.cos(2 * hidden.basis[:, 1:2]))
