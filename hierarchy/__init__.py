"""Treatment effects of hidden classes, from a causal graph and a table.

`check` says what a graph permits, and `analyze` estimates it from a table. Each name is imported
when first used, so that checking a graph does not load the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hierarchy.errors import HierarchyError, InputError, NotIdentifiable

if TYPE_CHECKING:
    from hierarchy.analysis import analyze
    from hierarchy.benchmarks.contest import benchmark
    from hierarchy.crosscheck import BayesSettings, Priors
    from hierarchy.crosscheck.comparison import Comparison
    from hierarchy.crosscheck.entry import build_model, compare
    from hierarchy.graphs import Verdict, check, read_graph
    from hierarchy.results import Result
    from hierarchy.results.storage import load
    from hierarchy.scenarios import Scenario, simulate

_HOMES = {
    "BayesSettings": "hierarchy.crosscheck",
    "Comparison": "hierarchy.crosscheck.comparison",
    "Priors": "hierarchy.crosscheck",
    "Result": "hierarchy.results",
    "Scenario": "hierarchy.scenarios",
    "Verdict": "hierarchy.graphs",
    "analyze": "hierarchy.analysis",
    "benchmark": "hierarchy.benchmarks.contest",
    "build_model": "hierarchy.crosscheck.entry",
    "check": "hierarchy.graphs",
    "compare": "hierarchy.crosscheck.entry",
    "load": "hierarchy.results.storage",
    "read_graph": "hierarchy.graphs",
    "simulate": "hierarchy.scenarios",
}

__all__ = [
    "BayesSettings",
    "Comparison",
    "HierarchyError",
    "InputError",
    "NotIdentifiable",
    "Priors",
    "Result",
    "Scenario",
    "Verdict",
    "analyze",
    "benchmark",
    "build_model",
    "check",
    "compare",
    "load",
    "read_graph",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("mixture-hierarchy")
    if name not in _HOMES:
        raise AttributeError(f"module 'hierarchy' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
