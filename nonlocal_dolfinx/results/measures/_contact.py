"""The contact set of an obstacle problem: its measure, and its *rim*, the free boundary.

The *gap* is the distance between u and an obstacle. Only the *band* of cells around the rim is
gathered. Every rank numbers the band's vertices by their coordinates and works on the whole band,
so the result does not depend on the ranks.
"""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...spaces import (
    CutSpace,
    all_cells,
    at_any_corner,
    continuous_space,
    dof_points,
    global_dofs,
    is_constant_on_cells,
    is_discontinuous,
    new_function,
    owned_cells,
    simplices,
    summed,
)
from ...support.base import Array, all_gathered, comm_of, extremes, ratio
from ...support.geometry import cell_gradients, cell_order
from ._distance import signed_distance
from ._level_sets import connected_parts, curves, level_set, shares_below
from ._slack import apart_from, at_feet

_LAYERS = 2  # of cells on each side of those that the rim cuts, for the gap's slope and its bend
_ROUNDING = 1e-13  # the rounding error of a gap, relative to |u|
_NOISE = 1e-9  # the solver does not resolve a gap below this times the range of u
_AT_FIXED = 1e-7  # at a fixed vertex, a gap below this times the range of u counts as zero
_FADED = 1e-5  # a gap that drops to zero from above this times the range of u closes, with no tail
_SHOWS = 1e-3  # a gap is open if it exceeds this times the obstacle's change around the vertex
_STEP_GAIN = 1e4  # a time step is solved relative to about this many times its change
_LEAKED = 0.01  # a gap's relative error is about this times that of the forces


class FreeBoundary(NamedTuple):
    """The rim of the set in which u touches one obstacle.

    Attributes:
        points: (vertices, n).
        facets: Points, segments or triangles, whose normals point away from the contact set.
    """

    points: Array
    facets: Array

    def parts(self) -> list[Array]:
        """The points of each connected part; in order along it if it is a curve."""
        if self.facets.shape[1] == 2:
            return [self.points[curve] for curve in curves(self.facets)]
        return [self.points[part] for part in connected_parts(self.facets)]


class ContactSet(NamedTuple):
    """The measure of the set in which u touches any obstacle, and a rim for each obstacle."""

    measure: float
    rims: list[FreeBoundary]


def contact_set(
    u: fem.Function,
    contact: fem.Function,
    obstacles: list[fem.Function],
    free_dofs: Array,
    interior: Array,
) -> ContactSet:
    """Locate the contact with a lower and perhaps an upper obstacle in some cells. Collective."""
    V = u.function_space
    if not (isinstance(V, CutSpace) or is_discontinuous(V)):
        return _within_cells(u, contact, obstacles, free_dofs, interior)
    nearest, found = _gaps(u, obstacles).argmin(axis=1), []
    for k in range(len(obstacles)):
        touches = (contact.x.array != 0) & (nearest == k)
        found.append(_with_jumps(u, touches, obstacles, k, free_dofs, interior))
    return ContactSet(sum(measure for measure, _ in found), [rim for _, rim in found])


def _with_jumps(
    u: fem.Function,
    touches: Array,
    obstacles: list[fem.Function],
    which: int,
    free_dofs: Array,
    interior: Array,
) -> tuple[float, FreeBoundary]:
    """The measure and the rim of the contact with one of the obstacles, for a u that may jump."""
    V, P1 = u.function_space, continuous_space(u.function_space)
    cells, contact = owned_cells(V)[interior], new_function(V, "contact")
    contact.x.array[:] = touches

    def means(by_corner: Array, counted: Array | float = 1.0) -> fem.Function:
        result, counted = new_function(P1, "means"), np.broadcast_to(counted, cells.shape)
        sums = summed(P1, interior, np.where(counted, by_corner, 0.0))
        result.x.array[:] = ratio(sums, summed(P1, interior, counted))
        return result

    gaps = _gaps(u, obstacles)[cells, which]
    with np.errstate(invalid="ignore"):
        wide = ~touches[cells] & ~(gaps <= np.ptp(gaps, axis=1, keepdims=True))
    share = means(touches[cells]).x.array
    leaps = (share > 0) & (means(wide).x.array > 0)  # where u jumps off the obstacle
    if isinstance(V, CutSpace):
        measure, rims = _within_cells(u, contact, obstacles, free_dofs, interior)
        if not comm_of(V.mesh).allreduce(leaps.any(), MPI.LOR):
            return measure, rims[which]
    # The rim is found from the means of the sides. Those that touch speak for their vertex.
    touching, is_free = new_function(P1, "contact"), np.isin(np.arange(len(touches)), free_dofs)
    touching.x.array[:] = (share >= 0.5) | leaps
    counted = touches[cells] | (touching.x.array[owned_cells(P1)[interior]] == 0)
    mean, *bounds = (means(f.x.array[cells], counted) for f in (u, *obstacles))
    free = np.flatnonzero(means(at_any_corner(V, is_free[owned_cells(V)])[cells]).x.array)
    found = _within_cells(mean, touching, bounds, free, interior, leaps * (0.499 - share))
    if is_constant_on_cells(V):
        volumes = cell_gradients(*simplices(P1))[0][interior]
        measure = comm_of(V.mesh).allreduce(float(volumes @ touches[cells[:, 0]]))
    elif not isinstance(V, CutSpace):
        measure = found.measure
    return measure, found.rims[which]


