"""Memberships and row effects, against Bayes' rule in the true model."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Polynomial

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.structural import Classes, Mechanism, Score
from hierarchy_models.estimators.latent.classification import Classifier

MARKS = "T [exposure] Y [outcome] U [latent] U -> {Z X T Y} T -> Y "
TWO_SCORES = Mechanism(
    Classes((0.6, 0.4)),
    dict.fromkeys("ZX", Score(Polynomial([0, 2]))),
    treatment=Polynomial([-0.7, 1.4]),
    untreated=Polynomial([0, 1]),
    gain=Polynomial([-1, 2]),
)


def effects_of(result):
    return np.array([one.effect.estimate for one in result.classes])


@pytest.fixture(scope="module")
def mixed():
    scenario = get_scenario("mixed-items")
    return scenario, hierarchy.analyze(scenario.sample(2000, rng=0), scenario.graph, bayes=False)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("k", "level"), [(2, 2), (2, 3), (3, 3)])
def test_an_exact_population_gives_bayes_rule_and_sums_over_blanks(population, k, level, refine):
    truth = population(k, level)
    result = truth.analyze(refine=refine)
    rows = pd.DataFrame({"Z": [0, 1, None, None], "X": [1, 1, 0, None]}, index=list("dcba"))
    z, x = truth.z.T, truth.x.T
    joint = truth.shares * np.array([z[0] * x[1], z[1] * x[1], x[0], np.ones(k)])
    expected = joint / joint.sum(axis=1, keepdims=True)
    found = result.membership(rows)
    assert (list(found.index), list(found)) == (list("dcba"), [c.label for c in result.classes])
    np.testing.assert_allclose(found, expected, atol=1e-4)
    effects = result.row_effects(rows)["estimate"]
    np.testing.assert_allclose(effects, expected @ truth.effects, atol=1e-4)


def test_looking_back_uses_the_treatment_and_the_outcome():
    joint = get_scenario("model-b").tables.joint()
    cells = pd.DataFrame(np.indices(joint.shape[1:]).reshape(4, -1).T, columns=list("ZXTY"))
    counted = cells.assign(n=np.rint(1e10 * joint.sum(axis=0).ravel()))
    result = hierarchy.analyze(counted, MARKS + "Z -> T", counts="n", bayes=False)
    expected = (joint / joint.sum(axis=0)).reshape(2, -1).T
    np.testing.assert_allclose(result.membership(cells, outcome=True), expected, atol=1e-4)


def test_a_row_effects_error_is_that_of_the_cell_counts(population):
    """Each cell's influence is found by adding to its count and analysing again."""
    truth, row = population(2, 3), pd.DataFrame({"Z": [1], "X": [0]})
    cells = truth.cells.assign(count=np.rint(truth.cells["count"] / 1e6))

    def effect(more):
        result = truth.analyze(cells.assign(count=cells["count"] + more), counts="count")
        return result.row_effects(row).iloc[0]

    base = effect(0)
    slopes = [(effect(500 * unit)["estimate"] - base["estimate"]) / 500 for unit in np.eye(16)]
    assert base["se"] == pytest.approx(np.sqrt(cells["count"] @ np.square(slopes)), rel=0.02)


def test_the_error_with_covariates_and_blanks_follows_from_numerical_slopes(mixed):
    model = mixed[1].model
    values = np.array([[one.mean + 1 for one in model.coding.covariates.variables]])
    values[0, model.coding.columns[0]] = np.nan
    classifier, size = Classifier.of(model, ()), len(model.point)
    base, se = classifier.effects(values).ravel()

    def nudged(step):
        coefficients = classifier.coefficients + step[size:].reshape(classifier.coefficients.shape)
        tables = type(classifier.tables)(
            classifier.tables.mixture, classifier.tables.point + step[:size]
        )
        moved = replace(classifier, tables=tables, coefficients=coefficients)
        return moved.effects(values)[0, 0, 0]

    slopes = (
        np.array([nudged(1e-6 * unit) - base for unit in np.eye(len(model.covariance()))]) / 1e-6
    )
    assert se == pytest.approx(np.sqrt(slopes @ model.covariance() @ slopes), rel=1e-3)


