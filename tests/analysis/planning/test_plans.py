"""Plans, against closed forms and against running `analyze` at the size named."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hierarchy import InputError, NotIdentifiable, Scenario, analyze
from hierarchy.analysis.planning.large_tables import population
from hierarchy.api.planning import plan
from hierarchy.scenarios import families, get_scenario
from hierarchy.scenarios.sketch import sketch

NUMBERS = {"shares": (0.6, 0.4), "effects": (0.1, 0.5), "proxies": 3, "accuracy": 0.8}
FOR_80 = (1.959964 + 0.841621) ** 2  # the squared z-score that gives 80% power


def pilot_of(scenario, n, seed=0, **keywords):
    return analyze(
        scenario.sample(n, seed), scenario.graph, bayes=False, **scenario.options, **keywords
    )


def trial(n, rng):
    group, arm = rng.integers(2, size=(2, n))
    return pd.DataFrame({"U": group, "T": arm, "Y": arm * (0.1 + 0.2 * group) + rng.normal(size=n)})


TRIAL = Scenario(
    "trial", trial, 0.2, (0.5, 0.5), (0.1, 0.3), "T [exposure] Y [outcome] U -> {T Y} T -> Y"
)


def test_observed_classes_need_what_a_two_sample_test_does():
    found = plan(TRIAL, n=[400, 1600])
    assert found.needed.ate == pytest.approx(FOR_80 * 4 / 0.2**2, rel=0.04)
    assert found.needed.heterogeneity == pytest.approx(FOR_80 * 16 / 0.2**2, rel=0.04)
    assert [size.ate_se for size in found.sizes] == pytest.approx([0.1, 0.05], rel=0.02)
    assert found.needed.classes is found.sizes[0].classes_found is found.one_more_proxy is None


def test_almost_perfect_proxies_need_what_observed_classes_do_and_one_more_saves_nothing():
    found = plan(
        shares=(0.5, 0.5), effects=(10, 30), proxies=3, accuracy=0.99, outcome_sd=100, runs=0
    )
    assert found.needed.ate == pytest.approx(FOR_80 * 4 / 0.2**2, rel=0.04)
    assert found.needed.heterogeneity == pytest.approx(FOR_80 * 16 / 0.2**2, rel=0.04)
    assert found.one_more_proxy.needed.ate == pytest.approx(found.needed.ate, rel=0.01)


def test_one_more_proxy_gives_the_plan_that_has_it():
    numbers = NUMBERS | {
        "effects": (0, 0.6),
        "accuracy": 0.75,
        "treatment_rates": (0.3, 0.7),
        "runs": 0,
    }
    three, four = plan(**numbers), plan(**numbers | {"proxies": 4})
    promised = three.one_more_proxy.needed.heterogeneity
    assert promised == pytest.approx(four.needed.heterogeneity, rel=0.07)
    assert promised < 0.9 * three.needed.heterogeneity


def test_analyze_has_the_power_promised_where_the_formula_is_not_trusted():
    scenario, hits = get_scenario("model-b"), 0
    found = plan("model-b", runs=120)
    for seed in range(150):
        try:
            hits += len(pilot_of(scenario, found.needed.classes, seed).classes) == 2
        except NotIdentifiable:
            continue
    assert 0.68 < hits / 150 < 0.92
    assert found.runs.classes > 60
    assert found.lower.classes < found.needed.classes < found.upper.classes
    assert found.needed.ate is None  # its two effects cancel


def test_equal_effects_never_differ():
    found = plan(families.equal_effects(), runs=0)
    assert found.needed.heterogeneity is None
    assert found.sizes[-1].heterogeneity_power <= 0.05 + 1e-9
    assert "rough" in found.summary()


def test_a_goal_that_analyze_never_meets_gets_no_size():
    # Z is constant in every table but the large one that the formula is read from.
    base = get_scenario("model-b")

    def draw(n, rng):
        return base.draw(n, rng).assign(**{} if n >= 20_000 and n % 1000 == 0 else {"Z": 0})

    found = plan(replace(base, draw=draw), runs=8)
    assert found.needed.classes is None
    assert "no simulated size was enough" in " ".join(found.summary().split())


@pytest.mark.parametrize(
    "scenario", [TRIAL, families.equal_effects(4), get_scenario("trait-binary")]
)
def test_a_pilot_plans_from_its_own_error_and_the_same_once_saved(scenario, tmp_path):
    pilot = pilot_of(scenario, 3000)
    found, z = plan(pilot, n=3000, runs=0), pilot.ate.estimate / pilot.ate.se
    assert found.sizes[0].ate_se == pytest.approx(pilot.ate.se)
    assert found.upper.ate >= 0.99 * 3000 * FOR_80 / (z - 1.96) ** 2
    assert found.lower.ate < found.needed.ate < found.upper.ate
    if not pilot.k:
        assert found.lower.ate == pytest.approx(3000 * FOR_80 / (z + 1.96) ** 2, rel=0.01)
    pilot.save(tmp_path / "pilot.json")
    assert plan(tmp_path / "pilot.json", n=3000, runs=0) == found


def test_a_pilot_that_shows_no_clear_effect_has_no_upper_end():
    pilots = (pilot_of(TRIAL, 200, seed) for seed in range(50))
    found = plan(next(one for one in pilots if 1 < one.ate.estimate / one.ate.se < 1.9))
    assert found.needed.ate
    assert found.upper.ate is None
    assert "guess" in found.summary()


def test_a_pilots_weights_show_as_a_design_effect():
    scenario = sketch(**NUMBERS | {"effects": (0.5, 1.5), "accuracy": 0.9})
    table = scenario.sample(3000, 0).assign(w=np.tile([1, 1, 1, 9], 750))
    found = plan(analyze(table, scenario.graph, weights="w", bayes=False), runs=0)
    (note,) = (note for note in found.notes if "weights" in note)
    assert float(note.split()[4]) == pytest.approx(21 / 9, rel=0.15)  # Kish's design effect


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[2].glob("*/format_1/*.json")))
def test_a_result_of_the_first_release_can_be_planned_from(path):
    stored = json.loads(path.read_text("utf-8"))
    found = plan(path, n=4 * (stored["n"] + stored["dropped"]))
    assert found.sizes[0].ate_se == pytest.approx(stored["ate"]["se"] / 2)


def test_a_wrong_truth_is_pointed_out():
    found = plan(replace(TRIAL, ate=0.5), runs=0)
    assert "the scenario says 0.5" in " ".join(found.notes)
    assert found.needed.ate == pytest.approx(FOR_80 * 4 / 0.2**2, rel=0.3)


def test_the_json_the_page_and_the_plot_agree():
    found = plan(replace(TRIAL, name="<b>$x$"))
    document = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert document["format"] == 1
    assert list(document["needed"]) == ["ate", "heterogeneity", "classes"]
    assert list(document["sizes"][0]) == [
        "n",
        "ate_se",
        "ate_power",
        "heterogeneity_power",
        "classes_found",
    ]
    assert f"{found.needed.ate:,}" in found._repr_html_()
    assert "<b>$x$" not in found._repr_html_()
    sizes, powers = found.plot().axes[0].lines[1].get_data()
    assert np.interp(found.needed.ate, sizes, powers) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"power": 80}, "from 0.5 to 0.95"),
        ({"n": [100, 2.5]}, "whole number"),
        ({"n": []}, "no sizes"),
        ({"runs": -1}, "at least 0"),
        ({"rng": "x"}, "seed"),
        ({"result_or_scenario": "model-b"}, "one or the other"),
        ({"accuracy": None}, "needs --accuracy"),
        ({"shares": (0.6, 0.6)}, "sum to 1"),
        ({"shares": 1}, "2 to 12"),
        ({"shares": "0.5,0.5"}, "finite numbers"),
        ({"effects": (1, 2, 3)}, "one for each class"),
        ({"effects": (1, np.nan)}, "finite numbers"),
        ({"proxies": 1}, "at least 2"),
        ({"accuracy": 0.5}, "a guess"),
        ({"treatment_rates": (0, 0.5)}, "above 0 and below 1"),
        ({"outcome_sd": 0}, "above 0"),
        ({"binary": True}, "needs --baselines"),
        ({"binary": True, "baselines": 0.6}, "are risks"),
    ],
)
def test_numbers_that_make_no_sense_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        plan(**NUMBERS | keywords)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "needs a pilot"),
        (pd.DataFrame(), "not this DataFrame"),
        ("model-d", "Did you mean"),
        ("absent.json", "no file"),
        (replace(TRIAL, graph=None), "no graph"),
    ],
)
def test_a_source_that_makes_no_sense_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        plan(source)


def test_proxies_that_are_noise_are_refused():
    with pytest.raises(NotIdentifiable, match="Even 100,000 rows"):
        plan(families.proxy_strength(0.0))


def test_a_large_table_that_steps_down_by_chance_is_drawn_again():
    sound, tables = get_scenario("model-a"), []

    def draw(n, rng):
        tables.append(n)
        return (get_scenario("model-b") if len(tables) == 1 else sound).draw(n, rng)

    assert population(replace(sound, draw=draw), 0).level == 2
