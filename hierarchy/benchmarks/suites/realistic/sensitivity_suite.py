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
from hierarchy.benchmarks.engine.targets import Measurement, against, report_findings, share
from hierarchy.benchmarks.suites.realistic.trial_tables import TRIALS, trial
from hierarchy.records.estimates import Estimate
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios.scenario import level_graph
from hierarchy_models.data.sample import Floats

_ROWS, _SIZE = 2000, 0.3  # the size is in standard deviations of a proxy's noise
_EDGES = {"Z -> Y": "Z1 -> Y", "Z <-> X": "Z1 <-> X1", "X -> T": "X1 -> T", "X -> Y": "X1 -> Y"}
_DESIGNS = {  # the proxies of a side, the number of classes or 0 for a trait, and the runs
    "two-sides": (1, 2, 200),
    "six-scores": (3, 3, 35),
    "trait": (2, 0, 35),
}
_THIRDS = np.array([-1.0908, 0, 1.0908])  # the means of a standard normal's
_TRIAL_RUNS = 15
_TITLES = {
    "curves": "The curve at a violation's true strength (sensitivity:curves)",
    "range": "The range on real measurements as they are (sensitivity:range)",
}


def _signal(hidden: Floats, k: int, number: int) -> Floats:
    """A proxy's mean. Of three classes, the middle is like the last on odd numbers only."""
    return 1.8 * (hidden > -(number % 2)) if k == 3 else hidden


def _draw(design: str, kind: str, rng: np.random.Generator) -> pd.DataFrame:
    """Equal classes from −1 to 1, or a standard normal trait. Every noise is standard normal."""
    width, k, _ = _DESIGNS[design]
    hidden = rng.choice(np.linspace(-1, 1, k), _ROWS) if k else rng.standard_normal(_ROWS)
    arm, noise = rng.binomial(1, expit(0.8 * hidden)), rng.standard_normal((2, width, _ROWS))
    if kind == "Z <-> X":
        noise[1, 0] = _SIZE * noise[0, 0] + math.sqrt(1 - _SIZE**2) * noise[1, 0]
    noise[1, 0] += (kind == "X -> T") * _SIZE * arm
    table = pd.DataFrame(
        {
            f"{side}{number}": _signal(hidden, k, number) + own
            for side, of_side in zip("ZX", noise, strict=True)
            for number, own in enumerate(of_side, 1)
        }
    )
    direct = _SIZE * ((kind == "Z -> Y") * table["Z1"] + (kind == "X -> Y") * arm * table["X1"])
    outcome = hidden + arm * (1 + hidden / 2) + direct + rng.standard_normal(_ROWS)
    return table.assign(T=arm, Y=outcome)


def _at_true_strength(design: str, kind: str, rng: np.random.Generator) -> Row:
    """The roles, the level and k are pinned, or the analysis would mend the graph by itself."""
    table, (width, k, _) = _draw(design, kind, rng), _DESIGNS[design]
    z, x = ([name for name in table if name[0] == side] for side in "ZX")
    of_z, of_x, of_y = table[["Z1", "X1", "Y"]].std(ddof=0)
    scales = {"Z -> Y": of_z / of_y, "Z <-> X": 1 / of_z / of_x, "X -> T": 1 / of_x}
    level = 3 if width == 1 else 2
    options = Options(z=z, x=x, level=level, hidden="auto" if k else "trait", classes=k or "auto")
    with open_study(table, level_graph(level, z, x), options) as study:  # the refits play no part
        answer = route(study)
        edges = ForbiddenEdges(answer.result, answer.dataset.sample, answer.structure)
        found = edges.assess([_SIZE * scales.get(kind, of_x / of_y)])
    (point,) = next(one for one in found.violations if one.edge == _EDGES[kind]).curve
    places = np.linspace(-1, 1, k) if k else _THIRDS
    truths = 1 + places / 2 + (kind == "X -> Y") * _SIZE * _signal(places, k, 1)
    ate = truths.mean()
    pairs = zip(point.effects or (), truths, strict=False)
    return {
        **against("ate", point.ate or Estimate(*[math.nan] * 4), ate),
        "effects_covered": sum(one.lower <= truth <= one.upper for one, truth in pairs)
        / len(truths),
        "uncorrected_covered": found.ate.lower <= ate <= found.ate.upper,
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
        for design, (*_, usual) in _DESIGNS.items()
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


def _of_range(runs: pd.DataFrame, least: float = -math.inf) -> Iterator[Measurement]:
    """A refusal gives no range, so it is counted apart."""
    answered = runs[~runs["refused"]]
    yield share("refused", runs["refused"])
    if len(answered):
        yield share("interval holds the truth", column(answered, "ate_covered"))
        yield share("range holds the truth", column(answered, "holds"), least)
        yield share("range excludes the raw difference", column(answered, "excludes"), least)
        for name in ("widening", *("width", "cpu") * (runs["scenario"].nunique() == 1)):
            yield Measurement(f"median {name}", column(answered, name).median(), math.nan, 0)


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Measurement]]:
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
