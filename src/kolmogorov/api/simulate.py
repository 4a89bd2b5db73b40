"""Random runs of a model: their states at given times, their paths, and their times of passage."""

from __future__ import annotations

import dataclasses
import secrets
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from kolmogorov._util import limits
from kolmogorov._util.aliases import Seed, Times
from kolmogorov._util.arguments import check_executor, choice, output_times, positive, whole
from kolmogorov._util.arrays import Array, distinct_times
from kolmogorov._util.progress import Progress
from kolmogorov.errors import InputError, quote, warn
from kolmogorov.expressions import Call, Expression, Name, Number, walk
from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.models.base import Model, require_model
from kolmogorov.models.chain import Chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.wright_fisher import WrightFisher
from kolmogorov.results.runs import PassageTimes, Paths
from kolmogorov.results.samples import Samples

if TYPE_CHECKING:
    from kolmogorov.simulation.blocks import Block
    from kolmogorov.simulation.job import Job

MAX_STEPS = 10**8
# Kernels count steps in 64 bits.
_MOST_COUNTED_STEPS = 2**62
# A fresh seed has so few bits that it survives JSON and spreadsheets. A given one may have as many as NumPy's pool.
_FRESH_SEED_BITS = 53
_SEED_BITS = 128
# The peak memory for each number of the samples, and for each variable of a run.
_BYTES_PER_SAMPLE = 24.0
_BYTES_PER_START = 48.0
_WITH_DT = ("leap", "euler_maruyama")


