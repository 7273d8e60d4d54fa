"""The compressed matrix of γ between the quadrature points of the hat functions and the sources."""

import math
from typing import NamedTuple

import numpy as np

from ...matrices.sampled import ClusterPair, Compressed, PointGroups, compress
from ...support import budget
from ...support.base import Array
from ._kernel import ExteriorKernel

_LEAF_SIZE = 96
_WIDEST = 3.0  # a block is compressed only if its smaller cluster's diameter ≤ this × its gap
# The distances from the mesh, in diameters, at which the sources are divided among cluster trees.
# Beyond the first distance, a single low-rank block can cover all rows.
_FAMILIES = [1.02 / _WIDEST, 15.0, 1000.0]


class SourcePoints(NamedTuple):
    """The sources: quadrature points outside the mesh and on the boundary's hats.

    Attributes:
        places: (m, 3).
        spacings: The distance of each source from its neighbours.
        distances: A lower bound on each source's distance from the mesh.
        cell_sizes: The size of the cell nearest to each source.
    """

    places: Array
    spacings: Array
    distances: Array
    cell_sizes: Array


def source_matrix(
    kernel: ExteriorKernel, targets: Array, sources: SourcePoints, growth: Array, tol: float
) -> Compressed:
    """Compress the matrix, for data at most `growth` times the solution's size at each source."""
    family = np.searchsorted(_FAMILIES, sources.distances / kernel.law.diameter)
    families = [np.flatnonzero(family == k) for k in np.unique(family)]
    columns = _side(sources.places[:, None])._replace(families=families)
    interaction = _SourceInteraction(kernel, targets, sources, growth, tol)
    return compress(_side(targets), columns, interaction, _LEAF_SIZE)


def _side(points: Array) -> PointGroups:
    """`PointGroups` from points (groups, q, 3) with equal weights, one group for each row."""
    count, each = points.shape[:2]
    shapes, slots = np.full((count, each, 1), 1 / each), np.arange(count)[:, None]
    return PointGroups(points, shapes, slots, count, points.min(axis=1), points.max(axis=1))


class _SourceInteraction:
    """γ between the hats' points and the sources, as an `Interaction` for `compress`."""

    highest_rank = math.inf

    def __init__(
        self,
        kernel: ExteriorKernel,
        targets: Array,
        sources: SourcePoints,
        growth: Array,
        tol: float,
    ) -> None:
        self._kernel, self._sources, self._growth, self._tol = kernel, sources, growth, tol
        self._x, self._y = targets.reshape(-1, 3).T.copy(), sources.places.T.copy()
        self._each, self._taper_radii = targets.shape[1], budget.EXTERIOR_TAPER * sources.cell_sizes

    def allowed(self, block: ClusterPair) -> Array | float:
        """The error allowed in γ. Near the mesh, the rules themselves err by (h / distance)²."""
        kernel, law, sources = self._kernel, self._kernel.law, self._sources
        spacing, distances = sources.spacings[block.columns], sources.distances[block.columns]
        nearest, blur = np.maximum(distances, block.gap), budget.EXTERIOR_BLUR * spacing.max()
        if nearest.min() >= kernel.end + blur:
            return math.inf
        is_rough, size = kernel.is_rough(nearest.min(), block.span, blur), min(block.diameters)
        if _WIDEST * nearest.min() < size or (is_rough and size > 10 * spacing.min()):
            return 0.0
        nearest = np.maximum(nearest, spacing)
        ratio = sources.cell_sizes[block.columns] / np.minimum(nearest, law.diameter)
        share = np.clip(budget.EXTERIOR_BLOCKS * ratio**2, 0.01 * self._tol, budget.EXTERIOR_CAP)
        share = np.maximum(share, is_rough * budget.EXTERIOR_ROUGH_BLOCKS[law.dim])
        # A change of γ by this much would change the solution by its own size.
        farthest = np.minimum(block.span, distances + law.diameter + 10 * spacing)
        sensitivity = law.floor / (law.sphere * farthest**law.dim * self._growth[block.columns])
        sigma = np.min(kernel.sigma(*self._sample(block)))
        return (
            sigma * np.maximum(share * kernel.envelope(nearest), 0.01 * self._tol * sensitivity)
            + 1e-290
        )

    def values(self, i: Array, j: Array) -> Array:
        return self._between(np.repeat(i, len(j)), np.tile(j, len(i))).reshape(len(i), len(j))

    def pairs(self, a: Array, b: Array) -> Array:
        values = [self._between(self._each * a + k, b) for k in range(self._each)]
        return np.mean(values, axis=0)[:, None, None]

    def _between(self, i: Array, j: Array) -> Array:
        x, y = self._x.take(i, 1), self._y.take(j, 1)
        values = self._kernel.between(x, y, self._sources.spacings[j])
        # Taper γ off within a cell, where the points would give noise. The matrix corrects this.
        z, radii = y - x, self._taper_radii[j]
        squares = np.einsum("km,km->m", z, z)
        close = np.flatnonzero(squares < radii**2)
        t = np.maximum(2 * np.sqrt(squares[close]) / radii[close] - 1, 0)
        values[close] *= t * t * (3 - 2 * t)
        return values

    def _sample(self, block: ClusterPair) -> tuple[Array, Array]:
        """A few pairs of the block, which are moved to within the horizon."""
        x = self._x[:, self._each * block.rows[np.arange(8) * len(block.rows) // 8]]
        z = self._y[:, block.columns[np.arange(8) * len(block.columns) // 8]] - x
        return x, x + z / np.maximum(1, np.linalg.norm(z, axis=0) / (0.99 * self._kernel.horizon))
