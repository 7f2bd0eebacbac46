"""The `sensitivity` suite: curves at a violation's true strength, and `range` on real tables."""

import math
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.analysis.sensitivity.forbidden_edges import ForbiddenEdges
from hierarchy.api.sensitivity_analysis import sensitivity
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Finding, against, report_findings
from hierarchy.benchmarks.suites.realistic.attempts import share
from hierarchy.benchmarks.suites.realistic.trial_tables import TRIALS, trial
from hierarchy.records.estimates import Estimate
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios.scenario import level_graph

_ROWS, _SIZE = 2000, 0.3  # the size is in standard deviations of a proxy's noise
_EDGES = {"Z -> Y": "Z1 -> Y", "Z <-> X": "Z1 <-> X1", "X -> T": "X1 -> T", "X -> Y": "X1 -> Y"}
_DESIGNS = {"two-sides": (1, 200), "four-proxies": (2, 50), "trait": (2, 50)}  # a side's, and runs
_TRIAL_RUNS = 25
_TITLES = {
    "curves": "The curve at a violation's true strength (sensitivity:curves)",
    "range": "The range on real measurements as they are (sensitivity:range)",
}


def _at_true_strength(design: str, kind: str, rng: np.random.Generator) -> Row:
    """Two equal classes at ±1, or a standard normal trait. A proxy adds standard normal noise."""
    is_trait, numbers = design == "trait", range(1, 1 + _DESIGNS[design][0])
    hidden = rng.standard_normal(_ROWS) if is_trait else rng.choice([-1.0, 1.0], _ROWS)
    z, x = ([f"{side}{number}" for number in numbers] for side in "ZX")
    table = pd.DataFrame({name: hidden + rng.standard_normal(_ROWS) for name in z + x})
    arm = rng.binomial(1, expit(0.8 * hidden))
    if kind == "Z <-> X":
        shared = _SIZE * (table["Z1"] - hidden)
        table["X1"] = hidden + shared + math.sqrt(1 - _SIZE**2) * (table["X1"] - hidden)
    table["X1"] += (kind == "X -> T") * _SIZE * arm
    direct = _SIZE * ((kind == "Z -> Y") * table["Z1"] + (kind == "X -> Y") * arm * table["X1"])
    table = table.assign(
        T=arm, Y=hidden + arm * (1 + hidden / 2) + direct + rng.standard_normal(_ROWS)
    )
    of_z, of_x, of_y = table[["Z1", "X1", "Y"]].std(ddof=0)
    scales = {"Z -> Y": of_z / of_y, "Z <-> X": 1 / of_z / of_x, "X -> T": 1 / of_x}
    level = 3 if design == "two-sides" else 2
    options = Options(
        z=z,
        x=x,
        level=level,
        hidden="trait" if is_trait else "classes",
        classes="auto" if is_trait else 2,
    )
    with open_study(table, level_graph(level, z, x), options) as study:  # the refits play no part
        answer = route(study)
        edges = ForbiddenEdges(answer.result, answer.dataset.sample, answer.structure)
        found = edges.assess([_SIZE * scales.get(kind, of_x / of_y)])
    (point,) = next(one for one in found.violations if one.edge == _EDGES[kind]).curve
    places = np.array([-1.0908, 0, 1.0908] if is_trait else [-1, 1])  # a normal's thirds have those
    truths = 1 + places * (0.5 + (kind == "X -> Y") * _SIZE)
    pairs = zip(point.effects or (), truths, strict=False)
    return {
        **against("ate", point.ate or Estimate(*[math.nan] * 4), 1),
        "effects_covered": sum(one.lower <= truth <= one.upper for one, truth in pairs)
        / len(truths),
        "uncorrected_covered": found.ate.lower <= 1 <= found.ate.upper,
    }


def _on_trial(name: str, rng: np.random.Generator) -> Row:
    study = trial(name, obeying=False)
    table, start = study.draw(rng)[0], time.process_time()
    found = sensitivity(table, study.scenario.graph)
    raw, (lower, upper) = table.groupby("T")["Y"].mean().diff().iloc[1], vars(found.range).values()
    return {
        **against("ate", found.ate, study.scenario.ate),
        "holds": lower <= study.scenario.ate <= upper,
        "excludes": not lower <= raw <= upper,
        "width": upper - lower,
        "widening": (upper - lower) / (found.ate.upper - found.ate.lower),
        "cpu": time.process_time() - start,
    }


def _cases(runs: int | None) -> list[Case]:
    curves = [
        Case(
            {"part": "curves", "scenario": design, "kind": kind},
            partial(_at_true_strength, design, kind),
            runs or usual,
        )
        for design, (_, usual) in _DESIGNS.items()
        for kind in _EDGES
    ]
    return curves + [
        Case(
            {"part": "range", "scenario": name, "kind": "all"},
            partial(_on_trial, name),
            runs or _TRIAL_RUNS,
        )
        for name in TRIALS
    ]


def _of_range(runs: pd.DataFrame, least: float = -math.inf) -> Iterator[Finding]:
    """A refusal gives no range, so it is counted apart."""
    answered = runs[~runs["refused"]]
    yield share("refused", runs["refused"])
    if len(answered):
        yield share("interval holds the truth", column(answered, "ate_covered"))
        yield share("range holds the truth", column(answered, "holds"), least)
        yield share("range excludes the raw difference", column(answered, "excludes"), least)
        for name in ("widening", *("width", "cpu") * (runs["scenario"].nunique() == 1)):
            yield Finding(f"median {name}", column(answered, name).median(), math.nan, 0)


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Finding]]:
    for (part, scenario, kind), runs in table.groupby(["part", "scenario", "kind"], sort=False):
        labels = {"part": part, "scenario": scenario, "kind": kind, "runs": len(runs)}
        if part == "range":
            yield from ((labels, found) for found in _of_range(runs))
            continue
        yield labels, share("ate coverage", column(runs, "ate_covered"), 0.92)
        yield labels, share("class effects' coverage", column(runs, "effects_covered"), 0.92)
        yield labels, share("uncorrected ate coverage", column(runs, "uncorrected_covered"))
    if len(real := table[(table["part"] == "range") & (table["scenario"] != "actg175")]):
        labels = {"part": "range", "scenario": "all but actg175", "kind": "all", "runs": len(real)}
        yield from ((labels, found) for found in _of_range(real, 0.9))


def _report(table: pd.DataFrame, folder: Path) -> str:
    return report_findings(_findings(table), _TITLES, folder)


SUITE = Suite(_cases, _report)
