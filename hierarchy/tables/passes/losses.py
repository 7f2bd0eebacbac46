"""The rows that a table loses: notes that count them, and sums that set them against the rest."""

import shlex
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, rel_entr

from hierarchy.common.errors import InputError
from hierarchy.common.wording import MOST_NAMES, count, quoted, rows
from hierarchy.records.options.table_options import spell_missing_values
from hierarchy.tables.base.request import DroppedSums, Request
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.batches import Batch
from hierarchy.tables.passes.coding import Coder, StreamedSample, add_two, code_fields
from hierarchy.tables.passes.kinds import Locate
from hierarchy.tables.passes.outcome_column import read_status
from hierarchy.tables.passes.spill import Pass, Store
from hierarchy.tables.passes.survey import Sieve, Survey, Surveyor
from hierarchy_models.data.sample import Floats, Layout, Rows, Sample, Sums, Variable, View

_FARTHEST = 1e6  # in standard deviations: nothing has checked the numbers on a dropped row
_CHANCE = 0.001
_LOPSIDED = 3.0  # an odds ratio; blanks that follow only the arm or covariates give less
_TRIFLE = 0.02  # a change in the events' share of the rows, relative to that share


def refuse_blank_times(
    store: Store, survey: Survey, sieve: Sieve, request: Request, locate: Locate, title: str
) -> None:
    """Refuse blank times that follow the status closely, if dropping them changes the risk."""
    timeless = Surveyor(request.variables, None, replace(sieve, complete=sieve.complete - {1}))
    every = store.reduce(Pass(timeless, Survey.__add__))
    assert every is not None
    found = every.tallies[-1].categories()
    if len(found) < 2 or not 0 < survey.kept < every.kept:
        return
    timed = {fold(label): n for label, n in survey.tallies[-1].categories().items()}
    sizes = np.array(list(found.values()), float)
    kept = np.array([timed.get(fold(label), 0) for label in found], float)
    cells = np.stack([kept, sizes - kept])
    expected = np.outer(cells.sum(axis=1), sizes / sizes.sum())
    if chdtrc(len(found) - 1, 2 * rel_entr(cells, expected).sum()) > _CHANCE:
        return
    status = read_status(every.tallies[-1], request, 0, locate, title)
    events = [label for label, code in status.merged if code == 1] or [status.categories[1]]
    is_event = np.isin(list(found), events)
    odds = np.divide(*(cells @ np.c_[is_event, ~is_event] + 0.5))
    moved = abs(kept[is_event].sum() / expected[0, is_event].sum() - 1)
    if moved > _TRIFLE and odds.max() > _LOPSIDED * odds.min():
        each = ", ".join(
            f"{blank:,.0f} of {rows(n)} with {quoted(label)}"
            for (label, n), blank in zip(found.items(), cells[1], strict=True)
        )
        raise InputError(
            f"Whether the time {quoted(request.outcome)} is missing follows the status "
            f"{quoted(status.name)}: it is on {each}. Dropping those rows would bias the answer, "
            "so fill in their times. A censored row's is how long it was followed. If they cannot "
            "be known and you accept the bias, remove those rows first."
        )


def refuse_heavy_loss(survey: Survey, sieve: Sieve, request: Request) -> None:
    if survey.dropped <= survey.kept:
        return
    losses = _losses(survey, sieve)
    worst = losses[0][0]
    if request.status is not None and worst == len(request.variables) - 1:
        advice = "If a blank status means censored, fill it in. Otherwise remove those rows first."
    elif not 2 <= worst < 2 + len(request.proxies + request.covariates):
        advice = "That column cannot have missing as a category. If you accept the loss, remove "
        advice += "those rows first."
    elif request.missing == "category":
        advice = (
            "A numeric column cannot have missing as a category. Cut it into groups, fill it in, "
            "or leave it out."
        )
    else:
        advice = (
            "If a missing value means something, keep it as a category with --missing category "
            '(missing="category"). Otherwise fill the column in, or leave it out.'
        )
    if worst in request.proxy_columns:
        advice += ' Or keep rows with blank proxies, with --missing keep (missing="keep").'
    name = (*request.variables, *request.design.values())[worst]
    if spelling := spelling_notes(survey, request).get(name):
        advice = f"{spelling} {advice}"
    raise InputError(
        f"{survey.dropped:,} of {rows(survey.dropped + survey.kept)}, over half, would be dropped "
        f"for a missing value: {_by_column(losses[:5], request)}. {advice}"
    )


def loss_notes(survey: Survey, sieve: Sieve, request: Request) -> list[str]:
    notes = []
    for name in dict.fromkeys((*request.variables, *request.design.values())):
        cells = sorted(
            (value, n) for (column, value), n in survey.blanked.items() if column == name
        )
        if cells:
            notes.append(_read_as_missing(name, cells))
    notes += spelling_notes(survey, request).values()
    if survey.empty:
        notes.append(f"Left out {rows(survey.empty)} with no value in any column that is used.")
    if survey.other_arms:
        notes.append(
            f"Left out {rows(survey.other_arms)} in other arms of {quoted(request.treatment)}. The "
            "answer is about the people in these two arms, who may be unlike the rest."
        )
    if survey.dropped:
        losses = _by_column(_losses(survey, sieve), request)
        notes.append(f"Dropped {rows(survey.dropped)} for a missing value: {losses}.")
    kept = [(column, tally.missing) for column, tally in enumerate(survey.tallies) if tally.missing]
    if kept:
        what = (
            "rows with blank proxies"
            if request.missing == "keep"
            else "missing values as a category"
        )
        each = _by_column(kept, request)
        if len(kept) > MOST_NAMES:  # each column's count is in the reading
            each = f"{sum(blanks for _, blanks in kept):,.0f} cells in {len(kept)} columns"
        notes.append(f"Kept {what}: {each}.")
    return notes


