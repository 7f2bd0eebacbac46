"""What a workbook's XML says of a sheet, apart from its values.

Calamine reads values quickly, but gives error cells and unsaved formulas as blanks, misses merged
cells and durations in OpenDocument, does not say which rows are hidden, and lays a sheet out as one
full rectangle however sparse it is. So the XML is streamed first, which also refuses a sheet that
no spreadsheet program could have written.
"""

import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from string import digits
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from hierarchy.common.errors import InputError
from hierarchy.tables.base.limits import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from hierarchy.tables.columns.fields import ERROR_CELL

_SMALL_AREA = 1 << 22
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?)S)?")


class CellRange(NamedTuple):
    """A rectangle of cells, counted from 0, with both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class SheetPlan:
    """One sheet's extent and its special cells."""

    height: int = 0  # as far as the last value
    width: int = 0
    filled: int = 0
    merged: list[CellRange] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)  # rows
    values: dict[CellRange, str | timedelta] = field(default_factory=dict)  # errors and durations
    unsaved: dict[CellRange, None] = field(default_factory=dict)  # formulas with no value, in order

    @property
    def sparse(self) -> bool:
        """Whether the rectangle that holds the values is large and mostly empty."""
        return self.height * self.width > max(_SMALL_AREA, 8 * self.filled)


def plan_xlsx(archive: zipfile.ZipFile, title: str, name: str) -> SheetPlan:
    scanner = _XlsxScanner(name)
    scanner.scan(archive, _sheet_parts(archive)[title])
    return scanner.plan


