"""The parameters of a model of the hidden cause, in named pieces that hold the priors' scales.

The terms are the likelihood's own. Each parameter θ adds θ · rows ⊗ columns to one of a few
matrices, so a product of three arrays gives that matrix whatever the table.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.transforms import contrasts
from hierarchy_models.bayes.likelihoods.lines import OUTCOME, Lines, Stack
from hierarchy_models.bayes.likelihoods.tabulation import CellTable
from hierarchy_models.data.hidden import Hidden, LatentClasses
from hierarchy_models.data.sample import Floats

Target = Literal["logits", "slopes", "shares", "means", "skew"]
"""[line, node], [line, column of the design], [column, node], [feature, node] and [1, 1]."""

_SKEW_SD = 0.5


@dataclass(frozen=True)
class ParameterBlock:
    """Parameters [term, function]."""

    stack: int | None  # None for those of the hidden cause itself
    role: str
    target: Target
    rows: Floats  # [row of the target, term]
    columns: Floats  # [function, column of the target]

    @property
    def size(self) -> int:
        return len(self.rows.T) * len(self.columns)


def pieces_of(
    lines: Lines, hidden: Hidden, table: CellTable, width: int, priors: Priors
) -> tuple[ParameterBlock, ...]:
    """Return the pieces for a design of `width` columns, which may be contrasts of layers."""
    found = list(_of_hidden(hidden, lines, width, priors))
    for at in range(len(lines.stacks)):
        found += _of_stack(lines, at, hidden, width, priors)
    if table.has_amounts:
        found += _of_means(lines.stacks[OUTCOME], hidden, table, width, priors)
    return tuple(piece for piece in found if piece.size)


def _functions(hidden: Hidden) -> dict[str, tuple[int, Floats]]:
    """Name the functions of the node, each with its place in a `Form` and its values."""
    if isinstance(hidden, LatentClasses):
        return {"logits": (1, np.eye(hidden.k)), "ties": (0, np.ones((1, hidden.k)))}
    roles = "logits", "loadings", "bends"
    return {role: (at, hidden.basis.T[at, None]) for at, role in enumerate(roles)}


def _of_hidden(
    hidden: Hidden, lines: Lines, width: int, priors: Priors
) -> Iterator[ParameterBlock]:
    """A trait is what is left of it by the covariates that shift every proxy.

    The data cannot tell such a shift from one of the trait, and chains crawl between the two.
    """
    scales = np.diag([priors.shares] + [priors.slopes] * (width - 1))
    if isinstance(hidden, LatentClasses):
        yield ParameterBlock(None, "share_logits", "shares", scales, contrasts(hidden.k).T)
    else:
        shifts = [np.isin(range(width), one.columns) for one in lines.stacks[OUTCOME + 1 :]]
        scales *= ~np.all(shifts, axis=0)
        yield ParameterBlock(None, "trait_slopes", "shares", scales[:, 1:], hidden.basis.T[1:2])
        yield ParameterBlock(None, "trait_skew", "skew", np.array([[_SKEW_SD]]), np.ones((1, 1)))


def _of_stack(
    lines: Lines, at: int, hidden: Hidden, width: int, priors: Priors
) -> Iterator[ParameterBlock]:
    stack, factor = lines.stacks[at], lines.stacks[at].factor
    items = [lines.coding.items[item] for item in factor.block.items]
    is_ordered = all(item.scores for item in items)

    def terms(parts: Iterable[tuple[Floats, Sequence[int]]]) -> Floats:
        """Return [arm, cell, term]. A trend across many codes is as steep as across two."""
        found = [np.zeros((stack.arms, len(factor.codes), 0))]
        for own, arms in parts:
            cells = own.copy()
            if is_ordered and cells.size:
                cells[:, 0] /= np.sqrt(2 * np.mean(cells[:, 0] ** 2))
            found.append(np.multiply.outer(np.isin(range(stack.arms), arms), cells))
        return np.concatenate(found, axis=2)

    def placed(rows: Floats) -> Floats:
        found = np.zeros((len(lines.stack), rows.shape[1]))
        found[lines.stack == at] = rows
        return found

    for role, (node, functions) in _functions(hidden).items():
        own = ((one.cells, one.arms) for one in factor.terms if (one.node, one.column) == (node, 0))
        rows = _in_each_context(stack, terms(own), priors.tables, priors.slopes / 2)
        yield ParameterBlock(at, role, "logits", placed(rows), functions)
    trends = [
        item.trends(lines.degree)[own] for item, own in zip(items, factor.codes.T, strict=True)
    ]
    _, arm, _, cell = stack.places
    rows = priors.slopes * terms(product(trends, np.arange(stack.arms)[:, None]))[arm, cell]
    yield ParameterBlock(at, "slopes", "slopes", placed(rows), np.eye(width)[list(stack.columns)])


def _of_means(
    stack: Stack, hidden: Hidden, table: CellTable, width: int, priors: Priors
) -> Iterator[ParameterBlock]:
    """The features are the outcome's lines, and then the treatment's terms times the design."""
    question, (_, arms, _, bins) = table.question, stack.shape
    each = np.eye(arms * bins).reshape(arms, bins, -1)
    rows = _in_each_context(stack, each, priors.means, priors.slopes / 2)
    lines, products = len(rows), len(question.orders) * width * (stack.layers == 1)
    alone, modified = (priors.slopes * question.scales(modified=one) for one in (False, True))
    constant, is_dose = np.eye(width)[0], question.orders > 0

    def on_products(of_terms: Floats, of_columns: Floats) -> Floats:
        scales = np.outer(of_terms, of_columns).ravel()[:products]
        return np.pad(np.diag(scales)[:, scales != 0], ((lines, 0), (0, 0)))

    for role, (_, functions) in _functions(hidden).items():
        if role != "ties":
            name = "means" if role == "logits" else f"mean_{role}"
            own = [np.pad(rows, ((0, products), (0, 0))), on_products(is_dose * modified, constant)]
            yield ParameterBlock(OUTCOME, name, "means", np.hstack(own), functions)
    everywhere, covariates = (
        np.ones((1, hidden.nodes)),
        np.isin(range(width), table.covariate_columns),
    )
    for name, scales in {
        "slopes": (modified, covariates),
        "curve": (is_dose * alone, constant),
    }.items():
        yield ParameterBlock(OUTCOME, f"mean_{name}", "means", on_products(*scales), everywhere)


def _in_each_context(stack: Stack, terms: Floats, scale: float, layer_scale: float) -> Floats:
    """Repeat terms [arm, cell, term] for each cell of the parent, and let layers depart."""
    layers, arms, parents, cells = stack.shape
    across = np.hstack([np.full((layers, 1), scale), layer_scale * contrasts(layers)])
    spread = np.einsum("lm,pq,act->lapcmqt", across, np.eye(parents), terms)
    return np.asarray(spread.reshape(layers * arms * parents * cells, -1))
