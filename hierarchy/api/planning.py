"""`plan`, and the plan that it returns."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hierarchy.analysis.planning.sizing import make_plan
from hierarchy.api.presentation import Presented, values
from hierarchy.common.errors import InputError
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import option
from hierarchy.display.layout.blocks import Section
from hierarchy.display.prose.plan_sections import sections
from hierarchy.records.plan_record import PlanRecord
from hierarchy.records.result_record import ResultRecord
from hierarchy.scenarios import NAMES, Scenario, get_scenario
from hierarchy.scenarios.scenario import Seed, generator, whole_number
from hierarchy.scenarios.sketch import Numbers, sketch
from hierarchy.storage.result_files import read_result
from hierarchy_models.inference.power import FEWEST_ROWS, MOST_ROWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_RUNS = 100_000
_UNCONFOUNDED = (
    "Half of every class is taken to be treated. If the classes differ in that, the effects need "
    f"more rows and the classes fewer: give {option('treatment_rates')}."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(PlanRecord, Presented):
    __doc__ = PlanRecord.__doc__

    def plot(self) -> "Figure":
        """Draw power against rows, and the rows needed with their intervals."""
        from hierarchy.display.plots.plan_plot import plot_plan

        return plot_plan(self)

    def _sections(self) -> tuple[Section, ...]:
        return sections(self)


def plan(
    result_or_scenario: "ResultRecord | Scenario | str | os.PathLike[str] | None" = None,
    n: int | Iterable[int] | None = None,
    power: float = 0.8,
    rng: Seed = 0,
    *,
    shares: Numbers = None,
    effects: Numbers = None,
    proxies: int | None = None,
    accuracy: Numbers = None,
    treatment_rates: Numbers = None,
    baselines: Numbers = None,
    outcome_sd: float | None = None,
    binary: bool = False,
    contrast: Sequence[object] | None = None,
    runs: int | None = None,
    progress: bool = False,
) -> Plan:
    """Say how many rows `analyze` needs, from a pilot, a scenario or a few numbers.

    Parameters
    ----------
    result_or_scenario
        A pilot's `Result` or the path of a saved one, or a `Scenario` or the name of one. Leave it
        out to give `shares`, `effects`, `proxies` and `accuracy` instead.
    n
        The sizes, from 20, at which to give the power. By default, round numbers near those needed.
    power
        The chance of success to plan for, from 0.5 to 0.95.
    rng
        A seed or a `numpy.random.Generator`. The same seed gives the same plan.
    shares, effects
        Each class's share and effect, in the outcome's units.
    proxies, accuracy
        How many proxies there are, and the chance that one names a person's class rightly. Like
        `effects` and the next two, `accuracy` is one number for all or one for each.
    treatment_rates, baselines
        Each class's chance of treatment (1/2 by default), and mean outcome without it (0).
    outcome_sd
        The outcome's standard deviation within a class and arm, 1 by default.
    binary
        Whether the outcome is yes/no. `baselines` are then risks, and `effects` their differences.
    contrast
        Two arms or two doses, (a, b), whose difference is the effect. More arms or a dose need it.
    runs
        Simulated analyses for every figure, or 0 for none. By default, up to 400 for each figure
        that needs them, and fewer where they are slow.
    progress
        Whether to show progress on standard error.

    Raises
    ------
    InputError
        If the source or a number makes no sense.
    NotIdentifiable
        If `analyze` refuses even a large table from the scenario.
    """
    if not isinstance(power, Real) or not 0.5 <= power <= 0.95:
        raise InputError(
            f"{option('power')} must be from 0.5 to 0.95, such as 0.8, not {power!r}. Beyond that, "
            "the tests' own errors matter more than the rows."
        )
    asked = n if isinstance(n, Iterable) and not isinstance(n, str) else [] if n is None else [n]
    sizes = [
        whole_number(one, "Each size in n", least=FEWEST_ROWS, most=MOST_ROWS) for one in asked
    ]
    if n is not None and not sizes:
        raise InputError("n has no sizes. Give some, or leave it out.")
    if runs is not None:
        runs = whole_number(runs, option("runs"), least=0, most=_MOST_RUNS)
    numbers: dict[str, Any] = {
        "shares": shares, "effects": effects, "proxies": proxies, "accuracy": accuracy,
        "treatment_rates": treatment_rates, "baselines": baselines, "outcome_sd": outcome_sd,
        "binary": binary or None,
    }  # fmt: skip
    given = {name: value for name, value in numbers.items() if value is not None}
    source = _source(result_or_scenario, given)
    with progress_bar("Planning", enabled=progress) as advance:
        found = make_plan(source, sizes, float(power), runs, generator(rng), advance, contrast)
    if given:
        unconfounded = (_UNCONFOUNDED,) * (treatment_rates is None)
        found = replace(found, source="the numbers given", notes=found.notes + unconfounded)
    return Plan(**values(found))


def _source(source: object, numbers: dict[str, Any]) -> ResultRecord | Scenario:
    if source is None and numbers:
        return sketch(**numbers)
    if numbers:
        name = option(next(iter(numbers)))
        raise InputError(f"{name} is for a plan with no pilot or scenario. Give one or the other.")
    if isinstance(source, str) and (
        source in NAMES or not (Path(source).suffix or os.path.lexists(source))
    ):
        return get_scenario(source)
    if isinstance(source, str | os.PathLike):
        return read_result(source, posterior=False)
    if isinstance(source, ResultRecord | Scenario):
        return source
    instead = "" if source is None else f", and not this {type(source).__name__}"
    raise InputError(
        "A plan needs a pilot's result from analyze, a scenario, or else shares, effects, proxies "
        f"and accuracy{instead}."
    )
