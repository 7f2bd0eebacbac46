"""From a table's survey to its reading and its sample."""

from collections.abc import Sequence

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted, rows
from hierarchy.records.estimates import Reading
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
    locate: Locate,
) -> Dataset:
    """Decide what every column is, or refuse, and code the rows."""
    _refuse_heavy_loss(survey, sieve, request)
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
    all_notes = (*notes, *sorted(survey.notes), *_loss_notes(survey, sieve, request))
    for column, _ in read:
        all_notes += (*lookalike_notes(column), *date_notes(column, request))
    reading = Reading(source, treatment, outcome, tuple(column for column, _ in read), all_notes)
    weighted = request.weights is not None
    layout = Layout(variables, outcome_variable, float(survey.kept), weighted, len(survey.clusters))
    sample = make_sample(store, Coder(reading, sieve, survey.clusters), layout)
    return Dataset(sample, reading, survey.dropped)


def numeric_with_gaps(survey: Survey, request: Request) -> frozenset[int]:
    """The numeric columns that have missing values on rows that were kept."""
    return frozenset(
        column
        for column, tally in enumerate(survey.tallies)
        if tally.missing and is_numeric(tally, request)
    )


def _losses(survey: Survey, sieve: Sieve) -> list[tuple[int, int]]:
    """Each column that loses rows, and how many, with the worst first."""
    losses = [
        (column, count) for column, count in survey.missing.items() if column in sieve.complete
    ]
    return sorted(losses, key=lambda loss: (-loss[1], loss[0]))


def _by_column(losses: list[tuple[int, int]], request: Request) -> str:
    names = (*request.variables, *request.design.values())
    return ", ".join(f"{quoted(names[column])} on {count:,}" for column, count in losses)


def _refuse_heavy_loss(survey: Survey, sieve: Sieve, request: Request) -> None:
    if survey.dropped <= survey.kept:
        return
    losses = _losses(survey, sieve)
    if not 2 <= losses[0][0] < len(request.variables):
        advice = "That column cannot have missing as a category. If you accept the loss, remove "
        advice += "those rows first."
    elif request.missing == "drop":
        advice = (
            "If a missing value means something, keep it as a category with --missing category "
            '(missing="category"). Otherwise fill the column in, or leave it out.'
        )
    else:
        advice = (
            "A numeric column cannot have missing as a category. Cut it into groups, fill it in, "
            "or leave it out."
        )
    raise InputError(
        f"{survey.dropped:,} of {rows(survey.dropped + survey.kept)}, over half, would be dropped "
        f"for a missing value: {_by_column(losses[:5], request)}. {advice}"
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


def _loss_notes(survey: Survey, sieve: Sieve, request: Request) -> list[str]:
    notes = []
    if survey.other_arms:
        notes.append(
            f"Left out {rows(survey.other_arms)} in other arms of {quoted(request.treatment)}."
        )
    if survey.dropped:
        losses = _by_column(_losses(survey, sieve), request)
        notes.append(f"Dropped {rows(survey.dropped)} for a missing value: {losses}.")
    kept = [(column, tally.missing) for column, tally in enumerate(survey.tallies) if tally.missing]
    if kept:
        notes.append(f"Kept missing values as a category: {_by_column(kept, request)}.")
    return notes