def simulate(
    model: Model,
    times: Times,
    *,
    runs: int = 1000,
    seed: Seed = None,
    method: str = "auto",
    dt: float | None = None,
    executor: Executor | None = None,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> Samples:
    """Simulate independent runs of a model, and return their states at given times.

    Parameters
    ----------
    model
        A chain, which is simulated by Gillespie's algorithm, or a diffusion.
    times
        One time or many, in any order.
    runs
        How many runs.
    seed
        A whole number, or a NumPy Generator to draw one from. The same seed and `runs` give the same
        samples on any number of threads or workers. Without one, a fresh seed is drawn and recorded.
    method
        For a chain `"direct"` (the default), `"first_reaction"` or `"next_reaction"`, which are all exact,
        or `"leap"`. Other models have one method each: `"steps"`, `"binomial"` or `"euler_maruyama"`.
    dt
        The step of `"leap"` and `"euler_maruyama"`. Their bias is proportional to it.
    executor
        Any `concurrent.futures.Executor`. By default the runs share this machine's cores.
    max_steps
        The most events or steps in one run. A run that needs more is taken to explode, and raises.
    progress
        Whether to show a progress bar. By default long work shows one on a terminal or in a notebook.

    Returns
    -------
    Samples
        `samples["I"]` is an array of runs × times.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> samples = kg.simulate(kg.example("sis"), [5, 10], runs=200, seed=1)
    >>> samples["I"].shape
    (200, 2)
    """
    times = output_times(times)
    distinct, order = distinct_times(_on_clock(require_model(model), times))
    job = _job(model, float(distinct[-1]), runs, seed, method, dt, max_steps)
    size = _BYTES_PER_SAMPLE * job.runs * (len(times) + 1) * len(model.variables)
    limits.require_memory(size, f"{job.runs:,} runs at {len(times):,} times", "Take fewer runs or times.")
    blocks = _run(dataclasses.replace(job, times=distinct), executor, progress)
    values = _by_name(model, [block.samples[:, order] for block in blocks])
    return Samples(times, values, **_record(job))


def simulate_paths(
    model: Model,
    horizon: float,
    *,
    runs: int = 1,
    seed: Seed = None,
    method: str = "auto",
    dt: float | None = None,
    executor: Executor | None = None,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> Paths:
    """Simulate whole paths of a model, with every jump or step.

    Parameters
    ----------
    model
        A chain or a diffusion.
    horizon
        The time at which the paths end. They start at 0.
    runs, seed, method, dt, executor, max_steps, progress
        As for `simulate`.

    Returns
    -------
    Paths
        `paths[k]` is run k: its times under `"t"`, and each variable under its name.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> path = kg.simulate_paths(kg.example("sis"), 25, seed=1)[0]
    >>> print(path["t"][-1], path["I"][0])
    25.0 2
    """
    end = _on_clock(require_model(model), np.array([positive(horizon, "horizon")]))
    job = _job(model, float(end[0]), runs, seed, method, dt, max_steps)
    blocks = _run(dataclasses.replace(job, paths=True), executor, progress)
    lengths = np.concatenate([np.diff(block.ends, prepend=0) for block in blocks])
    return Paths(
        times=np.concatenate([block.log[:, 0] for block in blocks]),
        values=_by_name(model, [block.log[:, 1:] for block in blocks]),
        offsets=np.r_[0, np.cumsum(lengths)],
        **_record(job),
    )


def simulate_passage(
    model: Model,
    until: str,
    *,
    unless: str | None = None,
    horizon: float = np.inf,
    runs: int = 1000,
    seed: Seed = None,
    method: str = "auto",
    dt: float | None = None,
    executor: Executor | None = None,
    max_steps: int = MAX_STEPS,
    progress: bool | None = None,
) -> PassageTimes:
    """Simulate runs of a model until they first meet a condition.

    Parameters
    ----------
    model
        A chain or a diffusion.
    until
        The condition, such as `"I == 0"`.
    unless
        A competing condition, which ends a run without an arrival.
    horizon
        The time at which runs are cut off. It is needed if anything depends on time.
    runs, seed, method, dt, executor, max_steps, progress
        As for `simulate`.

    Returns
    -------
    PassageTimes
        The time of each run. It is inf for one that meets `unless` first, comes to rest elsewhere or is cut off.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> ends = kg.simulate_passage(kg.example("sis"), "I == 0", unless="I >= 20", runs=500, seed=1)
    >>> print(f"{ends.arrived.mean():.1f} of the outbreaks die out early")
    0.3 of the outbreaks die out early
    """
    scope = require_model(model).scope
    target = scope.condition(until, "until")
    competitor = None if unless is None else scope.condition(unless, "unless")
    if not (isinstance(horizon, float) and horizon == np.inf):
        horizon = float(_on_clock(model, np.array([positive(horizon, "horizon")]))[0])
    timed = any(tree is not None and "t" in tree.names for tree in (target, competitor))
    if (timed or model.depends_on_time) and horizon == np.inf:
        raise InputError("The rules depend on time, so no run is ever known to be at rest. Give a horizon.")
    job = _job(model, horizon, runs, seed, method, dt, max_steps)
    if timed and job.method == "direct" and isinstance(model, CountModel) and model.stoichiometry is None:
        raise InputError("A matrix chain takes conditions on X alone. Leave t out, and give a horizon.")
    blocks = _run(dataclasses.replace(job, until=target, unless=competitor), executor, progress)
    return PassageTimes(
        times=np.concatenate([block.arrivals for block in blocks]),
        horizon=horizon,
        values=_by_name(model, [block.states for block in blocks]),
        **_record(job),
    )


def _job(
    model: Model, horizon: float, runs: int, seed: Seed, method: str | None, dt: float | None, max_steps: int
) -> Job:
    kind, methods = _methods(model)
    method = methods[0] if method is None else method
    method = choice(method, f"method for {kind} called", ("auto", *methods))
    method = methods[0] if method == "auto" else method
    if dt is None and method in _WITH_DT:
        raise InputError(
            f"The method '{method}' needs a step, and its bias grows with it. Give one, as in dt=0.01."
        )
    if dt is not None and method not in _WITH_DT:
        other = ""
        if "leap" in methods:
            other = " For leaps, add method='leap'; for fixed steps, take model.discrete(dt)."
        raise InputError(f"The method '{method}' is exact and takes no dt. Leave it out.{other}")
    dt = 0.0 if dt is None else positive(dt, "dt")
    runs = whole(runs, "runs", 1)
    max_steps = min(whole(max_steps, "max_steps", 1), _MOST_COUNTED_STEPS)
    if dt and max_steps * dt < horizon < np.inf:
        raise InputError(
            f"dt={dt:g} takes {horizon / dt:.3g} steps to t={horizon:g}, and max_steps is {max_steps:,}. "
            "Take a longer dt, or raise max_steps."
        )
    limits.require_memory(_BYTES_PER_START * runs * len(model.variables), f"{runs:.6g} runs", "Take fewer.")
    from kolmogorov.simulation.job import Job

    return Job(model, method, dt, runs, _seed(seed), max_steps, horizon)


def _methods(model: Model) -> tuple[str, tuple[str, ...]]:
    """What kind of model it is, and its methods with the default first."""
    if not isinstance(model, CountModel):
        return "a diffusion", ("euler_maruyama",)
    if isinstance(model, DiscreteChain):
        return "this discrete chain", ("binomial" if isinstance(model, WrightFisher) else "steps",)
    if model.stoichiometry is None:
        return "a matrix chain", ("direct",)
    return "a chain", ("direct", "first_reaction", "next_reaction", "leap")


def _seed(seed: Seed) -> int:
    if seed is None:
        return secrets.randbits(_FRESH_SEED_BITS)
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**_FRESH_SEED_BITS))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**_SEED_BITS:
        raise InputError(
            f"seed is {quote(seed)}. Give a whole number from 0 up to 2**{_SEED_BITS}, or a NumPy Generator."
        )
    return int(seed)


