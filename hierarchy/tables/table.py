"""An open table, and the passes that read it."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import option
from hierarchy.records.estimates import Reading
from hierarchy.records.options.keywords import one_or_more
from hierarchy.tables.base.chunks import Chunk, Labels, Piece
from hierarchy.tables.base.request import CodedRows, Dataset, Request
from hierarchy.tables.columns.fields import SPELLED_MARKS, as_text
from hierarchy.tables.columns.headers import Headers, column_positions, fold, settle_request
from hierarchy.tables.columns.numerals import common_mark, settle_marks
from hierarchy.tables.columns.times import without_storage_unit
from hierarchy.tables.columns.value_labels import declared_codes
from hierarchy.tables.passes.batches import Batch, Parser
from hierarchy.tables.passes.coding import code_fields, known_labels
from hierarchy.tables.passes.dataset import make_dataset, numeric_with_gaps
from hierarchy.tables.passes.revision import revise
from hierarchy.tables.passes.spill import LocalStore, Pass, Store
from hierarchy.tables.passes.survey import Sieve, Survey, Surveyor, join_evidence
from hierarchy.tables.passes.treatment_column import chosen_arms, picks_a_pair
from hierarchy.tables.sources import Source, find_source

_LONG_READ_BYTES = 1 << 20

Parts = Sequence[tuple[Piece, tuple[int, ...]]]
"""Each piece of a table, with the position that a parser's columns have in it."""


