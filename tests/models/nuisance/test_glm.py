import numpy as np
import pytest
from scipy import optimize

from hierarchy_models.data.sample import Variable
from hierarchy_models.nuisance.glm import Observations, regress


@pytest.mark.parametrize("categories", [0, 2], ids=["linear", "logistic"])
def test_the_penalised_optimum_is_scipys(categories):
    rng = np.random.default_rng(0)
    design, basis, weights = rng.normal(size=(80, 3)), rng.normal(size=(4, 2)), rng.random((80, 4))
    responses, precisions = (design[:, :1] + rng.normal(size=(80, 1)) > 0) * 1.0, rng.random((2, 3))

    def loss(flat):
        linear = design @ (basis @ flat.reshape(2, 3)).T
        own = (
            np.logaddexp(0, linear) - responses * linear
            if categories
            else (responses - linear) ** 2 / 2
        )
        return (weights * own).sum() + precisions.ravel() @ flat**2 / 2

    found = regress(
        lambda summand: tuple(map(np.add, summand(slice(30)), summand(slice(30, None)))),
        lambda part: Observations(design[part], responses[part], weights[part], basis),
        Variable(categories).family,
        precisions,
    )
    assert found.converged
    np.testing.assert_allclose(
        found.coefficients.ravel(), optimize.minimize(loss, np.zeros(6)).x, atol=1e-5
    )
