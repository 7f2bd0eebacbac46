"""A table as the likelihood sees it: items in blocks, and the covariates as a few features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from hierarchy_models.data.features import Basis, with_constant
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.sample import (
    Floats,
    Integers,
    Rows,
    Sample,
    Sums,
    Unidentified,
    Variable,
)
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms
from hierarchy_models.estimators.latent.model.covariate_indices import MOST_SLOPES, indices
from hierarchy_models.estimators.latent.model.item import Item, histogram

Matrix = tuple[tuple[float, ...], ...]

MOST_COMBINATIONS = 512
"""Of one block's codes. A larger block gets fewer bins, and then loses its weakest columns."""

FEWEST_BLOCKS = 3  # with two, the moments use all that the graph says, and need no bins
_MOST_STACKED = 16  # with more, their arrays leave the cache, and a product of odds can overflow
_RARE_FEATURE = 0.05  # a variance; rarer indicators are not scaled up, so that a prior holds them
_HEAPED = 0.1  # the share of rows on one value, past which the outcome is binned as it stands


@dataclass(frozen=True)
class ItemBlock:
    """Items that may depend on each other, and are independent of the rest given the class."""

    items: tuple[int, ...]
    by_arm: bool  # whether its distribution within a class differs between the arms
    by_covariates: bool  # or moves with the covariates


