import json
import math
from pathlib import Path

import pandas as pd
import pytest

from hierarchy.benchmarks import SUITES, run_suite
from hierarchy.benchmarks.engine.csv_tables import write_csv
from hierarchy.benchmarks.engine.targets import Measurement, report_findings
from hierarchy.benchmarks.page.markdown_tables import (
    FigureColumn,
    FigureGrid,
    FigureRanges,
    WholeFile,
)
from hierarchy.benchmarks.page.page_layouts import LAYOUTS
from hierarchy.benchmarks.page.rewrite import REGION, main, rewrite
from hierarchy.common.errors import InputError

PAGE = """Before.

<!-- baselines standings -->
old
<!-- end -->

<!-- baselines absent -->
kept
<!-- end -->

<!-- speed time -->
another suite's
<!-- end -->
"""


@pytest.fixture
def findings(tmp_path):
    found = [
        ("a", Measurement("error", 1.234, 0.021, 0, upper=1.25)),
        ("a", Measurement("coverage", 0.9, 0.03, 0, lower=0.925)),
        ("b", Measurement("error", 1.5, 0.044, 0, upper=1.25)),
        ("b", Measurement("coverage", 0.96, 0.01, 0, lower=0.925)),
        ("b", Measurement("seconds", 12.5, math.nan, 0, upper=10)),
    ]
    rows = (({"part": "all", "table": name, "runs": 1200}, one) for name, one in found)
    report_findings(rows, {"all": ""}, tmp_path)
    return tmp_path


COLUMNS = [FigureColumn("Error", "error"), FigureColumn("Covers", "cover.*", ".0%")]


def test_a_grid_marks_each_miss_and_hides_none(findings):
    assert FigureGrid(["table"], COLUMNS)(findings).splitlines() == [
        "| table | runs | Error | Covers |",
        "|---|---|---|---|",
        "| a | 1,200 | 1.23 | **90%** |",
        "| b | 1,200 | **1.50** | 96% |",
        "| *target* |  | ≤ 1.25 | ≥ 92.5% |",
        "| *± at most* |  | 0.04 | 3% |",
        "",
        "Also missed: b, seconds: **12.5** against at most 10.",
    ]
    assert FigureGrid(["table"], COLUMNS, {"part": "other"})(findings) == ""


def test_ranges_name_the_cases_that_miss(findings):
    assert FigureRanges("table", COLUMNS)(findings).splitlines()[2:] == [
        "| Error | 1,200 | 1.37 | 1.23 to 1.50 | 0.04 | ≤ 1.25 | **1 of 2**: b |",
        "| Covers | 1,200 | 93% | 90% to 96% | 3% | ≥ 92.5% | **1 of 2**: a |",
        "",
        "Also missed: b, seconds: **12.5** against at most 10.",
    ]


def test_a_whole_file_is_rounded_and_keeps_its_text(tmp_path):
    row = {
        "work": "a|b",
        "rows": 20000,
        "ms": 1 / 3,
        "slope": "-1 ± 2",
        "R": "1.0102",
        "met": False,
    }
    write_csv(pd.DataFrame([row]), tmp_path / "time.csv")
    last = WholeFile("time")(tmp_path).splitlines()[-1]
    assert last == r"| a\|b | 20,000 | 0.333 | −1 ± 2 | 1.0102 | **no** |"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE, "utf-8")
    return tmp_path / "page.md"


@pytest.fixture
def folder(tmp_path):
    run_suite("baselines:model-b:difference-of-means", tmp_path / "runs", runs=5, seed=7, workers=1)
    return tmp_path / "runs"


def test_a_region_is_filled_from_every_part_that_was_run(page, folder):
    mse = pd.read_csv(folder / "summary.csv")["mse"][0]
    run_suite("baselines:model-b:proxy-regression", folder, runs=3, seed=7, workers=1)
    settings = (folder / "settings.json").read_text()
    assert rewrite(page, folder) == ["baselines standings"]
    text = page.read_text("utf-8")
    assert f"| difference-of-means | 5 | {mse:.5f} |" in text and "| proxy-regression | 3 |" in text
    assert f"seed 7; {json.loads(settings)['machine']};" in text and "crashed" not in text
    assert text.startswith("Before.\n\n<!-- baselines standings -->\n\n| estimator |")
    assert text.endswith(PAGE.partition("old\n")[2])
    rewrite(page, folder)
    assert page.read_text("utf-8") == text
    assert (folder / "settings.json").read_text() == settings


def test_a_run_that_crashed_is_counted_on_the_page(page, folder):
    records = [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]
    records[0]["rows"] = [{"error": "KeyError: 1", "refused": False, "seconds": 0, "warning": None}]
    (folder / "runs.jsonl").write_text("".join(json.dumps(one) + "\n" for one in records))
    rewrite(page, folder)
    assert "**Runs that crashed: 1.**" in page.read_text("utf-8")


def test_runs_that_do_not_fit_leave_the_page_alone(page, folder):
    assert "not the folder of a built-in suite" in main([str(page), str(folder.parent)])
    runs = folder / "runs.jsonl"
    runs.write_text(runs.read_text().replace("model-b", "model-z"))
    with pytest.raises(InputError, match="a case that the suite lacks"):
        rewrite(page, folder)
    runs.write_text("")
    with pytest.raises(InputError, match="no finished run"):
        rewrite(page, folder)
    assert page.read_text("utf-8") == PAGE


def test_a_page_with_no_region_for_the_suite_is_refused(page, folder):
    page.write_text("Nothing.\n")
    with pytest.raises(InputError, match="has no region"):
        rewrite(page, folder)


def test_the_real_page_has_a_filled_region_for_every_suite_and_layout():
    text = (Path(__file__).parents[3] / "docs" / "benchmarks.md").read_text("utf-8")
    regions = list(REGION.finditer(text))
    assert 2 * len(regions) == text.count("<!--")
    assert {region[1] for region in regions} == SUITES.keys()
    assert {f"{region[1]} {region[2]}" for region in regions} >= LAYOUTS.keys()
    for region in regions:
        assert f"*Written by `{region[1]}`" in region[0] or "*Copied from" in region[0]
