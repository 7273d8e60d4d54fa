"""Points that stand for the outside and for the boundary's hats, and their pull on each row."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively
from ._boundary import Boundary
from ._boxes import Boxes, fill_outside, gauss_points
from ._hats import hat_rules
from ._linear import FADES_AT, FadedLinear
from ._moments import Moments
from ._pull import Points, pull_matrix
from ._reach import Reach
from ._tails import Tails

_SPARE_GROWTH = 30.0  # by which data may outgrow those that the matrix was compressed for


class Amounts(NamedTuple):
    """Data at the sources: first at the boundary's hats, and then at the points outside.

    Attributes:
        weighted: The values times the weights.
        growth: Their size, over that of the solution that they cause.
        error: The estimated relative error of their integrals.
    """

    weighted: Array
    growth: Array
    error: float


class Sources:
    """−2 ∬ φ_i(x) γ(x, y) g(y), with a few points for each hat and a Gauss rule on boxes outside.

    Points are those of the stretched mesh.

    Attributes:
        by_rays: Whether `of_linear` takes rays from each row, as it does if σ varies.
        jumps: Whether γ does.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        rows: Array,
        cells: Array,
        reach: Reach,
        tol: float,
    ) -> None:
        """For the hats of the dofs `rows`, as far as they lie in some `cells`. Collective."""
        self._mesh, self._reach, self._tol, dim = mesh, reach, tol, mesh.dim
        self.by_rays, self.jumps = reach.varies, reach.jumps
        self._back = np.linalg.inv(mesh.stretch)
        hats = hat_rules(mesh, cells)
        self._masses, self._targets = (part[rows] for part in hats)
        boxes = fill_outside(mesh, boundary, reach)
        self._points, self._volumes = gauss_points(boxes, boundary, dim)
        self._hat_masses, centres = map(boundary.gathered, hats)
        centres = centres.reshape(-1, 3)
        with collectively(mesh.comm):
            self._tails = tails = Tails(mesh, boundary, reach, boxes, self._points, self._volumes)
        self._boundary, self._used = boundary, (self._volumes > 0) & tails.felt[:, None]
        count, box = budget.EXTERIOR_POINTS[dim], np.nonzero(self._used)[0]
        spacings = np.maximum(boxes.sides / count, budget.EXTERIOR_LEAST_BLUR * boxes.cell_sizes)
        self._spacings = np.repeat(spacings[:, None], count**dim, axis=1)
        sizes = np.repeat(boundary.gathered(mesh.star_radius), dim + 1)
        gaps = (boxes.distances - boxes.sides * math.sqrt(dim) / 2).clip(0)
        self._sources = Points(
            np.vstack([centres, self._points[self._used]]),
            np.append(sizes / (2 * math.sqrt(dim)), self._spacings[self._used]),
            np.append(np.zeros(len(centres)), gaps[box]),
            np.append(sizes, boxes.cell_sizes[box]),
        )
        self._growth = np.full(len(self._sources.places), -1.0)
        self._adaptive, self._moments = self._moments_on(boxes)

    def _moments_on(self, boxes: Boxes) -> tuple[Array, Moments]:
        """The boxes on which the data are integrated adaptively, and what does that."""
        reach, mesh, count = self._reach, self._mesh, budget.EXTERIOR_POINTS[self._mesh.dim]
        distances = np.maximum(boxes.distances - boxes.sides / 2, boxes.sides / count)
        energy = reach.law.symbol(1 / np.minimum(distances, mesh.diameter)).clip(reach.law.floor)
        peaks = np.minimum(reach.envelope(distances), self._tails.peaks)
        importance = 2 * peaks * boxes.sides**mesh.dim / energy
        # Where γ falls steeply across a box, only its product with g may be smooth.
        steep = reach.envelope(distances) > 1e3 * reach.envelope(distances + boxes.sides)
        chosen = ~(boxes.cut | steep) & (importance > 1e-9) & self._tails.felt
        seen = count * np.maximum(
            boxes.cell_sizes, boxes.distances / budget.EXTERIOR_SEEN[mesh.dim]
        )
        seen[(importance < 1e-6) | (boxes.distances > 30 * mesh.diameter)] = np.inf
        cubes = boxes.centres[chosen], boxes.sides[chosen]
        return chosen, Moments(*cubes, importance[chosen], seen[chosen], mesh.dim)

    def amounts(self, on_boundary: Array, read: Callable[[Array], Array], level: float) -> Amounts:
        """For data less a `level`. They are read at the user's coordinates."""
        values, plain = np.zeros(self._used.shape), self._used & ~self._adaptive[:, None]
        values[plain] = read(self._back @ self._points[plain].T) - level
        on_boundary, stretched = on_boundary - level, self._mesh.original is not None
        values[self._adaptive], size, error = self._moments(
            lambda x: read(self._back @ x if stretched else x) - level,
            float(np.abs(on_boundary).max()),
            self._tol,
        )
        # The level would hide the power by which the data grow.
        values += self._tails.extension(values + level, size + abs(level), self._tol)
        values -= level * (self._tails.one - 1)
        growth = np.append(
            np.zeros(len(on_boundary) * (self._mesh.dim + 1)),
            np.abs(values[self._used]) / (size or 1.0),
        )
        return Amounts(self._weighted(on_boundary, values), growth, error)

    def prepare(self, growth: Array) -> bool:
        """Compress the matrix, unless it suits data of this `growth` already. Tells if it did."""
        if (growth <= _SPARE_GROWTH * self._growth).all():
            return False
        outwards = np.argsort(self._sources.distances)
        linear = 1 + np.minimum(self._sources.distances / self._mesh.diameter, 4 * FADES_AT)
        self._growth = np.maximum(np.maximum(self._growth, growth), linear)
        self._growth[outwards] = np.maximum.accumulate(self._growth[outwards])
        self._matrix = pull_matrix(
            self._reach, self._targets, self._sources, self._growth, self._tol
        )
        return True

    def __matmul__(self, amounts: Array) -> Array:
        """This rank's rows."""
        return -2 * self._masses * (self._matrix @ amounts)

    def of_one(self) -> Array:
        """The rows for g = 1."""
        return self @ self._weighted(1.0, self._tails.one)

    def of_linear(self, middle: Array, close: Array) -> Array:
        """The rows (3, rows) for g = x − `middle`, faded out far away, less the exact a(g, φ_i).

        If σ varies, that is subtracted only in the `close` rows.
        """
        reach, test = self._reach, FadedLinear(self._mesh.stretch @ middle, self._mesh.diameter)
        x = self._targets.mean(axis=1)
        at_sources = zip(
            test(self._boundary.points).T, np.moveaxis(test(self._points), -1, 0), strict=True
        )
        rows = np.array([self @ self._weighted(*values) for values in at_sources])
        if self.by_rays:
            with collectively(self._mesh.comm):
                rows[:, close] -= self._masses[close] * test.by_rays(reach, x[close]).T
        else:
            faded = self @ self._weighted(0.0, self._tails.one - test.fading(self._points))
            outside = (
                self._points[self._used],
                self._volumes[self._used],
                self._spacings[self._used],
            )
            rows += (x - test.middle).T * faded + self._masses * test.drift(reach, x, *outside).T
        return self._back @ rows

    def _weighted(self, on_boundary: Array | float, values: Array) -> Array:
        count = self._mesh.dim + 1
        return np.append(
            np.repeat(on_boundary * self._hat_masses / count, count),
            (values * self._volumes)[self._used],
        )
