"""The part of the latent-class model that gives a numeric outcome's mean within each bin.

Classes that share a bin need not share its mean, least of all in a long tail. So each class has
its own, and a cell's mean outcome is normal around the average of those over the classes that the
cell holds. Only that average is assumed right, so a skewed outcome cannot make classes of shape.
"""

import numpy as np

from hierarchy_models.bayes.factors import Factor
from hierarchy_models.bayes.model import Priors
from hierarchy_models.bayes.tabulation import Amounts, Table
from hierarchy_models.bayes.transforms import indicators, totals
from hierarchy_models.core.sample import Floats, Integers

_STEADYING_ROWS = 5
"""The weight of a whole bin's variance in that of one of its entries, which may hold few rows."""


def regression_data(
    table: Table, amounts: Amounts, outcome: Factor, priors: Priors, *, with_slopes: bool
) -> dict[str, Floats]:
    """Return the regression of the cells' mean residuals, each divided by its standard error."""
    _, context, category = np.indices(outcome.shape).reshape(3, -1)
    arm = 2 * context // outcome.shape[1]
    bin_of = arm * outcome.categories + category  # [entry]

    rows, centre, scatter = _moments(bin_of[outcome.entry], 2 * outcome.categories, table, amounts)
    variance = np.maximum(scatter / np.maximum(rows - 1, 1), 1e-8)[bin_of]
    rows, _, scatter = _moments(outcome.entry, outcome.entries, table, amounts)
    noise = (scatter + _STEADYING_ROWS * variance) / (np.maximum(rows - 1, 0) + _STEADYING_ROWS)
    precision = np.sqrt(table.count / noise[outcome.entry])  # [cell]
    data = {
        "mean_offset": centre[bin_of],
        "mean_scale": priors.means * np.sqrt(variance),
        "mean_design": precision[:, None] * indicators(outcome.entry, outcome.entries),
        "mean_target": precision * amounts.total / table.count,
    }
    if with_slopes:
        typical = np.sqrt(table.count @ variance[outcome.entry] / table.count.sum())
        data["mean_slope_scale"] = np.full(2, priors.slopes * typical)
        data["mean_arm"] = precision[:, None] * indicators(table.arm, 2)
    return data


def _moments(
    group: Integers, groups: int, table: Table, amounts: Amounts
) -> tuple[Floats, Floats, Floats]:
    """Return each group's rows, mean residual, and sum of squares about that mean."""
    rows, total, squares = (
        totals(group, values, groups) for values in (table.count, amounts.total, amounts.squares)
    )
    mean = total / np.maximum(rows, 1)
    return rows, mean, np.maximum(squares - rows * mean**2, 0)
