"""Rows as cells of the likelihood's own codes, with what the bins leave of a numeric outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit

from hierarchy_models.bayes.base.outcome_density import STEADYING_ROWS, residual_variances
from hierarchy_models.bayes.base.question import Question, nobody
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import distinct, principal_components, totals
from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Integers, Layout, Rows, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.model.item import BLANK, Item
from hierarchy_models.estimators.latent.model.table_coding import (
    MOST_COMBINATIONS,
    Coding,
    ItemBlock,
)

_MOST_WITH_SLOPES = 32
_ONE_CODE = Item((1.0,), (0.0,))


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


def parent_of(coding: Coding, structure: Structure) -> ItemBlock | None:
    """Return the block on which the outcome depends within a class and arm, if there is one."""
    affecting = {at for block in structure.x if structure.affects_outcome(block) for at in block}
    blocks = coding.proxy_blocks
    return next((one for one in blocks if coding.columns[one.items[0]] in affecting), None)


def with_outcome_unbinned(coding: Coding) -> Coding:
    """Give a numeric outcome one bin, so that a model uses only its mean.

    That is enough for the average effect. Separating the classes takes the outcome's distribution.
    """
    if not coding.outcome.family.binned:
        return coding
    return replace(coding, items=(*coding.items[:-1], _ONE_CODE))


def for_a_dose(coding: Coding) -> Coding:
    """Leave the treatment and the outcome one code each, as the model then has their values."""
    items = (*coding.items[:-2], _ONE_CODE, _ONE_CODE)
    return replace(coding, items=items, trend=((0.0,) * coding.width,))


def with_small_blocks(coding: Coding, sample: Sample, structure: Structure) -> Coding:
    """Shrink any large block that has slopes, as each row has a sum over all its combinations."""
    moving = [one for one in coding.proxy_blocks if coding.moves(one) or sample.layout.dose]
    if all(len(coding.cells[block]) <= _MOST_WITH_SLOPES for block in moving):
        return coding
    return Coding.of(sample, structure, coding.covariates, _MOST_WITH_SLOPES)


@dataclass(frozen=True)
class CellTable:
    """The cells that hold any rows. A stratum is one distinct value of the covariates and dose."""

    coding: Coding
    question: Question
    survey: SurveyDesign
    cell: Integers  # [entry of the rows]
    codes: Integers  # [cell, item]
    stratum: Integers  # [cell]
    design: Floats  # [stratum, column]: the coding's, then any for subgroups, then a dose's
    dose_columns: int

    @classmethod
    def of(cls, rows: Rows, layout: Layout, coding: Coding, question: Question) -> "CellTable":
        rows, coding = question.coded(rows), for_a_dose(coding) if question.has_dose else coding
        codes = coding.codes(rows).astype(int)
        used = {at for block in coding.blocks for at in block.items}
        codes[:, [at for at in range(len(coding.items)) if at not in used]] = BLANK
        codes = blanked(codes, coding, question)
        doses = question.smooth_terms(rows) if question.has_dose else nobody(rows)
        first, stratum = distinct(np.hstack([coding.covariates(rows.values), doses]))
        survey = SurveyDesign(rows, layout, stratum)
        design, groups = coding.design(rows.values[first]), question.subgroups(rows[first])
        left = groups - design @ least_squares(design, groups, survey.strata)
        design = np.hstack([design, principal_components(left, survey.strata), doses[first]])
        # An arm's cells lie together, so that a batch of them needs no other arm's lines.
        first, cell = distinct(np.column_stack([codes[:, coding.treatment], stratum, codes]))
        found = cell, codes[first], stratum[first], design, doses.shape[1]
        return cls(coding, question, survey, *found)

    @cached_property
    def count(self) -> Floats:
        """[cell]: its rows, or their weight."""
        return totals(self.cell, self.survey.weight)

    @property
    def arm(self) -> Integers:
        return self.codes[:, self.coding.treatment]

    @property
    def has_amounts(self) -> bool:
        """Whether the outcome's code leaves something of it to model."""
        return self.coding.outcome.family.binned or self.question.has_dose

    @property
    def covariate_columns(self) -> range:
        return range(1, self.design.shape[1] - self.dose_columns)

    def columns_of(self, block: ItemBlock) -> tuple[int, ...]:
        """Return the columns of the design that shift a block's logits."""
        coding, width = self.coding, self.design.shape[1]
        if block not in coding.proxy_blocks:
            return () if self.question.has_dose else tuple(self.covariate_columns)
        doses = range(width - self.dose_columns * block.by_arm, width)
        return (*range(1, coding.width if block.by_covariates else 1), *doses)


def blanked(codes: Integers, coding: Coding, question: Question) -> Integers:
    """Make a block with slopes blank if any of it is, which is as valid."""
    found = codes.copy()
    for block in coding.proxy_blocks:
        if coding.moves(block) or question.has_dose:
            found[np.ix_((codes[:, block.items] == BLANK).any(axis=1), block.items)] = BLANK
    return found


@dataclass(frozen=True)
class Amounts:
    """The outcome within its bin: the trend, plus the bin's centre, plus its scale × amount.

    Classes that share a bin need not share its mean, least of all in a long tail. So each has its
    own, and a row's mean is the average of those, by its chance of each class. Under a dose there
    is one bin, and for an event this is its logit.
    """

    centre: Floats  # [entry]
    scale: Floats  # [entry]: 0 where all the bin's outcomes are the same
    precision: Floats | None  # [entry], of one row's outcome; None for an event

    @classmethod
    def of(cls, table: CellTable, entry: Integers, bin_of: Integers) -> "Amounts":
        """Take each cell's entry, which is a bin in some context, and each entry's arm and bin."""
        coding, weight, own = table.coding, table.survey.weight, entry[table.cell]
        residual = coding.residual(table.survey.rows)
        rows, centre, scatter = _moments(bin_of[own], bin_of.max() + 1, residual, weight)
        if not coding.outcome.family.binned:
            return cls(logit(centre[bin_of]), np.ones(len(bin_of)), None)
        variance = scatter / np.maximum(rows - 1, 1)
        varies = variance > (1e-7 * coding.outcome.scale) ** 2
        centre, variance, varies = centre[bin_of], (variance * varies)[bin_of], varies[bin_of]
        rows, _, scatter = _moments(own, len(bin_of), residual - centre[own], weight)
        within = (scatter + STEADYING_ROWS * variance) / (np.maximum(rows - 1, 0) + STEADYING_ROWS)
        if table.question.has_dose:
            within[:] = _variance_about_curve(table)
        return cls(centre, np.sqrt(variance), varies / np.where(varies, within, 1))


def _variance_about_curve(table: CellTable) -> float:
    """Return that of the outcome given the dose, the covariates and the proxies."""
    rows, coding = table.survey.rows, table.coding
    proxies = [
        np.vstack([item.features, 0 * item.features[:1]])[table.codes[table.cell, at]]
        for at, item in enumerate(coding.items[:-2])
    ]
    covariates = table.design[table.survey.stratum][:, table.covariate_columns]
    design = np.hstack([table.question.terms(rows), covariates, *proxies])
    return float(residual_variances(table.survey, design, rows.arm)[0])


def _moments(
    group: Integers, groups: int, values: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each group's weight, mean, and sum of squares about that mean."""
    rows = totals(group, weight, groups)
    sums = totals(group, weight * values, groups)
    mean = np.where(rows > 0, sums / (rows + 1e-300), weight @ values / weight.sum())
    return rows, mean, totals(group, weight * (values - mean[group]) ** 2, groups)
