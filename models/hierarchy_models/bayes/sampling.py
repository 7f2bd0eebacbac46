"""Running the chains. A compiled sampler is kept, and reused for every model that it fits."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize

from hierarchy_models.bayes.libraries import low_rank_adaptation
from hierarchy_models.bayes.model import Model, bare_pymc_model
from hierarchy_models.sample import Floats

Sampler = Literal["nutpie", "pymc"]
Density = Callable[[Floats], tuple[float, Floats]]

STARTS_PER_CHAIN = 4

_compiled: dict[tuple[Any, ...], Any] = {}
"""Compiled code, by the kind of graph. It holds no state that a result depends on."""


@dataclass(frozen=True)
class Plan:
    """How to sample.

    A `ridged` posterior is flat along thin curved ridges, as it is where only the average effect
    is identified. That effect is constant along them, so short trajectories are enough.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85
    ridged: bool = False
    sampler: Sampler = "nutpie"
    deadline: float = np.inf  # on the clock of `time.monotonic`


@dataclass(frozen=True)
class Chains:
    """Draws as the sampler gave them, with each chain's own labelling of the classes."""

    parameters: Floats  # [chain, draw, parameter]
    log_density: Floats  # [chain, draw]: the log-likelihood plus the log prior
    diverging: np.ndarray  # [chain, draw]
    energy: Floats  # [chain, draw]


def run_chains(
    model: Model, plan: Plan, rng: np.random.Generator, on_chain: Callable[[], None]
) -> Chains:
    """Sample, calling `on_chain` as each chain ends. Past the deadline, raise `TimeoutError`."""
    import pytensor

    # Only the gradient is worth compiling, and Numba does that with no C++ compiler.
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        density = _negative_log_density(model)
        starts = [_start(density, model.size, plan, child) for child in rng.spawn(plan.chains)]
        seeds = rng.integers(1, 2**31, plan.chains).tolist()
        run = _run_nutpie if plan.sampler == "nutpie" else _run_pymc
        return run(model, plan, starts, seeds, on_chain)


def _kind(model: Model) -> tuple[Any, ...]:
    return type(model), *sorted(model.data)


def _negative_log_density(model: Model) -> Density:
    """Return the function to minimise and its gradient, interpreted and so ready at once."""
    import pytensor
    import pytensor.tensor as pt

    key = "density", *_kind(model)
    if key not in _compiled:
        parameters = pt.dvector()
        data = {name: pt.tensor(name, shape=(None,) * a.ndim) for name, a in model.data.items()}
        value = (parameters**2).sum() / 2 - model.log_likelihood(parameters, data)
        outputs = [value, pytensor.grad(value, parameters)]
        _compiled[key] = pytensor.function([parameters, *data.values()], outputs)
    return lambda point: tuple(_compiled[key](point, **model.data))


def _start(density: Density, size: int, plan: Plan, rng: np.random.Generator) -> Floats:
    """Climb from a few random points, and return the highest reached.

    A chain cannot leave a minor mode of a large table. The points owe nothing to the estimate or
    to the other chains, so a rival mode that is hard to avoid still shows in the diagnostics.
    """
    peaks = []
    for point in rng.normal(scale=0.5, size=(STARTS_PER_CHAIN, size)):
        _check_deadline(plan)
        options = {"maxiter": 100, "ftol": 1e-7}
        peaks.append(minimize(density, point, jac=True, method="L-BFGS-B", options=options))
    return np.asarray(min(peaks, key=lambda peak: np.nan_to_num(peak.fun, nan=np.inf)).x)


def _check_deadline(plan: Plan) -> None:
    if time.monotonic() > plan.deadline:
        raise TimeoutError("sampling ran past its deadline")


def _padded_size(size: int) -> int:
    """nutpie compiles for one number of parameters, so round it up with idle ones."""
    return max(32, 1 << (size - 1).bit_length()) if size <= 128 else -(-size // 64) * 64


def _nutpie_model(model: Model) -> Any:
    import nutpie

    size = _padded_size(model.size)
    key = "nutpie", size, *_kind(model)
    if key not in _compiled:
        _compiled[key] = nutpie.compile_pymc_model(bare_pymc_model(model, size))
    return _compiled[key].with_data(**model.data)


def _run_nutpie(
    model: Model, plan: Plan, starts: list[Floats], seeds: list[int], on_chain: Callable[[], None]
) -> Chains:
    import nutpie

    compiled = _nutpie_model(model)
    idle = compiled.n_dim - model.size

    def launch(start: Floats, seed: int) -> Any:
        # nutpie takes one rule for all its chains' starts, so each chain is a run of its own.
        rng = np.random.default_rng(seed)
        point = np.concatenate([start + rng.normal(0, 0.01, model.size), rng.normal(size=idle)])
        return nutpie.sample(
            replace(compiled, initial_point_func=lambda _: point.copy()),
            draws=plan.draws,
            tune=plan.tune,
            chains=1,
            seed=seed,
            target_accept=plan.target_accept,
            maxdepth=6 if plan.ridged else 8,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **({} if plan.ridged else low_rank_adaptation()),
        )

    waiting, running, traces = list(zip(starts, seeds, strict=True)), [], []
    try:
        while waiting or running:
            while waiting and len(running) < (os.cpu_count() or 1):
                running.append(launch(*waiting.pop(0)))
            _check_deadline(plan)
            with suppress(TimeoutError):
                traces.append(running[0].wait(timeout=0.2))
                running.pop(0)
                on_chain()
    finally:
        for chain in running:
            chain.cancel()
    return _collect(traces, "logp", model.size)


def _run_pymc(
    model: Model, plan: Plan, starts: list[Floats], seeds: list[int], on_chain: Callable[[], None]
) -> Chains:
    """PyMC's own sampler, in this process: a child would run an unguarded script again."""
    import pymc as pm

    traces = []
    with bare_pymc_model(model, model.size) as built:
        for start, seed in zip(starts, seeds, strict=True):
            step = pm.NUTS(
                target_accept=plan.target_accept,
                max_treedepth=7 if plan.ridged else 10,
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
                callback=lambda **_: _check_deadline(plan),
                model=built,
            )
            if trace["posterior"].sizes["draw"] < plan.draws:
                raise KeyboardInterrupt  # PyMC catches it and returns what it has
            traces.append(trace)
            on_chain()
    return _collect(traces, "lp", model.size)


def _collect(traces: list[Any], log_density: str, size: int) -> Chains:
    """Join runs of one chain each, and take the idle parameters out again."""

    def joined(group: str, name: str) -> np.ndarray:
        return np.concatenate([trace[group][name].to_numpy() for trace in traces])

    parameters = joined("posterior", "parameters")
    idle = parameters[:, :, size:]
    return Chains(
        parameters=parameters[:, :, :size],
        log_density=joined("sample_stats", log_density) + (idle**2 + np.log(2 * np.pi)).sum(2) / 2,
        diverging=joined("sample_stats", "diverging").astype(bool),
        energy=joined("sample_stats", "energy"),
    )
