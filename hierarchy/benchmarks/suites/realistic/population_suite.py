"""The `population` suite: whole studies drawn at random, each analysed once by default."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, against, report_findings, share
from hierarchy.benchmarks.suites.realistic.attempts import ratio
from hierarchy.benchmarks.suites.realistic.seen_causes import doubly_robust
from hierarchy.records.estimates import by_arm
from hierarchy.records.result_record import average_of
from hierarchy.scenarios.population import HIDDEN_KINDS, IDLE, HiddenKind, RandomStudy, random_study

_RUNS = 200
_BLAMING = ("fit", "dependence", "step-down")
"""The checks whose warning says that the graph is wrong."""
_TITLES = {
    "traits": "Two or three traits (population:traits)",
    "kinds": "The other hidden causes",
    "all": "The whole population, with equal weight on each kind of hidden cause",
}


def seen_cause(study: RandomStudy) -> tuple[float, float]:
    """Return the doubly robust estimate, and its error, of someone who saw the hidden causes."""
    (estimate,), (se,) = doubly_robust(
        study.seen, *(study.table[name].to_numpy(float) for name in "TY")
    )
    return float(estimate), float(se)


def _run(kind: HiddenKind, named: bool, rng: np.random.Generator) -> Row:
    study = random_study(kind, rng, named=named)
    seen, unit = seen_cause(study)
    start = time.process_time()
    result = analyze(
        study.table, study.graph, subgroups=list(study.subgroups), bayes=False, rng=rng
    )
    row: dict[str, Any] = {"cpu": time.process_time() - start, **study.drawn}
    warned = sorted({check.name for check in result.checks if check.status in ("warn", "fail")})
    row |= {
        "level": result.level,
        "found": result.hidden,
        "k": result.k,
        "warned": " ".join(warned),
    }
    row |= against("ate", average_of(result), study.ate) | {
        "blames": any(map(_BLAMING.__contains__, warned))
    }
    row |= {"ours": row["ate_error"] / unit, "seen": (seen - study.ate) / unit}
    if covered := list(_moderation_covered(study, result)):
        row["moderation_covered"] = float(np.mean(covered))
    return {
        **row,
        **_of_subgroups(study, result),
        "warns_of_shape": "covariates" in warned,
        "fragile": not {"influence", "range"}.isdisjoint(warned),
    }


def _of_subgroups(study: RandomStudy, result: Result) -> Row:
    if not result.subgroups:
        return {}
    covered, rejects = list[bool](), list[bool]()
    for one in result.subgroups:
        pairs = zip(one.groups, study.subgroups[one.column], strict=False)
        covered += [
            own.effect.lower <= truth <= own.effect.upper for own, truth in pairs if own.effect
        ]
        if one.column == IDLE and one.p_value is not None:
            rejects.append(one.p_value < 0.05)
    return {
        "subgroups_covered": float(np.mean(covered)),
        "subgroups_rejected": float(np.mean(rejects)) if rejects else np.nan,
    }


def _moderation_covered(study: RandomStudy, result: Result) -> Iterator[bool]:
    """A cause may be reported upside down, which its loadings show."""
    for cause in (cause for cause in result.causes if cause.name in study.moderation):
        truth, rising = study.moderation[cause.name]
        own = (one for one in result.loadings if one.cause == cause.name)
        sign = np.sign(sum(one.correlation * (1 if one.column in rising else -1) for one in own))
        yield all(one.lower <= sign * truth <= one.upper for one in by_arm(cause.moderation))


def _cases(runs: int | None) -> list[Case]:
    several = [(kind, named) for kind in HIDDEN_KINDS[2:] for named in (False, True)]
    return [
        Case(
            {"hidden": kind, "graph": "named" if named else "one node"},
            partial(_run, kind, named),
            runs or _RUNS,
        )
        for kind, named in [*((kind, False) for kind in HIDDEN_KINDS[:2]), *several]
    ]


def _figures(runs: pd.DataFrame, most: float = np.inf, least: float = -np.inf) -> list[Measurement]:
    """Each study's error is in units of its own seen cause's standard error."""
    return [
        ratio("ate error / seen", column(runs, "ours"), column(runs, "seen"), most),
        share("ate coverage", column(runs, "ate_covered").dropna(), least),
    ]


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Measurement]]:
    def labelled(part: str, name: str, runs: pd.DataFrame, found: list[Measurement]) -> Any:
        return (({"part": part, "studies": name, "runs": len(runs)}, one) for one in found)

    for (kind, graph), runs in table.groupby(["hidden", "graph"], sort=False):
        cpu, blames = column(runs, "cpu"), column(runs, "blames")
        if kind != "traits":
            found = [*_figures(runs), share("blames the graph", blames)]
            yield from labelled("kinds", f"{kind}, {graph}", runs, found)
            continue
        found = [
            *_figures(runs, 1.3, 0.91),
            share("blames the graph", blames, upper=0.15),
            Measurement("median seconds", cpu.median(), np.nan, 0, upper=1),
            Measurement("most seconds", cpu.max(), np.nan, 0, upper=10),
        ]
        if graph == "named":
            found.append(
                share("moderation coverage", column(runs, "moderation_covered").dropna(), 0.9)
            )
        yield from labelled("traits", graph, runs, found)
    if table["hidden"].nunique() == len(HIDDEN_KINDS):
        graphs = table.groupby("hidden")["graph"].transform("nunique")
        even = table[(graphs == 1) | ((table["run"] % 2 == 0) == (table["graph"] == "named"))]
        even = even[even["run"] <= table.loc[table["hidden"] == "classes", "run"].max()]
        found = [*_figures(even, 1.2, 0.93), share("refused", even["error"].notna(), upper=0.02)]
        found += [
            share("subgroups' coverage", column(even, "subgroups_covered").dropna(), 0.93),
            share("size of their test", column(even, "subgroups_rejected").dropna(), upper=0.07),
            share("warns of the covariates", column(even, "warns_of_shape").dropna(), upper=0.1),
            share("warns of influence or range", column(even, "fragile").dropna(), upper=0.05),
        ]
        yield from labelled("all", "all", even, found)


def _report(table: pd.DataFrame, folder: Path) -> str:
    return report_findings(_findings(table), _TITLES, folder)


SUITE = Suite(_cases, _report)
