"""From the amounts of a file to counts of molecules.

With the system size Ω, a count is Ω × amount, and a propensity is Ω × law(count/Ω). So the rate equations of the
chain are those of the file. All of the reader works in the file's units, and its formulas are converted last.
"""

import numpy as np

from kolmogorov._util import limits
from kolmogorov.errors import ModelError, quote, warn
from kolmogorov.expressions import Expression, Name, Number, call, evaluate, substitute
from kolmogorov.io.sbml.symbols import Symbols
from kolmogorov.models.counts import nearest_counts

# Rounding that moves a start by more than this share of it is reported.
_NOTABLE_ROUNDING = 0.01
_MOST_NAMED = 3
# Half of 29 comes out as 100*(29/100/2) = 14.499999999999998. This keeps it on the side of every other half.
_TIE_BREAK = 1e-7


class SystemSize:
    """Writes formulas in counts. If `size` is None, amounts are counts already, and nothing is rounded."""

    def __init__(self, size: float | None, symbols: Symbols) -> None:
        self.size = size
        self._symbols = symbols
        self._species = {symbols.names[key] for key in symbols.species}

    def converts(self, name: str) -> bool:
        """Tell whether a name stands for Ω times what it does in the file."""
        return self.size is not None and name in self._species

    def formula(self, tree: Expression) -> Expression:
        """Return a formula that reads counts, and keeps the value that it has in the file."""
        if self.size is None or self.size == 1:
            return tree
        return substitute(
            tree, {name: call("/", Name(name), self.size) for name in tree.names & self._species}
        )

    def propensity(self, law: Expression) -> Expression:
        """Return a kinetic law in events per unit of time."""
        return self._scaled(law)

    def definition(self, name: str, tree: Expression) -> Expression:
        """Return the formula that gives `name`: for a species, its count, which need not be whole."""
        return self._scaled(tree) if self.converts(name) else self.formula(tree)

    def start(self, name: str, tree: Expression) -> Expression:
        """Return the formula that a variable starts at: for a species, the nearest count."""
        exact = self.definition(name, tree)
        return call("round", exact) if self.converts(name) else exact

    def assignment(self, name: str, tree: Expression) -> Expression:
        """Return the formula that an event sets a variable to: for a species, the nearest count, halves upward."""
        exact = self.definition(name, tree)
        return call("round", call("+", exact, _TIE_BREAK)) if self.converts(name) else exact

    def value(self, name: str) -> float:
        """Return the value of a name at time 0: for a species, its count, which need not be whole."""
        amount = self._symbols.values[name]
        if self.size is None or name not in self._species:
            return amount
        # 100*0.07 is 7.000000000000001.
        count = self.size * amount
        nearest, is_whole = nearest_counts(np.array(count))
        return float(nearest) if is_whole and nearest > 0 else count

    def round_starts(self) -> dict[str, int]:
        """Return the nearest count of each species that has one, and move the values at time 0 there."""
        if self.size is None:
            return {}
        symbols = self._symbols
        exact = {name: self.size * symbols.values[name] for name in symbols.counted if name in self._species}
        nearest = {name: float(evaluate(call("round", count), {})) for name, count in exact.items()}
        counts = {name: int(count) for name, count in nearest.items() if 0 <= count <= limits.COUNT}
        moved = [
            f"{quote(name)} from {exact[name]:.3g} to {count}"
            for name, count in counts.items()
            if abs(count - exact[name]) > _NOTABLE_ROUNDING * abs(exact[name])
        ]
        if moved:
            more = f", and {len(moved) - _MOST_NAMED} more" if len(moved) > _MOST_NAMED else ""
            warn(
                f"With system_size={self.size:g}, rounding to whole molecules moves the start of "
                f"{', '.join(moved[:_MOST_NAMED])}{more}. If that matters, give a larger system size."
            )
        symbols.move_starts({name: count / self.size for name, count in counts.items()})
        return counts

    def not_a_count(self, name: str) -> ModelError:
        """Return the refusal of a variable whose start is no count."""
        value = self._symbols.values[name]
        if name not in self._species:
            return ModelError(
                f"An event sets the parameter {quote(name)} from the state, so it must be a count, but it starts "
                f"at {value:.12g}. Let events set it to constants, or write it as an assignment rule with piecewise."
            )
        fault = f"The species {quote(name)} starts with the amount {value:.12g}"
        if not 0 <= value < np.inf:
            return ModelError(
                f"{fault}, but a chain counts whole molecules. Give a finite amount, 0 or more."
            )
        if self.size is not None:
            return ModelError(
                f"{fault}. With system_size={self.size:g} that is {self.size * value:.3g} molecules, and the "
                f"limit is {limits.COUNT:.0e}. Give a smaller system size."
            )
        return ModelError(
            f"{fault}, but a chain counts molecules. If the file is in concentrations or moles, pass system_size= "
            "(--system-size), the number of molecules in one unit of amount. Otherwise give a whole number from 0 "
            f"to {limits.COUNT:.0e}; a concentration counts times its compartment's size."
        )

    def _scaled(self, tree: Expression) -> Expression:
        if self.size is None or self.size == 1:
            return tree
        return call("*", Number(self.size), self.formula(tree))
