"""Comparing one answer with the truth, and averaging such comparisons over runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hierarchy.api.result import Result
from hierarchy.records.posterior_figures import CrossCheck
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.scenario import estimated_effect

_NORMAL_95 = float(ndtri(0.975))


@dataclass(frozen=True)
class EstimatorOutput:
    """What an estimator said. Its fields are the keys that a user's estimator may return."""

    ate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    shares: Sequence[float] = ()
    effects: Sequence[float] = ()


def read_answer(returned: Any) -> EstimatorOutput:
    """Read a number, a mapping of the output's fields, a `Result`, or its posterior's summary."""
    if isinstance(returned, EstimatorOutput):
        return returned
    if isinstance(returned, Result | CrossCheck):
        ate = estimated_effect(returned)
        classes = returned.classes
        shares = [group.share.estimate for group in classes]
        effects = [estimated_effect(group).estimate for group in classes]
        return EstimatorOutput(ate.estimate, ate.se, ate.lower, ate.upper, shares, effects)
    if isinstance(returned, Mapping):
        return EstimatorOutput(
            **{key: value for key, value in returned.items() if value is not None}
        )
    if np.ndim(returned) == 0 and np.asarray(returned).dtype.kind in "iuf":
        return EstimatorOutput(float(returned))
    raise TypeError(
        f"an estimator must return a number, a dict with 'ate', or a Result, "
        f"not {type(returned).__name__}"
    )


def score(answer: EstimatorOutput, scenario: Scenario) -> dict[str, float]:
    """One run's row. `covered` is NaN without an interval, and `mixture` without the true k."""
    ate, lower, upper = float(answer.ate), float(answer.lower), float(answer.upper)
    if not math.isfinite(ate):
        raise ArithmeticError(f"the estimate is {ate}")
    if math.isnan(lower) and math.isnan(upper):
        lower, upper = (ate + side * _NORMAL_95 * float(answer.se) for side in (-1, 1))
    return {
        "ate": ate,
        "lower": lower,
        "upper": upper,
        "ate_error": ate - scenario.ate,
        "covered": math.nan if np.isnan([lower, upper]).any() else lower <= scenario.ate <= upper,
        "mixture": mixture_error(answer, scenario),
    }


def mixture_error(answer: EstimatorOutput, scenario: Scenario) -> float:
    """The squared error summed over shares and effects, with classes in order of effect."""
    if len(answer.shares) != len(answer.effects):
        raise ValueError("an estimator must return one share for each effect")
    if not scenario.effects or len(answer.effects) != len(scenario.effects):
        return math.nan
    found = np.array([answer.shares, answer.effects], dtype=float)
    found = found[:, np.argsort(found[1], kind="stable")]
    return float(((found - np.array([scenario.shares, scenario.effects])) ** 2).sum())


def column(runs: pd.DataFrame, name: str) -> pd.Series:
    """A measured value as floats, which are NaN for the runs that did not return it."""
    return runs.reindex(columns=[name])[name].astype(float)


def mean_and_error(values: pd.Series) -> tuple[float, float]:
    """The mean of the values that are not NaN, and its Monte Carlo standard error."""
    with np.errstate(over="ignore", invalid="ignore"):
        return float(values.mean()), float(values.sem())


def summarise(runs: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Average scored runs within each group, with a Monte Carlo error `_se` for each figure.

    Bias and errors are over the runs that answered, and `failures` counts the others. Coverage is
    over all runs: one without an interval is a miss, unless the estimator never gives any.
    """
    groups = runs.groupby(list(by), sort=False, dropna=False)
    return pd.DataFrame(
        {**dict(zip(by, labels, strict=True)), **_figures(group)} for labels, group in groups
    )


def _figures(runs: pd.DataFrame) -> dict[str, float]:
    error, covered, mixture = (column(runs, name) for name in ("ate_error", "covered", "mixture"))
    averaged = {
        "bias": error,
        "mse": error**2,
        "coverage": covered.fillna(0) if covered.notna().any() else covered,
        "mixture": mixture,
    }
    figures: dict[str, float] = {"runs": len(runs), "failures": int(error.isna().sum())}
    for name, values in averaged.items():
        figures[name], figures[f"{name}_se"] = mean_and_error(values)
    # The median, because a process's first run also pays for imports and compilation.
    low, middle, high = runs["seconds"].quantile(0.5 + np.array([-0.5, 0, 0.5]) / len(runs) ** 0.5)
    figures["seconds"], figures["seconds_se"] = middle, (high - low) / 2
    figures["mixture_failures"] = mixture.isna().sum() if mixture.notna().any() else math.nan
    return figures
