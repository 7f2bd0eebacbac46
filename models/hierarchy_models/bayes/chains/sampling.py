"""Running the chains, each from a mode of its own finding, in coordinates that suit that mode."""

import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from hierarchy_models.bayes.base.guest import TURN, library, pytensor_flags, quietly
from hierarchy_models.bayes.base.model import Model, bare_pymc_model
from hierarchy_models.bayes.chains.compiling import Compiled, Density, Frame
from hierarchy_models.data.sample import Floats

Sampler = Literal["nutpie", "pymc"]
Progress = Callable[[int], None]

STARTS_PER_CHAIN = 4
_STEPS = 40, 200

RIVAL_DEPTH = 4.0
"""A mode whose log density is within this of the highest may hold much of the posterior."""

THREADS_PAY_SECONDS = 60e-6
"""Chains with a cheaper gradient run one by one, or they would only queue for the interpreter."""

_NUDGE = 1e-5


@dataclass(frozen=True)
class SamplingPlan:
    """How to sample.

    A `ridged` posterior is flat along thin curved ridges, as it is where only the average effect
    is identified. That effect is constant along them, so it takes small steps and short paths.
    A `brisk` run takes few, long steps, which are enough where the posterior is about normal.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.85
    sampler: Sampler = "nutpie"
    ridged: bool = False
    brisk: bool = False
    deadline: float = np.inf  # on the clock of `time.monotonic`

    @property
    def steps(self) -> int:
        return self.chains * (self.tune + self.draws)

    @property
    def acceptance(self) -> float:
        if self.ridged:
            return 1 - (1 - self.target_accept) / 3
        return self.target_accept**2 if self.brisk else self.target_accept

    @property
    def depth(self) -> int:
        """A draw takes fewer than 2**depth gradients."""
        return 6 if self.ridged else 3 if self.brisk else 8

    def check_deadline(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError("sampling ran past its deadline")


@dataclass(frozen=True)
class _Run:
    """Where one chain starts."""

    frame: Frame
    start: Floats  # in that frame
    seed: int


@dataclass(frozen=True)
class Chains:
    """Draws as the sampler gave them, with each chain's own labelling of the classes."""

    parameters: Floats  # [chain, draw, parameter]
    log_density: Floats  # [chain, draw]: the log-likelihood plus the log prior
    diverging: np.ndarray  # [chain, draw]
    energy: Floats  # [chain, draw]
    remark: str = ""  # anything that the user should know of the run
    frames: tuple[Frame, ...] = ()  # [chain]

    def followed_by(self, later: "Chains") -> "Chains":
        names = "parameters", "log_density", "diverging", "energy"
        both: Any = {n: np.hstack([getattr(self, n), getattr(later, n)]) for n in names}
        return replace(self, **both)


def run_chains(
    model: Model,
    plan: SamplingPlan,
    rng: np.random.Generator,
    advance: Progress,
    after: Chains | None = None,
) -> Chains:
    """Sample, afresh or from where other chains ended, telling `advance` of the steps made.

    Past the deadline, raise `TimeoutError`.
    """
    with TURN:
        compiled = Compiled.of(model)
        from_pyfunc = _nutpie_wrapper() if plan.sampler == "nutpie" else None
        threads = (os.cpu_count() or 1) if model.gradient_seconds > THREADS_PAY_SECONDS else 1
        with quietly(), threadpool_limits(1):
            if after is None:
                density = compiled.within(Frame.plain(np.zeros(model.size)))
                starts = _starts(density, model.size, plan, rng, threads)
            else:
                ends = zip(after.frames, after.parameters[:, -1], strict=True)
                starts = [(one, np.linalg.solve(one.axes, end - one.centre)) for one, end in ends]
            runs = [_Run(*start, int(rng.integers(1, 2**31))) for start in starts]
            if from_pyfunc is None:
                traces = [_run_pymc(model, plan, run, advance) for run in runs]
                points = [trace["posterior"]["parameters"].to_numpy()[0] for trace in traces]
            else:
                chains = [_NutpieChain(from_pyfunc, compiled, plan, run) for run in runs]
                traces = _run_nutpie(chains, plan, threads, advance)
                points = [
                    run.frame.centre + trace["posterior"]["z"].to_numpy()[0] @ run.frame.axes.T
                    for run, trace in zip(runs, traces, strict=True)
                ]

    def joined(name: str) -> np.ndarray:
        return np.concatenate([trace["sample_stats"][name].to_numpy() for trace in traces])

    logs, diverging = joined("logp" if from_pyfunc else "lp"), joined("diverging").astype(bool)
    frames = tuple(run.frame for run in runs)
    return Chains(np.array(points), logs, diverging, joined("energy"), compiled.remark, frames)


