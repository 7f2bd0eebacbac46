"""What a user may choose about the cross-check."""

from dataclasses import dataclass, field, fields
from math import inf
from numbers import Real
from typing import get_args

from hierarchy.common.errors import InputError
from hierarchy.records.options.keywords import is_whole, plain
from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.chains.sampling import Sampler, SamplingPlan

__all__ = ["BayesSettings", "Priors", "settings_of"]


@dataclass(frozen=True, kw_only=True)
class BayesSettings:
    """How to sample a posterior. Pass it as `bayes=` to `analyze`, `compare` or `build_model`.

    Attributes
    ----------
    draws
        Draws kept from each chain. By default 1,000, or 300 for a large table, and then twice
        as many again and again until they converge or the time is spent.
    tune
        Warm-up draws in each chain.
    chains
        At least two, since R-hat compares them.
    target_accept
        The acceptance rate that the step size aims for. Raise it against divergences.
    seed
        By default the seed of the analysis.
    sampler
        "nutpie", or "pymc" for PyMC's own slower NUTS.
    priors
        The priors' standard deviations.
    """

    draws: int | None = None
    tune: int = SamplingPlan.tune
    chains: int = SamplingPlan.chains
    target_accept: float = SamplingPlan.target_accept
    seed: int | None = None
    sampler: Sampler = SamplingPlan.sampler
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        for name, least in {"draws": 10, "tune": 10, "chains": 2, "seed": 0}.items():
            value = getattr(self, name)
            if not (is_whole(value, least) or (value is None and name in ("draws", "seed"))):
                raise InputError(
                    f"{name} must be a whole number of at least {least}, not {value!r}."
                )
        if not _is_between(self.target_accept, 0, 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        if self.sampler not in get_args(Sampler):
            raise InputError(f"sampler must be 'nutpie' or 'pymc', not {self.sampler!r}.")
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors must be a hierarchy.Priors, not {self.priors!r}.")
        for prior in fields(Priors):
            value = getattr(self.priors, prior.name)
            if not _is_between(value, 0, inf):
                raise InputError(
                    f"priors.{prior.name} is a standard deviation and must be a positive number, "
                    f"not {value!r}."
                )


def settings_of(bayes: object) -> BayesSettings:
    """Return the settings that a `bayes=` keyword stands for."""
    if isinstance(bayes, BayesSettings):
        return bayes
    if bayes is None or plain(bayes) is True:
        return BayesSettings()
    raise InputError(
        f"bayes= must be a hierarchy.BayesSettings, True or None, not {bayes!r}. Only analyze also "
        "takes False."
    )


def _is_between(value: object, lower: float, upper: float) -> bool:
    return isinstance(value, Real) and lower < float(value) < upper
