"""Equal parts of cells, made by halving all edges."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from ...support.base import Array


class Pieces(NamedTuple):
    """Simplices in `cells` (n,), by the barycentric coordinates of their `corners` (k, k, n)."""

    cells: Array
    corners: Array

    def take(self, which: Array | slice) -> "Pieces":
        """A subset of the pieces."""
        return Pieces(self.cells[which], self.corners[..., which])

    def importance(self, free: Array) -> Array:
        """The largest sum of the free hats on each piece, for the `free` corners (k, all cells).

        Errors are weighted by it, so f may blow up where those hats vanish.
        """
        own = free.take(self.cells, axis=1).astype(float)
        return np.einsum("kjn,jn->kn", self.corners, own).max(axis=0)

    def divided(self, times: int = 1) -> "Pieces":
        """The children of the pieces, after halving all edges `times` times."""
        k = len(self.corners)
        corners = np.einsum("abp,bjn->ajnp", children(k - 1, times), self.corners)
        return Pieces(np.repeat(self.cells, corners.shape[-1]), corners.reshape(k, k, -1))


@cache
def children(dim: int, times: int) -> Array:
    """The corners (k, k, children) of a simplex's parts, by Freudenthal's rule."""
    if times == 0:
        return np.eye(dim + 1)[..., None]
    if times > 1:
        once = children(dim, 1)
        corners = np.einsum("abp,bjn->ajnp", once, children(dim, times - 1))
        return corners.reshape(dim + 1, dim + 1, -1)
    # The simplex is 2 ≥ y₁ ≥ … ≥ yₙ ≥ 0, and each part is a path along the edges of a unit cube.
    parts = []
    for origin in itertools.product((0, 1), repeat=dim):
        for steps in itertools.permutations(np.eye(dim)):
            path = np.cumsum([origin, *steps], axis=0)
            corners = -np.diff(path, axis=1, prepend=2, append=0) / 2
            if corners.min() >= 0:
                parts.append(np.abs(corners))
    return np.stack(parts, axis=-1)
