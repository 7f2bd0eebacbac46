"""What is left of each item once the node is given."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.likelihood.model.mixture import Batch, Tables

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
        items = [coding.items[at] for at in dict.fromkeys(self.item.tolist())]
        by_code = [np.append(0, feature) for item in items for feature in item.features.T]
        self._by_code = np.concatenate(by_code)  # each feature's values, with a blank's first
        self._first = 1 + np.cumsum([0, *map(len, by_code[:-1])])
        by_arm = np.array([factor.block.by_arm for factor in mixture.factors])[self.factor]
        allowed = np.outer(self.item == coding.treatment, by_arm)
        self.tested = np.triu((self.factor != self.factor[:, None]) & ~allowed & ~allowed.T)
        values = block_diag(*self._values)
        moments = tables.chances.swapaxes(1, 2)[:, None] @ np.stack([values, values**2])
        self._still = moments[:, :, :, None]  # by arm, at the average covariates

    def _moments(self, arm: int, design: Floats, only: Integers) -> Floats:
        """Return the means and mean squares [2, node, row, feature] of `only` some factors."""
        found = [
            self.tables.means(at, arm, design, np.hstack([values, values**2]))
            for at, values in enumerate(self._values)
            if at in only
        ]
        return np.concatenate([np.stack(np.split(one, 2, axis=-1)) for one in found], axis=-1)

    def __call__(self, batch: Batch) -> tuple[Floats, Floats]:
        """Return the residuals [node, row, feature], and the variances that they should have."""
        mixture, moments = self.tables.mixture, self._still[batch.arm]
        moving = np.flatnonzero([factor.moves for factor in mixture.factors])
        if moving.size:
            moments = np.repeat(moments, len(batch.codes), axis=2)
            moments[..., np.isin(self.factor, moving)] = self._moments(
                batch.arm, batch.design, moving
            )
        if self.groups is not None:
            shares = np.exp(self.tables.log_shares(batch.design))[: moments.shape[2]]
            pooled = (self.groups @ self.groups.T) * shares[:, None]
            pooled /= pooled.sum(axis=2, keepdims=True)
            moments = np.einsum("iuv,svif->suif", pooled, moments)
        codes = batch.codes.take(self.item, axis=1)
        values = self._by_code.take(codes + self._first)
        residuals, variances = values - moments[0], moments[1] - moments[0] ** 2
        if (seen := codes >= 0).all():
            return residuals, variances
        return residuals * seen, variances * seen

    @cached_property
    def directions(self) -> Floats:
        """The mixtures of the proxies' features [feature, ·] that most tell the nodes apart."""
        coding = self.tables.mixture.coding
        shares = np.exp(self.tables.log_shares(np.eye(1, coding.width)))[0]
        means, squares = np.mean(self._still, axis=0)[:, :, 0]
        spreads = np.sqrt(shares @ (squares - means**2) + 0.01)
        apart = (means - shares @ means) / spreads * (self.item < coding.treatment)
        leading = np.linalg.svd(apart * np.sqrt(shares)[:, None], full_matrices=False)[2]
        return np.asarray(leading[: min(_DIRECTIONS, len(shares) - 1)].T / spreads[:, None])
