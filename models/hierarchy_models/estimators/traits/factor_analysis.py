"""A factor model of a covariance matrix, by EM. Blocks of features may share their noise."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.data.whitening import inverse_square_root

_MOST_STEPS = 300
_SETTLED = 3e-4  # a step in any loading
_LEAST_NOISE = 0.01  # of a feature's variance
_STEPS_TO_FILL = 25


@dataclass(frozen=True)
class Factors:
    """The covariance `loadings @ correlations @ loadings.T + noise`."""

    loadings: Floats  # [feature, factor]
    correlations: Floats  # [factor, factor]
    noise: Floats  # [feature, feature], which is 0 between blocks

    @property
    def covariance(self) -> Floats:
        return self.loadings @ self.correlations @ self.loadings.T + self.noise

    @property
    def count(self) -> int:
        return len(self.correlations)

    def unbiased_weights(self, used: np.ndarray) -> Floats:
        """Return Bartlett's weights [feature, factor] on some features."""
        found, own = np.zeros_like(self.loadings), self.loadings[used]
        weights = np.linalg.solve(self.noise[used][:, used], own)
        found[used] = weights @ np.linalg.pinv(own.T @ weights, 1e-8, hermitian=True)
        return found

    def rotated(self, turn: Floats) -> "Factors":
        """Multiply the loadings by `turn`, and give the new factors a variance of 1."""
        inverse = np.linalg.inv(turn)
        covariance = inverse @ self.correlations @ inverse.T
        scales = np.sqrt(covariance.diagonal())
        return Factors(
            self.loadings @ turn * scales, covariance / scales / scales[:, None], self.noise
        )


def positive(covariance: Floats) -> Floats:
    """Lift the eigenvalues of a covariance whose entries come from different rows, or of copies."""
    scales = np.sqrt(covariance.diagonal().clip(1e-12))
    variances, axes = np.linalg.eigh(covariance / scales / scales[:, None])
    return np.asarray(axes * variances.clip(_LEAST_NOISE) @ axes.T * scales * scales[:, None])


def fit_factors(covariance: Floats, block: Integers, pattern: np.ndarray, unnamed: int) -> Factors:
    """Fit factors that load as `pattern` [feature, factor] allows, and some `unnamed` ones.

    Those load on everything, and are uncorrelated with any other. The start gives every block the
    same reliability, which stays where the data cannot say otherwise.
    """
    together, named = block == block[:, None], pattern.shape[1]
    white = inverse_square_root(covariance * together)
    between, starts = white @ covariance @ white * ~together, []
    for free in [*pattern.T, *np.ones((unnamed, len(block)), bool)]:
        strengths, axes = np.linalg.eigh(between * free * free[:, None])
        start = axes[:, -1] * np.sqrt(max(strengths[-1], 0.01))
        between = between - np.outer(start, start) * ~together
        starts.append(free * np.linalg.solve(white, start))
    loadings, correlations = np.column_stack(starts), np.eye(named + unnamed)
    noise = covariance * together * 0.6
    free = np.hstack([pattern, np.ones((len(block), unnamed), bool)])
    both, fixed = free[:, :, None] & free[:, None], np.eye(len(correlations)) * ~free[:, None]
    for _ in range(_MOST_STEPS):
        joint = loadings @ correlations
        weights = np.linalg.solve(joint @ loadings.T + noise, joint)
        cross = covariance @ weights
        square = correlations + weights.T @ (cross - joint)
        before, loadings = (
            loadings,
            np.linalg.solve(square * both + fixed, (cross * free)[..., None])[..., 0],
        )
        explained = loadings @ (cross - loadings @ square / 2).T
        noise = (covariance - explained - explained.T) * together
        noise[np.diag_indices_from(noise)] += (
            _LEAST_NOISE * covariance.diagonal() - noise.diagonal()
        ).clip(0)
        scales = np.sqrt(square.diagonal())
        correlations[:named, :named] = (square / scales / scales[:, None])[:named, :named]
        loadings = loadings * scales
        if np.abs(loadings - before).max() < _SETTLED:
            break
    return Factors(loadings, correlations, noise)


def promax(factors: Factors) -> Factors:
    """Rotate uncorrelated factors, so that each feature loads on as few as it can."""
    scaled = factors.loadings / np.sqrt(factors.covariance.diagonal())[:, None]
    turn = np.eye(factors.count)
    for _ in range(100):  # varimax
        turned = scaled @ turn
        left, _, right = np.linalg.svd(scaled.T @ (turned**3 - turned * np.mean(turned**2, axis=0)))
        turn, before = left @ right, turn
        if np.abs(turn - before).max() < 1e-12:
            break
    return factors.rotated(np.linalg.lstsq(scaled, (scaled @ turn) ** 3)[0])


def filled_in(values: Floats, precision: Floats) -> Floats:
    """Replace each NaN in [row, feature] by its best linear guess from the rest of the row.

    Every row has equations of its own, so conjugate gradients solve them all at once.
    """
    found, rows = np.nan_to_num(values), np.flatnonzero(np.isnan(values).any(axis=1))
    scales, blank = np.sqrt(precision.diagonal()), np.isnan(values[rows])
    matrix, guess = precision / scales / scales[:, None], found[rows] * scales
    left = direction = -(guess @ matrix) * blank
    for _ in range(min(blank.sum(axis=1).max(initial=0), _STEPS_TO_FILL)):
        image, size = direction @ matrix * blank, np.vecdot(left, left)[:, None]
        step = size / (np.vecdot(direction, image)[:, None] + 1e-30)
        guess, left = guess + step * direction, left - step * image
        direction = left + np.vecdot(left, left)[:, None] / (size + 1e-30) * direction
    found[rows] = guess / scales
    return found
