"""The hidden cause as a few *nodes*: the classes, or points along a trait.

A trait is the model of classes with constraints: many nodes, on which everything depends smoothly.
The two kinds differ only in the functions of the node that they offer, and in the nodes' shares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hierarchy_models.core.sample import Floats

_GRID = np.linspace(-1.5, 1.5, 25)
_POSITIONS = 3 * np.sinh(_GRID)  # closer in the middle, and out to 6.4 standard deviations
_CLASS_SD, _SKEW_SD, SLOPE_SD = 4.0, 0.5, 2.0  # of weak normal priors that keep logits finite


@dataclass(frozen=True)
class Classes:
    """Unordered classes, whose shares are logistic in the covariates."""

    k: int

    @property
    def nodes(self) -> int:
        return self.k

    @cached_property
    def basis(self) -> Floats:
        """The constant, then uncorrelated functions of the node with variance 1 [node, ·]."""
        contrasts = np.linalg.svd(np.ones((1, self.k)))[2][1:].T
        return np.hstack([np.ones((self.k, 1)), np.sqrt(self.k) * contrasts])

    def precisions(self, width: int) -> Floats:
        """Return the prior precision of each parameter of the shares."""
        return np.repeat([_CLASS_SD**-2] + [SLOPE_SD**-2] * (width - 1), self.k - 1)

    def logits(self, point: Floats, width: int) -> Floats:
        """Map those parameters to the shares' logits [column of the design, node]."""
        return point.reshape(width, self.k - 1) @ self.basis[:, 1:].T

    def slopes(self, point: Floats, width: int) -> tuple[Floats, list[int]]:
        """Return each parameter's effect on the logits [node, parameter], and its design column."""
        return np.tile(self.basis[:, 1:], width), np.repeat(range(width), self.k - 1).tolist()


@dataclass(frozen=True)
class Trait:
    """A continuum whose mean moves with the covariates.

    Its density is the log-gamma, which is the standard normal at a skew of 0, and tends to an
    exponential as the skew grows. The first parameter is that skew, unless it is held at 0.
    """

    skewed: bool = True

    @property
    def nodes(self) -> int:
        return len(_POSITIONS)

    @cached_property
    def basis(self) -> Floats:
        """The constant, the trait, and a bend that is its square but straightens in the tails."""
        bend = 2 * np.sqrt(_POSITIONS**2 + 9)
        normal = np.exp(self._log_density(0.0)) / np.exp(self._log_density(0.0)).sum()
        bend -= normal @ bend
        return np.column_stack([np.ones(self.nodes), _POSITIONS, bend / np.sqrt(normal @ bend**2)])

    def precisions(self, width: int) -> Floats:
        return np.array([_SKEW_SD**-2] * self.skewed + [SLOPE_SD**-2] * (width - 1))

    def logits(self, point: Floats, width: int) -> Floats:
        density = self._log_density(point[0] if self.skewed else 0.0)
        return np.vstack([density, np.outer(point[self.skewed :], _POSITIONS)])

    def slopes(self, point: Floats, width: int) -> tuple[Floats, list[int]]:
        effects = np.tile(_POSITIONS[:, None], width)
        if not self.skewed:
            return effects[:, 1:], list(range(1, width))
        effects[:, 0] = self._log_density(point[0] + 1e-4) - self._log_density(point[0] - 1e-4)
        effects[:, 0] /= 2e-4
        return effects, list(range(width))

    @staticmethod
    def _log_density(skew: float) -> Floats:
        x = np.clip(-skew * _POSITIONS, -30, 6)
        small = np.abs(x) < 0.02
        series = 1 / 2 + x / 6 + x**2 / 24 + x**3 / 120 + x**4 / 720
        ratio = np.where(small, series, (np.expm1(x) - x) / np.where(small, 1, x) ** 2)
        return np.asarray(np.log(np.cosh(_GRID)) - _POSITIONS**2 * ratio)


Hidden = Classes | Trait
