"""Sampling designs laid over a discrete scenario. Its population and its truth stay the same."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from hierarchy.scenarios.discrete import ClassTables, DiscreteScenario
from hierarchy.scenarios.scenario import Scenario
from hierarchy_models.data.sample import Floats, choose

CLUSTER_SIZE = 20

_WITHIN_CLUSTER = np.array([0.5, 0.2, 0.2, 0.5, 0.4])
"""The correlation within a cluster of the normal variables behind U, Z, X, T and Y."""


def surveyed(base: DiscreteScenario, *, weights: bool = False, cluster: bool = False) -> Scenario:
    """Draw from `base`, a scenario with one Z and one X, as a survey would.

    With `weights`, the chance of being sampled depends on Z, T and Y, and the column `weight` is
    its inverse: ignoring it biases the estimate. With `cluster`, rows that share the column
    `cluster` are alike in every variable: ignoring it understates the error.
    """
    design = {"weights": "weight"} if weights else {}
    design |= {"cluster": "cluster"} if cluster else {}
    name, draw = "-".join([base.name, *design]), partial(_survey, base.tables, weights, cluster)
    truth = base.ate, base.shares, base.effects
    return Scenario(name, draw, *truth, base.graph, base.level, {**base.options, **design})


def _survey(
    tables: ClassTables, weights: bool, alike: bool, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    if not weights:
        return _people(tables, alike, n, rng)
    people = _people(tables, alike, 8 * n + 200, rng)  # at least a quarter are kept, on average
    favoured = (people["T"] == people["Y"]).astype(int) + (people["Z"] == 0)
    chance = (1 + 1.5 * favoured.to_numpy()) / 4
    kept = rng.random(len(people)) < chance
    return people.assign(weight=1 / chance)[kept].head(n).reset_index(drop=True)


def _people(tables: ClassTables, alike: bool, n: int, rng: np.random.Generator) -> pd.DataFrame:
    cluster = np.arange(n) // CLUSTER_SIZE
    uniform = _alike_uniforms(cluster, rng) if alike else rng.random((5, n))
    hidden = choose(tables.shares, uniform[0])
    z = choose(tables.z[hidden], uniform[1])
    x = choose(tables.x[hidden], uniform[2])
    arm = (uniform[3] < tables.treatment[hidden, z]).astype(np.int64)
    outcome = (uniform[4] < tables.outcome[hidden, x, arm]).astype(np.int64)
    people = pd.DataFrame({"Z": z, "X": x, "T": arm, "Y": outcome})
    return people.assign(cluster=cluster) if alike else people


def _alike_uniforms(cluster: np.ndarray, rng: np.random.Generator) -> Floats:
    """Uniforms, [variable, row], that are independent within a row but alike within a cluster."""
    correlation = _WITHIN_CLUSTER[:, None]
    common = rng.standard_normal((len(correlation), cluster[-1] + 1))[:, cluster]
    own = rng.standard_normal(common.shape)
    uniform: Floats = ndtr(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)
    return uniform
