"""Errors and intervals, against textbook formulas and SciPy's distributions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hierarchy_models.data.sample import HeldSample, Layout, Rows, Variable
from hierarchy_models.inference.influence import Influence, Uncertain
from hierarchy_models.inference.intervals import Intervals


def means_of(values, weight=None, cluster=None):
    n = len(values)
    layout = Layout(
        (), Variable(), n, weight is not None, 0 if cluster is None else max(cluster) + 1
    )
    weight, zeros = np.ones(n) if weight is None else weight, np.zeros(n, int)
    rows = Rows(
        values, zeros, zeros, np.ones(n), weight, weight**2, zeros if cluster is None else cluster
    )
    mean = np.average(values, axis=0, weights=weight)
    return Uncertain.of(mean, Influence(HeldSample(layout, rows), lambda own: own.values - mean))


@given(st.integers(0, 1000))
def test_a_clustered_weighted_mean_has_the_error_of_a_ratio_of_cluster_totals(seed):
    rng = np.random.default_rng(seed)
    y, w, cluster = rng.normal(size=90), rng.uniform(0.2, 3, 90), np.arange(90) % 7
    totals = pd.DataFrame({"wy": w * y, "w": w}).groupby(cluster).sum()
    left = totals["wy"] - totals["wy"].sum() / w.sum() * totals["w"]
    expected = left.sem() / totals["w"].mean()
    assert means_of(y[:, None], w, cluster).se == pytest.approx(expected)


def test_the_delta_method_gives_the_textbook_error_of_a_ratio():
    values = np.random.default_rng(0).multivariate_normal([2, 4], [[0.9, 0.2], [0.2, 1.6]], 50)
    pair = means_of(values)
    (a, b), covariance = pair.value, np.cov(values.T, bias=True) / 50
    expected = a / b * np.sqrt([1 / a, -1 / b] @ covariance @ [1 / a, -1 / b])
    assert pair.map(lambda v: v[:, 0] / v[:, 1]).se == pytest.approx(expected)
    assert pair.map_by_differences(lambda v: v[0] / v[1]).se == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("weight", [None, np.full(4, 2.0)])
def test_what_the_data_do_not_determine_gets_no_narrow_interval(weight):
    sample = means_of(np.array([[1.0, 1], [-1, -1]] * 2), weight).source.sample
    found = Uncertain.by_information(np.zeros(2), sample, lambda rows: rows.values, np.ones((2, 2)))
    assert found.map(lambda v: v[:, 0] + v[:, 1]).se == pytest.approx(0.5)
    assert found[0].se > 1e4


def test_an_error_that_no_row_shows_is_added_and_moves_no_influence():
    mean = means_of(np.array([[-3.0], [3.0]] * 2))
    wider, rows = mean.beyond_rows(np.array([[2.0]])), mean.source.sample.rows
    assert wider.se == pytest.approx(2.5)
    np.testing.assert_array_equal(wider.influence(rows), rows.values)


@pytest.mark.parametrize("size", [1, 2, 12])
def test_independent_intervals_hold_together_at_sidaks_level(size):
    reach = Intervals.of(0.9, None).jointly(np.diag(np.arange(size + 1.0))).reach
    assert reach == pytest.approx(stats.norm.ppf((1 + 0.9 ** (1 / size)) / 2), abs=0.005)


@pytest.mark.parametrize(("freedom", "tabled"), [(None, 2.35), (10, 2.76)])
def test_three_arms_against_a_reference_get_dunnetts_value(freedom, tabled):
    assert Intervals.of(0.95, freedom).jointly(1 + np.eye(3)).reach == pytest.approx(
        tabled, abs=0.01
    )


def test_copies_of_one_interval_need_no_widening():
    assert Intervals.of(0.95, None).jointly(np.ones((3, 3))).reach == pytest.approx(1.96, abs=0.02)
