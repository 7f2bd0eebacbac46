"""What an estimate is held against: someone who saw the hidden cause, and plain regression.

These share no code with the library's estimators.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from hierarchy.benchmarks.engine.scoring import EstimatorOutput
from hierarchy_models.data.sample import Floats

_NEWTON_STEPS = 10


def seen_class(table: pd.DataFrame, hidden: pd.Series) -> EstimatorOutput:
    """Least squares with a mean for each class and arm, and a slope for `age` if there is one."""
    members = pd.get_dummies(hidden).to_numpy(float)  # [row, class]
    treated = members * table[["T"]].to_numpy()
    design = np.column_stack([treated, members, table.filter(["age"]).to_numpy(float)])
    effects = np.linalg.lstsq(design, table["Y"].to_numpy(float))[0][: members.shape[1]]
    shares = members.mean(axis=0)
    return EstimatorOutput(
        float(shares @ effects), shares=shares.tolist(), effects=effects.tolist()
    )


def seen_trait(table: pd.DataFrame, hidden: pd.Series) -> EstimatorOutput:
    """Regression on the trait in each arm, which is logistic for a yes/no outcome."""
    return _by_arm(table, hidden.to_numpy(float)[:, None])


def regression_by_arm(table: pd.DataFrame) -> EstimatorOutput:
    """Regression on every other column in each arm, with a blank taken at its column's mean."""
    features = []
    for _, values in table.drop(columns=["T", "Y"]).items():
        coded = pd.get_dummies(values.to_frame(), drop_first=True).astype(float)
        coded = coded.where(values.notna(), axis=0)
        features.append(coded.fillna(coded.mean()))
    return _by_arm(table, np.column_stack(features))


def _by_arm(table: pd.DataFrame, features: Floats) -> EstimatorOutput:
    design, outcome = np.column_stack([np.ones(len(table)), features]), table["Y"].to_numpy(float)
    means = []
    for arm in (0, 1):
        rows = table["T"].to_numpy() == arm
        if np.isin(outcome, (0, 1)).all():
            means.append(expit(design @ _logistic(design[rows], outcome[rows])).mean())
        else:
            means.append((design @ np.linalg.lstsq(design[rows], outcome[rows])[0]).mean())
    return EstimatorOutput(float(means[1] - means[0]))


def _logistic(design: Floats, outcome: Floats) -> Floats:
    slopes = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = expit(design @ slopes)
        information = design.T * (chance * (1 - chance)) @ design
        slopes += np.linalg.lstsq(information, design.T @ (outcome - chance))[0]
    return slopes
