"""Results as JSON values and arrays, and back."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov.arrays import Array
from kolmogorov.errors import InputError, quote
from kolmogorov.expressions import Call, Expression, Name, Number
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.formats.saved.archive import Archive
from kolmogorov.formats.saved.models import Unknown, model_of, parts_of, solvable
from kolmogorov.model.base import Model
from kolmogorov.model.scope import Scope, Table
from kolmogorov.results.base import Result

# The names on the left are part of the format. The classes on the right may move.
KINDS = {
    "approximation": "results.approximations.Approximation",
    "comparison": "results.report.Comparison",
    "density": "results.density.Density",
    "diffusion_passage": "analysis.diffusions.passage.DiffusionPassage",
    "distribution": "results.distribution.Distribution",
    "equilibrium": "results.approximations.Equilibrium",
    "gaussian": "results.gaussian.Gaussian",
    "long_run_law": "results.long_run.LongRunLaw",
    "matrix": "results.matrix.Matrix",
    "passage": "results.passage.Passage",
    "passage_times": "results.runs.PassageTimes",
    "paths": "results.runs.Paths",
    "phase_type": "results.phase_type.PhaseType",
    "point": "results.approximations.Point",
    "quasi_stationary": "results.long_run.QuasiStationary",
    "quasi_stationary_density": "results.density.QuasiStationaryDensity",
    "report": "results.report.Report",
    "samples": "results.samples.Samples",
    "solution": "results.solution.Solution",
    "varying_diffusion_passage": "analysis.diffusions.passage.VaryingDiffusionPassage",
    "varying_passage": "analysis.passage_in_time.VaryingPassage",
}
_NAMES = {f"kolmogorov.{place}": kind for kind, place in KINDS.items()}


def class_of(kind: str) -> type[Result]:
    """Return the class of a kind of result."""
    if kind not in KINDS:
        raise Unknown(f"a result of the kind {quote(kind)}")
    module, _, name = KINDS[kind].rpartition(".")
    found: type[Result] = getattr(import_module(f"kolmogorov.{module}"), name)
    return found


class Writer:
    """Turns values into JSON values. Arrays go into `arrays`, and models and scopes into `shared`, each once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.shared: list[Any] = []
        self._array_names: dict[tuple[Any, ...], str] = {}
        # Each is kept with its number, so that its id cannot pass to another object.
        self._numbers: dict[int, tuple[int, Model | Scope]] = {}

    def value(self, value: Any, place: str) -> Any:
        """Return the JSON form of a value. Arrays within it are named after `place`."""
        if isinstance(value, Real | np.bool_) and not isinstance(value, int | float):
            value = value.item() if isinstance(value, np.generic) else float(value)
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return {"array": self._array(value, place)}
        if isinstance(value, Expression):
            return {"expression": self._expression(value)}
        if isinstance(value, Model | Scope):
            return {"shared": self._shared(value)}
        if isinstance(value, Result):
            return {"result": self._result(value, place)}
        if sparse.issparse(value):
            matrix = value if value.format == "csr" else sparse.csc_array(value)
            parts = {name: getattr(matrix, name) for name in ("format", "shape", "data", "indices", "indptr")}
            return {"sparse": self._table(parts, place)}
        if isinstance(value, Mapping):
            return {"table": self._table(value, place)}
        if isinstance(value, Sequence):
            return [self.value(item, f"{place}/{k}") for k, item in enumerate(value)]
        raise InputError(f"The result holds {quote(value)} at {place}, which cannot be saved. Leave it out.")

    def _table(self, table: Mapping[str, Any], place: str) -> dict[str, Any]:
        # A user's name becomes part of a path in the archive only if it is harmless there.
        return {
            name: self.value(item, f"{place}/{name if name.isidentifier() and len(name) < 100 else k}")
            for k, (name, item) in enumerate(table.items())
        }

    def _fields(self, record: Any, place: str) -> dict[str, Any]:
        return self._table(
            {f.name: getattr(record, f.name) for f in dataclasses.fields(record) if f.init}, place
        )

    def _result(self, result: Result, place: str) -> dict[str, Any]:
        kind = _NAMES.get(f"{type(result).__module__}.{type(result).__qualname__}")
        if kind is None:
            raise InputError(
                f"A {type(result).__name__} cannot be saved. Save one of the package's own results."
            )
        if kind.startswith("varying_") and result.model is not None:
            result = dataclasses.replace(result, model=solvable(result.model))
        return {"kind": kind, "fields": self._fields(result, place)}

    def _array(self, array: Array, place: str) -> str:
        key = (array.__array_interface__["data"][0], array.shape, array.strides, array.dtype.str)
        if key not in self._array_names:
            self._array_names[key], self.arrays[place] = place, array
        return self._array_names[key]

    def _expression(self, tree: Expression) -> Any:
        if isinstance(tree, Call):
            return [tree.operation, *map(self._expression, tree.arguments)]
        return tree.name if isinstance(tree, Name) else self.value(tree.value, "")

    def _shared(self, value: Model | Scope) -> int:
        if id(value) not in self._numbers:
            number = len(self.shared)
            self._numbers[id(value)] = number, value
            self.shared.append(None)
            if isinstance(value, Model):
                self.shared[number] = {"model": self._table(parts_of(value), f"shared/{number}")}
            else:
                self.shared[number] = {"scope": self._fields(value, f"shared/{number}")}
        return self._numbers[id(value)][0]


