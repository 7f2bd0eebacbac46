"""Which side each proxy's features may take, and several ways to deal those that are free."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy_models.data.sample import Integers
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.traits.factor_analysis import Factors

_DEALS, _ORDERS = 8, 12
_NEARLY_AS_GOOD = 0.7  # in the log of the product of the sides' reliabilities


@dataclass(frozen=True)
class FeatureRoles:
    """A structure of level 4, whose `detached` proxies are free, and each feature's column."""

    structure: Structure
    owner: Integers

    @cached_property
    def as_drawn(self) -> Integers:
        """[feature]: its block, from 1, or 0 if it is left out."""
        blocks = enumerate(self.structure.z + self.structure.x, 1)
        places = {column: at for at, block in blocks for column in block}
        return np.array([places.get(column, 0) for column in self.owner.tolist()], int)

    @cached_property
    def block(self) -> Integers:
        """The same, but all that is tied to the treatment is 0, as that may link it."""
        return np.asarray(self.as_drawn * self.allowed[1])

    @cached_property
    def apart(self) -> np.ndarray:
        """[feature, feature]: whether only the causes relate the two."""
        return np.asarray(self.block != self.block[:, None])

    @cached_property
    def drawn(self) -> np.ndarray:
        """[Z or X, feature]."""
        sides = self.structure.z_columns, self.structure.x_columns
        return np.array([np.isin(self.owner, own) for own in sides])

    @cached_property
    def allowed(self) -> np.ndarray:
        """[Z or X, feature]."""
        blocks, detached = self.structure.z + self.structure.x, self.structure.detached
        free = [at for block in blocks if detached.issuperset(block) for at in block]
        return np.asarray(self.drawn | np.isin(self.owner, free))

    @cached_property
    def most_dimensions(self) -> int:
        """Each side needs a feature for each, and the loadings need enough covariances."""
        size, sizes = len(self.owner), np.unique(self.block, return_counts=True)[1]
        most = int(np.min([size // 2, size - sizes.max(initial=0), *self.allowed.sum(axis=1)]))
        known = self.apart.sum() / 2
        if len(sizes) <= 2:  # which canonical correlations can do without
            return most
        return max(
            (d for d in range(1, most + 1) if size * d - d * (d - 1) / 2 <= known), default=1
        )

    def deals(self, factors: Factors) -> np.ndarray:
        """Return [deal, Z or X, feature]: the best of many, by their sides' reliability.

        In a random order, each free block goes to the side whose information it raises more.
        """
        unit = np.eye(factors.count)
        root = np.linalg.cholesky(factors.correlations + 1e-9 * unit)
        loadings = inverse_square_root(factors.noise) @ factors.loadings @ root
        free = [self.block == at for at in np.unique(self.block[self.allowed.all(axis=0)])]
        free.sort(key=lambda own: np.square(loadings[own]).sum())  # so that names play no part

        def information(sides: np.ndarray) -> np.ndarray:
            return np.asarray((loadings.T * sides[..., None, :]) @ loadings + 0.01 * unit)

        rng, deal = np.random.default_rng(0), np.arange(2 * _ORDERS)
        sides = np.repeat([self.allowed & ~self.allowed[::-1]], len(deal), axis=0)
        known = information(sides)
        for chosen in np.repeat([rng.permutation(len(free)) for _ in range(_ORDERS)], 2, axis=0).T:
            own = np.array(free)[chosen]
            gains = information(own) - 0.01 * unit
            rises = np.linalg.slogdet(known + gains[:, None])[1] - np.linalg.slogdet(known)[1]
            side = (rises + 1e-9 * (deal[:, None] % 2 == [0, 1])).argmax(
                axis=1
            )  # ties go both ways
            known[deal, side] += gains
            sides[deal, side] |= own
        sides = np.concatenate([sides, self.drawn[None]])
        known = information(sides)
        worth = (np.linalg.slogdet(known)[1] - np.linalg.slogdet(known + unit)[1]).sum(axis=1)
        if worth[-1] < worth[:-1].max() + _NEARLY_AS_GOOD:  # the graph's sides are a last resort
            sides, worth = sides[:-1], worth[:-1]
        order = np.argsort(-worth.round(9), kind="stable")[:_DEALS]
        best = sides[order[worth[order] > worth.max() - _NEARLY_AS_GOOD]]
        return np.asarray(best[np.sort(np.unique(best, axis=0, return_index=True)[1])])

    def dealt(self, deal: np.ndarray) -> Structure:
        blocks, in_z = self.structure.z + self.structure.x, set(self.owner[deal[0]].tolist())
        z = tuple(block for block in blocks if block[0] in in_z)
        return replace(self.structure, z=z, x=tuple(one for one in blocks if one not in z))
