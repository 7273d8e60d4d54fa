"""Sources: quadrature points outside the mesh and on the boundary's hats, and their load."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively
from ._boundary import Boundary
from ._boxes import ExteriorBoxes, fill_outside, gauss_points
from ._hats import hat_rules
from ._kernel import ExteriorKernel
from ._linear import CUTOFF_RADIUS, CutOffLinear
from ._projection import DataProjection
from ._source_matrix import SourcePoints, source_matrix
from ._tail import KernelTail

_SPARE_GROWTH = 30.0  # the matrix is compressed again once `SourceData.growth` rises by this factor


class SourceData(NamedTuple):
    """Data at the sources: first at the boundary's hat functions, and then at the points outside.

    Attributes:
        weighted: The values times the weights.
        growth: The size of the values, over the size of the solution that they cause.
        error: The estimated relative error of their integrals.
    """

    weighted: Array
    growth: Array
    error: float


class Sources:
    """The load −2 ∬ φ_i(x) γ(x, y) g(y) of exterior data g on each hat function φ_i, by quadrature.

    Each hat has n + 1 points x. The points y, called *sources*, are those of the boundary's hats
    and of Gauss rules on boxes outside the mesh. If the kernel has a metric, all points are in the
    stretched coordinates in which the kernel is radial.

    Attributes:
        by_rays: Whether `of_linear` finds the exact a(g, φ_i) in polar coordinates around each hat.
            A variable σ requires it.
        has_jumps: Whether γ has a jump, a kink or a narrow peak.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        rows: Array,
        cells: Array,
        kernel: ExteriorKernel,
        tol: float,
    ) -> None:
        """Place the points, for the hats of the dofs `rows` within some `cells`. Collective."""
        self._mesh, self._kernel, self._tol, dim = mesh, kernel, tol, mesh.dim
        self.by_rays, self.has_jumps = kernel.has_variable_sigma, kernel.has_jumps
        self._unstretch = np.linalg.inv(mesh.stretch)
        hats = hat_rules(mesh, cells)
        self._masses, self._targets = (part[rows] for part in hats)
        boxes = fill_outside(mesh, boundary, kernel)
        self._points, self._volumes = gauss_points(boxes, boundary, dim)
        self._hat_masses, centres = map(
            boundary.gathered, hat_rules(mesh.glued, cells) if mesh.is_cut else hats
        )
        self._hat_masses *= not mesh.has_jumps  # else the matrix has these hats
        centres = centres.reshape(-1, 3)
        with collectively(mesh.comm):
            self._tail = tail = KernelTail(
                mesh, boundary, kernel, boxes, self._points, self._volumes
            )
        self._boundary, self._used = boundary, (self._volumes > 0) & tail.matters[:, None]
        count, box = budget.EXTERIOR_POINTS[dim], np.nonzero(self._used)[0]
        spacings = np.maximum(boxes.sides / count, budget.EXTERIOR_LEAST_BLUR * boxes.cell_sizes)
        self._spacings = np.repeat(spacings[:, None], count**dim, axis=1)
        sizes = np.repeat(boundary.gathered(mesh.glued.star_radius), dim + 1)
        gaps = (boxes.distances - boxes.sides * math.sqrt(dim) / 2).clip(0)
        self._sources = SourcePoints(
            np.vstack([centres, self._points[self._used]]),
            np.append(sizes / (2 * math.sqrt(dim)), self._spacings[self._used]),
            np.append(np.zeros(len(centres)), gaps[box]),
            np.append(sizes, boxes.cell_sizes[box]),
        )
        self._growth = np.full(len(self._sources.places), -1.0)
        self._adaptive, self._projection = self._projection_on(boxes)

    def _projection_on(self, boxes: ExteriorBoxes) -> tuple[Array, DataProjection]:
        """A mask of the boxes on which the data are integrated adaptively, and their projection."""
        kernel, mesh = self._kernel, self._mesh
        count = budget.EXTERIOR_POINTS[mesh.dim]
        distances = np.maximum(boxes.distances - boxes.sides / 2, boxes.sides / count)
        energy = kernel.law.symbol(1 / np.minimum(distances, mesh.diameter)).clip(kernel.law.floor)
        peaks = np.minimum(kernel.envelope(distances), self._tail.peaks)
        importance = 2 * peaks * boxes.sides**mesh.dim / energy
        # Where γ falls steeply across a box, only its product with g may be smooth.
        steep = kernel.envelope(distances) > 1e3 * kernel.envelope(distances + boxes.sides)
        chosen = ~(boxes.cut | steep) & (importance > 1e-9) & self._tail.matters
        spacing = np.maximum(boxes.cell_sizes, boxes.distances / budget.EXTERIOR_SAMPLING[mesh.dim])
        longest = count * spacing
        longest[(importance < 1e-6) | (boxes.distances > 30 * mesh.diameter)] = np.inf
        cubes = boxes.centres[chosen], boxes.sides[chosen]
        return chosen, DataProjection(*cubes, importance[chosen], longest[chosen], mesh.dim)

    def source_data(
        self, on_boundary: Array, read: Callable[[Array], Array], constant: float
    ) -> SourceData:
        """g − `constant` at the sources. `read` evaluates g, in unstretched coordinates."""
        values, plain = np.zeros(self._used.shape), self._used & ~self._adaptive[:, None]
        values[plain] = read(self._unstretch @ self._points[plain].T) - constant
        on_boundary, stretched = on_boundary - constant, self._mesh.original is not None
        values[self._adaptive], size, error = self._projection(
            lambda x: read(self._unstretch @ x if stretched else x) - constant,
            float(np.abs(on_boundary).max()),
            self._tol,
        )
        # Add the constant back, since subtracting it hides the power by which the data grow.
        values += self._tail.extension(values + constant, size + abs(constant), self._tol)
        values -= constant * (self._tail.one - 1)
        outside = np.abs(values[self._used]) / (size or 1.0)
        growth = np.append(np.zeros(len(on_boundary) * (self._mesh.dim + 1)), outside)
        return SourceData(self._weighted(on_boundary, values), growth, error)

    def prepare(self, growth: Array) -> bool:
        """Compress γ between hats and sources if `growth` needs more accuracy; True if it did."""
        if (growth <= _SPARE_GROWTH * self._growth).all():
            return False
        outwards = np.argsort(self._sources.distances)
        linear = 1 + np.minimum(self._sources.distances / self._mesh.diameter, 4 * CUTOFF_RADIUS)
        self._growth = np.maximum(np.maximum(self._growth, growth), linear)
        self._growth[outwards] = np.maximum.accumulate(self._growth[outwards])
        self._matrix = source_matrix(
            self._kernel, self._targets, self._sources, self._growth, self._tol
        )
        return True

    def __matmul__(self, source_data: Array) -> Array:
        """This rank's rows of the load, for the weighted data at the sources."""
        return -2 * self._masses * (self._matrix @ source_data)

    def of_one(self) -> Array:
        """This rank's rows of the load for g = 1."""
        return self @ self._weighted(1.0, self._tail.one)

    def of_linear(self, middle: Array, close: Array) -> Array:
        """The errors (3, rows): the load for the `CutOffLinear` g, less the exact a(g, φ_i).

        For a variable σ, the exact value is subtracted only in the `close` rows.
        """
        kernel, test = self._kernel, CutOffLinear(self._mesh.stretch @ middle, self._mesh.diameter)
        x = self._targets.mean(axis=1)
        at_sources = zip(
            test(self._boundary.points).T, np.moveaxis(test(self._points), -1, 0), strict=True
        )
        rows = np.array([self @ self._weighted(*values) for values in at_sources])
        if self.by_rays:
            with collectively(self._mesh.comm):
                rows[:, close] -= self._masses[close] * test.by_rays(kernel, x[close]).T
        else:
            faded = self @ self._weighted(0.0, self._tail.one - test.cutoff(self._points))
            outside = (part[self._used] for part in (self._points, self._volumes, self._spacings))
            rows += (x - test.middle).T * faded + self._masses * test.drift(kernel, x, *outside).T
        return self._unstretch @ rows

    def _weighted(self, on_boundary: Array | float, values: Array) -> Array:
        count = self._mesh.dim + 1
        return np.append(
            np.repeat(on_boundary * self._hat_masses / count, count),
            (values * self._volumes)[self._used],
        )
