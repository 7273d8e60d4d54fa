"""The mesh in a saved file, with its interior, regions, jumps and `bcs`."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ..meshes import distribute
from ..meshes.files import SerialMesh
from ..spaces import (
    FreeDofs,
    Jumps,
    LocalMesh,
    Regions,
    Setting,
    broken_space,
    cell_nodes,
    continuous_space,
    cut_space,
    dof_points,
    for_user,
    from_corners,
    global_dofs,
    is_constant_on_cells,
    is_discontinuous,
    new_function,
    owned_cells,
)
from ..support.base import Array, collectively, comm_of
from ..support.storage import Reader, Record, Writer

_SAME_PLACE = 1e-6  # of a cell's size


class Site(NamedTuple):
    """The space that a file is loaded onto.

    Attributes:
        dofs: The file's number of each local dof, ghosts included.
        cells: The file's number of each owned cell.
        corners: For each corner of those cells, its place in the file's cell.
    """

    space: fem.FunctionSpace
    dofs: Array
    cells: Array
    corners: Array

    def by_corner(self, source: Reader, name: str) -> Array:
        """A saved array of dofs for the corners of all cells, on the owned ones."""
        table = source.indices(name, int(np.prod(source.shape("cells"))))
        return np.take_along_axis(table[self.cells], self.corners, axis=1).astype(np.int64)

    def on(self, V: fem.FunctionSpace, by_corner: Array) -> "Site":
        """The site of another space on the same mesh, with these dofs in the file. Collective."""
        dofs = np.rint(from_corners(V, by_corner.astype(float), "dofs").x.array)
        return self._replace(space=V, dofs=dofs.astype(np.int64))

    def function(self, source: Reader, name: str) -> fem.Function:
        """A saved array of values at the dofs, as a function."""
        function = new_function(self.space, name)
        function.x.array[:] = source[name][self.dofs]
        return function

    def regions(self, source: Reader, record: Record | None) -> Regions | None:
        """Read the regions that `save_regions` wrote."""
        if record is None:
            return None
        labels = source.indices("regions", len(record["names"]))[self.cells]
        return Regions(tuple(record["names"]), tuple(record["tags"]), labels)


def save_mesh(out: Writer, dofs: FreeDofs, setting: Setting, values: Array) -> Record:
    """Write the mesh in the global order of P1, with the `values` of `bcs`. Collective."""
    V, P1, owned, jumps = dofs.space, continuous_space(dofs.space), len(dofs.numbers), setting.jumps
    out.shared("points", dof_points(P1)[: P1.dofmap.index_map.size_local, : V.mesh.topology.dim])
    basis = broken_space(V) if is_constant_on_cells(V) else None
    tables = {"cells": P1, "dofs": jumps.space, "basis": basis, "bodies": jumps.bodies}
    masks = {"interior": dofs.setting.inside, "unpinned": jumps.unpinned}
    for name, space in tables.items():
        if space is not None:
            out.shared(name, global_dofs(space)[owned_cells(space)])
    for name, mask in masks.items():
        if mask is not None:
            out.shared(name, mask.view(np.int8))
    if setting.bcs:
        held = setting.held(V)[:owned]
        out.shared("bc_mask", held.view(np.int8))
        out.shared("bc_values", np.where(held, values[:owned], 0.0))
    return {
        "exterior": "free" if setting.free_exterior else "fixed",
        "bcs": bool(setting.bcs),
        "regions": save_regions(out, setting.regions),
        "element": _element_of(V),
        "jumps": jumps.asked,
        "arrays": [name for name, given in (tables | masks).items() if given is not None],
    }


def _element_of(V: fem.FunctionSpace) -> list[str | int]:
    return ["DG" if is_discontinuous(V) else "Lagrange", V.ufl_element().degree]


def save_regions(out: Writer, regions: Regions | None) -> Record | None:
    """Write the region of each cell, and return the regions' names and tags. Collective."""
    if regions is None:
        return None
    out.shared("regions", regions.labels.astype(np.int32))
    return {"names": regions.names, "tags": regions.tags}


def site_of(source: Reader, V: fem.FunctionSpace | None, comm: MPI.Intracomm) -> Site:
    """P1 on the file's mesh, which is made anew, or found in that of `V`. Collective."""
    points = source["points"]
    cells, dim = source.indices("cells", len(points)), points.shape[1]
    if V is None:
        serial = SerialMesh(points, cells, source["interior"] != 0, {})
        V = fem.functionspace(distribute(comm, lambda: serial).mesh, ("Lagrange", 1))
        vertices = np.empty(len(dof_points(V)), dtype=np.int64)
        geometry, numbers = V.mesh.geometry, V.mesh.topology.original_cell_index
        vertices[V.dofmap.list] = geometry.input_global_indices[cell_nodes(geometry)]
        return _site(V, vertices, np.array(numbers), cells)
    V = continuous_space(V)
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


def load_mesh(
    source: Reader, record: Record, site: Site, V: fem.FunctionSpace | None
) -> tuple[LocalMesh, Site]:
    """Read a mesh's Ω, exterior, jumps, `bcs` and regions. Collective.

    Returns them with the site of u, which is in the user's space `V` if that is given.
    """
    element, arrays = record.get("element", ["Lagrange", 1]), record.get("arrays", ())
    if V is not None and _element_of(V) != element:
        raise ValueError(
            f"{source.path} was saved for the element {tuple(element)}. Make V with that, or leave "
            "V out."
        )
    P1, space, bodies = site.space, None, None
    if "bodies" in arrays:
        bodies = cut_space(P1, site.by_corner(source, "bodies"))
    if "dofs" in arrays:
        dofs = site.by_corner(source, "dofs")
        if element[0] == "DG":
            space = fem.functionspace(P1.mesh, tuple(element)) if V is None else V
        else:
            space = cut_space(P1, dofs)
        site = site.on(space, dofs)
    unpinned = source["unpinned"][site.cells] != 0 if "unpinned" in arrays else None
    inside, bcs = source["interior"][site.cells] != 0, []
    if record["bcs"]:
        mask, values = (site.function(source, name) for name in ("bc_mask", "bc_values"))
        held, values = (for_user(one, inside, mask.x.array != 0) for one in (mask, values))
        bcs.append(fem.dirichletbc(values, np.flatnonzero(held.x.array).astype(np.int32)))
    jumps = Jumps(record.get("jumps", False), space, unpinned, bodies)
    setting = Setting(
        record["exterior"] == "free",
        tuple(bcs),
        site.regions(source, record["regions"]),
        inside,
        jumps,
    )
    return LocalMesh(site.space, inside, setting, comm_of(P1.mesh)), site


def _site(V: fem.FunctionSpace, vertices: Array, numbers: Array, cells: Array) -> Site:
    """The site of P1, from the file's `vertices` and cell `numbers` here, and all its `cells`."""
    ours = vertices[owned_cells(V)]
    numbers = numbers[: len(ours)]
    return Site(V, vertices, numbers, (ours[:, :, None] == cells[numbers, None]).argmax(axis=2))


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
    return _site(V, vertices, numbers, cells)
