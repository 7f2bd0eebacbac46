"""Each row's probability under some tables, its chance of each node, and their derivatives."""

import numpy as np

from hierarchy_models.data.mixing import by_column, normalised
from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.factor_terms import JointBlock, ShiftedItems
from hierarchy_models.estimators.latent.model.mixture import Tables


class RowPosterior:
    """A batch under some tables: each row's log-probability, and its chance of each node.

    Derivatives are taken with *weights* [row, node], as Σᵤ weights · ∂ log P(row, u). With the
    memberships as weights they are the row's scores.
    """

    def __init__(self, tables: Tables, batch: CodedBatch) -> None:
        self.tables, self.batch = tables, batch
        self._log_shares = tables.log_shares(batch.design)
        joint = by_column(batch.marks, batch.unfold @ tables.item_logs[batch.arm])
        joint += self._log_shares
        self._stacks = [
            (ShiftedItems if stack.lone else JointBlock)(tables, batch, stack, possible)
            for stack, possible in zip(tables.mixture.stacks, batch.possible, strict=True)
        ]
        for own in self._stacks:
            joint += own.total().T
        self.log_p, self.memberships = normalised(joint)

    def by_factor(self) -> Floats:
        """Return each factor's log-probability [row, factor, node], which is 0 for a blank."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        found = np.zeros((len(mixture.factors), mixture.hidden.nodes, len(batch.rows)))
        for at, item in enumerate(mixture.item[: mixture.plain]):
            codes = batch.codes[:, item]
            found[at] = tables.logs[batch.arm, mixture.starts[at] + codes].T * (codes >= 0)
        for own in self._stacks:
            found[own.stack.factors] = own.logs()
        return found.transpose(2, 0, 1)

    def gradient(self, weights: Floats) -> Floats:
        """Return the derivatives summed over the rows [parameter], without forming them."""
        return self.tables.gradient(*self.tallies(weights))

    def tallies(self, weights: Floats) -> Sums:
        """Return the sums over the rows from which `Tables.gradient` is made."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        tally = batch.marks.T @ weights
        counts, pulls = np.zeros(tables.chances.shape), np.zeros(tables.slopes.shape)
        counts[batch.arm, mixture.lone_lines] = (batch.unfold.T @ tally)[mixture.lone_codes]
        for own in self._stacks:
            own.tally(weights.T, counts[batch.arm], pulls[batch.arm])
        if mixture.coding.width > 1:
            return counts, pulls, self._beyond_shares(weights).T @ batch.design
        return counts, pulls, self._beyond_shares(tally[:1]).T  # the first mark is the constant

    def jacobian(self, weights: Floats, spare: int = 0) -> Floats:
        """Return each row's derivatives [row, parameter], and then `spare` columns to be filled."""
        tables, batch, mixture = self.tables, self.batch, self.tables.mixture
        found, own = (
            np.empty((mixture.size + spare, len(weights))),
            slice(mixture.first[mixture.plain]),
        )
        for codes, parameters, cells in tables.centred:
            used = np.flatnonzero((unfold := batch.unfold[:, codes]).any(axis=1))
            np.matmul(
                (unfold[used] @ cells[batch.arm]).T, batch.marks.T[used], out=found[parameters]
            )
        by_function = mixture.functions.T @ weights.T
        for row, function in zip(found[own], mixture.node.tolist(), strict=False):
            row *= by_function[function]
        if not mixture.local:
            nodes = mixture.nodes[:, own] * mixture.in_arm[batch.arm, own]
            expected = by_column(weights, nodes * tables.cell_means[batch.arm, own].T)
            found[own] -= (expected * batch.answered(mixture.item[mixture.factor[own]])).T
        for part in self._stacks:
            part.fill(found, weights.T)
        effects, columns = tables.share_jacobian
        of_shares = effects.T @ self._beyond_shares(weights).T
        found[len(mixture.node) : mixture.size] = of_shares * batch.design.T[columns]
        return found.T

    def jacobian_of_mean(self, values: Floats) -> Floats:
        """Return the derivatives of the mean of `values` [row or 1, node] over the memberships."""
        centred = values - (self.memberships * values).sum(axis=1, keepdims=True)
        return self.jacobian(self.memberships * centred)

    def _beyond_shares(self, weights: Floats) -> Floats:
        return np.asarray(weights - (weights.sum(axis=1) * np.exp(self._log_shares).T).T)
