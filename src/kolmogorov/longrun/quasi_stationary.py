"""The quasi-stationary distribution of a finite chain: M ν = θ ν, for the least θ that the start can reach.

M is minus the generator on the surviving states. Within each class, Noda's iteration finds the decay rate θ. It is
inverse iteration whose shift is the lower bound of Collatz and Wielandt. Rescaling the states by the left vector
turns the shifted matrix into rates and exits again, so the elimination stays free of subtraction (Alfa, Xue and Ye,
Math. Comp. 71, 2002).
"""

from typing import NamedTuple

import numpy as np

from kolmogorov._util.arrays import EPS, Array
from kolmogorov.errors import SolverError
from kolmogorov.linalg.elimination import ExtendedFactor, ExtendedFloat, SymbolicFactorization
from kolmogorov.linalg.generators import Generator
from kolmogorov.linalg.graphs import active, among, rate_into, reachable, rounding, work_of

# The iteration gives up once its factorizations have had so many entries in all, within these numbers of rounds.
_MOST_ENTRIES = 3e8
_LEAST_ROUNDS_ALLOWED = 30
_MOST_ROUNDS_ALLOWED = 2000
# Factors are used for about as long as they took to make: a solve takes four operations an entry.
_OPERATIONS_PER_ENTRY = 4
_FEWEST_SOLVES = 3
_MOST_SOLVES = 40
# Each shift stops this far short, so that the matrix stays regular.
_SHORTFALL = 1e-7
# Closer than this to the rate, the slowest mode swamps the second in the factors.
_LEAST_SHORTFALL = 1e-14
# Bounds that agree are trusted once the shift is this near the rate: against the second mode's gap, or its own size.
_NEAR_BESIDE_GAP = 1e-4
_NEAR_BESIDE_RATE = 1e-12
# A class is iterated while its rate may be within this factor of the slowest.
_CONTENDING = 1.01
# Powers of two: below any number that can occur, and the share of that range that one tied class may take.
_INFINITESIMAL = 2**27
_DEEPEST = 2**24

# With negative entries: so many steps of inverse iteration, and then Arnoldi's if they have not reached this accuracy.
_INVERSE_ITERATIONS = 6
_SIGNED_ACCURACY = 1e-13
_MOST_RESTARTS = 100


class Eigenmode(NamedTuple):
    """A distribution, its `rate` of decay with the logarithm of that, and the relative `error` of both.

    Unless it is `componentwise`, the error of the distribution is relative only to its whole mass.
    """

    probabilities: Array
    rate: float
    log_rate: float
    error: float
    work: dict[str, float]
    componentwise: bool = True


def slowest_mode(generator: Generator, initial: Array, stopped: Array) -> Eigenmode:
    """Return the limit from `initial`, given that no `stopped` state was met. The sink is left out."""
    whole = active(generator.off_diagonal, stopped)
    alive = reachable(whole, initial != 0) & ~stopped
    exit_rates = rate_into(whole, stopped)[alive]
    off_diagonal = among(whole, alive)
    pattern = SymbolicFactorization(off_diagonal)
    noda = _NodaIteration(pattern, off_diagonal.data, exit_rates)
    if generator.signed and not noda.closed.any():
        shape, rate, error = _signed_mode(pattern, off_diagonal.data, exit_rates, initial[alive])
    else:
        noda.iterate()
        shape, rate, error = noda.limit(initial[alive])
    probabilities = np.zeros(generator.size)
    probabilities[alive] = shape
    work = work_of(pattern, noda.rounds + 1)
    return Eigenmode(probabilities, float(rate.floats()), float(rate.log()), error, work)


