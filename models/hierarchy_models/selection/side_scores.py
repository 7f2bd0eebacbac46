"""The scores of two sides, from a likelihood or from canonical correlations."""

from functools import partial

import numpy as np
from scipy.special import softmax

from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import by_row
from hierarchy_models.estimators.latent.stored_model import StoredModel
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.summary import MomentDesign
from hierarchy_models.estimators.series.bridge_sides import BridgeSides, HiddenMembers
from hierarchy_models.estimators.traits.factor_analysis import Factors
from hierarchy_models.selection.dealing import FeatureRoles

_ROWS_TO_DEAL = 3000


def canonical_sides(canonical: CanonicalAnalysis, k: int, *, bends: bool = True) -> BridgeSides:
    """Take every variate of Z, and the first k − 1 of X."""
    design = canonical.moments.design
    scores = partial(_variates, design, canonical.z, canonical.x[:, : k - 1])
    return BridgeSides(design.covariates, scores, bends=bends)


def _variates(design: MomentDesign, z: Floats, x: Floats, rows: Rows) -> tuple[Floats, Floats]:
    theta, phi, _ = design.vectors(rows)
    return (theta @ z)[None], (phi @ x)[None]


def likelihood_sides(sample: Sample, model: StoredModel) -> BridgeSides:
    """A side's scores are what it alone says of the hidden cause, by Bayes' rule."""
    tables = model.tables()
    deals = _deals(tables, thinned(sample, _ROWS_TO_DEAL).rows)
    hidden = HiddenMembers(tables, np.array(model.groups))
    return BridgeSides(model.coding.covariates, partial(_scores, tables, deals), hidden)


def _expected(tables: Tables, sets: Floats, batch: CodedBatch) -> Floats:
    """Return the mean of the node's functions [row, set, ·], given sets of factors [set, factor].

    The covariates count towards the shares only in a set with the treatment.
    """
    mixture, logs = tables.mixture, sets @ RowPosterior(tables, batch).by_factor()
    is_told = sets[:, mixture.item == mixture.coding.treatment] > 0
    usual = tables.log_shares(np.eye(1, mixture.coding.width))
    logs += np.where(is_told, tables.log_shares(batch.design)[:, None], usual)
    return np.asarray(softmax(logs, axis=2) @ mixture.hidden.basis[:, 1 : mixture.hidden.rank])


def _scores(tables: Tables, deals: Floats, rows: Rows) -> tuple[Floats, Floats]:
    expected = partial(_expected, tables, np.vstack(list(deals.swapaxes(0, 1))))
    found = by_row(tables.mixture.coding, expected, rows).swapaxes(0, 1)
    return found[: len(deals)], found[len(deals) :]


def _deals(tables: Tables, rows: Rows) -> Floats:
    """Return [deal, Z or X, factor]. A block is dealt as a feature for each dimension."""
    mixture, coding = tables.mixture, tables.mixture.coding
    proxies = np.flatnonzero(mixture.item < coding.treatment)
    alone = by_row(coding, partial(_expected, tables, np.eye(len(mixture.item))[proxies]), rows)
    shares, size = rows.weight / rows.weight.sum(), alone.shape[2]
    alone = (alone - np.tensordot(shares, alone, 1)).transpose(1, 2, 0)
    variances, axes = np.linalg.eigh(alone * shares @ alone.swapaxes(1, 2))
    variances = variances.clip(0, 0.95)
    loadings = (axes * np.sqrt(variances / (1 - variances))[:, None]).swapaxes(1, 2)
    z, x = (
        tuple((at,) for at in proxies.tolist() if mixture.factors[at].block.by_arm == is_tied)
        for is_tied in (True, False)
    )
    structure = Structure(4, z, x, detached=frozenset(at for (at,) in x))
    factors = Factors(loadings.reshape(-1, size), np.eye(size), np.eye(len(proxies) * size))
    dealt = FeatureRoles(structure, proxies.repeat(size)).deals(factors)
    found = np.zeros((len(dealt), 2, len(mixture.item)))
    found[..., proxies], found[:, 0, mixture.item == coding.treatment] = dealt[..., ::size], 1
    return found
