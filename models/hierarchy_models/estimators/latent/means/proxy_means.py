"""The proxies' means in groups of nodes: the profiles of classes, and a trait's loadings.

A *measure* is a number's standard score, or the indicator of a category, without the first of two.
Its mean in a group is weighted by the memberships, among the rows that answered. A number is first
moved within its bin, as the outcome is in `outcome_regression`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hierarchy_models.data.features import ProfileKey, outer
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.means.grouping import node_shares
from hierarchy_models.estimators.latent.means.mixture_means import MixtureMeans
from hierarchy_models.estimators.latent.means.outcome_regression import ROWS_AGAINST_A_GAP
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.inference.influence import Influence, Uncertain


def profiles(
    batches: Batches, fit: MixtureMeans, groups: Floats
) -> tuple[tuple[ProfileKey, ...], Uncertain]:
    """Return each category's chance or each number's mean [group, key].

    Part of the rows give their correlations, and what it adds to have estimated the memberships.
    """
    measures = _Measures(fit.tables, groups)
    means = _Means.of(batches, measures)
    on_part = (
        _Means.of(batches.for_errors, measures) if batches.for_errors is not batches else means
    )
    (jacobian,) = batches.pilot.total(means.jacobian)
    terms = partial(means.terms, fit.products.bread @ jacobian.T)

    def summed() -> Floats:
        scales = np.sqrt(means.squares / np.maximum(on_part.squares, 1e-300)).ravel()
        part = batches.for_errors.covariance(terms)
        return part * scales * scales[:, None]

    source = Influence(batches.sample, batches.by_row(terms), summed)
    keys, origins, units = measures.keys()
    scaled = (
        np.eye(means.sizes.size).reshape(-1, *means.sizes.shape) * batches.layout.n / means.sizes
    )
    return keys, Uncertain(origins + means.values @ units, scaled @ units, source)


def loadings(batches: Batches, fit: MixtureMeans) -> tuple[tuple[int, float], ...]:
    """Return each proxy's column, and its correlation with a trait.

    Categories with no order are scored by the trait's mean among them, so theirs is positive.
    """
    coding, shares, found = batches.coding, node_shares(fit.totals.value), []
    for trait in fit.tables.mixture.hidden.positions.T:
        trait = (trait - shares @ trait) / np.sqrt(shares @ (trait - shares @ trait) ** 2)
        # Tilting the rows by 1 + trait moves a mean by its covariance with the trait.
        measures = _Measures(fit.tables, np.column_stack([0 * trait, trait]) + 1)
        keys, _, units = measures.keys()
        moves = np.diff(_Means.of(batches, measures).values, axis=0)[0] @ np.sign(units)
        for column in coding.used:
            item = coding.items[coding.columns.index(column)]
            moved = moves[[key[0] == column for key in keys]]
            if item.codes:
                chances, moved = np.array(item.shares), np.bincount(item.codes, moved)
                scores = item.scores or moved / (chances + 1e-300)
                scores = scores - chances @ scores
                moved = moved * scores / (np.sqrt(chances @ scores**2) or 1.0)
            found.append((column, float(np.clip(moved.sum(), -1, 1))))
    return tuple(found)


class _Measures:
    """A model's measures. `numbers` pairs the place of each numeric one with its item."""

    def __init__(self, tables: Tables, groups: Floats) -> None:
        self.tables, self.groups, coding = tables, groups, tables.mixture.coding
        self.variables, self.basis = coding.covariates.variables, tables.mixture.hidden.basis
        kinds = {at: self.variables[at].categories for at in coding.used}
        self.listed = [(at, c) for at, n in kinds.items() for c in range(n == 2, n) or [-1]]
        self.columns, self.codes = np.array(self.listed).T
        self.numbers = [
            (at, coding.columns.index(self.columns[at])) for at in np.flatnonzero(self.codes < 0)
        ]

    def keys(self) -> tuple[tuple[ProfileKey, ...], Floats, Floats]:
        """Return the keys, each an origin [key] plus measures times units [measure, key]."""
        rows: list[tuple[ProfileKey, int, float, float]] = []
        for at, (column, code) in enumerate(self.listed):
            one = self.variables[column]
            rows += [((column, 0), at, 1, -1)] * (one.categories == 2)
            rows += [
                ((column, None), at, one.mean, one.scale)
                if code < 0
                else ((column, code), at, 0, 1)
            ]
        keys, places, origins, scales = zip(*rows, strict=True)
        return keys, np.array(origins), np.eye(len(self.listed))[:, places] * scales


