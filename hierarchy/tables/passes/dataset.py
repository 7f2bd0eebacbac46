"""From a table's survey to its reading and its sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.records.estimates import Column, Reading
from hierarchy.tables.base.chunks import Labels
from hierarchy.tables.base.limits import MAX_FEATURES
from hierarchy.tables.base.request import Dataset, Request
from hierarchy.tables.columns.fields import SPELLED_MARKS
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.coding import Coder, known_labels, make_sample
from hierarchy.tables.passes.kinds import (
    Locate,
    date_notes,
    is_numeric,
    lookalike_notes,
    numeric_variable,
    read_column,
)
from hierarchy.tables.passes.losses import (
    loss_notes,
    refuse_blank_times,
    refuse_heavy_loss,
    responses,
    spelling_notes,
    sum_dropped,
)
from hierarchy.tables.passes.missing_codes import check_missing_codes
from hierarchy.tables.passes.outcome_column import read_outcome, read_status, read_time
from hierarchy.tables.passes.spill import Store
from hierarchy.tables.passes.survey import Sieve, Survey
from hierarchy.tables.passes.treatment_column import (
    is_dose,
    merged_spelling_notes,
    read_arms,
    read_dose,
)
from hierarchy_models.data.sample import Layout, Variable
from hierarchy_models.data.treatment import Arms


def make_dataset(
    store: Store,
    survey: Survey,
    sieve: Sieve,
    request: Request,
    *,
    source: str,
    notes: Sequence[str],
    labels: Sequence[Labels],
    titles: Mapping[str, str],
    missing: Mapping[str, tuple[str, ...]],
    locate: Locate,
) -> Dataset:
    """Decide what every column is, or refuse, and code the rows."""
    title = titles.get(request.status or "", "")
    if request.status is not None and survey.missing[1]:
        refuse_blank_times(store, survey, sieve, request, locate, title)
    refuse_heavy_loss(survey, sieve, request)
    if not survey.kept and not survey.other_arms:
        raise InputError(f"Every row of {source} is blank in all the columns that are used.")
    notes = [*notes, *check_missing_codes(survey.tallies, labels, request, locate)]
    of_treatment = survey.tallies[0], request, survey.missing[0], locate
    dose = numeric_variable(survey.tallies[0]) if is_dose(survey.tallies[0], request) else None
    try:
        treatment, reference = (
            (read_dose(*of_treatment), None) if dose else read_arms(*of_treatment)
        )
    except InputError as error:  # an arm called NA may be what is lacking
        spelling = spelling_notes(survey, request).get(request.treatment, "")
        raise InputError(f"{error} {spelling}".strip()) from None
    last, status = 2 + len(request.proxies + request.covariates), None
    if request.status is None:
        outcome, outcome_variable = read_outcome(
            survey.tallies[1], request, survey.missing[1], locate
        )
    else:
        outcome, outcome_variable = read_time(survey.tallies[1], survey.missing[1], locate)
        status = read_status(survey.tallies[last], request, survey.missing[last], locate, title)
    read = [
        read_column(survey.tallies[column], request, survey.missing[column], locate)
        for column in range(2, last)
    ]
    variables = tuple(variable for _, variable in read)
    _refuse_many_features(variables, request)
    if len(survey.clusters) == 1:
        raise InputError(
            f"Every usable row is in one cluster of {quoted(str(request.cluster))}, and errors need"
            f" several. Check the column, or leave out {option('cluster')}."
        )
    all_notes = (*notes, *sorted(survey.notes), *loss_notes(survey, sieve, request))
    all_notes += (*merged_spelling_notes(survey.tallies[0]),)
    for column, _ in read:
        all_notes += (*lookalike_notes(column), *date_notes(column, request))
    kept = request.codes()[1]

    def described(column: Column) -> Column:
        spelled = (label for label in known_labels(column) if fold(label) in SPELLED_MARKS)
        values = set(map(fold, known_labels(column)))
        codes = (code for code in missing[column.name] if fold(code) not in values)
        return replace(
            column,
            missing_values=tuple(dict.fromkeys(codes)),
            not_missing=tuple(dict.fromkeys((*kept.get(column.name, ()), *spelled))),
            label=titles.get(column.name),
        )

    treatment, outcome, *columns = map(described, (treatment, outcome, *(one for one, _ in read)))
    status = status and described(status)
    reading = Reading(source, treatment, outcome, tuple(columns), all_notes, status, reference)
    weighted = request.weights is not None
    arms, n = Arms(len(treatment.categories) or 1), float(survey.kept)
    layout = Layout(variables, outcome_variable, n, weighted, len(survey.clusters), arms, dose)
    coder = Coder(
        reading, sieve, survey.clusters, not survey.dropped + survey.other_arms + survey.empty
    )
    sample = make_sample(store, coder, layout)
    compared = sum_dropped(store, coder, sample) if survey.dropped else ()
    seen = responses(store, coder, layout, survey.missing[1]) if survey.missing[1] else None
    return Dataset(sample, reading, survey.dropped, compared, seen, cluster_ids=survey.clusters)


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
