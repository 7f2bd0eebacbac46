"""Sharing out between Z and X the proxies that the graph would allow on either side."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hierarchy_models.data.features import Basis, weighted_square, with_constant
from hierarchy_models.data.sample import Floats, Rows, Sample, Sums
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.whitening import orthonormal

_NOISE = 1e-8  # a variance added to each variate, so that a copied column keeps a little


def choose_sides(sample: Sample, structure: Structure) -> Structure:
    """Deal the blocks of `detached` proxies, so that the sides tell the most about each other.

    The strongest block goes first, and each goes where it adds more mutual information, which is
    the side that so far predicts it less. That spreads every direction in which the classes differ
    over both sides, and pays little heed to the weakest correlation, on which the rank tests rest.
    Names and order play no part.
    """
    blocks = structure.z + structure.x
    free = [block for block in blocks if structure.detached.issuperset(block)]
    z, x = ([block for block in side if block not in free] for side in (structure.z, structure.x))
    if not free or (len(free) == 1 and not (z and x)):
        (z if x else x).extend(free)
        return replace(structure, z=tuple(z), x=tuple(x))
    correlations, spans = _correlations(sample, structure)
    own = dict(zip(blocks, spans, strict=True))
    squares = np.square(correlations).sum(axis=1) - 1
    free.sort(key=lambda block: -squares[own[block]].sum())

    given = np.stack([correlations + _NOISE * np.eye(len(squares))] * 2)  # [side, variate, variate]
    for block in [*z, *x, *free]:
        at = own[block]
        if block in free:
            left_by_z, left_by_x = np.linalg.slogdet(given[:, at, at])[1]
            (x if not x or (z and left_by_x >= left_by_z) else z).append(block)
        partial = given[int(block in x)]
        partial -= partial[:, at] @ np.linalg.solve(partial[at, at], partial[at])
    return replace(structure, z=tuple(z), x=tuple(x))


def _correlations(sample: Sample, structure: Structure) -> tuple[Floats, list[slice]]:
    """Return the correlations of variates given the arm and the covariates, and each block's span.

    The variates of a block are orthonormal. The outcome's comes last.
    """
    layout, blocks = sample.layout, structure.z + structure.x
    basis = Basis(layout.variables, sum(blocks, structure.covariates))

    def summand(rows: Rows) -> Sums:
        outcome = (rows.outcome[:, None] - layout.outcome.mean) / (layout.outcome.scale or 1)
        features = with_constant(layout.treatment.contrasts[rows.arm], basis(rows.values), outcome)
        return (weighted_square(features, rows.weight),)

    (gram,) = sample.total(summand)
    gram = gram / gram[0, 0]
    known, *widths = (Basis(layout.variables, own).width for own in (structure.covariates, *blocks))
    ends = np.cumsum([len(layout.treatment) + known, *widths, 1]).tolist()
    explained = gram[:, : ends[0]] @ orthonormal(gram[: ends[0], : ends[0]])
    gram -= explained @ explained.T
    variates, starts = np.zeros_like(gram), [0]
    for start, end in pairwise(ends):
        own = orthonormal(gram[start:end, start:end])
        starts.append(starts[-1] + own.shape[1])
        variates[start:end, starts[-2] : starts[-1]] = own
    variates = variates[:, : starts[-1]]
    return variates.T @ gram @ variates, [slice(*span) for span in pairwise(starts[:-1])]
