"""From a class's feature means to the traits that describe it."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.core.fit import TraitKey
from hierarchy_models.core.sample import Floats
from hierarchy_models.moments.summary import Design


@dataclass(frozen=True)
class Profiles:
    """The traits of a design's proxies, in the order of their columns."""

    keys: tuple[TraitKey, ...]
    from_theta: Floats  # [trait, 1 + C + Z]
    from_phi: Floats  # [trait, 1 + C + X]

    @classmethod
    def of(cls, design: Design) -> "Profiles":
        (z_keys, z_map), (x_keys, x_map) = design.z.traits(), design.x.traits()
        keys = z_keys + x_keys
        order = sorted(range(len(keys)), key=lambda at: keys[at][0])
        after_constant = [1] * design.covariates.width
        from_z = np.vstack([z_map, np.zeros((len(x_keys), z_map.shape[1]))])
        from_x = np.vstack([np.zeros((len(z_keys), x_map.shape[1])), x_map])
        return cls(
            tuple(keys[at] for at in order),
            np.insert(from_z[order], after_constant, 0, axis=1),
            np.insert(from_x[order], after_constant, 0, axis=1),
        )

    def __call__(self, theta: Floats, phi: Floats) -> Floats:
        """Map E[Θ | U] and E[Φ | U], each [..., feature, class], to [..., trait, class]."""
        return self.from_theta @ theta[..., : self.from_theta.shape[1], :] + self.from_phi @ phi
