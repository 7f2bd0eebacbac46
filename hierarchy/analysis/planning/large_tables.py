"""The information in a row, from analysing one table large enough to stand for all."""

from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

from hierarchy.analysis.planning.power_simulation import analysed, is_quick
from hierarchy.analysis.planning.signals import collected, has_two_sides, power_curves
from hierarchy.common.errors import HierarchyError, InputError, NotIdentifiable
from hierarchy.records.estimates import known
from hierarchy.records.plan_record import Goal
from hierarchy.records.result_record import ResultRecord, average_of
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.fitted import fitted_scenario
from hierarchy_models.estimators.latent.drawing import typical_proxy

_LARGE, _LARGEST, _LARGEST_IF_QUICK = 20_000, 100_000, 1_000_000
_CLEAR = 600  # a statistic, which then has an error of 8%


def population(scenario: Scenario, seed: int, **pinned: Any) -> ResultRecord:
    """Take a still larger table if a figure rests on a faint signal."""
    if scenario.graph is None and "assume" not in scenario.options:
        raise InputError(f"Scenario {scenario.name!r} has no graph. Give it one, as graph=.")
    if len(scenario.shares) > 1 and not {"classes", "hidden"} & set(scenario.options):
        pinned["classes"] = len(scenario.shares)
    rows = _LARGEST
    with suppress(NotIdentifiable):  # the proxies may only be weak
        result = _typical(scenario, _LARGE, seed, pinned)
        curves = power_curves(result, scenario.ate, scenario.effects).values()
        seen = [one.statistic for curve in curves for one in curve.signals if not one.exact]
        rows = round(_LARGE * _CLEAR / max(min(seen, default=inf), 1))
        if rows < 1.5 * _LARGE:
            return result
        rows = min(rows, _LARGEST_IF_QUICK if is_quick(result) else _LARGEST)
    try:
        return _typical(scenario, rows, seed, pinned)
    except NotIdentifiable as error:
        raise NotIdentifiable(f"Even {rows:,} rows give no answer. {error}") from error


def _typical(scenario: Scenario, rows: int, seed: int, pinned: dict[str, Any]) -> ResultRecord:
    """One table in a hundred steps down by chance, so a second has the last word."""
    result = analysed(scenario, rows, seed, **pinned)
    if any(check.name == "step-down" for check in result.checks):
        return analysed(scenario, rows, seed + 1, **pinned)
    return result


class Saving(NamedTuple):
    """What a copy of the proxy `like` does."""

    like: str
    ratios: dict[Goal, float]  # of the rows needed with it to those without
    inflation: float  # of the result's variance, over that of independent rows from its model


def one_more_proxy(result: ResultRecord, seed: int, power: float) -> Saving | None:
    """Analyse the same rows from the result's model, with and without a typical proxy's copy."""
    if (model := result.model) is None:
        return None
    item = typical_proxy(model.tables())
    pinned: dict[str, Any] = {"classes": model.classes} if model.classes else {"hidden": "trait"}
    without, with_it = (fitted_scenario(result, model, copied) for copied in (None, item))
    try:
        after = analysed(with_it, _LARGE // 2, seed, **pinned)
        if has_two_sides(result):  # a third proxy changes the tests, so their noise won't cancel
            before = population(without, seed, **pinned)
        else:
            before = analysed(without, _LARGE // 2, seed, **pinned)
    except HierarchyError:
        return None
    truth = average_of(result).estimate, [known(one.effect).estimate for one in result.classes]
    old, new = (
        {goal: curve.at(0.5).rows_for(power) for goal, curve in power_curves(one, *truth).items()}
        for one in (before, after)
    )
    variance, independent = (average_of(one).se ** 2 * collected(one) for one in (result, before))
    return Saving(
        result.reading.columns[model.coding.columns[item]].name,
        {goal: new.get(goal, inf) / old[goal] for goal in old},
        variance / independent,
    )
