"""Families of categorical scenarios, each made to stress one thing."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hierarchy.scenarios.discrete import (
    ClassTables,
    DiscreteScenario,
    from_strata,
    from_tables,
)
from hierarchy.scenarios.named import paper_tables
from hierarchy.scenarios.scenario import Scenario, level_graph
from hierarchy_models.data.sample import Floats, choose


def random_model(k: int, level: int, seed: int = 0, *, categories: int = 0) -> DiscreteScenario:
    """A random model with distinct effects, and k + 1 `categories` a proxy unless given."""
    categories = categories or k + 1
    rng = np.random.default_rng([k, level, categories, seed])
    effects = np.linspace(-0.45, 0.5, k) + rng.uniform(-0.05, 0.05, k)
    tables = _random_tables(effects, level, categories, rng)
    return from_tables(f"random-k{k}-level{level}-{seed}", tables)


def equal_effects(level: int = 3, *, confounded: bool = True) -> DiscreteScenario:
    """Two classes with an effect of 0.25. Unless `confounded`, their outcomes are equal too."""
    untreated = np.array([0.2, 0.55] if confounded else [0.4, 0.4])
    outcome = untreated[:, None, None] + np.array([0, 0.25])
    outcome = outcome + np.array([[-0.1], [0.1]]) * (level == 4)
    tables = replace(paper_tables(zt=0.5 * (level >= 3), xy=0), outcome=outcome)
    kind = "effects" if confounded else "outcomes"
    return from_tables(f"equal-{kind}-level{level}", tables)


def proxy_strength(strength: float, level: int = 3, *, x_only: bool = False) -> DiscreteScenario:
    """The paper's family, where a proxy's chance differs between the classes by `strength`.

    The paper's own strength is 0.5, and at 0 the proxies are noise. Its zt and xy are ½ where the
    level allows, so that the class confounds at every level.
    """
    proxies = 0.5 + strength * (np.eye(2) - 0.5)
    tables = paper_tables(zt=0.5 * (level >= 3), xy=0.5 * (level == 4))
    name = f"{'x-' * x_only}strength-{strength:g}-level{level}"
    return from_tables(name, replace(tables, z=tables.z if x_only else proxies, x=proxies))


def rare_treatment(share: float) -> DiscreteScenario:
    """The paper's family at zt = ½, with treatment scaled down to a `share` of at most ½."""
    tables = paper_tables(zt=0.5, xy=0)
    return from_tables(
        f"treated-{share:g}", replace(tables, treatment=2 * share * tables.treatment)
    )


def evenly_spaced(k: int) -> DiscreteScenario:
    """Level 3 with k equal classes, whose proxy matrices have 0.5 as smallest eigenvalue."""
    proxies = 0.5 * np.eye(k) + 0.5 / k
    place = np.linspace(0, 1, k)
    treated = 0.2 + 0.6 * place
    tables = ClassTables(
        shares=np.full(k, 1 / k),
        z=proxies,
        x=proxies,
        treatment=0.75 - 0.25 * (place[:, None] + place),
        outcome=np.repeat(np.stack([1 - treated, treated], axis=-1)[:, None], k, axis=1),
    )
    return from_tables(f"even-k{k}", tables)


def categorical_covariate(level: int = 3, seed: int = 0) -> DiscreteScenario:
    """Two classes, and a C of three categories that moves the class, Z, X, T, Y and the effect."""
    rng = np.random.default_rng([level, seed])
    strata = []
    for shift in (-1, 0, 1):
        base = _random_tables(np.array([-0.3, 0.4]) + 0.1 * shift, level, 3, rng)
        lean = np.exp(0.6 * shift * np.array([1, 0, -1]))
        strata.append(
            ClassTables(
                shares=0.5 + 0.2 * shift * np.array([-1, 1]),
                z=_normalise(np.array([[6, 2, 1], [1, 2, 6]]) * lean),
                x=_normalise(np.array([[1, 2, 6], [6, 2, 1]]) * lean),
                treatment=0.2 + 0.6 * base.treatment + 0.25 * shift,
                outcome=0.2 + 0.6 * base.outcome + 0.18 * shift,
            )
        )
    return from_strata(f"categorical-covariate-level{level}", [0.3, 0.4, 0.3], strata)


def questionnaire(items: int = 30, k: int = 3, seed: int = 0, *, rare: bool = False) -> Scenario:
    """Level 2 with items Q1, Q2, … of three answers each, all independent given the class.

    With `rare`, a class hardly ever gives some answers, so fitted chances often land on 0.
    """
    rng = np.random.default_rng([items, k, seed])
    base = _random_tables(np.linspace(-0.4, 0.5, k), 2, k, rng)
    answers = rng.dirichlet(np.full(3, 0.4 if rare else 2.0), (items, k))  # [item, class, answer]
    answers = answers if rare else 0.1 + 0.7 * answers
    names = [f"Q{item + 1}" for item in range(items)]
    return Scenario(
        name=f"questionnaire-{items}{'-rare' * rare}",
        draw=partial(_draw_questionnaire, base, dict(zip(names, answers, strict=True))),
        ate=float(base.shares @ base.effects),
        shares=base.shares.tolist(),
        effects=base.effects.tolist(),
        graph=level_graph(2, names, ()),
        level=2,
    )


def _draw_questionnaire(
    base: ClassTables, answers: dict[str, Floats], n: int, rng: np.random.Generator
) -> pd.DataFrame:
    hidden = choose(base.shares, rng.random(n))
    columns = {name: choose(chances[hidden], rng.random(n)) for name, chances in answers.items()}
    arm = rng.binomial(1, base.treatment[hidden, 0])
    return pd.DataFrame({**columns, "T": arm, "Y": rng.binomial(1, base.outcome[hidden, 0, arm])})


def _random_tables(
    effects: Floats, level: int, categories: int, rng: np.random.Generator
) -> ClassTables:
    """Draw a model whose probabilities keep clear of 0 and 1, where the bound would not apply."""
    k = len(effects)

    def proxy() -> Floats:
        typical = np.eye(categories)[rng.permutation(categories)[:k]]
        spread = 0.4 / categories + 0.6 * rng.dirichlet(np.ones(categories), size=k)
        weight = rng.uniform(0.4, 0.6, (k, 1))
        return _normalise(weight * typical + (1 - weight) * spread)

    treatment = rng.permutation(np.linspace(0.3, 0.7, k))[:, None]
    treatment = treatment + (level >= 3) * rng.uniform(-0.15, 0.15, (k, categories))
    middle = 0.5 + rng.uniform(-1, 1, k) * (0.33 - np.abs(effects) / 2)
    outcome = middle[:, None, None] + effects[:, None, None] * np.array([-0.5, 0.5])
    outcome = outcome + (level == 4) * rng.uniform(-0.1, 0.1, (k, categories, 2))
    shares = 0.5 / k + 0.5 * rng.dirichlet(np.full(k, 2.0))
    return ClassTables(shares, proxy(), proxy(), treatment, outcome)


def _normalise(weights: Floats) -> Floats:
    chances: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return chances
