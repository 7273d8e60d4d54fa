"""The values of a function at any points of its mesh."""

import hashlib

from mpi4py import MPI

import dolfinx.geometry
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ...spaces import SolvedFunction, global_dofs, owned_cells, simplices, with_jumps
from ...support.base import Array, all_gathered, collectively, comm_of, offsets, warn
from ...support.geometry import cell_gradients
from ._boundary import interpolated, values_beside_boundary

_ROUNDING = 1e-9  # of a barycentric coordinate
_ON_FACET = 1e-13  # a point with a smaller barycentric coordinate lies on both sides of a jump
_COUNTS = 1.1e-7  # the barycentric coordinate from which a dof counts; far above rounding
_BATCH = 50_000  # points, whose candidate cells are in memory at once


def values_at(function: fem.Function, points: ArrayLike) -> Array | float:
    """The values at the columns of an (n, m) or (3, m) array, or at one point. Collective."""
    mesh = function.function_space.mesh
    comm, dim = comm_of(mesh), mesh.topology.dim
    with collectively(comm):
        own, single = _read_points(points, dim)
    # Each rank must search for every point, also if the ranks ask for different ones.
    counts, digests = zip(*comm.allgather((len(own), hashlib.sha256(own).digest())), strict=True)
    alike = len(set(digests)) == 1
    wanted = own if alike else all_gathered(comm, own)
    values, found = nearest_values(function, wanted)
    if not found.all():
        others = np.count_nonzero(~found) - 1
        raise ValueError(
            f"The point {wanted[np.argmin(found), :dim].tolist()}"
            + (f" and {others:,} more lie" if others else " lies")
            + " outside the mesh, where the function has no values. Give only points of the mesh."
        )
    if not alike:
        values = values[slice(*offsets(np.array(counts))[comm.rank : comm.rank + 2])]
    return float(values[0]) if single else values


def nearest_values(function: fem.Function, points: Array) -> tuple[Array, Array]:
    """The values at the mesh's nearest points, and which `points` may lie in the curved domain.

    `points` is (m, 3), and the same on all ranks. Collective.
    """
    sides = with_jumps(function)
    inside = function.inside if isinstance(function, SolvedFunction) else None
    values, cells, on_jumps = _located(sides, points, inside)
    if sides is not function and on_jumps.any():
        values[on_jumps] = located(function, points[on_jumps])[0]
    found = cells >= 0
    if not found.all():
        missed = np.flatnonzero(~found)
        values[missed], found[missed] = values_beside_boundary(sides, points[missed])
    return values, found


def _read_points(points: ArrayLike, dim: int) -> tuple[Array, bool]:
    """The points as (m, 3), and whether there is just one, for which a number is expected."""
    expected = f"points must be one point, or an array of shape ({dim}, m) with a point per column"
    try:
        given = np.asarray(points)
    except ValueError:
        raise ValueError(f"{expected}, but its rows differ in length.") from None
    if given.dtype.kind not in "iuf":
        raise TypeError(f"{expected}, of real numbers, not {points!r:.60}.")
    single = given.ndim == (0 if dim == 1 else 1)
    columns = given.reshape(-1, 1) if single else np.atleast_2d(given)
    transpose = " If each row is a point, pass np.transpose(points)."
    if columns.ndim != 2 or len(columns) not in (dim, 3):
        by_rows = given.ndim == 2 and given.shape[1] in (dim, 3)
        raise ValueError(f"{expected}, not of shape {given.shape}.{by_rows * transpose}")
    if not np.isfinite(columns).all():
        raise ValueError("points has NaN or infinite coordinates. Give finite ones.")
    by_rows = not single and columns.shape[1] in (dim, 3)
    if np.abs(columns[dim:]).max(initial=0) > 1e-12 * np.abs(columns[:dim]).max(initial=0):
        raise ValueError(
            f"The mesh is in {dim}D, so the last {'row' if dim == 2 else 'two rows'} of points "
            f"of shape {given.shape} must be zero.{by_rows * transpose}"
        )
    typed = isinstance(points, list | tuple) and all(isinstance(x, list | tuple) for x in points)
    if typed and by_rows and not np.array_equal(columns, columns.T):
        warn(
            f"Each column of points is read as a point, so the first is {given[:, 0].tolist()}."
            f"{transpose} If not, pass np.array(points)."
        )
    padded = np.zeros((columns.shape[1], 3))
    padded[:, :dim] = columns[:dim].T
    return padded, single


