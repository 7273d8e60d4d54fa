"""Moving vertices only as far as the cells around them stay decent."""

import itertools

import numpy as np

from ..base import Array

_DECENT = 0.1
_SHARES = np.array([1, 0.75, 0.5, 0.25, 0.1, 0])


def moved(points: Array, cells: Array, vertices: Array, targets: Array) -> Array:
    """The points, with the `vertices` at their `targets` or on the way there."""
    cells = cells[np.isin(cells, vertices).any(axis=1)]
    before = _quality(points[cells])
    least = np.minimum(_DECENT, 0.8 * np.abs(before))
    result, tries = points.copy(), np.zeros(len(vertices), dtype=int)
    while True:
        left = 1 - _SHARES[tries, None]
        result[vertices] = np.where(
            left == 1, points[vertices], targets + left * (points[vertices] - targets)
        )
        spoilt = np.sign(before) * _quality(result[cells]) < least
        if not spoilt.any():
            return result
        tries = np.minimum(tries + np.isin(vertices, cells[spoilt]), len(_SHARES) - 1)


def _quality(corners: Array) -> Array:
    """The signed volume over that of a regular simplex with the same mean square edge."""
    dim = corners.shape[-1]
    first, second = np.transpose(list(itertools.combinations(range(dim + 1), 2)))
    edges = corners[..., second, :] - corners[..., first, :]
    squares = np.square(edges).sum(axis=-1).mean(axis=-1)
    return np.linalg.det(edges[..., :dim, :]) / np.sqrt((dim + 1) * (squares / 2) ** dim)
