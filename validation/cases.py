"""What is compared. Each case has a distribution, a way to draw samples, and a wrong model that must be rejected."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import kolmogorov as kg
from validation import independent

RUNS = 10_000


@dataclass(frozen=True)
class Case:
    """`exact(model)` is tested against `draw(model, seed)`, and then against `draw(wrong, seed)`."""

    name: str
    what: str
    simulator: str
    model: Any
    exact: Callable[[Any], Any]
    draw: Callable[[Any, int], Any]
    wrong: Any
    fault: str


def changed(model, **values):
    """Return a wrong model, and its fault in words."""
    fault = ", ".join(f"{name} = {value:g}, not {model.parameters[name]:g}" for name, value in values.items())
    return model.replace(**values), fault


def over_time(name, times, wrong, *, model=None, method="auto", dt=None, tol=None):
    model = model or kg.example(name)
    simulator = (
        f"Euler–Maruyama, dt = {dt:g}" if dt else "direct" if method == "auto" else method.replace("_", " ")
    )
    return Case(
        name,
        "t = " + ", ".join(f"{time:g}" for time in times),
        simulator,
        model,
        lambda model: kg.solve(model, times, tol=tol, progress=False),
        lambda model, seed: kg.simulate(
            model, times, runs=RUNS, seed=seed, method=method, dt=dt, progress=False
        ),
        *(changed(model, **wrong) if isinstance(wrong, dict) else wrong),
    )


def chains():
    yield over_time("poisson", [1, 10], {"r": 1.03})
    yield over_time("linear_birth_death", [1, 4], {"b": 1.03}, method="first_reaction")
    yield over_time("immigration_death", [5, 50], {"d": 0.101}, method="next_reaction")
    yield over_time("sis", [5, 10, 25], {"beta": 1.02})
    yield over_time("seasonal_sis", [5, 10, 25], {"a": 0.53})
    twin = kg.example("logistic_b"), "logistic_b, which has the same ODE"
    yield over_time("logistic_a", [2, 20], twin, method="first_reaction")
    twin = kg.example("logistic_a"), "logistic_a, which has the same ODE"
    yield over_time("logistic_b", [2, 20], twin, method="next_reaction")
    yield over_time("sir", [2, 5], {"beta": 2.1})
    yield over_time("open_sir", [2, 10], {"mu": 0.105}, method="next_reaction")
    yield over_time("open_sis", [1, 3], {"alpha": 1.05})
    yield over_time("competition", [1, 5], {"a12": 0.022})
    yield over_time("predator_prey", [20, 100], {"p2": 0.065}, method="first_reaction")
    yield over_time("telegraph", [2, 20], {"off": 0.18})
    for name, times in (("toggle_switch", [5000, 50_000]), ("schlogl", [1, 5])):
        first, value = next(iter(kg.example(name).parameters.items()))
        yield over_time(name, times, {first: value * (1.01 if name == "schlogl" else 1.2)})
    yield over_time("michaelis_menten", [1, 7], {"k3": 0.102}, method="next_reaction")


def discrete_chains():
    model = kg.wright_fisher(50, copies=30, s=0.02, u=0.001)
    yield over_time("wright_fisher", [5, 50, 200], {"s": 0.03}, model=model, method="binomial")
    small = kg.example("sis", N=10)
    twin = small, "the chain in continuous time"
    case = over_time("fixed_steps", [0.15, 0.6, 3], twin, model=small.discrete(0.15))
    yield Case(**vars(case) | {"simulator": "fixed steps", "what": f"P(dt) of sis, N = 10, at {case.what}"})


def diffusions():
    yield over_time("kimura", [10, 50, 200], {"N": 110}, dt=0.05)
    yield over_time("ornstein_uhlenbeck", [0.5, 3], {"sigma": 1.06}, dt=0.002)
    yield over_time("geometric_brownian", [0.5, 2], {"a": 0.53}, dt=0.001)
    yield over_time("cir", [0.2, 2], {"level": 0.043}, dt=0.0005)
    yield over_time("double_well", [1, 20], {"eps": 0.11}, dt=0.002)
    yield over_time("noisy_sis", [0.1, 1], {"beta": 0.51}, dt=5e-5)
    yield over_time("noisy_sir", [1], {"alpha": 3.1}, dt=0.0005)
    yield over_time("noisy_lotka_volterra", [2], {"sigma": 0.23}, dt=0.0005)
    yield over_time("brusselator", [2], {"sigma": 0.115}, dt=0.0005)
    yield over_time("rlc_circuit", [2], {"R": 0.6}, dt=0.001)
    yield over_time("heston", [0.5], {"rho": -0.3}, dt=0.0005)


def survivors(model, seed):
    """The first 10,000 runs that are still alive long after the start has been forgotten."""
    infected = kg.simulate(model, 40, runs=3 * RUNS, seed=seed, progress=False)["I"][:, 0]
    alive = infected[infected > 0]
    assert len(alive) >= RUNS
    return kg.Samples(None, {"I": alive[:RUNS]})


def extinctions(model, seed):
    return kg.simulate_passage(model, "I == 0", horizon=250, runs=RUNS, seed=seed, progress=False)


def final_sizes(model, seed):
    ends = kg.simulate_passage(model, "I == 0", runs=RUNS, seed=seed, progress=False)
    assert np.all(ends.arrived)
    return kg.Samples(None, {"S": ends["S"]})


def long_run():
    model = kg.example("sis", N=20, I=10)
    yield Case(
        *("quasi_stationary", "sis, N = 20, given I > 0", "direct, survivors at t = 40", model),
        lambda model: kg.quasi_stationary(model, "I == 0"),
        survivors,
        *changed(model, beta=1.05),
    )
    yield Case(
        *("extinction_times", "sis, N = 20", "direct, cut off at t = 250", model),
        lambda model: kg.extinction(model, "I"),
        extinctions,
        *changed(model, beta=1.03),
    )
    model = kg.example("sir")
    yield Case(
        "final_size",
        "sir, the final S",
        "direct",
        model,
        kg.stationary,
        final_sizes,
        *changed(model, beta=2.06),
    )


def with_rebop():
    for name, time, wrong in (
        ("sis", 10, {"beta": 1.02}),
        ("sir", 6, {"gamma": 1.05}),
        ("competition", 2, {"a21": 0.012}),
    ):
        model = kg.example(name)
        yield Case(
            *(f"{name}_by_rebop", f"t = 0, {time / 2:g}, {time:g}", "rebop", model),
            lambda model, time=time: kg.solve(model, [0, time / 2, time], progress=False),
            lambda model, seed, name=name, time=time: independent.samples(name, model, time, RUNS, seed),
            *changed(model, **wrong),
        )


def all_cases():
    return [*chains(), *discrete_chains(), *diffusions(), *long_run(), *with_rebop()]
