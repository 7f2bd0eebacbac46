"""Each row's probability under some tables, its chance of each node, and the slopes."""

import numpy as np

from hierarchy_models.core.mixing import by_column, normalised
from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.model.mixture import TINY, Tables


class Posterior:
    """A batch under some tables: each row's log-probability, and its chance of each node.

    Slopes are taken with *weights* [row, node], as Σᵤ weights · ∂ log P(row, u). With the
    memberships as weights they are the slopes of the row's log-probability.
    """

    def __init__(self, tables: Tables, batch: Batch) -> None:
        self.tables, self.batch, mixture = tables, batch, tables.mixture
        self._log_shares = tables.log_shares(batch.design)
        joint = by_column(batch.marks, batch.unfold @ tables.plain_logs[batch.arm])
        joint += self._log_shares
        self._parts: list[list[tuple[slice, Floats, Floats, Floats, Floats]]] = []
        for at, possible in enumerate(batch.possible, mixture.plain):
            table = tables.chances[batch.arm, mixture.lines(at)]
            self._parts.append([])
            for nodes, odds in tables.odds(at, batch.arm, batch.design):
                allowed = possible * odds
                part, whole = (by_column(one, table[:, nodes]) + TINY for one in (allowed, odds))
                joint[:, nodes] += np.log(part / whole)
                self._parts[-1].append((nodes, allowed, part, odds, whole))
        self.log_p, self.memberships = normalised(joint)

    def total_slope(self, weights: Floats) -> Floats:
        """Return the slopes summed over the rows [parameter], without forming them."""
        return self.tables.slope(*self.tallies(weights))

    def tallies(self, weights: Floats) -> Sums:
        """Return the sums over the rows from which `Tables.slope` makes the slopes."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        chances, tally = tables.chances[batch.arm], batch.marks.T @ weights
        counts, slopes = np.zeros(tables.chances.shape), np.zeros(len(mixture.node))
        counts[batch.arm, : len(mixture.code)] = (batch.unfold.T @ tally)[mixture.code]
        for at, parts in enumerate(self._parts, mixture.plain):
            lines, own = mixture.lines(at), slice(*mixture.first[at : at + 2])
            for nodes, allowed, part, odds, whole in parts:
                table, given, asked = (
                    chances[lines, nodes],
                    *self._ratios(weights, nodes, part, whole),
                )
                moves = mixture.coding.moves(mixture.factors[at].block)
                expected = odds.T @ (asked if moves else asked.sum(axis=0, keepdims=True))
                counts[batch.arm, lines, nodes] = table * (allowed.T @ given - expected)
                if moves:
                    by_row = allowed * by_column(given, table.T) - odds * by_column(asked, table.T)
                    pulls = (by_row.T @ batch.design)[:, mixture.column[own]]
                    applies = mixture.nodes[nodes, own][0] * (mixture.column[own] > 0)
                    slopes[own] += applies * (mixture.cells[lines, own] * pulls).sum(axis=0)
        slopes *= mixture.in_arm[batch.arm]
        if mixture.coding.width > 1:
            return counts, slopes, self._beyond_shares(weights).T @ batch.design
        return counts, slopes, self._beyond_shares(tally[:1]).T  # the first mark is the constant

    def slopes(self, weights: Floats, spare: int = 0) -> Floats:
        """Return each row's slopes [row, parameter], and then `spare` columns to be filled."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        found, own = (
            np.empty((mixture.size + spare, len(weights))),
            slice(mixture.first[mixture.plain]),
        )
        centred = batch.unfold[:, mixture.code] @ tables.centred[batch.arm]
        np.matmul(centred.T, batch.marks.T, out=found[own])
        by_function = mixture.functions.T @ weights.T
        for row, function in zip(found[own], mixture.node.tolist(), strict=False):
            row *= by_function[function]
        if not isinstance(mixture.hidden, Classes):  # whose terms are centred at their one node
            nodes = mixture.nodes[:, own] * mixture.in_arm[batch.arm, own]
            expected = by_column(weights, nodes * tables.cell_means[batch.arm, own].T)
            found[own] -= (expected * batch.answered(mixture.item[mixture.factor[own]])).T
        found[own.stop : len(mixture.node)] = 0
        for at, parts in enumerate(self._parts, mixture.plain):
            lines, owned = mixture.lines(at), (mixture.factor == at) & mixture.in_arm[batch.arm]
            for node in np.unique(mixture.node[owned]):
                residual, function = np.zeros_like(parts[0][1]), mixture.functions[:, node]
                for some, allowed, part, odds, whole in (p for p in parts if function[p[0]].any()):
                    table = (tables.chances[batch.arm, lines] * function)[:, some].T
                    given, asked = self._ratios(weights, some, part, whole)
                    residual += allowed * by_column(given, table) - odds * by_column(asked, table)
                places = np.flatnonzero(owned & (mixture.node == node))
                features = batch.design.T[mixture.column[places]]
                found[places] = mixture.cells[lines, places].T @ residual.T * features
        effects, columns = tables.share_slopes
        of_shares = effects.T @ self._beyond_shares(weights).T
        found[len(mixture.node) : mixture.size] = of_shares * batch.design.T[columns]
        return found.T

    @staticmethod
    def _ratios(
        weights: Floats, nodes: slice, part: Floats, whole: Floats
    ) -> tuple[Floats, Floats]:
        return weights[:, nodes] / part, weights[:, nodes] / whole

    def _beyond_shares(self, weights: Floats) -> Floats:
        return np.asarray(weights - (weights.sum(axis=1) * np.exp(self._log_shares).T).T)
