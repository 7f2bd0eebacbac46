"""More arms than two, and the difference between any two arms or doses as a user names them."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted
from hierarchy.records.estimates import UNKNOWN, ClassResult, Column, Contrasts, Estimate
from hierarchy.records.options.keywords import is_finite, one_or_more
from hierarchy.records.result_record import ResultRecord, effect_of, has_dose, has_many_arms
from hierarchy.records.treatment_means import TreatmentMeans
from hierarchy.tables.columns.fields import number_label
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.contrast import spellings
from hierarchy_models.data.sample import Variable
from hierarchy_models.inference.influence import joined
from hierarchy_models.inference.intervals import Intervals

if TYPE_CHECKING:
    from hierarchy.analysis.inputs.study import Study
    from hierarchy.analysis.routes.assembly import Answer

NO_CONTRASTS = Contrasts(None, None, None, None)


def without_one_effect(result: ResultRecord) -> ResultRecord:
    """Leave out what a route says of everyone's effect of the second arm."""
    return replace(
        result,
        ate=None,
        differences=(),
        curve=(),
        covariance=(),
        ate_by_k=(),
        class_counts=tuple(replace(one, ate=UNKNOWN) for one in result.class_counts),
    )


def with_every_arm(study: "Study", answer: "Answer") -> "Answer":
    """With more than two arms, no one of them gives the effect."""
    result, fit = answer.result, answer.fit
    if not has_many_arms(result):
        return answer
    groups = [fit.among(study.options.estimand), *filter(None, [fit.classes])]
    means = joined(*(own.means for own in groups))
    result = replace(
        without_one_effect(result),
        effect=None,
        contrasts=NO_CONTRASTS,
        means=TreatmentMeans.of(means[np.arange(means.value.size).reshape(-1, len(result.arms))]),
        classes=tuple(
            replace(one, effect=None, outcome_treated=None, risk_ratio=None)
            for one in result.classes
        ),
    )
    return replace(answer, result=result)


def contrast(result: ResultRecord, a: object, b: object) -> Estimate:
    """Two arms need only the one effect, which results of every format have."""
    first, second = place_of(result, a), place_of(result, b)
    if first == second:
        return Estimate(0.0, 0.0, 0.0, 0.0)
    if result.means is None:
        ate = effect_of(result)
        return ate if first > second else Estimate(-ate.estimate, ate.se, -ate.upper, -ate.lower)
    if (dose := result.means.dose) and not dose.seen[0] <= min(first, second) <= max(
        first, second
    ) <= dose.seen[1]:
        seen = f"The doses seen run from {dose.seen[0]:g} to {dose.seen[1]:g}"
        warnings.warn(f"{seen}, so this contrast is extrapolated.", stacklevel=3)
    return _between(result, result.means, first, second)[0]


def _between(result: ResultRecord, means: TreatmentMeans, a: float, b: float) -> list[Estimate]:
    values, covariance = means.between(a, b)
    intervals = Intervals.of(result.confidence, result.degrees_of_freedom)
    possible = Variable(len(result.reading.outcome.categories)).family.effect_bounds
    pairs = zip(values, np.abs(covariance.diagonal()) ** 0.5, strict=True)
    return [Estimate(*intervals(value, se, possible)) for value, se in pairs]


def place_of(result: ResultRecord, value: object) -> float:
    """Return an arm's place, or a dose."""
    treatment = result.reading.treatment
    if has_dose(result):
        try:
            dose = float(value) if isinstance(value, str) else value
        except ValueError:
            dose = None
        if not is_finite(dose):
            raise InputError(f"{value!r} is not a dose of {quoted(treatment.name)}. Give a number.")
        return float(dose)
    labels = treatment.categories
    if isinstance(value, str) and value in labels:
        return labels.index(value)
    named = (*((label, at) for at, label in enumerate(labels)), *treatment.merged)
    alike = {at for label, at in named if fold(label) in spellings(value)}
    if len(alike) != 1:
        raise InputError(
            f"{value!r} is not an arm of {quoted(treatment.name)}. Choose among "
            f"{listing(labels, 12)}."
        )
    return alike.pop()


def named_pair(result: ResultRecord, pair: object) -> tuple[float, float] | None:
    """Return the places of a `contrast`, or None for the second of two arms against the first."""
    treatment, values = result.reading.treatment, one_or_more(pair)
    if pair is None and result.means is None:
        return None
    places = tuple(place_of(result, one) for one in values) if len(values) == 2 else ()
    if len(set(places)) != 2:
        what = f"arms of {quoted(treatment.name)}, which are {listing(treatment.categories, 12)}"
        raise InputError(
            f"Name two different {'doses' if has_dose(result) else what}, "
            f"with {option('contrast')}. The effect is the first's mean less the second's."
        )
    if result.means is None and places[0] < places[1]:
        raise InputError(
            f"Of two arms the effect is the treated less the untreated. Leave out "
            f"{option('contrast')}, and to turn it round use {option('treated')}."
        )
    return (places[0], places[1]) if result.means else None


def as_two_arms(result: ResultRecord, pair: tuple[float, float] | None) -> ResultRecord:
    """Return a result whose one effect is a contrast, for what works on two arms."""
    if pair is None or result.means is None:
        return result
    (effect, *effects), treatment = _between(result, result.means, *pair), result.reading.treatment
    labels = [
        number_label(at) if has_dose(result) else treatment.categories[int(at)] for at in pair
    ]

    def of_pair(one: ClassResult, own: Estimate) -> ClassResult:
        means = [one.arms[int(at)].mean if one.arms else UNKNOWN for at in pair]
        return replace(
            one,
            effect=own,
            treatment_rate=UNKNOWN,
            outcome_untreated=means[1],
            outcome_treated=means[0],
        )

    classes = tuple(map(of_pair, result.classes, effects))
    errors = np.nan_to_num(
        [
            0,
            *(
                x.se
                for c in classes
                for x in (c.share, UNKNOWN, UNKNOWN, c.outcome_untreated, c.outcome_treated)
                if x
            ),
        ]
    )
    covariance, places = np.diag(errors**2), np.r_[0, 2 : len(errors) : 5]
    covariance[np.ix_(places, places)] = result.means.between(*pair)[1]
    two = Column(treatment.name, "categorical", tuple(labels[::-1]), label=treatment.label)
    return replace(
        result,
        reading=replace(result.reading, treatment=two),
        ate=effect,
        effect=effect,
        classes=classes,
        covariance=tuple(map(tuple, covariance.tolist())),
        model=None,
    )
