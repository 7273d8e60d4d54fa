"""The integrals of a kernel against pairs of B-splines, and their Fourier transform."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..base import Array
from ..compiled import compiled_sums, unsigned
from ..grid import spline_pieces


class Stencil:
    """c_d = ∫ γ(z) B(z / step − d) dz, where B is a spline convolved with its mirror image.

    Attributes:
        values: With d = 0 in the middle.
        mass: ∫ γ, which is their sum.
    """

    def __init__(
        self,
        clouds: Iterable[tuple[Array, Array]],
        dim: int,
        radius: float,
        step: float,
        order: int,
    ) -> None:
        """The `clouds` are jumps (3, m) within the radius, with their shares of ∫ γ."""
        self.half = half = math.ceil(radius / step) + order
        values, pieces = np.zeros((2 * half + 1,) * dim), spline_pieces(2 * order)
        for jumps, masses in clouds:
            places = np.ascontiguousarray(jumps[:dim].T) / step + (half - order + 1)
            _spread(
                places, masses, pieces, np.ones((3, 2 * order)), len(values), values.reshape(-1)
            )
        self.values, self.mass = values, float(values.sum())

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
