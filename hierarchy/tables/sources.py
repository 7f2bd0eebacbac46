"""What a user passes as data: a frame, a stream, a path, a pattern or a list of paths."""

import glob
import os
import re
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.wording import option
from hierarchy.records.estimates import Reading
from hierarchy.tables.base.chunks import Piece
from hierarchy.tables.passes.spill import no_room
from hierarchy.tables.readers.delimited import TextFile
from hierarchy.tables.readers.encodings import check_encoding
from hierarchy.tables.readers.frames import ArrowFrame, PandasFrame, PolarsFrame
from hierarchy.tables.readers.labelled_files import LabelledFile, labelled_format
from hierarchy.tables.readers.parquet import ParquetFile
from hierarchy.tables.readers.r_files import RFile, is_r_file
from hierarchy.tables.readers.workbook import Sheet

_NOT_TABLES = {
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalogue of labels. Give the .sas7bdat file beside it",
    rb"\*\*COMPRESSED\*\*": "from SAS's PROC CPORT. Export it with the XPORT engine, or as CSV",
    rb"(?s).{8}ENCRYPTEDSAV": "an SPSS file with a password. Save it with none",
}


@dataclass(frozen=True)
class Source:
    """A table's pieces. They are opened with the names sought, which show where a header is.

    An earlier table's reading gives the sheet and the encoding, where a file leaves those open.
    """

    name: str
    open: Callable[[Collection[str], Reading | None], list[Piece]]
    shareable: bool  # whether Dask workers can read it
    size: int = 0  # the bytes of its files, or 0 for a frame
    sheet: str | None = None  # as given
    encoding: str | None = None


def find_source(data: Any, sheet: str | None, encoding: str | None, stack: ExitStack) -> Source:
    """Identify `data`. Anything copied to a temporary file lasts as long as `stack`."""
    if encoding is not None:
        check_encoding(encoding)
    if (frame := _as_frame(data)) is not None:
        if sheet is not None:
            raise InputError(
                f"{option('sheet')} is for Excel files and their like, and the data are a frame."
            )
        return Source("data frame", lambda *_: [frame], shareable=frame.partitioned)
    files, shareable = _as_files(data, stack)
    name = files[0][1] if len(files) == 1 else f"{files[0][1]} and {len(files) - 1:,} more"

    def open_one(path: Path, label: str, names: Collection[str], like: Reading | None) -> Piece:
        try:
            return _open_file(path, label, names, sheet, encoding, like.encoding if like else None)
        except InputError:
            if sheet is None and like and like.sheet:
                with suppress(InputError):
                    return _open_file(path, label, names, like.sheet, encoding, None)
            raise

    def open_all(names: Collection[str], like: Reading | None) -> list[Piece]:
        return [open_one(path, label, names, like) for path, label in files]

    size = sum(path.stat().st_size for path, _ in files)
    return Source(name, open_all, shareable, size, None if sheet is None else str(sheet), encoding)


def _is_instance(data: Any, module: str, *classes: str) -> bool:
    """Test for a class of an optional library, without importing it."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(data, tuple(getattr(loaded, name) for name in classes))


def _as_frame(data: Any) -> Piece | None:
    if isinstance(data, pd.DataFrame):
        return PandasFrame(data)
    if _is_instance(data, "polars", "DataFrame", "LazyFrame"):
        return PolarsFrame(data)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        from hierarchy.tables.passes.distributed import DaskFrame

        return DaskFrame(data)
    try:
        if isinstance(data, Mapping):
            return PandasFrame(pd.DataFrame(dict(data)))
        if hasattr(data, "__arrow_c_stream__"):
            return ArrowFrame(pa.table(data))
    except (ValueError, TypeError) as error:
        raise InputError(f"The {type(data).__name__} is not a table: {error}.") from error
    return None


def _as_files(data: Any, stack: ExitStack) -> tuple[list[tuple[Path, str]], bool]:
    """Return each file with its name for messages, and whether all are files of the user's own."""
    if hasattr(data, "read"):
        return [(_spool(data, stack), "the stream")], False
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not given or not all(isinstance(item, str | os.PathLike) for item in given):
        raise InputError(
            "The data must be a path, a list of paths, or a pandas, Polars, Arrow or Dask frame, "
            f"not this {type(data).__name__}."
        )
    if given == ["-"]:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return [(_spool(getattr(sys.stdin, "buffer", sys.stdin), stack), "standard input")], False
    paths = [path for item in given for path in _expand(os.fspath(item))]
    if len(paths) == 1 and paths[0].is_fifo():
        with paths[0].open("rb") as pipe:
            return [(_spool(pipe, stack), str(paths[0]))], False
    seen = set()
    for path in paths:
        if not path.is_file():
            way_out = f" Give a file, or a pattern such as '{path}/*.csv'." if path.is_dir() else ""
            raise InputError(f"{path} is {'a folder' if way_out else 'not a file'}.{way_out}")
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice, which would count its rows twice.")
        seen.add(path.resolve())
    distinct = len({path.name for path in paths}) == len(paths)
    return [(path.absolute(), path.name if distinct else str(path)) for path in paths], True


def _expand(text: str) -> list[Path]:
    """The file called `text` or, if there is none, the files that match it as a pattern."""
    if re.match(r"[A-Za-z][\w+.-]+://", text):
        raise InputError(f"{text} is a URL. Download the file, and give its path.")
    if "\n" in text or "\0" in text or not text:
        raise InputError("The data must be a path. For a table's text, pass io.StringIO(text).")
    try:
        path = Path(text).expanduser()
        if path.exists():
            return [path]
        if matches := sorted(glob.glob(str(path), recursive=True)):  # noqa: PTH207
            return [Path(match) for match in matches]
        nearby = [item.name for item in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {text}: {getattr(error, 'strerror', error)}.") from error
    if re.search(r"[*?]", text):
        raise InputError(f"No file matches {text}. Check the pattern and the folder.")
    raise InputError(f"There is no file {text}.{did_you_mean(path.name, nearby)}")


def _spool(stream: Any, stack: ExitStack) -> Path:
    """Copy a stream to a file, which can be read more than once."""
    try:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "table"
        with path.open("wb") as file:
            while block := stream.read(1 << 20):
                file.write(block.encode() if isinstance(block, str) else block)
    except OSError as error:
        raise no_room(error) from error
    except ValueError as error:
        raise InputError(f"Cannot read the stream: {error}. Open it in binary mode.") from error
    return path


def _open_file(
    path: Path,
    name: str,
    names: Collection[str],
    sheet: str | None,
    encoding: str | None,
    usual_encoding: str | None,
) -> Piece:
    """Choose a reader by a file's first bytes, whatever it is called."""
    try:
        with path.open("rb") as file:
            magic = file.read(512)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    if (zipped := magic.startswith(b"PK\x03\x04")) or magic.startswith(b"\xd0\xcf\x11\xe0"):
        return Sheet(path, name, names, sheet, zipped)
    if is_r_file(path, name):
        return RFile(path, name, names, sheet, encoding)
    form = labelled_format(magic)
    if sheet is not None and form != "xport":
        raise InputError(
            f"{option('sheet')} is for Excel files and their like, and {name} is not one."
        )
    if re.match(rb"PAR1[\x00-\x1f]", magic):
        return ParquetFile(path, name)
    if form:
        return LabelledFile(path, name, form, names, sheet, encoding)
    for start, advice in _NOT_TABLES.items():
        if re.match(start, magic):
            raise InputError(f"{name} is {advice}.")
    return TextFile(path, name, names, encoding, usual_encoding)
