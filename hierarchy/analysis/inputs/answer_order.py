"""Ordering a rating scale whose words are not known, by how its questions' answers go together.

Left unordered, each question's answers would show a trait's square and cube as further traits.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy.common.wording import listing, option, quoted
from hierarchy.tables import Dataset
from hierarchy.tables.columns.fields import MISSING
from hierarchy.tables.columns.headers import fold
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample, Sums, View

_STEPS = range(3, 12)
_FEWEST_QUESTIONS, _MOST_QUESTIONS = 3, 30
_CLEAR = 3.0  # times what chance gives, for the first direction in which answers go together
_SECOND = 0.5  # the most that a second direction may have, as a share of the first
_SECOND_IF_BENT = 0.7  # if it only sets both ends against the middle, as a sharp scale's does
_CODE = re.compile(r"[^\W\d]\S*|[^\W\d]+ \d\S*|[\W\d]+[^\W\d]?")  # if it has a digit


def with_ordered_answers(
    dataset: Dataset, proxies: Collection[str], categorical: Collection[str]
) -> Dataset:
    """Order the answers that several proxies share, if they lie along one line."""
    columns, variables = dataset.reading.columns, dataset.sample.layout.variables
    answers = {
        at: tuple(map(fold, column.categories))
        for at, column in enumerate(columns)
        if column.name in proxies
        and fold(column.name) not in map(fold, categorical)
        and len(column.categories) in _STEPS
        and not variables[at].ordered
        and _may_be_degrees(column.categories)
    }
    for scale, group in _sharing(answers):
        steps = {at: np.array([scale.index(one) for one in answers[at]]) for at in group}
        if (scores := _scores(dataset.sample, steps, len(scale))) is not None:
            dataset = _reordered(dataset, {at: scores[own] for at, own in steps.items()})
    return dataset


def _may_be_degrees(labels: Collection[str]) -> bool:
    """Words and bands such as "1-2 hours" may be. Codes such as "B", "k2" and "1,3" name kinds."""
    if any(label == MISSING or re.fullmatch("[A-Za-z]", label) for label in labels):
        return False
    numbered = [label for label in labels if any(map(str.isdigit, label))]
    return not (numbered and all(map(_CODE.fullmatch, numbered)))


def _sharing(answers: dict[int, tuple[str, ...]]) -> Iterator[tuple[tuple[str, ...], list[int]]]:
    """Yield each set of answers with its columns, the first of which has them all."""
    left = sorted(answers, key=lambda at: -len(answers[at]))
    while left:
        scale = answers[left[0]]
        group = [at for at in left if set(answers[at]).issubset(scale)]
        left = [at for at in left if at not in group]
        if len(group) >= _FEWEST_QUESTIONS:
            yield scale, group


def _scores(sample: Sample, steps: dict[int, Integers], size: int) -> Floats | None:
    """Score the answers [step] by correspondence analysis, which a reversed question leaves alone.

    Return None if they hardly go together, or do so in several directions as unordered kinds do.
    """
    used = dict(list(steps.items())[:_MOST_QUESTIONS])
    (sums,) = sample.total(partial(_pair_counts, used, size))
    tables = sums.reshape(len(used), size, len(used), size).swapaxes(1, 2)
    tables = tables[~np.eye(len(used), dtype=bool)]  # [pair, step, step]
    tables = tables[tables.sum(axis=(1, 2)) > 0]
    rows, others = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    gaps = tables - rows * others / rows.sum(axis=1, keepdims=True)
    roots = np.sqrt(rows.sum(axis=0)[:, 0] / max(len(tables), 1))
    if not roots.all():
        return None
    gaps /= roots[:, None] * np.sqrt(np.maximum(others, 1) / rows.sum(axis=1, keepdims=True))
    # By chance alone, each direction would have about one for each of the other question's steps.
    sizes, directions = np.linalg.eigh((gaps @ gaps.swapaxes(1, 2)).mean(axis=0) / (size - 1))
    scores = directions[:, -1] / roots
    turns = np.count_nonzero(
        np.diff(np.sign(np.diff((directions[:, -2] / roots)[scores.argsort()])))
    )
    most = _SECOND_IF_BENT if size > 3 and turns == 1 else _SECOND
    if sizes[-1] < _CLEAR or sizes[-2] - 1 > most * (sizes[-1] - 1):
        return None
    return np.asarray(scores if scores.argmin() < scores.argmax() else -scores)


def _pair_counts(steps: dict[int, Integers], size: int, part: Rows) -> Sums:
    marks = np.hstack(
        [
            np.eye(size + 1, size)[np.append(own, size)[_codes(part.values[:, at])]]
            for at, own in steps.items()
        ]
    )
    return ((marks.T * part.count) @ marks,)


def _codes(values: Floats) -> Integers:
    return np.nan_to_num(values, nan=-1).astype(int)


def _reordered(dataset: Dataset, scores: dict[int, Floats]) -> Dataset:
    """Sort each column's categories by their scores."""
    sample, reading = dataset.sample, dataset.reading
    columns, variables, codes = list(reading.columns), list(sample.layout.variables), {}
    for at, own in scores.items():
        order = own.argsort()
        labels = tuple(columns[at].categories[code] for code in order)
        columns[at] = replace(columns[at], categories=labels)
        variables[at] = replace(variables[at], ordered=True)
        codes[at] = np.append(order.argsort(), np.nan)
    note = (
        f"Ordered the answers to {listing(columns[at].name for at in sorted(scores))} by how they "
        f"go together: {' < '.join(map(quoted, columns[next(iter(scores))].categories))}. The data "
        "cannot say which end is high. To set the order write them as numbers, and for none name "
        f"them in {option('categorical')}."
    )
    layout = replace(sample.layout, variables=tuple(variables))
    return replace(
        dataset,
        sample=View(sample, layout, partial(_recode, codes)),
        reading=replace(reading, columns=tuple(columns), notes=(*reading.notes, note)),
    )


def _recode(codes: dict[int, Floats], part: Rows) -> Rows:
    values = part.values.copy(order="K")
    for at, own in codes.items():
        values[:, at] = own[_codes(values[:, at])]
    return replace(part, values=values)
