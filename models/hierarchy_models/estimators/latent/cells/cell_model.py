"""A latent-class model with a free probability for every item, context and class.

Parameters stay on the probability scale. On the logit scale an estimate of 0 or 1 loses its
information, and intervals that depend on it come out too narrow.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from math import prod

import numpy as np

from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.solver import Problem, Solution, minimise

FLOOR = 1e-12
ZERO = 1e-8  # a fitted chance below this sits on its bound


@dataclass(frozen=True)
class Items:
    """Categorical items, each of which depends on the class and on its `parents`."""

    codes: Integers  # [row, item]
    sizes: tuple[int, ...]
    parents: tuple[tuple[int, ...], ...]


class Tabular:
    """The likelihood of weighted items.

    The parameters are `chances` [..., line, class]. Line 0 holds the shares, and the other lines
    run over items, contexts and values. The model works on all the table's cells, seen or not, and
    so has the expected information. Few cells mean few items, so no product of chances underflows.
    """

    def __init__(self, items: Items, weights: Floats, k: int) -> None:
        self.k, self.n = k, float(weights.sum())
        self.cell_of_row: Integers = np.asarray(
            np.ravel_multi_index(tuple(items.codes.T), items.sizes)
        )
        weights = np.bincount(self.cell_of_row, weights, prod(items.sizes)).astype(float)
        items = replace(items, codes=np.indices(items.sizes).reshape(len(items.sizes), -1).T)
        self.items, self.weights = items, weights / self.n
        shapes = [
            (prod(items.sizes[at] for at in parents), size)
            for parents, size in zip(items.parents, items.sizes, strict=True)
        ]
        _, *ends = accumulate(map(prod, shapes), initial=1)
        self._places = [
            (slice(end - prod(shape), end), shape) for end, shape in zip(ends, shapes, strict=True)
        ]
        self._seen = np.zeros((len(weights), ends[-1]))  # [cell, line]
        self._seen[:, 0] = 1
        for at, parents in enumerate(items.parents):
            own = [*parents, at]
            line = np.ravel_multi_index(tuple(items.codes.T[own]), np.take(items.sizes, own))
            self._seen[np.arange(len(weights)), self.lines(at).start + line] = 1
        lengths = [1] + [size for contexts, size in shapes for _ in range(contexts)]
        group = np.repeat(np.arange(len(lengths)), lengths)
        self._together = (group == group[:, None]).astype(float)  # lines that sum to one
        asked = self._seen @ self._together
        asked[:, 0] = 0
        self._seen_by_class, self._asked_by_class = self._seen.repeat(k, 1), asked.repeat(k, 1)
        self._class_of = np.arange(ends[-1] * k) % k

    def lines(self, item: int) -> slice:
        return self._places[item][0]

    def split(self, chances: Floats) -> tuple[Floats, list[Floats]]:
        """Split [batch, line, class] into shares and each item's [batch, context, value, class]."""
        parts = [chances[:, lines].reshape(-1, *shape, self.k) for lines, shape in self._places]
        return chances[:, 0], parts

    def normalise(self, masses: Floats) -> Floats:
        sums = self._together @ masses
        sums[..., 0, :] = masses[..., 0, :].sum(axis=-1, keepdims=True)
        return np.asarray(masses / sums)

    def tally(self, memberships: Floats) -> Floats:
        """Return the masses [..., line, class] that memberships [..., cell, class] imply."""
        return np.asarray((self._seen.T * self.weights) @ memberships)

    def joint(self, chances: Floats) -> Floats:
        """Return P(cell, class) from chances [line, class]."""
        return np.asarray(np.exp(self._seen @ np.log(chances)))

    def scores(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities [cell] and their scores [cell, line × class]."""
        joint = self.joint(chances)
        fitted = joint.sum(axis=1)
        scores = self._seen_by_class / chances.ravel() - self._asked_by_class
        scores *= (joint / fitted[:, None]).take(self._class_of, 1)
        scores[:, : self.k] -= 1
        return fitted, scores

    def random_starts(self, count: int, rng: np.random.Generator) -> Floats:
        margins = self.tally(np.ones((len(self.weights), self.k))) + 1e-3
        return self.normalise(margins * rng.gamma(3, size=(count, *margins.shape)))

    def maximise(self, starts: Floats, n: float, *, steps: int, kept: int) -> list[Solution]:
        """Return the maxima reached from the `kept` starts that are best after some EM `steps`."""
        return [self._maximise(start, n) for start in self._improve(starts, steps)[:kept]]

    def search(self, n: float, rng: np.random.Generator) -> Solution:
        """Return the best maximum reached from many random starts."""
        optima = self.maximise(self.random_starts(40, rng), n, steps=80, kept=3)
        return min(optima, key=lambda optimum: optimum.loss)

    def _improve(self, starts: Floats, steps: int) -> Floats:
        """Take EM steps from all starts [start, line, class] at once. Return the best first."""
        seen, weights = self._seen[self.weights > 0], self.weights[self.weights > 0]
        tally, shape = seen.T * weights, (len(seen), self.k, len(starts))
        chances = starts.transpose(1, 2, 0).reshape(len(tally), -1)  # [line, class × start]
        for _ in range(steps):
            joint = np.exp(seen @ np.log(chances)).reshape(shape)
            joint /= joint.sum(axis=1, keepdims=True)
            chances = tally @ joint.reshape(len(seen), -1) + FLOOR
            chances[1:] /= self._together[1:] @ chances
        fits = weights @ np.log(np.exp(seen @ np.log(chances)).reshape(shape).sum(axis=1))
        improved = chances.reshape(-1, *shape[1:]).transpose(2, 0, 1)
        return np.asarray(improved[np.argsort(-fits, kind="stable")])

    def _maximise(self, start: Floats, n: float) -> Solution:
        """Maximise by Fisher scoring. The solution's loss is minus the log-likelihood per row."""

        def tidy(point: Floats) -> Floats:
            return np.maximum(self.normalise(point.reshape(start.shape)), FLOOR).ravel()

        def loss(point: Floats) -> float:
            return -float(self.weights @ np.log(self.joint(point.reshape(start.shape)).sum(axis=1)))

        def derivatives(point: Floats) -> tuple[Floats, Floats]:
            fitted, scores = self.scores(point.reshape(start.shape))
            return -self.weights @ scores, information(fitted, scores)

        lower, upper = np.full(start.size, FLOOR), np.full(start.size, np.inf)
        return minimise(Problem(loss, derivatives, lower, upper, n, tidy), start.ravel())


def information(fitted: Floats, scores: Floats) -> Floats:
    """Return one row's expected information, from `Tabular.scores`."""
    scaled = scores * np.sqrt(fitted)[:, None]
    return np.asarray(scaled.T @ scaled)
