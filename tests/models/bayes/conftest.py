import numpy as np
import pytest

from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import Table, coding_for, parent_of
from hierarchy_models.core.sample import HeldSample
from hierarchy_models.core.structure import Structure
from hierarchy_models.likelihood.model.hidden import Classes, Trait


@pytest.fixture(scope="session")
def latent(coded):
    """Make a small model of noise, and a point. The words of a case say what it has."""

    def make(level, k, case=""):
        rng, n = np.random.default_rng([level, k or 0]), 120
        covariate = rng.integers(2, size=n) if "layers" in case else rng.normal(size=n).round(0)
        columns = [*rng.integers([3, 2, 5], size=(n, 3)).T, covariate]
        outcome = rng.exponential(size=n) if "numeric" in case else rng.integers(2, size=n)
        count = rng.integers(3, 6, size=n) if "layers" in case else rng.integers(1, 3, size=n)
        categories = [3, 2, 5, 2 * ("layers" in case)]
        rows, layout = coded(columns, categories, rng.integers(2, size=n), outcome, count)
        if "blanks" in case:
            rows.values[:, :3][rng.random((n, 3)) < 0.2] = np.nan
        z = ((0, 2),) if "block" in case else ((0,),)
        covariates = (3,) if "layers" in case or "slopes" in case else ()
        structure = Structure(level, z, ((1,),), covariates)
        coding = coding_for(HeldSample(layout, rows), structure, k or 3)
        hidden, parent = Classes(k) if k else Trait(), parent_of(coding, structure)
        model = LatentModel(Table.of(rows, layout, coding), hidden, Priors(), parent)
        assert (model.layers > 1, model.has_slopes) == ("layers" in case, "slopes" in case)
        return model, rng.normal(size=model.size) / 3

    return make


@pytest.fixture
def uncompiled(pm):
    """Have PyTensor run its graphs in Python, which for small ones is sooner done."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield pytensor