class _NodaIteration:
    """M - shift, class by class, with each state scaled by the left vector.

    Attributes
    ----------
    closed
        By class: whether nothing leaves it.
    rounds
        The factorizations so far.
    """

    def __init__(self, pattern: SymbolicFactorization, rates: Array, exit_rates: Array) -> None:
        self._pattern = pattern
        self._rates = ExtendedFloat.of(rates)
        self._class_of = pattern.classes
        self._count = int(pattern.classes.max()) + 1
        between_classes = self._class_of[pattern.sources] != self._class_of[pattern.targets]
        onward_rates = np.bincount(pattern.sources[between_classes], rates[between_classes], pattern.size)
        exit_rates = exit_rates + onward_rates
        self.closed = np.bincount(self._class_of, exit_rates != 0) == 0
        self.rounds = 0
        # By state: the left vector, and the column sums of the shifted and scaled matrix within classes.
        self._left = ExtendedFloat.of(np.ones(pattern.size))
        self._exit_rates = ExtendedFloat.of(exit_rates)
        # By class.
        self._shifts = ExtendedFloat.of(np.zeros(self._count))
        self._errors = np.zeros(self._count)

    def iterate(self) -> None:
        """Bring the shift of each class up to its decay rate, or clearly past that of the slowest."""
        if self.closed.any():
            return
        first_shifts = self._least_by_class(self._exit_rates)
        self._shifts = first_shifts
        self._exit_rates = self._exit_rates - first_shifts[self._class_of]
        spreads = self._most_by_class(self._exit_rates + ExtendedFloat.of(1.0, -_INFINITESIMAL))
        pending = np.bincount(self._class_of, self._exit_rates.digits != 0) > 0
        most_rounds = np.clip(
            _MOST_ENTRIES / self._pattern.nonzeros, _LEAST_ROUNDS_ALLOWED, _MOST_ROUNDS_ALLOWED
        )
        while (pending := pending & self._contending(spreads.where(pending))).any():
            self.rounds += 1
            if self.rounds > most_rounds:
                raise SolverError(
                    f"The quasi-stationary distribution has not settled after {self.rounds} eliminations, as when "
                    "many modes decay almost alike. Take a smaller model, or solve to a late time and use given."
                )
            spreads, pending = self._round(pending, first_shifts)

    def limit(self, initial: Array) -> tuple[Array, ExtendedFloat, float]:
        """Return the distribution, the rate and the error, from the leading term of (M - rate + s)⁻¹ initial.

        Extended floats let s be smaller than any power of the other quantities, so one solve weighs classes that
        tie, in a row or side by side, and carries the distribution on to the classes downstream.
        """
        rate = self._least_of_all(self._shifts)
        excess = self._shifts - rate
        tied = self.closed
        error = 0.0
        if not self.closed.any():
            gaps = (excess / rate).floats()
            tied = gaps <= 2 * EPS * (4 + np.sqrt(np.bincount(self._class_of)))
            error = self._errors[tied].max() + EPS / gaps[~tied].min(initial=np.inf)
        s = ExtendedFloat.of(1.0, -min(_DEEPEST, _INFINITESIMAL // int(tied.sum())))
        exit_rates = (self._exit_rates + excess[self._class_of]).where(~tied[self._class_of], s)
        spent = self._factor(exit_rates).solve(self._left * initial) / self._left
        return (spent / spent.sum()).floats(), rate, float(error) + rounding(self._pattern.size)

    def _round(self, pending: Array, first_shifts: ExtendedFloat) -> tuple[ExtendedFloat, Array]:
        """Iterate with one factorization, then shift. Return the spread of the bounds, and the classes not done."""
        pattern = self._pattern
        class_of = self._class_of
        inside = pending[class_of]
        factor = self._factor(self._exit_rates.where(inside, 1.0))
        left = ExtendedFloat.of(np.ones(pattern.size))
        solves = pattern.flops / pattern.nonzeros / _OPERATIONS_PER_ENTRY
        for _ in range(int(np.clip(solves, _FEWEST_SOLVES, _MOST_SOLVES))):
            before = left
            left = factor.solve_transposed(left, within=True)
            # The least and the largest of these ratios enclose the rate, less the shift.
            ratios = before / left
            low = self._least_by_class(ratios)
            high = self._most_by_class(ratios)
            scale = (self._shifts - first_shifts + low).where(pending, 1.0)
            agreed = pending & (((high - low) / scale).floats() <= rounding(pattern.size))
            if agreed[pending].all():
                break
        done = agreed
        if agreed.any():
            shortfall = (low / scale).floats()
            if (shortfall < _LEAST_SHORTFALL)[agreed].any():
                backed_off = self._exit_rates + scale[class_of] * _LEAST_SHORTFALL
                factor = self._factor(backed_off.where(inside, 1.0))
            relaxation = self._relaxation_time(factor, left)
            near = ((relaxation * low).floats() < _NEAR_BESIDE_GAP) | (shortfall < _NEAR_BESIDE_RATE)
            done = agreed & near
            self._errors[done] = (relaxation * (scale * (4 * EPS) + high - low)).floats()[done]
        step = ((low + high) * 0.5).where(done, low * (1 - _SHORTFALL)).where(pending)
        self._shifts = self._shifts + step
        self._exit_rates = (ratios - step[class_of]).where(~done[class_of]).where(inside, self._exit_rates)
        self._left = self._left * (left / self._most_by_class(left)[class_of]).where(inside, 1.0)
        return high - step, pending & ~done

    def _relaxation_time(self, factor: ExtendedFactor, left: ExtendedFloat) -> ExtendedFloat:
        """The time scale of the second mode, from how unevenly the factors answer a random load."""
        load = np.random.default_rng(0).uniform(1, 2, self._pattern.size)
        answer = factor.solve_transposed(left * load, within=True) / left
        return self._most_by_class(answer) - self._least_by_class(answer)

    def _factor(self, exit_rates: ExtendedFloat) -> ExtendedFactor:
        rates = self._rates * self._left[self._pattern.targets] / self._left[self._pattern.sources]
        return self._pattern.factor_extended(rates, exit_rates, whole=True)

    def _contending(self, spreads: ExtendedFloat) -> Array:
        least_upper_bound = self._least_of_all(self._shifts + spreads)
        return np.asarray((self._shifts / least_upper_bound).floats() < _CONTENDING)

    def _least_by_class(self, values: ExtendedFloat) -> ExtendedFloat:
        return values.least(self._class_of, self._count)

    def _most_by_class(self, values: ExtendedFloat) -> ExtendedFloat:
        one = ExtendedFloat.of(1.0)
        return one / self._least_by_class(one / values)

    def _least_of_all(self, by_class: ExtendedFloat) -> ExtendedFloat:
        return by_class.least(np.zeros(self._count, np.int32), 1)[0]


def _signed_mode(
    pattern: SymbolicFactorization, rates: Array, exit_rates: Array, initial: Array
) -> tuple[Array, ExtendedFloat, float]:
    """Arnoldi's iteration with the inverse, for the spectral elements of diffusions, where no bounds hold."""
    from scipy.sparse import linalg

    factor = pattern.factor_extended(rates, exit_rates)

    def improved(vector: Array) -> tuple[Array, ExtendedFloat, float]:
        """One step of inverse iteration: the new vector, the rate, and the change."""
        spent = factor.solve(vector)
        shape = (spent / spent.sum()).floats()
        return shape, ExtendedFloat.of(vector.sum()) / spent.sum(), float(np.abs(shape - vector).sum())

    shape = initial
    for _ in range(_INVERSE_ITERATIONS):
        shape, rate, change = improved(shape)
    if change > _SIGNED_ACCURACY and pattern.size > 2:
        # In units of this rate, the inverse stays within the range of floats.
        unit = rate
        size = pattern.size
        inverse = linalg.LinearOperator(
            (size, size), lambda x: (factor.solve(x) * unit).floats(), dtype=float
        )
        try:
            vectors = linalg.eigs(inverse, 1, v0=shape, tol=_SIGNED_ACCURACY, maxiter=_MOST_RESTARTS)[1]
        except linalg.ArpackError:
            raise SolverError(
                "The quasi-stationary distribution does not settle, as when many modes decay almost alike."
            ) from None
        shape, rate, change = improved((vectors[:, 0] / vectors[:, 0].sum()).real)
    return shape, rate, change + rounding(pattern.size)
