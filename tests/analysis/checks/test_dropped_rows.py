import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hierarchy.analysis.checks.dropped_rows import dropped_rows
from hierarchy.tables import Request, open_table


def study(rng, n=1500):
    columns = {
        "T": rng.integers(2, size=n),
        "Y": rng.integers(2, size=n),
        "Z": rng.choice(list("abcd"), n, p=[0.6, 0.3, 0.09, 0.01]),
        "X": rng.lognormal(size=n),
        "C": rng.normal(size=n),
    }
    return pd.DataFrame(columns)


def checks(data, lost, **options):
    roles = {"treatment": "T", "outcome": "Y", "proxies": ("Z", "X"), "covariates": ("C",)}
    with open_table(data.assign(C=data["C"].mask(lost))) as table:
        return dropped_rows(table.read(Request(**roles, **options)))


def test_no_check_without_dropped_rows():
    data = study(np.random.default_rng(0))
    assert checks(data, data.index < 0) == []


def test_blanks_that_follow_the_outcome_warn():
    rng = np.random.default_rng(0)
    data = study(rng)
    lost = rng.random(1500) < np.where(data["Y"], 0.09, 0.01)
    (check,) = checks(data, lost)
    dropped, kept = data["Y"][lost], data["Y"][~lost]
    assert (check.name, check.status) == ("missing", "warn")
    assert f"'Y' is '1' on {dropped.mean():.0%} of them, against {kept.mean():.0%}" in check.detail
    variance = sum(max(y.var(ddof=0), data["Y"].var(ddof=0)) / len(y) for y in (dropped, kept))
    z = (dropped.mean() - kept.mean()) / variance**0.5
    assert check.p_value == pytest.approx(7 * 2 * norm.sf(z), rel=1e-6, abs=0)


def test_a_numeric_gap_is_given_by_weight_in_its_own_units():
    rng = np.random.default_rng(1)
    data = study(rng).assign(w=rng.uniform(1, 3, 1500))
    lost = data["X"] < 0.4
    (check,) = checks(data, lost, weights="w")
    means = (np.average(part["X"], weights=part["w"]) for part in (data[lost], data[~lost]))
    assert "'X' is {:.4g} among them, against {:.4g}".format(*means) in check.detail


def test_a_category_lost_whole_warns():
    data = study(np.random.default_rng(2))
    (check,) = checks(data, data["Z"] == "c")
    assert "'Z' is another value on 100% of them, against 0%" in check.detail


def test_rows_dropped_for_their_weight_are_compared_too():
    data = study(np.random.default_rng(3))
    data["w"] = np.where((data["T"] == 1) & (data.index < 300), np.nan, 50.0)
    (check,) = checks(data, data.index < 0, weights="w")
    assert "'T' is '1' on 100% of them" in check.detail


def test_a_clear_gap_in_few_rows_does_not_matter():
    data = study(np.random.default_rng(4), 40_000)
    (check,) = checks(data, (data["Y"] == 1) & (data.index < 80))
    assert (check.status, check.p_value < 1e-4) == ("pass", True)


def test_chance_blanks_seldom_warn():
    rng = np.random.default_rng(5)
    statuses = []
    for share in np.tile([0.005, 0.04, 0.3], 20):
        data = study(rng, 600).assign(w=rng.lognormal(size=600))
        statuses += [check.status for check in checks(data, rng.random(600) < share, weights="w")]
    assert statuses.count("warn") <= 1 < statuses.count("pass")
