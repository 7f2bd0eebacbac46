import json

import numpy as np
import pytest

import hierarchy
from hierarchy import BayesSettings, InputError, NotIdentifiable
from hierarchy.benchmarks import run_suite
from hierarchy.scenarios import get_scenario
from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.rivals import Rivals
from hierarchy_models.bayes.likelihoods.tabulation import CellTable, coding_for
from hierarchy_models.bayes.scores import leave_one_out
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import HeldSample
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms

TWO_ARMS = Question.of_arms(Arms())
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


def test_a_trait_beats_classes_where_it_is_the_truth():
    comparison = compare("trait-binary", levels=2, classes=2, hidden="trait")
    classes, trait = comparison.models
    assert (classes.hidden, classes.loo.loses, comparison.best) == ("classes", True, trait)
    assert [one["hidden"] for one in comparison.to_dict()["models"]] == ["classes", "trait"]
    assert "level 2, trait: low third" in comparison.summary()
    assert "A trait predicts clearly better than these classes." in comparison.notes


def test_the_average_effect_is_the_cross_checks_although_the_score_needs_bins(shared):
    study = shared / "data/wsc_observational.csv", shared / "graphs/wsc.dag"
    keywords = {"classes": 2, "rng": 0, "bayes": BayesSettings(chains=2, draws=60, tune=100)}
    (model,) = hierarchy.compare(*study, levels=4, **keywords).models
    assert model.ate == hierarchy.analyze(*study, **keywords).cross_check.ate
    assert model.ate.lower < 0.76 < model.ate.upper  # the experiment's


def test_clusters_are_left_out_whole_and_have_no_predictive_check():
    data, graph = hierarchy.simulate("model-a", 400, rng=0), get_scenario("model-a").graph
    thrice = data.loc[data.index.repeat(3)].reset_index(names="person")
    keywords = {"levels": 2, "classes": 1, "bayes": SHORT, "rng": 0}
    once, found = (
        hierarchy.compare(table, graph, **keywords, **more)
        for table, more in [(data, {}), (thrice, {"cluster": "person"})]
    )
    # A person's later copies are predicted after the first, which gains 1 for each of 5 parameters.
    assert found.best.loo.total == pytest.approx(3 * once.best.loo.total + 5, abs=1.5)
    assert found.best.loo.se == pytest.approx(3 * once.best.loo.se, rel=0.05)
    assert found.best.predictive == ()
    assert "Level 2, k = 1 best predicts a cluster left out of the 400." in found.summary()


def test_weights_enter_the_score_as_in_a_weighted_log_likelihood():
    data, graph = hierarchy.simulate("model-a", 400, rng=0), get_scenario("model-a").graph
    weight = np.random.default_rng(0).exponential(size=400)
    arm = data.assign(w=weight).groupby("T")["w"]
    leverage = (1 - 1 / arm.transform("size")) / (1 - weight / arm.transform("sum"))
    weight *= weight.sum() / (weight**2 @ leverage)
    keywords = {"levels": 2, "classes": 1, "weights": "w", "bayes": SHORT, "rng": 0}
    found = hierarchy.compare(data.assign(w=weight), graph, **keywords).best.loo

    def fitted(*columns):  # the log-likelihood of their table at its own frequencies
        sums = data.assign(w=weight).groupby(list(columns))["w"].sum()
        return sums @ np.log(sums / weight.sum())

    assert found.total == pytest.approx(fitted("Z") + fitted("X") + fitted("T", "Y") - 5, abs=1.5)


def test_every_level_predicts_the_same_codes_of_many_proxies_with_blanks(coded):
    rng = np.random.default_rng(0)
    *columns, arm, y = rng.integers(2, size=(14, 600))
    rows, layout = coded(columns, [2] * 12, arm, y)
    rows.values[rng.random((600, 12)) < 0.02] = np.nan
    z, x = (tuple((at,) for at in side) for side in (range(6), range(6, 12)))
    rivals = Rivals(HeldSample(layout, rows), Structure(4, z, x), 2, TWO_ARMS, Priors())
    two, three, four = (rivals.model(level, LatentClasses(2)) for level in (2, 3, 4))
    assert (len(four.parent.items), (four.table.codes[:, four.parent.items] < 0).sum()) == (4, 0)
    assert two.size < three.size < four.size
    at_origin = [one.row_log_likelihoods(np.zeros((1, one.size))) for one in (two, three, four)]
    assert at_origin[1:] == [pytest.approx(at_origin[0], abs=1e-3)] * 2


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
    rows, layout = coded([z, x], [2, 2], arm, y)
    coding = coding_for(HeldSample(layout, rows), Structure(2, ((0,),), ((1,),)), 1)
    model = LatentModel(
        CellTable.of(rows, layout, coding, TWO_ARMS), LatentClasses(1), Priors(tables=np.sqrt(0.5))
    )
    exact, parameters = 0.0, []
    for values, pooled in [(arm, arm), (y[arm == 0], y), (y[arm == 1], y), (z, z), (x, x)]:
        ones, zeros = values.sum(), len(values) - values.sum()
        exact += sum(rows * np.log(rows / (len(values) + 1)) for rows in (ones, zeros))
        chance = rng.beta(ones + 1, zeros + 1, 8000)
        centre = np.log(pooled.sum() / (40 - pooled.sum()))
        parameters.append(np.log(chance / (1 - chance)) - centre)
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
        ({"levels": 4, "hidden": "trait"}, "levels 2 and 3"),
    ],
)
def test_bad_requests_are_refused(keywords, message):
    data = hierarchy.simulate("model-b", 1000, rng=0)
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
