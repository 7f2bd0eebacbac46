"""The proxies' means in groups of nodes: the profiles of classes, and a trait's loadings."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hierarchy_models.core.features import outer
from hierarchy_models.core.fit import TraitKey
from hierarchy_models.core.sample import Floats, Sums, Variable
from hierarchy_models.likelihood.inference.outcomes import ROWS_AGAINST_A_GAP
from hierarchy_models.likelihood.inference.sandwich import Inference
from hierarchy_models.likelihood.model.mixture import Batch, Posterior
from hierarchy_models.likelihood.model.table_coding import Coding
from hierarchy_models.likelihood.search.coded_rows import Batches


@dataclass(frozen=True)
class _Measure:
    """Some functions of one proxy: of its categories, or else its standard score."""

    item: int
    functions: Floats | None  # [category, function]

    @property
    def is_number(self) -> bool:
        return self.functions is None

    @property
    def width(self) -> int:
        return 1 if self.functions is None else self.functions.shape[1]


def profiles(
    batches: Batches, fit: Inference, groups: Floats
) -> tuple[tuple[TraitKey, ...], Floats, Floats]:
    """Return each category's chance or each number's mean [trait, group], and standard errors."""
    measures, keys, centres, scales = [], list[TraitKey](), list[float](), list[float]()
    for item in _used(batches):
        column = batches.coding.columns[item]
        variable = batches.layout.variables[column]
        size = variable.categories
        measures.append(_Measure(item, np.eye(size) if size else None))
        keys += [(column, code) for code in range(size)] or [(column, None)]
        centres += [0.0] * size or [variable.mean]
        scales += [1.0] * size or [variable.scale]
    means = _Means(batches, fit, measures, groups)
    return tuple(keys), (means.values.T * scales + centres).T, (means.errors().T * scales).T


def loadings(batches: Batches, fit: Inference) -> tuple[tuple[int, float], ...]:
    """Return each proxy's column, and its correlation with a trait.

    Categories with no order are scored by the trait's mean among them, so theirs is positive.
    """
    coding, shares = batches.coding, fit.totals.value[:, 0].sum(axis=0)
    trait = fit.tables.mixture.hidden.basis[:, 1]
    trait = (trait - shares @ trait) / np.sqrt(shares @ (trait - shares @ trait) ** 2)

    def summand(batch: Batch) -> Sums:
        expected = Posterior(fit.tables, batch).memberships @ trait
        return (coding.indicators(batch.codes).T @ (batch.rows.weight * expected),)

    (sums,), measures = batches.total(summand), []
    for at in _used(batches):
        item = coding.items[at]
        chances = np.array(item.shares)
        scores = item.scores or sums[slice(*coding.starts[at : at + 2])] / (chances + 1e-300)
        scores = scores - chances @ scores
        scores /= np.sqrt(chances @ scores**2) or 1.0
        measures.append(_Measure(at, scores[list(item.codes), None] if item.codes else None))
    # Tilting the rows by 1 + trait moves a mean by its covariance with the trait.
    means = _Means(batches, fit, measures, np.column_stack([0 * trait, trait]) + 1).values
    found = zip(measures, np.clip(means[:, 1] - means[:, 0], -1, 1).tolist(), strict=True)
    return tuple((coding.columns[one.item], value) for one, value in found)


def _used(batches: Batches) -> list[int]:
    return sorted(at for block in batches.coding.proxy_blocks for at in block.items)


class _Means:
    """The `values` [function, group] of some measures, among the rows that answered.

    A number is first moved within its bin, as the outcome is in `outcomes`.
    """

    def __init__(
        self, batches: Batches, fit: Inference, measures: list[_Measure], groups: Floats
    ) -> None:
        self._batches, self._fit, self._groups = batches, fit, groups
        tables, coding = fit.tables, batches.coding
        self._read = read = partial(_read, coding, batches.layout.variables, measures)
        basis, ends = tables.mixture.hidden.basis, np.cumsum([one.width for one in measures])
        numbers = [(end - 1, m.item) for end, m in zip(ends, measures, strict=True) if m.is_number]

        def summand(batch: Batch) -> Sums:
            chances, weights = Posterior(tables, batch).memberships, batch.rows.weight
            (values, seen), members, expected = read(batch), chances @ groups, chances @ basis
            spreads = chances @ outer(basis, groups) - outer(expected, members)
            by_bin: list[Floats] = []
            for at, item in numbers:
                bins = (batch.codes[:, item] == np.c_[: coding.items[item].size]) * weights
                sides = np.column_stack([expected, values[:, at]])
                by_bin += [bins @ outer(expected, sides), bins @ spreads]
            members *= weights[:, None]
            return values.T @ members, seen.T @ members, *by_bin

        sums, sizes, *by_bin = batches.total(summand)
        self._sizes = np.maximum(sizes, 1e-100)
        self._unmoved, self.values = sums / self._sizes, sums / self._sizes
        ridge = np.diag([1e-8] + [ROWS_AGAINST_A_GAP] * (basis.shape[1] - 1))
        for (at, _), grams, spreads in zip(numbers, by_bin[::2], by_bin[1::2], strict=True):
            grams = grams.reshape(len(grams), basis.shape[1], -1)
            gaps = np.linalg.solve(grams[..., :-1] + ridge, grams[..., -1:]).ravel()
            self.values[at] += gaps @ spreads.reshape(len(gaps), -1) / self._sizes[at]

    def errors(self) -> Floats:
        """Return standard errors from part of the rows, taking the moves within bins as known."""

        def summand(batch: Batch) -> Sums:
            posterior, weights = Posterior(self._fit.tables, batch), batch.rows.weight[:, None]
            chances, (values, seen) = posterior.memberships, self._read(batch)
            scores, parts = posterior.slopes(chances * weights), []
            for nodes, mean in zip(self._groups.T, self._unmoved.T, strict=True):
                left, members = (values - mean) * seen, chances @ nodes[:, None]
                slopes = left.T @ posterior.slopes(chances * (nodes - members) * weights)
                left *= members
                parts.append((slopes, left.T @ scores, weights[:, 0] @ left**2))
            return tuple(np.stack(part, axis=1) for part in zip(*parts, strict=True))

        slopes, with_scores, squares = self._batches.pilot.total(summand)
        squares += (slopes @ self._fit.inverse_information * (2 * with_scores + slopes)).sum(axis=2)
        return np.asarray(np.sqrt(self._fit.design_effect * np.abs(squares)) / self._sizes)


def _read(
    coding: Coding, variables: tuple[Variable, ...], measures: list[_Measure], batch: Batch
) -> tuple[Floats, Floats]:
    """Return the measures [row, function], which are 0 for a blank, and whether each was seen."""
    parts = []
    for one in measures:
        column = coding.columns[one.item]
        own, variable = batch.rows.values[:, column], variables[column]
        if one.functions is None:
            parts.append(np.nan_to_num(own[:, None] - variable.mean) / (variable.scale or 1.0))
        else:
            parts.append(one.functions.take(np.fmax(own, 0).astype(int), axis=0))
    seen = batch.codes[:, [one.item for one in measures for _ in range(one.width)]] >= 0
    return np.hstack(parts) * seen, seen.astype(float)
