"""Giving a function the keywords of an options class, as if it had declared them itself."""

import inspect
import textwrap
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)
F = TypeVar("F", bound=Callable[..., Any])


class Analysis(Protocol[P, R_co]):
    """A function of a table, a graph and keywords."""

    def __call__(self, data: Any, graph: Any = None, *args: P.args, **kwargs: P.kwargs) -> R_co: ...


def takes(options: Callable[P, object]) -> Callable[[Callable[..., R]], Analysis[P, R]]:
    """Show the fields of `options` in place of `**keywords`, to editors, mypy and `help`.

    A function with further keywords declares them in a subclass of `Options`.
    """
    return also_takes(options)


def also_takes(options: Any, *, but: str = "") -> Callable[[F], F]:
    """The same beside a function's own keywords, which are all that a type checker then sees."""

    def describe(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [one for one in fields(options) if one.name not in (*signature.parameters, but)]
        own += (
            inspect.Parameter(one.name, rest.KEYWORD_ONLY, default=one.default, annotation=one.type)
            for one in added
        )
        function.__signature__ = signature.replace(parameters=own)
        entries = (f"{one.name}\n{_indented(one.metadata['help'])}" for one in added)
        function.__doc__ = (inspect.getdoc(function) or "").replace(
            "**keywords", "\n".join(entries)
        )
        return function

    return describe


def _indented(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 92), "    ")
