import json

import numpy as np
import pytest

import hierarchy
from hierarchy import BayesSettings, InputError, NotIdentifiable
from hierarchy.benchmarks import run_suite
from hierarchy.scenarios import get_scenario
from hierarchy_models.bayes.latent import LatentModel
from hierarchy_models.bayes.model import Priors
from hierarchy_models.bayes.scores import leave_one_out
from hierarchy_models.bayes.tabulation import tabulate
from hierarchy_models.core.structure import Structure

SHORT = BayesSettings(chains=2, tune=300)


def compare(name, **keywords):
    data = hierarchy.simulate(name, 2000, rng=0)
    return hierarchy.compare(data, get_scenario(name).graph, bayes=SHORT, rng=0, **keywords)


@pytest.fixture(scope="module")
def model_b():
    return compare("model-b", levels=(2, 3))


def test_level_2_loses_on_model_b_and_fails_its_predictive_check(model_b):
    two, three = model_b.models
    assert (two.permitted, two.loo.loses, three.permitted, three.loo.loses) == (
        False,
        True,
        True,
        False,
    )
    assert model_b.best is three
    assert two.loo.behind == pytest.approx(three.loo.total - two.loo.total)
    assert two.predictive[0].p_value < 0.01 < three.predictive[0].p_value
    assert three.loo.effective_parameters == pytest.approx(13, abs=2.5)
    assert "does not permit level 2" in model_b.summary()


def test_levels_3_and_4_tie_on_model_c_although_level_3_is_wrong():
    comparison = compare("model-c", levels=(3, 4))
    three, four = comparison.models
    assert not three.loo.loses
    assert not four.loo.loses
    assert [one.effect.estimate for one in three.classes] == pytest.approx([-0.75, 0.75], abs=0.1)
    assert four.classes == ()
    assert any("Levels 3 and 4 tie" in note for note in comparison.notes)


def test_one_class_loses_to_two():
    one, two = compare("model-a", levels=2, classes=[1, 2]).models
    assert (one.estimate, one.loo.loses, two.loo.loses) == (None, True, False)


def test_it_shows_as_json_html_and_a_plot(model_b):
    document = json.loads(json.dumps(model_b.to_dict(), allow_nan=False))
    assert [(one["level"], one["loses"]) for one in document["models"]] == [(2, True), (3, False)]
    assert "level 3, k = 2" in model_b._repr_html_()
    average, classes, _ = model_b.plot().axes
    marked = [line.get_xdata()[0] for line in classes.lines if len(line.get_xdata()) == 1]
    assert marked == [c.effect.estimate for one in model_b.models for c in one.estimate.classes]
    assert len(average.collections) == 2


def test_the_score_leaves_out_one_row_as_exact_refitting_does(coded, az):
    """With one class and a flat prior the posterior is Beta, and so is each refit."""
    rng = np.random.default_rng(0)
    z, x, arm, y = rng.integers(2, size=(4, 40))
    structure = Structure(2, ((0,),), ((1,),))
    table = tabulate(*coded([z, x], [2, 2], arm, y), structure, 1, bin_outcome=True)
    model = LatentModel(table, structure, 1, Priors(tables=np.sqrt(0.5)))
    exact, parameters = 0.0, [np.zeros(8000)]
    for values, pooled in [(arm, arm), (y[arm == 0], y), (y[arm == 1], y), (z, z), (x, x)]:
        ones, zeros = values.sum(), len(values) - values.sum()
        exact += sum(rows * np.log(rows / (len(values) + 1)) for rows in (ones, zeros))
        chance = rng.beta(ones + 1, zeros + 1, 8000)
        centre = np.log((pooled.sum() + 1) / (41 - pooled.sum()))
        parameters.append(centre - np.log(chance / (1 - chance)))
    scores = leave_one_out(model, np.column_stack(parameters))
    assert scores.total()[0] == pytest.approx(exact, abs=0.15)
    assert scores.effective_parameters > 4  # so the score without leaving out would not pass


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"levels": (1, 2)}, "levels="),
        ({"levels": ()}, "levels="),
        ({"classes": "many"}, "classes="),
        ({"level": 3}, "levels="),
        ({"bayes": False}, "bayes="),
        ({"weights": "w"}, "sampling weights"),
    ],
)
def test_bad_requests_are_refused(keywords, message):
    data = hierarchy.simulate("model-b", 1000, rng=0).assign(w=1 + np.arange(1000) % 3)
    with pytest.raises(InputError, match=message):
        hierarchy.compare(data, get_scenario("model-b").graph, **keywords)


def test_adjustment_has_nothing_to_compare():
    data = hierarchy.simulate("model-b", 200, rng=0)
    with pytest.raises(NotIdentifiable, match="adjustment"):
        hierarchy.compare(data, "dag { T [exposure] Y [outcome] Z -> T Z -> Y T -> Y }")


@pytest.mark.parametrize(
    ("part", "column"), [("agreement:model-b", "agrees"), ("calibration", "ranks by tenth")]
)
def test_the_benchmark_runs(tmp_path, part, column):
    summary = run_suite(f"bayes:{part}", tmp_path, runs=1, workers=1)
    assert column in summary
    assert "failed" not in summary
