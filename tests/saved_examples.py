"""A small result of each type, with something to ask it and the answer in closed form.

`io/format_1` holds them as the first release saved them. Those files are never written again: every later
release must open them. To add a type, add a row here and run `kg.save(EXAMPLES[name].make(), path)` for it.
"""

from collections.abc import Callable
from math import exp, pi
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import kolmogorov as kg


class Example(NamedTuple):
    make: Callable[[], Any]
    ask: Callable[[Any], Any]
    answer: Any


def decay(**changes):
    usual = {"initial": {"X": 3}, "parameters": {"d": 1}, "definitions": {"twice": "2*X"}, "title": "Decay"}
    return kg.Chain(changes.pop("events", {"death": "X -> ; d*X"}), **(usual | changes))


def arrivals():
    return kg.example("immigration_death", k=2, d=1)


def brownian(noise):
    return kg.Diffusion(drift={"X": 0}, noise={"X": noise}, initial={"X": 0.5})


def counts():
    return kg.Samples([1, 2], {"X": np.array([[3, 3]] * 40)})


EXAMPLES = {
    "distribution": Example(lambda: kg.solve(decay(), [1])[0], lambda law: law.mean("twice"), 6 / exp(1)),
    "solution": Example(
        lambda: kg.solve(
            decay(
                initial={"X": stats.binom(4, p=0.5)}, limits={"X": 9}, resets=[kg.Reset("t >= 2", {"X": 5})]
            ),
            [3, 1],
        ),
        lambda laws: [*laws.mean("X"), *kg.solve(laws.model.replace(d=2), [1, 3]).mean("X")],
        [5 / exp(1), 2 / exp(1), 2 / exp(2), 5 / exp(2)],
    ),
    "described_model": Example(
        lambda: kg.solve(decay(events={"death": kg.Event({"X": -1}, lambda X, d: d * X)}), [1]),
        lambda laws: laws.mean("twice*d"),
        [6 / exp(1)],
    ),
    "stepped_chain": Example(
        lambda: kg.solve(decay().discrete(0.25), [0.5]),
        lambda laws: kg.solve(laws.model, [0.25]).mean(),
        [2.25],
    ),
    "matrix_chain": Example(
        lambda: kg.solve(kg.Chain.from_matrix([[-1, 1], [0, 0]], initial=[0.5, 0.5]), [1]),
        lambda laws: kg.solve(laws.model, [2]).mean(),
        [1 - exp(-2) / 2],
    ),
    "matrix_discrete_chain": Example(
        lambda: kg.solve(kg.DiscreteChain.from_matrix([[0.5, 0.5], [0, 1]], initial=0), [1]),
        lambda laws: kg.solve(laws.model, [2]).mean(),
        [0.75],
    ),
    "wright_fisher": Example(
        lambda: kg.solve(kg.wright_fisher(2, copies=1), [1]),
        lambda laws: kg.solve(laws.model, [1]).var(),
        [0.75],
    ),
    "matrix": Example(lambda: kg.generator(decay()), lambda q: q.matrix.diagonal(), [0, -1, -2, -3]),
    "long_run_law": Example(lambda: kg.stationary(arrivals()), lambda law: law.pmf(0), exp(-2)),
    "quasi_stationary": Example(
        lambda: kg.quasi_stationary(decay(), "X == 0"), lambda law: law.decay_rate, 1
    ),
    "passage": Example(
        lambda: kg.extinction(decay(), "X"),
        lambda time: [time.mean(), time.cdf(2), time.exit.mean()],
        [11 / 6, (1 - exp(-2)) ** 3, 0],
    ),
    "varying_passage": Example(
        lambda: kg.extinction(decay(events=["X -> ; t*X"]), "X"), lambda time: time.cdf(2), (1 - exp(-2)) ** 3
    ),
    "density": Example(
        lambda: kg.solve(kg.example("ornstein_uhlenbeck"), [1], tol=1e-3),
        lambda laws: [laws[0].cdf(2 / exp(1)), laws.model.parameters["sigma"]],
        [0.5, 1],
    ),
    "quasi_stationary_density": Example(
        lambda: kg.quasi_stationary(kg.example("kimura", N=1), "X <= 0 or X >= 1", tol=1e-3),
        lambda law: [law.decay_rate, law.pdf(0.3)],
        [0.5, 1],
    ),
    "diffusion_passage": Example(
        lambda: kg.first_passage(brownian("1"), "X <= 0 or X >= 1", tol=1e-3), lambda time: time.mean(), 0.25
    ),
    "varying_diffusion_passage": Example(
        lambda: kg.first_passage(brownian("sqrt(2*t)"), "X <= 0 or X >= 1", tol=1e-3),
        lambda time: time.sf(0.5),
        4 / pi * exp(-(pi**2) / 8),
    ),
    "mean_field": Example(
        lambda: kg.mean_field(decay().diffusion(), [1]), lambda path: path.mean("X"), [3 / exp(1)]
    ),
    "linear_noise": Example(
        lambda: kg.linear_noise(arrivals(), [1]), lambda laws: laws.var("X"), [2 - 2 / exp(1)]
    ),
    "equilibrium": Example(lambda: kg.linear_noise(arrivals()), lambda law: law.pdf(2), (4 * pi) ** -0.5),
    "samples": Example(
        lambda: kg.simulate(decay(), [0, 99], runs=5, seed=2**70),
        lambda samples: [*samples.mean("twice"), samples.seed - 2**70],
        [6, 0, 0],
    ),
    "paths": Example(
        lambda: kg.simulate_paths(decay(), 99, runs=2, seed=1), lambda paths: paths[1]["X"], [3, 2, 1, 0, 0]
    ),
    "passage_times": Example(
        lambda: kg.simulate_passage(decay(), "X == 1", runs=2, seed=1),
        lambda runs: [*runs["X"], 1 / runs.horizon],
        [1, 1, 0],
    ),
    "report": Example(
        lambda: kg.validate(decay(), counts()),
        lambda report: [report.passed, report.rows[0].sample_mean, report.rows[0].law_mean],
        [0, 3, 3 / exp(1)],
    ),
}
