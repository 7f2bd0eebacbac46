"""From a model's mean outcomes in each stratum to those of the groups that are reported.

The same lines serve PyTensor and NumPy, as `xp`. In NumPy every array may have leading axes of
draws. Cells and strata are the last axis, since long rows are what both libraries are quick at.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hierarchy_models.bayes.base.question import Question
from hierarchy_models.data.sample import Floats

Tensor = Any
"""A NumPy array, perhaps with leading axes of draws, or a PyTensor variable."""

Data = Mapping[str, Tensor]


class ByStratum(NamedTuple):
    """What a model says of each node of the hidden cause. One with no nodes has a single one."""

    mass: Tensor  # [node, stratum]: its chance
    got: Tensor  # [arm, node, stratum]: the chance of that arm
    outcomes: Tensor  # [point of the question, node, stratum]: the mean


@dataclass(frozen=True)
class Figures:
    """The groups are everyone, the estimand's people, those in each subgroup, and the classes."""

    table: Tensor  # [..., group, its share, then each arm's part of it, the means and the effects]
    question: Question
    subgroups: int

    @property
    def share(self) -> Tensor:
        return self.table[..., 0]

    @property
    def rates(self) -> Tensor:
        return self.table[..., 1 : 1 + len(self.question.arms)]

    @property
    def means(self) -> Tensor:
        return self.table[..., 1 + len(self.question.arms) : -self.question.effects]

    @property
    def effects(self) -> Tensor:
        return self.table[..., -self.question.effects :]

    @property
    def everyone(self) -> "Figures":
        return self[0]

    @property
    def people(self) -> "Figures":
        return self[1]

    @property
    def in_subgroups(self) -> "Figures":
        return self[2 : 2 + self.subgroups]

    @property
    def classes(self) -> "Figures":
        return self[2 + self.subgroups :]

    def __getitem__(self, groups: Any) -> "Figures":
        return replace(self, table=self.table[..., groups, :])

    def with_classes(self, order: Any) -> "Figures":
        """Keep these classes, in this order."""
        return self[np.r_[: 2 + self.subgroups, 2 + self.subgroups + np.array(order, int)]]


def question_data(question: Question, subgroups: Floats, classes: Floats) -> dict[str, Floats]:
    """Take the members [stratum, ·] of the subgroups, and of any classes that are seen."""
    return {
        "report": question.report,
        "whose": question.whose,
        "people": np.hstack([np.ones((len(subgroups), 1)), subgroups]),
        "seen_classes": classes,
    }


def figures_of(given: ByStratum, weights: Tensor, data: Data, xp: Any) -> Tensor:
    """Return a `Figures.table`, with the strata weighted by `weights` [..., stratum]."""
    mass, weights = given.mass[..., None, :, :], weights[..., :, None]
    terms = xp.concatenate([mass, mass * given.got, mass * given.outcomes], axis=-3)
    chance = (data["whose"][:, None, None] * given.got).sum(axis=-3)[..., None, :, :]
    people = (terms * chance).sum(axis=-2) @ (weights * data["people"])  # [term, group]
    flat = terms.reshape((*leading(terms, 3), -1, terms.shape[-1]))
    classes = flat @ (weights * data["seen_classes"])
    classes = classes.reshape((*leading(classes, 2), terms.shape[-3], -1))  # [term, node or class]
    if "thirds" in data:
        classes = classes @ turned(thirds(classes[..., 0, :], data, xp), xp)
    totals = turned(xp.concatenate([classes.sum(axis=-1)[..., None], people, classes], axis=-1), xp)
    shares, arms = totals[..., 0][..., None], data["whose"].shape[0]
    rates, means = (totals[..., part] / shares for part in np.s_[1 : 1 + arms, 1 + arms :])
    return xp.concatenate([shares, rates, means @ data["report"]], axis=-1)


def thirds(shares: Tensor, data: Data, xp: Any) -> Tensor:
    """Return how much of each node lies in each third of a trait [third, node]."""
    bottoms = (xp.cumsum(shares, axis=-1) - shares)[..., None, :]
    below = xp.clip((data["thirds"][:, None] - bottoms) / (shares[..., None, :] + 1e-30), 0, 1)
    return below[..., 1:, :] - below[..., :-1, :]


def turned(matrix: Tensor, xp: Any) -> Tensor:
    return xp.swapaxes(matrix, -1, -2)


def leading(array: Tensor, axes: int) -> tuple[Tensor, ...]:
    """Return the shape without its last few axes."""
    return tuple(array.shape[axis] for axis in range(array.ndim - axes))


def split(matrix: Tensor, parts: Tensor) -> Tensor:
    """Turn [part × row, column] into [part, row, column]."""
    return matrix.reshape((*leading(matrix, 2), parts, matrix.shape[-2] // parts, matrix.shape[-1]))
