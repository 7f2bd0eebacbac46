"""Treatment effects of hidden classes, from a causal graph and a table.

`check` says what a graph permits, and `analyze` estimates it from a table. Each name is imported
when first used, so that checking a graph does not load the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hierarchy.common.errors import HierarchyError, InputError, NotIdentifiable

if TYPE_CHECKING:
    from hierarchy.analysis.crosscheck.settings import BayesSettings, Priors
    from hierarchy.analysis.model_comparison import build_model, compare
    from hierarchy.api.analyzing import analyze
    from hierarchy.api.comparison import Comparison
    from hierarchy.api.result import Result
    from hierarchy.api.verdict import Verdict
    from hierarchy.benchmarks.engine.user_benchmark import benchmark
    from hierarchy.graphs import check, read_graph
    from hierarchy.scenarios import Scenario, simulate
    from hierarchy.storage.result_files import load

_HOMES = {
    "BayesSettings": "hierarchy.analysis.crosscheck.settings",
    "Comparison": "hierarchy.api.comparison",
    "Priors": "hierarchy.analysis.crosscheck.settings",
    "Result": "hierarchy.api.result",
    "Scenario": "hierarchy.scenarios",
    "Verdict": "hierarchy.api.verdict",
    "analyze": "hierarchy.api.analyzing",
    "benchmark": "hierarchy.benchmarks.engine.user_benchmark",
    "build_model": "hierarchy.analysis.model_comparison",
    "check": "hierarchy.graphs",
    "compare": "hierarchy.analysis.model_comparison",
    "load": "hierarchy.storage.result_files",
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
