"""Where the climb starts: guesses at each row's node, from the spectrum of the items.

The covariance of the items, without the blocks on its diagonal, has the rank of the classes less
one: that is the paper's moment argument, made on every pair of blocks at once. Rows are clustered
along its leading directions, and the guesses race each other in EM steps on a simpler model, in
which all items are independent. Nothing here depends on the order or names of rows or columns.
"""

import numpy as np

from hierarchy_models.core.mixing import normalised
from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.model.mixture import Mixture, Tables
from hierarchy_models.likelihood.search.coded_rows import Batches

_HEATS = (12, 6), (4, 14), (1, 20)  # guesses, and the EM steps that they take
_MOST_DIRECTIONS = 12


class Seeds:
    """The starts for any form, on rows that are held."""

    def __init__(self, batches: Batches) -> None:
        self._coding = coding = batches.coding
        parts = [(b.codes, b.design, b.rows.weight, b.rows.arm) for b in batches.held or ()]
        codes, design, weights, arms = map(np.concatenate, zip(*parts, strict=True))
        sizes, block = np.diff(coding.starts), np.full(len(coding.items), -1)
        power, by_arm, moves = np.zeros((3, len(block)))  # [item]
        for at, one in enumerate(coding.blocks):
            own = list(one.items)
            block[own], by_arm[own], moves[own] = at, one.by_arm, one.by_covariates
            power[own] = 1 / len(own)  # or a block's own dependence would make the classes
        # What may differ by arm within a class counts as one block with the treatment.
        block[(by_arm > 0) & (block >= 0)] = len(coding.blocks) - 2
        block, power, by_arm, moves = (
            np.repeat(one, sizes) for one in (block, power, by_arm, moves)
        )
        standard = coding.standard_indicators(codes) * (block >= 0)
        weighted = design.T * weights
        slopes = np.linalg.lstsq(weighted @ design, weighted @ standard, rcond=1e-10)[0]
        standard -= design @ (slopes * moves)
        covariance = (standard.T * weights) @ standard * (block != block[:, None]) / weights.sum()
        strengths, directions = np.linalg.eigh(covariance)
        places = (
            standard @ (directions * np.sqrt(strengths.clip(0)))[:, : -_MOST_DIRECTIONS - 1 : -1]
        )
        order = np.argsort(np.square(places).sum(axis=1), kind="stable")
        self._places, self._weights, codes = places[order], weights[order], codes[order]
        arm = arms[order] == 1
        self._arms = np.stack([~arm, arm])
        self._indicators = coding.indicators(codes)
        # The simpler model gives each arm lines of its own for the items that may differ by arm.
        twice = np.flatnonzero(by_arm)
        self._seen = np.hstack(
            [
                self._indicators * ~np.outer(arm, by_arm > 0),
                self._indicators[:, twice] * arm[:, None],
            ]
        ).astype(np.float32)
        item = np.repeat(np.arange(len(sizes)), sizes)
        group = np.r_[item, item[twice] + len(sizes)]
        self._together = (group == group[:, None]).astype(np.float32)
        self._power = np.r_[power, power[twice]].astype(np.float32)[:, None]

    def starts(self, mixture: Mixture, effort: int = 1) -> list[Tables]:
        """Return one or two promising points. More `effort` races that many times the guesses."""
        if not isinstance(mixture.hidden, Classes):
            along = self._places[:, 0] / (np.sqrt(self._mean(self._places[:, 0] ** 2)) or 1)
            distances = (mixture.hidden.basis[:, 1] - 0.85 * along[:, None]) ** 2 / 0.56
            return [self._tables(mixture, normalised(-distances)[1])]
        k, rng = mixture.hidden.k, np.random.default_rng(0)
        if k == 1:
            return [self._tables(mixture, np.ones((len(self._places), 1)))]
        guesses = np.stack([self._clusters(k, at, rng) for at in range(effort * _HEATS[0][0])], 1)
        first = guesses[:, 0]
        for count, steps in _HEATS:
            guesses = self._race(guesses[:, : effort * count], effort * steps)
        # The simpler model knows no covariates, and may have clustered the rows by them.
        moved = self._coding.width > 1 and any(b.by_covariates for b in self._coding.proxy_blocks)
        best = [*guesses.swapaxes(0, 1), *[first] * moved]
        return [self._tables(mixture, guess.astype(float)) for guess in best]

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(self._weights @ values / self._weights.sum())

    def _clusters(self, k: int, turn: int, rng: np.random.Generator) -> Floats:
        """Return soft memberships [row, class] by k-means++, in more directions on later turns."""
        places = self._places[:, : k - 1 + turn // 3]
        distances = np.ones(len(places))
        centres = np.zeros((k, places.shape[1]))
        for u in range(k):
            odds = np.cumsum(self._weights * distances)
            centres[u] = places[min(np.searchsorted(odds, rng.random() * odds[-1]), len(odds) - 1)]
            own = np.square(places - centres[u]).sum(axis=1)
            distances = np.minimum(distances, own) if u else own
        for _ in range(8 if turn == 0 else 1):
            nearest = np.eye(k)[(places @ centres.T - np.square(centres).sum(1) / 2).argmax(axis=1)]
            members = nearest.T * self._weights
            centres = members @ places / (members.sum(axis=1, keepdims=True) + 1e-9)
        return np.asarray((0.9 * nearest + 0.1 / k).astype(np.float32))

    def _race(self, memberships: Floats, steps: int) -> Floats:
        """Improve guesses [row, guess, class] by EM, and rank them, the best first."""
        shape = memberships.shape
        weights = (self._weights / self._weights.mean()).astype(np.float32)
        tally = np.ascontiguousarray(self._seen.T * weights)
        floor = np.float32(min(1, 1 / self._weights.mean()) * 0.3 / shape[2] + 1e-9)
        for _ in range(steps):
            flat = memberships.reshape(len(weights), -1)
            counts = tally @ flat + floor
            joint = self._seen @ (self._power * np.log(counts / (self._together @ counts)))
            log_p, memberships = normalised((joint + np.log(weights @ flat + floor)).reshape(shape))
        return memberships[:, np.argsort(-(self._weights @ log_p), kind="stable")]

    def _tables(self, mixture: Mixture, memberships: Floats) -> Tables:
        weighted = memberships * self._weights[:, None]
        tallies = np.stack([self._indicators[arm].T @ weighted[arm] for arm in self._arms])
        return _nearest(mixture, tallies, weighted.sum(axis=0))


def _nearest(mixture: Mixture, tallies: Floats, sizes: Floats) -> Tables:
    """Return the tables nearest to tallies [arm, code of any item, node] and the nodes' sizes."""
    coding, own = mixture.coding, mixture.column == 0
    shares = np.concatenate([item.shares for item in coding.items])
    pooled = np.broadcast_to(tallies.sum(axis=0), tallies.shape)
    logits = np.zeros((2, len(mixture.cells), len(sizes)))
    for at, factor in enumerate(mixture.factors):
        for item, codes in zip(factor.block.items, factor.codes.T, strict=True):
            lines = coding.starts[item] + codes
            counts = (tallies if factor.block.by_arm else pooled)[:, lines]
            logs = np.log(counts + np.outer(shares[lines], mixture.spread) + 1e-12)
            logits[:, mixture.lines(at)] += logs - logs.mean(axis=1, keepdims=True)
    used = (mixture.in_arm & own).astype(float)
    square = (mixture.cells.T @ mixture.cells) * ((mixture.nodes.T * sizes) @ mixture.nodes)
    cross = ((mixture.cells.T @ logits) * (mixture.nodes.T * sizes)).sum(axis=2)
    point = np.zeros(mixture.size)
    point[: len(own)] = np.linalg.solve(
        square * (used.T @ used) + 1e-9 * sizes.sum() * np.eye(len(own)), (used * cross).sum(axis=0)
    )
    effects, columns = Tables(mixture, point).share_slopes
    if isinstance(mixture.hidden, Classes):
        levels = np.log(sizes + 0.5) @ effects / len(sizes)
        point[len(own) :] = levels * (np.array(columns) == 0)
    return Tables(mixture, point)
