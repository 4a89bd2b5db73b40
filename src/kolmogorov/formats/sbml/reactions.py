"""SBML reactions as the events of a chain."""

import math
import warnings
from collections import defaultdict
from typing import Any

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Call, Expression, Name, Number, call
from kolmogorov.formats.sbml.symbols import Symbols, stoichiometry
from kolmogorov.model.events import Event
from kolmogorov.model.scope import Scope


class Reaction:
    """A reaction whose formulas are read. Its changes are known once the symbols are settled."""

    def __init__(self, element: Any, symbols: Symbols) -> None:
        self.name: str = element.getId()
        self._symbols, self._model = symbols, element.getModel()
        self._reversible = element.getReversible() or not element.isSetReversible()
        self._rate = symbols.rate(element)
        self._terms = [
            (*self._term(reference), sign)
            for sign, references in ((-1, element.getListOfReactants()), (1, element.getListOfProducts()))
            for reference in references
        ]

    def event(self) -> Event:
        """Return the event. Boundary and constant species do not change."""
        net: dict[str, float] = defaultdict(float)
        for name, count, sign in self._terms:
            if count is not None:
                where = f"The stoichiometry of {quote(name)} in reaction {quote(self.name)}"
                net[name] += sign * self._symbols.fix(count, where)
        change = {}
        for name, step in net.items():
            if (whole := nearly_whole(step)) is None:
                raise ModelError(
                    f"The reaction {quote(self.name)} changes {quote(name)} by {step:.12g}. A chain counts "
                    "molecules: make the stoichiometry, times any conversion factor, a whole number."
                )
            change[name] = whole
        return Event(change, str(self._rate))

    def check_direction(self, scope: Scope) -> None:
        """Refuse a net rate: one that products turn negative once the reactants are gone.

        Solvers refuse a negative rate that they reach, but a net rate can come to rest on exactly 0, and
        the chain would then stop at the equilibrium instead of moving about it.
        """
        if not self._reversible:
            return
        symbols = self._symbols
        left, right = ({name for name, _, sign in self._terms if sign == side} for side in (-1, 1))
        used = symbols.inputs(self._rate)
        some = {name: max(symbols.values[name], 1.0) for name in used & {*scope.variables}}
        after = some | dict.fromkeys(left - right, 0.0)
        undone = after | dict.fromkeys(right - left, 0.0)
        law = f"The reaction {quote(self.name)} is reversible, and its rate {quote(str(self._rate))}"
        mend = "split it into two irreversible reactions, one forward and one backward."
        if used & (left - right) and symbols.value(self._rate, after) < 0 <= symbols.value(
            self._rate, undone
        ):
            raise ModelError(f"{law} is a net rate that turns negative. A chain needs each direction: {mend}")
        rate = scope.resolve(self._rate, f"The kinetic law of reaction {quote(self.name)}")
        if _looks_net(rate, scope.variables, symbols.compartments):
            warnings.warn(
                f"{law} is read as one-way. If that difference is a net rate, {mend} If not, mark it irreversible.",
                stacklevel=1,
            )

    def _term(self, reference: Any) -> tuple[str, Expression | None]:
        """A species' name, and how many of it take part; None for one that reactions do not change."""
        symbols, where = self._symbols, f"The reaction {quote(self.name)}"
        species = symbols.species.get(reference.getSpecies())
        if species is None:
            raise ModelError(
                f"{where} names {quote(reference.getSpecies())}, which is no species. Declare it."
            )
        name = symbols.names[species.getId()]
        if species.getBoundaryCondition() or species.getConstant():
            return name, None
        if name in symbols.rules:
            raise ModelError(f"{where} changes {quote(name)}, which a rule sets. Make it a boundary species.")
        count: Expression = Number(stoichiometry(reference))
        if reference.isSetStoichiometryMath():
            count = symbols.formula(
                reference.getStoichiometryMath(), f"A stoichiometry of {quote(self.name)}"
            )
        elif reference.getLevel() > 2 and reference.isSetId():
            count = Name(symbols.names[reference.getId()])
        if factor := species.getConversionFactor() or self._model.getConversionFactor():
            count = call("*", count, symbols.meaning(factor, f"The conversion factor of {quote(name)}"))
        return name, count


def _looks_net(rate: Expression, variables: tuple[str, ...], compartments: set[str]) -> bool:
    """Whether a rate is a difference of rates, up to constant factors and any divisor.

    A constant times a difference of counts, as in on*(1 - G), is how a one-way rate names what is left.
    """
    varying = [factor for factor in _factors(rate) if not factor.names.isdisjoint(variables)]
    terms = _operands(varying[0], "+") if len(varying) == 1 else ()
    if not any(_operands(term, "neg") for term in terms):
        return False
    if varying[0] is rate:
        return True
    for signed in terms:
        (term,) = _operands(signed, "neg") or (signed,)
        if (ratio := _operands(term, "/")) and str(ratio[1]) in compartments:
            term = ratio[0]
        if isinstance(term, Call) and not term.names.isdisjoint(variables):
            return True
    return False


def _factors(tree: Expression) -> list[Expression]:
    """The factors of a product, without its divisors."""
    parts = _operands(tree, "*") or _operands(tree, "/")[:1]
    return [factor for part in parts for factor in _factors(part)] or [tree]


def _operands(tree: Expression, operation: str) -> tuple[Expression, ...]:
    return tree.arguments if isinstance(tree, Call) and tree.operation == operation else ()


def nearly_whole(value: float) -> int | None:
    """Return the whole number that `value` is, up to the nine digits that files are trusted for; else None.

    The allowance is relative, so that 1e-15 mol is never taken for no molecules.
    """
    if math.isfinite(value) and abs(value - round(value)) <= min(1e-9 * abs(value), 1e-3):
        return round(value)
    return None
