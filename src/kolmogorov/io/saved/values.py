"""Results as JSON values and arrays, and back."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from kolmogorov._util.arrays import Array
from kolmogorov.errors import InputError, quote
from kolmogorov.expressions import Call, Expression, Name, Number
from kolmogorov.expressions.functions import OPERATIONS
from kolmogorov.io.saved.archive import Archive
from kolmogorov.io.saved.models import model_of, parts_of, solvable
from kolmogorov.io.saved.schema import KINDS, SCOPE, NewerFormat, class_of, construct, kind_of, saved_fields
from kolmogorov.models.base import Model
from kolmogorov.models.scope import FrozenMapping, Scope
from kolmogorov.results.base import Result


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

    def _result(self, result: Result, place: str) -> dict[str, Any]:
        kind = kind_of(result)
        if kind is None:
            raise InputError(
                f"A {type(result).__name__} cannot be saved. Save one of the package's own results."
            )
        if kind.startswith("varying_") and result.model is not None:
            result = dataclasses.replace(result, model=solvable(result.model))
        return {"kind": kind, "fields": self._table(saved_fields(result, KINDS[kind].fields), place)}

    def _array(self, array: Array, place: str) -> str:
        key = (array.__array_interface__["data"][0], array.shape, array.strides, array.dtype.str)
        if key not in self._array_names:
            self._array_names[key] = place
            self.arrays[place] = array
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
                self.shared[number] = {"scope": self._table(saved_fields(value, SCOPE), f"shared/{number}")}
        return self._numbers[id(value)][0]


class Reader:
    """Turns JSON values back. Only the classes of `KINDS` and the models' own constructors are ever called."""

    def __init__(self, archive: Archive, shared: list[Any]) -> None:
        self._archive = archive
        self._listed = shared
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
                return self._result(inner["kind"], inner["fields"])
            case "scope":
                return construct(Scope, SCOPE, self._table(inner))
            case "sparse":
                return _matrix(**self._table(inner))
            case "table":
                return FrozenMapping(self._table(inner))
        raise NewerFormat(f"a value of the kind {quote(tag)}")

    def _table(self, given: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(item) for name, item in given.items()}

    def _result(self, kind: str, given: dict[str, Any]) -> Result:
        result = construct(class_of(kind), KINDS[kind].fields, self._table(given))
        _check_shapes(saved_fields(result, KINDS[kind].fields))
        return result

    def _expression(self, given: Any) -> Expression:
        if not isinstance(given, list):
            return Name(given) if isinstance(given, str) else Number(float(self.value(given)))
        operation, *arguments = given
        if operation not in OPERATIONS:
            raise NewerFormat(f"the function {quote(operation)}")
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


def _check_shapes(saved: Mapping[str, Any]) -> None:
    """Refuse the fields of a result if its arrays do not fit together, as after a file was edited."""
    if "probabilities" in saved:
        masses = saved["probabilities"]
        shape = (*masses.shape, len(saved["scope"].variables))
        if saved["states"].shape != shape or masses.dtype.kind != "f" or not np.isfinite(masses).all():
            raise ValueError("the states and the probabilities of a distribution do not fit together")
    if "laws" in saved and not saved["times"].shape == saved["error"].shape == (len(saved["laws"]),):
        raise ValueError("the times and the distributions do not fit together")
    if "targets" in saved and len(saved["starts"]) > 1:
        size = len(saved["starts"]) - 1
        _matrix("csc", (size, size), saved["rates"], saved["targets"], saved["starts"])
