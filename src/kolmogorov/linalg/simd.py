"""Vectors of eight floats for kernels.

LLVM turns each operation into the widest instructions that the machine has, whereas its automatic
vectoriser gives up on loops this short.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="kolmogorov_vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


register_model(_VectorType)(_VectorModel)
VECTOR = _VectorType()


class Emitter:
    """Writes the LLVM instructions of each operation."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def load(self, data: Any, index: Any) -> Any:
        """Eight floats from a flat index on."""
        return self._builder.load(self._address(data, index), align=8)

    def store(self, data: Any, index: Any, vector: Any) -> None:
        self._builder.store(vector, self._address(data, index), align=8)

    def spread(self, value: Any) -> Any:
        """The value in every lane."""
        return self._shuffled(self._builder.insert_element(_FLOATS(None), value, _INDEX(0)), [0] * LANES)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        """a*b + c."""
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        function = cgutils.get_or_insert_function(self._builder.module, kind, "llvm.fmuladd.v8f64")
        return self._builder.call(function, [a, b, c])

    def larger(self, a: Any, b: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered(">", a, b), a, b)

    def where_above(self, test: Any, level: Any, vector: Any) -> Any:
        """The vector where test > level, else 0."""
        return self._builder.select(self._builder.fcmp_ordered(">", test, level), vector, _FLOATS(None))

    def total(self, vector: Any) -> Any:
        return self._folded(vector, self._builder.fadd)

    def largest(self, vector: Any) -> Any:
        return self._folded(vector, self.larger)

    def _address(self, data: Any, index: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [index]), _FLOATS.as_pointer())

    def _shuffled(self, vector: Any, lanes: list[int]) -> Any:
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(lanes))

    def _folded(self, vector: Any, combine: Callable[..., Any]) -> Any:
        for shift in (4, 2, 1):
            vector = combine(vector, self._shuffled(vector, [lane ^ shift for lane in range(LANES)]))
        return self._builder.extract_element(vector, _INDEX(0))


def operation(returns: Any, emit: Callable[..., Any], count: int | None = None) -> Any:
    """Return a function for kernels. `emit(builder, *arguments)` gets each array as a pointer to its data."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            value = emit(builder, *plain)
            return context.get_dummy_value() if returns is types.void else value

        return returns(*(types.int64 if isinstance(k, types.Integer) else k for k in kinds)), generate

    # Numba reads an intrinsic's arguments from its Python signature.
    by_count = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        7: lambda _, a, b, c, d, e, f, g: typed(a, b, c, d, e, f, g),
        11: lambda _, a, b, c, d, e, f, g, h, i, j, k: typed(a, b, c, d, e, f, g, h, i, j, k),
    }
    return intrinsic(by_count[count or emit.__code__.co_argcount - 1])


def _emitted(returns: Any, method: Callable[..., Any]) -> Any:
    count = method.__code__.co_argcount - 1
    return operation(returns, lambda builder, *arguments: method(Emitter(builder), *arguments), count)


load = _emitted(VECTOR, Emitter.load)
store = _emitted(types.void, Emitter.store)
spread = _emitted(VECTOR, Emitter.spread)
fma = _emitted(VECTOR, Emitter.fma)
larger = _emitted(VECTOR, Emitter.larger)
where_above = _emitted(VECTOR, Emitter.where_above)
total = _emitted(types.float64, Emitter.total)
largest = _emitted(types.float64, Emitter.largest)

# Counters that threads share, in an int64 array.
peek = operation(types.int64, lambda b, data, index: b.load_atomic(b.gep(data, [index]), "acquire", 8))
bump = operation(
    types.int64, lambda b, data, index, step: b.atomic_rmw("add", b.gep(data, [index]), step, "seq_cst")
)
"""`bump(array, index, step)`: add atomically, and return the value before."""
claim = operation(
    types.boolean,
    lambda b, data, index, seen: b.extract_value(
        b.cmpxchg(b.gep(data, [index]), seen, b.sub(seen, seen.type(1)), "seq_cst", "seq_cst"), 1
    ),
)
"""`claim(array, index, seen)`: count down by one if the counter still is `seen`, and tell whether it was."""


def _define(symbol: Any, instruction: str) -> None:
    apply = operation(VECTOR, lambda b, x, y: getattr(b, instruction)(x, y))
    overload(symbol)(lambda x, y: (lambda x, y: apply(x, y)) if x == y == VECTOR else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
