"""Compiling a model's log density, once for every table.

nutpie's own compiler for PyMC models builds a new C callback for each shape and in each process,
which takes longer than sampling. So the log density is compiled here instead, with its data as
arguments and no shape fixed. PyTensor keeps that function on disk, and this module keeps it for the
process.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.guest import library, pytensor_flags
from hierarchy_models.bayes.base.model import Model, bare_pymc_model
from hierarchy_models.core.sample import Floats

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
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import ancestors, clone_replace, rewrite_graph

    built = bare_pymc_model(model)
    used = set(ancestors(built.potentials))
    names = {name: built[name].dtype for name in sorted(model.data) if built[name] in used}
    (parameters,) = built.value_vars
    arguments = {built[name]: built[name].type(name) for name in names}
    value = rewrite_graph(clone_replace(built.logp(), arguments), include=["canonicalize"])
    centre, axes, point = pt.dvector("centre"), pt.dmatrix("axes"), pt.dvector("point")
    outputs = [value, pytensor.grad(value, parameters) @ axes]
    outputs = clone_replace(outputs, {parameters: centre + axes @ point})
    inputs = [*arguments.values(), centre, axes, point]
    function = pytensor.function(inputs, outputs, mode="NUMBA")
    try:
        return _inner_function(function), names
    except AttributeError:
        return partial(_in_turn, threading.Lock(), function), names


def _inner_function(function: Any) -> Any:
    """Reach past PyTensor's interface for the Numba function, which chains can run at once."""
    inner = function.vm.jit_fn
    inner.targetoptions["nogil"] = True
    return inner


def _in_turn(lock: Any, function: Any, *arrays: Floats) -> tuple[Floats, ...]:
    """The public function keeps its arguments in storage of its own, so it serves one at a time."""
    with lock:
        return tuple(np.array(output) for output in function(*arrays))
