"""Cutting a radial kernel into a short part and terms for grids, as cheaply as `tol` allows."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.laws import (
    Panels,
    RadialLaw,
    Window,
    narrow_peaks,
    tabulated_transform,
    taper,
    transforms,
)
from ...support import budget
from ...support.base import Array
from ._cell_rules import RuleLadder
from ._convolution import Level
from ._errors import BoundaryJumps, GridErrors, RuleErrors, grid_errors

_STEPS_IN_OCTAVE, _MODES_IN_OCTAVE = 8, 24
_TAPER_END = 1.5  # diameters: γ is irrelevant beyond one, and is faded out smoothly
_MOST_PAIRS = 200_000  # of a window and a panel; a profile with many panels gets fewer windows
_LONGEST_AXIS = 2**30  # points, so that indices fit into 32 bits
_ORDERS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 14])
# Seconds on one thread, for assembly and a solve. `_POINT_SECONDS` is set high, since grids gain
# less from more ranks than the short part does.
_POINT_SECONDS = 3e-6  # for each point of a grid
_LEVEL_SECONDS = 0.02  # for each grid
_TABLE_SECONDS = 6e-6  # to tabulate a transform, for each panel and each step of its support


class Prices(NamedTuple):
    """The costs of a split on a mesh, in seconds.

    Attributes:
        short: The cost of the short part, as a function of its radius.
        spreading: The cost of the products with P, for arrays of steps and of orders.
        integrating: The cost of computing P, for its step, its order and its rules.
        least_radius: The radius below which the short part gets hardly cheaper.
        most_points: The size of the largest grid to consider.
    """

    short: Callable[[float], float]
    spreading: Callable[[Array, Array], Array]
    integrating: Callable[[float, int, RuleLadder], float]
    least_radius: float
    most_points: float


class RadialSplit(NamedTuple):
    """γ as a short part and one term for each grid.

    Attributes:
        dim: The dimension of the mesh.
        panels: The panels of r on which the terms are resolved.
        long: γ on those panels, tapered to zero beyond the mesh's diameter.
        far_mass: 2 ∫ (γ − `long`), which only adds to the multiple of the mass matrix.
        windows: The term of grid k is `long` times (window k − window k + 1). The first window is
            None, which stands for the constant 1, if there is no short part.
        steps: The step of each grid.
        order: The order of the B-splines.
        rules: The rules for the integrals of hat functions against the finest splines.
        mass_errors: The error model of the rules for the mass matrices of regions.
        seconds: About the cost of assembly and of a solve.
        points: About the size of all grids.
    """

    dim: int
    panels: Panels
    long: Array
    far_mass: float
    windows: list[Window | None]
    steps: list[float]
    order: int
    rules: RuleLadder
    mass_errors: RuleErrors
    seconds: float
    points: float

    @property
    def radius(self) -> float:
        """The radius of the short part, or zero if there is none."""
        return self.windows[0].radius if self.windows[0] else 0.0

    def terms(self) -> tuple[float, list[Level]]:
        """2 ∫ (γ − the short part), which multiplies the mass matrix; and the grids' terms."""
        panels, mass, levels = self.panels, self.far_mass, []
        rises = [*(_rise(window, panels.r) for window in self.windows), 0.0]
        ends = [*(window.radius for window in self.windows[1:] if window), panels.edges[-1]]
        for number, (step, end) in enumerate(zip(self.steps, ends, strict=True)):
            within = Panels(panels.edges[panels.edges <= end])
            values = (self.long * (rises[number] - rises[number + 1]))[: len(within.widths)]
            highest = 2 * math.pi * math.sqrt(self.dim) / step
            transform = tabulated_transform(within, self.dim, values, highest)
            mass += 2 * float(transform(np.zeros(1))[0])
            levels.append(Level(step, end, partial(_of_length, transform)))
        return mass, levels


