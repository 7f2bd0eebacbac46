"""The Cramér–Rao bound of a discrete scenario, from its exact cell probabilities.

Nothing here uses the estimators' code. The cell probabilities p and the quantities q to estimate
are polynomials in the model's free probabilities, so a complex step differentiates them to
rounding. With J = ∂p / √p, one row's information is JᵀJ, and the bound is ∂q (JᵀJ)⁺ ∂qᵀ. At level 4
the information is singular, and the pseudo-inverse is right for the ATE, which is identified.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hierarchy.scenarios.discrete import ClassTables
from hierarchy_models.data.sample import Floats

_STEP = 1e-30


@dataclass(frozen=True)
class Bound:
    """The least mean squared errors of an unbiased estimator. At level 4 `mixture` is NaN."""

    mixture: float  # summed over shares and effects
    ate: float


def cramer_rao(tables: ClassTables, n: float = 1) -> Bound:
    """The bound for `n` rows under the model of the tables' level, with one Z and one X."""
    variances = tables.joint().sum(axis=0).ravel() @ efficient_influence(tables) ** 2 / n
    return Bound(float(variances[1:].sum()) if tables.level < 4 else math.nan, float(variances[0]))


def efficient_influence(tables: ClassTables) -> Floats:
    """A row's influence, [cell, quantity], on the ATE, then the shares, then the effects.

    Its mean over a table's rows is the error of an oracle that meets the bound exactly.
    """
    free, rebuild = _parametrise(tables)
    moved = [rebuild(free + 1j * _STEP * direction) for direction in np.eye(len(free))]
    cells = np.array([model.joint().sum(axis=0).ravel() for model in moved])  # [parameter, cell]
    quantities = np.array([[m.shares @ m.effects, *m.shares, *m.effects] for m in moved])
    root = np.sqrt(cells[0].real)
    inverse = np.linalg.pinv(cells.imag / _STEP / root, rcond=1e-10)
    influence: Floats = inverse @ (quantities.imag / _STEP) / root[:, None]
    return influence


def rows_for(tables: ClassTables, mixture: float) -> int:
    """The fewest rows, to two figures, that bring the mixture's bound under `mixture`."""
    least = cramer_rao(tables).mixture / mixture
    unit = 10 ** max(int(math.log10(least)) - 1, 0)
    return int((least // unit + 1) * unit)


def _parametrise(tables: ClassTables) -> tuple[Floats, Callable[[np.ndarray], ClassTables]]:
    """The free probabilities of the level's model, and the way from them back to tables."""
    blocks = [
        tables.shares[:-1],
        tables.z[:, :-1],
        tables.x[:, :-1],
        tables.treatment if tables.level >= 3 else tables.treatment[:, :1],
        tables.outcome if tables.level == 4 else tables.outcome[:, :1],
    ]
    ends = np.cumsum([block.size for block in blocks])

    def rebuild(free: np.ndarray) -> ClassTables:
        pieces = zip(np.split(free, ends[:-1]), blocks, strict=True)
        shares, z, x, treatment, outcome = (piece.reshape(block.shape) for piece, block in pieces)
        return ClassTables(
            _complete(shares),
            _complete(z),
            _complete(x),
            np.broadcast_to(treatment, tables.treatment.shape),
            np.broadcast_to(outcome, tables.outcome.shape),
        )

    return np.concatenate([block.ravel() for block in blocks]), rebuild


def _complete(chances: np.ndarray) -> np.ndarray:
    return np.concatenate([chances, 1 - chances.sum(axis=-1, keepdims=True)], axis=-1)
