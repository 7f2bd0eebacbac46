"""Each row's effect, at level 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.analysis.routes.intervals import ANYTHING, RISK_DIFFERENCE, critical_value
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import open_table


def row_effects(result: ResultRecord, data: Any, reading: Mapping[str, Any]) -> pd.DataFrame:
    model = result.row_model
    if model is None:
        raise NotIdentifiable(
            f"A row's own effect needs its class to be observed (level 1), and this result is "
            f"level {result.level}. Use result.classes or result.ate."
        )
    with open_table(data, **reading) as table:
        parts = [
            np.empty((2, 0)),
            *(np.stack(model(values)) for values in table.code(result.reading)),
        ]
    estimate, se = np.hstack(parts)
    reach = se * critical_value(result.confidence, model.degrees_of_freedom)
    possible = RISK_DIFFERENCE if result.reading.outcome.categories else ANYTHING
    lower, upper = np.clip([estimate - reach, estimate + reach], *possible)
    index = data.index if isinstance(data, pd.DataFrame) and len(data) == len(se) else None
    return pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index)