def split_radial(
    law: RadialLaw, sides: Array, tol: float, prices: Prices, cuts: BoundaryJumps | None = None
) -> RadialSplit | None:
    """The cheapest split for a mesh in a box with these `sides`, or None if no grid will do.

    1. Try windows of many radii and a few shapes, and transform the long part that each leaves.
    2. For each window and each order of splines, find the longest step that keeps `tol`.
    3. Find the cheapest sequence of coarser grids from each step on.
    4. For each order, choose the finest grid's window to minimise the cost of the short part and
       the grids together. Splines of a low order are rough and need fine rules, so the cost of the
       rules decides among the orders.
    """
    sharpness = budget.WINDOW_SHARPNESS - math.log(tol)
    panels = _panels(law)
    long = law(panels.r) * taper(panels.r, law.diameter, _TAPER_END * law.diameter, sharpness + 4)
    windows = _windows(law, panels, prices.least_radius, sharpness)
    radii = np.array([window.radius if window else 0.0 for window in windows])
    steps = law.diameter / 2 ** (np.arange(1, 40 * _STEPS_IN_OCTAVE) / _STEPS_IN_OCTAVE)
    steps = steps[(1 + sides / steps[:, None]).prod(axis=1) <= prices.most_points]
    steps = steps[sides.max() / steps < _LONGEST_AXIS]
    wavenumbers = _wavenumbers(law, panels.edges[-1], 3 * math.pi / steps[-1])
    candidates = np.array([long * _rise(window, panels.r) for window in windows])
    sizes = np.abs(transforms(panels, law.dim, candidates, wavenumbers))
    orders = _ORDERS[sharpness >= _ORDERS]
    errors = grid_errors(law, wavenumbers, sizes, steps, orders, cuts)
    fine, coarse = (
        _longest_steps(errors, share[law.dim] * tol)
        for share in (budget.FINE_GRID, budget.COARSE_GRID)
    )

    sequences = [
        _GridSequences(sides, order, steps, radii, coarse[number], panels)
        for number, order in enumerate(orders.tolist())
    ]
    by_step = prices.spreading(steps, orders[:, None]) + [
        sequence.seconds for sequence in sequences
    ]
    by_step = np.pad(by_step, ((0, 0), (0, 1)), constant_values=np.inf)
    short = {radius: prices.short(radius) if radius else 0.0 for radius in set(radii.tolist())}
    seconds = np.take_along_axis(by_step, fine, axis=1) + [short[radius] for radius in radii]
    rule_tol, trials = tol * (budget.GRID_CUT_RULES if cuts and cuts.in_hats else 1.0), []
    for number, first in enumerate(seconds.argmin(axis=1).tolist()):
        if np.isfinite(seconds[number, first]):
            order, step = int(orders[number]), steps[fine[number, first]]
            modes = law, wavenumbers, sizes[first], step
            rule_errors = RuleErrors.of_spreading(*modes, order, rule_tol)
            rules = RuleLadder(law.dim, rule_errors.longest_for)
            total = seconds[number, first] + prices.integrating(step, order, rules)
            trials.append((total, order, number, first, modes, rules))
    if not trials:
        return None
    total, order, number, first, modes, rules = min(trials)
    chosen, places, points = sequences[number].follow(first, int(fine[number, first]))
    kernel = law.dim, panels, long, _far_mass(law, panels, long)
    grids = [windows[k] for k in chosen], steps[places].tolist(), order
    return RadialSplit(*kernel, *grids, rules, RuleErrors.of_masses(*modes, tol), total, points)


class _GridSequences:
    """For each step, the cheapest sequence of ever coarser grids that begins with that step.

    A grid's term is either all that is left of γ, or it ends at the narrowest window that a grid of
    2, 4, 8, … times its step resolves.
    """

    def __init__(
        self, sides: Array, order: int, steps: Array, radii: Array, longest: Array, panels: Panels
    ) -> None:
        """`longest` has, for each window, the index in `steps` of the longest step it allows."""
        allowed = (longest <= np.arange(len(steps))[:, None]) & (radii > 0)
        widths = np.where(allowed, radii, np.inf)
        self._window, widths = widths.argmin(axis=1), widths.min(axis=1)
        self._radii, self._next = radii, np.full(len(steps), -1)
        # Item [a, b] is for step a, if step b follows; on the diagonal none does.
        supports = np.where(np.eye(len(steps)), panels.edges[-1], widths) / steps[:, None]
        self._points = np.prod([side / steps[:, None] + order + supports for side in sides], axis=0)
        tables = _TABLE_SECONDS * len(panels.widths) * supports
        own = _POINT_SECONDS * self._points + _LEVEL_SECONDS + tables
        self.seconds = own.diagonal().copy()
        for step in range(_STEPS_IN_OCTAVE, len(steps)):
            coarser = slice(step % _STEPS_IN_OCTAVE, step, _STEPS_IN_OCTAVE)
            totals = own[step, coarser] + self.seconds[coarser]
            if totals.min() < self.seconds[step]:
                self.seconds[step] = totals.min()
                self._next[step] = coarser.start + _STEPS_IN_OCTAVE * totals.argmin()

    def follow(self, window: int, step: int) -> tuple[list[int], list[int], float]:
        """The windows, steps and number of points of the sequence from a first window and step."""
        windows, steps, points = [window], [step], 0.0
        while (coarser := int(self._next[step])) >= 0:
            # A term's support must contain its first window, so skip a narrower next window.
            if self._radii[self._window[coarser]] < self._radii[windows[-1]]:
                step = coarser
                continue
            points += self._points[steps[-1], coarser]
            windows.append(int(self._window[coarser]))
            steps.append(step := coarser)
        return windows, steps, float(points + self._points[steps[-1], steps[-1]])


