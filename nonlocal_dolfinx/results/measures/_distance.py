"""The signed distance to the free boundary, from the gap between u and an obstacle.

The free boundary passes between the vertices that touch and their neighbours that do not.
At such a detached neighbour, the gap over its slope is the distance, and the direction of the
slope is the normal. So each such neighbour defines a plane, and a vertex takes its mean distance to
the planes around it.
"""

import itertools

import numpy as np

from ...support.base import Array
from ...support.geometry import cell_gradients

_CLEARANCE = 1e-3  # the free boundary's least distance from a vertex, as a fraction of an edge
_GUESSED = 0.1  # the weight of a plane that does not come from the gap
_SMOOTHINGS = 3  # more would round off the corners of a contact set of few cells
_FLATTEST = 0.3  # the correction by a parabola leaves at least this fraction of the measured slope
_JUMP = 2.0  # a gap jumps if its slope would close it only this many times beyond a touching vertex


def signed_distance(points: Array, cells: Array, touching: Array, gap: Array) -> Array:
    """Vertex values, negative just where `touching`: the signed distance on cells that are cut."""
    corners, count = cells.shape[1], touching[cells].sum(axis=1)
    cut = cells[(count > 0) & (count < corners)]
    pairs = cut[:, list(itertools.product(range(corners), repeat=2))].astype(np.int64)
    source, target = np.divmod(np.unique(pairs @ [len(points), 1]), len(points))
    steps = (points[target] - points[source])[:, : corners - 1]
    size = _means(target, np.linalg.norm(steps, axis=1), len(points))
    size[size == 0] = 1.0
    sign = np.where(touching, -1.0, 1.0)

    def mean_of_planes(distances: Array, normals: Array, weights: Array) -> Array:
        estimates = distances[source] + np.einsum("ek,ek->e", normals, steps)
        mean = _means(target, estimates, len(points), weights)
        return sign * np.maximum(sign * mean, _CLEARANCE * size)

    detached = ~touching[source]
    across = detached & touching[target]
    slopes = _secants(points, cells[(count == 0) & np.isfinite(gap)[cells].all(axis=1)], gap)
    inward = _slopes(points, cut, touching.astype(float))
    inward[np.linalg.norm(inward, axis=1) * size < 1e-6] = 0  # contact lies on all sides alike
    normals, distances, measured = _planes(source[across], steps[across], gap, slopes, inward)
    weights = detached * np.where(measured, 1.0, _GUESSED)[source]
    distances = mean_of_planes(distances, normals[source], weights)
    for _ in range(_SMOOTHINGS if corners > 2 else 0):
        normals, steepness = _directions(_slopes(points, cut, distances))
        normals[steepness < 1e-6] = 0
        # The mean of two normals is exact on a circle. A thin strip's two sides stay apart.
        agreement = np.einsum("ek,ek->e", normals[source], normals[target])
        weights = np.maximum(2 * agreement - 1, source == target)
        distances = mean_of_planes(distances, (normals[source] + normals[target]) / 2, weights)
    return distances


def _planes(
    detached: Array, steps: Array, gap: Array, slopes: Array, inward: Array
) -> tuple[Array, Array, Array]:
    """Each vertex's plane: its normal, its distance, and whether the gap's slope determined it.

    `steps` are the edges from the `detached` vertices to their neighbours that touch. Where the gap
    jumps or has no slope, the plane lies halfway to those neighbours.
    """
    drops = np.zeros(len(gap))
    np.maximum.at(drops, detached, -np.einsum("ek,ek->e", slopes[detached], steps))
    measured = (gap > 0) & (gap < _JUMP * drops)
    normals, steepness = _directions(np.where(measured[:, None], slopes, -inward))
    depths = -np.einsum("ek,ek->e", normals[detached], steps)
    halfway = _means(detached, np.maximum(depths, np.linalg.norm(steps, axis=1) / 2), len(gap)) / 2
    distances = np.divide(np.minimum(gap, drops), steepness, out=halfway, where=measured)
    return normals, distances, measured


def _secants(points: Array, cells: Array, gap: Array) -> Array:
    """At each vertex, the gap's mean slope from there to where it closes.

    `cells` lie on the open side, where a convex gap is steeper. A parabola allows for that.
    """
    corners, vertices = cells.shape[1], cells.ravel()
    normals, steepness = _directions(_slopes(points, cells, gap))
    corner_points = points[cells, : corners - 1]
    to_centres = corner_points.mean(axis=1, keepdims=True) - corner_points
    ahead = np.einsum("cvk,cvk->cv", to_centres, normals[cells]).ravel()
    lead = _means(vertices, ahead, len(gap))  # how far from its vertex a slope was measured

    def change(values: Array) -> Array:
        """The mean change of `values` from each vertex to the centres of its cells."""
        by_cell = values[cells]
        return _means(vertices, (by_cell.mean(axis=1)[:, None] - by_cell).ravel(), len(gap))

    run = lead + change(lead)
    usable = (run > 0.2 * lead) & (lead > 0) & np.isfinite(gap)
    bend = np.maximum(change(steepness), 0) / np.where(usable, run, np.inf)
    at_vertex = np.maximum(steepness - bend * lead, 0)
    at_root = np.sqrt(np.maximum(at_vertex**2 - 2 * bend * np.where(usable, gap, 0), 0))
    return normals * np.maximum((at_vertex + at_root) / 2, _FLATTEST * steepness)[:, None]


def _slopes(points: Array, cells: Array, values: Array) -> Array:
    """At each vertex the mean gradient of `values` on those of `cells` that it belongs to."""
    volumes, gradients = cell_gradients(points, cells)
    corners = cells.shape[1]
    by_cell = np.einsum("cvk,cv->kc", gradients, values[cells] - values[cells[:, :1]])
    weights = np.repeat(volumes, corners)
    return np.column_stack(
        [_means(cells.ravel(), np.repeat(part, corners), len(points), weights) for part in by_cell]
    )


def _directions(vectors: Array) -> tuple[Array, Array]:
    """The unit vectors, or zero, and the lengths."""
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors / np.where(lengths > 0, lengths, 1.0)[:, None], lengths


def _means(places: Array, values: Array, count: int, weights: Array | None = None) -> Array:
    """The weighted mean of the values at each place, and zero where there are none."""
    totals = np.bincount(places, weights, count)
    sums = np.bincount(places, values if weights is None else values * weights, count)
    return sums / np.where(totals > 0, totals, 1)
