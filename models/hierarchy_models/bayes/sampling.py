"""Running the chains.

nutpie's own compiler for PyMC models builds a new C callback for each shape and in each process,
which takes longer than sampling. So the model's log density is compiled here instead, with its
data as arguments and no shape fixed. PyTensor keeps that function on disk, and this module keeps
it for the process.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from hierarchy_models.bayes.libraries import low_rank_adaptation
from hierarchy_models.bayes.model import Model, bare_pymc_model
from hierarchy_models.core.sample import Floats

Sampler = Literal["nutpie", "pymc"]
Density = Callable[[Floats], tuple[Floats, Floats]]
Progress = Callable[[int], None]

STARTS_PER_CHAIN = 4

MOST_LOW_RANK = 80
"""Adapting to correlations costs the cube of the number of parameters, and pays up to this many."""

THREADS_PAY_SECONDS = 60e-6
"""Chains with a cheaper gradient run one by one, or they would only queue for the interpreter."""

_compiled: dict[tuple[Any, ...], Any] = {}
"""Log densities by the kind of graph. They hold no data, so no result depends on this."""


@dataclass(frozen=True)
class Plan:
    """How to sample.

    A `ridged` posterior is flat along thin curved ridges, as it is where only the average effect
    is identified. That effect is constant along them, so it takes small steps and short paths.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85
    sampler: Sampler = "nutpie"
    ridged: bool = False
    deadline: float = np.inf  # on the clock of `time.monotonic`

    @property
    def steps(self) -> int:
        return self.chains * (self.tune + self.draws)

    @property
    def acceptance(self) -> float:
        return 1 - (1 - self.target_accept) / 3 if self.ridged else self.target_accept

    @property
    def depth(self) -> int:
        """A draw takes fewer than 2**depth gradients."""
        return 6 if self.ridged else 8

    def check_deadline(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError("sampling ran past its deadline")


@dataclass(frozen=True)
class Chains:
    """Draws as the sampler gave them, with each chain's own labelling of the classes."""

    parameters: Floats  # [chain, draw, parameter]
    log_density: Floats  # [chain, draw]: the log-likelihood plus the log prior
    diverging: np.ndarray  # [chain, draw]
    energy: Floats  # [chain, draw]


def run_chains(model: Model, plan: Plan, rng: np.random.Generator, advance: Progress) -> Chains:
    """Sample, telling `advance` of the steps made. Past the deadline, raise `TimeoutError`."""
    import pytensor

    # Numba compiles all that is worth compiling, so no C++ compiler is needed or waited for.
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), threadpool_limits(1):
        density = log_density(model)
        starts = [_start(density, model.size, plan, child) for child in rng.spawn(plan.chains)]
        runs = list(zip(starts, rng.integers(1, 2**31, plan.chains).tolist(), strict=True))
        if plan.sampler == "pymc":
            return _collect([_run_pymc(model, plan, *run, advance) for run in runs], "lp")
        threads = os.cpu_count() if model.gradient_seconds > THREADS_PAY_SECONDS else 1
        return _collect(_run_nutpie(density, plan, runs, threads or 1, advance), "logp")


def log_density(model: Model) -> Density:
    """Return the PyMC model's log density and its gradient, as a function of the parameters."""
    names = sorted(model.data)
    key = type(model), *names
    if key not in _compiled:
        _compiled[key] = _compile(bare_pymc_model(model), names)
    # Numba would compile again for another type or order of array.
    arrays = [np.array(model.data[name], dtype=float, order="C") for name in names]
    return partial(_compiled[key], *arrays)


def _compile(built: Any, names: list[str]) -> Any:
    import pytensor
    from pytensor.graph import clone_replace, rewrite_graph

    (parameters,) = built.value_vars
    arguments = {built[name]: built[name].type(name) for name in names}
    value = rewrite_graph(clone_replace(built.logp(), arguments), include=["canonicalize"])
    outputs = [value, pytensor.grad(value, parameters)]
    function = pytensor.function([*arguments.values(), parameters], outputs, mode="NUMBA")
    # The Numba function within keeps no storage of its own, so chains can share it.
    compiled = function.vm.jit_fn
    compiled.targetoptions["nogil"] = True
    return compiled


