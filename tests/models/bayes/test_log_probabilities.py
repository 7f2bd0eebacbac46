"""Each PyMC model against sums written out row by row, and class by class."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import bernoulli, norm

from hierarchy_models.bayes.adjustment_model import observed_model
from hierarchy_models.bayes.latent import LatentModel
from hierarchy_models.bayes.model import Priors, pymc_model
from hierarchy_models.bayes.scores import expected_tables
from hierarchy_models.bayes.tabulation import tabulate
from hierarchy_models.core.structure import Structure

Z, X, C = 0, 1, 2


@pytest.fixture
def evaluate(pm):
    """Return a PyMC model's log-likelihood, shares, effects and average effect at a point."""
    import pytensor

    def run(model, point):
        with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
            built = pymc_model(model, with_classes=True)
            recorded = built.replace_rvs_by_values([built[n] for n in ("share", "effect", "ate")])
            function = pytensor.function(built.value_vars, [built.logp(), *recorded])
            density, *quantities = function(point)
        return density - norm.logpdf(point).sum(), *quantities

    return run


def latent(coded, level, k=2, covariate=None, numeric=False):
    rng = np.random.default_rng([level, k])
    n = 90
    columns = [rng.integers(3, size=n), rng.integers(2, size=n)]
    columns.append(
        rng.normal(size=n).round(1) if covariate == "slopes" else rng.integers(2, size=n)
    )
    outcome = rng.exponential(size=n) if numeric else rng.integers(2, size=n)
    categories = [3, 2, 0 if covariate == "slopes" else 2]
    count = rng.integers(3, 12, size=n)
    rows, layout = coded(columns, categories, rng.integers(2, size=n), outcome, count)
    structure = Structure(level, ((Z,),), ((X,),), (C,) if covariate else ())
    model = LatentModel(
        tabulate(rows, layout, structure, k, bin_outcome=True), structure, k, Priors()
    )
    assert (model.layers, model.features) == {None: (1, 0), "layers": (2, 0), "slopes": (1, 1)}[
        covariate
    ]
    return model, rows, rng.normal(size=model.size) / 2


def class_chances(model, point):
    """Return a function of one row's values: its probability jointly with each class."""
    level = model.structure.level
    shares = model.shares(point[None])[0]
    arms, outcomes, zs, xs = (model.distribution(point[None], place)[0] for place in range(4))

    def joint(stratum, z, x, arm, y):
        return np.array(
            [
                shares[stratum, u]
                * arms[stratum, 0, arm, u]
                * zs[stratum, arm if level > 2 else 0, z, u]
                * xs[stratum, 0, x, u]
                * outcomes[stratum, 2 * arm + x if level == 4 else arm, y, u]
                for u in range(model.k)
            ]
        )

    return joint


def test_level_2_from_the_bare_parameters(coded, evaluate):
    rng = np.random.default_rng(0)
    z, x, arm, y = rng.integers(2, size=(4, 50))
    rows, layout = coded([z, x], [2, 2], arm, y)
    structure, priors = Structure(2, ((Z,),), ((X,),)), Priors(shares=0.7, tables=2.0)
    model = LatentModel(
        tabulate(rows, layout, structure, 2, bin_outcome=True), structure, 2, priors
    )
    point = rng.normal(size=11)

    def chance(column, parameters):  # of a one, in each class
        centre = np.log((column.sum() + 1) / (len(column) - column.sum() + 1))
        return expit(centre - np.sqrt(2) * 2.0 * parameters)

    shares = expit(np.sqrt(2) * 0.7 * point[0] * np.array([1, -1]))
    treated, y0, y1, pz, px = map(chance, (arm, y, y, z, x), point[1:].reshape(5, 2))
    expected = sum(
        np.log(
            shares
            @ bernoulli.pmf(np.array(row)[:, None], [pz, px, treated, (y0, y1)[row[2]]]).prod(0)
        )
        for row in zip(z, x, arm, y, strict=True)
    )
    found, share, effect, ate = evaluate(model, point)
    assert found == pytest.approx(expected)
    assert [*share, *effect, ate] == pytest.approx([*shares, *(y1 - y0), shares @ (y1 - y0)])


@pytest.mark.parametrize(
    ("level", "k", "covariate"),
    [
        (2, 1, None),
        (3, 3, None),
        (4, 2, None),
        (3, 2, "layers"),
        (2, 3, "slopes"),
        (4, 2, "slopes"),
    ],
)
def test_latent_model_is_a_sum_over_classes(coded, evaluate, level, k, covariate):
    model, rows, point = latent(coded, level, k, covariate)
    joint = class_chances(model, point)
    strata = np.unique(rows.values[:, C] * bool(covariate), return_inverse=True)[1]
    z, x = rows.values[:, [Z, X]].astype(int).T
    each = zip(strata, z, x, rows.arm, rows.outcome.astype(int), strict=True)
    expected = rows.count @ np.log([joint(*row).sum() for row in each])
    assert model.table.count @ model.cell_log_chances(point[None])[0] == pytest.approx(expected)

    # The g-formula by enumeration: weigh each (stratum, z, x, arm, y) by 1 / P(arm | class).
    mass, means = np.zeros(k), np.zeros((2, k))
    for stratum, weight in enumerate(np.bincount(strata, rows.count) / rows.count.sum()):
        cells = np.array([joint(stratum, *cell) for cell in product(range(3), *[(0, 1)] * 3)])
        assert cells.sum() == pytest.approx(1)
        by_arm = cells.reshape(6, 2, 2, k).sum(axis=0)  # [arm, y, class]
        mass += weight * cells.sum(axis=0)
        means += weight * cells.sum(axis=0) * by_arm[:, 1] / by_arm.sum(axis=1)

    found, share, effect, ate = evaluate(model, point)
    if covariate == "layers":  # the strata's own frequencies are part of this likelihood
        of_stratum = model.profiles(point[None])[0, :, -2:]
        marginal = expit(np.sqrt(2) * Priors().shares * point[0] * np.array([1, -1])) @ of_stratum
        expected += rows.count @ np.log(marginal[strata])
    assert found == pytest.approx(expected)
    assert [*share, *effect] == pytest.approx([*mass, *((means[1] - means[0]) / mass)])
    assert ate == pytest.approx((means[1] - means[0]).sum())


