"""A saved result whose values are impossible, or whose parts disagree, is refused on loading."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy import InputError

RELEASED = Path(__file__).parent / "release_3c49202"
ROLES = {"assume": 1, "treatment": "T", "outcome": "Y", "covariates": "C", "bayes": False}


@pytest.fixture(scope="module")
def documents():
    rng, n = np.random.default_rng(0), 300
    data = pd.DataFrame({"T": rng.choice(list("ABC"), n), "C": rng.normal(size=n)})
    data = data.assign(Y=rng.exponential(size=n), S=rng.integers(2, size=n))
    made = {
        "arms": hierarchy.policy(data, **ROLES, cost={"A": 0.1, "B": 0.3}),
        "dose": hierarchy.policy(data.assign(T=rng.normal(size=n)), **ROLES, cost=0.2),
        "time": hierarchy.analyze(data, **ROLES, status="S", subgroups="C"),
    }
    released = {name: RELEASED / f"{name}.json" for name in ("policy", "cells", "trait")}
    return {name: json.dumps(one.to_dict()) for name, one in made.items()} | {
        name: path.read_text("utf-8") for name, path in released.items()
    }


def test_sound_results_open(documents, tmp_path):
    for text in documents.values():
        (tmp_path / "r.json").write_text(text, "utf-8")
        assert hierarchy.load(tmp_path / "r.json").n == json.loads(text)["n"]


@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("policy", "cost", None, "cost must be a number, not null"),
        ("policy", "cost", float("inf"), "cost must be a number"),
        ("policy", "cost", 10**400, "cost must be a number"),
        ("policy", "cost", True, "cost: cannot be true"),
        ("policy", "cost", {"1": 0.2}, "options"),
        ("policy", "better", "up", 'better: cannot be "up"'),
        ("arms", "cost.A", None, "cost must be a number"),
        ("arms", "cost.A", 5, "cost is not that of the options"),
        ("arms", "options.1.cost", None, "options.cost"),
        ("arms", "options.1.label", "D", "options are not the arms"),
        ("arms", "best_for_all", "D", "best_for_all"),
        ("arms", "arms.0.label", "D", "arms are not the categories"),
        ("arms", "means", None, "means"),
        ("arms", "row_model.coefficients.0.0", None, "row_model.coefficients"),
        ("dose", "cost", 0.5, "cost is not that of the options"),
        ("dose", "response", [], "response"),
        ("dose", "dose_model.slopes", [1.0] * 9, "dose_model does not fit"),
        ("time", "horizon", -1, "horizon must be a number over 0"),
        ("time", "follow_up", [], "follow_up"),
        ("time", "subgroups.0.column", "D", "subgroups names 'D'"),
        ("cells", "confidence", 95, "confidence must be between 0 and 1, not 95"),
        ("cells", "level", 7, "level must be 1, 2, 3 or 4, not 7"),
        ("cells", "level", 1, "level 1"),
        ("cells", "verdict.level", 7, "verdict.level"),
        ("cells", "n", -5, "n must be"),
        ("cells", "ate", None, "ate"),
        ("cells", "ate.se", -1, "ate.se"),
        ("cells", "ate.lower", 99, "runs backwards"),
        ("cells", "checks.0.p_value", 5, "p_value"),
        ("cells", "classes.0.label", "frail", "classes must be called '1', '2'"),
        ("cells", "classes.0.share.estimate", 50, "shares"),
        ("cells", "classes.0.outcome_treated", None, "lacks"),
        ("cells", "reading.columns.0.name", "D", "'D'"),
        ("cells", "reading.columns.0.kind", "numeric", "do not agree"),
        ("cells", "reading.columns.0.categories", ["0", "1", "2"], "model does not fit"),
        ("cells", "model.point", [0.0], "model does not fit"),
        ("cells", "model.point.0", None, "model.point"),
        ("cells", "model.classes", 10**9, "model does not fit"),
        ("cells", "model.packed_covariance", "AAAA", "model does not fit"),
        ("trait", "classes.0.label", "frail", "classes must be called"),
        ("trait", "loadings.0.column", "D", "loadings names 'D'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_damage_is_named(documents, tmp_path, name, key, value, cause):
    document = json.loads(documents[name])
    *way, last = (int(part) if part.isdecimal() else part for part in key.split("."))
    reduce(getitem, way, document)[last] = value
    (tmp_path / "r.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"is damaged: .*{cause}.*run the analysis again"):
        hierarchy.load(tmp_path / "r.json")
