"""Adjustment for observed covariates: level 1, or level 4 without proxies."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hierarchy.analysis.checks import fit_checks
from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer, make_answer
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.estimates import Check, Column
from hierarchy.records.options.keywords import names
from hierarchy_models.data.features import Basis
from hierarchy_models.data.strata import combinations_of, count_strata
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.adjustment.adjusted_means import (
    Adjustment,
)
from hierarchy_models.estimators.series.bridge_sides import BridgeSides
from hierarchy_models.selection.routing import adjust
from hierarchy_models.selection.shapes import needed_terms

MAX_OBSERVED_CLASSES = 200
_MOST_CLASSES_BY_DEFAULT = 32


def by_adjustment(study: Study, level: int, earlier: Sequence[Check] = ()) -> Answer:
    """Adjust for every column of the study's sample."""
    sample = study.dataset.sample
    covariates = tuple(range(len(study.columns)))
    by = observed_groups(study) if level == 1 else ()
    found = adjust(
        sample, by, curves=study.options.curves, whose=study.options.estimand, scores=study.scores
    )
    if study.options.k and not earlier:
        detail = f"{option('classes')} was not used, as adjustment fits no hidden classes."
        earlier = [Check("rank", "skipped", None, detail)]
    fit = found.fit if level == 1 else replace(found.fit, classes=None)
    return make_answer(
        study,
        Structure(level, covariates=covariates, by=by),
        fit,
        [
            *earlier,
            *_checks(found),
            *fit_checks.covariates(named(study, found.unresolved, "covariates")),
            *fit_checks.of_solution(fit, sample.layout),
        ],
        [_label(study, by, code) for code in found.codes],
        counts=found.counts,
        sides=lambda: BridgeSides(_terms(study, covariates), seen=found.members if by else None),
        by=names(study.options.by),
        row_model=found.row_model if level == 1 else None,
    )


def _terms(study: Study, covariates: tuple[int, ...]) -> Basis:
    """Take all that the data call for, since a series bridge has no second model."""
    plain = Basis.of(study.dataset.sample.layout.variables, covariates)
    return needed_terms(study.dataset.sample, plain, None)[0][-1] if study.curves else plain


def observed_groups(study: Study) -> tuple[int, ...]:
    """Return the columns asked for, or else the categorical ones if they make few full classes."""
    sample, layout = study.dataset.sample, study.dataset.sample.layout
    asked = names(study.options.by)
    if not asked:
        by = tuple(at for at, variable in enumerate(layout.variables) if variable.categories > 1)
        if combinations_of(layout, by) > _MOST_CLASSES_BY_DEFAULT:
            return ()
        counts = count_strata(sample, by)
        return by if counts[counts.any(axis=1)].min() > 1 else ()
    for name in asked:
        if name not in study.columns:
            raise InputError(f"{name!r} is not adjusted for. Give by= to check() as well.")
        if not layout.variables[study.columns.index(name)].categories:
            raise InputError(
                f"{option('by')} needs categories, and {name!r} is numeric. Cut it into groups, or "
                f"name it in {option('categorical')}."
            )
    by = tuple(study.columns.index(name) for name in dict.fromkeys(asked))
    if (size := combinations_of(layout, by)) > MAX_OBSERVED_CLASSES:
        raise InputError(
            f"{option('by')} makes {size:,} classes, and the limit is {MAX_OBSERVED_CLASSES}. Use "
            "fewer columns or categories."
        )
    for code, counts in enumerate(count_strata(sample, by)):
        if counts.any() and not counts.all():
            arm = study.arms.states[int(counts.argmin())]
            raise NotIdentifiable(
                f"No row with {_label(study, by, code)} is {arm}, so that group's effect is "
                "unknown. Merge it with another, or leave its rows out."
            )
    return by


def _label(study: Study, by: tuple[int, ...], code: int) -> str:
    columns = [study.dataset.reading.columns[at] for at in by]
    return observed_label(columns, np.unravel_index(code, [len(c.categories) for c in columns]))


def observed_label(columns: Sequence[Column], codes: Iterable[Any]) -> str:
    """Name a class by its category in each column."""
    pairs = zip(columns, codes, strict=True)
    return ", ".join(f"{column.name}={column.categories[at]}" for column, at in pairs) or "all"


def _checks(found: Adjustment) -> Iterator[Check]:
    table = found.fit.classes
    if (fewest := found.counts.sum(axis=0).min()) < fit_checks.FEW_ROWS:
        detail = f"One arm has only {fewest:.0f} of the rows, so the interval may be too narrow."
        yield Check("class-size", "warn", None, detail)
    elif (fewest := found.counts.min()) < fit_checks.FEW_ROWS:
        detail = (
            f"One arm of a group has only {fewest:.0f} of the rows, so its interval may be too "
            "narrow. Merging groups would help."
        )
        yield Check("class-size", "warn", None, detail)
    elif table is not None and table.effect.se.min() <= 1e-6 * found.fit.ate.se:
        detail = "The outcome never varies in one group, so its interval is far too narrow."
        yield Check("class-size", "warn", None, detail)
    if table is not None and len(found.codes) > 1:
        yield fit_checks.heterogeneity(table.equal_effects(), len(found.codes), seen=True)
