"""Whether an answer is one that the outcome's range can hold."""

from collections.abc import Iterator
from dataclasses import replace

from hierarchy.common.rounding import significant
from hierarchy.records.estimates import Check, ClassResult, Estimate
from hierarchy.records.result_record import ResultRecord

_MOST_ERROR = 2.0  # times the range


def out_of_range(result: ResultRecord, least: float, most: float) -> Iterator[Check]:
    """Fail an absurd average, or warn of an absurd class. Take the outcome's extremes."""
    if any(check.name == "range" and check.status == "fail" for check in result.checks):
        return
    least, most = (0, result.horizon) if result.horizon else (least, most)
    span = (most - least) * (1 + 1e-6)
    groups: tuple[ResultRecord | ClassResult, ...] = (result, *result.classes)
    for group in groups:
        if absurd := [
            one
            for one in _effects(group)
            if abs(one.estimate) > span or one.se > _MOST_ERROR * span
        ]:
            part = "group" if result.level == 1 else "class"
            whose = "An effect" if group is result else f"One {part}'s effect"
            detail = (
                f"{whose} is estimated as {significant(absurd[0].estimate)}, with a standard "
                f"error of {significant(absurd[0].se, 2)}, although {result.reading.outcome.name} "
                f"runs only from {least:.4g} to {most:.4g}. These data cannot bear that"
                + ": the proxies may be too weak, or the graph wrong" * bool(result.z)
                + "."
            )
            yield Check("range", "fail" if group is result else "warn", None, detail)
            return


def _effects(group: ResultRecord | ClassResult) -> list[Estimate]:
    """A dose's are the changes from the middle of its curve, with the errors of the means."""
    if not (points := group.response):
        return [arm.effect for arm in group.arms[1:]]
    middle = points[len(points) // 2].mean.estimate
    return [replace(one.mean, estimate=one.mean.estimate - middle) for one in points]
