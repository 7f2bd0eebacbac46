"""The generalised method of moments, for conditions that are linear in each single parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.core.significance import misfit
from hierarchy_models.core.solver import Problem, Solution, minimise
from hierarchy_models.core.uncertainty import Uncertain, inverse_root, root
from hierarchy_models.moments.summary import Block, Moments


class Parameters:
    """Named arrays packed into one vector, with their bounds."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self._shapes = shapes
        ends = list(accumulate(prod(shape) for shape in shapes.values()))
        self.places = {
            name: slice(end - prod(shape), end)
            for (name, shape), end in zip(shapes.items(), ends, strict=True)
        }
        self.size = ends[-1]
        self.lower: Floats = np.full(self.size, -np.inf)
        self.upper: Floats = np.full(self.size, np.inf)

    def bound(self, name: str, lower: float, upper: float) -> None:
        self.lower[self.places[name]], self.upper[self.places[name]] = lower, upper

    def unpack(self, vector: Floats) -> dict[str, Floats]:
        """Split [..., parameter] into the named arrays."""
        return {
            name: vector[..., self.places[name]].reshape(*vector.shape[:-1], *shape)
            for name, shape in self._shapes.items()
        }


def efficient_weight(moments: Moments, blocks: Sequence[Block]) -> Floats:
    """Return the matrix that whitens one row's moments.

    It ignores clusters, which can be too few to estimate it. One row's worth of ridge keeps it
    finite where a moment has no variance.
    """
    variances, directions = np.linalg.eigh(moments.n * moments.covariance(blocks, clustered=False))
    return np.asarray((directions / np.sqrt(variances.clip(0) + max(1 / moments.n, 1e-7))).T)


@dataclass(frozen=True)
class Equations:
    """Moment conditions whose mean is zero at the true parameters."""

    moments: Moments
    parameters: Parameters
    blocks: Callable[[Floats], Sequence[Block]]  # of parameters [..., parameter]

    def linearise(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the means [moment] and their slopes [moment, parameter].

        A unit step in one parameter gives its slope exactly, as the means are linear in it.
        """
        steps = np.eye(len(point) + 1, len(point), -1)
        means = self.moments.mean(self.blocks(point + steps))
        return means[0], (means[1:] - means[0]).T

    def solve(self, start: Floats, weight: Floats | None = None, hold: str = "") -> Solution:
        """Minimise the weighted moments' length, keeping the array named `hold` at its start."""
        lower, upper = self.parameters.lower.copy(), self.parameters.upper.copy()
        if hold:
            place = self.parameters.places[hold]
            lower[place] = upper[place] = start[place]

        def weigh(moments: Floats) -> Floats:
            return moments if weight is None else weight @ moments

        def loss(point: Floats) -> float:
            return float(np.square(weigh(self.moments.mean(self.blocks(point)))).sum() / 2)

        def slope(point: Floats) -> tuple[Floats, Floats]:
            means, slopes = map(weigh, self.linearise(point))
            return slopes.T @ means, slopes.T @ slopes

        return minimise(Problem(loss, slope, lower, upper, self.moments.n), start)

    def infer(self, point: Floats, weight: Floats) -> tuple[Uncertain, float | None]:
        """Return the parameters with sandwich errors, and the p-value of Hansen's test."""
        n = self.moments.n
        means, slopes = self.linearise(point)
        errors = root(self.moments.covariance(self.blocks(point)))
        means, slopes, errors = weight @ means, weight @ slopes, errors @ weight.T
        bread = inverse_root(slopes.T @ slopes)
        reach = slopes @ bread.T  # orthonormal columns, but for directions that are undetermined
        undetermined = np.square(reach).sum(axis=0) < 0.5
        sandwich = np.vstack([errors @ reach @ bread, bread[undetermined] / np.sqrt(n)])
        bound = np.sum((point <= self.parameters.lower) | (point >= self.parameters.upper))
        p_fit = misfit(np.sqrt(n) * means, slopes, n * errors.T @ errors, int(bound))
        return Uncertain(point, sandwich), p_fit

    def reweighted(self, solution: Solution) -> tuple[Solution, Floats]:
        """Weight efficiently and solve again, twice, so that the first weight is forgotten."""
        for _ in range(2):
            weight = efficient_weight(self.moments, self.blocks(solution.point))
            solution = self.solve(solution.point, weight)
        return solution, weight


class LinearEquations(Equations):
    """Conditions that are linear in all parameters together, so that one linearisation serves."""

    @cached_property
    def system(self) -> tuple[Floats, Floats]:
        """The means at zero, and their slopes."""
        return super().linearise(np.zeros(self.parameters.size))

    def linearise(self, point: Floats) -> tuple[Floats, Floats]:
        means, slopes = self.system
        return means + slopes @ point, slopes