def _within_cells(
    u: fem.Function,
    contact: fem.Function,
    obstacles: list[fem.Function],
    free_dofs: Array,
    interior: Array,
    leaps: Array | None = None,
) -> ContactSet:
    """`contact_set` for functions that are continuous from cell to cell.

    The rim passes through the dofs at which `leaps` is not zero. If it is negative, they touch.
    """
    V, values = u.function_space, u.x.array
    comm, points, numbers = comm_of(V.mesh), dof_points(V), global_dofs(V)
    cells, owned = owned_cells(V)[interior], V.dofmap.index_map.size_local
    gaps, height = _gaps(u, obstacles), comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)
    rounding = _AT_FIXED * _range(u) + _ROUNDING * height
    fixed = np.ones(len(values), dtype=bool)
    fixed[free_dofs] = False
    touching = (contact.x.array[:, None] != 0) & (gaps <= gaps.min(axis=1, keepdims=True))

    in_band, vertices = _band(comm, cells, numbers, touching)
    whole = cells[~in_band & touching.any(axis=1)[cells[:, 0]]]
    measure = math.fsum(comm.allgather(cell_gradients(points, whole)[0].sum()))

    own = np.flatnonzero(np.isin(numbers[:owned], vertices))
    points = all_gathered(comm, points[own])
    order = np.lexsort(points.T[::-1])
    points = points[order]
    by_dofs = gaps, touching, fixed, np.zeros(len(values)) if leaps is None else leaps
    gaps, touching, fixed, leaps = (all_gathered(comm, by_dof[own])[order] for by_dof in by_dofs)
    cells = all_gathered(comm, numbers[cells[in_band]])
    cells = np.sort(np.argsort(order)[np.searchsorted(vertices, cells)], axis=1)
    cells = cells[cell_order(cells)]

    rims, shares = [], np.zeros(len(cells))
    for gap, touches in zip(gaps.T, touching.T, strict=True):
        gap = gap - _penalty_width(cells, gap, touches, fixed)
        touches = _with_boundary(cells, touches, fixed, gap <= rounding)
        level = signed_distance(points, cells, touches, gap)
        level = np.where(touches & (leaps != 0), 1e-9 * leaps * np.abs(level).max(initial=0), level)
        shares += shares_below(cells, level)
        rims.append(_rim(points, cells, level))
    measure += float(cell_gradients(points, cells)[0] @ np.minimum(shares, 1))
    return ContactSet(measure, rims)


def touching_dofs(
    u: fem.Function,
    pressure: fem.Function,
    obstacles: list[fem.Function],
    free_dofs: Array,
    *,
    leak: float,
    in_time: bool,
) -> Array:
    """Which local dofs press on an obstacle, or rest on it as `_slack.py` defines. Collective.

    Args:
        u: The solution.
        pressure: About the change in u that the obstacles' force causes. It is infinite where the
            load accounts for that force.
        obstacles: The lower obstacle, and perhaps an upper one.
        free_dofs: This rank's free dofs.
        leak: The fraction of u's range by which the matrix's error may move a flat part of u.
        in_time: Whether u is from a time step. A short step resolves the tiny gaps that it opens.
    """
    V, gaps, size = u.function_space, _gaps(u, obstacles), _range(u)
    comm, gap, free = comm_of(V.mesh), gaps.min(axis=1), np.zeros(len(gaps), dtype=bool)
    free[free_dofs] = True
    whole = size
    if in_time:
        size = min(size, _STEP_GAIN * comm.allreduce(float(gap[free].max(initial=0)), MPI.MAX))
    noise, rounding = max(_NOISE, _LEAKED * leak), _ROUNDING * np.abs(u.x.array)
    pressing = pressure.x.array > leak * size
    closed = gap <= noise * size + rounding
    if not comm.allreduce(bool((free & closed & ~pressing).any()), MPI.LOR):
        return pressing
    rises = np.column_stack([_rises(bound) for bound in obstacles])
    rise = np.take_along_axis(rises, gaps.argmin(axis=1)[:, None], axis=1)[:, 0]
    # Beside far larger data, an obstacle that is not flat sets a scale of its own.
    closed &= ~((rise > rounding) & (gap > _SHOWS * rise + rounding))
    pressing |= (rise > rounding) & (pressure.x.array > 0)
    faint = gap <= max(_FADED, 100 * noise) * size + 100 * rounding
    loose = at_any_corner(V, free[owned_cells(V)]) & ~pressing
    # A load may hold u down at a foot. Otherwise the kernel lifts it there, however little.
    side, unloaded = 1 - 2 * gaps.argmin(axis=1), np.isfinite(pressure.x.array)
    feet = at_feet(u, side, pressing, noise * whole + rounding, _FADED * whole + 100 * rounding)
    fading = (loose & faint & ~closed) | (feet & closed & unloaded & (loose | pressing))
    return pressing | apart_from(V, loose & closed, fading)


