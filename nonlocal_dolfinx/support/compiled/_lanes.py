"""Four or eight floats in one SIMD register, for compiled code. Each place is a lane.

LLVM does not vectorise the short loops of a quadrature rule, nor loops with table look-ups, so such
loops spell their vector operations out with this type. Arithmetic, `min`, `max`, `abs` and
`math.sqrt` act lane by lane, and a plain float counts as equal lanes. `<` and `>` give ones and
zeros, so that `*` serves as "and", and `+` as "or". `like`, `choose` and `bits` take plain floats
too, so that one formula can serve both. A processor with narrower registers uses several.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..base import Array

WIDTH, WIDE = 4, 8
FUSED = ("contract",)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)

type Lanes = Any


class LanesType(types.Type):
    """numba's type for lanes of a given width."""

    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"Lanes{width}")


_NARROW, _WIDE = LanesType(WIDTH), LanesType(WIDE)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def aligned(rows: int, columns: int) -> Array:
    """An array of zeros that begins on a cache line, so that no wide load straddles two."""
    room = np.zeros(rows * columns + WIDE)
    first = -room.ctypes.data // 8 % WIDE
    return room[first : first + rows * columns].reshape(rows, columns)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Emit a vector made of the given lanes of two vectors laid end to end."""
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
    )


def _broadcast(builder: Any, value: Any, kind: Any) -> Any:
    """Emit `value` as a vector of this `kind`, unless it is one or the kind is a float."""
    if not isinstance(kind, LanesType) or value.type == kind.vector:
        return value
    empty = ir.Constant(kind.vector, None)
    first = builder.insert_element(empty, value, _INT32(0))
    return shuffle(builder, first, empty, [0] * kind.width)


def _widest(*kinds: Any) -> Any:
    """The type of the lanes among `kinds`, or else float."""
    return next((kind for kind in kinds if isinstance(kind, LanesType)), types.float64)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Any) -> Any:
    """Emit a vector pointer to array[row, column], the first three arguments."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, vector.as_pointer())


def _filled(kind: Any) -> Callable[..., Any]:
    return lambda context, builder, _, args: _broadcast(builder, args[-1], kind)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Broadcast `value` to four lanes."""
    return _NARROW(types.float64), _filled(_NARROW)


@intrinsic
def wide(typing: Any, value: Any) -> Any:
    """Broadcast `value` to eight lanes."""
    return _WIDE(types.float64), _filled(_WIDE)


@intrinsic
def like(typing: Any, model: Any, value: Any) -> Any:
    """Broadcast `value` to as many lanes as `model` has."""
    return _widest(model)(model, types.float64), _filled(model)


def _loaded(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, single = signature.return_type, signature.args[0].dtype == types.float32
    stored = ir.VectorType(ir.FloatType(), kind.width) if single else kind.vector
    value = builder.load(_address(context, builder, signature, args, stored), align=4, typ=stored)
    return builder.fpext(value, kind.vector) if single else value


@intrinsic
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Load array[row, column : column + 4], of single or double precision."""
    return _NARROW(array, row, column), _loaded


@intrinsic
def load_wide(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Load array[row, column : column + 8], of single or double precision."""
    return _WIDE(array, row, column), _loaded


@intrinsic
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Store the lanes of `value` in a row of `array`, from `column` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args, value.vector), align=8)
        return context.get_dummy_value()

    return types.void(array, row, column, value), emit


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        while (half := sums.type.count // 2) > 0:
            parts = (list(range(first, first + half)) for first in (0, half))
            sums = builder.fadd(*(shuffle(builder, sums, sums, part) for part in parts))
        return builder.extract_element(sums, _INT32(0))

    return types.float64(value), emit


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    """The float in lane `index`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(value, types.intp), emit


@intrinsic
def lanes(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Pack four floats into lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(_NARROW.vector, None)
        for k, value in enumerate(args):
            result = builder.insert_element(result, value, _INT32(k))
        return result

    return _NARROW(*WIDTH * [types.float64]), emit


@intrinsic
def side_by_side(typing: Any, first: Any, second: Any) -> Any:
    """Eight lanes from two sets of four."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], args[1], list(range(WIDE)))

    return _WIDE(_NARROW, _NARROW), emit


def _nonzero(builder: Any, value: Any) -> Any:
    return builder.fcmp_ordered("!=", value, ir.Constant(value.type, None))


@intrinsic
def choose(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `condition` is not zero, and `otherwise` in the rest."""
    kind = _widest(condition, chosen, otherwise)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        condition, chosen, otherwise = (_broadcast(builder, value, kind) for value in args)
        return builder.select(_nonzero(builder, condition), chosen, otherwise)

    return kind(*map(_widest, (condition, chosen, otherwise))), emit


@intrinsic
def bits(typing: Any, condition: Any) -> Any:
    """A bit mask, whose bit k is set if lane k is not zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = ir.IntType(getattr(condition, "width", 1))
        return builder.zext(builder.bitcast(_nonzero(builder, args[0]), width), _INT64)

    return types.int64(_widest(condition)), emit


@intrinsic
def where_set(typing: Any, mask: Any, value: Any) -> Any:
    """`value` in the lanes whose bit is set in `mask`, and zero in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.trunc(args[0], ir.IntType(value.width))
        chosen = builder.bitcast(low, ir.VectorType(ir.IntType(1), value.width))
        return builder.select(chosen, args[1], ir.Constant(value.vector, None))

    return value(types.int64, value), emit


@intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """The place of the lowest bit that is set in `mask`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.uint64(types.int64), emit


def _define(operation: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Define a binary operation for lanes, and for a float with lanes."""
    pairs = [
        pair
        for kind in (_NARROW, _WIDE)
        for pair in ((kind, kind), (kind, types.float64), (types.float64, kind))
    ]
    type_callable(operation)(lambda _: lambda a, b: _widest(a, b) if (a, b) in pairs else None)

    def lowered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_broadcast(builder, arg, signature.return_type) for arg in args))

    for pair in ((LanesType, LanesType), (LanesType, types.float64), (types.float64, LanesType)):
        lower_builtin(operation, *pair)(lowered)


def _define_unary(operation: Callable[..., Any], name: str) -> None:
    """Define a function of lanes by the `name` that LLVM has for it."""

    def lowered(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector]), f"llvm.{name}.v{vector.count}f64"
        )
        return builder.call(function, args)

    type_callable(operation)(lambda _: lambda a: a if isinstance(a, LanesType) else None)
    lower_builtin(operation, LanesType)(lowered)


def _less(builder: Any, a: Any, b: Any) -> Any:
    ones, zeros = (ir.Constant(a.type, a.type.count * [value]) for value in (1.0, 0.0))
    return builder.select(builder.fcmp_ordered("<", a, b), ones, zeros)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=FUSED))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(operator.lt, _less)
_define(operator.gt, lambda builder, a, b: _less(builder, b, a))
_define_unary(math.sqrt, "sqrt")
_define_unary(abs, "fabs")
