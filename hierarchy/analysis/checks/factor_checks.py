"""Checks of a bridge on factor scores: the dimensions, their strength, and overlap."""

from collections.abc import Iterator, Sequence

import numpy as np

from hierarchy.analysis.checks import fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import count, option
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.estimates import Check
from hierarchy.records.result_record import PEOPLE
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.traits.traits_fit import TraitsFit
from hierarchy_models.inference.contrasts import WHOSE, Estimand
from hierarchy_models.selection.dimensions import FactorChoice

_STRONG, _USABLE = 10.0, 2.0  # first-stage F
_FEW_EFFECTIVE = 0.15  # of an arm's rows


def rank(study: Study, choice: FactorChoice) -> Check:
    size, drawn = choice.factors.count, len(study.measures)
    shown = count(size, "trait")
    if not choice.is_enough:
        detail = (
            f"The proxies show more than the {shown} that they can adjust for, so some "
            "confounding may remain. More proxies would help."
        )
        return Check("rank", "warn", None, detail)
    if size > drawn:
        detail = (
            f"The proxies show {shown} where the graph draws {count(drawn, 'node')}, and the "
            "estimate allows for all. That is no fault in the graph: a node may hold several."
        )
    else:
        detail = f"The estimate allows for {shown}, as the graph draws."
    if size >= choice.roles.most_dimensions:
        detail += " The proxies are too few to test for more."
    return Check("rank", "pass", None, detail)


def first_stages(fit: TraitsFit) -> Floats:
    """Return each arm's F for its last canonical correlation."""
    last = fit.correlations.min(axis=1) ** 2
    return np.asarray(fit.independent * last / (1 - last).clip(1e-9))


def strength(arms: ArmNames, choice: FactorChoice, fit: TraitsFit) -> Check:
    """Judge the last canonical correlation in each arm, and refuse if it is lost in noise.

    The factor scores were fitted to these rows, so noise alone can give a middling statistic.
    """
    statistics, size = first_stages(fit), fit.correlations.shape[1]
    if statistics.min() < (_USABLE if choice.shows_all else _STRONG):
        raise NotIdentifiable(
            f"Among {arms.people[int(statistics.argmin())]}, the two sides of proxies do "
            f"not both show {count(size, 'trait')}, so no effect can be estimated. "
            "Measure each cause better or, if some are really one, draw them as one node. To "
            f"assume one trait or classes, say so with {option('hidden')}."
        )
    return fit_checks.strength_in_arms(arms, statistics < _STRONG)


def goodness(choice: FactorChoice) -> Check:
    """What is left of the graph's independences is judged by its size, as well as by a test."""
    if choice.left:
        detail = "The data contradict the graph's independences, so this estimate may be biased."
        return Check("fit", "warn", choice.left[0].p_value, detail)
    if choice.factors.count >= choice.roles.most_dimensions:
        return Check("fit", "skipped", None, "The proxies are too few to test the model's fit.")
    detail = "The traits account for how the proxies go with each other."
    return Check(
        "fit",
        "pass" if choice.is_enough else "skipped",
        None,
        detail * choice.is_enough or "See the check of rank.",
    )


def step_down(study: Study, choice: FactorChoice, is_lower: bool) -> Iterator[Check]:
    if is_lower:
        tied = [link for link in choice.relaxed if link.other == "treatment"]
        detail = (
            "The data reject level 2, so the analysis steps down to level 3, which allows "
            f"{named(study, [link.column for link in tied], 'proxies')} to be related to "
            f"{study.verdict.roles.treatment}."
        )
        yield Check("step-down", "warn", tied[0].p_value, detail)


def modified(study: Study, choice: FactorChoice) -> Check:
    """Warn that the classes confound differently along some covariates, and that it matters."""
    roles, columns = study.verdict.roles, named(study, choice.modifiers, "covariates")
    detail = (
        f"How the hidden cause bears on {roles.treatment} and on {roles.outcome} changes with "
        f"{columns}. The model of classes misses that, so the estimate may be biased. --hidden "
        'traits (hidden="traits") allows for it, and gives another average effect.'
    )
    return Check("covariates", "warn", None, detail)


def left_out(study: Study, columns: Sequence[int]) -> Check:
    """Warn that the classes lack the proxies that bear on the outcome, and that it matters."""
    detail = (
        f"The model of classes cannot use what bears on {study.verdict.roles.outcome}: "
        f"{named(study, columns, 'proxies')}. The other proxies may be too weak, since with all of "
        "them the average effect moves by over a standard error. --hidden traits "
        '(hidden="traits") gives that average.'
    )
    return Check("strength", "warn", None, detail)


def overlap(arms: ArmNames, fit: TraitsFit, arm_shares: Sequence[float], whose: Estimand) -> Check:
    """The treatment bridge's weights show how far each arm is from standing for those asked of."""
    effective = (
        fit.effective.diagonal() if whose == "ate" else fit.effective[:, WHOSE[whose]].min(axis=1)
    )
    worth = effective / fit.independent
    if len(worth[WHOSE[whose]]) == 1:  # that arm stands for itself
        worth[WHOSE[whose]] = 1
    if (check := fit_checks.overlap(arms, fit, arm_shares)).status != "pass":
        return check
    if worth.min() > _FEW_EFFECTIVE:
        detail = f"Each arm can be weighted to stand for {PEOPLE[whose]}."
        return Check("overlap", "pass", None, detail)
    at = int(np.argmin(worth))
    detail = (
        f"Overlap is poor: weighted to stand for {PEOPLE[whose]}, {arms.people[at]} are "
        f"worth only {effective[at]:,.0f} rows."
    )
    return Check("overlap", "warn", None, detail)
