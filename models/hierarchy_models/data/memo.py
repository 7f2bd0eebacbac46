"""Slow work that is kept: on a whole sample, or on a batch from one pass to the next."""

from collections.abc import Callable, Hashable
from dataclasses import fields
from hashlib import blake2b
from typing import Any, TypeVar, cast

import numpy as np

from hierarchy_models.data.sample import Floats, Rows, Sample

T = TypeVar("T")

_MOST_BYTES = 2**27


def once(sample: Sample, work: Callable[..., T], *arguments: Hashable) -> T:
    """Return `work(sample, *arguments)`, which the sample keeps as it would a cached property."""
    known = vars(sample).setdefault("_known", {})
    if (key := (work, *arguments)) not in known:
        known[key] = work(sample, *arguments)
    return cast("T", known[key])


class Memo:
    """Batches are known by their contents. Once it is full, later ones are computed every time."""

    def __init__(self, function: Callable[[Rows], Floats]) -> None:
        self._function, self._known, self._room = function, dict[bytes, Floats](), _MOST_BYTES

    def __call__(self, rows: Rows) -> Floats:
        digest = blake2b()
        for one in fields(rows):
            digest.update(np.ascontiguousarray(getattr(rows, one.name).T).data)
        if (found := self._known.get(key := digest.digest())) is None:
            found = self._function(rows)
            if found.nbytes <= self._room:
                self._known[key], self._room = found, self._room - found.nbytes
        return found.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets none of what is known."""
        return Memo, (self._function,)
