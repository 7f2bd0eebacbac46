"""Checks of what the likelihood takes as independent, and what to draw where it is not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from hierarchy.analysis.checks import fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import first_few
from hierarchy.records.estimates import Check, Dependence
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.latent_fit import LatentFit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.redundancy import redundancies
from hierarchy_models.inference.significance import ALPHA
from hierarchy_models.selection.local_dependence import LocalDependence, ModelChoice

_MOST_NAMED = 4
_SAME, _NEARLY_SAME = 0.9995, 0.99  # canonical correlations


def links_of(choice: ModelChoice, latent: LatentFit) -> list[LocalDependence]:
    """Return what was allowed for, what classes absorb and what is left, the strongest first."""
    pairs = (*latent.mixture.independence.pairs, *latent.absorbed)
    links = (LocalDependence.of(choice.selection, pair) for pair in pairs if pair.p_value < ALPHA)
    found = {(link.column, link.other): link for link in (*links, *choice.relaxed) if link}
    return sorted(found.values(), key=lambda link: -abs(link.correlation))


def show_a_class(links: Sequence[LocalDependence], choice: ModelChoice, latent: LatentFit) -> bool:
    """Whether joined classes absorb them all, and they are a web of more pairs than proxies."""
    is_left = any(pair.p_value < ALPHA for pair in latent.mixture.independence.pairs)
    proxies = {at for link in links for at in (link.column, link.other)}
    return not (is_left or choice.relaxed) and len(links) > len(proxies)


def as_records(study: Study, links: Sequence[LocalDependence]) -> tuple[Dependence, ...]:
    return tuple(Dependence(_names(study, one), one.correlation, one.p_value) for one in links)


def dependence(
    study: Study, links: Sequence[LocalDependence], allowed: Sequence[LocalDependence], where: str
) -> Iterator[Check]:
    """Name the dependent pairs, as the edges that the graph lacks."""
    if not links:
        return
    edges = [f"{' <-> '.join(_names(study, one))} ({one.correlation:.2f})" for one in links]
    relaxed = {(link.column, link.other) for link in allowed}
    left = sum((link.column, link.other) not in relaxed for link in links)
    state = "The model allows for them" if not left else "The estimate may be biased by them"
    detail = (
        f"Some columns are correlated {where}, although the graph says not: "
        f"{first_few(edges, _MOST_NAMED)}. {state}. Add these edges to the graph if they make "
        "sense."
    )
    yield Check("dependence", "warn", min(link.p_value for link in links), detail)


def copies(study: Study, structure: Structure, canonical: CanonicalAnalysis) -> list[Check]:
    """A column and its copy share their noise, and would pass for a perfect measure.

    Refuse them, unless they differ a little or other proxies outnumber them.
    """
    blocks = structure.z + structure.x
    found = redundancies(canonical.moments, blocks)
    alike = sorted(at for own in compress(blocks, found > _NEARLY_SAME) for at in own)
    detail = (
        f"Some proxies ({named(study, alike, 'proxies')}) all but settle each other, as if one "
        "column were a copy or a sum of others. If so they share their noise, and cannot correct "
        "each other. Use proxies that were measured apart or, if one has no error, draw it as an "
        "observed cause."
    )
    if 2 * np.sum(found > _SAME) > len(blocks):
        raise NotIdentifiable(detail)
    return [Check("dependence", "warn", None, detail)] * int(np.sum(found > _NEARLY_SAME) > 1)


def step_down(study: Study, choice: ModelChoice, level: int) -> Iterator[Check]:
    """Say what the model gave up of the graph."""
    if not choice.relaxed:
        return
    roles, given_up = study.verdict.roles, []
    if any(isinstance(link.other, int) for link in choice.relaxed):
        given_up.append(
            "The data contradict the graph's independences among the proxies, so some are given up."
        )
    if tied := [link.column for link in choice.relaxed if link.other == "treatment"]:
        step = "reject level 2, so the analysis steps down to level 3, which allows"
        step = step if level != study.verdict.level else "make the analysis allow"
        names = named(study, tied, "proxies")
        given_up.append(f"The data {step} {names} to be related to {roles.treatment}.")
    if aside := [link.column for link in choice.relaxed if link.other == "outcome"]:
        given_up.append(
            f"The analysis leaves out {named(study, aside, 'proxies')}, which the data relate to "
            f"{roles.outcome} directly. That is right unless it bears on {roles.treatment} too."
        )
    p_value = min(link.p_value for link in choice.relaxed)
    yield Check("step-down", "warn", p_value, " ".join(given_up))


def goodness(latent: LatentFit, level: int) -> Check:
    """The test of fit, with what a misfit of this kind suggests."""
    check, is_diffuse = fit_checks.goodness(latent, level), latent.misfits_throughout()
    if check.status != "warn":
        return check
    if latent.curve and is_diffuse:
        cause = (
            "The trait is flatter than the model allows, or has more than one hump, as if there "
            'were classes with a trait inside each. --hidden traits (hidden="traits") assumes no '
            "shape."
        )
    elif latent.curve:
        cause = "There may be a second trait, or the graph may lack an arrow."
    elif is_diffuse:
        cause = "Many proxies still move together within a class, as with a trait inside each."
    else:
        return check
    detail = f"The data contradict the level {level} model, so this estimate may be biased. {cause}"
    return replace(check, detail=detail)


def _names(study: Study, link: LocalDependence) -> tuple[str, str]:
    other = link.other
    name = study.columns[other] if isinstance(other, int) else getattr(study.verdict.roles, other)
    return study.columns[link.column], name
