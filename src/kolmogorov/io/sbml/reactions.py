"""SBML reactions as the events of a chain."""

import math
import warnings
from collections import defaultdict
from typing import Any

from kolmogorov.errors import ModelError, quote
from kolmogorov.expressions import Expression, Name, Number, call
from kolmogorov.io.sbml.net_rates import KineticLaw
from kolmogorov.io.sbml.symbols import Symbols, stoichiometry
from kolmogorov.io.sbml.system_size import SystemSize
from kolmogorov.models.events import Event


class Reaction:
    """A reaction whose formulas are read. Its changes are known once the symbols are settled."""

    def __init__(self, element: Any, symbols: Symbols, size: SystemSize) -> None:
        self.name: str = element.getId()
        self._symbols = symbols
        self._size = size
        self._model = element.getModel()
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
        return Event(change, str(self._size.propensity(self._rate)))

    def directions(self, reversible: str) -> dict[str, Event]:
        """Return the event by its name; for a net rate, one event for each direction. See `load_model`.

        Solvers refuse a negative rate that they reach, but a net rate can come to rest on exactly 0, and
        the chain would then stop at the equilibrium instead of moving about it.
        """
        event = self.event()
        if reversible == "one_way":
            return {self.name: event}
        left, right = ({name for name, _, sign in self._terms if sign == side} for side in (-1, 1))
        reactants = (left - right) | {name for name, step in event.change.items() if step < 0}
        products = (right - left) | {name for name, step in event.change.items() if step > 0}
        in_molecules = self._size.size in (None, 1)
        law = KineticLaw(self._rate, reactants - products, products - reactants, self._symbols, in_molecules)
        rates = law.directions()
        if rates is None and self._reversible and reversible == "split":
            rates = law.by_sign()
        if rates is not None and (self._reversible or reversible == "split"):
            forward, backward = (str(self._size.propensity(rate)) for rate in rates)
            undone = {name: -step for name, step in event.change.items()}
            return {
                self.name: Event(event.change, forward),
                self._symbols.fresh(f"{self.name}_reverse"): Event(undone, backward),
            }
        if rates is not None:
            warnings.warn(
                f"The reaction {quote(self.name)} is marked irreversible, so its rate {quote(str(self._rate))} is "
                "read as one-way, though it has the form of a net rate. If it is one, mark the reaction "
                'reversible, or pass reversible="split" (--reversible split). If not, write the rate as '
                'max(0, ...), or pass reversible="one_way".',
                stacklevel=1,
            )
        elif self._reversible and law.may_be_net():
            self._report_doubt(left - right, right - left, law.by_sign() is not None)
        return {self.name: event}

    def _report_doubt(self, reactants: set[str], products: set[str], has_signs: bool) -> None:
        """Refuse a law that products turn negative once the reactants are gone, and warn of any other."""
        symbols = self._symbols
        used = symbols.inputs(self._rate)
        some = {name: max(symbols.values[name], 1.0) for name in used & symbols.moving}
        after = some | dict.fromkeys(reactants, 0.0)
        undone = after | dict.fromkeys(products, 0.0)
        law = f"The reaction {quote(self.name)} is reversible, and its rate {quote(str(self._rate))}"
        mend = "split it into two irreversible reactions, one forward and one backward."
        if has_signs:
            mend += ' Or pass reversible="split" (--reversible split), which takes its negative terms as backward.'
        if used & reactants and symbols.value(self._rate, after) < 0 <= symbols.value(self._rate, undone):
            raise ModelError(
                f"{law} is a net rate that turns negative. A chain needs each direction, and the form of this "
                f"rate does not show them: {mend}"
            )
        warnings.warn(
            f"{law} is read as one-way. If it is a net rate, {mend} If not, mark it irreversible (=> in Antimony), "
            'or pass reversible="one_way".',
            stacklevel=1,
        )

    def _term(self, reference: Any) -> tuple[str, Expression | None]:
        """A species' name, and how many of it take part; None for one that reactions do not change."""
        symbols = self._symbols
        where = f"The reaction {quote(self.name)}"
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


def nearly_whole(value: float) -> int | None:
    """Return the whole number that `value` is, up to the nine digits that files are trusted for; else None.

    The allowance is relative, so that 1e-15 mol is never taken for no molecules.
    """
    if math.isfinite(value) and abs(value - round(value)) <= min(1e-9 * abs(value), 1e-3):
        return round(value)
    return None
