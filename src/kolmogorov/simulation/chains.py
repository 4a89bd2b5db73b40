"""The simulators of models whose states are counts: which kernel runs, and what it asks of Python."""

import ctypes
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util import limits
from kolmogorov._util.arrays import Array
from kolmogorov.discretization.projection.regions import whole_generator
from kolmogorov.errors import KolmogorovError, ModelError, SolverError
from kolmogorov.models.breakpoints import rate_formulas
from kolmogorov.models.chain import Chain, event_chain
from kolmogorov.models.counts import CountModel
from kolmogorov.models.discrete import DiscreteChain
from kolmogorov.models.stepped import SteppedChain
from kolmogorov.models.wright_fisher import WrightFisher
from kolmogorov.simulation import chain_view, exact, leaps, steps
from kolmogorov.simulation.chain_program import ChainProgram
from kolmogorov.simulation.functions import Functions
from kolmogorov.simulation.job import Job, Simulator
from kolmogorov.simulation.starts import draw_starts
from kolmogorov.simulation.track import FAULT, Track

_EXACT = {
    "direct": exact.DIRECT,
    "first_reaction": exact.FIRST_REACTION,
    "next_reaction": exact.NEXT_REACTION,
}
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
# Python's answers are remembered for this many states.
_REMEMBERED = 2**16
_BYTES_PER_GENE = 80.0


class CountSimulator(Simulator):
    """What the simulators of counts share."""

    def __init__(self, job: Job, program: ChainProgram) -> None:
        super().__init__(job)
        assert isinstance(job.model, CountModel)
        self.model = job.model
        self.program = program
        self.view = program.view
        self.x = self.view.x
        self.t = self.view.w[chain_view.NOW :]

    def starts(self, random: np.random.Generator, runs: int) -> Array:
        states = np.rint(draw_starts(self.model, random, runs))
        too_high = np.argwhere(states > self.model.bounds.high)
        if len(too_high):
            row, i = too_high[0]
            raise ModelError(
                f"{self.model.variables[i]} starts at {states[row, i]:.15g}, above its largest value, "
                f"{self.model.bounds.high[i]}. Start it lower."
            )
        return states

    def _check_step(self, total: float) -> KolmogorovError:
        assert isinstance(self.model, SteppedChain)
        self.model.check_step(self.x[None], np.array([total]))
        return SolverError(f"At {self.place()} the rates are too large to add up. Take another unit of time.")


class MatrixSimulator(CountSimulator):
    """A chain that a matrix gives, in either kind of time."""

    def __init__(self, job: Job) -> None:
        super().__init__(job, ChainProgram(job, None))
        rates = sparse.csc_array(whole_generator(self.model).off_diagonal)
        rates.eliminate_zeros()
        indices = rates.indptr.astype(np.int64), rates.indices.astype(np.int64)
        self._columns = steps.Columns(*indices, np.array(rates.data, float), np.ones(rates.shape[0]) @ rates)

    def advance(self, track: Track, random: np.random.Generator) -> int:
        dt = self.model.dt if isinstance(self.model, DiscreteChain) else 0.0
        return steps.step(self.view, track, random, dt, self._columns)

    def fault(self, status: int) -> KolmogorovError:
        return self._check_step(self._columns.totals[int(self.x[0])])


class WrightFisherSimulator(CountSimulator):
    """One binomial draw a generation."""

    def __init__(self, job: Job) -> None:
        super().__init__(job, ChainProgram(job, None))
        assert isinstance(self.model, WrightFisher)
        size = self.model.limits["Y"] + 1
        limits.require_memory(
            _BYTES_PER_GENE * size, f"A population of {size - 1:,} genes", "Use the diffusion 'kimura'."
        )
        self._shares = self.model.shares(np.arange(size))

    def advance(self, track: Track, random: np.random.Generator) -> int:
        return steps.breed(self.view, track, random, *self._shares)