def _far_mass(law: RadialLaw, panels: Panels, long: Array) -> float:
    faded, end = law(panels.r) - long, panels.edges[-1]
    beyond = float(law.mass_beyond(end)) if end < law.horizon else 0.0
    return 2 * float(transforms(panels, law.dim, faded[None], np.zeros(1))[0, 0]) + beyond


def _rise(window: Window | None, r: Array) -> Array | float:
    return window(r) if window else 1.0


def _of_length(function: Callable[[Array], Array], components: Sequence[Array]) -> Array:
    return function(np.sqrt(sum(part**2 for part in components)))


def _panels(law: RadialLaw) -> Panels:
    """The law's panels up to the end of the taper, and finer ones where windows may end."""
    end = min(law.horizon, _TAPER_END * law.diameter)
    too_wide = law.panels.widths > 0.25 * law.panels.centres
    panels = law.panels.split(too_wide & (law.panels.centres > law.finest / 4))
    edges = np.append(panels.edges, np.linspace(1, _TAPER_END, 4) * law.diameter)
    return Panels(np.append(edges[edges < end], end))


def _windows(
    law: RadialLaw, panels: Panels, least_radius: float, sharpness: float
) -> list[Window | None]:
    """The windows to try: None, and windows that end on panel edges and leave a short part.

    A window that starts like r^β leaves the smoothest long part of r^−β. Higher powers hide a
    profile's corner at r = 0.
    """
    usable = (panels.widths > 0.03 * panels.centres) & (law.stiffness_within(panels.centres) > 0)
    radii = panels.edges[1:][usable]
    radii = radii[(least_radius < radii) & (radii < 0.9 * min(law.horizon, law.diameter))]
    radii = radii[np.unique(np.floor(np.log(radii / law.diameter) / 0.12), return_index=True)[1]]
    least = law.power + 2 * max(0, math.ceil((0.1 - law.power) / 2))
    plain = law.kernel.profile is None and not law.kernel.decay
    windows = [
        Window(radius, sharpness + change, least + extra)
        for radius in radii.tolist()
        for change in (-3.0, -1.5, 0.0, 1.5, 3.0)
        for extra in ([0] if plain else [0, 2, 4])
    ]
    kept = min(len(windows), _MOST_PAIRS // len(panels.widths))
    return [None, *(windows[k] for k in np.linspace(0, len(windows) - 1, kept).round().astype(int))]


def _wavenumbers(law: RadialLaw, support: float, highest: float) -> Array:
    """Wavenumbers to sample: a geometric sequence, and the peaks of a user profile's transform."""
    octaves = np.arange(math.ceil(_MODES_IN_OCTAVE * math.log2(highest * law.diameter)))
    geometric = 2 ** (octaves / _MODES_IN_OCTAVE) / law.diameter
    peaks = narrow_peaks(law, support, geometric) if law.kernel.profile else np.empty(0)
    return np.union1d(geometric, peaks[peaks > geometric[0]])


def _longest_steps(errors: GridErrors, allowed: float) -> Array:
    """By order and window, the index of the longest step within `allowed`; past the end if none."""
    sizes, factors = errors
    low = np.zeros((len(factors), len(sizes)), dtype=np.int64)
    high, orders = low + factors.shape[1], np.arange(len(factors))[:, None]
    while (low < high).any():
        middle = np.minimum((low + high) // 2, factors.shape[1] - 1)
        good = (factors[orders, middle] * sizes).max(axis=2) <= allowed
        low, high = np.where(good, low, middle + 1), np.where(good, middle, high)
    return high
