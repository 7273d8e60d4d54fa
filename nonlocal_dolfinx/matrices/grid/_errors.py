"""The error that a grid causes in the energy, for each Fourier mode.

Let F be the Fourier transform of the part of γ that is on the grid, and G = 2π / step. Then a mode
of wavenumber k adds −2 F(k) times its squared amplitude to a(u, u). The grid drops that term if k >
G/2. Otherwise it mixes the mode with its aliases at K = |mG ± k|, whose amplitudes count (k/K)^p
times for B-splines of order p. By Plancherel's theorem the relative error of a(u, u) is the largest
of these terms over the operator's symbol. That holds for every u, on every mesh.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array

_ALIASES = np.arange(1, 13)


class BoundaryJumps(NamedTuple):
    """The jumps that functions on a grid have at the boundary of a region.

    Attributes:
        jumps: The number of jumps of a hat function: one at a plain boundary, more at a ragged one.
        in_hats: Whether the hats of unknowns jump, and not only the region's indicator function.
        gaps: Whether the kernel does not act in the space between the region's pieces.
    """

    jumps: float
    in_hats: bool
    gaps: bool

    @classmethod
    def of(cls, share: float, *, in_hats: bool, gaps: bool) -> Self:
        """The jumps for a region that has this `share` of its vertices on its boundary."""
        return cls(1 + budget.GRID_RAGGED * min(1.0, share), in_hats, gaps)


class GridErrors(NamedTuple):
    """The relative error of a(u, u) is the maximum over Fourier modes of `sizes` · `factors`.

    `sizes` has the shape (windows, modes), and `factors` the shape (orders, steps, modes).
    """

    sizes: Array
    factors: Array


def grid_errors(
    law: RadialLaw,
    wavenumbers: Array,
    sizes: Array,
    steps: Array,
    orders: Array,
    cuts: BoundaryJumps | None,
) -> GridErrors:
    """The `GridErrors` for all steps and orders. `sizes` is |F|, a row for each splitting of γ.

    With `cuts`, u may jump at a region's boundary. Between separate pieces of a region, only the
    grid's part of γ gives such a jump energy. So errors then count against 2 F(0) too.
    """
    samples = np.geomspace(wavenumbers[0], 2 * max(wavenumbers[-1], math.pi / steps.min()), 400)
    # A P1 function has little weight in modes that are much shorter than its cells.
    radians = samples * law.finest
    of_hats = np.minimum(1, (budget.GRID_HAT_WAVES / radians) ** 3)
    alias = np.maximum(2 * math.pi / steps[:, None] - wavenumbers, wavenumbers)
    aliasing = 2 * (wavenumbers / alias) ** orders[:, None, None]

    def factors(weights: Array) -> Array:
        own, other = (
            np.interp(np.log(k), np.log(samples), np.log(weights)) for k in (wavenumbers, alias)
        )
        return aliasing * np.exp((own + other) / 2)

    energy = np.maximum(law.symbol(samples), law.floor)
    if cuts is None:
        return GridErrors(sizes, factors(of_hats / energy))
    of_jumps = np.minimum(1, cuts.jumps * budget.GRID_CUT_WAVES / radians)
    if not cuts.in_hats:
        of_jumps = np.sqrt(of_jumps * of_hats)
    within = factors(np.maximum(of_hats, of_jumps) / energy)
    if not cuts.gaps:
        return GridErrors(sizes, within)
    across = np.maximum(2 * sizes.max(axis=1, keepdims=True), law.floor)
    return GridErrors(
        np.hstack([sizes, sizes / (budget.GRID_GAP_ENERGY[law.dim] * across)]),
        np.concatenate([within, factors(of_jumps)], axis=2),
    )


class RuleErrors:
    """The error model of quadrature rules on cells, for a set of Fourier modes."""

    def __init__(self, radians: Array, inverse_tol: Array) -> None:
        """`radians` is each mode's phase per grid step, and 1 / `inverse_tol` its tolerance."""
        self._radians, self._inverse_tol = radians[inverse_tol > 1], inverse_tol[inverse_tol > 1]

    @classmethod
    def of_masses(
        cls, law: RadialLaw, wavenumbers: Array, sizes: Array, step: float, tol: float
    ) -> Self:
        """The model for a mass matrix whose weight is γ convolved with a region's indicator.

        Its errors act on the differences along edges alone, and so are compared with the energy of
        high modes. A mode of the weight matters only in a boundary layer one wavelength thick.
        """
        resolved = wavenumbers < math.pi / step
        k = wavenumbers[resolved]
        energy = np.maximum(law.symbol(np.maximum(k, 1 / law.diameter)), law.floor)
        inverse_tol = 2 * sizes[resolved] / energy / np.maximum(1, k * law.finest)
        return cls(step * k, inverse_tol / (budget.GRID_MASSES[law.dim] * tol))

    @classmethod
    def of_spreading(
        cls, law: RadialLaw, wavenumbers: Array, sizes: Array, step: float, order: int, tol: float
    ) -> Self:
        """The model for the integrals of hats against splines. `sizes` is |F| at `wavenumbers`.

        A rule's error turns a little of even the smoothest function into high modes. Through their
        aliases these modes act on a mode k, so the error is compared with the geometric mean of the
        two energies.
        """
        resolved = wavenumbers < math.pi / step
        k, period = wavenumbers[resolved], 2 * math.pi / step
        modes = np.vstack([k, *(period * _ALIASES[:, None] + sign * k for sign in (-1, 1))])
        energy = math.sqrt(law.floor) * np.sqrt(np.maximum(law.symbol(k), law.floor))
        inverse_tol = 4 * sizes[resolved] / energy * (k / modes) ** order
        return cls(step * modes, inverse_tol / (budget.GRID_RULES[law.dim] * tol))

    def longest_for(self, degree: int) -> float:
        """The longest edge, in steps, on which a rule of this degree is accurate enough.

        If a mode's phase changes by x along an edge, the rule's error is (x / 4)^degree / degree!.
        """
        turns = 4 * (math.factorial(degree) / self._inverse_tol) ** (1 / degree)
        return float((turns / self._radians).min(initial=np.inf))
