"""The division of a symmetric matrix into far blocks of low rank and near blocks of leaves."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.laws import PointKernel
from ...support import budget
from ...support.base import Array, offsets
from ._tree import BoundingBoxes, ClusterTree

LEAF_SIZE = {1: 24, 2: 44, 3: 80}  # vertices, by dimension


class BlockPartition(NamedTuple):
    """Blocks as sorted pairs of clusters (t, s) with t ≥ s. Each block implies its transpose."""

    near: Array
    far: Array


class Basis(NamedTuple):
    """Functions b_a on a cluster such that γ(x, y) ≈ Σ b_a(x) c_a(y) for all far y.

    The functions come in order of falling importance. They are orthonormal in L² on a cluster of
    cells. On a cluster of hat functions, the vectors ∫ φ_i b_a / √(∫ φ_i) are orthonormal.

    Attributes:
        points: The points at which γ is interpolated.
        weights: How much an error counts at each point. For clusters of hats it is the sum of the
            hats of the point's leaf, which falls to zero at the edge of their support.
        from_values: The matrix that maps γ(points, y) to c(y).
        transfer: For a leaf, the integrals ∫ φ_i b_a. Otherwise the coefficients of the b_a in
            the bases of the two children, one above the other.
    """

    points: Array
    weights: Array
    from_values: Array
    transfer: Array


class Clustering(ABC):
    """A cluster tree on a mesh, with its partition into near and far blocks for a kernel.

    Two clusters are far partners if their block has a low rank. Proxies are points around a cluster
    that represent all its far partners.

    Attributes:
        width: For each leaf, its number of rows in a near block.
        batch_entries: About how many entries of near blocks to compute at once.
        has_far_field: Whether far blocks approximate all terms of (u(x) − u(y)) (v(x) − v(y)), so
            that `far_field_blocks` must add the terms with u and v at the same point.
    """

    width: Array
    batch_entries: int
    has_far_field = False

    def __init__(self, tree: ClusterTree, integrator: PointKernel) -> None:
        self.tree, self.integrator = tree, integrator
        self.boxes = BoundingBoxes(tree, integrator.geometry)
        #: The least distance from a cluster's box to the box of a far partner.
        self.clearance = budget.SEPARATION[integrator.geometry.dim] * self.boxes.side
        self.mass = tree.reduce(np.add, integrator.geometry.mass)

    @abstractmethod
    def leaf_vertices(self, leaves: Array) -> Array:
        """The vertices of the leaves' rows, end to end."""

    @abstractmethod
    def near_blocks(self, blocks: Array) -> tuple[Array, Array]:
        """Pairs of leaves and their row-major entries, which sum to the near part of `blocks`.

        Every block is to be added together with its transpose, even a block on the diagonal.
        """

    @abstractmethod
    def leaf_basis(self, leaf: int) -> Basis:
        """The basis for the far blocks of a leaf and its ancestors."""

    def towards_fixed(self) -> tuple["Clustering", tuple[int, int]]:
        """A clustering and two of its roots, for the block between fixed and free vertices."""
        return self, (self.tree.roots[-1], self.tree.roots[0])

    def far_field_blocks(self, leaves: Array, coefficients: list[Array]) -> tuple[Array, Array]:
        """Blocks as from `near_blocks`, given the far blocks' row sums in the leaves' bases."""
        raise NotImplementedError

    def far_samples(self, points: Array, proxies: Array) -> Array:
        """The functions at `points` that a basis must span, as columns.

        There is one column for each proxy, perhaps followed by more such sets of columns.
        """
        return self.integrator.kernel_matrix(points, proxies)

    def extra_proxies(self, cluster: int, points: Array) -> Array:
        """Further proxies, for far points that the proxies around the cluster may miss."""
        return np.empty((0, 3))

    def far_scale(self, cluster: int, partners: Array) -> Array:
        """One over the error allowed in γ between a cluster and each of its far `partners`."""
        centre = (self.boxes.low[cluster] + self.boxes.high[cluster]) / 2
        return 1 / self.integrator.allowed_error(np.linalg.norm(partners - centre, axis=1))

    @staticmethod
    def block_table(blocks: Array, start: Array, size: Array) -> Array:
        """Rows (first row, rows, first column, columns), from each cluster's start and size."""
        return np.stack([start[blocks], size[blocks]], axis=2).reshape(-1, 4)

    @cached_property
    def _compressible(self) -> Array:
        """Whether each cluster may be in a far block.

        Such a cluster has no star larger than `coarse_radius`, leaves room for proxies within the
        distance up to which γ is smooth, and spans only a few feature lengths.
        """
        integrator = self.integrator
        coarsest = self.tree.reduce(np.maximum, integrator.geometry.star_radius)
        return (
            (coarsest <= integrator.coarse_radius)
            & (self.boxes.diagonal + 2 * self.clearance <= integrator.smooth_radius)
            & (self.boxes.side <= budget.LONGEST_SIDE * integrator.law.feature)
        )

    def partition(
        self, row_root: int, column_root: int, *, compress: bool = True
    ) -> BlockPartition:
        """The blocks between two roots, without those that lie wholly beyond the horizon.

        A pair of clusters is far if their boxes lie well apart and γ is smooth between them. Any
        other pair of leaves is near. In the remaining pairs the larger cluster is replaced by its
        children, or both if they are of a similar size. Without `compress`, no block is far.
        """
        tree, side = self.tree, self.boxes.side
        pairs = np.array([[row_root, column_root]])
        near, far = [pairs[:0]], [pairs[:0]]
        while len(pairs):
            t, s = pairs.T
            gap, span = self.boxes.distances(t, s)
            pending = gap < self.integrator.law.horizon
            if compress:
                separated = gap >= np.maximum(self.clearance[t], self.clearance[s])
                separated &= span <= self.integrator.smooth_radius
                separated &= self._compressible[t] & self._compressible[s]
                far.append(pairs[separated])
                pending &= ~separated
            t_leaf, s_leaf = tree.children[t, 0] < 0, tree.children[s, 0] < 0
            near.append(pairs[pending & t_leaf & s_leaf])
            cut_t = ~t_leaf & (s_leaf | (side[t] >= 0.6 * side[s]))
            cut_s = ~s_leaf & (t_leaf | (side[s] >= 0.6 * side[t]))
            pending &= cut_t | cut_s
            rows = self._halves(t[pending], cut_t[pending])
            columns = self._halves(s[pending], cut_s[pending])
            pairs = np.stack(np.broadcast_arrays(rows[:, :, None], columns[:, None, :]), axis=-1)
            pairs = pairs.reshape(-1, 2)
            pairs = pairs[(pairs[:, 1] >= 0) & (pairs[:, 0] >= pairs[:, 1])]
        return BlockPartition(_sorted(np.concatenate(near)), _sorted(np.concatenate(far)))

    def _halves(self, clusters: Array, cut: Array) -> Array:
        """The two children of each cluster that is cut, else the cluster itself and −1."""
        whole = np.column_stack([clusters, np.full_like(clusters, -1)])
        return np.where(cut[:, None], self.tree.children[clusters], whole)


def _sorted(pairs: Array) -> Array:
    return pairs[np.argsort((pairs[:, 0] << 32) + pairs[:, 1])]


def batches(blocks: Array, sizes: Array, limit: float, threads: int) -> list[Array]:
    """Split `blocks` into batches of about equal total size, which is about `limit` at most.

    The number of batches is a multiple of `threads`, unless there is too little work to share.
    """
    total = offsets(sizes)
    count = threads * int(np.ceil(total[-1] / (limit * threads))) if total[-1] > 50_000 else 1
    cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count)
    return [run for run in np.split(blocks, cuts) if len(run)]
