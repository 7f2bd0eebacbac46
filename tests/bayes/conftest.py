import numpy as np
import pytest

import hierarchy
from hierarchy.analysis.options import Options
from hierarchy.analysis.routing import route
from hierarchy.analysis.study import open_study
from hierarchy.scenarios import get_scenario
from hierarchy_models.bayes.libraries import quietly
from hierarchy_models.sample import Layout, Rows, Variable


@pytest.fixture(scope="session")
def pm():
    """PyMC, whose import may bring a notice of ArviZ's."""
    with quietly():
        import pymc

    return pymc


@pytest.fixture(scope="session")
def az(pm):
    import arviz

    return arviz


@pytest.fixture(scope="session")
def coded():
    """Make rows and their layout. A column with 0 categories is numeric."""

    def make(columns, categories, arm, outcome, count=None):
        values = np.column_stack(columns).astype(float)
        count = np.ones(len(arm)) if count is None else np.asarray(count, dtype=float)

        def variable(column, size):
            mean = np.average(column, weights=count)
            scale = np.sqrt(np.average((column - mean) ** 2, weights=count))
            return Variable(size) if size else Variable(0, mean, scale)

        binary = 2 * (set(np.unique(outcome)) <= {0, 1})
        variables = tuple(map(variable, values.T, categories))
        layout = Layout(variables, variable(outcome, binary), count.sum())
        arm, outcome = np.asarray(arm, dtype=int), np.asarray(outcome, dtype=float)
        return Rows(values, arm, outcome, count, count, count, np.zeros_like(arm)), layout

    return make


@pytest.fixture(scope="session")
def answer():
    """Estimate a scenario, and return the three things that `cross_check` takes."""

    def make(name="model-b", n=1000):
        scenario = get_scenario(name)
        with open_study(scenario.sample(n, 0), scenario.graph, Options(rng=0)) as study:
            found = route(study)
        return found.result, found.dataset.sample, found.structure

    return make


@pytest.fixture(scope="session")
def checked():
    """Model B with its cross-check."""
    data = hierarchy.simulate("model-b", 1000, rng=0)
    return hierarchy.analyze(data, get_scenario("model-b").graph, rng=0)