class _Measured:
    """A batch's measures, which are 0 for a blank, and its memberships."""

    def __init__(self, measures: _Measures, batch: CodedBatch) -> None:
        self.posterior = RowPosterior(measures.tables, batch)
        chances, raw = self.posterior.memberships, batch.rows.values.T[measures.columns]
        self.values = (raw == measures.codes[:, None]).astype(float)  # [measure, row]
        self.answered = 1.0 - np.isnan(raw) if batch.has_blanks else np.ones((1, len(chances)))
        self.members = by_column(chances, measures.groups)
        for at, _ in measures.numbers:
            variable = measures.variables[measures.columns[at]]
            self.values[at] = np.nan_to_num(raw[at] - variable.mean) / (variable.scale or 1.0)
        if measures.numbers:
            self.expected = by_column(chances, measures.basis)
            products = by_column(chances, outer(measures.basis, measures.groups))
            self.spreads = products - outer(self.expected, self.members)  # [row, function × group]


@dataclass(frozen=True)
class _Means:
    """The measures' means, and the sums that they come from. Arrays are [group, measure]."""

    measures: _Measures
    values: Floats
    sizes: Floats
    squares: Floats  # of the weighted measures about their plain means
    # For each number [bin, function of the node, ·]: its regression within the bins, and then how a
    # residual from that moves each group's total.
    within: list[Floats]

    @classmethod
    def of(cls, batches: Batches, measures: _Measures) -> "_Means":
        items = batches.coding.items

        def summand(batch: CodedBatch) -> Sums:
            own, weights = _Measured(measures, batch), batch.rows.weight
            powers = np.vstack([own.members.T, own.members.T**2]) * weights  # [power × group, row]
            sums = [powers @ own.values.T, powers @ own.answered.T, powers @ own.values.T**2]
            for at, item in measures.numbers:
                bins = (batch.codes[:, item] == np.c_[: items[item].size]) * weights
                sides = np.vstack([own.expected.T, own.values[at]]).T
                sums += [bins @ outer(own.expected, sides), bins @ own.spreads]
            return tuple(sums)

        first, counts, second, *by_bin = batches.total(summand)
        (sums, crossed), (sizes, squared) = np.split(first, 2), np.split(counts + 0 * first, 2)
        sizes, functions = np.maximum(sizes, 1e-100), measures.basis.shape[1]
        values, within = sums / sizes, []
        squares = np.abs(second[len(sums) :] - values * (2 * crossed - values * squared))
        ridge = np.diag([1e-8] + [ROWS_AGAINST_A_GAP] * (functions - 1))
        for (at, _), *parts in zip(measures.numbers, by_bin[::2], by_bin[1::2], strict=True):
            both = np.dstack([part.reshape(len(part), functions, -1) for part in parts])
            within.append(np.linalg.solve(both[..., :functions] + ridge, both[..., functions:]))
            moved = np.tensordot(within[-1][..., 0], both[..., functions + 1 :])
            values[:, at] += moved / sizes[:, at]
        return cls(measures, values, sizes, squares, within)

    def _in_bins(self, own: _Measured) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each number's place, gaps [row, function], and a residual's pull [row, group]."""
        for (at, item), within in zip(self.measures.numbers, self.within, strict=True):
            rows = np.vstack([within, 0 * within[:1]])[own.posterior.batch.codes[:, item]]
            yield int(at), rows[..., 0], np.einsum("if,ifg->ig", own.expected, rows[..., 1:])

    def terms(self, carried: Floats, batch: CodedBatch) -> Floats:
        """Return each row's part in the groups' totals, with what is `carried` from its scores."""
        own = _Measured(self.measures, batch)
        found = own.members.T[:, None] * ((own.values - self.values[..., None]) * own.answered)
        for at, gaps, pulls in self._in_bins(own):
            found[:, at] += np.einsum(
                "ifg,if->gi", own.spreads.reshape(*gaps.shape, len(found)), gaps
            )
            found[:, at] += pulls.T * (own.values[at] - (gaps * own.expected).sum(axis=1))
        scores = own.posterior.jacobian(own.posterior.memberships)
        terms = found.reshape(self.values.size, len(scores)).T
        return np.asarray(terms + by_column(scores, carried))

    def jacobian(self, batch: CodedBatch) -> Sums:
        """Return the totals' derivatives through the memberships [group × measure, parameter].

        They follow the memberships only through the means of a few functions of the node.
        """
        own, weights = _Measured(self.measures, batch), batch.rows.weight
        groups, basis = self.measures.groups, self.measures.basis
        left = (own.values - self.values[..., None]) * (own.answered * weights)
        numbers = list(self._in_bins(own))
        functions = outer(groups, basis) if numbers else groups
        axes, sizes, _ = np.linalg.svd(functions - functions.mean(axis=0), full_matrices=False)
        found = np.zeros((self.values.size, self.measures.tables.mixture.size))
        for axis in axes.T[sizes > 1e-9]:
            of_groups, of_basis = axis @ groups, axis @ basis
            of_both, terms = groups.T * axis @ basis, left * of_groups[:, None, None]
            for at, gaps, pulls in numbers:
                moves = of_both @ gaps.T - of_groups[:, None] * np.vecdot(own.expected, gaps)
                terms[:, at] += weights * (moves - (own.members + pulls).T * (gaps @ of_basis))
            found += terms.reshape(len(found), len(weights)) @ own.posterior.jacobian_of_mean(axis)
        return (found,)
