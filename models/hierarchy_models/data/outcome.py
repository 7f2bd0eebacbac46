"""The outcome's family: all that an estimator needs to know of its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[Any]
Range = tuple[float, float]
ANYTHING: Range = (-inf, inf)
PROBABILITY: Range = (0.0, 1.0)


@dataclass(frozen=True)
class Family(ABC):
    """A kind of outcome, with the `centre` and `scale` at which its moments are taken."""

    centre: float
    scale: float

    bounds: ClassVar[Range]
    form: ClassVar[str]  # of a regression, in a word
    binned: ClassVar[bool]  # whether a likelihood sees only bins of it, and not its values
    steps: ClassVar[int]  # the most Newton steps that a regression may need
    longest_step: ClassVar[float]
    information: ClassVar[float]  # of a typical row, on the scale of the link
    precision: ClassVar[float]  # of a weak prior that keeps a coefficient finite
    ratios: ClassVar[Mapping[str, Callable[[Array], Array]]]  # each of which divides two means

    @abstractmethod
    def mean(self, linear: Array) -> Array:
        """Undo the link."""

    @abstractmethod
    def slope(self, mean: Array) -> Array:
        """Return the mean's derivative in the linear predictor."""

    @abstractmethod
    def variance(self, means: Array) -> float:
        """Return the outcome's variance, on average over arms with these means."""

    @abstractmethod
    def draw(self, means: Array, explained: float, rng: np.random.Generator) -> Array:
        """Draw outcomes about means whose own variance is `explained`."""

    @property
    def effect_bounds(self) -> Range:
        least, most = self.bounds
        return least - most, most - least


class NumericOutcome(Family):
    """A number. Only its mean is modelled, so it may have any shape."""

    bounds, form, binned, steps, longest_step = ANYTHING, "linear", True, 1, inf
    information, precision, ratios = 1.0, 1e-6, {}

    def mean(self, linear: Array) -> Array:
        return linear

    def slope(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def variance(self, means: Array) -> float:
        return self.scale**2

    def draw(self, means: Array, explained: float, rng: np.random.Generator) -> Array:
        left = max(self.scale**2 - explained, 0.01 * self.scale**2)
        return np.asarray(rng.normal(means, np.sqrt(left)))


class BinaryOutcome(Family):
    """0 or 1, whose mean is a risk."""

    bounds, form, binned, steps, longest_step = PROBABILITY, "logistic", False, 50, 2.0
    information, precision = 0.2, 0.05
    ratios: ClassVar = {"risk": lambda risk: risk, "odds": lambda risk: risk / (1 - risk)}

    def mean(self, linear: Array) -> Array:
        return np.asarray(expit(linear))

    def slope(self, mean: Array) -> Array:
        return np.asarray(mean * (1 - mean))

    def variance(self, means: Array) -> float:
        return float(self.slope(means).mean())

    def draw(self, means: Array, explained: float, rng: np.random.Generator) -> Array:
        return (rng.random(len(means)) < means).astype(float)


BINARY = BinaryOutcome(0.5, 0.5)
