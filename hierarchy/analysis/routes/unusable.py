"""What to do when the data leave the proxies or the covariates no way to answer."""

from dataclasses import replace

from hierarchy.analysis.checks.fit_checks import FEW_CLUSTERS, SIGNIFICANT
from hierarchy.analysis.inputs.study import Study, read
from hierarchy.analysis.routes.adjusting import by_adjustment
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import joined, option
from hierarchy.records.estimates import Check
from hierarchy_models.inference.significance import ALPHA


def are_unrelated(study: Study, p_value: float) -> bool:
    """A k that the user names is evidence in itself, so it takes less to go on."""
    return p_value >= (SIGNIFICANT if study.options.k else ALPHA)


def without_proxies(study: Study, among: str, p_value: float, constant: str = "") -> Answer:
    """Fall back to adjustment if the graph allows it, or else refuse.

    `among` says which association is lacking, and `constant` names proxies that never vary.
    """
    verdict = study.verdict
    finding = (
        f"The data show no association {among} within the arms that is clear enough to use "
        f"(p = {p_value:.2g}), so they say nothing of {joined(verdict.roles.latent)}."
    )
    if verdict.adjustment is None or study.options.level not in (None, 4):
        raise NotIdentifiable(f"{finding} {_why_unrelated(study, constant)}")
    dataset = read(study.table, verdict, study.options, (), tuple(verdict.adjustment))
    detail = f"{finding} Observed columns close every back door, so the average effect is adjusted."
    reason = Check("step-down", "warn", p_value, detail)
    return by_adjustment(replace(study, dataset=dataset), 4, [reason])


def _why_unrelated(study: Study, constant: str) -> str:
    layout = study.dataset.sample.layout
    if constant:
        return f"Within an arm there is no variation in {constant}. Use another proxy."
    if 0 < layout.clusters < FEW_CLUSTERS:
        return f"With only {layout.clusters} clusters, even a strong association may not show."
    frequencies = f" If the weights count rows, give them as {option('counts')}." * layout.weighted
    has_numbers = not all(one.categories for one in layout.variables)
    logs = " A proxy with a long tail may show more as its logarithm." * has_numbers
    return (
        "The proxies are too weak, or the rows too few, to estimate any effect. Measure proxies "
        f"that depend more strongly on the hidden class.{logs}{frequencies}"
    )
