"""Compiling a model's log density, once for every table.

nutpie's own compiler for PyMC models builds a new C callback for each shape and in each process,
which takes longer than sampling. So the log density is compiled here instead, with its data as
arguments and no shape fixed. PyTensor keeps that function on disk, and this module keeps it for the
process. The rewritten graph goes on disk too: PyTensor's rewrites differ from one process to the
next, and its cache would seldom know the result again.
"""

import hashlib
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.guest import library, pytensor_flags
from hierarchy_models.bayes.base.model import Model, bare_pymc_model
from hierarchy_models.data.sample import Floats

Density = Callable[[Floats], tuple[Floats, Floats]]
"""From a point to the log density there, and its gradient."""

_compiled: dict[tuple[Any, ...], tuple[Any, dict[str, str], str]] = {}
"""By the kind of graph: a function, the types of its data, and any remark. None holds a table."""


@dataclass(frozen=True)
class Frame:
    """Coordinates z in which the parameters are `centre + axes @ z`."""

    centre: Floats
    axes: Floats

    @classmethod
    def plain(cls, centre: Floats) -> "Frame":
        return cls(centre, np.eye(len(centre)))


@dataclass(frozen=True)
class Compiled:
    """A model's log density."""

    function: Callable[..., tuple[Floats, Floats]]
    remark: str  # for the user, if the cache could not be read

    @classmethod
    def of(cls, model: Model) -> "Compiled":
        key = type(model), *sorted(model.data)
        with pytensor_flags():
            if key not in _compiled:
                _compiled[key] = _compile_despite_cache(model)
        function, names, remark = _compiled[key]
        return cls(partial(function, *_arguments(model, names)), remark)

    def within(self, frame: Frame) -> Density:
        return partial(self.function, frame.centre.copy(), frame.axes.copy(order="C"))


def _arguments(model: Model, types: dict[str, str]) -> list[Floats]:
    """Numba would compile again for another type or order of array."""
    return [np.array(model.data[name], kind, order="C") for name, kind in types.items()]


def _compile_despite_cache(model: Model) -> tuple[Any, dict[str, str], str]:
    def attempt() -> tuple[Any, dict[str, str]]:
        (function, names), origin = _compile(model), np.zeros(model.size)
        # Only at the first call does Numba compile.
        function(*_arguments(model, names), origin, np.eye(model.size), origin)
        return function, names

    config = library("pytensor").config
    try:
        return *attempt(), ""
    except Exception:  # a damaged pickle raises errors of every kind
        with config.change_flags(numba__cache=False):
            found = attempt()
    folder = config.base_compiledir / "numba"
    return *found, f"The compile cache {folder} is unusable, which slows every run: delete it."


def _compile(model: Model) -> tuple[Any, dict[str, str]]:
    function, names = _kept(model) if library("pytensor").config.numba__cache else _rewritten(model)
    try:
        return _inner_function(function), names
    except AttributeError:
        return partial(_in_turn, threading.Lock(), function), names


def _kept(model: Model) -> Any:
    """Read the graph from beside Numba's own pickles, if this same code has written it there."""
    versions = sys.version, *(library(name).__version__ for name in ("pymc", "pytensor", "numpy"))
    digest = hashlib.sha256(repr([versions, type(model), sorted(model.data)]).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    folder = library("pytensor").config.base_compiledir / "numba"
    if (path := folder / f"{digest.hexdigest()}.graph").exists():
        return pickle.loads(path.read_bytes())
    found = _rewritten(model)
    with suppress(OSError, RecursionError):
        content = pickle.dumps(found)
        folder.mkdir(exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(content)
        Path(file.name).replace(path)
    return found


def _rewritten(model: Model) -> tuple[Any, dict[str, str]]:
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import ancestors, clone_replace, rewrite_graph

    built = bare_pymc_model(model, for_numba=True)
    used = set(ancestors(built.potentials))
    names = {name: built[name].dtype for name in sorted(model.data) if built[name] in used}
    (parameters,) = built.value_vars
    arguments = {built[name]: built[name].type(name) for name in names}
    value = rewrite_graph(clone_replace(built.logp(), arguments), include=["canonicalize"])
    centre, axes, point = pt.dvector("centre"), pt.dmatrix("axes"), pt.dvector("point")
    outputs = [value, pytensor.grad(value, parameters) @ axes]
    outputs = clone_replace(outputs, {parameters: centre + axes @ point})
    inputs = [*arguments.values(), centre, axes, point]
    return pytensor.function(inputs, outputs, mode="NUMBA"), names


def _inner_function(function: Any) -> Any:
    """Reach past PyTensor's interface for the Numba function, which chains can run at once."""
    inner = function.vm.jit_fn
    inner.targetoptions["nogil"] = True
    return inner


def _in_turn(lock: Any, function: Any, *arrays: Floats) -> tuple[Floats, ...]:
    """The public function keeps its arguments in storage of its own, so it serves one at a time."""
    with lock:
        return tuple(np.array(output) for output in function(*arrays))
