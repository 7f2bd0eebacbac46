"""Several traits, normal given the treatment and the covariates, and integrated out of each row.

With r the proxies' scores and t the treatment's terms, each less what the covariates explain,

    traits  = imbalance · t + N(0, I)
    r       = loadings · traits + ties · r + shifts · t + noise
    outcome ~ the regression, with the traits' conditional mean and X among its features.

`ties` regress a proxy on the earlier ones of its block, and only Z has `shifts`. Given the traits
the proxies are then independent, so a blank just drops out, and a row's integral is one small
linear system. For a linear outcome only second moments matter, and so not the traits' true shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from hierarchy_models.bayes.base.figures import ByStratum, Data, Tensor, leading, split, turned
from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.base.transforms import principal_components
from hierarchy_models.bayes.likelihoods.regression import (
    RegressionModel,
    at_points,
    matrix,
    observed_mean,
)
from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, HeldSample, Integers
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.model.table_coding import FEWEST_BLOCKS
from hierarchy_models.estimators.traits.measurements import Measurements
from hierarchy_models.estimators.traits.proxy_features import ProxyFeatures
from hierarchy_models.selection.dealing import FeatureRoles

_NOISE, _NOISE_SD = 0.7, 0.5  # the centre of a score's prior noise, and its logarithm's spread


@dataclass(frozen=True)
class Indicators:
    """The proxies as the estimator scores them, each in standard deviations of its residual."""

    held: Measurements
    values: Floats  # [entry, feature]: NaN for a blank, and for all that follows one in its block

    @classmethod
    def of(cls, sample: HeldSample, structure: Structure, covariates: Basis) -> "Indicators":
        columns = structure.z_columns + structure.x_columns
        held = Measurements(sample, ProxyFeatures.of(sample, columns, covariates))
        values = held.residuals / np.sqrt(held.covariance.diagonal())
        earlier = _earlier(FeatureRoles(structure.as_level_4(), held.features.owner))
        return cls(held, _blanked(values, earlier))

    @property
    def owner(self) -> Integers:
        """[feature]: its column."""
        return self.held.features.owner


@dataclass(frozen=True)
class TraitsModel(RegressionModel):
    """Every entry of the rows is a stratum, and a cell."""

    indicators: Indicators
    roles: FeatureRoles
    dimensions: int
    measures: Sequence[Sequence[int]]  # the columns of each trait that the graph names

    @classmethod
    def on(
        cls,
        indicators: Indicators,
        structure: Structure,
        dimensions: int,
        measures: Sequence[Sequence[int]],
        question: Question,
        priors: Priors,
    ) -> "TraitsModel":
        rows, layout = indicators.held.sample.rows, indicators.held.sample.layout
        survey = SurveyDesign(question.coded(rows), layout, np.arange(len(rows)))
        covariates = np.hstack([indicators.held.design, question.subgroups(rows)])
        scores = principal_components(covariates, survey.weight)
        one_class = np.zeros(len(rows), int), np.zeros((1, 0), int)
        roles = FeatureRoles(structure.as_level_4(), indicators.owner)
        return cls(
            survey, question, priors, scores, *one_class, indicators, roles, dimensions, measures
        )

    @property
    def is_loose(self) -> bool:
        return len(set(self.roles.block)) < FEWEST_BLOCKS

    @cached_property
    def cell(self) -> Integers:
        return self.survey.stratum

    @cached_property
    def observations(self) -> Floats:
        return np.column_stack([self.indicators.values, self.survey.rows.outcome])

    @property
    def predictors(self) -> Floats:
        return np.hstack([super().predictors, np.nan_to_num(self.indicators.values)])

    @cached_property
    def leanings(self) -> Floats:
        """[entry, ·]: what the covariates leave of the treatment's smooth terms, whitened."""
        design, weight = self.indicators.held.design, self.survey.weight
        terms = self.question.smooth_terms(self.survey.rows)
        return principal_components(terms - design @ least_squares(design, terms, weight), weight)

    @cached_property
    def matrices(self) -> dict[str, Floats]:
        (in_z, in_x), slopes = self.roles.allowed, self.priors.slopes
        modified, terms = slopes * self.question.scales(modified=True), self.leanings.shape[1]
        named = np.arange(self.dimensions) < len(self.measures)
        return super().matrices | {
            "moderation": np.outer(modified, np.ones(self.dimensions)),
            "direct": np.outer(modified, np.ones(np.sum(~in_z))),
            "imbalance": np.full((self.dimensions, terms), slopes / 2),
            "correlations": slopes * np.tril(np.outer(named, named), -1),
            "loadings": slopes * self._pattern,
            "noise": np.full((len(in_x), 1), _NOISE_SD),
            "ties": slopes / 2 * _earlier(self.roles),
            "shifts": slopes / 2 * np.outer(~in_x, np.ones(terms)),
        }

    @property
    def _pattern(self) -> np.ndarray:
        """[feature, trait]: the free loadings.

        A named trait has the graph's, and those of any block that it reaches. The others could be
        rotated at will, so each gets an anchor: a distinctive feature on which no later one loads.
        """
        roles, named = self.roles, len(self.measures)
        pattern = np.ones((len(roles.owner), self.dimensions), bool)
        for at, columns in enumerate(self.measures):
            reached = np.isin(roles.block, roles.block[np.isin(roles.owner, columns)])
            pattern[:, at] = reached | ~roles.allowed[1]
        covariance = self.indicators.held.covariance
        scales = np.sqrt(covariance.diagonal())
        sizes, axes = np.linalg.eigh(covariance / scales / scales[:, None] * roles.apart)
        loadings = (axes * np.sqrt(sizes.clip(1e-6)))[:, ::-1][:, named : self.dimensions]
        first_of_block = ~_earlier(roles).any(axis=1)
        anchors = (
            qr(loadings.T * (0.01 + first_of_block), pivoting=True)[2] if loadings.size else []
        )
        for at, anchor in enumerate(anchors[: self.dimensions - named], named + 1):
            pattern[anchor, at:] = False
        return pattern

    @property
    def gradient_seconds(self) -> float:
        features, size = len(self.roles.owner), self.dimensions
        terms, width = self.matrices["coefficients"].shape
        each = 60 + width + terms * (6 + width / 8) + features * (14 + features / 6) + 4 * size**3
        return 1e-9 * float(40_000 + self.size**2 + len(self.cell) * each)

    @property
    def draw_cost(self) -> int:
        each = 2 + len(self.question.points) + 2 * len(self.roles.owner) + self.dimensions**3 // 2
        return len(self.cell) * each

    @cached_property
    def fixed(self) -> dict[str, Any]:
        unit = np.eye(self.dimensions)
        return super().fixed | {
            "of_x": np.eye(len(self.roles.owner))[~self.roles.allowed[0]],  # [direct, feature]
            "unit": unit,
            # The names say how many steps of elimination the graph has.
            **{f"pivot_{at}": own for at, own in enumerate(unit)},
        }

    def observing(self, entry: Integers, observations: Floats) -> dict[str, Any]:
        values = _blanked(observations[:, :-1], _earlier(self.roles)).T
        return super().observing(entry, observations) | {
            "indicators": np.nan_to_num(values),  # [feature, cell]
            "answered": 1.0 * np.isfinite(values),
            "leanings": self.leanings[entry].T,  # [term, cell]
        }

    @property
    def data(self) -> Data:
        return self.cells

    def cell_terms(self, parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
        logs, by_term = _integrated(parameters, data, xp)
        return logs, observed_mean(by_term, data, xp)

    def by_stratum(self, parameters: Tensor, data: Data, xp: Any) -> ByStratum:
        return at_points(_integrated(parameters, data, xp)[1], data, xp)

    def drawn_measurements(
        self, parameters: Floats, entry: Integers, rng: np.random.Generator
    ) -> Floats:
        data, leanings = self.fixed, self.leanings[entry].T
        loadings, log_noise = _measurement(parameters, data)
        traits = rng.normal(matrix("imbalance", parameters, data) @ leanings)
        own = loadings @ traits + matrix("shifts", parameters, data) @ leanings
        untied = np.eye(len(own)) - matrix("ties", parameters, data)
        scores = np.linalg.solve(untied, rng.normal(own, np.exp(log_noise)))
        return np.column_stack([scores.T, np.zeros(len(entry))])


def _measurement(parameters: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """Return the loadings on uncorrelated traits, and the logarithms of the noise [feature, 1]."""
    mixing = data["unit"] + matrix("correlations", parameters, data)
    log_noise = np.log(_NOISE) + matrix("noise", parameters, data).sum(axis=-1, keepdims=True)
    return matrix("loadings", parameters, data) @ mixing, log_noise


def _integrated(parameters: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
    """Return each cell's log density of the proxies, and the outcome's slopes [term, cell]."""

    def of(name: str) -> Tensor:
        return matrix(name, parameters, data)

    (loadings, log_noise), answered = _measurement(parameters, data), data["answered"]
    size, precision = data["unit"].shape[0], xp.exp(-2 * log_noise)
    shifts = of("shifts") + loadings @ of("imbalance")
    left = data["indicators"] - of("ties") @ data["indicators"] - shifts @ data["leanings"]
    left = left * answered
    weights = turned(loadings * precision, xp)  # [trait, feature]
    products = weights[..., :, None, :] * turned(loadings, xp)[..., None, :, :]
    products = products.reshape((*leading(products, 3), size * size, -1))
    evidence = weights @ left
    information = data["unit"][:, :, None] + split(products @ answered, size)
    traits, log_determinant = _solved(information, evidence, data, xp)
    squares = (turned(precision, xp) @ left**2)[..., 0, :] - (evidence * traits).sum(axis=-2)
    scales = (turned(log_noise + np.log(2 * np.pi) / 2, xp) @ answered)[..., 0, :]
    # A blank in X is replaced by what the traits expect of it.
    x = data["of_x"] @ left + (data["of_x"] @ shifts) @ data["leanings"]
    x += (1 - data["of_x"] @ answered) * ((data["of_x"] @ loadings) @ traits)
    by_term = of("coefficients") @ data["cell_features"] + of("direct") @ x
    by_term += of("moderation") @ (of("imbalance") @ data["leanings"] + traits)
    return -(squares + log_determinant) / 2 - scales, by_term


def _solved(matrices: Tensor, right: Tensor, data: Data, xp: Any) -> tuple[Tensor, Tensor]:
    """Solve [trait, trait, cell] for [trait, cell] by Gauss and Jordan, all the cells at once.

    The logarithms of the determinants come too.
    """
    log_determinant = 0
    for at in range(sum(name.startswith("pivot_") for name in data)):
        pivot = matrices[..., at, at, :]
        factors = (matrices[..., :, at, :] - data[f"pivot_{at}"][:, None]) / pivot[..., None, :]
        right = right - factors * right[..., at, :][..., None, :]
        matrices = matrices - factors[..., :, None, :] * matrices[..., at, :, :][..., None, :, :]
        log_determinant += xp.log(pivot)
    return right, log_determinant


def _earlier(roles: FeatureRoles) -> np.ndarray:
    """Return [feature, feature]: whether the second comes before the first in its block."""
    return np.tril(~roles.apart, -1)


def _blanked(values: Floats, earlier: np.ndarray) -> Floats:
    return np.where(np.isnan(values) @ earlier.T, np.nan, values)
