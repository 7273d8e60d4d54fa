"""The integrals of a kernel against pairs of B-splines, and their Fourier transform."""

import math
from collections.abc import Sequence

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import compiled_sums, unsigned
from ..grid import spline_pieces


def spline_order(tol: float) -> int:
    """The order of the B-splines that suits `tol`."""
    return 6 if tol > 1e-6 else 8


def longest_panel(step: float, tol: float) -> float:
    """The longest panel on which a `PolarRule` resolves the Fourier modes of a grid."""
    return float(budget.POLAR_PANEL * step * min(1.0, tol / 1e-4) ** 0.05)


class Stencil:
    """c_d = ∫ γ(z) B(z / step − d) dz, where B is a spline convolved with its mirror image.

    Attributes:
        values: The c_d, with d = 0 in the middle. They add up to ∫ γ.
        half: The largest d along an axis.
    """

    def __init__(self, dim: int, radius: float, step: float, order: int) -> None:
        """Start with zeros, for a kernel that vanishes beyond `radius`."""
        self._step, self._order = step, order
        self.half = math.ceil(radius / step) + order
        self.values = np.zeros((2 * self.half + 1,) * dim)

    def add(self, jumps: Array, masses: Array) -> None:
        """Add point masses at jumps (3, m) within the radius."""
        shift = self.half - self._order + 1
        places = np.ascontiguousarray(jumps[: self.values.ndim].T) / self._step + shift
        pieces, scratch = spline_pieces(2 * self._order), np.ones((3, 2 * self._order))
        _spread(places, masses, pieces, scratch, len(self.values), self.values.reshape(-1))

    def transform(self, radians: Sequence[Array]) -> Array:
        """Σ c_d e^(i d θ), for components of θ that broadcast against each other."""
        result, offsets = self.values, np.arange(-self.half, self.half + 1)
        for part in reversed(radians):
            phases = np.exp(1j * np.outer(np.ravel(part), offsets))
            result = np.tensordot(phases, result, (1, -1))
        return result


@compiled_sums
def _spread(
    places: Array, masses: Array, pieces: Array, splines: Array, side: int, grid: Array
) -> None:
    """Add point masses to a flat square or cube. `splines` is scratch, and comes filled with 1."""
    width, dim = len(pieces), places.shape[1]
    for point in range(len(masses)):
        if masses[point] == 0:
            continue
        first = 0
        for axis in range(dim):
            whole = int(places[point, axis])
            fraction, first = places[point, axis] - whole, first * side + whole
            row = splines[3 - dim + axis]
            row[:] = 0.0
            for power in range(width - 1, -1, -1):
                for k in range(width):
                    row[k] = row[k] * fraction + pieces[k, power]
        for a in range(width if dim == 3 else 1):
            for b in range(width):
                factor = masses[point] * splines[0, a] * splines[1, b]
                start = unsigned(first + (a * side + b) * side)
                for c in range(unsigned(width)):
                    grid[start + c] += factor * splines[2, c]
