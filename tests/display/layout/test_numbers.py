import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy.common.rounding import percent, significant
from hierarchy.display.layout.numbers import about, chance, coverage, p_value, show
from hierarchy.records.estimates import Estimate

NAN = math.nan


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ((0.77219, 0.43004, -0.07066, 1.61504), ("0.77", "0.43", "-0.07 to 1.62")),
        ((-1.97921, 0.5704, -3.0972, -0.8612), ("-1.98", "0.57", "-3.10 to -0.86")),
        ((52310.4, 1204.9, 49948.8, 54672.0), ("52,300", "1,200", "49,900 to 54,700")),
        ((0.00012344, 2e-5, 8e-5, 1.6e-4), ("0.000123", "0.000020", "0.000080 to 0.000160")),
        ((3e-9, 1e-9, 1e-9, 5e-9), ("3.0e-09", "1.0e-09", "1.0e-09 to 5.0e-09")),
        ((-1e-17, 0.03, -0.06, 0.06), ("0.000", "0.030", "-0.060 to 0.060")),
        ((0.000383, 0.00764, -0.0146, 0.01536), ("0.0004", "0.0076", "-0.0146 to 0.0154")),
        ((0.5, NAN, NAN, NAN), ("0.5000", "n/a", "n/a")),
        ((NAN, NAN, NAN, NAN), ("n/a", "n/a", "n/a")),
        ((1.0, math.inf, -math.inf, math.inf), ("1.000", "infinity", "-infinity to infinity")),
    ],
)
def test_estimates_read_sensibly_on_any_scale(value, shown):
    assert show(Estimate(*value)) == shown


def test_a_huge_mean_keeps_the_digits_that_its_error_resolves():
    shown = show(Estimate(1e9 + 0.25, 0.01, 1e9 + 0.23, 1e9 + 0.27))
    assert shown.estimate == "1,000,000,000.250"


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.integers(-30, 30))
def test_rounding_never_moves_a_number_by_a_tenth_of_its_error(value, se, power):
    value, se = value * 10.0**power, se * 10.0**power
    shown = show(Estimate(value, se, value - 2 * se, value + 2 * se))
    numbers = [shown.estimate, *shown.interval.split(" to ")]
    read = [float(text.replace(",", "")) for text in numbers]
    assert read == pytest.approx([value, value - 2 * se, value + 2 * se], rel=0, abs=se / 10)


def test_small_things():
    assert significant(0.09996) == "0.100"
    assert [percent(share) for share in (0.004, 0.304, 0.999, 1)] == [
        "under 1%",
        "30%",
        "over 99%",
        "100%",
    ]
    assert [p_value(p) for p in (None, 0.2, 1e-30)] == ["", "p = 0.20", "p < 0.0001"]
    assert [coverage(level) for level in (0.57, 0.995)] == ["57% interval", "99.5% interval"]


def test_a_chance_at_its_edge_and_a_studys_size_lose_their_idle_digits():
    chances = [(1.1e-5, 6.5e-5), (0.99997, 4e-5), (0.0002, 0.02), (-0.02, 0.0005)]
    assert [chance(Estimate(*pair, NAN, NAN)) for pair in chances] == [
        "under 0.001",
        "over 0.999",
        "0.000 (0.020)",
        "-0.02000 (0.00050)",
    ]
    assert [about(size) for size in (55, 194, 1500, 1501)] == ["55", "200", "1,500", "1,600"]
    assert about(118, up=False) == "110"
