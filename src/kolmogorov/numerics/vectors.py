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
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="kolmogorov_vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_VectorType)(_VectorModel)
_vector = _VectorType()


def _operation(returns: Any, emit: Callable[..., Any]) -> Any:
    """Return an intrinsic. `emit(builder, *arguments)` gets each array as a pointer to its data."""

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

    by_count = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
    }
    return intrinsic(by_count[emit.__code__.co_argcount - 1])


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), lanes))


def _spread(builder: Any, value: Any) -> Any:
    return _shuffled(
        builder, builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0)), [0] * LANES
    )


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _folded(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    for shift in (4, 2, 1):
        vector = combine(vector, _shuffled(builder, vector, [lane ^ shift for lane in range(LANES)]))
    return builder.extract_element(vector, _INDEX(0))


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f64"), [a, b, c])


load = _operation(_vector, lambda b, data, index: b.load(_address(b, data, index), align=8))
"""`load(array, index)`: eight floats from a flat index on."""
store = _operation(types.void, lambda b, data, index, v: b.store(v, _address(b, data, index), align=8))
spread = _operation(_vector, _spread)
"""`spread(x)`: x in every lane."""
fma = _operation(_vector, _fused)
"""`fma(a, b, c)`: a*b + c."""
larger = _operation(_vector, _larger)
where_above = _operation(
    _vector,
    lambda b, test, level, v: b.select(b.fcmp_ordered(">", test, level), v, ir.Constant(_VECTOR, None)),
)
"""`where_above(test, level, v)`: v where test > level, else 0."""
total = _operation(types.float64, lambda b, v: _folded(b, v, b.fadd))
largest = _operation(types.float64, lambda b, v: _folded(b, v, lambda x, y: _larger(b, x, y)))

# Counters that threads share, in an int64 array.
peek = _operation(types.int64, lambda b, data, index: b.load_atomic(b.gep(data, [index]), "acquire", 8))
bump = _operation(
    types.int64, lambda b, data, index, step: b.atomic_rmw("add", b.gep(data, [index]), step, "seq_cst")
)
"""`bump(array, index, step)`: add atomically, and return the value before."""
claim = _operation(
    types.boolean,
    lambda b, data, index, seen: b.extract_value(
        b.cmpxchg(b.gep(data, [index]), seen, b.sub(seen, seen.type(1)), "seq_cst", "seq_cst"), 1
    ),
)
"""`claim(array, index, seen)`: count down by one if the counter still is `seen`, and tell whether it was."""


def _define(symbol: Any, instruction: str) -> None:
    apply = _operation(_vector, lambda b, x, y: getattr(b, instruction)(x, y))
    overload(symbol)(lambda x, y: (lambda x, y: apply(x, y)) if x == y == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