def test_mixed_items_are_placed_as_the_true_model_would_also_after_loading(mixed, tmp_path):
    scenario, result = mixed
    rows = scenario.sample(500, rng=1).drop(columns=["T", "Y"])
    found = result.membership(rows)
    assert np.abs(found - scenario.mechanism.membership(rows)).to_numpy().mean() < 0.03
    result.save(tmp_path / "result.json")
    loaded = hierarchy.load(tmp_path / "result.json")
    pd.testing.assert_frame_equal(loaded.membership(rows), found)
    pd.testing.assert_frame_equal(loaded.row_effects(rows), result.row_effects(rows))


def test_unseen_and_absurd_values_are_noted_and_not_guessed_at(mixed):
    scenario, result = mixed
    rows = scenario.sample(7, rng=2).astype({"stiffness": object})
    rows.loc[0, "housing"], rows.loc[1, "age"], rows.loc[2, "age"] = "boat", 999, np.nan
    rows.loc[3, "stiffness"], rows.loc[4, "age"], rows.loc[5, "crp"] = "high", 100, 400
    for found in (result.membership(rows), result.row_effects(rows)):
        assert found.isna().all(axis=1).tolist() == [True] * 4 + [False] * 3
        assert len(found.attrs["unplaced"]) == 4
        assert "1 row with a category that was never seen in 'housing'" in found.attrs["unplaced"]
    with pytest.raises(hierarchy.InputError, match="crp"):
        result.membership(rows.drop(columns="crp"))


@pytest.mark.parametrize("options", [{}, {"refine": False}])
def test_the_moments_classes_are_calibrated_and_keep_their_effects(options):
    result = hierarchy.analyze(TWO_SCORES.draw(4000, 0), MARKS, bayes=False, **options)
    assert "likelihood" not in result.estimator
    rows, truth = TWO_SCORES.draw_with_truth(20_000, 1)
    found = result.membership(rows)
    bands = pd.cut(found["2"], [0, 0.1, 0.9, 1])
    gaps = (found["2"] - truth["hidden"]).groupby(bands, observed=False).mean()
    assert gaps.abs().max() < 0.04
    np.testing.assert_allclose(result.row_effects(rows)["estimate"], found @ effects_of(result))


def test_a_traits_thirds_are_in_the_results_order():
    scenario = get_scenario("trait")
    table = scenario.sample(3000, rng=0)
    result = hierarchy.analyze(table.assign(Y=-table["Y"]), scenario.graph, bayes=False)
    found = result.membership(table)
    assert list(found) == ["high", "middle", "low"]
    assert found.mean().tolist() == pytest.approx([1 / 3] * 3, abs=0.01)
    assert found["high"][table.filter(like="item").all(axis=1)].min() > 0.9


def test_a_proxy_that_the_treatment_causes_is_not_asked_for(population):
    truth = population(2, 3)
    result = hierarchy.analyze(truth.cells, MARKS + "T -> Z", counts="count", bayes=False)
    joint = truth.shares * truth.x.T
    found = result.membership(pd.DataFrame({"X": [0, 1]}))
    np.testing.assert_allclose(found, joint / joint.sum(axis=1, keepdims=True), atol=1e-4)


def test_rare_categories_that_were_pooled_are_still_placed(population):
    rows = population(2, 3).draw(3000).assign(C=["a", "b"] * 1500)
    rows.loc[:9, "Z"], rows.loc[10:19, "Z"], rows.loc[20:22, "C"] = 2, 3, "tiny"
    result = population(2, 3).analyze(rows, covariates="C", level=3)
    (commonest,) = [c.categories[c.merged[0][1]] for c in result.reading.columns if c.name == "C"]
    new = pd.DataFrame({"Z": [2, 3, 4], "X": 1, "C": ["tiny", commonest, "a"]})
    first, second, third = result.membership(new).to_numpy()
    assert first.sum() == pytest.approx(1) and (first == second).all() and np.isnan(third).all()


def test_a_result_that_cannot_place_rows_says_why(population, tmp_path):
    truth, path = population(2, 3), tmp_path / "result.json"
    with pytest.raises(hierarchy.NotIdentifiable, match="level 4"):
        truth.analyze(level=4).membership(truth.cells)
    with pytest.raises(hierarchy.NotIdentifiable, match="no hidden class"):
        truth.analyze(assume=1, z=None, x=None, covariates="Z").membership(truth.cells)
    document = truth.analyze().to_dict()
    for change, cause in [
        ({"model": None, "contrasts": None}, "without its model"),
        ({"model": document["model"] | {"point": [0.0]}}, "damaged"),
    ]:
        path.write_text(json.dumps(document | change))
        with pytest.raises(hierarchy.InputError, match=cause):
            hierarchy.load(path).row_effects(truth.cells)
