"""The command, called in this process. `test_process` has what needs a process of its own."""

import inspect
import io
import json
import re
import shlex
import signal
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import hierarchy
from hierarchy import analyze as real_analyze
from hierarchy.cli import main
from hierarchy.cli.parser import build_parser
from hierarchy.records.estimates import Check
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios import NAMES, get_scenario

MARKS = "T [exposure] Y [outcome] U [latent] "
MODEL_B = MARKS + "U -> {Z X T Y} Z -> T -> Y"
HOPELESS = MARKS + "U -> {T Y} T -> Y"
ANALYZE = "analyze data.csv --graph b.dag --no-bayes"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command line in a folder that has Model B's graph and data."""
    monkeypatch.chdir(tmp_path)
    Path("b.dag").write_text(MODEL_B)
    Path("hopeless.dag").write_text(HOPELESS)
    hierarchy.simulate("model-b", 3000, rng=0).to_csv("data.csv", index=False)

    def run(line, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        code = main(shlex.split(line))
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def calls(monkeypatch, result):
    """Replace the analysis by one that only records how it was called."""
    made = []

    def analyze(data, graph, options, first):
        made.append((data, graph, options))
        if first and options.bayes is not False:
            first(result)
            return replace(result, checks=(*result.checks, Check("bayes", "skipped", None, "")))
        return result

    monkeypatch.setattr("hierarchy.api.analyzing.analyze_in_turn", analyze)
    return made


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", ["", "demo", "check", "analyze", "simulate", "benchmark"])
def test_help_has_examples_that_parse(run, command):
    code, out, _ = run(f"{command} --help")
    examples = re.findall(r"hierarchy ([^>\n]+)", out.partition("examples:")[2])
    assert code == 0
    assert out.isascii()
    assert len(examples) >= 2
    for example in examples:
        chosen = build_parser().parse_args(shlex.split(example)).run
        assert chosen.__module__.endswith(f".{example.split()[0]}_command")


def test_help_names_every_scenario(run):
    text = "".join(run("simulate --help")[1].split())
    assert all(name in text for name in NAMES)


def test_version(run):
    assert run("--version") == (0, f"hierarchy {hierarchy.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("analyse", "invalid choice"),
        ("check absent.dag", "absent.dag"),
        ("check", "graph"),
        ("check b.dag --z Q", "Q"),
        ("analyze absent.csv --graph b.dag", "absent.csv"),
        ("analyze data.csv", "graph"),
        ("analyze data.csv b.dag", "after --graph"),
        ("analyze - --graph -", "Only one"),
        (f"{ANALYZE} --weights absent", "absent"),
        (f"{ANALYZE} --classes many", "'many' is not a whole number"),
        (f"{ANALYZE} --seed -1", "at least 0"),
        (f"{ANALYZE} --confidence 95", "confidence"),
        ("simulate model-d", "model-a"),
        ("simulate model-a --zt 0.5", "paper"),
        ("simulate model-a -n 0", "at least 1"),
        ("simulate model-a --out data.xlsx", ".parquet"),
        ("benchmark papre --out figures", "'paper'"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(run, line, cause):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_check_prints_the_verdict(run):
    verdict = hierarchy.check(MODEL_B)
    assert run("check b.dag") == (0, verdict.summary() + "\n", "")
    code, out, err = run("check - --json --plot b.svg", stdin=MODEL_B.encode("utf-16"))
    assert (code, strict(out), err) == (0, verdict.to_dict(), "")
    assert "<svg" in Path("b.svg").read_text()


def test_a_graph_that_permits_nothing_gets_exit_3(run):
    assert run("check hopeless.dag")[0] == 3
    code, out, _ = run("check hopeless.dag --json")
    assert (code, strict(out)["level"]) == (3, None)
    code, out, err = run("analyze data.csv --graph hopeless.dag --json")
    assert (code, out) == (3, "")
    assert err.startswith("hierarchy: not identifiable: ")


def test_every_keyword_has_a_flag(run, calls):
    names = (
        "treatment outcome treated untreated event counts weights cluster sheet encoding decimal"
    )
    texts = {name: name.upper() for name in [*names.split(), "scheduler"]}
    texts |= {"solver": "prony", "hidden": "classes", "missing": "category"}
    texts |= {"estimand": "att", "learner": "forest", "status": "s", "censored": "c"}
    numbers = {
        "assume": 3,
        "classes": 4,
        "level": 2,
        "confidence": 0.9,
        "trim": 0.1,
        "horizon": 7.5,
    }
    lists = ["latent", "z", "x", "covariates", "by", "subgroups", "categorical", "numeric"]
    flags = [f"--{name} {value}" for name, value in (texts | numbers).items()]
    flags += [f"""--{name} 'a b, "c,d"' --{name} e""" for name in lists]
    run(
        "analyze 1.csv 2.csv --graph g --no-curves --no-refine --bayes --seed 0 --quiet --joint "
        f"--missing-values 77 --not-missing NA --doses -1,2 {' '.join(flags)}"
    )
    expected = texts | numbers | {name: ["a b", "c,d", "e"] for name in lists}
    expected |= {"refine": False, "curves": False, "bayes": True, "rng": 0, "progress": False}
    expected |= {"missing_values": ["77"], "not_missing": ["NA"], "joint": True, "doses": [-1, 2]}
    assert calls == [(["1.csv", "2.csv"], "g", Options(**expected))]

    assert set(inspect.signature(real_analyze).parameters) - set(expected) == {
        "data",
        "graph",
        "features",
    }


def test_analyze_prints_the_summary_and_writes_its_files(run):
    code, out, _ = run(f"{ANALYZE} --seed 3 --out r.json --report r.html --plot r.png")
    expected = hierarchy.analyze("data.csv", "b.dag", bayes=False, rng=3)
    assert (code, out) == (0, expected.summary() + "\n")
    assert hierarchy.load("r.json").ate == expected.ate
    assert f"hierarchy {ANALYZE} --seed 3 --out r.json" in Path("r.html").read_text("utf-8")
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_the_recorded_command_gives_the_same_result(run):
    Path("data.csv").rename("-my data.csv")
    first = strict(run("analyze --graph b.dag --no-bayes --json -- '-my data.csv'")[1])
    command = first["provenance"]["command"]
    assert f"--seed {first['provenance']['seed']}" in command
    assert strict(run(command.removeprefix("hierarchy "))[1]) == first


def test_standard_input_and_several_files_give_the_same_answer(run):
    table = pd.read_csv("data.csv")
    table[:1000].to_csv("first.csv", index=False)
    table[1000:].to_csv("second.csv", index=False)
    rest = "--no-bayes --seed 0 --json"
    answers = [
        run(f"analyze data.csv --graph - {rest}", stdin=MODEL_B.encode()),
        run(f"analyze - --graph b.dag {rest}", stdin=Path("data.csv").read_bytes()),
        run(f"analyze first.csv second.csv --graph b.dag {rest}"),
    ]
    whole, *others = (strict(out)["ate"] for _, out, _ in answers)
    assert others == [pytest.approx(whole)] * 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("data.csv --report ./data.csv", "is an input"),
        ("'d*.csv' --report data.csv", "is an input"),
        ("data.csv --out b.dag", "is an input"),
        ("data.csv --out hopeless.dag", "not a saved result"),
        ("data.csv --report absent/r.html", "no folder"),
        ("data.csv --report .", "is a folder"),
        ("data.csv --report ''", "needs a file's name"),
        (f"data.csv --report {'long' * 100}", "Cannot write"),
        ("data.csv --plot r.docx", ".png"),
        ("data.csv --report r --out ./r", "its own file"),
    ],
)
def test_outputs_are_checked_before_the_work(run, calls, flags, cause):
    code, _, err = run(f"analyze {flags} --graph b.dag")
    assert (code, calls) == (2, [])
    assert cause in err


def test_a_file_that_cannot_be_written_does_not_lose_the_answer(run, calls, monkeypatch):
    def refuse(*_):
        raise hierarchy.InputError("The disk is full.")

    monkeypatch.setattr(hierarchy.Result, "report", refuse)
    code, out, err = run(f"{ANALYZE} --report r.html")
    assert (code, err) == (2, "hierarchy: error: The disk is full.\n")
    assert "-0.400 " in out


@pytest.mark.filterwarnings("default")
def test_a_warning_and_an_interrupt_get_a_line_each(run, monkeypatch):
    def analyze(*_, **__):
        warnings.warn("Mind the \x1b[31mgap.", stacklevel=1)
        raise KeyboardInterrupt

    monkeypatch.setattr("hierarchy.api.analyzing.analyze_in_turn", analyze)
    said = "hierarchy: warning: Mind the \\x1b[31mgap.\nhierarchy: interrupted\n"
    assert run(ANALYZE) == (130, "", said)


def test_an_interrupt_in_a_finaliser_is_not_lost(run, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def analyze(*_, **__):
        Interrupted()
        for _step in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr("hierarchy.api.analyzing.analyze_in_turn", analyze)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        assert run(ANALYZE) == (130, "", "hierarchy: interrupted\n")
    finally:
        signal.signal(signal.SIGINT, handler)


def test_the_demo_finds_the_truth(run):
    found = strict(run("demo --no-bayes --json")[1])
    assert found["level"] == 3
    effects = [item["effect"]["estimate"] for item in found["classes"]]
    assert effects == pytest.approx([-0.75, 0.75], abs=0.08)
    truth = run("demo --no-bayes")[1].partition("Against the truth")[2]
    assert re.search(rf"class 1: effect +-0.750 +{effects[0]:.3f} +yes", truth)


def test_the_demo_takes_any_scenario_and_gives_details_on_request(run):
    short, long = (run(f"demo trait -n 1500 --no-bayes {flag}")[1] for flag in ("", "--details"))
    assert "continuous trait" in short and re.search(r"average effect +1.00\d* ", short)
    assert "Assumptions" in long and "Assumptions" not in short
    assert run("demo triat")[0] == 2


@pytest.mark.parametrize("name", NAMES)
def test_the_demo_of_every_scenario_is_near_its_truth(run, name):
    code, out, _ = run(f"demo {name} -n 2000 --no-bayes --out result.json")
    row = re.search(r"average [a-z ]+ (\S+) +(\S+) +(yes|no)\n", out.partition("the truth")[2])
    result = hierarchy.load("result.json")
    found, truth = result.effect or result.arms[1].effect, get_scenario(name).ate
    assert code == 0 and abs(found.estimate - truth) < 3.5 * found.se
    assert [float(row[1]), float(row[2])] == pytest.approx([truth, found.estimate], abs=0.006)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("three-arms", r"class 1: effect of drug +-0.50\d* +-0.[3-6]"),
        ("dose", r"class 2: slope +0.32\d* +0.[23]"),
        ("survival", r"class 1: effect +-0.57\d* +-0.[3-8]"),
    ],
)
def test_the_demo_takes_arms_a_dose_and_a_censored_time(run, name, row):
    out = run(f"demo {name} -n 2000 --no-bayes")[1]
    assert re.search(row, out) and "was chosen" not in " ".join(out.split())
    found = strict(run(f"demo {name} -n 2000 --no-bayes --json")[1])
    assert found["horizon"] == (5 if name == "survival" else None)


