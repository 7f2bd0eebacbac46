"""Whether an answer is one that the outcome's range can hold."""

from collections.abc import Iterator

import numpy as np

from hierarchy.common.rounding import significant
from hierarchy.records.estimates import Check
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.inference.variance import standard_errors

_MOST_ERROR = 2.0  # times the range


def out_of_range(result: ResultRecord, least: float, most: float) -> Iterator[Check]:
    """Fail an absurd average, or warn of an absurd class. Take the outcome's extremes."""
    if any(check.name == "range" and check.status == "fail" for check in result.checks):
        return
    least, most = (0, result.horizon) if result.horizon else (least, most)
    span = (most - least) * (1 + 1e-6)
    for at, effects in enumerate(_effects(result)):
        if absurd := [
            (one, se) for one, se in effects if abs(one) > span or se > _MOST_ERROR * span
        ]:
            part = "group" if result.level == 1 else "class"
            whose = f"One {part}'s effect" if at else "An effect"
            detail = (
                f"{whose} is estimated as {significant(absurd[0][0])}, with a standard "
                f"error of {significant(absurd[0][1], 2)}, although {result.reading.outcome.name} "
                f"runs only from {least:.4g} to {most:.4g}. These data cannot bear that"
                + ": the proxies may be too weak, or the graph wrong" * bool(result.z)
                + "."
            )
            yield Check("range", "warn" if at else "fail", None, detail)
            return


def _effects(result: ResultRecord) -> Iterator[list[tuple[float, float]]]:
    """Yield everyone's effects with their errors, and then each class's.

    A dose's are the changes from the middle of its curve, with the errors of the means. They are
    taken at the usual doses, since one asked for far beyond them casts no doubt on the rest.
    """
    if not (result.means and (basis := result.means.dose)):
        for arms in (result.arms, *(one.arms for one in result.classes)):
            yield [(arm.effect.estimate, arm.effect.se) for arm in arms[1:]]
        return
    coefficients, terms = np.array(result.means.coefficients), basis(np.array(basis.grid))
    covariance = np.reshape(result.means.covariance, coefficients.shape * 2)
    most = 1 if result.reading.outcome.categories else result.horizon
    for at, means in enumerate(coefficients @ terms.T):
        means = means.clip(0, most) if most else means
        errors = standard_errors(terms, covariance[at, :, at])
        yield list(zip(means - means[len(means) // 2], errors, strict=True))
