"""Whether the chains can be trusted."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.chains.sampling import Chains
from hierarchy_models.data.sample import Floats

MOST_RHAT = 1.01
RIVAL_RHAT = 1.1  # past which long chains are more likely in rival modes than slow
LEAST_ESS = 400
MOST_DIVERGING = 0.01


@dataclass(frozen=True)
class Diagnostics:
    """The worst value over the quantities that are reported, after relabelling.

    Attributes
    ----------
    rhat
        Rank-normalised split R-hat. NaN if any quantity's is, which is a failure.
    ess
        The lesser of the bulk and tail effective sample sizes.
    divergences, draws
        Divergent transitions, and all draws.
    stray_chains
        Chains whose log density is far below the best one's. They are in another mode, which
        no relabelling can mend.
    """

    rhat: float
    ess: float
    divergences: int
    draws: int
    stray_chains: int

    @property
    def mixed(self) -> bool:
        return self.rhat <= MOST_RHAT and self.ess >= LEAST_ESS

    @property
    def diverged(self) -> bool:
        return self.divergences > MOST_DIVERGING * self.draws

    @property
    def converged(self) -> bool:
        return self.mixed and not self.diverged and not self.stray_chains


def diagnose(quantities: Floats, chains: Chains) -> Diagnostics:
    """Diagnose `quantities` [chain, draw, quantity] with ArviZ."""
    import xarray

    arviz = library("arviz")
    dataset = xarray.Dataset({"value": (("chain", "draw", "quantity"), quantities)})
    sizes = [
        arviz.ess(dataset, method="bulk"),
        arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
    ]
    # The log density is the same under every labelling, and spreads alike in every mode.
    level = chains.log_density.mean(axis=1)
    spread = np.median(chains.log_density.std(axis=1))
    return Diagnostics(
        rhat=float(arviz.rhat(dataset)["value"].to_numpy().max()),
        ess=float(np.min([size["value"].to_numpy() for size in sizes])),
        divergences=int(chains.diverging.sum()),
        draws=chains.diverging.size,
        stray_chains=int((level.max() - level > 2 * spread).sum()),
    )
