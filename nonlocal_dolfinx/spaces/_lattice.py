"""Halving all edges so that a uniform grid stays one, which DOLFINx's refinement does not."""

import itertools
from typing import Any

from mpi4py import MPI

import basix
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import fem

from ..support.base import Array
from ._releases import cell_nodes
from ._space import global_dofs, owned_cells


def halved_lattice(mesh: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, Array]:
    """Freudenthal's subdivision, without ghost cells; and each cell's parent, as it was made."""
    dim, V = mesh.topology.dim, fem.functionspace(mesh, ("Lagrange", 2))
    # The dofs of P2 number the vertices and the midpoints on all ranks.
    place = np.diag(np.arange(dim + 1))
    for edge, (first, second) in enumerate(basix.topology(mesh.basix_cell())[1], start=dim + 1):
        place[first, second] = place[second, first] = edge
    dofs, points = owned_cells(V), np.zeros((len(global_dofs(V)), dim))
    corners = mesh.geometry.x[cell_nodes(mesh.geometry), :dim]
    points[V.dofmap.list[:, place]] = (corners[:, :, None] + corners[:, None]) / 2
    pairs = _along_diagonal(corners[: len(dofs)])[:, _children(dim)]
    cells = dofs[np.arange(len(dofs))[:, None, None], place[pairs[..., 0], pairs[..., 1]]]
    fine = dolfinx.mesh.create_mesh(
        mesh.comm,
        global_dofs(V)[cells].reshape(-1, dim + 1),
        ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()),
        points[: V.dofmap.index_map.size_local],
        _staying if mesh.comm.size > 1 else None,
    )
    return fine, np.repeat(np.arange(len(dofs), dtype=np.int32), 2**dim)


def _staying(comm: MPI.Intracomm, ranks: int, types: list[Any], cells: list[Array]) -> Any:
    """A partitioner that leaves each cell where it is."""
    count = len(cells[0]) // dolfinx.cpp.mesh.cell_num_vertices(types[0])
    return dolfinx.cpp.graph.AdjacencyList_int32(np.full((count, 1), comm.rank, dtype=np.int32))


def _along_diagonal(corners: Array) -> Array:
    """The order of each cell's corners along its longest edge."""
    cells, count = np.arange(len(corners)), corners.shape[1]
    edges = (corners[:, :, None] - corners[:, None]).reshape(len(cells), count**2, count - 1)
    longest = edges[cells, (edges**2).sum(axis=2).argmax(axis=1)]
    return np.argsort(np.einsum("cik,ck->ci", corners - corners[:, :1], longest), axis=1)


def _children(dim: int) -> Array:
    """(children, corners, 2): the two corners of the parent that each lies between.

    The parent is 2 ≥ x₁ ≥ x₂ ≥ … ≥ 0. Its children are paths of unit steps along all axes.
    """
    steps = [
        np.cumsum([[0] * dim, *order], axis=0) for order in itertools.permutations(np.eye(dim))
    ]
    paths = np.array([step + start for start in np.ndindex(*dim * [2]) for step in steps])
    paths = paths[(np.diff(paths, axis=2) <= 0).all(axis=(1, 2))]
    return np.stack([(paths == 2).sum(axis=2), (paths >= 1).sum(axis=2)], axis=2)
