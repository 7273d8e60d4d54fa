"""Linear test functions g that measure the quadrature error of `Sources`, and their −Lg."""

import math

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from ...support.base import Array
from ._kernel import ExteriorKernel

CUTOFF_RADIUS = 256.0  # in diameters of the mesh
_GROWTH = 1.15  # from one radius of the rays to the next
_ROWS_AT_ONCE = 50


class CutOffLinear:
    """g = (x − middle) χ, with three components. The smooth cutoff χ keeps g bounded far away."""

    def __init__(self, middle: Array, diameter: float) -> None:
        self.middle, self._radius = middle, CUTOFF_RADIUS * diameter

    def __call__(self, points: Array) -> Array:
        """g at points whose last axis has their coordinates."""
        return (points - self.middle) * self.cutoff(points)[..., None]

    def cutoff(self, points: Array) -> Array:
        """The cutoff χ at these points."""
        return self._of_distance(np.linalg.norm(points - self.middle, axis=-1))

    def drift(
        self, kernel: ExteriorKernel, x: Array, points: Array, weights: Array, spacings: Array
    ) -> Array:
        """2 ∫ z (χ(z) + x · ∇χ(z)) γ(z) dz, by a rule for the outside of the mesh.

        With x and z measured from the middle, −Lg(x) is 2 x ∫ (1 − χ) γ minus this, to first order.
        """
        r = np.linalg.norm(points - self.middle, axis=1)
        far = r > self._radius / 100
        z, r = (points[far] - self.middle).T, r[far]
        slopes = -np.exp(-(np.log(r / self._radius) ** 2)) / (math.sqrt(math.pi) * r**2)
        shares = kernel.between(0 * z, z, spacings[far]) * weights[far] * slopes
        spread = (z * shares) @ z.T
        return 2 * (kernel.first_moment(self._of_distance) + (x - self.middle) @ spread)

    def by_rays(self, kernel: ExteriorKernel, x: Array) -> Array:
        """−Lg at the points x for a variable σ, by a polar rule. Opposite rays sum to O(r²)."""
        law, result = kernel.law, np.empty_like(x)
        end = min(kernel.end, 30 * self._radius)
        start = min(law.finest, end) / 10
        edges = np.geomspace(start, end, math.ceil(math.log(end / start, _GROWTH)))
        r = np.append(start / 2, np.sqrt(edges[:-1] * edges[1:]))
        directions, shares = _directions(law.dim)
        radial = 2 * law.dim * np.diff(law.stiffness_within(edges), prepend=0) / r**2
        weights = np.outer(radial, shares).ravel()
        z = (r[:, None, None] * directions).reshape(-1, 3)
        for first in range(0, len(x), _ROWS_AT_ONCE):
            ours = x[first : first + _ROWS_AT_ONCE, None]
            theirs = ours + z
            starts = np.broadcast_to(ours, theirs.shape)
            sigma = kernel.sigma(starts.reshape(-1, 3).T, theirs.reshape(-1, 3).T)
            sigma = np.reshape(sigma, theirs.shape[:2])
            beyond = np.zeros(len(ours))
            if end < kernel.end:
                beyond = law.mass_beyond(end) * (sigma[:, -len(shares) :] @ shares)
            changes = np.einsum("pq,pqk->pk", sigma * weights, self(ours) - self(theirs))
            result[first : first + len(ours)] = changes + beyond[:, None] * self(ours[:, 0])
        return result

    def _of_distance(self, r: Array) -> Array:
        return scipy.special.erfc(np.log(np.maximum(r / self._radius, 1e-300))) / 2


def _directions(dim: int) -> tuple[Array, Array]:
    """Unit vectors that come in opposite pairs, and weights that sum to one."""
    count = {1: 2, 2: 32, 3: 12}[dim]
    heights, weights = legendre.leggauss(6 if dim == 3 else 1)
    angles, rings = 2 * math.pi * np.arange(count) / count, np.sqrt(1 - heights**2)[:, None]
    parts = (
        rings * np.cos(angles),
        rings * np.sin(angles) * (dim > 1),
        heights[:, None] + 0 * angles,
    )
    return np.stack(parts, axis=-1).reshape(-1, 3), np.repeat(weights / 2 / count, count)
