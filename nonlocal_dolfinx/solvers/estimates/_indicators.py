"""Error indicators by edge and cell, from a second solution on the mesh with all edges halved.

Each *fine* vertex, of that mesh, is a vertex of the coarse mesh or the midpoint of a coarse edge.
"""

import math
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ...assembly.discretisation import Discretisation
from ...spaces import (
    FreeDofs,
    Refinement,
    all_cells,
    continuous_space,
    dof_nodes,
    from_corners,
    is_constant_on_cells,
    new_function,
    owned_cells,
    summed,
    vertex_dofs,
)
from ...spaces.fields import Transfer
from ...support.base import Array, all_gathered, comm_of, ratio
from ...support.geometry import cell_gradients
from ..equation import Equation

_NEAREST = 0.35  # the least distance of a cut from the boundary, as a fraction of the edge
_LEAN = 1.5  # the cut moves by this times u's relative deviation from linear at the midpoint


class EdgeErrors(NamedTuple):
    """This rank's share of the edges of a mesh.

    Attributes:
        ends: (edges, 2), by the mesh's `input_global_indices`.
        squares: In proportion to the squared error that halving each would remove.
        lengths: Each length over the largest coordinate of its ends, which sets the rounding error.
        cuts: The share of the way from the first end at which each is best cut.
    """

    ends: Array
    squares: Array
    lengths: Array
    cuts: Array


def edge_errors(squares: Array, u: Array, move: Transfer, dofs: FreeDofs) -> EdgeErrors:
    """The errors by edge of the mesh of `dofs`. Collective.

    `squares` are given at the fine vertices, and `u` at the corners of the fine cells.
    """
    new, P1 = np.flatnonzero(move.ends[:, 0] != move.ends[:, 1]), continuous_space(dofs.space)
    ends, geometry = move.ends[new], P1.mesh.geometry
    nodes = dof_nodes(P1)[ends]
    points = geometry.x[nodes]
    lengths = np.abs(points[:, 1] - points[:, 0]).max(axis=1) / np.abs(points).max(axis=(1, 2))
    middle = from_corners(move.vertices, u, "u").x.array[new]
    at_ends = from_corners(P1, move.in_parents(u), "u").x.array[ends]
    fixed = summed(P1, all_cells(P1), dofs.rows[owned_cells(dofs.space)] >= 0)[ends] == 0
    cuts = _cuts(middle, at_ends, fixed)
    return EdgeErrors(geometry.input_global_indices[nodes], squares[new], lengths, cuts)


def _cuts(middle: Array, ends: Array, fixed: Array) -> Array:
    """The place to cut each edge: nearer to the boundary if u is steep there, as in a layer.

    Cells that are thin across the layer resolve it with fewer vertices along it.
    """
    rise = ends[:, 1] - ends[:, 0]
    bulge = np.divide(middle - ends[:, 0], rise, out=np.full(len(rise), 0.5), where=rise != 0) - 0.5
    side = 1.0 * fixed[:, 0] - fixed[:, 1]
    return 0.5 - side * np.clip(_LEAN * side * bulge, 0, 0.5 - _NEAREST)


def foreseen_error(matrix: Discretisation, u: Array) -> float:
    """A rough guess of `u`'s energy error, from how much its slope changes around each vertex."""
    dofs, interior = matrix.dofs, matrix.dofs.interior_cells
    V, (points, cells) = continuous_space(dofs.space), dofs.simplices
    cells, dim, own = cells[interior], V.mesh.topology.dim, owned_cells(dofs.space)[interior]
    slopes = np.einsum("cik,ci->ck", cell_gradients(points, cells)[1], u[own])[:, :dim]
    corners = points[cells, :dim]
    ones = np.ones(cells.shape)
    counts = np.maximum(summed(V, interior, ones), 1)
    means = np.column_stack([summed(V, interior, ones * k[:, None]) / counts for k in slopes.T])
    inward = corners.mean(axis=1, keepdims=True) - corners
    misses = np.einsum("cik,cik->ci", means[cells] - slopes[:, None], inward) / 2
    if is_constant_on_cells(dofs.space):
        misses = u[own] - (summed(V, interior, u[own]) / counts)[cells]
    sums, counts = (summed(dofs.space, interior, part) for part in (misses**2, ones))
    squares = ratio(sums, counts)[dofs.own]
    return math.sqrt(dofs.comm.allreduce(float(squares @ matrix.diagonal())))


