"""Guesses at the inverse of the likelihood's curvature, which steer the steps to its maximum.

The *complete* information is what the rows would hold if their nodes were seen, as in EM. It has a
block for each factor and so is cheap, and it leads well from far away. Where the nodes are vague it
is too large, and the scores' outer product does better, at the price of several steps. Either is
then corrected by what the steps have shown, as in limited-memory BFGS.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hierarchy_models.data.features import outer
from hierarchy_models.data.sample import Floats, Integers, Sums
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches

Blocks = list[tuple[Integers, Floats]]
"""Diagonal blocks: their parameters [block, ·], and their entries [block, ·, ·]."""


@dataclass(frozen=True)
class InverseCurvature:
    """That of the mean log-likelihood, so that it holds for more rows or fewer."""

    solve: Callable[[Floats], Floats]
    n: float  # the rows that `solve` is for
    pairs: tuple[tuple[Floats, Floats], ...] = ()  # steps, and the falls in the gradient over them

    @classmethod
    def complete(cls, batches: Batches, tables: Tables) -> "InverseCurvature":
        blocks = [(at, np.linalg.inv(own)) for at, own in complete_information(batches, tables)]
        return cls(partial(_by_blocks, blocks), batches.layout.n)

    @classmethod
    def of_scores(cls, batches: Batches, tables: Tables) -> "InverseCurvature":
        """Few rows miss some directions, so some of the complete information is mixed in."""

        def summand(batch: CodedBatch) -> Sums:
            posterior, roots = RowPosterior(tables, batch), np.sqrt(batch.rows.weight)[:, None]
            scores = posterior.jacobian(posterior.memberships * roots)
            return (scores.T @ scores,)

        share = (tables.mixture.size / (tables.mixture.size + batches.size)) ** 2
        found = (1 - share) * batches.total(summand)[0]
        for at, own in complete_information(batches, tables, share):
            found[at[:, :, None], at[:, None]] += own
        factor = cho_factor(found.T, overwrite_a=True, check_finite=False)
        return cls(partial(cho_solve, factor, check_finite=False), batches.layout.n)

    def step(self, gradient: Floats, n: float) -> Floats:
        """Return Newton's step for the gradient of `n` rows, by the two-loop recursion."""
        left, amounts = gradient / n, []
        for step, fall in reversed(self.pairs):
            amounts.append(step @ left)
            left -= amounts[-1] * fall
        found = self.n * self.solve(left)
        for step, fall in self.pairs:
            found += (amounts.pop() - fall @ found) * step
        return found

    def after(self, step: Floats, fall: Floats, n: float) -> "InverseCurvature":
        """Learn from a step, unless the gradient did not fall along it."""
        fall = fall / n
        if not (bend := float(step @ fall)) > 1e-8 * np.linalg.norm(step) * np.linalg.norm(fall):
            return self
        return replace(self, pairs=(*self.pairs, (step / bend**0.5, fall / bend**0.5)))


def _by_blocks(blocks: Blocks, vector: Floats) -> Floats:
    found = np.empty(len(vector))
    for at, own in blocks:
        found[at] = (own @ vector[at, None])[..., 0]
    return found


def complete_information(batches: Batches, tables: Tables, share: float = 1.0) -> Blocks:
    """Return a `share` of it and all the prior's, as if at average covariates with no blanks."""
    mixture, width = tables.mixture, tables.mixture.coding.width

    def summand(batch: CodedBatch) -> Sums:
        weights = RowPosterior(tables, batch).memberships.T * batch.rows.weight
        return mixture.coding.arms.placed(batch.arm, (weights @ outer(batch.design, batch.design),))

    squares = share * batches.total(summand)[0].reshape(len(tables.chances), -1, width, width)
    squares[:, :, 0, 0] += mixture.imagined.sum() / len(mixture.factors) * mixture.spread
    found = []
    for own in mixture.families:
        chances = tables.chances[:, own.lines].transpose(1, 0, 3, 2)  # [factor, arm, node, cell]
        centred = own.cells[:, None, None] - (chances @ own.cells[:, None])[:, :, :, None]
        within = centred.swapaxes(3, 4) @ (centred * chances[..., None])
        by = mixture.nodes[:, own.multipliers] * mixture.in_arm[:, None, own.multipliers]
        at = mixture.column[own.multipliers]
        weights = by[..., None] * by[:, :, None] * squares[:, :, at[:, None], at]
        sums = np.tensordot(within, weights, ([1, 2], [0, 1]))
        kinds, slots = own.kind, own.multiplier
        found.append((own.parameters, sums[:, kinds[:, None], kinds, slots[:, None], slots]))
    (effects, columns), whole = tables.share_jacobian, squares.sum(axis=0)
    effects = effects - whole[:, 0, 0] @ effects / whole[:, 0, 0].sum()
    of_shares = np.einsum("up,uq,upq->pq", effects, effects, whole[:, columns][:, :, columns])
    found.append((np.arange(len(mixture.node), mixture.size)[None], of_shares[None]))
    return [(at, own + mixture.precisions[at, None] * np.eye(at.shape[1])) for at, own in found]
