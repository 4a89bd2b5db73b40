"""`python -m benchmarks.refit_costs` measures the coefficients of `kolmogorov.integrators.costs` on this machine.

Each operation is timed on random walks of several sizes, and its counts are fitted to the times by non-negative
least squares in relative terms. The printed lines can replace those of that file. Run the benchmarks before and after.
"""

from functools import partial

import numpy as np
from scipy import optimize, sparse

from benchmarks.timing import median_time
from kolmogorov.integrators import costs, krylov, propagate, rational
from kolmogorov.integrators.resolvent import Resolvent
from kolmogorov.linalg.elimination import SymbolicFactorization
from kolmogorov.linalg.generators import Generator, VaryingGenerator

SMALL = [(20,), (100,), (15, 15), (500,), (30, 30)]
MEDIUM = [(50,), (2000,), (20, 20), (60, 60), (150, 150), (12, 12, 12), (20, 20, 20)]
LARGE = [*MEDIUM, (400, 400), (60, 60, 60)]


def walk(shape):
    """A walk on a lattice, with rates up to 1 that differ from state to state."""
    neighbours = sparse.csc_array((1, 1))
    for length in shape:
        line = sparse.diags_array([np.ones(length - 1)] * 2, offsets=[-1, 1])
        neighbours = sparse.csc_array(sparse.kronsum(neighbours, line))
    neighbours.eliminate_zeros()
    neighbours.data *= np.random.default_rng(0).uniform(0.5, 1, neighbours.nnz)
    return Generator(neighbours)


def seasonal(generator):
    rates = generator.rates_at(np.zeros(1))[0]
    return VaryingGenerator(
        generator.size,
        generator.sources,
        generator.targets,
        lambda t: rates * (1 + 0.01 * np.sin(t / 100)),
        generator.breakpoints,
    )


def run(operator, end, method, *, signed=False):
    """Return the seconds and the counts of work of one integration from a start that fills all states."""
    start = np.full(operator.size, 1 / operator.size)
    if signed:
        start[0] *= -1
    seconds, found = median_time(
        partial(propagate, operator, start, np.array([end]), tol=1e-8, method=method)
    )
    return seconds, found.work


def power_step(generator):
    end = 1e8 / generator.entry_count
    seconds, work = run(generator, min(end, 1e5), "uniformization")
    return (generator.size, generator.entry_count / generator.size), seconds / work["steps"]


def taylor_jump(generator):
    seconds, _ = run(seasonal(generator), 200.0, "uniformization")
    return (generator.size, generator.entry_count), seconds / (200 * generator.largest_exit_rate)


def krylov_step(generator):
    seconds, work = run(generator, 200.0, "uniformization", signed=True)
    return (generator.size, generator.entry_count, krylov.VECTORS), seconds * krylov.VECTORS / work["steps"]


def squaring(generator):
    seconds, _ = run(generator, 1e4, "squaring")
    return (generator.size, 1e4 * generator.largest_exit_rate, 0), seconds


def factorization(generator):
    symbolic = SymbolicFactorization(generator.pattern())
    seconds, _ = median_time(_factoring(generator))
    return (generator.size, symbolic.nonzeros, symbolic.flops), seconds


def substitution(generator):
    symbolic = SymbolicFactorization(generator.pattern())
    seconds, _ = median_time(partial(_factoring(generator)(), np.ones(generator.size + 1)), 21)
    return (generator.size, symbolic.nonzeros), seconds


def rational_sum(generator):
    """A step with the factors of the walk replaced by none at all, so that only the sums are timed."""
    still = Generator(sparse.csc_array(([1.0], ([1], [0])), shape=(generator.size,) * 2))
    seconds, work = run(still, 1e6, "implicit")
    terms = rational.TERMS
    solving = factorization(still)[1] + terms * substitution(still)[1]
    per_step = seconds * terms / work["solves"]
    return (generator.size, terms), max(per_step - solving, per_step / 10)


def rate_evaluation(generator):
    operator = seasonal(generator)
    seconds, _ = median_time(lambda: next(operator.entries_at(np.zeros(1))), 21)
    return (generator.entry_count,), seconds


def _factoring(generator):
    return partial(Resolvent().solver, generator, next(generator.entries_at(np.zeros(1))), 10.0)


MEASUREMENTS = {
    "POWER_STEP": (power_step, LARGE),
    "TAYLOR_JUMP": (taylor_jump, MEDIUM),
    "KRYLOV_STEP": (krylov_step, MEDIUM),
    "SQUARING": (squaring, SMALL),
    "FACTORIZATION": (factorization, MEDIUM),
    "SUBSTITUTION": (substitution, MEDIUM),
    "RATIONAL_SUM": (rational_sum, MEDIUM),
    "RATE_EVALUATION": (rate_evaluation, MEDIUM),
}


def refit(name):
    """Print the line for one cost, and the range of predicted over measured time with the old and the new."""
    cost = getattr(costs, name)
    measure, shapes = MEASUREMENTS[name]
    measured = [measure(walk(shape)) for shape in shapes]
    relative = np.array([np.divide(cost.counts(*sizes), seconds) for sizes, seconds in measured])
    scales = relative.max(axis=0)
    fitted = optimize.nnls(relative / scales, np.ones(len(relative)))[0] / scales
    old = relative @ cost.seconds
    new = relative @ fitted
    coefficients = ", ".join(f"{each:.2g}" for each in fitted)
    ranges = f"was {old.min():.2f} to {old.max():.2f}, now {new.min():.2f} to {new.max():.2f}"
    print(f"{name} = Cost({cost.counts.__name__}, ({coefficients}))  # {ranges}", flush=True)


if __name__ == "__main__":
    for name in MEASUREMENTS:
        refit(name)
