"""A binary tree of clusters of vertices."""

from collections.abc import Callable, Sequence

import numpy as np

from ...support.base import Array, ranges
from ...support.geometry import Geometry


class ClusterTree:
    """A binary tree of vertices, made by cutting each cluster across its longest side.

    The tree numbers the vertices anew, so that every cluster is a range. Numbers and clusters
    depend on the coordinates alone, not on the old numbers or on the ranks.

    Attributes:
        order: The old number of each vertex.
        roots: The root cluster of each of the `groups`.
        start: Each cluster's first vertex; parents come before their children.
        size: Each cluster's number of vertices.
        children: (clusters, 2), or −1 for a leaf.
        parent: Each cluster's parent, or −1 for a root.
        leaves: The leaves, in the order of their vertices.
        generations: The clusters by their height above the leaves.
    """

    def __init__(self, points: Array, groups: Sequence[Array], leaf_size: int) -> None:
        self.order = np.concatenate([group[np.lexsort(points[group].T)] for group in groups])
        axes = np.ascontiguousarray(points[self.order].T)
        nodes: list[list[int]] = []

        def grow(start: int, size: int, parent: int) -> int:
            node = len(nodes)
            nodes.append([start, size, parent, -1, -1, 0])
            leaf_count = -(-size // leaf_size)
            if leaf_count > 1:
                span = slice(start, start + size)
                # The bias settles ties between sides the same way in any unit of length.
                longest = np.argmax(np.ptp(axes[:, span], axis=1) * [1.002, 1.001, 1.0])
                along = np.argsort(axes[longest, span], kind="stable")
                axes[:, span], self.order[span] = axes[:, span][:, along], self.order[span][along]
                # Cut in proportion to the leaves on each side, so that all are about equally full.
                half = size * (leaf_count // 2) // leaf_count
                left, right = grow(start, half, node), grow(start + half, size - half, node)
                nodes[node][3:] = left, right, 1 + max(nodes[left][5], nodes[right][5])
            return node

        first = np.cumsum([0] + [len(group) for group in groups]).tolist()
        self.roots = [grow(first[k], len(group), -1) for k, group in enumerate(groups)]
        table = np.array(nodes)
        self.start, self.size, self.parent = table[:, :3].T
        self.children = table[:, 3:5]
        self.generations = [np.flatnonzero(table[:, 5] == k) for k in range(table[:, 5].max() + 1)]
        self.leaves = self.generations[0]

    def __len__(self) -> int:
        return len(self.start)

    def span(self, cluster: int) -> slice:
        """The vertices of a cluster."""
        return slice(self.start[cluster], self.start[cluster] + self.size[cluster])

    def vertices(self, clusters: Array) -> Array:
        """The vertices of several clusters, end to end."""
        return ranges(self.start[clusters], self.size[clusters])

    def reduce(self, operation: np.ufunc, by_vertex: Array) -> Array:
        """A reduction, such as `np.maximum`, over the vertices of each cluster."""
        return self.upward(operation, operation.reduceat(by_vertex, self.start[self.leaves]))

    def upward(self, combine: Callable[[Array, Array], Array], by_leaf: Array) -> Array:
        """A value for each cluster, combined from those of its two children."""
        values = np.empty((len(self), *by_leaf.shape[1:]), dtype=by_leaf.dtype)
        values[self.leaves] = by_leaf
        for generation in self.generations[1:]:
            values[generation] = combine(*values[self.children[generation].T])
        return values

    def with_descendants(self, clusters: Array) -> Array:
        """A mask of `clusters` and all below them."""
        marked = np.zeros(len(self), dtype=bool)
        marked[clusters] = True
        for generation in self.generations[:0:-1]:
            marked[self.children[generation]] |= marked[generation, None]
        return marked


class BoundingBoxes:
    """For each cluster, the box around the stars of its vertices."""

    def __init__(self, tree: ClusterTree, geometry: Geometry) -> None:
        self.low, self.high = np.zeros((2, len(tree), 3))
        leaf_start = geometry.star_start[tree.start[tree.leaves]]
        for axis in range(geometry.dim):
            corners = geometry.points[:, axis][geometry.cells.T]
            for operation, bound in ((np.minimum, self.low), (np.maximum, self.high)):
                by_star = operation.reduce(corners)[geometry.star_cells]
                bound[:, axis] = tree.upward(operation, operation.reduceat(by_star, leaf_start))
        self.side = (self.high - self.low).max(axis=1)
        self.diagonal = np.linalg.norm(self.high - self.low, axis=1)

    def distances(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The least and greatest distance between the boxes of pairs of clusters."""
        above, below = self.low[first] - self.high[second], self.low[second] - self.high[first]
        near = np.maximum(np.maximum(above, below), 0.0)
        return np.linalg.norm(near, axis=1), np.linalg.norm(np.minimum(above, below), axis=1)
