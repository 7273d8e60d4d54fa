"""How far simplices are from regular, and how that changes with their corners."""

import numpy as np

from ..support.base import Array


def spokes_of(points: Array, cells: Array) -> Array:
    """(cells, n, n): the edges from each cell's first corner."""
    return points[cells[:, 1:]] - points[cells[:, :1]]


def quality(spokes: Array) -> Array:
    """The signed volume over that of the regular simplex with the same mean square edge."""
    determinant = np.einsum("ck,ck->c", spokes[:, 0], _cofactor(spokes, 0))
    return determinant / _regular(_squares(spokes), spokes.shape[1])


def quality_gradient(spokes: Array) -> Array:
    """(cells, corners, n): the derivative of `quality` by each corner."""
    dim, squares = spokes.shape[1], _squares(spokes)[:, None, None]
    cofactors = np.stack([_cofactor(spokes, k) for k in range(dim)], axis=1)
    determinant = np.einsum("ck,ck->c", spokes[:, 0], cofactors[:, 0])[:, None, None]
    stretch = (dim + 1) * spokes - spokes.sum(axis=1, keepdims=True)
    by_spoke = (cofactors - dim * determinant * stretch / squares) / _regular(squares, dim)
    return np.concatenate([-by_spoke.sum(axis=1, keepdims=True), by_spoke], axis=1)


def _squares(spokes: Array) -> Array:
    """The sum of the squares of all edges."""
    total = np.einsum("cik->ck", spokes)
    own = np.einsum("cik,cik->c", spokes, spokes)
    return (spokes.shape[1] + 1) * own - np.einsum("ck,ck->c", total, total)


def _regular(squares: Array, dim: int) -> Array:
    """The determinant of a regular simplex."""
    return np.sqrt((dim + 1) * (squares / (dim * (dim + 1))) ** dim)


def _cofactor(spokes: Array, row: int) -> Array:
    if spokes.shape[1] == 2:
        return spokes[:, 1 - row, ::-1] * ([-1.0, 1.0] if row else [1.0, -1.0])
    return np.cross(spokes[:, (row + 1) % 3], spokes[:, (row + 2) % 3])
