"""The inner loop of the scorer's convolutions, written with explicit vectors.

Numba does not keep a block of sums in registers by itself. The vectors are LLVM's generic ones, so this compiles for
any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE_FRAMES, TILE_OUTPUTS = 6, 16

_VECTOR = ir.VectorType(ir.FloatType(), TILE_OUTPUTS)


def _number(value: int) -> Any:
    return ir.Constant(ir.IntType(64), value)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    source, weights, out = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 3, 4))
    _, first, hop, _, _, out_first, out_hop = arguments

    def vector_at(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())

    def weights_row(row: Any) -> Any:
        return builder.load(vector_at(weights, builder.mul(row, _number(TILE_OUTPUTS))), align=4)

    def spread(value: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), TILE_OUTPUTS), None)
        return builder.shuffle_vector(builder.insert_element(zero, value, _number(0)), zero, lanes)

    span = builder.sub(builder.extract_value(weights.shape, 0), _number(2))
    bias, floor = weights_row(span), weights_row(builder.add(span, _number(1)))
    frames = [_number(frame) for frame in range(TILE_FRAMES)]
    starts = [builder.gep(source.data, [builder.add(first, builder.mul(hop, frame))]) for frame in frames]
    sums = [cgutils.alloca_once_value(builder, bias) for _ in frames]
    with cgutils.for_range(builder, span) as loop:
        weight = weights_row(loop.index)
        for start, total in zip(starts, sums, strict=True):
            product = builder.fmul(spread(builder.load(builder.gep(start, [loop.index]))), weight, flags=("contract",))
            builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)
    for frame, total in zip(frames, sums, strict=True):
        value = builder.load(total)
        value = builder.select(builder.fcmp_ordered(">", value, floor), value, floor)
        builder.store(value, vector_at(out, builder.add(out_first, builder.mul(out_hop, frame))), align=4)


@intrinsic
def _tile(_: Any, source: Any, first: Any, hop: Any, weights: Any, out: Any, out_first: Any, out_hop: Any) -> Any:
    return types.void(source, types.int64, types.int64, weights, out, types.int64, types.int64), _generate


tile: Any = _tile
"""tile(source, first, hop, weights, out, out_first, out_hop), inside a kernel, for each frame and k of one tile:

    out[out_first + frame * out_hop + k] = max(floor[k], bias[k] + sum(source[first + frame * hop + i] * weights[i, k]))

The last two rows of `weights` are the bias and the floor. Arrays are contiguous float32; bounds are not checked.
"""
