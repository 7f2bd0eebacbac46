"""The latent model's arithmetic, on the arrays of `LatentModel.data`.

The same lines serve PyTensor and NumPy, as `xp`. In NumPy every array may have leading axes of
draws. Cells and strata are the last axis, since long rows are what both libraries are quick at.
"""

from typing import Any, NamedTuple

import numpy as np

from hierarchy_models.bayes.base.model import Classes, Data, Tensor
from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.model.hidden import Hidden, Trait


class Tables(NamedTuple):
    """The parameters on their own scales."""

    chances: Tensor  # [line, node], where the covariates are average
    share_logits: Tensor  # [node, column of the design]
    slopes: Tensor  # [line, column], or None
    means: Tensor  # [feature, node], or None

    @classmethod
    def of(cls, parameters: Tensor, data: Data, xp: Any) -> "Tables":
        at_nodes = parameters[..., :, None] * data["nodes"]
        odds = xp.exp(data["offset"][:, None] + data["basis"] @ at_nodes)
        skew = (parameters * data["skew_basis"]).sum(axis=-1)[..., None, None]
        skewed = xp.exp(skew * data["skew_rates"]) * data["skew_weights"]
        density = data["node_offset"] - skewed.sum(axis=-2)
        constant = xp.arange(data["share_basis"].shape[0]) < 1
        share_logits = _turned(data["share_basis"] @ at_nodes, xp) + density[..., None] * constant
        slopes = means = None
        if "slope_basis" in data:
            slopes = data["slope_basis"] @ (parameters[..., :, None] * data["slope_columns"])
        if "mean_basis" in data:
            means = data["mean_basis"] @ at_nodes
        return cls(odds / (data["rivals"] @ odds), share_logits, slopes, means)

    def shares(self, design: Tensor, xp: Any) -> Tensor:
        """Return P(node | covariates) [node, ·] for a design [column, ·]."""
        odds = xp.exp(self.share_logits @ design)
        return odds / odds.sum(axis=-2, keepdims=True)


def node_data(hidden: Hidden) -> dict[str, Floats]:
    """Return a trait's log-gamma density, or zeros for classes.

    With skew s its logarithm is −x² ∫₀¹ (1 − t) exp(−s x t) dt, which is smooth at s = 0.
    """
    if not isinstance(hidden, Trait):
        none = np.zeros((1, hidden.nodes))
        return {"node_offset": none[0], "skew_rates": none, "skew_weights": none}
    positions, (points, weights) = hidden.basis[:, 1], np.polynomial.legendre.leggauss(5)
    t = (1 + points[:, None]) / 2
    return {
        "node_offset": np.log(np.gradient(positions)),  # [node]
        "skew_rates": -positions * t,  # [point, node]
        "skew_weights": positions**2 * (1 - t) * weights[:, None] / 2,
        "thirds": np.arange(4.0) / 3,
    }


