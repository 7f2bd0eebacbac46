from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from hierarchy_models.bayes.base.model import Priors, bare_pymc_model
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.tabulation import CellTable, coding_for, parent_of
from hierarchy_models.data.dose import DoseBasis
from hierarchy_models.data.hidden import LatentClasses, LatentTrait
from hierarchy_models.data.sample import HeldSample, Variable
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms


@pytest.fixture(scope="session")
def treated():
    """Give a sample three arms or a dose, as the words of a case say, and return its question."""

    def make(sample, case, rng):
        rows, layout = sample.rows, sample.layout
        if "arms" in case:
            rows = replace(rows, arm=rng.integers(3, size=len(rows)))
            layout = replace(layout, treatment=Arms(3))
        if "dose" not in case:
            question = Question.of_arms(layout.treatment, "att" if "att" in case else "ate")
            return HeldSample(layout, rows), question
        rows = replace(rows, dose=rng.normal(size=len(rows)).round(1))
        sample = HeldSample(replace(layout, dose=Variable()), rows)
        basis = DoseBasis.of(sample)
        halved = basis.halved(sample)
        question = Question.of_dose(basis, np.array([-1.0, 0.5]), rows)
        return HeldSample(halved.layout, halved.rows), question

    return make


@pytest.fixture(scope="session")
def latent(coded, treated):
    """Make a small model of noise, and a point. The words of a case say what it has."""

    def make(level, k, case="", rows=120):
        rng, n = np.random.default_rng([level, k or 0]), rows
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
        sample, question = treated(HeldSample(layout, rows), case, rng)
        rows, layout, coding = sample.rows, sample.layout, coding_for(sample, structure, k or 3)
        hidden, parent = LatentClasses(k) if k else LatentTrait(), parent_of(coding, structure)
        model = LatentModel(CellTable.of(rows, layout, coding, question), hidden, Priors(), parent)
        assert (model.layers > 1, model.has_slopes) == (
            "layers" in case,
            "slopes" in case or "dose" in case,
        )
        return model, rng.normal(size=model.size) / 3

    return make


@pytest.fixture
def evaluate(uncompiled):
    """Return a PyMC model's log-likelihood and figures at a point, which NumPy must match."""

    def run(model, point):
        with bare_pymc_model(model) as built:
            data = {name: built[name] for name in model.data}
        figures = model.figures(built["parameters"], data["strata"], data, uncompiled.tensor)
        outputs = [built.logp(), *built.replace_rvs_by_values([figures.table])]
        density, table = uncompiled.function(built.value_vars, outputs)(point)
        both = model.figures(np.array([point, point]), model.cells["strata"], model.cells)
        assert both.table[1] == pytest.approx(table)
        return density - norm.logpdf(point).sum(), replace(figures, table=table)

    return run


@pytest.fixture
def uncompiled(pm):
    """Have PyTensor run its graphs in Python, which for small ones is sooner done."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield pytensor
