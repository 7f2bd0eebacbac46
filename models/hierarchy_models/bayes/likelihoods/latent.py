"""The model of levels 2 to 4, with the hidden cause summed out over its classes or a trait's nodes.

A cell's probability, given the covariates c, is

    Σ_u P(u | c) P(t | u, c) Π_blocks P(block | u, [t], c) P(y | u, t, [x], c)

A blank leaves its factor out. For a numeric outcome y is its bin, and `Amounts` has the rest.
Covariates shift each factor's logits, alike at every node. Two blocks cannot outvote a wrong shape,
so there a few large strata are *layers*, with tables that the prior draws towards each other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.model import Classes, Data, Priors, Tensor
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import contrasts, indicators, totals
from hierarchy_models.bayes.likelihoods import formulas
from hierarchy_models.bayes.likelihoods.lines import (
    OUTCOME,
    PARENT,
    TREATMENT,
    Lines,
    Stack,
    agreement,
)
from hierarchy_models.bayes.likelihoods.pieces import Piece, Target, pieces_of
from hierarchy_models.bayes.likelihoods.tabulation import Amounts, Table
from hierarchy_models.core.features import outer, with_constant
from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.likelihood.model.block_factors import Factor, Form
from hierarchy_models.likelihood.model.hidden import Hidden, Trait
from hierarchy_models.likelihood.model.table_coding import Block

LEAST_LAYER_ROWS = 200
MOST_LAYERED_CATEGORIES = 120
_ROWS_PER_SLOPE = 50
_LOOKUP_COST = 6  # for each node, in rows of a matrix product


@dataclass(frozen=True)
class LatentModel:
    """A `Model` of a table's hidden cause. The outcome depends on the `parent` block as well."""

    table: Table
    hidden: Hidden
    priors: Priors
    parent: Block | None = None

    @property
    def survey(self) -> SurveyDesign:
        return self.table.survey

    @property
    def is_trait(self) -> bool:
        return isinstance(self.hidden, Trait)

    @cached_property
    def layers(self) -> int:
        """The number of strata if each has its own tables, or else 1."""
        strata, items = self.survey.strata, self.table.coding.items
        blocks = self.table.coding.proxy_blocks
        categories = 4 + sum(np.prod([items[at].size for at in one.items]) for one in blocks)
        suits = len(strata) * categories <= MOST_LAYERED_CATEGORIES
        suits = suits and float(strata.min()) >= LEAST_LAYER_ROWS
        return (
            len(strata) if suits and not (self.is_trait or self.table.coding.has_many_blocks) else 1
        )

    @property
    def has_slopes(self) -> bool:
        return self.layers == 1 and self.table.coding.width > 1

    @cached_property
    def design(self) -> Floats:
        """[stratum, column]: the constant, then the covariates or contrasts of the layers."""
        if self.layers == 1:
            return self.table.design
        return with_constant(np.sqrt(self.layers) * contrasts(self.layers))

    @cached_property
    def lines(self) -> Lines:
        coding = self.table.coding
        moving = sum(len(block.items) for block in coding.blocks if block.by_covariates)
        degree = self.table.count.sum() // (_ROWS_PER_SLOPE * max(coding.width - 1, 1) * moving)
        form = Form(self.hidden, max(int(degree), 1))
        parent = None if self.parent is None else Factor.of(coding, self.parent, form)
        proxies = sorted(coding.proxy_blocks, key=lambda block: block != self.parent)
        stacks = (
            Stack(
                Factor.of(coding, block, form),
                self.layers if block.by_covariates else 1,
                parent if at == OUTCOME else None,
            )
            for at, block in enumerate((*coding.blocks[-2:], *proxies))
        )
        return Lines(coding, tuple(stacks))

    @cached_property
    def codes(self) -> Integers:
        """[cell, item or layer]."""
        return np.column_stack([self.table.codes, self.table.stratum * (self.layers > 1)])

    @cached_property
    def moving(self) -> Integers:
        """The stacks that the covariates shift."""
        moves = [self.has_slopes and one.factor.block.by_covariates for one in self.lines.stacks]
        return np.flatnonzero(moves)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return pieces_of(self.lines, self.hidden, self.design.shape[1], self.priors)

    @cached_property
    def entry(self) -> Integers:
        """[cell]: its place among the outcome's lines."""
        own = self.lines.codes[self.lines.stack == OUTCOME]
        return np.asarray(agreement(own, self.codes).argmax(axis=0))

    @cached_property
    def amounts(self) -> Amounts | None:
        if self.table.coding.outcome.categories:
            return None
        stack = self.lines.stacks[OUTCOME]
        _, arm, _, code = stack.places
        return Amounts.of(self.table, self.entry, arm * stack.shape[-1] + code)

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def gradient_seconds(self) -> float:
        lines, nodes = len(self.lines.stack), self.hidden.nodes
        multiplied = np.minimum(np.bincount(self.lines.stack), _LOOKUP_COST * nodes).sum()
        each = 30 + 10 * nodes + multiplied * (1.4 + nodes / 20)
        if self.has_slopes:
            shifted = np.isin(self.lines.stack, self.moving).sum()
            each += 12 * nodes + len(self.moving) * nodes * (5 + shifted / 8)
            each += shifted * (12 + self.design.shape[1] / 5)
        tables = (lines + self.size) * (self.size + lines * nodes / 10)
        return 1e-9 * float(20_000 + tables + each * len(self.table.count))

    @property
    def draw_cost(self) -> int:
        questions = 2 + 3 * self.lines.stacks[OUTCOME].shape[2]
        return (
            len(self.design) * questions + len(self.lines.stack) + self.size
        ) * self.hidden.nodes

    @cached_property
    def data(self) -> Data:
        table, lines = self.table, self.lines
        data: dict[str, Any] = {
            "count": table.count,  # [cell]
            "stratum": table.stratum,  # [cell]
            "covariates": self.design.T,  # [column, stratum]
            "offset": lines.pooled_logits,  # [line]
            "rivals": lines.rivals,  # [line, line]
            "functions": self.hidden.basis.T,  # [function, node]
            "nodes": self._columns(self.hidden.nodes, "logits", "shares", "means"),
            "basis": self._rows("logits", len(lines.stack)),
            "share_basis": self._rows("shares", self.design.shape[1]),
            "skew_basis": self._rows("skew", 1)[0],
            **formulas.node_data(self.hidden),
            **self._pattern_data(),
            **self._question_data(),
        }
        if self.has_slopes:
            data |= self._slope_data()
        return data if self.amounts is None else data | self._amount_data(self.amounts)

    def _rows(self, target: Target, size: int) -> Floats:
        """Return [row of the target, parameter]."""
        return np.hstack(
            [
                np.repeat(piece.rows, len(piece.columns), axis=1)
                if piece.target == target
                else np.zeros((size, piece.size))
                for piece in self.pieces
            ]
        )

    def _columns(self, size: int, *targets: Target) -> Floats:
        """Return [parameter, column of the targets]."""
        return np.vstack(
            [
                np.tile(piece.columns, (piece.rows.shape[1], 1))
                if piece.target in targets
                else np.zeros((piece.size, size))
                for piece in self.pieces
            ]
        )

    def _pattern_data(self) -> dict[str, Any]:
        """Cells get a stack's logarithms by a matrix product, or if it is long by lookups."""
        lines, nodes, cells = self.lines, self.hidden.nodes, len(self.codes)
        patterns: list[Floats] = [np.zeros((0, len(lines.stack)))]
        design: list[Floats] = [np.zeros((0, cells))]
        listed, places = patterns.copy(), []
        for at, answered in enumerate(lines.answered(self.codes)):
            own, pattern = lines.patterns(self.codes, at)
            if len(own) > _LOOKUP_COST * nodes:
                places.append(pattern + sum(map(len, listed)))
                listed.append(own)
            else:
                kept = np.unique(pattern[answered])
                patterns.append(own[kept])
                design.append(np.equal.outer(kept, pattern))
        design += [] if self.has_slopes else [indicators(self.table.stratum, self.layers).T]
        lookups = nodes * np.array(places, int).reshape(-1, 1, cells) + np.arange(nodes)[:, None]
        return {
            "patterns": np.vstack(patterns),  # [pattern, line]
            "design": np.vstack(design),  # [pattern and then layer, cell]
            "listed": np.vstack(listed),  # [pattern, line]
            "lookups": lookups,  # [stack, node, cell]: places in [listed pattern × node]
        }

    def _slope_data(self) -> dict[str, Floats]:
        lines, nodes = self.lines, self.hidden.nodes
        shifted, answered = np.isin(lines.stack, self.moving), lines.answered(self.codes)
        asked = answered[lines.stack[shifted]]
        of_stack = np.equal.outer(self.moving, lines.stack[shifted])
        return {
            "cell_covariates": self.design[self.table.stratum].T,  # [column, cell]
            "slope_basis": self._rows("slopes", len(lines.stack)),
            "slope_columns": self._columns(self.design.shape[1], "slopes"),
            "shifted": np.eye(len(shifted))[shifted],  # [shifted line, line]
            # [shifted line, cell]: the one that a cell has, and those among which it chooses
            "chosen": 1.0 * asked * agreement(lines.codes[shifted], self.codes),
            "choices": 1.0 * asked * agreement(lines.contexts[shifted], self.codes),
            "unanswered": 1.0 - answered[self.moving],  # [shifted stack, cell]
            "of_stack": np.repeat(1.0 * of_stack, nodes, axis=0),  # [stack × node, shifted line]
            "of_node": np.tile(np.eye(nodes), (len(self.moving), 1)),  # [stack × node, node]
        }

    def _amount_data(self, amounts: Amounts) -> dict[str, Floats]:
        table, entries = self.table, len(amounts.centre)
        features = indicators(self.entry, entries)
        if self.has_slopes:
            covariates = self.design[table.stratum, 1:]
            features = np.hstack([features, outer(indicators(table.arm, 2), covariates)])
        sums = totals(table.cell, self.survey.weight * amounts.amount)
        own = np.eye(len(self.lines.stack))[: self._bearing, self.lines.stack == OUTCOME]
        return {
            "mean_basis": self._rows("means", features.shape[1]),
            "mean_design": features.T,  # [feature, cell]
            "projection": np.linalg.pinv(self.hidden.basis.T),  # [node, function]
            "amount": sums / (table.count + 1e-300),  # [cell]
            "precision": amounts.precision[self.entry],  # [cell]
            "values": own @ amounts.centre + (self.lines.stack != OUTCOME)[: self._bearing],
            "scales": own * amounts.scale,  # [bearing line, entry]
            "trend": np.array(table.coding.trend) @ table.design.T,  # [arm, stratum]
        }

    @property
    def _bearing(self) -> int:
        """The number of lines, from the first, on which the classes' quantities depend."""
        return int(np.sum(self.lines.stack <= (OUTCOME if self.parent is None else PARENT)))

    def _question_data(self) -> dict[str, Floats]:
        """Write each quantity as a sum over some lines, divided by the sum over their rivals.

        They are the chance of treatment, then that of each cell of the parent, and then the mean
        outcome in each arm for each of those cells.
        """
        lines, bearing = self.lines, slice(self._bearing)
        stack, (_, arm, parent, cell) = lines.stack[bearing], lines.places[:, bearing]
        parents = range(lines.stacks[OUTCOME].shape[2])
        arms, of_parent = stack == TREATMENT, stack == PARENT
        pairs = [(arms & (cell == 1), arms)]
        pairs += [
            (of_parent & (cell == x), of_parent) if self.parent else (arms, arms) for x in parents
        ]
        outcomes = [
            (stack == OUTCOME) & (arm == t) & (parent == x) for t in (0, 1) for x in parents
        ]
        asked, among = np.array([*pairs, *zip(outcomes, outcomes, strict=True)], float).swapaxes(
            0, 1
        )
        layer = lines.codes[bearing, -1:]
        return {
            "asked": asked,  # [question, bearing line]
            "among": among,
            "values": np.where(stack == OUTCOME, cell, 1.0),  # [bearing line]
            "in_layer": 1.0 * ((layer < 0) | (layer == np.arange(self.layers))),  # [line, layer]
        }

    def log_likelihood(self, parameters: Tensor, data: Data) -> Tensor:
        logs, expected = formulas.cell_terms(parameters, data, library("pytensor.tensor"))
        if expected is not None:
            logs -= data["precision"] * (data["amount"] - expected) ** 2 / 2
        return (data["count"] * logs).sum()

    def strata(self, data: Data) -> Tensor:
        pt = library("pytensor.tensor")
        empty = pt.zeros_like(data["covariates"][0])
        return pt.inc_subtensor(empty[data["stratum"]], data["count"])

    def classes(self, parameters: Tensor, weights: Tensor, data: Data, xp: Any = np) -> Classes:
        return formulas.classes(parameters, weights, data, xp)

    def profiles(self, parameters: Tensor, data: Data, xp: Any = np) -> Tensor:
        return formulas.profiles(parameters, data, xp)

    def row_log_likelihoods(self, parameters: Floats) -> Floats:
        logs, expected = formulas.cell_terms(parameters, self.data, np)
        cell = self.table.cell
        if self.amounts is None:
            return np.asarray(logs[:, cell])
        squares = self.data["precision"][cell] * (self.amounts.amount - expected[:, cell]) ** 2
        return np.asarray(logs[:, cell] - squares / 2)
