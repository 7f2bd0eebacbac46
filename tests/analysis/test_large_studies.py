"""Arms, doses and censored times give one answer in memory, streamed and on Dask."""

import cloudpickle
import dask.dataframe
import numpy as np
import pytest

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.tables.passes import coding


@pytest.mark.parametrize("name", ["three-arms", "dose", "survival"])
def test_streaming_and_dask_give_the_answer_in_memory(name, monkeypatch):
    scenario, total = get_scenario(name), coding.StreamedSample.total
    rows = scenario.sample(1500, rng=0).assign(age=np.linspace(-1, 1, 1500))
    rows.loc[7, "Y"] = 300
    graph = "T [exposure] Y [outcome] U [latent] T -> Y age -> {T Y} U -> {T Y score1 score2}"

    def figures(table):
        result = hierarchy.analyze(table, graph, **scenario.options, level=4, bayes=False)
        status = next(one.status for one in result.checks if one.name == "influence")
        return result.effects_frame()[["estimate", "se"]], status

    def refuse(sample, protocol):
        raise AssertionError("A function that is summed refers to the sample.")

    held, status = figures(rows)
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    found = [figures(rows), figures(dask.dataframe.from_pandas(rows[::-1], 2, sort=False))]
    monkeypatch.setattr(coding.StreamedSample, "__reduce_ex__", refuse)
    monkeypatch.setattr(
        coding.StreamedSample,
        "total",
        lambda sample, summand: total(sample, cloudpickle.loads(cloudpickle.dumps(summand))),
    )
    for frame, own in (*found, figures(rows)):
        np.testing.assert_allclose(frame, held, rtol=1e-3, atol=1e-4)
        assert own == status and (status == "pass") == (name == "survival")
