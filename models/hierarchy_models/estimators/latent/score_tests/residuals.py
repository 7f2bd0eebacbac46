"""What is left of each item once the node is given."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables

_DIRECTIONS = 2


class Residuals:
    """The items' features less their means at each node, or in each of some groups of nodes."""

    def __init__(self, tables: Tables, groups: Floats | None = None) -> None:
        self.tables, self.groups, mixture = tables, groups, tables.mixture  # [node, group]
        coding, owners = mixture.coding, []
        self._values: list[Floats] = []  # for each factor, [cell, feature]
        for at, factor in enumerate(mixture.factors):
            own = zip(factor.block.items, factor.codes.T, strict=True)
            parts = {item: coding.items[item].features[codes] for item, codes in own}
            self._values.append(np.hstack(list(parts.values())))
            owners += [(item, at) for item, part in parts.items() for _ in part.T]
        self.item, self.factor = np.array(owners).T  # [feature]
        self._by_code = np.zeros((coding.starts[-1], len(self.item)))  # [code of any item, feature]
        for item in dict.fromkeys(self.item.tolist()):
            codes = slice(*coding.starts[item : item + 2])
            self._by_code[codes, self.item == item] = coding.items[item].features
        self._moving = [at for at, one in enumerate(mixture.factors) if coding.moves(one.block)]
        by_arm = np.array([factor.block.by_arm for factor in mixture.factors])[self.factor]
        allowed = np.outer(self.item == coding.treatment, by_arm)
        self.tested = np.triu((self.factor != self.factor[:, None]) & ~allowed & ~allowed.T)
        values = np.zeros((mixture.starts[-1], len(self.item)))
        for at, features in enumerate(self._values):
            values[mixture.lines(at), self.factor == at] = features
        # [arm, mean or mean square, node, feature], at the average covariates
        self._still = tables.chances.swapaxes(1, 2)[:, None] @ np.stack([values, values**2])

    def __call__(self, batch: CodedBatch) -> Iterator[tuple[Floats, Floats]]:
        """Yield each node's residuals [feature, row], and the variances that they should have."""
        values = (batch.unfold @ self._by_code).T @ batch.marks.T
        answered = np.transpose(batch.answered(self.item))
        for means, squares in self._moments(batch):
            residuals, variances = values - means, squares - means**2
            if batch.has_blanks:
                residuals *= answered
                variances = variances * answered
            yield residuals, variances

    def _moments(self, batch: CodedBatch) -> Iterator[Floats]:
        """Yield for each node, or its group, the means and mean squares [2, feature, row or 1]."""
        still, moves = self._still[batch.arm].swapaxes(0, 1), np.isin(self.factor, self._moving)
        shares = np.exp(self.tables.log_shares(batch.design)).T
        if self._moving:
            moved = np.concatenate([self._moved(at, batch) for at in self._moving], axis=2)
        for node, own in enumerate(still):
            moments = own[..., None]
            if self.groups is not None:
                pooled = (self.groups @ self.groups[node])[:, None] * shares
                pooled /= pooled.sum(axis=0)
                moments = np.tensordot(still, pooled, (0, 0))
            if self._moving:
                moments = np.broadcast_to(moments, (*own.shape, len(batch.rows))).copy()
                is_alone = self.groups is None
                moments[:, moves] = (
                    moved[node] if is_alone else np.einsum("usfi,ui->sfi", moved, pooled)
                )
            yield moments

    def _moved(self, factor: int, batch: CodedBatch) -> Floats:
        """Return the moments [node, 2, feature, row] of a factor that the covariates shift."""
        values = self._values[factor]
        means = self.tables.means(factor, batch.arm, batch.design, np.hstack([values, values**2]))
        return means.reshape(len(means), 2, values.shape[1], len(batch.rows))

    @cached_property
    def directions(self) -> Floats:
        """The mixtures of the proxies' features [feature, ·] that most tell the nodes apart.

        A trait within the nodes is sought along these, unless the nodes lie along one already.
        """
        coding = self.tables.mixture.coding
        shares = np.exp(self.tables.log_shares(np.eye(1, coding.width)))[0]
        means, squares = self._still.mean(axis=0)
        spreads = np.sqrt(shares @ (squares - means**2) + 0.01)
        apart = (means - shares @ means) / spreads * (self.item < coding.treatment)
        leading = np.linalg.svd(apart * np.sqrt(shares)[:, None], full_matrices=False)[2]
        count = 0 if self.tables.mixture.hidden.dimensions else min(_DIRECTIONS, len(shares) - 1)
        return np.asarray(leading[:count].T / spreads[:, None])
