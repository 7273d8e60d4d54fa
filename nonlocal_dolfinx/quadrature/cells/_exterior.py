"""Cells that fill the outside of a mesh, as far as the kernel's support extends.

With σ(x, y), the outside is integrated like any other cells, on which all basis functions are 0.
"""

import itertools
from collections import deque

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ...support.base import Array, components
from ...support.geometry import cell_facets

type Edge = tuple[int, int]


def surround(points: Array, cells: Array, cutoff: float) -> tuple[Array, Array]:
    """Mesh the outside up to `cutoff`. Returns the old and new points, and the new cells."""
    facets, opposite = cell_facets(cells)
    cell, corner = np.nonzero(np.bincount(opposite.ravel())[opposite] == 1)
    boundary, inward = facets[opposite[cell, corner]], cells[cell, corner]
    if cells.shape[1] == 2:
        return _surround_line(points, boundary[:, 0], inward, cutoff)
    # Turn each edge so that the mesh lies on its left.
    z = points[:, 0] + 1j * points[:, 1]
    left = _turn(z[boundary[:, 0]], z[boundary[:, 1]], z[inward]) > 0
    return _surround_plane(points, np.where(left[:, None], boundary, boundary[:, ::-1]), cutoff)


def _surround_line(points: Array, ends: Array, inward: Array, cutoff: float) -> tuple[Array, Array]:
    """In 1D, cells that double in length from each end, past `cutoff` or to a gap's middle."""
    x = points[:, 0].tolist()
    cells: list[Edge] = []
    order = np.argsort(points[ends, 0])
    ends, steps = ends[order].tolist(), (points[ends, 0] - points[inward, 0])[order]
    for k, (end, step) in enumerate(zip(ends, steps, strict=True)):
        facing = k + int(np.sign(step))
        room = abs(x[ends[facing]] - x[end]) / 2 if 0 <= facing < len(ends) else 1.5 * cutoff
        count = max(1, int(np.ceil(np.log2(1 + room / abs(step)))))
        offsets = np.sign(step) * room * (2.0 ** np.arange(1, count + 1) - 1) / (2.0**count - 1)
        chain = [end, *range(len(x), len(x) + count)]
        x += (x[end] + offsets).tolist()
        cells += itertools.pairwise(chain)
    return np.pad(np.array(x)[:, None], ((0, 0), (0, 2))), np.array(cells)


def _surround_plane(points: Array, boundary: Array, cutoff: float) -> tuple[Array, Array]:
    """Triangulate the outside of the directed `boundary` edges, which have the mesh on their left.

    The boundary's vertices, graded points and a square frame get a Delaunay triangulation. Its
    diagonals are flipped until it has all boundary edges, and the triangles inside the mesh are
    dropped.
    """
    plane, rim = points[:, :2], np.unique(boundary)
    centre, size = (plane.min(axis=0) + plane.max(axis=0)) / 2, float(np.ptp(plane, axis=0).max())
    half = 1.0371 * size
    square = [p for p in itertools.product(np.linspace(-1, 1, 5), repeat=2) if 1 in np.abs(p)]
    frame = centre + half * np.array(square)
    added = np.vstack([_graded_points(plane[boundary], centre, half, cutoff), frame])
    vertices = np.concatenate([rim, len(plane) + np.arange(len(added))])
    plane = np.vstack([plane, added])
    triangles = vertices[Delaunay((plane[vertices] - centre) / size).simplices]
    triangles = _outside(_with_edges(plane[:, 0] + 1j * plane[:, 1], triangles, boundary), boundary)

    # Far out, where a Delaunay triangulation would lose its precision, add ever larger frames.
    ring = vertices[-len(frame) :][np.argsort(np.arctan2(*(frame - centre).T))]
    while half < size / 2 + cutoff:
        outer = len(plane) + np.arange(len(ring))
        plane = np.vstack([plane, centre + 1.6 * (plane[ring] - centre)])
        quads = np.column_stack([ring, np.roll(ring, 1), np.roll(outer, 1), outer])
        triangles = np.vstack([triangles, quads[:, :3], quads[:, [0, 2, 3]]])
        ring, half = outer, 1.6 * half
    return np.pad(plane, ((0, 0), (0, 1))), triangles


