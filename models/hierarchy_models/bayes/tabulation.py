"""Turning rows into a table of categories, on which the latent-class models are exact.

Any function of a block of proxies and of the covariates keeps the independences that the block
has. So quantile bins, and a few scores in place of many columns, lose precision but add no bias,
and they assume nothing about the shape of a distribution.
"""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.bayes.transforms import (
    distinct,
    fit_line,
    indicators,
    mid_ranks,
    principal_components,
    quantile_bins,
    totals,
)
from hierarchy_models.core.features import Basis
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows, Variable
from hierarchy_models.core.structure import Structure


@dataclass(frozen=True)
class Proxy:
    """A block of columns as one categorical variable. If `reduced`, by its leading scores."""

    columns: tuple[int, ...]
    categories: int
    reduced: bool


@dataclass(frozen=True)
class Amounts:
    """What bins leave out of a numeric outcome.

    The outcome is `baseline` plus `scale` times a residual, and it is the residual that is binned.
    """

    baseline: Floats  # [stratum, arm]: the outcome's regression on the covariates
    scale: float
    total: Floats  # [cell]: the sum of the residuals
    squares: Floats  # [cell]: the sum of their squares


@dataclass(frozen=True)
class Table:
    """The cells that hold any rows. A stratum is one distinct value of the covariates."""

    proxies: tuple[Proxy, ...]
    codes: Integers  # [cell, proxy]
    arm: Integers  # [cell]
    outcome: Integers  # [cell]: 0 or 1, or a numeric outcome's bin
    stratum: Integers  # [cell]
    count: Floats  # [cell]
    covariates: Floats  # [stratum, feature]: uncorrelated, with mean 0 and variance 1
    amounts: Amounts | None  # None if the outcome is binary


def tabulate(
    rows: Rows, layout: Layout, structure: Structure, k: int, *, bin_outcome: bool
) -> Table:
    """Code rows for a model of up to `k` classes with this structure, or with a stronger one.

    Without `bin_outcome` a numeric outcome has one bin. That is enough for the average effect,
    but separating the classes takes the outcome's distribution as a third view of them.
    """
    first, stratum = distinct(rows.values[:, list(structure.covariates)])
    features = Basis.of(layout.variables, structure.covariates)(rows.values[first])
    covariates = principal_components(features, totals(stratum, rows.count))

    coder = _Coder(rows, layout, covariates[stratum], k)
    proxies, codes = zip(*map(coder.block, _blocks(structure)), strict=True)
    if layout.outcome.categories:
        outcome = rows.outcome.astype(int)
    else:
        baseline, residual = _remove_covariates(rows, layout.outcome, covariates, stratum)
        outcome = np.zeros(len(rows), dtype=int)
        for in_arm in (rows.arm == 0, rows.arm == 1) if bin_outcome else ():
            outcome[in_arm] = quantile_bins(residual[in_arm], rows.count[in_arm], coder.bins)

    coded = np.column_stack([stratum, rows.arm, outcome, *codes]).astype(int)
    first, cell = distinct(coded)
    amounts = None
    if not layout.outcome.categories:
        total, squares = (totals(cell, rows.count * residual**power) for power in (1, 2))
        amounts = Amounts(baseline, layout.outcome.scale, total, squares)
    return Table(
        proxies=proxies,
        codes=coded[first, 3:],
        arm=coded[first, 1],
        outcome=coded[first, 2],
        stratum=coded[first, 0],
        count=totals(cell, rows.count),
        covariates=covariates,
        amounts=amounts,
    )


def _blocks(structure: Structure) -> list[tuple[int, ...]]:
    """The structure's blocks, with those on which the outcome depends made into one."""
    parents = [block for block in structure.x if structure.affects_outcome(block)]
    blocks = [block for block in (*structure.z, *structure.x) if block not in parents]
    if parents:
        blocks.append(tuple(sorted(column for block in parents for column in block)))
    return blocks


def _remove_covariates(
    rows: Rows, outcome: Variable, covariates: Floats, stratum: Integers
) -> tuple[Floats, Floats]:
    """Return `Amounts.baseline` and each row's residual."""
    standard = (rows.outcome - outcome.mean) / outcome.scale
    slopes = [
        fit_line(covariates[stratum[in_arm]], standard[in_arm], rows.count[in_arm])
        for in_arm in (rows.arm == 0, rows.arm == 1)
    ]
    fitted = covariates @ np.column_stack(slopes)
    return outcome.mean + outcome.scale * fitted, standard - fitted[stratum, rows.arm]


@dataclass(frozen=True)
class _Coder:
    """Codes blocks of proxies as finely as the number of rows can bear."""

    rows: Rows
    layout: Layout
    covariates: Floats  # [row, feature]
    k: int

    @property
    def bins(self) -> int:
        """The number of bins for one numeric column."""
        return max(int(np.clip(round(self.layout.n ** (1 / 3) / 2), 4, 8)), self.k + 1)

    @property
    def most_categories(self) -> int:
        """The size past which a block's table is too thinly filled: about 30 rows a class."""
        return max(int(np.clip(self.layout.n / (30 * self.k), 16, 64)), 2 * self.k)

    def block(self, columns: tuple[int, ...]) -> tuple[Proxy, Integers]:
        """Return a block as a variable, and each row's category."""
        values = self.rows.values[:, list(columns)]
        variables = [self.layout.variables[column] for column in columns]
        numeric = np.array([not variable.categories for variable in variables])
        for place in np.flatnonzero(numeric):
            values[:, place] = self._ranks(values[:, place])
        codes = self._cross(values, numeric)
        reduced = len(columns) > 1 and bool(codes.max() >= self.most_categories)
        if reduced:
            # Ranks are scaled to vary as much as a fair coin's two indicators.
            features = np.column_stack(
                [
                    indicators(column, variable.categories)
                    if variable.categories
                    else 6**0.5 * column
                    for column, variable in zip(values.T, variables, strict=True)
                ]
            )
            wanted = min(max(self.k - 1, 2), int(np.log(self.most_categories) / np.log(3)))
            scores = principal_components(features, self.rows.count)[:, :wanted].round(9)
            codes = self._cross(scores, np.ones(scores.shape[1], dtype=bool))
        return Proxy(columns, int(codes.max()) + 1, reduced), codes

    def _ranks(self, column: Floats) -> Floats:
        """Rank what the covariates do not predict, so that bins vary little with them."""
        slopes = fit_line(self.covariates, column, self.rows.count)
        return mid_ranks(column - (self.covariates * slopes).sum(axis=1), self.rows.count)

    def _cross(self, values: Floats, numeric: np.ndarray) -> Integers:
        """Number the combinations that occur, with the most bins that fit, and at least three."""
        for bins in range(self.bins, 2, -1):
            binned = values.copy()
            for place in np.flatnonzero(numeric):
                binned[:, place] = quantile_bins(values[:, place], self.rows.count, bins)
            first, codes = distinct(binned)
            if len(first) <= self.most_categories or not numeric.any():
                break
        return codes
