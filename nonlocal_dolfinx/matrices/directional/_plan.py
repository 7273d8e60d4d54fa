"""The coarsest grid that gives a bounded directional kernel the accuracy `tol`."""

import copy
import math
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.laws import RadialLaw, taper
from ...support import budget
from ...support.base import Array, available_memory
from ..grid import BoundaryJumps, Level, RuleErrors, RuleLadder, grid_errors, spline_gram
from ._space_law import SpaceLaw
from ._stencil import Stencil, longest_panel, spline_order

_TAPER_END = 2.0  # diameters: γ is irrelevant beyond one, and is faded out smoothly
_FIRST_STEPS = 6  # across the kernel's radius, on the first grid that is tried
_POINT_BYTES = 100  # for each point of a grid
_MOST_WORK = 1e12  # operations for a stencil: some minutes


class GridPlan(NamedTuple):
    """One grid for all of γ.

    Attributes:
        level: The grid's step, and the transform of γ up to the mesh's diameter.
        order: The order of the B-splines.
        rules: The rules for the integrals of hat functions against the splines.
        mass: ∫ γ, without a negligible tail.
    """

    level: Level
    order: int
    rules: RuleLadder
    mass: float


def plan_grid(
    law: SpaceLaw, surrogate: RadialLaw, sides: Array, tol: float, cuts: BoundaryJumps | None
) -> GridPlan:
    """Plan the grid for a mesh in a box with these `sides`. `surrogate` is `law.radial` on it.

    The kernel is put on a grid, which gives its transform up to that grid's Nyquist frequency. The
    transform is assumed to be no larger at higher frequencies. Ever finer grids are tried until the
    error bound is within `tol`.
    """
    order = spline_order(tol)
    cutoff = law.cutoff(budget.TAIL * tol * surrogate.floor)
    radius = min(cutoff, _TAPER_END * law.diameter)
    # An oscillating γ has a gap in its spectrum, which a coarse grid would mistake for the end.
    step = min(radius / _FIRST_STEPS, 0.7 * float(law.lengths[law.edges[:-1] < radius].min()))
    step = max(step, min(radius / _FIRST_STEPS, surrogate.finest / 2))
    coarser = copy.copy(surrogate)
    coarser.finest *= budget.DIRECTIONAL_SLACK[law.dim]
    while True:
        _require_affordable(law.dim, sides, radius, step, order)
        stencil = Stencil(law.dim, radius, step, order)
        for jumps, _, masses, *_ in law.clouds(radius, longest_panel(step, tol)):
            tapering = (
                _tapering(law, np.linalg.norm(jumps, axis=0), tol) if radius < cutoff else 1.0
            )
            stencil.add(jumps, masses * tapering)
        mass = float(stencil.values.sum()) + _tapered_mass(law, radius, cutoff, tol)
        if law.is_even:
            stencil.values = (stencil.values + np.flip(stencil.values)) / 2
        wavenumbers, sizes = _spectrum(stencil, mass, step, order, surrogate)
        steps = step * 2 ** (-np.arange(80) / 8)
        errors = grid_errors(coarser, wavenumbers, sizes[None], steps, np.array([order]), cuts)
        good = (errors.factors[0] * sizes).max(axis=1) <= budget.DIRECTIONAL_GRID[law.dim] * tol
        if good[0]:
            break
        # At most halve the step, since the spectrum may fall faster than assumed.
        step = max(float(steps[good.argmax()]) if good.any() else 0.0, step / 2)
    rules = RuleErrors.of_spreading(
        surrogate, wavenumbers, sizes, step, order, tol * (budget.GRID_CUT_RULES if cuts else 1.0)
    )
    symbol = (lambda radians: stencil.transform(radians).real) if law.is_even else stencil.transform
    level = Level(step, radius + order * step, symbol, folded=True)
    return GridPlan(level, order, RuleLadder(law.dim, rules.longest_for), mass)


def _tapering(law: SpaceLaw, r: Array, tol: float) -> Array:
    sharpness = budget.WINDOW_SHARPNESS + 4 - math.log(tol)
    return taper(r, law.diameter, _TAPER_END * law.diameter, sharpness)


def _tapered_mass(law: SpaceLaw, radius: float, cutoff: float, tol: float) -> float:
    """The integral of the part of γ that the taper removes, if γ is wider than the mesh."""
    if radius == cutoff:
        return 0.0
    edge = min(int(np.searchsorted(law.edges, radius)), len(law.edges) - 1)
    clouds = law.clouds(law.edges[edge], law.diameter / 4)
    parts = (c.masses @ (1 - _tapering(law, np.linalg.norm(c.jumps, axis=0), tol)) for c in clouds)
    return float(law.beyond[edge] + sum(parts))


def _spectrum(
    stencil: Stencil, mass: float, step: float, order: int, surrogate: RadialLaw
) -> tuple[Array, Array]:
    """Wavenumbers, and the largest size of the transform in any direction, for `grid_errors`.

    Where a mode has less energy than under the radial surrogate, its size is scaled up.
    """
    dim, period = stencil.values.ndim, scipy.fft.next_fast_len(3 * stencil.half, real=True)
    full, half = (2 * math.pi * f(period) for f in (np.fft.fftfreq, np.fft.rfftfreq))
    axes = np.ix_(*[full] * (dim - 1), half)
    gram = reduce(np.multiply, (spline_gram(order, part) for part in axes))
    transform = stencil.transform(axes) / gram
    k = reduce(np.maximum, map(np.abs, axes)) / step
    ring = np.rint(k * step * period / (2 * math.pi)).astype(int)
    known = np.arange(ring.max() + 1) * 2 * math.pi / (step * period)
    known = np.maximum(known, 1e-3 / surrogate.diameter)
    assumed = np.maximum(surrogate.symbol(known), surrogate.floor)[ring]
    energy = np.clip(2 * (mass - transform.real), np.minimum(surrogate.floor, assumed), assumed)
    weakness = assumed / energy
    sizes = np.zeros(len(known))
    np.maximum.at(sizes, ring.ravel(), (np.abs(transform) * weakness).ravel())
    sizes = np.maximum.accumulate(sizes[::-1])[::-1]
    wavenumbers = np.geomspace(1 / surrogate.diameter, 4000 * math.pi / step, 600)
    # Near the Nyquist frequency the grid mixes each mode with its alias, and the two may cancel.
    return wavenumbers, np.interp(np.minimum(wavenumbers, 0.85 * known[-1]), known, sizes)


def _require_affordable(dim: int, sides: Array, radius: float, step: float, order: int) -> None:
    points = max(float(np.prod((sides + radius) / step + 2 * order)), (3 * radius / step) ** dim)
    work = (10 * order * radius / step) ** dim
    if _POINT_BYTES * points > available_memory() or work > _MOST_WORK:
        raise MemoryError(
            f"This directional kernel needs a grid of at least {points:.2g} points, with a step of "
            f"{step:.2g}. Use a larger tol or a mesh without tiny cells, or write the kernel as a "
            "sum of a narrow and a wide one."
        )
