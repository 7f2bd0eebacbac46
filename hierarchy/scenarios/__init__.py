"""Simulated studies whose true shares, effects and average effect are known.

`named` has the scenarios that `simulate` offers. `families`, `numeric` and `designs` build the
further ones that tests and benchmarks use, and are not public.
"""

from hierarchy.scenarios.named import NAMES, get_scenario, simulate
from hierarchy.scenarios.scenario import Scenario

__all__ = ["NAMES", "Scenario", "get_scenario", "simulate"]
