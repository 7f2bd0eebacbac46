"""The command as a process: its streams, and what it loads."""

import os
import pty
import subprocess
import sys

GRAPH = "T [exposure] Y [outcome] Größe [latent] Größe -> {Z X T Y} Z -> T -> Y"
COMMAND = [sys.executable, "-m", "hierarchy"]


def test_check_suits_an_ascii_terminal_and_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "check", "-"],
        input=GRAPH.encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        check=True,
    )
    assert "Z _||_ Y | T, Gr\\xf6\\xdfe" in done.stdout.decode("ascii")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "networkx" in loaded
    assert not loaded & {"pandas", "scipy", "matplotlib", "pymc", "rich", "jinja2"}


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "check", GRAPH], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_progress_is_shown_on_a_terminal_only_and_never_as_markup():
    script = (
        "from hierarchy.common.progress import progress_bar\n"
        "with progress_bar('[bold]a', 2) as advance: advance(2)"
    )
    command = [sys.executable, "-c", script]
    plain = {"PATH": os.environ["PATH"], "TERM": "xterm"}
    piped = subprocess.run(command, capture_output=True, env=plain, check=True)
    assert (piped.stdout, piped.stderr.strip()) == (b"", b"")

    screen, device = pty.openpty()
    subprocess.run(command, stderr=device, env=plain, check=True)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    os.close(device)
    assert b"[bold]a" in shown
    assert b"100%" in shown
