"""What every model offers, and its form as a PyMC model.

A model's only free variable is one vector of standard normal parameters, and all else that it
knows, the priors' scales included, is data. Its graph therefore has no fixed shapes, and one
compiled sampler serves every table, level and number of classes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.core.sample import Floats

Tensor = Any
"""A NumPy array, perhaps with leading axes of draws, or a PyTensor variable."""

Data = Mapping[str, Tensor]


@dataclass(frozen=True)
class Priors:
    """The standard deviations of the cross-check's normal priors.

    Attributes
    ----------
    shares
        Of each class's log share, up to a constant. The default is about as wide as a uniform
        distribution on the shares.
    tables
        Of each category's log probability within a class, around that in the whole table. This
        covers the proxies, the treatment, and the outcome's categories or bins. For a trait it is
        also that of the change in one per standard deviation of the trait.
    means
        Of a numeric outcome's mean, in standard deviations of the outcome within its bin.
    slopes
        Of the change in a log probability, or in such a mean, per standard deviation of a
        covariate. Where strata have tables of their own, half of it is how far they depart from
        each other.
    """

    shares: float = 1.3
    tables: float = 1.5
    means: float = 2.0
    slopes: float = 1.0


class Classes(NamedTuple):
    """Each class's quantities, all with the axes [..., class]."""

    share: Tensor
    untreated: Tensor  # the mean outcome if no one in the class were treated
    treated: Tensor
    treatment_rate: Tensor

    @property
    def effect(self) -> Tensor:
        return self.treated - self.untreated

    @property
    def ate(self) -> Tensor:
        return (self.share * self.effect).sum(axis=-1)


FIGURES = ("share", "outcome_untreated", "outcome_treated", "treatment_rate", "effect")
"""The names of those quantities and of the effect, in a PyMC model and in a result's classes."""


class Model(Protocol):
    """A likelihood, and the way from its parameters to the classes' effects.

    Where a method takes `xp`, that is `numpy` or `pytensor.tensor`, as its other arguments are.
    """

    @property
    def size(self) -> int:
        """The number of parameters."""

    @property
    def data(self) -> Data:
        """Every array that the model reads. Their names determine its graph."""

    @property
    def survey(self) -> SurveyDesign:
        """The rows' weights, clusters and strata of covariates."""

    @property
    def gradient_seconds(self) -> float:
        """A rough forecast of the time that one gradient takes."""

    @property
    def draw_cost(self) -> int:
        """About how many numbers `classes` holds for each draw."""

    def log_likelihood(self, parameters: Tensor, data: Data) -> Tensor:
        """Return the PyTensor graph of the log-likelihood."""

    def strata(self, data: Data) -> Tensor:
        """Return the PyTensor graph of each stratum's weight."""

    def classes(self, parameters: Tensor, weights: Tensor, data: Data, xp: Any = np) -> Classes:
        """Turn parameters [..., parameter] into quantities averaged by weights [..., stratum]."""

    def profiles(self, parameters: Tensor, data: Data, xp: Any = np) -> Tensor:
        """Return what tells hidden classes apart [..., class, line], or None if they are seen."""

    def row_log_likelihoods(self, parameters: Floats) -> Floats:
        """Return [draw, entry of the rows], for any one row of the entry, up to a constant."""


def empty_pymc_model(**keywords: Any) -> Any:
    """Return a `pm.Model` that is no part of any model in whose block it is made."""
    return library("pymc").Model(model=None, **keywords)


def bare_pymc_model(model: Model) -> Any:
    """Return a `pm.Model` with the parameters, the data and the likelihood, and no more."""
    pm = library("pymc")
    with empty_pymc_model(check_bounds=False) as built:
        parameters = pm.Normal("parameters", shape=pm.Data("size", np.int64(model.size)))
        data = {name: pm.Data(name, values) for name, values in model.data.items()}
        pm.Potential("likelihood", model.log_likelihood(parameters, data))
    return built


def record_quantities(model: Model, parameters: Tensor, data: Data, order: Sequence[int]) -> None:
    """Add `ate` to the open `pm.Model`, and along its `class` the figures of those in `order`."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    weights = model.strata(data)
    classes = model.classes(parameters, weights / weights.sum(), data, pt)
    pm.Deterministic("ate", classes.ate)
    if not order:
        return
    places = np.array(order)
    for name, values in zip(FIGURES, (*classes, classes.effect), strict=True):
        pm.Deterministic(name, values[places], dims="class")
    if (profiles := model.profiles(parameters, data, pt)) is not None:
        pm.Deterministic("profile", profiles[places], dims=("class", "line"))
