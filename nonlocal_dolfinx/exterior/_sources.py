"""Points that stand for the outside and for the boundary's hats, and their pull on each row."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from .. import budget
from ..base import Array
from ..spaces import LocalMesh
from ._boundary import Boundary
from ._boxes import fill_outside, gauss_points
from ._hats import hat_rules
from ._moments import Moments
from ._pull import Points, pull_matrix
from ._reach import Reach

_TAIL_SHELLS = 8  # so many shells are compared with as many before them
_SPARE_GROWTH = 30.0  # by which data may outgrow those that the matrix was compressed for
_FADES_AT = 256.0  # diameters, around which the linear test functions fade out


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
        self._back = np.linalg.inv(mesh.stretch)
        hats = hat_rules(mesh, cells)
        self._masses, self._targets = (part[rows] for part in hats)
        self._boxes = boxes = fill_outside(mesh, boundary, reach)
        self._points, self._volumes = gauss_points(boxes, boundary, dim)
        self._hat_masses, centres = map(boundary.gathered, hats)
        centres = centres.reshape(-1, 3)
        self._boundary, self._used = boundary, self._volumes > 0
        count, box = budget.EXTERIOR_POINTS[dim], np.nonzero(self._used)[0]
        self._spacings = np.repeat(boxes.sides[:, None] / count, count**dim, axis=1)
        sizes = np.repeat(boundary.gathered(mesh.reach), dim + 1)
        gaps = (boxes.distances - boxes.sides * math.sqrt(dim) / 2).clip(0)
        self._sources = Points(
            np.vstack([centres, self._points[self._used]]),
            np.append(
                sizes / (2 * math.sqrt(dim)),
                self._spacings[self._used],
            ),
            np.append(np.zeros(len(centres)), gaps[box]),
            np.append(sizes, boxes.cell_sizes[box]),
        )
        self._growth = np.full(len(self._sources.places), -1.0)

        distances = np.maximum(boxes.distances - boxes.sides / 2, boxes.sides / count)
        energy = np.maximum(
            reach.law.symbol(1 / np.minimum(distances, mesh.diameter)), reach.law.floor
        )
        self._importance = 2 * reach.envelope(distances) * boxes.sides**dim / energy
        # Where γ falls steeply across a box, only its product with g may be smooth.
        steep = reach.envelope(distances) > 1e3 * reach.envelope(distances + boxes.sides)
        self._adaptive = adaptive = ~(boxes.cut | steep) & (self._importance > 1e-9)
        seen = count * np.maximum(boxes.cell_sizes, boxes.distances / budget.EXTERIOR_SEEN[dim])
        seen[(self._importance < 1e-6) | (boxes.distances > 30 * mesh.diameter)] = np.inf
        cubes = boxes.centres[adaptive], boxes.sides[adaptive]
        self._moments = Moments(*cubes, self._importance[adaptive], seen[adaptive], dim)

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
        values += self._tail(values + level, size + abs(level)) - level * (self._one - 1)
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
        linear = 1 + np.minimum(self._sources.distances / self._mesh.diameter, 4 * _FADES_AT)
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
        return self @ self._weighted(1.0, self._one)

    def of_linear(self, middle: Array) -> Array:
        """The rows (3, rows) for g = x − `middle`, less the exact a(g, φ_i).

        The kernel must depend on y − x alone. As g may grow too fast for it, g is faded out far
        away by a factor χ. With x measured from the middle, −Lg is then to first order in x

            2 ∫ (x (1 − χ(z)) − z χ(z) − z (x · ∇χ(z))) γ(z) dz.
        """
        middle = self._mesh.stretch @ middle
        offsets, x = self._points - middle, (self._targets.mean(axis=1) - middle).T
        r = np.linalg.norm(offsets, axis=2)
        fading, slope = self._fading(r)
        rows = np.array(
            [
                self
                @ self._weighted(self._boundary.points[:, k] - middle[k], offsets[..., k] * fading)
                for k in range(3)
            ]
        )
        rows += x * (self @ self._weighted(0.0, self._one - fading))
        far = self._used & (r > self._mesh.diameter)
        z, spacing = offsets[far].T, self._spacings[far]
        weights = self._reach.between(0 * z, z, spacing) * (self._volumes * slope / r)[far]
        drift = self._reach.drift(lambda r: self._fading(r)[0])
        return self._back @ (rows + 2 * self._masses * (drift[:, None] + (z * weights) @ z.T @ x))

    def _fading(self, r: Array) -> tuple[Array, Array]:
        """χ and χ′."""
        t = np.log(np.maximum(r, 1e-300) / (_FADES_AT * self._mesh.diameter))
        return scipy.special.erfc(t) / 2, -np.exp(-t * t) / (
            math.sqrt(math.pi) * np.maximum(r, 1e-300)
        )

    def _weighted(self, on_boundary: Array | float, values: Array) -> Array:
        count = self._mesh.dim + 1
        return np.append(
            np.repeat(on_boundary * self._hat_masses / count, count),
            (values * self._volumes)[self._used],
        )

    def _tail(self, values: Array, size: float) -> Array:
        """What the last shells get for all beyond them. Data that grow too fast are refused."""
        boxes, reach, nothing = self._boxes, self._reach, np.zeros(values.shape)
        if math.isinf(reach.end):
            group = (budget.EXTERIOR_SHELLS[self._mesh.dim] - boxes.shells) // _TAIL_SHELLS
            last, before = np.equal.outer([0, 1], group[:, None] + nothing)
        elif reach.dies_away:
            last = self._nearest[0] > 0.7 * reach.end
            before = ~last
        else:
            return nothing
        outer, inner = ((self._pull * np.abs(values))[some].sum() for some in (last, before))
        if outer <= 1e-3 * self._tol * (size * reach.law.floor + inner):
            return nothing
        if outer >= (0.999 if math.isinf(reach.end) else 1e-3) * inner:
            raise ValueError(
                "g grows too fast for the kernel's tail: ∫ |g(y)| γ(x, y) dy over the outside is "
                "infinite, or nearly so. Give a g that grows more slowly, or a finite horizon."
            )
        return last * values * outer / (inner - outer)

    @cached_property
    def _one(self) -> Array:
        """The values for g = 1, with its tail."""
        return 1 + self._tail(np.ones(self._used.shape), 1.0)

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """For the points outside, about their distances from the mesh, and its nearest points."""
        distances, facets = self._boundary.nearest(self._points.reshape(-1, 3))
        return distances.reshape(self._used.shape), self._boundary.centres[facets]

    @cached_property
    def _pull(self) -> Array:
        """The weight of each point outside, for the nearest part of the mesh."""
        y, far = self._points.reshape(-1, 3), (self._nearest[0] > self._spacings).ravel()
        values = np.zeros(len(y))
        values[far] = self._reach.between(
            self._nearest[1][far].T, y[far].T, self._spacings.ravel()[far]
        )
        return values.reshape(self._used.shape) * self._volumes
