"""One rank's cells as plain arrays, with a few global facts about the mesh."""

import copy
from functools import cached_property
from typing import NamedTuple, Self

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..support.base import (
    Array,
    Exchange,
    all_gathered,
    collectively,
    components,
    offsets,
    quoted,
    warn,
)
from ..support.geometry import boundary_facets, check_cells, coincident, longest_edges
from ._cutting import continuous_space, is_discontinuous, vertex_dofs
from ._setting import Setting
from ._space import dof_points, global_dofs, owned_cells


class NoFreeDofsError(ValueError):
    """All dofs of a mesh are fixed. A finer mesh may have free ones."""


class Rim(NamedTuple):
    """The boundary of some cells, the same on every rank.

    Attributes:
        dofs: Its vertices, as global dofs of P1 in increasing order.
        points: Their coordinates.
        facets: By their places in `dofs`.
    """

    dofs: Array
    points: Array
    facets: Array


class LocalMesh:
    """This rank's cells. Vertices are numbered as its dofs are, with those that it owns first.

    So the mesh is cut apart wherever u may jump. In DG0 a dof stands for all corners of its cell.

    Attributes:
        points: (vertices, 3).
        coordinates: A copy of those in DOLFINx, to tell later whether the mesh has moved.
        cells: (cells, n + 1).
        interior: Which cells lie in Ω.
        setting: The exterior, the `bcs` and the regions.
        labels: For each cell, its region's place among the regions; zero if there are none.
        numbers: The global dof of each vertex.
        vertices: Its global dof of P1, which all copies of a vertex share.
        owned: The number of vertices that this rank owns.
        first_dof: Each rank's first global dof, and the total last.
        ghosts: Links the other vertices to their owners.
        boundary: The boundary of the whole mesh.
        beyond: Which vertices lie in the collar, or are pinned to that boundary.
        held: Which vertices `bcs` fix.
        fixed: Which vertices lie `beyond`, or are `held`.
        has_jumps: Whether any unknown's function jumps, if only to the values outside the mesh.
        free_counts: The number of free dofs of each rank.
        finest: The least altitude of any rank's cell.
        volume: The volume of the whole mesh.
        low, high: The corners of the box around the whole mesh.
        diameter: The diagonal of that box.
        has_collar: Whether any rank has cells outside Ω.
        stretch: The 3 × 3 map from the user's coordinates to `points`.
        original: The mesh before it was stretched, if it was.
    """

    def __init__(
        self, V: fem.FunctionSpace, interior: Array, setting: Setting, comm: MPI.Intracomm
    ) -> None:
        """Check this rank's cells, of which `interior` marks those in Ω. Collective."""
        self.comm, self.interior, self.setting = comm, interior, setting._replace(inside=interior)
        self.dim, self.coordinates = V.mesh.topology.dim, V.mesh.geometry.x.copy()
        self.labels = (
            setting.regions.labels if setting.regions else np.zeros(len(interior), np.int8)
        )
        self.stretch: Array = np.eye(3)
        self.original: LocalMesh | None = None
        self._glued: LocalMesh | None = None
        self.has_collar = comm.allreduce(not interior.all(), MPI.LOR)
        self._number(continuous_space(V))
        self._measure("The mesh")
        self.boundary, self.vertices = self.rim(slice(None)), self.numbers
        if V is not self.space:
            self._glued, self.vertices = copy.copy(self), self.numbers[vertex_dofs(V)]
            self._number(V)
        self.held = held = setting.held(V)
        beyond = np.zeros(len(self.points), dtype=bool)
        exposed = self.on_boundary & (not setting.free_exterior)
        pinned = ~interior | (True if (free := setting.jumps.unpinned) is None else ~free)
        beyond[self.cells[pinned]] = True
        beyond = exposed & (beyond | (setting.listed(V) & (not is_discontinuous(V))))
        beyond[self.cells[~interior]] = True
        self.beyond = self.largest(beyond) > 0
        self.fixed = self.largest(beyond | held) > 0
        self.has_jumps = comm.allreduce(self.is_cut or (exposed & ~self.beyond).any(), MPI.LOR)
        self.free_counts = np.array(comm.allgather(np.count_nonzero(~self.fixed[: self.owned])))
        if not self.free_counts.any():
            raise NoFreeDofsError(
                "There are no free dofs: every vertex lies on the boundary or in the collar, or is "
                f"fixed by {quoted('bcs')}. Refine the mesh, or check {quoted('interior')}."
            )

    def _number(self, V: fem.FunctionSpace) -> None:
        self.space, self.owned = V, V.dofmap.index_map.size_local
        self.points, self.cells, self.numbers = dof_points(V), owned_cells(V), global_dofs(V)
        self.first_dof = offsets(np.array(self.comm.allgather(self.owned)))
        self.ghosts = self.links_to(self.numbers[self.owned :], self.owned)

    @property
    def is_cut(self) -> bool:
        """Whether the space is not P1."""
        return self._glued is not None

    @property
    def glued(self) -> "LocalMesh":
        """The same cells with the vertices of P1. It does not know which are fixed."""
        return self._glued or self

    @property
    def on_boundary(self) -> Array:
        """Which vertices lie on the boundary of the mesh."""
        return np.isin(self.vertices, self.boundary.dofs)

    @property
    def cut_vertices(self) -> int:
        """About the number of dofs of all ranks that lie on the boundary or at a jump."""
        copies = int(self.first_dof[-1] - self.glued.first_dof[-1])
        return min(len(self.boundary.dofs) + 2 * copies, int(self.first_dof[-1]))

    def _measure(self, subject: str) -> None:
        points, cells = self.glued.points, self.glued.cells
        with collectively(self.comm):
            finest, volume = check_cells(points, cells, subject)
        corners = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        finests, volumes, lows, highs = zip(
            *self.comm.allgather((finest, volume, *corners)), strict=True
        )
        self.finest, self.volume = min(finests), sum(volumes)
        self.low, self.high = np.min(lows, axis=0), np.max(highs, axis=0)
        self.diameter = float(np.linalg.norm(self.high - self.low))

    def stretched(self, stretch: Array) -> Self:
        """The image of this mesh under a symmetric 3 × 3 map that keeps volumes. Collective."""
        if np.array_equal(stretch, np.eye(3)):
            return self
        mesh = copy.copy(self)
        vars(mesh).pop("star_radius", None)
        mesh.stretch, mesh.original, mesh.points = stretch, self, _mapped(self.points, stretch)
        mesh.boundary = self.boundary._replace(points=_mapped(self.boundary.points, stretch))
        mesh._glued = self._glued and self._glued.stretched(stretch)
        mesh._measure("Under the kernel's metric, the mesh")
        return mesh

    @cached_property
    def star_radius(self) -> Array:
        """The radius of each vertex's whole star, whichever ranks have its cells. Collective."""
        if self._glued:
            return self._glued.star_radius[vertex_dofs(self.space)]
        return self.largest(longest_edges(self.points, self.cells))

    @cached_property
    def bodies(self) -> tuple[Array, int]:
        """The number of each cell's connected piece of the mesh, and their count. Collective.

        Regions that touch are not connected if no kernel joins them.
        """
        mesh = self.glued
        if (cut := self.setting.jumps.bodies) is not None:
            (mesh := copy.copy(mesh))._number(cut)
        cells, size = mesh.cells, len(mesh.points)
        local = components(size, np.repeat(cells[:, 0], self.dim), cells[:, 1:].ravel())
        names, changed = mesh.numbers.astype(float), True
        # A piece takes the largest of its dofs as its name, a rank further each time.
        while changed:
            largest = np.zeros(size)
            np.maximum.at(largest, local, names)
            before, names = names, mesh.largest(largest[local])
            changed = self.comm.allreduce(bool((names != before).any()), MPI.LOR)
        listed = np.unique(all_gathered(self.comm, np.unique(names)))
        return np.searchsorted(listed, names[cells[:, 0]]), len(listed)

    def largest_around(self, values: Array) -> Array:
        """For each vertex, the largest of zero and the `values` of its cells. Collective."""
        largest = np.zeros(len(self.points))
        np.maximum.at(largest, self.cells, values[:, None])
        return self.largest(largest)

    def with_labels(self, labels: Array) -> Self:
        """A copy with finer regions, whose labels are the old ones modulo the regions' count."""
        mesh = copy.copy(self)
        mesh.labels = labels
        return mesh

    def region_name(self, label: int) -> str:
        """The name of the region that a label stands for, or is a part of."""
        assert self.setting.regions is not None
        return self.setting.regions.names[label % len(self.setting.regions.names)]

    def largest(self, values: Array) -> Array:
        """For each vertex, the largest of the `values` that the ranks have there. Collective."""
        return self.ghosts.join(values.astype(float), np.maximum)

    def links_to(self, dofs: Array, first_place: int = 0) -> Exchange:
        """Link local slots, from `first_place` on, to these global dofs' owners. Collective."""
        owners = self._owners(dofs)
        places = first_place + np.arange(len(dofs))
        return Exchange(self.comm, places, owners, dofs - self.first_dof[owners])

    def rim(self, chosen: Array | slice) -> Rim:
        """The facets that belong to only one of the `chosen` cells of all ranks. Collective."""
        if self._glued:
            return self._glued.rim(chosen)
        # A facet that occurs once here may occur on another rank too. Both send it to one judge.
        facets = np.sort(self.numbers[boundary_facets(self.cells[chosen])], axis=1)
        judges = self._owners(facets[:, 0])
        sent = [facets[judges == rank] for rank in range(self.comm.size)]
        facets, counts = np.unique(
            np.concatenate(self.comm.alltoall(sent)), axis=0, return_counts=True
        )
        facets = all_gathered(self.comm, facets[counts == 1])
        dofs, places = np.unique(facets, return_inverse=True)
        own = dofs[self._owners(dofs) == self.comm.rank] - self.first_dof[self.comm.rank]
        return Rim(dofs, all_gathered(self.comm, self.points[own]), places.reshape(facets.shape))

    def _owners(self, dofs: Array) -> Array:
        return np.searchsorted(self.first_dof, dofs, side="right") - 1


