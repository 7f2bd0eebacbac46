"""The moments of a linear bridge in each arm that stay well estimated when the proxies are weak."""

import numpy as np

from hierarchy_models.data.design import CovariateDesign
from hierarchy_models.data.features import outer, weighted_square
from hierarchy_models.data.sample import Floats, Rows, Sample, Sums
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.series.bridge_sides import BridgeSides
from hierarchy_models.inference.contrasts import WHOSE, Estimand
from hierarchy_models.inference.influence import Influence, Uncertain

_ROWS_TO_WHITEN = 20_000
_MOST_CONDITIONS = 24


def bridge_moments(sample: Sample, sides: BridgeSides, whose: Estimand) -> Uncertain:
    """Return [arm, 1 + score of Z, 1 + score of X], on the first deal, in the outcome's scale.

    The first line has the outcome's adjusted mean in the arm, and how far X's is from that of the
    estimand's people. The rest are Z's covariances with the outcome and X, given the covariates.
    """
    arms, family, scores = sample.layout.treatment, sample.layout.outcome.family, sides.scores
    part = thinned(sample, _ROWS_TO_WHITEN).rows
    design, size = CovariateDesign.of(part, sides.covariates), 1 + scores(part[:1])[1].shape[2]
    people, width = np.zeros(len(arms)), design.width
    people[WHOSE[whose]] = 1

    def columns(rows: Rows) -> tuple[Floats, Floats]:
        z, x = (side[0] for side in scores(rows))
        outcome = (rows.outcome[:, None] - family.centre) / family.scale
        return np.vstack([design(rows.values).T, outcome.T, x.T]).T, z[:, :_MOST_CONDITIONS]

    def summand(rows: Rows) -> Sums:
        (left, z), got = columns(rows), arms.indicators(rows.arm).T
        both = np.vstack([left.T, z.T])
        grams = [weighted_square(both.compress(at, 1).T, rows.weight[at]) for at in got > 0]
        return np.array(grams), got @ rows.count

    grams, counts = sample.total(summand)
    grams = grams / grams[:, 0, 0].sum()
    target, shares = people @ grams[:, 0] / (people @ grams[:, 0, 0]), grams[:, 0, 0]
    inverses = np.linalg.pinv(grams[:, :width, :width], 1e-10, hermitian=True)
    slopes = inverses @ grams[:, :width, width:]
    within = (grams[:, width:, width:] - grams[:, width:, :width] @ slopes) / shares[:, None, None]
    is_proxy = np.arange(size) > 0
    first = target[:width] @ slopes[..., :size] - is_proxy * target[width : width + size]
    value = np.concatenate([first[:, None], within[:, size:, :size]], axis=1)
    inflation = np.sqrt(counts / np.maximum(counts - width, counts / 4))

    def influence(rows: Rows) -> Floats:
        (left, z), got = columns(rows), arms.indicators(rows.arm).T
        plain, both, found = left[:, :width], np.hstack([left[:, width:], z]), []
        among = (people @ got / (people @ shares))[:, None]
        for arm, own in enumerate(got):
            rest = (both - plain @ slopes[arm]) * inflation[arm]
            means = (plain @ slopes[arm, :, :size] - is_proxy * both[:, :size] - first[arm]) * among
            means += (own * (plain @ inverses[arm] @ target[:width]))[:, None] * rest[:, :size]
            products = (
                outer(rest[:, size:], rest[:, :size]) / inflation[arm] - value[arm, 1:].ravel()
            )
            found += [means, products * own[:, None] / shares[arm]]
        return np.hstack(found)

    return Uncertain.of(value, Influence(sample, influence))
