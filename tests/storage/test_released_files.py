"""What release 3c49202 saved opens whole, and places rows as it did then.

The files are that release's own output, and are never regenerated.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.records.plan_record import PlanRecord
from hierarchy.records.sensitivity_record import SensitivityRecord
from hierarchy.storage.documents import from_json, to_document

FOLDER = Path(__file__).parent / "release_3c49202"


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_bytes())


PREDICTIONS = stored("predictions")


def within(new, old):
    """Return `new` without the keys that `old` lacks."""
    if isinstance(old, dict):
        return {key: within(new[key], value) for key, value in old.items()}
    return list(map(within, new, old)) if isinstance(old, list) and len(new) == len(old) else new


@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_result_opens_whole(name, tmp_path):
    result, document = hierarchy.load(FOLDER / f"{name}.json"), stored(name)
    del document["posterior"]
    assert within(result.to_dict(), document) == document
    assert f"level {document['level']}" in result.summary(details=True).lower()
    result.save(tmp_path / "again.json")
    assert hierarchy.load(tmp_path / "again.json").to_dict() == result.to_dict()


@pytest.mark.parametrize("name", [name for name in PREDICTIONS if name != "bridge"])
def test_rows_are_placed_as_they_were(name):
    result, expected = hierarchy.load(FOLDER / f"{name}.json"), dict(PREDICTIONS[name])
    rows = pd.DataFrame(expected.pop("rows"))
    for method, values in expected.items():
        if method == "treat":
            assert result.treat(rows).tolist() == values
            continue
        looks_back = method == "looking_back"
        found = (
            result.membership(rows, outcome=True) if looks_back else getattr(result, method)(rows)
        )
        assert list(found) == list(values)
        np.testing.assert_allclose(found, pd.DataFrame(values), rtol=1e-8, atol=1e-12)


def test_a_saved_pilot_gives_the_plan_that_it_gave():
    found = hierarchy.plan(FOLDER / "cells.json", n=[500, 2000], runs=0)
    expected = stored("plan")
    assert found.to_dict()["needed"] == expected["needed"]
    assert [one.ate_se for one in found.sizes] == pytest.approx(
        [one["ate_se"] for one in expected["sizes"]]
    )


@pytest.mark.parametrize(
    ("name", "record"), [("sensitivity", SensitivityRecord), ("plan", PlanRecord)]
)
def test_other_documents_are_still_whole_records(name, record):
    assert within(to_document(from_json(record, stored(name))), stored(name)) == stored(name)
