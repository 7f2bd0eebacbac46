"""The latent model's arithmetic, on the arrays of `LatentModel.data`.

As in `figures`, the same lines serve PyTensor and NumPy, and cells or strata are the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from hierarchy_models.bayes.base.figures import (
    ByStratum,
    Data,
    Tensor,
    leading,
    split,
    thirds,
    turned,
)
from hierarchy_models.bayes.base.outcome_density import mean_of
from hierarchy_models.bayes.likelihoods.lines import OWN
from hierarchy_models.data.hidden import Hidden, LatentTrait
from hierarchy_models.data.sample import Floats


class NaturalParameters(NamedTuple):
    """The parameters on their own scales."""

    chances: Tensor  # [line, node], where the covariates are average
    share_logits: Tensor  # [node, column of the design]
    slopes: Tensor  # [line, column], or None
    means: Tensor  # [feature, node], or None

    @classmethod
    def of(cls, parameters: Tensor, data: Data, xp: Any) -> "NaturalParameters":
        at_nodes = parameters[..., :, None] * data["nodes"]
        odds = xp.exp(data["offset"][:, None] + data["basis"] @ at_nodes)
        skew = (parameters * data["skew_basis"]).sum(axis=-1)[..., None, None]
        skewed = xp.exp(skew * data["skew_rates"]) * data["skew_weights"]
        density = data["node_offset"] - skewed.sum(axis=-2)
        constant = xp.arange(data["share_basis"].shape[0]) < 1
        share_logits = turned(data["share_basis"] @ at_nodes, xp) + density[..., None] * constant
        slopes = means = None
        if "slope_basis" in data:
            slopes = data["slope_basis"] @ (parameters[..., :, None] * data["slope_columns"])
        if "mean_basis" in data:
            means = data["mean_basis"] @ at_nodes
        wholes = turned(data["of_context"], xp) @ (data["of_context"] @ odds)
        return cls(odds / wholes, share_logits, slopes, means)

    def shares(self, design: Tensor, xp: Any) -> Tensor:
        """Return P(node | covariates) [node, ·] for a design [column, ·]."""
        odds = xp.exp(self.share_logits @ design)
        return odds / odds.sum(axis=-2, keepdims=True)


def node_data(hidden: Hidden) -> dict[str, Floats]:
    """Return a trait's log-gamma density, or zeros for classes.

    With skew s its logarithm is −x² ∫₀¹ (1 − t) exp(−s x t) dt, which is smooth at s = 0.
    """
    if not isinstance(hidden, LatentTrait):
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
    """Return each cell's log-probability, and its mean outcome if that has an amount."""
    tables = NaturalParameters.of(parameters, data, xp)
    logs = turned(xp.log(data["patterns"] @ tables.chances), xp)  # [node, pattern]
    listed, lookups, draws = data["listed"] @ tables.chances, data["lookups"], leading(logs, 2)
    listed = xp.log(listed).reshape((*draws, listed.shape[-2] * listed.shape[-1]))
    shape = *draws, *leading(lookups, 0)
    looked_up = listed[..., lookups.ravel()].reshape(shape).sum(axis=-3)
    if tables.slopes is None:
        logits = tables.share_logits @ data["covariates"]
        log_shares = logits - xp.log(xp.exp(logits).sum(axis=-2, keepdims=True))
        joint = xp.exp(xp.concatenate([logs, log_shares], axis=-1) @ data["design"] + looked_up)
    else:
        chances, slopes = (data["shifted"] @ one for one in (tables.chances, tables.slopes))
        logs = logs @ data["design"] + looked_up
        joint = _tilted(logs, tables.share_logits, chances, slopes, data, xp)
    total = joint.sum(axis=-2)
    if tables.means is None:
        return xp.log(total), None
    linear = data["centre"] + turned(tables.means, xp) @ data["mean_design"]
    return xp.log(total), (joint * mean_of(linear, data, xp)).sum(axis=-2) / total


