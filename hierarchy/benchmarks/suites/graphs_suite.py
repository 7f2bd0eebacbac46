"""The `graphs` suite: how long the whole `hierarchy check` command takes, from a cold start.

It times the paper's graphs, sparse graphs of 500 nodes and, if `HIERARCHY_SHARED` (by default
`../shared`) has a `graphs` folder, every file that its `expected.json` lists.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, write_csv
from hierarchy.graphs import write_graph
from hierarchy.scenarios import get_scenario

_MOST_SECONDS = {"paper": 1.0, "files": 2.0, "sparse": 10.0}
_PAPER = ("model-a", "model-b", "model-c", "appendix")
_NODES = 500
# How many nodes are hidden, how many edges are two-headed, and how far back a parent may lie.
_SPARSE = {
    "all-observed": (0, 0, _NODES),
    "one-hidden": (1, 0, _NODES),
    "many-hidden": (50, 50, _NODES),
    "deep": (5, 25, 10),
}


def _time(path: Path, flags: list[str]) -> Row:
    command = [sys.executable, "-P", "-m", "hierarchy", "check", str(path), "--json", *flags]
    start = time.perf_counter()
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    elapsed = time.perf_counter() - start
    if finished.returncode not in (0, 3):  # 3 is a verdict too: no level
        raise RuntimeError(finished.stderr.strip().rpartition("\n")[2])
    verdict = json.loads(finished.stdout)
    return {"elapsed": elapsed, "level": verdict["level"], "exact": verdict["exact"]}


def _time_text(text: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.dag"
        path.write_text(text, encoding="utf-8")
        return _time(path, [])


def _time_paper(name: str, _: np.random.Generator) -> Row:
    graph = get_scenario(name).graph
    assert graph  # Only a user's own scenario may lack one.
    return _time_text(graph)


def _time_file(path: Path, flags: list[str], _: np.random.Generator) -> Row:
    return _time(path, flags)


def _time_sparse(hidden: int, two_headed: int, span: int, rng: np.random.Generator) -> Row:
    """Time a new random graph in which each node has up to two parents."""
    treatment, outcome = _NODES // 2, 4 * _NODES // 5
    pairs = [rng.choice(_NODES, 2, replace=False).tolist() for _ in range(two_headed)]
    graph = nx.DiGraph([(treatment, outcome)], bidirected=pairs)
    for node in range(1, _NODES):
        graph.add_edges_from((int(p), node) for p in rng.integers(max(node - span, 0), node, 2))
    latent = rng.choice(treatment, hidden, replace=False).tolist()
    graph.add_edges_from((node, end) for node in latent[:1] for end in (treatment, outcome))
    graph.add_nodes_from(latent, latent=True)
    graph.add_node(treatment, treatment=True)
    graph.add_node(outcome, outcome=True)
    return _time_text(write_graph(graph))


def _cases(runs: int | None) -> list[Case]:
    folder = Path(os.environ.get("HIERARCHY_SHARED", "../shared")) / "graphs"
    listing = folder / "expected.json"
    files = json.loads(listing.read_bytes()) if listing.is_file() else {}
    measures = [
        *(("paper", name, partial(_time_paper, name)) for name in _PAPER),
        *(
            ("files", name, partial(_time_file, folder / name, entry.get("flags", [])))
            for name, entry in files.items()
        ),
        *(("sparse", name, partial(_time_sparse, *shape)) for name, shape in _SPARSE.items()),
    ]
    return [
        Case({"part": part, "graph": name}, measure, runs or 3, serial=True)
        for part, name, measure in measures
    ]


def _report(table: pd.DataFrame, folder: Path) -> str:
    rows = []
    for part, runs in table.groupby("part", sort=False):
        seconds = runs.reindex(columns=["elapsed"])["elapsed"]
        slowest = seconds.max(skipna=False)
        rows.append(
            {
                "part": part,
                "graphs": runs["graph"].nunique(),
                "runs": len(runs),
                "median, s": seconds.median(),
                "slowest, s": slowest,
                "target": f"under {_MOST_SECONDS[part]:g} s",
                "met": bool(slowest < _MOST_SECONDS[part]),
            }
        )
    figures = pd.DataFrame(rows)
    write_csv(figures, folder / "time.csv")
    return f"The whole check command, in a new process\n{text_table(figures)}"


SUITE = Suite(_cases, _report)
