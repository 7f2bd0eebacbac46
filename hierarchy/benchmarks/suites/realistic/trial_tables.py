"""Real measurements made into studies whose effect is known. docs/benchmarks.md has the sources."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.benchmarks.engine.case import shared_folder
from hierarchy.benchmarks.suites.realistic.attempts import SimulatedStudy
from hierarchy.common.errors import InputError
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.scenario import level_graph

ROWS = 1000

_CLASSES = {"penguins": "species", "votes": "party", "biopsy": "diagnosis"}
_RANDOMISED = {  # the treatment, the outcome and the baseline measure
    "opt": ("therapy", "depth_end", "depth_start"),
    "actg175": ("treat", "cd420", "cd40"),
}
TRIALS = (*_CLASSES, "bfi", *_RANDOMISED)

_Draw = Callable[[np.random.Generator], pd.DataFrame]


def trial(name: str, *, obeying: bool) -> SimulatedStudy:
    """One of `TRIALS`, as it is or with its proxies shuffled so that the graph holds."""
    table = _read(name)
    if name in _RANDOMISED:
        treatment, outcome, baseline = (table.pop(column) for column in _RANDOMISED[name])
        people = table.assign(U=(baseline > baseline.median()).astype(int), T=treatment, Y=outcome)
        draw, ate = partial(_confound, people), outcome.groupby(treatment).mean().diff().iloc[1]
    else:
        if name == "bfi":
            score = table.pop("N2") + table.pop("N4")
            hidden = (score - score.mean()) / score.std(ddof=0)
            laws = {"chance": expit(hidden), "untreated": hidden, "effect": 1 + hidden / 2}
        else:
            hidden = pd.factorize(table.pop(_CLASSES[name]), sort=True)[0]
            place = hidden / hidden.max()
            laws = {"chance": 0.25 + place / 2, "untreated": 2 * place, "effect": 0.5 + place}
        people = table.assign(U=hidden)
        draw, ate = partial(_treat, people, pd.DataFrame(laws)), laws["effect"].mean()
    observed = partial(_hide, draw, list(table) if obeying else [])
    graph = level_graph(2, list(table), ())
    scenario = Scenario(name, lambda _, rng: observed(rng)[0], float(ate), graph=graph)
    is_trait = name == "bfi"
    return SimulatedStudy(scenario, observed, is_trait, 0 if is_trait else people["U"].nunique())


def _read(name: str) -> pd.DataFrame:
    path = shared_folder("trials") / f"{name}.csv"
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. The real tables are not part of the project: set "
            "HIERARCHY_SHARED to the folder that holds trials/."
        )
    return pd.read_csv(path)


def _treat(people: pd.DataFrame, laws: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Draw rows with replacement, and simulate their treatment and outcome."""
    drawn = rng.integers(len(people), size=ROWS)
    chance, untreated, effect = laws.to_numpy()[drawn].T
    arm = rng.binomial(1, chance)
    return people.iloc[drawn].assign(T=arm, Y=untreated + arm * effect + rng.standard_normal(ROWS))


def _confound(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Reject rows of a trial until U decides the chance of treatment. U keeps its distribution."""
    wanted = np.where(people["T"] == people["U"], 0.75, 0.25)
    cell, stratum = (people.groupby(by)["Y"].transform("size") for by in (["U", "T"], "U"))
    odds = wanted / (cell / stratum)
    return people[rng.random(len(people)) < odds / odds.max()]


def _hide(
    draw: _Draw, shuffled: list[str], rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw a table and take U out of it, after shuffling some columns among the rows of each U."""
    table = draw(rng).reset_index(drop=True)
    hidden = table.pop("U")
    groups = hidden.groupby(hidden).indices.values()
    for name in shuffled:
        order = np.arange(len(table))
        for rows in groups:
            order[rows] = rng.permutation(rows)
        table[name] = table[name].array[order]
    return table, hidden
