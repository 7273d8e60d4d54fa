"""A stack of pairs of simplices, and the steps that subdivide a pair until they lie apart."""

import math
from typing import NamedTuple

import numpy as np

from ..base import Array
from ..compiled import (
    WIDTH,
    Triangle,
    Vector,
    difference,
    dot,
    helper,
    inlined,
    length,
    row_of,
    shifted,
    signed,
)
from ._rules import FacetRules

_STACK_DEPTH = 128
_CORNERS = 4  # rows of the stack for each simplex


class Workspace(NamedTuple):
    """Scratch arrays of one thread: a stack of pairs of simplices, and mapped points.

    Attributes:
        corners: The corners of each simplex, from its `corner_row` on.
        dims: For each pair, the dimensions of its simplices.
        shared: For each pair, the number of vertices that its simplices share.
        weights: Each pair's weight in the mean over the original pair, before subdivision.
        points: The rows x, y, z and weight of a rule that is mapped onto a simplex.
    """

    corners: Array
    dims: Array
    shared: Array
    weights: Array
    points: Array


def make_workspace(rules: FacetRules) -> Workspace:
    """Scratch arrays large enough for `rules`."""
    return Workspace(
        np.zeros((2 * _CORNERS * _STACK_DEPTH, 3)),
        np.zeros((_STACK_DEPTH, 2), dtype=np.int64),
        np.zeros(_STACK_DEPTH, dtype=np.int64),
        np.zeros(_STACK_DEPTH),
        np.zeros((4, int(rules.size.max()) + WIDTH)),
    )


@inlined
def corner_row(pair: int, side: int) -> int:
    """The row of the first corner of a pair's first (0) or second (1) simplex."""
    return _CORNERS * (2 * pair + side)


@inlined
def simplex_at(corners: Array, first: int) -> Triangle:
    """The first three corners of the simplex that begins at row `first`."""
    return row_of(corners, first), row_of(corners, first + 1), row_of(corners, first + 2)


@helper
def _bounding_ball(corners: Array, first: int, dim: int) -> tuple[Vector, float]:
    """The centroid of the simplex that begins at row `first`, and its radius about it."""
    centre = (0.0, 0.0, 0.0)
    for k in range(dim + 1):
        centre = shifted(centre, 1 / (dim + 1), row_of(corners, first + k))
    squared = 0.0
    for k in range(dim + 1):
        offset = difference(row_of(corners, first + k), centre)
        squared = max(squared, dot(offset, offset))
    return centre, math.sqrt(squared)


@helper
def _distance_range(
    corners: Array, pair: int, a: int, b: int, between: Vector
) -> tuple[float, float]:
    """A lower bound on the distance between a pair's simplices, and their greatest distance.

    Each step of Gilbert's iteration moves `between`, a vector from the second simplex to the
    first, towards the shortest such vector; every direction tried gives a lower bound.
    """
    near = far = 0.0
    first, second = corner_row(pair, signed(0)), corner_row(pair, signed(1))
    for _ in range(8):
        lowest, best = math.inf, between
        for i in range(a + 1):
            for j in range(b + 1):
                offset = difference(row_of(corners, first + i), row_of(corners, second + j))
                far = max(far, dot(offset, offset))
                if dot(offset, between) < lowest:
                    lowest, best = dot(offset, between), offset
        size = length(between)
        if size == 0:
            break
        near = max(near, lowest / size)
        if near > 0.85 * size:
            break
        step = difference(best, between)
        between = shifted(between, min(1.0, -dot(between, step) / dot(step, step)), step)
    return near, math.sqrt(far)


@inlined
def measure_pair(work: Workspace, pair: int) -> tuple[float, float, float, float, float]:
    """The radii of a pair's simplices, the distance of their centroids, and `_distance_range`."""
    a, b = work.dims[pair, 0], work.dims[pair, 1]
    centre_a, radius_a = _bounding_ball(work.corners, corner_row(pair, signed(0)), a)
    centre_b, radius_b = _bounding_ball(work.corners, corner_row(pair, signed(1)), b)
    between = difference(centre_a, centre_b)
    near, far = _distance_range(work.corners, pair, a, b, between)
    return radius_a, radius_b, length(between), near, far


@inlined
def centroid_distance(work: Workspace, pair: int) -> float:
    """The distance between the centroids of a pair's simplices."""
    first = _bounding_ball(work.corners, corner_row(pair, signed(0)), work.dims[pair, 0])[0]
    second = _bounding_ball(work.corners, corner_row(pair, signed(1)), work.dims[pair, 1])[0]
    return length(difference(first, second))


