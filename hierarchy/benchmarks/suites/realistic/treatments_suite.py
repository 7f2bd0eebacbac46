"""The `treatments` suite: the population with three arms, a dose or a censored time, and demand."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, report_findings, share
from hierarchy.benchmarks.suites.realistic import seen_causes
from hierarchy.benchmarks.suites.realistic.attempts import ratio
from hierarchy.records.estimates import ClassResult, Estimate, known
from hierarchy.scenarios.population import HIDDEN_KINDS, HiddenKind
from hierarchy.scenarios.treatments import DEMAND_GRAPH, DEMAND_PRICES, demand, demand_truth
from hierarchy.scenarios.wider_population import WiderStudy, bent_dose, censored_time, three_arms
from hierarchy_models.data.sample import Floats

_RUNS, _RUNS_OF_DEMAND = 30, 40
_REACH = float(ndtri(0.975))
_PUBLISHED = {
    "the better of two kernel methods": 470,
    "two-stage least squares": 82,
    "deep features": 42,
    "a neural method": 23,
    "a transformer": 11,
}
"""Median squared errors on 1,000 rows: Kompa and others (NeurIPS 2022), and arXiv 2410.10044."""

Figures = Callable[[Result | ClassResult], Sequence[Estimate]]


def _of_arms(group: Result | ClassResult) -> list[Estimate]:
    return [arm.effect for arm in group.arms[1:]]


def _of_doses(group: Result | ClassResult) -> list[Estimate]:
    return [point.mean for point in group.response]


def _of_times(group: Result | ClassResult) -> list[Estimate]:
    return [group.arms[1].effect, known(group.arms[1].survival_difference)]


def _effects(means: Floats) -> Floats:
    return np.asarray((means[:, 1:] - means[:, :1]).ravel())


_KINDS: dict[str, tuple[Any, Any, Figures, Callable[[Floats], Floats], float, float]] = {
    "arms": (three_arms, seen_causes.of_arms, _of_arms, _effects, 1.25, 0.92),
    "dose": (bent_dose, seen_causes.of_doses, _of_doses, np.ravel, 1.25, 0.92),
    "time": (censored_time, seen_causes.of_times, _of_times, _effects, 1.2, 0.93),
}
"""Each one's draw, oracle, figures and truths, and then its most error and least coverage."""


def _covered(found: Sequence[Estimate], truth: Floats) -> np.ndarray:
    return np.array(
        [abs(one.estimate - own) <= _REACH * one.se for one, own in zip(found, truth, strict=True)]
    )


def _run(name: str, kind: HiddenKind, rng: np.random.Generator) -> Row:
    draw, oracle, figures, truths, *_ = _KINDS[name]
    study = draw(kind, rng)
    (seen, units), truth, start = oracle(study), truths(study.means), time.process_time()
    result = analyze(study.table, study.graph, **study.options, joint=True, bayes=False, rng=rng)
    found = figures(result)
    row: dict[str, Any] = {
        "cpu": time.process_time() - start,
        **study.drawn,
        "found": result.hidden,
        "k": result.k,
    }
    row["warned"] = " ".join(
        sorted({c.name for c in result.checks if c.status in ("warn", "fail")})
    )
    errors = {"ours": [one.estimate for one in found] - truth, "seen": seen - truth}
    covered = _covered(found, truth)
    for part, at in {
        "": slice(None) if name != "time" else slice(1),
        "survival_": slice(1, None),
    }.items():
        row |= {
            part + who: float(np.mean((own / units)[at] ** 2) ** 0.5) for who, own in errors.items()
        }
        row[f"{part}covered"] = float(covered[at].mean())
    row["jointly"] = all(
        one.lower <= own <= one.upper for one, own in zip(found, truth, strict=True)
    )
    return {**row, **_in_classes(study, result, figures, truths)}


def _in_classes(
    study: WiderStudy, result: Result, figures: Figures, truths: Callable[[Floats], Floats]
) -> Row:
    """Classes are matched by their members, where as many were found as there are."""
    if not (
        result.hidden == "classes"
        and result.model
        and 1 < len(result.classes) == len(study.class_means)
    ):
        return {}
    shared = result.membership(study.table).fillna(0).groupby(study.classes).sum()
    pairs = zip(*linear_sum_assignment(shared, maximize=True), strict=True)
    covered = [
        _covered(figures(result.classes[ours]), truths(study.class_means[true]))
        for true, ours in pairs
    ]
    return {"classes_covered": float(np.mean(covered))}


