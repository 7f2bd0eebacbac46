"""The answer from the likelihood of all the proxies: classes or a trait."""

from typing import Any

from hierarchy.analysis.checks import dependence_checks, fit_checks, hidden_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.relevance import relevance
from hierarchy.analysis.inputs.rare_categories import pool_proxies
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, arm_strength, effect_estimate, make_answer
from hierarchy.analysis.routes.unusable import are_unrelated, require_overlap, without_proxies
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.estimates import AteForK, ClassCount, CurvePoint, Loading
from hierarchy.records.levels import METHODS
from hierarchy_models.class_tests import bearings
from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.blanks import filled
from hierarchy_models.likelihood.latent_fit import PERCENTILES, LatentFit
from hierarchy_models.likelihood.mending import Choice, choose
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.selection import Selection
from hierarchy_models.likelihood.stored_model import StoredModel
from hierarchy_models.moments.evidence import Evidence, curved, plain_design
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.summary import Moments

THIRDS = ("low", "middle", "high")


def by_likelihood(study: Study, structure: Structure) -> Answer | None:
    """Choose and fit a model of the hidden cause, or return None if the covariates are too many."""
    proxies = structure.z_columns + structure.x_columns
    rough = filled(pool_proxies(study.dataset, proxies).sample)
    design, unresolved = plain_design(rough, structure), tuple[int, ...]()
    if design.covariates.width and study.options.curves:
        evidence = curved(Evidence.of(rough, design))
        geometry, design, unresolved = evidence.geometry, evidence.design, evidence.unresolved
    else:
        geometry = Geometry.of(Moments.of(rough, design))
    require_overlap(study, structure, geometry)
    if design.covariates.width > MAX_CLASS_COVARIATES and not study.options.level:
        return None
    selection = Selection(study.dataset.sample, structure, design.covariates)
    if are_unrelated(study, p_value := selection.association.p_value):
        return without_proxies(study, f"among {named(study, sorted(proxies), 'proxies')}", p_value)
    if (k := study.options.k or 2) > selection.most_classes:
        raise NotIdentifiable(
            f"The proxies take too few values to tell {k} classes apart: they can show at most "
            f"{selection.most_classes}. Use fewer classes, or more proxies."
        )
    choice = choose(selection, study.options.hidden, study.options.k, mend=not study.options.level)
    return from_choice(study, choice, geometry, unresolved)


def from_choice(
    study: Study, choice: Choice, geometry: Geometry, unresolved: tuple[int, ...]
) -> Answer:
    """Finish the chosen model, and put names and checks on it."""
    selection, hidden = choice.selection, choice.hidden
    latent = LatentFit.of(selection, hidden, join=study.options.k is None)
    fit, layout = latent.fit, study.dataset.sample.layout
    k = hidden.k if isinstance(hidden, Classes) else len(THIRDS)
    structure = _as_used(study, selection)
    level = study.level_of(structure)
    links = dependence_checks.links_of(choice, latent)
    found = [
        *dependence_checks.step_down(study, choice, level),
        hidden_checks.rank(study, choice, fit),
        hidden_checks.strength(choice, latent),
        dependence_checks.goodness(latent, level),
        *dependence_checks.dependence(study, choice, links),
        *hidden_checks.continuum(study, choice),
        fit_checks.heterogeneity(latent.heterogeneity, fit.count, trait=latent.curve is not None),
        *relevance(study, *bearings(latent.unjoined, layout.outcome)),
        *hidden_checks.separation(choice, latent),
        *(fit_checks.class_size(fit, layout) if latent.curve is None else ()),
        fit_checks.overlap(
            fit,
            list(geometry.moments.arm_shares),
            geometry.one_armed_share(),
            [f"the {THIRDS[at]} third" for at in latent.order] if latent.curve else (),
        ),
        *fit_checks.of_solution(fit, layout),
        *fit_checks.covariates(named(study, unresolved, "covariates")),
    ]
    counts = _class_counts(study, selection)
    particular: dict[str, Any] = {
        "level": level,
        "method": METHODS[level],
        "k": k,
        "hidden": "classes",
        "strength": arm_strength(geometry, 2 if latent.curve else k),
        "ate_by_k": tuple(AteForK(one.k, one.ate) for one in counts),
        "class_counts": counts,
        "dependence": dependence_checks.as_records(study, links),
        "model": StoredModel.of(latent.inference, latent.groups),
    }
    labels = ["all"] if fit.count == 1 else []
    if latent.curve is not None:
        labels = [THIRDS[at] for at in latent.order]
        points = enumerate(PERCENTILES)
        particular |= {
            "hidden": "trait",
            "curve": tuple(
                CurvePoint(p, effect_estimate(study, latent.curve[at])) for at, p in points
            ),
            "loadings": tuple(Loading(study.columns[at], value) for at, value in latent.loadings),
        }
    return make_answer(study, structure, fit, found, labels, **particular)


def _as_used(study: Study, selection: Selection) -> Structure:
    """Return the structure without the columns that the coding left out, on sides to report."""
    structure, coding = selection.structure, selection.coding
    used = {coding.columns[at] for block in coding.proxy_blocks for at in block.items}
    structure = structure.without(tuple({*structure.z_columns, *structure.x_columns} - used))
    return structure if structure.z and structure.x else study.sides(structure, regardless=True)


def _class_counts(study: Study, selection: Selection) -> tuple[ClassCount, ...]:
    tried = (
        hidden
        for hidden, one in selection.fitted.items()
        if isinstance(hidden, Classes) and not one.peak.gave_up
    )
    return tuple(
        ClassCount(
            hidden.k,
            (one := selection[hidden]).peak.log_likelihood / selection.design_effect,
            one.parameters,
            selection.bic(hidden),
            one.entropy,
            float(one.inference.totals.value[:, 0].sum(axis=0).min()),
            effect_estimate(study, one.ate),
        )
        for hidden in sorted(tried, key=lambda classes: classes.k)
    )