@helper
def load_pair(vertices: Array, corners: Array, e: int, f: int, work: Workspace) -> int:
    """Put two simplices at the bottom of the stack, and return how many vertices they share.

    The shared vertices come first in both. Coordinates are taken from the first corner of `e`, so
    that small cells far from the origin keep their digits.
    """
    stack = work.corners
    for k in range(3):
        for axis in range(3):
            stack[k, axis] = corners[e, 3 * k + axis] - corners[e, axis]
            stack[_CORNERS + k, axis] = corners[f, 3 * k + axis] - corners[e, axis]
    return _begin(vertices[e], vertices[f], work)


@helper
def load_simplices(points: Array, first: Array, second: Array, work: Workspace) -> int:
    """Like `load_pair`, for two simplices of any dimensions that are given by their vertices."""
    for side, vertices in enumerate((first, second)):
        for k in range(_CORNERS):
            vertex = vertices[min(k, len(vertices) - 1)]
            for axis in range(3):
                work.corners[_CORNERS * side + k, axis] = (
                    points[vertex, axis] - points[first[0], axis]
                )
    return _begin(first, second, work)


@inlined
def _begin(first: Array, second: Array, work: Workspace) -> int:
    """Put the shared vertices first in pair 0, and count them. Both must be sorted alike."""
    stack, shared = work.corners, 0
    for a in range(len(first)):
        for b in range(len(second)):
            if first[a] == second[b]:
                _bring_forward(stack, a, _CORNERS + b, shared)
                shared += 1
    work.dims[0, 0], work.dims[0, 1] = len(first) - 1, len(second) - 1
    work.shared[0], work.weights[0] = shared, 1.0
    return shared


@helper
def share_places(work: Workspace) -> int:
    """Treat coincident corners of pair 0 as shared, as on a slit. Returns the number shared."""
    stack, shared = work.corners, work.shared[0]
    for a in range(shared, work.dims[0, 0] + 1):
        for b in range(_CORNERS + shared, _CORNERS + work.dims[0, 1] + 1):
            gap = difference(row_of(stack, a), row_of(stack, b))
            if dot(gap, gap) == 0:
                _bring_forward(stack, a, b, shared)
                shared += 1
                break
    work.shared[0] = shared
    return shared


@inlined
def _bring_forward(stack: Array, first: int, second: int, place: int) -> None:
    """Swap the rows `first` and `second` of pair 0 to corner `place` of their simplices."""
    for old, new in ((first, place), (second, _CORNERS + place)):
        for axis in range(3):
            stack[old, axis], stack[new, axis] = stack[new, axis], stack[old, axis]


@helper
def duplicate(work: Workspace, pair: int) -> None:
    """Copy a pair to the next place on the stack."""
    for k in range(2 * _CORNERS * pair, 2 * _CORNERS * (pair + 1)):
        for axis in range(3):
            work.corners[k + 2 * _CORNERS, axis] = work.corners[k, axis]
    work.dims[pair + 1, 0], work.dims[pair + 1, 1] = work.dims[pair, 0], work.dims[pair, 1]
    work.shared[pair + 1], work.weights[pair + 1] = work.shared[pair], work.weights[pair]


@helper
def halve(work: Workspace, pair: int, side: int) -> None:
    """Replace a pair by two, cutting the longest edge of one of its simplices."""
    first, dim = corner_row(pair, side), work.dims[pair, side]
    longest, head, tail = 0.0, first, first
    for i in range(first, first + dim + 1):
        for j in range(first, i):
            edge = length(difference(row_of(work.corners, i), row_of(work.corners, j)))
            if edge > longest * (1 + 1e-9):
                longest, head, tail = edge, i, j
    work.weights[pair] /= 2
    duplicate(work, pair)
    for axis in range(3):
        middle = (work.corners[head, axis] + work.corners[tail, axis]) / 2
        work.corners[head, axis] = work.corners[tail + 2 * _CORNERS, axis] = middle


@helper
def separate(work: Workspace, pair: int) -> int:
    """Replace a touching pair by the bases of the cones from a shared vertex; return how many.

    The product of two simplices is the union of two cones with their apex at a shared vertex. The
    base of each is a pair in which one simplex has lost that vertex. |x − y| grows linearly along
    the rays of a cone, so the caller can integrate along them separately. Shared vertices are the
    first corners of both simplices.
    """
    a, b = work.dims[pair, 0], work.dims[pair, 1]
    work.shared[pair] -= 1
    if a + b == 0:
        return 1
    if a > 0 and b > 0:
        duplicate(work, pair)
    apex, made = work.shared[pair], 0
    for side in range(2):
        dim = a if side == 0 else b
        if dim > 0:
            base = pair + made
            first = corner_row(base, side)
            for axis in range(3):
                work.corners[first + apex, axis] = work.corners[first + dim, axis]
            work.dims[base, side] = dim - 1
            work.weights[base] *= dim / (a + b)
            made += 1
    return made
