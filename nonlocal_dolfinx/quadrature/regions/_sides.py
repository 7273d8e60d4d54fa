"""Two regions, cut out of a mesh so that each has its own copy of the vertices they share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...support.base import Array
from ...support.geometry import Geometry, cell_facets, cell_gradients, make_geometry


class OrientedFacets(NamedTuple):
    """Facets, by their vertices (facets, n) and their normals.

    A normal points outwards and is as long as the facet's measure. It is zero inside a region.
    """

    vertices: Array
    normals: Array


class Border(NamedTuple):
    """The boundary of a region B.

    Attributes:
        faces: The boundary facets, with the vertex numbers of the whole mesh.
        hats: The same vertices in a `CutMesh`; or −1 if B is the outside of the mesh, where u = 0.
    """

    faces: OrientedFacets
    hats: Array

    @property
    def is_outside(self) -> bool:
        """Whether B is the outside of the mesh."""
        return bool((self.hats < 0).any())

    @property
    def double_layer_share(self) -> float:
        """The fraction of the term on ∂A × ∂B that R(A, ∂B) includes; R(B, ∂A) has the rest."""
        return 1.0 if self.is_outside else 0.5


class Side:
    """The cells of one region, and their facets.

    Attributes:
        cells: The cells, with the vertex numbers of the `CutMesh`.
        volumes: The volume of each cell.
        gradients: (cells, n + 1, 3): the gradients of each cell's hat functions.
        opposite: For each cell, the facet opposite each of its vertices.
        faces: All facets.
        on_rim: Whether each facet lies on the region's boundary.
    """

    def __init__(self, points: Array, cells: Array) -> None:
        self.cells, dim = cells, cells.shape[1] - 1
        self.volumes, gradients = cell_gradients(points, cells)
        self.gradients = np.pad(gradients, ((0, 0), (0, 0), (0, 3 - dim)))
        vertices, self.opposite = cell_facets(cells)
        self.on_rim = np.bincount(self.opposite.ravel(), minlength=len(vertices)) == 1
        cell, corner = np.nonzero(self.on_rim[self.opposite])
        normals = np.zeros((len(vertices), 3))
        outward = -dim * self.volumes[cell, None] * self.gradients[cell, corner]
        normals[self.opposite[cell, corner]] = outward
        self.faces = OrientedFacets(np.ascontiguousarray(vertices), normals)

    @property
    def rim(self) -> OrientedFacets:
        """The facets that bound the region."""
        return OrientedFacets(*(part[self.on_rim] for part in self.faces))


class CutMesh:
    """One region of a mesh, or two that do not overlap.

    Stars keep the sizes that they have in the whole mesh, so that all ranks agree on them.

    Attributes:
        whole: The uncut mesh.
        origin: For each vertex here, its number in the uncut mesh.
        second: The first vertex of the second region; zero if no region comes before it.
        spans: The vertices of each region.
    """

    def __init__(self, whole: Geometry, *regions: Array) -> None:
        """Cut one or two regions from a mesh. Each is a mask of cells."""
        self.whole, self._cells, origins = whole, list[Array](), list[Array]()
        for region in regions:
            cells, used = whole.cells[region], np.zeros(len(whole.points), dtype=bool)
            used[cells] = True
            self.second = sum(map(len, origins))
            self._cells.append((np.cumsum(used, dtype=np.int32) + np.int32(self.second - 1))[cells])
            origins.append(np.flatnonzero(used).astype(np.int32))
        self.origin = np.concatenate(origins)
        self.spans = [slice(self.second), slice(self.second, None)][-len(regions) :]
        self.points = whole.points[self.origin]

    @property
    def has_all_sides(self) -> bool:
        """Whether each region has cells; a rank's part of a mesh may lack one."""
        return all(map(len, self._cells))

    @cached_property
    def geometry(self) -> Geometry:
        """The regions side by side, as one mesh."""
        if len(self._cells) == 1 and len(self._cells[0]) == len(self.whole.cells):
            return self.whole
        return self.renumbered(np.arange(len(self.origin)))

    def renumbered(self, order: Array) -> Geometry:
        """The regions as one mesh, with the vertices in this order."""
        place = np.empty(len(order), dtype=np.int32)
        place[order] = np.arange(len(order))
        geometry = make_geometry(self.points[order], place[np.concatenate(self._cells)])
        names = ("star_radius", "least_star_radius", "thickness")
        return geometry._replace(**{n: getattr(self.whole, n)[self.origin[order]] for n in names})

    @cached_property
    def sides(self) -> list[Side]:
        """The `Side` of each region."""
        return [Side(self.points, cells) for cells in self._cells]

    def rim_of(self, side: Side) -> Border:
        """The boundary of one of the regions."""
        vertices, normals = side.rim
        return Border(OrientedFacets(self.origin[vertices], normals), vertices)

    @cached_property
    def is_cut(self) -> Array:
        """Whether each vertex lies on the boundary of its region."""
        marked = np.zeros(len(self.origin), dtype=bool)
        for side in self.sides:
            marked[side.rim.vertices] = True
        return marked


def outside_of(whole: Geometry, on_boundary: Array) -> Border:
    """The mesh's boundary with inward normals, from a mask of the boundary vertices."""
    vertices, normals = Side(whole.points, whole.cells[on_boundary[whole.cells].any(axis=1)]).rim
    kept = on_boundary[vertices].all(axis=1)
    return Border(OrientedFacets(vertices[kept], -normals[kept]), np.full_like(vertices[kept], -1))
