"""What every model offers, and its form as a PyMC model.

A model's only free variable is one vector of standard normal parameters, and all else that it
knows, the priors' scales included, is data. Its graph therefore has no fixed shapes, and one
compiled sampler serves every table, level, treatment and number of classes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.figures import ByStratum, Data, Figures, Tensor, figures_of
from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.outcome_density import drawn_outcomes, log_density
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import totals
from hierarchy_models.data.sample import Floats, Integers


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
        covariate, of a dose or of one of several traits. Where strata have tables of their own,
        half of it is how far they depart from each other.
    """

    shares: float = 1.3
    tables: float = 1.5
    means: float = 2.0
    slopes: float = 1.0


class Model(ABC):
    """A likelihood: what measures the hidden cause, and then the outcome given that.

    It is written once, in `cell_terms`, for any rows that `observing` describes. Those are the
    table's distinct cells for the sampler, and single rows for predictive draws and scores.
    Where a method takes `xp`, that is `numpy` or `pytensor.tensor`, as its other arguments are.
    """

    @property
    @abstractmethod
    def question(self) -> Question: ...

    @property
    @abstractmethod
    def survey(self) -> SurveyDesign:
        """The rows' weights, clusters and strata."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of parameters."""

    @property
    @abstractmethod
    def gradient_seconds(self) -> float:
        """A rough forecast of the time that one gradient takes."""

    @property
    @abstractmethod
    def draw_cost(self) -> int:
        """About how many numbers `figures` holds for each draw."""

    @property
    @abstractmethod
    def cell(self) -> Integers:
        """[entry of the rows]: its cell, in which only a modelled mean's outcome may vary."""

    @property
    @abstractmethod
    def observations(self) -> Floats:
        """[entry, column]: what the model predicts, with the outcome last."""

    @property
    @abstractmethod
    def fixed(self) -> dict[str, Any]:
        """The arrays that are the same whatever rows are observed."""

    @abstractmethod
    def observing(self, entry: Integers, observations: Floats) -> dict[str, Any]:
        """Return the other arrays, had the rows at `entry` had these `observations`."""

    @abstractmethod
    def cell_terms(self, parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
        """Return the log density of each cell's measurements, and its mean outcome given those.

        That mean is None where the outcome is among the measurements.
        """

    @abstractmethod
    def by_stratum(self, parameters: Tensor, data: Data, xp: Any) -> ByStratum: ...

    def drawn_measurements(
        self, parameters: Floats, entry: Integers, rng: np.random.Generator
    ) -> Floats:
        """Return new `observations`, of which a modelled mean's outcome is still to be drawn."""
        return self.observations[entry]

    def profiles(self, parameters: Tensor, data: Data, xp: Any = np) -> Tensor:
        """Return what tells hidden classes apart [..., class, line], or None if there are none."""
        return None

    @property
    def is_loose(self) -> bool:
        """Whether the proxies alone leave the hidden cause's form open."""
        return False

    @cached_property
    def cells(self) -> dict[str, Any]:
        """Every array, for the table's own cells."""
        count, first = totals(self.cell, self.survey.weight), np.unique(self.cell, True)[1]
        table = self.observations[first]
        apart = self.observations[:, -1] - table[self.cell, -1]
        table[:, -1] += totals(self.cell, self.survey.weight * apart) / (count + 1e-300)
        weights = self.survey.strata / self.survey.strata.sum()
        return {**self.fixed, **self.observing(first, table), "count": count, "strata": weights}

    @property
    def data(self) -> Data:
        """The arrays that the sampler reads. Their names determine its graph."""
        return self.cells

    def log_likelihoods(self, parameters: Tensor, data: Data, xp: Any) -> Tensor:
        """Return [..., cell], for one row of each."""
        logs, mean = self.cell_terms(parameters, data, xp)
        return logs if mean is None else logs + log_density(mean, data, xp)

    def row_log_likelihoods(self, parameters: Floats) -> Floats:
        """Return [draw, entry of the rows], for any one row of the entry."""
        logs, mean = self.cell_terms(parameters, self.cells, np)
        if mean is None:
            return np.asarray(logs[:, self.cell])
        names = {"precision", "constant"}.intersection(self.cells)
        own = {name: self.cells[name][self.cell] for name in names}
        own["outcome"] = self.observations[:, -1]
        return np.asarray(logs[:, self.cell] + log_density(mean[:, self.cell], own, np))

    def drawn(self, parameters: Floats, entry: Integers, rng: np.random.Generator) -> Floats:
        """Return new `observations` for the rows at `entry`, from one draw of the parameters."""
        table = self.drawn_measurements(parameters, entry, rng)
        if "outcome" in self.cells:
            data = self.fixed | self.observing(entry, table)
            table[:, -1] = drawn_outcomes(self.cell_terms(parameters, data, np)[1], data, rng)
        return table

    def figures(self, parameters: Tensor, weights: Tensor, data: Data, xp: Any = np) -> Figures:
        """Turn parameters [..., parameter] into figures, by shares [..., stratum] of the strata."""
        table = figures_of(self.by_stratum(parameters, data, xp), weights, data, xp)
        return Figures(table, self.question, self.fixed["people"].shape[1] - 1)


def empty_pymc_model(**keywords: Any) -> Any:
    """Return a `pm.Model` that is no part of any model in whose block it is made."""
    return library("pymc").Model(model=None, **keywords)


def bare_pymc_model(model: Model, *, for_numba: bool = False) -> Any:
    """Return a `pm.Model` with the parameters, the data and the likelihood, and no more.

    `for_numba` allows operations that no other of PyTensor's backends has.
    """
    pm, pt = library("pymc"), library("pytensor.tensor")
    with empty_pymc_model(check_bounds=False) as built:
        parameters = pm.Normal("parameters", shape=pm.Data("size", np.int64(model.size)))
        data = {name: pm.Data(name, values) for name, values in model.data.items()}
        each = model.log_likelihoods(parameters, data | {"for_numba": for_numba}, pt)
        pm.Potential("likelihood", (data["count"] * each).sum())
    return built
