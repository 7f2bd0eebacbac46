"""A fitted likelihood as it is reported: classes or a trait's thirds, with what describes them."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.core.fit import EFFECT, Fit
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.significance import Quadratic, wald
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.likelihood.inference.grouping import (
    average_of,
    curve_of,
    overall_of,
    table_of,
    thirds_of,
)
from hierarchy_models.likelihood.inference.pairs import Independence, Pair
from hierarchy_models.likelihood.inference.proxy_means import loadings, profiles
from hierarchy_models.likelihood.inference.sandwich import Inference
from hierarchy_models.likelihood.model.hidden import Classes, Hidden
from hierarchy_models.likelihood.selection import Selection

PERCENTILES = tuple(range(5, 100, 5))
_TESTED_LEVELS = np.array([0.1, 0.5, 0.9])  # an effect with a slope and a bend differs among these


@dataclass(frozen=True)
class LatentFit:
    """A `Fit`, with what only the likelihood can add."""

    fit: Fit
    inference: Inference
    independence: Independence
    groups: Floats  # [node, reported class], which are in the order of `fit.classes`
    order: tuple[int, ...]  # each reported class's place among the thirds, or before sorting
    heterogeneity: Quadratic
    unjoined: Uncertain  # the class table of all the classes, or of the thirds
    absorbed: tuple[Pair, ...] = ()  # the pairs that are dependent within groups of several classes
    curve: Uncertain | None = None  # [percentile], for a trait
    loadings: tuple[tuple[int, float], ...] = ()  # for a trait, each column's correlation with it

    @classmethod
    def of(cls, selection: Selection, hidden: Hidden, *, join: bool) -> "LatentFit":
        """Finish one model. With `join`, classes with one treatment and outcomes are one group."""
        finished = selection.finish(hidden)
        inference = finished.inference
        batches, totals, curve, absorbed = (
            finished.batches,
            inference.totals,
            None,
            tuple[Pair, ...](),
        )
        if isinstance(hidden, Classes):
            groups = finished.groups if join else np.eye(hidden.k)
            table = totals.map(lambda sums: table_of(sums @ groups))
            varying = table[EFFECT] if len(groups.T) > 1 else totals.map(table_of)[EFFECT]
            absorbed = finished.absorbed if join and len(groups.T) > 1 else ()
        else:
            groups = thirds_of(totals.value)
            table = totals.map(lambda sums: table_of(sums @ thirds_of(sums)[..., None, :, :]))
            curve, varying = (
                curve_of(totals, at) for at in (np.divide(PERCENTILES, 100), _TESTED_LEVELS)
            )
        order = np.argsort(table.value[EFFECT], kind="stable")
        keys, means, errors = profiles(batches, inference, groups[:, order])
        fit = Fit(
            "class-regression" if selection.coding.width > 1 and curve is None else "likelihood",
            totals.map(average_of),
            _with_profiles(table[:, order], means, errors),
            keys,
            finished.independence.p_value,
            finished.peak.converged,
            curved=selection.coding.covariates.curved,
            means=totals.map(overall_of),
        )
        return cls(
            fit,
            inference,
            finished.independence,
            groups[:, order],
            tuple(order.tolist()),
            wald(varying.map(np.diff)),
            table if curve is not None else totals.map(table_of),
            absorbed,
            curve,
            () if curve is None else loadings(batches, inference),
        )


def _with_profiles(table: Uncertain, means: Floats, errors: Floats) -> Uncertain:
    """Append the profiles. One last direction holds all their errors, so only those are right."""
    directions, rows, _ = table.errors.shape
    spread = np.zeros((directions + 1, rows + len(means), means.shape[1]))
    spread[:-1, :rows], spread[-1, rows:] = table.errors, errors
    return Uncertain(np.vstack([table.value, means]), spread)
