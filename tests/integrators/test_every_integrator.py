"""One test for every entry of the table of integrators, against truth from outside the package."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import kolmogorov as kg
from kolmogorov._util.itemised_error import Error
from kolmogorov.integrators import Step, propagate
from kolmogorov.integrators.selection import INTEGRATORS, Problem
from kolmogorov.linalg.generators import Generator

# What SciPy's own pmfs and dense exponentials may be off by.
NOISE = 1e-12
COUNTS = np.arange(1500)

# The name that each entry must leave in `method`, written out so that a silent fallback fails.
RUNS = {
    ("uniformization", Problem.CONSTANT): "uniformization",
    ("uniformization", Problem.SIGNED): "krylov",
    ("uniformization", Problem.VARYING): "taylor",
    ("uniformization", Problem.DISCRETE): "uniformization",
    ("uniformization", Problem.DISCRETE_VARYING): "stepping",
    ("chebyshev", Problem.CONSTANT): "chebyshev",
    ("chebyshev", Problem.SIGNED): "krylov",
    ("chebyshev", Problem.VARYING): "taylor",
    ("implicit", Problem.CONSTANT): "rational",
    ("implicit", Problem.SIGNED): "rational",
    ("implicit", Problem.VARYING): "implicit",
    ("squaring", Problem.CONSTANT): "squaring",
    ("squaring", Problem.SIGNED): "squaring",
    ("squaring", Problem.DISCRETE): "squaring",
    ("expm_multiply", Problem.CONSTANT): "expm_multiply",
    ("expm_multiply", Problem.SIGNED): "expm_multiply",
    ("expm_multiply", Problem.VARYING): "expm_multiply",
}


def solved(model, times, method, tol, pmfs):
    solution = kg.solve(model, times, method=method, tol=tol)
    return solution.method, [found.pmf(COUNTS) for found in solution], solution.error, pmfs


def constant(method, tol):
    times = np.array([0.5, 8, 20])
    model = kg.Chain(["-> X; 400", "X -> ; X"], initial={"X": stats.poisson(300)})
    return solved(model, times, method, tol, stats.poisson.pmf(COUNTS, 400 - 100 * np.exp(-times[:, None])))


def varying(method, tol):
    times = np.array([0.5, 2])
    model = kg.Chain(["-> X; 10*(1 + sin(t))", "X -> ; X"], initial={"X": 0})
    means = 10 + 5 * (np.sin(times) - np.cos(times) - np.exp(-times))
    return solved(model, times, method, tol, stats.poisson.pmf(COUNTS, means[:, None]))


def discrete(method, tol):
    steps = np.array([7, 300])
    model = kg.Chain(["-> X; 0.3"], initial={"X": 0}, limits={"X": 400}).discrete(1)
    return solved(model, steps, method, tol, stats.binom.pmf(COUNTS, steps[:, None], 0.3))


def discrete_varying(method, tol):
    model = kg.Chain(["-> X; 1/(t + 2)"], initial={"X": 0}).discrete(1)
    pmf = stats.bernoulli.pmf(COUNTS, 0)
    for step in range(120):
        pmf = np.convolve(pmf, stats.bernoulli.pmf([0, 1], 1 / (step + 2)))[: len(COUNTS)]
    return solved(model, [120], method, tol, [pmf])


def signed(method, tol):
    ahead = np.roll(np.eye(60), 1, axis=0)
    generator = Generator(sparse.csc_array(60 * ahead - 40 * ahead.T))
    start = stats.norm.pdf(np.arange(60), 20, 3)
    times = np.array([0.5, 0.1])
    found = propagate(generator, start, times, tol=tol, method=method)
    truths = [linalg.expm(t * generator.matrix().toarray()) @ start for t in times]
    return found.method, found.distributions, found.errors, truths


CASES = {
    Problem.CONSTANT: constant,
    Problem.SIGNED: signed,
    Problem.VARYING: varying,
    Problem.DISCRETE: discrete,
    Problem.DISCRETE_VARYING: discrete_varying,
}


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
@pytest.mark.parametrize(
    ("method", "problem"), [(method, problem) for method in INTEGRATORS for problem in INTEGRATORS[method]]
)
def test_it_runs_and_is_within_its_stated_error(method, problem, tol):
    ran, distributions, errors, truths = CASES[problem](method, tol)
    assert RUNS[method, problem] in ran.split(" + ")
    for distribution, error, truth in zip(distributions, errors, truths, strict=True):
        assert np.abs(distribution - truth).sum() <= error + NOISE
        assert error <= tol


@pytest.mark.parametrize("problem", Problem)
def test_the_automatic_choice_is_within_its_stated_error(problem):
    _, distributions, errors, truths = CASES[problem]("auto", 1e-9)
    for distribution, error, truth in zip(distributions, errors, truths, strict=True):
        assert np.abs(distribution - truth).sum() <= error + NOISE


class Dense:
    """A new integrator, which states its `error` and says nothing of proofs."""

    name = "dense"

    def __init__(self, error=1e-13):
        self.error = error

    def step(self, driver):
        end = driver.next_stop()
        p = linalg.expm((end - driver.t) * driver.generator.matrix().toarray()) @ driver.p
        driver.record(end, p, Error(method=self.error))
        return Step(end, p, Error(method=self.error))


def test_a_new_integrator_gives_an_estimate_unless_it_says_otherwise(monkeypatch):
    monkeypatch.setitem(INTEGRATORS["squaring"], Problem.CONSTANT, Dense)
    solution = kg.solve(kg.Chain(["X -> ; X"], initial={"X": 5}), [1, 2], method="squaring")
    assert (solution.method, solution.error_kind) == ("dense", "estimate")
    assert solution.error == pytest.approx([1e-13, 2e-13], rel=1e-9, abs=0)
    assert solution.mean("X") == pytest.approx(5 * np.exp([-1, -2]))


def test_the_driver_refuses_an_integrator_that_passes_the_tolerance(monkeypatch):
    monkeypatch.setitem(INTEGRATORS["squaring"], Problem.CONSTANT, lambda: Dense(6e-11))
    with pytest.raises(kg.SolverError, match="more than tol"):
        kg.solve(kg.Chain(["X -> ; X"], initial={"X": 5}), [1, 2], method="squaring")
