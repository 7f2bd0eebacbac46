"""Posteriors of several levels or numbers of classes, on one table."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from hierarchy.analysis.crosscheck.posterior_fit import (
    Draws,
    class_order,
    diagnostic_attributes,
    fit,
    has_classes,
    held_rows,
)
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import Study, open_study
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.graphs.checking import check
from hierarchy.records.comparison_record import Candidate, ComparisonRecord, Predictive, Score
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.records.options.bayes_settings import BayesSettings, settings_of
from hierarchy.records.options.method_options import MAX_CLASSES
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.latent import FIRST_PROXY, OUTCOME, LatentModel
from hierarchy_models.bayes.posterior import Posterior
from hierarchy_models.bayes.scores import LeaveOneOut, leave_one_out, predictive_p_values
from hierarchy_models.bayes.tabulation import tabulate
from hierarchy_models.core.structure import Structure


def compare_models(
    data: Any, graph: Any, levels: object, classes: object, options: Options
) -> ComparisonRecord[ResultRecord]:
    """Sample and score a model for each level and number of classes."""
    settings = settings_of(options.bayes)
    wanted = _whole_numbers(levels, "levels", 2, 4)
    automatic = isinstance(classes, str) and classes == "auto"
    sizes = [] if automatic else _whole_numbers(classes, "classes", 1, MAX_CLASSES)
    with open_study(data, graph, options) as study:
        _require_proxies(study)
        sample = study.dataset.sample
        rows = held_rows(sample)
        sizes = sizes or [_chosen_classes(study)]
        weakest = _structure(study, max(wanted))
        table = tabulate(rows, sample.layout, weakest, max(sizes), bin_outcome=True)
        fits = [
            _candidate(
                study, LatentModel(table, _structure(study, level), k, settings.priors), settings
            )
            for level in wanted
            for k in sizes
        ]
    trusted = [pair for pair in fits if pair[0].converged] or fits
    _, best = max(trusted, key=lambda pair: pair[0].loo.total)
    models = tuple(replace(one, loo=_score(scores, best)) for one, scores in fits)
    coarsened = table.amounts is not None or any(
        proxy.reduced or not all(sample.layout.variables[at].categories for at in proxy.columns)
        for proxy in table.proxies
    )
    return ComparisonRecord(models, round(sample.layout.n), float(options.confidence), coarsened)


def _whole_numbers(given: Any, keyword: str, least: int, most: int) -> list[int]:
    values = list(given) if isinstance(given, Iterable) else [given]
    whole = all(isinstance(value, Integral) and not isinstance(value, bool) for value in values)
    if not (values and whole and least <= min(values) and max(values) <= most):
        raise InputError(f"{keyword}= takes whole numbers from {least} to {most}, not {given!r}.")
    return sorted(set(map(int, values)))


def _require_proxies(study: Study) -> None:
    if not study.verdict.roles.z:
        raise NotIdentifiable(
            "compare needs a hidden class with proxies, and this graph is answered by adjustment, "
            "which has only one model. Use analyze."
        )


def _chosen_classes(study: Study) -> int:
    """The proxies may say nothing, and the analysis fall back to adjustment. Then it is 2."""
    return route(study).result.k or 2


def _structure(study: Study, level: int) -> Structure:
    """Each level gets every dependence that it allows, whether or not the graph draws it."""
    return replace(study.structure(level), detached=frozenset())


def _permitted(study: Study, level: int) -> bool:
    return any(one.level == level and one.permitted for one in study.verdict.levels)


def _point_estimate(study: Study, level: int, k: int) -> ResultRecord | None:
    """Return what `analyze` gives at this level, on the level's own graph if need be."""
    if k == 1:
        return None
    if not _permitted(study, level):
        roles = study.verdict.roles
        verdict = check(
            assume=level,
            treatment=roles.treatment,
            outcome=roles.outcome,
            z=roles.z,
            x=roles.x,
            covariates=roles.covariates,
        )
        study = replace(study, verdict=verdict)
    try:
        result = route(
            replace(study, options=replace(study.options, level=level, classes=k))
        ).result
    except NotIdentifiable:
        return None
    return result if result.k == k else None


def _candidate(
    study: Study, model: LatentModel, settings: BayesSettings
) -> tuple[Candidate[ResultRecord], LeaveOneOut]:
    level, k, seed = model.structure.level, model.k, seed_of(study.options.rng)
    estimate = _point_estimate(study, level, k)
    ate_only = level == 4 or k == 1 or (estimate is not None and not has_classes(estimate))
    posterior = fit(
        model,
        settings,
        seed,
        ate_only=ate_only,
        progress=study.options.progress,
        description=f"Level {level}, k = {k}",
    )
    order = [] if ate_only else _order(estimate, model, posterior)
    labels = [str(place + 1) for place in range(len(order))]
    draws = Draws.select(posterior.classes, labels, order)
    ate, classes = draws.summarise(study.options.confidence)
    parameters = posterior.chains.parameters.reshape(-1, model.size)
    scores = leave_one_out(model, parameters)
    p_values = predictive_p_values(model, parameters, np.random.default_rng(seed))
    diagnostics = posterior.diagnostics
    candidate = Candidate(
        level=level,
        k=k,
        permitted=_permitted(study, level),
        ate=ate,
        classes=classes,
        loo=_score(scores, scores),
        predictive=tuple(
            Predictive(_name(study, model, one), _name(study, model, other), p_value)
            for (one, other), p_value in sorted(p_values.items(), key=lambda item: item[1])
        ),
        converged=diagnostics.converged,
        rhat=diagnostics.rhat,
        ess=diagnostics.ess,
        divergences=diagnostics.divergences,
        estimate=estimate,
        bayes=draws.to_arviz(posterior.chains, diagnostic_attributes(diagnostics)),
    )
    return candidate, scores


def _order(estimate: ResultRecord | None, model: LatentModel, posterior: Posterior) -> list[int]:
    if estimate is None:
        return list(np.argsort(posterior.classes.effect.mean(axis=0)))
    return class_order(estimate, model.structure, model, posterior.classes)


def _score(scores: LeaveOneOut, best: LeaveOneOut) -> Score:
    return Score(
        *scores.total(), *best.total(scores), scores.effective_parameters, scores.unreliable_rows
    )


def _name(study: Study, model: LatentModel, place: int) -> str:
    if place == OUTCOME:
        return study.verdict.roles.outcome
    return ", ".join(study.columns[at] for at in model.table.proxies[place - FIRST_PROXY].columns)
