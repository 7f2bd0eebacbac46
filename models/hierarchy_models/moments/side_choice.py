"""Sharing out between Z and X the proxies that the graph would allow on either side."""

from dataclasses import replace

import numpy as np

from hierarchy_models.core.features import Basis, with_constant
from hierarchy_models.core.sample import Floats, Rows, Sample, Sums
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.whitening import whiten

_MOST_CORRELATED = 0.999  # so that a copied column does not count without limit


def choose_sides(sample: Sample, structure: Structure) -> Structure:
    """Deal the blocks of `detached` proxies, so that the sides tell the most about each other.

    The strongest block goes first, and each goes where it adds more mutual information. That
    spreads every direction in which the classes differ over both sides, and pays little heed to
    the weakest correlation, on which the rank tests rest. Names and order play no part.
    """
    blocks = structure.z + structure.x
    free = [block for block in blocks if structure.detached.issuperset(block)]
    if not free:
        return structure
    correlations, owner, with_outcome = _correlations(sample, structure)

    def information(z: list[tuple[int, ...]], x: list[tuple[int, ...]]) -> float:
        sides = (np.isin(owner, [blocks.index(one) for one in side]) for side in (z, x))
        unit = np.eye(len(owner))
        left, right = (whiten(correlations, unit[:, side], unit[:, :0]) for side in sides)
        links = np.linalg.svd(left.T @ correlations @ right, compute_uv=False)
        return float(-np.log1p(-(np.minimum(links, _MOST_CORRELATED) ** 2)).sum())

    def strength(block: tuple[int, ...]) -> float:
        own = owner == blocks.index(block)
        return float(np.square(correlations[own][:, ~own]).sum() + with_outcome[own].sum())

    z, x = ([block for block in side if block not in free] for side in (structure.z, structure.x))
    for block in sorted(free, key=strength, reverse=True):
        to_x = not x or (bool(z) and information(z, [*x, block]) >= information([*z, block], x))
        (x if to_x else z).append(block)
    return replace(structure, z=tuple(z), x=tuple(x))


def _correlations(sample: Sample, structure: Structure) -> tuple[Floats, np.ndarray, Floats]:
    """Return the correlations of the blocks' variates, given the arm and the covariates.

    Also return each variate's block, and its squared correlation with the outcome.
    """
    layout = sample.layout
    bases = [Basis.of(layout.variables, block) for block in structure.z + structure.x]
    covariates = Basis.of(layout.variables, structure.covariates)

    def summand(rows: Rows) -> Sums:
        outcome = (rows.outcome[:, None] - layout.outcome.mean) / (layout.outcome.scale or 1)
        known = with_constant(rows.arm[:, None] - 0.5, covariates(rows.values))
        features = np.hstack([known, outcome, *(basis(rows.values) for basis in bases)])
        return ((features.T * rows.weight) @ features,)

    (gram,) = sample.total(summand)
    gram, unit = gram / gram[0, 0], np.eye(len(gram))
    ends = np.cumsum([2 + covariates.width, 1, *(basis.width for basis in bases)])
    given, *parts = np.hsplit(unit, ends[:-1])
    known = whiten(gram, given, unit[:, :0])
    outcome, *variates = (whiten(gram, part, known) for part in parts)
    owner = np.repeat(np.arange(len(bases)), [part.shape[1] for part in variates])
    every = np.hstack(variates)
    return every.T @ gram @ every, owner, np.square(every.T @ gram @ outcome).sum(axis=1)
