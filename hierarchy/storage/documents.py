"""Results as strict JSON data, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from hierarchy.api.result import Result
from hierarchy.api.verdict import Verdict

FORMAT = 1
_RENAMED = {"cross_check": "bayes"}  # the posterior itself, `Result.bayes`, is not JSON


def result_to_dict(result: Result) -> dict[str, Any]:
    names = [field.name for field in fields(Result) if field.name != "bayes"]
    return {"format": FORMAT} | {
        _RENAMED.get(name, name): to_json(getattr(result, name)) for name in names
    }


def result_from_dict(data: Mapping[str, Any]) -> Result:
    """Rebuild a result, without its posterior. Malformed data raise KeyError or TypeError."""
    hints = get_type_hints(Result, localns={"Verdict": Verdict})
    del hints["bayes"]
    return Result(
        **{name: from_json(kind, data[_RENAMED.get(name, name)]) for name, kind in hints.items()}
    )


def to_json(value: Any) -> Any:
    """Turn records into dictionaries, tuples into lists, and what is not finite into None."""
    if isinstance(value, Verdict):
        return value.to_dict()
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def from_json(kind: Any, data: Any) -> Any:
    """Undo `to_json` for a value of the annotated type `kind`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Verdict:
        return Verdict.from_dict(data)
    if origin in (Union, UnionType):
        (other,) = (argument for argument in arguments if argument is not NoneType)
        return None if data is None else from_json(other, data)
    if origin is tuple and isinstance(data, list):
        kinds = [arguments[0]] * len(data) if arguments[-1] is Ellipsis else arguments
        return tuple(from_json(*pair) for pair in zip(kinds, data, strict=True))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(
            **{name: from_json(of, data[name]) for name, of in get_type_hints(kind).items()}
        )
    if kind is float and isinstance(data, int | float | None):
        return math.nan if data is None else float(data)
    if data in arguments if origin is Literal else type(data) is kind:
        return data
    raise TypeError(f"{data!r:.40} is not of the expected type")
