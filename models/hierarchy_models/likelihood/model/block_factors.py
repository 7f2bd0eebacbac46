"""A factor for each block: its cells, and the terms of their logits.

A *cell* is a combination of a block's codes. In one arm, its logit at node u and covariates d is

    Σ θ · cells[cell] · nodes[u] · d[column]        over the block's terms, each with its own θ.

Classes give every item a free table, and a trait gives it adjacent-category or nominal logits.
Items of one block are tied by products of their scores, and covariates shift the logits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hierarchy_models.core.features import outer
from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.likelihood.model.hidden import Classes, Hidden
from hierarchy_models.likelihood.model.table_coding import Block, Coding

_MOST_TIED_BY_CLASS = 3  # items; in a larger block the classes share the products


@dataclass(frozen=True)
class Form:
    """A model of the hidden cause, with the shape of the covariates' slopes."""

    hidden: Hidden
    degree: int = 1  # of the polynomial in an item's score that the covariates multiply
    slopes_by_class: bool = False

    @property
    def nodes(self) -> Floats:
        """The functions [node, function] that terms are made of. The first is the constant."""
        basis = self.hidden.basis
        is_classes = isinstance(self.hidden, Classes)
        return np.hstack([basis[:, :1], np.eye(len(basis))]) if is_classes else basis


@dataclass(frozen=True)
class Terms:
    """Some parameters of a factor."""

    cells: Floats  # [cell, parameter]
    node: int  # a column of `Form.nodes`
    column: int = 0  # of the design
    arms: tuple[int, ...] = (0, 1)


@dataclass(frozen=True)
class Factor:
    """A block's distribution at each node."""

    block: Block
    codes: Integers  # [cell, item of the block]
    shares: Floats  # [cell], if its items were independent
    terms: tuple[Terms, ...]

    @classmethod
    def of(cls, coding: Coding, block: Block, form: Form) -> "Factor":
        codes = coding.cells[block]
        shares = coding.shares[codes + coding.starts.take(block.items)].prod(axis=1)
        return cls(block, codes, shares, tuple(_terms(coding, block, codes, form)))


def _terms(coding: Coding, block: Block, codes: Integers, form: Form) -> Iterator[Terms]:
    members = [(coding.items[at], own) for at, own in zip(block.items, codes.T, strict=True)]
    by_arm = [(0,), (1,)] if block.by_arm else [(0, 1)]
    is_classes, is_outcome = isinstance(form.hidden, Classes), block.items[0] > coding.treatment
    each_class = range(1, form.hidden.nodes + 1)
    for (item, own), arms in product(members, by_arm):
        if is_classes:
            contrasts = item.contrasts[own]
            yield from (Terms(contrasts, u, 0, arms) for u in each_class)
        else:
            # The steps of a scale count alike. A number's bins need not, whatever its shape.
            yield Terms(item.contrasts[own], 0, 0, arms)
            yield Terms(item.trends(1 if item.codes else item.size)[own], 1, 0, arms)
            yield from [Terms(item.trends(1)[own], 2, 0, arms)] * is_outcome
    tied = each_class if is_classes and len(members) <= _MOST_TIED_BY_CLASS else [0]
    for (one, first), (other, second) in combinations(members, 2):
        products = outer(one.trends(1)[first], other.trends(1)[second])
        yield from (Terms(products, u) for u in tied)
    columns = range(1, coding.width if coding.moves(block) else 1)
    sloped = each_class if is_classes and form.slopes_by_class else [0]
    for (item, own), arms, u, column in product(members, by_arm, sloped, columns):
        yield Terms(item.trends(form.degree)[own], u, column, arms)