@pytest.mark.parametrize("name", ["survival", "appendix"])
def test_simulate_names_the_flags_that_give_the_demos_answer(run, name):
    note = run(f"simulate {name} -n 2000 --seed 0 --out t.csv --graph-out t.dag")[2]
    flags = re.search(r"Analyse this table with (.+)\.", note)[1]
    lines = (f"analyze t.csv --graph t.dag {flags} --seed 0", f"demo {name} -n 2000")
    own, demo = (strict(run(f"{line} --no-bayes --json")[1])["ate"] for line in lines)
    assert own == pytest.approx(demo, rel=1e-4)


@pytest.mark.parametrize(("seed", "misses"), [(0, True), (1, False)])
def test_the_demo_says_how_to_read_a_miss_only_when_there_is_one(run, seed, misses):
    command = f"demo trait --no-bayes --seed {seed}"
    ate = strict(run(f"{command} --json")[1])["ate"]
    assert (not ate["lower"] <= 1 <= ate["upper"]) == misses
    assert ("also misses in 5% of tables" in " ".join(run(command)[1].split())) == misses


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.tsv", "a.parquet", "-"])
def test_simulate_writes_the_table_and_its_graph(run, name):
    code, out, _ = run(f"simulate paper --zt 1 --xy 0.5 -n 50 --seed 4 --out {name} --graph-out g")
    if name.endswith("parquet"):
        table = pd.read_parquet(name)
    else:
        table = pd.read_csv(io.StringIO(out) if out else name, sep="\t" if "tsv" in name else ",")
    expected = hierarchy.simulate("paper", 50, zt=1, xy=0.5, rng=4)
    assert (code, bool(out)) == (0, name == "-")
    assert table.to_dict() == expected.to_dict()
    assert hierarchy.check("g").level == 4


