"""Every probability of a model as a *line*: one cell of a block, in one context.

A context is an arm, a stratum that has tables of its own, or a cell of the outcome's parent. Lines
are written as codes, like rows, with one more column for that stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierarchy_models.bayes.base.transforms import distinct, indicators
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.latent.model.block_factors import Factor
from hierarchy_models.estimators.latent.model.item import BLANK
from hierarchy_models.estimators.latent.model.table_coding import Coding

TREATMENT, OUTCOME, PARENT = range(3)
"""Places among the stacks. The last is the first proxy's, which may be the outcome's parent."""

OWN = 2
"""Marks a cell's own line, among those of its context that have a 1."""


@dataclass(frozen=True)
class Stack:
    """One block's lines, in the order [layer, arm, cell of the parent, cell]."""

    factor: Factor
    layers: int
    arms: int  # 1 if they share a table
    columns: tuple[int, ...]  # of the design, which shift its logits
    parent: Factor | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        parents = 1 if self.parent is None else len(self.parent.codes)
        return self.layers, self.arms, parents, len(self.factor.codes)

    @property
    def places(self) -> Integers:
        """[axis of `shape`, line]."""
        return np.indices(self.shape).reshape(4, -1)

    def codes(self, coding: Coding) -> tuple[Integers, Integers]:
        """Return each line's context, and that with its own cell. Any other code is `BLANK`."""
        layer, arm, parent, cell = self.places
        context = np.full((len(cell), len(coding.items) + 1), BLANK)
        if self.layers > 1:
            context[:, -1] = layer
        if self.arms > 1:
            context[:, coding.treatment] = arm
        if self.parent is not None:
            context[:, self.parent.block.items] = self.parent.codes[parent]
        whole = context.copy()
        whole[:, self.factor.block.items] = self.factor.codes[cell]
        return context, whole


@dataclass(frozen=True)
class Lines:
    """The stacks of the treatment, the outcome and the proxies, one after another."""

    coding: Coding
    stacks: tuple[Stack, ...]
    degree: int  # of the polynomial in an item's score that a slope multiplies

    @cached_property
    def stack(self) -> Integers:
        """[line]: the place of its stack."""
        return np.repeat(range(len(self.stacks)), [np.prod(one.shape) for one in self.stacks])

    @cached_property
    def contexts(self) -> Integers:
        """[line, item or layer]."""
        return np.vstack([one.codes(self.coding)[0] for one in self.stacks])

    @cached_property
    def codes(self) -> Integers:
        """[line, item or layer]."""
        return np.vstack([one.codes(self.coding)[1] for one in self.stacks])

    @cached_property
    def places(self) -> Integers:
        """[axis of a stack, line]."""
        return np.hstack([one.places for one in self.stacks])

    @property
    def of_context(self) -> Floats:
        """[context, line]: one for the probabilities that make up each sum to 1."""
        first, group = distinct(np.column_stack([self.stack, self.contexts]))
        return indicators(group, len(first)).T

    @property
    def pooled_logits(self) -> Floats:
        """[line]: the priors' centre, which is each item's distribution in the whole table."""
        shares = [one.factor.shares[one.places[-1]] for one in self.stacks]
        return np.asarray(np.log(np.concatenate(shares) + 1e-6))

    def patterns(self, codes: Integers, at: int) -> tuple[Floats, Integers]:
        """Return the sets of one stack's lines [pattern, line] that cells fall in, and each cell's.

        A pattern is one line, or the several that blanks allow.
        """
        own = self.stack == at
        first, pattern = distinct(codes[:, (self.codes[own] != BLANK).any(axis=0)])
        return 1.0 * agreement(self.codes, codes[first]).T * own, pattern

    def answered(self, codes: Integers) -> np.ndarray:
        """Return [stack, cell]: whether any of the block is seen."""
        blocks = (one.factor.block.items for one in self.stacks)
        return np.array([(codes[:, items] != BLANK).any(axis=1) for items in blocks])


def agreement(lines: Integers, codes: Integers) -> np.ndarray:
    """Return [line, cell]: whether the two have the same codes wherever both have one."""
    agrees = np.ones((len(lines), len(codes)), bool)
    for wanted, given in zip(lines.T, codes.T, strict=True):
        own = wanted != BLANK
        agrees[own] &= (wanted[own, None] == given) | (given == BLANK)
    return agrees
