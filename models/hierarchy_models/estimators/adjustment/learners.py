"""Cross-fitted learners, whose predictions join the covariates as *scores*.

A learner is fitted to what a straight fit leaves of the treatment, the outcome and the proxies'
leading components. A row's scores come from the folds that it is not in.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import Basis, with_constant
from hierarchy_models.data.sample import Floats, HeldSample, Rows, Sample, Variable, View
from hierarchy_models.data.thinning import scrambled, thinned
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.nuisance.blanks import filled

FOLDS = 5
_ROWS_TO_LEARN = 50_000
_COMPONENTS = 3  # of the proxies
_MOST_FOR_TRIPLES, _MOST_FOR_PAIRS = 10, 40  # features, in the lasso


def named_learner(name: str, rows: float, features: int, seed: int) -> Any:
    """Return "boosting", "forest" or "lasso" as a regressor of scikit-learn's.

    Boosting fits more closely than prediction would want. Noise in a score only widens the
    interval, but what two scores both smooth away is a bias, and that matters more with more rows.
    """
    from sklearn import ensemble, linear_model, pipeline, preprocessing

    if name == "boosting":
        return ensemble.HistGradientBoostingRegressor(
            learning_rate=float(np.clip(rows**0.5 / 260, 0.05, 0.3)),
            max_iter=150,
            max_leaf_nodes=12,
            early_stopping=False,
            random_state=seed,
        )
    if name == "forest":
        return ensemble.RandomForestRegressor(
            min_samples_leaf=5, max_features=0.5, max_samples=0.5, random_state=seed
        )
    degree = 1 + (features <= _MOST_FOR_PAIRS) + (features <= _MOST_FOR_TRIPLES)
    bounded = preprocessing.FunctionTransformer(np.tanh)
    terms = pipeline.make_union(
        preprocessing.SplineTransformer(include_bias=False),
        preprocessing.PolynomialFeatures(degree, include_bias=False),
    )
    lasso = linear_model.LassoCV(eps=0.02, cv=3, tol=0.01, precompute=True)
    return pipeline.make_pipeline(bounded, terms, preprocessing.StandardScaler(), lasso)


@dataclass(frozen=True)
class Folds:
    """A row's fold follows from its cluster or else its covariates, wherever the row is kept."""

    basis: Basis
    clustered: bool
    seed: int

    def __call__(self, rows: Rows) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        if self.clustered:  # each run of five clusters is dealt round, from a random start
            start = scrambled(np.log(2 + rng.random() + rows.cluster // FOLDS))
            return np.asarray((rows.cluster + (FOLDS * start).astype(int)) % FOLDS)
        features = self.basis(rows.values).round(6)
        key = np.vecdot(features, rng.normal(size=features.shape[1])) + rng.random()
        return np.asarray((FOLDS * scrambled(key.round(9))).astype(int))


def with_learned_scores(
    sample: Sample, covariates: tuple[int, ...], learner: Any, seed: int
) -> Sample:
    """Add the scores as the last columns. The learners see part of a large table.

    They are those of the log odds of each arm but the reference, of the outcome under each arm, and
    of any proxies.
    """
    from sklearn.base import clone

    layout, part = sample.layout, thinned(filled(sample), _ROWS_TO_LEARN)
    basis, rows = Basis.of(layout.variables, covariates), part.rows
    if isinstance(learner, str):
        counts = rows.count @ layout.treatment.indicators(rows.arm)
        balanced = len(counts) ** 2 / np.sum(1 / counts)  # the rows of as precise an even study
        learner = named_learner(learner, balanced, basis.width, seed % 2**32)
    folds, features = Folds(basis, bool(layout.clusters), seed), basis(rows.values)
    means, chances = Regressions(part, basis).fitted(rows)
    others, chances = layout.treatment.indicators(rows.arm)[:, 1:], chances[:, 1:]
    slopes = chances * (1 - chances)  # in the log odds; no less than where the arms overlap
    slopes = np.maximum(slopes, rows.weight @ slopes**2 / (rows.weight @ slopes))
    unexplained = (others - chances) / slopes
    if layout.dose:  # which says more than its half does
        design, doses = with_constant(features), rows.dose[:, None] / layout.dose.scale
        unexplained = doses - design @ least_squares(design, doses, rows.weight)
    left = rows.outcome - layout.outcome.mean - means[np.arange(len(rows)), rows.arm]
    tasks = [(features, own) for own in unexplained.T]
    tasks += [(np.hstack([features, others]), left)]
    tasks += [(features, own) for own in leading_components(part, features, covariates).T]
    fold, weights = folds(rows), rows.weight / rows.weight.mean()
    models = [
        [_fit(clone(learner), x[fold != at], y[fold != at], weights[fold != at]) for x, y in tasks]
        for at in range(FOLDS)
    ]
    scores = partial(_scores, folds, models, len(layout.treatment))
    known = scores(rows)
    scales = np.sqrt(np.average(known**2, 0, weights)) + 1e-12

    def widened(own: Rows) -> Rows:
        return replace(own, values=np.vstack([own.values.T, scores(own).T]).T)

    wider = replace(
        layout, variables=(*layout.variables, *(Variable(0, 0.0, own) for own in scales.tolist()))
    )
    if sample.rows is not None and len(sample.rows) <= _ROWS_TO_LEARN:  # `part` has every row
        values = np.vstack([sample.rows.values.T, known.T]).T
        return HeldSample(wider, replace(sample.rows, values=values))
    return View(sample, wider, widened)


def _fit(model: Any, features: Floats, target: Floats, weights: Floats) -> Any:
    """Weights only sharpen a score, so a learner that takes none does without."""
    from sklearn.utils.validation import has_fit_parameter

    is_weighted = np.ptp(weights) > 0 and has_fit_parameter(model, "sample_weight")
    return model.fit(features, target, **{"sample_weight": weights} if is_weighted else {})


def _scores(folds: Folds, models: list[list[Any]], arms: int, rows: Rows) -> Floats:
    fold, found = folds(rows), np.zeros((len(rows), len(models[0]) + arms - 1))
    for at in np.unique(fold):
        x, own = folds.basis(rows.values[fold == at]), models[at]
        under = [np.hstack([x, np.tile(arm[1:], (len(x), 1))]) for arm in np.eye(arms)]
        found[fold == at] = np.column_stack(
            [
                *(one.predict(x) for one in own[: arms - 1]),
                *map(own[arms - 1].predict, under),
                *(one.predict(x) for one in own[arms:]),
            ]
        )
    return found


def leading_components(part: HeldSample, features: Floats, covariates: tuple[int, ...]) -> Floats:
    """Return [row, ·] those of what the covariates' `features` leave of the other columns."""
    variables = part.layout.variables
    proxies = [at for at in range(len(variables)) if at not in covariates]
    own = Basis.of(variables, proxies)(part.rows.values).clip(-4, 4)
    design, roots = with_constant(features), np.sqrt(part.rows.weight)[:, None]
    left = own - design @ np.linalg.lstsq(design * roots, own * roots)[0]
    left /= np.sqrt(np.average(left**2, 0, part.rows.weight)) + 1e-9
    axes = np.linalg.eigh((left.T * part.rows.weight) @ left)[1][:, : -_COMPONENTS - 1 : -1]
    return np.asarray(left @ axes)
