"""From a pilot or a scenario to a plan: the formula first, and simulation where it is in doubt."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, exp, hypot, inf, log

import numpy as np

from hierarchy.analysis.arm_contrasts import as_two_arms, named_pair
from hierarchy.analysis.planning.large_tables import one_more_proxy, population
from hierarchy.analysis.planning.plan_notes import notes
from hierarchy.analysis.planning.power_simulation import PowerSimulation
from hierarchy.analysis.planning.signals import collected, has_two_sides, power_curves
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.progress import Advance
from hierarchy.records.plan_record import GOALS, Goal, MoreProxies, Needed, PlanRecord, Size
from hierarchy.records.result_record import ResultRecord, effect_of, has_learner
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.fitted import fitted_scenario
from hierarchy_models.inference.power import FEWEST_ROWS, MOST_ROWS, PowerCurve

_SMALL_STUDY = 300  # rows, under which errors are too far from normal for the formula
_MARGIN, _MARGIN_ON_TWO_SIDES = 2, 10  # nor does it hold under so many times a test's own rows
_NOISY = 1.2  # the ratio of an interval's ends, past which quick runs are the more precise
_DESIGN_EFFECT = 1.3  # a smaller ratio of variances may be a pilot's noise


@dataclass(frozen=True)
class Figure:
    """One goal's curve, and the rows that it needs. They are infinite if none are enough."""

    curve: PowerCurve
    rows: float
    lower: float
    upper: float
    runs: int = 0


def make_plan(
    source: ResultRecord | Scenario,
    sizes: Sequence[int],
    power: float,
    runs: int | None,
    rng: np.random.Generator,
    advance: Advance,
    contrast: object = None,
) -> PlanRecord:
    seed, truth = int(rng.integers(2**31)), None
    if isinstance(source, Scenario):
        truth = replace(source, options={**source.options, "contrast": contrast})
        result = population(truth, seed)
        if result.means:  # whose truth is not that of any contrast
            truth = replace(truth, ate=effect_of(result).estimate, shares=(), effects=())
    else:
        result = as_two_arms(source, named_pair(source, contrast))
    if result.estimand in ("att", "atu") or has_learner(result):  # which no simulation would repeat
        result = replace(result, model=None)
    if not 0 < effect_of(result).se < inf:
        raise NotIdentifiable("The average effect has no standard error to plan from.")
    curves = power_curves(result, *((truth.ate, truth.effects) if truth else (None, ())))
    figures = {goal: _by_formula(curve, power, not truth) for goal, curve in curves.items()}
    more = one_more_proxy(result, seed, power)
    inflation = more.inflation if more and not truth and more.inflation > _DESIGN_EFFECT else 1.0
    scenario = truth or (result.model and fitted_scenario(result, result.model))
    simulation = PowerSimulation(scenario, result, rng, advance, runs) if scenario else None
    unchecked = False
    for goal, one in reversed(figures.items()):  # the classes first, as the others rest on them
        is_doubted = one.rows < _trusted_from(result, figures, power)
        is_noisy = (
            truth
            and one.upper > _NOISY * one.lower
            and simulation
            and simulation.is_cheap(one.rows)
        )
        if simulation and (is_doubted or is_noisy or runs):
            pilot = None if truth else curves[goal]
            figures[goal] = _simulated(simulation, goal, one, power, pilot, inflation)
        unchecked |= is_doubted and not figures[goal].runs

    def size(n: int) -> Size:
        ate, *others = (float(figures[g].curve(n)) if g in figures else None for g in GOALS)
        return Size(n, effect_of(result).se * (collected(result) / n) ** 0.5, ate or 0.0, *others)

    def needed(name: str, ratios: Mapping[Goal, float] | None = None) -> Needed:
        rows = {g: getattr(one, name) * (ratios or {}).get(g, 1) for g, one in figures.items()}
        return Needed(**{g: max(ceil(n), FEWEST_ROWS) for g, n in rows.items() if n <= MOST_ROWS})

    listed, drawn = _sizes((one.rows for one in figures.values()), sizes)
    return PlanRecord(
        source=f"the scenario {truth.name}" if truth else f"a pilot of {collected(result):,} rows",
        power=power,
        needed=needed("rows"),
        lower=needed("lower"),
        upper=needed("upper"),
        runs=Needed(**{goal: one.runs for goal, one in figures.items()}),
        one_more_proxy=more and MoreProxies(more.like, needed("rows", more.ratios)),
        sizes=tuple(map(size, listed)),
        curve=tuple(map(size, drawn)),
        notes=tuple(notes(result, truth, unchecked, bool(more), inflation)),
    )


def _by_formula(curve: PowerCurve, power: float, is_pilot: bool) -> Figure:
    """What a scenario's large table cannot tell from nothing is taken to be nothing."""
    if not is_pilot and curve.at(0.001).rows_for(power) == inf:
        return Figure(curve.at(0.001), inf, inf, inf)
    rows, lower, upper = (curve.at(level).rows_for(power) for level in (0.5, 0.975, 0.025))
    return Figure(curve.at(0.5), rows, lower, upper)


def _trusted_from(result: ResultRecord, figures: Mapping[Goal, Figure], power: float) -> float:
    """The information matrix takes the model as found, so it needs rows to spare for finding it."""
    if not result.k:
        return _SMALL_STUDY
    curve = figures.get("classes", figures["ate"]).curve
    finding = curve.signals[:1] if "classes" in figures else curve.signals[1:]
    margin = _MARGIN_ON_TWO_SIDES if has_two_sides(result) else _MARGIN
    return max(_SMALL_STUDY, margin * replace(curve, signals=finding).rows_for(power))


def _simulated(
    simulation: PowerSimulation,
    goal: Goal,
    formula: Figure,
    power: float,
    pilot: PowerCurve | None,
    inflation: float,
) -> Figure:
    """Replace a figure. A `pilot`'s fitted model flatters it, by as much as the formula says."""
    start = formula.rows
    if pilot:
        as_fitted = tuple(replace(signal, exact=True) for signal in pilot.signals)
        start = PowerCurve(as_fitted).rows_for(power)
    if formula.rows == inf or not simulation.affords(start / inflation):
        return formula
    found, runs = simulation.search(goal, formula.curve.through(start / inflation, power), power)
    if found.rows == inf:
        return Figure(replace(formula.curve, worth=0), inf, found.lower, inf, runs)
    rows = found.rows * inflation * formula.rows / start
    below, above = (
        hypot(log(own / found.rows), log(theirs / formula.rows) if pilot else 0)
        for own, theirs in ((found.lower, formula.lower), (found.upper, formula.upper))
    )
    moved = formula.curve.through(rows, power, found.steepness)
    return Figure(moved, rows, rows * exp(-below), rows * exp(above), runs)


def _sizes(needed: Iterable[float], asked: Sequence[int]) -> tuple[Sequence[int], list[int]]:
    """Return the sizes to list, which by default are round, and those to draw."""
    named = [max(rows, FEWEST_ROWS) for rows in needed if rows < inf] or [300, 3000]
    least, most = max(min(named) / 3, FEWEST_ROWS), max(named) * 4
    steps = (step * 10**exponent for exponent in range(1, 10) for step in (1, 2, 5))
    listed = asked or [n for n in steps if least <= n <= most]
    drawn = np.geomspace(min(least, *listed), max(most, *listed), 80)
    return listed, np.unique(drawn.round().astype(int)).tolist()
