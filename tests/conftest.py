"""Fixtures that several folders use. `result` and its kin are made up, to test what is shown."""

import os
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import settings

import hierarchy
from hierarchy.records.estimates import (
    ArmStrength,
    AteForK,
    Check,
    ClassResult,
    Column,
    Estimate,
    ProfileEntry,
    Provenance,
    Reading,
)
from hierarchy.records.posterior_figures import CrossCheck, PosteriorClass
from hierarchy.scenarios import get_scenario
from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.data.sample import Layout, Rows, Variable

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and graphs, which is not part of the project."""
    folder = Path(os.environ.get("HIERARCHY_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"no reference material in {folder}; set HIERARCHY_SHARED")
    return folder.resolve()


@pytest.fixture(scope="session")
def pm():
    """PyMC, whose import may bring a notice of ArviZ's."""
    with quietly():
        import pymc

    return pymc


@pytest.fixture(scope="session")
def az(pm):
    import arviz

    return arviz


@pytest.fixture(scope="session")
def coded():
    """Make rows and their layout. A column with 0 categories is numeric."""

    def make(columns, categories, arm, outcome, count=None):
        values = np.column_stack(columns).astype(float)
        count = np.ones(len(arm)) if count is None else np.asarray(count, dtype=float)

        def variable(column, size):
            mean = np.average(column, weights=count)
            scale = np.sqrt(np.average((column - mean) ** 2, weights=count))
            return Variable(size) if size else Variable(0, mean, scale)

        binary = 2 * (set(np.unique(outcome)) <= {0, 1})
        variables = tuple(map(variable, values.T, categories))
        layout = Layout(variables, variable(outcome, binary), count.sum())
        arm, outcome = np.asarray(arm, dtype=int), np.asarray(outcome, dtype=float)
        return Rows(values, arm, outcome, count, count, count, np.zeros_like(arm)), layout

    return make


@pytest.fixture(scope="session")
def checked():
    """Model B with its cross-check."""
    data = hierarchy.simulate("model-b", 1000, rng=0)
    return hierarchy.analyze(data, get_scenario("model-b").graph, rng=0)


def estimate(value, se):
    return Estimate(value, se, value - 2 * se, value + 2 * se)


def one_class(label, share, effect, profile=()):
    return ClassResult(
        label,
        share=estimate(share, share / 20),
        effect=estimate(effect, 0.03),
        treatment_rate=estimate(0.61, 0.02),
        outcome_untreated=estimate(0.45, 0.02),
        outcome_treated=estimate(0.45 + effect, 0.02),
        profile=profile,
    )


def two_classes(treatment="drug", outcome="cured", z="clinic", x="grip", latent="frailty"):
    graph = nx.DiGraph([(latent, node) for node in (treatment, outcome, z, x)])
    graph.add_edges_from([(z, treatment), (treatment, outcome)])
    classes = tuple(
        one_class(
            label,
            share,
            effect,
            (
                ProfileEntry(z, "north", estimate(share, 0.01)),
                ProfileEntry(x, None, estimate(90 * share, 0.4)),
            ),
        )
        for label, share, effect in [("1", 0.3, -0.4), ("2", 0.7, 0.2)]
    )
    posteriors = (
        PosteriorClass(estimate(0.3101, 0.02), estimate(-0.3902, 0.03)),
        PosteriorClass(estimate(0.6899, 0.02), estimate(0.2103, 0.03)),
    )
    return hierarchy.Result(
        level=3,
        method="spo-mte",
        estimator="two-step GMM",
        refined=True,
        n=4200,
        dropped=17,
        k=2,
        z=(z,),
        x=(x,),
        confidence=0.95,
        ate=estimate(0.02, 0.015),
        classes=classes,
        checks=(
            Check("fit", "pass", 0.41, "The model fits."),
            Check("heterogeneity", "pass", 1e-9, "The effects differ."),
        ),
        strength=(
            ArmStrength("untreated", 2000, (0.558, 0.016), 62.5),
            ArmStrength("treated", 2200, (0.499, 0.061), 16.4),
        ),
        ate_by_k=(AteForK(1, estimate(0.11, 0.01)), AteForK(2, estimate(0.021, 0.02))),
        assumptions=(f"{x} has no bearing on {treatment}.",),
        reading=Reading(
            "trial.csv",
            Column(treatment, "categorical", ("placebo", "active")),
            Column(outcome, "categorical", ("no", "yes")),
            (Column(z, "categorical", ("north", "south")), Column(x, "numeric", missing=17)),
        ),
        verdict=hierarchy.check(graph, treatment=treatment, outcome=outcome, latent=[latent]),
        provenance=Provenance(77, (("numpy", "2.1.0"),), "hierarchy analyze trial.csv --seed 77"),
        cross_check=CrossCheck(estimate(0.0244, 0.015), posteriors, True, 1.002, 3900, 0, "Close."),
    )


@pytest.fixture(scope="session")
def result():
    return two_classes()


@pytest.fixture(scope="session")
def awkward():
    """A result whose names are markup of every kind that a page, plot or terminal might obey."""
    names = ("<i>dose</i> & $x^$", "[bold]y[/] {{ 7 * 7 }}", "</style><script>z", "_握力 \\$\\frac")
    made = two_classes(*names, latent='u" onload="1')
    notes = ("The sheet is called \x1b[2Jwiped.",)
    return replace(made, reading=replace(made.reading, notes=notes))


@pytest.fixture(scope="session")
def crowded(result):
    """Level 1 with 60 classes, whose shares rise with their effects, and 68 covariates."""
    names = [f"covariate_{number}" for number in range(68)]
    graph = nx.DiGraph([(name, node) for name in names for node in ("drug", "cured")])
    graph.add_edge("drug", "cured")
    return replace(
        result,
        level=1,
        method="adjustment",
        k=None,
        z=(),
        x=(),
        classes=tuple(
            one_class(f"region = district {number}, sex = female", number / 1830, number / 200)
            for number in range(1, 61)
        ),
        strength=(),
        ate_by_k=(),
        cross_check=None,
        reading=replace(result.reading, columns=tuple(Column(name, "numeric") for name in names)),
        verdict=hierarchy.check(graph, treatment="drug", outcome="cured"),
    )