def _starts(
    density: Density, size: int, plan: SamplingPlan, rng: np.random.Generator, threads: int
) -> list[tuple[Frame, Floats]]:
    """Maximise from random points, and start the chains around the highest mode and its rivals.

    A chain cannot leave a minor mode of a large table. The points owe nothing to the estimate, and
    the lowest rival always gets a chain, so that it shows in the diagnostics.
    """

    def descent(point: Floats) -> tuple[float, Floats]:
        plan.check_deadline()
        value, gradient = density(point)
        return (-float(value), -gradient) if np.isfinite(value) else (np.finfo(float).max, point)

    def maximised(steps: int, point: Floats) -> Any:
        options = {"maxiter": steps, "ftol": 1e-9}
        return minimize(descent, point, jac=True, method="L-BFGS-B", options=options)

    def frame_at(place: int) -> Frame:
        top = optima[place].x
        return Frame.plain(top) if plan.ridged else _round_frame(density, top)

    points = list(rng.normal(scale=0.3, size=(STARTS_PER_CHAIN * plan.chains, size)))
    for steps in _STEPS:  # and only the better half goes on
        optima = sorted(_each(partial(maximised, steps), points, threads), key=attrgetter("fun"))
        points = [optimum.x for optimum in optima[: len(optima) // 2]]
    rivals = sum(optimum.fun <= optima[0].fun + RIVAL_DEPTH for optimum in optima)
    places = np.linspace(0, rivals - 1, plan.chains).round().astype(int).tolist()
    frames = dict(zip(set(places), _each(frame_at, set(places), threads), strict=True))
    spread = 0.01 if plan.ridged else 0.5
    return [(frames[place], rng.normal(scale=spread, size=size)) for place in places]


def _each(work: Callable[[Any], Any], tasks: Iterable[Any], threads: int) -> list[Any]:
    if threads == 1:
        return list(map(work, tasks))
    with ThreadPoolExecutor(threads) as pool:  # which starts no more tasks once one has failed
        return list(pool.map(np.errstate(all="ignore")(work), tasks))


def _round_frame(density: Density, optimum: Floats) -> Frame:
    """Return coordinates in which the posterior is about standard normal, by its curvature."""
    slopes = np.array([density(optimum + step)[1] for step in _NUDGE * np.eye(len(optimum))])
    curvature = (density(optimum)[1] - slopes) / _NUDGE
    precisions, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    return Frame(optimum, directions / np.sqrt(np.maximum(precisions, 1)))  # the prior's is 1


def _nutpie_wrapper() -> Any:
    """Return the unexported function by which nutpie takes any density, or None if it is gone."""
    library("nutpie")
    with suppress(ImportError):
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc
    return None


class _NutpieChain:
    """One chain, to run in the background. nutpie cannot give several chains a start each."""

    def __init__(self, from_pyfunc: Any, compiled: Compiled, plan: SamplingPlan, run: _Run) -> None:
        steps = self.steps = [0]
        density, start = compiled.within(run.frame), run.start

        def record(point: Floats) -> dict[str, Floats]:
            steps[0] += 1
            return {"z": point}

        self._plan, self._seed = plan, run.seed
        self._model = from_pyfunc(
            len(start),
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *seeds: record,
            expanded_dtypes=[start.dtype],
            expanded_shapes=[start.shape],
            expanded_names=["z"],
            make_initial_point_fn=lambda seed: start.copy(),
        )

    def start(self) -> Any:
        return library("nutpie").sample(
            self._model,
            draws=self._plan.draws,
            tune=self._plan.tune,
            chains=1,
            seed=self._seed,
            target_accept=self._plan.acceptance,
            maxdepth=self._plan.depth,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )


def _run_nutpie(
    chains: list[_NutpieChain], plan: SamplingPlan, threads: int, advance: Progress
) -> list[Any]:
    running: list[Any] = []
    traces: list[Any] = []
    told = 0
    try:
        while len(traces) < len(chains):
            for chain in chains[len(running) : len(traces) + threads]:
                running.append(chain.start())
            plan.check_deadline()
            with suppress(TimeoutError):
                traces.append(running[len(traces)].wait(timeout=0.2))
            made = sum(chain.steps[0] for chain in chains)
            advance(made - told)
            told = made
    finally:
        for one in running[len(traces) :]:
            with suppress(Exception):  # a chain that has failed cannot be stopped again
                one.cancel()
    return traces


def _run_pymc(model: Model, plan: SamplingPlan, run: _Run, advance: Progress) -> Any:
    """Run PyMC's own sampler in this process: a child would run an unguarded script again."""
    pm, axes = library("pymc"), run.frame.axes

    def on_step(**_: object) -> None:
        plan.check_deadline()
        advance(1)

    with pytensor_flags(), bare_pymc_model(model, for_numba=True):
        step = pm.NUTS(
            target_accept=plan.acceptance,
            max_treedepth=plan.depth,
            compile_kwargs={"mode": "NUMBA"},
            **({} if plan.ridged else {"scaling": axes @ axes.T, "is_cov": True}),
        )
        trace = pm.sample(
            plan.draws,
            tune=plan.tune,
            chains=1,
            cores=1,
            step=step,
            initvals={"parameters": run.frame.centre + axes @ run.start},
            random_seed=run.seed,
            progressbar=False,
            compute_convergence_checks=False,
            callback=on_step,
        )
    if trace["posterior"].sizes["draw"] < plan.draws:
        raise KeyboardInterrupt  # PyMC catches it, and returns the draws so far
    return trace
