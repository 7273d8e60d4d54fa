"""A DOLFINx space, checked and copied to plain arrays."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import exterior_facet_indices
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..support.base import Array
from ..support.startup import REAL_PETSC_HINT
from ._cutting import (
    CutSpace,
    continuous_space,
    is_constant_on_cells,
    vertex_dofs,
)
from ._releases import cell_nodes


class KnownCollar(NamedTuple):
    """The collar of a mesh: its number of cells on all ranks, and this rank's cells outside it."""

    size: int
    interior: Array


# Of each mesh that came as a `Domain`, since a space does not know its domain.
known_collars: WeakKeyDictionary[ufl.Mesh, KnownCollar] = WeakKeyDictionary()


def check_space(V: fem.FunctionSpace) -> None:
    """Refuse all but scalar P1, DG0 and DG1 on straight simplices that fill their space."""
    if not isinstance(V, fem.FunctionSpace):
        raise TypeError(
            f"V must be a DOLFINx function space, not {type(V).__name__}. "
            'Make one with fem.functionspace(mesh, ("Lagrange", 1)).'
        )
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise TypeError(
            f"PETSc is built for {np.dtype(PETSc.ScalarType)}, but float64 is needed. "
            + REAL_PETSC_HINT
        )
    mesh, element = V.mesh, V.ufl_element()
    dim, cell = mesh.topology.dim, mesh.topology.cell_name()
    if cell not in ("interval", "triangle", "tetrahedron"):
        raise ValueError(
            f"The mesh has {cell} cells. Use simplices: intervals, triangles or tetrahedra."
        )
    if mesh.geometry.dim != dim:
        kind = "curve" if dim == 1 else "surface"
        raise ValueError(
            f"The mesh is a {kind} in {mesh.geometry.dim}D, which is not "
            f"supported. If it is flat, create it with gdim={dim}, or read it with nl.read_mesh."
        )
    if cell_nodes(mesh.geometry).shape[1] != dim + 1:
        raise ValueError("The mesh has curved cells. Use first-order ones, as nl.read_mesh gives.")
    scalar = element.reference_value_shape == () and not V.component()
    if not (scalar and element.family_name == "P" and _is_nodal(element)):
        raise ValueError(
            f"V must be the scalar space P1, DG0 or DG1, not {element} or a part of a larger "
            'space. Make it with fem.functionspace(mesh, ("Lagrange", 1)).'
        )
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError("The mesh is in single precision. Create it with dtype=numpy.float64.")


def _is_nodal(element: Any) -> bool:
    """Whether an element's dofs are the value on a cell, or the values at its corners."""
    points = element.basix_element.points
    return element.degree == 0 or np.array_equal(points, np.eye(points.shape[1] + 1)[:, 1:])


def dof_nodes(V: fem.FunctionSpace) -> Array:
    """The node of the mesh's geometry at each local dof; for DG0, one of its cell's."""
    if isinstance(V, CutSpace):
        return dof_nodes(V.uncut)[V.origin]
    index_map, cells = V.dofmap.index_map, V.dofmap.list
    nodes = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    nodes[cells.ravel()] = cell_nodes(V.mesh.geometry)[:, : cells.shape[1]].ravel()
    return nodes


def dof_points(V: fem.FunctionSpace) -> Array:
    """The vertex of each local dof, exactly as the mesh has it; for DG0, the cell's centre."""
    geometry = V.mesh.geometry
    points = geometry.x.take(dof_nodes(V), axis=0)
    if is_constant_on_cells(V):
        points[V.dofmap.list[:, 0]] = geometry.x[cell_nodes(geometry)].mean(axis=1)
    return points


def cell_dofs(V: fem.FunctionSpace) -> Array:
    """The local dof at each corner of each local cell. In DG0 all corners have the same."""
    cells = V.dofmap.list
    return np.repeat(cells, V.mesh.topology.dim + 1, axis=1) if is_constant_on_cells(V) else cells


def owned_cells(V: fem.FunctionSpace) -> Array:
    """The `cell_dofs` of the cells that this rank owns."""
    topology = V.mesh.topology
    return cell_dofs(V)[: topology.index_map(topology.dim).size_local]


def simplices(V: fem.FunctionSpace) -> tuple[Array, Array]:
    """The local nodes of the mesh's geometry, and those of each owned cell."""
    geometry, topology = V.mesh.geometry, V.mesh.topology
    return geometry.x, cell_nodes(geometry)[: topology.index_map(topology.dim).size_local]


def corner_points(V: fem.FunctionSpace, cells: Array | slice = slice(None)) -> Array:
    """The coordinates (cells, corners, 3) of some owned cells."""
    points, nodes = simplices(V)
    return points[nodes[cells]]


def global_dofs(V: fem.FunctionSpace) -> Array:
    """The global number of each local dof, ghosts included."""
    index_map = V.dofmap.index_map
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def interior_mask(V: fem.FunctionSpace, interior: ArrayLike | None) -> Array:
    """Which owned cells `interior` lists; by default all."""
    return cell_mask(V, all_cells(V) if interior is None else interior, "interior")


def cell_mask(V: fem.FunctionSpace, cells: ArrayLike, name: str) -> Array:
    """Which owned cells a user's argument of this `name` lists."""
    owned, local, indices = len(owned_cells(V)), len(V.dofmap.list), np.asarray(cells)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise TypeError(
            f"{name} must be an array of local cell indices, such as domain.interior or "
            f"cell_tags.find(tag), not {indices.dtype} of shape {indices.shape}."
        )
    if indices.size and not 0 <= indices.min() <= indices.max() < local:
        raise ValueError(
            f"{name} has indices from {indices.min()} to {indices.max()}, but this rank has "
            f"{local} cells. Give each rank the local indices of its own cells."
        )
    mask = np.zeros(local, dtype=bool)
    mask[indices.astype(np.int64)] = True
    return mask[:owned]


def same_space(first: fem.FunctionSpace, second: fem.FunctionSpace) -> bool:
    """Whether two spaces have the same dofs, as P1 spaces made twice on one mesh do."""
    if isinstance(first, CutSpace) or isinstance(second, CutSpace):
        return first is second
    return (
        first.mesh.topology._cpp_object is second.mesh.topology._cpp_object
        and first.ufl_element() == second.ufl_element()
        and not first.component()
    )


def summed(V: fem.FunctionSpace, cells: Array, shares: Array) -> Array:
    """For each local dof, the sum over all ranks of the shares (cells, corners) at it."""
    vector = la.vector(V.dofmap.index_map)
    vector.array[:] = np.bincount(cell_dofs(V)[cells].ravel(), shares.ravel(), len(vector.array))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.copy()


def all_cells(V: fem.FunctionSpace) -> Array:
    """The indices of the owned cells."""
    return np.arange(len(owned_cells(V)), dtype=np.int32)


def at_any_corner(V: fem.FunctionSpace, marked: Array) -> Array:
    """Which local dofs are at a corner that any rank has marked, by cell or corner. Collective."""
    return summed(V, all_cells(V), np.broadcast_to(marked, owned_cells(V).shape)) > 0


def on_mesh_boundary(V: fem.FunctionSpace) -> Array:
    """Which local dofs, ghosts included, lie on the boundary of the mesh. Collective."""
    topology = V.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = topology.dim - 1, exterior_facet_indices(topology)
    return np.isin(vertex_dofs(V), fem.locate_dofs_topological(continuous_space(V), *facets))
