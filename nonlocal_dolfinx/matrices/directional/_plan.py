"""The coarsest grid on which a bounded kernel keeps `tol`."""

import copy
import math
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...kernels.laws import RadialLaw, taper
from ...support import budget
from ...support.base import Array, available_memory
from ..grid import Level, RuleErrors, RuleLadder, grid_errors, spline_gram
from ._space_law import SpaceLaw
from ._stencil import Stencil, longest_panel, spline_order

_TAPER_END = 2.0  # diameters: γ is irrelevant beyond one, and is faded out smoothly
_FIRST_STEPS = 6  # across the kernel's radius, on the first grid that is tried
_POINT_BYTES = 100  # for each point of a grid
_MOST_WORK = 1e12  # operations for a stencil: some minutes


class GridPlan(NamedTuple):
    """One grid for all of γ.

    Attributes:
        level: Its step, and the transform of γ up to the mesh's diameter.
        order: That of the B-splines.
        rules: For the integrals of hats against them.
        mass: ∫ γ, as far as it counts.
    """

    level: Level
    order: int
    rules: RuleLadder
    mass: float


def plan_grid(law: SpaceLaw, stand_in: RadialLaw, sides: Array, tol: float) -> GridPlan:
    """For a mesh in a box with these `sides`; `stand_in` is the law's radial kernel on it.

    The kernel is put on a grid, which shows its transform up to the shortest waves there. Shorter
    ones are taken to be no stronger. Ever finer grids are tried until that keeps `tol`.
    """
    order = spline_order(tol)
    reach = law.cutoff(budget.TAIL * tol * stand_in.floor)
    radius = min(reach, _TAPER_END * law.diameter)
    # A ripple leaves a gap in the spectrum, which a coarse grid would take for its end.
    step = min(radius / _FIRST_STEPS, 0.7 * float(law.lengths[law.edges[:-1] < radius].min()))
    step = max(step, min(radius / _FIRST_STEPS, stand_in.finest / 2))
    coarser = copy.copy(stand_in)
    coarser.finest *= budget.DIRECTIONAL_SLACK[law.dim]
    while True:
        _require_room(law.dim, sides, radius, step, order)
        stencil = Stencil(law.dim, radius, step, order)
        for jumps, _, masses, *_ in law.clouds(radius, longest_panel(step, tol)):
            fading = _fading(law, np.linalg.norm(jumps, axis=0), tol) if radius < reach else 1.0
            stencil.add(jumps, masses * fading)
        mass = float(stencil.values.sum()) + _faded_mass(law, radius, reach, tol)
        if law.is_even:
            stencil.values = (stencil.values + np.flip(stencil.values)) / 2
        wavenumbers, sizes = _spectrum(stencil, mass, step, order, stand_in)
        steps = step * 2 ** (-np.arange(80) / 8)
        errors = grid_errors(coarser, wavenumbers, sizes[None], steps, np.array([order]), None)
        good = (errors.factors[0] * sizes).max(axis=1) <= budget.DIRECTIONAL_GRID[law.dim] * tol
        if good[0]:
            break
        # The spectrum may fall faster than it is taken to.
        step = max(float(steps[good.argmax()]) if good.any() else 0.0, step / 2)
    rules = RuleErrors.of_spreading(stand_in, wavenumbers, sizes, step, order, tol)
    symbol = (lambda radians: stencil.transform(radians).real) if law.is_even else stencil.transform
    level = Level(step, radius + order * step, symbol, folded=True)
    return GridPlan(level, order, RuleLadder(law.dim, rules.longest_for), mass)


def _fading(law: SpaceLaw, r: Array, tol: float) -> Array:
    return taper(
        r, law.diameter, _TAPER_END * law.diameter, budget.WINDOW_SHARPNESS + 4 - math.log(tol)
    )


def _faded_mass(law: SpaceLaw, radius: float, reach: float, tol: float) -> float:
    """∫ of what the stencil leaves out of a kernel that is wider than the mesh."""
    if radius == reach:
        return 0.0
    edge = min(int(np.searchsorted(law.edges, radius)), len(law.edges) - 1)
    clouds = law.clouds(law.edges[edge], law.diameter / 4)
    parts = (c.masses @ (1 - _fading(law, np.linalg.norm(c.jumps, axis=0), tol)) for c in clouds)
    return float(law.beyond[edge] + sum(parts))


def _spectrum(
    stencil: Stencil, mass: float, step: float, order: int, stand_in: RadialLaw
) -> tuple[Array, Array]:
    """Wavenumbers, and the largest size of the transform in any direction, for `grid_errors`.

    Where a wave has less energy than the stand-in gives it, its size counts for more.
    """
    dim, period = stencil.values.ndim, scipy.fft.next_fast_len(3 * stencil.half, real=True)
    radians = [2 * math.pi * np.fft.fftfreq(period)] * (dim - 1) + [
        2 * math.pi * np.fft.rfftfreq(period)
    ]
    axes = np.ix_(*radians)
    transform = stencil.transform(axes) / reduce(
        np.multiply, (spline_gram(order, part) for part in axes)
    )
    k = reduce(np.maximum, map(np.abs, axes)) / step
    ring = np.rint(k * step * period / (2 * math.pi)).astype(int)
    known = np.maximum(
        np.arange(ring.max() + 1) * 2 * math.pi / (step * period), 1e-3 / stand_in.diameter
    )
    assumed = np.maximum(stand_in.symbol(known), stand_in.floor)[ring]
    weakness = assumed / np.clip(
        2 * (mass - transform.real), np.minimum(stand_in.floor, assumed), assumed
    )
    sizes = np.zeros(len(known))
    np.maximum.at(sizes, ring.ravel(), (np.abs(transform) * weakness).ravel())
    sizes = np.maximum.accumulate(sizes[::-1])[::-1]
    wavenumbers = np.geomspace(1 / stand_in.diameter, 4000 * math.pi / step, 600)
    # Near the shortest waves the grid mixes each with its alias, and the two may cancel.
    return wavenumbers, np.interp(np.minimum(wavenumbers, 0.85 * known[-1]), known, sizes)


def _require_room(dim: int, sides: Array, radius: float, step: float, order: int) -> None:
    points = max(float(np.prod((sides + radius) / step + 2 * order)), (3 * radius / step) ** dim)
    if (
        _POINT_BYTES * points > available_memory()
        or (10 * order * radius / step) ** dim > _MOST_WORK
    ):
        raise MemoryError(
            f"This directional kernel needs a grid of at least {points:.2g} points, with a step of "
            f"{step:.2g}. Use a larger tol or a mesh without tiny cells, or write the kernel as a "
            "sum of a narrow and a wide one."
        )
