"""Chunks parsed into batches, with equal rows counted together where that is cheap."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.tables.base.chunks import Chunk, ColumnSelection, Labels
from hierarchy.tables.base.limits import MAX_MAGNITUDE
from hierarchy.tables.columns.fields import MISSING, Field, parse_field, parse_ids
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.columns.numerals import Evidence
from hierarchy.tables.columns.times import holds_durations, since_midnight, without_storage_unit
from hierarchy.tables.columns.value_labels import with_labels
from hierarchy_models.data.sample import Floats


@dataclass(frozen=True)
class Batch:
    """Parsed rows. An entry may stand for many equal rows of the table.

    There is a field for each of the parser's columns. That of the counts is constant, and that
    of the weights says only which are missing, since their values are in the arrays below.
    """

    fields: tuple[Field, ...]
    count: Floats | None  # [entry]; None if all are 1
    weights: Floats | None  # [2, entry]: the sums of the weights and of their squares
    evidence: tuple[Evidence, ...]  # [column]
    notes: tuple[str, ...]
    blanked: Counter[tuple[str, str]]  # the cells read as missing, by column and value

    def __len__(self) -> int:
        return len(self.fields[0])

    def __getitem__(self, which: slice | NDArray[Any]) -> "Batch":
        return replace(
            self,
            fields=tuple(field[which] for field in self.fields),
            count=None if self.count is None else self.count[which],
            weights=None if self.weights is None else self.weights[:, which],
        )

    def by_arm(self) -> "Batch":
        """The same entries with each arm's together, which spares each later pass parting them."""
        arms = self.fields[0].codes
        return self if arms is None else self[np.argsort(arms, kind="stable")]

    def counts(self) -> Floats:
        return np.ones(len(self)) if self.count is None else self.count


@dataclass(frozen=True)
class Parser:
    """How to parse the columns that are used."""

    names: tuple[str, ...]  # [column]
    marks: tuple[str | None, ...]  # [column]: the decimal mark, where it is known
    design: tuple[str, ...] = ()  # what the last columns are: "counts", "weights", "cluster"
    numeric: tuple[str, ...] = ()  # columns that are known to hold quantities
    by_code: frozenset[str] = frozenset()  # other columns whose value labels are not used
    lists: frozenset[str] = frozenset()  # columns in which a comma is text
    missing: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # by column
    kept: Mapping[str, frozenset[str]] = dataclasses.field(default_factory=dict)  # folded values
    treatment: str | None = None  # whose numbers may name arms
    time: str | None = None  # the outcome, if it is a time to an event

    def column_of(self, keyword: str) -> int | None:
        if keyword not in self.design:
            return None
        return len(self.names) - len(self.design) + self.design.index(keyword)

    def select(self, positions: tuple[int, ...]) -> ColumnSelection:
        """What to ask of a piece. Positions past the parser's own are only wanted as text."""
        ids, own = self.column_of("cluster"), list(enumerate(positions[: len(self.names)]))
        verbatim = {
            at for i, at in own if i == ids or self.marks[i] == "," or self.kept.get(self.names[i])
        }
        return ColumnSelection(positions, frozenset(verbatim.union(positions[len(own) :])))

    def parse(self, chunk: Chunk, positions: tuple[int, ...]) -> Batch:
        """Parse a chunk, with an entry for each row."""
        fields, notes = [], chunk.notes
        evidence: list[Evidence] = []
        blanked: Counter[tuple[str, str]] = Counter()
        for column, (name, position) in enumerate(zip(self.names, positions, strict=False)):
            raw, mark = chunk.columns[position], self.marks[column]
            if name == self.time or name in self.numeric:
                raw = since_midnight(raw)
            plain, keep = without_storage_unit(raw), self.kept.get(name, ())
            if column == self.column_of("cluster"):
                fields.append(parse_ids(plain, name, self.missing.get(name, ()), keep))
                evidence.append({})
                continue
            if holds_durations(raw):
                notes += (f"The durations in {quoted(name)} were read in days.",)
            parsed, seen = parse_field(plain, name, mark, name in self.lists, keep)
            parsed, cells = self._interpret(parsed, column, chunk.labels.get(position, {}))
            blanked.update({(name, value): number for value, number in cells.items()})
            fields.append(parsed.as_typed() if name == self.treatment else parsed)
            evidence.append({".": ""} if position in chunk.pointed and not mark else seen)
        return Batch(tuple(fields), None, None, tuple(evidence), notes, blanked)

    def _interpret(self, parsed: Field, column: int, labels: Labels) -> tuple[Field, Counter[str]]:
        """Blank the codes for missing, and apply value labels. Count the cells blanked."""
        name = self.names[column]
        codes, keep = self.missing.get(name, ()), self.kept.get(name, ())
        if codes and labels:
            named = set(map(fold, codes))
            codes += tuple(code for code, label in labels.items() if fold(label) in named)
        parsed, cells = parsed.without(codes, keep)
        cells = Counter({f"{x} ({labels[x]})" if x in labels else x: n for x, n in cells.items()})
        if name in self.numeric:
            return parsed.truths_as_numbers(), cells
        if labels and name not in self.by_code and column < len(self.names) - len(self.design):
            return with_labels(parsed, labels, name, keep), cells
        return parsed, cells

    def batches(self, chunks: Iterable[Chunk], positions: tuple[int, ...]) -> Iterator[Batch]:
        """Parse chunks, apply their counts and weights, and condense them."""
        for chunk in chunks:
            batch = self._weigh(self.parse(chunk, positions), chunk)
            if len(batch):
                yield _condense(batch)

    def _weigh(self, batch: Batch, chunk: Chunk) -> Batch:
        fields, amounts = list(batch.fields), {}
        variables = batch.fields[: len(self.names) - len(self.design)]
        for keyword in ("counts", "weights"):
            if (column := self.column_of(keyword)) is not None:
                name, seen = self.names[column], batch.evidence[column]
                amounts[keyword] = _amounts(fields[column], name, keyword, chunk, seen, variables)
                absent = np.isnan(amounts[keyword]).astype(np.uint8)
                fields[column] = Field(absent, np.array([1.0, np.nan][: 1 + int(absent.any())]))
        if not amounts:
            return batch
        count, weight = amounts.get("counts"), amounts.get("weights")
        batch = replace(batch, fields=tuple(fields), count=count)
        if weight is not None:
            batch = replace(batch, weights=batch.counts() * np.stack([weight, weight**2]))
        present = np.logical_and.reduce([amount != 0 for amount in amounts.values()])
        return batch if present.all() else batch[present]


