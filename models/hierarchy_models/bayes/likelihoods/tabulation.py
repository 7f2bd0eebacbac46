"""Rows as cells of the likelihood's own codes, with what the bins leave of a numeric outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import distinct, totals
from hierarchy_models.core.features import Basis
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows, Sample
from hierarchy_models.core.structure import Structure
from hierarchy_models.likelihood.model.item import BLANK, Item
from hierarchy_models.likelihood.model.table_coding import MOST_COMBINATIONS, Block, Coding

_STEADYING_ROWS = 5
"""The weight of a whole bin's variance in that of one of its entries, which may hold few rows."""


def most_combinations(sample: Sample, k: int) -> int:
    """Return the size past which a block's table is too thinly filled: about 30 rows a class."""
    return max(int(np.clip(sample.layout.n / (30 * k), 16, 64)), k**2)


def coding_for(sample: Sample, structure: Structure, k: int, *, sparing: bool = True) -> Coding:
    """Code a table for up to `k` classes. The blocks that affect the outcome become one."""
    parents = [block for block in structure.x if structure.affects_outcome(block)]
    if parents:
        rest = structure.without(*parents)
        structure = replace(rest, x=(*rest.x, tuple(sorted(sum(parents, ())))))
    most = most_combinations(sample, k) if sparing else MOST_COMBINATIONS
    covariates = Basis.of(sample.layout.variables, structure.covariates)
    return Coding.of(sample, structure, covariates, most)


def parent_of(coding: Coding, structure: Structure) -> Block | None:
    """Return the block on which the outcome depends within a class and arm, if there is one."""
    affecting = {at for block in structure.x if structure.affects_outcome(block) for at in block}
    blocks = coding.proxy_blocks
    return next((one for one in blocks if coding.columns[one.items[0]] in affecting), None)


def with_outcome_unbinned(coding: Coding) -> Coding:
    """Give a numeric outcome one bin, so that a model uses only its mean.

    That is enough for the average effect. Separating the classes takes the outcome's distribution.
    """
    if coding.outcome.categories:
        return coding
    return replace(coding, items=(*coding.items[:-1], Item((1.0,), (0.0,))))


@dataclass(frozen=True)
class Table:
    """The cells that hold any rows. A stratum is one distinct value of the covariates."""

    coding: Coding
    survey: SurveyDesign
    cell: Integers  # [entry of the rows]
    codes: Integers  # [cell, item]
    stratum: Integers  # [cell]
    design: Floats  # [stratum, column]

    @classmethod
    def of(cls, rows: Rows, layout: Layout, coding: Coding) -> "Table":
        """A block that moves with the covariates is blank if any of it is, which is as valid."""
        codes = coding.codes(rows).astype(int)
        for block in coding.proxy_blocks:
            if coding.moves(block):
                codes[np.ix_((codes[:, block.items] == BLANK).any(axis=1), block.items)] = BLANK
        used = {at for block in coding.blocks for at in block.items}
        codes[:, [at for at in range(len(coding.items)) if at not in used]] = BLANK
        first, stratum = distinct(coding.covariates(rows.values))
        design = coding.design(rows.values[first])
        first, cell = distinct(np.column_stack([stratum, codes]))
        survey = SurveyDesign(rows, layout, stratum)
        return cls(coding, survey, cell, codes[first], stratum[first], design)

    @cached_property
    def count(self) -> Floats:
        """[cell]: its rows, or their weight."""
        return totals(self.cell, self.survey.weight)

    @property
    def arm(self) -> Integers:
        return self.codes[:, self.coding.treatment]


@dataclass(frozen=True)
class Amounts:
    """A numeric outcome within its bin: the trend, plus the bin's centre, plus its scale × amount.

    Classes that share a bin need not share its mean, least of all in a long tail. So each has its
    own, and a row's amount is normal around the average of those, by its chance of each class. Only
    that average is assumed right, so a skewed outcome cannot make classes out of its shape.
    """

    centre: Floats  # [entry]
    scale: Floats  # [entry]: 0 where all the bin's outcomes are the same
    precision: Floats  # [entry], of one row's amount
    amount: Floats  # [entry of the rows]

    @classmethod
    def of(cls, table: Table, entry: Integers, bin_of: Integers) -> "Amounts":
        """Take each cell's entry, which is a bin in some context, and each entry's arm and bin."""
        coding, weight, own = table.coding, table.survey.weight, entry[table.cell]
        residual = coding.residual(table.survey.rows)
        rows, centre, scatter = _moments(bin_of[own], bin_of.max() + 1, residual, weight)
        scale = np.sqrt(scatter / np.maximum(rows - 1, 1))
        varies = scale > 1e-7 * coding.outcome.scale
        centre, scale, varies = centre[bin_of], (scale * varies)[bin_of], varies[bin_of]
        amount = varies[own] * (residual - centre[own]) / np.where(varies, scale, 1)[own]
        rows, _, scatter = _moments(own, len(bin_of), amount, weight)
        precision = (np.maximum(rows - 1, 0) + _STEADYING_ROWS) / (scatter + _STEADYING_ROWS)
        return cls(centre, scale, varies * precision, amount)


def _moments(
    group: Integers, groups: int, values: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each group's weight, mean, and sum of squares about that mean."""
    rows = totals(group, weight, groups)
    sums = totals(group, weight * values, groups)
    mean = np.where(rows > 0, sums / (rows + 1e-300), weight @ values / weight.sum())
    return rows, mean, totals(group, weight * (values - mean[group]) ** 2, groups)
