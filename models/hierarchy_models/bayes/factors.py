"""A variable's table of probabilities in each class, and the basis in which its logits vary."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from hierarchy_models.bayes.transforms import totals
from hierarchy_models.core.sample import Floats, Integers


@dataclass(frozen=True)
class Factor:
    """One variable's distribution in each class. An entry is a (layer, context, category).

    A layer is a stratum, where strata have tables of their own. A context is an arm, or an arm
    and a category of the outcome's parent, where the variable depends on those.
    """

    shape: tuple[int, int, int]  # the numbers of layers, contexts and categories
    layer: Integers  # [cell]
    context: Integers  # [cell]
    category: Integers  # [cell]
    slopes_by_arm: bool = False

    @property
    def categories(self) -> int:
        return self.shape[2]

    @property
    def entries(self) -> int:
        return int(np.prod(self.shape))

    @property
    def entry(self) -> Integers:
        """[cell]: the entry that each cell falls in."""
        return np.asarray(
            np.ravel_multi_index((self.layer, self.context, self.category), self.shape)
        )

    @property
    def rivals(self) -> Floats:
        """[entry, entry]: one where two entries' probabilities are part of the same sum to 1."""
        return np.kron(np.eye(self.entries // self.categories), np.ones((self.categories,) * 2))

    def basis(self, scale: float, layer_scale: float) -> Floats:
        """[entry, contrast]: what the layers share, and then how each departs from that."""
        layers, contexts, categories = self.shape
        across = np.hstack([np.full((layers, 1), scale), layer_scale * contrasts(layers)])
        return np.kron(across, np.kron(np.eye(contexts), contrasts(categories)))

    @property
    def slope_basis(self) -> Floats:
        """[entry, slope] of a single layer. Contexts share their slopes, at least within an arm."""
        groups = 2 if self.slopes_by_arm else 1
        sharing = np.repeat(np.eye(groups), self.shape[1] // groups, axis=0)
        return np.kron(sharing, contrasts(self.categories))

    def pooled_logits(self, count: Floats) -> Floats:
        """[entry]: the priors' centre, which is the variable's distribution in the whole table."""
        rows = totals(self.category, count, self.categories) + 1
        return np.tile(np.log(rows / rows.sum()), self.entries // self.categories)


def contrasts(categories: int) -> Floats:
    """[category, contrast], orthonormal. They leave out the logits' level, which nothing fixes."""
    return np.asarray(helmert(categories).T)