def test_benchmark_passes_its_flags_on(run, monkeypatch):
    monkeypatch.setattr(
        "hierarchy.cli.commands.benchmark_command.run_suite", lambda *a, **k: json.dumps([a, k])
    )
    assert strict(run("benchmark paper --out figures --runs 2 --workers 1 --seed 5")[1]) == [
        ["paper", "figures"],
        {"runs": 2, "seed": 5, "workers": 1, "scheduler": None, "progress": True},
    ]


@pytest.mark.parametrize(
    ("data", "graph", "k", "figures"),
    [
        ("wsc_observational.csv", "wsc.dag", 2, "0.77 (95% interval -0.07 to 1.61)"),
        ("rhc.csv", "rhc.dag", 3, "-1.98 (95% interval -3.10 to -0.86)"),
    ],
)
def test_real_studies_give_their_known_figures_after_the_robust_set(
    shared, capsys, data, graph, k, figures
):
    files = [str(shared / "data" / data), "--graph", str(shared / "graphs" / graph)]
    assert main(["analyze", *files, "--classes", str(k), "--no-bayes", "--no-curves"]) == 0
    lead = " ".join(capsys.readouterr().out.partition("\nEffects\n")[0].split())
    assert 0 < lead.index("holds however weak") < lead.index(figures)
    assert "level 4" in lead
    assert k == 2 or "WARN rank" in lead


