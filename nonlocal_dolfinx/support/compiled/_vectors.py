"""Vectors as tuples of three floats, which compiled code keeps in registers.

Tuples of three lanes serve as several vectors at once.
"""

import math

import numpy as np

from ..base import Array
from ._jit import inlined, unsigned
from ._lanes import Lanes, load_wide, splat, store

type Vector = tuple[float, float, float]
type Triangle = tuple[Vector, Vector, Vector]


@inlined
def row_of(array: Array, row: int) -> Vector:
    """The first three numbers of a row."""
    return array[row, 0], array[row, 1], array[row, 2]


@inlined
def difference(a: Vector, b: Vector) -> Vector:
    """a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def shifted(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def scaled(factor: float, a: Vector) -> Vector:
    """factor · a."""
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def length(a: Vector) -> float:
    """|a|."""
    return math.sqrt(dot(a, a))


@inlined
def octave(x: float) -> int:
    """⌊log₂ x⌋, from the exponent's bits."""
    return (np.float64(x).view(np.int64) >> 52) - 1023  # type: ignore[return-value]


@inlined
def triangle_of(array: Array, row: int) -> Triangle:
    """The first nine numbers of a row, as three corners."""
    return (
        (array[row, 0], array[row, 1], array[row, 2]),
        (array[row, 3], array[row, 4], array[row, 5]),
        (array[row, 6], array[row, 7], array[row, 8]),
    )


@inlined
def vectors_at(array: Array, row: int, column: int) -> tuple[Lanes, Lanes, Lanes]:
    """Eight vectors, whose components are three rows of `array`, from `row` and `column` on."""
    return (
        load_wide(array, row, column),
        load_wide(array, row + 1, column),
        load_wide(array, row + 2, column),
    )


@inlined
def vector_at(array: Array, row: int, column: int) -> Vector:
    """The first of `vectors_at`."""
    return array[row, column], array[row + 1, column], array[row + 2, column]


@inlined
def polynomials_at(coefficients: Array, t: Lanes, values: Array) -> None:
    """Fill row j of `values` with polynomial j at four values of t, from rising coefficients."""
    for j in range(unsigned(len(coefficients))):
        value = splat(0.0)
        for power in range(coefficients.shape[1] - 1, -1, -1):
            value = value * t + coefficients[j, unsigned(power)]
        store(values, j, 0, value)
