"""A kernel in 1D, split into an even part, which is radial, and an odd part."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...kernels import Kernel, radial
from ...kernels.laws import RadialLaw
from ...support.base import Array
from ._law import SAME, DirectionalLaw

_MIXTURE = 0.618  # the weight of the right side in a radial kernel that has the breaks of both
_VISIBLE = 1e-7  # beside a singularity, an odd part below this times the even one is too inexact


class LineLaw(DirectionalLaw):
    """γ(±r) = even(r) ± odd(r). The `radial` kernel is the even part.

    Attributes:
        mixed: A radial law whose panels resolve both sides.
        moments: ∫ r^k odd(r) from zero to a distance, for k = 1, 2 and 3.
    """

    def __init__(self, kernel: Kernel, finest: float, diameter: float) -> None:
        super().__init__(kernel, 1)
        power, sigma = kernel.singularity or 0.0, kernel.sigma
        self.radial = radial(partial(self._mixture, 0.5), kernel.horizon, power, sigma)
        mixed = dataclasses.replace(self.radial, profile=partial(self._mixture, _MIXTURE))
        self.mixed = RadialLaw(mixed, 1, finest, diameter)
        panels = self.mixed.panels
        self._remember(_jumps(np.concatenate([panels.centres, -panels.centres])))
        right, left = self.side(1, panels.r), self.side(-1, panels.r)
        difference, total = (np.abs(right + sign * left)[:, 1:-1].max(axis=1) for sign in (-1, 1))
        importance = panels.widths * np.minimum(panels.centres, diameter) ** 2
        self.is_even = self.is_radial = difference @ importance <= 1e-3 * SAME * total @ importance
        self._head = radius, size, exponent = self._power_at_zero(power)
        if size and exponent <= -2 + 1e-6:
            raise ValueError(
                f"The two sides of the kernel differ by about |z|^{exponent:.4g} near z = 0, so "
                "the principal value does not exist. Let the profile have one limit from both "
                "sides, or give a singularity below 2."
            )
        self._odd, low = self.odd(panels.r), panels.edges[0]
        self._below = [
            size * (low / radius) ** exponent * low ** (k + 1) / (exponent + k + 1)
            for k in (1, 2, 3)
        ]
        self.moments = [
            panels.function(below + panels.integral(self._odd * panels.r**k, low))
            for k, below in enumerate(self._below, start=1)
        ]

    def side(self, sign: int, r: Array) -> Array:
        """γ at the distances `r` to the right, or with the sign −1 to the left."""
        return self(_jumps(sign * r.ravel())).reshape(r.shape)

    def odd(self, r: Array) -> Array:
        """The odd part. Near zero it is continued as a power of r."""
        radius, size, exponent = self._head
        values, close = self._difference(r), r < radius
        values[close] = size * (r[close] / radius) ** exponent
        return values

    def first_moment(self, weight: Callable[[Array], Array]) -> Array:
        """∫ z weight(|z|) γ(z) dz as a principal value, with three components."""
        panels = self.mixed.panels
        rest = panels.integral(self._odd * panels.r * weight(panels.r), 0.0)[-1, -1]
        return np.array([2 * (self._below[0] + rest), 0.0, 0.0])

    def moments_within(self, r: Array) -> Array:
        """∫ z γ(z) dz over the balls of these radii, as (1, m)."""
        return 2 * self.moments[0](r)[None]

    def _mixture(self, share: float, r: Array) -> Array:
        return share * self.profile(_jumps(r)) + (1 - share) * self.profile(_jumps(-r))

    def _difference(self, r: Array) -> Array:
        return (self.side(1, r) - self.side(-1, r)) / 2

    def _power_at_zero(self, power: float) -> tuple[float, float, float]:
        """(r₀, c, p) such that the odd part is about c (r / r₀)^p for r < r₀.

        r₀ is the least radius at which the odd part is well above the even part's rounding error.
        If there is no such radius, or the odd part begins with a jump, then c = 0, and r₀ is where
        the odd part first exceeds rounding.
        """
        r = self.mixed.panels.edges[1:-1]
        r = r[r < self.mixed.diameter]
        share = np.abs(self._difference(r)) / np.maximum(self.mixed(r), 1e-300)
        if self.is_even or not len(r):
            return self.mixed.panels.edges[0], 0.0, 0.0
        radius = float(r[(share >= min(_VISIBLE, share.max() / 4)).argmax()])
        far, middle, near = self._difference(radius * np.array([1, 0.5, 0.25]))
        if far * middle > 0 and abs(far * near - middle**2) <= 1e-3 * middle**2:
            exponent = math.log2(far / middle)
            # A smooth profile has an integer power, whose error a singularity would magnify.
            whole = round(exponent + power) - power
            return radius, far, whole if abs(whole - exponent) < 1e-4 else exponent
        return float(r[(share > 1e-15).argmax()]) / 2, 0.0, 0.0


def _jumps(z: Array) -> Array:
    jumps = np.zeros((3, len(z)))
    jumps[0] = z
    return jumps
