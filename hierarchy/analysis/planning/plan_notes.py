"""What a plan rests on, and why any figure is missing."""

from collections.abc import Iterator

from hierarchy.analysis.planning.signals import classes_sought, is_near
from hierarchy.common.wording import joined
from hierarchy.records.result_record import PEOPLE, ResultRecord, effect_of
from hierarchy.scenarios import Scenario


def notes(
    result: ResultRecord, truth: Scenario | None, unchecked: bool, has_more: bool, inflation: float
) -> Iterator[str]:
    yield (
        f"An effect is detected when its {100 * result.confidence:.10g}% interval lies wholly on "
        "the correct side of zero. Effects differ when the heterogeneity check has p below 0.05. "
        "A table that is refused counts as a failure."
    )
    if result.estimand in ("att", "atu"):
        yield f"The average effect is here that on {PEOPLE[result.estimand]}, as in the pilot."
    if result.trimmed:
        yield (
            f"Sizes count the rows kept after trimming, which were {result.n:,} of the pilot's "
            f"{result.n + result.trimmed:,}, and the effect is theirs."
        )
    if result.means:
        b, a = result.reading.treatment.categories
        yield (
            f"The average effect is here that of {result.reading.treatment.name} = {a} rather "
            f"than {b}."
        )
    if result.horizon:
        yield f"The effect is on the restricted mean up to {result.horizon:g}, with like censoring."
    if k := classes_sought(result):
        yield f"The right number of classes is taken to be {k}, and is left to the data."
    else:
        method = "A trait" if result.hidden else "The bridge" if result.k else "Adjustment"
        yield f"{method} has no number of classes to find."
    if truth is None:
        yield (
            "The new study is taken to be like the pilot in its people, columns, blanks and "
            "design. A pilot that is followed up because it looked good overstates its effects."
        )
        if doubts := [check.name for check in result.checks if check.status in ("warn", "fail")]:
            yield f"The pilot's warnings apply here too: {joined(list(dict.fromkeys(doubts)))}."
    elif not is_near(result, truth.ate):
        yield (
            f"A large table gives an average effect of {effect_of(result).estimate:.3g}, and the "
            f"scenario says {truth.ate:.3g}. The plan is for the first. Check the graph and the "
            "truth."
        )
    if inflation > 1:
        yield (
            f"The pilot's variance is {inflation:.1f} times that of independent rows from its "
            "model, as with weights or clusters. Simulated sizes are multiplied by that."
        )
    if unchecked:
        why = "too slow, or turned off" if truth or result.model else "not possible from this pilot"
        yield (
            "Some sizes are too small, or too near those that just show the classes, for the "
            f"formula to be trusted, and simulation is {why}. Treat those figures as rough."
        )
    if result.k and not has_more:
        why = "its model's proxies are too weak" if result.model else "it has no model of them"
        yield f"The analysis cannot say what one more proxy would save, as {why}."
