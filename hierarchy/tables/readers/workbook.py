"""Excel and OpenDocument workbooks. The columns that are used are read whole."""

import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from inspect import signature
from itertools import chain, islice
from pathlib import Path
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.wording import count, listing, option, quoted, rows
from hierarchy.tables.base.chunks import (
    Chunk,
    ColumnSelection,
    Piece,
    Raw,
    from_cells,
    reading,
    sheet_row,
)
from hierarchy.tables.base.limits import MAX_SHEET_ROWS, MAX_UNPACKED_BYTES
from hierarchy.tables.columns.fields import ERROR_CELL, MISSING_MARKS, number_label
from hierarchy.tables.columns.headers import (
    HEADER_SEARCH_ROWS,
    find_header,
    fold,
    label_notes,
    label_rows,
    title_notes,
)
from hierarchy.tables.readers.sheet_plans import CellRange, SheetPlan, plan_ods, plan_xlsx
from hierarchy.tables.readers.xls_rows import hidden_rows

Record = list[object]
"""A row's cells, with "" for an empty one."""


class Sheet(Piece):
    """One sheet: that named, or else the only one whose header has the most of `names`."""

    def __init__(
        self, path: Path, name: str, names: Collection[str], sheet: str | None, zipped: bool
    ) -> None:
        self._path, self._file_name, self._zipped = path, name, zipped
        with reading(name, "a workbook"):
            plans, several = self._plans(sheet)
            tops = {title: self._top(title, plan) for title, plan in plans.items()}
        found = {title: find_header(top, names) for title, top in tops.items() if any(top)}
        if not found:
            raise InputError(f"{name} is empty: it has no header and no rows.")
        self._title = best_table({title: one[1] for title, one in found.items()}, name, "sheets")
        top, at, self._plan = tops[self._title], found[self._title][0], plans[self._title]
        labels = label_rows(top[at + 1 :])
        self._header_row, self._first_row = at + 1, at + 1 + labels
        self.name = f"sheet {quoted(self._title)} of {name}" if several else name
        self.headers = tuple(top[at])
        self.notes = (
            *([f"Read {self.name}."] if several else []),
            *title_notes(top[:at], self.name),
            *label_notes(labels, self.name),
        )

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        cells: dict[int, Record] = {position: [] for position in selection.positions}
        self._refuse_unsaved_formulas(cells)
        merged = [block for block in self._plan.merged if block.top >= self._first_row]
        numbers: list[int] = []
        filled = last = 0
        with reading(self._file_name, "a workbook"):
            records = self._records(self._title, self._plan, len(self.headers))
            for row, (record, covers) in enumerate(_with_merges(records, merged)):
                if row < self._first_row:
                    continue
                used = {at: one for one in covers for at in cells if _covers(one[0], row, at)}
                if any(map(_has_value, record)):
                    last = len(numbers) + 1
                elif not selection.blank_rows or len(used) == len(cells):
                    continue
                # Where the columns used are all merged over the same rows, those are one unit's.
                spans = {(block.top, block.bottom) for block, _ in used.values()}
                if len(used) == len(cells) > 1 and len(spans) == 1:
                    used = {}
                numbers.append(row + 1)
                filled += len(used)
                for at, column in cells.items():
                    column.append(used[at][1] if at in used else record[at])
        if numbers := numbers[:last]:  # empty rows under a table are not part of it
            notes = [f"Filled {count(filled, 'merged cell')} of {self.name}."] if filled else []
            if unseen := len(self._hidden().intersection(number - 1 for number in numbers)):
                notes.append(
                    f"Read {rows(unseen)} that {self.name} hides, as a filter does. To leave "
                    "hidden rows out, copy the others to a new sheet."
                )
            columns = {position: _column(column[:last]) for position, column in cells.items()}
            where = partial(sheet_row, self.name, self._header_row, numbers)
            yield Chunk(columns, where, 1.0, notes=tuple(notes))

    def _hidden(self) -> set[int]:
        if self._zipped:
            return set(chain.from_iterable(self._plan.hidden))
        with reading(self._file_name, "a workbook"), self._book() as book:
            return hidden_rows(self._path.read_bytes(), book.sheet_names.index(self._title))

    def _plans(self, sheet: str | None) -> tuple[dict[str, SheetPlan], bool]:
        """The plans of the sheets that could be meant, and whether there are several sheets."""
        if not self._zipped:
            titles, several = self._titles(sheet)
            return {title: SheetPlan() for title in titles}, several
        with zipfile.ZipFile(self._path) as archive:
            if _is_xlsx(archive, self._file_name):
                titles, several = self._titles(sheet)
                return {one: plan_xlsx(archive, one, self._file_name) for one in titles}, several
            plans = plan_ods(archive, self._file_name)
        for title, plan in plans.items():
            if plan.sparse:
                raise InputError(
                    f"Sheet {quoted(title)} of {self._file_name} has values as far as row "
                    f"{plan.height:,} and column {plan.width:,}, with little between. Delete the "
                    "stray cells, or save the table as .xlsx or CSV."
                )
        titles, several = self._titles(sheet)
        return {title: plans[title] for title in titles}, several

    def _titles(self, sheet: str | None) -> tuple[list[str], bool]:
        from python_calamine import SheetTypeEnum, SheetVisibleEnum

        with self._book() as book:
            pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
        titles = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            titles = named_tables([page.name for page in pages], sheet, self._file_name, "sheet")
        return titles, len(pages) > 1

    def _top(self, title: str, plan: SheetPlan) -> list[list[str]]:
        """The first rows as text, with a heading that is merged downwards on each of its rows."""
        records = list(islice(self._records(title, plan, None), HEADER_SEARCH_ROWS))
        top = []
        for record, covers in _with_merges(records, plan.merged):
            texts = list(map(_text, record))
            for block, value in covers:
                texts[block.left] = _text(value)
            while texts and not texts[-1]:
                texts.pop()
            top.append(texts)
        return top

    def _records(self, title: str, plan: SheetPlan, width: int | None) -> Iterator[Record]:
        """Every row from the first, with the plan's values, and at least `width` cells long."""
        planned = defaultdict(list)
        for block, value in plan.values.items():
            for row in range(block.top, min(block.bottom, MAX_SHEET_ROWS) + 1):
                planned[row].append((block, value))
        records = self._streamed(title, width) if plan.sparse else self._laid_out(title, plan)
        for row, record in enumerate(records):
            record += [""] * ((width or 0) - len(record))
            for block, value in planned.get(row, ()):
                record += [""] * (block.right + 1 - len(record))
                record[block.left : block.right + 1] = [value] * (block.right + 1 - block.left)
            yield record

    def _laid_out(self, title: str, plan: SheetPlan) -> Iterator[Record]:
        with self._book() as book:
            # Calamine must be asked for merged cells from 0.12 on, and cannot be before.
            asks = "load_merged_cells" in signature(book.get_sheet_by_name).parameters
            keywords = {"load_merged_cells": not self._zipped} if asks else {}
            page = book.get_sheet_by_name(title, **keywords)
        if not self._zipped:  # an .xls file has no XML to make a plan from
            plan.merged = [CellRange(*start, *end) for start, end in page.merged_cell_ranges or ()]
        if page.start is not None:
            yield from ([""] * page.start[1] + record for record in page.iter_rows())

    def _streamed(self, title: str, width: int | None) -> Iterator[Record]:
        """Read an .xlsx sheet several times more slowly, but in memory that stays small."""
        import openpyxl

        with self._path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                book[title].reset_dimensions()  # some programs record too few rows
                for cells in book[title].iter_rows(max_col=width, values_only=True):
                    yield ["" if cell is None else cell for cell in cells]

    @contextmanager
    def _book(self) -> Iterator[Any]:
        from python_calamine import CalamineWorkbook, PasswordError

        try:
            with (
                self._path.open("rb") as file,
                closing(CalamineWorkbook.from_filelike(file)) as book,
            ):
                yield book
        except PasswordError as error:
            raise InputError(f"{self._file_name} has a password. Save it with none.") from error

    def _refuse_unsaved_formulas(self, positions: Collection[int]) -> None:
        for block in self._plan.unsaved:
            if block.top >= self._first_row and block.left in positions:
                from openpyxl.utils import get_column_letter

                raise InputError(
                    f"Column {quoted(self.headers[block.left])} has a formula with no saved value "
                    f"in cell {get_column_letter(block.left + 1)}{block.top + 1} of {self.name}. "
                    "Open the workbook in Excel or LibreOffice and save it, which calculates its "
                    "formulas."
                )


