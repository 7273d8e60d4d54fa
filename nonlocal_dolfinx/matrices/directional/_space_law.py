"""A bounded directional kernel in 2D or 3D, integrated shell by shell around z = 0."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...kernels import Kernel, radial
from ...support import budget
from ...support.base import Array, keyword
from ._law import SAME, DirectionalLaw
from ._polar import PolarRule, RulePoints

_FARTHEST = 2.0**30  # diameters; beyond it γ is taken to be a power of |z|
_NEAREST = 2.0**-8  # the radius of the innermost shell, over the finest length
_RINGS = 8  # subdivisions of each shell, to locate the kernel's cutoff
_AXIS = np.array([0.6, 0.8, 0.0])  # the direction in which a radial γ is sampled


class SpaceLaw(DirectionalLaw):
    """γ(z) in 2D or 3D. `radial` is γ, or a radial kernel with about the same mass per shell.

    Attributes:
        edges: The radii that bound the shells, which are concentric annuli around z = 0.
        mass: ∫ γ.
        beyond: For each edge, ∫ γ outside it.
        peaks: For each shell, the largest value of γ.
        lengths: For each shell, the panel length that resolves most of γ's mass in it; ∞ if γ
            varies no faster than a power of |z|.
    """

    def __init__(
        self, kernel: Kernel, dim: int, finest: float, diameter: float, tol: float
    ) -> None:
        super().__init__(kernel, dim)
        self.diameter, self._tol, power = diameter, tol, kernel.singularity or 0.0
        self.edges = _shells(min(finest, kernel.horizon) * _NEAREST, diameter, kernel.horizon)
        rings = np.linspace(self.edges[:-1], self.edges[1:], _RINGS, endpoint=False)
        self._rings = np.append(rings.T, self.edges[-1])
        self._scales = 1.0, 1.0  # the mass and the second moment, once they are known
        self._core, self._last = 0.0, float(self.edges[-1])
        self._survey(math.inf)
        bounded = power <= 0 and self.peaks[0] <= 1e4 * self.peaks[1:].max()
        if bounded:
            self._survey(1e-2)
            self._survey(tol)
        if self.is_radial:
            self.radial = radial(self._along_axis, kernel.horizon, power, kernel.sigma)
        elif not bounded:
            raise ValueError(
                f"In {dim}D a directional kernel must be bounded, but this one blows up at z = 0. "
                f"Use a radial kernel with {keyword('metric')}, or add a bounded one to it."
            )
        else:
            self._add_tail()
            self.radial = self._radial_surrogate()

    def cutoff(self, negligible: float) -> float:
        """The distance beyond which 2 ∫ γ is `negligible`."""
        tail = self.beyond[-1] + np.append(np.cumsum(self._by_ring[::-1])[::-1], 0.0)
        small_enough = 2 * tail <= negligible
        return float(self._rings[small_enough.argmax()]) if small_enough.any() else math.inf

    def clouds(self, end: float, longest: float) -> Iterator[RulePoints]:
        """Batches of quadrature points up to the distance `end`, on panels up to `longest`."""
        return self._rule(self._tol).clouds(self._edges_to(end), longest)

    def first_moment(self, weight: Callable[[Array], Array]) -> Array:
        """∫ z weight(|z|) γ(z) dz, with three components."""
        moment = np.zeros(3)
        for cloud in () if self.is_even else self.clouds(self.edges[-1], math.inf):
            moment += cloud.jumps @ (cloud.masses * weight(np.linalg.norm(cloud.jumps, axis=0)))
        return moment

    def moments_within(self, r: Array) -> Array:
        """About ∫ z γ(z) dz over the balls of these radii, as (n, m)."""
        return np.array([np.interp(r, self._rings[1:], row) for row in self._firsts.cumsum(axis=1)])

    def _rule(self, tol: float) -> PolarRule:
        """A polar rule whose error is `tol` relative to γ's mass and to its second moment."""
        (mass, second), diameter = self._scales, self.diameter
        share = budget.POLAR_RULES[self.dim] * tol

        def weight(r: Array) -> Array:
            return (1 / mass + np.minimum(r, diameter) * diameter / (3 * second)) / share

        return PolarRule(self, self.dim, weight, min(share / 10, 1e-3))

    def _edges_to(self, end: float) -> Array:
        """The shells' radii up to `end`, from one ball of radius `_core` to the last with mass."""
        edges = self.edges[(self.edges >= self._core) & (self.edges < min(end, self._last))]
        return np.array([0.0, *edges[edges > 0], min(end, self._last)])

    def _survey(self, tol: float) -> None:
        """Integrate γ's moments on each shell, and test whether γ is even or radial.

        `tol` is relative to the total mass and second moment from the previous call.
        """
        count = len(self.edges) - 1
        self._masses, self._seconds, self.peaks = np.zeros((3, count))
        self._by_ring, self._firsts = np.zeros(count * _RINGS), np.zeros((self.dim, count * _RINGS))
        by_length, differences, probes = np.zeros((count, 41)), np.zeros(3), []
        for jumps, values, masses, lengths, _ in self._rule(tol).clouds(self._edges_to(math.inf)):
            r = np.linalg.norm(jumps, axis=0)
            shell = np.searchsorted(self.edges[1:-1], r)
            self._masses += np.bincount(shell, masses, count)
            self._seconds += np.bincount(shell, masses * r**2, count)
            ring = np.searchsorted(self._rings[1:-1], r)
            self._by_ring += np.bincount(ring, masses, count * _RINGS)
            self._firsts += [
                np.bincount(ring, masses * z, count * _RINGS) for z in jumps[: self.dim]
            ]
            np.maximum.at(self.peaks, shell, values)
            octaves = np.log2(self.edges[shell + 1] / np.minimum(lengths, 1e300))
            np.add.at(by_length, (shell, np.ceil(octaves).clip(0, 40).astype(int)), masses)
            weights = masses * np.minimum(r, self.diameter) ** 2
            differences += self._differences(jumps, values, weights)
            probes.append(jumps[:, :: 1 + len(r) // 200])
        self._remember(np.hstack(probes))
        self.mass = float(self._masses.sum())
        if self.mass == 0:
            raise ValueError(
                "The kernel is zero at all samples. Give a profile that is positive somewhere, on "
                "a patch no smaller than a tenth of its distance from z = 0."
            )
        # Merge the innermost shells, and keep only one shell beyond the outermost with mass.
        plain = np.maximum.accumulate(self.peaks) <= 2 * self.peaks
        inner = (np.cumsum(self._masses) <= 0.02 * self.mass) & (self.edges[1:] < self.diameter)
        self._core = float(self.edges[np.append(inner & plain, False).argmin()])
        self._last = float(self.edges[min(np.flatnonzero(self._masses)[-1] + 2, count)])
        second = float(np.minimum(self._seconds, self._masses * self.diameter**2).sum())
        self._scales = self.mass, second
        self.is_even = bool(differences[0] <= SAME * differences[2])
        # The rule has no points where γ is zero, so a radial γ must also fill whole spheres.
        self.is_radial = bool(differences[1] <= SAME * differences[2]) and self._fills(probes)
        typical = (np.cumsum(by_length, axis=1) >= 0.75 * self._masses[:, None]).argmax(axis=1)
        self.lengths = np.where(typical > 0, self.edges[1:] / 2.0**typical, np.inf)

    def _differences(self, jumps: Array, values: Array, weights: Array) -> Array:
        """How far γ is from being even, radial and zero, given its `values` at the `jumps` z.

        Each is a weighted sum of the relative differences, capped at 1.
        """
        step = 1 + len(values) // 100_000
        jumps, values, weights = jumps[:, ::step], values[::step], weights[::step]
        others = self(-jumps), self(np.outer(_AXIS, np.linalg.norm(jumps, axis=0))), 0.0
        deviations = [np.abs(other - values).clip(max=values) / values for other in others]
        return step * np.array(deviations) @ weights

    def _fills(self, probes: list[Array]) -> bool:
        """Whether γ is positive on the whole spheres through the `probes`, at which γ > 0."""
        r = np.resize(np.linalg.norm(np.hstack(probes), axis=0), 200_000)
        directions = np.zeros((3, len(r)))
        directions[: self.dim] = np.random.default_rng(0).normal(size=(self.dim, len(r)))
        jumps = directions * r / np.linalg.norm(directions, axis=0)
        return bool((self(jumps) > 0).mean() >= (self(np.outer(_AXIS, r)) > 0).mean() - 1e-5)

    def _along_axis(self, r: Array) -> Array:
        return self.profile(np.outer(_AXIS, r))

    def _add_tail(self) -> None:
        """Add the mass beyond the last shell as a geometric series, and set `beyond`."""
        tail, (before, last) = 0.0, self._masses[-2:]
        # Below the rule's error the shells' masses are noise, as where a thin strip runs outwards.
        noise = 10 * budget.POLAR_RULES[self.dim] * self._tol * self.mass
        if self.edges[-1] < self.kernel.horizon and last > noise:
            if last >= before * (1 - 1e-9):
                raise ValueError(
                    f"The kernel is not integrable at an infinite horizon: in {self.dim}D it must "
                    f"fall faster than |z|^-{self.dim}. Give a finite horizon."
                )
            tail = last**2 / (before - last)
        self.mass += tail
        self.beyond = tail + np.append(np.cumsum(self._masses[::-1])[::-1], 0.0)

    def _radial_surrogate(self) -> Kernel:
        """A sum of Gaussians with the mass and the second moment of each shell."""
        masses = np.append(self._masses[:-1], self.beyond[-2])
        kept = masses > 1e-14 * self.mass
        variances = self._seconds[kept] / self._masses[kept] / self.dim
        heights = masses[kept] / (2 * math.pi * variances) ** (self.dim / 2)
        return radial(partial(_gaussians, heights, variances), 10 * math.sqrt(variances.max()))


def _gaussians(heights: Array, variances: Array, r: Array) -> Array:
    total = np.zeros(len(r))
    for height, variance in zip(heights, variances, strict=True):
        total += height * np.exp(-(r**2) / (2 * variance))
    return total


def _shells(nearest: float, diameter: float, horizon: float) -> Array:
    """Radii that double up to far beyond the mesh, and then grow faster."""
    end = horizon if horizon < 1e30 * diameter else _FARTHEST * diameter
    edges = [end]
    while edges[-1] > nearest:
        edges.append(edges[-1] / (2 if edges[-1] < 1000 * diameter or end == horizon else 4))
    return np.array([0.0, *edges[::-1]])
