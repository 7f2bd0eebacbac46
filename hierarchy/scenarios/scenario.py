"""A way to draw a table, with the truth that an estimator should find in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.common.errors import InputError
from hierarchy.records.estimates import Estimate, known

Seed = int | np.random.Generator | np.random.SeedSequence | None

MAX_ROWS = 200_000_000
"""The most rows drawn into one frame, which at four columns is 6.4 GB."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulated study and its truth.

    Parameters
    ----------
    name
        What a benchmark's tables call it.
    draw
        ``draw(n, rng)`` returns a data frame of `n` rows. It must take all its randomness from
        `rng`, a `numpy.random.Generator`.
    ate
        The true average treatment effect: for more than two arms that of the second against the
        reference, for a dose the average slope, and for a censored time that on its restricted
        mean.
    shares, effects
        Each class's true share and effect, if known. They are stored by rising effect.
    graph
        The causal graph as text, which the built-in estimators need.
    level
        The level that the graph permits, if known.
    options
        Keywords that `hierarchy.analyze` needs for this table, such as ``weights``.

    Examples
    --------
    >>> def draw(n, rng):
    ...     treated = rng.integers(2, size=n)
    ...     return pd.DataFrame({"T": treated, "Y": treated + rng.normal(size=n)})
    >>> Scenario("experiment", draw, ate=1.0).sample(100, rng=0).shape
    (100, 2)
    """

    name: str
    draw: Callable[[int, np.random.Generator], pd.DataFrame] = field(repr=False)
    ate: float
    shares: Sequence[float] = ()
    effects: Sequence[float] = ()
    graph: str | None = field(default=None, repr=False)
    level: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A scenario's name must be some text, not {self.name!r}.")
        if not callable(self.draw):
            raise InputError(f"Scenario {self.name!r} needs a function draw(n, rng).")
        truths = (self.ate, *self.shares, *self.effects)
        if not all(isinstance(value, Real) and math.isfinite(value) for value in truths):
            raise InputError(f"The truths of scenario {self.name!r} must be finite numbers.")
        if len(self.shares) != len(self.effects):
            raise InputError(f"Scenario {self.name!r} needs one share for each effect.")
        if len(self.shares) and (min(self.shares) <= 0 or abs(sum(self.shares) - 1) > 0.01):
            raise InputError(f"The shares of scenario {self.name!r} must be positive and sum to 1.")
        order = np.argsort(np.round(self.effects, 12), kind="stable")
        for name in ("shares", "effects"):
            values = list(getattr(self, name))
            object.__setattr__(self, name, tuple(float(values[place]) for place in order))

    def sample(self, n: int, rng: Seed = None) -> pd.DataFrame:
        """Draw `n` rows. The same seed gives the same rows."""
        n = whole_number(n, "The number of rows", most=MAX_ROWS)
        return self.draw(n, generator(rng))


def estimated_effect(group: Any) -> Estimate:
    """Return what estimates a scenario's truth, in a result, a posterior or a class of either."""
    return known(group.effect or (group.arms[1].effect if group.arms else group.ate))


def whole_number(value: object, what: str, *, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or say what is wrong with it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{what} can be at most {most:,}, not {int(value):,}.")
    return int(value)


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that a seed stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The seed must be a whole number from 0 up or a numpy Generator, not {rng!r}."
        ) from error


def level_graph(
    level: int, z: Sequence[str] = ("Z",), x: Sequence[str] = ("X",), covariates: Sequence[str] = ()
) -> str:
    """The paper's graph for a level from 2 to 4, with covariates that cause every other node."""
    caused = [*z, *x, "T", "Y"]
    edges = [("U", node) for node in caused] + [("T", "Y")]
    edges += [(proxy, "T") for proxy in z if level >= 3]
    edges += [(proxy, "Y") for proxy in x if level == 4]
    edges += [(covariate, node) for covariate in covariates for node in ["U", *caused]]
    return dag_text(edges)


def dag_text(edges: Sequence[tuple[str, str]]) -> str:
    """Dagitty text for a graph whose treatment is T, outcome Y and hidden cause U."""
    lines = ["T [exposure]", "Y [outcome]", "U [latent]", *(f"{a} -> {b}" for a, b in edges)]
    return "dag {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"
