"""The far end of the outside: where the kernel is negligible, and data that grow too fast."""

import math

import numpy as np

from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, argument
from ._boundary import Boundary
from ._boxes import ExteriorBoxes
from ._kernel import FAR, NEGLIGIBLE_TAIL, ExteriorKernel

_SHELLS = 8  # this many outer shells are compared with as many before them
_FAINT = 1e-20  # where γ rⁿ is below this times the least eigenvalue, the data must not matter
_PROBES = 12  # points of the boundary from which a directional kernel is sampled


class KernelTail:
    """The kernel's tail at the points (boxes, m, 3) outside the mesh, and its sum to infinity.

    Attributes:
        peaks: For each box, a bound on γ in that box's direction; ∞ if the kernel is radial.
        matters: Whether γ is large enough on each box to matter.
        one: The values for g = 1, with their `extension`.
    """

    def __init__(
        self,
        mesh: LocalMesh,
        boundary: Boundary,
        kernel: ExteriorKernel,
        boxes: ExteriorBoxes,
        points: Array,
        volumes: Array,
    ) -> None:
        self._floor, y = kernel.law.floor, points.reshape(-1, 3)
        spacings = np.repeat(boxes.sides / budget.EXTERIOR_POINTS[mesh.dim], points.shape[1])
        distances, facets = boundary.nearest(y)
        apart = np.flatnonzero(distances > spacings)

        def seen_from(x: Array) -> Array:
            values = np.zeros(len(y))
            values[apart] = kernel.between(x.T + 0 * y[apart].T, y[apart].T, spacings[apart])
            return values.reshape(volumes.shape)

        values = seen_from(boundary.centres[facets[apart]])
        self._weighted_kernel, self.peaks = values * volumes, np.full(len(volumes), np.inf)
        if not kernel.is_radial:
            probes = np.linspace(0, len(boundary.centres) - 1, _PROBES).astype(int)
            seen = [values, *(seen_from(boundary.centres[[k]]) for k in np.unique(probes))]
            far = boxes.distances > mesh.diameter
            self.peaks[far] = 100 * np.max(seen, axis=(0, 2))[far]
        farthest = FAR * mesh.diameter
        least = np.where(boxes.distances < farthest, NEGLIGIBLE_TAIL * self._floor, 0.0)
        masses = self.peaks * boxes.sides**mesh.dim
        self.matters = (boxes.distances < 8 * mesh.diameter) | (masses > least)
        distances = distances.reshape(volumes.shape)
        self._faint = (values * distances**mesh.dim < _FAINT * self._floor) & (distances < farthest)
        groups = (budget.EXTERIOR_SHELLS[mesh.dim] - boxes.shells) // _SHELLS
        self._last, self._before = ((groups == k) & math.isinf(kernel.end) for k in (0, 1))
        self.one = 1 + self.extension(np.ones(volumes.shape), 1.0, 1e-8)

    def extension(self, values: Array, size: float, tol: float) -> Array:
        """Values to add on the outermost boxes to account for all beyond, by a geometric series.

        Data that grow too fast for the series to converge are refused.
        """
        shares = self._weighted_kernel * np.abs(values)
        negligible = 1e-3 * tol * (size * self._floor + shares.sum())
        faint, last, before = (
            shares[some].sum() for some in (self._faint, self._last, self._before)
        )
        if faint > max(negligible, 1e-3 * shares.sum()) or last > max(negligible, 0.999 * before):
            raise ValueError(
                f"{argument('g')} grows too fast for the kernel's tail: ∫ |g(y)| γ(x, y) dy over "
                "the outside is infinite, or nearly so. Give a g that grows more slowly, or a "
                "finite horizon."
            )
        return self._last[:, None] * values * (last / (before - last) if last > negligible else 0.0)
