"""What every estimator promises: true means, and an influence that is the estimate's derivative.

The tables are whole populations, summed here from their models, with two arms or three.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from hierarchy_models.data.features import Basis
from hierarchy_models.data.hidden import LatentClasses, LatentTrait
from hierarchy_models.data.sample import HeldSample, Layout, Rows, Variable
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms
from hierarchy_models.estimators.latent.latent_fit import latent_fit
from hierarchy_models.estimators.paper import parafac
from hierarchy_models.estimators.traits.traits_fit import traits_fit
from hierarchy_models.inference.influence import joined
from hierarchy_models.selection import routing
from hierarchy_models.selection.dimensions import choose_factors
from hierarchy_models.selection.model_selection import ModelSelection
from hierarchy_models.selection.rank_selection import RankSelection, plain_design

ROWS = 1e9
SPREAD = [-3.0, -2.0, -1.0, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0]  # more than have a bin


def population(arms, *, proxies=2, numeric=(), covariate=None, trait=False, confounded=True):
    """Return a sample of every cell, and the true means [hidden value, treatment] with its shares.

    `numeric` names which of "proxy" (the first) and "outcome" take the values in SPREAD.
    """
    places = LatentTrait().basis[:, 1] if trait else np.array([-1.0, 1.0])
    masses = softmax(LatentTrait().logits(np.zeros(1), 1)[0]) if trait else np.array([0.4, 0.6])
    first, last = (np.array(SPREAD if one in numeric else [0, 1.0]) for one in ("proxy", "outcome"))
    answers = [first, *[np.arange(2.0)] * (proxies - 1)]
    values = [-1.0, 0.0, 1.0] if covariate else [0.0]
    cells = np.array(list(product(*answers, values, range(arms), last)))
    c, arm, y = cells[:, -3:].T
    u, t = places[:, None], np.arange(arms)[:, None, None]

    def tilted(support, seen, slope):
        slope = np.asarray(slope / np.ptp(support) ** 0.6)
        return np.exp(slope * seen) / np.exp(np.multiply.outer(slope, support)).sum(axis=-1)

    def outcome(t, c):
        return 0.4 * c - 0.3 + 0.5 * u * confounded + t * (0.3 + 0.6 * u * confounded)

    chances = (
        masses[:, None]
        * softmax(t * (0.2 + 0.4 * u + 0.3 * c), axis=0)[arm.astype(int), :, range(len(c))].T
    )
    for at, support in enumerate(answers):
        chances = chances * tilted(support, cells[:, at], (1.3 + 0.2 * at) * u + 0.1)
    chances = (chances * tilted(last, y, outcome(arm, c))).sum(axis=0) / len(values)
    slopes = outcome(t, np.array(values))[..., None]
    means = (tilted(last, last, slopes) @ last).mean(axis=2).T

    def variable(column):
        mean = chances @ column
        is_binary = set(column) == {0, 1}
        return (
            Variable(2) if is_binary else Variable(0, mean, np.sqrt(chances @ (column - mean) ** 2))
        )

    variables, table = [variable(column) for column in cells.T[:proxies]], cells[:, :proxies]
    if covariate:
        variables.append(Variable(3) if covariate == "categorical" else variable(c))
        table = np.column_stack([table, c + (covariate == "categorical")])
    counts = ROWS * chances
    rows = Rows(table, arm.astype(int), y, counts, counts, counts, np.zeros(len(y), int))
    layout = Layout(tuple(variables), variable(y), ROWS, treatment=Arms(arms))
    return HeldSample(layout, rows), masses, means


def sides(sample, level, proxies=2):
    columns = tuple(range(len(sample.layout.variables)))
    structure = Structure(level, (columns[:1],), (columns[1:proxies],), columns[proxies:])
    return RankSelection.of(sample, plain_design(sample, structure)), structure


def refined(level, proxies=2):
    return lambda sample: routing.refined(*sides(sample, level, proxies), 2)


def paper(level):
    return lambda sample: routing.unrefined(sides(sample, level)[0], level, 2, "pencil")


def likelihood(hidden, proxies):
    def estimate(sample):
        rest = tuple(range(proxies, len(sample.layout.variables)))
        apart = frozenset(range(proxies))
        blocks = tuple((at,) for at in range(proxies))
        structure = Structure(2, blocks[:1], blocks[1:], rest, apart_from_covariates=apart)
        selection = ModelSelection(sample, structure, Basis.of(sample.layout.variables, rest))
        return latent_fit(selection.finish(hidden), join=False)

    return estimate


def proximal(sample):
    blocks = tuple((at,) for at in range(len(sample.layout.variables)))
    choice = choose_factors(sample, Structure(2, blocks[:1], blocks[1:]), [()], curves=False)
    return traits_fit(
        sample, choice.held, choice.factors, choice.deals, choice.products, marginal=True
    )


def adjustment(sample):
    by = (2,) * bool(sample.layout.variables[2].categories)
    return routing.adjust(sample, by, curves=False).fit


BOTH = ("proxy", "outcome")
ESTIMATORS = {
    "exact strata": ("strata", adjustment, {"covariate": "categorical", "confounded": False}),
    "doubly robust": ("doubly-robust", adjustment, {"covariate": "numeric", "confounded": False}),
    "parafac": ("paper", paper(2), {}),
    "spo-mte": ("paper", paper(3), {"numeric": BOTH}),
    "spo-ate": ("paper", paper(4), {"numeric": BOTH}),
    "bridge": ("gmm", refined(4, 3), {"proxies": 3, "numeric": BOTH}),
    "bridge in strata": ("gmm", refined(4), {"covariate": "categorical"}),
    "both bridges": ("proximal", proximal, {"proxies": 4, "numeric": BOTH}),
    "class gmm": ("gmm", refined(2, 3), {"proxies": 3, "numeric": BOTH}),
    "class gmm in strata": ("gmm", refined(3), {"covariate": "categorical", "numeric": ["proxy"]}),
    "cells": ("likelihood", refined(3), {}),
    "classes": ("likelihood", likelihood(LatentClasses(2), 3), {"proxies": 3, "numeric": BOTH}),
    "classes with a covariate": (
        "class-regression",
        likelihood(LatentClasses(2), 3),
        {"proxies": 3, "covariate": "numeric"},
    ),
    "trait": ("likelihood", likelihood(LatentTrait(), 5), {"proxies": 5, "trait": True}),
}


def parts_of(fit):
    """A trait's profiles take its thirds as given, so only the table of the thirds is compared."""
    groups = [one.table for one in (fit.everyone, fit.received, fit.classes) if one]
    return groups + ([] if fit.profiles is None or fit.count == 3 else [fit.profiles])


