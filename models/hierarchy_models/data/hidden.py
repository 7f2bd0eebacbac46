"""The hidden cause as a few *nodes*: the classes, or points along a trait.

A trait is the model of classes with constraints: many nodes, on which everything depends smoothly.
The kinds differ in the functions of the node that they offer, in the nodes' shares, and in how the
nodes are grouped for a report.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from hierarchy_models.data.sample import Floats

MAX_CLASSES = 12
THIRDS = ("low", "middle", "high")
_CLASS_SD, _SKEW_SD, SLOPE_SD = 4.0, 0.5, 2.0  # of weak normal priors that keep logits finite


class Hidden(ABC):
    """A model of the hidden cause."""

    kind: ClassVar[Literal["classes", "trait"]]
    dimensions: ClassVar[int]  # along which the nodes lie; classes have no order
    labels: ClassVar[tuple[str, ...]]  # of the `groups`, unless they are just numbered

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def nodes(self) -> int: ...

    @property
    @abstractmethod
    def basis(self) -> Floats:
        """The functions of the node [node, ·] that a mean follows: 1, then any `dimensions`."""

    @property
    @abstractmethod
    def functions(self) -> Floats:
        """The functions [node, function] that a logit's terms are made of. The first is 1."""

    @property
    @abstractmethod
    def separately(self) -> range:
        """The functions that give each class a term of its own, where there are classes."""

    @abstractmethod
    def terms(self, *, binned: bool, is_outcome: bool) -> list[tuple[int, int | None]]:
        """Return an item's terms: each a function, and a degree in its score or None for any."""

    @abstractmethod
    def precisions(self, width: int) -> Floats:
        """Return the prior precision of each parameter of the shares."""

    @abstractmethod
    def logits(self, point: Floats, width: int) -> Floats:
        """Map those parameters to the shares' logits [column of the design, node]."""

    @abstractmethod
    def jacobian(self, point: Floats, width: int) -> tuple[Floats, list[int]]:
        """Return each parameter's effect on the logits [node, parameter], and its design column."""

    @abstractmethod
    def start(self, sizes: Floats, width: int) -> Floats:
        """Return starting values for those parameters, from a guess at the nodes' rows."""

    @abstractmethod
    def groups(self, shares: Floats) -> Floats:
        """Map shares [..., node] to how much of each is in each reported group [..., node, ·]."""

    @property
    def positions(self) -> Floats:
        """[node, dimension]."""
        return self.basis[:, 1 : 1 + self.dimensions]

    @property
    def rank(self) -> int:
        """How many features, with the constant, a linear bridge needs for it."""
        return 1 + self.dimensions if self.dimensions else self.nodes

    @property
    def reported(self) -> int:
        """The number of `groups`."""
        return len(self.labels) or self.nodes


@dataclass(frozen=True)
class LatentClasses(Hidden):
    """Unordered classes, whose shares are logistic in the covariates."""

    k: int
    kind, dimensions, labels = "classes", 0, ()

    @property
    def name(self) -> str:
        return "one class" if self.k == 1 else f"{self.k} classes"

    @property
    def nodes(self) -> int:
        return self.k

    @cached_property
    def basis(self) -> Floats:
        """After the constant they are uncorrelated, with variance 1."""
        contrasts = np.linalg.svd(np.ones((1, self.k)))[2][1:].T
        return np.hstack([np.ones((self.k, 1)), np.sqrt(self.k) * contrasts])

    @property
    def functions(self) -> Floats:
        return np.hstack([self.basis[:, :1], np.eye(self.k)])

    @property
    def separately(self) -> range:
        return range(1, self.k + 1)

    def terms(self, *, binned: bool, is_outcome: bool) -> list[tuple[int, int | None]]:
        return [(function, None) for function in self.separately]

    def precisions(self, width: int) -> Floats:
        return np.repeat([_CLASS_SD**-2] + [SLOPE_SD**-2] * (width - 1), self.k - 1)

    def logits(self, point: Floats, width: int) -> Floats:
        return point.reshape(width, self.k - 1) @ self.basis[:, 1:].T

    def jacobian(self, point: Floats, width: int) -> tuple[Floats, list[int]]:
        return np.tile(self.basis[:, 1:], width), np.repeat(range(width), self.k - 1).tolist()

    def start(self, sizes: Floats, width: int) -> Floats:
        return np.kron(np.eye(width)[0], np.log(sizes + 0.5) @ self.basis[:, 1:] / self.k)

    def groups(self, shares: Floats) -> Floats:
        return np.broadcast_to(np.eye(self.k), (*shares.shape, self.k))