def _mapped(points: Array, stretch: Array) -> Array:
    """The stretched points. BLAS is avoided, since its rounding may differ between ranks."""
    return points[:, :1] * stretch[0] + points[:, 1:2] * stretch[1] + points[:, 2:] * stretch[2]


class WholeMesh(NamedTuple):
    """The whole mesh, the same on every rank, with vertices in the global order of the dofs.

    Attributes:
        points: (vertices, 3).
        cells: (cells, n + 1).
        fixed: Which vertices are no unknowns.
        first_dof: Each rank's first dof, and the total last.
    """

    points: Array
    cells: Array
    fixed: Array
    first_dof: Array

    @property
    def dim(self) -> int:
        """The dimension n."""
        return int(self.cells.shape[1] - 1)


def gather_mesh(mesh: LocalMesh) -> WholeMesh:
    """All ranks' cells. Collective."""
    own = slice(mesh.owned)
    parts = mesh.points[own], mesh.numbers.astype(np.int32)[mesh.cells], mesh.fixed[own]
    points, cells, fixed = (all_gathered(mesh.comm, part) for part in parts)
    return WholeMesh(points, cells, fixed, mesh.first_dof)


def check_seams(mesh: LocalMesh) -> None:
    """Warn if two parts of the mesh touch without sharing their vertices, or refuse that."""
    _, points, facets = mesh.boundary
    doubled = coincident(points, facets)
    if len(doubled):
        message = (
            f"The mesh has two vertices at {points[doubled[0, 0]].tolist()}, so it is cut there"
        )
        if mesh.setting.free_exterior:
            raise ValueError(
                f"{message}, which a free exterior does not allow. Glue its parts, or give a slit "
                "a width."
            )
        cut = np.isin(mesh.vertices, mesh.boundary.dofs[doubled])
        if mesh.comm.allreduce(bool(mesh.fixed[cut].any()), MPI.LOR):
            warn(f"{message} and u is fixed along the cut. If that is not meant, glue its parts.")
