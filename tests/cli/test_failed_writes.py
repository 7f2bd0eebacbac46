"""A write that fails or is stopped leaves no traceback and no file."""

import os
import signal
import subprocess
import sys

import pytest

import hierarchy
from hierarchy.cli import main
from hierarchy.cli.shared.termination import Terminated, unwinding_on_signals

pytestmark = pytest.mark.skipif(os.name != "posix", reason="POSIX signals and limits")

GRAPH = "T [exposure] Y [outcome] U [latent] U -> {Z X T Y} Z -> T -> Y"

# Once the first rows are written, says so and waits, as a long table would.
SLOW_PREDICT = """
import sys, time
from hierarchy.cli import main
from hierarchy.cli.shared import table_writing

def write_text(parts, write, gap):
    write(next(iter(parts)).to_csv())
    print("writing", flush=True)
    time.sleep(60)

table_writing._write_text = write_text
sys.exit(main(["predict", "result.json", "-", "--out", "out/rows.csv"]))
"""


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_during_predict_leaves_the_old_file_and_no_other(name, tmp_path):
    data = hierarchy.simulate("model-b", 2000, rng=0)
    hierarchy.analyze(data, GRAPH, bayes=False, rng=0).save(tmp_path / "result.json")
    (out := tmp_path / "out").mkdir()
    (out / "rows.csv").write_text("old")
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    script = f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)" + SLOW_PREDICT
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"TMPDIR": str(out)}, **pipes
    ) as process:
        process.stdin.write(data.to_csv().encode())
        process.stdin.close()
        assert process.stdout.readline() == b"writing\n"
        assert len(list(out.iterdir())) == 3  # with the scratch file and the copy of the input
        process.send_signal(getattr(signal, name))
        assert (process.wait(30), process.stderr.read()) == (-getattr(signal, name), b"")
    assert {path.name: path.read_text() for path in out.iterdir()} == {"rows.csv": "old"}


def test_a_second_signal_lets_the_cleaning_finish():
    cleaned = False
    with pytest.raises(Terminated), unwinding_on_signals():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned = True
    assert cleaned
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    "words",
    [
        *(["check", GRAPH, "--plot", f"a.{kind}"] for kind in ("pdf", "png", "svg")),
        *(["simulate", "model-b", "--out", f"a.{kind}"] for kind in ("csv", "csv.gz", "parquet")),
    ],
    ids=lambda words: words[-1],
)
def test_a_full_disk_is_an_error_that_names_the_file(words, tmp_path, monkeypatch, capsys):
    import resource

    monkeypatch.chdir(tmp_path)
    assert main(words) == 0
    (whole,) = tmp_path.iterdir()
    size, limits = whole.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    whole.unlink()
    for room in (0, size // 20, size // 2):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            code = main(words)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (code, list(tmp_path.iterdir())) == (2, [])
        assert f"Cannot write {words[-1]}: " in capsys.readouterr().err
