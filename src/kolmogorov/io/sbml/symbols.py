"""The quantities of an SBML model: what each id is called, stands for, and starts at."""

import graphlib
import warnings
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from kolmogorov.errors import InputError, ModelError, quote, suggest
from kolmogorov.expressions import RESERVED, Expression, Name, Number, call, evaluate, substitute
from kolmogorov.io.sbml.mathml import Formulas, checked


class Symbols:
    """Every quantity under its name in the chain. A species' name always stands for its amount, in the file's units.

    Attributes
    ----------
    names
        The name of each SBML id.
    rules, starts
        The formula of each quantity that has one at all times, and of each other quantity at time 0.
    firsts
        For each quantity that events switch, and that has a rule for this: its formula at time 0.
    moving, counted
        The quantities without a rule that can change; and, in order, those that the state is to hold.
    values
        After `settle`: the value of everything at time 0.
    fixed
        The quantities whose value is built into the chain, so that `replace` must not offer them.
    """

    def __init__(self, model: Any, empty_by_default: bool) -> None:
        self._model = model
        self._formulas = Formulas(model)
        self._elements = _by_id(_identified(model))
        self._taken = {*self._elements, *RESERVED}
        self.names = {key: self.fresh(key) if key in RESERVED else key for key in self._elements}
        self.rules: dict[str, Expression] = {}
        self.starts: dict[str, Expression] = {}
        self.firsts: dict[str, Expression] = {}
        self.values: dict[str, float] = {"t": 0.0}
        self.fixed: set[str] = set()
        self._ruled = _by_id((rule.getVariable(), rule) for rule in model.getListOfRules())
        self._assigned = _by_id((row.getSymbol(), row) for row in model.getListOfInitialAssignments())
        self._reset = {
            row.getVariable() for e in model.getListOfEvents() for row in e.getListOfEventAssignments()
        }
        self._rates: dict[str, Expression] = {}
        self._wanted_rates: list[str] = []
        self._places: dict[str, int] = {}
        for key in (*self._ruled, *self._assigned, *sorted(self._reset)):
            self._check_target(key)
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.counted = dict.fromkeys(self.names[key] for key, s in self.species.items() if self._reacts(s))
        self.moving = {*self.counted, *(self.names[key] for key in self._reset)}
        self._empty_by_default = empty_by_default
        self._used: dict[str, str] = {}
        for key, element in self._elements.items():
            self._define(key, element)

    def fresh(self, wish: str) -> str:
        """Return a name that is not taken, as near to `wish` as can be."""
        while wish in self._taken:
            wish += "_"
        self._taken.add(wish)
        return wish

    def formula(self, holder: Any, where: str) -> Expression:
        """Return the formula of an SBML element in the chain's names."""
        tree = self._formulas.read(holder, where, self.meaning)
        self._define_wanted_rates()
        return tree

    def rate(self, reaction: Any) -> Expression:
        """Return a reaction's kinetic law. Its local parameter `k` becomes `<reaction>_k`."""
        key = reaction.getId()
        law = reaction.getKineticLaw()
        if key not in self._rates:
            local = [] if law is None else [law.getParameter(k) for k in range(law.getNumParameters())]
            names = {}
            for symbol, parameter in _by_id((p.getId(), p) for p in local).items():
                names[symbol] = self.fresh(f"{key}_{symbol}")
                if parameter.isSetValue():
                    self.starts[names[symbol]] = Number(parameter.getValue())
            where = f"The kinetic law of reaction {quote(key)}"
            self._rates[key] = self._formulas.read(law, where, partial(self._local_meaning, names))
        return self._rates[key]

    def meaning(self, key: str, where: str) -> Expression:
        """Return what an id stands for in a formula: for a species that may be a concentration."""
        element = self._elements.get(key)
        if element is None:
            raise ModelError(
                f"{where} uses {quote(key)}, which is not declared. {suggest(key, self._elements)}"
            )
        if element.getElementName() == "reaction":
            self._wanted_rates.append(key)
        self._used.setdefault(self.names[key], where)
        size = self.scale(key)
        return Name(self.names[key]) if size is None else call("/", Name(self.names[key]), size)

    def scale(self, key: str) -> Expression | None:
        """Return the size that turns an id's value in formulas into an amount; None if it is one already."""
        species = self._elements[key]
        if species.getElementName() != "species" or species.getHasOnlySubstanceUnits():
            return None
        if self._model.getLevel() > 2 and not species.isSetHasOnlySubstanceUnits():
            home = self._compartment(species)
            if self._is_computed(home.getId()) or (home.isSetSize() and home.getSize() != 1):
                raise ModelError(
                    f"The species {quote(key)} lacks hasOnlySubstanceUnits, so formulas could mean its amount "
                    f"or its concentration in {quote(home.getId())}. Set it: true for the amount."
                )
            return None
        return self._size(species)

    def amount(self, key: str, tree: Expression) -> Expression:
        """Return a value that is assigned to an id, as an amount if the id is a species."""
        size = self.scale(key)
        return tree if size is None else call("*", tree, size)

    def sources(self, tree: Expression) -> set[str]:
        """Return what a formula changes with: `t` and moving quantities, also through rules."""
        return {name for name in self.inputs(tree) if name == "t" or name in self.moving}

    def inputs(self, tree: Expression) -> set[str]:
        """Return the names that a formula uses, also through rules."""
        return self._reached(tree.names, self.rules)

    def value(self, tree: Expression, changed: Mapping[str, float]) -> float:
        """After `settle`: return a formula's value at time 0, with some quantities changed and rules following."""
        values = ChainMap(dict(changed), self.values)
        for name in sorted(self.inputs(tree), key=lambda name: self._places.get(name, 0)):
            if name in self.rules and name not in changed:
                values[name] = float(evaluate(self.rules[name], values))
        return float(evaluate(tree, values))

    def require_values(self) -> None:
        """Once all formulas are read, see that every quantity in use has a value."""
        self._define_wanted_rates()
        elements = {self.names[key]: element for key, element in self._elements.items()}
        for name, where in (dict.fromkeys(sorted(self.moving), "The model") | self._used).items():
            if name in self.starts or name in self.rules:
                continue
            kind = elements[name].getElementName() if name in elements else "local parameter"
            if kind == "compartment":
                self.starts[name] = Number(1.0)
                if not elements[name].isSetSize():
                    warnings.warn(f"The compartment {quote(name)} has no size: 1 is taken.", stacklevel=1)
            elif kind == "species" and self._empty_by_default:
                self.starts[name] = Number(0.0)
                warnings.warn(f"The species {quote(name)} has no initial value: 0 is taken.", stacklevel=1)
            else:
                raise ModelError(
                    f"{where} uses the {kind} {quote(name)}, which has no initial value. Give it one."
                )

    def settle(self) -> None:
        """Find every value at time 0, and write each start in terms of constants alone."""
        # A switched quantity may be set from its own first value, which is no circle.
        formulas = self.starts | self.rules | self.firsts
        needs = {name: sorted(tree.names - {"t"}) for name, tree in formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as cycle:
            raise ModelError(
                f"The formulas of {' -> '.join(cycle.args[1])} form a circle. Break it."
            ) from None
        self._places = {name: k for k, name in enumerate(order)}
        at_start: dict[str, Expression] = {"t": Number(0.0)}
        for name in order:
            self.values[name] = float(evaluate(formulas[name], self.values))
            tree = substitute(formulas[name], at_start)
            if name in self.starts:
                self.starts[name] = checked(tree, f"The start of {quote(name)}")
            follows_state = name in self.rules and tree is not formulas[name]
            if name in self.moving or name in self.firsts or follows_state:
                at_start[name] = checked(tree, f"The start of {quote(name)}")

    def move_starts(self, amounts: Mapping[str, float]) -> None:
        """After `settle`: change some values at time 0. Rules follow them; other starts do not."""
        self.values.update(amounts)
        for name in self._places:
            if name in self.rules and name not in self.firsts:
                self.values[name] = float(evaluate(self.rules[name], self.values))

    def fix(self, tree: Expression, where: str) -> float:
        """Return the value of a constant that is to be built into the chain."""
        for name in sorted(self.sources(tree)):
            raise ModelError(f"{where} changes with {name}, but a chain needs it constant. Give a number.")
        self.fixed |= self._reached(tree.names, ChainMap(self.starts, self.rules))
        return float(evaluate(tree, self.values))

    def _local_meaning(self, local: dict[str, str], key: str, where: str) -> Expression:
        if key not in local:
            return self.meaning(key, where)
        self._used.setdefault(local[key], where)
        return Name(local[key])

    def _define_wanted_rates(self) -> None:
        while self._wanted_rates:
            key = self._wanted_rates.pop()
            self.rules[self.names[key]] = self.rate(self._elements[key])

    def _check_target(self, key: str) -> None:
        element = self._elements.get(key)
        if element is None or element.getElementName() == "reaction":
            raise ModelError(f"A rule or an assignment sets {quote(key)}, which is no quantity. Declare it.")
        if key in self._ruled and (key in self._assigned or key in self._reset):
            raise ModelError(f"{quote(key)} is set both by a rule and by an assignment. Keep one of them.")

    def _reacts(self, species: Any) -> bool:
        return not (species.getBoundaryCondition() or species.getConstant() or species.getId() in self._ruled)

    def _is_computed(self, key: str) -> bool:
        return key in self._ruled or key in self._assigned or key in self._reset

    def _define(self, key: str, element: Any) -> None:
        name = self.names[key]
        kind = element.getElementName()
        if key in self._ruled:
            self.rules[name] = self.amount(key, self.formula(self._ruled[key], f"The rule for {quote(key)}"))
        elif key in self._assigned:
            where = f"The initial assignment of {quote(key)}"
            self.starts[name] = self.amount(key, self.formula(self._assigned[key], where))
        elif kind == "species":
            self._define_species(name, element)
        elif kind == "speciesReference":
            self.starts[name] = Number(stoichiometry(element))
        elif kind == "parameter" and element.isSetValue():
            self.starts[name] = Number(element.getValue())
        elif kind == "compartment" and element.isSetSize() and not self._is_placeholder(element):
            self.starts[name] = Number(element.getSize())

    def _define_species(self, name: str, species: Any) -> None:
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise ModelError(
                f"The species {quote(name)} has an initial amount and a concentration. Keep one."
            )
        if species.isSetInitialAmount():
            self.starts[name] = Number(species.getInitialAmount())
        elif species.isSetInitialConcentration():
            given: Expression = Number(species.getInitialConcentration())
            size = self._size(species)
            if size is not None and name not in self.counted:
                parameter = self.fresh(f"{name}_concentration")
                self.starts[parameter] = given
                given = Name(parameter)
            self.starts[name] = given if size is None else call("*", given, size)

    def _compartment(self, species: Any) -> Any:
        homes = self._model.getListOfCompartments()
        home = self._elements.get(species.getCompartment()) if species.isSetCompartment() else None
        if not species.isSetCompartment() and len(homes) == 1:
            home = homes[0]
        if home is None or home.getElementName() != "compartment":
            raise ModelError(
                f"The species {quote(species.getId())} is in no declared compartment. Give it one."
            )
        return home

    def _size(self, species: Any) -> Expression | None:
        home = self._compartment(species)
        # In Level 2 a point has no size. In Level 3 it may have one, which then counts as any other does.
        has_size = self._model.getLevel() > 2 and (home.isSetSize() or self._is_computed(home.getId()))
        if (home.getSpatialDimensionsAsDouble() == 0 and not has_size) or self._is_placeholder(home):
            return None
        self._used.setdefault(self.names[home.getId()], f"The concentration of {quote(species.getId())}")
        return Name(self.names[home.getId()])

    def _is_placeholder(self, compartment: Any) -> bool:
        """Whether it is the compartment that Antimony adds to a model that has none."""
        key = compartment.getId()
        return key == "default_compartment" and compartment.getSize() == 1 and not self._is_computed(key)

    @staticmethod
    def _reached(names: Iterable[str], formulas: Mapping[str, Expression]) -> set[str]:
        found = set(names)
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()) in formulas:
                waiting += formulas[name].names - found
                found |= formulas[name].names
        return found


def stoichiometry(reference: Any) -> float:
    """Return the number in a species reference. Where Level 3 leaves it out, it is 1."""
    if not reference.isSetStoichiometry():
        return 1.0
    return float(reference.getStoichiometry() / reference.getDenominator())


def _identified(model: Any) -> Iterator[tuple[str, Any]]:
    lists = (model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters())
    for element in (*lists[0], *lists[1], *lists[2], *model.getListOfReactions()):
        yield element.getId(), element
    for reaction in model.getListOfReactions() if model.getLevel() > 2 else ():
        references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        yield from ((reference.getId(), reference) for reference in references if reference.isSetId())


def _by_id(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, element in pairs:
        if not key:
            raise InputError(
                f"The <{element.getElementName()}> at line {element.getLine()} names no id. Give one."
            )
        if key in table:
            raise ModelError(f"{quote(key)} has a second <{element.getElementName()}>. Keep one for each id.")
        table[key] = element
    return table
