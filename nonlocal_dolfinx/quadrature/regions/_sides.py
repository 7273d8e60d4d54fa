"""Regions that are cut out of a mesh, and the jumps of their hat functions across facets."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...support.base import Array
from ...support.geometry import Geometry, Glued, cell_facets, cell_gradients, make_geometry
from ..facets import assembled


class OrientedFacets(NamedTuple):
    """Facets, by their vertices (facets, n) in the glued mesh, and their normals.

    A normal is as long as the facet's measure. On the boundary of a region it points outwards.
    """

    vertices: Array
    normals: Array


class Border(NamedTuple):
    """The facets across which the functions of a region B jump.

    Attributes:
        faces: Those facets.
        on_rim: Which of them bound B. The others lie within it.
        jumps: (facets · n, hats): at each corner of each facet, a hat's value behind the facet less
            that in front. It has no entries if B is the outside of the mesh.
    """

    faces: OrientedFacets
    on_rim: Array
    jumps: scipy.sparse.csr_array


class Side:
    """The cells of one region, and their facets.

    Attributes:
        cells: The cells, by their hats.
        size: The number of hats in the whole numbering.
        volumes: The volume of each cell.
        gradients: (cells, n + 1, 3): the gradients of each cell's hat functions.
        opposite: For each cell, the facet opposite each of its vertices.
        signs: For the same facets, 1 if the normal points out of the cell, and else −1.
        faces: All facets.
        on_rim: Whether each facet lies on the region's boundary.
        has_jump: Whether any hat jumps across each facet.
    """

    def __init__(self, glued: Glued, cells: Array) -> None:
        """Find the facets of `cells`, whose hats lie at the vertices that `glued` gives."""
        self.cells, self.size, dim = cells, len(glued.origin), cells.shape[1] - 1
        self._corners = corners = glued.origin[cells]
        self.volumes, gradients = cell_gradients(glued.geometry.points, corners)
        self.gradients = np.pad(gradients, ((0, 0), (0, 0), (0, 3 - dim)))
        vertices, self.opposite = cell_facets(corners)
        listed, last = self.opposite.ravel(), np.empty(len(vertices), dtype=np.int64)
        self.on_rim = np.bincount(listed, minlength=len(vertices)) == 1
        last[listed] = np.arange(len(listed))
        self.signs = np.where(last[listed] == np.arange(len(listed)), 1.0, -1.0).reshape(
            cells.shape
        )
        cell, corner = np.divmod(last, dim + 1)
        normals = -dim * self.volumes[cell, None] * self.gradients[cell, corner]
        self.faces = OrientedFacets(np.ascontiguousarray(vertices), normals)
        # Two cells have the same hats on a facet if random numbers for those have the same sum.
        marks = np.random.default_rng(0).integers(1, 2**48, self.size)[cells]
        on_facets = self.signs * (marks.sum(axis=1, keepdims=True) - marks)
        self.has_jump = np.bincount(listed, on_facets.ravel(), len(vertices)) != 0

    @cached_property
    def border(self) -> Border:
        """The facets with a jump."""
        dim, numbers = self.cells.shape[1] - 1, np.cumsum(self.has_jump) - 1
        cell, corner = np.nonzero(self.has_jump[self.opposite])
        hats = self.cells[cell[:, None], self.corners_of(cell, corner)]
        rows = dim * numbers[self.opposite[cell, corner], None] + np.arange(dim)
        signs = np.repeat(self.signs[cell, corner], dim)[:, None, None]
        shape = dim * int(self.has_jump.sum()), self.size
        jumps = assembled(signs, rows.reshape(-1, 1), hats.reshape(-1, 1), shape)
        jumps.eliminate_zeros()
        faces = OrientedFacets(*(part[self.has_jump] for part in self.faces))
        return Border(faces, self.on_rim[self.has_jump], jumps)

    def corners_of(self, cell: Array, corner: Array) -> Array:
        """For the facets opposite some corners of cells, the cell's corner at each vertex."""
        order = np.argsort(self._corners[cell], axis=1)
        return order[order != corner[:, None]].reshape(len(cell), order.shape[1] - 1)


class CutMesh:
    """One region of a mesh, or two that do not overlap.

    Stars keep the sizes that they have in the whole mesh, so that all ranks agree on them.

    Attributes:
        whole: The mesh of all basis functions, which is itself cut wherever u may jump.
        origin: For each vertex here, its number in `whole`.
        glued: The mesh without any cuts.
        second: The first vertex of the second region; zero if no region comes before it.
        spans: The vertices of each region.
    """

    def __init__(self, whole: Geometry, glued: Glued, *regions: Array) -> None:
        """Cut one or two regions (masks of cells) from a mesh, whose original is `glued`."""
        self.whole, self._cells, origins = whole, list[Array](), list[Array]()
        for region in regions:
            cells, used = whole.cells[region], np.zeros(len(whole.points), dtype=bool)
            used[cells] = True
            self.second = sum(map(len, origins))
            self._cells.append((np.cumsum(used, dtype=np.int32) + np.int32(self.second - 1))[cells])
            origins.append(np.flatnonzero(used).astype(np.int32))
        self.origin = np.concatenate(origins)
        self.spans = [slice(self.second), slice(self.second, None)][-len(regions) :]
        self.points, self.glued = whole.points[self.origin], glued.at(self.origin)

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
        return self.glued.at(order).sized(geometry)

    @cached_property
    def sides(self) -> list[Side]:
        """The `Side` of each region."""
        return [Side(self.glued, cells) for cells in self._cells]

    @cached_property
    def is_cut(self) -> Array:
        """Whether each vertex's hat is cut off. So is every copy at a vertex if one is."""
        marked = np.zeros(len(self.origin), dtype=bool)
        for side, span in zip(self.sides, self.spans, strict=True):
            marked[span] = np.isin(self.glued.origin[span], side.border.faces.vertices)
        return marked


def outside_of(whole: Geometry, glued: Glued, on_boundary: Array) -> Border:
    """The mesh's boundary with inward normals, from a mask of the boundary vertices of `whole`."""
    side = Side(glued, whole.cells[on_boundary[whole.cells].any(axis=1)])
    vertices, normals = side.faces
    kept = side.on_rim & np.isin(vertices, glued.origin[on_boundary]).all(axis=1)
    faces, count = OrientedFacets(vertices[kept], -normals[kept]), int(kept.sum())
    return Border(faces, np.ones(count, dtype=bool), scipy.sparse.csr_array((whole.dim * count, 0)))
