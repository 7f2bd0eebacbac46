import pytest

from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios import get_scenario


@pytest.fixture(scope="session")
def answer():
    """Estimate a scenario, and return the three things that `cross_check` takes."""

    def make(name="model-b", n=1000):
        scenario = get_scenario(name)
        with open_study(scenario.sample(n, 0), scenario.graph, Options(rng=0)) as study:
            found = route(study)
        return found.result, found.dataset.sample, found.structure

    return make
