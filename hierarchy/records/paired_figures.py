"""Each figure of a result beside its posterior, for the rule that compares them and for tables."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from hierarchy.records.estimates import Estimate
from hierarchy.records.posterior_figures import PosteriorFigures
from hierarchy.records.result_record import EFFECTS, ResultRecord, effect_name, has_dose


class PairedFigure(NamedTuple):
    """One quantity by both routes."""

    name: str  # as in "the effect in class 2"
    estimate: Estimate
    posterior: Estimate
    part: Literal["average", "class", "subgroup", "curve"]


def paired(result: ResultRecord, posterior: PosteriorFigures) -> Iterator[PairedFigure]:
    """Yield the averages, then each class's effects and share, each subgroup's, and any curve."""
    noun = "the slope" if has_dose(result) else "the effect"

    def effects(ours: Any, theirs: Any, where: str, part: Any) -> Iterator[PairedFigure]:
        if ours.effect and theirs.effect:
            yield PairedFigure(noun + where, ours.effect, theirs.effect, part)
        elif len(ours.arms) > 2:
            for one, other in zip(ours.arms[1:], theirs.arms[1:], strict=True):
                yield PairedFigure(f"{noun} of {one.label}{where}", one.effect, other.effect, part)

    if result.effect is None or result.estimand != "ate" or has_dose(result):
        for one in effects(result, posterior, "", "average"):
            yield one._replace(name=f"the {effect_name(result)}") if result.effect else one
    if result.ate and posterior.ate:
        yield PairedFigure(f"the {EFFECTS['ate']}", result.ate, posterior.ate, "average")
    for ours, theirs in zip(
        result.classes, posterior.classes if result.classes[1:] else (), strict=False
    ):
        name = f"the {ours.label} third" if result.hidden == "trait" else f"class {ours.label}"
        name = ours.label if result.level == 1 else name
        yield from effects(ours, theirs, f" in {name}", "class")
        if result.hidden != "trait":
            yield PairedFigure(f"the share of {name}", ours.share, theirs.share, "class")
    groups = {(one.column, own.label): own for one in result.subgroups for own in one.groups}
    for column in posterior.subgroups:
        for group in column.groups:
            where = f" where {column.column} is {group.label}"
            yield from effects(groups[column.column, group.label], group, where, "subgroup")
    for point, other in zip(result.response, posterior.response, strict=False):
        yield PairedFigure(f"the mean at a dose of {point.dose:g}", point.mean, other.mean, "curve")
