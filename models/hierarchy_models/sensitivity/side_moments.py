"""The moments E[1{T=t} Θ ⊗ Φ ⊗ Ψ] that a violation corrects.

    Θ = (1, Z)      Φ = (1, X)      Ψ = (1, Y, every proxy's score)

The *wide* moments have each proxy's features. The *narrow* ones have k − 1 variates a side, which
make the equations square. Any such variates give the truth, and these are the strongest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.data.features import Basis, outer, with_constant
from hierarchy_models.data.sample import Floats, Integers, Rows, Sample, Sums
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.whitening import whiten
from hierarchy_models.inference.variance import covariance_of_sums, root, spread
from hierarchy_models.sensitivity.proxy_scores import Scores

_TOGETHER = 6  # proxies; no edge needs the covariance of two, which would cost their square
_CLEAR = 1.5  # standard errors by which a canonical correlation must top those of noise


@dataclass(frozen=True)
class Variates:
    """Some features of each side, and their mixtures that say the most about the other side."""

    z: Integers  # [Z feature]: its place among the scores' features
    x: Integers
    on_z: Floats  # [arm, Θ wide, Θ narrow]
    on_x: Floats  # [Φ wide, Φ narrow]
    shown: int  # the classes that the features clearly show

    @classmethod
    def of(cls, scores: Scores, z: Integers, x: Integers, k: int, *, doubting: bool) -> "Variates":
        """Make k − 1 variates if there are as many. If `doubting`, make only those that show."""
        unit, pooled = np.eye(len(scores.owner)), np.tensordot(scores.shares, scores.within, 1)
        right = whiten(pooled, unit[:, x], unit[:, :0])
        lefts = [whiten(own, unit[:, z], unit[:, :0]) for own in scores.within]
        links = [left.T @ own @ right for left, own in zip(lefts, scores.within, strict=True)]
        shown = most = 1 + min(k - 1, *(min(link.shape) for link in links))
        for link, rows in zip(links, scores.rows * scores.shares, strict=True):
            noise = (np.sqrt(link.shape).sum() + _CLEAR) / np.sqrt(rows)
            shown = min(shown, 1 + int((np.linalg.svd(link, compute_uv=False) > noise).sum()))
        size = (min(max(shown, 2), most) if doubting else most) - 1
        turn = np.linalg.svd(np.vstack(links))[2][:size].T
        on_z = [
            block_diag(1, left[z] @ np.linalg.svd(link @ turn)[0][:, :size])
            for left, link in zip(lefts, links, strict=True)
        ]
        return cls(z, x, np.stack(on_z), block_diag(1, right[x] @ turn), shown)

    @property
    def k(self) -> int:
        return len(self.on_x.T)


@dataclass(frozen=True)
class SideMoments:
    """Both kinds of moments of one sample."""

    scores: Scores
    variates: Variates
    wide: Floats  # [arm, Θ, Φ, Ψ]
    covariances: tuple[Floats, ...]  # of the narrow moments with 1, Y and a few proxies in Ψ

    @classmethod
    def of(
        cls, sample: Sample, structure: Structure, scores: Scores, k: int, *, pairs: int | None
    ) -> "SideMoments":
        """Use the scores alone, unless further features show more of the k classes.

        An estimate from two sides had some `pairs` of variates. It leant on k − 1 of them however
        weak, and bent its numbers only if it had more than they give as they stand. The likelihood
        has None, and may see classes that two sides cannot, so those are left out.
        """
        variables, doubting = sample.layout.variables, pairs is None
        sides = structure.z_columns, structure.x_columns
        z, x = (np.array([scores.place(at) for at in side]) for side in sides)
        variates = Variates.of(scores, z, x, k, doubting=doubting)
        if variates.shown < k:
            widths = (Basis.of(variables, side).width for side in sides)
            bends = pairs is None or pairs > min(widths)
            rich_columns = [at for at in scores.columns if bends or variables[at].categories]
            further = np.isin(scores.owner, rich_columns)
            z, x = (
                np.union1d(own, np.flatnonzero(further & np.isin(scores.owner, side)))
                for own, side in zip((z, x), sides, strict=True)
            )
            rich = Variates.of(scores, z, x, k, doubting=doubting)
            variates = max(variates, rich, key=lambda one: (one.k, one.shown))
        arms = sample.layout.treatment
        measured = [0, *map(scores.place, scores.columns)]

        def vectors(rows: Rows) -> list[Floats]:
            features = scores(rows)
            return [with_constant(features[:, at]) for at in (variates.z, variates.x, measured)]

        layout, starts = sample.layout, range(2, len(measured) + 1, _TOGETHER)

        def summand(rows: Rows) -> Sums:
            (theta, phi, psi), got = vectors(rows), arms.indicators(rows.arm)
            found = []
            for at in got.T > 0:
                left, right = theta[at].T, phi[at]
                found.append(np.dstack([left * one @ right for one in psi[at].T * rows.weight[at]]))
            of_z = (theta @ variates.on_z)[rows.arm, np.arange(len(rows))]
            narrow = outer(outer(got, of_z), phi @ variates.on_x)
            parts = (np.hstack([psi[:, :2], psi[:, at : at + _TOGETHER]]) for at in starts)
            return np.stack(found), *(
                spread(rows, outer(narrow, own), layout.clusters) for own in parts
            )

        wide, *squares = sample.total(summand)
        for psi, at in enumerate(scores.columns, 2):  # a proxy's own squares are scaled up twice
            wide[:, np.r_[False, scores.owner[variates.z] == at], :, psi] *= scores.answered(at)
            wide[:, :, np.r_[False, scores.owner[variates.x] == at], psi] *= scores.answered(at)
        weight = wide[:, 0, 0, 0].sum()
        covariances = tuple(
            np.asarray(covariance_of_sums(own, layout)) / weight**2 for own in squares
        )
        return cls(scores, variates, wide / weight, covariances)

    @cached_property
    def narrow(self) -> Floats:
        return np.asarray(
            np.einsum("tai,tabp,bj->tijp", self.variates.on_z, self.wide, self.variates.on_x)
        )

    def errors(self, proxy: int | None) -> Floats:
        """Return those of the narrow moments [direction, arm, Θ, Φ, Ψ], for 1, Y and any proxy."""
        group, place = divmod((proxy or 2) - 2, _TOGETHER)
        covariance, used = self.covariances[group], [0, 1] if proxy is None else [0, 1, 2 + place]
        places = np.arange(len(covariance)).reshape(*self.narrow.shape[:3], -1)[..., used]
        return root(covariance[np.ix_(places.ravel(), places.ravel())]).reshape(-1, *places.shape)

    @cached_property
    def places(self) -> Integers:
        """[column]: its score's place among the features. The last, for no column, is −1."""
        found, columns = np.full(max(self.scores.columns) + 2, -1), list(self.scores.columns)
        found[columns] = list(map(self.scores.place, columns))
        return found

    def units(self, side: Integers, columns: Integers) -> Floats:
        """Return proxies' scores [proxy, ·] as mixtures of one side's wide features."""
        return np.pad(side == self.places[columns, None], ((0, 0), (1, 0))).astype(float)

    @cached_property
    def spreads(self) -> Floats:
        """What X, and then Z, leaves of each column's spread [side, column]; the outcome's last."""
        scores, found, at = self.scores, [], self.places.clip(0)
        pooled = np.tensordot(scores.shares, scores.within, 1)
        whole = pooled[at, at]
        whole[list(scores.columns)] *= list(map(scores.answered, scores.columns))
        for other in (self.variates.x, self.variates.z):
            cross = pooled[np.ix_(other, at)]
            fitted = np.linalg.lstsq(pooled[np.ix_(other, other)], cross, 1e-10)[0]
            found.append(np.sqrt(np.maximum(whole - (fitted * cross).sum(axis=0), 1e-4)))
        return np.array(found)
