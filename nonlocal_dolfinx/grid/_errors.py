"""What a grid does to the energy, wave by wave.

Let F be the Fourier transform of the part of γ that is on the grid, and G = 2π / step. Then a wave
of wavenumber k adds −2 F(k) times its squared amplitude to a(u, u). The grid drops that term if
k > G/2. Otherwise it confuses the wave with its aliases at K = |mG ± k|, whose amplitudes count
(k/K)^p times for B-splines of order p. By Plancherel's theorem the relative error of a(u, u) is
the largest of these terms over the operator's symbol. That holds for every u, on every mesh.
"""

import math
from typing import Self

import numpy as np

from .. import budget
from ..base import Array
from ..radial import RadialLaw

_ALIASES = np.arange(1, 13)


def error_factors(
    law: RadialLaw, wavenumbers: Array, steps: Array, orders: Array, *, cut: bool
) -> Array:
    """The relative errors (orders, steps, wavenumbers) of a(u, u), over |F|; u jumps if `cut`."""
    samples = np.geomspace(wavenumbers[0], 2 * max(wavenumbers[-1], math.pi / steps.min()), 400)
    # A P1 function has little weight in waves that are much shorter than its cells.
    radians = samples * law.finest
    weight = np.minimum(
        1, np.maximum((budget.GRID_HAT_WAVES / radians) ** 3, cut * budget.GRID_CUT_WAVES / radians)
    )
    logarithms = np.log(weight / np.maximum(law.symbol(samples), law.floor)) / 2

    def root(k: Array) -> Array:
        return np.exp(np.interp(np.log(k), np.log(samples), logarithms))

    alias = np.maximum(2 * math.pi / steps[:, None] - wavenumbers, wavenumbers)
    return 2 * root(wavenumbers) * root(alias) * (wavenumbers / alias) ** orders[:, None, None]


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
