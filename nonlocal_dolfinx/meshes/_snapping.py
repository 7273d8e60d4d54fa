"""Taking the true boundary through a refinement: which vertices belong where on it."""

import itertools

import numpy as np

from ..base import Array
from ..mesh_files import Lining, LostBoundaryError, SerialMesh, TrueBoundary, distinct_rows, warn
from ._halving import Halving
from ._moving import moved

_ROUNDING = 1e-13  # of the largest coordinate


def snapped(coarse: SerialMesh, halving: Halving) -> tuple[Array, TrueBoundary | None]:
    """The vertices after `halving`, moved to the true boundary, and that of the new mesh."""
    if coarse.boundary is None:
        return halving.points, None
    try:
        boundary = _following(coarse.boundary, coarse.points)
        due = np.concatenate([boundary.lagging, _new_on_pieces(boundary, halving)])
        vertices, pieces = due.T
        targets = boundary.nearest(halving.points[vertices], pieces)
    except LostBoundaryError as error:
        warn(f"New vertices are not moved onto the curved boundary, since {error}")
        return halving.points, None
    linings = []
    for simplices, pieces in boundary.linings:
        parts, rows = halving.parts_of(simplices)
        linings.append(Lining(parts, pieces[rows]))
    found = np.isfinite(targets).all(axis=1)
    points = moved(halving.points, halving.cells, vertices[found], targets[found])
    lagging = due[(points[vertices] != targets).any(axis=1)]
    return points, boundary._replace(linings=linings, points=points, lagging=lagging)


def _following(boundary: TrueBoundary, points: Array) -> TrueBoundary:
    """The boundary of a mesh whose vertices may have been moved to these `points`."""
    before = boundary.points
    if np.array_equal(before, points):
        return boundary
    if before.shape == points.shape and np.isfinite(points).all():
        start, end = before.mean(axis=0), points.mean(axis=0)
        matrix = np.linalg.lstsq(before - start, points - end)[0]
        misfit = (before - start) @ matrix - (points - end)
        misfit -= misfit.mean(axis=0)
        rounding = _ROUNDING * max(np.abs(points).max(), np.abs(before @ matrix).max())
        if np.abs(misfit).max() <= rounding and np.linalg.matrix_rank(matrix) == len(matrix):
            frame = boundary.frame @ matrix
            frame[-1] += (points - before @ matrix)[0]
            return boundary._replace(frame=frame)
        if all(np.array_equal(before[on], points[on]) for on, _ in boundary.linings):
            return boundary
    raise LostBoundaryError(
        "the mesh was deformed after it was made. Only an affine map of mesh.geometry.x is "
        "followed: for any other shape, mesh its own geometry."
    )


def _new_on_pieces(boundary: TrueBoundary, halving: Halving) -> Array:
    """(vertices, 2): the midpoints of edges that lie on a piece, and that piece."""
    edges, pieces = [], []
    for simplices, own in reversed(boundary.linings):  # a curve goes before the faces beside it
        for pair in itertools.combinations(range(simplices.shape[1]), 2):
            edges.append(simplices[:, pair])
            pieces.append(own)
    on, piece = np.concatenate(edges), np.concatenate(pieces)
    ends = halving.ends
    new = np.flatnonzero(np.isin(ends, on).all(axis=1) & (ends[:, 0] != ends[:, 1]))
    first, place = distinct_rows(np.concatenate([on, ends[new]]))
    rows = first[place[len(on) :]]
    return np.column_stack([new[rows < len(on)], piece[rows[rows < len(on)]]])
