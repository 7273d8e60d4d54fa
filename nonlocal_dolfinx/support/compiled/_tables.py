"""Radial functions as piecewise polynomials in r², found from the bits of the float.

An octave is a range in which r² doubles. Each is cut into equal intervals, so the exponent and the
leading bits of the mantissa give the number of the interval. One compiled loop then serves every
kernel, at a small fraction of the cost of `pow`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..base import Array
from ._jit import compiled, inlined, signed, unsigned
from ._lanes import FUSED, WIDTH, Lanes, LanesType, like, load, shuffle, splat, store

_INTERVAL_BITS = 7  # with 128 intervals an octave, six terms give 1e-16 and four 1e-10
_SHIFT = 52 - _INTERVAL_BITS
WIDEST_CELL = 2.0 ** -(_INTERVAL_BITS + 1)  # the largest width of an interval, over r


class Table(NamedTuple):
    """Several functions of x = scale · r², one in each row.

    x runs from `low`, a power of two, to `high`, the last float below a power of two.
    `coefficients` has, by row and interval, four or six terms of a polynomial in t, which runs from
    −1 to 0 across the interval. Below x = `least` and above `high` the functions are constant.
    """

    coefficients: Array
    scale: float
    low: float
    high: float
    least: float


def tabulate(
    functions: Sequence[Callable[[Array], Array]],
    shortest: float,
    longest: float,
    edge: float,
    terms: int = 6,
) -> Table:
    """Tabulate `functions` between two distances, so that an interval ends at r = `edge`."""
    nodes = (np.cos(np.pi * (np.arange(terms) + 0.5) / terms) - 1) / 2
    first = math.floor(2 * math.log2(shortest / edge))
    last = math.floor(2 * math.log2(longest / edge)) + 1
    octaves = 2.0 ** np.arange(first, last)[:, None, None]
    upper_ends = np.arange(1, 2**_INTERVAL_BITS + 1)[:, None]
    r = edge * np.sqrt(octaves * (1 + (upper_ends + nodes) / 2**_INTERVAL_BITS)).reshape(-1, terms)
    powers = np.vander(nodes, increasing=True)
    rows = [np.linalg.solve(powers, function(r).T).T for function in functions]
    low, high = 2.0**first, float(np.nextafter(2.0**last, 0))
    return Table(np.array(rows, order="C"), edge**-2, low, high, low)


def misfit(table: Table, function: Callable[[Array], Array], low: float, high: float) -> float:
    """The largest error of row 0 against `function`, sampled between two distances."""
    r = np.geomspace(low, high, 4 + round(20 * 2**_INTERVAL_BITS * math.log(high / low)))
    tabulated = radial_matrix(table, np.zeros((1, 3)), np.pad(r[:, None], ((0, 0), (0, 2))))
    return float(np.abs(tabulated[0] - function(r)).max())


@inlined
def capped(table: Table, squared_distance: float) -> Table:
    """A view of the table whose functions are constant below a squared distance."""
    least = max(table.least, table.scale * squared_distance)
    return Table(table.coefficients, table.scale, table.low, table.high, least)


def pin_fourth_order_zero(table: Table, function: Callable[[Array], Array]) -> None:
    """Refit the interval below x = 1, so that row 0 has an exact zero of fourth order there.

    This is for a potential H that vanishes at the table's `edge`. Entries between very small cells
    near that distance use only this end of H, where the error of a plain interpolant would be
    larger than H itself. The table must have six terms.
    """
    t = np.array([-1.0, -0.4])
    values = function(np.sqrt((1 + t / 2 ** (_INTERVAL_BITS + 1)) / table.scale))
    interval = round(-math.log2(table.low)) * 2**_INTERVAL_BITS - 1
    polynomial = table.coefficients[0, interval]
    polynomial[:4] = 0.0
    polynomial[4:] = np.linalg.solve(np.vander(t, increasing=True), values / t**4)


@intrinsic
def _look_up(typing: Any, coefficients: Any, row: Any, low: Any, x: Any) -> Any:
    """Function `row` at the lanes of x, which must lie within the table.

    The exponent and the first `_INTERVAL_BITS` bits of x give the interval; the rest give t.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        int64 = ir.IntType(64)
        integers, pair = ir.VectorType(int64, x.width), ir.VectorType(ir.DoubleType(), 2)
        array = context.make_array(signature.args[0])(context, builder, args[0])

        def each(value: int) -> Any:
            return ir.Constant(integers, [value] * x.width)

        bits = builder.bitcast(args[3], integers)
        mantissa = builder.shl(builder.and_(bits, each(2**_SHIFT - 1)), each(_INTERVAL_BITS))
        in_one_to_two = builder.bitcast(builder.or_(mantissa, each(1023 << 52)), x.vector)
        t = builder.fsub(in_one_to_two, ir.Constant(x.vector, [2.0] * x.width))

        first_interval = builder.lshr(builder.bitcast(args[2], int64), int64(_SHIFT))
        _, interval_count, terms = cgutils.unpack_tuple(builder, array.shape)
        origin = builder.sub(builder.mul(args[1], interval_count), first_interval)
        base = builder.gep(array.data, [builder.mul(origin, terms)])
        intervals = builder.and_(builder.lshr(bits, each(_SHIFT)), each(2**32 - 1))
        strides = builder.insert_element(each(0), builder.and_(terms, int64(7)), int64(0))
        places = builder.mul(intervals, shuffle(builder, strides, strides, [0] * x.width))
        polynomials = [
            builder.gep(base, [builder.extract_element(places, int64(k))]) for k in range(x.width)
        ]

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=FUSED), c, flags=FUSED)

        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            halves = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
            return shuffle(builder, *halves, list(range(2 * len(parts))))

        def two_terms(first: int) -> Any:
            """Loading terms in pairs and transposing them is faster than a gather instruction."""
            starts = (builder.gep(start, [int64(first)]) for start in polynomials)
            loaded = [
                builder.load(builder.bitcast(at, pair.as_pointer()), align=8, typ=pair)
                for at in starts
            ]
            even, odd = joined(loaded[::2]), joined(loaded[1::2])
            lower = [k - k % 2 + k % 2 * x.width for k in range(x.width)]
            upper = [k + 1 for k in lower]
            return multiply_add(
                shuffle(builder, even, odd, upper), t, shuffle(builder, even, odd, lower)
            )

        square = builder.fmul(t, t)
        higher = cgutils.alloca_once_value(builder, two_terms(2))
        with builder.if_then(builder.icmp_signed(">", terms, int64(4))):
            builder.store(multiply_add(two_terms(4), square, builder.load(higher)), higher)
        return multiply_add(builder.load(higher), square, two_terms(0))

    return x(coefficients, types.intp, types.float64, x), emit


