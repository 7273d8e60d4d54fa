"""Uniform B-splines of an order p, which are piecewise polynomials of degree p − 1.

Lengths are in steps of the grid. Spline i covers the interval from i − p + 1 to i + 1, so a point
between m and m + 1 meets the splines m to m + p − 1.
"""

import math
from functools import cache

import numpy as np
import scipy.sparse
from numpy.polynomial import polynomial

from ...support.base import Array


@cache
def spline_pieces(order: int) -> Array:
    """Row j has the coefficients of spline m + j at m + t, by rising powers of t."""
    pieces = np.zeros((order, order))
    for row, power in np.ndindex(order, order):
        # A B-spline is a difference of truncated powers. Whole numbers keep the sum exact.
        whole = sum(
            (-1) ** knot * math.comb(order, knot) * (order - 1 - row - knot) ** (order - 1 - power)
            for knot in range(order - row)
        )
        pieces[row, power] = whole * math.comb(order - 1, power) / math.factorial(order - 1)
    return pieces


def spline_power(order: int, radians: Array) -> Array:
    """The square of a spline's Fourier transform."""
    return np.sinc(radians / (2 * math.pi)) ** (2 * order)


def spline_gram(order: int, radians: Array) -> Array:
    """The symbol of the splines' mass matrix, from each Fourier mode and its nearest alias."""
    alias = radians - np.where(radians > 0, 2, -2) * math.pi
    return spline_power(order, radians) + spline_power(order, alias)


def coarser_range(order: int, ratio: int, first: int, count: int) -> tuple[int, int]:
    """The first index and the number of the coarse splines that contain these fine splines."""
    last = (first + count - 1 + (ratio - 1) * (order - 1)) // ratio
    return first // ratio, last - first // ratio + 1 if count else 0


def restriction(order: int, ratio: int, first: int, count: int) -> scipy.sparse.csr_array:
    """The matrix that writes the coarse splines as sums of `count` fine splines from `first` on."""
    mask = polynomial.polypow(np.full(ratio, 1 / ratio), order) * ratio
    coarse_first, coarse_count = coarser_range(order, ratio, first, count)
    row, tap = np.indices((coarse_count, len(mask))).reshape(2, -1)
    column = ratio * (coarse_first + row) + tap - (ratio - 1) * (order - 1) - first
    kept = (column >= 0) & (column < count)
    return scipy.sparse.csr_array(
        (mask[tap[kept]], (row[kept], column[kept])), shape=(coarse_count, count)
    )
