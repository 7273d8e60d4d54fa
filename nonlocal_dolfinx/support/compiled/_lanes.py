"""Four floats in one SIMD register, for compiled code. Each of the four places is a lane.

LLVM does not vectorise the short loops of a quadrature rule, nor loops with table look-ups, so such
loops spell their vector operations out with this type. Arithmetic, `min`, `max` and `math.sqrt` act
lane by lane, and a plain float counts as four equal ones. `<` gives ones and zeros, so that `*`
serves as "and", and `+` as "or".
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_INT32 = ir.IntType(32)
_ZEROS, _ONES = (ir.Constant(DOUBLES, WIDTH * [value]) for value in (0.0, 1.0))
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


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Any = DOUBLES) -> Any:
    """Emit a vector pointer to array[row, column], the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, vector.as_pointer())


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Broadcast `value` to every lane."""
    return lanes_type(types.float64), lambda context, builder, _, args: broadcast(builder, args[0])


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Load array[row, column : column + 4], of single or double precision."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if array.dtype == types.float32:
            address = _address(context, builder, signature, args, _SINGLES)
            return builder.fpext(builder.load(address, align=4, typ=_SINGLES), DOUBLES)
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


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """The float in lane `index`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(lanes_type, types.intp), emit


@intrinsic
def lanes(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Pack four floats into lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(DOUBLES, None)
        for k, value in enumerate(args):
            result = builder.insert_element(result, value, _INT32(k))
        return result

    return lanes_type(*WIDTH * [types.float64]), emit


@intrinsic
def choose(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `condition` is not zero, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        condition, chosen, otherwise = _widened(builder, args)
        return builder.select(builder.fcmp_ordered("!=", condition, _ZEROS), chosen, otherwise)

    return lanes_type(condition, chosen, otherwise), emit


@intrinsic
def anywhere(typing: Any, condition: Any) -> Any:
    """Whether any lane is not zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", args[0], _ZEROS), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes_type), emit


def _widened(builder: Any, values: Any) -> list[Any]:
    return [value if value.type == DOUBLES else broadcast(builder, value) for value in values]


def _define(operation: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Define a binary operation for lanes, and for a float with lanes."""
    kinds = [(lanes_type, lanes_type), (lanes_type, types.float64), (types.float64, lanes_type)]
    type_callable(operation)(lambda _: lambda a, b: lanes_type if (a, b) in kinds else None)
    for kind in kinds:
        lower_builtin(operation, *kind)(
            lambda _, builder, __, args: emit(builder, *_widened(builder, args))
        )


def _square_root(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.FunctionType(DOUBLES, [DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
    return builder.call(function, args)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=FUSED))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(
    operator.lt,
    lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), _ONES, _ZEROS),
)
type_callable(math.sqrt)(lambda _: lambda value: lanes_type if value == lanes_type else None)
lower_builtin(math.sqrt, lanes_type)(_square_root)
