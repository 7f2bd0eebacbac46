"""The `bayes` suite: how often the cross-check agrees, whether it is calibrated, and its cost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chisquare

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, write_csv
from hierarchy.benchmarks.engine.estimators import analyze_draw
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.suites import bayes_timing
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy_models.bayes.diagnostics import LEAST_ESS, MOST_RHAT
from hierarchy_models.bayes.latent import LatentModel
from hierarchy_models.bayes.model import Classes, Priors
from hierarchy_models.bayes.posterior import sample_posterior
from hierarchy_models.bayes.sampling import Plan
from hierarchy_models.bayes.tabulation import Proxy, Table
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.structure import Structure

_ROWS = {
    "model-a": 1_000,
    "model-b": 1_000,
    "model-c": 1_000,
    "appendix": 100_000,
    "three-classes": 20_000,
    "skewed": 2_000,
}
_AGREEMENT_RUNS = 100
_CALIBRATION_RUNS = 500
_CALIBRATION_ROWS = 200
_RANK_BINS = 10
_RANKED_DRAWS = 99
_RANKED = ("ate", "largest share", "lowest effect", "highest effect")
"""Quantities that mean the same under every labelling, as the truth's labels are arbitrary."""


def _scenario(name: str) -> Scenario:
    return regression_model("skewed") if name == "skewed" else get_scenario(name)


def _agreement(name: str, rng: np.random.Generator) -> Row:
    scenario = _scenario(name)
    result = analyze_draw(scenario, _ROWS[name], rng, bayes=True, level=scenario.level)
    found = result.cross_check
    if found is None:
        raise RuntimeError(result.checks[-1].detail)
    pairs = [(result.ate, found.ate)]
    for ours, theirs in zip(result.classes, found.classes, strict=True):
        pairs += [(ours.share, theirs.share), (ours.effect, theirs.effect)]
    gaps = [abs(one.estimate - other.estimate) / one.se for one, other in pairs if one.se > 0]
    return {
        "agrees": float(found.agrees),
        "rhat": found.rhat,
        "ess": found.ess,
        "divergences": found.divergences,
        "largest_gap": max(gaps),
        "ate_covered": float(found.ate.lower <= scenario.ate <= found.ate.upper),
    }


def _calibration(rng: np.random.Generator) -> Row:
    """Draw a truth from the prior and a table from it, and rank the truth among the posterior."""
    z, x, arm, outcome = np.array(list(product((0, 1), repeat=4))).T
    every_cell = Table(
        proxies=(Proxy((0,), 2, False), Proxy((1,), 2, False)),
        codes=np.column_stack([z, x]),
        arm=arm,
        outcome=outcome,
        stratum=np.zeros_like(arm),
        count=np.ones(len(arm)),
        covariates=np.empty((1, 0)),
        amounts=None,
    )
    before = LatentModel(every_cell, Structure(3, ((0,),), ((1,),)), 2, Priors())
    truth = rng.normal(size=(1, before.size))
    count = rng.multinomial(_CALIBRATION_ROWS, np.exp(before.cell_log_chances(truth)[0]))
    model = replace(before, table=replace(every_cell, count=count.astype(float)))
    model.data["offset"] = before.data["offset"]  # the prior must be the one that made the truth
    plan = Plan(draws=10 * _RANKED_DRAWS // 2, tune=300, chains=2, target_accept=0.9)
    draws = _invariants(sample_posterior(model, plan, rng, ate_only=False).classes)[::10]
    below = draws < _invariants(before.classes(truth, np.ones((1, 1))))
    return dict(zip(_RANKED, below.sum(axis=0), strict=True))


def _invariants(classes: Classes) -> Floats:
    effect = classes.effect
    return np.column_stack([classes.ate, classes.share.max(1), effect.min(1), effect.max(1)])


def _cases(runs: int | None) -> list[Case]:
    agreement = [
        Case(
            {"part": "agreement", "case": name}, partial(_agreement, name), runs or _AGREEMENT_RUNS
        )
        for name in _ROWS
    ]
    calibration = Case({"part": "calibration"}, _calibration, runs or _CALIBRATION_RUNS)
    times = [
        Case({"part": "time", "case": name}, measure, serial=True)
        for name, measure in bayes_timing.MEASURES.items()
    ]
    return [*agreement, calibration, *times]


def _agreement_rows(runs: pd.DataFrame) -> Iterator[Row]:
    """A run that failed neither agrees nor converges."""
    for name, own in runs.groupby("case", sort=False):
        agrees, gap = column(own, "agrees").fillna(0).mean(), column(own, "largest_gap").median()
        mixed = ((column(own, "rhat") <= MOST_RHAT) & (column(own, "ess") >= LEAST_ESS)).mean()
        yield {
            "scenario": name,
            "rows": _ROWS[name],
            "runs": len(own),
            "agrees": agrees,
            "R-hat and ESS met": mixed,
            "worst R-hat": f"{column(own, 'rhat').max():.4f}",
            "least ESS": column(own, "ess").min(),
            "median largest gap, se": gap,
            "ATE covered": column(own, "ate_covered").fillna(0).mean(),
            "targets": "met" if agrees >= 0.95 and mixed >= 0.95 and gap <= 1 else "MISSED",
        }


def _calibration_rows(runs: pd.DataFrame) -> Iterator[Row]:
    for name in _RANKED:
        ranks = column(runs, name).dropna()
        counts, _ = np.histogram(ranks, _RANK_BINS, range=(0, _RANKED_DRAWS + 1))
        p_value = chisquare(counts).pvalue if len(ranks) else math.nan
        yield {
            "quantity": name,
            "runs": len(ranks),
            "ranks by tenth": " ".join(map(str, counts)),
            "p of uniform": p_value,
            "target": "met" if p_value >= 0.05 / len(_RANKED) else "MISSED",
        }


def _time_rows(runs: pd.DataFrame) -> Iterator[Row]:
    columns = ["work", "wall", "cpu", "against", "their_wall", "their_cpu", "most"]
    for row in runs.reindex(columns=columns).dropna(subset="work").itertuples():
        ratio = row.wall / row.their_wall
        yield {
            "work": row.work,
            "seconds": row.wall,
            "CPU": row.cpu,
            "against": row.against,
            "ratio": ratio,
            "CPU ratio": row.cpu / row.their_cpu,
            "at most": row.most,
            "target": "met" if ratio <= row.most else "MISSED",
        }


def _report(table: pd.DataFrame, folder: Path) -> str:
    parts = {"agreement": _agreement_rows, "calibration": _calibration_rows, "time": _time_rows}
    paragraphs = []
    for part, runs in table.groupby("part", sort=False):
        findings = pd.DataFrame(parts[part](runs))
        write_csv(findings, folder / f"{part}.csv")
        paragraphs.append(f"{part.capitalize()}\n{text_table(findings)}")
    return "\n\n".join(paragraphs)


SUITE = Suite(_cases, _report)
