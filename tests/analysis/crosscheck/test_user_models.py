"""`build_model` and `relabel`, as a PyMC user meets them."""

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy import BayesSettings, InputError, Priors
from hierarchy.scenarios import get_scenario
from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.base.libraries import inference_data

BY_SITE = "dag { T [exposure] Y [outcome] T -> Y site -> T site -> Y }"


@pytest.fixture(autouse=True)
def uncompiled(pm):
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def build(name, n=1000, seed=0, **keywords):
    data = hierarchy.simulate(name, n, rng=seed)
    return hierarchy.build_model(data, get_scenario(name).graph, **keywords)


def sites(seed, scale=1):
    rng = np.random.default_rng(seed)
    site, arm = rng.integers(3, size=300), rng.integers(2, size=300)
    outcome = arm * np.array([2, 0, 1])[site] + rng.normal(size=300) / 2
    return pd.DataFrame({"site": np.array(list("abc"))[site], "T": arm, "Y": scale * outcome})


def figures(model, point):
    return np.hstack(
        [
            model[name].eval({model["parameters"]: point}, on_unused_input="ignore")
            for name in ("ate", "effect", "share")
        ]
    )


def test_the_priors_show_in_draws_from_the_model(pm):
    def spread(**priors):
        model = build("model-b", bayes=BayesSettings(priors=Priors(**priors)))
        return pm.draw(model["effect"], 200, random_seed=0).std()

    assert spread() > 0.35
    assert spread(tables=0.1) == pytest.approx(0.05, rel=0.2)  # √2 × √2 × 0.1 × ¼


@pytest.mark.parametrize("hidden", [True, False])
def test_after_set_data_it_is_the_fresh_model(pm, hidden):
    tight = BayesSettings(priors=Priors(shares=0.5, tables=0.5, means=1, slopes=0.5))
    if hidden:
        old, fresh = build("model-b"), build("model-b", 500, 1, bayes=tight)
    else:
        old = hierarchy.build_model(sites(0), BY_SITE, by="site")
        fresh = hierarchy.build_model(sites(1, scale=9), BY_SITE, by="site", bayes=tight)
    point = np.random.default_rng(0).normal(size=int(fresh["size"].get_value()))
    assert figures(old, point) != pytest.approx(figures(fresh, point), rel=0.1)
    pm.set_data({one.name: one.get_value() for one in fresh.data_vars}, model=old)
    assert figures(old, point) == pytest.approx(figures(fresh, point))


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
def test_observed_classes_carry_the_results_labels(pm):
    result = hierarchy.analyze(sites(0), BY_SITE, by="site", bayes=False)
    model = hierarchy.build_model(sites(0), BY_SITE, by="site", by_row=True)
    optimum = pm.find_MAP(model=model, progressbar=False)
    assert list(model.coords["class"]) == [one.label for one in result.classes]
    assert optimum["effect"] == pytest.approx(
        [one.effect.estimate for one in result.classes], abs=0.02
    )


def prior_as_posterior(pm, model, draws):
    prior = pm.sample_prior_predictive(draws, model=model, random_seed=0)
    return inference_data({"posterior": prior["prior"].copy()}, {}), prior


