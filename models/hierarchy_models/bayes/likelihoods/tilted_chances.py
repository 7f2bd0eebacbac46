"""`formulas._tilted` as one operation of PyTensor's, for the sampler.

It is the costliest step of a model with covariates. As plain tensor operations it takes an array
[block, node, cell] through memory ten times; here a batch of cells stays in the cache, and each
innermost loop runs along them, several at once. Numba does that only for contiguous arrays,
and for indices that cannot be negative.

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
_LOG_2 = float(np.log(2))
_compiled: Any = njit(fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
_in_order: Any = njit(fastmath={"contract"}, error_model="numpy")
_inlined: Any = njit(inline="always")


@_in_order  # type: ignore[untyped-decorator]
def _exp(x: Any) -> Any:
    """Exact to eleven digits. The C library's would take one number at a time."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x * (1 / _LOG_2) + 0.5)
    x -= power * _LOG_2
    rest = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * rest))))
    return series * np.int64(np.int64(np.int32(power) + 1023) << 52).view(np.float64)


@_compiled  # type: ignore[untyped-decorator]
def _shares(logits: Any, design: Any) -> Any:
    """Return P(node | covariates) [node, cell]."""
    odds, total = logits @ design, np.zeros(design.shape[1])
    for node in range(len(odds)):
        for at in range(len(total)):
            odds[node, at] = _exp(odds[node, at])
            total[at] += odds[node, at]
    total = 1 / total
    for node in range(len(odds)):
        for at in range(len(total)):
            odds[node, at] *= total[at]
    return odds


@_compiled  # type: ignore[untyped-decorator]
def _tilt(
    odds: Any, own: Any, slopes: Any, design: Any, choices: Any, ends: Any, start: int
) -> Any:
    """Return those of a block's lines that are some cell's choice. Another arm's are none's.

    Their exp(tilt) goes in `odds` [choice, cell], and each cell's own tilt is added to `own`.
    """
    lines, count = np.empty(ends[1] - ends[0], np.uint64), 0
    for line in range(ends[0], ends[1]):
        marks = np.int8(0)
        for at in range(len(own)):
            marks |= choices[line, np.uint64(start + at)]
        if marks == 0:
            continue
        for at in range(len(own)):
            odds[count, at] = 0
        for column in range(len(design)):
            slope = slopes[line, column]
            if slope != 0:
                for at in range(len(own)):
                    odds[count, at] += slope * design[column, at]
        for at in range(len(own)):
            mark = choices[line, np.uint64(start + at)]
            own[at] += odds[count, at] * (mark == OWN)
            odds[count, at] = _exp(odds[count, at]) * (mark > 0)
        lines[count] = line
        count += 1
    return lines[:count]


@_inlined  # type: ignore[untyped-decorator]
def _add_up(sums: Any, chances: Any, node: int, lines: Any, odds: Any) -> None:
    """Put a block's tilted chances at one node in `sums` [cell]."""
    for at in range(len(sums)):
        sums[at] = 0
    for choice in range(len(lines)):
        chance = chances[lines[choice], node]
        for at in range(len(sums)):
            sums[at] += chance * odds[choice, at]


@_compiled  # type: ignore[untyped-decorator]
def _joint(
    logs: Any, logits: Any, chances: Any, slopes: Any, covariates: Any, choices: Any, starts: Any
) -> Any:
    logs, logits = np.ascontiguousarray(logs), np.ascontiguousarray(logits)
    found, odds = np.empty(logs.shape), np.empty((len(chances), _CELLS))
    choices = np.ascontiguousarray(choices)
    for start in range(0, found.shape[1], _CELLS):
        design = covariates[:, start : start + _CELLS].copy()
        shares, own = _shares(logits, design), np.zeros(design.shape[1])
        product, sums = np.ones(shares.shape), np.empty(len(own))
        for block in range(len(starts) - 1):
            lines = _tilt(odds, own, slopes, design, choices, starts[block:], start)
            for node in range(len(found)):
                _add_up(sums, chances, node, lines, odds)
                for at in range(len(sums)):
                    product[node, at] *= sums[at] + (sums[at] == 0)
        for node in range(len(found)):
            for at in range(len(sums)):
                cell, ratio = np.uint64(start + at), shares[node, at] / product[node, at]
                found[node, cell] = _exp(logs[node, cell] + own[at]) * ratio
    return found


@_compiled  # type: ignore[untyped-decorator]
def _gradients(
    weights: Any, logits: Any, chances: Any, slopes: Any, covariates: Any, choices: Any, starts: Any
) -> Any:
    """Return those of Σ weights · log(joint), in the logits, the chances and the slopes."""
    weights, logits = np.ascontiguousarray(weights), np.ascontiguousarray(logits)
    choices, of_logits = np.ascontiguousarray(choices), np.zeros(logits.shape)
    of_chances, of_slopes = np.zeros(chances.shape), np.zeros(slopes.shape)
    odds, of_tilts = np.empty((len(chances), _CELLS)), np.empty((len(chances), _CELLS))
    for start in range(0, weights.shape[1], _CELLS):
        design = covariates[:, start : start + _CELLS].copy()
        beyond, own = _shares(logits, design), np.zeros(design.shape[1])
        whole, ratios = np.zeros(len(own)), np.empty(len(own))
        for node in range(len(weights)):
            for at in range(len(whole)):
                whole[at] += weights[node, np.uint64(start + at)]
        for node in range(len(weights)):
            for at in range(len(whole)):
                expected = beyond[node, at] * whole[at]
                beyond[node, at] = weights[node, np.uint64(start + at)] - expected
        of_logits += beyond @ design.T
        for block in range(len(starts) - 1):
            lines = _tilt(odds, own, slopes, design, choices, starts[block:], start)
            for choice in range(len(lines)):
                line = lines[choice]
                for at in range(len(whole)):
                    is_own = choices[line, np.uint64(start + at)] == OWN
                    of_tilts[choice, at] = whole[at] * is_own
            for node in range(len(weights)):
                _add_up(ratios, chances, node, lines, odds)
                for at in range(len(whole)):
                    divisor = ratios[at] + (ratios[at] == 0)
                    ratios[at] = weights[node, np.uint64(start + at)] / divisor
                for choice in range(len(lines)):
                    chance, total = chances[lines[choice], node], 0.0
                    for at in range(len(whole)):
                        term = ratios[at] * odds[choice, at]
                        total += term
                        of_tilts[choice, at] -= chance * term
                    of_chances[lines[choice], node] -= total
            for choice in range(len(lines)):
                for column in range(len(design)):
                    total = 0.0
                    for at in range(len(whole)):
                        total += of_tilts[choice, at] * design[column, at]
                    of_slopes[lines[choice], column] += total
    return of_logits, of_chances, of_slopes


class TiltedChances(Op):  # type: ignore[misc]
    """It takes the arguments of `formulas._tilted`, and then the covariates, choices and starts."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _joint(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weights = outputs[0] * cotangents[0]
        of_data = [grad_undefined(self, at, inputs[at]) for at in range(4, len(inputs))]
        return [weights, *TiltedGradient()(weights, *inputs[1:]), *of_data]

    L_op = pullback  # its name before PyTensor 3


class TiltedGradient(Op):  # type: ignore[misc]
    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [pt.dmatrix() for _ in range(3)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0], outputs[2][0] = _gradients(*inputs)


_VERSION = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())
for_numba(TiltedChances, _joint, _VERSION)
for_numba(TiltedGradient, _gradients, _VERSION)
