"""How far to shrink blocks of coefficients, by the marginal likelihood of normal priors."""

import numpy as np

from hierarchy_models.data.sample import Floats, Integers

_STEPS, _SETTLED = 40, 0.02
_DOUBT = 0.5
"""Added to a block's sum of squares, in squared standard errors of its clearest coefficient.

No block is then shrunk quite away, and an interval keeps some room for what was not detected.
"""


def prior_precisions(
    curvatures: Floats, gradients: Floats, blocks: Integers, fixed: Floats
) -> Floats:
    """Return each coefficient's, by MacKay's iteration. Those of block 0 are held at `fixed`.

    `curvatures` [fit, ·, ·] and `gradients` [fit, ·] are the log-likelihoods' at 0, in any fits
    that are to share the priors.
    """
    information = np.abs(curvatures.diagonal(0, 1, 2)).mean(axis=0) + 1e-9
    clearest = np.array(
        [information[blocks == at].max(initial=1e-9) for at in range(blocks.max() + 1)]
    )
    precisions = np.where(blocks, clearest[blocks] / 10, fixed)
    for _ in range(_STEPS if blocks.any() else 0):
        inverses = np.linalg.inv(curvatures + np.diag(precisions))
        squares = np.square(inverses @ gradients[..., None])[..., 0].mean(axis=0)
        used = (1 - precisions * inverses.diagonal(0, 1, 2).mean(axis=0)).clip(1e-6, 1)
        found = np.bincount(blocks, used) / (np.bincount(blocks, squares) + _DOUBT / clearest)
        before, precisions = precisions, np.where(blocks, found[blocks], fixed)
        if np.abs(np.log(precisions / before)).max() < _SETTLED:
            break
    return precisions
