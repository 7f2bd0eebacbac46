"""The same table analysed without each proxy, at each weaker level, and under other roles."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from hierarchy.analysis.arm_contrasts import as_two_arms, named_pair
from hierarchy.analysis.estimation import finished, route
from hierarchy.analysis.inputs.rare_categories import pool_covariates
from hierarchy.analysis.inputs.study import Study, read
from hierarchy.analysis.routes.adjusting import by_adjustment
from hierarchy.analysis.routes.assembly import Answer, make_answer
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.analysis.routes.several_causes import FactorRoute
from hierarchy.analysis.routes.two_sides import by_two_sides
from hierarchy.analysis.sensitivity.forbidden_edges import spanning
from hierarchy.common.errors import HierarchyError, NotIdentifiable
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import listed
from hierarchy.graphs.checking import check
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.records.levels import Alternative, describe
from hierarchy.records.options.sensitivity_options import SensitivityOptions
from hierarchy.records.result_record import (
    ResultRecord,
    effect_of,
    has_dose,
    has_factors,
    has_many_arms,
)
from hierarchy.records.sensitivity_record import OtherChoice, SensitivityRecord, Without
from hierarchy_models.data.hidden import hidden_cause
from hierarchy_models.data.sample import Unidentified
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.latent.latent_fit import LatentFit, latent_fit
from hierarchy_models.selection.model_selection import ModelSelection
from hierarchy_models.selection.routing import chooses_by_bic
from hierarchy_models.selection.side_scores import likelihood_sides


def with_refits(record: SensitivityRecord, study: Study, answer: Answer) -> SensitivityRecord:
    """Add the refits that give an answer, and a note of those that do not."""
    result, structure, refused = answer.result, answer.structure, dict[str, list[str]]()
    if has_factors(result):  # which may have read more proxies
        study = replace(study, dataset=answer.dataset)
    proxies = sorted(structure.z_columns + structure.x_columns)
    levels, others = range(result.level + 1, 5 * bool(proxies)), study.verdict.alternatives
    total = len(proxies) + len(levels) + len(others)
    without, choices = list[Without](), list[OtherChoice]()
    with progress_bar("Refitting", total, enabled=study.options.progress) as advance:

        @contextmanager
        def trying(label: str) -> Iterator[None]:
            try:
                yield
            except (HierarchyError, Unidentified) as error:
                refused.setdefault(str(error), []).append(label)
            advance()

        for at in proxies:
            with trying(f"without {study.columns[at]}"):
                without.append(Without(study.columns[at], _without(study, answer, at).ate))
        for level in levels:
            with trying(f"at level {level}"):
                weaker = replace(structure, level=level, detached=frozenset())
                choices.append(_refit(study, answer, weaker))
        for other in others:
            with trying(f"with {describe(other.roles)}"):
                choices.append(
                    _known(record, answer, without, other) or _under(study, answer, other)
                )
    notes = [f"There is no refit {listed(labels, 'or')}. {why}" for why, labels in refused.items()]
    return replace(
        record,
        without=tuple(without),
        choices=tuple(dict.fromkeys(choices)),
        range=spanning(
            [record.range, *(one.ate for one in without), *(one.ate for one in choices)]
        ),
        notes=(*record.notes, *_held(answer), *notes),
    )


def _held(answer: Answer) -> Iterator[str]:
    result = answer.result
    if result.class_counts:
        held = "a trait" if result.hidden == "trait" else f"{result.k} classes where they can"
        yield (
            f"Refits by the likelihood keep to {held}. Those on the same proxies or one fewer also "
            "keep the dependences that the analysis allowed for, and look for no others."
        )


def _known(
    record: SensitivityRecord, answer: Answer, without: Sequence[Without], other: Alternative
) -> OtherChoice | None:
    """The likelihood knows no sides, so the same proxies or one fewer are already fitted."""
    result, roles, usual = answer.result, other.roles, answer.result.verdict.roles
    used, wanted = {*result.z, *result.x}, {*roles.z, *roles.x}
    same = (roles.latent, set(roles.covariates)) == (usual.latent, set(usual.covariates))
    if not (same and result.class_counts and other.level < 4 and len(wanted) > 2):
        return None
    fits = [(used, record.ate), *((used - {one.column}, one.ate) for one in without)]
    ate = next((ate for columns, ate in fits if columns == wanted), None)
    level = max(other.level, result.level)
    return OtherChoice(level, roles.z, roles.x, roles.covariates, ate) if ate else None


def _without(study: Study, answer: Answer, column: int) -> OtherChoice:
    structure = answer.structure.without((column,))
    if len(structure.z + structure.x) > 1 and not (structure.z and structure.x):
        free = structure.apart_from_arm if structure.level < 4 else structure.detached
        structure = study.sides(replace(structure, detached=free), regardless=structure.level < 4)
    if not (structure.z and structure.x):
        raise NotIdentifiable("It would leave one side with no proxy.")
    return _refit(study, answer, structure)


def _refit(study: Study, answer: Answer, structure: Structure) -> OtherChoice:
    """Fit one structure as it stands, to the rows and covariates of the answer."""
    result = answer.result
    if has_factors(result):
        level = result.level if structure.detached else structure.level
        options = replace(study.options, level=level, hidden="traits" if result.hidden else "auto")
        return _as_choice(
            study,
            FactorRoute(
                replace(study, options=options), structure, level, result.hidden == "trait"
            ).answer(),
        )
    is_trait = result.hidden == "trait"
    whole = answer.fit if result.class_counts else None
    if not isinstance(whole, LatentFit) or not chooses_by_bic(structure, trait=is_trait):
        options = replace(study.options, level=structure.level, hidden="classes")
        return _as_choice(study, by_two_sides(replace(study, options=options), structure))
    near = whole.mixture.optimum.tables
    selection = ModelSelection(
        study.dataset.sample, structure, near.mixture.coding.covariates, near
    )
    if selection.identified_classes < 2:
        raise NotIdentifiable("The proxies would take too few values to tell classes apart.")
    hidden = hidden_cause(result.hidden, min(result.k or 2, selection.identified_classes))
    fitted, pair = selection.finish(hidden), _pair(study, result) or (1, 0)
    if study.dataset.dose:
        fit = latent_fit(fitted, join=False)
        scores = partial(likelihood_sides, study.dataset.sample, fit.model)
        return _as_choice(
            study,
            make_answer(
                study, structure, fit, (), counts=np.ones(2), sides=scores, model=fit.model
            ),
        )
    means = Fit.of("likelihood", fitted.means.totals).among(study.options.estimand).means
    ate = Reporter(study).effect(
        means.linear(lambda own: own[..., int(pair[0])] - own[..., int(pair[1])])
    )
    sides = structure.z_columns, structure.x_columns, structure.covariates
    z, x, covariates = (tuple(study.columns[at] for at in side) for side in sides)
    return OtherChoice(structure.level, z, x, covariates, ate)


def _under(study: Study, answer: Answer, other: Alternative) -> OtherChoice:
    """Read the table again for other roles, and analyse it with those pinned."""
    roles, options = other.roles, replace(study.options, level=None, by=None, subgroups=None)
    if not roles.z:
        dataset = read(study.table, study.verdict, options, (), roles.covariates)
        return _as_choice(
            study, by_adjustment(replace(study, options=options, dataset=dataset), other.level)
        )
    verdict = check(
        to_networkx(study.verdict.diagram),
        treatment=roles.treatment,
        outcome=roles.outcome,
        latent=roles.latent,
        z=roles.z,
        x=roles.x,
        covariates=roles.covariates,
    )
    proxies = tuple(sorted({*roles.z, *roles.x}))
    if options.features:
        kept = {name: one for name, one in options.features.items() if name in proxies}
        options = replace(options, features=kept)
    if answer.result.class_counts and other.level < 4:
        if answer.result.hidden == "trait":
            options = replace(options, hidden="trait")
        elif len(proxies) >= len(answer.result.z + answer.result.x):
            options = replace(options, classes=answer.result.k or 2)
    dataset = read(study.table, verdict, options, proxies, roles.covariates)
    again = Study(verdict, options, study.table, dataset)
    pooled = pool_covariates(dataset, again.covariates)
    return _as_choice(study, route(replace(again, dataset=pooled)))


def _pair(study: Study, result: ResultRecord) -> tuple[float, float] | None:
    return named_pair(result, cast("SensitivityOptions", study.options).contrast)


def _as_choice(study: Study, answer: Answer) -> OtherChoice:
    if answer.result.means is None and (has_dose(answer.result) or has_many_arms(answer.result)):
        answer = finished(replace(study, options=replace(study.options, subgroups=None)), answer)
    result = as_two_arms(answer.result, _pair(study, answer.result))
    covariates = tuple(result.reading.columns[at].name for at in answer.structure.covariates)
    return OtherChoice(result.level, result.z, result.x, covariates, effect_of(result))
