"""The mesh in a saved file, with its interior, regions and `bcs`."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ..meshes import distribute
from ..meshes.files import SerialMesh
from ..spaces import (
    FreeDofs,
    LocalMesh,
    Regions,
    Setting,
    cell_nodes,
    dof_points,
    global_dofs,
    interior_mask,
    new_function,
    owned_cells,
)
from ..support.base import Array, collectively, comm_of
from ..support.storage import Reader, Record, Writer

_SAME_PLACE = 1e-6  # of a cell's size


class Site(NamedTuple):
    """The space that a file is loaded onto.

    Attributes:
        vertices: The file's number of each local dof, ghosts included.
        cells: The file's number of each owned cell.
    """

    space: fem.FunctionSpace
    vertices: Array
    cells: Array

    def function(self, source: Reader, name: str) -> fem.Function:
        """A saved array of values at the vertices, as a function."""
        function = new_function(self.space, name)
        function.x.array[:] = source[name][self.vertices]
        return function

    def regions(self, source: Reader, record: Record | None) -> Regions | None:
        """Read the regions that `save_regions` wrote."""
        if record is None:
            return None
        labels = source.indices("regions", len(record["names"]))[self.cells]
        return Regions(tuple(record["names"]), tuple(record["tags"]), labels)


def save_mesh(out: Writer, dofs: FreeDofs, setting: Setting, values: Array) -> Record:
    """Write the mesh in the dofs' global order, with the `values` of `bcs`. Collective."""
    V, owned = dofs.space, len(dofs.numbers)
    out.shared("points", dof_points(V)[:owned, : V.mesh.topology.dim])
    out.shared("cells", global_dofs(V)[owned_cells(V)])
    out.shared("interior", interior_mask(V, dofs.interior_cells).view(np.int8))
    if setting.bcs:
        held = setting.held(owned)
        out.shared("bc_mask", held.view(np.int8))
        out.shared("bc_values", np.where(held, values[:owned], 0.0))
    return {
        "exterior": "free" if setting.free_exterior else "fixed",
        "bcs": bool(setting.bcs),
        "regions": save_regions(out, setting.regions),
    }


def save_regions(out: Writer, regions: Regions | None) -> Record | None:
    """Write the region of each cell, and return the regions' names and tags. Collective."""
    if regions is None:
        return None
    out.shared("regions", regions.labels.astype(np.int32))
    return {"names": regions.names, "tags": regions.tags}


def site_of(source: Reader, V: fem.FunctionSpace | None, comm: MPI.Intracomm) -> Site:
    """Make the file's mesh, or find its vertices and cells in that of `V`. Collective."""
    points = source["points"]
    cells, dim = source.indices("cells", len(points)), points.shape[1]
    if V is None:
        serial = SerialMesh(points, cells, source["interior"] != 0, {})
        V = fem.functionspace(distribute(comm, lambda: serial).mesh, ("Lagrange", 1))
        vertices = np.empty(len(dof_points(V)), dtype=np.int64)
        geometry, numbers = V.mesh.geometry, V.mesh.topology.original_cell_index
        vertices[V.dofmap.list] = geometry.input_global_indices[cell_nodes(geometry)]
        return Site(V, vertices, np.array(numbers[: len(owned_cells(V))]))
    with collectively(comm_of(V.mesh)):
        topology = V.mesh.topology
        ours = (
            topology.dim,
            V.dofmap.index_map.size_global,
            topology.index_map(topology.dim).size_global,
        )
        site = _matched(V, points, cells) if ours == (dim, len(points), len(cells)) else None
        if site is None:
            raise ValueError(
                f"V is on another mesh than {source.path}, which has {len(points):,} vertices and "
                f"{len(cells):,} cells in {dim}D. Leave V out, and the file's own mesh is made."
            )
    return site


def load_mesh(source: Reader, record: Record, site: Site) -> LocalMesh:
    """Read a mesh's Ω, exterior, `bcs` and regions onto the space of the `site`. Collective."""
    V, bcs = site.space, []
    if record["bcs"]:
        held = np.flatnonzero(source["bc_mask"][site.vertices]).astype(np.int32)
        bcs.append(fem.dirichletbc(site.function(source, "bc_values"), held))
    regions = site.regions(source, record["regions"])
    setting = Setting(record["exterior"] == "free", tuple(bcs), regions)
    return LocalMesh(V, source["interior"][site.cells] != 0, setting, comm_of(V.mesh))


def _matched(V: fem.FunctionSpace, points: Array, cells: Array) -> Site | None:
    """The file's numbers for V's mesh. Cells are matched first, as a slit has double vertices."""
    ours, local = dof_points(V)[:, : points.shape[1]], V.dofmap.list
    tree = KDTree(points[cells].mean(axis=1), balanced_tree=False)
    numbers = tree.query(ours[local].mean(axis=1))[1]
    theirs, vertices = points[cells[numbers]], np.empty(len(ours), dtype=np.int64)
    slack = _SAME_PLACE * np.ptp(theirs, axis=1).max(axis=1)
    for dofs in local.T:
        gaps = np.abs(theirs - ours[dofs, None]).max(axis=2)
        if (gaps.min(axis=1) > slack).any():
            return None
        vertices[dofs] = cells[numbers, gaps.argmin(axis=1)]
    return Site(V, vertices, numbers[: len(owned_cells(V))])
