"""Giving every draw's classes the same labels.

The likelihood does not change when the classes swap names, so chains name them differently.
Sorting by one quantity would invent a gap between classes that are equal in it. Each draw is
matched to the others on its classes' whole profiles instead.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from hierarchy_models.data.sample import Floats, Integers

MOST_SWEEPS = 10


def relabel(profiles: Floats, pivot: int) -> Integers:
    """Return order[draw, label], the class in each draw that takes each label.

    `profiles` has the axes [draw, class, trait]. Draws are matched to the draw `pivot` first, and
    then to their own mean until that settles.
    """
    reference = profiles[pivot]
    order = np.zeros(profiles.shape[:2], dtype=int)
    for _ in range(MOST_SWEEPS):
        # The squared distance is least where the inner product is greatest.
        likeness = reference @ profiles.transpose(0, 2, 1)  # [draw, label, class]
        previous = order
        order = np.array([linear_sum_assignment(one, maximize=True)[1] for one in likeness])
        if np.array_equal(order, previous):
            break
        reference = np.take_along_axis(profiles, order[:, :, None], axis=1).mean(axis=0)
    return order


def match(reference: Floats, others: Floats, scale: Floats) -> Integers:
    """Return, for each row of `reference` [class, trait], the row of `others` that pairs with it.

    Traits are compared in units of `scale` [trait]. One that is NaN says nothing.
    """
    distance = np.nansum(((reference[:, None] - others[None]) / scale) ** 2, axis=2)
    return np.asarray(linear_sum_assignment(distance)[1])


def consistent_order(profiles: Floats, shares: Floats, means: Floats, pivot: int) -> Integers:
    """Relabel by each class's probabilities, share and mean outcomes, all [draw, class, ...]."""
    apart = means - means.mean(axis=(0, 1))
    size = np.abs(apart).mean() * np.sqrt(2 * means.shape[2]) + 1e-300
    return relabel(np.dstack([profiles, shares, 0.2 * apart / size]), pivot)


def order_of(estimates: Floats, draws: Floats) -> Integers:
    """Return the class in `draws` [draw, class, figure] for each of `estimates` [class, figure]."""
    spread = draws.std(axis=0).mean(axis=0)
    varies = spread > 1e-9 * np.abs(draws).mean(axis=(0, 1))
    return match(estimates[:, varies], draws.mean(axis=0)[:, varies], spread[varies])
