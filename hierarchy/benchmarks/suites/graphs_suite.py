"""The `graphs` suite: how long the whole `hierarchy check` command takes, from a cold start.

It times the paper's graphs, questionnaires of twelve scales, sparse graphs of 500 nodes, graphs at
the limits and, if `HIERARCHY_SHARED` has a `graphs` folder, every file in its `expected.json`.
"""

import json
import tempfile
import time
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite, shared_folder
from hierarchy.benchmarks.engine.csv_tables import text_table, write_csv
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.workers import run_module
from hierarchy.graphs import write_graph
from hierarchy.scenarios import get_scenario

_MOST_SECONDS = {"paper": 1.0, "files": 2.0, "scales": 5.0, "sparse": 10.0, "largest": 5.0}
_PAPER = ("model-a", "model-b", "model-c", "appendix")
# How many nodes are hidden, how many edges are two-headed, and how far back a parent may lie.
_SHAPES = {
    "all-observed": (0, 0, 2000),
    "one-hidden": (1, 0, 2000),
    "many-hidden": (50, 50, 2000),
    "deep": (5, 25, 10),
}
# Of twelve hidden nodes with ten proxies each: how many confound, whether all are correlated, and
# how many proxies the first has instead.
_SCALES = {
    "all-confound": (12, False, 10),
    "correlated": (12, True, 10),
    "three-confound": (3, True, 10),
    "one-unmeasured": (1, True, 0),
}
_SIZES = {"sparse": (500, 2), "largest": (2000, 10)}  # nodes, and the most parents of each
_AFTER_DEFAULTS = {
    "defaults-nodes": " ".join(f"n{place}" for place in range(1998)),
    "defaults-braces": "{} " * 50_000,
}


def _time(path: Path, flags: list[str], _: np.random.Generator) -> Row:
    start = time.perf_counter()
    printed = run_module("hierarchy", "check", str(path), "--json", *flags, answers=(0, 3))
    elapsed, verdict = time.perf_counter() - start, json.loads(printed)
    return {"elapsed": elapsed, "level": verdict["level"], "exact": verdict["exact"]}


def _time_text(text: str, rng: np.random.Generator) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.dag"
        path.write_text(text, encoding="utf-8")
        return _time(path, [], rng)


def _time_defaults(body: str, rng: np.random.Generator) -> Row:
    """Time a DOT file whose 40,000 default attributes would be costly to copy."""
    defaults = " ".join(f"key{place}=1" for place in range(40_000))
    text = f"digraph {{ node [{defaults}] T [exposure] Y [outcome] T -> Y; {body} }}"
    return _time_text(text, rng)


def _time_scales(confounders: int, correlated: bool, first: int, rng: np.random.Generator) -> Row:
    """Time twelve scales. One that is no confounder affects the treatment or the outcome."""
    lines = ["T [exposure] Y [outcome] T -> Y"]
    for scale in range(12):
        ends = "T Y" if scale < confounders else "TY"[scale % 2]
        items = " ".join(f"q{scale}_{item}" for item in range(10 if scale else first))
        lines.append(f"H{scale} [latent] H{scale} -> {{ {ends} {items} }}")
        lines += [f"H{scale} <-> H{other}" for other in range(scale) if correlated]
    return _time_text("\n".join(lines), rng)


def _time_random(
    nodes: int, parents: int, hidden: int, two_headed: int, span: int, rng: np.random.Generator
) -> Row:
    """Time a new random graph in which each node has up to so many parents."""
    treatment, outcome = nodes // 2, 4 * nodes // 5
    pairs = [rng.choice(nodes, 2, replace=False).tolist() for _ in range(two_headed)]
    graph = nx.DiGraph([(treatment, outcome)], bidirected=pairs)
    for node in range(1, nodes):
        drawn = rng.integers(max(node - span, 0), node, parents)
        graph.add_edges_from((int(parent), node) for parent in drawn)
    latent = rng.choice(treatment, hidden, replace=False).tolist()
    graph.add_edges_from((node, end) for node in latent[:1] for end in (treatment, outcome))
    graph.add_nodes_from(latent, latent=True)
    graph.add_node(treatment, treatment=True)
    graph.add_node(outcome, outcome=True)
    return _time_text(write_graph(graph), rng)


def _cases(runs: int | None) -> list[Case]:
    folder = shared_folder("graphs")
    listing = folder / "expected.json"
    files = json.loads(listing.read_bytes()) if listing.is_file() else {}
    measures = [
        *(("paper", name, partial(_time_text, str(get_scenario(name).graph))) for name in _PAPER),
        *(
            ("files", name, partial(_time, folder / name, entry.get("flags", [])))
            for name, entry in files.items()
        ),
        *(("scales", name, partial(_time_scales, *shape)) for name, shape in _SCALES.items()),
        *(
            (part, name, partial(_time_random, *size, *shape))
            for part, size in _SIZES.items()
            for name, shape in _SHAPES.items()
        ),
        *(
            ("largest", name, partial(_time_defaults, body))
            for name, body in _AFTER_DEFAULTS.items()
        ),
    ]
    return [
        Case({"part": part, "graph": name}, measure, runs or 3, serial=True)
        for part, name, measure in measures
    ]


def _report(table: pd.DataFrame, folder: Path) -> str:
    rows = []
    for part, runs in table.groupby("part", sort=False):
        seconds = column(runs, "elapsed")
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
