"""SBML events as the resets of a chain."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import permutations
from typing import Any

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Call, Expression, Name, Number, call, evaluate, substitute
from kolmogorov.io.sbml.mathml import piecewise
from kolmogorov.io.sbml.symbols import Symbols
from kolmogorov.io.sbml.system_size import SystemSize
from kolmogorov.models.resets import Reset

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


class Trigger:
    """An SBML event whose formulas are read. `new` holds the amounts and values that it assigns."""

    def __init__(self, element: Any, name: str, symbols: Symbols) -> None:
        self.name = name
        self._symbols = symbols
        where = f"event {quote(name)}"
        trigger = element.getTrigger()
        if element.isSetDelay() and symbols.formula(element.getDelay(), f"The delay of {where}") != Number(0):
            raise ModelError(
                f"The {where} has a delay, and a Markov chain has no memory. If it fires at a known time, "
                "put that time in its trigger."
            )
        self.condition = symbols.formula(trigger, f"The trigger of {where}")
        self.new: dict[str, Expression] = {}
        sizes: set[str] = set()
        for row in element.getListOfEventAssignments():
            key = row.getVariable()
            if symbols.names[key] in self.new:
                raise ModelError(f"The {where} sets {quote(key)} twice. Keep one assignment.")
            value = symbols.formula(row, f"The new {quote(key)} of {where}")
            self.new[symbols.names[key]] = symbols.amount(key, value)
            sizes |= symbols.sources(symbols.scale(key) or Number(1.0))
        if not sizes.isdisjoint(self.new):
            raise ModelError(
                f"The {where} sets a concentration and the size of its compartment at once. "
                "Give the species hasOnlySubstanceUnits, and set its amount."
            )
        self.priority: Expression | None = None
        if element.isSetPriority():
            self.priority = symbols.formula(element.getPriority(), f"The priority of {where}")
        level3 = element.getLevel() > 2
        self._start_is_stated = not level3 or trigger.isSetInitialValue()
        self.at_start = level3 and trigger.isSetInitialValue() and not trigger.getInitialValue()
        self._persists = not level3 or not trigger.isSetPersistent() or trigger.getPersistent()
        self._reads_early = (
            element.getUseValuesFromTriggerTime() or not element.isSetUseValuesFromTriggerTime()
        )

    def reset(self, size: SystemSize) -> Reset:
        """Return the reset, once the symbols are settled."""
        if not self._start_is_stated and self.holds_at_start():
            raise ModelError(
                f"The trigger of event {quote(self.name)} holds at time 0 and lacks initialValue, so the event "
                "may or may not fire then. Set it: false to fire."
            )
        # A reset's condition must name something that changes.
        when = self.condition if self.causes else call("and", self.condition, call(">=", Name("t"), 0))
        new = {name: str(size.assignment(name, tree)) for name, tree in self.new.items()}
        return Reset(str(size.formula(when)), new, self.at_start)

    @cached_property
    def causes(self) -> set[str]:
        """What the condition changes with, once the symbols are settled."""
        return self._symbols.sources(self.condition)

    def holds_at_start(self) -> bool:
        """Tell whether the condition is true at time 0."""
        return bool(evaluate(self.condition, self._symbols.values))

    def threshold(self) -> tuple[Expression, str, Expression] | None:
        """Return the condition as (what moves, comparison, constant), if it has that form."""
        tree = self.condition
        if isinstance(tree, Call) and tree.operation in _MIRRORED:
            left, right = tree.arguments
            if not self._symbols.sources(right):
                return left, tree.operation, right
            if not self._symbols.sources(left):
                return right, _MIRRORED[tree.operation], left
        return None

    def fires_once(self) -> bool:
        """Tell whether the condition compares the time with a constant."""
        threshold = self.threshold()
        return threshold is not None and threshold[0] == Name("t")

    def watched(self) -> set[str]:
        """Return what it reads that another event, firing just before it, must leave alone."""
        trees = [
            *(self.new.values() if self._reads_early else ()),
            *(() if self._persists else [self.condition]),
        ]
        return set().union(*map(self._symbols.sources, trees))


def read_triggers(model: Any, symbols: Symbols) -> list[Trigger]:
    """Return the events that assign something, with those that set parameters rewritten as counts."""
    triggers = [
        Trigger(element, element.getId() or symbols.fresh(f"event{k}"), symbols)
        for k, element in enumerate(model.getListOfEvents(), 1)
    ]
    if len({trigger.name for trigger in triggers}) < len(triggers):
        raise ModelError("Two events have the same id. Give each its own.")
    setters: dict[str, list[Trigger]] = {}
    for trigger in triggers:
        for name in trigger.new:
            setters.setdefault(name, []).append(trigger)
    symbols.require_values()
    for name in [name for name in setters if name not in symbols.counted]:
        _make_countable(name, setters[name], symbols)
    return [trigger for trigger in triggers if trigger.new]


def _make_countable(name: str, setters: list[Trigger], symbols: Symbols) -> None:
    """A state holds counts alone. A parameter with a few possible values is held as the number of one."""
    values = [trigger.new[name] for trigger in setters]
    first = symbols.fresh(f"{name}_initial")
    if len(setters) == 1 and setters[0].fires_once():
        values = [substitute(values[0], {name: Name(first)})]
    sources = set().union(*map(symbols.sources, values))
    if "t" in sources:
        raise ModelError(
            f"The event {quote(setters[0].name)} or another sets {quote(name)} to a value that depends on the "
            "time, and a chain's state holds only counts. Write it as an assignment rule with piecewise."
        )
    if sources:
        symbols.counted[name] = None
        return
    setting = symbols.fresh(f"{name}_setting")
    options = [value for value in dict.fromkeys(values) if value != Name(first)]
    for trigger, value in zip(setters, values, strict=True):
        del trigger.new[name]
        trigger.new[setting] = Number(float(options.index(value) + 1 if value in options else 0))
    tests = [call("==", Name(setting), k) for k in range(1, len(options) + 1)]
    symbols.rules[name] = piecewise(options, tests, Name(first))
    symbols.firsts[name] = Name(first)
    symbols.starts[first] = symbols.starts.pop(name)
    symbols.starts[setting] = Number(0.0)
    symbols.moving ^= {name, setting}
    symbols.counted[setting] = None


def resets(
    triggers: list[Trigger], changes: Iterable[Iterable[str]], symbols: Symbols, size: SystemSize
) -> dict[str, Reset]:
    """Return the resets in the order of their priorities. `changes` holds the names that each reaction moves."""
    rank = {
        trigger: symbols.fix(trigger.priority, f"The priority of event {quote(trigger.name)}")
        for trigger in triggers
        if trigger.priority is not None and len(triggers) > 1
    }
    ordered = sorted(triggers, key=lambda trigger: -rank.get(trigger, -math.inf))
    jumps = [set(names) for names in (*changes, *(trigger.new for trigger in triggers))]
    watched = {trigger: trigger.watched() for trigger in triggers}
    place = {trigger: k for k, trigger in enumerate(ordered)}

    def tied(a: Trigger, b: Trigger) -> bool:
        # SBML draws lots between equal priorities; without priorities any order is right.
        return a in rank and rank[a] == rank.get(b)

    for a, b in _waiting(ordered, lambda a, b: place[a] < place[b] or tied(a, b), jumps, symbols):
        touched = watched[b].union(b.new, *map(symbols.sources, b.new.values())) if tied(a, b) else watched[b]
        if not touched.isdisjoint(a.new):
            raise ModelError(
                f"The events {quote(a.name)} and {quote(b.name)} may fire at the same instant, and both involve "
                f"{quote(min(touched & a.new.keys()))}. Merge them into one event, or give them different "
                "priorities with useValuesFromTriggerTime false and persistent true."
            )
    return {trigger.name: trigger.reset(size) for trigger in ordered}


def _waiting(
    triggers: list[Trigger],
    precedes: Callable[[Trigger, Trigger], bool],
    jumps: Sequence[set[str]],
    symbols: Symbols,
) -> Iterator[tuple[Trigger, Trigger]]:
    """Pairs of which the first may fire while the second is due.

    Either they turn true together, or one is set off by an event that fires while the other is due.
    """
    readers: dict[str, list[Trigger]] = {}
    for trigger in triggers:
        for name in trigger.causes:
            readers.setdefault(name, []).append(trigger)
    followed: set[tuple[str, Trigger]] = set()
    for pair in _pairs(triggers, symbols):
        found = [pair] if precedes(*pair) and _may_coincide(*pair, jumps, symbols) else []
        while found:
            a, b = found.pop()
            yield a, b
            for name in a.new:
                if name in readers and (name, b) not in followed:
                    followed.add((name, b))
                    later = [c for c in readers[name] if c is not b]
                    found += [both for c in later for both in ((b, c), (c, b)) if precedes(*both)]


def _pairs(triggers: list[Trigger], symbols: Symbols) -> Iterator[tuple[Trigger, Trigger]]:
    """Ordered pairs, without those set for different times, of which a long schedule has millions."""
    by_time: dict[float, list[Trigger]] = {}
    others = []
    for trigger in triggers:
        if (threshold := trigger.threshold()) and trigger.fires_once():
            time = 0.0 if trigger.holds_at_start() else float(evaluate(threshold[2], symbols.values))
            by_time.setdefault(time, []).append(trigger)
        else:
            others.append(trigger)
    yield from permutations(others, 2)
    for together in by_time.values():
        yield from permutations(together, 2)
        yield from (pair for a in together for b in others for pair in ((a, b), (b, a)))


def _may_coincide(a: Trigger, b: Trigger, jumps: Sequence[set[str]], symbols: Symbols) -> bool:
    """Whether two conditions can turn true together. In doubt they can."""
    if all(trigger.at_start and trigger.holds_at_start() for trigger in (a, b)):
        return True
    one = a.threshold()
    other = b.threshold()
    if one and other and one[0] == other[0]:
        (low, below), (high, above) = sorted(
            (float(evaluate(x[2], symbols.values)), x[1]) for x in (one, other)
        )
        if low < high:
            return one[0] != Name("t") and (">" in below or "<" in above)
        return bool(set(below) & set(above))
    first = a.causes
    second = b.causes
    return "t" in first & second or any(jump & first and jump & second for jump in jumps)
