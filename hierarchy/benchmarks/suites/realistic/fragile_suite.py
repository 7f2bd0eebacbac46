"""The `fragile` suite: tables that a few clusters or weights decide, and weak proxies."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.api.analyzing import analyze
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, against, report_findings, share
from hierarchy.benchmarks.suites.limit_targets import holds
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.result_record import average_of
from hierarchy.scenarios.scenario import level_graph

_ROWS, _CLUSTERS, _RUNS, _WEAK_RUNS = 1000, 40, 100, 400
_DESIGNS = (
    "even clusters",
    "two treated clusters",
    "one large cluster",
    "one large weight",
    "lognormal weights",
)
_ITEMS = [f"q{at}" for at in range(8)]
_TITLES = {
    "design": "Two classes behind eight items, under hard designs (fragile:design)",
    "weak": "A trait behind two scores, by their loading (fragile:weak)",
}


def _designed(name: str, rng: np.random.Generator) -> Row:
    """Each cluster shifts the outcome, and the effect."""
    hidden, site = rng.random(_ROWS) < 0.4, rng.integers(_CLUSTERS, size=_ROWS)
    site *= name != "one large cluster" or rng.random(_ROWS) > 0.8
    arm = (
        site < 2
        if name == "two treated clusters"
        else rng.random(_ROWS) < expit(1.5 * hidden - 0.7)
    )
    shifts = rng.normal(0, 0.4, (2, _CLUSTERS))[:, site] * ("cluster" in name)
    weights = (
        np.exp(1.5 * rng.normal(size=_ROWS))
        if name == "lognormal weights"
        else np.r_[1e4, np.ones(_ROWS - 1)]
    )
    table = pd.DataFrame(
        rng.binomial(1, 0.2 + 0.6 * hidden[:, None], (_ROWS, len(_ITEMS))), columns=_ITEMS
    )
    table = table.assign(
        T=arm,
        Y=rng.normal(hidden + shifts[0] + arm * (1 + hidden + shifts[1])),
        site=site,
        w=weights,
    )
    design = ("site", None) if "cluster" in name else (None, "w")
    try:
        result = analyze(
            table,
            level_graph(2, _ITEMS[:4], _ITEMS[4:]),
            cluster=design[0],
            weights=design[1],
            bayes=False,
        )
    except NotIdentifiable as refusal:
        return {"named": f"'{design[0] or design[1]}'" in str(refusal), "answered": False}
    warned = {check.name for check in result.checks if check.status in ("warn", "fail")}
    found = {
        "named": "influence" in warned,
        "answered": True,
        "blames": bool(warned & {"fit", "dependence", "step-down"}),
    }
    return {**found, **against("ate", average_of(result), 1.4)}


def _weak(loading: float, rng: np.random.Generator) -> Row:
    trait = rng.normal(size=_ROWS)
    z, x = rng.normal(loading * trait, (1 - loading**2) ** 0.5, (2, _ROWS))
    arm = rng.binomial(1, expit(trait))
    table = pd.DataFrame({"Z": z, "X": x, "T": arm, "Y": rng.normal(arm + trait)})
    try:
        result = analyze(table, level_graph(4), bayes=False)
    except NotIdentifiable:
        return {"answered": False}
    warned = any(one.name == "strength" and one.status == "warn" for one in result.checks)
    found = {"named": warned, "answered": True, "robust": holds(result.robust or (), 1.0)}
    return {**found, **against("ate", average_of(result), 1.0)}


def _cases(runs: int | None) -> list[Case]:
    return [
        Case({"part": "design", "table": name}, partial(_designed, name), runs or _RUNS)
        for name in _DESIGNS
    ] + [
        Case({"part": "weak", "table": loading}, partial(_weak, loading), runs or _WEAK_RUNS)
        for loading in (0.15, 0.25, 0.35, 0.7)
    ]


def _measured(part: str, runs: pd.DataFrame) -> Iterator[Measurement]:
    yield share("answered", column(runs, "answered"))
    if len(named := column(runs, "named").dropna()):
        yield share("names the cause", named)
    if len(answers := runs[column(runs, "answered") == 1]):
        yield share("coverage", column(answers, "ate_covered"))
        yield share(
            "blames the graph" if part == "design" else "robust set's coverage",
            column(answers, "blames" if part == "design" else "robust"),
        )
    if len(quiet := answers[column(answers, "named") == 0]):
        yield share("coverage, unwarned", column(quiet, "ate_covered"), 0.88)
    if part == "weak":
        yield share("runs with no robust set that misses", column(runs, "robust").fillna(1), 0.94)


def _report(table: pd.DataFrame, folder: Path) -> str:
    found = (
        ({"part": part, "table": name, "runs": len(runs)}, one)
        for (part, name), runs in table.groupby(["part", "table"], sort=False)
        for one in _measured(str(part), runs)
    )
    return report_findings(found, _TITLES, folder)


SUITE = Suite(_cases, _report)
