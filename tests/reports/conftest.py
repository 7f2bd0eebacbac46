"""Results made by hand, so that what is shown can be compared with what was put in."""

from dataclasses import replace

import networkx as nx
import pytest

import hierarchy
from hierarchy.results.records import (
    ArmStrength,
    AteForK,
    Check,
    ClassResult,
    Column,
    CrossCheck,
    Estimate,
    PosteriorClass,
    Provenance,
    Reading,
    Trait,
)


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
            (Trait(z, "north", estimate(share, 0.01)), Trait(x, None, estimate(90 * share, 0.4))),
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