class EventSimulator(CountSimulator):
    """A table of events. Kernels turn to Python for function rates, suspect rates and resets."""

    def __init__(self, job: Job) -> None:
        chain = event_chain(job.model)
        assert chain is not None
        self._chain = chain
        formulas = [rate.tree for rate in chain.rates]
        # A discrete chain asks for its rates at every step, so no pulse can hide from it.
        horizon = 0.0 if isinstance(job.model, DiscreteChain) else job.horizon
        if None in formulas and horizon > 0:
            formulas = rate_formulas(chain.rates, _typical_states(chain), horizon)
        super().__init__(job, ChainProgram(job, chain, formulas))
        called = [k for k, formula in enumerate(formulas) if formula is None]
        if called:
            self._functions = Functions(chain, called, horizon, _typical_states(chain))
        self._queue = _queue(chain if job.method == "next_reaction" else None, self.program.separate)
        self._reviewed = lru_cache(_REMEMBERED)(self._review)
        self._fired: dict[bytes, Array] = {}
        # Conditions on the time alone show in `holding`; other uses of it make each firing a new case.
        pure = [tree for tree in chain.reset_rules.conditions if tree.names.isdisjoint(chain.variables)]
        self._clocked = any("t" in tree.names and tree not in pure for tree in chain.reset_rules.trees)

    def starts(self, random: np.random.Generator, runs: int) -> Array:
        states = super().starts(random, runs)
        rules = self._chain.reset_rules
        if rules and self.model.start is None and runs:
            return rules.at_start(states.astype(np.int64)).astype(float)
        return states

    def advance(self, track: Track, random: np.random.Generator) -> int:
        callback = _CALLBACK(self._answer)
        self.view.code[chain_view.PYTHON] = ctypes.cast(callback, ctypes.c_void_p).value
        if isinstance(self.model, DiscreteChain):
            empty = steps.Columns(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
            return steps.step(self.view, track, random, self.model.dt, empty)
        if self.job.method == "leap":
            return leaps.leap(self.view, track, random, self.job.dt, self.model.bounds.high.astype(float))
        return exact.jump_exactly(self.view, track, random, _EXACT[self.job.method], self._queue)

    def fault(self, status: int) -> KolmogorovError:
        state = self.x[None].astype(np.int64)
        t = float(self.t[0])
        rates = self._chain.rates_at(state, t)
        if np.isposinf(rates).any() and t > 0 and state.min() > 0:
            event = list(self._chain.events)[int(np.isposinf(rates).argmax())]
            return SolverError(
                f"At {self.place()} the rate of event {event!r} is inf: the chain explodes, or the rate "
                "divides by zero. Ask for an earlier time, cap the counts with limits=, or mend the rate."
            )
        self._chain.check_rates(state, rates, t)
        if status == FAULT:
            return SolverError(f"At {self.place()} the rates are too large to add up: the chain explodes.")
        return self._check_step(float(self.view.w[chain_view.TOTAL]))

    def _answer(self, _: Any) -> None:
        w = self.view.w
        program = self.program
        question = w[chain_view.QUESTION]
        t = float(w[chain_view.NOW])
        try:
            if question == chain_view.CALL_FUNCTIONS:
                self._functions.fill(self.x.tolist(), t, program.given)
            elif question == chain_view.BOUND_FUNCTIONS:
                self._functions.fill_bounds(
                    self.x.tolist(), t, w[chain_view.EDGE], program.lows, program.highs
                )
            elif question == chain_view.REVIEW:
                when = t if self.view.varying else 0.0
                self.view.rates[:], w[chain_view.TOTAL] = self._reviewed(self.x.tobytes(), when)
            else:
                self._fire(t)
        except BaseException as failure:
            # No exception can pass through a kernel.
            self.failure = self.failure or failure
            self.job.halt[0] = 1

    def _review(self, packed: bytes, t: float) -> tuple[Array, float]:
        """The rates without their round-off, and their sum; nan if one is faulty."""
        state = np.frombuffer(packed)[None].astype(np.int64)
        rates = self._chain.rates_at(state, t)
        total = float(np.cumsum(rates)[-1])
        return rates[:, 0], np.nan if self._chain.faults(state, rates).any() or total == np.inf else total

    def _fire(self, t: float) -> None:
        view = self.view
        case = view.x.tobytes() + view.held.tobytes() + view.holding.tobytes()
        if self._clocked or case not in self._fired:
            if len(self._fired) > _REMEMBERED:
                self._fired.clear()
            self._fired[case] = self._chain.reset_rules.fire(
                view.held[:, None] != 0, view.x[None].astype(np.int64), t
            )[0]
        view.x[:] = self._fired[case]


def _typical_states(chain: Chain) -> Array:
    """A start, and a state next to it in which rates that vanish with a count do not."""
    start = draw_starts(chain, np.random.default_rng(0), 1)
    return np.vstack([start, np.minimum(start + 1, chain.bounds.high)])


def _queue(chain: Chain | None, separate: bool) -> exact.Queue:
    """Clocks for the events of a chain; if their rates are compiled `separate`ly, also what affects what."""
    size = 0 if chain is None else len(chain.rates)
    starts = np.zeros(0)
    affected = np.zeros(0)
    if chain is not None and separate and size:
        reads = np.array([[name in rate.names for name in chain.variables] for rate in chain.rates])
        guarded = (chain.stoichiometry < 0) | (
            (chain.stoichiometry > 0) & [name in chain.limits for name in chain.variables]
        )
        graph = sparse.csr_array(chain.stoichiometry != 0) @ sparse.csr_array((reads | guarded).T)
        graph = sparse.csr_array(graph + sparse.eye_array(size, dtype=bool))
        graph.sort_indices()
        starts = graph.indptr
        affected = graph.indices
    whole = (array.astype(np.int64) for array in (np.zeros(size), np.zeros(size), starts, affected))
    return exact.Queue(np.zeros(size), np.zeros(size), *whole)
