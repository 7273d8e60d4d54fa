"""Four floats in one SIMD register, for compiled code.

LLVM does not vectorise the short loops of a quadrature rule, nor loops with table look-ups, so
the kernels spell their vector operations out with this type.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)
FUSED = ("contract",)

type Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes_type = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a vector made of the given lanes of two vectors laid end to end."""
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    )


def broadcast(builder: Any, value: Any) -> Any:
    """Emit a vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return shuffle(builder, builder.insert_element(empty, value, _INT32(0)), empty, [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a vector pointer to array[row, column], the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, DOUBLES.as_pointer())


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return lanes_type(types.float64), lambda context, builder, _, args: broadcast(builder, args[0])


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + 4]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=DOUBLES)

    return lanes_type(array, row, column), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """array[row, column : column + 4] = value."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.void(array, row, column, value), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = builder.fadd(args[0], shuffle(builder, args[0], args[0], [2, 3, 0, 1]))
        return builder.fadd(*(builder.extract_element(halves, _INT32(k)) for k in (0, 1)))

    return types.float64(lanes_type), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Give an arithmetic operator its meaning on lanes."""

    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda left, right: lanes_type if left == right == lanes_type else None

    @lower_builtin(operation, lanes_type, lanes_type)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=FUSED)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
