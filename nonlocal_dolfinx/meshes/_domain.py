"""A mesh with its interior and groups, shared out from rank 0."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import dolfinx.graph
import dolfinx.io
import dolfinx.mesh
import numpy as np
import ufl

from ..spaces import KnownCollar, known_collars, partitioner_with_ghosts
from ..support.base import Array, on_root, team_of
from .files import PhysicalGroup, SerialMesh, TrueBoundary

CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_PLURALS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}
_NAMES_SHOWN = 6
# Users call `mesh.comm.allreduce`, so an exception must never free a mesh: see `comm_of`. Each
# mesh that has gone out of use is freed when the next one is made.
_kept: list[tuple[weakref.ref[ufl.Mesh], object]] = []


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A mesh of Ω and perhaps of a collar around it.

    Attributes:
        mesh: The DOLFINx mesh.
        interior: The local indices of the cells of Ω. Operators on the mesh take them by default.
        physical_groups: The groups of cells and facets by name; unnamed ones go by their tag.
        cell_tags: Each cell's group, or the one with the lowest tag where groups overlap.
        facet_tags: The physical groups of the facets, as DOLFINx's `MeshTags`, or None.

    Example:
        >>> domain = nl.meshes.interval(10, collar=0.2)
        >>> len(domain.interior), len(domain.entities("collar"))
        (10, 4)
        >>> domain
        <Domain of 14 intervals (4 in the collar), 15 vertices, groups 'interior', 'collar'>
    """

    mesh: dolfinx.mesh.Mesh
    interior: Array
    physical_groups: dict[str, PhysicalGroup]
    cell_tags: dolfinx.mesh.MeshTags | None
    facet_tags: dolfinx.mesh.MeshTags | None
    _members: dict[str, Array]
    _boundary: TrueBoundary | None = None  # what the mesh stands for; only rank 0 has it

    def __repr__(self) -> str:
        # Not collective, so that one rank may print it.
        dim, topology = self.mesh.topology.dim, self.mesh.topology
        cells, vertices = (topology.index_map(d).size_global for d in (dim, 0))
        parts = [f"{cells:,} {_PLURALS[dim]}", f"{vertices:,} vertices"]
        if (collar := known_collars.get(self.mesh.ufl_domain())) and collar.size:
            parts[0] += f" ({collar.size:,} in the collar)"
        if names := [*map(repr, self.physical_groups)]:
            more = [f"and {len(names) - _NAMES_SHOWN} more"] * (len(names) > _NAMES_SHOWN)
            parts.append("groups " + ", ".join(names[:_NAMES_SHOWN] + more))
        return f"<Domain of {', '.join(parts)}>"

    def entities(self, group: str | int) -> Array:
        """The local indices of all cells or facets of a group, even where groups overlap.

        Args:
            group: A name in `physical_groups`, or the tag of a group of cells or else of facets.
        """
        if isinstance(group, int | np.integer):
            same_tag = [name for name, known in self.physical_groups.items() if known.tag == group]
            group = max(
                same_tag, key=lambda name: self.physical_groups[name].dim, default=str(group)
            )
        if group not in self._members:
            raise ValueError(f"There is no group {group!r}. The mesh has {list(self._members)}.")
        return self._members[group]


def distribute(comm: MPI.Intracomm, make: Callable[[], SerialMesh]) -> Domain:
    """Call `make` on rank 0, and share out its mesh."""
    comm = team_of(comm).comm
    _kept[:] = [entry for entry in _kept if entry[0]() is not None]
    serial = on_root(comm, make)
    dim, interior, groups = comm.bcast(serial and (serial.points.shape[1], *serial[2:4]))
    points, cells = serial[:2] if serial else (np.empty((0, dim)), np.empty((0, dim + 1)))
    element = ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))
    # Ghost cells let a `local` form have integrals over interior facets.
    partitioner = partitioner_with_ghosts() if comm.size > 1 else None
    mesh = dolfinx.mesh.create_mesh(
        comm,
        np.ascontiguousarray(cells, dtype=np.int64),
        element,
        np.ascontiguousarray(points, dtype=float),
        partitioner,
    )
    _kept.append((weakref.ref(mesh.ufl_domain()), mesh._cpp_object))
    original = mesh.topology.original_cell_index
    members = {
        name: np.flatnonzero(np.isin(original, listed)).astype(np.int32)
        if group.dim == dim
        else _local_facets(mesh, listed)
        for name, (group, listed) in groups.items()
    }
    named = {name: group for name, (group, _) in groups.items()}
    tags = [
        _tags(mesh, d, {g.tag: members[name] for name, g in named.items() if g.dim == d})
        for d in (dim, dim - 1)
    ]
    inside = np.flatnonzero(interior[original]).astype(np.int32)
    known_collars[mesh.ufl_domain()] = KnownCollar(int(np.count_nonzero(~interior)), inside)
    boundary = serial.boundary if serial else None
    return Domain(mesh, inside, named, tags[0], tags[1], members, boundary)


def _local_facets(mesh: dolfinx.mesh.Mesh, facets: Array) -> Array:
    dim = mesh.topology.dim - 1
    facets = np.ascontiguousarray(facets[: None if mesh.comm.rank == 0 else 0], dtype=np.int64)
    local, marks = dolfinx.io.distribute_entity_data(
        mesh, dim, facets, np.ones(len(facets), np.int32)
    )
    mesh.topology.create_connectivity(dim, dim + 1)
    listed = dolfinx.graph.adjacencylist(local)
    return np.array(dolfinx.mesh.meshtags_from_entities(mesh, dim, listed, marks).indices)


def _tags(
    mesh: dolfinx.mesh.Mesh, dim: int, members: dict[int, Array]
) -> dolfinx.mesh.MeshTags | None:
    if not members:
        return None
    tags = sorted(members)
    entities, first = np.unique(np.concatenate([members[tag] for tag in tags]), return_index=True)
    values = np.repeat(tags, [len(members[tag]) for tag in tags]).astype(np.int32)
    return dolfinx.mesh.meshtags(mesh, dim, entities, values[first])