def test_a_guessed_encoding_is_reported_for_a_piped_graph(run):
    graph = (MODEL_B + " U -> Größe").encode("cp1252")
    assert "read as Windows-1252" in " ".join(run("check -", stdin=graph)[1].split())
    assert "read as Windows-1252" in run("check - --json", stdin=graph)[2]
    graph = (MODEL_B + " # Größe").encode("cp1252")
    code, _, err = run("analyze data.csv --graph - --no-bayes --json", stdin=graph)
    assert (code, "read as Windows-1252" in err) == (0, True)


OBSERVED = "--assume 1 --treatment T --outcome Y --by Z --no-bayes"


def test_row_effects_are_each_stratums_difference_in_means(run):
    data = pd.read_csv("data.csv")
    data.loc[4, "Z"] = None
    data.to_csv("gap.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    code, _, err = run(f"analyze gap.csv {OBSERVED} --row-effects rows.csv")
    assert (code, err) == (0, "Wrote rows.csv.\n")
    rows = pd.read_csv("rows.csv")
    means = data.groupby(["T", "Z"])["Y"].mean()
    assert list(rows) == ["row", "estimate", "se", "lower", "upper"]
    assert list(rows["row"]) == list(range(1, 3001))
    expected = data["Z"].map(means[1] - means[0])
    assert list(rows["estimate"]) == pytest.approx(list(expected), nan_ok=True)


@pytest.mark.parametrize(
    ("line", "exit_code", "cause"),
    [
        ("analyze data.csv --graph hopeless.dag --row-effects new.csv", 3, "needs level 1, 2 or 3"),
        (f"analyze data.csv {OBSERVED} --level 4 --row-effects new.csv", 2, "--level 4"),
        (f"analyze - {OBSERVED} --row-effects new.csv", 2, "twice"),
        (f"analyze data.csv {OBSERVED} --row-effects data.csv", 2, "is an input"),
        (f"analyze data.csv {OBSERVED} --row-effects new.xlsx", 2, ".csv"),
        (f"{ANALYZE} --report new.pdf", 2, "writes HTML"),
        (f"{ANALYZE} --out new.csv", 2, "writes JSON"),
    ],
)
def test_a_file_that_cannot_be_made_is_refused_before_the_work(run, calls, line, exit_code, cause):
    code, out, err = run(line)
    assert (code, out, calls, list(Path().glob("new*"))) == (exit_code, "", [], [])
    assert cause in err


def test_letters_that_no_font_has_get_one_plain_warning(run):
    Path("odd.dag").write_text(MODEL_B + " U -> \U0003fffd", encoding="utf-8")  # unassigned
    code, _, err = run("check odd.dag --plot odd.png")
    assert (code, err.count("\n")) == (0, 1)
    assert "No installed font" in err
    assert run("check odd.dag --plot odd.svg")[2] == ""
