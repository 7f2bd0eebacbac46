"""What every model offers, and its form as a PyMC model.

A model's only free variable is one vector of standard normal parameters, and all else that it
knows, the priors' scales included, is data. Its graph therefore has no fixed shapes, and one
compiled sampler serves every table, level and number of classes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from hierarchy_models.core.sample import Floats

Tensor = Any
"""A NumPy array or a PyTensor variable."""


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
        covers the proxies, the treatment, and the outcome's categories or bins.
    means
        Of a numeric outcome's mean, in units of the outcome's own standard deviation.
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
    """Each class's quantities, all with the axes [draw, class]."""

    share: Tensor
    untreated: Tensor  # the mean outcome if no one in the class were treated
    treated: Tensor
    treatment_rate: Tensor

    @property
    def effect(self) -> Tensor:
        return self.treated - self.untreated

    @property
    def ate(self) -> Tensor:
        """The average effect, with the axis [draw]."""
        return (self.share * self.effect).sum(axis=1)


class Model(Protocol):
    """A likelihood, and the way from its parameters to the classes' effects."""

    @property
    def size(self) -> int:
        """The number of parameters."""

    @property
    def data(self) -> Mapping[str, Floats]:
        """The arrays that `log_likelihood` reads. Their names determine its graph."""

    @property
    def strata(self) -> Floats:
        """[stratum]: the rows with each distinct value of the covariates."""

    @property
    def gradient_seconds(self) -> float:
        """A rough forecast of the time that one gradient takes."""

    @property
    def draw_cost(self) -> int:
        """About how many numbers `classes` holds for each draw."""

    @staticmethod
    def log_likelihood(parameters: Tensor, data: Mapping[str, Tensor]) -> Tensor:
        """Return the PyTensor graph of the log-likelihood."""

    def classes(self, parameters: Tensor, weights: Tensor, xp: Any = np) -> Classes:
        """Turn parameters [draw, parameter] into quantities averaged by weights [draw, stratum].

        `xp` is `numpy` or `pytensor.tensor`, as the parameters are.
        """


def bare_pymc_model(model: Model) -> Any:
    """Return a `pm.Model` with the parameters, the data and the likelihood, and no more."""
    import pymc as pm

    with pm.Model(check_bounds=False) as built:
        parameters = pm.Normal("parameters", shape=pm.Data("size", np.int64(model.size)))
        data = {name: pm.Data(name, values) for name, values in model.data.items()}
        pm.Potential("likelihood", model.log_likelihood(parameters, data))
    return built


def pymc_model(model: Model, *, with_classes: bool) -> Any:
    """Return a `pm.Model` that records `ate` and, `with_classes`, `share` and `effect`."""
    import pymc as pm
    import pytensor.tensor as pt

    weights = model.strata[None] / model.strata.sum()
    with bare_pymc_model(model) as built:
        classes = model.classes(built["parameters"][None], pt.as_tensor(weights), pt)
        pm.Deterministic("ate", classes.ate[0])
        if with_classes:
            count = model.classes(np.zeros((1, model.size)), weights).share.shape[1]
            built.add_coord("class", range(count))
            pm.Deterministic("share", classes.share[0], dims="class")
            pm.Deterministic("effect", classes.effect[0], dims="class")
    return built


class Cursor:
    """Hands out consecutive pieces of a parameter vector as matrices."""

    def __init__(self, parameters: Tensor) -> None:
        self._parameters = parameters
        self._used: Tensor = 0

    def take(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Return the next `rows` × `columns` parameters, keeping a leading axis of draws."""
        start, self._used = self._used, self._used + rows * columns
        if self._parameters.ndim == 1:
            return self._parameters[start : self._used].reshape((rows, columns))
        piece = self._parameters[:, start : self._used]
        return piece.reshape((piece.shape[0], rows, columns))
