"""The answer from the proxies' factor scores: several traits, or the average effect at level 4."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy.analysis.checks import dependence_checks, factor_checks, fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.relevance import relevance
from hierarchy.analysis.inputs.plausible_values import limits_of
from hierarchy.analysis.inputs.rare_categories import pool_proxies
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, arm_strength, ate_by_k, make_answer
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.analysis.routes.step_down import for_many_covariates
from hierarchy.analysis.routes.unusable import are_unrelated, without_proxies
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import count, joined, option
from hierarchy.graphs.independences import only_for_classes
from hierarchy.records.estimates import Cause, Loading
from hierarchy_models.data.sample import Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.latent.latent_fit import LatentFit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.summary import Moments
from hierarchy_models.estimators.traits.traits_fit import TraitsFit, traits_fit
from hierarchy_models.inference.small_samples import hotelling
from hierarchy_models.nuisance.blanks import filled
from hierarchy_models.selection.class_tests import bearings_of_sides
from hierarchy_models.selection.dimensions import MAX_DIMENSIONS, FactorChoice, choose_factors
from hierarchy_models.selection.rank_selection import RankSelection, plain_design
from hierarchy_models.selection.routing import needs_factors, takes_covariates

_ROWS_FOR_A_LOOK = 5000  # which show any dimension that is more than slight
_CLEAR = 0.001  # a p-value, so that true classes are seldom given up
_SALIENT = 0.3  # a loading


@dataclass(frozen=True)
class FactorRoute:
    """A study with every proxy that a bridge can use, and the level that it would answer."""

    study: Study
    structure: Structure
    level: int
    one_trait: bool = False  # whether that has been settled, so that no more are sought

    @cached_property
    def first_look(self) -> FactorChoice | None:
        return self._choose(thinned(self.study.dataset.sample, _ROWS_FOR_A_LOOK), curves=False)

    @cached_property
    def choice(self) -> FactorChoice | None:
        look = vars(self).get("first_look")  # if one was taken
        return self._choose(self.study.dataset.sample, curves=self.study.curves, straight=look)

    def _choose(
        self, sample: Sample, *, curves: bool, straight: FactorChoice | None = None
    ) -> FactorChoice | None:
        study, relax = self.study, not self.study.options.level
        measures, most = study.measures, MAX_DIMENSIONS
        if self.one_trait:
            measures, most = (tuple(range(len(study.columns))),), 1
        return choose_factors(
            sample,
            self.structure,
            measures,
            curves=curves,
            relax=relax,
            most=most,
            straight=straight,
        )

    def is_needed(self) -> bool:
        """A curve that the first look left out can pass for a dimension, so it looks again."""
        options = self.study.options

        def needs(choice: FactorChoice | None) -> bool:
            pinned, curves = bool(options.level), options.curves
            return choice is not None and needs_factors(choice, self.level, pinned, curves)

        return needs(self.first_look) and needs(self._judged)

    @property
    def _judged(self) -> FactorChoice | None:
        """The choice to ask about classes. The first look has answered, if it found as many."""
        look, choice = self.first_look, self.choice
        return look if look and choice and _alike(look, choice) else choice

    def in_place_of(self, answer: Answer) -> Answer:
        """Return an answer for one cause, unless the factors show what its model lacks."""
        look, result = self.first_look, answer.result
        if look is None or result.level == 4:
            return answer
        # Classes that the likelihood cannot find were traits after all.
        found = 1 if result.hidden == "trait" else (result.k or 0) - 1
        choice = self.choice if 0 < found < look.factors.count else None
        if choice and found < choice.factors.count and not choice.is_discredited:
            return self.answer()
        # So were classes that leave a dependence, where several factors leave none.
        is_rejected = isinstance(answer.fit, LatentFit) and answer.fit.misfits_throughout(_CLEAR)
        with suppress(NotIdentifiable):
            if is_rejected and look.factors.count > 1 and self.choice and self.choice.several_fit:
                return self.answer()
            if (look.modifiers or self.structure.level == 4) and self.choice:
                return self._beside(answer, self.choice)
        return answer

    def _beside(self, answer: Answer, choice: FactorChoice) -> Answer:
        """The bridges can use products, and proxies that bear on the outcome. See if it matters."""
        study, result, structure = self.study, answer.result, self.structure
        unused = [at for own in structure.x if structure.affects_outcome(own) for at in own]
        if not (choice.modifiers or (unused and not choice.is_discredited)):
            return answer
        other = self.answer()
        ours, theirs = answer.effects, other.effects
        if (abs(ours.value - theirs.value) <= np.maximum(ours.se, theirs.se)).all():
            return answer
        if result.hidden == "trait" or not choice.in_classes:
            return other
        check = (
            factor_checks.modified(study, choice)
            if choice.modifiers
            else factor_checks.left_out(study, unused)
        )
        kept = (one for one in result.checks if one.name != check.name or one.status != "pass")
        return replace(answer, result=replace(result, checks=(*kept, check)))

    def answer(self) -> Answer:
        study, choice = self.study, self.choice
        if choice is None:
            raise NotIdentifiable(_too_few(study))
        is_asked, size = self.one_trait or study.options.hidden == "traits", choice.factors.count
        crowded = for_many_covariates(study, choice.held.features.covariates) * (self.level < 4)
        judged = self._judged or choice
        if self.level == 4:
            are_traits = is_asked or (size > 1 and not judged.in_classes)
        else:
            are_traits = is_asked or not (crowded and judged.in_classes)
        structure, sample = choice.roles.dealt(choice.deals[0]), study.dataset.sample
        drawn = max(self.level, _level_for_traits(study, structure) if are_traits else 4)
        rough = filled(pool_proxies(study.dataset, choice.roles.owner.tolist()).sample)
        design = replace(plain_design(rough, structure), covariates=choice.held.features.covariates)
        canonical = CanonicalAnalysis.of(Moments.of(rough, design))
        p_value = (
            0.0 if choice.shows_all else RankSelection.of(rough, design).test_for(2).pooled.p_value
        )
        if are_unrelated(study, p_value):
            proxies = named(study, sorted(set(choice.roles.owner.tolist())), "proxies")
            return without_proxies(study, f"among {proxies}", p_value)
        marginal = structure.apart_from_covariates.issuperset(choice.roles.owner.tolist())
        fit = traits_fit(
            sample, choice.held, choice.factors, choice.deals, choice.products, marginal=marginal
        )
        is_tied = any(link.other == "treatment" for link in choice.relaxed)
        level = max(drawn, 3 * is_tied)
        slopes = fit.moderation.linear(lambda own: own.reshape(*own.shape[:-2], -1))
        layout, links = sample.layout, choice.links
        checks = [
            *dependence_checks.copies(study, choice.roles.structure, canonical),
            *crowded * (not are_traits),
            *factor_checks.step_down(study, choice, drawn < level),
            factor_checks.rank(study, choice),
            factor_checks.strength(study.arms, choice, fit),
            factor_checks.goodness(choice),
            *dependence_checks.dependence(study, links, choice.relaxed, "given the hidden causes"),
            fit_checks.heterogeneity(hotelling(slopes), 0),
            *relevance(study, *bearings_of_sides(canonical, min(size + 1, canonical.most_classes))),
            factor_checks.overlap(
                study.arms, fit, list(canonical.moments.arm_shares), study.options.estimand
            ),
            *fit_checks.of_solution(fit, layout),
            *fit_checks.covariates(named(study, choice.unresolved, "covariates")),
        ]
        loadings = tuple(_loadings(study, choice))
        particular: dict[str, Any]
        if level == 4:
            particular = {"ate_by_k": ate_by_k(study, canonical)}
        else:
            causes = tuple(_causes(study, choice, fit, loadings))
            particular = {
                "causes": causes,
                "factor_model": fit.model,
                "limits": limits_of(study.dataset, study.covariates),
            }
        found = make_answer(
            study,
            structure,
            fit,
            checks,
            counts=fit.counts,
            sides=lambda: fit.sides,
            bridge=(sample, fit.sides),
            association=(float(factor_checks.first_stages(fit).min()), 1.0),
            level=level,
            method="spo-ate",
            k=size + 1,
            hidden="trait" if self.one_trait else "traits" if are_traits else None,
            strength=arm_strength(study, canonical, size + 1),
            dependence=dependence_checks.as_records(study, links),
            loadings=loadings,
            **particular,
        )
        return replace(found, refit=fit.refit)


def _alike(one: FactorChoice, other: FactorChoice) -> bool:
    fit = (takes_covariates(own.held.features.covariates) for own in (one, other))
    return one.factors.count == other.factors.count and len(set(fit)) == 1


def _level_for_traits(study: Study, dealt: Structure) -> int:
    """A level that holds only for classes gives way to one with a proxy for each trait."""
    verdict = study.verdict
    if len(study.measures) == 1 or not only_for_classes(verdict):
        return 2
    for level in (3, 4):
        x = [at for own in dealt.x if level == 4 or not dealt.affects_outcome(own) for at in own]
        z_names, x_names = (tuple(study.columns[at] for at in own) for own in (dealt.z_columns, x))
        wider = replace(verdict, roles=replace(verdict.roles, z=z_names, x=x_names))
        if not only_for_classes(wider):
            return level
    require_traits_allowed(study)
    return 4


def require_traits_allowed(study: Study) -> None:
    if only_for_classes(study.verdict):
        raise NotIdentifiable(
            f"The graph's level holds only if {joined(study.verdict.roles.latent)} come in "
            "classes, since a side lacks a distinct proxy for each. Measure more proxies or, if "
            f"you believe in classes, say so with {option('hidden')}."
        )


def _too_few(study: Study) -> str:
    causes = len(study.measures)
    if causes > MAX_DIMENSIONS:
        return (
            f"The graph has {causes} hidden causes, and at most {MAX_DIMENSIONS} traits can be "
            "fitted. Replace some by their sum scores, as covariates."
        )
    require_traits_allowed(study)
    return (
        f"Too few proxies vary to measure {count(causes, 'trait')} on both sides. Each trait "
        "needs a proxy of its own in Z, and another in X."
    )


def _names(study: Study, choice: FactorChoice) -> list[str]:
    drawn, size = study.verdict.roles.latent, choice.factors.count
    drawn = drawn[: choice.named or int(size == len(drawn) == 1)]
    return [*drawn, *(f"U {at + 1}" for at in range(size - len(drawn)))]


def _loadings(study: Study, choice: FactorChoice) -> Iterator[Loading]:
    """Yield each cause's proxies: the graph's, or else those with a salient loading.

    Unordered categories have several features, and give their multiple correlation.
    """
    factors, owner = choice.factors, choice.roles.owner
    for at, name in enumerate(_names(study, choice)):
        pattern = np.abs(factors.loadings[:, at]) / np.sqrt(factors.covariance.diagonal())
        salient = owner[pattern >= min(_SALIENT, pattern.max())].tolist()
        columns = study.measures[at] if at < choice.named else salient
        for column in sorted(set(columns).intersection(owner.tolist())):
            own = owner == column
            cross = factors.loadings[own] @ factors.correlations[at]
            size = np.sqrt(cross @ np.linalg.solve(factors.covariance[own][:, own], cross))
            sign = np.sign(cross[0]) if len(cross) == 1 else 1
            yield Loading(study.columns[column], float(sign * size), name)


def _causes(
    study: Study, choice: FactorChoice, fit: TraitsFit, loadings: tuple[Loading, ...]
) -> Iterator[Cause]:
    figures = (
        [tuple(Reporter(study).each(one[:, at])) for at in range(choice.factors.count)]
        for one in (fit.imbalance, fit.moderation)
    )
    for name, *both in zip(_names(study, choice), *figures, strict=True):
        proxies = tuple(one.column for one in loadings if one.cause == name)
        yield Cause(name, proxies, *(own if own[1:] else own[0] for own in both))
