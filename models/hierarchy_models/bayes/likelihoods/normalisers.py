"""The costliest step of a model of classes, as one operation of PyTensor's that Numba fuses.

Where covariates tilt a block's probabilities, a cell's chance at a node is its untilted chance over
a *normaliser*: the sum of the block's chances, each tilted relative to the cell's own. Their
product over the blocks is all that the likelihood needs. As plain tensor operations it takes an
array [block, node, cell] through memory ten times; here a few hundred cells stay in the cache.

Importing this module loads PyTensor.
"""

import inspect
import sys
import zlib
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from hierarchy_models.bayes.base.libraries import for_numba
from hierarchy_models.bayes.likelihoods.lines import OWN

_CELLS = 256
_compiled: Any = njit(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")


@_compiled  # type: ignore[untyped-decorator]
def _odds(slopes: Any, covariates: Any, choices: Any, start: int) -> Any:
    """Return exp(tilt) [line, cell] among each cell's choices, and the sum of its own tilts.

    The C library's exponential takes one number at a time. Squaring a short series works on
    several at once, and is exact to nine digits for any tilt up to 20.
    """
    odds, tilts = slopes @ covariates, np.zeros(covariates.shape[1])
    for line in range(len(odds)):
        own, allowed = odds[line], choices[line, start:]
        for at in range(len(own)):
            tilts[at] += own[at] * (allowed[at] == OWN)
            x = own[at] / 256
            x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720)))))
            for _ in range(8):
                x *= x
            own[at] = x * (allowed[at] > 0)
    return odds, tilts


@_compiled  # type: ignore[untyped-decorator]
def _fill(sums: Any, chances: Any, odds: Any, first: int, last: int) -> None:
    """Put one block's sums at one node in `sums` [cell]. A cell with no choices gets 1."""
    sums[:] = 0
    for line in range(first, last):
        chance, own = chances[line], odds[line]
        for at in range(len(sums)):
            sums[at] += chance * own[at]
    for at in range(len(sums)):
        sums[at] += sums[at] == 0


@_compiled  # type: ignore[untyped-decorator]
def _product(chances: Any, slopes: Any, covariates: Any, choices: Any, starts: Any) -> Any:
    found = np.empty((len(chances), covariates.shape[1]))
    slopes, choices = np.ascontiguousarray(slopes), np.ascontiguousarray(choices)
    for start in range(0, found.shape[1], _CELLS):
        odds, tilts = _odds(slopes, covariates[:, start : start + _CELLS].copy(), choices, start)
        found[:, start : start + _CELLS], sums = np.exp(-tilts), np.empty(len(tilts))
        for block in range(len(starts) - 1):
            for node in range(len(chances)):
                _fill(sums, chances[node], odds, starts[block], starts[block + 1])
                own = found[node, start:]
                for at in range(len(sums)):
                    own[at] *= sums[at]
    return found


@_compiled  # type: ignore[untyped-decorator]
def _gradients(
    chances: Any, slopes: Any, covariates: Any, choices: Any, starts: Any, weights: Any
) -> Any:
    """Return those of Σ weights · log(product), in the chances and in the slopes."""
    of_chances, of_slopes = np.zeros(chances.shape), np.zeros(slopes.shape)
    slopes, choices = np.ascontiguousarray(slopes), np.ascontiguousarray(choices)
    weights = np.ascontiguousarray(weights)
    for start in range(0, covariates.shape[1], _CELLS):
        design = covariates[:, start : start + _CELLS].copy()
        odds = _odds(slopes, design, choices, start)[0]
        ratios, of_tilts = np.empty(odds.shape[1]), np.empty(odds.shape)
        whole = weights[:, start : start + _CELLS].sum(axis=0)
        for line in range(len(odds)):
            moves, allowed = of_tilts[line], choices[line, start:]
            for at in range(len(whole)):
                moves[at] = -whole[at] * (allowed[at] == OWN)
        for block in range(len(starts) - 1):
            for node in range(len(chances)):
                _fill(ratios, chances[node], odds, starts[block], starts[block + 1])
                weight = weights[node, start:]
                for at in range(len(ratios)):
                    ratios[at] = weight[at] / ratios[at]
                for line in range(starts[block], starts[block + 1]):
                    chance, own, moves, total = chances[node, line], odds[line], of_tilts[line], 0.0
                    for at in range(len(ratios)):
                        term = ratios[at] * own[at]
                        total += term
                        moves[at] += chance * term
                    of_chances[node, line] += total
        of_slopes += of_tilts @ design.T
    return of_chances, of_slopes


class Normalisers(Op):  # type: ignore[misc]
    """Of chances [node, line], slopes, covariates, choices [line, cell] and each block's start."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _product(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        of_data = [grad_undefined(self, at, inputs[at]) for at in range(2, len(inputs))]
        return [*NormalisersGradient()(*inputs, outputs[0] * cotangents[0]), *of_data]

    L_op = pullback  # its name before PyTensor 3


class NormalisersGradient(Op):  # type: ignore[misc]
    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [pt.dmatrix(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = _gradients(*inputs)


_VERSION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())
for_numba(Normalisers, _product, _VERSION)
for_numba(NormalisersGradient, _gradients, _VERSION)
