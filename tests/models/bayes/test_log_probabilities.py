"""Each PyMC model against sums written out row by row, and node by node."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit, softmax
from scipy.stats import bernoulli, loggamma, norm

from hierarchy_models.bayes.base.model import (
    Priors,
    bare_pymc_model,
    empty_pymc_model,
    record_quantities,
)
from hierarchy_models.bayes.likelihoods.adjustment_model import ObservedModel
from hierarchy_models.bayes.likelihoods.by_row import Names, add_mixture
from hierarchy_models.bayes.likelihoods.formulas import Tables
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import Table, coding_for
from hierarchy_models.bayes.scores import expected_tables
from hierarchy_models.core.sample import HeldSample
from hierarchy_models.core.structure import Structure
from hierarchy_models.likelihood.model.hidden import Classes

CASES = [
    (2, 1, ""),
    (3, 2, "block blanks"),
    (4, 2, "numeric"),
    (3, 3, "layers numeric"),
    (4, 2, "slopes numeric"),
    (3, None, "block blanks slopes"),
    (2, None, "numeric"),
]


@pytest.fixture
def evaluate(uncompiled):
    """Return a PyMC model's log-likelihood, shares, effects and average effect at a point."""

    def run(model, point):
        count = len(model.classes(point, model.survey.strata, model.data).share)
        with bare_pymc_model(model) as built:
            lines = len(model.lines.stack) if isinstance(model, LatentModel) else 1
            built.add_coords({"class": range(count), "line": range(lines)})
            data = {name: built[name] for name in model.data}
            record_quantities(model, built["parameters"], data, range(count))
        recorded = built.replace_rvs_by_values([built[n] for n in ("share", "effect", "ate")])
        density, *found = uncompiled.function(built.value_vars, [built.logp(), *recorded])(point)
        return density - norm.logpdf(point).sum(), *found

    return run


class ByHand:
    """A model's probabilities, one block and one row at a time, from its tables and slopes."""

    def __init__(self, model, point):
        self.model, self.tables = model, Tables.of(point, model.data, np)

    def shares(self, stratum):
        return softmax(self.tables.share_logits @ self.model.design[stratum])

    def table(self, at, stratum, arm, x):
        """Return [cell, node]."""
        stack, own = self.model.lines.stacks[at], self.model.lines.stack == at
        logits = np.log(self.tables.chances[own])
        if self.model.has_slopes:
            logits += (self.tables.slopes[own] @ self.model.design[stratum])[:, None]
        context = np.minimum([stratum, arm, x], np.subtract(stack.shape[:3], 1))
        return softmax(logits.reshape(*stack.shape, -1)[tuple(context)], axis=0)

    def joint(self, stratum, codes):
        """Return P(codes, node). X is the second item, and the treatment the last but one."""
        found = self.shares(stratum)
        for at, stack in enumerate(self.model.lines.stacks):
            own = np.take(codes, stack.factor.block.items)
            possible = ((stack.factor.codes == own) | (own < 0)).all(axis=1)
            found = found * (possible @ self.table(at, stratum, codes[-2], max(codes[1], 0)))
        return found

    def outcomes(self, stratum, arm, x):
        """Return the mean outcome [bin, node]."""
        model, shape = self.model, self.model.lines.stacks[1].shape
        if model.amounts is None:
            return np.array([[0], [1]])
        entries = np.arange(np.prod(shape)).reshape(shape)
        own = entries[tuple(np.minimum([stratum, arm, x], np.subtract(shape[:3], 1)))]
        amount, design = self.tables.means[own], model.table.design[stratum]
        if model.has_slopes:
            amount = amount + self.tables.means[entries.size + arm, 0] * design[1]
        centre = model.table.coding.trend[arm] @ design + model.amounts.centre[own, None]
        return centre + model.amounts.scale[own, None] * amount

    def log_likelihoods(self):
        """Return each entry's, with the normal density of a numeric outcome."""
        table, amounts, found = self.model.table, self.model.amounts, []
        for cell, outcome in zip(table.cell, table.survey.rows.outcome, strict=True):
            stratum, codes, entry = table.stratum[cell], table.codes[cell], self.model.entry[cell]
            joint = self.joint(stratum, codes)
            found.append(np.log(joint.sum()))
            if amounts:
                mean = joint @ self.outcomes(stratum, codes[-2], codes[1])[codes[-1]] / joint.sum()
                spread = amounts.scale[entry] / np.sqrt(amounts.precision[entry])
                found[-1] += norm.logpdf(outcome, mean, spread)
        return np.array(found)


def test_level_2_from_the_bare_parameters(coded, evaluate):
    rng = np.random.default_rng(0)
    z, x, arm, y = rng.integers(2, size=(4, 50))
    rows, layout = coded([z, x], [2, 2], arm, y)
    coding = coding_for(HeldSample(layout, rows), Structure(2, ((0,),), ((1,),)), 2)
    model = LatentModel(Table.of(rows, layout, coding), Classes(2), Priors(shares=0.7, tables=2.0))
    point = rng.normal(size=11)

    def chance(column, parameters):  # of a one, in each class
        return expit(np.log(column.mean() / (1 - column.mean())) + np.sqrt(2) * 2.0 * parameters)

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
    assert found == pytest.approx(expected, rel=1e-5)
    truth = [*shares, *(y1 - y0), shares @ (y1 - y0)]
    assert [*share, *effect, ate] == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_latent_model_is_a_sum_over_nodes(latent, evaluate, case):
    model, point = latent(*case)
    by_hand, origin, count = ByHand(model, point), np.zeros(model.size), model.survey.rows.count
    rises = by_hand.log_likelihoods() - ByHand(model, origin).log_likelihoods()
    found, share, effect, ate = evaluate(model, point)
    assert found - evaluate(model, origin)[0] == pytest.approx(count @ rises)
    before, after = model.row_log_likelihoods(np.array([origin, point]))
    assert after - before == pytest.approx(rises)

    mass, gains = np.zeros((2, model.hidden.nodes))
    for stratum, weight in enumerate(model.survey.strata / count.sum()):
        mass += (own := weight * by_hand.shares(stratum))
        of_x = by_hand.table(2, stratum, 0, 0) if model.parent else [1]
        for arm, (x, chance) in product((0, 1), enumerate(of_x)):
            mean = by_hand.table(1, stratum, arm, x) * by_hand.outcomes(stratum, arm, x)
            gains += (2 * arm - 1) * own * chance * mean.sum(axis=0)
    assert ate == pytest.approx(gains.sum())
    if model.is_trait:  # cut into many people of equal weight
        people = np.searchsorted(mass.cumsum(), (np.arange(300_000) + 0.5) / 300_000)
        mass, gains = np.full(3, 1 / 3), (gains / mass)[people].reshape(3, -1).mean(axis=1) / 3
    assert [*share, *effect] == pytest.approx([*mass, *(gains / mass)], abs=1e-4)


