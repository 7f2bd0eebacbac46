"""Scenarios with numeric columns: each variable is a regression on the class and a covariate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from hierarchy.scenarios.scenario import Scenario, level_graph
from hierarchy_models.data.sample import Floats, choose

Noise = Literal["normal", "skewed", "heavy", "binary"]
Covariate = Literal["categorical", "numeric"] | None

_X_ON_OUTCOME = np.array([0.3, 0.5])  # [arm], at level 4
_COVARIATE_ON_OUTCOME = np.array([0.8, 1.1])  # [arm]
_COVARIATE_ON_PROXY = 0.6


def regression_model(
    noise: Noise = "normal",
    level: int = 3,
    *,
    k: int = 2,
    proxies: int = 0,
    covariate: Covariate = None,
    strength: float = 1.0,
    equal_effects: bool = False,
) -> Scenario:
    """A scenario whose proxies and outcome are linear in the class and the covariate.

    Parameters
    ----------
    noise
        Added to proxies and outcome, with variance 1: "normal", "skewed" (exponential) or "heavy"
        (Student's t with 5 degrees of freedom). With "binary" they are logistic regressions,
        which is offered at levels 2 and 3.
    level
        From 3, Z causes T. At 4, X also causes Y.
    k
        The number of classes.
    proxies
        Columns a side: Z and X if one, else Z1, Z2, …. By default k − 1, the fewest that are
        enough without further features.
    covariate
        Whether a column C causes the class and every other column: standard normal, or with
        the categories "low", "middle" and "high". A class's effect averages over its members.
    strength
        Scales the distances between the classes' proxy means.
    equal_effects
        Gives every class the same coefficient of the treatment.
    """
    if noise == "binary" and level == 4:
        raise ValueError("The binary regression model has no edge from X to Y.")
    model = _Model(noise, level, k, proxies or k - 1, covariate, strength, equal_effects)
    shares, effects = model.truth()
    name = [noise, f"k{k}", f"level{level}"]
    name += [f"{proxies}-proxies"] * bool(proxies) + [f"{covariate}-covariate"] * bool(covariate)
    name += [f"strength-{strength:g}"] * (strength != 1) + ["equal-effects"] * equal_effects
    z, x = model.names("Z"), model.names("X")
    return Scenario(
        name="-".join(name),
        draw=model.draw,
        ate=float(shares @ effects),
        shares=shares.tolist(),
        effects=effects.tolist(),
        graph=level_graph(level, z, x, ["C"] if covariate else []),
        level=level,
        options={"z": z, "x": x} if model.proxies > 1 else {},
    )


@dataclass(frozen=True)
class _Model:
    noise: Noise
    level: int
    k: int
    proxies: int
    covariate: Covariate
    strength: float
    equal_effects: bool

    def names(self, side: str) -> tuple[str, ...]:
        if self.proxies == 1:
            return (side,)
        return tuple(f"{side}{column + 1}" for column in range(self.proxies))

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        covariate = self._draw_covariate(n, rng)
        hidden = choose(self._class_chances(covariate), rng.random(n))
        z, x = (self._observe(self._proxy_means(hidden, covariate), rng) for _ in "ZX")
        score = -0.7 * self._places[hidden] + 0.7 * covariate
        arm = rng.binomial(1, expit(score + (self.level >= 3) * 0.4 * np.tanh(z.mean(axis=1))))
        outcome = self._observe(self._outcome_means(hidden, covariate, x, arm), rng)
        columns = dict(zip(self.names("Z") + self.names("X"), [*z.T, *x.T], strict=True))
        frame = pd.DataFrame({**columns, "T": arm, "Y": outcome})
        if self.covariate == "categorical":
            return frame.assign(C=np.array(["low", "middle", "high"])[covariate.astype(int) + 1])
        return frame.assign(C=covariate) if self.covariate else frame

    def truth(self) -> tuple[Floats, Floats]:
        """The shares and effects, by quadrature over the covariate."""
        nodes, weights = self._covariate_nodes()
        members = weights[:, None] * self._class_chances(nodes)  # [node, class]
        node, hidden = np.indices(members.shape).reshape(2, -1)
        x = self._proxy_means(hidden, nodes[node])
        means = np.array(
            [self._outcome_means(hidden, nodes[node], x, np.full_like(node, arm)) for arm in (0, 1)]
        )
        untreated, treated = expit(means) if self.noise == "binary" else means
        gains = members * (treated - untreated).reshape(members.shape)
        return members.sum(axis=0), gains.sum(axis=0) / members.sum(axis=0)

    @property
    def _places(self) -> Floats:
        """The classes' places on a line from −1 to 1."""
        return np.linspace(-1, 1, self.k)

    def _draw_covariate(self, n: int, rng: np.random.Generator) -> Floats:
        if self.covariate == "numeric":
            return rng.standard_normal(n)
        nodes, weights = self._covariate_nodes()
        return rng.choice(nodes, size=n, p=weights)

    def _covariate_nodes(self) -> tuple[Floats, Floats]:
        if self.covariate == "numeric":
            nodes, weights = np.polynomial.hermite_e.hermegauss(61)
            return nodes, weights / weights.sum()
        if self.covariate == "categorical":
            return np.array([-1.0, 0.0, 1.0]), np.array([0.3, 0.4, 0.3])
        return np.zeros(1), np.ones(1)

    def _class_chances(self, covariate: Floats) -> Floats:
        chances: Floats = softmax((0.2 + 0.4 * covariate[:, None]) * self._places, axis=1)
        return chances

    def _proxy_means(self, hidden: np.ndarray, covariate: Floats) -> Floats:
        """[row, column]. The columns follow different cosines of the class, and so span them."""
        waves = 1 + np.arange(self.proxies) % (self.k - 1)
        by_class = -np.cos(np.outer(np.linspace(0, np.pi, self.k), waves))
        by_class *= self.strength * (1.4 if self.noise == "binary" else 1.0)
        means: Floats = by_class[hidden] + _COVARIATE_ON_PROXY * covariate[:, None]
        return means

    def _outcome_means(
        self, hidden: np.ndarray, covariate: Floats, x: Floats, arm: np.ndarray
    ) -> Floats:
        place = self._places[hidden]
        effect = 0.5 + (0 if self.equal_effects else 1.5) * place
        means: Floats = 0.4 * place + arm * effect + _COVARIATE_ON_OUTCOME[arm] * covariate
        if self.level == 4:
            means += _X_ON_OUTCOME[arm] * x.mean(axis=1)
        return means

    def _observe(self, means: Floats, rng: np.random.Generator) -> np.ndarray:
        match self.noise:
            case "binary":
                return np.asarray(rng.binomial(1, expit(means)))
            case "normal":
                return means + rng.standard_normal(means.shape)
            case "skewed":
                return means + rng.standard_exponential(means.shape) - 1
            case "heavy":
                return np.asarray(means + rng.standard_t(5, means.shape) * np.sqrt(3 / 5))
