"""What a researcher would use without this library. Each takes a table and its scenario."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.estimators import verdict_of
from hierarchy.benchmarks.engine.scoring import EstimatorOutput
from hierarchy.common.errors import InputError
from hierarchy.scenarios import Scenario
from hierarchy_models.data.sample import Floats

_MAX_CATEGORIES = 10


def difference_of_means(data: pd.DataFrame, scenario: Scenario) -> EstimatorOutput:
    """The treated rows' mean outcome less the untreated rows'."""
    return _treatment_coefficient(data, scenario, (), ())


def proxy_regression(data: pd.DataFrame, scenario: Scenario) -> EstimatorOutput:
    """Least squares of the outcome on the treatment, every proxy and the covariates."""
    roles = verdict_of(scenario).roles
    columns = (*roles.z, *roles.x, *roles.covariates)
    return _treatment_coefficient(data, scenario, columns, columns)


def pooled_two_stage(data: pd.DataFrame, scenario: Scenario) -> EstimatorOutput:
    """Proximal two-stage least squares with the arms pooled: Z is the instrument for X."""
    roles = verdict_of(scenario).roles
    regressors, instruments = (*roles.x, *roles.covariates), (*roles.z, *roles.covariates)
    return _treatment_coefficient(data, scenario, regressors, instruments)


def stepmix(
    data: pd.DataFrame, scenario: Scenario, rng: np.random.Generator, classes: int = 0
) -> EstimatorOutput:
    """StepMix's latent-class model, the best of five starts, by default with the true `classes`.

    Proxies and the treatment are independent indicators of the class, normal if numeric. The
    outcome is two indicators, each missing in the other arm. Equal rows are fitted once, weighted.
    """
    from stepmix import StepMix

    roles = verdict_of(scenario).roles
    classes = classes or len(scenario.effects)
    if roles.covariates or not classes:
        raise InputError("The StepMix baseline needs known classes, and takes no covariates.")
    arm, outcome = _arm_and_outcome(data, scenario)
    proxies = [_indicator(data[name]) for name in (*roles.z, *roles.x)]
    blocks = {f"proxy{place}": (model, 1) for place, (model, _) in enumerate(proxies)}
    binary = np.isin(outcome, (0, 1)).all()
    blocks |= {"arm": ("binary", 1), "outcome": ("binary_nan" if binary else "continuous_nan", 2)}
    observed = np.column_stack([*(values for _, values in proxies), arm, outcome])
    rows, places = np.unique(observed, axis=0, return_inverse=True)
    by_arm = np.where(rows[:, [-2]] == (0, 1), rows[:, [-1]], np.nan)
    fitted = StepMix(
        n_components=classes,
        measurement={name: {"model": m, "n_columns": size} for name, (m, size) in blocks.items()},
        n_init=5,
        random_state=int(rng.integers(2**31)),
        progress_bar=0,
    ).fit(
        np.column_stack([rows[:, :-1], by_arm]),
        sample_weight=np.bincount(places.ravel(), _weights(data, scenario)),
    )
    parameters = fitted.get_parameters()
    shares = parameters["weights"]
    effects = parameters["measurement"]["outcome"]["pis" if binary else "means"] @ (-1, 1)
    return EstimatorOutput(float(shares @ effects), shares=shares, effects=effects)


def _treatment_coefficient(
    data: pd.DataFrame, scenario: Scenario, regressors: Sequence[str], instruments: Sequence[str]
) -> EstimatorOutput:
    """Two-stage least squares, which is least squares if the lists are equal, with its sandwich."""
    arm, outcome = _arm_and_outcome(data, scenario)
    root = np.sqrt(_weights(data, scenario))
    design, given = (
        root[:, None] * np.column_stack([arm, np.ones(len(data)), *_features(data, names)])
        for names in (regressors, instruments)
    )
    solver = np.linalg.pinv(given @ np.linalg.lstsq(given, design)[0])  # [coefficient, row]
    coefficients = solver @ (root * outcome)
    influence = solver[0] * (root * outcome - design @ coefficients)
    if cluster := scenario.options.get("cluster"):
        influence = np.bincount(pd.factorize(data[cluster])[0], influence)
    return EstimatorOutput(float(coefficients[0]), float(np.linalg.norm(influence)))


def _arm_and_outcome(data: pd.DataFrame, scenario: Scenario) -> tuple[Floats, Floats]:
    if scenario.options.get("status"):
        raise InputError("The baselines cannot allow for censoring, and this outcome is censored.")
    if scenario.graph is None:
        names = [scenario.options.get("treatment", "T"), scenario.options.get("outcome", "Y")]
    else:
        roles = verdict_of(scenario).roles
        names = [roles.treatment, roles.outcome]
    if not set(names) <= set(data) or set(data[names[0]].unique()) != {0, 1}:
        raise InputError(
            f"The baselines compare two arms. They need a column {names[0]!r} with both 0 and 1, "
            f"and one {names[1]!r}."
        )
    return data[names[0]].to_numpy(float), data[names[1]].to_numpy(float)


def _weights(data: pd.DataFrame, scenario: Scenario) -> Floats:
    if "counts" in scenario.options:
        raise InputError("The baselines need one row for each unit, not counts.")
    name = scenario.options.get("weights")
    return np.asarray(data[name], dtype=float) if name else np.ones(len(data))


def _is_categorical(values: pd.Series) -> bool:
    if values.dtype.kind not in "iuf":
        return True
    # Blanks turn whole numbers into floats.
    return bool(values.nunique() <= _MAX_CATEGORIES and not (values.dropna() % 1).any())


def _features(data: pd.DataFrame, names: Sequence[str]) -> list[Floats]:
    return [
        pd.get_dummies(data[name], drop_first=True).to_numpy(float)
        if _is_categorical(data[name])
        else data[name].to_numpy(float)
        for name in names
    ]


def _indicator(values: pd.Series) -> tuple[str, Floats]:
    blanks = "_nan" if values.hasnans else ""
    if _is_categorical(values):
        codes = pd.factorize(values, sort=True)[0]
        return f"categorical{blanks}", np.where(codes < 0, np.nan, codes)
    return f"continuous{blanks}", values.to_numpy(float)