@pytest.mark.parametrize(("level", "covariate"), [(3, None), (4, "slopes")])
def test_numeric_outcome_adds_a_regression_of_cell_means(coded, evaluate, level, covariate):
    model, _, point = latent(coded, level, 2, covariate, numeric=True)
    table, data, joint = model.table, model.data, class_chances(model, point)
    entries, bins = model.factors[1].entries, model.factors[1].categories
    start = 1 + 2 * data["basis"].shape[1]
    shifts = point[start : start + 2 * entries].reshape(entries, 2)
    means = data["mean_offset"][:, None] + data["mean_scale"][:, None] * shifts
    expected = 0.0
    for cell, (stratum, (z, x), arm, y, count) in enumerate(
        zip(table.stratum, table.codes, table.arm, table.outcome, table.count, strict=True)
    ):
        chances = joint(stratum, z, x, arm, y)
        mean = chances @ means[(2 * arm + x if level == 4 else arm) * bins + y] / chances.sum()
        if covariate:
            mean += table.covariates[stratum, 0] * point[arm - 2] * data["mean_slope_scale"][arm]
        error = 1 / data["mean_design"][cell].sum()
        expected += count * np.log(chances.sum())
        expected -= ((table.amounts.total[cell] / count - mean) / error) ** 2 / 2
    found, _, effect, _ = evaluate(model, point)
    assert found == pytest.approx(expected)
    if not covariate:
        by_arm = (model.distribution(point[None], 1)[0, 0] * means.reshape(2, bins, 2)).sum(axis=1)
        assert effect == pytest.approx(table.amounts.scale * (by_arm[1] - by_arm[0]))


@pytest.mark.parametrize(("level", "covariate"), [(2, None), (3, "layers"), (4, "slopes")])
def test_predictive_tables_are_margins_of_the_joint(coded, level, covariate):
    model, _, point = latent(coded, level, 2, covariate)
    joint = class_chances(model, point)
    full = np.zeros((2, 2, 3, 2))  # [arm, y, z, x]
    for (stratum, rows), (arm, y, z, x) in product(enumerate(model.strata), np.ndindex(full.shape)):
        full[arm, y, z, x] += rows / model.strata.sum() * joint(stratum, z, x, arm, y).sum()
    tables = expected_tables(model, point[None])
    for pair, left_out in {(1, 2): 3, (1, 3): 2, (2, 3): 1}.items():
        assert tables[pair][0] == pytest.approx(full.sum(axis=left_out))


def residual_scales(features, outcome, count, group, arm):
    """Each row's standard deviation: that of the least-squares residuals in its class and arm."""
    scales = np.empty(len(arm))
    for t, label in product((0, 1), repeat=2):
        rows = np.repeat(np.flatnonzero(arm == t), count[arm == t].astype(int))
        slopes, _, rank, _ = np.linalg.lstsq(features[rows], outcome[rows])
        residuals = (outcome[rows] - features[rows] @ slopes)[group[rows] == label]
        scales[(arm == t) & (group == label)] = residuals.std() / np.sqrt(1 - rank / len(rows))
    return scales


@pytest.mark.parametrize("binary", [True, False])
def test_observed_model_is_a_regression_in_each_arm(coded, evaluate, binary):
    rng = np.random.default_rng(1)
    group, arm = rng.integers(2, size=(2, 400))
    age = rng.normal(size=400)
    outcome = (rng.random(400) < 0.3) * 1 if binary else 50 + age + 3 * rng.normal(size=400)
    rows, layout = coded([group, age], [2, 0], arm, outcome, rng.integers(1, 4, 400))
    model = observed_model(rows, layout, Structure(1, covariates=(0, 1), by=(0,)), Priors())
    features = model.features[np.unique(rows.values, axis=0, return_inverse=True)[1].ravel()]

    def fitted(point):  # [row, arm]
        linear = features @ point.reshape(2, -1).T
        if binary:
            rate = np.average(outcome, weights=rows.count)
            return expit(linear + np.log(rate / (1 - rate)))
        return layout.outcome.mean + layout.outcome.scale * linear

    point, other = rng.normal(size=(2, model.size)) / 3
    found, share, effect, _ = evaluate(model, point)
    own = [fitted(at)[np.arange(400), arm] for at in (point, other)]
    if binary:
        assert found == pytest.approx(rows.count @ bernoulli.logpmf(outcome, own[0]))
    else:
        sd = residual_scales(features, outcome, rows.count, group, arm)
        direct = rows.count @ (norm.logpdf(outcome, own[0], sd) - norm.logpdf(outcome, own[1], sd))
        assert found - evaluate(model, other)[0] == pytest.approx(direct, rel=0.02)
    gains = np.diff(fitted(point)).ravel()
    assert share == pytest.approx(np.bincount(group, rows.count) / layout.n)
    assert effect == pytest.approx(
        np.bincount(group, rows.count * gains) / np.bincount(group, rows.count)
    )
