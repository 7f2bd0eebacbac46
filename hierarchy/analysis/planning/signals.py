"""The tests that stand between `analyze` and each goal, read off one result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from hierarchy.analysis.checks.fit_checks import SIGNIFICANT
from hierarchy.analysis.routes.named_estimates import class_covariance, class_estimates
from hierarchy.records.plan_record import Goal
from hierarchy.records.result_record import ResultRecord, effect_of, has_factors
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.model.item import bins_for
from hierarchy_models.inference.contrasts import closest_pair
from hierarchy_models.inference.power import MOST_ROWS, PowerCurve, Signal
from hierarchy_models.inference.significance import ALPHA, wald

_FAR = 4.0  # standard errors by which an estimate may miss a truth, and the truth still be used
_TINY = 1e-300  # a p-value below it cannot give its statistic back


def collected(result: ResultRecord) -> int:
    """The rows of the table, since a new study will lose the same share."""
    return result.n + result.dropped


def classes_sought(result: ResultRecord) -> int | None:
    """The classes reported or, if they are not split, those of the model. A trait has none."""
    if result.k is None or result.hidden == "trait" or has_factors(result):
        return None
    return len(result.classes) if len(result.classes) > 1 else result.k


def has_two_sides(result: ResultRecord) -> bool:
    """Whether rank tests chose the classes, and not BIC."""
    return result.k is not None and not result.class_counts


def is_near(result: ResultRecord, ate: float) -> bool:
    return abs(effect_of(result).estimate - ate) < _FAR * effect_of(result).se


def power_curves(
    result: ResultRecord, ate: float | None = None, effects: Sequence[float] = ()
) -> dict[Goal, PowerCurve]:
    """Return a curve for each goal that applies. A true `ate` and `effects` replace estimates."""
    if ate is None or not (known := is_near(result, ate)):
        ate, effects, known = effect_of(result).estimate, (), False
    average = Signal(
        (ate / effect_of(result).se) ** 2, 1, collected(result), 1 - result.confidence, known
    )
    related = (
        (_rank(result, result.k if has_factors(result) else 2),) if result.k else ()
    )  # or else `analyze` refuses
    curves: dict[Goal, PowerCurve] = {"ate": PowerCurve((average, *related))}
    if varies := _heterogeneity(result, effects):
        curves["heterogeneity"] = PowerCurve((varies, *related))
    if k := classes_sought(result):
        curves["classes"] = PowerCurve(tuple(_count(result, k)))
    return curves


def _class_figures(result: ResultRecord, which: slice) -> tuple[Floats, Floats]:
    """Return some of `class_estimates` [class, estimate], and their covariance."""
    values = np.nan_to_num(
        [[one.estimate for one in own[which]] for own in class_estimates(result)]
    )
    return values, class_covariance(result)[:, which, :, which].reshape(values.size, -1)


def _heterogeneity(result: ResultRecord, effects: Sequence[float]) -> Signal | None:
    if (p_value := p_value_of(result, "heterogeneity")) is None:
        return None
    shown, rows = len(result.classes), collected(result)
    is_direct = shown > 1 and not has_two_sides(result)
    dof = (shown if is_direct else result.k or shown) - 1
    known = is_direct and len(effects) == shown  # the bridge's test is weaker than Wald's
    if known or (p_value < _TINY and shown > 1):
        seen, covariance = _class_figures(result, slice(1, 2))
        gaps = np.diff(np.eye(shown), axis=0)
        test = wald(gaps @ (effects if known else seen[:, 0]), gaps @ covariance @ gaps.T)
        return Signal(test.statistic, dof, rows, SIGNIFICANT, exact=known)
    return Signal(chdtri(dof, max(p_value, _TINY)), dof, rows, SIGNIFICANT)


def _count(result: ResultRecord, k: int) -> Iterator[Signal]:
    """Yield the test for the last class, and that for the two classes that are most alike."""
    fits = {one.k: one for one in result.class_counts}
    if k > 2 and k in fits and k - 1 in fits:
        gain = 2 * (fits[k].log_likelihood - fits[k - 1].log_likelihood)
        added = fits[k].parameters - fits[k - 1].parameters
        yield _rebinned(result, Signal(max(gain, 0), added, collected(result), None))
    else:
        yield _rank(result, k)
    if len(result.classes) > 1 and result.means is None:
        with_rates = fits or result.level == 2
        least, _ = closest_pair(*_class_figures(result, slice(2 if with_rates else 3, None)))
        yield Signal(least.statistic, least.dof, collected(result), ALPHA)


def _rebinned(result: ResultRecord, seen: Signal) -> Signal:
    """Price a class at the size that would show it, where numbers get another count of bins."""
    rows = min(PowerCurve((seen.at(0.5),)).rows_for(0.5), MOST_ROWS)
    items = result.model.coding.items if result.model else ()
    binned = [item for item in (*items, *items[-1:]) if len(item.cuts) > 2]  # Y has two arms
    more = sum(bins_for(rows) - item.size for item in binned)
    return replace(seen, statistic=max(seen.statistic + more, 0), dof=max(seen.dof + more, 1))


def _rank(result: ResultRecord, k: int) -> Signal:
    """The test that Z and X have a canonical correlation left after k − 2."""
    if result.association and (k == 2 or has_factors(result)):
        return Signal(*result.association, collected(result), ALPHA)
    widths = {one.name: max(len(one.categories) - 1, 1) for one in result.reading.columns}
    depth = max(len(arm.canonical_correlations) for arm in result.strength)
    z, x = (max(sum(map(widths.__getitem__, side)), depth) for side in (result.z, result.x))
    z, x = (z, x) if depth >= min(z, x) else (max(z, x), depth)  # only the first few are kept
    dof = 2 * max(z - k + 2, 1) * max(x - k + 2, 1)
    p_value = p_value_of(result, "rank") if k == result.k else None
    if p_value is not None and p_value > _TINY:
        return Signal(chdtri(dof, p_value), dof, collected(result), ALPHA)
    squares = (a.n * np.square(a.canonical_correlations[k - 2 :]).sum() for a in result.strength)
    return Signal(float(sum(squares)), dof, collected(result), ALPHA)


def p_value_of(result: ResultRecord, name: str) -> float | None:
    return next((check.p_value for check in result.checks if check.name == name), None)
