"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.wording import listing, option, quoted
from hierarchy.tables.base.chunks import (
    Chunk,
    Piece,
    Raw,
    Selection,
    from_cells,
    reading,
    sheet_row,
)
from hierarchy.tables.base.limits import MAX_WORKBOOK_BYTES
from hierarchy.tables.columns.fields import MISSING_MARKS
from hierarchy.tables.columns.headers import HEADER_SEARCH_ROWS, find_header, fold, title_notes

_SHEET_ROWS = 1 << 20  # Excel's own limit
_FORMULA_WITH_NO_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)(?!<(?:\w+:)?v>[^<])")


class Sheet(Piece):
    """One sheet: that named, or else the only one whose header has the most of `names`."""

    def __init__(self, path: Path, name: str, names: Collection[str], sheet: str | None) -> None:
        self._path, self._file_name = path, name
        with self._workbook() as book:
            tops = {page.title: _top(page) for page in self._candidates(book, sheet)}
            several = len(book.worksheets) > 1
        found = {title: find_header(top, names) for title, top in tops.items() if top}
        if not found:
            raise InputError(f"{name} is empty: it has no header and no rows.")
        most = max(count for _, count in found.values())
        best = [title for title, (_, count) in found.items() if count == most]
        if len(best) > 1:
            raise InputError(
                f"{name} has several sheets that could be meant: {listing(best)}. Choose one with "
                f"{option('sheet')}."
            )
        self._title = best[0]
        top, at = tops[self._title], found[self._title][0]
        self._header_row = at + 1
        self.name = f"sheet {quoted(self._title)} of {name}" if several else name
        self.headers = tuple(top[at])
        self.notes = ((f"Read {self.name}.",) if several else ()) + title_notes(top[:at], self.name)

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        # A sheet has at most a million rows, so the columns that are used are read whole.
        cells: dict[int, list[object]] = {position: [] for position in selection.positions}
        numbers = []
        with self._workbook() as book:
            for number, record in enumerate(_records(book[self._title]), start=1):
                if number > _SHEET_ROWS:
                    raise InputError(f"{self.name} has more rows than Excel allows. Save as CSV.")
                if number > self._header_row and any(map(_text, record)):
                    numbers.append(number)
                    for position, column in cells.items():
                        column.append(record[position] if position < len(record) else None)
        if self._may_have_unsaved_formulas():
            self._refuse_unsaved_formulas(selection.positions)
        if numbers:
            columns = {position: _column(column) for position, column in cells.items()}
            yield Chunk(columns, partial(sheet_row, self.name, self._header_row, numbers), 1.0)

    def _may_have_unsaved_formulas(self) -> bool:
        """Search the sheets' XML, which is far quicker than reading their cells again."""
        with reading(self._file_name, "an Excel workbook"), zipfile.ZipFile(self._path) as archive:
            for part in archive.namelist():
                if part.startswith("xl/worksheets/"):
                    with archive.open(part) as file:
                        text = b""
                        while block := file.read(1 << 20):
                            text = text[-1024:] + block
                            found = _FORMULA_WITH_NO_VALUE.search(text)
                            # One at the very end may have its value in the next block.
                            if found and found.end() < len(text) - 16:
                                return True
        return False

    def _refuse_unsaved_formulas(self, positions: Collection[int]) -> None:
        with self._workbook() as values, self._workbook(formulas=True) as formulas:
            pages = [book[self._title] for book in (values, formulas)]
            for page in pages:
                page.reset_dimensions()
            below = (page.iter_rows(self._header_row + 1) for page in pages)
            for saved, written in zip(*below, strict=True):
                for at in positions:
                    # A formula whose result is empty text has no value either, but has that type.
                    if (
                        at < len(written)
                        and written[at].data_type == "f"
                        and saved[at].value is None
                        and saved[at].data_type != "str"
                    ):
                        raise InputError(
                            f"Column {quoted(self.headers[at])} has a formula with no saved value "
                            f"in cell {written[at].coordinate} of {self.name}. Open the workbook "
                            "in Excel or LibreOffice and save it, which calculates its formulas."
                        )

    def _candidates(self, book: Any, sheet: str | None) -> list[Any]:
        if sheet is None:
            return [page for page in book.worksheets if page.sheet_state == "visible"]
        named = [page for page in book.worksheets if fold(page.title) == fold(str(sheet))]
        if not named:
            titles = [page.title for page in book.worksheets]
            near = did_you_mean(str(sheet), titles) or f" Its sheets are {listing(titles, 12)}."
            raise InputError(f"{self._file_name} has no sheet named {quoted(str(sheet))}.{near}")
        return named

    @contextmanager
    def _workbook(self, *, formulas: bool = False) -> Iterator[Any]:
        import openpyxl

        with reading(self._file_name, "an Excel workbook"), self._path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                _check_archive(archive, self._file_name)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
                options = {"read_only": True, "data_only": not formulas, "keep_links": False}
                with closing(openpyxl.load_workbook(file, **options)) as book:
                    yield book


def _check_archive(archive: zipfile.ZipFile, name: str) -> None:
    # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} unpacks to {size >> 20:,} MB, and the limit for a workbook is "
            f"{MAX_WORKBOOK_BYTES >> 20:,} MB. Save the sheet as CSV, which has no limit."
        )
    if not any(part.startswith("xl/") and "workbook.xml" in part for part in archive.namelist()):
        raise InputError(
            f"{name} is a zip archive but not an .xlsx workbook. Unpack it, or save the table as "
            ".xlsx or CSV."
        )


def _column(cells: list[object]) -> Raw:
    if timedelta in map(type, cells):  # a mark such as NA must not turn durations into text
        cells = [None if fold(_text(cell)) in MISSING_MARKS else cell for cell in cells]
    return from_cells(cells)


def _records(page: Any) -> Iterator[tuple[object, ...]]:
    page.reset_dimensions()  # some programs record too few rows, which would hide the rest
    yield from page.iter_rows(values_only=True)


def _top(page: Any) -> list[list[str]]:
    records = [list(map(_text, record)) for record in islice(_records(page), HEADER_SEARCH_ROWS)]
    return records if any(map(any, records)) else []


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()
