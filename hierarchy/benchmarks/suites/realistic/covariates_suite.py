"""The `covariates` suite: confounding by a ridge and a rule, with a learner or without."""

import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.api.analyzing import analyze
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, against, report_findings, share
from hierarchy.benchmarks.suites.realistic.attempts import rmse
from hierarchy.records.result_record import average_of
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Rows, Variable
from hierarchy_models.estimators.adjustment.learners import FOLDS, Folds, named_learner

_ROWS, _RUNS, _RIVAL_RUNS = 6000, 30, 10
_COVARIATES = [f"c{at}" for at in range(1, 9)]
_SHARED = ("learning_rate", "max_iter", "max_leaf_nodes", "early_stopping", "random_state")
_TITLES = {
    "shape": "A ridge and a rule in eight covariates (covariates:shape)",
    "doubleml": "Level 1 beside DoubleML, with the same learner and folds (covariates:doubleml)",
}


def shaped_study(level: int, rng: np.random.Generator) -> tuple[pd.DataFrame, str]:
    """Return a table whose effect is 1, and its graph. Past level 1 a trait confounds it too."""
    c, trait = rng.normal(size=(8, _ROWS)), rng.normal(size=_ROWS) * (level > 1)
    shape = 1.1 * np.sin(1.3 * (c[0] + c[1])) + 2 * ((c[2] > 0) & (c[3] > 0) & (c[4] < 0))
    arm = rng.binomial(1, expit(0.6 * shape + 0.7 * trait))
    table = pd.DataFrame(dict(zip(_COVARIATES, c, strict=True)))
    table = table.assign(T=arm, Y=rng.normal(arm + shape + trait))
    graph = f"T [exposure] Y [outcome] T -> Y {{{' '.join(_COVARIATES)}}} -> {{T Y}}"
    if level > 1:
        table = table.assign(**{f"p{at}": rng.normal(trait, 0.7) for at in range(1, 5)})
        graph += " U [latent] U -> {T Y p1 p2 p3 p4}" + " {p1 p2} -> T {p3 p4} -> Y" * (level == 4)
    return table, graph


def _run(level: int, learner: str, rng: np.random.Generator) -> Row:
    result = analyze(*shaped_study(level, rng), learner=learner, bayes=False, rng=rng)
    row = against("ate", average_of(result), 1.0)
    warned = any(one.name == "covariates" and one.status == "warn" for one in result.checks)
    return row | {"unwarned_miss": not (warned or row["ate_covered"])}


def _beside_doubleml(rng: np.random.Generator) -> Row:
    """DoubleML runs as its users run it, and again with the learner applied as we apply it."""
    import doubleml
    from sklearn.ensemble import HistGradientBoostingClassifier

    (table, graph), seed = shaped_study(1, rng), int(rng.integers(2**31))
    learner = named_learner("boosting", _ROWS, len(_COVARIATES), seed)
    of_arm = HistGradientBoostingClassifier(**{name: getattr(learner, name) for name in _SHARED})
    fold = _folds(table[_COVARIATES].to_numpy(), seed)
    splits = [(np.flatnonzero(fold != at), np.flatnonzero(fold == at)) for at in range(FOLDS)]

    def rival(**given: Any) -> tuple[float, float]:
        data = doubleml.DoubleMLData(table, "Y", "T", _COVARIATES)
        model = doubleml.DoubleMLIRM(data, learner, of_arm, draw_sample_splitting=False)
        model.set_sample_splitting(splits).fit(**given)
        return float(model.coef[0]), float(model.se[0])

    start = time.perf_counter()
    ours = average_of(analyze(table, graph, learner=learner, bayes=False, rng=seed)).estimate
    middle, (theirs, se), end = time.perf_counter(), rival(), time.perf_counter()
    alike, alike_se = rival(external_predictions={"T": _predictions(table, learner, splits)})
    return {
        "gap": (ours - theirs) / se,
        "gap_alike": (ours - alike) / alike_se,
        "speed": (end - middle) / (middle - start),
        "ours": ours - 1,
        "theirs": theirs - 1,
    }


def _predictions(table: pd.DataFrame, learner: Any, splits: list[Any]) -> dict[str, Floats]:
    """Fit the learner to what straight fits leave, in both arms at once, by scikit-learn alone."""
    from sklearn.base import clone
    from sklearn.linear_model import LinearRegression, LogisticRegression

    x, arm, y = (table[names].to_numpy(float) for names in (_COVARIATES, "T", "Y"))
    means = np.array([LinearRegression().fit(x[arm == t], y[arm == t]).predict(x) for t in (0, 1)])
    logits = LogisticRegression().fit(x, arm).decision_function(x)
    left, chances = y - np.where(arm, means[1], means[0]), expit(logits)
    slopes = chances * (1 - chances)
    of_arm = (arm - chances) / slopes.clip(np.average(slopes, weights=slopes))
    for train, test in splits:
        logits[test] += clone(learner).fit(x[train], of_arm[train]).predict(x[test])
        model = clone(learner).fit(np.c_[x, arm][train], left[train])
        means[:, test] += [model.predict(np.c_[x[test], [t] * len(test)]) for t in (0, 1)]
    return {"ml_g0": means[:1].T, "ml_g1": means[1:].T, "ml_m": expit(logits)[:, None]}


def _folds(values: Floats, seed: int) -> np.ndarray:
    variables = tuple(Variable(0, own.mean(), own.std()) for own in values.T)
    zeros, ones = np.zeros(len(values), int), np.ones(len(values))
    rows = Rows(values, zeros, ones, ones, ones, ones, zeros)
    return Folds(Basis.of(variables, range(len(variables))), False, seed)(rows)


def _cases(runs: int | None) -> list[Case]:
    cases = [
        Case(
            {"part": "shape", "level": level, "learner": learner},
            partial(_run, level, learner),
            runs or _RUNS,
            stream=f"level {level}",
        )
        for level in (1, 2, 4)
        for learner in ("auto", "boosting")
    ]
    if find_spec("doubleml"):
        cases.append(Case({"part": "doubleml"}, _beside_doubleml, runs or _RIVAL_RUNS, serial=True))
    return cases


def _findings(runs: pd.DataFrame, part: str, learner: str) -> Iterator[Measurement]:
    if part == "doubleml":
        yield rmse("gap in errors, as it fits them", column(runs, "gap"), 0.333)
        yield rmse("gap in errors, as we fit them", column(runs, "gap_alike"), 0.333)
        yield Measurement("times faster", column(runs, "speed").median(), np.nan, 0, lower=1)
        yield rmse("our rmse", column(runs, "ours"))
        yield rmse("its rmse", column(runs, "theirs"))
    elif learner == "auto":
        yield rmse("ate rmse", column(runs, "ate_error"))
        yield share("misses with no warning", column(runs, "unwarned_miss"), upper=0.12)
    else:
        yield rmse("ate rmse", column(runs, "ate_error"), 0.07)
        yield share("ate coverage", column(runs, "ate_covered"), 0.88)


def _report(table: pd.DataFrame, folder: Path) -> str:
    names = ["part", "level", "learner"]
    table = table.assign(**{name: table.get(name, np.nan) for name in names})
    table = table.fillna({"level": 1, "learner": "boosting"})
    found = (
        ({"part": part, "level": int(level), "learner": learner, "runs": len(runs)}, finding)
        for (part, level, learner), runs in table.groupby(names, sort=False)
        for finding in _findings(runs, part, learner)
    )
    lacking = "\nDoubleML is not installed, so it is left out." * (not find_spec("doubleml"))
    return report_findings(found, _TITLES, folder) + lacking


SUITE = Suite(_cases, _report)
