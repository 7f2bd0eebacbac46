"""Using PyMC, PyTensor and ArviZ inside somebody else's program, and leaving it as it was."""

import atexit
import logging
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

TURN = threading.RLock()
"""PyTensor's flags and BLAS's threads belong to the process, so our calls take turns with them."""

_LIBRARIES = "pymc", "pytensor", "arviz", "nutpie"
_LOGGERS_AT_IMPORT = "pytensor.configdefaults", "matplotlib", "matplotlib.font_manager"


@contextmanager
def quietly() -> Iterator[None]:
    """Drop this thread's warnings, and what the libraries log in it. Other threads keep theirs."""
    threads = {threading.get_ident()}

    class InThisThread(type):
        def __subclasscheck__(cls, other: type) -> bool:
            return threading.get_ident() in threads

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return threading.get_ident() not in threads

    known = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_LIBRARIES)]
    loggers = [logging.getLogger(name) for name in {*known, *_LOGGERS_AT_IMPORT}]
    for logger in loggers:
        logger.addFilter(from_elsewhere)
    # `catch_warnings` would put back the filters of every thread, as they were when it began.
    category: Any = InThisThread("AnyWarning", (Warning,), {})
    warnings.simplefilter("ignore", category)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        threads.clear()
        with suppress(ValueError):
            warnings.filters.remove(("ignore", None, category, None, 0))  # type: ignore[attr-defined]
        for logger in loggers:
            logger.removeFilter(from_elsewhere)


def library(name: str) -> ModuleType:
    """Import PyMC, nutpie or ArviZ, which write under the home folder as they load.

    Where they cannot, they get a temporary folder that lasts as long as the process.
    """
    if name in sys.modules:
        return import_module(name)
    with TURN, quietly():
        changes = _other_caches()
        before = {key: os.environ.get(key) for key in changes}
        os.environ.update(changes)
        try:
            return import_module(name)
        finally:
            for key, value in before.items():
                del os.environ[key]
                os.environ.update({} if value is None else {key: value})


@contextmanager
def pytensor_flags() -> Iterator[None]:
    """Work in double precision, quietly, and with no C++ compiler: Numba compiles what matters."""
    library("pymc")
    flags = library("pytensor").config.change_flags(cxx="", mode="FAST_COMPILE", floatX="float64")
    with TURN, quietly(), flags:
        yield


def _other_caches() -> dict[str, str]:
    """Return the environment variables that move each unwritable cache to a temporary folder."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")  # noqa: PTH111
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    chosen = "base_compiledir" in flags or os.access(home / ".pytensorrc", os.R_OK)
    changes = {}
    if "pytensor" not in sys.modules and not chosen and not _is_writable(home / ".pytensor"):
        changes["PYTENSOR_FLAGS"] = f"base_compiledir={_temporary_folder()},{flags}".rstrip(",")
    if "arviz" not in sys.modules and not _is_writable(cache / "arviz"):
        changes["XDG_CACHE_HOME"] = _temporary_folder()
    return changes


def _is_writable(folder: Path) -> bool:
    """Whether a folder can be written in, or else made."""
    nearest = next(one for one in (folder, *folder.parents) if os.access(one, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="hierarchy-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
