"""Blanks and stray categories on the routes that work from two sides."""

import numpy as np
import pandas as pd
import pytest

import hierarchy


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("level", [2, 3, 4])
def test_reweighting_undoes_blanks_that_follow_the_outcome(population, checks, level, refine):
    truth = population(2, level, 3)
    blank = 0.05 + 0.4 * truth.cells["Y"] * (1 - truth.cells["T"] / 2)
    parts = [
        truth.cells.assign(count=(truth.cells["count"] * share).round(), Z=truth.cells["Z"] * keep)
        for share, keep in ((1 - blank, 1), (blank, np.nan))
    ]
    options = {"counts": "count", "refine": refine}
    kept = truth.analyze(pd.concat(parts), **options)
    assert kept.ate.estimate == pytest.approx(truth.ate, abs=1e-6)
    assert any("missing at random" in sentence for sentence in kept.assumptions)
    dropped = truth.analyze(pd.concat(parts), missing="drop", **options)
    assert abs(dropped.ate.estimate - truth.ate) > 0.01
    assert checks(dropped)["missing"].status == "warn"


def test_too_few_complete_rows_are_refused(population):
    truth = population(2, 4)
    rows = truth.draw(1000)
    rows = rows.assign(Z=rows["Z"].mask(rows.index < 495), X=rows["X"].mask(rows.index >= 505))
    with pytest.raises(hierarchy.NotIdentifiable, match="rows with no blank proxy"):
        truth.analyze(rows)


@pytest.mark.parametrize("strays", [1, 3, 9])
def test_a_site_with_a_few_rows_does_not_ruin_the_answer(shared, strays):
    rows = pd.read_csv(shared / "inputs" / "one_row_site.csv")
    site = rows["site"].value_counts().index[-1]
    rows.loc[rows.index[rows["site"] != site][: strays - 1], "site"] = site
    roles = {"treatment": "drug", "outcome": "score", "z": "visits", "x": "marker"}
    result = hierarchy.analyze(rows, assume=3, covariates="site", bayes=False, **roles)
    assert (result.ate.estimate, result.ate.se) == pytest.approx((1.05, 0.17), abs=0.1)
    assert any(repr(site) in note for note in result.reading.notes)


@pytest.mark.parametrize(("k", "categories"), [(2, 2), (3, 5), (5, 6)])
def test_the_eigenvalue_solver_returns_the_truth(population, k, categories):
    truth = population(k, 3, categories)
    result = truth.analyze(refine=False, solver="eigen")
    found = [(group.share.estimate, group.effect.estimate) for group in result.classes]
    np.testing.assert_allclose(found, np.c_[truth.shares, truth.effects], atol=1e-6)


def test_chances_held_within_0_and_1_steady_level_4_on_weak_proxies():
    """Model A's average effect is 0. Where no bound is met, the two estimators are the same."""
    roles = {"treatment": "T", "outcome": "Y", "z": "Z", "x": "X", "classes": 2, "bayes": False}
    tables = [hierarchy.simulate("model-a", 1000, rng=seed) for seed in range(100)]
    refined, paper = (
        np.array(
            [hierarchy.analyze(one, assume=4, refine=how, **roles).ate.estimate for one in tables]
        )
        for how in (True, False)
    )
    assert np.mean(refined**2) < 0.75 * np.mean(paper**2)
    assert np.mean(np.abs(refined - paper) < 1e-4) > 0.3
