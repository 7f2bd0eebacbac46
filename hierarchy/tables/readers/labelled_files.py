"""SPSS, Stata and SAS files, which ReadStat parses. The columns that are used are read whole."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import (
    Chunk,
    ColumnSelection,
    Piece,
    Ranges,
    Raw,
    frame_row,
    reading,
)
from hierarchy.tables.columns.fields import number_label
from hierarchy.tables.columns.headers import find_header
from hierarchy.tables.columns.times import (
    DURATION,
    from_seconds,
    holds_clock_times,
    without_storage_unit,
)
from hierarchy.tables.columns.value_labels import Declared, distinct_codes, tidy_labels
from hierarchy.tables.readers.frames import from_series
from hierarchy.tables.readers.readstat import ReadStat, transport_members
from hierarchy.tables.readers.workbook import best_table, named_tables

_MAGIC = {
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb"(?s).{440,480}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
# The formats of durations, which are stored as seconds.
_SPSS_DURATIONS, _SAS_DURATIONS = ("TIME", "DTIME", "MTIME"), ("TIME", "HHMM", "HOUR", "MMSS")


def labelled_format(head: bytes) -> str | None:
    """The format that a file's first bytes show, if it is one of these."""
    return next((form for form, magic in _MAGIC.items() if re.match(magic, head)), None)


class LabelledFile(Piece):
    """A file whose codes may have labels, and may be declared to mean missing.

    Of a transport file's data sets, one is chosen as a sheet is.
    """

    def __init__(
        self,
        path: Path,
        name: str,
        form: str,
        names: Collection[str],
        sheet: str | None,
        encoding: str | None,
    ) -> None:
        spans = transport_members(path, name) if form == "xport" else [None]
        members = [ReadStat(path, name, form, encoding, span) for span in spans]
        files = {one.title: one for one in members}
        titles = files if sheet is None else named_tables(files, sheet, name, "data set")
        found = {title: find_header([files[title].headers], names)[1] for title in titles}
        self._file = file = files[best_table(found, name, "data sets")]
        self.name = f"{quoted(file.title)} in {name}" if len(files) > 1 else name
        self.notes = (f"Read {self.name}.",) if len(files) > 1 else ()
        self.headers, self.titles = tuple(file.headers), file.titles
        sets = self._catalogued(path, encoding) if form == "sas7bdat" else file.label_sets
        self._label_sets: dict[int, Declared] = {
            at: sets[key]
            for at, own in file.label_set_names.items()
            if (key := _format_name(own) if form == "sas7bdat" else own) in sets
        }
        elapsed = _SPSS_DURATIONS if form in ("sav", "por") else _SAS_DURATIONS
        self._elapsed = {at for at, shown in file.formats.items() if _format_name(shown) in elapsed}
        self._ticks_a_second = 1000 if form == "dta" else 1
        self.declared = {at: own for at, own in file.missing.items() if at not in self._elapsed}
        self.labels = {
            at: tidy_labels(_by_days(labels) if at in self._elapsed else labels)
            for at, labels in self._label_sets.items()
        }

    def chunks(self, selection: ColumnSelection) -> Iterator[Chunk]:
        file, wanted = self._file, set(selection.positions)
        with reading(self.name, file.kind):
            # pyreadstat would make a time of day of a duration, and drop its whole days.
            read = file.columns(wanted & self._elapsed, dates=False)
            read |= file.columns(wanted - self._elapsed, dates=True)
            columns = {at: self._column(at, series) for at, series in read.items()}
            clocks = [at for at, raw in columns.items() if holds_clock_times(raw)]
            for at, series in file.columns(clocks, dates=False).items():
                seconds = series.to_numpy(float) / self._ticks_a_second
                if ((seconds < 0) | (seconds >= 86_400)).any():  # which no clock could show
                    columns[at] = from_seconds(seconds, DURATION, self.headers[at])
        notes = tuple(
            declared_note(self.name, self.headers[at], file.missing[at])
            for at in dict.fromkeys(selection.positions)
            if at in file.missing
        )
        if any(map(len, columns.values())):
            where = partial(frame_row, self.name, 0)
            yield Chunk(columns, where, 1.0, notes=notes + file.notes, labels=self.labels)

    def _column(self, position: int, series: Any) -> Raw:
        if position in self._file.texts:
            return distinct_codes(from_series(series), self._label_sets.get(position, {}))
        if position in self._elapsed:
            return from_seconds(series.to_numpy(float), DURATION, self.headers[position])
        if period := re.match(r"%-?t([wmqhy])", self._file.formats[position]):
            return _first_days(series, period[1])
        return from_series(series)

    def _catalogued(self, path: Path, encoding: str | None) -> Mapping[str, Declared]:
        """SAS keeps labels in a catalogue, named after the file or `formats`."""
        for stem in (path.stem, "formats"):
            if (beside := path.with_name(f"{stem}.sas7bcat")).is_file():
                catalogue = ReadStat(beside, beside.name, "sas7bcat", encoding)
                read = f"Read the value labels of {self.name} from {beside.name}."
                self.notes += (read, *catalogue.notes)
                return {_format_name(form): one for form, one in catalogue.label_sets.items()}
        return {}


def _first_days(series: Any, period: str) -> Raw:
    """Stata's weeks, months, quarters, half years or years, as the dates that they begin on."""
    absent, number = series.isna().to_numpy(), series.fillna(0).to_numpy(np.int64)
    weeks = number % 52 if period == "w" else 0
    months = {"w": number // 52 * 12, "m": number, "q": number * 3, "h": number * 6}
    elapsed = months.get(period, (number - 1960) * 12) * np.timedelta64(1, "M")
    start = (np.datetime64("1960-01") + elapsed).astype("datetime64[D]")
    return pa.array(start + weeks * np.timedelta64(7, "D"), mask=absent)


def _by_days(labels: Declared) -> Declared:
    """The labels of a column of seconds, under the numbers that its durations are read as."""
    seconds = [code for code in labels if not isinstance(code, str) and abs(code) < 1e12]
    days = without_storage_unit(from_seconds(np.array(seconds, float), DURATION, ""))
    return {day: labels[code] for code, day in zip(seconds, days.tolist(), strict=True)}


def _format_name(form: str) -> str:
    """A format without its width, as in ARM8."""
    return form.upper().rstrip(".0123456789")


def declared_note(source: str, header: str, ranges: Ranges) -> str:
    """Say which values a file declares to be missing."""

    def spelled(value: Any) -> str:
        return quoted(value) if isinstance(value, str) else number_label(float(value))

    values = (spelled(lo) if lo == hi else f"{spelled(lo)} to {spelled(hi)}" for lo, hi in ranges)
    return f"In {quoted(header)}, {source} declares as missing: {', '.join(values)}."
