"""From a class's feature means to its profile: each proxy's mean, or each category's chance."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.features import ProfileKey
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.moments.summary import MomentDesign


@dataclass(frozen=True)
class Profiles:
    """The maps for a design's proxies, in the order of their columns."""

    keys: tuple[ProfileKey, ...]
    from_theta: Floats  # [key, 1 + C + Z]
    from_phi: Floats  # [key, 1 + C + X]

    @classmethod
    def of(cls, design: MomentDesign) -> "Profiles":
        (z_keys, z_map), (x_keys, x_map) = design.z.profile(), design.x.profile()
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
        """Map E[Θ | U] and E[Φ | U], each [..., feature, class], to [..., class, key]."""
        return (
            self.from_theta @ theta[..., : len(self.from_theta.T), :] + self.from_phi @ phi
        ).swapaxes(-1, -2)
