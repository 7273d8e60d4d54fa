"""What a grid does to the energy, wave by wave.

Let F be the Fourier transform of the part of γ that is on the grid, and G = 2π / step. Then a wave
of wavenumber k adds −2 F(k) times its squared amplitude to a(u, u). The grid drops that term if
k > G/2. Otherwise it confuses the wave with its aliases at K = |mG ± k|, whose amplitudes count
(k/K)^p times for B-splines of order p. By Plancherel's theorem the relative error of a(u, u) is
the largest of these terms over the operator's symbol. That holds for every u, on every mesh.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array

_ALIASES = np.arange(1, 13)


class BoundaryJumps(NamedTuple):
    """The jumps of what is put on a grid, at the boundary of a region.

    Attributes:
        jumps: One for a plain boundary, and more for a ragged one.
        in_hats: Whether the hats of unknowns jump, and not only the function that is one there.
    """

    jumps: float
    in_hats: bool


class GridErrors(NamedTuple):
    """The relative error of a(u, u) is the largest product of these over the last axis.

    Attributes:
        sizes: (windows, waves).
        factors: (orders, steps, waves).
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
    """For the `sizes` of F that each window leaves.

    A jump at a boundary has no energy of its own. Across a gap in a region it has only that of the
    long part, 2 F(0), however large the symbol is.
    """
    samples = np.geomspace(wavenumbers[0], 2 * max(wavenumbers[-1], math.pi / steps.min()), 400)
    # A P1 function has little weight in waves that are much shorter than its cells.
    radians = samples * law.finest
    of_hats = np.minimum(1, (budget.GRID_HAT_WAVES / radians) ** 3)
    alias = np.maximum(2 * math.pi / steps[:, None] - wavenumbers, wavenumbers)
    confusion = 2 * (wavenumbers / alias) ** orders[:, None, None]

    def factors(weights: Array) -> Array:
        own, other = (
            np.interp(np.log(k), np.log(samples), np.log(weights)) for k in (wavenumbers, alias)
        )
        return confusion * np.exp((own + other) / 2)

    energy = np.maximum(law.symbol(samples), law.floor)
    if cuts is None:
        return GridErrors(sizes, factors(of_hats / energy))
    of_jumps = np.minimum(1, cuts.jumps * budget.GRID_CUT_WAVES / radians)
    if not cuts.in_hats:
        of_jumps = np.sqrt(of_jumps * of_hats)
    across = np.maximum(2 * sizes.max(axis=1, keepdims=True), law.floor)
    return GridErrors(
        np.hstack([sizes, sizes / (budget.GRID_GAP_ENERGY[law.dim] * across)]),
        np.concatenate(
            [factors(np.maximum(of_hats, of_jumps) / energy), factors(of_jumps)], axis=2
        ),
    )


class RuleErrors:
    """How long a cell may be for a quadrature rule on some waves."""

    def __init__(self, radians: Array, demand: Array) -> None:
        """Each wave turns by its `radians` in a step, and may be wrong by one over its `demand`."""
        self._radians, self._demand = radians[demand > 1], demand[demand > 1]

    @classmethod
    def of_masses(
        cls, law: RadialLaw, wavenumbers: Array, sizes: Array, step: float, tol: float
    ) -> Self:
        """For the mass matrix whose weight is γ convolved with one on a region.

        Its errors act on the differences along edges alone, and so count against short waves. A
        wave in the weight fills a layer as thick as the wave is long.
        """
        resolved = wavenumbers < math.pi / step
        k = wavenumbers[resolved]
        energy = np.maximum(law.symbol(np.maximum(k, 1 / law.diameter)), law.floor)
        demand = 2 * sizes[resolved] / energy / np.maximum(1, k * law.finest)
        return cls(step * k, demand / (budget.GRID_MASSES[law.dim] * tol))

    @classmethod
    def of_spreading(
        cls, law: RadialLaw, wavenumbers: Array, sizes: Array, step: float, order: int, tol: float
    ) -> Self:
        """For the integrals of hats against splines; `sizes` is |F| at the wavenumbers.

        A rule turns a little of even the smoothest function into short waves. Through their aliases
        those act on a wave k, so the error counts against the root of both functions' energies.
        """
        resolved = wavenumbers < math.pi / step
        k, period = wavenumbers[resolved], 2 * math.pi / step
        waves = np.vstack([k, *(period * _ALIASES[:, None] + sign * k for sign in (-1, 1))])
        energy = math.sqrt(law.floor) * np.sqrt(np.maximum(law.symbol(k), law.floor))
        demand = 4 * sizes[resolved] / energy * (k / waves) ** order
        return cls(step * waves, demand / (budget.GRID_RULES[law.dim] * tol))

    def longest_for(self, degree: int) -> float:
        """The longest edge, in steps, on which a rule of this degree is accurate enough.

        On an edge over which a wave turns by x radians, the rule misses (x / 4)^degree / degree!.
        """
        turns = 4 * (math.factorial(degree) / self._demand) ** (1 / degree)
        return float((turns / self._radians).min(initial=np.inf))
