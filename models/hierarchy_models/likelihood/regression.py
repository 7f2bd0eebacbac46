"""Latent-class regression: the class and every item follow multinomial logits in the covariates.

Slopes differ by class and context. A weak normal prior keeps them finite where a covariate
separates an item's values.
"""

from collections.abc import Iterator

import numpy as np

from hierarchy_models.core.features import Basis, outer, with_constant
from hierarchy_models.core.fit import Fit, average_effect, by_rising_effect, from_totals, to_totals
from hierarchy_models.core.sample import Floats, Rows
from hierarchy_models.core.solver import Problem, Solution, minimise
from hierarchy_models.core.uncertainty import Uncertain, covariance_of_held_mean, inverse_root
from hierarchy_models.core.whitening import whiten
from hierarchy_models.likelihood.goodness import Scored, pair_test, rows_to_draw
from hierarchy_models.likelihood.items import Factorisation, Items
from hierarchy_models.likelihood.tabular import Tabular, mix
from hierarchy_models.moments.geometry import Geometry

_INTERCEPT_SD, _SLOPE_SD = 5.0, 2.0
_CLEARLY_BETTER = 20.0  # in log-likelihood


def fit_regression(geometry: Geometry, rows: Rows, factorisation: Factorisation, k: int) -> Fit:
    """Estimate each class's share and effect, averaged over the covariates of its members."""
    layout = geometry.moments.sample.layout
    basis = geometry.moments.design.covariates
    design = with_constant(basis(rows.values)) @ geometry.base
    model = _Regression(factorisation.items, design, rows.weight, k, layout.n)
    solution = model.search()
    if basis.curved:
        straight = model.bend(Basis(basis.variables, basis.plain)(rows.values))
        if layout.n * (straight.loss - solution.loss) < _CLEARLY_BETTER:
            solution = straight

    chances = model.chances(solution.point)
    seen = model.scored(solution.point)
    totals = _totals(factorisation, chances)
    mean = model.weights @ totals
    bread = inverse_root(model.information(seen.scores))
    slopes = np.vstack(list(_slopes(model, factorisation, chances, totals)))
    sensitivity = bread.T @ (bread @ slopes)
    covariance = covariance_of_held_mean(
        rows, totals - mean + seen.scores @ sensitivity, layout.clusters
    )
    covariance += (sensitivity.T * model.prior) @ sensitivity / layout.n
    estimate = Uncertain.from_covariance(mean.reshape(-1, k), covariance)
    classes = by_rising_effect(estimate.map(from_totals))
    expected = model.drawn(chances).scored(solution.point)
    p_fit = pair_test(rows, layout, model.items, seen, expected, len(expected.weights))
    ate = average_effect(classes)
    return Fit("class-regression", ate, classes, factorisation.keys, p_fit, solution.converged)