def _on_clock(model: Model, times: Array) -> Array:
    """The times as kernels compute them: for a discrete chain, whole multiples of its step."""
    return model.steps(times) * model.dt if isinstance(model, DiscreteChain) else times


def _run(job: Job, executor: Executor | None, progress: bool | None) -> list[Block]:
    from kolmogorov.simulation.blocks import run_job

    check_executor(executor)
    if job.method == "leap":
        _warn_of_narrow_conditions(job)
    with Progress("simulate", progress) as bar:
        return run_job(job, executor, bar)


def _warn_of_narrow_conditions(job: Job) -> None:
    """Conditions are seen only where a leap ends. That delays a threshold a little, but can lose a band."""
    assert isinstance(job.model, Chain)
    for condition in (job.until, job.unless, *job.model.reset_rules.conditions):
        if condition is not None and any(_is_narrow(part, job.model.variables) for part in walk(condition)):
            warn(
                f"A leap can jump over the states where {quote(str(condition))} holds, and the run then goes "
                "on as if it had not met them. Use a threshold with >= or <=, or method='direct'."
            )


def _is_narrow(part: Expression, variables: tuple[str, ...]) -> bool:
    """Whether a part of a condition can hold between two counts, and at neither."""
    if not isinstance(part, Call) or part.names.isdisjoint(variables):
        return False
    if part.operation in ("==", "!="):
        # Leaps are cut short at 0, so they do meet an extinction.
        left, right = part.arguments
        counts = left.arguments if isinstance(left, Call) and left.operation == "+" else (left,)
        return not (right == Number(0.0) and all(isinstance(count, Name) for count in counts))
    if part.operation == "and":
        compared = [node for node in walk(part) if isinstance(node, Call) and node.operation in COMPARISONS]
        return any(sum(name in node.names for node in compared) > 1 for name in variables)
    return part.operation in ("abs", "^", "mod", "sin", "cos")


def _by_name(model: Model, parts: list[Array]) -> dict[str, Array]:
    """Join the blocks of an array whose last axis is the variable, and split it by that axis."""
    kind = np.int64 if isinstance(model, CountModel) else float
    return {
        name: np.concatenate([part[..., i] for part in parts], dtype=kind, casting="unsafe")
        for i, name in enumerate(model.variables)
    }


def _record(job: Job) -> dict[str, Any]:
    work = {"runs": job.runs} | ({"dt": job.dt} if job.dt else {})
    return {"model": job.model, "method": job.method, "seed": job.seed, "work": work}
