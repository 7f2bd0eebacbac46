"""Whether what the proxies measure has anything to do with the treatment and the outcome."""

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import joined
from hierarchy.records.estimates import Check
from hierarchy_models.inference.significance import ALPHA
from hierarchy_models.selection.class_tests import Bearing

_SLIGHT = 0.05  # a correlation, however many rows show it


def relevance(study: Study, on_treatment: Bearing, on_outcome: Bearing) -> list[Check]:
    """Warn if the graph has a hidden confounder, and the proxies' classes are not one."""
    verdict, roles = study.verdict, study.verdict.roles
    faint = {
        name: bearing.p_value
        for name, bearing in ((roles.treatment, on_treatment), (roles.outcome, on_outcome))
        if bearing.p_value >= ALPHA or bearing.correlation < _SLIGHT
    }
    if not faint or verdict.adjustment is not None:
        return []
    plain = (
        "one adjusted for the covariates alone"
        if roles.covariates
        else "raw comparison of the arms"
    )
    detail = (
        f"What the proxies measure bears little on {joined(list(faint), 'or')}, so allowing for it "
        f"removes little confounding, and the average is close to the {plain}. "
        "If you fear confounding, these proxies are not measuring it."
    )
    return [Check("relevance", "warn", max(faint.values()), detail)]
