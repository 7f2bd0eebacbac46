"""The model of levels 2 to 4, with the hidden cause summed out over its classes or a trait's nodes.

A cell's probability, given the covariates c, is

    Σ_u P(u | c) P(t | u, c) Π_blocks P(block | u, [t], c) P(y | u, t, [x], c)

A blank leaves its factor out. For a numeric outcome y is its bin, and `Amounts` has the rest.
Covariates shift each factor's logits, alike at every node. Two blocks cannot outvote a wrong shape,
so there a few large strata are *layers*, with tables that the prior draws towards each other.
A dose has no factor of its own: it shifts the classes' shares and Z, as a covariate would.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.figures import ByStratum, Data, Tensor, question_data
from hierarchy_models.bayes.base.model import Model, Priors
from hierarchy_models.bayes.base.outcome_density import outcome_data
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import contrasts, indicators
from hierarchy_models.bayes.likelihoods import formulas
from hierarchy_models.bayes.likelihoods.lines import (
    OUTCOME,
    PARENT,
    TREATMENT,
    Lines,
    Stack,
    agreement,
)
from hierarchy_models.bayes.likelihoods.pieces import ParameterBlock, Target, pieces_of
from hierarchy_models.bayes.likelihoods.tabulation import Amounts, CellTable, blanked
from hierarchy_models.data.features import outer, with_constant
from hierarchy_models.data.hidden import Hidden
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.latent.model.block_factors import Factor, Form
from hierarchy_models.estimators.latent.model.item import BLANK
from hierarchy_models.estimators.latent.model.table_coding import ItemBlock

LEAST_LAYER_ROWS = 200
MOST_LAYERED_CATEGORIES = 120
_ROWS_PER_SLOPE = 50
_LOOKUP_COST = 6  # for each node, in rows of a matrix product


@dataclass(frozen=True)
class LatentModel(Model):
    """Classes or one trait. The outcome depends on the `parent` block as well."""

    table: CellTable
    hidden: Hidden
    priors: Priors
    parent: ItemBlock | None = None

    @property
    def survey(self) -> SurveyDesign:
        return self.table.survey

    @property
    def question(self) -> Question:
        return self.table.question

    @property
    def cell(self) -> Integers:
        return self.table.cell

    @property
    def is_trait(self) -> bool:
        return self.hidden.dimensions > 0

    @property
    def is_loose(self) -> bool:
        return self.hidden.nodes > 1 and not self.table.coding.has_many_blocks

    @cached_property
    def layers(self) -> int:
        """The number of strata if each has its own tables, or else 1."""
        strata, coding = self.survey.strata, self.table.coding
        categories = 4 + sum(len(coding.cells[block]) for block in coding.proxy_blocks)
        suits = len(strata) * categories <= MOST_LAYERED_CATEGORIES
        suits = suits and float(strata.min()) >= LEAST_LAYER_ROWS
        is_smooth = self.is_trait or coding.has_many_blocks or self.question.has_dose
        return len(strata) if suits and not is_smooth else 1

    @property
    def has_slopes(self) -> bool:
        return self.layers == 1 and self.design.shape[1] > 1

    @cached_property
    def design(self) -> Floats:
        """[stratum, column]: the table's, or the constant and contrasts of the layers."""
        if self.layers == 1:
            return self.table.design
        return with_constant(np.sqrt(self.layers) * contrasts(self.layers))

    @cached_property
    def lines(self) -> Lines:
        table, coding, form = self.table, self.table.coding, Form(self.hidden)
        parent = None if self.parent is None else Factor.of(coding, self.parent, form)
        proxies = sorted(coding.proxy_blocks, key=lambda block: block != self.parent)
        stacks = tuple(
            Stack(
                Factor.of(coding, block, form),
                self.layers if block.by_covariates else 1,
                len(coding.arms) if block.by_arm else 1,
                table.columns_of(block) if self.has_slopes else (),
                parent if at == OUTCOME else None,
            )
            for at, block in enumerate((*coding.blocks[-2:], *proxies))
        )
        slopes = sum(len(one.factor.block.items) * len(one.columns) for one in stacks)
        return Lines(
            coding, stacks, max(int(table.count.sum() / _ROWS_PER_SLOPE / (slopes or 1)), 1)
        )

    @cached_property
    def moving(self) -> Integers:
        """The stacks that have slopes."""
        return np.flatnonzero([bool(one.columns) for one in self.lines.stacks])

    @cached_property
    def pieces(self) -> tuple[ParameterBlock, ...]:
        return pieces_of(self.lines, self.hidden, self.table, self.design.shape[1], self.priors)

    @cached_property
    def amounts(self) -> Amounts | None:
        if not self.table.has_amounts:
            return None
        stack, codes = (
            self.lines.stacks[OUTCOME],
            self._with_layer(self.table.codes, self.table.stratum),
        )
        _, arm, _, code = stack.places
        return Amounts.of(self.table, self._outcome_lines(codes), arm * stack.shape[-1] + code)

    @cached_property
    def items(self) -> list[int]:
        """Those that the `observations` have, before any amount's outcome."""
        coding = self.table.coding
        blocks = coding.proxy_blocks if self.question.has_dose else coding.blocks
        return sorted(at for block in blocks for at in block.items)

    @cached_property
    def observations(self) -> Floats:
        outcome = [self.survey.rows.outcome] * self.table.has_amounts
        return np.column_stack([self.table.codes[:, self.items][self.cell], *outcome]).astype(float)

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
            each += 12 * nodes + nodes * (len(self.moving) + shifted / 3)
            each += shifted * (2 + self.design.shape[1] / 5)
        tables = (lines + self.size) * (self.size + lines * nodes / 10)
        return 1e-9 * float(20_000 + tables + each * len(self.table.count))

    @property
    def draw_cost(self) -> int:
        points, parents = len(self.question.points), self.lines.stacks[OUTCOME].shape[2]
        questions = len(self.question.arms) + (1 + 2 * points) * parents
        return (
            len(self.design) * questions + len(self.lines.stack) + self.size
        ) * self.hidden.nodes

    @cached_property
    def fixed(self) -> dict[str, Any]:
        lines, survey, width = self.lines, self.survey, self.design.shape[1]
        subgroups = self.question.subgroups(survey.rows[survey.first_entries])
        data: dict[str, Any] = {
            "covariates": self.design.T,  # [column, stratum]
            "offset": lines.pooled_logits,  # [line]
            "of_context": lines.of_context,  # [context, line]
            "nodes": self._columns(self.hidden.nodes, "logits", "shares", "means"),
            "basis": self._rows("logits", len(lines.stack)),
            "share_basis": self._rows("shares", width),
            "skew_basis": self._rows("skew", 1)[0],
            **formulas.node_data(self.hidden),
            **question_data(self.question, subgroups, np.ones((len(subgroups), 1))),
            **self._asked(),
        }
        if self.has_slopes:
            shifted = np.isin(lines.stack, self.moving)
            data |= {
                "slope_basis": self._rows("slopes", len(lines.stack)),
                "slope_columns": self._columns(width, "slopes"),
                "shifted": np.eye(len(shifted))[shifted],  # [shifted line, line]
                "starts": np.cumsum([0, *np.bincount(lines.stack)[self.moving]]),  # of each stack
            }
        if (amounts := self.amounts) is not None:
            own = np.eye(len(lines.stack))[: self._bearing, lines.stack == OUTCOME]
            products = len(self.question.orders) * width * (self.layers == 1)
            data |= {
                "mean_basis": self._rows("means", len(amounts.centre) + products),
                "values": own @ amounts.centre,  # [bearing line]
                "scales": own * amounts.scale,  # [bearing line, line of the outcome]
                "trend": self._trend[self._arm_of_point],  # [point, stratum]
            }
        return data

    def observing(self, entry: Integers, observations: Floats) -> dict[str, Any]:
        stratum, lines = self.survey.stratum[entry], self.lines
        codes = np.where(np.arange(len(lines.coding.items)) < lines.coding.treatment, BLANK, 0)
        codes = np.tile(codes, (len(entry), 1))
        codes[:, self.items] = observations[:, : len(self.items)].round()
        codes = self._with_layer(blanked(codes, lines.coding, self.question), stratum)
        data = self._pattern_data(codes, stratum)
        if self.has_slopes:
            shifted = np.isin(lines.stack, self.moving)
            asked = lines.answered(codes)[lines.stack[shifted]]
            marks = (agreement(own[shifted], codes) for own in (lines.contexts, lines.codes))
            data |= {
                "cell_covariates": self.design[stratum].T,  # [column, cell]
                "choices": asked * np.add(*marks, dtype=np.int8),  # [shifted line, cell]
            }
        if (amounts := self.amounts) is not None:
            own, arm = self._outcome_lines(codes), codes[:, lines.coding.treatment]
            features = indicators(own, len(amounts.centre))
            if self.layers == 1:
                terms = self.question.terms(replace(self.survey.rows[entry], arm=arm))
                features = np.hstack([features, outer(terms, self.design[stratum])])
            precision = None if amounts.precision is None else amounts.precision[own]
            data |= {
                "mean_design": features.T * amounts.scale[own],  # [feature, cell]
                "centre": self._trend[arm, stratum] + amounts.centre[own],  # [cell]
                **outcome_data(observations[:, -1], precision),
            }
        return data

    def _with_layer(self, codes: Integers, stratum: Integers) -> Integers:
        return np.column_stack([codes, stratum * (self.layers > 1)])

    def _outcome_lines(self, codes: Integers) -> Integers:
        """Return each cell's place among the outcome's lines."""
        own = self.lines.codes[self.lines.stack == OUTCOME]
        return np.asarray(agreement(own, codes).argmax(axis=0))

    @property
    def _trend(self) -> Floats:
        """[arm, stratum]."""
        coding = self.table.coding
        return np.asarray(coding.trend @ self.table.design[:, : coding.width].T)

    @property
    def _arm_of_point(self) -> Integers:
        return np.arange(len(self.question.points)) % len(self.question.arms)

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

    def _pattern_data(self, codes: Integers, stratum: Integers) -> dict[str, Any]:
        """Cells get a stack's logarithms by a matrix product, or if it is long by lookups."""
        lines, nodes, cells = self.lines, self.hidden.nodes, len(codes)
        patterns: list[Floats] = [np.zeros((0, len(lines.stack)))]
        design: list[Floats] = [np.zeros((0, cells))]
        listed, places = patterns.copy(), []
        for at, answered in enumerate(lines.answered(codes)):
            own, pattern = lines.patterns(codes, at)
            if len(own) > _LOOKUP_COST * nodes:
                places.append(pattern + sum(map(len, listed)))
                listed.append(own)
            else:
                kept = np.unique(pattern[answered])
                patterns.append(own[kept])
                design.append(np.equal.outer(kept, pattern))
        design += [] if self.has_slopes else [indicators(stratum, self.layers).T]
        lookups = nodes * np.array(places, int).reshape(-1, 1, cells) + np.arange(nodes)[:, None]
        return {
            "patterns": np.vstack(patterns),  # [pattern, line]
            "design": np.vstack(design),  # [pattern and then layer, cell]
            "listed": np.vstack(listed),  # [pattern, line]
            "lookups": lookups,  # [stack, node, cell]: places in [listed pattern × node]
        }

    @property
    def _bearing(self) -> int:
        """The number of lines, from the first, on which the figures depend."""
        return int(np.sum(self.lines.stack <= (OUTCOME if self.parent is None else PARENT)))

    def _asked(self) -> dict[str, Floats]:
        """Return the lines [question, bearing line] that `formulas.by_stratum` sums."""
        lines, bearing = self.lines, slice(self._bearing)
        stack, (_, arm, parent, cell) = lines.stack[bearing], lines.places[:, bearing]
        parents, layer = np.arange(lines.stacks[OUTCOME].shape[2]), lines.codes[bearing, -1:]
        of_parents = (stack == PARENT) & (cell == parents[:, None])
        of_outcomes = (arm == self._arm_of_point[:, None, None]) & (parent == parents[:, None])
        return {
            "of_arms": 1.0 * (stack == TREATMENT) * indicators(cell, len(self.question.arms)).T,
            "of_parents": 1.0 * (of_parents if self.parent else (stack == TREATMENT)[None]),
            "of_outcomes": 1.0 * (stack == OUTCOME) * of_outcomes.reshape(-1, len(stack)),
            "values": 1.0 * cell,  # [bearing line]
            "in_layer": 1.0 * ((layer < 0) | (layer == np.arange(self.layers))),  # [line, layer]
            "points": self.question.points,
        }

    def cell_terms(self, parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
        return formulas.cell_terms(parameters, data, xp)

    def by_stratum(self, parameters: Tensor, data: Data, xp: Any) -> ByStratum:
        return formulas.by_stratum(parameters, data, xp)

    def profiles(self, parameters: Tensor, data: Data, xp: Any = np) -> Tensor:
        return formulas.profiles(parameters, data, xp)

    def drawn_measurements(
        self, parameters: Floats, entry: Integers, rng: np.random.Generator
    ) -> Floats:
        """Draw the node, and then each block in its context, by adding Gumbel noise to logits."""
        lines, stratum = self.lines, self.survey.stratum[entry]
        tables = formulas.NaturalParameters.of(parameters, self.fixed, np)
        design = self.design[stratum].T
        node = rng.gumbel(tables.share_logits @ design).argmax(axis=0)
        codes = self._with_layer(np.full((len(entry), len(lines.coding.items)), BLANK), stratum)
        # The proxies may depend on the arm, and the outcome on both.
        for at in (TREATMENT, *range(OUTCOME + 1, len(lines.stacks)), OUTCOME):
            own = lines.stack == at
            logits = np.log(tables.chances[own])[:, node]
            logits += 0 if tables.slopes is None else tables.slopes[own] @ design
            logits = np.where(agreement(lines.contexts[own], codes), rng.gumbel(logits), -np.inf)
            codes = np.maximum(codes, lines.codes[own][logits.argmax(axis=0)])
        found = self.observations[entry]
        found[:, : len(self.items)] = codes[:, self.items]
        return found
