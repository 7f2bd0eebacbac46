"""Posteriors of several levels and forms of the hidden cause, on one table.

Each model's effects come from the very model that would cross-check its estimate. Scores need
every model to predict the same codes, so where that model has others, one with the common codes is
sampled for the score.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from hierarchy.analysis.crosscheck.model_choice import measures, model_for, modelled
from hierarchy.analysis.crosscheck.named_figures import Asked
from hierarchy.analysis.crosscheck.posterior_fit import class_order, diagnostic_attributes, fit
from hierarchy.analysis.dose_response import doses_of
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import Study, open_study
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.graphs.checking import check
from hierarchy.records.comparison_record import (
    Candidate,
    ComparisonRecord,
    LooScore,
    Predictive,
    label_of,
)
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.records.options.bayes_settings import BayesSettings, Priors, settings_of
from hierarchy.records.options.keywords import is_whole
from hierarchy.records.options.method_options import MAX_CLASSES
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.normal_traits import Indicators, TraitsModel
from hierarchy_models.bayes.likelihoods.rivals import Rivals, are_the_same, with_all_of_level
from hierarchy_models.bayes.posterior import Posterior
from hierarchy_models.bayes.scores import (
    LeaveOneOut,
    correlation_p_values,
    leave_one_out,
    predictive_p_values,
)
from hierarchy_models.data.hidden import Hidden, LatentClasses, LatentTrait
from hierarchy_models.estimators.traits.traits_fit import TraitsFit


@dataclass(frozen=True)
class _Rival:
    """One of the models that are scored, with `hidden` and `k` as a result would have them."""

    level: int
    hidden: Literal["classes", "trait", "traits"]
    k: int
    model: LatentModel | TraitsModel
    columns: tuple[str, ...]  # the names of its sample's


def compare_models(
    data: Any, graph: Any, levels: object, classes: object, options: Options
) -> ComparisonRecord[ResultRecord]:
    """Sample and score a model for each level and form of the hidden cause."""
    settings = settings_of(options.bayes)
    wanted = _whole_numbers(levels, "levels", 2, 4)
    automatic = isinstance(classes, str) and classes == "auto"
    sizes = [] if automatic else _whole_numbers(classes, "classes", 1, MAX_CLASSES)
    if options.hidden == "traits" and sizes:
        raise InputError(
            "Several traits predict the proxies' scores, and classes their codes, so the two "
            "cannot be compared. Leave out classes= or hidden=."
        )
    if options.hidden == "trait" and wanted == [4]:
        raise InputError("A trait is compared at levels 2 and 3. Add one of them to levels=.")
    with open_study(data, graph, options) as study:
        _require_proxies(study)
        doses = doses_of(study).tolist() if study.dataset.dose else []
        asked = Asked.of(study.dataset, options.estimand, doses)
        usual = None if sizes or options.hidden == "trait" else route(study)
        if usual and usual.result.hidden == "traits":
            rivals, binned = _of_traits(usual, wanted, asked.question, settings.priors), False
        else:
            forms = _forms(study, sizes, usual)
            rivals, binned = _of_one_cause(study, wanted, forms, asked.question, settings.priors)
        fits = [_candidate(study, rival, asked, settings) for rival in rivals]
    trusted = [pair for pair in fits if pair[0].converged] or fits
    _, best = max(trusted, key=lambda pair: pair[0].loo.total)
    models = tuple(replace(one, loo=_score(scores, best)) for one, scores in fits)
    survey = rivals[0].model.survey
    n, clusters = round(float(survey.rows.count.sum())), survey.layout.clusters or None
    return ComparisonRecord(models, n, float(options.confidence), binned, clusters)


def _whole_numbers(given: Any, keyword: str, least: int, most: int) -> list[int]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not (values and all(is_whole(value, least, most) for value in values)):
        raise InputError(f"{keyword}= takes whole numbers from {least} to {most}, not {given!r}.")
    return sorted(set(map(int, values)))


def _require_proxies(study: Study) -> None:
    if not study.verdict.roles.z:
        raise NotIdentifiable(
            "compare needs a hidden cause with proxies, and this graph is answered by adjustment, "
            "which has only one model. Use analyze."
        )


def _forms(study: Study, sizes: list[int], usual: Answer | None) -> list[Hidden]:
    """Left to itself it takes the best number of classes, and a trait if `analyze` reports one.

    Where the proxies say nothing, and the analysis falls back to adjustment, that number is 2.
    """
    with_trait = study.options.hidden == "trait"
    if usual:
        result = (route(study, factors=False) if isinstance(usual.fit, TraitsFit) else usual).result
        if with_trait := result.hidden == "trait":
            result = route(replace(study, options=replace(study.options, hidden="classes"))).result
        sizes = [result.k or 2]
    return [*map(LatentClasses, sizes), *[LatentTrait()] * with_trait]


def _of_one_cause(
    study: Study, levels: list[int], forms: list[Hidden], question: Question, priors: Priors
) -> tuple[list[_Rival], bool]:
    """Return the models of classes and then of a trait, and whether any column is binned."""
    pairs = [(level, form) for level in levels for form in forms if not form.dimensions]
    most = max((form.nodes for _, form in pairs), default=forms[0].reported)
    pairs += [(level, form) for level in levels for form in forms if form.dimensions and level < 4]
    # Each level gets every dependence that it allows, whether or not the graph draws it.
    structure = study.sides(study.structure(max(level for level, _ in pairs)))
    structure = replace(structure, detached=frozenset())
    rivals = Rivals(modelled(study.dataset), structure, most, question, priors)
    found = [
        _Rival(level, form.kind, form.reported, rivals.model(level, form), study.columns)
        for level, form in pairs
    ]
    return found, rivals.are_coarse


def _of_traits(
    usual: Answer, levels: list[int], question: Question, priors: Priors
) -> list[_Rival]:
    """Return the traits that `analyze` finds at each level, and then one fewer at its own."""
    result, fit = usual.result, usual.fit
    assert isinstance(fit, TraitsFit) and result.k is not None
    structures = {at: with_all_of_level(usual.structure, at, result.level) for at in levels}
    sample, covariates = modelled(usual.dataset), fit.model.features.covariates
    indicators = Indicators.of(sample, structures[max(levels)], covariates)
    forms = [(level, result.k, measures(result)) for level in levels]
    nearest = min(levels, key=lambda level: abs(level - result.level))
    forms += [(nearest, result.k - 1, [])] * (result.k > 2)
    columns = tuple(one.name for one in result.reading.columns)
    return [
        _Rival(
            level,
            "traits",
            k,
            TraitsModel.on(indicators, structures[level], k - 1, named, question, priors),
            columns,
        )
        for level, k, named in forms
    ]


def _permitted(study: Study, level: int) -> bool:
    return any(one.level == level and one.permitted for one in study.verdict.levels)


def _point_estimate(study: Study, rival: _Rival) -> Answer | None:
    """Return what `analyze` gives for a level and form, on the level's own graph if need be."""
    if rival.k == 1:
        return None
    level = rival.level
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
    classes: Any = rival.k if rival.hidden == "classes" else "auto"
    options = replace(study.options, level=level, classes=classes, hidden=rival.hidden)
    try:
        answer = route(replace(study, options=options))
    except NotIdentifiable:
        return None
    is_it = (
        answer.result.hidden == "trait" if rival.hidden == "trait" else answer.result.k == rival.k
    )
    return answer if is_it else None


