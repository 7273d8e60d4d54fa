"""The volume of elements with curved edges or warped faces, which simplices cannot follow."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...support.base import Array
from ._elements import Block, Shape, distinct_rows, edges_of, faces_of

_BATCH = 20_000
_SAMPLE = 200  # elements from which the order of their nodes is told

type _EdgeNodes = dict[tuple[int, ...], tuple[Array, Array]]  # their columns, and places on it


def curved_volume(points: Array, block: Block) -> float:
    """The volume of plane or solid elements, each counted once, to first order in their bulge."""
    nodes = block.nodes[distinct_rows(block.corners)[0]]
    on_edges = _edge_nodes(block.shape, points[nodes[:: 1 + len(nodes) // _SAMPLE]])
    batches = np.array_split(nodes, -(-len(nodes) // _BATCH))
    return sum(_volume(block.shape, points[b] - points[b[:, :1]], on_edges) for b in batches)


def _edge_nodes(shape: Shape, places: Array) -> _EdgeNodes:
    """Which nodes lie on which edge.

    All formats list those right after the corners, but each in its own order. So they are matched
    with evenly spaced places on the edges, for the number on an edge that fits best.
    """
    edges = edges_of(shape)
    start, end = (places[:, list(ends), None] for ends in zip(*edges, strict=True))
    best: tuple[float, _EdgeNodes] = np.inf, {}
    for count in range(1, (places.shape[1] - shape.corners) // len(edges) + 1):
        steps = np.arange(1, count + 1) / (count + 1)
        even = (start + steps[:, None] * (end - start)).reshape(len(places), -1, 1, 3)
        given = places[:, None, shape.corners : shape.corners + count * len(edges)]
        costs = np.square(even - given).sum(axis=(0, 3))
        rows, columns = linear_sum_assignment(costs)
        if (cost := costs[rows, columns].mean()) < best[0]:
            by_edge = shape.corners + columns.reshape(len(edges), count)
            best = cost, {edge: (own, steps) for edge, own in zip(edges, by_edge, strict=True)}
    return best[1]


def _volume(shape: Shape, places: Array, on_edges: _EdgeNodes) -> float:
    """The volume of curved elements, by the divergence theorem.

    A parabola's mean bulge is 2/3 on an edge, and 1/3 on a face.
    """
    bulges = {
        edge: _bulge(places[:, edge], places[:, own], t) for edge, (own, t) in on_edges.items()
    }
    volumes = np.zeros(len(places))
    for face in faces_of(shape):
        corners = places[:, face]
        sides = {tuple(sorted((face[k - 1], face[k]))) for k in range(len(face))}
        bulge = sum(bulges.get(side, 0) for side in sides)
        if shape.dim == 2:
            normal = np.cross(corners[:, 1] - corners[:, 0], [0, 0, 1])
            height = corners.mean(axis=1) / 2 + 2 / 3 * bulge
        else:
            normal = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]) / 2
            height = (corners.mean(axis=1) + bulge) / 3
        volumes += np.einsum("ck,ck->c", normal, height)
    return float(np.abs(volumes).sum())


def _bulge(ends: Array, nodes: Array, steps: Array) -> Array:
    """The vector from the middle of an edge's chord to the middle of the edge."""
    t = steps[:, None]
    return ((nodes - (1 - t) * ends[:, :1] - t * ends[:, 1:]) / (4 * t * (1 - t))).mean(axis=1)