def located(function: fem.Function, points: Array) -> tuple[Array, Array]:
    """The values, and the global index of the cell each point lies furthest inside, or −1.

    `points` is (m, 3), and the same on all ranks. Collective.
    """
    return _located(function, points)[:2]


def _located(
    function: fem.Function, points: Array, inside: Array | None = None
) -> tuple[Array, Array, Array]:
    """As `located`, and which points lie on a jump.

    Those get the middle of the values in the cells that are `inside`, which are all by default.
    """
    mesh = function.function_space.mesh
    comm, first = comm_of(mesh), mesh.topology.index_map(mesh.topology.dim).local_range[0]
    values, cells, depths, ends = _search_own_cells(function, points, inside)
    deepest = depths.copy()
    comm.Allreduce(MPI.IN_PLACE, deepest, MPI.MAX)
    own = np.where((depths == deepest) & (depths >= -_ROUNDING), first + cells, -1)
    cells = own.copy()
    comm.Allreduce(MPI.IN_PLACE, cells, MPI.MAX)
    values[(own != cells) | (own < 0)] = 0.0
    comm.Allreduce(MPI.IN_PLACE, values)
    if not function.ufl_element().discontinuous:
        return values, cells, np.zeros(len(points), dtype=bool)
    comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    on_jumps, within = ends[0] > -ends[1], np.isfinite(ends[2:]).all(axis=0)
    values[within] = (ends[2, within] - ends[3, within]) / 2
    return values, cells, on_jumps


def _search_own_cells(
    function: fem.Function, points: Array, inside: Array | None
) -> tuple[Array, Array, Array, Array]:
    """For each point the value, this rank's best cell, and its least barycentric coordinate.

    Last come four rows, with the largest and minus the smallest of two things among the cells that
    have the point. One is the sum of the global dofs that count there, and differs only at a jump.
    The other is the value in the cells `inside`.
    """
    V = function.function_space
    (vertices, cells), dofs, dim = simplices(V), owned_cells(V), V.mesh.topology.dim
    values, depths = np.zeros(len(points)), np.full(len(points), -np.inf)
    holders, near = np.zeros(len(points), dtype=np.int64), np.ones(len(cells), dtype=bool)
    ends, numbers = np.full((4, len(points)), -np.inf), global_dofs(V)
    slack = _ON_FACET * np.abs(points).max(initial=0.0)
    for along, wanted in zip(vertices.T[:dim], points.T, strict=False):
        near &= (along >= wanted.min(initial=np.inf) - slack)[cells].any(axis=1)
        near &= (along <= wanted.max(initial=-np.inf) + slack)[cells].any(axis=1)
    entities = np.flatnonzero(near).astype(np.int32)
    tree = dolfinx.geometry.bb_tree(V.mesh, dim, entities=entities)
    for start in range(0, len(points) if len(entities) else 0, _BATCH):
        hits = dolfinx.geometry.compute_collisions_points(tree, points[start : start + _BATCH])
        asked = start + np.repeat(np.arange(hits.num_nodes), np.diff(hits.offsets))
        corners = cells[hits.array]
        steps = points[asked, :dim] - vertices[corners[:, 0], :dim]
        weights = np.einsum("cvk,ck->cv", cell_gradients(vertices, corners)[1], steps)
        weights[:, 0] += 1
        depth, own = weights.min(axis=1), dofs[hits.array]
        found = interpolated(function.x.array[own], weights)
        np.maximum.at(depths, asked, depth)
        best, holds = depth == depths[asked], depth >= -_ON_FACET
        values[asked[best]], holders[asked[best]] = found[best], hits.array[best]
        if function.ufl_element().discontinuous:
            sums = ((1 + numbers[own]) * (weights > _COUNTS)).sum(axis=1)
            within = holds if inside is None else holds & inside[hits.array]
            for rows, part, kept in ((ends[:2], sums, holds), (ends[2:], found, within)):
                np.fmax.at(rows[0], asked[kept], part[kept])
                np.fmax.at(rows[1], asked[kept], -part[kept])
    return values, holders, depths, ends
