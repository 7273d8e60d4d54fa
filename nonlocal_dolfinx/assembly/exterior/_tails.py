"""The far end of the outside: where the kernel is spent, and data that grow too fast for it."""

import math

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array
from ._boundary import Boundary
from ._boxes import Boxes
from ._reach import FAR, SPENT, Reach

_SHELLS = 8  # so many of the last are compared with as many before them
_FAINT = 1e-20  # of the least eigenvalue: the data must not lift a fainter part of the kernel
_PROBES = 12  # points of the boundary, from which a kernel that is not radial is looked at


class Tails:
    """For the points (boxes, m, 3) outside the mesh.

    Attributes:
        peaks: For each box, a bound on γ there from its direction; ∞ if the kernel is radial.
        felt: Whether the kernel reaches each box.
        one: The values for g = 1, with their `extension`.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        reach: Reach,
        boxes: Boxes,
        points: Array,
        volumes: Array,
    ) -> None:
        self._floor, y = reach.law.floor, points.reshape(-1, 3)
        spacings = np.repeat(boxes.sides / budget.EXTERIOR_POINTS[mesh.dim], points.shape[1])
        distances, facets = boundary.nearest(y)
        apart = np.flatnonzero(distances > spacings)

        def seen_from(x: Array) -> Array:
            values = np.zeros(len(y))
            values[apart] = reach.between(x.T + 0 * y[apart].T, y[apart].T, spacings[apart])
            return values.reshape(volumes.shape)

        values = seen_from(boundary.centres[facets[apart]])
        self._pull, self.peaks = values * volumes, np.full(len(volumes), np.inf)
        if not reach.is_radial:
            probes = np.linspace(0, len(boundary.centres) - 1, _PROBES).astype(int)
            seen = [values, *(seen_from(boundary.centres[[k]]) for k in np.unique(probes))]
            far = boxes.distances > mesh.diameter
            self.peaks[far] = 100 * np.max(seen, axis=(0, 2))[far]
        spent = np.where(boxes.distances < FAR * mesh.diameter, SPENT * self._floor, 0.0)
        self.felt = (boxes.distances < 8 * mesh.diameter) | (
            self.peaks * boxes.sides**mesh.dim > spent
        )
        distances = distances.reshape(volumes.shape)
        self._faint = (values * distances**mesh.dim < _FAINT * self._floor) & (
            distances < FAR * mesh.diameter
        )
        groups = (budget.EXTERIOR_SHELLS[mesh.dim] - boxes.shells) // _SHELLS
        self._last, self._before = ((groups == k) & math.isinf(reach.end) for k in (0, 1))
        self.one = 1 + self.extension(np.ones(volumes.shape), 1.0, 1e-8)

    def extension(self, values: Array, size: float, tol: float) -> Array:
        """What the last shells get for all beyond them. Data that grow too fast are refused."""
        shares = self._pull * np.abs(values)
        negligible = 1e-3 * tol * (size * self._floor + shares.sum())
        faint, last, before = (
            shares[some].sum() for some in (self._faint, self._last, self._before)
        )
        if faint > max(negligible, 1e-3 * shares.sum()) or last > max(negligible, 0.999 * before):
            raise ValueError(
                "g grows too fast for the kernel's tail: ∫ |g(y)| γ(x, y) dy over the outside is "
                "infinite, or nearly so. Give a g that grows more slowly, or a finite horizon."
            )
        return self._last[:, None] * values * (last / (before - last) if last > negligible else 0.0)
