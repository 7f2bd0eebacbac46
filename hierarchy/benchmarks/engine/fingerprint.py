"""Digests that change when code does, so that a resumed benchmark never mixes old and new runs."""

import dis
import hashlib
import sys
from collections.abc import Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

import hierarchy_models


@cache  # a process goes on running the code that it loaded, whatever happens to the files
def library_settings() -> Mapping[str, str]:
    """This library's source, and the versions of what its random numbers and results rest on."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parents[2], Path(hierarchy_models.__path__[0])):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return {
        "the code of mixture-hierarchy": digest.hexdigest()[:16],
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        **{name: version(name) for name in ("numpy", "scipy")},
    }


def fingerprint(value: object) -> str:
    """A digest of a user's function or object that is the same in every process.

    It covers a function's code, defaults and the variables that it reads, and follows the
    functions and classes that it uses in its own module. Other modules count by name only.
    """
    return hashlib.sha256(repr(_describe(value, None, ())).encode()).hexdigest()[:16]


def _describe(value: Any, home: str | None, within: tuple[int, ...]) -> object:
    if isinstance(value, str | bytes | int | float | complex | np.generic | Path | None):
        return value
    if id(value) in within or len(within) > 12:
        return None

    def parts(*items: object, home: str | None = home) -> list[object]:
        return [_describe(item, home, (*within, id(value))) for item in items]

    match value:
        case FunctionType() if home in (None, value.__module__):
            used = (value.__code__, value.__defaults__, value.__kwdefaults__, _variables(value))
            return parts(*used, home=value.__module__)
        case type() if home in (None, value.__module__):
            methods = [
                method for method in vars(value).values() if isinstance(method, FunctionType)
            ]
            return parts(value.__qualname__, methods, home=value.__module__)
        case FunctionType() | type():
            return value.__module__, value.__qualname__
        case ModuleType():
            return value.__name__
        case CodeType():
            return parts(value.co_code, value.co_consts, value.co_names)
        case MethodType():
            return parts(value.__func__, value.__self__)
        case partial():
            return parts(value.func, value.args, value.keywords)
        case pd.DataFrame() | pd.Series():
            return parts(value.to_numpy())
        case np.ndarray():
            content = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
            return hashlib.sha256(content).hexdigest()
        case Mapping():
            return parts(*value.items())
        case list() | tuple():
            return parts(*value)
        case set() | frozenset():
            return sorted(map(repr, parts(*value)))
    state = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return parts(type(value), state)


def _variables(function: FunctionType) -> dict[str, object]:
    """The values of the global and enclosed variables that a function names."""
    names = sorted(_names(function.__code__) & function.__globals__.keys())
    variables = {name: function.__globals__[name] for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            variables[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    return variables


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    steps = dis.get_instructions(code)
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}.union(*inner)
