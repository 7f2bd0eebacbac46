"""The estimates and errors of someone who saw a study's hidden causes, and knew every term.

They are written apart from the library's own estimators.
"""

import numpy as np
from scipy.special import expit

from hierarchy.scenarios.wider_population import WiderStudy
from hierarchy_models.data.sample import Floats


def doubly_robust(seen: Floats, arm: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Return each arm's effect against the first."""
    design, signals = np.column_stack([np.ones(len(seen)), seen]), []
    for got in arm == np.unique(arm)[:, None]:
        slopes = np.zeros(design.shape[1])
        for _ in range(10):
            chances = expit(design @ slopes)
            curvature = (design.T * chances * (1 - chances)) @ design + np.eye(len(slopes))
            slopes += np.linalg.solve(curvature, design.T @ (got - chances) - slopes)
        means = design @ np.linalg.lstsq(design[got], outcome[got])[0]
        weights = got / chances.clip(0.02)
        signals.append(means + weights / weights.mean() * (outcome - means))
    effects = np.array(signals[1:]) - signals[0]
    return effects.mean(axis=1), effects.std(axis=1) / len(seen) ** 0.5


def of_arms(study: WiderStudy) -> tuple[Floats, Floats]:
    arm, outcome = (study.table[name].to_numpy(float) for name in "TY")
    return doubly_robust(np.hstack([study.hidden, study.terms]), arm, outcome)


def of_doses(study: WiderStudy) -> tuple[Floats, Floats]:
    """Regress on a cubic, the causes, their products with the dose, and the covariates."""
    dose, outcome = (study.table[name].to_numpy(float) for name in "TY")

    def design(doses: Floats) -> Floats:
        own = doses[:, None]
        return np.hstack([own ** np.arange(4), study.hidden, own * study.hidden, study.terms])

    inverse = np.linalg.pinv(design(dose))
    slopes, points = inverse @ outcome, [design(0 * dose + at) for at in study.options["doses"]]
    left = outcome - design(dose) @ slopes
    signals = np.array([own @ slopes + own.sum(axis=0) @ inverse * left for own in points])
    return signals.mean(axis=1), signals.std(axis=1) / len(dose) ** 0.5


def of_times(study: WiderStudy) -> tuple[Floats, Floats]:
    """Weight by the true chances of being uncensored, about a straight guess at each outcome."""
    arm, time, died = (study.table[name].to_numpy(float) for name in ("T", "Y", "died"))
    seen, weights = (
        np.hstack([study.hidden, study.terms]),
        ((died > 0) | (time >= 1)) / study.uncensored,
    )
    design, found = np.column_stack([arm, 1 - arm, seen]), []
    for outcome in (np.minimum(time, 1), time >= 1):
        guess = (
            design @ np.linalg.lstsq(design * weights[:, None] ** 0.5, outcome * weights**0.5)[0]
        )
        found.append(doubly_robust(seen, arm, guess + weights * (outcome - guess)))
    estimates, errors = np.hstack(found)
    return estimates, errors
