"""The reasons for each step down from a level that the data reject."""

from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.rounding import rounded
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check
from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.fit import MAX_CLASSES, Fit, Unidentified
from hierarchy_models.core.significance import ALPHA
from hierarchy_models.core.structure import Structure
from hierarchy_models.moments.evidence import Evidence
from hierarchy_models.routing import Attempt, descend, refined


def step_down(
    study: Study, evidence: Evidence, structure: Structure, k: int
) -> tuple[Attempt, list[Check]]:
    """Return the strongest model that fits, or the weakest tried, and the reasons for each step."""
    rungs = descend(evidence, structure, k, pinned=study.options.level is not None)
    attempt, reasons = rungs[0][0], list[Check]()
    if attempt.structure.level != structure.level:
        detail = (
            f"A model of the classes takes at most {MAX_CLASS_COVARIATES} covariate features, and "
            f"there are {evidence.design.covariates.width}, so this is level 4. Pin the level to "
            "fit it regardless."
        )
        return attempt, [Check("step-down", "warn", None, detail)]
    for best, *others in rungs[1:]:
        detail = _reason(study, attempt, best) + _doubt(study, others)
        if not reasons:
            detail += _one_more_class(attempt, k)
        reasons.append(Check("step-down", "warn", attempt.p_value, detail))
        attempt = best
    return attempt, reasons


def _reason(study: Study, rejected: Attempt, taken: Attempt) -> str:
    roles, before, after = study.verdict.roles, rejected.structure, taken.structure
    z, x = named(study, after.z_columns, "Z proxies"), named(study, after.x_columns, "X proxies")
    if after.level == before.level:
        return (
            "The data contradict the graph's independences among the proxies, so only those that "
            f"level {after.level} needs are used."
        )
    allowed = (
        f"{z} to be related to {roles.treatment}"
        if after.level == 3
        else f"{x} to affect {roles.outcome}"
    )
    linear = before.covariates and not rejected.fit.stratified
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
        fit = refined(rejected.evidence, rejected.structure, k + 1)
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
