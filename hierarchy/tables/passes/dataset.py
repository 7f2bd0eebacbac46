"""From a table's survey to its reading and its sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.records.estimates import Reading
from hierarchy.tables.base.chunks import Labels
from hierarchy.tables.base.limits import MAX_FEATURES
from hierarchy.tables.base.request import Dataset, Request
from hierarchy.tables.passes.coding import Coder, make_sample
from hierarchy.tables.passes.contrast import read_outcome, read_treatment
from hierarchy.tables.passes.kinds import (
    Locate,
    date_notes,
    is_numeric,
    lookalike_notes,
    read_column,
)
from hierarchy.tables.passes.losses import loss_notes, refuse_heavy_loss, sum_dropped
from hierarchy.tables.passes.missing_codes import check_missing_codes
from hierarchy.tables.passes.spill import Store
from hierarchy.tables.passes.survey import Sieve, Survey
from hierarchy_models.core.sample import Layout, Variable


def make_dataset(
    store: Store,
    survey: Survey,
    sieve: Sieve,
    request: Request,
    *,
    source: str,
    notes: Sequence[str],
    labels: Sequence[Labels],
    missing: Mapping[str, tuple[str, ...]],
    locate: Locate,
) -> Dataset:
    """Decide what every column is, or refuse, and code the rows."""
    refuse_heavy_loss(survey, sieve, request)
    if not survey.kept and not survey.other_arms:
        raise InputError(f"Every row of {source} is blank in all the columns that are used.")
    notes = [*notes, *check_missing_codes(survey.tallies, labels, request, locate)]
    treatment = read_treatment(survey.tallies[0], request, survey.missing[0], locate)
    outcome, outcome_variable = read_outcome(survey.tallies[1], request, survey.missing[1], locate)
    read = [
        read_column(tally, request, survey.missing[column], locate)
        for column, tally in enumerate(survey.tallies[2:], start=2)
    ]
    variables = tuple(variable for _, variable in read)
    _refuse_many_features(variables, request)
    if len(survey.clusters) == 1:
        raise InputError(
            f"Every usable row is in one cluster of {quoted(str(request.cluster))}, and errors need"
            f" several. Check the column, or leave out {option('cluster')}."
        )
    all_notes = (*notes, *sorted(survey.notes), *loss_notes(survey, sieve, request))
    for column, _ in read:
        all_notes += (*lookalike_notes(column), *date_notes(column, request))
    treatment, outcome, *columns = (
        replace(column, missing_values=missing.get(column.name, ()))
        for column in (treatment, outcome, *(column for column, _ in read))
    )
    reading = Reading(source, treatment, outcome, tuple(columns), all_notes)
    weighted = request.weights is not None
    layout = Layout(variables, outcome_variable, float(survey.kept), weighted, len(survey.clusters))
    coder = Coder(
        reading, sieve, survey.clusters, not survey.dropped + survey.other_arms + survey.empty
    )
    sample = make_sample(store, coder, layout)
    compared = sum_dropped(store, coder, sample) if survey.dropped else ()
    return Dataset(sample, reading, survey.dropped, compared)


def numeric_with_gaps(survey: Survey, request: Request) -> frozenset[int]:
    """The numeric columns that have missing values on rows that were kept."""
    return frozenset(
        column
        for column, tally in enumerate(survey.tallies)
        if tally.missing and is_numeric(tally, request)
    )


def _refuse_many_features(variables: Sequence[Variable], request: Request) -> None:
    widths = [variable.categories - 1 if variable.categories else 1 for variable in variables]
    if sum(widths) > MAX_FEATURES:
        widest = request.variables[2 + widths.index(max(widths))]
        raise InputError(
            f"The proxies and covariates make {sum(widths):,} features, and the limit is "
            f"{MAX_FEATURES:,}. Use fewer columns or fewer categories: {quoted(widest)} makes "
            f"{max(widths)}."
        )
