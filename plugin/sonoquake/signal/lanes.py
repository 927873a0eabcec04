"""Eight float64 numbers that a kernel treats as one, so that recursive filters run on vector instructions.

A compiler cannot vectorise a recursion along time. With one channel or one band in each lane it need not: the four
operations on lanes become the widest instructions that the processor has. Lanes never mix, so a channel's result does
not depend on its neighbours. These functions exist only inside kernels.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [index])


def _lane(number: int) -> Any:
    return ir.Constant(ir.IntType(32), number)


@intrinsic
def _spread(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for number in range(WIDTH):
            vector = builder.insert_element(vector, arguments[0], _lane(number))
        return vector

    return _LANES(types.float64), build


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.int64), build


@intrinsic
def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.int64, lanes), build


def _call(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    suffix = f"v{WIDTH}f64" if arguments[0].type == _VECTOR else "f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), arguments)


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, a, a), lambda context, builder, signature, arguments: _call(builder, "fmuladd", arguments)


@intrinsic
def _root(_: Any, a: Any) -> Any:
    return _LANES(a), lambda context, builder, signature, arguments: _call(builder, "sqrt", arguments)


@intrinsic
def _if_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(a, b, then, otherwise), build


@intrinsic
def _pick(_: Any, lanes: Any, number: Any) -> Any:
    return types.float64(lanes, types.int64), lambda context, builder, _, arguments: builder.extract_element(*arguments)


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)

    @overload(operation, inline="always")
    def choose(a: Any, b: Any) -> Any:
        def on_lanes(a: Any, b: Any) -> Any:
            return apply(a, b)

        return on_lanes if a == b == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

spread: Any = _spread
"""spread(x): x in every lane."""
load: Any = _load
"""load(array, index): eight neighbours of a contiguous float64 array, from a flat index on. Bounds are not checked."""
store: Any = _store
"""store(array, index, lanes): the reverse of `load`."""
multiply_add: Any = _multiply_add
"""multiply_add(a, b, c): a * b + c, in one instruction where there is one. It takes plain numbers too."""
root: Any = _root
"""root(a): the square roots."""
if_above: Any = _if_above
"""if_above(a, b, then, otherwise): in each lane `then` if a > b, else `otherwise`."""
pick: Any = _pick
"""pick(lanes, number): the number in one lane."""