def cell_terms(parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
    """Return each cell's log-probability, and its expected amount if the outcome is numeric."""
    tables = Tables.of(parameters, data, xp)
    logs = _turned(xp.log(data["patterns"] @ tables.chances), xp)  # [node, pattern]
    listed, lookups, draws = data["listed"] @ tables.chances, data["lookups"], _leading(logs, 2)
    listed = xp.log(listed).reshape((*draws, listed.shape[-2] * listed.shape[-1]))
    shape = *draws, *_leading(lookups, 0)
    looked_up = listed[..., lookups.ravel()].reshape(shape).sum(axis=-3)
    if tables.slopes is None:
        logits = tables.share_logits @ data["covariates"]
        log_shares = logits - xp.log(xp.exp(logits).sum(axis=-2, keepdims=True))
        joint = xp.exp(xp.concatenate([logs, log_shares], axis=-1) @ data["design"] + looked_up)
        rest = 0
    else:
        logits = tables.share_logits @ data["cell_covariates"]
        tilts = (data["shifted"] @ tables.slopes) @ data["cell_covariates"]
        spread = data["of_node"] @ _turned(data["shifted"] @ tables.chances, xp) * data["of_stack"]
        wholes = spread @ (data["choices"] * xp.exp(tilts))
        wholes = _split(wholes, data["unanswered"].shape[0]) + data["unanswered"][:, None]
        nonzero = {} if xp is np else {"no_zeros_in_input": True}
        joint = xp.exp(logits + logs @ data["design"] + looked_up)
        joint = joint / xp.prod(wholes, axis=-3, **nonzero)
        rest = (data["chosen"] * tilts).sum(axis=-2) - xp.log(xp.exp(logits).sum(axis=-2))
    if tables.means is None:
        return xp.log(joint.sum(axis=-2)) + rest, None
    sums = data["functions"] @ joint  # [function, cell], of which the first is the constant
    means = _turned(tables.means @ data["projection"], xp) @ data["mean_design"]
    return xp.log(sums[..., 0, :]) + rest, (sums * means).sum(axis=-2) / sums[..., 0, :]


def classes(parameters: Tensor, weights: Tensor, data: Data, xp: Any) -> Classes:
    """Return each class's quantities, or those of a trait's thirds from the lowest."""
    tables, covariates = Tables.of(parameters, data, xp), data["covariates"]
    bearing, questions = data["asked"].shape[1], data["asked"].shape[0]
    odds = data["in_layer"]
    if tables.slopes is not None:
        odds = xp.exp(tables.slopes[..., :bearing, :] @ covariates)

    def sums(lines: Tensor, values: Tensor) -> Tensor:
        """Return [question, node, stratum]."""
        terms = (
            lines[:, None] * _turned(values * tables.chances[..., :bearing, :], xp)[..., None, :, :]
        )
        return _split(terms.reshape((*_leading(terms, 3), -1, bearing)) @ odds, questions)

    values, wholes = data["values"][:, None], sums(data["among"], 1)
    if tables.means is not None:
        entries = data["scales"].shape[1]
        values = values + data["scales"] @ tables.means[..., :entries, :]
    answers, parents = sums(data["asked"], values) / wholes, (questions - 1) // 3

    def over_parents(answers: Tensor, chances: Tensor) -> Tensor:
        """Return [arm, node, stratum]."""
        own = answers[..., 1 + parents :, :, :]
        own = own.reshape((*_leading(own, 3), 2, parents, own.shape[-2], own.shape[-1]))
        return (own * chances[..., None, 1 : 1 + parents, :, :]).sum(axis=-3)

    outcomes = over_parents(answers, answers)
    if tables.means is not None:
        outcomes = outcomes + data["trend"][:, None]
        if tables.slopes is not None:
            scales = sums(data["asked"], data["scales"].sum(axis=1)[:, None]) / wholes
            shifts = _split(tables.means[..., entries:, :1], 2)[..., 0] @ covariates[1:]
            outcomes = outcomes + over_parents(scales, answers) * shifts[..., None, :]
    mass = tables.shares(covariates, xp) * weights[..., None, :]
    by_stratum = outcomes[..., 0, :, :], outcomes[..., 1, :, :], answers[..., 0, :, :]
    masses = [mass.sum(axis=-1), *((mass * one).sum(axis=-1) for one in by_stratum)]
    if "thirds" in data:
        thirds = _thirds(masses[0], data, xp)
        masses = [(thirds * one[..., None, :]).sum(axis=-1) for one in masses]
    return Classes(masses[0], *(one / masses[0] for one in masses[1:]))


def profiles(parameters: Tensor, data: Data, xp: Any) -> Tensor:
    """Return [class, line]: every probability of a class or third, before any slopes."""
    tables = Tables.of(parameters, data, xp)
    chances = _turned(tables.chances, xp)
    if "thirds" not in data:
        return chances
    odds = xp.exp(tables.share_logits[..., 0])
    shares = odds / odds.sum(axis=-1, keepdims=True)
    return 3 * _thirds(shares, data, xp) * shares[..., None, :] @ chances


def _thirds(shares: Tensor, data: Data, xp: Any) -> Tensor:
    """Return how much of each node lies in each third of a trait [third, node]."""
    bottoms = (xp.cumsum(shares, axis=-1) - shares)[..., None, :]
    below = xp.clip((data["thirds"][:, None] - bottoms) / (shares[..., None, :] + 1e-30), 0, 1)
    return below[..., 1:, :] - below[..., :-1, :]


def _turned(matrix: Tensor, xp: Any) -> Tensor:
    return xp.swapaxes(matrix, -1, -2)


def _leading(array: Tensor, axes: int) -> tuple[Tensor, ...]:
    return tuple(array.shape[axis] for axis in range(array.ndim - axes))


def _split(matrix: Tensor, parts: Tensor) -> Tensor:
    """Turn [part × row, column] into [part, row, column]."""
    return matrix.reshape(
        (*_leading(matrix, 2), parts, matrix.shape[-2] // parts, matrix.shape[-1])
    )