def _start(density: Density, size: int, plan: Plan, rng: np.random.Generator) -> Floats:
    """Climb from a few random points, and return one beside the highest reached.

    A chain cannot leave a minor mode of a large table. The points owe nothing to the estimate or
    to the other chains, so a rival mode that is hard to avoid still shows in the diagnostics.
    """

    def descent(point: Floats) -> tuple[float, Floats]:
        plan.check_deadline()
        value, gradient = density(point)
        return (-float(value), -gradient) if np.isfinite(value) else (np.finfo(float).max, point)

    options = {"maxiter": 200, "ftol": 1e-9}
    peaks = [
        minimize(descent, point, jac=True, method="L-BFGS-B", options=options)
        for point in rng.normal(scale=0.3, size=(STARTS_PER_CHAIN, size))
    ]
    return np.asarray(min(peaks, key=lambda peak: peak.fun).x + rng.normal(scale=0.01, size=size))


class _NutpieChain:
    """One chain, running in the background. nutpie cannot give several chains a start each."""

    def __init__(self, density: Density, plan: Plan, start: Floats, seed: int) -> None:
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        steps = self.steps = [0]

        def record(parameters: Floats) -> dict[str, Floats]:
            steps[0] += 1
            return {"parameters": parameters}

        self.run = nutpie.sample(
            from_pyfunc(
                len(start),
                make_logp_fn=lambda: density,
                make_expand_fn=lambda *seeds: record,
                expanded_dtypes=[start.dtype],
                expanded_shapes=[start.shape],
                expanded_names=["parameters"],
                make_initial_point_fn=lambda seed: start.copy(),
            ),
            draws=plan.draws,
            tune=plan.tune,
            chains=1,
            seed=seed,
            target_accept=plan.acceptance,
            maxdepth=plan.depth,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **({} if plan.ridged or len(start) > MOST_LOW_RANK else low_rank_adaptation()),
        )


def _run_nutpie(
    density: Density, plan: Plan, runs: list[tuple[Floats, int]], threads: int, advance: Progress
) -> list[Any]:
    chains: list[_NutpieChain] = []
    traces: list[Any] = []
    told = 0
    try:
        while len(traces) < len(runs):
            for run in runs[len(chains) : len(traces) + threads]:
                chains.append(_NutpieChain(density, plan, *run))
            plan.check_deadline()
            with suppress(TimeoutError):
                traces.append(chains[len(traces)].run.wait(timeout=0.2))
            made = sum(chain.steps[0] for chain in chains)
            advance(made - told)
            told = made
    finally:
        for chain in chains[len(traces) :]:
            with suppress(Exception):  # a chain that has failed cannot be stopped again
                chain.run.cancel()
    return traces


def _run_pymc(model: Model, plan: Plan, start: Floats, seed: int, advance: Progress) -> Any:
    """Run PyMC's own sampler in this process: a child would run an unguarded script again."""
    import pymc as pm

    def on_step(**_: object) -> None:
        plan.check_deadline()
        advance(1)

    with bare_pymc_model(model):
        step = pm.NUTS(
            target_accept=plan.acceptance,
            max_treedepth=plan.depth,
            compile_kwargs={"mode": "NUMBA"},
        )
        trace = pm.sample(
            plan.draws,
            tune=plan.tune,
            chains=1,
            cores=1,
            step=step,
            initvals={"parameters": start},
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
            callback=on_step,
        )
    if trace["posterior"].sizes["draw"] < plan.draws:
        raise KeyboardInterrupt  # PyMC catches it, and returns the draws so far
    return trace


def _collect(traces: list[Any], log_density_name: str) -> Chains:
    """Join runs of one chain each."""

    def joined(group: str, name: str) -> np.ndarray:
        return np.concatenate([trace[group][name].to_numpy() for trace in traces])

    return Chains(
        parameters=joined("posterior", "parameters"),
        log_density=joined("sample_stats", log_density_name),
        diverging=joined("sample_stats", "diverging").astype(bool),
        energy=joined("sample_stats", "energy"),
    )