def spelling_notes(survey: Survey, request: Request) -> dict[str, str]:
    """Name, by column, text such as NA that was taken for missing, unless it is among numbers."""
    notes, meant = {}, request.codes()[0]
    names = {at: one.name for at, one in enumerate(survey.tallies) if one.words or not one.filled}
    if request.cluster is not None:
        names[len(request.variables) + len(request.design) - 1] = request.cluster
    for at, name in names.items():
        cells = sorted(
            (mark, n)
            for (column, mark), n in survey.marked.items()
            if column == at and fold(mark) not in map(fold, meant.get(name, ()))
        )
        if cells:
            kept = shlex.quote(spell_missing_values({name: [mark for mark, _ in cells]}))
            notes[name] = (
                f"{_read_as_missing(name, cells)} If that is a value, keep it with --not-missing "
                f"{kept} (not_missing=)."
            )
    return notes


def _read_as_missing(name: str, cells: list[tuple[str, int]]) -> str:
    each = ", ".join(f"{quoted(value)} in {count(n, 'cell')}" for value, n in cells)
    return f"Read as missing in {quoted(name)}: {each}."


def _losses(survey: Survey, sieve: Sieve) -> list[tuple[int, int]]:
    """Each column that loses rows, and how many, with the worst first."""
    losses = [(column, lost) for column, lost in survey.missing.items() if column in sieve.complete]
    return sorted(losses, key=lambda loss: (-loss[1], loss[0]))


def _by_column(losses: list[tuple[int, int]], request: Request) -> str:
    names = (*request.variables, *request.design.values())
    return ", ".join(f"{quoted(names[column])} on {lost:,}" for column, lost in losses)


def responses(store: Store, coder: Coder, layout: Layout, lost: int) -> Sample:
    """Return the rows that lack at most the outcome, with whether it is seen as their outcome."""
    sieve = replace(coder.sieve, complete=coder.sieve.complete - {1})
    every = StreamedSample(layout, store, replace(coder, sieve=sieve, keeps_all=False))
    seen = replace(layout, outcome=Variable(2), n=layout.n + lost)
    return View(every, seen, partial(_responded, layout.outcome))


def _responded(outcome: Variable, part: Rows) -> Rows:
    seen = part.outcome >= 0 if outcome.categories else np.isfinite(part.outcome)
    timeless = replace(part, outcome=seen.astype(float), time=part.time[:0], status=part.status[:0])
    return timeless[part.arm >= 0]


def sum_dropped(store: Store, coder: Coder, sample: Sample) -> tuple[DroppedSums, ...]:
    """Sum every column over the rows that were kept, and over those that were dropped."""
    layout = sample.layout
    variables = (layout.dose or Variable(len(layout.treatment)), layout.outcome, *layout.variables)
    total, *kept = sample.total(partial(_sum_kept, variables))
    summand = partial(_sum_dropped, coder, variables, float(total) / layout.n)
    dropped = store.reduce(Pass(summand, add_two))
    assert dropped is not None
    return tuple(
        DroppedSums(column.name, column.categories, variable, *sums)
        for column, variable, *sums in zip(coder.columns, variables, kept, dropped, strict=False)
    )


def _sum_kept(variables: tuple[Variable, ...], kept: Rows) -> Sums:
    weights = np.stack([kept.weight, kept.weight_squared])
    treatment = kept.arm.astype(float) if variables[0].categories else kept.dose
    columns = zip((treatment, kept.outcome, *kept.values.T), variables, strict=True)
    return np.asarray(kept.weight.sum()), *(_powers(*column, weights) for column in columns)


def _sum_dropped(
    coder: Coder, variables: tuple[Variable, ...], usual_weight: float, batch: Batch
) -> Sums | None:
    """A row that was dropped for lack of a weight is given the mean of those kept."""
    batch = batch[coder.sieve.sift(batch).dropped]
    if not len(batch):
        return None
    weights = np.outer([usual_weight, usual_weight**2], batch.counts())
    if batch.weights is not None:
        weights = np.where(np.isnan(batch.weights), weights, batch.weights)
    sums = []
    for field, column, variable in zip(batch.fields, coder.columns, variables, strict=False):
        values = code_fields([field], [column], len(batch))[:, 0]
        if variable.categories:
            values[np.isnan(values) & field.filled()] = variable.categories
        sums.append(_powers(values, variable, weights))
    return tuple(sums)


def _powers(values: Floats, variable: Variable, weights: Floats) -> Floats:
    """One column's sums, with the axes that `DroppedSums` describes."""
    seen = np.isfinite(values)
    if not seen.all():
        values, weights = values[seen], weights[:, seen]
    if variable.categories:
        codes = values.astype(np.intp)
        each = np.stack([np.bincount(codes, row, variable.categories + 1) for row in weights])
        return np.stack([np.broadcast_to(each.sum(axis=1)[:, None], each.shape), each, each], 1)
    reach = _FARTHEST * variable.scale
    scores = np.clip(values - variable.mean, -reach, reach) / variable.scale
    return np.stack([weights.sum(axis=1), weights @ scores, weights @ scores**2], 1)[..., None]
