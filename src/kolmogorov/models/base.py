"""What all models share: names, parameters and a start."""

from __future__ import annotations

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from kolmogorov._util import limits
from kolmogorov._util.arguments import number
from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, ModelError, quote, suggest
from kolmogorov.expressions import RESERVED, Expression, is_name, parse
from kolmogorov.models.scope import FrozenMapping, Scope


@dataclass(frozen=True, eq=False)
class Start:
    """A joint law to start from: n × d `states`, their `probabilities`, and its L1 `error`."""

    states: Array
    probabilities: Array
    error: float = 0.0
    error_kind: str = "bound"


class Model:
    """The base of `Chain`, `DiscreteChain` and `Diffusion`. A model cannot be changed; see `replace`.

    Attributes
    ----------
    initial
        As given: for each variable a number, an expression, or a frozen `scipy.stats` distribution.
    start
        The law given to `starting_from`, which then overrides `initial`; else None.
    unusable
        Why no question can be asked of the model, if that is so.
    """

    title: str
    scope: Scope
    initial: Mapping[str, Any]
    definitions: Mapping[str, Expression]
    start: Start | None = None
    unusable: str = ""

    def _declare(self, initial: Any, parameters: Any, definitions: Any, title: Any) -> None:
        initial, parameters = named(initial, "initial"), named(parameters, "parameters")
        definitions = named(definitions, "definitions")
        if not 1 <= len(initial) <= limits.VARIABLES:
            raise ModelError(
                f"initial names {len(initial):,} variables. Give each variable its start, such as "
                f"initial={{'X': 0}}; a model has from 1 to {limits.VARIABLES:,} of them."
            )
        seen: set[str] = set()
        for name in (*initial, *parameters, *definitions):
            if not is_name(name):
                raise ModelError(
                    f"{quote(name)} cannot be a name. Use letters, digits and _, with no digit first, "
                    f"and none of {', '.join(sorted(RESERVED))}."
                )
            if name in seen:
                raise ModelError(
                    f"'{name}' is declared twice. Give each variable and parameter its own name."
                )
            seen.add(name)
        if not isinstance(title, str):
            raise ModelError(f"title is {quote(title)}. Give text.")
        values = FrozenMapping(
            {k: number(v, f"The parameter '{k}'", ModelError) for k, v in parameters.items()}
        )
        trees = FrozenMapping({k: parse(v, f"The definition of '{k}'") for k, v in definitions.items()})
        scope = _scope(tuple(initial), values, trees)
        self._set(title=title, scope=scope, initial=FrozenMapping(initial), definitions=trees)

    def _column(self, name: str, where: str) -> int:
        if name not in self.variables:
            raise ModelError(
                f"{where} {quote(name)}, which has no start in initial. {suggest(name, self.variables)}"
            )
        return self.variables.index(name)

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A model cannot be changed. model.replace(name=value) gives a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order of `initial`."""
        return self.scope.variables

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters by name."""
        return self.scope.parameters

    @property
    def depends_on_time(self) -> bool:
        """Whether the rules of the process change with `t`."""
        return False

    def replace(self, /, **values: Any) -> Self:
        """Return the model with other parameters and initial values, given by name."""
        known = [*self.parameters, *self.variables]
        for name in values:
            if name not in known:
                raise InputError(
                    f"The model has no parameter or variable {quote(name)}. {suggest(name, known)}"
                )
        moved = [name for name in self.variables if name in values]
        if self.start is not None and 0 < len(moved) < len(self.variables):
            raise InputError(
                f"The model starts from a joint law, so {moved[0]} cannot be set alone. "
                f"Give all of {', '.join(self.variables)}."
            )
        model = self._rebuilt(
            {name: values.get(name, value) for name, value in self.initial.items()},
            {name: values.get(name, value) for name, value in self.parameters.items()},
        )
        return model if self.start is None or moved else model._started(self.start)

    def starting_from(self, distribution: Any) -> Self:
        """Return the model started from an earlier result. That result's error carries over."""
        if not all(hasattr(distribution, name) for name in ("variables", "states", "probabilities")):
            raise InputError(
                f"starting_from takes a Distribution, not {type(distribution).__name__}. "
                "From a Solution, pick one time: solution[-1] or solution.at(t)."
            )
        if hasattr(distribution, "centre"):
            raise InputError(
                "A linear-noise law cannot be a start. Start from a law that solve gave, "
                "or give scipy.stats distributions as initial values."
            )
        if sorted(distribution.variables) != sorted(self.variables):
            raise InputError(
                f"The law is of {', '.join(distribution.variables)}, but the model's variables are "
                f"{', '.join(self.variables)}. Start from a law of just those."
            )
        return self._started(self._start_of(distribution))

    def _start_of(self, distribution: Any) -> Start:
        columns = [distribution.variables.index(name) for name in self.variables]
        states = distribution.states[:, columns]
        return Start(states, distribution.probabilities, distribution.error, distribution.error_kind)

    def _started(self, start: Start) -> Self:
        model = object.__new__(type(self))
        model._set(**(self.__dict__ | {"start": start}))
        return model

    def _rebuilt(self, initial: Mapping[str, Any], parameters: Mapping[str, Any]) -> Self:
        """Construct the same model anew, with these initial values and parameters."""
        raise NotImplementedError

    def _rules(self) -> list[str]:
        """The model's heading, then its events or equations, one a line."""
        raise NotImplementedError

    def __repr__(self) -> str:
        heading, *rules = self._rules()
        lines = [f"{heading}: {self.title}" if self.title else heading, *rules]
        lines += [f"{name} = {tree}" for name, tree in self.definitions.items()]
        if self.parameters:
            lines.append("parameters: " + ", ".join(f"{k}={v:.12g}" for k, v in self.parameters.items()))
        if self.start is None:
            lines.append("start: " + ", ".join(f"{k}={_shown(v)}" for k, v in self.initial.items()))
        else:
            lines.append(f"start: a law on {len(self.start.states):,} states")
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        from kolmogorov.models import display

        return display.html(self)