@intrinsic
def _by_exponent(typing: Any, values: Any, row: Any, low: Any, x: Any) -> Any:
    """values[row, k], where k is the number of octaves from `low` up to a float x or its lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        int64, array = ir.IntType(64), context.make_array(values)(context, builder, args[0])

        def value_at(one: Any) -> Any:
            exponents = (builder.lshr(builder.bitcast(v, int64), int64(52)) for v in (one, args[2]))
            place = [args[1], builder.sub(*exponents)]
            return builder.load(cgutils.get_item_pointer(context, builder, values, array, place))

        if not isinstance(x, LanesType):
            return value_at(args[3])
        result = ir.Constant(x.vector, None)
        for k in map(int64, range(x.width)):
            result = builder.insert_element(
                result, value_at(builder.extract_element(args[3], k)), k
            )
        return result

    return x(values, types.intp, types.float64, x), emit


@inlined
def at_octave(table: Table, values: Array, row: int, distance: Lanes) -> Lanes:
    """The item in a `row` of `values` for the table's octave that contains a distance."""
    x = min(max(distance * distance * table.scale, table.low), table.high)
    return _by_exponent(values, row, table.low, x)


@inlined
def at_square(table: Table, row: int, square: Lanes) -> Lanes:
    """Function `row` of the table at some squared distances."""
    x = min(max(square * table.scale, table.least), table.high)
    return _look_up(table.coefficients, row, table.low, x)


@inlined
def at_offset(table: Table, row: int, dx: Lanes, dy: Lanes, dz: Lanes) -> Lanes:
    """Function `row` of the table at the lengths of some vectors."""
    return at_square(table, row, dx * dx + dy * dy + dz * dz)


@inlined
def weighted_sum(
    table: Table, row: int, points: Array, start: int, count: int, x: Lanes, y: Lanes, z: Lanes
) -> Lanes:
    """Σ weight · f(|point − target|) for some targets; `points` has the rows x, y, z, weight."""
    result = like(x, 0.0)
    for k in range(unsigned(start), unsigned(start + count)):
        dx, dy, dz = x - points[0, k], y - points[1, k], z - points[2, k]
        result = result + points[3, k] * at_offset(table, row, dx, dy, dz)
    return result


@compiled
def fill_matrix(table: Table, targets: Array, sources: Array, matrix: Array) -> None:
    """matrix[i, j] = f(|target i − source j|); `sources` is (3, m) with m a multiple of four."""
    for i in range(targets.shape[0]):
        x, y, z = splat(targets[i, 0]), splat(targets[i, 1]), splat(targets[i, 2])
        for j in range(0, sources.shape[1], WIDTH):
            dx, dy, dz = x - load(sources, 0, j), y - load(sources, 1, j), z - load(sources, 2, j)
            store(matrix, i, j, at_offset(table, signed(0), dx, dy, dz))


def radial_matrix(table: Table, targets: Array, sources: Array) -> Array:
    """f(|x − y|) for all pairs of two (m, 3) arrays of points."""
    padded = np.zeros((3, padded_length(len(sources))))
    padded[:, : len(sources)] = sources.T
    matrix = np.empty((len(targets), padded.shape[1]))
    fill_matrix(table, np.ascontiguousarray(targets), padded, matrix)
    return matrix[:, : len(sources)]


def padded_length(length: int) -> int:
    """Round `length` up to a multiple of the number of lanes."""
    return -(-length // WIDTH) * WIDTH


def octave_peaks(function: Callable[[Array], Array], r: Array) -> Array:
    """About the largest |function| between each r and √2 r, which is one octave of r²."""
    return np.abs(function(r[:, None] * np.array([1.0001, 1.2, 1.414]))).max(axis=1)
