"""The workspace and the tapes of a chain."""


import numpy as np

from kolmogorov.arrays import Array
from kolmogorov.expressions import Name, Number
from kolmogorov.model.chain import Chain
from kolmogorov.simulation.bench import EDGE, HEAD, LEAST, NOW, TOTAL, UNSTEADY, Bench
from kolmogorov.simulation.enclosures import enclosure
from kolmogorov.simulation.job import Job
from kolmogorov.simulation.native import compiled
from kolmogorov.simulation.tape import Tape, Workspace

_MEMORY_FLOATS = 2**22


class ChainProgram:
    """The `bench` of a job, with its machine code in place.

    `chain` is the table of events, if there is one. Other models use only the conditions.

    Attributes
    ----------
    given, lows, highs
        Where Python writes the values and the bounds of the rates that are functions.
    """

    def __init__(self, job: Job, chain: Chain | None) -> None:
        model = job.model
        self._chain, self._variables = chain, model.variables
        self._trees = [] if chain is None else [rate.tree for rate in chain.rates]
        resets = [] if chain is None else chain.reset_rules.conditions
        self._conditions = [*resets, job.until or Number(0.0), job.unless or Number(0.0)]
        space = self._space = Workspace(model.parameters)
        space.reserve(HEAD)
        x, holding = space.reserve(len(model.variables)), space.reserve(len(self._conditions))
        self._rates, self._highs, given, lows, highs = (space.reserve(len(self._trees)) for _ in range(5))
        self._given, self._given_bounds, self._holding = given, (lows, highs), holding
        space.slots = {"t": NOW} | {name: x.start + i for i, name in enumerate(model.variables)}
        varying = model.depends_on_time or any("t" in tree.names for tree in self._conditions)
        functions = any(tree is None for tree in self._trees)
        tapes = [self._all_rates(), self._bounds() if varying else Tape(space), self._watch()]
        self.separate = job.method == "next_reaction" and not (varying or functions or resets)
        tapes += [self._one_rate(k) for k in range(len(self._trees) if self.separate else 0)]
        self.code = compiled(tuple(tape.steps() for tape in tapes))
        w = space.array()
        self.given, self.lows, self.highs = w[given], w[lows], w[highs]
        width = len(model.variables) + len(self._trees) + 1
        rows = 1 << (min(_MEMORY_FLOATS // width, 2**18 if functions else 2**10).bit_length() - 1)
        self.bench = Bench(
            *(w, w[x], w[self._rates], w[self._highs], w[holding], np.zeros(len(resets))),
            np.array([0, *self.code.addresses], np.int64),
            *_padded(np.zeros((0, 0)) if chain is None else chain.changes),
            np.zeros((rows, width)),
            varying,
            bool(resets) or job.until is not None,
            functions,
        )

    def _rate(self, tape: Tape, k: int) -> int:
        """Rate k, or nan where only `Chain.rates_at` can tell whether it is a fault or rounding dust."""
        tree = self._trees[k]
        rate = self._capped(tape, k, tape.load(self._given.start + k) if tree is None else tape.value(tree))
        lacking = [
            tape.apply("<", tape.value(Name(name)), tape.number(-step))
            for name, step in self._change(k)
            if step < 0
        ]
        if not lacking:
            return tape.formula("where(r >= 0, r, odd)", r=rate, odd=tape.number(np.nan))
        return tape.formula(
            "where(r >= 0 and (r == 0 or not lacking), r, odd)",
            r=rate,
            lacking=tape.apply("or", *lacking),
            odd=tape.number(np.nan),
        )

    def _change(self, k: int) -> list[tuple[str, int]]:
        assert self._chain is not None
        steps = self._chain.changes[k]
        return [(self._variables[i], int(steps[i])) for i in np.flatnonzero(steps)]

    def _capped(self, tape: Tape, k: int, rate: int) -> int:
        assert self._chain is not None
        for name, step in self._change(k):
            if step > 0 and name in self._chain.limits:
                highest = tape.number(self._chain.limits[name] - step)
                rate = tape.formula(
                    "where(x > highest, 0, r)", x=tape.value(Name(name)), highest=highest, r=rate
                )
        return rate if self._change(k) else tape.formula("0")

    def _all_rates(self) -> Tape:
        tape = Tape(self._space)
        rates = [self._rate(tape, k) for k in range(len(self._trees))]
        for k, rate in enumerate(rates):
            tape.store(self._rates.start + k, rate)
        tape.store(TOTAL, _sum(tape, rates))
        return tape

    def _one_rate(self, k: int) -> Tape:
        tape = Tape(self._space)
        tape.store(self._rates.start + k, self._rate(tape, k))
        return tape

    def _bounds(self) -> Tape:
        tape = Tape(self._space)
        window, lows, highs = (tape.load(NOW), tape.load(EDGE)), [], []
        for k, tree in enumerate(self._trees):
            if tree is None:
                low, high = (tape.load(slots.start + k) for slots in self._given_bounds)
            else:
                low, high = enclosure(tape, tree, window)
            # The lower bound keeps its sign, so that windows narrow and look where a rate may be negative.
            lows.append(self._capped(tape, k, low))
            highs.append(self._capped(tape, k, tape.formula("where(high < 0, 0, high)", high=high)))
            tape.store(self._highs.start + k, highs[-1])
        tape.store(TOTAL, _sum(tape, highs))
        tape.store(LEAST, _sum(tape, lows))
        unsteady = []
        for tree in self._conditions:
            low, high = enclosure(tape, tree, window)
            unsteady.append(tape.formula("low < high and low <= 0 and high >= 0", low=low, high=high))
        tape.store(UNSTEADY, tape.apply("or", *unsteady))
        return tape

    def _watch(self) -> Tape:
        tape = Tape(self._space)
        for j, tree in enumerate(self._conditions):
            tape.store(self._holding.start + j, tape.formula("value != 0", value=tape.value(tree)))
        return tape


def _sum(tape: Tape, values: list[int]) -> int:
    return tape.apply("+", *values) if values else tape.formula("0")


def _padded(changes: Array) -> tuple[Array, Array]:
    """The variables that each event changes, and by how much."""
    width = np.count_nonzero(changes, axis=1).max(initial=0)
    columns = np.argsort(changes == 0, axis=1, kind="stable")[:, :width]
    return np.ascontiguousarray(columns, np.uint64), np.take_along_axis(changes, columns, 1).astype(
        float, "C"
    )
