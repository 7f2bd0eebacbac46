"""Each PyMC model against sums written out row by row, and node by node."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit, softmax
from scipy.stats import bernoulli, loggamma, norm

from hierarchy_models.bayes.base.model import Priors, bare_pymc_model, empty_pymc_model
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.by_row import add_rows
from hierarchy_models.bayes.likelihoods.formulas import NaturalParameters
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.bayes.likelihoods.tabulation import CellTable, coding_for
from hierarchy_models.bayes.scores import expected_tables
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import HeldSample
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms

CASES = [
    (2, 1, ""),
    (3, 2, "block blanks"),
    (4, 2, "numeric"),
    (3, 3, "layers numeric"),
    (4, 2, "slopes numeric"),
    (3, None, "block blanks slopes"),
    (2, None, "numeric"),
    (3, 2, "arms att slopes numeric"),
    (4, 2, "arms"),
    (3, 2, "dose slopes numeric blanks"),
    (4, 2, "dose"),
]
TWO_ARMS = Question.of_arms(Arms())


class ByHand:
    """A model's probabilities, one block and one row at a time, from its tables and slopes."""

    def __init__(self, model, point):
        self.model, self.tables = model, NaturalParameters.of(point, model.data, np)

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

    def outcomes(self, stratum, arm, x, terms):
        """Return the mean outcome [bin, node], under a treatment with these terms."""
        model, shape = self.model, self.model.lines.stacks[1].shape
        if model.amounts is None:
            return np.array([[0], [1]])
        entries = np.arange(np.prod(shape)).reshape(shape)
        own = entries[tuple(np.minimum([stratum, arm, x], np.subtract(shape[:3], 1)))]
        amount, design = self.tables.means[own], model.table.design[stratum]
        if model.has_slopes:
            amount = amount + np.kron(terms, design) @ self.tables.means[entries.size :]
        trend = model.table.coding.trend[arm] @ design[: model.table.coding.width]
        linear = trend + model.amounts.centre[own, None] + model.amounts.scale[own, None] * amount
        return expit(linear) if model.amounts.precision is None else linear

    def log_likelihoods(self):
        """Return each entry's, with the density of any outcome that its code leaves open."""
        model, rows, found = self.model, self.model.survey.rows, []
        table, amounts, shape = model.table, model.amounts, model.lines.stacks[1].shape
        for cell, outcome, terms in zip(
            table.cell, rows.outcome, model.question.terms(rows), strict=True
        ):
            stratum, codes = table.stratum[cell], table.codes[cell]
            joint = self.joint(stratum, codes)
            found.append(np.log(joint.sum()))
            if amounts:
                place = stratum, codes[-2], max(codes[1], 0), codes[-1]
                mean = joint @ self.outcomes(*place[:3], terms)[codes[-1]] / joint.sum()
                if amounts.precision is None:
                    found[-1] += bernoulli.logpmf(outcome, mean)
                else:
                    entry = np.ravel_multi_index(place, shape, mode="clip")
                    found[-1] += norm.logpdf(outcome, mean, amounts.precision[entry] ** -0.5)
        return np.array(found)

    def totals(self):
        """Return [arm received, 1 + point of the question, node]: the rows, and their outcomes."""
        model, question = self.model, self.model.question
        found = np.zeros((len(question.arms), 1 + len(question.points), model.hidden.nodes))
        for stratum, weight in enumerate(model.survey.strata / model.survey.strata.sum()):
            mass = weight * self.shares(stratum) * self.table(0, stratum, 0, 0)
            found[:, 0] += mass
            of_x = self.table(2, stratum, 0, 0) if model.parent else [1]
            for (at, terms), (x, chance) in product(enumerate(question.points), enumerate(of_x)):
                arm = 0 if question.has_dose else at
                mean = self.table(1, stratum, arm, x) * self.outcomes(stratum, arm, x, terms)
                found[:, 1 + at] += mass * chance * mean.sum(axis=0)
        return found


def test_level_2_from_the_bare_parameters(coded, evaluate):
    rng = np.random.default_rng(0)
    z, x, arm, y = rng.integers(2, size=(4, 50))
    rows, layout = coded([z, x], [2, 2], arm, y)
    coding = coding_for(HeldSample(layout, rows), Structure(2, ((0,),), ((1,),)), 2)
    model = LatentModel(
        CellTable.of(rows, layout, coding, TWO_ARMS),
        LatentClasses(2),
        Priors(shares=0.7, tables=2.0),
    )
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
    found, figures = evaluate(model, point)
    share, effect, (ate,) = (
        figures.classes.share,
        figures.classes.effects[:, 0],
        figures.everyone.effects,
    )
    assert found == pytest.approx(expected, rel=1e-5)
    truth = [*shares, *(y1 - y0), shares @ (y1 - y0)]
    assert [*share, *effect, ate] == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_latent_model_is_a_sum_over_nodes(latent, evaluate, case):
    model, point = latent(*case)
    by_hand, origin, count = ByHand(model, point), np.zeros(model.size), model.survey.rows.count
    rises = by_hand.log_likelihoods() - ByHand(model, origin).log_likelihoods()
    found, figures = evaluate(model, point)
    assert found - evaluate(model, origin)[0] == pytest.approx(count @ rises)
    before, after = model.row_log_likelihoods(np.array([origin, point]))
    assert after - before == pytest.approx(rises)

    totals, question = by_hand.totals(), model.question
    people, by_node = np.tensordot(question.whose, totals, 1).sum(axis=1), totals.sum(axis=0)
    assert figures.people.table[-len(question.report.T) :] == pytest.approx(
        people[1:] / people[0] @ question.report
    )
    if model.is_trait:  # cut into many people of equal weight
        people = np.searchsorted(by_node[0].cumsum(), (np.arange(300_000) + 0.5) / 300_000)
        by_node = (by_node / by_node[0])[:, people].reshape(len(by_node), 3, -1).mean(axis=2) / 3
    effects = (by_node[1:] / by_node[0]).T @ question.report[:, -question.effects :]
    assert figures.classes.share == pytest.approx(by_node[0], abs=1e-4)
    assert figures.classes.effects == pytest.approx(effects, abs=2e-4)
    assert figures.everyone.effects == pytest.approx(by_node[0] @ effects, abs=1e-4)


