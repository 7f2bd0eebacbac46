"""What a terminal shows while the cross-check runs."""

import sys

import pytest

import hierarchy
from hierarchy.analysis.crosscheck import cross_checking
from hierarchy.cli import main
from hierarchy.display.layout.numbers import show
from hierarchy.scenarios import get_scenario


@pytest.mark.parametrize(("terminal", "flags"), [(True, []), (True, ["--quiet"]), (False, [])])
def test_the_estimate_is_shown_before_the_chains_run(
    tmp_path, monkeypatch, capsys, terminal, flags
):
    hierarchy.simulate("model-b", 1000, rng=0).to_csv(tmp_path / "study.csv", index=False)
    seen = []

    def cross_check(result, *rest, **keywords):
        seen.append(show(result.ate).interval in capsys.readouterr().err)
        return result

    monkeypatch.setattr(cross_checking, "cross_check", cross_check)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    graph = get_scenario("model-b").graph
    assert main(["analyze", str(tmp_path / "study.csv"), "--graph", graph, *flags]) == 0
    assert seen == [terminal and not flags]
