"""Machine code for tapes, made by the LLVM that Numba brings, and how kernels call it.

The kernels are the same for all models, so Numba compiles them once and keeps them on disk. A model adds
only its tapes. Those take milliseconds, and live in memory alone: no generated code is written or read.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar, cast

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, register_jitable

from kolmogorov.expressions.tree import COMPARISONS
from kolmogorov.simulation.tape import Step

_F = TypeVar("_F", bound=Callable[..., Any])
_FLOAT = ir.DoubleType()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_FLOAT.as_pointer()])
_ZERO, _ONE = _FLOAT(0.0), _FLOAT(1.0)
_ARITHMETIC = {"+": "fadd", "*": "fmul", "/": "fdiv", "neg": "fneg"}
_LIBRARY = {"^": "pow", "abs": "llvm.fabs.f64", "fmin": "llvm.minnum.f64", "fmax": "llvm.maxnum.f64"}
_LIBRARY |= {name: f"llvm.{name}.f64" for name in ("sqrt", "floor", "ceil")}
_LIBRARY |= {name: name for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "erf", "tgamma")}
_LIBRARY |= {name: name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")}
# LLVM's time to schedule instructions grows faster than their number.
_MOST_OPTIMISED = 4000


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
    level = 2 if sum(map(len, functions)) <= _MOST_OPTIMISED else 0
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        opt=level, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return Code(tuple(engine.get_function_address(f"tape{k}") for k in range(len(functions))), engine)


def _write(function: Any, steps: tuple[Step, ...]) -> None:
    builder, values = ir.IRBuilder(function.append_basic_block()), []

    def slot(number: int) -> Any:
        return builder.gep(function.args[0], [ir.IntType(64)(number)])

    for operation, *arguments in steps:
        if operation == "store":
            builder.store(values[arguments[1]], slot(arguments[0]))
        elif operation == "load":
            values.append(builder.load(slot(arguments[0])))
        elif operation == "literal":
            values.append(_FLOAT(arguments[0]))
        else:
            values.append(_applied(builder, operation, *(values[k] for k in arguments)))
    builder.ret_void()


def _applied(builder: Any, operation: str, *parts: Any) -> Any:
    """The instructions of one operation, with the meaning that NumPy gives it, also for nan."""
    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*parts)
    if operation in _LIBRARY:
        name, kind = _LIBRARY[operation], ir.FunctionType(_FLOAT, [_FLOAT] * len(parts))
        return builder.call(
            builder.module.globals.get(name) or ir.Function(builder.module, kind, name), parts
        )
    if operation in (*COMPARISONS, "and", "or", "not"):
        return builder.select(_truth(builder, operation, *parts), _ONE, _ZERO)
    first, last = parts[0], parts[-1]
    match operation:
        case "where":
            return builder.select(_truth(builder, "!=", first, _ZERO), parts[1], last)
        case "min" | "max":
            wins = _truth(builder, "<" if operation == "min" else ">", first, last)
            return builder.select(builder.or_(wins, _truth(builder, "!=", first, first)), first, last)
        case "sign":
            below = builder.select(_truth(builder, "<", first, _ZERO), _FLOAT(-1.0), first)
            return builder.select(_truth(builder, ">", first, _ZERO), _ONE, below)
        case "round":
            return _applied(builder, "floor", builder.fadd(first, _FLOAT(0.5)))
        case "factorial":
            return _applied(builder, "tgamma", builder.fadd(first, _ONE))
        case "mod":
            rest = builder.frem(first, last)
            differ = builder.xor(_truth(builder, "<", rest, _ZERO), _truth(builder, "<", last, _ZERO))
            wraps = builder.and_(differ, _truth(builder, "!=", rest, _ZERO))
            return builder.select(wraps, builder.fadd(rest, last), rest)
    raise AssertionError(f"the operation {operation} has no machine code")


def _truth(builder: Any, operation: str, *parts: Any) -> Any:
    if operation in COMPARISONS:
        return (builder.fcmp_unordered if operation == "!=" else builder.fcmp_ordered)(operation, *parts)
    truths = [_truth(builder, "!=", part, _ZERO) for part in parts]
    return getattr(builder, f"{operation}_")(*truths)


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
