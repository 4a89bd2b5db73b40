"""Whether a kinetic law is the net rate of two directions, and what they are.

A law is net if, expanded, it is a part that vanishes without the reactants less a part that vanishes without
the products. That is read from its form: no value of a species plays a part.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property, reduce

from kolmogorov.expressions import Call, Expression, Name, Number, call, substitute
from kolmogorov.expressions.switching import STEPS
from kolmogorov.expressions.symbolic import ONE, ZERO, total
from kolmogorov.io.sbml.symbols import Symbols

# Far more than any kinetic law needs; a hostile one could have exponentially many.
_MOST_EXPANSIONS = 2000
_NEVER_NEGATIVE = (STEPS - {"sign", "floor", "ceil", "round"}) | {"abs", "exp", "cosh", "sqrt"}
# These are negative for some positive arguments.
_SIGNED = ("log", "log2", "log10", "sin", "cos", "tan")


@dataclass
class Term:
    """A sign times a product: `powers[base, exponent]` is the power of the factor base^exponent."""

    sign: int = 1
    powers: dict[tuple[Expression, Expression], float] = field(default_factory=dict)

    def times(self, other: Term, power: float = 1.0) -> Term:
        """Return the product with a power of another term. Equal factors cancel."""
        powers = dict(self.powers)
        for factor, own in other.powers.items():
            powers[factor] = powers.get(factor, 0.0) + own * power
        sign = self.sign * other.sign if power % 2 else self.sign
        return Term(sign, {factor: own for factor, own in powers.items() if own})

    def magnitude(self) -> Expression:
        """Return the term without its sign."""
        above: list[Expression] = []
        below: list[Expression] = []
        for (base, exponent), power in self.powers.items():
            factor = base if exponent == ONE else call("^", base, exponent)
            side = above if power > 0 else below
            side.append(factor if abs(power) == 1 else call("^", factor, abs(power)))
        tree = reduce(lambda left, right: call("*", left, right), above or [ONE])
        return reduce(lambda left, right: call("/", left, right), below, tree)


class KineticLaw:
    """The law of a reaction that uses up `reactants` and makes `products`, once the symbols are settled.

    `in_molecules` says that amounts are whole, so that X*(X - 1) is never negative.
    """

    def __init__(
        self, rate: Expression, reactants: Set[str], products: Set[str], symbols: Symbols, in_molecules: bool
    ) -> None:
        self._in_molecules = in_molecules
        self._symbols = symbols
        self._species = {*reactants, *products}
        self._tree = self._written_out(rate)
        self._reactants = self._tree.names & reactants
        self._products = self._tree.names & products
        self._expansions = 0

    def directions(self) -> tuple[Expression, Expression] | None:
        """Return the forward and the backward rate, if the law is a net rate."""
        if not (self._reactants and self._products):
            return None
        whole = self._term(self._tree)
        terms = None if self._needs_reactants(whole) else self._expanded(whole)
        if terms is None or self._expansions > _MOST_EXPANSIONS:
            return None
        forward = [term for term in terms if self._needs_reactants(term)]
        backward = [term for term in terms if not self._needs_reactants(term)]
        if not (backward and any(term.sign > 0 for term in forward)):
            return None
        signed = (term.magnitude() if term.sign > 0 else call("neg", term.magnitude()) for term in forward)
        return total(signed), total(term.magnitude() for term in backward)

    def by_sign(self) -> tuple[Expression, Expression] | None:
        """Return the positive and the negative terms of the law's outermost difference, if it has just one.

        Inner differences stay whole: on*(1 - G) - off*G goes forward at on*(1 - G).
        """
        terms = [self._term(self._tree)]
        while all(term.sign > 0 for term in terms) or len(terms) == 1:
            sums = [self._net_factors(term) for term in terms]
            if max(map(len, sums)) != 1:
                return None
            terms = [
                part
                for term, found in zip(terms, sums, strict=True)
                for part in (self._multiplied_out(term, found[0]) if found else [term])
            ]
        forward = total(term.magnitude() for term in terms if term.sign > 0)
        return forward, total(term.magnitude() for term in terms if term.sign < 0)

    def may_be_net(self) -> bool:
        """Tell whether the law has a difference that may stand for two directions."""
        return self._may_be_net(self._tree)

    def _may_be_net(self, part: Expression) -> bool:
        needs_reactants = self._vanishes_without_reactants
        changed = self._products if needs_reactants else self._species
        for positive, negative in self._differences(part):
            if (positive | negative) & changed or (positive and negative and not needs_reactants):
                return True
        return False

    @cached_property
    def _vanishes_without_reactants(self) -> bool:
        return bool(self._reactants) and self._needs_reactants(self._term(self._tree))

    def _net_factors(self, term: Term) -> list[Call]:
        """The factors of a term that are sums, and may stand for two directions."""
        factors = (base for (base, exponent), power in term.powers.items() if exponent == ONE and power == 1)
        sums = (base for base in factors if isinstance(base, Call) and base.operation == "+")
        return [base for base in sums if not self._counts_pairs(base, term) and self._may_be_net(base)]

    def _multiplied_out(self, term: Term, factor: Call) -> list[Term]:
        rest = term.times(Term(1, {(factor, ONE): 1.0}), -1)
        return [rest.times(self._term(part)) for part in factor.arguments]

    def _written_out(self, tree: Expression) -> Expression:
        rules = self._symbols.rules
        hidden = [name for name in tree.names - self._species if name in rules]
        return substitute(
            tree, {n: self._written_out(rules[n]) for n in hidden if not self._is_constant(Name(n))}
        )

    def _is_constant(self, tree: Expression) -> bool:
        return not self._symbols.sources(tree) and self._species.isdisjoint(self._symbols.inputs(tree))

    def _term(self, tree: Expression) -> Term:
        """The tree as a product of factors, among which sums stay whole."""
        if isinstance(tree, Call):
            first = tree.arguments[0]
            last = tree.arguments[-1]
            if tree.operation == "neg":
                return Term(-1).times(self._term(first))
            if tree.operation in ("*", "/"):
                return self._term(first).times(self._term(last), 1 if tree.operation == "*" else -1)
            if tree.operation == "where" and last == ZERO:
                return Term(1, {(call("!=", first, 0), ONE): 1.0}).times(self._term(tree.arguments[1]))
            if tree.operation == "^" and (power := self._power(first, last)) is not None:
                return power
        if self._is_constant(tree) and self._symbols.value(tree, {}) < 0:
            return Term(-1, {(call("neg", tree), ONE): 1.0})
        return Term(1, {} if tree == ONE else {(tree, ONE): 1.0})

    def _power(self, base: Expression, exponent: Expression) -> Term | None:
        """A power as the product of the powers of its factors, where that is the same thing."""
        if self._is_constant(base) or not self._is_constant(exponent):
            return None
        inner = self._term(base)
        if not exponent.names and (value := self._symbols.value(exponent, {})).is_integer():
            return Term().times(inner, value)
        if inner.sign < 0 or any(own != ONE or isinstance(factor, Call) for factor, own in inner.powers):
            return None
        return Term(1, {(factor, exponent): power for (factor, _), power in inner.powers.items()})

    def _expanded(self, term: Term) -> list[Term] | None:
        """The fewest terms, each of one direction, that multiplying out a difference gives; None if none does."""
        best = None
        for (base, exponent), power in term.powers.items():
            if power != 1 or exponent != ONE or self._reactants.isdisjoint(base.names):
                continue
            self._expansions += 1
            if isinstance(base, Call) and base.operation == "+" and self._expansions <= _MOST_EXPANSIONS:
                terms = self._sorted(self._multiplied_out(term, base))
                if terms is not None and (best is None or len(terms) < len(best)):
                    best = terms
        return best

    def _sorted(self, terms: Sequence[Term]) -> list[Term] | None:
        found: list[Term] = []
        for term in terms:
            is_backward = term.sign < 0 and self._order(term, self._products) > 0
            parts = [term] if is_backward or self._needs_reactants(term) else self._expanded(term)
            if parts is None:
                return None
            found += parts
        return found

    def _needs_reactants(self, term: Term) -> bool:
        return all(self._order(term, {name}) > 0 for name in self._reactants)

    def _order(self, term: Term, names: Set[str]) -> float:
        """The power with which a term vanishes as the names go to 0 together; nan if that cannot be told."""
        order = 0.0
        for (base, exponent), power in term.powers.items():
            if not names.isdisjoint(base.names):
                order += self._order_of_factor(base, names) * power * self._symbols.value(exponent, {})
        return order

    def _order_of_factor(self, tree: Expression, names: Set[str]) -> float:
        if not isinstance(tree, Call):
            return 1.0
        parts = tree.arguments[1:] if tree.operation == "where" else tree.arguments
        orders = [math.inf if part == ZERO else self._order(self._term(part), names) for part in parts]
        if any(map(math.isnan, orders)):
            return math.nan
        if tree.operation in ("+", "where", "max", "abs"):
            return min(orders)
        if tree.operation == "min":
            return max(orders)
        if tree.operation == "sqrt":
            return orders[0] / 2
        if tree.operation == "^" and self._is_constant(parts[1]):
            return orders[0] * self._symbols.value(parts[1], {})
        if tree.operation in ("tanh", "expm1", "log1p", "atan", "sinh", "erf") and orders[0] >= 0:
            return orders[0]
        return 0.0 if min(orders) >= 0 else math.nan

    def _differences(self, tree: Expression) -> Iterator[tuple[set[str], set[str]]]:
        """For each part that can turn the tree negative: the moving quantities that it adds, and that it subtracts."""
        term = self._term(tree)
        for (base, _), power in term.powers.items():
            if not isinstance(base, Call) or self._is_constant(base):
                continue
            if power % 2 == 0 or self._counts_pairs(base, term):
                continue
            operation = base.operation
            parts = base.arguments
            if operation in _NEVER_NEGATIVE or (operation == "max" and ZERO in parts):
                continue
            if operation in _SIGNED:
                yield self._moving([base]), set()
            negative = [part for part in parts if self._term(part).sign < 0]
            if negative:
                yield self._moving([part for part in parts if part not in negative]), self._moving(negative)
            for part in {"where": parts[1:], "^": parts[:1]}.get(operation, parts):
                yield from self._differences(part)

    def _moving(self, trees: Sequence[Expression]) -> set[str]:
        return {name for tree in trees for name in self._symbols.sources(tree)} - {"t"}

    def _counts_pairs(self, factor: Call, term: Term) -> bool:
        """Whether it is X - 1 beside X, or X - 2 beside X - 1, as in the number of ways to pick molecules."""
        count = _shifted(factor)
        if count is None or not self._in_molecules:
            return False
        others = [_shifted(base) for (base, _), power in term.powers.items() if power > 0]
        return (count[0], count[1] - 1) in others or (count[1] == 1 and self._beside(count[0], term))

    def _beside(self, tree: Expression, term: Term) -> bool:
        return all(term.powers.get(f, 0) > 0 for f, power in self._term(tree).powers.items() if power > 0)


def _shifted(tree: Expression) -> tuple[Expression, float] | None:
    """X and n, if the tree is X - n for a number n."""
    if isinstance(tree, Call) and tree.operation == "+" and len(tree.arguments) == 2:
        first, last = tree.arguments
        if isinstance(last, Call) and last.operation == "neg" and isinstance(last.arguments[0], Number):
            return first, last.arguments[0].value
    return None
