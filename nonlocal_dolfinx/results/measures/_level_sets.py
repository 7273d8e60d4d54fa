"""The zero set of a P1 function that is zero at no vertex, and the volume where it is negative."""

from typing import NamedTuple

import numpy as np

from ...support.base import Array, components

# By a cell's number of corners: the number of negative corners, and the edges one facet crosses.
_CROSSINGS = {
    2: [(1, [(0, 1)])],
    3: [(1, [(0, 1), (0, 2)]), (2, [(0, 2), (1, 2)])],
    4: [
        (1, [(0, 1), (0, 2), (0, 3)]),
        (2, [(0, 2), (0, 3), (1, 3)]),
        (2, [(0, 2), (1, 3), (1, 2)]),
        (3, [(0, 3), (1, 3), (2, 3)]),
    ],
}


class LevelSet(NamedTuple):
    """A zero set as a mesh of dimension n − 1, whose vertices lie on edges of the original mesh.

    Attributes:
        edges: For each vertex, the negative and the positive end of its edge.
        fractions: How far along that edge it lies.
        facets: Its simplices.
        parents: The cell in which each of them lies.
    """

    edges: Array
    fractions: Array
    facets: Array
    parents: Array

    def sample(self, values: Array) -> Array:
        """Values or coordinates at the original mesh's vertices, interpolated to the zero set's."""
        first, second = values[self.edges[:, 0]].T, values[self.edges[:, 1]].T
        return ((1 - self.fractions) * first + self.fractions * second).T


def level_set(cells: Array, level: Array) -> LevelSet:
    """The zero set of the function with the values `level` at the vertices."""
    below = (level < 0)[cells].sum(axis=1)
    edges, parents = [], []
    for number, pairs in _CROSSINGS[cells.shape[1]]:
        parents.append(np.flatnonzero(below == number))
        cut = cells[parents[-1]].astype(np.int64)
        cut = np.take_along_axis(cut, np.argsort(level[cut] >= 0, axis=1, kind="stable"), axis=1)
        edges.append(cut[:, pairs] @ [len(level), 1])
    keys, facets = np.unique(np.concatenate(edges), return_inverse=True)
    low, high = np.divmod(keys, len(level))
    return LevelSet(
        np.column_stack([low, high]),
        level[low] / (level[low] - level[high]),
        facets.reshape(-1, cells.shape[1] - 1),
        np.concatenate(parents),
    )


def shares_below(cells: Array, level: Array) -> Array:
    """The share of each cell's volume on which the function is negative."""
    values = np.sort(level[cells], axis=1)
    below, corners = (values < 0).sum(axis=1), cells.shape[1]
    shares = (below == corners).astype(float)
    tips = values[below == 1]
    shares[below == 1] = (tips[:, :1] / (tips[:, :1] - tips[:, 1:])).prod(axis=1)
    tips = values[below == corners - 1]
    shares[below == corners - 1] = 1 - (tips[:, -1:] / (tips[:, -1:] - tips[:, :-1])).prod(axis=1)
    if corners == 4:
        a, b, c, d = np.abs(values[below == 2]).T
        wedge = (a * b) ** 2 + a * b * (a + b) * (c + d) + c * d * (a * a + a * b + b * b)
        shares[below == 2] = wedge / ((a + c) * (a + d) * (b + c) * (b + d))
    return shares


def connected_parts(facets: Array) -> list[Array]:
    """The vertices of each connected part, in the order of the parts' first vertices."""
    if not len(facets):
        return []
    labels = components(facets.max() + 1, np.repeat(facets[:, 0], facets.shape[1]), facets.ravel())
    used = np.unique(facets)
    used = used[np.argsort(labels[used], kind="stable")]
    return np.split(used, np.flatnonzero(np.diff(labels[used])) + 1)


def curves(segments: Array) -> list[Array]:
    """Directed segments, joined end to start. A closed curve repeats its first vertex."""
    following = dict(segments.tolist())
    heads = np.setdiff1d(segments[:, 0], segments[:, 1]).tolist()
    joined = []
    for start in [*heads, *sorted(following)]:
        curve = [start]
        while curve[-1] in following:
            curve.append(following.pop(curve[-1]))
        if len(curve) > 1:
            joined.append(np.array(curve))
    return joined
