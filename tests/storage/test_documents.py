from dataclasses import dataclass, field

import pytest

from hierarchy.storage.documents import from_json


@dataclass(frozen=True)
class Grown:
    old: int
    new: str = "default"
    newer: tuple[int, ...] = field(default_factory=tuple)


def test_only_a_key_with_a_default_may_be_absent():
    assert from_json(Grown, {"old": 1}) == Grown(1, "default", ())
    assert from_json(Grown, {"old": 1, "newer": [2]}) == Grown(1, "default", (2,))
    with pytest.raises(TypeError, match="old"):
        from_json(Grown, {"new": "given"})
