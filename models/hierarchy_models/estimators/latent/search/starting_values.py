"""Starting values: guesses at each row's node, from the spectrum of the items.

The covariance of the items, without the blocks on its diagonal, has the rank of the classes less
one: that is the paper's moment argument, made on every pair of blocks at once. Rows are clustered
along its leading directions, and the guesses race each other in EM steps on a simpler model, in
which all items are independent. Nothing here depends on the order or names of rows or columns.
"""

from itertools import combinations

import numpy as np

from hierarchy_models.data.mixing import normalised
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches

_HEATS = (12, 6), (4, 14), (1, 20)  # guesses, and the EM steps that they take
_SETTLED = 0.05  # a gain in log-likelihood at which a heat ends early
_STEPS_OF_MEANS = 7
_MOST_DIRECTIONS = 12


class StartingValues:
    """The starts for any form, on rows that are held."""

    def __init__(self, batches: Batches) -> None:
        self._coding = coding = batches.coding
        assert batches.held is not None
        parts = [(b.marks.T, b.design.T, b.rows.weight, b.rows.arm) for b in batches.held]
        marks, design, weights, arms = map(np.hstack, zip(*parts, strict=True))
        self._batches = batches.held
        self._unfold = unfold = batches.held[0].unfold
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
        standard = (coding.standardised(unfold) * (block >= 0)).T @ marks  # [code, row]
        if coding.width > 1:
            weighted = design * weights
            slopes = np.linalg.lstsq(weighted @ design.T, weighted @ standard.T, rcond=1e-10)[0]
            standard -= (slopes * moves).T @ design
        scaled = standard * np.sqrt(weights / weights.sum())
        strengths, directions = np.linalg.eigh(scaled @ scaled.T * (block != block[:, None]))
        leading = (directions * np.sqrt(strengths.clip(0)))[:, : -_MOST_DIRECTIONS - 1 : -1]
        places = leading.T.copy() @ standard  # [direction, row]
        self._order = order = np.argsort(np.square(places).sum(axis=0), kind="stable")
        self._places, self._marks = places.take(order, axis=1), marks.take(order, axis=1)
        self._weights, self._arms = weights[order], coding.arms.indicators(arms[order]).T
        # The simpler model gives each arm lines of its own for the items that may differ by arm.
        twice = np.flatnonzero(by_arm)
        again = np.flatnonzero(unfold[:, twice].any(axis=1))
        others = [self._marks[again] * arm for arm in self._arms[1:]]
        self._seen = np.vstack([self._marks, *others], dtype=np.float32)
        moved, more = unfold[again] * by_arm, len(others)
        lines: list[list[Floats]] = [
            [unfold, np.zeros((len(unfold), more * len(twice)))],
            [np.tile(-moved, (more, 1)), np.kron(np.eye(more), moved[:, twice])],
        ]
        self._lines = np.block(lines).astype(np.float32)
        group = np.r_[
            coding.owner, *(coding.owner[twice] + t * len(sizes) for t in range(1, more + 1))
        ]
        self._together = (group == group[:, None]).astype(np.float32)
        self._power = np.r_[power, np.tile(power[twice], more)].astype(np.float32)

    def starts(self, mixture: Mixture) -> list[Tables]:
        """Return one or two promising points."""
        if dimensions := mixture.hidden.dimensions:
            along = self._places[:dimensions]
            along = along / (np.sqrt(np.average(along**2, 1, self._weights))[:, None] + 1e-300)
            distances = np.square(mixture.hidden.positions[..., None] - 0.85 * along).sum(1) / 0.56
            return [self._tables(mixture, normalised(-distances.T)[1].T)]
        if (k := mixture.hidden.nodes) == 1:
            return [self._tables(mixture, np.ones((1, len(self._weights))))]
        guesses = self._clusters(k, _HEATS[0][0])
        first = guesses[0]
        for count, steps in _HEATS:
            guesses = self._race(guesses[:count], steps)
        # The simpler model knows no covariates, and may have clustered the rows by them.
        moved = any(map(self._coding.moves, self._coding.proxy_blocks))
        return [self._tables(mixture, guess) for guess in (*guesses, *[first] * moved)]

    def joined(self, mixture: Mixture, more: Tables) -> list[Tables]:
        """Return a start with one class fewer than a fit has, by joining the two most alike."""
        parts = [RowPosterior(more, batch).memberships.T for batch in self._batches]
        own = np.hstack(parts, dtype=np.float32).take(self._order, axis=1)
        pairs = map(list, combinations(range(len(own)), 2))
        guesses = np.stack(
            [[*np.delete(own, pair, axis=0), own[pair].sum(axis=0)] for pair in pairs]
        )
        (best,) = self._race(self._race(guesses, 1)[:1], _HEATS[-1][1])
        return [self._tables(mixture, best)]

    def _clusters(self, k: int, count: int) -> Floats:
        """Return soft memberships [guess, class, row] by k-means++, in ever more directions."""
        places, weights = self._places[: k - 1 + (count - 1) // 3], self._weights
        used = np.arange(len(places)) < k - 1 + np.arange(count)[:, None] // 3  # [guess, direction]
        lengths, distances = used @ places**2, np.ones((count, len(weights)))
        centres = np.zeros((count, k, len(places)))
        for u, draws in enumerate(np.random.default_rng(0).random((count, k)).T):
            odds = np.cumsum(weights * distances, axis=1)
            drawn = [
                np.searchsorted(own[:-1], draw * own[-1])
                for own, draw in zip(odds, draws, strict=True)
            ]
            centres[:, u] = centre = places[:, drawn].T * used
            own = (lengths - 2 * centre @ places + np.square(centre).sum(axis=1)[:, None]).clip(0)
            distances = np.minimum(distances, own) if u else own

        def nearest(centres: Floats) -> Floats:
            scores = centres @ places - np.square(centres).sum(axis=-1, keepdims=True) / 2
            return np.asarray(scores == scores.max(axis=-2, keepdims=True), np.float32)

        for _ in range(_STEPS_OF_MEANS):  # for the first guess, which may be tried as it stands
            members = nearest(centres[0]) * weights
            centres[0] = members @ places.T / (members.sum(axis=1)[:, None] + 1e-9) * used[0]
        memberships = 0.9 * nearest(centres) + 0.1 / k
        return np.asarray(memberships / memberships.sum(axis=1, keepdims=True))

    def _race(self, memberships: Floats, steps: int) -> Floats:
        """Improve guesses [guess, class, row] by EM, and rank them, the best first."""
        shape, seen = memberships.shape, self._seen
        weights = (self._weights / self._weights.mean()).astype(np.float32)
        tally, objectives = (seen * weights).T, np.full(shape[0], -np.inf)
        floor = np.float32(min(1, 1 / self._weights.mean()) * 0.3 / shape[1] + 1e-9)
        for _ in range(steps):
            sums = memberships.reshape(-1, shape[2]) @ tally
            counts = np.maximum(sums @ self._lines, 0) + floor
            logs = (self._power * np.log(counts / (counts @ self._together))) @ self._lines.T
            logs[:, 0] += np.log(sums[:, 0] + floor)  # the first mark is the constant
            log_p, chances = normalised((logs @ seen).reshape(shape).swapaxes(1, 2))
            before, objectives = objectives, log_p @ weights.astype(float)
            memberships = chances.swapaxes(1, 2)
            if np.abs(objectives - before).max() < _SETTLED:
                break
        return memberships[np.argsort(-objectives, kind="stable")]

    def _tables(self, mixture: Mixture, memberships: Floats) -> Tables:
        weighted = memberships * self._weights
        sums = np.stack([self._marks @ (weighted * arm).T for arm in self._arms])
        return _nearest(mixture, (self._unfold.T @ sums).clip(0), weighted.sum(axis=1))


def taken_from(wider: Tables, mixture: Mixture) -> Tables | None:
    """Return another fit's own parameters, if it has every one of a mixture's."""

    def named(own: Mixture) -> list[object]:
        coding = own.coding
        names = [*coding.columns, "treatment", "outcome"]
        return [
            (
                tuple((names[at], coding.items[at]) for at in one.block.items),
                one.block.by_arm,
                one.block.by_covariates,
            )
            for one in own.factors
        ]

    theirs, wanted = wider.mixture, named(mixture)
    places = {name: at for at, name in enumerate(named(theirs))}
    is_alike = (theirs.form, theirs.coding.whitening) == (mixture.form, mixture.coding.whitening)
    if not (is_alike and all(name in places for name in wanted)):
        return None
    parts = np.split(wider.point, theirs.first[1:])
    return Tables(mixture, np.concatenate([*(parts[places[name]] for name in wanted), parts[-1]]))


def _nearest(mixture: Mixture, tallies: Floats, sizes: Floats) -> Tables:
    """Return the tables nearest to tallies [arm, code of any item, node] and the nodes' sizes."""
    coding, own = mixture.coding, mixture.column == 0
    by_arm = np.zeros(len(coding.items), bool)
    by_arm[[at for block in coding.blocks if block.by_arm for at in block.items]] = True
    tallies = np.where(by_arm[coding.owner, None], tallies, tallies.sum(axis=0))
    logs = np.log(tallies + np.outer(coding.shares, mixture.spread) + 1e-12)
    logits = np.zeros((len(logs), len(mixture.cells), len(sizes)))
    logits[:, : len(mixture.code)] = logs[:, mixture.code]
    for at, factor in enumerate(mixture.factors[mixture.plain :], mixture.plain):
        codes = factor.codes + coding.starts.take(factor.block.items)
        logits[:, mixture.lines(at)] = logs[:, codes].sum(axis=2)
    logits -= mixture.by_factor(logits) / np.diff(mixture.starts)[mixture.factor_of_line, None]
    used, point = (mixture.in_arm & own).astype(float), np.empty(len(own))
    for family in mixture.families:  # a least-squares fit for each factor
        cells, first = family.cells[..., family.kind], family.parameters[0]
        arms, nodes = used[:, first], mixture.nodes[:, first]
        square = cells.swapaxes(1, 2) @ cells * (nodes.T * sizes @ nodes) * (arms.T @ arms)
        cross = np.vecdot(cells.swapaxes(1, 2) @ logits[:, family.lines], nodes.T * sizes)
        cross = (cross * arms[:, None]).sum(axis=0)[..., None]
        ridge = 1e-9 * sizes.sum() * np.eye(len(first))
        point[family.parameters] = np.linalg.solve(square + ridge, cross)[..., 0]
    return Tables(mixture, np.r_[point, mixture.hidden.start(sizes, coding.width)])
