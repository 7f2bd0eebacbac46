"""ReadStat, which parses SPSS, Stata and SAS files, with their text decoded as Python would.

ReadStat knows encodings by iconv's names, and stops at one bad byte. Where either is in the way it
is asked for Latin-1, which keeps every byte, and the text is decoded here.
"""

import mmap
import re
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option
from hierarchy.tables.base.chunks import reading
from hierarchy.tables.readers.encodings import decode

Span = tuple[int, int]
"""Where a data set starts and stops in a transport file."""

_KINDS = {
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "sas7bcat": "a SAS catalogue",
    "xport": "a SAS transport file",
}
_CARD = 80  # a transport file is a whole number of lines of this length, three of them its own
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def transport_members(path: Path, name: str) -> list[Span | None]:
    """The data sets of a transport file, or [None] if it has only one.

    ReadStat would take a second one for more rows of the first.
    """
    if (size := path.stat().st_size) % _CARD:
        raise InputError(f"{name} is cut short. Copy or export it again.")
    with (
        reading(name, _KINDS["xport"]),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        starts = [found.start() for found in _MEMBER.finditer(data) if not found.start() % _CARD]
    return list(pairwise([*starts, size])) if len(starts) > 1 else [None]


class ReadStat:
    """One file or data set. What is said of its columns is keyed by their positions."""

    def __init__(
        self, path: Path, name: str, form: str, encoding: str | None, span: Span | None = None
    ) -> None:
        self._path, self._name, self._form, self._span = path, name, form, span
        self._encoding = None if form == "por" else encoding  # which has a table of its own
        self._as_bytes, self._own_encoding = bool(self._encoding), "utf-8"
        self.kind = _KINDS[form]
        self.notes: tuple[str, ...] = ()
        with reading(name, self.kind):
            try:
                described = self._describe()
                self._own_encoding = described.file_encoding or self._own_encoding
            except Exception as error:
                described = self._describe_as_bytes(error)
            text, stored = self._text, dict(enumerate(self._stored))
            self.title: str = text(described.table_name or "")
            self.headers = [re.sub(r"_duplicated\d+$", "", text(x or "")) for x in self._stored]
            self.titles = {at: text(x) for at, x in enumerate(described.column_labels) if x}
            shown, kinds = described.original_variable_types, described.readstat_variable_types
            self.formats: dict[int, str] = {at: shown.get(x) or "" for at, x in stored.items()}
            self.texts = {at for at, x in stored.items() if kinds.get(x) == "string"}
            # Stata's long strings have no width. ReadStat hands them over as UTF-8 in any case.
            widths = described.variable_storage_width
            self._long = {at for at, x in stored.items() if form == "dta" and not widths.get(x)}
            self.label_sets = {
                text(key): {text(code): text(label) for code, label in labels.items()}
                for key, labels in described.value_labels.items()
            }
            sets, ranges = described.variable_to_label, described.missing_ranges
            self.label_set_names = {at: text(sets[x]) for at, x in stored.items() if x in sets}
            self.missing = {
                at: [(text(one["lo"]), text(one["hi"])) for one in ranges[x]]
                for at, x in stored.items()
                if ranges.get(x)
            }

    def columns(self, positions: Collection[int], dates: bool) -> dict[int, Any]:
        """Some columns as pandas has them, with or without turning numbers into `dates`."""

        if not positions:
            return {}
        try:
            frame = self._frame(positions, dates)
        except Exception as error:
            self._describe_as_bytes(error)
            frame = self._frame(positions, dates)
        found = {at: frame[self._stored[at]] for at in positions}
        for at in (self.texts - self._long).intersection(positions if self._as_bytes else ()):
            found[at] = found[at].map({x: self._text(x) for x in found[at].dropna().unique()})
        return found

    def _frame(self, positions: Collection[int], dates: bool) -> Any:
        wanted = [self._stored[at] for at in positions]
        try:
            return self._read(usecols=wanted, disable_datetime_conversion=not dates)[0]
        except OverflowError:
            raise InputError(
                f"{self._name} has a date before the year 1 or after 9999, in a column that is "
                "used. Make that value missing."
            ) from None
        except UnicodeError:
            long = [self.headers[at] for at in positions if at in self._long]
            if not (long and self._as_bytes):
                raise
            raise InputError(
                f"{self._name} has long strings (strL) that are not UTF-8, in {listing(long)}. In "
                "Stata, shorten them with compress or convert them with unicode translate."
            ) from None

    def _describe(self) -> Any:
        options = {"metadataonly": True, "disable_datetime_conversion": True}
        options |= {"user_missing": True} if self._form == "sav" else {}
        described = self._read(**({} if self._form == "sas7bcat" else options))[1]
        self._stored: list[str] = described.column_names
        return described

    def _describe_as_bytes(self, error: Exception) -> Any:
        """Start again after an error in decoding, and raise any other."""
        undecoded = re.search("encoding|codec|character set", str(error))
        if self._as_bytes or self._form == "por" or isinstance(error, InputError) or not undecoded:
            raise error
        self._as_bytes = True
        self.notes = (
            f"Some text in {self._name} is not in the encoding that it declares, and was read as "
            f"cp1252. If labels look wrong, give {option('encoding')}.",
        )
        return self._describe()

    def _text(self, value: Any) -> Any:
        if not (self._as_bytes and isinstance(value, str)):
            return value
        data = value.encode("latin-1")
        with suppress(UnicodeError, LookupError):
            return data.decode(self._encoding or self._own_encoding)
        if self._encoding:
            raise InputError(
                f"{self._name} is not valid {self._encoding}. Name its encoding with "
                f"{option('encoding')}, or leave that out."
            )
        return decode(data)

    def _read(self, **options: Any) -> Any:
        import pyreadstat

        options |= {"encoding": "ISO-8859-1"} if self._as_bytes else {}
        with self._alone() as path, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of duplicate names, which it numbers
            return getattr(pyreadstat, f"read_{self._form}")(path, **options)

    @contextmanager
    def _alone(self) -> Iterator[Path]:
        """The file, or a temporary one that has only this data set."""
        if self._span is None:
            yield self._path
            return
        start, stop = self._span
        try:
            with tempfile.TemporaryDirectory() as folder, self._path.open("rb") as file:
                head = file.read(3 * _CARD)
                file.seek(start)
                (path := Path(folder, "member.xpt")).write_bytes(head + file.read(stop - start))
                yield path
        except OSError as error:
            raise InputError(
                f"Cannot copy a data set of {self._name} to a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with room."
            ) from error