@pytest.mark.parametrize("case", CASES[1:2] + CASES[3:6], ids=str)
def test_the_model_by_row_has_each_rows_density_and_draws_from_it(latent, uncompiled, pm, case):
    model, point = latent(*case)
    names = Names("ABCDE"[: len(model.table.coding.items)], ())
    with empty_pymc_model(coords={"class": range(model.hidden.nodes)}) as built:
        data = {name: uncompiled.tensor.as_tensor(values) for name, values in model.data.items()}
        parameters = add_mixture(model, data, names)
    free = pm.draw(built.free_RVs, random_seed=0)
    fixed = {variable: values / 3 for variable, values in zip(built.free_RVs, free, strict=True)}
    rows, observed = built["rows"], built.rvs_to_values[built["rows"]]
    point, density = (
        one.eval(fixed, on_unused_input="ignore") for one in (parameters, pm.logp(rows, observed))
    )
    by_hand, count = ByHand(model, point), model.survey.rows.count.astype(int)
    assert density == pytest.approx(np.repeat(by_hand.log_likelihoods(), count), abs=1e-6)

    drawn = pm.draw(pm.do(built, fixed)["rows"], 40, random_seed=0).reshape(40 * count.sum(), -1)
    arm, code = drawn[:, len(names.items) - 2 : len(names.items)].T.astype(int)
    for (_, other), expected in list(expected_tables(model, point[None]).items())[:2]:
        factor = model.lines.stacks[other].factor
        cell = np.ravel_multi_index(
            drawn[:, factor.block.items].T.astype(int), factor.codes[-1] + 1
        )
        found = np.zeros(expected[0].shape)
        np.add.at(found, (arm, code, cell), 1)
        expected = len(drawn) * expected[0]
        assert (np.abs(found - expected) < 4.5 * np.sqrt(expected) + 1).all()


def test_a_traits_density_is_the_log_gamma(latent):
    model, point = latent(2, None)
    point[0], positions = 1.2, model.hidden.basis[:, 1]
    skew = 0.5 * 1.2
    density = loggamma.pdf(-skew * positions - 2 * np.log(skew), skew**-2) * np.gradient(positions)
    assert ByHand(model, point).shares(0) == pytest.approx(density / density.sum(), abs=1e-6)


@pytest.mark.parametrize("case", [(2, None, ""), (3, 2, "layers"), (4, 2, "slopes")], ids=str)
def test_predictive_tables_are_margins_of_the_joint(latent, case):
    model, point = latent(*case)
    by_hand, strata = ByHand(model, point), model.survey.strata
    full = np.zeros((3, 2, 2, 2))  # [z, x, arm, y]
    for (stratum, rows), codes in product(enumerate(strata), np.ndindex(full.shape)):
        full[codes] += rows / strata.sum() * by_hand.joint(stratum, codes).sum()
    letters = {1: "y", 2: "x", 3: "z"} if model.parent else {1: "y", 2: "z", 3: "x"}
    for (one, other), table in expected_tables(model, point[None]).items():
        assert table[0] == pytest.approx(np.einsum(f"zxty->t{letters[one]}{letters[other]}", full))


def test_a_long_block_is_looked_up_and_a_short_one_multiplied(latent):
    data = latent(3, 2, "block blanks")[0].data
    assert (len(data["lookups"]), len(data["patterns"])) == (1, 8)


def test_a_bin_of_equal_outcomes_has_just_that_mean(coded):
    rng = np.random.default_rng(0)
    z, x, arm, spends = rng.integers(2, size=(4, 400))
    rows, layout = coded([z, x], [2, 2], arm, spends * (1 + rng.exponential(size=400)))
    coding = coding_for(HeldSample(layout, rows), Structure(2, ((0,),), ((1,),)), 2)
    model = LatentModel(Table.of(rows, layout, coding), Classes(2), Priors())
    by_hand = ByHand(model, rng.normal(size=model.size))
    assert by_hand.outcomes(0, 1, 0)[0] == pytest.approx(0)
    assert np.ptp(by_hand.outcomes(0, 1, 0)[1]) > 0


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
    model = ObservedModel.of(rows, layout, Structure(1, covariates=(0, 1), by=(0,)), Priors())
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
    before, after = model.row_log_likelihoods(np.array([other, point])) @ rows.count
    assert after - before == pytest.approx(found - evaluate(model, other)[0])
    gains = np.diff(fitted(point)).ravel()
    assert share == pytest.approx(np.bincount(group, rows.count) / layout.n)
    assert effect == pytest.approx(
        np.bincount(group, rows.count * gains) / np.bincount(group, rows.count)
    )