def _candidate(
    study: Study, rival: _Rival, asked: Asked, settings: BayesSettings
) -> tuple[Candidate[ResultRecord], LeaveOneOut]:
    seed, title = (
        seed_of(study.options.rng),
        label_of(rival.level, rival.hidden, rival.k).capitalize(),
    )
    scored, answer = rival.model, _point_estimate(study, rival)

    def sample(model: Model, asked: Asked, title: str) -> Posterior:
        progress = study.options.progress
        return fit(model, asked, settings, seed, progress=progress, description=title)

    is_split = rival.hidden == "classes" and rival.level < 4 and rival.k > 1
    numbered = replace(asked, classes=tuple(str(at + 1) for at in range(rival.k)) * is_split)
    if answer is None:
        asked = numbered
        posterior = for_scores = sample(scored, asked, title)
        order = list(np.argsort(posterior.figures.classes.effects[..., 0].mean(axis=0)))
    else:
        asked = Asked.by(answer.result, answer.dataset)
        model = model_for(answer, asked.question, settings.priors)
        posterior = for_scores = sample(model, asked, title)
        order = class_order(answer, model, asked, posterior.figures)
        if not are_the_same(model, scored):
            own = replace(numbered, classes=numbered.classes * bool(order))
            for_scores = sample(scored, own, f"{title}, for its score")
    figures = posterior.figures.with_classes(order)
    scores = leave_one_out(for_scores.model, for_scores.parameters)
    diagnostics = posterior.diagnostics
    if diagnostics.converged and not for_scores.diagnostics.converged:
        diagnostics = for_scores.diagnostics
    candidate = Candidate(
        **vars(asked.summary(figures, study.options.confidence)),
        level=rival.level,
        k=rival.k,
        hidden=rival.hidden,
        permitted=_permitted(study, rival.level),
        loo=_score(scores, scores),
        predictive=_predictive(for_scores, rival.columns, study.verdict.roles.outcome, seed),
        converged=diagnostics.converged,
        rhat=diagnostics.rhat,
        ess=diagnostics.ess,
        divergences=diagnostics.divergences,
        estimate=answer.result if answer else None,
        bayes=asked.to_arviz(figures, posterior.chains, diagnostic_attributes(diagnostics)),
    )
    return candidate, scores


def _score(scores: LeaveOneOut, best: LeaveOneOut) -> LooScore:
    return LooScore(
        *scores.total(), *best.total(scores), scores.effective_parameters, scores.unreliable_rows
    )


def _predictive(
    posterior: Posterior, columns: tuple[str, ...], outcome: str, seed: int
) -> tuple[Predictive, ...]:
    """Return the checks of each pair, the worst first."""
    model, rng, names = posterior.model, np.random.default_rng(seed), list(columns)
    if isinstance(model, TraitsModel):
        p_values = correlation_p_values(model, posterior.parameters, rng)
    else:
        assert isinstance(model, LatentModel)
        p_values = predictive_p_values(model, posterior.parameters, rng)
        items = [*(columns[at] for at in model.table.coding.columns), "", outcome]
        names = [
            ", ".join(items[at] for at in one.factor.block.items) for one in model.lines.stacks
        ]
    found = (Predictive(names[one], names[other], p) for (one, other), p in p_values.items())
    return tuple(sorted(found, key=lambda one: one.p_value))
