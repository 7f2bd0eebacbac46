"""Running `analyze` on tables drawn from a scenario, and searching for the size that is enough."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from hierarchy.analysis.arm_contrasts import as_two_arms, named_pair
from hierarchy.analysis.checks.fit_checks import SIGNIFICANT
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.analysis.planning.signals import classes_sought, p_value_of
from hierarchy.common.errors import HierarchyError
from hierarchy.common.progress import Advance
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.plan_record import Goal
from hierarchy.records.result_record import ResultRecord, average_of, has_factors
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.scenario import Seed
from hierarchy_models.inference.power import FEWEST_ROWS, Located, PowerCurve, locate

_BATCH = 8
_SECONDS, _MOST_SECONDS = 11.0, 0.5  # by `PowerSimulation.cost`: for one goal, and for one run
_FEWEST_RUNS, _MOST_RUNS = 40, 400
_NEAR = 0.25  # in log rows


def analysed(scenario: Scenario, n: int, rng: Seed, **pinned: Any) -> ResultRecord:
    """A scenario's options may name a `contrast`, which is then the effect."""
    keywords = {**scenario.options, **pinned, "bayes": False, "rng": 0}
    contrast, options = keywords.pop("contrast", None), Options(**keywords)
    with open_study(scenario.sample(n, rng), scenario.graph, options) as study:
        result = route(study).result
    return as_two_arms(result, named_pair(result, contrast))


def is_quick(result: ResultRecord) -> bool:
    """Whether an analysis like this one needs only moments, or a small table of counts."""
    if result.model is None:
        return not (result.verdict.roles.covariates or has_factors(result) or result.means)
    coding = result.model.coding
    is_table = len(coding.columns) == 2 and not any(item.cuts for item in coding.items)
    return is_table and coding.width == 1 and result.model.classes == 2


def reached(result: ResultRecord, model: ResultRecord) -> dict[Goal, bool]:
    """Say which goals a result meets, if `model` has the right sign and the right classes."""
    p_value = p_value_of(result, "heterogeneity")
    if (sought := classes_sought(model)) == model.k:
        same = result.k == sought and len(result.classes) >= len(model.classes)
    else:
        same = len(result.classes) == sought
    return {
        "ate": average_of(result).lower > 0
        if average_of(model).estimate > 0
        else average_of(result).upper < 0,
        "heterogeneity": p_value is not None and p_value < SIGNIFICANT,
        "classes": same and result.hidden != "trait",
    }


@dataclass
class PowerSimulation:
    """Simulated studies. Each counts towards every goal, and a refusal meets none."""

    scenario: Scenario
    model: ResultRecord
    rng: np.random.Generator
    advance: Advance
    runs: int | None  # for each goal, in place of a budget
    done: list[tuple[int, dict[Goal, bool]]] = field(default_factory=list)

    def cost(self, n: float) -> float:
        """Roughly a run's seconds. A clock would make the plan depend on the machine."""
        if is_quick(self.model):
            return 0.014 + 1e-6 * n
        if (fitted := self.model.model) is None:
            return (0.06 + 1e-5 * n) * (
                1 + 2 * has_factors(self.model) + 4 * bool(self.model.means)
            )
        return (0.08 + 1e-4 * n) * max(len(fitted.point) / 120, 1)

    def is_cheap(self, n: float) -> bool:
        return self.cost(n) * _MOST_RUNS <= _SECONDS

    def affords(self, n: float) -> bool:
        return self.runs != 0 and self.cost(n) <= _MOST_SECONDS

    def search(self, goal: Goal, curve: PowerCurve, power: float) -> tuple[Located, int]:
        """Run each batch where the runs so far put the size, and return it and the runs near it.

        The size is infinite if runs keep failing for as long as they can be afforded.
        """
        rows, first = curve.rows_for(power), len(self.done)
        while True:
            n = max(round(rows), FEWEST_ROWS)
            self.done += [(n, self._once(n)) for _ in range(_BATCH)]
            sizes, hits = np.array([(n, met.get(goal, False)) for n, met in self.done], float).T
            found, made = locate(curve, power, sizes, hits), len(self.done) - first
            rows, near = found.rows, int((np.abs(np.log(sizes / n)) < _NEAR).sum())
            wanted = self.runs or np.clip(_SECONDS / self.cost(n), _FEWEST_RUNS, _MOST_RUNS)
            is_enough = max(near, made / 1.3) >= wanted or found.upper < FEWEST_ROWS
            is_over = made >= 2 * max(wanted, _FEWEST_RUNS) or not self.affords(rows / 2)
            if (is_enough or is_over) and hits[first:][-3 * _BATCH :].mean() > power / 2:
                return found, near
            if is_over:
                return replace(found, rows=inf, upper=inf), made

    def _once(self, n: int) -> dict[Goal, bool]:
        self.advance()
        try:
            return reached(analysed(self.scenario, n, self.rng), self.model)
        except HierarchyError:
            return {}
