"""The generalised method of moments, for conditions that are linear in each single parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import prod

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.moments.summary import MomentBlock, Moments
from hierarchy_models.estimators.solver import Problem, Solution, minimise
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import misfit
from hierarchy_models.inference.variance import inverse_root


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


@dataclass(frozen=True)
class Equations:
    """Moment conditions whose mean is zero at the true parameters."""

    moments: Moments
    parameters: Parameters
    blocks: Callable[[Floats], Sequence[MomentBlock]]  # of parameters [..., parameter]

    def linearise(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the means [moment] and their Jacobian [moment, parameter].

        A unit step in one parameter gives its derivative exactly, as the means are linear in it.
        """
        steps = np.eye(len(point) + 1, len(point), -1)
        means = self.moments.mean(self.blocks(point + steps))
        return means[0], (means[1:] - means[0]).T

    def solve(
        self, start: Floats, weight: Floats | None = None, hold: str = "", enough: float = 0.0
    ) -> Solution:
        """Minimise the weighted moments' length, keeping the array named `hold` at its start."""
        lower, upper = self.parameters.lower.copy(), self.parameters.upper.copy()
        if hold:
            place = self.parameters.places[hold]
            lower[place] = upper[place] = start[place]

        def weigh(moments: Floats) -> Floats:
            return moments if weight is None else weight @ moments

        def loss(point: Floats) -> float:
            return float(np.square(weigh(self.moments.mean(self.blocks(point)))).sum() / 2)

        def derivatives(point: Floats) -> tuple[Floats, Floats]:
            means, jacobian = map(weigh, self.linearise(point))
            return jacobian.T @ means, jacobian.T @ jacobian

        return minimise(
            Problem(loss, derivatives, lower, upper, self.moments.n), start, enough=enough
        )

    def estimate(self, point: Floats, weight: Floats) -> tuple[Uncertain, float | None]:
        """Return the parameters with their influence, and the p-value of Hansen's test."""
        n, source = self.moments.n, self.moments.influence(self.blocks(point))
        means, jacobian = (weight @ part for part in self.linearise(point))
        bread = inverse_root(jacobian.T @ jacobian)
        reach = jacobian @ bread.T  # orthonormal columns, but for directions that are undetermined
        undetermined = bread[np.square(reach).sum(axis=0) < 0.5] / np.sqrt(n)
        bound = np.sum((point <= self.parameters.lower) | (point >= self.parameters.upper))
        noise = n * weight @ source.covariance @ weight.T
        p_fit = misfit(np.sqrt(n) * means, jacobian, noise, int(bound))
        return Uncertain(point, -weight.T @ reach @ bread, source).beyond_rows(undetermined), p_fit

    def weight(self, point: Floats) -> Floats:
        covariance = self.moments.covariance(self.blocks(point), clustered=False)
        return self.moments.efficient_weight(covariance)

    def reweighted(self, solution: Solution, enough: float) -> tuple[Solution, Floats]:
        """Weight efficiently and solve again, twice, so that the first weight is forgotten."""
        for _ in range(2):
            weight = self.weight(solution.point)
            solution = self.solve(solution.point, weight, enough=enough)
        return solution, weight
