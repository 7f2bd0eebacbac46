"""A dose as two arms, on which the hidden cause's model is chosen and checked as for any others."""

from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.records.options.analysis_options import Options
from hierarchy.tables import Dataset
from hierarchy_models.data.design import CovariateDesign, least_squares
from hierarchy_models.data.dose import DoseBasis
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Rows, with_outcome
from hierarchy_models.data.thinning import thinned
from hierarchy_models.inference.variance import RowTerms
from hierarchy_models.nuisance.blanks import filled

_ROWS_FOR_THE_TREND = 10_000
_TERMS = 6  # of the dose, in that trend


def in_halves(dataset: Dataset, options: Options) -> Dataset:
    """Refuse the keywords that have no meaning for a dose."""
    name = quoted(dataset.reading.treatment.name)
    for keyword, is_given in (
        ("estimand", options.estimand != "ate"),
        ("trim", bool(options.trim)),
    ):
        if is_given:
            raise InputError(
                f"{name} is a dose, which has no treated and untreated, and so takes no "
                f"{option(keyword)}. Leave it out, or cut the dose into arms."
            )
    if not options.refine:
        raise InputError(
            f"The paper's estimators compare arms, and {name} is a dose. Leave out --no-refine "
            "(refine=False), or cut the dose into arms."
        )
    basis = DoseBasis.of(dataset.sample)
    return replace(dataset, sample=basis.halved(dataset.sample), dose=basis)


def without_trend_in_halves(dataset: Dataset, basis: DoseBasis) -> Dataset:
    """Take from a number what the dose adds within its half. The bridge's `outcomes` keep it.

    Or else a proxy that bears on the dose would seem to bear on the outcome, given the half.
    """
    sample, whole = dataset.sample, dataset.outcomes
    if not sample.layout.outcome.family.binned:
        return replace(dataset, outcomes=lambda rows: rows.outcome[:, None])
    rows, variables = thinned(filled(sample), _ROWS_FOR_THE_TREND).rows, sample.layout.variables
    others = CovariateDesign.of(rows, Basis.of(variables, range(len(variables))))(rows.values)
    terms, left = basis.terms(rows)[:, 1:_TERMS], rows.outcome[:, None] - sample.layout.outcome.mean
    slopes = least_squares(np.hstack([terms, others]), left, rows.weight)[: terms.shape[1], 0]
    got = sample.layout.treatment.indicators(rows.arm).T * rows.weight
    trend = partial(_trend, basis, slopes, got @ terms @ slopes / got.sum(axis=1))
    return replace(
        dataset,
        sample=with_outcome(sample, lambda rows: rows.outcome - trend(rows)),
        outcomes=partial(_restored, trend, whole),
    )


def _trend(basis: DoseBasis, slopes: Floats, means: Floats, rows: Rows) -> Floats:
    return np.asarray(basis.terms(rows)[:, 1:_TERMS] @ slopes - means[rows.arm])


def _restored(trend: RowTerms, whole: RowTerms | None, rows: Rows) -> Floats:
    """Of a censored time's, only the restricted time and the survival to the horizon are kept."""
    return whole(rows)[:, [0, -1]] if whole else (rows.outcome + trend(rows))[:, None]
