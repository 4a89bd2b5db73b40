"""The innermost loops of a product with Q, written as LLVM code so that they hold only loads and multiply-adds.

`add_segments` serves any block. `stream` is quicker on a run of blocks whose segments follow on from each other,
because it looks their sources up only once.
"""

from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils

from kolmogorov.linalg.simd import LANES, VECTOR, Emitter, operation

# `stream` has a loop for each number of segments up to this. Each more would add to the time to compile.
MOST_STREAMED = 8
# Masses below this are set to 0, because subnormal numbers would slow every later step.
TINY = 1e-250


def _add_segments(
    builder: IRBuilder, flow: Value, rates: Value, sources: Value, vectors: Value, old: Value, first: Value, end: Value
) -> Value:  # fmt: skip
    """Unrolled by the bits of the count: a loop this short would spend more on itself than on its work."""
    emit = Emitter(builder)
    integer = first.type
    count = builder.sub(end, first)
    summed = cgutils.alloca_once_value(builder, flow)
    segment = cgutils.alloca_once_value(builder, first)

    def add(number: int) -> None:
        for _ in range(number):
            k = builder.load(segment)
            source = builder.add(old, builder.sext(builder.load(builder.gep(sources, [k])), integer))
            rate = emit.load(rates, builder.mul(k, integer(LANES)))
            builder.store(emit.fma(rate, emit.load(vectors, source), builder.load(summed)), summed)
            builder.store(builder.add(k, integer(1)), segment)

    for bit in (4, 2, 1):
        with builder.if_then(cgutils.is_true(builder, builder.and_(count, integer(bit)))):
            add(bit)
    eights = builder.ashr(count, integer(3))
    with cgutils.for_range(builder, eights):
        add(8)
    return builder.load(summed)


def _stream(
    builder: IRBuilder, rates: Value, sources: Value, exit_rates: Value, vectors: Value, old: Value, new: Value,
    lane: Value, first: Value, count: Value, length: Value, inverse_rate: Value,
) -> None:  # fmt: skip
    emit = Emitter(builder)
    integer = first.type
    # Point each array at the first block of the run.
    before = builder.gep(vectors, [builder.add(old, lane)])
    after = builder.gep(vectors, [builder.add(new, lane)])
    rates = builder.gep(rates, [builder.mul(first, integer(LANES))])
    exit_rates = builder.gep(exit_rates, [lane])
    sources = builder.gep(sources, [first])
    done = builder.append_basic_block()
    switch = builder.switch(count, done)
    for segments in range(1, MOST_STREAMED + 1):
        case = builder.append_basic_block()
        switch.add_case(integer(segments), case)
        builder.position_at_end(case)
        source_lanes = [builder.load(builder.gep(sources, [integer(k)])) for k in range(segments)]
        inflows = [builder.gep(vectors, [builder.add(old, builder.sext(s, integer))]) for s in source_lanes]
        with cgutils.for_range(builder, length) as loop:
            offset = builder.mul(loop.index, integer(LANES))
            mass = emit.load(before, offset)
            own_rates = builder.gep(rates, [builder.mul(offset, integer(segments))])
            flow = builder.fmul(builder.fneg(emit.load(exit_rates, offset)), mass)
            for k, inflow in enumerate(inflows):
                flow = emit.fma(emit.load(own_rates, integer(k * LANES)), emit.load(inflow, offset), flow)
            mass = emit.fma(inverse_rate, flow, mass)
            emit.store(after, offset, emit.where_above(mass, mass.type([TINY] * LANES), mass))
        builder.branch(done)
    builder.position_at_end(done)


add_segments = operation(VECTOR, _add_segments)
"""flow + Σ rates[8k:] × vectors[old + sources[k]:], over the segments k from `first` to `end`."""

stream = operation(types.void, _stream)
"""Write p + Q p × `inverse_rate` for `length` blocks from `lane` on, each of which has `count` segments.

p begins at `vectors[old]`, and the result at `vectors[new]`.
"""
