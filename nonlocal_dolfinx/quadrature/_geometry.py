"""The mesh as plain arrays, and the sizes from which rules are chosen."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from .._types import Array

_FLATNESS = 1e-10  # altitude over longest edge, below which a cell counts as degenerate


class Geometry(NamedTuple):
    """A simplex mesh. The star of a vertex is the support of its hat function.

    Attributes:
        points: (vertices, 3), padded with zeros.
        cells: (cells, n + 1), each row increasing.
        volumes: Of the cells.
        star_start: Where each vertex's cells begin in `star_cells`.
        star_cells: The cells around each vertex in turn.
        reach: The radius of each star about its vertex.
        least_reach: The smallest reach in each star.
        thickness: The smallest altitude in each star.
        mass: The integral of each hat function.
    """

    points: Array
    cells: Array
    volumes: Array
    star_start: Array
    star_cells: Array
    reach: Array
    least_reach: Array
    thickness: Array
    mass: Array

    @property
    def dim(self) -> int:
        """The dimension n."""
        return int(self.cells.shape[1] - 1)

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def cells_around(self, vertices: Array) -> Array:
        """The cells that touch any of `vertices`, in increasing order."""
        first = self.star_start[vertices]
        return np.unique(self.star_cells[ranges(first, self.star_start[vertices + 1] - first)])


def make_geometry(points: Array, cells: Array) -> Geometry:
    """Measure a mesh. The result does not depend on the order or orientation of the cells."""
    cells = np.sort(cells, axis=1).astype(np.int32)
    cells = cells[np.lexsort(cells.T[::-1])]
    corners = cells.shape[1]
    volumes, gradients = cell_gradients(points, cells)
    altitude = 1 / np.sqrt(np.einsum("cvk,cvk->cv", gradients, gradients).max(axis=1))
    del gradients

    reach = np.zeros(len(points))
    for a in range(corners):
        for b in range(a):
            length = np.linalg.norm(points[cells[:, a]] - points[cells[:, b]], axis=1)
            np.maximum.at(reach, cells[:, a], length)
            np.maximum.at(reach, cells[:, b], length)

    stars = incidence(cells, len(points))
    first, around = stars.indptr[:-1], stars.indices
    return Geometry(
        np.ascontiguousarray(points, dtype=float),
        cells,
        volumes,
        stars.indptr.astype(np.int64),
        around.astype(np.int32),
        reach,
        np.minimum.reduceat(reach[cells].min(axis=1)[around], first),
        np.minimum.reduceat(altitude[around], first),
        np.add.reduceat(volumes[around], first) / corners,
    )


def incidence(simplices: Array, vertex_count: int) -> scipy.sparse.csr_array:
    """A matrix whose row v lists the simplices that have the vertex v."""
    starts = np.arange(0, simplices.size + 1, simplices.shape[1])
    marks = np.ones(simplices.size, dtype=np.int8)
    shape = (vertex_count, len(simplices))
    return scipy.sparse.csc_array((marks, simplices.ravel(), starts), shape=shape).tocsr()


def cell_gradients(points: Array, cells: Array) -> tuple[Array, Array]:
    """The cells' volumes, and the (cells, n + 1, n) gradients of their hat functions."""
    dim = cells.shape[1] - 1
    edges = points[cells[:, 1:], :dim] - points[cells[:, :1], :dim]
    if dim == 1:
        cofactors = np.ones_like(edges)
    elif dim == 2:
        cofactors = edges[:, ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    else:
        cofactors = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinant = np.einsum("ck,ck->c", edges[:, 0], cofactors[:, 0])
    gradients = np.empty((len(cells), dim + 1, dim))
    with np.errstate(divide="ignore", invalid="ignore"):
        gradients[:, 1:] = cofactors / determinant[:, None, None]
        gradients[:, 0] = -sum(gradients[:, k] for k in range(1, dim + 1))
    return np.abs(determinant) / math.factorial(dim), gradients


def cell_facets(cells: Array) -> tuple[Array, Array]:
    """The facets in lexical order, and for each cell the facet opposite each of its vertices."""
    corners = cells.shape[1]
    opposite = [[k for k in range(corners) if k != vertex] for vertex in range(corners)]
    listed = np.sort(cells[:, opposite].reshape(-1, corners - 1), axis=1)
    key = listed[:, 0].astype(np.int64)
    for column in range(1, corners - 1):
        if column > 1:  # three vertex numbers may not fit in one integer
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(listed.max(initial=0)) + 1) + listed[:, column]
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return listed[first], inverse.reshape(cells.shape)


def boundary_facets(cells: Array) -> Array:
    """The facets that belong to one cell only, in lexical order."""
    facets, opposite = cell_facets(cells)
    return facets[np.bincount(opposite.ravel()) == 1]


def ranges(starts: Array, lengths: Array) -> Array:
    """The ranges [start, start + length), end to end."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - (ends - lengths), lengths) + np.arange(ends[-1] if len(ends) else 0)


def offsets(lengths: Array) -> Array:
    """Where pieces of these lengths begin when laid end to end, and the total last."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def coincident(points: Array, boundary: Array) -> Array:
    """Pairs of vertices of the `boundary` facets that lie at one place, to within rounding."""
    vertices = np.unique(boundary)
    if boundary.shape[1] > 1:
        scale = np.linalg.norm(points[boundary[:, 0]] - points[boundary[:, 1]], axis=1).min()
    else:
        scale = 1e-6 * np.ptp(points)
    return vertices[KDTree(points[vertices]).query_pairs(1e-6 * scale, output_type="ndarray")]


def check_cells(points: Array, cells: Array, subject: str) -> None:
    """Refuse coordinates that are not finite and cells of no volume."""
    if not np.isfinite(points).all():
        raise ValueError(f"{subject} has NaN or infinite coordinates. Repair or remesh it.")
    _, gradients = cell_gradients(points, cells)
    steepest = np.einsum("cvk,cvk->cv", gradients, gradients).max(axis=1)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    with np.errstate(invalid="ignore"):
        flat = ~(steepest * np.einsum("cvk,cvk->c", edges, edges) < _FLATNESS**-2)
    if flat.any():
        raise ValueError(
            f"{subject} has degenerate cells, of no volume: one lies at "
            f"{points[cells[flat][0]].mean(axis=0).tolist()}. Repair or remesh it."
        )


def cell_mass(volumes: Array, dim: int) -> Array:
    """The cells' mass matrices."""
    return volumes[:, None, None] * (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2))


def radii(corners: Array) -> Array:
    """The radii of simplices (simplices, corners, 3) about their centroids."""
    return np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
