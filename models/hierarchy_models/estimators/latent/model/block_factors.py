"""A factor for each block: its cells, and the terms of their logits.

A *cell* is a combination of a block's codes. In one arm, its logit at node u and covariates d is

    Σ θ · cells[cell] · nodes[u] · d[column]        over the block's terms, each with its own θ.

Classes give every item a free table, and a trait gives it adjacent-category or nominal logits.
Items of one block are tied by products of their scores, and covariates shift the logits.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

from hierarchy_models.data.features import outer
from hierarchy_models.data.hidden import Hidden
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.latent.model.table_coding import Coding, ItemBlock

_MOST_TIED_BY_CLASS = 3  # items; in a larger block the classes share the products


@dataclass(frozen=True)
class Form:
    """A model of the hidden cause, with the shape of the covariates' slopes."""

    hidden: Hidden
    degree: int = 1  # of the polynomial in an item's score that the covariates multiply
    slopes_by_class: bool = False


@dataclass(frozen=True)
class Terms:
    """Some parameters of a factor."""

    cells: Floats  # [cell, parameter]
    node: int  # a column of `Hidden.functions`
    arms: tuple[int, ...]
    column: int = 0  # of the design


@dataclass(frozen=True)
class Factor:
    """A block's distribution at each node."""

    block: ItemBlock
    codes: Integers  # [cell, item of the block]
    shares: Floats  # [cell], if its items were independent
    terms: tuple[Terms, ...]

    @classmethod
    def of(cls, coding: Coding, block: ItemBlock, form: Form) -> "Factor":
        codes = coding.cells[block]
        shares = coding.shares[codes + coding.starts.take(block.items)].prod(axis=1)
        return cls(block, codes, shares, tuple(_terms(coding, block, codes, form)))


def _terms(coding: Coding, block: ItemBlock, codes: Integers, form: Form) -> Iterator[Terms]:
    members = [(coding.items[at], own) for at, own in zip(block.items, codes.T, strict=True)]
    hidden, every = form.hidden, tuple(coding.arms)
    by_arm = [(arm,) for arm in every] if block.by_arm else [every]
    for (item, own), arms in product(members, by_arm):
        terms = hidden.terms(binned=not item.codes, is_outcome=block.items[0] > coding.treatment)
        yield from (Terms(item.trends(degree)[own], u, arms) for u, degree in terms)
    tied = hidden.separately if len(members) <= _MOST_TIED_BY_CLASS else [0]
    for (one, first), (other, second) in combinations(members, 2):
        products = outer(one.trends(1)[first], other.trends(1)[second])
        yield from (Terms(products, u, every) for u in tied)
    columns = range(1, coding.width if coding.moves(block) else 1)
    sloped = hidden.separately if form.slopes_by_class else [0]
    for (item, own), arms, u, column in product(members, by_arm, sloped, columns):
        yield Terms(item.trends(form.degree)[own], u, arms, column)