def _amounts(
    field: Field,
    name: str,
    keyword: str,
    chunk: Chunk,
    seen: Evidence,
    variables: tuple[Field, ...],
) -> Floats:
    """The values of a column of counts or weights. A count may be missing only in a blank row."""
    numbers = field.by_row(field.numbers)
    if keyword == "counts":
        if (absent := field.missing()) is not None:
            filled = np.logical_or.reduce([variable.filled() for variable in variables])
            numbers = np.where(absent & ~filled, 1.0, numbers)
        rule = "a whole number, 0 or more. For fractions use " + option("weights")
        if ".?" in seen and "." not in seen:
            rule += f". If the point separates thousands, give {option('decimal')} as ','"
        valid = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    else:
        rule = "a finite number, 0 or more"
        valid = (numbers >= 0) & (numbers <= MAX_MAGNITUDE)
        if (absent := field.missing()) is not None:
            valid |= absent
    if not valid.all():
        row = int(valid.argmin())
        label = field.label_at(row)
        raise InputError(
            f"Column {quoted(name)} has {'no value' if label == MISSING else quoted(label)} in "
            f"{chunk.where(row)}. Each of the {keyword} must be {rule}."
        )
    return numbers


def _condense(batch: Batch) -> Batch:
    """Count equal rows together, if the possible cells are not many more than the rows."""
    shape = [len(field.numbers) for field in batch.fields]
    cells = math.prod(shape)
    codes = [field.codes for field in batch.fields if field.codes is not None]
    if len(codes) < len(shape) or cells > 8 * len(batch):
        return batch
    cell = np.zeros(len(batch), np.min_scalar_type(cells))
    for size, column in zip(shape, codes, strict=True):
        cell *= size
        np.add(cell, column, out=cell, casting="unsafe")
    index = cell.astype(np.intp)
    count = np.bincount(index, batch.count)
    rest = filled = np.flatnonzero(count)
    fields = []
    for field in reversed(batch.fields):
        rest, level = np.divmod(rest, len(field.numbers))
        fields.append(replace(field, codes=level.astype(np.min_scalar_type(len(field.numbers)))))
    weights = batch.weights
    if weights is not None:
        weights = np.stack([np.bincount(index, row)[filled] for row in weights])
    return replace(
        batch, fields=tuple(fields[::-1]), count=count[filled].astype(float), weights=weights
    )
