"""A kernel between the mesh and points outside: its values, its size, and where it is rough."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np

from ...kernels.laws import Panels, RadialLaw
from ...matrices.directional import DirectionalLaw, LineLaw, SpaceLaw
from ...quadrature.cells import Coefficient
from ...support import budget
from ...support.base import Array

FAR = 1e8  # mesh diameters; a tail that extends so far is taken as a power law, and never cut off
NEGLIGIBLE_TAIL = 1e-30  # the mass of the tail that is cut off, over the least eigenvalue
_NARROW = 0.03  # a feature shorter than this times its distance may need mollifying


class ExteriorKernel:
    """A radial or directional kernel, with its jumps mollified for quadrature outside the mesh.

    Attributes:
        law: The radial kernel, or the radial surrogate of a directional one.
        end: The distance from which γ is left out, which may be infinite.
        is_radial: Whether γ is the same in all directions.
    """

    def __init__(self, law: RadialLaw, directional: DirectionalLaw | None, tol: float) -> None:
        if directional is not None:
            directional.require_unchanged()
        elif not np.allclose(law(law.panels.r), law.values, rtol=1e-12, atol=0):
            law = law.frozen()  # the user's profile has changed since the assembly
        sigma = law.kernel.sigma
        self._sigma = Coefficient(sigma, law.dim) if callable(sigma) else None
        self.law, self._directional = law, directional
        self.is_radial = directional is None
        # (low, high, length): ranges of distances in which γ has a jump or a peak of that length.
        self._narrow_features: list[tuple[float, float, float]] = []
        if isinstance(directional, SpaceLaw):
            self.horizon, self._edges = directional.kernel.horizon, directional.edges
            peaks, lengths, beyond = directional.peaks, directional.lengths / 3, directional.beyond
            self._breaks = [self.horizon] * math.isfinite(self.horizon)
        else:
            peaks, lengths, beyond = self._on_panels()
        negligible = self._edges[
            (beyond <= NEGLIGIBLE_TAIL * law.floor) & (self._edges < FAR * law.diameter)
        ]
        self.end = min(self.horizon, float(negligible.min(initial=np.inf)))
        if self.end < self.horizon and peaks[self._edges[:-1] < self.end][-1] < 1e-12 * peaks.max():
            self._breaks = [radius for radius in self._breaks if radius < self.end]
        self._peaks = np.maximum.accumulate(peaks[::-1])[::-1]
        self._longest_sides = self._box_sides(lengths, tol)

    def _on_panels(self) -> tuple[Array, Array, Array]:
        """By panel, for a radial or 1D kernel: γ's peak, its length scale, and its mass beyond."""
        law, line = self.law, self._directional
        sides: list[Callable[[Array], Array]] = [law]
        if isinstance(line, LineLaw):
            law, sides = line.mixed, [partial(line.side, sign) for sign in (-1, 1)]
        self.horizon = law.kernel.horizon
        self._edges = law.panels.edges
        self._breaks = law.all_breaks()
        self._mollified = [_Mollified(law.panels, side, law.dim) for side in sides]
        self._narrow_features += [(r, r, 0.0) for r in self._breaks if r < law.horizon]
        if (narrow := np.flatnonzero(law.lengths < _NARROW * law.panels.centres)).size:
            low, high = self._edges[[narrow[0], narrow[-1] + 1]]
            self._narrow_features.append((low, high, law.lengths[narrow].min()))
        return law.values.max(axis=1), law.lengths, law.mass_beyond(self._edges)

    def _box_sides(self, lengths: Array, tol: float) -> Array:
        """For each radial panel, the longest side of a box that resolves γ there and beyond."""
        dim = self.law.dim
        steps = budget.EXTERIOR_STEPS[dim] * float(np.clip(1e-4 / tol, 0.1, 100)) ** (0.5 / dim)
        sides = np.maximum(budget.EXTERIOR_FEATURE * lengths, self._edges[1:] / steps)
        for radius in self._breaks:
            place = min(int(np.searchsorted(self._edges, radius)), len(sides) - 1)
            sides[place] = min(sides[place], radius / steps)
        return np.minimum.accumulate(sides[::-1])[::-1]

    def largest_box(self, distances: Array) -> Array:
        """The longest side of a box that resolves γ for all points at least `distances` from it."""
        return self._longest_sides[np.searchsorted(self._edges[1:-1], distances)]

    def envelope(self, distances: Array | float) -> Array:
        """About the largest value of γ from each distance on, without a variable σ."""
        past = np.maximum(distances / self._edges[-1], 1.0)
        return self._peaks[np.searchsorted(self._edges[1:-1], distances)] / past**self.law.power

    def sigma(self, x: Array, y: Array) -> Array | float:
        """σ at points (3, m) that interact if it is variable, and otherwise 1."""
        return 1.0 if self._sigma is None else self._sigma(x, y)

    @property
    def has_variable_sigma(self) -> bool:
        """Whether σ is a function."""
        return self._sigma is not None

    @property
    def has_jumps(self) -> bool:
        """Whether γ has a jump, a kink or a narrow peak."""
        return bool(self._breaks or self._narrow_features)

    def without_sigma(self) -> Self:
        """A copy of this kernel with a variable σ replaced by 1."""
        kernel = copy.copy(self)
        kernel._sigma = None
        return kernel

    def first_moment(self, weight: Callable[[Array], Array]) -> Array:
        """∫ z weight(|z|) γ(z) dz."""
        return np.zeros(3) if self._directional is None else self._directional.first_moment(weight)

    def is_rough(self, gap: float, span: float, spacing: float) -> bool:
        """Whether γ needs mollifying between the distances `gap` and `span`, for this `spacing`."""
        zones = [(r, r, 0.0) for r in self._breaks] + self._narrow_features
        return any(
            length < spacing and gap - spacing < high and low < span + spacing
            for low, high, length in zones
        )

    def between(self, x: Array, y: Array, spacing: Array) -> Array:
        """γ between points (3, m), for a rule whose points y lie `spacing` apart.

        Such a rule cannot resolve a jump or a narrow peak, so those are mollified.
        """
        if not len(spacing):
            return np.empty(0)
        z = y - x
        r = np.maximum(np.sqrt(np.einsum("km,km->m", z, z)), 1e-9 * spacing)
        values = self.law(r) if self._directional is None else self._directional(z)
        widths = budget.EXTERIOR_BLUR * spacing
        if self.horizon in self._breaks:
            t = np.clip((self.horizon - r) / np.minimum(widths, self.horizon / 2), -1, 1)
            values = values * (0.5 + t - t * np.abs(t) / 2)
        elif math.isfinite(self.horizon):
            values = values * (r < self.horizon)
        if self._narrow_features:
            rough = np.zeros(len(r), dtype=bool)
            for low, high, length in self._narrow_features:
                rough |= (length < widths) & (low - widths < r) & (r < high + widths)
            for number, mollified in enumerate(self._mollified):
                some = np.flatnonzero(rough & ((z[0] > 0) == number if self._directional else True))
                values[some] = mollified(r[some], np.minimum(widths[some], r[some] / 2))
        if self._sigma is not None:
            some = np.flatnonzero(values)
            inside = np.minimum(1, self.horizon * (1 - 1e-9) / r[some])
            values[some] *= self._sigma(x[:, some], x[:, some] + z[:, some] * inside)
        return values


class _Mollified:
    """γ mollified in r: its mean over the distances around r, with a triangular weight."""

    def __init__(self, panels: Panels, side: Callable[[Array], Array], dim: int) -> None:
        self._dim, end = dim, panels.edges[-1]
        beyond = panels.integral(side(panels.r) * panels.r ** (dim - 1), end)
        self._panels, self._beyond = panels, beyond
        self._twice: dict[int, Callable[[Array], Array]] = {}

    def __call__(self, r: Array, widths: Array) -> Array:
        """The mean, as a second difference of γ's second integral.

        That integral starts near r, which avoids cancellation.
        """
        result, octaves = np.empty(len(r)), np.log2(r).astype(int) // 4
        for octave in np.unique(octaves).tolist():
            if octave not in self._twice:
                twice = self._panels.integral(self._beyond, 16.0**octave)
                self._twice[octave] = self._panels.function(twice)
            some, function = octaves == octave, self._twice[octave]
            middle, width = r[some], widths[some]
            difference = function(middle + width) - 2 * function(middle) + function(middle - width)
            result[some] = difference / width**2
        return result / r ** (self._dim - 1)