def test_by_row_gives_predictive_draws_and_a_score_for_each_row(pm, az):
    model = build("model-a", 500, classes=2, by_row=True)
    draws, prior = prior_as_posterior(pm, model, 40)
    with model:
        after = pm.sample_posterior_predictive(draws, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(draws, progressbar=False)
    assert prior["prior_predictive"]["rows"].shape == (1, 40, 500, 4)
    assert set(after["posterior_predictive"]["rows"].sel(column="Y").values.ravel()) == {0, 1}
    assert "Y=1 | T=0" in model.coords["line"]
    assert {"share_logits", "Z_logits", "Y_logits"} < {one.name for one in model.free_RVs}
    with quietly():  # these are no posterior draws, and ArviZ says so
        assert az.loo(draws, pointwise=True).pareto_k.shape == (500,)


@pytest.mark.parametrize(("name", "n"), [("questionnaire", 600), ("trait-binary", 2000)])
def test_relabelling_undoes_a_switch_in_every_variable(pm, name, n):
    import pytensor
    import xarray

    model, rng = build(name, n, by_row=True), np.random.default_rng(0)
    free, dims = model.free_RVs, model.named_vars_to_dims
    centre = pm.draw(free, random_seed=0)

    def draw(switched):
        values = [one + 0.01 * rng.normal(size=one.shape) for one in centre]
        for at, one in enumerate(free):
            if switched and "class" in dims[one.name]:
                values[at] = np.roll(values[at], 1, axis=-1)
            elif switched and one.name.endswith(("loadings", "skew")):
                values[at] = -values[at]
        return values

    every = [*free, *model.deterministics]
    evaluate = pytensor.function(free, every)
    chains = [[evaluate(*draw(switched)) for _ in range(5)] for switched in (False, True)]
    posterior = xarray.Dataset(
        {
            one.name: (
                ("chain", "draw", *dims.get(one.name, ())),
                [[d[at] for d in c] for c in chains],
            )
            for at, one in enumerate(every)
        },
        {"class": list(model.coords["class"])},
    )
    found = hierarchy.relabel(inference_data({"posterior": posterior}, {}), model)["posterior"]
    assert abs(posterior["profile"].mean("draw").diff("chain")).max() > 0.3
    for one in every:
        assert abs(found[one.name].mean("draw").diff("chain")).max() < 0.06, one.name


def test_bad_requests_are_named():
    with pytest.raises(InputError, match="by_row"):
        build("model-a", by_row="yes")
    data = hierarchy.simulate("model-a", 500, rng=0).assign(times=1000)
    with pytest.raises(InputError, match="at most 250,000 rows"):
        hierarchy.build_model(
            data, get_scenario("model-a").graph, level=2, counts="times", by_row=True
        )
    with pytest.raises(InputError, match=r"pm\.sample"):
        hierarchy.relabel(build("model-a"), None)


@pytest.mark.parametrize(
    ("name", "recorded", "last"),
    [
        ("traits", {"ate", "subgroup_effect"}, ["b3", "Y"]),
        ("three-arms", {"arm_effect", "mean", "class_mean", "effect"}, ["Y (bin)", "Y"]),
        ("dose", {"slope", "response", "class_mean", "effect"}, ["Y"]),
    ],
)
def test_the_wider_studies_have_a_score_for_each_row_and_predictive_draws(
    pm, two_traits, name, recorded, last
):
    if name == "traits":
        model = hierarchy.build_model(*two_traits(500), subgroups="site", by_row=True)
    else:
        model = build(name, 500, by_row=True)
    draws, prior = prior_as_posterior(pm, model, 5)
    pm.compute_log_likelihood(draws, model=model, progressbar=False)
    assert recorded < set(draws["posterior"].data_vars)
    assert list(model.coords["column"][-len(last) :]) == last
    assert draws["log_likelihood"]["rows"].shape == (1, 5, 500)
    assert np.isfinite(draws["log_likelihood"]["rows"]).all()
    assert np.isfinite(prior["prior_predictive"]["rows"]).all()
    found = hierarchy.relabel(draws, model)["posterior"]
    assert all(
        found[one].equals(draws["posterior"][one])
        for one in recorded
        if "class" not in found[one].dims
    )


def test_pymc_can_follow_the_gradient_where_a_dose_shifts_only_the_shares():
    model = build("dose", 200, by_row=True)
    function = model.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    function.set_extra_values({})
    size = sum(one.size for one in model.initial_point().values())
    point, step = np.random.default_rng(0).normal(0, [[0.3], [1e-5]], (2, size))
    rise = function(point + step)[0] - function(point - step)[0]
    assert rise == pytest.approx(2 * step @ function(point)[1], rel=1e-4)


def test_a_proxy_may_have_any_of_our_own_names():
    data = hierarchy.simulate("model-b", 500, rng=0).rename(columns={"Z": "share"})
    roles = {"treatment": "T", "outcome": "Y", "z": "share", "x": "column_share"}
    model = hierarchy.build_model(
        data.rename(columns={"X": "column_share"}), assume=3, classes=2, by_row=True, **roles
    )
    names = {one.name for one in model.free_RVs}
    assert {"share_logits", "column_share_logits", "column_column_share_logits"} < names