def named_tables(titles: Collection[str], sheet: str, name: str, noun: str) -> list[str]:
    """Those of a file's sheets or data frames that the user may mean by `sheet`."""
    named = [title for title in titles if fold(title) == fold(str(sheet))]
    if not named:
        near = did_you_mean(str(sheet), list(titles)) or f" It has {listing(titles, 12)}."
        raise InputError(f"{name} has no {noun} named {quoted(str(sheet))}.{near}")
    return [str(sheet)] if str(sheet) in named else named


def best_table(found: Mapping[str, int], name: str, nouns: str) -> str:
    """The one sheet or data frame in which the most names were found."""
    best = [title for title in found if found[title] == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several {nouns} that could be meant: {listing(best)}. Choose one with "
            f"{option('sheet')}."
        )
    return best[0]


def _is_xlsx(archive: zipfile.ZipFile, name: str) -> bool:
    """Tell .xlsx from .ods, and refuse any other archive or one that is too large."""
    # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {size >> 20:,} MB, and the limit for a workbook is "
            f"{MAX_UNPACKED_BYTES >> 20:,} MB. Save the sheet as CSV, which has no limit."
        )
    members = {member.casefold().replace("\\", "/") for member in archive.namelist()}
    if not members & {"xl/workbook.xml", "content.xml"}:
        raise InputError(
            f"{name} is a zip archive but not an .xlsx or .ods workbook. Unpack it, or save the "
            "table as .xlsx or CSV."
        )
    return "xl/workbook.xml" in members


