"""What is shown before the cross-check runs, and what after."""

import sys

import pytest

import hierarchy
from hierarchy.analysis.crosscheck import cross_checking
from hierarchy.cli import main
from hierarchy.cli.shared import terminal
from hierarchy.display.layout.numbers import show
from hierarchy.scenarios import get_scenario


@pytest.fixture
def command(tmp_path):
    hierarchy.simulate("model-b", 1000, rng=0).to_csv(tmp_path / "study.csv", index=False)
    return ["analyze", str(tmp_path / "study.csv"), "--graph", get_scenario("model-b").graph]


@pytest.mark.parametrize(
    ("is_terminal", "flags", "where"),
    [
        (False, [], [True, False]),
        (True, ["--quiet"], [True, False]),
        (True, ["--json"], [False, True]),
        (False, ["--json"], [False, False]),
    ],
)
def test_the_estimate_is_shown_before_the_chains_run(
    command, checked, monkeypatch, capsys, is_terminal, flags, where
):
    seen = []

    def cross_check(answer, **keywords):
        seen.extend(show(answer.result.ate).interval in own for own in capsys.readouterr())
        return checked

    monkeypatch.setattr(cross_checking, "cross_check", cross_check)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert main([*command, *flags]) == 0
    assert seen == where
    if "--json" not in flags:
        later = capsys.readouterr().out
        assert "The Bayesian cross-check agrees." in later
        assert show(checked.cross_check.classes[1].effect).interval in later


@pytest.mark.parametrize("saves", [True, False])
def test_a_closed_pipe_ends_the_run_unless_a_file_is_wanted(
    command, checked, tmp_path, monkeypatch, saves
):
    ran = []

    def closed(text):
        raise BrokenPipeError

    monkeypatch.setattr(cross_checking, "cross_check", lambda *_, **__: ran.append(1) or checked)
    monkeypatch.setattr(terminal, "write", closed)
    saved = tmp_path / "result.json"
    assert main([*command, *["--out", str(saved)] * saves]) == terminal.CLOSED_PIPE
    assert (bool(ran), saved.exists()) == (saves, saves)
