"""The innermost loops of a step, written as LLVM code so that they hold nothing but loads and multiply-adds."""

from typing import Any

from numba import types
from numba.core import cgutils

from kolmogorov.linalg.simd import LANES, VECTOR, Emitter, operation

MOST_STREAMED = 8
# Subnormal numbers would slow every later step.
TINY = 1e-250


def _add_pieces(
    builder: Any, flow: Any, rates: Any, sources: Any, law: Any, old: Any, first: Any, end: Any
) -> Any:
    """Unrolled by the bits of the count: a loop this short would spend more on itself than on its work."""
    emit, count, whole = Emitter(builder), builder.sub(end, first), first.type
    summed, piece = cgutils.alloca_once_value(builder, flow), cgutils.alloca_once_value(builder, first)

    def add(number: int) -> None:
        for _ in range(number):
            k = builder.load(piece)
            source = builder.add(old, builder.sext(builder.load(builder.gep(sources, [k])), whole))
            rate = emit.load(rates, builder.mul(k, whole(LANES)))
            builder.store(emit.fma(rate, emit.load(law, source), builder.load(summed)), summed)
            builder.store(builder.add(k, whole(1)), piece)

    for number in (4, 2, 1):
        with builder.if_then(cgutils.is_true(builder, builder.and_(count, whole(number)))):
            add(number)
    with cgutils.for_range(builder, builder.ashr(count, whole(3))):
        add(8)
    return builder.load(summed)


def _stream(
    builder: Any, rates: Any, sources: Any, exit_rates: Any, law: Any, old: Any, new: Any,
    at: Any, first: Any, count: Any, length: Any, inverse: Any,
) -> None:  # fmt: skip
    emit, whole = Emitter(builder), first.type
    before, after = builder.gep(law, [builder.add(old, at)]), builder.gep(law, [builder.add(new, at)])
    rates, exit_rates = builder.gep(rates, [builder.mul(first, whole(LANES))]), builder.gep(exit_rates, [at])
    sources, done = builder.gep(sources, [first]), builder.append_basic_block()
    switch = builder.switch(count, done)
    for number in range(1, MOST_STREAMED + 1):
        case = builder.append_basic_block()
        switch.add_case(whole(number), case)
        builder.position_at_end(case)
        offsets = [builder.sext(builder.load(builder.gep(sources, [whole(k)])), whole) for k in range(number)]
        feeds = [builder.gep(law, [builder.add(old, offset)]) for offset in offsets]
        with cgutils.for_range(builder, length) as loop:
            lane = builder.mul(loop.index, whole(LANES))
            here, own = emit.load(before, lane), builder.gep(rates, [builder.mul(lane, whole(number))])
            flow = builder.fmul(builder.fneg(emit.load(exit_rates, lane)), here)
            for k, feed in enumerate(feeds):
                flow = emit.fma(emit.load(own, whole(k * LANES)), emit.load(feed, lane), flow)
            here = emit.fma(inverse, flow, here)
            emit.store(after, lane, emit.where_above(here, here.type([TINY] * LANES), here))
        builder.branch(done)
    builder.position_at_end(done)


add_pieces = operation(VECTOR, _add_pieces)
"""flow + Σ rates[8k:] × law[old + sources[k]:], over the pieces k from `first` to `end`."""

stream = operation(types.void, _stream)
"""Step `length` blocks from lane `at` on. Each has `count` pieces, whose sources follow on from the block before."""
