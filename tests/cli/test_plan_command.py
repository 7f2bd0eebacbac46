"""`hierarchy plan`."""

import json

import hierarchy
from hierarchy.cli import main


def test_the_flags_give_the_plan_that_python_does(capsys, tmp_path):
    numbers = "--shares .6,.4 --effects -.1,.3 --proxies 2 --accuracy .9 --binary --baselines .3"
    files = ["--plot", str(tmp_path / "power.svg"), "--report", str(tmp_path / "plan.html")]
    assert main(f"plan {numbers} -n 500,900 --power .9 --runs 0 --json".split() + files) == 0
    same = hierarchy.plan(
        None, [500, 900], 0.9, shares=(0.6, 0.4), effects=(-0.1, 0.3), proxies=2, accuracy=0.9,
        binary=True, baselines=0.3, runs=0,
    )  # fmt: skip
    assert json.loads(capsys.readouterr().out) == same.to_dict()
    assert f"<td>{same.needed.ate:,}</td>" in (tmp_path / "plan.html").read_text("utf-8")
    assert "<svg" in (tmp_path / "power.svg").read_text("utf-8")


def test_no_source_is_bad_input(capsys):
    assert main(["plan"]) == 2
    assert "needs a pilot" in capsys.readouterr().err
