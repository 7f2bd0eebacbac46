"""A level's factorisation as a list of categorical items, and the class table that it implies.

P(u) · P(t | u) · Π P(block | u, perhaps t) · P(y | u, t, perhaps x)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from hierarchy_models.core.fit import TraitKey, class_table
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows
from hierarchy_models.core.structure import Structure

_MOST_COMBINATIONS = 64
_ROWS_PER_COMBINATION = 50


@dataclass(frozen=True)
class Items:
    """Categorical items, each of which depends on the class and on some earlier items."""

    codes: Integers  # [row, item]
    sizes: tuple[int, ...]
    parents: tuple[tuple[int, ...], ...]

    def contexts(self, item: int) -> int:
        """The number of combinations of an item's parents."""
        return prod(self.sizes[parent] for parent in self.parents[item])

    def context(self, item: int) -> Integers:
        """Each row's combination of an item's parents."""
        context = np.zeros(len(self.codes), int)
        for parent in self.parents[item]:
            context = context * self.sizes[parent] + self.codes[:, parent]
        return context


@dataclass(frozen=True)
class Factorisation:
    """The items of a level's model: the arm, then the blocks of proxies, then the outcome."""

    items: Items
    keys: tuple[TraitKey, ...]
    traits: tuple[Floats, ...]  # for each block, [trait, combination]: whether it has the trait

    @classmethod
    def of(cls, rows: Rows, layout: Layout, structure: Structure) -> "Factorisation | None":
        """Return None where a block of dependent columns has too many combinations to model."""
        proxies = structure.z + structure.x
        causes = tuple(at for block in proxies if structure.affects_outcome(block) for at in block)
        blocks = [block for block in proxies if not structure.affects_outcome(block)]
        blocks += [causes] if causes else []
        keys = [
            (column, category)
            for column in sorted(structure.z_columns + structure.x_columns)
            for category in range(layout.variables[column].categories)
        ]
        key_columns, key_categories = np.array(keys).T
        codes, sizes, traits = [rows.arm], [2], []
        for block in blocks:
            most = min(_MOST_COMBINATIONS, layout.n / _ROWS_PER_COMBINATION)
            combinations, code = np.zeros((1, 0), int), np.zeros(len(rows), int)
            for column in block:
                combinations, code = _refined(combinations, code, rows.values[:, column])
                if len(block) > 1 and len(combinations) > most:
                    return None
            values = np.full((len(layout.variables), len(combinations)), -1)
            values[list(block)] = combinations.T
            codes.append(code)
            sizes.append(len(combinations))
            traits.append((values[key_columns] == key_categories[:, None]).astype(float))
        parents = [(0,) if structure.depends_on_arm(block) else () for block in blocks]
        items = Items(
            np.column_stack([*codes, rows.outcome]).astype(int),
            (*sizes, 2),
            ((), *parents, (0, len(blocks)) if causes else (0,)),
        )
        return cls(items, tuple(keys), tuple(traits))

    def table(self, shares: Floats, chances: Sequence[Floats]) -> Floats:
        """Map shares [batch, class] and each item's [batch, context, value, class] to tables."""
        arm, *blocks, outcome = chances
        events = outcome[:, :, 1]
        if len(self.items.parents[-1]) > 1:
            by_arm = events.reshape(len(events), 2, -1, events.shape[-1])
            events = (by_arm * blocks[-1]).sum(axis=2)
        traits = (self.by_arm(chances) * arm[:, 0, :, None]).sum(axis=1)
        return class_table(shares, arm[:, 0, 1], events, traits)

    def by_arm(self, chances: Sequence[Floats]) -> Floats:
        """Map the same chances to the proxies' [batch, arm, trait, class]."""
        blocks = [block[:, [0, -1]] for block in chances[1:-1]]
        return np.asarray(np.hstack(self.traits) @ np.concatenate(blocks, axis=2))


def _refined(combinations: Integers, code: Integers, column: Floats) -> tuple[Integers, Integers]:
    """Add a column to the combinations that occur [combination, column], and to each row's code."""
    size = int(column.max()) + 1
    keys = code * size + column.astype(int)
    seen = np.bincount(keys) > 0
    earlier, category = np.divmod(seen.nonzero()[0], size)
    return np.column_stack([combinations[earlier], category]), (seen.cumsum() - 1)[keys]
