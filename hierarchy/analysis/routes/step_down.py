"""The reasons for each step down from a level that the data reject."""

from dataclasses import astuple

import numpy as np

from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.rounding import rounded, with_ends
from hierarchy.common.wording import joined, listed, option
from hierarchy.records.estimates import Check
from hierarchy_models.data.features import Basis
from hierarchy_models.data.hidden import MAX_CLASSES
from hierarchy_models.data.sample import Unidentified
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import ALPHA
from hierarchy_models.selection.rank_selection import RankSelection
from hierarchy_models.selection.routing import (
    MOST_COVARIATES,
    Attempt,
    descend,
    refined,
    takes_covariates,
)


def step_down(
    study: Study, ranks: RankSelection, structure: Structure, k: int
) -> tuple[list[list[Attempt]], list[Check]]:
    """Return the models of each step, of which the last's first is taken, and the reasons."""
    rungs = descend(ranks, structure, k, pinned=study.options.level is not None)
    attempt, reasons = rungs[0][0], list[Check]()
    if attempt.structure.level != structure.level:
        return rungs, for_many_covariates(study, ranks.design.covariates)
    for best, *others in rungs[1:]:
        detail = _reason(study, attempt, best) + _doubt(study, others)
        if not reasons:
            detail += _one_more_class(attempt, k)
        reasons.append(Check("step-down", "warn", attempt.p_value, detail))
        attempt = best
    return rungs, reasons


def for_many_covariates(study: Study, covariates: Basis) -> list[Check]:
    """Return the reason, if there is one, that no model of classes is fitted."""
    if takes_covariates(covariates, pinned=bool(study.options.level)):
        return []
    detail = (
        f"A model of the classes takes at most {MOST_COVARIATES} covariates, and "
        f"there are {len(covariates.plain)}, so this is level 4. Pin the level to fit it "
        "regardless."
    )
    return [Check("step-down", "warn", None, detail)]


def _reason(study: Study, rejected: Attempt, taken: Attempt) -> str:
    roles, before, after = study.verdict.roles, rejected.structure, taken.structure
    z, x = named(study, after.z_columns, "Z proxies"), named(study, after.x_columns, "X proxies")
    allowed = (
        f"{z} to be related to {roles.treatment}"
        if after.level == 3
        else f"{x} to affect {roles.outcome}"
    )
    linear = before.covariates and not rejected.ranks.strata
    form = ", or the covariates do not act linearly" if linear else ""
    return (
        f"The data reject level {before.level}, so the analysis steps down to level "
        f"{after.level}, which allows {allowed}. The graph is wrong somewhere, or there are more "
        f"classes or a continuum{form}."
    )


def _one_more_class(rejected: Attempt, k: int) -> str:
    """Say so if a class that the rank tests miss would explain the misfit."""
    if k >= MAX_CLASSES:
        return ""
    try:
        fit = refined(rejected.ranks, rejected.structure, k + 1)
    except Unidentified:
        return ""
    if fit.p_fit is None or fit.doubtful or fit.count <= k:
        return ""
    return (
        f" With {k + 1} classes the graph fits as drawn (p of {fit.p_fit:.2g}), and gives an "
        f"average effect of {_average(fit)}. If you trust the graph, ask for that many "
        f"with {option('classes')}."
    )


def _average(fit: Fit) -> str:
    return rounded(float(fit.ate.value), float(fit.ate.se))


def require_agreement(study: Study, rungs: list[list[Attempt]]) -> None:
    """Refuse if repairs of the graph that both fit are over two standard errors apart."""
    fitting = [one for one in rungs[-1] if one.p_value >= ALPHA]
    effects = [one.fit.among(study.options.estimand).effects[0, 1:] for one in fitting]
    if (
        len(effects) < 2
        or (
            abs(effects[0].value - effects[1].value) <= 2 * np.maximum(effects[0].se, effects[1].se)
        ).all()
    ):
        return
    roles, report = study.verdict.roles, Reporter(study)

    def repair(one: Attempt, effect: Uncertain) -> str:
        edges = [f"{study.columns[at]} -> {roles.treatment}" for at in one.structure.z_columns]
        edges += [
            f"{study.columns[at]} -> {roles.outcome}"
            for at in one.structure.x_columns
            if one.structure.level == 4
        ]
        shown = (with_ends(*astuple(own)) for own in report.each(effect))
        return f"With {listed(edges)} the effect is {joined(list(shown))}."

    raise NotIdentifiable(
        f"The data reject level {rungs[-2][0].structure.level}, and two repairs of the graph fit "
        f"but disagree. {' '.join(map(repair, fitting, effects))} The data cannot choose, so add "
        "the arrow that you believe in."
    )


def _doubt(study: Study, others: list[Attempt]) -> str:
    """Say so if the sides could as well be swapped."""
    rivals = [one for one in others if one.p_value >= ALPHA]
    if not rivals:
        return ""
    other = rivals[0]
    return (
        f" The data also allow {named(study, other.structure.z_columns, 'other proxies')} as Z, "
        f"which gives an average effect of {_average(other.fit)}. Only a corrected "
        "graph can say which side is right."
    )