class Reader:
    """Turns JSON values back. Only the classes of `KINDS` and the models' own constructors are ever called."""

    def __init__(self, archive: Archive, shared: list[Any]) -> None:
        self._archive, self._listed = archive, shared
        self._shared: dict[int, Any] = {}

    def value(self, given: Any) -> Any:
        """Return the value that `Writer.value` was given, with tuples for lists."""
        if isinstance(given, list):
            return tuple(map(self.value, given))
        if not isinstance(given, dict):
            return given
        ((tag, inner),) = given.items()
        match tag:
            case "float":
                return float(inner)
            case "array":
                return self._archive[inner]
            case "expression":
                return self._expression(inner)
            case "shared":
                if inner not in self._shared:
                    self._shared[inner] = self.value(self._listed[inner])
                return self._shared[inner]
            case "model":
                return model_of(self._table(inner))
            case "result":
                return self._result(class_of(inner["kind"]), inner["fields"])
            case "scope":
                return Scope(**self._table(inner))
            case "sparse":
                return _matrix(**self._table(inner))
            case "table":
                return Table(self._table(inner))
        raise Unknown(f"a value of the kind {quote(tag)}")

    def _table(self, given: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(item) for name, item in given.items()}

    def _result(self, kind: type[Result], given: dict[str, Any]) -> Result:
        for name in sorted(given.keys() - {field.name for field in dataclasses.fields(kind)}):
            raise Unknown(f"a {kind.__name__} with the field {quote(name)}")
        result = kind(**self._table(given))
        _check_shapes(result)
        return result

    def _expression(self, given: Any) -> Expression:
        if not isinstance(given, list):
            return Name(given) if isinstance(given, str) else Number(float(self.value(given)))
        operation, *arguments = given
        if operation not in OPERATIONS:
            raise Unknown(f"the function {quote(operation)}")
        if (
            not OPERATIONS[operation].least
            <= len(arguments)
            <= (OPERATIONS[operation].most or len(arguments))
        ):
            raise ValueError(f"{operation} has {len(arguments)} arguments")
        return Call(operation, tuple(map(self._expression, arguments)))


def _matrix(format: str, shape: tuple[int, int], data: Array, indices: Array, indptr: Array) -> Any:
    matrix = {"csc": sparse.csc_array, "csr": sparse.csr_array}[format]((data, indices, indptr), shape=shape)
    # Compiled code trusts these indices.
    matrix.check_format(full_check=True)
    return matrix


def _check_shapes(result: Any) -> None:
    """Refuse arrays that do not fit together, as after a file was edited and packed again."""
    fields = vars(result)
    if "probabilities" in fields:
        masses, fitting = result.probabilities, (*result.probabilities.shape, len(result.variables))
        if result.states.shape != fitting or masses.dtype.kind != "f" or not np.isfinite(masses).all():
            raise ValueError("the states and the probabilities of a law do not fit together")
    if "laws" in fields and not result.times.shape == result.error.shape == (len(result.laws),):
        raise ValueError("the times and the laws do not fit together")
    if "targets" in fields and len(result.starts) > 1:
        size = len(result.starts) - 1
        _matrix("csc", (size, size), result.rates, result.targets, result.starts)
