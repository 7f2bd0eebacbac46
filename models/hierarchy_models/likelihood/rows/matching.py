"""A model of the rows for a fit on two sides, with that fit's classes and effects.

Moments give no probabilities. The likelihood of the binned columns does, so it is fitted with as
many classes, and those are matched to the reported ones.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hierarchy_models.core.features import Basis
from hierarchy_models.core.fit import (
    EFFECT,
    FIRST_TRAIT,
    SHARE,
    TREATMENT_RATE,
    UNTREATED,
    Fit,
    from_totals,
    to_totals,
)
from hierarchy_models.core.sample import Floats, Layout, Rows, Sample, Variable
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.thinning import thinned
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.likelihood.inference.grouping import table_of
from hierarchy_models.likelihood.inference.sandwich import totals
from hierarchy_models.likelihood.latent_fit import LatentFit
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.model.item import Item
from hierarchy_models.likelihood.model.table_coding import Block, Coding, as_matrix
from hierarchy_models.likelihood.selection import Selection
from hierarchy_models.likelihood.stored_model import StoredModel, packed

_MOST_ROWS = 20_000  # which give a membership to about 0.01
_LEAST_CHANCE = 1e-7  # so that every logit is finite
_FAR_APART = 5.0  # standard errors
_NEGLIGIBLE = 0.1  # of the rows for a share, and of the outcome's standard deviation for an effect


def matching_model(
    sample: Sample, structure: Structure, covariates: Basis, k: int, refined: Fit, reported: Fit
) -> StoredModel | None:
    """Return a model with the `reported` classes, or None if the likelihood finds others.

    `refined` is the efficient fit, which is the one reported unless the paper's was asked for.
    """
    part = thinned(sample, _MOST_ROWS)
    try:
        if refined.by_arm is not None and len(structure.z_columns + structure.x_columns) == 2:
            model, own = _from_cells(sample.layout, structure, refined), refined
        else:
            if (reported.stratified or reported.bands) and not covariates.curved:
                covariates = covariates.enriched(part, 3)
            elif not (refined.curved or refined.stratified or refined.bands):
                covariates = covariates.straight
            latent = LatentFit.of(Selection(part, structure, covariates), Classes(k), join=False)
            model, own = StoredModel.of(latent.inference, latent.groups), latent.fit
        if own is reported:
            return model
        groups = _matched(own, reported, sample.layout.outcome)
        if groups is None:
            return None
        return _moved(replace(model, groups=as_matrix(model.groups @ groups)), part.rows, reported)
    except np.linalg.LinAlgError:
        return None


def _matched(own: Fit, reported: Fit, outcome: Variable) -> Floats | None:
    """Give each class to the nearest reported one [class, reported], unless they are unlike."""
    assert own.classes is not None and reported.classes is not None
    shared = [key for key in reported.traits if key in own.traits]
    ours, theirs = (
        table[[*range(FIRST_TRAIT), *(FIRST_TRAIT + fit.traits.index(key) for key in shared)]]
        for table, fit in ((own.classes, own), (reported.classes, reported))
    )
    if not (np.isfinite(theirs.value[EFFECT]) & (theirs.value[SHARE] > 0)).all():
        return None
    noise = np.square(ours.se).mean(axis=1) + np.square(theirs.se).mean(axis=1) + 1e-30
    gaps = np.square(ours.value[:, :, None] - theirs.value[:, None]) / noise[:, None, None]
    distances = np.nansum(gaps[EFFECT:], axis=0)
    nearest, (matched, to) = distances.argmin(axis=1), linear_sum_assignment(distances)
    nearest[matched] = to
    groups = np.eye(reported.count)[nearest]
    misses = (theirs.value - from_totals(to_totals(ours.value) @ groups))[:TREATMENT_RATE]
    least = _NEGLIGIBLE * np.array([1, 0.5 if outcome.categories else outcome.scale])
    allowed = np.fmax(_FAR_APART * np.sqrt(noise[:TREATMENT_RATE]), least)
    return groups if (allowed >= np.abs(misses).T).all() else None


def _moved(model: StoredModel, rows: Rows, reported: Fit) -> StoredModel:
    """Step to the likeliest model with the reported shares, and shift its effects to theirs."""
    assert reported.classes is not None
    groups, design = np.array(model.groups), model.coding.design(rows.values)

    def misses(own: StoredModel, wanted: Floats) -> tuple[Floats, Floats]:
        sums = np.tensordot(
            rows.weight, totals(own.tables(), np.array(own.coefficients), design), 1
        )
        table = table_of(sums @ groups / rows.weight.sum())
        return np.log(wanted[SHARE] / table[SHARE]), wanted[EFFECT] - table[EFFECT]

    k, size, covariance = len(groups), len(model.point), model.covariance()
    intercepts = size - (k - 1) * model.coding.width + np.arange(k - 1)
    change = groups @ misses(model, reported.classes.value)[0] @ Classes(k).basis[:, 1:] / k
    step = covariance[:, intercepts] @ np.linalg.solve(
        covariance[intercepts][:, intercepts], change
    )
    coefficients = model.coefficients + step[size:].reshape(np.shape(model.coefficients))
    point = tuple((model.point + step[:size]).tolist())
    model = replace(model, point=point, coefficients=tuple(map(as_matrix, coefficients)))
    return replace(model, shifts=tuple(misses(model, reported.classes.value)[1].tolist()))


def _from_cells(layout: Layout, structure: Structure, fit: Fit) -> StoredModel:
    """Write the chances of a table of two proxies as logits, in the order of a `Mixture`'s."""
    assert fit.classes is not None and fit.by_arm is not None
    columns, k = tuple(sorted(structure.z_columns + structure.x_columns)), fit.count
    sizes = [layout.variables[at].categories for at in columns]
    even = {size: Item((1 / size,) * size, (), tuple(range(size))) for size in (*sizes, 2)}
    items = tuple(even[size] for size in (*sizes, 2, 2))
    blocks = [Block((at,), structure.depends_on_arm((c,)), False) for at, c in enumerate(columns)]
    basis = Classes(k).basis

    def parameters(table: Floats) -> Floats:
        def logs(chances: Floats) -> Floats:
            return np.asarray(np.log(chances + _LEAST_CHANCE))

        events = table[:, TREATMENT_RATE:FIRST_TRAIT]
        yes_no = logs(np.stack([1 - events, events], axis=2))  # [·, T or Y(0) or Y(1), code, class]
        by_arm = logs(table[:, FIRST_TRAIT:].reshape(len(table), 2, -1, k))
        proxies = zip(np.split(by_arm, sizes[:1], axis=2), blocks, strict=True)
        factors = [*(own[:, : 1 + block.by_arm] for own, block in proxies), yes_no]
        parts = [f.swapaxes(2, 3) @ item.contrasts for f, item in zip(factors, items, strict=False)]
        logits = np.diff(yes_no[:, UNTREATED - TREATMENT_RATE :], axis=2)
        parts += [logs(table[:, SHARE]) @ basis[:, 1:] / k, logits @ basis / k]
        return np.hstack([part.reshape(len(table), -1) for part in parts])

    head, proxies = fit.classes[:FIRST_TRAIT], fit.by_arm
    found = Uncertain(
        np.vstack([head.value, *proxies.value]),
        np.hstack([head.errors, *proxies.errors.swapaxes(0, 1)]),
    ).map(parameters)
    blocks += [Block((2,), False, False), Block((3,), True, False)]
    covariates, trend = Basis(layout.variables, ()), ((0.0,), (0.0,))
    return StoredModel(
        Coding(columns, items, tuple(blocks), covariates, ((1.0,),), layout.outcome, trend),
        classes=k,
        degree=1,
        slopes_by_class=False,
        point=tuple(found.value[: -2 * k].tolist()),
        coefficients=tuple(map(as_matrix, found.value[-2 * k :].reshape(2, k, 1))),
        groups=as_matrix(np.eye(k)),
        packed_covariance=packed(found.errors.T @ found.errors),
    )
