"""Which figures each region of the page shows. A region with no layout shows a whole CSV file."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from hierarchy.benchmarks.page.markdown_tables import FigureColumn, FigureGrid, FigureRanges


def _share(heading: str, figure: str, **where: object) -> FigureColumn:
    return FigureColumn(heading, figure, ".1%", where)


def _size(heading: str, figure: str, **where: object) -> FigureColumn:
    return FigureColumn(heading, figure, ".3f", where)


def _ratio(heading: str, figure: str, **where: object) -> FigureColumn:
    return FigureColumn(heading, figure, ".2f", where)


def _losses(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "summary.csv").rename(columns={"loss": "figure", "mean": "value"})


def _standings(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "summary.csv")
    return pd.concat(
        [
            table.assign(figure=name, value=table[name], se=table[f"{name}_se"])
            for name in ("bias", "mse", "coverage", "mixture")
        ],
        ignore_index=True,
    )


_SKEWED = "skewed-k2-level3"

LAYOUTS: Mapping[str, Callable[[Path], str]] = {
    "tables classes": FigureGrid(
        ["scenario"],
        [
            _ratio("error ÷ seen", "ate rmse / seen", estimator="hierarchy"),
            _ratio("StepMix's", "ate rmse / seen", estimator="stepmix"),
            _ratio("class effects ÷ seen", "class effects rmse / seen", estimator="hierarchy"),
            _share("covers", "ate coverage"),
            _share("shares", "share coverage"),
            _share("class effects", "effect coverage"),
            _share("right number", "k right"),
        ],
    ),
    "traits trait": FigureGrid(
        ["scenario"],
        [
            _share("called a trait", "called a trait"),
            _ratio("error ÷ seen", "ate rmse / seen"),
            _share("covers", "ate coverage"),
            _share("curve at the quartiles", "curve coverage at .*"),
        ],
        {"part": "trait"},
    ),
    "traits stay": FigureRanges(
        "scenario", [_share("classes are not called a trait", "stay classes")], {"part": "stay"}
    ),
    "trials tables": FigureGrid(
        ["part", "scenario"],
        [
            _size("error", "ate rmse", estimator="hierarchy"),
            _size("seen", "a seen cause's rmse"),
            _size("regression", "regression's rmse"),
            _size("StepMix", "ate rmse", estimator="stepmix"),
            FigureColumn("covers", "ate coverage", ".0%"),
            FigureColumn("warned or refused", "warned or refused", ".0%"),
        ],
        {"scenario": ["penguins", "votes", "biopsy", "bfi", "opt"]},
    ),
    "trials together": FigureGrid(
        ["part"],
        [
            _ratio("error ÷ seen", "rmse / seen.*"),
            _share("covers", "ate coverage"),
            _ratio("error ÷ regression's", "rmse / regression.*"),
            _share("misses with no warning", "miss with no warning"),
            FigureColumn("most seconds", "slowest, seconds", ".1f"),
        ],
        {"scenario": [f"{count} together" for count in range(1, 7)]},
    ),
    "population kinds": FigureGrid(
        ["part", "studies"],
        [
            _ratio("error ÷ seen", "ate error / seen"),
            _share("covers", "ate coverage"),
            _share("blames the graph", "blames the graph"),
            _share("`moderation` or subgroups cover", "(moderation|subgroups') coverage"),
        ],
    ),
    "treatments kinds": FigureGrid(
        ["studies"],
        [
            _ratio("error ÷ seen", "(survival: )?error / seen"),
            _share("covers", "(survival: )?coverage"),
            _share("jointly", "joint coverage"),
            _share("in classes", "coverage in classes"),
            FigureColumn("median squared error", "median squared error", ".0f"),
        ],
    ),
    "covariates shape": FigureGrid(
        ["level"],
        [
            _size("error by default", "ate rmse", learner="auto"),
            _share("misses with no warning", "misses with no warning"),
            _size("error with `boosting`", "ate rmse", learner="boosting"),
            _share("covers", "ate coverage"),
        ],
        {"part": "shape"},
    ),
    "fragile tables": FigureGrid(
        ["part", "table"],
        [
            FigureColumn("answered", "answered", ".0%"),
            FigureColumn("names the cause", "names the cause", ".0%"),
            FigureColumn("covers", "coverage", ".0%"),
            FigureColumn("if unwarned", "coverage, unwarned", ".0%"),
            FigureColumn("`robust` covers", "robust set's coverage", ".0%"),
        ],
    ),
    "decisions rows": FigureRanges(
        "scenario",
        [
            _size("miscalibration", "miscalibration"),
            _ratio("slope within a run", "mean slope"),
            _ratio("slope over all runs", "pooled slope"),
            _share("gain ÷ the true model's", "gain / true model's"),
            _share("rows' intervals cover", "row effect coverage"),
            _share("gains' intervals cover", "gain_over_.*", part="coverage"),
            _share("contrasts' intervals cover", "(at.|.*_ratio|difference) .*", part="coverage"),
        ],
    ),
    "sensitivity curves": FigureRanges(
        "scenario",
        [
            _share("the corrected average is covered", "ate coverage"),
            _share("corrected class effects", "class effects' coverage"),
            _share("the uncorrected average", "uncorrected ate coverage"),
        ],
        {"part": "curves"},
    ),
    "sensitivity range": FigureGrid(
        ["scenario"],
        [
            FigureColumn("interval covers", "interval holds the truth", ".0%"),
            FigureColumn("`range` covers", "range holds the truth", ".0%"),
            FigureColumn("excludes the raw difference", "range excludes .*", ".0%"),
            FigureColumn("times as wide", "median widening", ".1f"),
        ],
        {"part": "range"},
    ),
    "plan power": FigureRanges(
        "study",
        [
            _share("the average effect is detected", "ate, .*", part="power"),
            _share("effects are shown to differ", "heterogeneity, .*", part="power"),
            _share("the classes are found", "classes, .*", part="power"),
            _share("a pilot's interval holds the size", ".*", part="pilots"),
            _share("a random study's effect is detected", "ate, .*", part="population"),
        ],
    ),
    "limit figures": FigureRanges(
        "scenario",
        [
            _ratio("`error`: the average's squared error ÷ bound", "ate mse / bound"),
            _ratio("the mixture's", "mixture mse / bound"),
            _share("coverage", ".* coverage", part="error"),
            _share("`numeric`: coverage", ".* coverage", part="numeric"),
            _share("`weak`: warned or refused", "warns or refuses"),
            _share("coverage with no warning", ".* coverage, unwarned"),
            _share("coverage of `robust`", "robust set's .*"),
            _share("`size`: true nulls rejected at 5%", ".* test's size"),
            _share("coverage", ".* coverage", part="size"),
            _share("`covariates`: coverage", ".* coverage", part="covariates"),
        ],
    ),
    "paper losses": FigureGrid(
        ["zt", "xy"],
        [
            FigureColumn(heading, loss, ".4f", {"method": method, "refined": refined})
            for method, loss in [
                ("parafac", "total_variation"),
                ("spo-mte", "mixture"),
                ("spo-ate", "ate"),
            ]
            for heading, refined in [
                (f"`{method}`: {loss.replace('_', ' ')}", False),
                ("refined", True),
            ]
        ],
        {"scenario": "paper", "zt": [0, 0.5, 1], "xy": [0, 0.5, 1]},
        _losses,
    ),
    "baselines standings": FigureGrid(
        ["estimator"],
        [
            FigureColumn("`model-b`: squared error", "mse", ".5f", {"scenario": "model-b"}),
            FigureColumn("`three-classes`", "mse", ".6f", {"scenario": "three-classes"}),
            _size("skewed: bias", "bias", scenario=_SKEWED),
            _share("covers", "coverage", scenario=_SKEWED),
            _size("mixture", "mixture", scenario=_SKEWED),
        ],
        read=_standings,
    ),
}
"""Each region's table, by the suite's name and the region's."""