def _rises(function: fem.Function) -> Array:
    """For each local dof, the sum of the function's ranges on its cells. Collective."""
    V = function.function_space
    by_corner = function.x.array[owned_cells(V)]
    with np.errstate(invalid="ignore", over="ignore"):  # an obstacle may be infinite
        ranges = np.ptp(by_corner, axis=1, keepdims=True)
        return summed(V, all_cells(V), np.broadcast_to(ranges, by_corner.shape))


def _gaps(u: fem.Function, obstacles: list[fem.Function]) -> Array:
    """The gap at each local dof, with a column for each obstacle."""
    signed = zip((1, -1), obstacles, strict=False)
    gaps = np.column_stack([sign * (u.x.array - bound.x.array) for sign, bound in signed])
    return np.where(np.isnan(gaps), np.inf, gaps)  # it need not be defined at fixed vertices


def _range(u: fem.Function) -> float:
    """The largest value of a function less the smallest. Collective."""
    low, high = extremes(comm_of(u.function_space.mesh), u.x.array)
    return float(high - low)


def _band(
    comm: MPI.Intracomm, cells: Array, numbers: Array, touching: Array
) -> tuple[Array, Array]:
    """Which of this rank's cells lie in the band, and the whole band's sorted global dofs."""
    states = (touching @ (1 + np.arange(touching.shape[1]))).astype(np.int8)[cells]
    chosen = (states != states[:, :1]).any(axis=1)
    for layer in range(_LAYERS + 1):
        vertices = np.unique(all_gathered(comm, numbers[np.unique(cells[chosen])]))
        if layer < _LAYERS:
            chosen = np.isin(numbers, vertices)[cells].any(axis=1)
    return chosen, vertices


def _penalty_width(cells: Array, gap: Array, touching: Array, fixed: Array) -> float:
    """The gap at which contact ends: zero, or about ε for a penalised solution."""
    widest = gap[touching].max(initial=0)
    if not widest:
        return 0.0
    narrowest = gap[_beside(cells, touching) & ~touching & ~fixed].min(initial=np.inf)
    return math.sqrt(widest * narrowest) if widest < narrowest < np.inf else float(widest)


def _with_boundary(cells: Array, touching: Array, fixed: Array, closed: Array) -> Array:
    """Contact is known only at free vertices. Extend it to the fixed ones that have no gap."""
    touching = touching | (fixed & closed & _beside(cells, touching))
    in_corner = ~_beside(cells, ~fixed)
    return touching | (in_corner & closed & _beside(cells, touching))


def _beside(cells: Array, marked: Array) -> Array:
    """Which vertices share a cell with a marked one."""
    return np.bincount(cells[marked[cells].any(axis=1)].ravel(), minlength=len(marked)) > 0


def _rim(points: Array, cells: Array, level: Array) -> FreeBoundary:
    dim, zeros = cells.shape[1] - 1, level_set(cells, level)
    places, facets = zeros.sample(points[:, :dim]), zeros.facets
    first = facets[:, 0]
    outward = points[zeros.edges[first, 1], :dim] - points[zeros.edges[first, 0], :dim]
    frames = np.hstack([outward[:, None], places[facets[:, 1:]] - places[facets[:, :1]]])
    backward = np.linalg.det(frames) < 0
    return FreeBoundary(places, np.where(backward[:, None], facets[:, ::-1], facets))
