"""Records as strict JSON data, and back.

A field's name is its key, unless its metadata give another "key", or None to leave it out.
"""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from hierarchy.common.errors import InputError
from hierarchy.records.diagram import Diagram
from hierarchy.records.levels import Advice
from hierarchy.records.verdict_record import VerdictRecord

FORMAT = 1
LATEST_FORMAT = 2
"""That of a document which a reader of format 1 would misread."""

_hints = cache(get_type_hints)


def to_document(record: object) -> dict[str, Any]:
    """Return a record as JSON data with the format's number."""
    data = to_json(record)
    is_newer = (
        any(one["cause"] for one in data.get("loadings", ()))
        or any(
            one["learned"] or one["not_missing"]
            for one in data.get("reading", {}).get("columns", ())
        )
        or bool(data.get("means") or data.get("horizon") or isinstance(data.get("cost"), dict))
        or data.get("estimand") in ("att", "atu")
        or bool((data.get("row_model") or {}).get("columns"))
    )
    return {"format": LATEST_FORMAT if is_newer else FORMAT, **data}


def to_json(value: Any) -> Any:
    """Turn records into dictionaries, tuples into lists, and what is not finite into None."""
    if is_dataclass(value):
        data = {key: to_json(getattr(value, field.name)) for key, field in _keys(value)}
        if not isinstance(value, VerdictRecord):
            return data
        advice = {name: to_json(getattr(value, name)) for name in Advice._fields}
        return {"format": FORMAT, **data, **advice, "graph": value.diagram.to_dict()}
    if isinstance(value, tuple):
        return [to_json(item) for item in value]
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def from_json(kind: Any, data: Any) -> Any:
    """Undo `to_json` for the annotated type `kind`. Malformed data raise TypeError."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is VerdictRecord:
        return _verdict(data)
    if origin in (Union, UnionType):
        if data is None and NoneType in arguments:
            return None
        shape = tuple if isinstance(data, list) else type(data)
        return from_json(
            next((one for one in arguments if get_origin(one) is shape), arguments[0]), data
        )
    if origin is dict and isinstance(data, dict):
        return {key: from_json(arguments[1], item) for key, item in data.items()}
    if origin is tuple and isinstance(data, list):
        kinds = [arguments[0]] * len(data) if arguments[-1] is Ellipsis else arguments
        if len(kinds) != len(data):
            raise TypeError(f"must have {len(kinds)} entries")
        return tuple(from_json(*pair) for pair in zip(kinds, data, strict=True))
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(data, Mapping):
        return kind(**_values(kind, data))
    if kind is float and (data is None or isinstance(data, float) or type(data) is int):
        return math.nan if data is None or abs(data) > sys.float_info.max else float(data)
    if data in arguments if origin is Literal else type(data) is kind:
        return data
    raise TypeError(f"cannot be {json.dumps(data, default=str):.40}")


def _keys(record: Any) -> Iterator[tuple[str, Field[Any]]]:
    return ((key, one) for one in fields(record) if (key := one.metadata.get("key", one.name)))


def _values(kind: type, data: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is newer than the document is left to its field's default."""
    hints, values = _hints(kind), {}
    for key, field in _keys(kind):
        if key in data:
            try:
                values[field.name] = from_json(hints[field.name], data[key])
            except TypeError as error:
                raise TypeError(f"{key}: {error}") from None
        elif field.default is MISSING and field.default_factory is MISSING:
            raise TypeError(f"{key} is missing")
    return values


def _verdict(data: Any) -> VerdictRecord:
    try:
        if data["format"] != FORMAT:
            raise InputError(
                f"The verdict is in format {data['format']!r}, and this release reads format "
                f"{FORMAT}. Upgrade mixture-hierarchy."
            )
        advice = (from_json(kind, data[name]) for name, kind in get_type_hints(Advice).items())
        return VerdictRecord(
            **_values(VerdictRecord, data),
            diagram=Diagram.from_dict(data["graph"]),
            _advise=partial(Advice, *advice),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"This is not a whole verdict: {error!r}.") from None
