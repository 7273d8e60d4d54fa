"""Cross approximation that pivots on the largest entry in the row of largest norm."""

from typing import NamedTuple

import numpy as np

from ...support.base import Array
from ...support.compiled import compiled_sums

_ROUNDING = 4e-15


class Cross(NamedTuple):
    """matrix ≈ left @ right, where `left[rows]` and `right[:, columns]` are triangular.

    The pivots decrease, so the leading part of the factors is a good approximation of lower rank.
    The entries of `left` are at most about one.
    """

    rows: Array
    columns: Array
    left: Array
    right: Array


def cross_approximation(matrix: Array, tolerance: float, most: float = np.inf) -> Cross:
    """Approximate `matrix` until no row's root mean square error is over `tolerance`.

    `matrix` is overwritten. The rank is at least one, and the search ends at the rank `most`.
    """
    limit = int(min(*matrix.shape, most))
    pivots = np.empty((2, limit), dtype=np.int64)
    left, right = np.empty((limit, matrix.shape[0])), np.zeros((limit + 1, matrix.shape[1]))
    matrix[0, 0] = matrix[0, 0] or 1e-3 * tolerance  # a rank of zero would need care everywhere
    rank = _eliminate(matrix, tolerance, pivots, left, right)
    return Cross(pivots[0, :rank], pivots[1, :rank], left[:rank].T, right[1 : rank + 1])


@compiled_sums
def _eliminate(matrix: Array, tolerance: float, pivots: Array, left: Array, right: Array) -> int:
    """Gaussian elimination. Row 0 of `right` is zero, so that the first sweep only searches."""
    height, width = matrix.shape
    enough = width * tolerance**2
    for rank in range(len(left) + 1):
        largest, row, pivot_row = 0.0, 0, right[rank]
        for i in range(height):
            factor, values, squares = left[rank - 1, i] if rank else 0.0, matrix[i], 0.0
            for j in range(width):
                values[j] -= factor * pivot_row[j]
                squares += values[j] * values[j]
            if squares > largest:
                largest, row = squares, i
        if rank == 0:
            enough = max(enough, _ROUNDING**2 * largest)
        if rank == len(left) or (rank > 0 and largest <= enough):
            return rank
        column = 0
        for j in range(width):
            right[rank + 1, j] = matrix[row, j]
            if abs(matrix[row, j]) > abs(matrix[row, column]):
                column = j
        pivots[0, rank], pivots[1, rank] = row, column
        for i in range(height):
            left[rank, i] = matrix[i, column] / right[rank + 1, column]
    return len(left)