def test_the_fused_chances_have_the_plain_ones_value_and_gradient(latent, uncompiled):
    model, point = latent(3, 3, "block blanks slopes numeric arms", rows=700)
    found = []
    for fused in (False, True):
        built = bare_pymc_model(model, for_numba=fused)
        found.append(
            np.hstack(uncompiled.function(built.value_vars, [built.logp(), built.dlogp()])(point))
        )
    assert len(model.table.count) > 512  # so that there are several batches of cells
    assert found[1] == pytest.approx(found[0], rel=1e-8)


@pytest.mark.parametrize("case", [CASES[at] for at in (1, 3, 4, 5, 7, 9)], ids=str)
def test_the_model_by_row_has_each_rows_density_and_draws_from_it(latent, uncompiled, pm, case):
    model, point = latent(*case)
    with empty_pymc_model() as built:
        add_rows(model, uncompiled.tensor.as_tensor(point), "ABCDEF"[: model.observations.shape[1]])
    rows, count = built["rows"], model.survey.rows.count.astype(int)
    density = pm.logp(rows, built.rvs_to_values[rows]).eval()
    assert density == pytest.approx(np.repeat(ByHand(model, point).log_likelihoods(), count))

    drawn = pm.draw(rows, 40, random_seed=0).reshape(40 * count.sum(), -1)
    codes = np.zeros((len(drawn), len(model.table.coding.items)), int)
    codes[:, model.items] = drawn[:, : len(model.items)]
    for pair, expected in expected_tables(model, point[None]).items():
        factors = (model.lines.stacks[at].factor for at in pair)
        cells = (np.ravel_multi_index(codes[:, f.block.items].T, f.codes[-1] + 1) for f in factors)
        found = np.zeros(expected[0].shape)
        np.add.at(found, (codes[:, -2], *cells), 1)
        expected = len(drawn) * expected[0]
        assert (np.abs(found - expected) < 4.5 * np.sqrt(expected) + 1).all()


def test_the_rows_density_follows_the_values_that_it_is_given(latent, uncompiled, pm):
    model, point = latent(2, 2)
    with empty_pymc_model() as built:
        add_rows(model, uncompiled.tensor.as_tensor(point), "ZXTY")
    values = np.tile([2.0, -1, 1, 0], (int(model.survey.rows.count.sum()), 1))
    expected = np.log(ByHand(model, point).joint(0, [2, -1, 1, 0]).sum())
    assert pm.logp(built["rows"], values).eval() == pytest.approx(expected)


def test_covariates_that_shift_every_proxy_move_classes_but_not_a_trait(latent):
    trait, classes = (latent(2, k, "slopes") for k in (None, 2))
    for (model, point), moves in ((trait, False), (classes, True)):
        mass = model.by_stratum(point, model.cells, np).mass
        assert (np.ptp(mass, axis=1).max() > 1e-9) == moves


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
    model = LatentModel(CellTable.of(rows, layout, coding, TWO_ARMS), LatentClasses(2), Priors())
    by_hand = ByHand(model, rng.normal(size=model.size))
    assert by_hand.outcomes(0, 1, 0, None)[0] == pytest.approx(0)
    assert np.ptp(by_hand.outcomes(0, 1, 0, None)[1]) > 0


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
    structure = Structure(1, covariates=(0, 1), by=(0,))
    model = RegressionModel.of(rows, layout, structure, TWO_ARMS, Priors())
    features = model.features[np.unique(rows.values, axis=0, return_inverse=True)[1].ravel()]

    def fitted(point):  # [row, arm]
        linear = features @ point.reshape(2, -1).T
        if binary:
            rate = np.average(outcome, weights=rows.count)
            return expit(linear + np.log(rate / (1 - rate)))
        return layout.outcome.mean + layout.outcome.scale * linear

    point, other = rng.normal(size=(2, model.size)) / 3
    found, figures = evaluate(model, point)
    share, effect = figures.classes.share, figures.classes.effects[:, 0]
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
