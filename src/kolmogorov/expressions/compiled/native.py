"""Machine code for tapes, made by the LLVM that Numba brings, and how kernels call it.

The kernels are the same for all models, so Numba compiles them once and keeps them on disk. A model adds
only its tapes. Those take milliseconds, and live in memory alone: no generated code is written or read.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, register_jitable

from kolmogorov.expressions.compiled.tape import Step
from kolmogorov.expressions.tree import COMPARISONS

_F = TypeVar("_F", bound=Callable[..., Any])
_FLOAT = ir.DoubleType()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_FLOAT.as_pointer()])
_ZERO = _FLOAT(0.0)
_ONE = _FLOAT(1.0)
_ARITHMETIC = {"+": "fadd", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_LIBRARY = {"^": "pow", "abs": "llvm.fabs.f64", "fmin": "llvm.minnum.f64", "fmax": "llvm.maxnum.f64"}
_LIBRARY |= {name: f"llvm.{name}.f64" for name in ("sqrt", "floor", "ceil", "copysign")}
_LIBRARY |= {name: name for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "erf", "tgamma")}
_LIBRARY |= {name: name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")}
# LLVM's time to schedule a block grows faster than its length.
_MOST_OPTIMISED_STEPS = 4000
_STEPS_IN_A_BLOCK = 200


class Code(NamedTuple):
    """The `addresses` of compiled tapes. They are valid while `engine` lives."""

    addresses: tuple[int, ...]
    engine: Any


@lru_cache(maxsize=64)
def compiled(functions: tuple[tuple[Step, ...], ...]) -> Code:
    """Compile the steps of some tapes, each to a function of the workspace."""
    module = ir.Module()
    for k, steps in enumerate(functions):
        _write(ir.Function(module, _SIGNATURE, f"tape{k}"), steps)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    level = 2 if sum(map(len, functions)) <= _MOST_OPTIMISED_STEPS else 0
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        opt=level, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return Code(tuple(engine.get_function_address(f"tape{k}") for k in range(len(functions))), engine)


def _write(function: Any, steps: tuple[Step, ...]) -> None:
    builder = ir.IRBuilder(function.append_basic_block())
    values: list[Any] = []

    def slot(number: int) -> Any:
        return builder.gep(function.args[0], [ir.IntType(64)(number)])

    for k, (operation, *arguments) in enumerate(steps, 1):
        if k % _STEPS_IN_A_BLOCK == 0:
            following = function.append_basic_block()
            builder.branch(following)
            builder.position_at_end(following)
        if operation == "store":
            builder.store(_number(builder, values[arguments[1]]), slot(arguments[0]))
        elif operation == "require":
            with builder.if_then(builder.not_(_truth(builder, values[arguments[0]])), likely=False):
                builder.ret_void()
        elif operation == "load":
            values.append(builder.load(slot(arguments[0])))
        elif operation == "literal":
            values.append(_FLOAT(arguments[0]))
        else:
            values.append(_applied(builder, operation, *(values[k] for k in arguments)))
    builder.ret_void()


def _applied(builder: Any, operation: str, *parts: Any) -> Any:
    """The instructions of one operation, with the meaning that NumPy gives it, also for nan."""
    if operation in ("and", "or", "not"):
        return getattr(builder, f"{operation}_")(*(_truth(builder, part) for part in parts))
    if operation == "where":
        return builder.select(_truth(builder, parts[0]), *(_number(builder, part) for part in parts[1:]))
    parts = tuple(_number(builder, part) for part in parts)
    if operation in COMPARISONS:
        return (builder.fcmp_unordered if operation == "!=" else builder.fcmp_ordered)(operation, *parts)
    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*parts)
    if operation in _LIBRARY:
        name = _LIBRARY[operation]
        kind = ir.FunctionType(_FLOAT, [_FLOAT] * len(parts))
        return builder.call(
            builder.module.globals.get(name) or ir.Function(builder.module, kind, name), parts
        )
    return _composed(builder, operation, parts[0], parts[-1])


def _composed(builder: Any, operation: str, first: Any, last: Any) -> Any:
    """The operations that take several instructions."""
    do = partial(_applied, builder)
    match operation:
        case "min" | "max":
            wins = do("<" if operation == "min" else ">", first, last)
            return do("where", do("or", wins, do("!=", first, first)), first, last)
        case "sign":
            below = do("where", do("<", first, _ZERO), _FLOAT(-1.0), first)
            return do("where", do(">", first, _ZERO), _ONE, below)
        case "unit_step":
            # LLVM would turn a comparison into a branch, which a random draw makes unpredictable.
            return do("+", do("copysign", _FLOAT(0.5), first), _FLOAT(0.5))
        case "round":
            return do("floor", do("+", first, _FLOAT(0.5)))
        case "factorial":
            return do("tgamma", do("+", first, _ONE))
        case "mod":
            rest = builder.frem(first, last)
            wraps = do("and", builder.xor(do("<", rest, _ZERO), do("<", last, _ZERO)), rest)
            return do("where", wraps, do("+", rest, last), rest)
    raise AssertionError(f"the operation {operation} has no machine code")


# The value of a comparison stays one bit until a number is needed.


def _number(builder: Any, value: Any) -> Any:
    return value if value.type == _FLOAT else builder.select(value, _ONE, _ZERO)


def _truth(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _ZERO) if value.type == _FLOAT else value


@intrinsic  # type: ignore[untyped-decorator]
def invoke(typing: Any, address: Any, workspace: Any) -> Any:
    """In a kernel, `invoke(address, workspace)` calls a compiled tape, or Python through ctypes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[1])(context, builder, arguments[1])
        builder.call(builder.inttoptr(arguments[0], _SIGNATURE.as_pointer()), [array.data])
        return context.get_dummy_value()

    return types.void(types.int64, workspace), lower


def helper(function: _F) -> _F:
    """Mark a part of kernels that allocates nothing. It counts no references, which costs more than an event."""
    return cast(_F, register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function))


@register_jitable(_nrt=True)  # type: ignore[untyped-decorator]
def poisson(random: np.random.Generator, mean: float) -> int:
    """Draw a Poisson count for a helper. Numba's own sampler allocates, which a helper cannot."""
    return random.poisson(mean)
