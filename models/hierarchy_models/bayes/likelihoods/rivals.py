"""Models of several levels and forms that predict the same codes, to compare their scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from hierarchy_models.bayes.base.model import Model, Priors
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import (
    CellTable,
    coding_for,
    most_combinations,
    parent_of,
    with_small_blocks,
)
from hierarchy_models.data.hidden import Hidden
from hierarchy_models.data.sample import Rows, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.model.table_coding import Coding, ItemBlock


@dataclass(frozen=True)
class Rivals:
    """The models of up to `k` classes, at the structure's level or a stronger one."""

    sample: Sample
    structure: Structure
    k: int
    question: Question
    priors: Priors

    @cached_property
    def _coding(self) -> Coding:
        sparing = self.structure.level == 4 or len(self.structure.z + self.structure.x) < 3
        structure = replace(self.structure, level=3)
        coding = coding_for(self.sample, structure, self.k, sparing=sparing)
        return with_small_blocks(coding, self.sample, structure)

    @cached_property
    def _parents(self) -> list[ItemBlock]:
        """The blocks on which the outcome depends at level 4: the most telling of X's that fit."""
        coding = self._coding
        whole = parent_of(coding_for(self.sample, self.structure, self.k), self.structure)
        found: list[ItemBlock] = []
        for item in () if whole is None else whole.items:
            more = [b for b in coding.proxy_blocks if item in b.items and b not in found]
            size = prod(coding.items[at].size for block in found + more for at in block.items)
            found += more if not found or size <= most_combinations(self.sample, self.k) else []
        return found

    @cached_property
    def rows(self) -> Rows:
        """Those in which none of the outcome's parents is blank."""
        rows = self.sample.rows
        assert rows is not None
        columns = [self._coding.columns[at] for block in self._parents for at in block.items]
        return rows[np.isnan(rows.values[:, columns]).sum(axis=1) == 0]

    @property
    def are_coarse(self) -> bool:
        """Whether the codes say less than the columns do."""
        coding = self._coding
        used = {at for block in coding.blocks for at in block.items}
        return any(at not in used or len(i.codes) != i.size for at, i in enumerate(coding.items))

    def model(self, level: int, hidden: Hidden) -> LatentModel:
        coding, parent = self._coding, None
        joined, in_z = self._parents if level == 4 else [], self.structure.z_columns
        blocks = [
            replace(block, by_arm=level > 2 and coding.columns[block.items[0]] in in_z)
            for block in coding.proxy_blocks
            if block not in joined
        ]
        if joined:
            items = tuple(at for block in joined for at in block.items)
            parent = ItemBlock(items, False, any(block.by_covariates for block in joined))
            blocks.append(parent)
        table = CellTable.of(self.rows, self.sample.layout, coding, self.question)
        coding = replace(table.coding, blocks=(*blocks, *coding.blocks[-2:]))
        return LatentModel(replace(table, coding=coding), hidden, self.priors, parent)


def with_all_of_level(structure: Structure, level: int, drawn: int) -> Structure:
    """Give a structure of level 4 every dependence that a level allows.

    One that is no stronger than the level `drawn` keeps the graph's own dependences too.
    """
    if level < drawn:
        return replace(structure, level=level, detached=frozenset())
    apart = (*structure.z_columns * (level < 3), *structure.x_columns * (level < 4))
    return replace(structure, detached=structure.detached.intersection(apart))


def are_the_same(one: Model, other: Model) -> bool:
    """Whether two models of one cause have the same cells and blocks, in whatever order."""
    if not (isinstance(one, LatentModel) and isinstance(other, LatentModel)):
        return False

    def blocks(model: LatentModel) -> set[tuple[frozenset[int], bool, bool]]:
        return {
            (frozenset(b.items), b.by_arm, b == model.parent) for b in model.table.coding.blocks
        }

    pairs = zip(*((m.table.codes, m.table.count, m.design) for m in (one, other)), strict=True)
    return blocks(one) == blocks(other) and all(np.array_equal(*pair) for pair in pairs)