class _Regression:
    """Each factor has coefficients [context, value but the first, class, covariate].

    The first factor is the class itself, whose values are the classes.
    """

    def __init__(self, items: Items, design: Floats, weights: Floats, k: int, n: float) -> None:
        self.items, self.design, self.k, self.n = items, design, k, n
        self.weights = weights / weights.sum()
        self.shapes = [(1, k - 1, 1)]
        self.shapes += [(items.contexts(at), size - 1, k) for at, size in enumerate(items.sizes)]
        self._ends = np.cumsum([np.prod(shape) for shape in self.shapes])
        self._contexts = [items.context(at) for at in range(len(items.sizes))]
        precisions = [_INTERCEPT_SD**-2] + [_SLOPE_SD**-2] * (design.shape[1] - 1)
        self.prior = np.tile(precisions, self._ends[-1]) / n

    def chances(self, point: Floats) -> list[Floats]:
        """Return each factor's probabilities [row, context, value, class]."""
        logits = point.reshape(-1, self.design.shape[1]) @ self.design.T  # rows last, for speed
        tables: list[Floats] = []
        odds = np.split(np.exp(np.clip(logits, -40, 40)), self._ends[:-1])
        for part, (contexts, values, classes) in zip(odds, self.shapes, strict=True):
            table = np.ones((contexts, values + 1, classes, len(self.design)))
            table[:, 1:] = part.reshape(table[:, 1:].shape)
            tables.append(np.moveaxis(table / table.sum(axis=1, keepdims=True), 3, 0))
        return tables

    def _posterior(self, chances: list[Floats]) -> tuple[Floats, Floats]:
        every = np.arange(len(self.design))
        joint = np.log(chances[0][:, 0, :, 0])
        for table, context, code in zip(
            chances[1:], self._contexts, self.items.codes.T, strict=True
        ):
            joint += np.log(table[every, context, code])
        return mix(joint)

    def scored(self, point: Floats) -> Scored:
        chances = self.chances(point)
        _, memberships = self._posterior(chances)
        every = np.arange(len(self.design))
        residuals: list[Floats] = []
        parts: list[Floats] = [(memberships - chances[0][:, 0, :, 0])[:, 1:]]
        for table, context, code in zip(
            chances[1:], self._contexts, self.items.codes.T, strict=True
        ):
            residual: Floats = np.eye(table.shape[2])[code, :, None] - table[every, context]
            residuals.append(residual)
            by_class = (residual[:, 1:] * memberships[:, None]).reshape(len(every), -1)
            parts.append(outer(np.eye(table.shape[1])[context], by_class))
        return Scored(self.weights, memberships, residuals, outer(np.hstack(parts), self.design))

    def drawn(self, chances: list[Floats]) -> "_Regression":
        """Return the same model of rows drawn from it, at quantiles of these rows' covariates."""
        order, count = np.lexsort(self.design.T), rows_to_draw(self.n)
        at = order[np.searchsorted(self.weights[order].cumsum(), (np.arange(count) + 0.5) / count)]
        rng = np.random.default_rng(0)
        items = self.items.drawn(chances[0][at, 0, :, 0], [part[at] for part in chances[1:]], rng)
        return _Regression(items, self.design[at], np.ones(len(at)), self.k, self.n)

    def information(self, scores: Floats) -> Floats:
        return np.asarray((scores.T * self.weights) @ scores + np.diag(self.prior))

    def search(self) -> Solution:
        trials = [self.maximise(start, 12) for start in self._starts()]
        return self.maximise(min(trials, key=lambda found: found.loss).point, 200)

    def bend(self, plain: Floats) -> Solution:
        """Climb from the best model that is linear in some of the features [row, feature].

        Curves let two classes trade places partway along a covariate, where their proxies look
        alike. That fits almost as well and mixes their effects. Straight lines cannot do it.
        """
        features, unit = with_constant(plain), np.eye(1 + plain.shape[1])
        gram = (features.T * self.weights) @ features
        design = with_constant(features @ whiten(gram, unit[:, 1:], unit[:, :1]))
        straight = _Regression(self.items, design, self.weights, self.k, self.n).search()
        embedding = (design.T * self.weights) @ self.design
        return self.maximise((straight.point.reshape(-1, len(embedding)) @ embedding).ravel(), 200)

    def _starts(self) -> Iterator[Floats]:
        """Start from models that ignore the covariates, at several stages of their fit."""
        flat = Tabular(self.items, self.weights, self.k)
        random = flat.random_starts(8, np.random.default_rng(0))
        for chances in [flat.improve(random, 100)[0], *flat.improve(random, 4)[:2]]:
            shares, tables = flat.split(np.log(chances[None] + 0.02))
            logits = [shares[0, 1:] - shares[0, 0]]
            logits += [(table[0, :, 1:] - table[0, :, :1]).ravel() for table in tables]
            yield np.outer(np.concatenate(logits), np.eye(self.design.shape[1])[0]).ravel()

    def maximise(self, start: Floats, steps: int) -> Solution:
        def loss(point: Floats) -> float:
            log_p, _ = self._posterior(self.chances(point))
            return float(self.prior @ np.square(point) / 2 - self.weights @ log_p)

        def slope(point: Floats) -> tuple[Floats, Floats]:
            scores = self.scored(point).scores
            return self.prior * point - self.weights @ scores, self.information(scores)

        bound = np.full(len(start), np.inf)
        return minimise(Problem(loss, slope, -bound, bound, self.n), start, steps)


def _totals(factorisation: Factorisation, chances: list[Floats]) -> Floats:
    """Return each row's share-weighted class table, flattened."""
    totals = to_totals(factorisation.table(chances[0][:, 0, :, 0], chances[1:]))
    return totals.reshape(len(totals), -1)


def _slopes(
    model: _Regression, factorisation: Factorisation, chances: list[Floats], totals: Floats
) -> Iterator[Floats]:
    """Yield the mean totals' slopes [covariate, total] for each logit, in the parameters' order.

    The totals are linear in each factor, so moving it by its own derivative gives theirs.
    """
    for at, (table, shape) in enumerate(zip(chances, model.shapes, strict=True)):
        for context, value, u in np.ndindex(*shape):
            own, moved = table[:, context, :, u], table.copy(order="K")
            unit = np.eye(own.shape[1])[value + 1]
            moved[:, context, :, u] += own[:, value + 1, None] * (unit - own)
            change = _totals(factorisation, [*chances[:at], moved, *chances[at + 1 :]]) - totals
            yield (model.design.T * model.weights) @ change