@dataclass(frozen=True)
class Coding:
    """The items are the proxies, then the treatment, then the outcome. So are the blocks."""

    columns: tuple[int, ...]  # of the proxies, in `Rows.values`
    items: tuple[Item, ...]
    blocks: tuple[ItemBlock, ...]
    covariates: Basis
    whitening: Matrix  # [1 + feature of `covariates`, column of the design]
    outcome: Variable
    trend: Matrix  # [arm, column of the design]: taken from a numeric outcome before it is binned

    @classmethod
    def of(
        cls, sample: Sample, structure: Structure, covariates: Basis, most: int = MOST_COMBINATIONS
    ) -> "Coding":
        """Choose each column's codes, in two passes. A block has at `most` so many combinations."""
        layout, columns = sample.layout, tuple(sorted(structure.z_columns + structure.x_columns))
        variables = [layout.variables[at] for at in columns]
        # The covariates' terms may have been chosen on a sample whose proxies were pooled.
        covariates = replace(covariates, variables=layout.variables)

        def summand(rows: Rows) -> Sums:
            features = with_constant(covariates(rows.values))
            by_arm = np.stack(
                [features.T * (rows.weight * (rows.arm == arm)) for arm in layout.treatment]
            )
            outcome = rows.outcome - layout.outcome.mean
            return (
                by_arm @ np.column_stack([features, outcome]),
                histogram(rows.outcome, rows.weight, layout.outcome),
                *(
                    histogram(rows.values[:, at], rows.weight, variable)
                    for at, variable in zip(columns, variables, strict=True)
                ),
            )

        grams, outcomes, *masses = sample.total(summand)
        whitening = _whitening(covariates, grams[:, :, :-1].sum(axis=0))
        items = [Item.of(*pair, layout.n) for pair in zip(masses, variables, strict=True)]
        if whitening.shape[1] > 1 + MOST_SLOPES:
            proxies = tuple(zip(columns, items, strict=True))
            whitening = indices(sample, covariates, whitening, grams, proxies)
        trend = np.zeros((len(grams), whitening.shape[1]))
        if layout.outcome.family.binned and outcomes.max() < _HEAPED * outcomes.sum():
            # Bins of what the arm and the covariates leave say the most about the class.
            trend = np.array([_regress(whitening, gram) for gram in grams])
        coding = cls(
            columns,
            (*items, Item.unpooled(grams[:, 0, 0])),
            (),
            covariates,
            as_matrix(whitening),
            layout.outcome,
            as_matrix(trend),
        )
        if trend.any():
            (outcomes,) = sample.total(
                lambda rows: (histogram(coding.residual(rows), rows.weight, layout.outcome),)
            )
        coding = replace(coding, items=(*coding.items, Item.of(outcomes, layout.outcome, layout.n)))
        if trend.any() and coding.items[-1].size < 2:
            raise Unidentified(
                "The outcome follows the treatment and the covariates all but exactly, which "
                "leaves no noise, and nothing for a hidden cause to explain. Check that it was "
                "not computed from them."
            )
        blocks = []
        for block in structure.z + structure.x:
            members = tuple(map(columns.index, block))
            coding, members = coding._fitted_in(members, sample, masses, most)
            moves = not structure.apart_from_covariates.issuperset(block)
            blocks += [ItemBlock(members, structure.depends_on_arm(block), moves)] * bool(members)
        last = ItemBlock((len(columns),), False, True), ItemBlock((len(columns) + 1,), True, True)
        return replace(coding, blocks=(*blocks, *last))

    def narrowed(self, structure: Structure) -> "Coding | None":
        """Keep the blocks of a structure, if it has no others. No pass is needed."""
        known = {
            (frozenset(self.columns[at] for at in block.items), block.by_arm): block
            for block in self.proxy_blocks
        }
        wanted = [
            (frozenset(own), structure.depends_on_arm(own)) for own in structure.z + structure.x
        ]
        if not all(key in known for key in wanted):
            return None
        return replace(self, blocks=(*map(known.__getitem__, wanted), *self.blocks[-2:]))

    def _fitted_in(
        self, members: tuple[int, ...], sample: Sample, masses: Sequence[Floats], most: int
    ) -> tuple["Coding", tuple[int, ...]]:
        """Drop a block's constant items, and shrink it to the `most` combinations."""
        items, layout = list(self.items), sample.layout
        kept = [at for at in members if items[at].size > 1]

        def too_large() -> bool:
            return len(kept) > 1 and prod(items[at].size for at in kept) > most

        if not too_large():
            return self, tuple(kept)
        kept = self._by_falling_relevance(sample, kept)
        while too_large():
            finest = max(reversed(kept), key=lambda at: items[at].size * bool(items[at].scores))
            if items[finest].scores and items[finest].size > 3:
                variable = layout.variables[self.columns[finest]]
                items[finest] = Item.of(masses[finest], variable, layout.n, items[finest].size - 1)
            else:
                kept.pop()
        return replace(self, items=tuple(items)), tuple(kept)

    def _by_falling_relevance(self, sample: Sample, members: list[int]) -> list[int]:
        """Order items by their squared correlations with all the items outside their block."""
        owner = self.owner
        own = np.arange(len(owner)) - self.starts[owner]

        def summand(rows: Rows) -> Sums:
            scores = self.standardised(self.codes(rows)[:, owner] == own)
            return ((scores.T * rows.weight) @ scores[:, ~np.isin(owner, members)],)

        relevance = np.bincount(owner, np.square(sample.total(summand)[0]).sum(axis=1))
        return sorted(members, key=lambda at: -relevance[at])

    @property
    def treatment(self) -> int:
        """The place of the treatment among the items. The outcome comes next."""
        return len(self.columns)

    @property
    def arms(self) -> Arms:
        return Arms(len(self.trend))

    @property
    def used(self) -> list[int]:
        """The table's proxies that are in some block."""
        return sorted(self.columns[at] for block in self.proxy_blocks for at in block.items)

    @property
    def proxy_blocks(self) -> tuple[ItemBlock, ...]:
        return self.blocks[:-2]

    @property
    def has_many_blocks(self) -> bool:
        """Whether the proxies alone can identify the classes."""
        return len(self.proxy_blocks) >= FEWEST_BLOCKS

    @property
    def width(self) -> int:
        """The number of columns in the design, of which the first is the constant."""
        return len(self.whitening[0])

    @cached_property
    def starts(self) -> Integers:
        """Where each item's codes start among all the codes, and where the last one's end."""
        return np.cumsum([0, *(item.size for item in self.items)])

    @cached_property
    def owner(self) -> Integers:
        """The item of each of those codes."""
        return np.repeat(np.arange(len(self.items)), np.diff(self.starts))

    @cached_property
    def shares(self) -> Floats:
        """The share of each of those codes, among the rows that answered."""
        return np.concatenate([item.shares for item in self.items])

    @cached_property
    def cells(self) -> dict[ItemBlock, Integers]:
        """Every combination of a block's codes [cell, item of the block]."""
        sizes = {block: [self.items[at].size for at in block.items] for block in self.blocks}
        return {block: np.indices(own).reshape(len(own), -1).T for block, own in sizes.items()}

    def moves(self, block: ItemBlock) -> bool:
        """Whether the covariates shift a block."""
        return block.by_covariates and self.width > 1

    def is_plain(self, block: ItemBlock) -> bool:
        """Whether a row's probability is one entry of a table, or 1 for a blank."""
        return len(block.items) == 1 and not self.moves(block)

    @cached_property
    def stacks(self) -> tuple[tuple[ItemBlock, ...], ...]:
        """The blocks that are not plain. Lone items with as many codes are computed together."""
        alike: dict[ItemBlock | int, list[ItemBlock]] = {}
        for block in self.blocks:
            if not self.is_plain(block):
                shape = block if block.items[1:] else len(self.cells[block])
                alike.setdefault(shape, []).append(block)
        return tuple(
            tuple(own[start : start + _MOST_STACKED])
            for own in alike.values()
            for start in range(0, len(own), _MOST_STACKED)
        )

    def heads(self, block: ItemBlock) -> tuple[int, int]:
        """Return how many of a block's items to sum over last, and their combinations."""
        sizes = [self.items[at].size for at in block.items]
        count = max(
            sum(4 * prod(sizes[:end]) ** 2 <= prod(sizes) for end in range(len(sizes))) - 1, 1
        )
        return count, prod(sizes[:count])

    @cached_property
    def _whitening(self) -> Floats:
        return np.array(self.whitening)

    def design(self, values: Floats) -> Floats:
        """Map `Rows.values` to the constant and uncorrelated covariate features [row, column]."""
        return by_column(with_constant(self.covariates(values)), self._whitening)

    def residual(self, rows: Rows) -> Floats:
        """Return the outcome less its `trend`."""
        trends = self.design(rows.values) @ np.array(self.trend).T
        return np.asarray(rows.outcome - trends[np.arange(len(rows)), rows.arm])

    def codes(self, rows: Rows) -> Integers:
        """Return [row, item]."""
        columns = [
            *(rows.values[:, at] for at in self.columns),
            rows.arm * 1.0,
            self.residual(rows),
        ]
        return np.array([item(own) for item, own in zip(self.items, columns, strict=True)]).T

    def standardised(self, indicators: Floats) -> Floats:
        """Take their shares from indicators [·, code of any item], and scale them by the roots."""
        answered = np.add.reduceat(indicators, self.starts[:-1], axis=1, dtype=float)[:, self.owner]
        return np.asarray((indicators - answered * self.shares) / np.sqrt(self.shares.clip(1e-9)))


def _whitening(basis: Basis, gram: Floats) -> Floats:
    """Return the map from (1, features) to the design, whichever category is the first."""
    moments, unit, first = gram / gram[0, 0], np.eye(len(gram)), 1
    centred = [unit[:, 1:] - unit[:, :1] * moments[0, 1:]]
    for at in basis.plain:
        last = first + (categories := basis.variables[at].categories) - 1 + 2 * (not categories)
        centred += [-centred[0][:, first - 1 : last - 1].sum(axis=1)[:, None]] * (categories > 1)
        first = last
    features = np.hstack(centred)
    variances, directions = np.linalg.eigh(features.T @ moments @ features)
    kept = variances > 1e-10
    scaled = features @ directions[:, kept] / np.sqrt(variances[kept] + _RARE_FEATURE)
    return np.hstack([unit[:, :1], scaled])


def _regress(whitening: Floats, gram: Floats) -> Floats:
    square, cross = whitening.T @ gram[:, :-1] @ whitening, whitening.T @ gram[:, -1]
    return np.linalg.lstsq(square, cross, rcond=1e-10)[0]


def as_matrix(array: Floats) -> Matrix:
    return tuple(map(tuple, array.tolist()))
