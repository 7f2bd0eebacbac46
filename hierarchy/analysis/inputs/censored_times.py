"""A time to an event as an ordinary outcome, up to a horizon that the follow-up supports."""

from dataclasses import replace

import numpy as np

from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import option, quoted
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.options.analysis_options import Options
from hierarchy.tables import Dataset
from hierarchy_models.data.memo import Memo
from hierarchy_models.data.sample import with_outcome
from hierarchy_models.nuisance.censoring import (
    EVENT,
    count_endings,
    longest_times,
    supported_horizon,
)
from hierarchy_models.selection.nuisance_terms import chosen_censoring


def uncensored(dataset: Dataset, covariates: tuple[int, ...], options: Options) -> Dataset:
    """Put the restricted time's pseudo-outcome in the outcome's place."""
    sample, reading = dataset.sample, dataset.reading
    assert reading.status is not None
    arms, longest = ArmNames.of(reading.treatment), longest_times(sample)
    end = float(options.horizon or supported_horizon(sample) or longest.min())
    if not 0 < end <= longest.min():
        raise NotIdentifiable(
            f"Among {arms.people[int(longest.argmin())]} nobody is followed past "
            f"{longest.min():g}, "
            + (
                f"so nothing is known up to {end:g}. Lower {option('horizon')}, or leave it out."
                if longest.min()
                else "so there is no time to compare the arms over."
            )
        )
    events = count_endings(sample, np.array([end]))[0][:, EVENT]
    if not events.all():
        raise NotIdentifiable(
            f"Among {arms.people[int(events.argmin())]} no row has the event, "
            f"{quoted(reading.status.name)} = {reading.status.categories[EVENT]}, by the horizon "
            f"of {end:g}, so their survival would seem certain. Check {option('event')}, or try a "
            f"later {option('horizon')}."
        )
    censoring, left = chosen_censoring(sample, covariates, end, curves=options.curves)
    restricted = with_outcome(sample, Memo(censoring.restricted_time))
    return replace(
        dataset,
        sample=restricted,
        censoring=censoring,
        outcomes=censoring,
        censoring_shapes=dataset.predictors(left),
    )
