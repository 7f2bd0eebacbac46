"""SPSS, Stata and SAS files, which ReadStat parses. The columns that are used are read whole."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.tables.base.chunks import Chunk, Piece, Raw, Selection, frame_row, reading
from hierarchy.tables.columns.fields import number_label
from hierarchy.tables.columns.value_labels import tidy_labels
from hierarchy.tables.readers.frames import from_series

_FORMATS = {
    "sav": ("an SPSS file", rb"\$FL[23]@\(#\)"),
    "por": ("an SPSS portable file", rb"(?s).{440,480}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T"),
    "dta": ("a Stata file", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    "sas7bdat": ("a SAS file", rb"\0{12}\xc2\xea\x81\x60"),
    "xport": ("a SAS transport file", rb"HEADER RECORD\*{7}LIB"),
}
_CARD = 80  # a transport file is a whole number of lines of this length


def labelled_format(head: bytes) -> str | None:
    """The format that a file's first bytes show, if it is one of these."""
    return next((key for key, (_, magic) in _FORMATS.items() if re.match(magic, head)), None)


class LabelledFile(Piece):
    """A file whose codes may have labels, and may be declared to mean missing."""

    def __init__(self, path: Path, name: str, form: str, encoding: str | None) -> None:
        self._path, self.name, self._form, self._encoding = path, name, form, encoding
        if form == "xport" and path.stat().st_size % _CARD:
            raise InputError(f"{name} is cut short. Copy or export it again.")
        declared = {"user_missing": True} if form == "sav" else {}
        described = self._read(metadataonly=True, **declared)[1]
        self.headers = tuple(header or "" for header in described.column_names)
        self._declared, self._shown = described.missing_ranges, described.original_variable_types
        labels = (
            self._catalogued(described) if form == "sas7bdat" else described.variable_value_labels
        )
        self.labels = {
            position: tidy_labels(labels[header])
            for position, header in enumerate(self.headers)
            if header in labels
        }

    def chunks(self, selection: Selection) -> Iterator[Chunk]:
        wanted = {position: self.headers[position] for position in selection.positions}
        frame = self._read(usecols=list(wanted.values()))[0]
        if len(frame):
            columns = {position: self._column(frame[header]) for position, header in wanted.items()}
            notes = tuple(
                declared_note(self.name, header, [(one["lo"], one["hi"]) for one in ranges])
                for header in wanted.values()
                if (ranges := self._declared.get(header))
            )
            where = partial(frame_row, self.name, 0)
            yield Chunk(columns, where, 1.0, notes=notes, labels=self.labels)

    def _column(self, series: Any) -> Raw:
        """A column, with Stata's weeks, months, quarters and years as the dates they begin on."""
        period = re.match(r"%-?t([wmqhy])", self._shown.get(series.name) or "")
        if not period:
            return from_series(series)
        absent, number = series.isna().to_numpy(), series.fillna(0).to_numpy(np.int64)
        weeks = number % 52 if period[1] == "w" else 0
        months = {"w": number // 52 * 12, "m": number, "q": number * 3, "h": number * 6}
        elapsed = months.get(period[1], (number - 1960) * 12) * np.timedelta64(1, "M")
        start = (np.datetime64("1960-01") + elapsed).astype("datetime64[D]")
        return pa.array(start + weeks * np.timedelta64(7, "D"), mask=absent)

    def _catalogued(self, described: Any) -> Mapping[str, Any]:
        """SAS keeps labels in a catalogue, named after the file or `formats`."""
        import pyreadstat

        for stem in (self._path.stem, "formats"):
            if (path := self._path.with_name(f"{stem}.sas7bcat")).is_file():
                with reading(path.name, "a SAS catalogue"):
                    formats = pyreadstat.read_sas7bcat(path, self._encoding)[1].value_labels
                self.notes = (f"Read the value labels of {self.name} from {path.name}.",)
                known = {_format_name(form): labels for form, labels in formats.items()}
                return {
                    header: known[_format_name(form)]
                    for header, form in described.variable_to_label.items()
                    if _format_name(form) in known
                }
        return {}

    def _read(self, **options: Any) -> tuple[Any, Any]:
        import pyreadstat

        read = partial(getattr(pyreadstat, f"read_{self._form}"), self._path, **options)
        with reading(self.name, _FORMATS[self._form][0]), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of duplicate names, which it numbers
            if self._encoding and self._form != "por":
                return tuple(read(encoding=self._encoding))
            try:
                return tuple(read())
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if not re.search("encoding|codec", str(error)) or self._form == "por":
                    raise
            self.notes = (
                f"{self.name} is not in the encoding that it declares, and was read as Latin-1. If "
                f"labels look wrong, give {option('encoding')}.",
            )
            return tuple(read(encoding="latin1"))


def _format_name(form: str) -> str:
    """A SAS format without its width, as in ARM8."""
    return form.upper().rstrip(".0123456789")


def declared_note(source: str, header: str, ranges: Sequence[tuple[Any, Any]]) -> str:
    """Say which values a file declares to be missing. A single one is a range of its own."""

    def spelled(value: Any) -> str:
        return quoted(value) if isinstance(value, str) else number_label(float(value))

    values = (spelled(lo) if lo == hi else f"{spelled(lo)} to {spelled(hi)}" for lo, hi in ranges)
    return f"In {quoted(header)}, {source} declares as missing: {', '.join(values)}."