def require_model(model: Any) -> Model:
    """Return `model` if it is one."""
    if not isinstance(model, Model):
        raise InputError(
            f"The model is {quote(model)}. Give a Chain, DiscreteChain or Diffusion, "
            "such as example('sis') or load_model('model.toml')."
        )
    if model.unusable:
        raise InputError(model.unusable)
    return model


def named(table: Any, what: str) -> Mapping[str, Any]:
    """Return an argument that must be a mapping by name; None is an empty one."""
    if table is None:
        return {}
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise ModelError(f"{what} is {quote(table)}. Give a table by name, such as {{'X': ...}}.")
    return table


def is_distribution(value: Any) -> bool:
    """Tell whether an initial value is a `scipy.stats` distribution, without importing that module."""
    return all(hasattr(value, name) for name in ("ppf", "cdf", "rvs", "support"))


def _shown(value: Any) -> str:
    if not is_distribution(value):
        return str(value)
    given = [
        *map(str, getattr(value, "args", ())),
        *(f"{k}={v}" for k, v in getattr(value, "kwds", {}).items()),
    ]
    return f"{getattr(value, 'dist', value).name}({', '.join(given)})"


def _scope(
    variables: tuple[str, ...], parameters: FrozenMapping[float], trees: FrozenMapping[Expression]
) -> Scope:
    needs = {name: sorted(tree.names & trees.keys()) for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as cycle:
        raise ModelError(f"The definitions {' -> '.join(cycle.args[1])} form a circle. Break it.") from None
    written_out: dict[str, Expression] = {}
    growing = Scope(variables, parameters, written_out)
    for name in order:
        written_out[name] = growing.resolve(trees[name], f"The definition of '{name}'")
    return Scope(variables, parameters, FrozenMapping(written_out))
