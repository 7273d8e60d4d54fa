"""Moving the new vertices of a refinement onto the curves and faces (pieces) of the geometry."""

import itertools

import numpy as np

from ..support.base import Array, warn
from ._halving import Halving, looked_up
from ._moving import aims_of, moved
from .files import BoundarySimplices, LostBoundaryError, SerialMesh, TrueBoundary

_ROUNDING = 1e-13  # of the largest coordinate
# Of the mesh's size:
_STRAIGHT = 1e-7  # an edge so short that it leaves its piece by no more than rounding
_GAP = 1e-3  # the most by which a CAD file's faces miss their own rims


def snapped(coarse: SerialMesh, halving: Halving) -> tuple[Array, TrueBoundary | None]:
    """The refined mesh's vertices, moved onto the true boundary, and its own `TrueBoundary`."""
    if coarse.boundary is None:
        return halving.points, None
    try:
        boundary = _following(coarse.boundary, coarse.points)
        before = coarse.points if boundary.goals is None else boundary.goals
        goals = halving.points.copy()
        goals[: len(before)] = before
        new, pieces = _new_on_pieces(boundary, halving)
        goals[new] = _between(boundary, before, halving.ends[new], pieces)
    except LostBoundaryError as error:
        warn(f"New vertices are not moved onto the curved boundary, since {error}")
        return halving.points, None
    linings = []
    for simplices, own in boundary.linings:
        parts, rows = halving.parts_of(simplices)
        linings.append(BoundarySimplices(parts, own[rows]))
    aims = aims_of(coarse.points, coarse.cells) if boundary.aims is None else boundary.aims
    aims = aims[halving.parents]
    points = moved(halving.points, goals, halving.cells, aims, linings)
    on, left = _on_curved(linings), None
    if not np.array_equal(points[on], goals[on]):
        left = points.copy()
        left[on] = goals[on]
    return points, TrueBoundary(boundary.shape, linings, points, boundary.frame, left, aims)


def curved_edges_beside(mesh: SerialMesh, edges: Array) -> Array:
    """The edges on curved pieces that share a vertex with `edges`.

    Refining these too shrinks the gap to the true boundary, which no error estimate sees.
    """
    if mesh.boundary is None:
        return edges[:0]
    on, pieces = _edges_on_pieces(mesh.boundary)
    return on[(pieces >= 0) & np.isin(on, edges).any(axis=1)]


def _on_curved(linings: list[BoundarySimplices]) -> Array:
    """The vertices on curved pieces, with repeats."""
    return np.concatenate([simplices[pieces >= 0].ravel() for simplices, pieces in linings])


def _following(boundary: TrueBoundary, points: Array) -> TrueBoundary:
    """The boundary of a mesh whose vertices may have been moved to these `points`."""
    before = boundary.points
    if np.array_equal(before, points):
        return boundary
    if before.shape == points.shape and np.isfinite(points).all():
        lag = None if boundary.goals is None else boundary.goals - before
        start, end = before.mean(axis=0), points.mean(axis=0)
        matrix = np.linalg.lstsq(before - start, points - end)[0]
        misfit = (before - start) @ matrix - (points - end)
        misfit -= misfit.mean(axis=0)
        rounding = _ROUNDING * max(np.abs(points).max(), np.abs(before @ matrix).max())
        if np.abs(misfit).max() <= rounding and np.linalg.matrix_rank(matrix) == len(matrix):
            frame = boundary.frame @ matrix
            frame[-1] += (points - before @ matrix)[0]
            goals = None if lag is None else points + lag @ matrix
            return boundary._replace(frame=frame, goals=goals, aims=None)
        on = _on_curved(boundary.linings)
        if np.array_equal(before[on], points[on]):
            return boundary._replace(goals=None if lag is None else points + lag, aims=None)
    raise LostBoundaryError(
        "the mesh was deformed after it was made. Only an affine map of mesh.geometry.x is "
        "followed: for any other shape, mesh its own geometry."
    )


def _edges_on_pieces(boundary: TrueBoundary) -> tuple[Array, Array]:
    """The edges that lie on the true boundary, with repeats, and the piece of each."""
    edges, pieces = [], []
    for simplices, own in reversed(boundary.linings):  # a curve goes before the faces beside it
        for pair in itertools.combinations(range(simplices.shape[1]), 2):
            edges.append(simplices[:, pair])
            pieces.append(own)
    return np.concatenate(edges), np.concatenate(pieces)


def _new_on_pieces(boundary: TrueBoundary, halving: Halving) -> tuple[Array, Array]:
    """The midpoints of the edges that lie on a piece, and that piece."""
    (on, piece), ends = _edges_on_pieces(boundary), halving.ends
    new = np.flatnonzero(np.isin(ends, on).all(axis=1) & (ends[:, 0] != ends[:, 1]))
    found, rows = looked_up(ends[new], on)
    own = piece[rows]
    return new[found][own >= 0], own[own >= 0]


def _between(boundary: TrueBoundary, points: Array, edges: Array, pieces: Array) -> Array:
    """The point on its piece midway along each edge."""
    size, result = np.linalg.norm(np.ptp(points, axis=0)), points[edges].mean(axis=1)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    rows = np.flatnonzero(lengths > _STRAIGHT * size)
    if not len(rows):
        return result
    keys, place = np.unique(pieces[rows, None] * len(points) + edges[rows], return_inverse=True)
    their_pieces, ends = np.divmod(keys, len(points))
    asked = np.concatenate([result[rows], points[ends]])
    shifts = boundary.nearest(asked, np.concatenate([pieces[rows], their_pieces])) - asked
    # A midpoint misses the piece by as much as its ends do, or small cells would get a step.
    shifts, gaps = shifts[: len(rows)], shifts[len(rows) :]
    gaps[~(np.linalg.norm(gaps, axis=1) < _GAP * size)] = 0
    shifts -= gaps[place.reshape(-1, 2)].mean(axis=1)
    sound = np.linalg.norm(shifts, axis=1) < lengths[rows]  # else it is NaN, or on the far side
    result[rows[sound]] += shifts[sound]
    return result
