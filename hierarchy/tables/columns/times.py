"""Durations, dates and times, in a form that does not depend on how they were stored."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hierarchy.common.errors import InputError
from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import Raw
from hierarchy_models.data.sample import Floats

DURATION = pa.duration("us")

_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MOST_SECONDS = 9e12  # whose microseconds fit in 64 bits


def from_seconds(seconds: Floats, kind: Any, name: str) -> Raw:
    """A column of durations or timestamps in microseconds, with nulls for NaN."""
    absent = np.isnan(seconds)
    known = np.where(absent, 0.0, seconds)
    if (np.abs(known) > _MOST_SECONDS).any():
        raise InputError(
            f"Column {quoted(name)} has a date or a duration that is infinite, or too large to be "
            "one. Make that value missing."
        )
    return pa.array(np.round(known * 1e6).astype(np.int64), kind, mask=absent)


def holds_clock_times(raw: Raw) -> bool:
    return not isinstance(raw, np.ndarray) and bool(pa.types.is_time(_value_type(raw)))


def since_midnight(raw: Raw) -> Raw:
    """Times of day as durations, which many formats cannot tell from them under 24 hours."""
    if not holds_clock_times(raw):
        return raw
    return raw.cast(_value_type(raw)).cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))


def holds_durations(raw: Raw) -> bool:
    return not isinstance(raw, np.ndarray) and bool(pa.types.is_duration(_value_type(raw)))


def without_storage_unit(raw: Raw) -> Raw:
    """Durations as days, and timestamps and times as their shortest text. Others are unchanged."""
    if isinstance(raw, np.ndarray):
        return raw
    kind = _value_type(raw)
    if pa.types.is_duration(kind):
        return _as_days(raw.cast(kind))
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        coded = raw.cast(kind).dictionary_encode()
        coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
        return pa.DictionaryArray.from_arrays(coded.indices, _as_texts(coded.dictionary))
    return raw


def _value_type(array: Raw) -> Any:
    return array.type.value_type if pa.types.is_dictionary(array.type) else array.type


def _as_days(durations: Raw) -> Raw:
    day = 86_400 * _TICKS_A_SECOND[durations.type.unit]
    # Nanoseconds have more digits than a float, so whole days are taken out first.
    days, rest = np.divmod(np.asarray(durations.cast(pa.int64()).fill_null(0)), day)
    return np.where(np.asarray(durations.is_null()), np.nan, days + rest / day)


def _as_texts(moments: Raw) -> Raw:
    """Write moments in UTC if they have a zone, with no idle zeros, and midnight as a date."""
    zoned = getattr(moments.type, "tz", None) is not None
    if zoned:
        moments = moments.cast(pa.timestamp(moments.type.unit))
    texts = pc.replace_substring_regex(moments.cast(pa.string()), r"(\.\d*[1-9])0+$|\.0+$", r"\1")
    if zoned:
        return pc.binary_join_element_wise(texts, "Z", "")
    return pc.replace_substring_regex(texts, " 00:00:00$", "")