def plan_ods(archive: zipfile.ZipFile, name: str) -> dict[str, SheetPlan]:
    scanner = _OdsScanner(name)
    for part in ("styles.xml", "content.xml"):
        if part in archive.namelist():
            scanner.scan(archive, part)
    return scanner.plans


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    members = {member.casefold().replace("\\", "/"): member for member in archive.namelist()}
    links, book = (
        ElementTree.fromstring(archive.read(members[part]))
        for part in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml")
    )
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    return {
        sheet.get("name", ""): members.get(posixpath.normpath(targets[link])[1:].casefold(), "")
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


class _Scanner:
    """Streams XML. Text is looked at only inside the few cells that are `_watched`."""

    def __init__(self, name: str) -> None:
        self._name, self.plan = name, SheetPlan()
        self._row = self._column = -1
        self._watched: CellRange | None = None

    def scan(self, archive: zipfile.ZipFile, part: str) -> None:
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        with archive.open(part) as file:
            while block := file.read(1 << 16):
                self._parser.Parse(block)
        self._parser.Parse(b"", True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def _watch(self, cells: CellRange | None) -> None:
        self._watched = cells
        self._parser.CharacterDataHandler = self._text if cells else None

    def _text(self, text: str) -> None:
        if self._watched and text.strip():
            self.plan.unsaved.pop(self._watched, None)
            if ERROR_CELL.fullmatch(text.strip()):
                self.plan.values[self._watched] = text.strip()

    def _too_large(self, what: str, most: int) -> InputError:
        return InputError(
            f"{self._name} has a sheet with over {most:,} {what}, which is more than a spreadsheet "
            "can hold. Save the table as CSV."
        )


class _XlsxScanner(_Scanner):
    _kind: str | None = None
    _formula = False
    _cells = 0  # in this row

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.partition(":")[2]
        if self._watched and tag != "t":
            self._watch(None)
        if tag == "c":
            self._kind, self._formula = attributes.get("t"), False
            self._cells += 1
            if place := attributes.get("r"):
                self._row, self._column = _cell(place)
            else:
                self._column += 1
            if self._cells > MAX_SHEET_COLUMNS or self._column >= MAX_SHEET_COLUMNS:
                raise self._too_large("cells in a row", MAX_SHEET_COLUMNS)
        elif tag == "v" or tag == "is":
            plan = self.plan
            plan.filled += 1
            if self._row >= plan.height:
                plan.height = self._row + 1
            if self._column >= plan.width:
                plan.width = self._column + 1
            if self._formula or self._kind == "e":
                self._watch(self._here())
        elif tag == "row":
            self._row = int(attributes.get("r", self._row + 2)) - 1
            self._column, self._cells = -1, 0
            if self._row >= MAX_SHEET_ROWS:
                raise self._too_large("rows", MAX_SHEET_ROWS)
            if attributes.get("hidden") in ("1", "true"):
                self.plan.hidden.append(range(self._row, self._row + 1))
        elif tag == "f" and self._cells and self._kind != "str":  # empty text has no value either
            self._formula, self.plan.unsaved[self._here()] = True, None
        elif tag == "mergeCell":
            corners = attributes["ref"].split(":")
            self.plan.merged.append(CellRange(*_cell(corners[0]), *_cell(corners[-1])))
        elif tag == "extLst":  # its formulas belong to no cell
            self._cells = 0

    def _here(self) -> CellRange:
        return CellRange(self._row, self._column, self._row, self._column)


def _cell(place: str) -> tuple[int, int]:
    """The row and the column of a cell such as B7."""
    letters = place.rstrip(digits)
    return int(place[len(letters) :]) - 1, _column_number(letters) - 1


@cache
def _column_number(letters: str) -> int:
    return 26 * _column_number(letters[:-1]) + ord(letters[-1].upper()) - 64 if letters else 0


class _OdsScanner(_Scanner):
    """In OpenDocument one element may stand for many equal rows or cells."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.plans: dict[str, SheetPlan] = {}
        self._top = 0
        self._elapsed: dict[str | None, bool] = {}  # by style: whether its hours run past 24
        self._column_styles: list[str | None] = []
        self._row_style: str | None = None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        def number(of: str) -> int:
            return max(int(attributes.get(f"table:number-{of}", 1)), 1)

        if tag in ("table:table-cell", "table:covered-table-cell"):
            left = self._column + 1
            self._column += number("columns-repeated")
            if left >= MAX_SHEET_COLUMNS:
                raise self._too_large("cells in a row", MAX_SHEET_COLUMNS)
            plan, cells = self.plan, CellRange(self._top, left, self._row, self._column)
            self._watch(cells if "table:formula" in attributes else None)
            if "office:value-type" in attributes:
                plan.filled += 1
                plan.height, plan.width = self._row + 1, max(plan.width, self._column + 1)
            elif self._watched:
                plan.unsaved[cells] = None
            if "office:time-value" in attributes:
                self._time(cells, attributes)
            if (down := number("rows-spanned")) * (across := number("columns-spanned")) > 1:
                plan.merged.append(
                    CellRange(self._top, left, self._row + down - 1, left + across - 1)
                )
        elif tag == "text:p" and self._watched:
            self.plan.unsaved.pop(self._watched, None)
        elif tag == "table:table-row":
            self._top, self._column = self._row + 1, -1
            self._row += number("rows-repeated")
            if self._top > MAX_SHEET_ROWS:
                raise self._too_large("rows", MAX_SHEET_ROWS)
            self._row_style = attributes.get("table:default-cell-style-name")
            if attributes.get("table:visibility", "visible") != "visible":
                self.plan.hidden.append(range(self._top, self._row + 1))
        elif tag == "table:table-column":
            repeats = min(number("columns-repeated"), MAX_SHEET_COLUMNS - len(self._column_styles))
            self._column_styles += [attributes.get("table:default-cell-style-name")] * repeats
        elif tag == "table:table":
            self.plan = self.plans[attributes.get("table:name", "")] = SheetPlan()
            self._row, self._column_styles = -1, []
        elif tag == "number:time-style":
            wraps = attributes.get("number:truncate-on-overflow") != "false"
            self._elapsed[attributes.get("style:name", "")] = not wraps
        elif tag == "style:style":
            base = attributes.get(
                "style:data-style-name", attributes.get("style:parent-style-name")
            )
            self._elapsed[attributes.get("style:name", "")] = self._elapsed.get(base, False)

    def _time(self, cells: CellRange, attributes: dict[str, str]) -> None:
        """Keep a time that is a duration: it is shown as one, or no clock could show it."""
        if not (parts := _ISO_DURATION.fullmatch(attributes["office:time-value"])):
            return
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        span = timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if parts[1] else 1)
        of_column = self._column_styles[cells.left : cells.left + 1] or [None]
        style = attributes.get("table:style-name") or self._row_style or of_column[0]
        if span.days or self._elapsed.get(style):
            self.plan.values[cells] = span