def _graded_points(edges: Array, centre: Array, half: float, cutoff: float) -> Array:
    """The centres of the boxes of a quadtree on the square of half-width `half`.

    Beside the boundary a box is about as large as the nearest of the `edges`. Boxes grow with their
    distance from it, and faster beyond `cutoff`. Centres too close to an edge are left out.
    """
    lengths, tree = np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1), KDTree(edges.mean(axis=1))
    boxes, kept = centre[None], []
    while len(boxes):
        distance, nearest = tree.query(boxes)
        growth = np.where(distance < cutoff + 3 * half, 0.45, 2.0)
        final = 2 * half <= 1.3 * lengths[nearest] + growth * distance
        kept.append(boxes[final & (distance > 0.75 * lengths[nearest])])
        half /= 2
        quadrants = half * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        boxes = (boxes[~final, None] + quadrants).reshape(-1, 2)
    points = np.vstack(kept)
    # A point must also keep clear of long edges whose middle is not the nearest.
    too_close = KDTree(points).query_ball_point(tree.data, 0.6 * lengths)
    return np.delete(points, list(itertools.chain(*too_close)), axis=0)


def _turn(a: Array, b: Array, c: Array) -> Array:
    """Positive if the complex points a, b, c run anticlockwise."""
    return (np.conj(b - a) * (c - a)).imag


def _with_edges(z: Array, triangles: Array, edges: Array) -> dict[Edge, int]:
    """Flip diagonals until all `edges` are present. Returns the apex left of each directed edge."""
    clockwise = _turn(*z[triangles.T]) < 0
    apex: dict[Edge, int] = {}
    for a, b, c in np.where(clockwise[:, None], triangles[:, ::-1], triangles).tolist():
        apex |= {(a, b): c, (b, c): a, (c, a): b}

    def cross(a: int, b: int, c: Array | int, d: Array | int) -> Array:
        return (_turn(z[a], z[b], z[c]) * _turn(z[a], z[b], z[d]) < 0) & (
            _turn(z[c], z[d], z[a]) * _turn(z[c], z[d], z[b]) < 0
        )

    for start, end in edges.tolist():
        if (start, end) in apex:
            continue
        present = np.array(
            [edge for edge in apex if edge[0] < edge[1] and not {start, end} & set(edge)]
        )
        queue = deque(present[cross(start, end, *present.T)].tolist())
        for _ in range(100 * len(queue) ** 2):
            if not queue:
                break
            a, b = queue.popleft()
            c, d = apex[a, b], apex[b, a]
            if cross(a, b, c, d):  # the two triangles make a convex quadrilateral
                del apex[a, b], apex[b, a]
                apex |= {(a, d): c, (d, c): a, (c, a): d, (d, b): c, (b, c): d, (c, d): b}
                a, b = c, d
            if not {start, end} & {a, b} and cross(start, end, a, b):
                queue.append((a, b))
        if (start, end) not in apex:
            raise ValueError(
                f"The outside of the mesh cannot be filled near ({z[start].real}, "
                f"{z[start].imag}), where its boundary touches itself. A variable sigma needs "
                "that. Glue the mesh there, or give a slit a width."
            )
    return apex


def _outside(apex: dict[Edge, int], boundary: Array) -> Array:
    """The triangles that can be reached from the right of the boundary without crossing it."""
    triangles = [(a, b, c) for (a, b), c in apex.items() if a < min(b, c)]
    number = {edge: k for k, (a, b, c) in enumerate(triangles) for edge in ((a, b), (b, c), (c, a))}
    passable = number.keys() - {(a, b) for edge in boundary.tolist() for a, b in (edge, edge[::-1])}
    links = [(k, number[b, a]) for (a, b), k in number.items() if (b, a) in passable]
    part = components(len(triangles), *np.transpose(links))
    return np.array(triangles)[np.isin(part, part[[number[b, a] for a, b in boundary.tolist()]])]
