"""The proxies' means in groups of nodes: the profiles of classes, and a trait's loadings."""

from functools import partial

import numpy as np

from hierarchy_models.core.features import outer
from hierarchy_models.core.fit import TraitKey
from hierarchy_models.core.mixing import by_column
from hierarchy_models.core.sample import Floats, Integers, Sums, Variable
from hierarchy_models.likelihood.inference.outcomes import ROWS_AGAINST_A_GAP
from hierarchy_models.likelihood.inference.sandwich import Inference
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches


def profiles(
    batches: Batches, fit: Inference, groups: Floats
) -> tuple[tuple[TraitKey, ...], Floats, Floats]:
    """Return each category's chance or each number's mean [trait, group], and standard errors."""
    means = _Means(batches, fit, groups)
    keys, values, errors = list[TraitKey](), [], []
    every_error = means.errors()
    for item, own in means.places.items():
        column = batches.coding.columns[item]
        variable = batches.layout.variables[column]
        keys += [(column, code) for code in range(variable.categories)] or [(column, None)]
        centre, scale = (0, 1) if variable.categories else (variable.mean, variable.scale)
        values.append(centre + scale * means.of(item))
        errors.append(np.broadcast_to(scale * every_error[own], values[-1].shape))
    return tuple(keys), np.vstack(values), np.vstack(errors)


def loadings(batches: Batches, fit: Inference) -> tuple[tuple[int, float], ...]:
    """Return each proxy's column, and its correlation with a trait.

    Categories with no order are scored by the trait's mean among them, so theirs is positive.
    """
    coding, shares = batches.coding, fit.totals.value[:, 0].sum(axis=0)
    trait = fit.tables.mixture.hidden.basis[:, 1]
    trait = (trait - shares @ trait) / np.sqrt(shares @ (trait - shares @ trait) ** 2)
    # Tilting the rows by 1 + trait moves a mean by its covariance with the trait.
    means, found = _Means(batches, fit, np.column_stack([0 * trait, trait]) + 1), []
    for at in means.places:
        item, moved = coding.items[at], np.diff(means.of(at))[:, 0]
        if item.codes:
            chances, moved = np.array(item.shares), np.bincount(item.codes, moved).astype(float)
            scores = item.scores or moved / (chances + 1e-300)
            scores = scores - chances @ scores
            moved = moved * scores / (np.sqrt(chances @ scores**2) or 1.0)
        found.append((coding.columns[at], float(np.clip(moved.sum(), -1, 1))))
    return tuple(found)


class _Means:
    """The means of some *measures* in each group, among the rows that answered.

    They are a number's standard score, or the indicators of a proxy's categories, without the first
    of two. A number is first moved within its bin, as the outcome is in `outcomes`.
    """

    def __init__(self, batches: Batches, fit: Inference, groups: Floats) -> None:
        self._batches, self._fit, self._groups = batches, fit, groups
        tables, coding, variables = fit.tables, batches.coding, batches.layout.variables
        self._kinds = {
            at: variables[coding.columns[at]]
            for at in sorted(at for block in coding.proxy_blocks for at in block.items)
        }
        measures = [
            (at, coding.columns[at], code)
            for at, kind in self._kinds.items()
            for code in range(kind.categories == 2, kind.categories) or [-1]
        ]
        self._items, columns, codes = np.array(measures).T
        self.places = {at: np.flatnonzero(self._items == at) for at in self._kinds}
        self._read = read = partial(_read, variables, self._items, columns, codes)
        basis, numbers = tables.mixture.hidden.basis, np.flatnonzero(codes < 0)
        items = self._items  # so that the sample is not sent to workers

        def summand(batch: Batch) -> Sums:
            chances, weights = Posterior(tables, batch).memberships, batch.rows.weight
            (values, answered), members = read(batch), by_column(chances, groups)
            by_bin: list[Floats] = []
            if len(numbers):
                expected = by_column(chances, basis)
                spreads = by_column(chances, outer(basis, groups)) - outer(expected, members)
            for at, item in zip(numbers, items[numbers], strict=True):
                bins = (batch.codes[:, item] == np.c_[: coding.items[item].size]) * weights
                sides = np.vstack([expected.T, values[:, at]]).T
                by_bin += [bins @ outer(expected, sides), bins @ spreads]
            powers = np.vstack([members.T, members.T**2]) * weights  # [power × group, row]
            sums = powers @ values, powers[len(groups.T) :] @ values**2
            sizes = powers @ answered if batch.has_blanks else powers.sum(axis=1)[:, None]
            return *sums, np.broadcast_to(sizes, sums[0].shape), *by_bin

        first, second, counts, *by_bin = batches.total(summand)
        (sums, crossed), (sizes, squared) = np.hsplit(first.T, 2), np.hsplit(counts.T, 2)
        self._sizes = np.maximum(sizes, 1e-100)
        self._unmoved, self._values = sums / self._sizes, sums / self._sizes
        self._squares = second.T - self._unmoved * (2 * crossed - self._unmoved * squared)
        ridge = np.diag([1e-8] + [ROWS_AGAINST_A_GAP] * (basis.shape[1] - 1))
        for at, grams, spreads in zip(numbers, by_bin[::2], by_bin[1::2], strict=True):
            grams = grams.reshape(len(grams), basis.shape[1], -1)
            gaps = np.linalg.solve(grams[..., :-1] + ridge, grams[..., -1:]).ravel()
            self._values[at] += gaps @ spreads.reshape(len(gaps), -1) / self._sizes[at]

    def of(self, item: int) -> Floats:
        """Return an item's means [every category or the standard score, group]."""
        own = self._values[self.places[item]]
        return np.vstack([1 - own, own]) if self._kinds[item].categories == 2 else own

    def errors(self) -> Floats:
        """Return standard errors, taking the moves within bins as known.

        Part of the rows say what it adds to have estimated the memberships.
        """

        def summand(batch: Batch) -> Sums:
            posterior, weights = Posterior(self._fit.tables, batch), batch.rows.weight
            chances, (values, answered) = posterior.memberships, self._read(batch)
            weighted = chances * weights[:, None]
            scores, parts = posterior.slopes(weighted), []
            for nodes, mean in zip(self._groups.T, self._unmoved.T, strict=True):
                left = ((values - mean) * answered).T
                slopes = left @ posterior.slopes(weighted * nodes)
                left *= chances @ nodes
                parts.append((slopes, left @ scores))
            return tuple(np.stack(part, axis=1) for part in zip(*parts, strict=True))

        slopes, with_scores = self._batches.pilot.total(summand)
        bread = self._fit.inverse_information
        added = ((slopes - with_scores) @ bread * (slopes + with_scores)).sum(axis=2)
        squares = self._squares + added
        return np.asarray(np.sqrt(self._fit.design_effect * np.abs(squares)) / self._sizes)


def _read(
    variables: tuple[Variable, ...],
    items: Integers,
    columns: Integers,
    codes: Integers,
    batch: Batch,
) -> tuple[Floats, Floats | float]:
    """Return the measures [row, measure], which are 0 for a blank, and which were answered."""
    raw = batch.rows.values.T[columns]
    values = (raw == codes[:, None]).astype(float)
    for at in np.flatnonzero(codes < 0):
        variable = variables[columns[at]]
        values[at] = np.nan_to_num(raw[at] - variable.mean) / (variable.scale or 1.0)
    return values.T, batch.answered(items)
