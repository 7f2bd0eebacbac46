"""Treatment effects of hidden classes, from a causal graph and a table.

`check` says what a graph permits, and `analyze` estimates it from a table. Each name is imported
when first used, so that checking a graph does not load the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hierarchy.common.errors import HierarchyError, InputError, NotIdentifiable

if TYPE_CHECKING:
    from hierarchy.api.analyzing import analyze
    from hierarchy.api.comparison import Comparison, compare
    from hierarchy.api.deciding import Policy, policy
    from hierarchy.api.loading import load
    from hierarchy.api.model_building import build_model, relabel
    from hierarchy.api.planning import Plan, plan
    from hierarchy.api.result import Result
    from hierarchy.api.sensitivity_analysis import Sensitivity, sensitivity
    from hierarchy.api.verdict import Verdict, check
    from hierarchy.benchmarks.engine.user_benchmark import benchmark
    from hierarchy.graphs import read_graph
    from hierarchy.records.options.bayes_settings import BayesSettings, Priors
    from hierarchy.scenarios import Scenario, simulate

_HOMES = {
    "BayesSettings": "hierarchy.records.options.bayes_settings",
    "Comparison": "hierarchy.api.comparison",
    "Plan": "hierarchy.api.planning",
    "Policy": "hierarchy.api.deciding",
    "Priors": "hierarchy.records.options.bayes_settings",
    "Result": "hierarchy.api.result",
    "Scenario": "hierarchy.scenarios",
    "Sensitivity": "hierarchy.api.sensitivity_analysis",
    "Verdict": "hierarchy.api.verdict",
    "analyze": "hierarchy.api.analyzing",
    "benchmark": "hierarchy.benchmarks.engine.user_benchmark",
    "build_model": "hierarchy.api.model_building",
    "check": "hierarchy.api.verdict",
    "compare": "hierarchy.api.comparison",
    "load": "hierarchy.api.loading",
    "plan": "hierarchy.api.planning",
    "policy": "hierarchy.api.deciding",
    "read_graph": "hierarchy.graphs",
    "sensitivity": "hierarchy.api.sensitivity_analysis",
    "relabel": "hierarchy.api.model_building",
    "simulate": "hierarchy.scenarios",
}

__all__ = [
    "BayesSettings",
    "Comparison",
    "HierarchyError",
    "InputError",
    "NotIdentifiable",
    "Plan",
    "Policy",
    "Priors",
    "Result",
    "Scenario",
    "Sensitivity",
    "Verdict",
    "analyze",
    "benchmark",
    "build_model",
    "check",
    "compare",
    "load",
    "plan",
    "policy",
    "read_graph",
    "relabel",
    "sensitivity",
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
