"""One fit from a fit in each stratum or band, which lets the covariates change it in any way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from hierarchy_models.data.sample import Floats, Rows
from hierarchy_models.data.strata import Stratum
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.influence import Influence, Uncertain, joined
from hierarchy_models.inference.significance import SatterthwaiteTest


def pooled(fits: Sequence[Fit], strata: Sequence[Stratum]) -> Fit:
    """Average each group over the strata of its members. The strata share their classes."""
    sizes = np.array(
        [one.total(lambda rows: (np.asarray(rows.weight.sum()),))[0] for one in strata]
    )
    first, arms = fits[int(sizes.argmax())], fits[0].received.arms
    tables = [_table(fit, first) for fit in fits]
    origin = tables[0].value[:, 1:]  # which keeps a large mean out of the squares

    def weighted(own: Floats) -> Floats:
        return np.dstack([own[..., :1], own[..., :1] * (own[..., 1:] - origin)])

    totals = _average([table.map(weighted) for table in tables], strata, sizes / sizes.sum())
    table = totals.map(lambda own: np.dstack([own[..., :1], origin + own[..., 1:] / own[..., :1]]))
    p_values, end = [fit.p_fit for fit in fits if fit.p_fit is not None], 1 + 2 * arms
    received = Groups(table[:arms, :end])
    fit = replace(
        first,
        everyone=received.pooled(),
        received=received,
        p_fit=SatterthwaiteTest.combining(p_values).p_value if p_values else None,
        converged=all(fit.converged for fit in fits),
        complex_effects=tuple(effect for fit in fits for effect in fit.complex_effects),
        kruskal=all(fit.kruskal for fit in fits),
    )
    return fit.with_classes(Groups(table[arms:, :end]), table[arms:, end:]) if fit.count else fit


def _table(fit: Fit, reference: Fit) -> Uncertain:
    """Return the tables of the arms and of any classes as one, with the profiles on the right.

    The classes are ordered like the reference's, by how their proxies stand out.
    """
    if fit.classes is None or fit.profiles is None or reference.profiles is None:
        return fit.received.table
    own, other = (one.value - one.value.mean(axis=0) for one in (fit.profiles, reference.profiles))
    noise = np.mean(fit.profiles.se**2 + reference.profiles.se**2, axis=0) + 1e-30
    order = linear_sum_assignment(np.nan_to_num(other / noise @ own.T), maximize=True)[1]
    (arms, end), keys = fit.received.table.value.shape, len(fit.keys)

    def laid_out(flat: Floats) -> Floats:
        left, right = np.hsplit(flat, [(arms + fit.count) * end])
        right = np.pad(right, ((0, 0), (arms * keys, 0)))
        return np.dstack([one.reshape(len(flat), arms + fit.count, -1) for one in (left, right)])

    return joined(fit.received.table, fit.classes.table[order], fit.profiles[order]).map(laid_out)


def _average(parts: Sequence[Uncertain], strata: Sequence[Stratum], shares: Floats) -> Uncertain:
    """A row sways its own stratum's estimate, and that stratum's share."""
    values, stratifier = np.array([part.value.ravel() for part in parts]), strata[0].stratifier
    each = [(one.code, part.influence) for one, part in zip(strata, parts, strict=True)]

    def terms(rows: Rows) -> Floats:
        codes, found = stratifier(rows), np.zeros((len(rows), values.shape[1]))
        for gap, (code, influence) in zip(values - shares @ values, each, strict=True):
            found[codes == code] = gap + influence(rows[codes == code])
        return found

    unseen = np.vstack([share * part.unseen for share, part in zip(shares, parts, strict=True)])
    source = Influence(strata[0].original, terms, unseen=unseen)
    return Uncertain.of((shares @ values).reshape(parts[0].value.shape), source)