@contextmanager
def open_table(
    data: Any,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Iterator["Table"]:
    """Open a table. A sample that is too large to hold can be used only inside the block.

    Parameters
    ----------
    data
        A path, a pattern, a list of paths, "-" for standard input, an open file, or a pandas,
        Polars, Arrow or Dask frame.
    sheet
        The name of a workbook's sheet, or of a data frame in an .RData file.
    encoding, decimal
        A file's encoding, and the decimal mark of numbers written as text.
    scheduler
        The address of a Dask scheduler, or a client, whose workers read the data.
    progress
        Whether to show a bar on standard error during a long read.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} must be '.' or ',', not {decimal!r}.")
    with ExitStack() as stack:
        source = find_source(data, sheet, encoding, stack)
        if scheduler is not None and not source.shareable:
            raise InputError(
                f"{option('scheduler')} needs files or a Dask frame, which the workers can read."
            )
        yield Table(source, decimal, scheduler, progress, stack)


class Table:
    """A table that can be read any number of times. `open_table` makes one."""

    def __init__(
        self, source: Source, decimal: str | None, scheduler: Any, progress: bool, stack: ExitStack
    ) -> None:
        self._source, self._decimal, self._scheduler = source, decimal, scheduler
        self._progress, self._stack = progress, stack

    def read(self, request: Request) -> Dataset:
        """Read the columns that `request` names, or raise `InputError` with the reason."""
        pieces = self._source.open(
            {*request.variables, *request.required, *request.design.values()}, None
        )
        request, notes = settle_request(request, pieces[0])
        parts = [(piece, column_positions(request, piece)) for piece in pieces]
        names = (*request.variables, *request.design.values())
        parser = Parser(
            names,
            (self._decimal,) * len(names),
            tuple(request.design),
            request.numeric,
            lists=frozenset(request.categorical),
            missing=request.codes()[0],
            kept=_kept(request, parts[0]),
            treatment=request.treatment,
            time=None if request.status is None else request.outcome,
        )
        may_be_blank = {
            "keep": request.proxy_columns,
            "category": range(2, 2 + len(request.proxies + request.covariates)),
        }.get(request.missing, range(0))
        complete = frozenset(range(len(names))).difference(may_be_blank)
        sieve = Sieve(len(request.variables), complete, chosen_arms(request))

        store = self._store(parts, parser)
        survey = self._survey(store, parser, sieve, request)
        labels = [_labels(parts, column) for column in range(len(request.variables))]
        revised, reasons = revise(parser, survey, request, labels, pieces[0].semicolons)
        if revised != parser:
            store.close()
            ticked = revised.lists - {request.outcome}
            request = replace(request, categorical=(*request.categorical, *ticked))
            parser = revised
            store = self._store(parts, parser)
            survey = self._survey(store, parser, sieve, request)
        if sieve.arms is None and picks_a_pair(request):
            sieve = replace(sieve, arms=chosen_arms(request, survey.tallies[0]))
            survey = self._survey(store, parser, sieve, request)
        if request.missing == "category" and (gaps := numeric_with_gaps(survey, request)):
            sieve = replace(sieve, complete=sieve.complete | gaps)
            survey = self._survey(store, parser, sieve, request)
        if sieve.arms is not None and survey.other_arms:
            self._check_arms(store, survey, parser, sieve, request)

        dataset = make_dataset(
            store,
            survey,
            sieve,
            request,
            source=self._source.name,
            notes=[*(note for piece in pieces for note in piece.notes), *notes, *reasons],
            labels=labels,
            titles={
                name: title
                for name, position in zip(names, parts[0][1], strict=False)
                if (title := pieces[0].titles.get(position, "").strip())
            },
            missing={
                name: (*parser.missing.get(name, ()), *_declared(parts, column))
                for column, name in enumerate(request.variables)
            },
            locate=partial(self._locate, parts, parser),
        )
        reading = replace(
            dataset.reading,
            decimal=common_mark(parser.marks, survey.evidence),
            encoding=self._source.encoding,
            sheet=self._source.sheet,
        )
        return replace(dataset, reading=reading)

    def code_rows(
        self, reading: Reading, names: Sequence[str], carry: str | None = None
    ) -> Iterator[CodedRows]:
        """Code every row in order, a chunk at a time, and refuse no value.

        `names` are among the reading's treatment, outcome and columns, and the table needs no
        others. The column named by `carry`, such as an id, comes along as text. A row of empty
        cells is a row, and what the table leaves in doubt is settled as it was in `reading`.
        """
        known = {one.name: one for one in (reading.treatment, reading.outcome, *reading.columns)}
        columns = [known[name] for name in names]
        sought = (*names, *([] if carry is None else [carry]))
        pieces = self._source.open(set(sought), reading)
        # With no column to read, the first one gives the number of rows.
        parts = [(piece, tuple(map(Headers(piece).position, sought)) or (0,)) for piece in pieces]
        numeric = tuple(column.name for column in columns if column.kind == "numeric")
        by_code = frozenset(
            column.name
            for at, column in enumerate(columns)
            if set(map(fold, known_labels(column))).isdisjoint(
                map(fold, _labels(parts, at).values())
            )
        )
        parser = Parser(
            tuple(names),
            (self._decimal,) * len(names),
            numeric=numeric,
            by_code=by_code,
            lists=frozenset(one.name for one in columns if "," in "".join(known_labels(one))),
            missing={column.name: column.missing_values for column in columns},
            kept={one.name: frozenset(map(fold, one.not_missing)) for one in columns},
            treatment=reading.treatment.name,
        )
        if names and self._decimal is None:
            found = Pass(attrgetter("evidence"), join_evidence)
            batches = (batch for _, batch, _ in self._parsed(parts, parser))
            evidence = found.over(batches) or ({},) * len(names)
            marks = settle_marks(names, evidence, pieces[0].semicolons, reading.decimal)
            parser = replace(parser, marks=marks)
        for chunk, batch, positions in self._parsed(parts, parser):
            last = chunk.columns[positions[-1]]
            values = code_fields(batch.fields, columns, len(last))
            unknown = ~np.isfinite(values)
            values[unknown] = np.nan
            for index, field in enumerate(batch.fields):
                unknown[:, index] &= field.filled()
            carried = None if carry is None else as_text(without_storage_unit(last), carry)
            yield CodedRows(values, unknown, carried)

    def _store(self, parts: Parts, parser: Parser) -> Store:
        store: Store
        if self._scheduler is None and not parts[0][0].partitioned:
            batches = self._stack.enter_context(closing(self._batches(parts, parser)))
            store = LocalStore(batches, spill=self._source.size > 0, progress=self._progress)
        else:
            from hierarchy.tables.passes.distributed import DaskStore, connect

            self._scheduler = connect(self._scheduler, self._stack)
            store = DaskStore(parts, parser, self._scheduler, self._progress)
        return self._stack.enter_context(closing(store))

    def _batches(self, parts: Parts, parser: Parser) -> Generator[Batch, None, None]:
        shown = self._progress and self._source.size > _LONG_READ_BYTES
        with progress_bar(f"Reading {self._source.name}", len(parts), enabled=shown) as advance:
            for piece, positions in parts:
                done = 0.0
                for chunk in piece.chunks(parser.select(positions)):
                    yield from parser.batches([chunk], positions)
                    advance(chunk.done - done)
                    done = chunk.done

    def _survey(self, store: Store, parser: Parser, sieve: Sieve, request: Request) -> Survey:
        surveyor = Surveyor(request.variables, parser.column_of("cluster"), sieve)
        survey = store.reduce(Pass(surveyor, Survey.__add__))
        if survey is None:
            weighed = request.counts is not None or request.weights is not None
            raise InputError(
                f"There are no rows in the table ({self._source.name})"
                f"{' with a count or weight above 0' if weighed else ', only a header'}."
            )
        return survey

    def _check_arms(
        self, store: Store, survey: Survey, parser: Parser, sieve: Sieve, request: Request
    ) -> None:
        """If a chosen arm is not there, refuse with a list of all the arms that are."""
        named = len(one_or_more(request.treated) + one_or_more(request.untreated))
        if len(survey.tallies[0].categories()) < named and survey.dropped <= survey.kept:
            every = self._survey(store, parser, replace(sieve, arms=None), request)
            chosen_arms(request, every.tallies[0])

    def _parsed(self, parts: Parts, parser: Parser) -> Iterator[tuple[Chunk, Batch, Sequence[int]]]:
        for piece, positions in parts:
            for chunk in piece.chunks(replace(parser.select(positions), blank_rows=True)):
                yield chunk, parser.parse(chunk, positions), positions

    def _locate(
        self, parts: Parts, parser: Parser, name: str, labels: list[str]
    ) -> tuple[str, str]:
        """Read one column again to find a bad value, so that no other pass need track rows."""
        column = parser.names.index(name)
        alone = [(piece, (positions[column],)) for piece, positions in parts]
        sought = dict.fromkeys(map(fold, labels), 1.0)
        single = replace(parser, names=(name,), marks=(parser.marks[column],), design=())
        for chunk, batch, _ in self._parsed(alone, single):
            if (hits := batch.fields[0].lookup(sought) == 1).any():
                row = int(hits.argmax())
                return batch.fields[0].label_at(row), chunk.where(row)
        raise InputError(f"{self._source.name} changed while it was being read. Try again.")


def _kept(request: Request, part: tuple[Piece, tuple[int, ...]]) -> dict[str, frozenset[str]]:
    """Each column's folded values that look missing and are not.

    They are those in `not_missing`, those that name an arm or an ending, and any category of a
    column whose type is categorical.
    """
    (piece, positions), (missing, given) = part, request.codes()
    kept = {name: set(map(fold, values)) for name, values in given.items()}
    named = {
        request.treatment: (request.treated, request.untreated),
        request.status or request.outcome: (request.event, request.censored),
    }
    for name, at in zip((*request.variables, *request.design.values()), positions, strict=True):
        values = (one for own in named.get(name, ()) for one in one_or_more(own))
        parts = (part for one in values if isinstance(one, str) for part in one.split(","))
        meant = SPELLED_MARKS.intersection(map(fold, parts))
        if at in piece.categorical and name in (*request.categorical, request.cluster):
            meant = SPELLED_MARKS
        kept.setdefault(name, set()).update(meant.difference(map(fold, missing.get(name, ()))))
    return {name: frozenset(values) for name, values in kept.items() if values}


def _declared(parts: Parts, column: int) -> list[str]:
    """The codes that every piece which declares any for a column says are missing."""
    labels = _labels(parts, column)
    ranges = filter(None, (piece.declared.get(positions[column]) for piece, positions in parts))
    each = [declared_codes(own, labels) for own in ranges]
    return [code for own in each[:1] for code in own if all(code in other for other in each)]


def _labels(parts: Parts, column: int) -> Labels:
    """A column's value labels, from all the pieces."""
    each = (piece.labels.get(positions[column], {}) for piece, positions in parts)
    return {code: label for labels in each for code, label in labels.items()}
