"""Power curves, against textbook sizes and draws from known distributions."""

import numpy as np
import pytest
from scipy import stats

from hierarchy_models.inference.power import PowerCurve, Signal, locate


def test_one_degree_of_freedom_gives_the_textbook_size():
    # A mean of 0.2 standard deviations needs ((1.96 + 0.8416) / 0.2)² rows.
    curve = PowerCurve((Signal(0.2**2, 1, 1, 0.05, exact=True),))
    assert curve.rows_for(0.8) == pytest.approx(196.2, abs=0.1)
    assert PowerCurve((Signal(0, 1, 1, 0.05, exact=True),)).rows_for(0.8) == np.inf


def test_bic_asks_a_log_of_the_rows_for_each_parameter():
    gains = np.random.default_rng(0).noncentral_chisquare(10, 0.1 * 600, 40_000)
    found = Signal(0.1, 10, 1, None, exact=True).power(600)
    assert found == pytest.approx((gains > 10 * np.log(600)).mean(), abs=0.01)


@pytest.mark.parametrize("level", [0.025, 0.5, 0.975])
def test_a_bound_is_above_the_truth_as_often_as_its_level_says(level):
    seen = np.random.default_rng(0).noncentral_chisquare(3, 12, 2000)
    above = [Signal(one, 3, 1, 0.05).at(level).statistic > 12 for one in seen]
    assert np.mean(above) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 2000))


def test_runs_correct_a_curve_of_the_wrong_place_and_shape():
    rng, wrong = np.random.default_rng(0), PowerCurve((Signal(0.04, 1, 1, 0.05, exact=True),))
    sizes, hits, rows = [], [], wrong.rows_for(0.8)
    for _ in range(50):
        sizes += [round(rows)] * 10
        hits += list(rng.random(10) < stats.norm.cdf(4 * np.log(rows / 700)))
        found = locate(wrong, 0.8, np.array(sizes, float), np.array(hits, float))
        rows = found.rows
    truth = 700 * np.exp(stats.norm.ppf(0.8) / 4)
    assert 0.8 * truth < found.lower < truth < found.upper < 1.2 * truth
    assert wrong.through(rows, 0.8, found.steepness)(rows) == pytest.approx(0.8)