@pytest.fixture(
    scope="module", params=product(ESTIMATORS, [2, 3]), ids="{0[0]}, {0[1]} arms".format
)
def case(request):
    (name, estimate, model), arms = ESTIMATORS[request.param[0]], request.param[1]
    sample, shares, means = population(arms, **model)
    fit = estimate(sample)
    assert (fit.estimator, fit.stratified) == (name, "in strata" in request.param[0])
    return sample, estimate, fit, shares, means


def test_every_arm_gets_its_true_mean(case):
    _, _, fit, shares, means = case
    np.testing.assert_allclose(fit.everyone.means.value[0], shares @ means, atol=1e-5)
    if fit.profiles is not None and fit.count == len(shares):
        np.testing.assert_allclose(fit.classes.means.value, means, atol=1e-5)
        np.testing.assert_allclose(fit.classes.shares.value, shares, atol=1e-5)


def test_the_influence_has_mean_zero(case):
    sample, _, fit, _, _ = case
    for part in parts_of(fit):
        influence = part.influence(sample.rows)
        np.testing.assert_allclose(sample.rows.weight @ influence / ROWS, 0, atol=1e-4)


def test_the_influence_predicts_a_refit_with_one_rows_weight_changed(case, monkeypatch):
    # From so nearly exact a start, PARAFAC's sweeps would stop before they had settled.
    monkeypatch.setattr(parafac, "_TOLERANCE", 1e-11)
    sample, estimate, fit, _, _ = case
    rows, more = sample.rows, 2e-5 * ROWS
    for at in np.random.default_rng(0).choice(len(rows), 3, p=rows.weight / rows.weight.sum()):
        refits = []
        for change in (more, -more):
            counts = rows.count + change * (np.arange(len(rows)) == at)
            changed = replace(rows, count=counts, weight=counts, weight_squared=counts)
            refits.append(estimate(HeldSample(replace(sample.layout, n=ROWS + change), changed)))
        for part, up, down in zip(*map(parts_of, (fit, *refits)), strict=True):
            seen = (up.value - down.value).ravel() * ROWS / (2 * more)
            np.testing.assert_allclose(
                part.influence(rows[at : at + 1])[0], seen, rtol=0.01, atol=0.01
            )


def test_the_covariance_is_that_of_the_influence(case):
    """Estimators may hand over sums or expected information, which must come to the same."""
    sample, _, fit, _, _ = case
    for part in parts_of(fit):
        expected = np.cov(part.influence(sample.rows).T, aweights=sample.rows.weight, bias=True)
        np.testing.assert_allclose(ROWS * part.covariance, expected, rtol=1e-3, atol=1e-4)


def test_two_fits_are_contrasted_as_hausman_says():
    """An efficient estimate is uncorrelated with its gap from any other."""
    sample, _, _ = population(2)
    efficient, other = refined(2)(sample).ate, paper(4)(sample).ate
    gap = joined(efficient, other).map(np.diff)
    assert other.se > 1.01 * efficient.se
    assert gap.se**2 / (other.se**2 - efficient.se**2) == pytest.approx(1, rel=1e-3)


def test_fits_to_different_tables_are_not_contrasted():
    with pytest.raises(ValueError, match="one sample"):
        joined(*(paper(4)(population(2)[0]).ate for _ in range(2)))
