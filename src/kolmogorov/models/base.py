"""What all models share: names, parameters and a start."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NoReturn, Self, TypeGuard, cast

from kolmogorov._util import limits
from kolmogorov._util.arguments import number
from kolmogorov._util.arrays import Array
from kolmogorov._util.completion import PublicNames
from kolmogorov.errors import InputError, ModelError, quote, suggest
from kolmogorov.expressions import RESERVED, Expression, is_name, parse
from kolmogorov.models import display
from kolmogorov.models.aliases import ByName, EarlierResult, Formula, InitialValue, ScipyDistribution
from kolmogorov.models.random_variables import as_frozen
from kolmogorov.models.scope import FrozenMapping, Scope, named, scope_of


@dataclass(frozen=True, eq=False)
class Start:
    """A joint initial distribution: n × d `states`, their n `probabilities`, and its L1 `error`."""

    states: Array
    probabilities: Array
    error: float = 0.0
    error_kind: str = "bound"


class Model(PublicNames):
    """What `Chain`, `DiscreteChain` and `Diffusion` have in common. A model cannot be changed: see `replace`.

    Attributes
    ----------
    variables
        The names of the variables, in the order of `initial`.
    parameters
        The parameters by name.
    initial
        As given: for each variable a number, an expression, or a frozen `scipy.stats` distribution.
    definitions
        The named expressions.
    title
        The text for tables and pictures.

    Examples
    --------
    >>> import kolmogorov as kg
    >>> kg.example("sir").variables
    ('S', 'I')
    """

    _public: ClassVar[tuple[str, ...]] = (
        "variables",
        "parameters",
        "initial",
        "definitions",
        "title",
        "replace",
        "starting_from",
    )

    title: str
    initial: Mapping[str, InitialValue]
    definitions: Mapping[str, Expression]
    scope: Scope
    # The distribution that was given to `starting_from`. It overrides `initial`.
    start: Start | None = None
    # Why no question can be asked of the model, if that is so.
    unusable: str = ""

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

    def replace(self, /, **values: InitialValue) -> Self:
        """Return the model with other parameters or another start.

        Parameters
        ----------
        **values
            New values by name: a number for a parameter, and for a variable whatever `initial` takes.

        Returns
        -------
        Model
            A new model of the same kind. Starts and limits that are written with parameters follow them.

        Examples
        --------
        >>> import kolmogorov as kg
        >>> model = kg.Chain(["X -> ; k*X"], parameters={"k": 1}, initial={"X": 10})
        >>> faster = model.replace(k=2, X=50)
        >>> faster.parameters["k"], faster.initial["X"]
        (2.0, 50)
        """
        known = [*self.parameters, *self.variables]
        values = dict(self.scope.respelled(values, "replace"))
        for name in values:
            if name not in known:
                raise InputError(
                    f"The model has no parameter or variable {quote(name)}. {suggest(name, known)}"
                )
        restarted = [name for name in self.variables if name in values]
        if self.start is not None and 0 < len(restarted) < len(self.variables):
            raise InputError(
                f"The model starts from a joint distribution, so {restarted[0]} cannot be set alone. "
                f"Give all of {', '.join(self.variables)}."
            )
        initial = {name: values.get(name, value) for name, value in self.initial.items()}
        # The constructor refuses a parameter that is no number.
        parameters = {name: cast(float, values.get(name, value)) for name, value in self.parameters.items()}
        model = self._rebuilt(initial, parameters)
        if self.start is None or restarted:
            return model
        return model._started(self.start)

    def starting_from(self, distribution: EarlierResult) -> Self:
        """Return the model started from an earlier result.

        Parameters
        ----------
        distribution
            A `Distribution` of the same variables, such as a steady state or one time of a `Solution`.

        Returns
        -------
        Model
            A new model of the same kind. The error of `distribution` carries over into its results.

        Examples
        --------
        A gene is switched off at its steady state, and its mRNA decays.

        >>> import kolmogorov as kg
        >>> gene = kg.Chain(["-> M; k", "M -> ; M"], parameters={"k": 4}, initial={"M": 0})
        >>> off = gene.replace(k=0).starting_from(kg.stationary(gene, tol=1e-12))
        >>> print(f"{kg.solve(off, [1])[-1].mean('M'):.4f}")
        1.4715
        """
        if not all(hasattr(distribution, name) for name in ("variables", "states", "probabilities")):
            raise InputError(
                f"starting_from takes a Distribution, not {type(distribution).__name__}. "
                "From a Solution, pick one time: solution[-1] or solution.at(t)."
            )
        is_gaussian = hasattr(distribution, "centre")
        if is_gaussian:
            raise InputError(
                "A linear-noise distribution cannot be a start. Start from one that solve gave, "
                "or give scipy.stats distributions as initial values."
            )
        if sorted(distribution.variables) != sorted(self.variables):
            raise InputError(
                f"The distribution is of {', '.join(distribution.variables)}, but the model's variables are "
                f"{', '.join(self.variables)}. Start from a distribution of just those."
            )
        return self._started(self._start_of(distribution))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A model cannot be changed. model.replace(name=value) gives a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        definitions = [f"{name} = {tree}" for name, tree in self.definitions.items()]
        return "\n  ".join([self._caption(), *self._rule_lines(), *definitions, *self._value_lines()])

    def _repr_html_(self) -> str | None:
        return display.page(self._caption(), self._typeset_rules(), self.definitions, self._value_lines())

    # What each kind of model supplies.

    def _rebuilt(self, initial: Mapping[str, InitialValue], parameters: Mapping[str, float]) -> Self:
        """Construct the same model anew, with these initial values and parameters."""
        raise NotImplementedError

    def _heading(self) -> str:
        """The kind of model, as the first words of its printed form."""
        raise NotImplementedError

    def _rule_lines(self) -> list[str]:
        """The events or equations as text, one a line."""
        raise NotImplementedError

    def _typeset_rules(self) -> display.Rules:
        """The events or equations for a notebook."""
        return display.Rules(header=(), rows=[], notes=self._rule_lines())

    # What the kinds of model build on.

    def _set(self, **attributes: object) -> None:
        """Set attributes while the model is being built."""
        self.__dict__.update(attributes)

    def _declare(
        self,
        initial: ByName[InitialValue],
        parameters: ByName[float] | None,
        definitions: Mapping[str, Formula] | None,
        title: str,
    ) -> None:
        """Check and keep the arguments that all constructors share."""
        initial = {name: as_frozen(value) for name, value in named(initial, "initial").items()}
        parameters = named(parameters, "parameters")
        definitions = named(definitions, "definitions")
        if not 1 <= len(initial) <= limits.VARIABLES:
            raise ModelError(
                f"initial names {len(initial):,} variables. Give each variable its start, such as "
                f"initial={{'X': 0}}; a model has from 1 to {limits.VARIABLES:,} of them."
            )
        _check_names([*initial, *parameters, *definitions])
        if not isinstance(title, str):
            raise ModelError(f"title is {quote(title)}. Give text.")
        values = {
            name: number(value, f"The parameter '{name}'", ModelError) for name, value in parameters.items()
        }
        trees = {name: parse(text, f"The definition of '{name}'") for name, text in definitions.items()}
        self._set(
            title=title,
            scope=scope_of(tuple(initial), values, trees),
            initial=FrozenMapping(initial),
            definitions=FrozenMapping(trees),
        )

    def _column(self, name: str, where: str) -> int:
        """The place of a variable among `variables`. `where` opens the message if there is no such variable."""
        name = self.scope.spelled(name)
        if name not in self.variables:
            raise ModelError(
                f"{where} {quote(name)}, which has no start in initial. {suggest(name, self.variables)}"
            )
        return self.variables.index(name)

    def _start_of(self, distribution: EarlierResult) -> Start:
        """An earlier result, with its columns in the order of `variables`."""
        columns = [distribution.variables.index(name) for name in self.variables]
        states = distribution.states[:, columns]
        return Start(states, distribution.probabilities, distribution.error, distribution.error_kind)

    def _started(self, start: Start) -> Self:
        """A copy of the model with this start."""
        model = object.__new__(type(self))
        model._set(**(self.__dict__ | {"start": start}))
        return model

    def _caption(self) -> str:
        return f"{self._heading()}: {self.title}" if self.title else self._heading()

    def _value_lines(self) -> list[str]:
        """The parameters and the start, as text."""
        lines = []
        if self.parameters:
            values = (f"{name}={value:.12g}" for name, value in self.parameters.items())
            lines.append("parameters: " + ", ".join(values))
        if self.start is None:
            starts = (f"{name}={_initial_text(value)}" for name, value in self.initial.items())
            lines.append("start: " + ", ".join(starts))
        else:
            lines.append(f"start: a distribution on {len(self.start.states):,} states")
        return lines


def require_model(model: object) -> Model:
    """Return `model` if it is one that questions can be asked of."""
    if not isinstance(model, Model):
        raise InputError(
            f"The model is {quote(model)}. Give a Chain, DiscreteChain or Diffusion, "
            "such as example('sis') or load_model('model.toml')."
        )
    if model.unusable:
        raise InputError(model.unusable)
    return model


def is_distribution(value: object) -> TypeGuard[ScipyDistribution]:
    """Tell whether an initial value is a `scipy.stats` distribution, without importing that module."""
    return all(hasattr(value, name) for name in ("ppf", "cdf", "rvs", "support"))


def _check_names(names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if not is_name(name):
            raise ModelError(
                f"{quote(name)} cannot be a name. Use letters, digits and _, with no digit first, "
                f"and none of {', '.join(sorted(RESERVED))}."
            )
        if name in seen:
            raise ModelError(f"'{name}' is declared twice. Give each variable and parameter its own name.")
        seen.add(name)


def _initial_text(value: InitialValue) -> str:
    """An initial value as it was written, such as `poisson(4)`."""
    if not is_distribution(value) or not hasattr(getattr(value, "dist", value), "name"):
        return str(value)
    # A distribution made by `rv_discrete(values=...)` is its own family, and has no arguments.
    family: ScipyDistribution = getattr(value, "dist", value)
    arguments = [str(argument) for argument in getattr(value, "args", ())]
    arguments += [f"{name}={argument}" for name, argument in getattr(value, "kwds", {}).items()]
    return f"{family.name}({', '.join(arguments)})"
