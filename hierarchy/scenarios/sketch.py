"""A scenario from a few numbers, for someone who has no data yet."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option
from hierarchy.records.options.method_options import MAX_CLASSES
from hierarchy.scenarios.scenario import Scenario, level_graph, whole_number
from hierarchy_models.data.sample import Floats, choose

Numbers = float | Sequence[float] | None

_MOST_PROXIES = 100
_HUGE = 1e30


def sketch(
    shares: Numbers = None,
    effects: Numbers = None,
    proxies: int | None = None,
    accuracy: Numbers = None,
    treatment_rates: Numbers = 0.5,
    baselines: Numbers = None,
    outcome_sd: float | None = None,
    binary: bool = False,
) -> Scenario:
    """Each proxy names the right class with its `accuracy`, and otherwise any other alike."""
    asked = {"shares": shares, "effects": effects, "proxies": proxies, "accuracy": accuracy}
    for name, value in (asked | ({"baselines": baselines} if binary else {})).items():
        if value is None:
            raise InputError(f"A plan from a few numbers needs {option(name)} as well.")
    sizes = _numbers("shares", shares)
    k, count = len(sizes), whole_number(proxies, option("proxies"), least=2, most=_MOST_PROXIES)
    if not 2 <= k <= MAX_CLASSES or sizes.min() <= 0 or abs(sizes.sum() - 1) > 0.011:
        raise InputError(
            f"{option('shares')} must be 2 to {MAX_CLASSES} positive numbers that sum to 1, not "
            f"{shares!r}."
        )
    sizes, gains = sizes / sizes.sum(), _numbers("effects", effects, k, "class")
    right = _numbers("accuracy", accuracy, count, "proxy", within=(1 / k, 1))
    rates = _numbers("treatment_rates", treatment_rates, k, "class", within=(0, 1))
    means = _numbers("baselines", 0 if baselines is None else baselines, k, "class")
    (noise,) = _numbers(
        "outcome_sd", 1 if outcome_sd is None else outcome_sd, 1, "study", within=(0, _HUGE)
    )
    if binary and outcome_sd is not None:
        raise InputError(f"A yes/no outcome has no {option('outcome_sd')}. Leave out one of them.")
    if binary and np.abs(np.r_[means, means + gains] - 0.5).max() >= 0.5:
        raise InputError(
            f"For a yes/no outcome, {option('baselines')} are risks. Each must be between 0 and 1, "
            "with its class's effect added and without."
        )
    names = [f"proxy{at + 1}" for at in range(count)]

    def draw(n: int, rng: np.random.Generator) -> pd.DataFrame:
        hidden = choose(sizes, rng.random(n))
        errors = (rng.random((count, n)) > right[:, None]) * rng.integers(1, k, (count, n))
        answers = np.array(list("abcdefghijkl"))[(hidden + errors) % k]
        arm = rng.binomial(1, rates[hidden])
        mean = means[hidden] + arm * gains[hidden]
        outcome = rng.binomial(1, mean) if binary else rng.normal(mean, noise)
        return pd.DataFrame({**dict(zip(names, answers, strict=True)), "T": arm, "Y": outcome})

    ate = float(sizes @ gains)
    ate *= abs(ate) > 1e-12 * np.abs(gains).max()
    return Scenario("sketch", draw, ate, sizes.tolist(), gains.tolist(), level_graph(2, names, ()))


def _numbers(
    name: str,
    given: object,
    count: int = 0,
    each: str = "",
    within: tuple[float, float] = (-_HUGE, _HUGE),
) -> Floats:
    """Return `count` numbers strictly `within` a range, if one for all or one each is given."""
    values = np.atleast_1d(np.array(given, object))
    if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in values):
        raise InputError(f"{option(name)} must be finite numbers, not {given!r}.")
    if count and len(values) not in (1, count):
        raise InputError(f"{option(name)} takes one number, or one for each {each}, not {given!r}.")
    if not all(within[0] < value < within[1] for value in values):
        chance = ", which a guess reaches," * (name == "accuracy")
        raise InputError(
            f"{option(name)} must be above {within[0]:.3g}{chance} and below {within[1]:g}, "
            f"not {given!r}."
        )
    return np.resize(values.astype(float), count or len(values))
