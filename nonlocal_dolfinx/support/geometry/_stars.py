"""A mesh with the star of each vertex, and the sizes from which quadrature rules are chosen."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..base import Array, ranges
from ..compiled import Vector, difference, dot, helper, inlined, length, row_of
from ._simplices import cell_gradients, longest_edges


class Geometry(NamedTuple):
    """A simplex mesh. The star of a vertex is the support of its hat function.

    Attributes:
        points: (vertices, 3), padded with zeros.
        cells: (cells, n + 1), each row increasing.
        volumes: The volume of each cell.
        star_start: Where each vertex's cells begin in `star_cells`.
        star_cells: The cells around each vertex in turn.
        star_radius: The radius of each star about its vertex: the longest edge at that vertex.
        least_star_radius: The smallest `star_radius` among the vertices of each star.
        thickness: The smallest altitude in each star.
        mass: The integral of each hat function.
    """

    points: Array
    cells: Array
    volumes: Array
    star_start: Array
    star_cells: Array
    star_radius: Array
    least_star_radius: Array
    thickness: Array
    mass: Array

    @property
    def dim(self) -> int:
        """The dimension n."""
        return int(self.cells.shape[1] - 1)

    @property
    def diameter(self) -> float:
        """The diagonal of the mesh's bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def cells_around(self, vertices: Array) -> Array:
        """The cells that touch any of `vertices`, in increasing order."""
        first = self.star_start[vertices]
        touched = np.zeros(len(self.cells), dtype=bool)
        touched[self.star_cells[ranges(first, self.star_start[vertices + 1] - first)]] = True
        return np.flatnonzero(touched)


def make_geometry(points: Array, cells: Array) -> Geometry:
    """Measure a mesh. The result does not depend on the order or orientation of the cells."""
    cells = np.sort(cells, axis=1).astype(np.int32)
    cells = cells[cell_order(cells)]
    corners = cells.shape[1]
    volumes, gradients = cell_gradients(points, cells)
    altitude = 1 / np.sqrt(np.einsum("cvk,cvk->cv", gradients, gradients).max(axis=1))
    del gradients

    star_radius = longest_edges(points, cells)
    stars = incidence(cells, len(points))
    first, around = stars.indptr[:-1], stars.indices
    return Geometry(
        np.ascontiguousarray(points, dtype=float),
        cells,
        volumes,
        stars.indptr.astype(np.int64),
        around.astype(np.int32),
        star_radius,
        np.minimum.reduceat(star_radius[cells].min(axis=1)[around], first),
        np.minimum.reduceat(altitude[around], first),
        np.add.reduceat(volumes[around], first) / corners,
    )


def cell_order(cells: Array) -> Array:
    """The permutation that sorts cells, whose rows are increasing, as in a `Geometry`."""
    return np.lexsort(cells.T[::-1])


def incidence(simplices: Array, vertex_count: int) -> scipy.sparse.csr_array:
    """A matrix whose row v lists the simplices that have the vertex v."""
    starts = np.arange(0, simplices.size + 1, simplices.shape[1])
    marks = np.ones(simplices.size, dtype=np.int8)
    shape = (vertex_count, len(simplices))
    return scipy.sparse.csc_array((marks, simplices.ravel(), starts), shape=shape).tocsr()


@helper
def _extent(geometry: Geometry, vertex: int, direction: Vector) -> float:
    """The extent of a star from its vertex along `direction`, times that vector's length."""
    result, origin = 0.0, row_of(geometry.points, vertex)
    for star in range(geometry.star_start[vertex], geometry.star_start[vertex + 1]):
        for corner in range(geometry.cells.shape[1]):
            point = row_of(geometry.points, geometry.cells[geometry.star_cells[star], corner])
            result = max(result, dot(difference(point, origin), direction))
    return result


@helper
def star_gap(geometry: Geometry, i: int, j: int) -> float:
    """A lower bound on the distance of two stars: their gap along the line between i and j."""
    between = difference(row_of(geometry.points, j), row_of(geometry.points, i))
    back = (-between[0], -between[1], -between[2])
    extents = _extent(geometry, i, between) + _extent(geometry, j, back)
    return (dot(between, between) - extents) / length(between)


@inlined
def interact(geometry: Geometry, horizon: float, i: int, j: int) -> bool:
    """False if the stars of i and j certainly lie at least a horizon apart."""
    between = difference(row_of(geometry.points, j), row_of(geometry.points, i))
    squared = dot(between, between)
    if squared >= (horizon + geometry.star_radius[i] + geometry.star_radius[j]) ** 2:
        return False
    if squared <= (horizon + geometry.thickness[i] + geometry.thickness[j]) ** 2:
        return True
    return star_gap(geometry, i, j) < horizon
