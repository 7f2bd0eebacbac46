"""The answer from the likelihood of all the proxies: classes or a trait."""

from functools import partial

from hierarchy.analysis.checks import dependence_checks, fit_checks, hidden_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.relevance import relevance
from hierarchy.analysis.inputs.rare_categories import pool_proxies
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, arm_strength, make_answer
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.analysis.routes.unusable import are_unrelated, without_proxies
from hierarchy.common.errors import NotIdentifiable
from hierarchy.records.estimates import AteForK, ClassCount, CurvePoint, Loading
from hierarchy.records.levels import METHODS
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.latent_fit import PERCENTILES, latent_fit
from hierarchy_models.estimators.latent.means.grouping import node_shares
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.summary import Moments
from hierarchy_models.nuisance.blanks import filled
from hierarchy_models.selection.class_tests import bearings
from hierarchy_models.selection.local_dependence import ModelChoice, choose
from hierarchy_models.selection.model_selection import ModelSelection
from hierarchy_models.selection.rank_selection import RankSelection, curved, plain_design
from hierarchy_models.selection.routing import takes_covariates
from hierarchy_models.selection.side_scores import canonical_sides, likelihood_sides


def by_likelihood(study: Study, structure: Structure) -> Answer | None:
    """Choose and fit a model of the hidden cause, or return None if the covariates are too many."""
    proxies = structure.z_columns + structure.x_columns
    rough = filled(pool_proxies(study.dataset, proxies).sample)
    design, unresolved = plain_design(rough, structure), tuple[int, ...]()
    if design.covariates.width and study.curves:
        ranks = curved(RankSelection.of(rough, design), for_rows=True)
        canonical, design, unresolved = ranks.canonical, ranks.design, ranks.unresolved
    else:
        canonical = CanonicalAnalysis.of(Moments.of(rough, design))
    if not takes_covariates(design.covariates, pinned=bool(study.options.level)):
        return None
    selection = ModelSelection(study.dataset.sample, structure, design.covariates)
    if are_unrelated(study, p_value := selection.association.p_value):
        return without_proxies(study, f"among {named(study, sorted(proxies), 'proxies')}", p_value)
    if (k := study.options.k or 2) > selection.most_classes:
        raise NotIdentifiable(
            f"The proxies take too few values to tell {k} classes apart: they can show at most "
            f"{selection.most_classes}. Use fewer classes, or more proxies."
        )
    choice = choose(selection, study.options.hidden, study.options.k, relax=not study.options.level)
    return from_choice(study, choice, canonical, unresolved)


def from_choice(
    study: Study, choice: ModelChoice, canonical: CanonicalAnalysis, unresolved: tuple[int, ...]
) -> Answer:
    """Finish the chosen model, and put names and checks on it."""
    selection, hidden = choice.selection, choice.hidden
    fit = latent_fit(selection.finish(hidden), join=study.options.k is None)
    layout, report = study.dataset.sample.layout, Reporter(study)
    structure = _as_used(study, selection)
    level = study.level_of(structure)
    links = dependence_checks.links_of(choice, fit)
    edges = [] if dependence_checks.show_a_class(links, choice, fit) else links
    where = "at one level of the trait" if hidden.dimensions else "within a class"
    found = [
        *dependence_checks.copies(study, selection.structure, canonical),
        *dependence_checks.step_down(study, choice, level),
        hidden_checks.rank(study, choice, fit),
        hidden_checks.strength(choice, fit),
        dependence_checks.goodness(fit, level),
        *dependence_checks.dependence(study, edges, choice.relaxed, where),
        *hidden_checks.continuum(study, choice),
        fit_checks.heterogeneity(fit.heterogeneity, fit.count, trait=bool(fit.curve)),
        *relevance(study, *bearings(fit.unjoined, layout.outcome.family)),
        *hidden_checks.separation(choice, fit),
        *(() if fit.labels else fit_checks.class_size(fit, layout)),
        fit_checks.overlap(
            study.arms,
            fit,
            list(canonical.moments.arm_shares),
            [f"the {label} third" for label in fit.labels],
        ),
        *fit_checks.of_solution(fit, layout),
        *fit_checks.covariates(named(study, unresolved, "covariates")),
    ]
    is_weak = any((one.name, one.status) == ("strength", "warn") for one in found)
    is_doubted, test = is_weak or not selection.coding.has_many_blocks, selection.association.total
    tried = _class_counts(report, selection)
    points = zip(PERCENTILES, map(report.effect, fit.curve), strict=False)
    return make_answer(
        study,
        structure,
        fit,
        found,
        ["all"] if fit.count == 1 else fit.labels,
        counts=canonical.moments.counts,
        level=level,
        method=METHODS[level],
        k=hidden.reported,
        hidden=hidden.kind,
        strength=arm_strength(study, canonical, hidden.rank),
        ate_by_k=tuple(AteForK(one.k, one.ate) for one in tried),
        class_counts=tried,
        dependence=dependence_checks.as_records(study, links),
        model=fit.model,
        bridge=(canonical.moments.sample, canonical_sides(canonical, hidden.rank))
        if is_doubted and hidden.rank <= canonical.most_classes
        else None,
        association=(float(test.scaled), float(test.dof)),
        sides=partial(likelihood_sides, selection.batches.sample, fit.model),
        curve=tuple(CurvePoint(*point) for point in points),
        loadings=tuple(Loading(study.columns[at], value) for at, value in fit.loadings),
    )


def _as_used(study: Study, selection: ModelSelection) -> Structure:
    """Return the structure without the columns that the coding left out, on sides to report."""
    structure, used = selection.structure, set(selection.coding.used)
    structure = structure.without(tuple({*structure.z_columns, *structure.x_columns} - used))
    return structure if structure.z and structure.x else study.sides(structure, regardless=True)


def _class_counts(report: Reporter, selection: ModelSelection) -> tuple[ClassCount, ...]:
    tried = (
        one
        for one in selection.fitted.values()
        if not (one.hidden.dimensions or one.optimum.gave_up)
    )
    return tuple(
        ClassCount(
            one.hidden.nodes,
            one.optimum.log_likelihood / selection.design_effect,
            one.parameters,
            selection.bic(one.hidden),
            one.entropy,
            float(node_shares(one.means.totals.value).min()),
            report.effect(one.ate),
        )
        for one in sorted(tried, key=lambda one: one.hidden.nodes)
    )
