"""Trying a loaded result's models on made-up rows, which shows whether their parts fit."""

from collections.abc import Iterator

import numpy as np

from hierarchy.records.result_record import ResultRecord, has_dose
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.classification import Classifier
from hierarchy_models.estimators.traits.factor_model import TraitEffects


def model_faults(result: ResultRecord) -> Iterator[str]:
    """Yield the first model that does not fit the columns, the arms and the classes."""
    sizes = [len(one.categories) for one in result.reading.columns]
    values = np.maximum(np.outer([0.0, 1.0], sizes) - 1, 0)  # each first category, and each last
    trials = {
        "model": _likelihood_fits,
        "row_model": _adjustment_fits,
        "factor_model": _traits_fit,
        "dose_model": _dose_fits,
        "means": _means_fit,
    }
    for key, trial in trials.items():
        try:
            with np.errstate(all="ignore"):
                fits = trial(result, values)
        except (ArithmeticError, AssertionError, LookupError, MemoryError, TypeError, ValueError):
            fits = False
        if not fits:
            yield f"{key} does not fit the columns, the arms or the classes"


def _likelihood_fits(result: ResultRecord, values: Floats) -> bool:
    if (model := result.model) is None:
        return True
    if not 0 < (model.classes or len(model.groups)) == len(model.groups):
        return False
    classifier, known = Classifier.of(model, ()), np.arange(2.0)
    chances = classifier.memberships(values, known, known)
    return (
        _describes(result, model.coding.covariates, *model.coding.used)
        and chances.shape[1] == len(result.classes)
        and np.allclose(chances.sum(axis=1), 1)
        and _has_each_arm(result, classifier.effects(values))
    )


def _adjustment_fits(result: ResultRecord, values: Floats) -> bool:
    model = result.row_model
    return not model or (
        _describes(result, Basis(model.variables, model.covariates))
        and _has_each_arm(result, model(values))
    )


def _traits_fit(result: ResultRecord, values: Floats) -> bool:
    return not (model := result.factor_model) or (
        _describes(result, model.features.covariates)
        and len(model.weights[0]) == len(result.causes)
        and {one.column for one in result.loadings}.issubset(
            result.reading.columns[at].name for at in model.features.owner
        )
        and _has_each_arm(result, TraitEffects(model, ()).effects(values))
    )


def _dose_fits(result: ResultRecord, values: Floats) -> bool:
    if (model := result.dose_model) is None:
        return True
    chances = np.ones((2, len(result.classes) if result.model else 1))
    traits = np.zeros((2, len(result.causes) if result.factor_model else 0))
    features = model.features(values, chances, traits)
    model.row_slopes(features)
    assert result.means is not None and result.means.dose is not None
    model.row_effects(features, result.means.dose(np.arange(2.0)))
    return _describes(result, model.design.basis)


def _means_fit(result: ResultRecord, _: Floats) -> bool:
    if (means := result.means) is None:
        return True
    means.between(0, 1)
    arms = len(result.reading.treatment.categories)
    return bool(means.dose) if has_dose(result) else len(means.coefficients[0]) == arms


def _describes(result: ResultRecord, covariates: Basis, *proxies: int) -> bool:
    """Whether the columns that a model reads have as many categories as it expects."""
    columns, variables = result.reading.columns, covariates.variables
    used = (*covariates.plain, *proxies)
    return all(len(columns[at].categories) == variables[at].categories for at in used)


def _has_each_arm(result: ResultRecord, effects: Floats) -> bool:
    """A dose's halves are two arms."""
    return bool(effects.shape[2] == (len(result.reading.treatment.categories[1:]) or 1))
