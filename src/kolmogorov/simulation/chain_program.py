"""The workspace and the tapes of a chain."""

from collections.abc import Sequence

import numpy as np

from kolmogorov._util.arrays import Array
from kolmogorov.expressions import Expression, Name, Number
from kolmogorov.expressions.compiled.enclosures import enclosure
from kolmogorov.expressions.compiled.native import compiled
from kolmogorov.expressions.compiled.tape import Tape, Workspace
from kolmogorov.models.chain import Chain
from kolmogorov.simulation.chain_view import CHOICE, EDGE, HEAD, LEAST, NOW, TOTAL, UNSTEADY, WAIT, ChainView
from kolmogorov.simulation.job import Job

# The table of rates that Python has given has at most so many floats, and so many rows: where rates are functions,
# and where Python only reviews a suspect rate.
_MEMORY_FLOATS = 2**22
_ROWS_FOR_FUNCTIONS = 2**18
_ROWS_FOR_REVIEWS = 2**10
# With more events than this, a whole jump without branches compiles too slowly to pay.
_MOST_FUSED = 64


class ChainProgram:
    """The `view` of a job, with its machine code in place.

    `chain` is the table of events, if there is one. Other models use only the conditions.
    `formulas` holds the expression of each rate, or None where Python gives the rate.

    Attributes
    ----------
    given, lows, highs
        Where Python writes the values and the bounds of the rates that are functions.
    """

    def __init__(self, job: Job, chain: Chain | None, formulas: Sequence[Expression | None] = ()) -> None:
        model = job.model
        self._chain = chain
        self._variables = model.variables
        self._trees = list(formulas)
        resets = [] if chain is None else chain.reset_rules.conditions
        self._conditions = [*resets, job.until or Number(0.0), job.unless or Number(0.0)]
        space = self._space = Workspace(model.parameters)
        space.reserve(HEAD)
        x = space.reserve(len(model.variables))
        holding = space.reserve(len(self._conditions))
        self._rates, self._highs, given, lows, highs = (space.reserve(len(self._trees)) for _ in range(5))
        self._given = given
        self._given_bounds = (lows, highs)
        self._holding = holding
        space.slots = {"t": NOW} | {name: x.start + i for i, name in enumerate(model.variables)}
        varying = model.depends_on_time or any("t" in tree.names for tree in self._conditions)
        functions = any(tree is None for tree in self._trees)
        tapes = [self._all_rates(), self._bounds() if varying else Tape(space), self._watch()]
        plain = job.method == "direct" and not (varying or functions or resets or job.until or job.paths)
        tapes.append(self._jump() if plain and 0 < len(self._trees) <= _MOST_FUSED else Tape(space))
        self.separate = job.method == "next_reaction" and not (varying or functions or resets)
        tapes += [self._one_rate(k) for k in range(len(self._trees) if self.separate else 0)]
        self.code = compiled(tuple(tape.steps() for tape in tapes))
        w = space.array()
        self.given = w[given]
        self.lows = w[lows]
        self.highs = w[highs]
        width = len(model.variables) + len(self._trees) + 1
        most_rows = min(_MEMORY_FLOATS // width, _ROWS_FOR_FUNCTIONS if functions else _ROWS_FOR_REVIEWS)
        power_of_two = 1 << (most_rows.bit_length() - 1)
        columns, steps = _padded(np.zeros((0, 0)) if chain is None else chain.stoichiometry)
        self.view = ChainView(
            w=w,
            x=w[x],
            rates=w[self._rates],
            highs=w[self._highs],
            holding=w[holding],
            held=np.zeros(len(resets)),
            code=np.array([0, *self.code.addresses], np.int64),
            columns=columns,
            steps=steps,
            memory=np.zeros((power_of_two, width)),
            varying=varying,
            watching=bool(resets) or job.until is not None,
            functions=functions,
        )

    def _rate(self, tape: Tape, k: int) -> tuple[int, int]:
        """Rate k, and whether it is sound. If not, `Chain.rates_at` tells a fault from round-off."""
        tree = self._trees[k]
        rate = self._capped(tape, k, tape.load(self._given.start + k) if tree is None else tape.product(tree))
        enough = [
            tape.apply(">=", tape.value(Name(name)), tape.number(-step))
            for name, step in self._change(k)
            if step < 0
        ]
        if not enough:
            return rate, tape.formula("r >= 0", r=rate)
        return rate, tape.formula("r >= 0 and (r <= 0 or enough)", r=rate, enough=tape.apply("and", *enough))

    def _change(self, k: int) -> list[tuple[str, int]]:
        assert self._chain is not None
        steps = self._chain.stoichiometry[k]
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

    def _rated(self, tape: Tape) -> tuple[list[int], int]:
        """All the rates, and whether all are sound."""
        found = [self._rate(tape, k) for k in range(len(self._trees))]
        sound = tape.apply("and", *(sound for _, sound in found)) if found else tape.formula("1")
        return [rate for rate, _ in found], sound

    def _all_rates(self) -> Tape:
        tape = Tape(self._space)
        rates, sound = self._rated(tape)
        for k, rate in enumerate(rates):
            tape.store(self._rates.start + k, rate)
        tape.store(TOTAL, tape.apply("where", sound, _sum(tape, rates), tape.number(np.nan)))
        return tape

    def _one_rate(self, k: int) -> Tape:
        tape = Tape(self._space)
        rate, sound = self._rate(tape, k)
        tape.store(self._rates.start + k, tape.apply("where", sound, rate, tape.number(np.nan)))
        return tape

    def _jump(self) -> Tape:
        """A whole event of the direct method, without a branch. It sets WAIT to -1 if it took place.

        It takes place if the rates are sound and it comes by EDGE. The change is that of the first event,
        plus the difference to each next event whose running sum the draw has passed.
        """
        assert self._chain is not None
        tape = Tape(self._space)
        rates, sound = self._rated(tape)
        total = _sum(tape, rates)
        level = tape.apply("*", tape.load(CHOICE), total)
        when = tape.formula("t + wait/total", t=tape.load(NOW), wait=tape.load(WAIT), total=total)
        terms = {"sound": sound, "total": total, "when": when, "edge": tape.load(EDGE)}
        tape.require(tape.formula("sound and total > 0 and total < big and when <= edge", **terms))
        running = (_sum(tape, rates[: k + 1]) for k in range(len(rates) - 1))
        passed = [tape.apply("unit_step", tape.formula("level - r", level=level, r=r)) for r in running]
        for name, steps in zip(self._variables, self._chain.stoichiometry.T, strict=True):
            value = tape.apply("+", tape.value(Name(name)), tape.number(steps[0]))
            for k in np.flatnonzero(np.diff(steps)):
                terms = {"x": value, "passed": passed[k], "more": tape.number(steps[k + 1] - steps[k])}
                value = tape.formula("x + passed*more", **terms)
            tape.store(self._space.slots[name], value)
        tape.store(NOW, when)
        tape.store(WAIT, tape.formula("-1"))
        return tape

    def _bounds(self) -> Tape:
        tape = Tape(self._space)
        window = (tape.load(NOW), tape.load(EDGE))
        lows = []
        highs = []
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
    steps = np.take_along_axis(changes, columns, 1)
    return np.ascontiguousarray(columns, np.uint64), np.ascontiguousarray(steps, float)