def squared_surpluses(equation: Equation, change: Array, move: Transfer) -> Array:
    """For each local fine vertex, its squared hierarchical surplus times the energy of its hat.

    `change` is the fine solution minus the coarse solution. The surplus at the midpoint of a coarse
    edge is `change` there minus its mean at the edge's ends. At a coarse vertex it is zero.
    """
    system, dofs, cells = equation.system, equation.dofs, owned_cells(equation.dofs.space)
    surplus = change[cells] - move.in_children(move.in_parents(change[cells]))
    fixed = _fixed_energies(system.discretisation) if system.count(change[dofs.fixed] != 0) else 0.0
    free = system.diagonal.clip(system.discretisation.diagonal())
    energies = dofs.function("energies", free, fixed).x.array
    energies /= summed(dofs.space, all_cells(dofs.space), np.ones(cells.shape))
    return summed(move.vertices, all_cells(dofs.space), surplus**2 * energies[cells])


def _fixed_energies(matrix: Discretisation) -> Array:
    """About the energy that the hat of each fixed dof has with the points of Ω."""
    dofs, symbol = matrix.dofs, matrix.symbol
    V, cells = dofs.space, owned_cells(dofs.space)
    dim, ones = V.mesh.topology.dim, np.ones(cells.shape)
    volumes, gradients = cell_gradients(*dofs.simplices)
    weights = (volumes * symbol.weights)[:, None]
    mass = summed(V, all_cells(V), ones * weights * 2 / ((dim + 1) * (dim + 2)))[dofs.fixed]
    stiffness = summed(V, all_cells(V), weights * (gradients**2).sum(axis=2))[dofs.fixed]
    width = np.sqrt(np.divide(mass, stiffness, out=np.ones(len(mass)), where=stiffness > 0))
    points = dofs.points[dofs.fixed]
    P1, rim = continuous_space(V), dofs.interior_cells
    in_omega = summed(P1, rim, ones[rim])[vertex_dofs(V)[dofs.fixed]] > 0
    distance = KDTree(all_gathered(dofs.comm, points[in_omega])).query(points)[0]
    reaches = distance < symbol.horizon + 4 * width
    return mass * symbol.at(0, reaches / np.maximum(width, distance))


def at_new_vertices(by_fine_cell: Array, move: Transfer) -> Array:
    """Divide each fine cell's value equally among its corners at midpoints, and sum by dof."""
    V = move.vertices
    is_new = new_function(V, "is_new").x
    is_new.array[: len(move.ends)] = move.ends[:, 0] != move.ends[:, 1]
    is_new.scatter_forward()
    corners = is_new.array[owned_cells(V)]
    return summed(V, all_cells(V), corners * (by_fine_cell / corners.sum(axis=1))[:, None])


def by_cell(
    squares: Array, total: float, refinement: Refinement, fine: fem.FunctionSpace
) -> fem.Function:
    """The DG0 function on the coarse mesh whose squares split `total`² like the `squares`."""
    cells, mesh = owned_cells(fine), refinement.coarse
    comm = comm_of(mesh)
    valences = summed(fine, all_cells(fine), np.ones(cells.shape))
    shares = (squares[cells] / valences[cells]).sum(axis=1)
    if not comm.allreduce(shares.sum()):
        shares += 1.0
    shares = np.bincount(refinement.parents, shares) / comm.allreduce(shares.sum())
    result = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="error")
    result.x.array[result.function_space.dofmap.list[: len(shares), 0]] = total * np.sqrt(shares)
    result.x.scatter_forward()
    return result
