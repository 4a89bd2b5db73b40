"""The law given survival, in the limit: the slowest mode that the start can reach.

Within each class, Noda's iteration finds the decay rate. It is inverse iteration whose shift is the lower bound of
Collatz and Wielandt. Rescaling the states by the left vector turns the shifted matrix into rates and exits again,
so the elimination stays free of subtraction (Alfa, Xue and Ye, Math. Comp. 71, 2002).
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.linalg.elimination import ExtendedFactor, ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, among, rate_into, reachable, rounding, work_of

_MOST_ROUNDS = 2000
_MOST_VISITS = 3e8
# Each shift stops this far short, so that the matrix stays regular.
_SHORTFALL = 1e-7
# Closer than this to the rate, the slowest mode swamps the second in the factors.
_LEAST_SHORTFALL = 1e-14


class Eigenmode(NamedTuple):
    """The `law`, its `rate` of decay with its logarithm, and the relative `error` of both.

    Unless it is `componentwise`, the error of the law is relative only to its whole mass.
    """

    probabilities: Array
    rate: float
    log_rate: float
    error: float
    work: dict[str, float]
    componentwise: bool = True


def slowest_mode(generator: Generator, initial: Array, stopped: Array) -> Eigenmode:
    """Return the limit of the law from `initial`, given that no `stopped` state was met. The leak is left out."""
    moves = active(generator.off_diagonal, stopped)
    alive = reachable(moves, initial != 0) & ~stopped
    exit_rates, moves = rate_into(moves, stopped)[alive], among(moves, alive)
    pattern = SymbolicFactorization(moves)
    classes = _Classes(pattern, moves.data, exit_rates)
    if generator.signed and not classes.closed.any():
        shape, rate, error = _signed_mode(pattern, moves.data, exit_rates, initial[alive])
    else:
        classes.iterate()
        shape, rate, error = classes.limit(initial[alive])
    law = np.zeros(generator.size)
    law[alive] = shape
    return Eigenmode(
        law, float(rate.floats()), float(rate.log()), error, work_of(pattern, classes.rounds + 1)
    )


class _Classes:
    """M - shift, class by class, with each state scaled by `left`; `exit_rates` are its column sums within classes."""

    def __init__(self, pattern: SymbolicFactorization, rates: Array, exit_rates: Array) -> None:
        self.pattern, self.rates, self.of = pattern, ExtendedFloat.of(rates), pattern.classes
        self.count, self.rounds = int(self.of.max()) + 1, 0
        onward = self.of[pattern.sources] != self.of[pattern.targets]
        exit_rates = exit_rates + np.bincount(pattern.sources[onward], rates[onward], pattern.size)
        self.closed = np.bincount(self.of, exit_rates != 0) == 0
        self.left, self.exit_rates = ExtendedFloat.of(np.ones(pattern.size)), ExtendedFloat.of(exit_rates)
        self.shift, self.errors = ExtendedFloat.of(np.zeros(self.count)), np.zeros(self.count)

    def iterate(self) -> None:
        """Bring the shift of each class up to its decay rate, or clearly past that of the slowest."""
        if self.closed.any():
            return
        floor = self.shift = self.exit_rates.least(self.of, self.count)
        self.exit_rates = self.exit_rates - floor[self.of]
        spread = self._most(self.exit_rates + ExtendedFloat.of(1.0, -(2**27)))
        pending = np.bincount(self.of, self.exit_rates.digits != 0) > 0
        while (pending := pending & self._contending(spread.where(pending))).any():
            self.rounds += 1
            if self.rounds > min(_MOST_ROUNDS, max(30, _MOST_VISITS / self.pattern.nonzeros)):
                raise SolverError(
                    f"The quasi-stationary distribution has not settled after {self.rounds} eliminations, as when "
                    "many modes decay almost alike. Take a smaller model, or solve to a late time and use given."
                )
            spread, pending = self._round(pending, floor)

    def _round(self, pending: Array, floor: ExtendedFloat) -> tuple[ExtendedFloat, Array]:
        """Iterate with one factorisation, then shift. Return the spread of the bounds, and the classes not done."""
        inside = pending[self.of]
        factor = self._factor(self.exit_rates.where(inside, 1.0))
        left, noise = ExtendedFloat.of(np.ones(self.pattern.size)), rounding(self.pattern.size)
        for _ in range(int(np.clip(self.pattern.flops / self.pattern.nonzeros / 4, 3, 40))):
            before, left = left, factor.solve_transposed(left, within=True)
            ratios = before / left
            low, high = ratios.least(self.of, self.count), self._most(ratios)
            scale = (self.shift - floor + low).where(pending, 1.0)
            agreed = pending & (((high - low) / scale).floats() <= noise)
            if agreed[pending].all():
                break
        done = agreed
        if agreed.any():
            if ((low / scale).floats() < _LEAST_SHORTFALL)[agreed].any():
                factor = self._factor(
                    (self.exit_rates + scale[self.of] * _LEAST_SHORTFALL).where(inside, 1.0)
                )
            relaxation = self._relaxation(factor, left)
            done = agreed & (((relaxation * low).floats() < 1e-4) | ((low / scale).floats() < 1e-12))
            self.errors[done] = (relaxation * (scale * (4 * EPS) + high - low)).floats()[done]
        step = ((low + high) * 0.5).where(done, low * (1 - _SHORTFALL)).where(pending)
        self.shift = self.shift + step
        self.exit_rates = (ratios - step[self.of]).where(~done[self.of]).where(inside, self.exit_rates)
        self.left = self.left * (left / self._most(left)[self.of]).where(inside, 1.0)
        return high - step, pending & ~done

    def _relaxation(self, factor: ExtendedFactor, left: ExtendedFloat) -> ExtendedFloat:
        """The time scale of the second mode, from how unevenly the factors answer a random load."""
        load = np.random.default_rng(0).uniform(1, 2, self.pattern.size)
        answer = factor.solve_transposed(left * load, within=True) / left
        return self._most(answer) - answer.least(self.of, self.count)

    def limit(self, initial: Array) -> tuple[Array, ExtendedFloat, float]:
        """Return the law, the rate and the error, from the leading term of (M - rate + s)^-1 initial as s -> 0.

        Wide numbers let s be smaller than any power of the other quantities, so one solve weighs classes that tie,
        in a row or side by side, and carries the law on to the classes downstream.
        """
        rate = self._least(self.shift)
        excess = self.shift - rate
        if self.closed.any():
            tied, error = self.closed, 0.0
        else:
            gaps, sizes = (excess / rate).floats(), np.bincount(self.of)
            tied = gaps <= 2 * EPS * (4 + np.sqrt(sizes))
            error = self.errors[tied].max() + EPS / gaps[~tied].min(initial=np.inf)
        depth = min(2**24, 2**27 // int(tied.sum()))
        exit_rates = (self.exit_rates + excess[self.of]).where(~tied[self.of], ExtendedFloat.of(1.0, -depth))
        spent = self._factor(exit_rates).solve(self.left * initial) / self.left
        return (spent / spent.sum()).floats(), rate, float(error) + rounding(self.pattern.size)

    def _factor(self, exit_rates: ExtendedFloat) -> ExtendedFactor:
        rates = self.rates * self.left[self.pattern.targets] / self.left[self.pattern.sources]
        return self.pattern.factor_extended(rates, exit_rates, whole=True)

    def _contending(self, spread: ExtendedFloat) -> Array:
        return np.asarray((self.shift / self._least(self.shift + spread)).floats() < 1.01)

    def _most(self, values: ExtendedFloat) -> ExtendedFloat:
        one = ExtendedFloat.of(1.0)
        return one / (one / values).least(self.of, self.count)

    def _least(self, values: ExtendedFloat) -> ExtendedFloat:
        return values.least(np.zeros(self.count, np.int32), 1)[0]


def _signed_mode(
    pattern: SymbolicFactorization, rates: Array, exit_rates: Array, initial: Array
) -> tuple[Array, ExtendedFloat, float]:
    """Arnoldi's iteration with the inverse, for the high-order grids of diffusions, where no bounds hold."""
    from scipy.sparse import linalg

    factor, law = pattern.factor_extended(rates, exit_rates), initial

    def improved(law: Array) -> tuple[Array, ExtendedFloat, float]:
        spent = factor.solve(law)
        shape = (spent / spent.sum()).floats()
        return shape, ExtendedFloat.of(law.sum()) / spent.sum(), float(np.abs(shape - law).sum())

    for _ in range(6):
        law, rate, change = improved(law)
    if change > 1e-13 and pattern.size > 2:
        unit, shape = rate, (pattern.size, pattern.size)
        inverse = linalg.LinearOperator(shape, lambda x: (factor.solve(x) * unit).floats(), dtype=float)
        try:
            vector = linalg.eigs(inverse, 1, v0=law, tol=1e-13, maxiter=100)[1][:, 0]
        except linalg.ArpackError:
            raise SolverError(
                "The quasi-stationary distribution does not settle, as when many modes decay almost alike."
            ) from None
        law, rate, change = improved((vector / vector.sum()).real)
    return law, rate, change + rounding(pattern.size)
