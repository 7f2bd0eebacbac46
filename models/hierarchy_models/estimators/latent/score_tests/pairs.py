"""Score tests that the blocks are independent at each node, as the likelihood takes them to be.

A row's term for two features is the product of their residuals, averaged over its memberships. All
pairs are screened with one matrix product. The strongest then get a variance that allows for the
fitted parameters.

For classes, two more terms add up all the pairs along the directions in which the classes differ,
and so detect a trait within them. For a trait, one more detects a dip in the middle of its density,
which is how classes with a trait inside them look.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.score_tests.residuals import Residuals
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.score_products import (
    MOST_LEVERAGE,
    ScoreProducts,
    has_rows_enough,
)
from hierarchy_models.inference.significance import smallest_of
from hierarchy_models.inference.variance import covariance_of_sums, spread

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


class PairTests:
    """Every pair's sum over all the rows, and the tests of the few that stand out."""

    def __init__(self, batches: Batches, tables: Tables, groups: Floats | None = None) -> None:
        self._batches, self._tables = batches, tables
        self._residuals = residuals = Residuals(tables, groups)

        def summand(batch: CodedBatch) -> Sums:
            posterior, size = RowPosterior(tables, batch), len(residuals.item)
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

        A rare combination that fails to occur leaves no trace in the rows, so their squares are
        made up to what the model expects.
        """
        residuals, tables, rows = self._residuals, self._tables, self._batches.for_errors
        forms = [np.outer(one, one) * residuals.tested for one in residuals.directions.T]
        first, second = self._at  # so that the sample is not sent to workers
        count = len(first)

        def terms(posterior: RowPosterior) -> Sums:
            batch, squared = posterior.batch, posterior.batch.rows.weight_squared
            pairs, diffuse = np.zeros((count, len(squared))), np.zeros((len(forms), len(squared)))
            lacking = np.zeros(count)
            for chances, (left, scales) in zip(
                posterior.memberships.T, residuals(batch), strict=True
            ):
                products = left[first] * left[second]
                lacking += ((scales[first] * scales[second]) - products**2) @ (chances**2 * squared)
                pairs += np.multiply(products, chances, out=products)
                for total, form in zip(diffuse, forms, strict=True):
                    total += chances * np.einsum("fi,fi->i", form @ left, left)
            return np.vstack([pairs, diffuse, _dip(posterior).T]).T, lacking

        sums = np.r_[self._sums[self._at], [(form * self._sums).sum() for form in forms], self._dip]
        left = (_beyond_scores if has_rows_enough(rows, tables) else _in_full)(rows, tables, terms)
        sums, (variances, raw, plain) = sums - left.expected, left[:3]
        variances[:count] += left.lacking.clip(0)
        variances = np.maximum(variances, 1e-6 * raw)  # identical clusters would leave none
        statistics, usable = sums**2 / variances, plain > _ABSORBED * raw
        # Only an excess means anything. Forms that are slightly off give the opposite.
        diffuse = ndtr(-sums[count:] / np.sqrt(variances[count:]))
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


class _ByChance(NamedTuple):
    """What the sums of some terms would be by chance. Arrays are [term]."""

    variances: Floats
    raw: Floats  # the terms' own squares
    plain: Floats  # and those that the parameters leave
    expected: Floats  # the sum that the prior leads to
    lacking: Floats  # the squares that rare combinations would add


def _beyond_scores(
    rows: Batches, tables: Tables, terms: Callable[[RowPosterior], Sums]
) -> _ByChance:
    """The scores fit a row in part by chance, so what they leave is scaled up by its leverage."""
    squares, size, layout = ScoreProducts.of(rows, tables, terms), tables.mixture.size, rows.layout
    bread, raw = squares.bread, squares.gram.diagonal()[size:] + 1e-300
    slopes = squares.gram[size:, :size] @ bread
    beyond = np.hstack([-slopes, np.eye(len(slopes))])
    plain, times = np.vecdot(beyond @ squares.gram, beyond), layout.n / rows.size

    def left_over(batch: CodedBatch) -> Sums:
        posterior, weights = (
            RowPosterior(tables, batch),
            batch.rows.weight_squared / batch.rows.weight,
        )
        scores = posterior.jacobian(posterior.memberships)
        leverages = times * weights * np.einsum("pi,pi->i", bread @ scores.T, scores.T)
        found = terms(posterior)[0] - scores @ slopes.T
        found /= np.sqrt(1 - leverages.clip(max=MOST_LEVERAGE))[:, None]
        return (spread(batch.rows, found, layout.clusters),)

    variances = covariance_of_sums(rows.total(left_over)[0], layout).diagonal()
    variances = variances + np.vecdot(slopes @ squares.prior, slopes)
    expected = -slopes @ tables.log_prior()[1]  # at the optimum the scores cancel the prior
    return _ByChance(variances, raw, plain, expected, squares.sums[0])


def _in_full(rows: Batches, tables: Tables, terms: Callable[[RowPosterior], Sums]) -> _ByChance:
    """More scores than rows would fit any term. Taking nothing off errs towards independence."""
    clusters = rows.layout.clusters

    def summand(batch: CodedBatch) -> Sums:
        found, lacking = terms(RowPosterior(tables, batch))
        return spread(batch.rows, found, clusters), batch.rows.weight @ found**2, lacking

    total, raw, lacking = rows.total(summand)
    variances = covariance_of_sums(total, rows.layout).diagonal().copy()
    return _ByChance(variances, raw + 1e-300, raw, np.zeros(len(raw)), lacking)


def _dip(posterior: RowPosterior) -> Floats:
    """Return terms [row, dimension] whose mean a dip in a trait makes positive."""
    shares = np.exp(posterior.tables.log_shares(posterior.batch.design))
    positions = posterior.tables.mixture.hidden.positions
    return np.asarray((shares - posterior.memberships) @ np.cos(2 * positions))