def _with_merges(
    records: Iterable[Record], merged: Iterable[CellRange]
) -> Iterator[tuple[Record, list[tuple[CellRange, object]]]]:
    """Yield each row with the merged blocks that reach it, and their values.

    Text that is alone in its row is a heading or a footnote, and does not spread sideways.
    """
    starts: dict[int, dict[int, CellRange]] = defaultdict(dict)
    for block in merged:
        starts[block.top][block.left] = block
    active: dict[int, tuple[CellRange, object]] = {}  # by first column
    for row, record in enumerate(records):
        if active:
            active = {left: one for left, one in active.items() if one[0].bottom >= row}
        for left, block in starts.get(row, {}).items():
            if left < len(record) and _has_value(value := record[left]):
                banner = isinstance(value, str) and sum(map(_has_value, record)) == 1
                active[left] = block._replace(right=left) if banner else block, value
        yield record, [one for left, one in active.items() if left < len(record)]


def _covers(block: CellRange, row: int, column: int) -> bool:
    """Whether a cell on one of a block's rows is hidden under it."""
    return block.left <= column <= block.right and (row, column) != block[:2]


def _column(cells: Record) -> Raw:
    """Neither a mark such as NA nor a span shown as a time of day may turn durations into text."""
    types = set(map(type, cells))
    if types & {time, timedelta}:
        cells = ["" if _is_mark(_text(cell)) else cell for cell in cells]
    if timedelta in types:
        cells = [
            datetime.combine(date.min, cell) - datetime.min if isinstance(cell, time) else cell
            for cell in cells
        ]
    return from_cells(None if cell == "" else cell for cell in cells)


def _is_mark(text: str) -> bool:
    return fold(text) in MISSING_MARKS or bool(ERROR_CELL.fullmatch(text))


def _has_value(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _text(cell: object) -> str:
    return number_label(cell) if isinstance(cell, float) else str(cell).strip()
