"""Mean outcomes by group and treatment, and the effects, ratios and tests that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Literal

import numpy as np

from hierarchy_models.data.outcome import Range
from hierarchy_models.data.sample import Floats
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import SatterthwaiteTest, wald
from hierarchy_models.inference.small_samples import hotelling

Estimand = Literal["ate", "att", "atu"]
WHOSE: dict[Estimand, slice] = {"ate": slice(None), "att": slice(1, None), "atu": slice(1)}
"""The arms that an estimand's people got."""

_LEAST = 1e-9  # with a risk or odds under this, a fitted risk sits on its bound


@dataclass(frozen=True)
class Groups:
    """Groups of people: everyone, those who got each arm, or the classes."""

    table: Uncertain  # [group, its share, then each arm's share of it, then each treatment's mean]

    @classmethod
    def of(cls, totals: Uncertain, origin: float = 0.0) -> "Groups":
        """Take `totals` [arm received, 1 + treatment, group], on any one scale.

        They are the rows' weight, and that times their mean outcome less `origin` under each
        treatment. Unlike means, they add up over groups.
        """

        def table(sums: Floats) -> Floats:
            whole = sums.sum(axis=1)
            sizes = whole[:, :1]
            shares, means = sizes / sizes.sum(axis=2, keepdims=True), whole[:, 1:] / sizes
            return np.concatenate([shares, sums[:, :, 0] / sizes, origin + means], 1).swapaxes(1, 2)

        return cls(totals.map(table))

    def __len__(self) -> int:
        return len(self.table.value)

    def __getitem__(self, which: np.ndarray | list[int]) -> "Groups":
        return Groups(self.table[which])

    @property
    def arms(self) -> int:
        return int(self.table.value.shape[1] // 2)

    @cached_property
    def shares(self) -> Uncertain:
        """[group]."""
        return self.table[:, 0]

    @cached_property
    def rates(self) -> Uncertain:
        """[group, arm]: the share of each group that got each arm."""
        return self.table[:, 1 : -self.arms]

    @cached_property
    def means(self) -> Uncertain:
        """[group, treatment]."""
        return self.table[:, -self.arms :]

    @cached_property
    def effects(self) -> Uncertain:
        """[group, treatment], against the reference."""
        return self.means.linear(lambda means: means - means[..., :1])

    @cached_property
    def effect(self) -> Uncertain:
        """[group]: that of the second arm, by which groups are sorted and headed."""
        return self.effects[:, 1]

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.effect.value, kind="stable")

    def pooled(self, which: slice = slice(None)) -> "Groups":
        """Return some groups as one."""

        def table(parts: Floats) -> Floats:
            share = parts[..., :1].sum(axis=1, keepdims=True)
            means = (parts[..., :1] / share).swapaxes(1, 2) @ parts[..., 1:]
            return np.concatenate([share, means], axis=2)

        return Groups(self.table[which].map(table))

    def within(self, bounds: Range) -> "Groups":
        """Hold the means within what is possible. Their errors stay as they are."""
        value = self.table.value.copy()
        value[:, -self.arms :] = self.means.value.clip(*bounds)
        return Groups(replace(self.table, value=value))

    def differences(self, pairs: list[tuple[int, int]]) -> Uncertain:
        """Return each pair's second `effect` less its first."""
        return self.effect.linear(lambda own: np.diff(own[..., pairs])[..., 0])

    def equal_effects(self) -> SatterthwaiteTest:
        """Test that each treatment has one effect in all the groups."""
        return equal(self.effects[:, 1:])

    def equal_arms(self) -> SatterthwaiteTest:
        """Test that the treatment makes no difference to the first group.

        Of two arms this is the t test that goes with the effect's interval.
        """
        if self.arms > 2:
            return equal(self.means[0])
        effect, layout = self.effect[:1], self.table.source.sample.layout
        return replace(wald(effect.value, effect.covariance), freedom=layout.degrees_of_freedom)

    def descriptions(self, *, with_rates: bool) -> Uncertain:
        """Return [group, figure]: what can tell groups apart."""
        return self.table[:, 2 if with_rates else -self.arms :]


def log_ratios(means: Uncertain, scale: Callable[[Floats], Floats]) -> Uncertain:
    """Set means [..., arm] over the reference's. A ratio that is 0 or infinite gives NaN."""

    def logarithm(own: Floats) -> Floats:
        sizes = scale(own)
        logs = np.log(np.where((sizes.real > _LEAST) & (sizes.real < 1 / _LEAST), sizes, np.nan))
        return logs - logs[..., :1]

    with np.errstate(all="ignore"):
        return means.map(logarithm)


def totals_of(masses: Floats, means: Floats) -> Floats:
    """Join [..., arm, group] and [..., treatment, group], if a group's arms have its means."""
    return (
        masses[..., None, :]
        * np.concatenate([np.ones_like(means[..., :1, :]), means], axis=-2)[..., None, :, :]
    )


def equal(table: Uncertain) -> SatterthwaiteTest:
    """Test that the rows of a table are the same."""
    return hotelling(table.linear(partial(np.diff, axis=-table.value.ndim)))


def closest_pair(values: Floats, covariance: Floats) -> tuple[SatterthwaiteTest, tuple[int, int]]:
    """Return Wald's test for the two most alike rows of a table, and which they are."""
    unit = np.eye(values.size).reshape(*values.shape, -1)
    gaps = {pair: unit[pair[0]] - unit[pair[1]] for pair in combinations(range(len(values)), 2)}
    tests = ((wald(g @ values.ravel(), g @ covariance @ g.T), pair) for pair, g in gaps.items())
    return min(tests, key=lambda found: found[0].statistic)
