"""Censoring and missing outcomes that follow curves, products or a dose."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy
from hierarchy.tables.passes import coding

ROWS = 3000
TIMES = {"status": "status", "horizon": 5}
SHAPES = {
    "product": lambda rows: rows["a"] == rows["b"],
    "U": lambda rows: rows["age"].abs() > 0.7,
    "three-way": lambda rows: rows["a"] ^ rows["b"] ^ rows["c"],
}


def run(rows, **options):
    graph = "T [exposure] Y [outcome] T -> Y {age a b c} -> {T Y}"
    return hierarchy.analyze(rows, graph, bayes=False, **options)


def near(found, truth):
    return abs(found.estimate - truth) < 2.5 * found.se


def warnings(result):
    return {one.name: one.detail for one in result.checks if one.status in ("warn", "fail")}


def people(seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.integers(2, size=(ROWS, 4)), columns=["T", "a", "b", "c"])
    return rows.assign(age=rng.normal(size=ROWS)), rng


def censored(shape):
    """The treatment does nothing, but the treated who are frail leave early."""
    rows, rng = people()
    frail = SHAPES[shape](rows)
    time = rng.exponential(1 / (0.05 + 0.5 * frail))
    lost = rng.exponential(1 / (0.02 + 0.4 * frail * rows["T"]))
    return rows.assign(Y=np.minimum(time, lost), status=time < lost)


def unseen(shape, seed=0):
    """The effect is 2 in the rows whose outcomes are often missing, and else 0."""
    rows, rng = people(seed)
    rare = SHAPES[shape](rows)
    outcome = pd.Series(rng.normal(2 * rare * rows["T"]))
    return rows.assign(Y=outcome.where(rng.random(ROWS) < 0.9 - 0.55 * rare)), 2 * rare.mean()


@pytest.mark.parametrize("shape", ["product", "U"])
def test_censoring_by_a_shape_makes_no_effect(shape):
    result = run(rows := censored(shape), **TIMES)
    assert near(result.effect, 0) and "censoring" not in warnings(result)
    assert not near(run(rows, **TIMES, curves=False).effect, 0)


@pytest.mark.parametrize("shape", ["product", "U"])
def test_outcomes_that_are_missing_by_a_shape_are_made_up_for(shape):
    rows, truth = unseen(shape)
    result = run(rows)
    assert near(result.effect, truth) and "missing" not in warnings(result)
    assert not near(run(rows, curves=False).effect, truth)


def test_a_shape_that_the_search_cannot_follow_is_named():
    assert "a, b and c in a shape" in warnings(run(censored("three-way"), **TIMES))["censoring"]
    assert "a, b and c in a shape" in warnings(run(unseen("three-way")[0]))["missing"]


def test_people_whose_outcomes_are_never_seen_are_not_said_to_be_made_up_for():
    rows, rng = people()
    rows["Y"] = pd.Series(rng.normal(size=ROWS)).where(rows["age"] < 1)
    assert "no weights can make up" in warnings(run(rows))["missing"]


@pytest.mark.parametrize("way", ["missing", "weights", "missing times"])
def test_a_doses_slope_and_grid_are_those_of_everyone(way):
    """The curve is symmetric about the middle of the doses, so its average slope is 0."""
    rows, rng = people()
    rows["T"] = rng.uniform(0, 4, ROWS)
    bend, chance, options = (rows["T"] - 2) ** 2, expit(3 - 1.2 * rows["T"]), {}
    rows["Y"], seen = rng.normal(-bend), rng.random(ROWS) < chance
    if way == "missing times":
        time, lost = rng.exponential(1 / (0.1 + 0.15 * bend)), rng.exponential(9 - 2 * rows["T"])
        rows, options = rows.assign(Y=np.minimum(time, lost), status=time < lost), TIMES
    if way == "weights":
        result = run(rows.assign(w=1 / chance)[seen], weights="w")
    else:
        result = run(rows.assign(Y=rows["Y"].where(seen)), **options)
    assert near(result.effect, 0)
    assert [result.response[at].dose for at in (0, -1)] == pytest.approx([0.2, 3.8], abs=0.1)


def test_streaming_and_dask_find_the_same_terms(monkeypatch):
    rows = censored("product")
    rows["Y"] = rows["Y"].mask(SHAPES["U"](rows) & (rows.index % 2 == 0))
    rows["a"] = rows["a"].astype(str).mask(rows["Y"].isna() & (rows.index < 20), "never seen")
    held = run(rows, **TIMES).effect.estimate
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    for table in (rows, dask.dataframe.from_pandas(rows[::-1], 3, sort=False)):
        assert run(table, **TIMES).effect.estimate == pytest.approx(held, abs=1e-4)


def test_a_heavy_weight_for_a_missing_outcome_is_not_looked_for_in_the_table():
    rows, rng = people()
    chance = expit(1.5 - 2 * rows["age"]).mask(rows.index == 0, 1)
    rows["Y"] = pd.Series(rng.normal(size=ROWS)).where(rng.random(ROWS) < chance)
    rows.loc[0, ["age", "Y"]] = 2.7, 3.5
    assert near(run(rows).effect, 0)


def test_a_refit_without_a_wild_value_keeps_the_weights():
    rows, _ = unseen("U")
    rows["Y"] += 2 * rows["age"]
    wild = rows["Y"].first_valid_index()
    rows.loc[wild, "age"] = 183.7
    assert f"is {run(rows.drop(wild)).effect.estimate:.2f}" in warnings(run(rows))["influence"]
