"""The `bayes` suite: how often the cross-check agrees, whether it is calibrated, and its cost."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chisquare

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, write_csv
from hierarchy.benchmarks.engine.estimators import analyze_draw
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.suites import bayes_timing
from hierarchy.benchmarks.suites.limit_suite import ROWS
from hierarchy.records.estimates import known
from hierarchy.records.paired_figures import paired
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.scenarios.population import HIDDEN_KINDS, HiddenKind, random_study
from hierarchy.scenarios.realistic import TABLES
from hierarchy.scenarios.wider_population import bent_dose, censored_time, three_arms
from hierarchy_models.bayes.base.figures import Figures
from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.chains.diagnostics import LEAST_ESS, MOST_RHAT
from hierarchy_models.bayes.chains.sampling import SamplingPlan, run_chains
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import CellTable, coding_for
from hierarchy_models.data import hidden
from hierarchy_models.data.sample import Floats, HeldSample, Layout, Rows, Variable
from hierarchy_models.data.structure import Structure

_WIDER = {"arms": three_arms, "dose": bent_dose, "time": censored_time}
_POPULATION_RUNS = 4  # of each kind of study with each kind of hidden cause
_ROWS = ROWS | {"skewed": 2_000} | {name: rows for name, (_, rows) in TABLES.items()}
_SPREAD_WITHIN = 0.25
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
    options: dict[str, Any] = {"classes": "auto"} if name in TABLES else {"level": scenario.level}
    result = analyze_draw(scenario, _ROWS[name], rng, bayes=True, **options)
    if result.cross_check is None:
        raise RuntimeError(result.checks[-1].detail)
    ate = known(result.cross_check.ate)
    return {**_closeness(result), "ate_covered": float(ate.lower <= scenario.ate <= ate.upper)}


def _of_population(study: str, kind: HiddenKind, rng: np.random.Generator) -> Row:
    """Analyse a random study by default, so that a cross-check that is skipped does not agree."""
    drawn: Any = _WIDER[study](kind, rng) if study in _WIDER else random_study(kind, rng)
    options = drawn.options if study in _WIDER else {"subgroups": list(drawn.subgroups)}
    result = analyze(drawn.table, drawn.graph, rng=rng, **options)
    found = _closeness(result) if result.cross_check else {"agrees": 0.0}
    return {**drawn.drawn, "found": result.hidden, **found, "said": result.checks[-1].detail}


def _closeness(result: Result) -> Row:
    found = result.cross_check
    assert found is not None
    pairs = [(one.estimate, one.posterior) for one in paired(result, found) if one.estimate.se > 0]
    gaps = [abs(one.estimate - other.estimate) / one.se for one, other in pairs]
    spreads = [other.se / one.se for one, other in pairs]
    return {
        "agrees": float(found.agrees),
        "rhat": found.rhat,
        "ess": found.ess,
        "divergences": found.divergences,
        "largest_gap": max(gaps),
        "ate_spread": spreads[0],
        "furthest_spread": max(spreads, key=lambda ratio: abs(ratio - 1)),
    }


def _calibration(rng: np.random.Generator) -> Row:
    """Draw a truth from the prior and a table from it, and rank the truth among the posterior."""
    cells = np.array(list(product((0, 1), repeat=4)))
    layout = Layout((Variable(2), Variable(2)), Variable(2), _CALIBRATION_ROWS)

    def rows(count: Floats) -> Rows:
        values, arm, outcome = 1.0 * cells[:, :2], cells[:, 2], 1.0 * cells[:, 3]
        return Rows(values, arm, outcome, count, count, count, 0 * arm)[count > 0]

    # The codes hold the prior's centre, which must be the one that made the truth.
    even = rows(np.full(len(cells), _CALIBRATION_ROWS / len(cells)))
    coding = coding_for(HeldSample(layout, even), Structure(3, ((0,),), ((1,),)), 2)
    question = Question.of_arms(layout.treatment)

    def model_of(own: Rows) -> LatentModel:
        table = CellTable.of(own, layout, coding, question)
        return LatentModel(table, hidden.LatentClasses(2), Priors())

    before = model_of(even)
    truth = rng.normal(size=(1, before.size))
    count = rng.multinomial(_CALIBRATION_ROWS, np.exp(before.row_log_likelihoods(truth)[0]))
    plan = SamplingPlan(draws=10 * _RANKED_DRAWS // 2, tune=300, chains=2, target_accept=0.9)
    chains = run_chains(model_of(rows(1.0 * count)), plan, rng, lambda steps: None)
    points = np.vstack([truth, chains.parameters.reshape(-1, before.size)[::10]])
    found = _invariants(before.figures(points, np.ones(1), before.cells))
    return dict(zip(_RANKED, (found[1:] < found[0]).sum(axis=0), strict=True))


def _invariants(figures: Figures) -> Floats:
    effect, share = figures.classes.effects[..., 0], figures.classes.share
    return np.column_stack([figures.everyone.effects, share.max(1), effect.min(1), effect.max(1)])


def _cases(runs: int | None) -> list[Case]:
    agreement = [
        Case(
            {"part": "agreement", "case": name}, partial(_agreement, name), runs or _AGREEMENT_RUNS
        )
        for name in _ROWS
    ]
    population = [
        Case(
            {"part": "population", "case": study, "hidden": kind},
            partial(_of_population, study, kind),
            runs or _POPULATION_RUNS,
        )
        for study, kind in product(("subgroups", *_WIDER), HIDDEN_KINDS)
    ]
    calibration = Case({"part": "calibration"}, _calibration, runs or _CALIBRATION_RUNS)
    times = [
        Case({"part": "time", "case": name}, measure, serial=True)
        for name, measure in bayes_timing.MEASURES.items()
    ]
    return [*agreement, *population, calibration, *times]


def _agreement_rows(runs: pd.DataFrame) -> Iterator[Row]:
    """A run that failed neither agrees nor converges."""
    for name, own in runs.groupby("case", sort=False):
        agrees, gap = column(own, "agrees").fillna(0).mean(), column(own, "largest_gap").median()
        mixed = ((column(own, "rhat") <= MOST_RHAT) & (column(own, "ess") >= LEAST_ESS)).mean()
        spread = (column(own, "furthest_spread") - 1).abs().median()
        is_met = agrees >= 0.95 and mixed >= 0.95 and gap <= 1
        is_met = is_met and (spread <= _SPREAD_WITHIN or name not in TABLES)
        yield {
            "scenario": name,
            "rows": _ROWS[name],
            "runs": len(own),
            "agrees": agrees,
            "R-hat and ESS met": mixed,
            "worst R-hat": f"{column(own, 'rhat').max():.4f}",
            "least ESS": column(own, "ess").min(),
            "median largest gap, se": gap,
            "ATE's spread, se": column(own, "ate_spread").median(),
            "median furthest spread, se": spread,
            "ATE covered": column(own, "ate_covered").fillna(0).mean(),
            "targets": "met" if is_met else "MISSED",
        }


def _population_rows(runs: pd.DataFrame) -> Iterator[Row]:
    """A study that is refused has no estimate to check, and is counted apart."""
    for name, own in [*runs.groupby("case", sort=False), ("all", runs)]:
        agrees = column(own, "agrees").dropna()
        yield {
            "studies": name,
            "answered": len(agrees),
            "refused": len(own) - len(agrees),
            "agrees": agrees.mean(),
            "skipped": len(agrees) - column(own, "rhat").count(),
            "not converged": (
                (column(own, "rhat") > MOST_RHAT) | (column(own, "ess") < LEAST_ESS)
            ).sum(),
            "median largest gap, se": column(own, "largest_gap").median(),
            "median spread, se": column(own, "ate_spread").median(),
            "target": ("met" if agrees.mean() >= 0.9 else "MISSED") * (name == "all"),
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
    columns = ["work", "wall", "cpu", "against", "their_wall", "most"]
    for row in runs.reindex(columns=columns).dropna(subset="work").itertuples():
        limit = row.most * row.their_wall
        share = "" if row.most == 1 else f"{limit:.3g} seconds: {row.most:g} times "
        yield {
            "work": row.work,
            "seconds": row.wall,
            "CPU": row.cpu,
            "at most": share + row.against,
            "target": "met" if row.wall <= limit else "MISSED",
        }


def _report(table: pd.DataFrame, folder: Path) -> str:
    parts = {
        "agreement": _agreement_rows,
        "population": _population_rows,
        "calibration": _calibration_rows,
        "time": _time_rows,
    }
    paragraphs = []
    for part, runs in table.groupby("part", sort=False):
        findings = pd.DataFrame(parts[part](runs))
        write_csv(findings, folder / f"{part}.csv")
        paragraphs.append(f"{part.capitalize()}\n{text_table(findings)}")
    return "\n\n".join(paragraphs)


SUITE = Suite(_cases, _report)
