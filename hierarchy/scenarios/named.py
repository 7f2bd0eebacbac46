"""The scenarios that have names: the paper's models here, and those of `realistic`."""

from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.scenarios.discrete import ClassTables, DiscreteScenario, from_tables
from hierarchy.scenarios.realistic import TABLES, realistic_scenario
from hierarchy.scenarios.scenario import Scenario, Seed
from hierarchy.scenarios.treatments import TREATMENTS

DISCRETE_NAMES = ("model-a", "model-b", "model-c", "appendix", "three-classes", "paper")
NAMES = (*DISCRETE_NAMES, *TABLES, *TREATMENTS)

_CORNERS = {"model-a": (0.0, 0.0), "model-b": (1.0, 0.0), "model-c": (1.0, 1.0)}


def simulate(
    scenario: str,
    n: int = 1000,
    *,
    rng: Seed = None,
    zt: float | None = None,
    xy: float | None = None,
) -> pd.DataFrame:
    """Draw a table from a scenario whose truth is known.

    Parameters
    ----------
    scenario
        With two sides of proxies: "model-a", "model-b", "model-c", "appendix", "three-classes",
        or "paper" for the family that joins the first three. With three classes behind many
        proxies: "profiles", "markers", "questionnaire", "questionnaire-blanks", "mixed-items" or
        "symptoms". With a trait: "trait", "trait-binary", "trait-ratings" or "trait-scores".
        With two classes: "three-arms", "dose", or "survival", which adds the column `status`.
    n
        The number of rows.
    rng
        A seed or a `numpy.random.Generator`. The same seed gives the same table.
    zt, xy
        For "paper" only: the strengths of Z → T and X → Y, from 0 (the default) to 1.

    Returns
    -------
    pandas.DataFrame
        The proxies, any covariate, the treatment T and the outcome Y. The class or trait stays
        hidden.

    Examples
    --------
    >>> list(simulate("model-b", n=500, rng=0))
    ['Z', 'X', 'T', 'Y']
    """
    return get_scenario(scenario, zt=zt, xy=xy).sample(n, rng)


def get_scenario(name: str, *, zt: float | None = None, xy: float | None = None) -> Scenario:
    """Return the scenario that `simulate` draws from, with its graph and its truth."""
    if not isinstance(name, str) or name not in NAMES:
        raise InputError(
            f"There is no scenario {name!r}.{did_you_mean(str(name), NAMES)} "
            f"The scenarios are {', '.join(NAMES)}."
        )
    if name != "paper" and (zt is not None or xy is not None):
        raise InputError(f"{name!r} is a fixed model. To set zt or xy, use the scenario 'paper'.")
    if name in TREATMENTS:
        return TREATMENTS[name]
    return realistic_scenario(name) if name in TABLES else discrete_scenario(name, zt, xy)


def discrete_scenario(
    name: str, zt: float | None = None, xy: float | None = None
) -> DiscreteScenario:
    """The scenario for one of `DISCRETE_NAMES`, whose whole distribution is written down."""
    if name == "paper":
        return from_tables(name, paper_tables(_strength(zt, "zt"), _strength(xy, "xy")))
    if name in _CORNERS:
        return from_tables(name, paper_tables(*_CORNERS[name]))
    return {"appendix": _appendix, "three-classes": _three_classes}[name]()


def paper_tables(zt: float, xy: float) -> ClassTables:
    """The paper's family: `zt` hands the class's hold on T to Z, and `xy` its hold on Y to X."""
    hidden, proxy = np.indices((2, 2))
    drives_treatment = hidden + zt * (proxy - hidden)
    drives_outcome = hidden + xy * (proxy - hidden)
    treated = 1 / 8 + 3 / 4 * drives_outcome
    proxies = np.where(hidden == proxy, 3 / 4, 1 / 4)
    return ClassTables(
        shares=np.full(2, 1 / 2),
        z=proxies,
        x=proxies,
        treatment=3 / 4 - drives_treatment / 2,
        outcome=np.stack([1 - treated, treated], axis=-1),
    )


def _strength(value: object, name: str) -> float:
    if value is None:
        return 0.0
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}.")
    return float(value)


def _appendix() -> DiscreteScenario:
    def pair(first: float, second: float) -> np.ndarray:
        return np.kron([1 - first, first], [1 - second, second])

    tables = ClassTables(
        shares=np.full(2, 1 / 2),
        z=np.array([pair(0.2, 0.58), pair(0.5, 0.28)]),
        x=np.array([pair(0.36, 0.74), pair(0.66, 0.44)]),
        treatment=np.repeat([[3 / 4], [1 / 4]], 4, axis=1),
        outcome=np.repeat([[[1 / 2, 1 / 2]], [[1 / 4, 3 / 4]]], 4, axis=1),
    )
    z, x = {"Z1": 2, "Z2": 2}, {"X1": 2, "X2": 2}
    # The graph lets any of the four proxies take either side, so name the paper's choice.
    return replace(from_tables("appendix", tables, z, x), options={"z": tuple(z), "x": tuple(x)})


def _three_classes() -> DiscreteScenario:
    tables = ClassTables(
        shares=np.array([0.25, 0.35, 0.4]),
        z=np.array([[6, 2, 1, 1], [1, 6, 2, 1], [1, 1, 2, 6]]) / 10,
        x=np.array([[7, 1, 1, 1], [1, 1, 7, 1], [1, 2, 1, 6]]) / 10,
        treatment=np.array([[3, 4, 2, 5], [5, 6, 4, 7], [6, 7, 5, 8]]) / 10,
        outcome=np.repeat([[[0.7, 0.2]], [[0.4, 0.5]], [[0.2, 0.8]]], 4, axis=1),
    )
    return from_tables("three-classes", tables)
