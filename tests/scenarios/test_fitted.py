"""Tables drawn from a result's model, against the scenario that the result came from."""

import numpy as np
import pytest

from hierarchy import analyze
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.fitted import fitted_scenario


@pytest.mark.parametrize("name", ["mixed-items", "symptoms", "trait-binary"])
def test_a_drawn_table_is_like_the_pilots(name):
    scenario = get_scenario(name)
    table = scenario.sample(3000, 0)
    pilot = analyze(table, scenario.graph, bayes=False, **scenario.options)
    fitted = fitted_scenario(pilot, pilot.model)
    drawn = fitted.sample(3000, 1)
    again = analyze(drawn, fitted.graph, bayes=False, **fitted.options)

    assert (again.level, again.hidden, again.k) == (pilot.level, pilot.hidden, pilot.k)
    assert again.ate.estimate == pytest.approx(pilot.ate.estimate, abs=3 * pilot.ate.se)
    assert again.ate.se == pytest.approx(pilot.ate.se, rel=0.1)
    assert drawn["Y"].std() == pytest.approx(table["Y"].std(), rel=0.06)
    assert drawn["T"].mean() == pytest.approx(table["T"].mean(), abs=0.03)
    assert drawn.isna().sum().sum() == pytest.approx(table.isna().sum().sum(), rel=0.1)


def test_a_copied_proxy_is_as_strong_and_leaves_the_other_columns_alone():
    scenario = get_scenario("questionnaire")
    pilot = analyze(scenario.sample(2000, 0), scenario.graph, bayes=False)
    without, with_it = (fitted_scenario(pilot, pilot.model, c).sample(20_000, 0) for c in (None, 0))
    assert with_it.drop(columns="more").equals(without)
    # Two such items have a covariance of 0.6² / 4, and variances of 1/4.
    found = np.corrcoef(with_it[["more", "p0", "p1"]].T)[0, 1:]
    assert found == pytest.approx([0.36, 0.36], abs=0.05)
