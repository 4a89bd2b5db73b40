"""The types of what users give to a model."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

from kolmogorov._util.aliases import SupportsArray
from kolmogorov._util.arrays import Array
from kolmogorov.expressions import Expression


class FrozenDistribution(Protocol):
    """A `scipy.stats` distribution with its parameters given, such as `poisson(4)`."""

    def support(self) -> object: ...

    def rvs(self) -> object: ...


class RandomVariable(Protocol):
    """One of the newer distributions of `scipy.stats`, such as `Normal(mu=0, sigma=1)`."""

    def support(self) -> object: ...

    def sample(self) -> object: ...


class Series(Protocol):
    """A pandas Series."""

    @property
    def index(self) -> object: ...

    def items(self) -> Iterable[tuple[Hashable, object]]: ...


class SparseMatrix(Protocol):
    """A SciPy sparse array or matrix."""

    def tocsc(self) -> object: ...


class EarlierResult(Protocol):
    """What a model reads of the `Distribution` that it starts from."""

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def states(self) -> Array: ...

    @property
    def probabilities(self) -> Array: ...

    @property
    def error(self) -> float: ...

    @property
    def error_kind(self) -> str: ...


_V = TypeVar("_V")

ByName: TypeAlias = Mapping[str, _V] | Series
"""A table of values by name."""

Formula: TypeAlias = str | float | Expression
"""A number, or an expression: as text, or as another model holds it."""

InitialValue: TypeAlias = Formula | FrozenDistribution | RandomVariable
"""The start of one variable."""

Propensity: TypeAlias = Formula | Callable[..., object]
"""The rate of an event: a formula, or a Python function of named variables and parameters."""

MatrixLike: TypeAlias = Sequence[Sequence[float]] | SupportsArray | SparseMatrix
"""A dense or sparse matrix."""

MatrixStart: TypeAlias = InitialValue | Sequence[float] | SupportsArray
"""The start of a chain that a matrix gives: the index of a state, or the probability of each."""

ScipyDistribution: TypeAlias = Any
"""A distribution of `scipy.stats`, as the package calls it. SciPy ships no annotations."""
