"""A latent-class model with a free probability for every item, context and class.

Parameters stay on the probability scale. On the logit scale an estimate of 0 or 1 loses its
information, and intervals that depend on it come out too narrow.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from hierarchy_models.contingency.factorisation import Items
from hierarchy_models.core.mixing import normalised
from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.core.solver import Problem, Solution, minimise

FLOOR = 1e-12
ZERO = 1e-8  # a fitted chance below this sits on its bound


class Tabular:
    """The likelihood of weighted items.

    The parameters are `chances` [..., line, class]. Line 0 holds the shares, and the other lines
    run over items, contexts and values. The model works on all the table's cells, seen or not, and
    so has the expected information.
    """

    def __init__(self, items: Items, weights: Floats, k: int) -> None:
        self.k, self.n = k, float(weights.sum())
        self.cell_of_row: Integers = np.asarray(
            np.ravel_multi_index(tuple(items.codes.T), items.sizes)
        )
        weights = np.bincount(self.cell_of_row, weights, prod(items.sizes)).astype(float)
        items = replace(items, codes=np.indices(items.sizes).reshape(len(items.sizes), -1).T)
        self.items, self.weights = items, weights / self.n
        shapes = [(items.contexts(at), size) for at, size in enumerate(items.sizes)]
        ends = 1 + np.cumsum([prod(shape) for shape in shapes])
        self._places = [
            (slice(end - prod(shape), end), shape) for end, shape in zip(ends, shapes, strict=True)
        ]
        self._seen = np.zeros((len(weights), ends[-1]))  # [cell, line]
        self._seen[:, 0] = 1
        for at, (lines, (_, size)) in enumerate(self._places):
            line = lines.start + items.context(at) * size + items.codes[:, at]
            self._seen[np.arange(len(weights)), line] = 1
        lengths = [1] + [size for contexts, size in shapes for _ in range(contexts)]
        group = np.repeat(np.arange(len(lengths)), lengths)
        self._together = (group == group[:, None]).astype(float)  # lines that sum to one
        self._asked = self._seen @ self._together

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

    def posterior(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return each cell's log-probability [..., cell] and memberships [..., cell, class]."""
        return normalised(self._seen @ np.log(chances))

    def scores(self, chances: Floats) -> tuple[Floats, Floats]:
        """Return log-probabilities [cell] and their slopes [cell, line × class]."""
        log_p, memberships = self.posterior(chances)
        slopes = self._seen[:, :, None] / chances - self._asked[:, :, None]
        slopes *= memberships[:, None, :]
        slopes[:, 0] = memberships / chances[0] - 1
        return log_p, slopes.reshape(len(slopes), -1)

    def information(self, log_p: Floats, scores: Floats) -> Floats:
        scaled = scores * np.exp(log_p / 2)[:, None]
        return np.asarray(scaled.T @ scaled)

    def random_starts(self, count: int, rng: np.random.Generator) -> Floats:
        margins = self.tally(np.ones((len(self.weights), self.k))) + 1e-3
        return self.normalise(margins * rng.gamma(3, size=(count, *margins.shape)))

    def improve(self, chances: Floats, steps: int) -> Sequence[Floats]:
        """Take EM steps from each start [start, line, class], and rank them, the best first."""
        seen, weights = self._seen[self.weights > 0], self.weights[self.weights > 0]
        tally = seen.T * weights
        for _ in range(steps):
            chances = self.normalise(tally @ normalised(seen @ np.log(chances))[1] + FLOOR)
        return list(
            chances[np.argsort(-normalised(seen @ np.log(chances))[0] @ weights, kind="stable")]
        )

    def search(self, n: float, rng: np.random.Generator) -> Solution:
        """Return the best maximum reached from many random starts."""
        starts = self.improve(self.random_starts(40, rng), 80)
        solutions = (self.maximise(start, n) for start in starts[:3])
        return min(solutions, key=lambda found: found.loss)

    def maximise(self, start: Floats, n: float) -> Solution:
        """Climb by Fisher scoring. The solution's loss is minus the log-likelihood per row."""

        def tidy(point: Floats) -> Floats:
            return np.maximum(self.normalise(point.reshape(start.shape)), FLOOR).ravel()

        def loss(point: Floats) -> float:
            return float(-self.weights @ self.posterior(point.reshape(start.shape))[0])

        def slope(point: Floats) -> tuple[Floats, Floats]:
            log_p, scores = self.scores(point.reshape(start.shape))
            return -self.weights @ scores, self.information(log_p, scores)

        lower, upper = np.full(start.size, FLOOR), np.full(start.size, np.inf)
        return minimise(Problem(loss, slope, lower, upper, n, tidy), start.ravel())
