"""Compression for kernels with σ(x, y), on clusters of cells.

Far blocks replace γ by a kernel of low rank between two clusters, in all terms of
(u(x) − u(y)) (v(x) − v(y)). The mixed terms give the usual coupling. The other terms give each cell
a term ∫ u v k, where k(x) is twice the integral of γ(x, y) over the cell's far field: all cells
that share a far block with it.
"""

import copy
from functools import cached_property

import numpy as np

from ...quadrature.cells import CellIntegrator, ExtendedMesh
from ...support import budget
from ...support.base import Array, offsets, ranges
from ...support.geometry import simplex_rule
from ._bases import far_inverse_tol, first_sample_count, interpolate, leaf_degree, orthonormal
from ._cross import cross_approximation
from ._partition import Basis, BlockPartition, Clustering
from ._tree import ClusterTree

_LEAF_CELLS = {1: 24, 2: 64}  # by dimension
_SEARCHED = 4_000_000  # pairs of cells; a small mesh is searched whole for far features of σ
_LEAST_SEARCHED = 500  # far cells that are searched for each cluster, at least
_SEARCH_ROWS = {1: 40, 2: 128}  # points of the cluster that the search uses, by dimension


class CellClustering(Clustering):
    """Clusters of cells. The rows of a leaf's blocks are the vertices of its cells."""

    integrator: CellIntegrator
    batch_entries = 150_000
    has_far_field = True

    def __init__(self, mesh: ExtendedMesh, tol: float) -> None:
        centres = mesh.points[mesh.cells].mean(axis=1)
        tree = ClusterTree(centres, [np.arange(len(centres))], _LEAF_CELLS[mesh.law.dim])
        super().__init__(tree, CellIntegrator(mesh, tree.order, tol))
        self.mesh, self.cells, self._fixed_columns = mesh, self.integrator.cells.vertices, False
        self._active = self.cells[:, 0] < mesh.free
        leaf = np.repeat(tree.leaves, tree.size[tree.leaves])[:, None]
        keys, slots = np.unique(leaf * len(mesh.points) + self.cells, return_inverse=True)
        self._vertices = keys % len(mesh.points)
        self.width = np.bincount(keys // len(mesh.points), minlength=len(tree))
        self._first = offsets(self.width)
        self._slots = slots.reshape(self.cells.shape) - self._first[leaf]
        self._products: dict[int, Array] = {}

    def leaf_vertices(self, leaves: Array) -> Array:
        """The vertices of the leaves' cells, end to end."""
        return self._vertices[ranges(self._first[leaves], self.width[leaves])]

    def towards_fixed(self) -> tuple[Clustering, tuple[int, int]]:
        """A clustering whose `partition` keeps only blocks with both free and fixed vertices."""
        other = copy.copy(self)
        other._fixed_columns = True
        return other, (self.tree.roots[0], self.tree.roots[0])

    def partition(
        self, row_root: int, column_root: int, *, compress: bool = True
    ) -> BlockPartition:
        """The blocks with a free vertex; after `towards_fixed`, with a fixed vertex as well."""
        kinds = [self._active]
        if self._fixed_columns:
            kinds.append(self.cells[:, -1] >= self.mesh.free)
        has = np.array([self.tree.reduce(np.logical_or, kind) for kind in kinds])
        blocks = super().partition(row_root, column_root, compress=compress)
        return BlockPartition(*(part[has[:, part].any(axis=2).all(axis=0)] for part in blocks))

    def near_blocks(self, blocks: Array) -> tuple[Array, Array]:
        """The given blocks and then the diagonal blocks of their leaves, and all their values.

        A pair of cells adds to the block between their leaves, and to the diagonal block of each
        leaf. The parts for diagonal blocks are halved, because every block is added together with
        its transpose.
        """
        integrator, tree = self.integrator, self.tree
        pairs = []
        for t, s in blocks.tolist():
            rows, columns = tree.span(t), tree.span(s)
            centres, radii = integrator.centres, integrator.radii
            apart = np.linalg.norm(centres[rows, None] - centres[columns], axis=2)
            wanted = apart - radii[rows, None] - radii[columns] < integrator.law.horizon
            wanted &= self._active[rows, None] | self._active[columns]
            pairs.append(np.argwhere(np.tril(wanted) if t == s else wanted) + tree.start[[t, s]])
        block = np.repeat(np.arange(len(blocks)), [len(part) for part in pairs])
        first, second = np.concatenate(pairs).T.copy()  # numba would compile anew for strides
        own_first, across, own_second = integrator.local_matrices(first, second)

        leaves, leaf = np.unique(blocks, return_inverse=True)
        listed = np.vstack([blocks, np.column_stack([leaves, leaves])])
        diagonal = len(blocks) + leaf.reshape(blocks.shape)[block]
        parts = [
            (block, first, second, across),
            (diagonal[:, 0], first, first, own_first / 2),
            (diagonal[:, 1], second, second, own_second / 2),
        ]
        return listed, np.sum([self._summed(listed, *part) for part in parts], axis=0)

    def far_field_blocks(self, leaves: Array, coefficients: list[Array]) -> tuple[Array, Array]:
        """The diagonal blocks of ∫ u v k, from the coefficients of −k in the leaves' bases."""
        listed, cells = np.column_stack([leaves, leaves]), self.tree.vertices(leaves)
        matrices = [
            self._products.pop(leaf) @ c
            for leaf, c in zip(leaves.tolist(), coefficients, strict=True)
        ]
        block = np.repeat(np.arange(len(leaves)), self.tree.size[leaves])
        return listed, self._summed(listed, block, cells, cells, -np.concatenate(matrices) / 2)

    def leaf_basis(self, leaf: int) -> Basis:
        """A basis from all quadrature points of the leaf, so that no material is missed.

        The integrals of two hat functions times each b_a are kept for `far_field_blocks`.
        """
        integrator, span = self.integrator, self.tree.span(leaf)
        inverse_tol = far_inverse_tol(self, leaf)
        sigma_degree = int(integrator.cells.degrees[span].max())
        degree = max(leaf_degree(self, leaf, inverse_tol), sigma_degree + 1) + 1
        barycentric, weights = simplex_rule(self.mesh.law.dim, degree)
        points = (barycentric @ self.mesh.points[self.cells[span]]).reshape(-1, 3)
        root = np.sqrt(np.outer(integrator.cells.volumes[span], weights)).reshape(-1, 1)
        ones = np.ones(len(points))
        cross = interpolate(self, leaf, points, ones, 2 * first_sample_count(self, inverse_tol))[0]
        basis = orthonormal(self, leaf, cross, points, ones, root * cross.left)

        weighted = (root * basis.transfer).reshape(span.stop - span.start, len(weights), -1)
        self._products[leaf] = products = np.einsum(
            "qi,qj,cqk->cijk", barycentric, barycentric, weighted, optimize=True
        )
        integrals = np.zeros((self.width[leaf], weighted.shape[2]))
        np.add.at(integrals, self._slots[span], products.sum(axis=2))
        return basis._replace(transfer=integrals)

    def far_samples(self, points: Array, proxies: Array) -> Array:
        """γ at the proxies, and again for each material, with σ(·, y) for a point y in it."""
        radial, sigma = self.integrator.radial_matrix(points, proxies), self.mesh.sigma
        by_material = [
            radial * column[:, None] for column in sigma.matrix(points, self._materials).T
        ]
        return np.hstack([radial * sigma.matrix(points, proxies), *by_material])

    def extra_proxies(self, cluster: int, points: Array) -> Array:
        """Far points y whose γ(·, y) differ most on the cluster; σ may have a feature anywhere.

        The candidates are points in the cells, the points of the mesh's `rough_pairs`, and the
        cluster's points moved by those pairs' offsets. A cross approximation picks among the far
        candidates. If it picks more than half as many candidates as it had rows, the search is
        repeated with more samples.
        """
        integrator, dim = self.integrator, self.integrator.law.dim
        low, high = self.boxes.low[cluster], self.boxes.high[cluster]
        x, y = self.mesh.rough_pairs
        height, width = _SEARCH_ROWS[dim], max(_LEAST_SEARCHED, _SEARCHED // len(self.cells))
        while True:
            rows = points[_stratified(len(points), height, cluster)]
            sampled = self._partners[_stratified(len(self._partners), width, cluster)]
            partners = np.vstack([sampled, x, y, (rows[::4, None] + y - x).reshape(-1, 3)])
            gap = np.linalg.norm(partners - np.clip(partners, low, high), axis=1)
            span = np.linalg.norm(np.maximum(partners - low, high - partners), axis=1)
            far = partners[(gap >= self.clearance[cluster]) & (span <= integrator.smooth_radius)]
            if not len(far):
                return far
            matrix = integrator.kernel_matrix(rows, far) * self.far_scale(cluster, far)
            # The tolerance bounds a mean over all columns, but here each column must be accurate.
            allowed = budget.INTERPOLATION[dim] / np.sqrt(len(far))
            columns = cross_approximation(matrix, allowed).columns
            if 2 * len(columns) <= height or height >= len(points):
                return far[columns]
            height, width = 3 * height, 2 * width

    @cached_property
    def _partners(self) -> Array:
        """Random points in all cells, with more of them in cells where σ needs a high degree."""
        cells, dim = self.integrator.cells, self.mesh.law.dim
        owner = np.repeat(np.arange(len(self.cells)), 1 + (cells.degrees // 2) ** dim)
        shares = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(owner))
        return np.einsum("cv,cvk->ck", shares, self.mesh.points[self.cells[owner]])

    @cached_property
    def _materials(self) -> Array:
        """A point y of each material: the centres of the cells whose σ(·, y) differ most.

        Without them, a small inclusion could lie between the proxies and be missed.
        """
        centres = self.integrator.centres
        inside = centres[self._active]
        sample = self.mesh.sigma.matrix(centres, inside[:: 1 + len(inside) // 24] * (1 + 1e-9))
        sample /= np.maximum(np.abs(sample).max(axis=1, keepdims=True), 1e-300)
        unlike = cross_approximation(sample, budget.MATERIAL_CONTRAST).rows
        return centres[unlike[: budget.MOST_MATERIALS]]

    def _summed(
        self, listed: Array, block: Array, rows: Array, columns: Array, matrices: Array
    ) -> Array:
        """The values of the `listed` blocks, from local matrices of cells in the given blocks."""
        start, width = offsets(self.width[listed].prod(axis=1)), self.width[listed[block, 1]]
        row_starts = start[block, None] + self._slots[rows] * width[:, None]
        places = row_starts[:, :, None] + self._slots[columns][:, None]
        return np.bincount(places.ravel(), matrices.ravel(), start[-1])


def _stratified(total: int, count: int, seed: int) -> Array:
    """All indices below `total`, or a random one from each of `count` equal ranges."""
    if total <= count:
        return np.arange(total)
    strata = np.arange(count) + np.random.default_rng(seed).random(count)
    return (strata * total / count).astype(int)
