"""Saving a result as JSON, with its posterior as netCDF beside it.

The netCDF file is named by its own checksum and written first, and the JSON that names it replaces
the old one in a single step. A crash therefore leaves the old pair or the new one, never a mixture.
"""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hierarchy.common.errors import InputError
from hierarchy.common.files import PathLike, check_destination, replacing
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.records.result_record import ResultRecord
from hierarchy.storage.documents import LATEST_FORMAT, from_json, to_document
from hierarchy.storage.soundness import first_fault

_DIGITS = 12
_POSTERIOR_NAME = re.compile(rf"[^/\\\0]*\.[0-9a-f]{{{_DIGITS}}}\.nc")


def save(result: ResultRecord, path: PathLike) -> None:
    """Write `result` to `path`, and its posterior, if it has one, to a file beside it.

    An earlier result at `path` is replaced, and its posterior removed. Any other file that is
    there is left alone unless its name ends in .json, since it may be the table or the graph.
    """
    target = check_target(path)
    target = target.resolve() if target.is_symlink() else target  # so that the two stay together
    earlier = _own_posterior(target)
    document = to_document(result)
    document["posterior"] = None if result.bayes is None else _write_posterior(result.bayes, target)
    current = document["posterior"] and target.with_name(document["posterior"]["file"])
    try:
        with replacing(target) as scratch:
            text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
            scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")
    finally:
        # Whichever document is now at `path` keeps its posterior, and the other's is removed.
        for unused in filter(None, {earlier, current} - {_own_posterior(target)}):
            with suppress(OSError):
                unused.unlink()


def check_target(path: PathLike) -> Path:
    target = check_destination(path)
    if target.suffix != ".json" and target.exists() and target.stat().st_size:
        try:
            _read_document(target)
        except InputError:
            raise InputError(
                f"{target} exists and is not a saved result, so it will not be overwritten. "
                "Choose another name, or remove it first."
            ) from None
    return target


def read_result(path: PathLike, posterior: bool) -> ResultRecord:
    """Read the result or policy that `save` wrote, with or without the posterior."""
    source = Path(path).expanduser()
    document = _read_document(source)
    if document["format"] > LATEST_FORMAT:
        raise InputError(
            f"{source} is in format {document['format']}, and this version reads up to format "
            f"{LATEST_FORMAT}. Upgrade mixture-hierarchy."
        )
    entry = document.pop("posterior", None)
    kind = PolicyRecord if document.keys() & {"gain_over_all", "better"} else ResultRecord
    try:
        result: ResultRecord = from_json(kind, document)
    except (InputError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(source, error) from error
    if fault := first_fault(result):
        raise _damaged(source, fault)
    if entry is None or not posterior:
        return result
    return replace(result, bayes=_read_posterior(source, entry))


def _damaged(source: Path, fault: object) -> InputError:
    return InputError(
        f"{source} is damaged: {str(fault).rstrip('.')}. Restore the file as it was saved, or run "
        "the analysis again."
    )


def _read_document(source: Path) -> dict[str, Any]:
    """Return the JSON at `source` if it looks like a result of any format."""
    if not source.is_file():
        raise InputError(f"There is no file {source}. Give the JSON file of a saved result.")
    document = None
    try:
        with source.open("rb") as file:
            if file.read(256).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
                document = json.loads(source.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    except (ValueError, RecursionError) as error:
        raise _damaged(source, error) from error
    if not (document and type(document.get("format")) is int and "ate" in document):
        raise InputError(
            f"{source} is not a saved result. Give the JSON file that save or --out wrote."
        )
    return dict(document)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_posterior(posterior: Any, target: Path) -> dict[str, str]:
    """Write the netCDF file beside `target`, and return the JSON entry that names it."""
    from hierarchy_models.bayes.base.libraries import write_netcdf

    try:
        with TemporaryDirectory(prefix=".", dir=target.parent) as folder:
            scratch = Path(folder, "posterior.nc")
            write_netcdf(posterior, scratch)
            checksum = _checksum(scratch)
            name = _posterior_name(target, checksum)
            with replacing(target.with_name(name), like=target) as final:  # as private as it
                scratch.replace(final)
    except OSError as error:
        raise InputError(
            f"Cannot write the posterior beside {target}: {error.strerror or error}. "
            "Choose another place."
        ) from error
    return {"file": name, "sha256": checksum}


def _posterior_name(target: Path, checksum: str) -> str:
    return f"{target.name}.{checksum[:_DIGITS]}.nc"


def _own_posterior(target: Path) -> Path | None:
    """Return the posterior that was saved with `target`, but not one that a copy refers to."""
    with suppress(InputError, LookupError, TypeError):
        entry = _read_document(target)["posterior"]
        name = _posterior_name(target, entry["sha256"])
        if entry["file"] == name and _POSTERIOR_NAME.fullmatch(name):
            return target.with_name(name)
    return None


def _read_posterior(source: Path, entry: Any) -> Any:
    from hierarchy_models.bayes.base.libraries import read_netcdf

    way_out = "Pass posterior=False to load the rest, or run the analysis again."
    name = entry.get("file") if isinstance(entry, dict) else None
    if not (isinstance(name, str) and _POSTERIOR_NAME.fullmatch(name)):
        raise InputError(f"{source} does not name a posterior in its own folder. {way_out}")
    path = source.with_name(name)
    path = path if path.is_file() or not source.is_symlink() else source.resolve().with_name(name)
    if not path.is_file():
        raise InputError(f"The posterior {path} is missing. Keep the two files together. {way_out}")
    try:
        if _checksum(path) != entry.get("sha256"):
            raise InputError(f"{path} is damaged, or is not the posterior of {source}. {way_out}")
        return read_netcdf(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the posterior {path} ({error}). {way_out}") from error
