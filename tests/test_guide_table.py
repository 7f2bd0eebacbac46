"""The guide's table of what works: every cell is run, with every kind of treatment."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy

ROWS, HORIZON, COST = 2000, 2, 1.5
TREATMENTS = ("two arms", "several arms", "a dose")
REFUSALS = {
    "`estimand`": "dose",
    "`trim`": "dose",
    "`membership`": "no membership|[Ll]evel 4",
    "`row_effects`": "[Ll]evel 4",
}


class Study:
    """A confounded table with its truths. Treatment 1 against 0 is the effect throughout."""

    def __init__(self, hidden, treatment):
        rng = np.random.default_rng(0)
        self.hidden, self.treatment = hidden, treatment
        causes = rng.normal(size=(1 + (hidden == "several traits"), ROWS))
        causes = np.sign(causes) if hidden == "classes" else causes
        self.cause = causes.sum(axis=0) / len(causes) ** 0.5
        proxies = rng.normal(np.repeat(causes, 4, axis=0), 0.6)
        self.table = pd.DataFrame({f"p{at}": own for at, own in enumerate(proxies)})
        self.site = rng.integers(2, size=ROWS)
        pull, self.untreated = 0.7 * self.cause + 0.8 * self.site - 0.4, self.cause
        edges = "U [latent] U -> {T Y p0 p1 p2 p3}"
        if hidden == "none":
            self.table, edges = pd.DataFrame({"U": self.cause}), "U -> {T Y}"
        elif hidden == "several traits":
            edges += " V [latent] V -> {T Y p4 p5 p6 p7}"
        elif hidden == "level 4":
            pull, self.untreated = pull + 0.2 * proxies[0], self.cause + 0.3 * proxies[3]
            edges += " {p0 p1} -> T {p2 p3} -> Y"
        self.graph = f"T [exposure] Y [outcome] T -> Y site -> {{T Y}} {edges}"
        self.effects = 1 + self.site + 0.4 * self.cause
        self.given = {
            "two arms": np.digitize(rng.logistic(pull), [0]),
            "several arms": np.digitize(rng.logistic(pull), [-0.7, 0.7]),
            "a dose": rng.normal(0.5 + pull / 2, 0.7),
        }[treatment]
        self.table = self.table.assign(site=self.site, T=self.given)
        self.table["Y"] = rng.normal(self.mean(self.given), 0.7)
        self.options = {"untreated": 0} if treatment == "several arms" else {}
        self.pair = {} if treatment == "two arms" else {"contrast": (1, 0)}

    def mean(self, given):
        return self.untreated + given * self.effects

    def run(self, function=hierarchy.analyze, columns=None, **options):
        table = self.table.assign(**columns or {})
        return function(table, self.graph, bayes=False, rng=0, **self.options, **options)


study_of = cache(Study)


@cache
def result_of(study):
    return study.run()


def assert_near(found, truth, scale=1):
    """The error must be small, and one that the standard error owns up to."""
    assert abs(found.estimate - truth) < min(4 * found.se, 0.3 * scale)


def effect_in(group):
    return group.effect or group.arms[1].effect


def a_number(study):
    result, truth = result_of(study), study.effects.mean()
    assert_near(result.contrast(1, 0), truth)
    low = study.table.query("T < 2") if study.treatment == "several arms" else study.table
    assert np.polyfit(low["T"], low["Y"], 1)[0] > truth + 0.3  # so an unadjusted answer would fail
    if study.hidden in ("none", "level 4"):
        assert result.level == (1 if study.hidden == "none" else 4)
    else:
        assert (result.level, result.hidden) == (2, study.hidden.split()[-1])


def yes_or_no(study):
    def risk(given):
        return expit(study.mean(given) - 0.7)

    events = np.random.default_rng(1).random(ROWS) < risk(study.given)
    result = study.run(columns={"Y": events})
    assert_near(result.contrast(1, 0), np.mean(risk(1) - risk(0)), scale=0.25)


def a_censored_time(study):
    def lifetime(given):
        return np.exp(study.mean(given) / 2)

    def restricted(given):
        return np.mean(-np.expm1(-HORIZON / lifetime(given)) * lifetime(given))

    rng = np.random.default_rng(2)
    time, lost = rng.exponential(lifetime(study.given)), rng.exponential(6, ROWS)
    columns = {"Y": np.minimum(time, lost), "status": time < lost}
    result = study.run(columns=columns, status="status", horizon=HORIZON)
    assert_near(result.contrast(1, 0), restricted(1) - restricted(0), scale=0.4)


def subgroups(study):
    (by_site,) = study.run(subgroups="site").subgroups
    for site, group in zip((0, 1), by_site.groups, strict=True):
        assert_near(effect_in(group), study.effects[study.site == site].mean())


def estimand(study):
    result = study.run(estimand="atu")
    assert_near(result.contrast(1, 0), study.effects[study.given == 0].mean())
    assert result.contrast(1, 0).estimate < result_of(study).contrast(1, 0).estimate - 0.1


def trim(study):
    """At a third site nearly nobody is treated, and the outcome is far higher."""
    far = np.arange(ROWS) < 300
    columns = {
        "site": np.where(far, 2, study.site),
        "T": np.where(far & (np.arange(ROWS) > 5), 0, study.given),
        "Y": study.table["Y"] + 5 * far,
    }
    result = study.run(columns=columns, trim=0.05)
    assert 300 <= result.trimmed < 400
    assert_near(result.contrast(1, 0), study.effects[~far].mean())


def membership(study):
    chances = result_of(study).membership(study.table.drop(columns=["T", "Y"]))
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)
    assert chances.corrwith(pd.Series(study.cause)).max() > 0.75


def row_effects(study):
    found = result_of(study).row_effects(study.table.drop(columns=["T", "Y"]))
    errors = found.filter(like="estimate").iloc[:, 0] - study.effects
    assert np.sqrt(np.mean(errors**2)) < 0.6 * study.effects.std()


def policy(study):
    """The best rule gives the most to those whose effect is over the cost, and else the least."""
    cost = {1: COST, 2: 2 * COST} if study.treatment == "several arms" else COST
    doses = {"doses": [0, 0.5, 1]} if study.treatment == "a dose" else {}
    found = study.run(hierarchy.policy, cost=cost, **doses)
    chosen, net = found.treat(study.table).astype(float), study.effects - COST
    most = 2 if study.treatment == "several arms" else 1
    assert np.mean(chosen * net) > 0.6 * most * net.clip(0).mean()
    assert_near(found.gain_over_none, np.mean(chosen * net))


def sensitivity(study):
    found = study.run(hierarchy.sensitivity, **study.pair)
    assert_near(found.ate, study.effects.mean())
    assert found.range.lower < found.ate.lower < found.ate.upper < found.range.upper
    assert found.violations


def plan(study):
    """A quarter of the pilot's rows should double its standard error."""
    pilot = result_of(study)
    found = hierarchy.plan(pilot, n=ROWS // 4, runs=0, **study.pair)
    assert found.sizes[0].ate_se == pytest.approx(2 * pilot.contrast(1, 0).se, rel=0.1)
    assert 20 <= found.needed.ate < ROWS // 4


CHECKS = {
    **dict.fromkeys((*TREATMENTS, "a number"), a_number),
    "yes or no": yes_or_no,
    "a censored time": a_censored_time,
    **{
        f"`{check.__name__}`": check
        for check in (subgroups, estimand, trim, membership, row_effects, policy, sensitivity, plan)
    },
}


def guide_table():
    guide = (Path(__file__).parents[1] / "docs" / "guide.md").read_text("utf-8")
    section = guide.split("## What works\n")[1].split("\n## ")[0]
    plain = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", section)
    lines = [line.split("|")[2:-1] for line in plain.splitlines() if line.startswith("| ")]
    (_, *hidden), *rows = ([cell.strip() for cell in line] for line in lines)
    return {name: dict(zip(hidden, cells, strict=True)) for name, *cells in rows}


def test_the_table_has_a_row_for_each_check_and_a_column_for_each_hidden_cause():
    table = guide_table()
    assert table.keys() == CHECKS.keys()
    assert list(table["a dose"]) == ["none", "classes", "a trait", "several traits", "level 4"]


@pytest.mark.parametrize(
    ("row", "hidden", "treatment", "cell"),
    [
        (row, hidden, treatment, cell)
        for row, cells in guide_table().items()
        for hidden, cell in cells.items()
        for treatment in ([row] if row in TREATMENTS else TREATMENTS)
    ],
)
def test_a_cell_is_true(row, hidden, treatment, cell):
    study = study_of(hidden, treatment)
    if {"yes": True, "no": False, "arms": treatment != "a dose"}[cell]:
        CHECKS[row](study)
    else:
        with pytest.raises(hierarchy.HierarchyError, match=REFUSALS[row]):
            CHECKS[row](study)
