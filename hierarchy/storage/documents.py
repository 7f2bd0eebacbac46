"""Records as strict JSON data, and back.

A field's name is its key, unless its metadata give another "key", or None to leave it out.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import partial
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from hierarchy.common.errors import InputError
from hierarchy.records.diagram import Diagram
from hierarchy.records.levels import Advice
from hierarchy.records.verdict_record import VerdictRecord

FORMAT = 1


def to_document(record: object) -> dict[str, Any]:
    """Return a record as JSON data with the format's number."""
    return {"format": FORMAT, **to_json(record)}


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
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def from_json(kind: Any, data: Any) -> Any:
    """Undo `to_json` for the annotated type `kind`. Malformed data raise KeyError or TypeError."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is VerdictRecord:
        return _verdict(data)
    if origin in (Union, UnionType):
        (other,) = (argument for argument in arguments if argument is not NoneType)
        return None if data is None else from_json(other, data)
    if origin is tuple and isinstance(data, list):
        kinds = [arguments[0]] * len(data) if arguments[-1] is Ellipsis else arguments
        return tuple(from_json(*pair) for pair in zip(kinds, data, strict=True))
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(data, Mapping):
        return kind(**_values(kind, data))
    if kind is float and isinstance(data, int | float | None):
        return math.nan if data is None else float(data)
    if data in arguments if origin is Literal else type(data) is kind:
        return data
    raise TypeError(f"{data!r:.40} is not of the expected type")


def _keys(record: Any) -> Iterator[tuple[str, Field[Any]]]:
    return ((key, one) for one in fields(record) if (key := one.metadata.get("key", one.name)))


def _values(kind: type, data: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is newer than the document is left to its field's default."""
    hints = get_type_hints(kind)
    return {
        field.name: from_json(hints[field.name], data[key])
        for key, field in _keys(kind)
        if key in data or (field.default is MISSING and field.default_factory is MISSING)
    }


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
