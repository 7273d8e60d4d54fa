"""Compression for kernels with constant σ, on clusters of hat functions."""

import math

import numpy as np

from ...quadrature import BATCH_ENTRIES, Integrator
from ...support import budget
from ...support.base import Array
from ...support.compiled import compiled, compiled_sums
from ...support.geometry import Geometry, interact, simplex_rule
from ._bases import far_inverse_tol, first_sample_count, interpolate, leaf_degree, orthonormal
from ._partition import Basis, Clustering
from ._proxies import low_discrepancy
from ._tree import ClusterTree


class HatClustering(Clustering):
    """Clusters of vertices. The rows of a leaf's blocks are its vertices."""

    integrator: Integrator

    def __init__(self, tree: ClusterTree, integrator: Integrator) -> None:
        super().__init__(tree, integrator)
        self.width, self.batch_entries = tree.size, BATCH_ENTRIES[integrator.geometry.dim]

    def leaf_vertices(self, leaves: Array) -> Array:
        """The leaves' vertices, end to end."""
        return self.tree.vertices(leaves)

    def near_pattern(self, blocks: Array) -> tuple[Array, Array]:
        """The rows and columns of the blocks' lower entries that may be non-zero."""
        table = self.block_table(blocks, self.tree.start, self.width)
        rows, columns = np.empty((2, table[:, 1] @ table[:, 3]), dtype=np.int32)
        geometry, horizon = self.integrator.geometry, self.integrator.law.horizon
        count = _list_entries(geometry, horizon, table, rows, columns)
        return rows[:count], columns[:count]

    def near_blocks(self, blocks: Array) -> tuple[Array, Array]:
        """The `blocks` unchanged, and their entries in row-major order, end to end."""
        table = self.block_table(blocks, self.tree.start, self.width)
        rows, columns = self.near_pattern(blocks)
        entries = self.integrator.entries(rows, columns)
        values = np.zeros(table[:, 1] @ table[:, 3])
        _fill_blocks(table, rows, columns, entries, values)
        return blocks, values

    def leaf_basis(self, leaf: int) -> Basis:
        """A basis from a sample of the quadrature points in the leaf's stars.

        1. Sample the points, and interpolate γ at some of them. Repeat with a larger sample until
           it exceeds the rank by the factor `budget.OVERSAMPLING`.
        2. Integrate the hats against γ(·, y) for the chosen proxies y, with all quadrature points.
           A triangular solve turns these into the integrals against the interpolant's functions.
        3. Make the functions orthonormal, with each hat's integrals divided by the root of its
           mass.
        """
        integrator, span = self.integrator, self.tree.span(leaf)
        geometry, inverse_tol = integrator.geometry, far_inverse_tol(self, leaf)
        around = np.unique(
            geometry.star_cells[geometry.star_start[span.start] : geometry.star_start[span.stop]]
        )
        cells, volumes = geometry.cells[around], geometry.volumes[around]
        barycentric, rule_weights = simplex_rule(geometry.dim, leaf_degree(self, leaf, inverse_tol))
        points = (barycentric @ geometry.points[cells]).reshape(-1, 3)
        inside = (cells >= span.start) & (cells < span.stop)
        weights = (inside @ barycentric.T).ravel()

        # Sample large cells by their volume and small ones by their number.
        share = np.outer(volumes / volumes.sum() + 1 / len(volumes), rule_weights).ravel()
        cumulative = np.cumsum(share * np.sqrt(weights))
        oversampling = budget.OVERSAMPLING[geometry.dim]
        count = first_sample_count(self, inverse_tol)
        while True:
            targets = cumulative[-1] * low_discrepancy(count, 1)[:, 0]
            chosen = np.unique(np.searchsorted(cumulative, targets))
            cross, proxies, scale = interpolate(self, leaf, points[chosen], weights[chosen], count)
            if oversampling * len(cross.rows) <= count:
                break
            count = math.ceil(1.3 * oversampling * len(cross.rows))

        kernel = integrator.kernel_matrix(points, proxies[cross.columns])
        kernel = kernel.reshape(len(cells), len(rule_weights), -1)
        by_corner = (barycentric.T * rule_weights) @ kernel
        integrals = np.zeros((span.stop - span.start, len(cross.rows)))
        _sum_rows(cells - span.start, volumes, by_corner, integrals)
        root_mass = np.sqrt(geometry.mass[span])[:, None]
        integrals *= scale[cross.columns] / root_mass
        _solve_from_right(np.ascontiguousarray(cross.right[:, cross.columns]), integrals)
        basis = orthonormal(self, leaf, cross, points[chosen], weights[chosen], integrals)
        return basis._replace(transfer=basis.transfer * root_mass)


@compiled
def _list_entries(
    geometry: Geometry, horizon: float, table: Array, rows: Array, columns: Array
) -> int:
    """List the blocks' entries with j ≤ i whose stars may interact, and return their number."""
    count = 0
    for block in range(len(table)):
        for i in range(table[block, 0], table[block, 0] + table[block, 1]):
            for j in range(table[block, 2], min(table[block, 2] + table[block, 3], i + 1)):
                if interact(geometry, horizon, i, j):
                    rows[count], columns[count] = i, j
                    count += 1
    return count


@compiled
def _fill_blocks(table: Array, rows: Array, columns: Array, entries: Array, values: Array) -> None:
    """Put the entries of `_list_entries` into their blocks.

    Diagonal entries are halved, because every block is added together with its transpose.
    """
    k = first = 0
    for block in range(len(table)):
        height, width = table[block, 1], table[block, 3]
        while k < len(rows):
            i, j = rows[k] - table[block, 0], columns[k] - table[block, 2]
            if not (0 <= i < height and 0 <= j < width):
                break
            values[first + i * width + j] = entries[k] * (0.5 if rows[k] == columns[k] else 1.0)
            k += 1
        first += height * width


@compiled_sums
def _sum_rows(cells: Array, volumes: Array, by_corner: Array, sums: Array) -> None:
    """Add each cell's integrals to the rows of its vertices, where `sums` has such a row."""
    for cell in range(len(cells)):
        for corner in range(cells.shape[1]):
            row = cells[cell, corner]
            if 0 <= row < len(sums):
                for k in range(sums.shape[1]):
                    sums[row, k] += volumes[cell] * by_corner[cell, corner, k]


@compiled_sums
def _solve_from_right(upper: Array, rows: Array) -> None:
    """Overwrite `rows` with rows · upper⁻¹. The triangle is too ill-conditioned to invert."""
    for i in range(len(rows)):
        for k in range(len(upper)):
            rows[i, k] /= upper[k, k]
            for later in range(k + 1, len(upper)):
                rows[i, later] -= rows[i, k] * upper[k, later]