def _tilted(
    logs: Tensor, logits: Tensor, chances: Tensor, slopes: Tensor, data: Data, xp: Any
) -> Tensor:
    """Return P(node, cell | covariates) [node, cell], from its `logs` given the node and no tilt.

    The covariates tilt each line's chance, and a block's then have to be divided by their sum.
    """
    covariates, choices, starts = data["cell_covariates"], data["choices"], data["starts"]
    if data.get("for_numba"):
        from hierarchy_models.bayes.likelihoods.tilted_chances import TiltedChances

        return TiltedChances()(logs, logits, chances, slopes, covariates, choices, starts)
    odds = xp.exp(logits @ covariates)
    known: Any = getattr(starts, "type", starts)
    if known.shape == (1,):  # no block is tilted, and PyTensor misshapes a product of nothing
        return odds * xp.exp(logs) / odds.sum(axis=-2, keepdims=True)
    lines, tilts = xp.arange(choices.shape[0]), slopes @ covariates
    of_block = (starts[:-1, None, None] <= lines) & (lines < starts[1:, None, None])
    sums = _sums(of_block * turned(chances, xp)[..., None, :, :], (choices > 0) * xp.exp(tilts))
    nonzero = {} if xp is np else {"no_zeros_in_input": True}
    whole = xp.prod(sums + (sums <= 0), axis=-3, **nonzero) * odds.sum(axis=-2, keepdims=True)
    return odds * xp.exp(logs + ((choices >= OWN) * tilts).sum(axis=-2, keepdims=True)) / whole


def _sums(weights: Tensor, odds: Tensor) -> Tensor:
    """Multiply [sum, node, line] by [line, ·], as one matrix."""
    *draws, sums, nodes, lines = leading(weights, 0)
    found = weights.reshape((*draws, sums * nodes, lines)) @ odds
    return found.reshape((*leading(found, 2), sums, nodes, found.shape[-1]))


def by_stratum(parameters: Tensor, data: Data, xp: Any) -> ByStratum:
    """Each quantity is a sum over some lines, divided by the sum over their rivals."""
    tables, covariates = NaturalParameters.of(parameters, data, xp), data["covariates"]
    bearing, points = data["of_arms"].shape[-1], data["points"].shape[0]
    odds = data["in_layer"]
    if tables.slopes is not None:
        odds = xp.exp(tables.slopes[..., :bearing, :] @ covariates)

    def sums(name: str, values: Tensor = 1) -> Tensor:
        """Return [question, node, stratum]."""
        chances = turned(values * tables.chances[..., :bearing, :], xp)
        return _sums(data[name][:, None] * chances[..., None, :, :], odds)

    def by_point(answers: Tensor) -> Tensor:
        return answers.reshape((*leading(answers, 3), points, -1, *leading(answers, 0)[-2:]))

    got, parents = (
        own / own.sum(axis=-3, keepdims=True) for own in map(sums, ("of_arms", "of_parents"))
    )
    values, wholes = data["values"][:, None], sums("of_outcomes")
    if tables.means is None:
        outcomes = by_point(sums("of_outcomes", values) / wholes)  # [point, parent, node, stratum]
    else:
        entries = data["scales"].shape[1]
        values = values + data["scales"] @ tables.means[..., :entries, :]
        outcomes = by_point(sums("of_outcomes", values) / wholes) + data["trend"][:, None, None]
        if tables.slopes is not None:
            scales = sums("of_outcomes", data["scales"].sum(axis=1)[:, None]) / wholes
            slopes = split(tables.means[..., entries:, :], data["points"].shape[1])
            slopes = (data["points"][:, :, None, None] * slopes[..., None, :, :, :]).sum(axis=-3)
            shifts = _sums(turned(slopes, xp), covariates)
            outcomes = outcomes + by_point(scales) * shifts[..., None, :, :]
        outcomes = mean_of(outcomes, data, xp)
    outcomes = (outcomes * parents[..., None, :, :, :]).sum(axis=-3)
    return ByStratum(tables.shares(covariates, xp), got, outcomes)


def profiles(parameters: Tensor, data: Data, xp: Any) -> Tensor:
    """Return [class, line]: every probability of a class or third, before any slopes."""
    tables = NaturalParameters.of(parameters, data, xp)
    chances = turned(tables.chances, xp)
    if "thirds" not in data:
        return chances
    odds = xp.exp(tables.share_logits[..., 0])
    shares = odds / odds.sum(axis=-1, keepdims=True)
    return 3 * thirds(shares, data, xp) * shares[..., None, :] @ chances
