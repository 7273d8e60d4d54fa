"""A kernel's radial part in a given dimension: its values, moments and smoothness."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ...support import budget
from ...support.base import Array, keyword
from ...support.compiled import WIDEST_CELL
from ...support.geometry import Geometry
from .. import Kernel
from ._panels import Panels, coefficients, even_samples, geometric_edges
from ._profiles import order_of, profile_of, shortest_distance, slope_of

_RESOLUTION = 1e-13
_THINNEST_RING = 1e-4  # of its radius: a thinner one may fall between the samples of a profile
_MAX_PANELS = 20_000
_SAMPLES_IN_OCTAVE = 8
_ROUGH_WIDTH = 1 / 100  # of the distance: narrower panels mark a jump or a kink


class Break(NamedTuple):
    """A range of distances in which γ is not smooth, and the `radius` of its jump or kink."""

    low: float
    high: float
    radius: float


class RadialLaw:
    """γ(r) in `dim` dimensions, resolved for a mesh with lengths from `finest` to `diameter`.

    To resolve γ is to find panels of r on each of which a polynomial represents it.

    Attributes:
        horizon: Where γ ends: the kernel's horizon, or sooner if its tail is zero or cut off.
        factor: σ, or 1 if that is a function.
        sphere: The area of the unit sphere.
        power: The exponent β of the blow-up at 0.
        breaks: Where γ is not smooth within the diameter, in increasing order. A horizon that is
            shorter than the diameter is the last break.
        feature: The length on which γ varies between breaks; infinite for a power of r.
        lengths: For each panel, beyond the diameter too, the length on which γ varies, or ∞.
        grows: Whether γ rises anywhere within the diameter, other than at a break.
        floor: About the smallest eigenvalue of the operator on the mesh.
        fades: Whether γ is smooth, and ends without a jump within a few cells.
    """

    fades = False

    def __init__(self, kernel: Kernel, dim: int, finest: float, diameter: float) -> None:
        self.kernel, self.dim, self.finest, self.diameter = kernel, dim, finest, diameter
        self.sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)
        self.horizon = kernel.horizon
        self.factor = 1.0
        self._order = order_of(kernel, dim)
        self._samples: Callable[[Array], Array] | None = None

        low = shortest_distance(kernel, finest)
        high = self.horizon if self.horizon < 1e30 * diameter else 1e15 * diameter
        self.power = dim + self._order - slope_of(kernel, low)
        if self.power >= dim + 2:
            raise ValueError(
                f"The kernel blows up like r^-{self.power:.4g}, so no function has finite energy "
                f"in {dim}D. The singularity must be below {dim + 2}."
            )
        # A very thin panel around each of the user's breaks samples γ there, and makes it a break.
        named = np.outer(kernel.breaks or (), [1 - 1e-11, 1 + 1e-11]).ravel()
        self._resolve(
            Panels(np.append(geometric_edges(low, high), named[(low < named) & (named < high)]))
        )
        self.factor = self._scaling()
        self._measure(self.panels)
        self.floor = float(self.symbol(math.pi * math.sqrt(dim) / diameter))
        self._cut_tail(0.0)
        self._find_roughness()

    def without_tail(self, negligible: float) -> Self:
        """A copy of γ without a tail that changes −L by at most `negligible` · `floor`."""
        law = copy.copy(self)
        if law._cut_tail(negligible):
            law._find_roughness()
        return law

    def frozen(self) -> Self:
        """A copy of γ that interpolates its samples, and so ignores changes to the profile."""
        law = copy.copy(self)
        if self.kernel.profile is not None:
            law._samples = self.panels.function(self.values)
        return law

    def for_mesh(self, geometry: Geometry) -> "RadialLaw":
        """The kernel on another mesh. It is resolved anew only if that mesh has other lengths."""
        lengths = float(geometry.thickness.min()), geometry.diameter
        if np.allclose(lengths, (self.finest, self.diameter), rtol=1e-13, atol=0):
            return self
        return RadialLaw(self.kernel, self.dim, *lengths)

    def __call__(self, r: Array) -> Array:
        """γ at distances up to the horizon."""
        inside = np.minimum(r, self.horizon * (1 - 2e-15))
        if self._samples is not None:
            return np.maximum(self._samples(inside), 0.0)
        return self.factor * profile_of(self.kernel, inside) * r ** -(self.dim + self._order)

    def symbol(self, frequency: Array | float) -> Array:
        """The Fourier symbol of −L, to within a small factor: the energy of a wave of unit norm.

        The part of γ within about 1 / frequency acts on the wave like a multiple of −Δ, and the
        rest like a multiple of the identity.
        """
        radius = math.sqrt(2 * self.dim) / frequency
        return self.stiffness_within(radius) * frequency**2 + self.mass_beyond(radius)

    def _tail(self, r: float) -> float:
        """∫ γ from the distance `r` out to the horizon, where γ is taken to be a power of r."""
        if r == self.horizon:
            return 0.0
        density = self.sphere * float(self(np.array([r]))[0]) * r**self.dim
        if density == 0:
            return 0.0
        decay = self._order - slope_of(self.kernel, r)
        if decay <= (0.0 if self.kernel.s else 1e-9):
            raise ValueError(
                f"The kernel is not integrable at an infinite horizon: in {self.dim}D it must fall "
                f"faster than r^-{self.dim}. Give a finite horizon."
            )
        return -density * math.expm1(decay * (math.log(r) - math.log(self.horizon))) / decay

    def _measure(self, panels: Panels) -> None:
        """Sample γ on `panels`, and integrate its two moments as functions of the radius.

        Below the first edge and above the last, γ is taken to be a power of r.
        """
        r, low, high = panels.r, panels.edges[0], panels.edges[-1]
        self.panels, self.values = panels, self(r)
        density = self.sphere * self.values * r ** (self.dim - 1)
        head = density[0, 0] * low**3 / (self.dim + 2 - self.power)
        second = head + panels.integral(density * r**2, low)
        self._second_moment = float(second[-1, -1])
        #: (1/n) ∫ |z|² γ over a ball: that part of γ acts on long waves like this multiple of −Δ.
        self.stiffness_within = panels.function(second / self.dim)
        #: 2 ∫ γ outside a ball: that part of γ acts on short waves like this multiple of 1.
        self.mass_beyond = panels.function(2 * (self._tail(high) - panels.integral(density, high)))

    def _importance(self) -> Array:
        """The size of a change in γ on each panel that would change the energy by 100 %.

        A change of this size, at distances of about r, would change the symbol at the frequency
        1 / r by about its own value. Where γ is much smaller, it need not be known to many digits.
        """
        r = self.panels.centres
        return self.symbol(1 / np.minimum(r, self.diameter)) / (self.sphere * r**self.dim)

    def _resolve(self, panels: Panels) -> None:
        """Halve panels until polynomials represent γ on each.

        A panel's last three Chebyshev coefficients estimate its error. At a jump they never fall,
        so the halving ends there only once the panel is too narrow to matter. `_find_roughness`
        recognises a break by these narrow panels.
        """
        while len(panels.widths) < _MAX_PANELS:
            self._measure(panels)
            misfit = np.abs(coefficients(self.values)[:, -3:]).max(axis=1)
            size = np.maximum(self._importance(), self.values.max(axis=1))
            # A narrow panel weighs little in any integral, so it may fit less well.
            weight = np.minimum(1, 1e3 * panels.widths / panels.centres)
            allowed = np.where(weight > 1e-10, _RESOLUTION * size / weight, np.inf)
            if (misfit > allowed).any():
                panels = panels.split(misfit > allowed)
            elif len(hidden := self._hidden_features(100 * allowed)):
                panels = Panels(np.append(panels.edges, hidden))
            elif self._second_moment > 0:
                return
            else:
                raise ValueError(
                    "The kernel is zero everywhere. Give a positive profile, or name the radii of "
                    f"a very thin ring with {keyword('breaks')}."
                )
        raise ValueError(
            "The kernel's profile is too noisy or oscillates too much to integrate. Smooth it, "
            "evaluate it in double precision, or give a smaller horizon."
        )

    def _hidden_features(self, allowed: Array) -> Array:
        """Distances between the nodes at which a user's profile differs from its interpolant.

        A thin ring can lie between two nodes, so each panel is also sampled densely and evenly. Its
        worst sample is returned if the error there is over `allowed`. The caller makes that sample
        an edge, and so a node of the panels on both sides.
        """
        if self.kernel.profile is None:
            return np.empty(0)
        panels, polynomials, found = self.panels, coefficients(self.values), [np.empty(0)]
        needed = panels.widths / (_THINNEST_RING * panels.edges[:-1])
        counts = 2 ** np.ceil(np.log2(np.maximum(needed, 1))).astype(int)
        for count in np.unique(counts[counts > 1]).tolist():
            alike, (fractions, basis) = np.flatnonzero(counts == count), even_samples(count)
            r = panels.edges[alike, None] + panels.widths[alike, None] * fractions
            misfit = np.abs(self(r) - polynomials[alike] @ basis)
            worst = np.arange(len(alike)), misfit.argmax(axis=1)
            found.append(r[worst][misfit[worst] > allowed[alike]])
        return np.concatenate(found)

    def _scaling(self) -> float:
        """The numerical value of σ. Call this while the stored moments are still for σ = 1."""
        sigma, s, n = self.kernel.sigma, self.kernel.s, self.dim
        if sigma == "fractional":
            assert s is not None
            return 4**s * s * math.gamma(s + n / 2) / (2 * math.pi ** (n / 2) * math.gamma(1 - s))
        if sigma == "laplacian":
            inner = n * self.stiffness_within(self.panels.edges[-2])
            if math.isinf(self.horizon) and inner < (1 - 1e-9) * self._second_moment:
                raise ValueError(
                    f"{keyword('sigma', 'laplacian')} needs a finite second moment, but this "
                    "kernel falls too slowly. Give a finite horizon, or a number as sigma."
                )
            return n / self._second_moment
        return 1.0 if callable(sigma) else float(sigma)

    def _cut_tail(self, negligible: float) -> bool:
        """End γ at the first panel edge with a negligible tail. Returns whether γ was cut."""
        edges = self.panels.edges
        spent = (edges < self.diameter) & (self.mass_beyond(edges) <= negligible * self.floor)
        if not (spent.any() and edges[spent][0] < self.horizon):
            return False
        self.horizon = float(edges[spent][0])
        self._measure(Panels(edges[edges <= self.horizon]))
        return True

    def _find_roughness(self) -> None:
        """Read from the panels where γ is not smooth, and how fast it varies elsewhere.

        1. Each run of narrow panels is a break, whose radius is at the narrowest panel. The horizon
           is a break too, or extends a break that ends at the horizon.
        2. On the other panels, the decay of the Chebyshev coefficients gives the length on which γ
           varies. For a blow-up r^−β this length is at least 0.24 r, which the error models allow
           for anyway. Only shorter lengths count, and `feature` is a multiple of the shortest.
        3. `_excess` is the size that a function would need in order to have these coefficients, if
           it varied no faster than the error models assume. `envelope` uses it where it exceeds γ.
        4. `_steepness` compares the coefficients of degrees 7 and 8, relative to the envelope, with
           those of the steepest admissible power, r^−(n+2).
        """
        panels = self.panels
        reachable = panels.edges[:-1] < self.diameter
        rough = reachable & (panels.widths < _ROUGH_WIDTH * panels.centres)
        self.breaks = []
        for first, stop in _runs(rough):
            worst = first + np.argmin(panels.widths[first:stop])
            # A table of γ is wrong throughout the cell in which γ jumps.
            low, high = panels.edges[[first, stop]] * (1 - WIDEST_CELL, 1 + WIDEST_CELL)
            self.breaks.append(Break(low, min(high, self.horizon), panels.edges[worst]))
        if self.horizon < self.diameter:
            joined = rough[-1]
            low = self.breaks.pop().low if joined else self.horizon
            self.breaks.append(Break(low, self.horizon, self.horizon))

        rising = self.values[:, -1] > 1.001 * self.values[:, 0]
        self.grows = bool((rising & reachable & ~rough).any())

        # Chebyshev coefficient k is about 2 · size · (width / (4 · length))^k.
        degrees = np.arange(2, 9)
        size = np.maximum(self._importance(), self.values.max(axis=1))
        relative = np.abs(coefficients(self.values)[:, degrees]) / (2 * size[:, None])
        rate = (np.where(relative > 1e-12, relative, 0) ** (1 / degrees)).max(axis=1)
        length = panels.widths / (4 * np.maximum(rate, 1e-100))
        # The steepest admissible power, r⁻⁵ in 3D, has a length of 0.26 r by this measure.
        own = reachable & ~rough & (length < 0.24 * panels.centres)
        smooth = panels.widths >= _ROUGH_WIDTH * panels.centres
        self.lengths = np.where(smooth & (length < 0.24 * panels.centres), length, np.inf)
        self.feature = float(budget.FEATURE_LENGTH * length[own].min()) if own.any() else math.inf

        # Where γ is small but varies quickly, as in a Gaussian's tail, its size is no guide.
        assumed = np.minimum(0.24 * panels.centres, self.feature / budget.FEATURE_LENGTH)
        scaled = (
            np.where(relative > 1e-12, relative, 0)
            * (4 * assumed / panels.widths)[:, None] ** degrees
        )
        self._excess = np.where(rough, 0.0, np.minimum(scaled.max(axis=1), 1) * size)

        # Taylor coefficient k of r^−(n+2), relative to its value, is `of_power` over r^k.
        height = np.maximum(np.maximum(self.values.max(axis=1), self._excess), 1e-30 * size)
        highest = relative[:, -2:] * (size / height)[:, None]
        of_power = [math.comb(self.dim + 1 + k, k) for k in degrees[-2:]]
        rate = ((np.where(highest > 1e-12, highest, 0) / of_power) ** (1 / degrees[-2:])).max(
            axis=1
        )
        self._steepness = np.where(rough, 1.0, rate * 4 * panels.centres / panels.widths).clip(1)

    def all_breaks(self) -> list[float]:
        """The radii at which γ is not smooth, beyond the diameter too. A finite horizon is one."""
        panels = self.panels
        radii = [
            float(panels.edges[first + np.argmin(panels.widths[first:stop])])
            for first, stop in _runs(panels.widths < _ROUGH_WIDTH * panels.centres)
        ]
        return radii + [self.horizon] * bool(self.horizon == panels.edges[-1])

    @property
    def allows_jumps(self) -> bool:
        """Whether a function that jumps has finite energy."""
        return round(self.power - self.dim, 9) < 1

    @property
    def rough_ranges(self) -> Array:
        """The breaks as rows (low, high), for compiled code."""
        return np.array([zone[:2] for zone in self.breaks]).reshape(-1, 2)

    def steepness(self, r: Array) -> Array:
        """The rate at which γ varies, over that of the steepest admissible power; at least one."""
        return self._steepness[np.searchsorted(self.panels.edges[1:-1], r)]

    def envelope(self, r: Array) -> Array:
        """The size of γ for the error models, at distances within the horizon.

        It is γ itself, or more where γ is small but its derivatives are not.
        """
        panel = np.searchsorted(self.panels.edges[1:-1], r)
        return np.maximum(self(r), self._excess[panel])

    def largest_beyond(self, r: Array) -> Array:
        """The largest value of the envelope from each distance on."""
        peaks = np.maximum.accumulate(self.envelope(self.panels.r).max(axis=1)[::-1])[::-1]
        panel = np.searchsorted(self.panels.edges, r, side="right")
        later = np.append(peaks, 0.0)[np.minimum(panel, len(peaks))]
        return np.maximum(self.envelope(r), later)


def _runs(mask: Array) -> Array:
    """For each run of true values, its first index and the index after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def interpolated_symbol(symbol: Callable[[Array], Array], frequencies: Array) -> Array:
    """The symbol from a few samples in each octave, and zero where the frequency is zero."""
    result, given = np.zeros(len(frequencies)), frequencies > 0
    if given.any():
        places = _SAMPLES_IN_OCTAVE * np.log2(frequencies[given])
        samples = np.arange(np.floor(places.min()), places.max() + 1)
        result[given] = np.interp(places, samples, symbol(2 ** (samples / _SAMPLES_IN_OCTAVE)))
    return result
