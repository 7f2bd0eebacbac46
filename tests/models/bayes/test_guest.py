"""What the host program sees of us, and what we do where the libraries' internals are gone."""

import logging
import os
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest

from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.chains import compiling, sampling
from hierarchy_models.bayes.chains.compiling import Compiled, Frame
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.data.structure import Structure


def test_overlapping_calls_silence_only_their_own_threads_and_leave_nothing(caplog):
    library, host = logging.getLogger("pymc.sampling.mcmc"), logging.getLogger("host")
    before = sys.stdout, list(warnings.filters), list(library.filters)
    inside, leave = threading.Barrier(2), [threading.Event(), threading.Event()]

    def call(own):
        with quietly():
            library.warning("ours")
            warnings.warn("ours", stacklevel=1)  # the suite would raise it
            inside.wait(10)
            own.wait(10)

    threads = [threading.Thread(target=call, args=(own,)) for own in leave]
    for thread in threads:
        thread.start()
        inside.wait(10)
    host.warning("the host's")
    library.warning("the host's use of PyMC")
    with pytest.raises(UserWarning):
        warnings.warn("the host's", stacklevel=1)
    for thread, own in zip(threads, leave, strict=True):  # the first in is the first out
        own.set()
        thread.join()
    assert caplog.messages == ["the host's", "the host's use of PyMC"]
    assert (sys.stdout, warnings.filters, library.filters) == before


def test_a_home_that_cannot_be_written_stops_neither_loading_nor_pymc(tmp_path):
    (tmp_path / "file").touch()  # nobody can make a folder under a file, not even the superuser
    script = (
        "import os, sys, hierarchy\n"
        "from hierarchy_models.bayes.base.guest import library\n"
        "before = os.environ.get('XDG_CACHE_HOME'), os.environ.get('PYTENSOR_FLAGS')\n"
        "print(list(hierarchy.load(sys.argv[1]).bayes['posterior'].data_vars))\n"
        "library('pymc')\n"
        "assert before == (os.environ.get('XDG_CACHE_HOME'), os.environ.get('PYTENSOR_FLAGS'))\n"
    )
    moved = ("XDG_CACHE_HOME", "PYTENSOR_FLAGS")
    environment = {key: value for key, value in os.environ.items() if key not in moved}
    environment |= {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    saved = Path(__file__).parents[2] / "storage/format_1/pymc5.json"
    command = [sys.executable, "-c", script, saved]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "['share', 'effect', 'ate']\n")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.fixture
def regression(coded, monkeypatch, pm):
    """A model whose posterior is normal, with its exact mean and covariance."""
    monkeypatch.setattr(compiling, "_compiled", {})
    rng = np.random.default_rng(0)
    age, noise = rng.normal(size=(2, 30))
    rows, layout = coded([age], [0], np.arange(30) % 2, age + noise)
    question = Question.of_arms(layout.treatment)
    model = RegressionModel.of(rows, layout, Structure(1, covariates=(0,)), question, Priors())
    design = np.array(list(map(np.kron, np.eye(2)[rows.arm], model.features[model.survey.stratum])))
    root = design * layout.outcome.scale / np.sqrt(model.variances)[:, None]
    target = (rows.outcome - layout.outcome.mean) / np.sqrt(model.variances)
    covariance = np.linalg.inv(root.T @ root + np.eye(model.size))
    return model, covariance @ root.T @ target, covariance


def slope_at(model, point):
    return Compiled.of(model).within(Frame.plain(point))(np.zeros(model.size))[1]


def test_a_damaged_cache_is_named_and_done_without(regression, monkeypatch):
    import pytensor

    model, mean, _ = regression
    real = compiling._compile

    def reading_the_cache(model):
        if pytensor.config.numba__cache:
            raise EOFError("Ran out of input")
        with pytensor.config.change_flags(numba__cache=True):  # only to save the test's time
            return real(model)

    monkeypatch.setattr(compiling, "_compile", reading_the_cache)
    assert slope_at(model, mean) == pytest.approx(0, abs=1e-8)
    assert str(pytensor.config.base_compiledir / "numba") in Compiled.of(model).remark


def test_a_later_process_reads_the_graph_that_an_earlier_one_rewrote(regression, monkeypatch):
    model, mean, _ = regression
    for _process in range(2):
        monkeypatch.setattr(compiling, "_compiled", {})
        assert slope_at(model, mean) == pytest.approx(0, abs=1e-8)
        monkeypatch.setattr(compiling, "_rewritten", lambda _: pytest.fail("rewritten again"))


def test_single_precision_in_the_host_changes_nothing(regression):
    import pytensor

    model, mean, _ = regression
    with pytensor.config.change_flags(floatX="float32"):
        assert slope_at(model, mean) == pytest.approx(0, abs=1e-8)
        assert pytensor.config.floatX == "float32"


@pytest.mark.parametrize("gone", ["jit_fn", "from_pyfunc"])
def test_the_public_way_serves_where_an_internal_is_gone(regression, monkeypatch, gone):
    model, mean, covariance = regression
    if gone == "jit_fn":
        monkeypatch.setattr(compiling, "_inner_function", lambda function: function.vm.renamed)
    else:
        import nutpie.compiled_pyfunc

        monkeypatch.delattr(nutpie.compiled_pyfunc, "from_pyfunc")
    plan = sampling.SamplingPlan(draws=300, tune=100, chains=2)
    chains = sampling.run_chains(model, plan, np.random.default_rng(0), lambda steps: None)
    draws = (chains.parameters.reshape(-1, model.size) - mean) / np.sqrt(covariance.diagonal())
    assert draws.mean(axis=0) == pytest.approx(0, abs=0.2)
    assert draws.std(axis=0) == pytest.approx(1, abs=0.2)
