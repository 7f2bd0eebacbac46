"""Posteriors of several levels, numbers of classes and a trait, on one table.

Each model's effects come from the very model that would cross-check its estimate. Scores need
every model to predict the same codes, so where that model has others, one with the common codes is
sampled for the score.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hierarchy.analysis.crosscheck.posterior_fit import (
    Draws,
    class_order,
    diagnostic_attributes,
    fit,
    has_classes,
    held_rows,
    model_for,
)
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import Study, open_study
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.graphs.checking import check
from hierarchy.records.comparison_record import Candidate, ComparisonRecord, Predictive, Score
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.records.options.bayes_settings import BayesSettings, settings_of
from hierarchy.records.options.keywords import is_whole
from hierarchy.records.options.method_options import MAX_CLASSES
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.rivals import Rivals, are_the_same
from hierarchy_models.bayes.posterior import Posterior
from hierarchy_models.bayes.scores import LeaveOneOut, leave_one_out, predictive_p_values
from hierarchy_models.likelihood.model.hidden import Classes, Hidden, Trait

_THIRDS = 3


def compare_models(
    data: Any, graph: Any, levels: object, classes: object, options: Options
) -> ComparisonRecord[ResultRecord]:
    """Sample and score a model for each level and form of the hidden cause."""
    settings = settings_of(options.bayes)
    wanted = _whole_numbers(levels, "levels", 2, 4)
    automatic = isinstance(classes, str) and classes == "auto"
    sizes = [] if automatic else _whole_numbers(classes, "classes", 1, MAX_CLASSES)
    if options.hidden == "trait" and wanted == [4]:
        raise InputError("A trait is compared at levels 2 and 3. Add one of them to levels=.")
    with open_study(data, graph, options) as study:
        _require_proxies(study)
        sample = study.dataset.sample
        held_rows(sample)
        sizes, with_trait = _forms(study, sizes)
        forms: list[tuple[int, Hidden]] = [(level, Classes(k)) for level in wanted for k in sizes]
        forms += [(level, Trait()) for level in wanted if with_trait and level < 4]
        weakest = max(level for level, _ in forms)
        # Each level gets every dependence that it allows, whether or not the graph draws it.
        structure = replace(study.sides(study.structure(weakest)), detached=frozenset())
        rivals = Rivals(sample, structure, max(sizes, default=_THIRDS), settings.priors)
        fits = [
            _candidate(study, level, rivals.model(level, form), settings) for level, form in forms
        ]
    trusted = [pair for pair in fits if pair[0].converged] or fits
    _, best = max(trusted, key=lambda pair: pair[0].loo.total)
    models = tuple(replace(one, loo=_score(scores, best)) for one, scores in fits)
    n = round(float(rivals.rows.count.sum()))
    return ComparisonRecord(models, n, float(options.confidence), rivals.are_coarse)


def _whole_numbers(given: Any, keyword: str, least: int, most: int) -> list[int]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not (values and all(is_whole(value, least, most) for value in values)):
        raise InputError(f"{keyword}= takes whole numbers from {least} to {most}, not {given!r}.")
    return sorted(set(map(int, values)))


def _require_proxies(study: Study) -> None:
    if not study.verdict.roles.z:
        raise NotIdentifiable(
            "compare needs a hidden class with proxies, and this graph is answered by adjustment, "
            "which has only one model. Use analyze."
        )


def _forms(study: Study, sizes: list[int]) -> tuple[list[int], bool]:
    """Return the numbers of classes, and whether there is a trait too.

    Left to itself it takes the best number, and a trait too if `analyze` would report one. Where
    the proxies say nothing, and the analysis falls back to adjustment, that number is 2.
    """
    kind = study.options.hidden
    if sizes or kind == "trait":
        return sizes, kind == "trait"
    result = route(study).result
    is_trait = result.hidden == "trait"
    if is_trait:
        result = route(replace(study, options=replace(study.options, hidden="classes"))).result
    return [result.k or 2], is_trait


def _permitted(study: Study, level: int) -> bool:
    return any(one.level == level and one.permitted for one in study.verdict.levels)


def _point_estimate(study: Study, level: int, form: Hidden) -> Answer | None:
    """Return what `analyze` gives at this level, on the level's own graph if need be."""
    if form.nodes == 1:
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
        study = replace(study, verdict=verdict, free=False, spares=())
    options = replace(study.options, level=level, classes="auto", hidden="classes")
    try:
        if isinstance(form, Classes):
            answer = route(replace(study, options=replace(options, classes=form.k)))
            return answer if answer.result.k == form.k else None
        answer = route(replace(study, options=replace(options, hidden="trait")))
    except NotIdentifiable:
        return None
    return answer if answer.result.hidden == "trait" else None


def _candidate(
    study: Study, level: int, scored: LatentModel, settings: BayesSettings
) -> tuple[Candidate[ResultRecord], LeaveOneOut]:
    k, seed = _THIRDS if scored.is_trait else scored.hidden.nodes, seed_of(study.options.rng)
    title = f"Level {level}, {'trait' if scored.is_trait else f'k = {k}'}"

    def sample(model: LatentModel, title: str, *, ate_only: bool) -> Posterior:
        progress = study.options.progress
        return fit(model, settings, seed, ate_only=ate_only, progress=progress, description=title)

    answer = _point_estimate(study, level, scored.hidden)
    if answer is None:
        estimate, ate_only = None, level == 4 or k == 1 or scored.is_trait
        posterior = for_scores = sample(scored, title, ate_only=ate_only)
        order = [] if ate_only else list(np.argsort(posterior.classes.effect.mean(axis=0)))
        labels = [str(place + 1) for place in range(len(order))]
    else:
        estimate = answer.result
        model = model_for(estimate, answer.dataset.sample, answer.structure, settings.priors)
        assert isinstance(model, LatentModel)
        posterior = for_scores = sample(model, title, ate_only=not has_classes(estimate))
        order = class_order(estimate, answer.structure, model, posterior.classes)
        labels = [one.label for one in estimate.classes] if order else []
        if are_the_same(model, scored):
            scored = model
        else:
            for_scores = sample(scored, f"{title}, for its score", ate_only=not order)
    draws = Draws.select(posterior.classes, labels, order)
    ate, classes = draws.summarise(study.options.confidence)
    parameters = for_scores.chains.parameters.reshape(-1, scored.size)
    scores = leave_one_out(scored, parameters)
    p_values = predictive_p_values(scored, parameters, np.random.default_rng(seed))
    diagnostics = posterior.diagnostics
    if diagnostics.converged and not for_scores.diagnostics.converged:
        diagnostics = for_scores.diagnostics
    candidate = Candidate(
        level=level,
        k=k,
        hidden="trait" if scored.is_trait else "classes",
        permitted=_permitted(study, level),
        ate=ate,
        classes=classes,
        loo=_score(scores, scores),
        predictive=tuple(
            Predictive(_name(study, scored, one), _name(study, scored, other), p_value)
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


def _score(scores: LeaveOneOut, best: LeaveOneOut) -> Score:
    return Score(
        *scores.total(), *best.total(scores), scores.effective_parameters, scores.unreliable_rows
    )


def _name(study: Study, model: LatentModel, place: int) -> str:
    names = [
        *(study.columns[at] for at in model.table.coding.columns),
        "",
        study.verdict.roles.outcome,
    ]
    return ", ".join(names[at] for at in model.lines.stacks[place].factor.block.items)
