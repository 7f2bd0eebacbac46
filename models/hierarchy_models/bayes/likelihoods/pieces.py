"""The parameters of a model of the hidden cause, in named pieces that hold the priors' scales.

The terms are the likelihood's own. Each parameter θ adds θ · rows ⊗ columns to one of a few
matrices, so a product of three arrays gives that matrix whatever the table.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.transforms import contrasts
from hierarchy_models.bayes.likelihoods.lines import OUTCOME, Lines, Stack
from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.model.hidden import Classes, Hidden

Target = Literal["logits", "slopes", "shares", "means", "skew"]
"""[line, node], [line, column of the design], [column, node], [feature, node] and [1, 1]."""

_SKEW_SD = 0.5


@dataclass(frozen=True)
class Piece:
    """Parameters [term, function]."""

    stack: int | None  # None for those of the hidden cause itself
    role: str
    target: Target
    rows: Floats  # [row of the target, term]
    columns: Floats  # [function, column of the target]

    @property
    def size(self) -> int:
        return len(self.rows.T) * len(self.columns)


def pieces_of(lines: Lines, hidden: Hidden, width: int, priors: Priors) -> tuple[Piece, ...]:
    """Return the pieces for a design of `width` columns, which may be contrasts of layers."""
    found = list(_of_hidden(hidden, width, priors))
    for at in range(len(lines.stacks)):
        found += _of_stack(lines, at, hidden, priors)
    if not lines.coding.outcome.categories:
        found += _of_means(lines, hidden, priors)
    return tuple(piece for piece in found if piece.size)


def _functions(hidden: Hidden) -> dict[str, tuple[int, Floats]]:
    """Name the functions of the node, each with its place in a `Form` and its values."""
    if isinstance(hidden, Classes):
        return {"logits": (1, np.eye(hidden.k)), "ties": (0, np.ones((1, hidden.k)))}
    roles = "logits", "loadings", "bends"
    return {role: (at, hidden.basis.T[at, None]) for at, role in enumerate(roles)}


def _of_hidden(hidden: Hidden, width: int, priors: Priors) -> Iterator[Piece]:
    scales = np.diag([priors.shares] + [priors.slopes] * (width - 1))
    if isinstance(hidden, Classes):
        yield Piece(None, "share_logits", "shares", scales, contrasts(hidden.k).T)
    else:
        yield Piece(None, "trait_slopes", "shares", scales[:, 1:], hidden.basis.T[1:2])
        yield Piece(None, "trait_skew", "skew", np.array([[_SKEW_SD]]), np.ones((1, 1)))


def _of_stack(lines: Lines, at: int, hidden: Hidden, priors: Priors) -> Iterator[Piece]:
    stack, width = lines.stacks[at], lines.coding.width
    is_ordered = all(lines.coding.items[item].scores for item in stack.factor.block.items)

    def terms(node: int, column: int) -> Floats:
        """Return [arm, cell, term]. A trend across many codes is as steep as across two."""
        parts = [np.zeros((stack.shape[1], stack.shape[3], 0))]
        for one in stack.factor.terms:
            if (one.node, one.column) == (node, column) and one.cells.size:
                cells = one.cells.copy()
                cells[:, 0] /= np.sqrt(2 * np.mean(cells[:, 0] ** 2)) if is_ordered else 1
                parts.append(np.multiply.outer(np.isin(range(stack.shape[1]), one.arms), cells))
        return np.concatenate(parts, axis=2)

    def placed(rows: Floats) -> Floats:
        found = np.zeros((len(lines.stack), rows.shape[1]))
        found[lines.stack == at] = rows
        return found

    for role, (node, functions) in _functions(hidden).items():
        rows = _in_each_context(stack, terms(node, 0), priors.tables, priors.slopes / 2)
        yield Piece(at, role, "logits", placed(rows), functions)
    if stack.layers == 1:
        _, arm, _, cell = stack.places
        rows = priors.slopes * terms(0, 1)[arm, cell]
        yield Piece(at, "slopes", "slopes", placed(rows), np.eye(width)[1:])


def _of_means(lines: Lines, hidden: Hidden, priors: Priors) -> Iterator[Piece]:
    """The features are the outcome's lines, and then each arm's covariates."""
    stack = lines.stacks[OUTCOME]
    _, arms, _, bins = stack.shape
    each = np.eye(arms * bins).reshape(arms, bins, -1)
    rows = _in_each_context(stack, each, priors.means, priors.slopes / 2)
    slopes = arms * (lines.coding.width - 1) * (stack.layers == 1)
    for role, (_, functions) in _functions(hidden).items():
        if role != "ties":
            name = "means" if role == "logits" else f"mean_{role}"
            yield Piece(OUTCOME, name, "means", np.pad(rows, ((0, slopes), (0, 0))), functions)
    rows = np.pad(priors.slopes * np.eye(slopes), ((len(rows), 0), (0, 0)))
    yield Piece(OUTCOME, "mean_slopes", "means", rows, np.ones((1, hidden.nodes)))


def _in_each_context(stack: Stack, terms: Floats, scale: float, layer_scale: float) -> Floats:
    """Repeat terms [arm, cell, term] for each cell of the parent, and let layers depart."""
    layers, arms, parents, cells = stack.shape
    across = np.hstack([np.full((layers, 1), scale), layer_scale * contrasts(layers)])
    spread = np.einsum("lm,pq,act->lapcmqt", across, np.eye(parents), terms)
    return np.asarray(spread.reshape(layers * arms * parents * cells, -1))