@dataclass(frozen=True)
class LatentTrait(Hidden):
    """A continuum whose mean moves with the covariates. It is reported in thirds.

    Its density is the log-gamma, which is the standard normal at a skew of 0, and tends to an
    exponential as the skew grows. The first parameter is that skew, unless it is held at 0.
    """

    skewed: bool = True
    grid: ClassVar[Floats] = np.linspace(-1.5, 1.5, 25)  # out to 6.4 standard deviations
    kind, dimensions, labels = "trait", 1, THIRDS

    @property
    def name(self) -> str:
        return "a trait"

    @property
    def nodes(self) -> int:
        return len(self.grid)

    @cached_property
    def _at(self) -> Floats:
        """The nodes, which are closer in the middle."""
        return 3 * np.sinh(self.grid)

    @cached_property
    def basis(self) -> Floats:
        """The constant, the trait, and a bend that is its square but straightens in the tails."""
        bend = 2 * np.sqrt(self._at**2 + 9)
        normal = np.exp(self._log_density(0.0)) / np.exp(self._log_density(0.0)).sum()
        bend -= normal @ bend
        return np.column_stack([np.ones(self.nodes), self._at, bend / np.sqrt(normal @ bend**2)])

    @property
    def functions(self) -> Floats:
        return self.basis

    @property
    def separately(self) -> range:
        return range(1)

    def terms(self, *, binned: bool, is_outcome: bool) -> list[tuple[int, int | None]]:
        """The steps of a scale count alike. A number's bins need not, whatever its shape."""
        return [(0, None), (1, None if binned else 1), *[(2, 1)] * is_outcome]

    def precisions(self, width: int) -> Floats:
        return np.array([_SKEW_SD**-2] * self.skewed + [SLOPE_SD**-2] * (width - 1))

    def logits(self, point: Floats, width: int) -> Floats:
        density = self._log_density(point[0] if self.skewed else 0.0)
        return np.vstack([density, np.outer(point[self.skewed :], self._at)])

    def jacobian(self, point: Floats, width: int) -> tuple[Floats, list[int]]:
        effects = np.tile(self._at[:, None], width)
        if not self.skewed:
            return effects[:, 1:], list(range(1, width))
        effects[:, 0] = self._log_density(point[0] + 1e-4) - self._log_density(point[0] - 1e-4)
        effects[:, 0] /= 2e-4
        return effects, list(range(width))

    def start(self, sizes: Floats, width: int) -> Floats:
        return np.zeros(self.skewed + width - 1)

    def groups(self, shares: Floats) -> Floats:
        shares = shares[..., None]
        tops = shares.cumsum(axis=-2) / shares.sum(axis=-2, keepdims=True)
        below: Any = (np.arange(4) / 3 - tops + shares) / (shares + 1e-30)
        below = np.where(below.real < 0, 0, np.where(below.real > 1, 1, below))
        below[..., 0], below[..., -1] = 0, 1
        return np.asarray(np.diff(below, axis=-1))

    def _log_density(self, skew: float) -> Floats:
        x = np.clip(-skew * self._at, -30, 6)
        small = np.abs(x) < 0.02
        series = 1 / 2 + x / 6 + x**2 / 24 + x**3 / 120 + x**4 / 720
        ratio = np.where(small, series, (np.expm1(x) - x) / np.where(small, 1, x) ** 2)
        return np.asarray(np.log(np.cosh(self.grid)) - self._at**2 * ratio)


class CoarseTrait(LatentTrait):
    """The same on fewer nodes, for a model that would be slow to sample on all of them."""

    grid: ClassVar[Floats] = np.linspace(-1.25, 1.25, 15)


def hidden_cause(kind: str | None, k: int | None) -> Hidden:
    """Return the model that a result's `hidden` and `k` describe."""
    return LatentTrait() if kind == LatentTrait.kind or k is None else LatentClasses(k)
