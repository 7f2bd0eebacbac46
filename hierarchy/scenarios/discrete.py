"""Scenarios with few enough cells to write down their whole distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from hierarchy.scenarios.scenario import Scenario, Seed, generator, level_graph, whole_number
from hierarchy_models.data.sample import Floats

_DIGITS = 14  # so that a truth of 0.15 is not shown as 0.15000000000000008


@dataclass(frozen=True, eq=False)
class ClassTables:
    """The model P(u) P(z | u) P(x | u) P(t | z, u) P(y | t, x, u), with binary T and Y."""

    shares: Floats  # [class]
    z: Floats  # [class, z]
    x: Floats  # [class, x]
    treatment: Floats  # [class, z]: P(T = 1)
    outcome: Floats  # [class, x, arm]: P(Y = 1)

    @property
    def level(self) -> int:
        """The level that the model's own dependences leave."""
        if np.ptp(self.outcome, axis=1).any():
            return 4
        return 3 if np.ptp(self.treatment, axis=1).any() else 2

    @property
    def effects(self) -> Floats:
        """Each class's effect, [class]."""
        effects: Floats = (self.x * (self.outcome[..., 1] - self.outcome[..., 0])).sum(axis=1)
        return effects

    def joint(self) -> Floats:
        """The joint distribution, [class, z, x, arm, outcome]."""
        arm = np.stack([1 - self.treatment, self.treatment], axis=-1)
        outcome = np.stack([1 - self.outcome, self.outcome], axis=-1)
        factors = (self.shares, self.z, self.x, arm, outcome)
        joint: Floats = np.einsum("u,uz,ux,uzt,uxty->uzxty", *factors)
        return joint


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteScenario(Scenario):
    """A scenario that can be drawn as cell counts, at a cost that does not grow with the rows."""

    cells: pd.DataFrame = field(repr=False)
    strata: tuple[ClassTables, ...] = field(repr=False)  # one for each value of the covariate

    @property
    def tables(self) -> ClassTables:
        """The model of a scenario that has no covariate."""
        (tables,) = self.strata
        return tables

    def population(self) -> pd.DataFrame:
        """Every cell of the observed columns, with its exact `probability`."""
        return self.cells.copy()

    def count_cells(self, n: int, rng: Seed = None) -> np.ndarray:
        """How many of `n` rows fall in each cell of the population, empty cells included."""
        n = whole_number(n, "The number of rows", most=np.iinfo(np.int64).max)
        return generator(rng).multinomial(n, self.cells["probability"].to_numpy())

    def sample_counts(self, n: int, rng: Seed = None) -> pd.DataFrame:
        """The cells seen in `n` rows, with their `count`: `sample`'s rows for the same seed."""
        counts = self.count_cells(n, rng)
        seen = np.flatnonzero(counts)
        return pd.DataFrame({**_columns_at(self.cells, seen), "count": counts[seen]})


def from_tables(
    name: str,
    tables: ClassTables,
    z: Mapping[str, int] | None = None,
    x: Mapping[str, int] | None = None,
) -> DiscreteScenario:
    """A scenario with no covariate. `z` and `x` split a side into columns of the given sizes."""
    z = z or {"Z": tables.z.shape[1]}
    x = x or {"X": tables.x.shape[1]}
    cells = _cells({**z, **x, "T": 2, "Y": 2}, tables.joint().sum(axis=0))
    return DiscreteScenario(
        name=name,
        draw=partial(_draw_rows, cells),
        ate=round(float(tables.shares @ tables.effects), _DIGITS) + 0.0,
        shares=tables.shares.tolist(),
        effects=tables.effects.round(_DIGITS).tolist(),
        graph=level_graph(tables.level, list(z), list(x)),
        level=tables.level,
        cells=cells,
        strata=(tables,),
    )


def from_strata(
    name: str, sizes: Sequence[float], strata: Sequence[ClassTables]
) -> DiscreteScenario:
    """A scenario whose covariate C picks a model. A class's effect averages over its members."""
    members = np.array(sizes)[:, None] * [tables.shares for tables in strata]  # [stratum, class]
    gains = members * [tables.effects for tables in strata]
    joint = np.einsum("c,cuzxty->zxtyc", sizes, [tables.joint() for tables in strata])
    cells = _cells(dict(zip("ZXTYC", joint.shape, strict=True)), joint)
    level = max(tables.level for tables in strata)
    return DiscreteScenario(
        name=name,
        draw=partial(_draw_rows, cells),
        ate=float(gains.sum()),
        shares=members.sum(axis=0).tolist(),
        effects=(gains.sum(axis=0) / members.sum(axis=0)).tolist(),
        graph=level_graph(level, covariates=["C"]),
        level=level,
        cells=cells,
        strata=tuple(strata),
    )


def _cells(sizes: Mapping[str, int], probabilities: Floats) -> pd.DataFrame:
    codes = np.indices(tuple(sizes.values())).reshape(len(sizes), -1)
    columns = dict(zip(sizes, codes, strict=True))
    return pd.DataFrame({**columns, "probability": probabilities.ravel()})


def _columns_at(cells: pd.DataFrame, places: np.ndarray) -> dict[str, np.ndarray]:
    return {name: cells[name].to_numpy()[places] for name in cells if name != "probability"}


def _draw_rows(cells: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    counts = rng.multinomial(n, cells["probability"].to_numpy())
    places = np.repeat(np.arange(len(cells), dtype=np.int32), counts)
    rng.shuffle(places)
    return pd.DataFrame(_columns_at(cells, places), copy=False)