def _demand(rng: np.random.Generator) -> Row:
    result = analyze(demand(1000, rng), DEMAND_GRAPH, doses=DEMAND_PRICES, bayes=False, rng=rng)
    found = np.array([point.mean.estimate for point in result.response])
    return {"squared_error": float(np.mean((found - demand_truth()) ** 2))}


def _beside_doubleml(rng: np.random.Generator) -> Row:
    """Both take straight terms in five covariates, and DoubleML cross-fits them."""
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    names, values = [f"c{at}" for at in range(5)], rng.normal(size=(3000, 5))
    arm = (values[:, :3] / 2 + rng.gumbel(size=(3000, 3))).argmax(axis=1)
    table = pd.DataFrame(values, columns=names).assign(
        T=arm, Y=rng.normal(arm * (1 + values[:, 0]) + values.sum(axis=1))
    )
    ours = analyze(table, assume=1, treatment="T", outcome="Y", covariates=names, bayes=False).arms
    rival = doubleml.DoubleMLAPOS(
        doubleml.DoubleMLData(table, "Y", "T", names),
        LinearRegression(),
        LogisticRegression(),
        [0, 1, 2],
        draw_sample_splitting=False,
    )
    fold = rng.integers(5, size=len(table))
    rival.set_sample_splitting(
        [(np.flatnonzero(fold != at), np.flatnonzero(fold == at)) for at in range(5)]
    ).fit()
    means, errors = np.array([(one.mean.estimate, one.mean.se) for one in ours]).T
    return {
        "gap": float(np.abs((means - rival.coef) / rival.se).max()),
        "errors": float(np.mean(errors / rival.se)),
    }


def _cases(runs: int | None) -> list[Case]:
    cases = [
        Case({"study": name, "hidden": kind}, partial(_run, name, kind), runs or _RUNS)
        for name in _KINDS
        for kind in HIDDEN_KINDS
    ]
    if find_spec("doubleml"):
        cases.append(Case({"study": "doubleml", "hidden": "none"}, _beside_doubleml, runs or 10))
    return [
        *cases,
        Case({"study": "demand", "hidden": "uniform"}, _demand, runs or _RUNS_OF_DEMAND),
    ]


def _measured(name: str, runs: pd.DataFrame) -> Iterator[Measurement]:
    most, least = _KINDS[name][-2:]
    for part in ("", "survival_")[: 1 + (name == "time")]:
        words = part.replace("_", ": ")
        yield ratio(
            f"{words}error / seen", column(runs, f"{part}ours"), column(runs, f"{part}seen"), most
        )
        yield share(f"{words}coverage", column(runs, f"{part}covered").dropna(), least)
    if name != "time":
        yield share("joint coverage", column(runs, "jointly").dropna(), least)
    if len(in_classes := column(runs, "classes_covered").dropna()):
        yield share("coverage in classes", in_classes, least if name == "time" else -np.inf)
    yield share("refused", runs["error"].notna())
    yield Measurement("median seconds", column(runs, "cpu").median(), np.nan, 0)


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Measurement]]:
    for name, runs in table.groupby("study", sort=False):
        labels = {
            "part": "population" if name in _KINDS else name,
            "studies": name,
            "runs": len(runs),
        }
        if name == "doubleml":
            yield (
                labels,
                Measurement(
                    "largest gap, in errors", column(runs, "gap").max(), np.nan, 0, upper=0.5
                ),
            )
            yield (
                labels,
                Measurement(
                    "our errors / its", column(runs, "errors").mean(), np.nan, 0, 0.95, 1.05
                ),
            )
            continue
        if name != "demand":
            yield from ((labels, one) for one in _measured(str(name), runs))
            continue
        median = column(runs, "squared_error").fillna(np.inf).median()
        yield labels, Measurement("median squared error", median, np.nan, 0, upper=30)
        for method, figure in _PUBLISHED.items():
            yield labels, Measurement(f"published: {method}", figure, np.nan, 0)


def _report(table: pd.DataFrame, folder: Path) -> str:
    titles = {
        "population": "The population",
        "doubleml": "Three arms at level 1, beside DoubleML's average potential outcomes",
        "demand": "The demand benchmark, 1,000 rows",
    }
    return report_findings(_findings(table), titles, folder)


SUITE = Suite(_cases, _report)
