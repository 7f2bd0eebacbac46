"""Confounders that no straight line follows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy

N = 8000
TRUE_EFFECT = {1: 1.0, 3: 1.8, 4: 1.8}


def product_of_two_among(count, rng):
    columns = rng.integers(2, size=(count, N))
    return columns, 2.0 * columns[0] * columns[1] - 0.5


def smokers(rng):
    pack_years = rng.exponential(10, N) * (rng.random(N) < 0.6)
    return [pack_years], 2.0 * (pack_years > 0) - 1.2


def pensioners(rng):
    age = rng.integers(30, 90, N)
    return [age], 2.0 * (age >= 65) - 1


def one_square_among_many(rng):
    columns = rng.normal(size=(24, N))
    return columns, np.minimum(columns[5] ** 2, 4) - 1


def sites(count, rng):
    site = rng.integers(count, size=N)
    return [site], rng.normal(size=count)[site]


def one_ward_apart(rng):
    ward, age = rng.choice(list("abcdef"), N), rng.normal(size=N)
    return [ward, age], 2 * age * (ward == "a")


def straight(rng):
    columns = rng.normal(size=(3, N))
    return columns, columns[0]


SHAPES = {
    "product of two": lambda rng: product_of_two_among(2, rng),
    "product among six": lambda rng: product_of_two_among(6, rng),
    "mass at zero": smokers,
    "threshold": pensioners,
    "square among many": one_square_among_many,
    "a slope in the first ward alone": one_ward_apart,
    "twelve sites": lambda rng: sites(12, rng),
}


def study(shape, level):
    """Rows in which one function of the covariates drives everything but the class."""
    rng = np.random.default_rng(0)
    columns, drive = shape(rng)
    second = (rng.random(N) < 0.4) * (level > 1)
    z, x = rng.normal(2 * second + 0.4 * drive, size=(2, N))
    treated = rng.random(N) < expit(second + 0.8 * drive - 0.4)
    y = rng.normal(2 * second + treated * (1 + 2 * second) + 1.5 * drive)
    covariates = {f"C{at}": column for at, column in enumerate(columns)}
    return pd.DataFrame({"T": treated, "Y": y, "Z": z, "X": x} | covariates)


def analyze(rows, level, **options):
    roles = {"treatment": "T", "outcome": "Y"} | ({"z": "Z", "x": "X"} if level > 1 else {})
    covariates = [name for name in rows if name.startswith("C")]
    return hierarchy.analyze(
        rows, assume=level, covariates=covariates, bayes=False, **roles, **options
    )


@pytest.mark.parametrize("level", [1, 3, 4])
@pytest.mark.parametrize("name", SHAPES)
def test_the_shape_is_found(name, level):
    ate = analyze(study(SHAPES[name], level), level).ate
    assert abs(ate.estimate - TRUE_EFFECT[level]) < 3.5 * ate.se < 0.3


@pytest.mark.parametrize("level", [1, 3, 4])
def test_straight_covariates_stay_straight(checks, level):
    result = analyze(study(straight, level), level)
    assert "covariates" not in checks(result)
    assert not any("squares" in sentence for sentence in result.assumptions)


@pytest.mark.parametrize("level", [1, 4])
def test_too_many_codes_get_a_warning_whose_advice_works(checks, level):
    rows = study(lambda rng: sites(100, rng), level)
    assert "categorical" in checks(analyze(rows, level))["covariates"].detail
    result = analyze(rows, level, categorical="C0")
    assert "covariates" not in checks(result)
    assert abs(result.ate.estimate - TRUE_EFFECT[level]) < 3.5 * result.ate.se


@pytest.mark.parametrize("level", [1, 4])
def test_a_slight_curve_among_many_covariates_is_kept_unless_curves_are_off(level):
    def slight(rng):
        columns, drive = one_square_among_many(rng)
        return columns, 0.3 * drive

    rows = study(slight, level)
    told = analyze(rows.assign(C24=rows["C5"] ** 2), level, curves=False).ate.estimate
    curved, straight = analyze(rows, level), analyze(rows, level, curves=False)
    assert abs(curved.ate.estimate - told) < abs(straight.ate.estimate - told) / 2
    assert not any("squares" in sentence for sentence in straight.assumptions)


def test_a_row_effect_follows_a_threshold():
    rows = study(pensioners, 1)
    rows["Y"] += 2 * rows["T"] * (rows["C0"] >= 65)
    effects = analyze(rows, 1).row_effects(pd.DataFrame({"C0": [40, 64, 65, 80]}))
    np.testing.assert_allclose(effects["estimate"], [1, 1, 3, 3], atol=0.45)


def test_counts_find_the_same_shape_as_repeated_rows():
    rows = study(pensioners, 1).assign(times=np.arange(N) % 3)
    counted = analyze(rows, 1, counts="times").ate
    repeated = analyze(rows.loc[rows.index.repeat(rows["times"])], 1).ate
    assert (counted.estimate, counted.se) == pytest.approx((repeated.estimate, repeated.se))


@pytest.mark.parametrize("reversed_in_one", [False, True])
@pytest.mark.parametrize("answers", [np.asarray, np.sign], ids=["numbers", "yes or no"])
def test_strata_whose_proxies_disagree_on_the_classes_are_warned_of(
    checks, answers, reversed_in_one
):
    rows = study(lambda rng: ([rng.integers(2, size=N)], np.zeros(N)), 3)
    rows[["Z", "X"]] = answers(rows[["Z", "X"]] - 1)
    rows["X"] *= np.where(reversed_in_one & (rows["C0"] == 1), -1, 1)
    assert ("separation" in checks(analyze(rows, 3))) == reversed_in_one
