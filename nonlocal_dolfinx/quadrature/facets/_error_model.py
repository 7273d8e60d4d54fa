"""The degree of the quadrature rule for a radial function on a simplex.

The error has three sources: the singularity of H at r = 0, the jumps of γ at its breaks, and
oscillation, which is any variation of γ faster than a power of r. `budget` has the constants.
The functions take floats, or `Lanes` for several pairs at once.
"""

from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    Lanes,
    Table,
    at_octave,
    bits,
    choose,
    inlined,
    like,
    signed,
    unsigned,
)
from ...support.geometry import MAX_DEGREE, bernstein_rate

_ROUNDING = 1e-16
_DEGREES = np.arange(MAX_DEGREE.max() + 1.0)


def _algebraic_errors(factor: dict[str, float], decay: dict[str, float]) -> Array:
    """factor / (degree + 1)^decay, by the dimension of the simplex and the degree."""
    rows = [factor[kind] / (_DEGREES + 1) ** decay[kind] for kind in ("segment", "triangle")]
    return np.array([0 * _DEGREES, *rows])


def _smooth_errors() -> Array:
    errors = np.full((3, len(_DEGREES)), budget.SEGMENT_ERROR)
    listed, last = budget.TRIANGLE_ERROR, max(budget.TRIANGLE_ERROR)
    errors[2, list(listed)] = list(listed.values())
    errors[2, last:] = listed[last] * (last / _DEGREES[last:]) ** 3
    return errors


# The constants of `budget`, as arrays by the dimension of the simplex and the degree.
_SMOOTH_ERROR = _smooth_errors()
_JUMP_ERROR = _algebraic_errors(budget.JUMP_ERROR, budget.JUMP_DECAY)
_OSCILLATION_ERROR = _algebraic_errors(budget.OSCILLATION_ERROR, budget.OSCILLATION_DECAY)
_SLOPE, _OFFSET, _MOST = (budget.CORNER_RELIEF[key] for key in ("slope", "offset", "most"))

type ErrorSources = tuple[Lanes, Lanes, Lanes, float]


class Integrand(NamedTuple):
    """A potential H, and bounds on its smoothness for each octave of its table.

    Attributes:
        table: Row c is for facets that share c vertices. In 3D the potential's primitives follow.
        singular_size: [c, octave]: the size of the part of H that polynomials do not approximate.
        size: [c, octave]: the size of all of H.
        amplitude: [0, octave]: the largest γ from that distance on, a bound on the jumps of H⁗.
        breaks: Rows (low, high, amplitude): the distances at which γ is not smooth, and its size.
        feature: The length on which γ varies elsewhere.
        horizon: Where γ ends.
    """

    table: Table
    singular_size: Array
    size: Array
    amplitude: Array
    breaks: Array
    feature: float
    horizon: float


@inlined
def error_sources(integrand: Integrand, row: int, near: Lanes, far: Lanes) -> ErrorSources:
    """The sizes of the three sources of error between two distances, and the feature length.

    Jumps count only if the range from `near` to `far` meets a break, and oscillation only if it
    extends past the feature length. Both are bounded by the size of γ. `row` is the number of
    shared vertices.
    """
    table, sizes = integrand.table, integrand.singular_size
    singular = max(
        at_octave(table, sizes, row, near), at_octave(table, sizes, row, 0.5 * (near + far))
    )
    amplitude = at_octave(table, integrand.amplitude, signed(0), near)
    rough, cut = choose(near < integrand.horizon, amplitude, 0.0), like(near, 0.0)
    for k in range(len(integrand.breaks)):
        cut = cut + (near < integrand.breaks[k, 1]) * (integrand.breaks[k, 0] < far)
    jumps = rough * choose(cut, 1 / (1 + budget.JUMP_DAMPING * row), 0.0)
    return singular, jumps, rough * (integrand.feature < far), integrand.feature


@inlined
def degrees_needed(
    dim: int, radius: Lanes, rate: Lanes, sources: ErrorSources, tolerance: Lanes
) -> Lanes:
    """The rule's degree on a simplex of this radius; above `MAX_DEGREE` if it must be halved.

    The error from the singularity falls by the factor `rate` with each degree. The error from a
    jump in H⁗ falls only like a power of the degree. The error from oscillation falls like a power
    too, and also by a factor that depends on the radius over the feature length.
    """
    if dim == 0:
        return like(rate, 0.0)
    singular, jumps, oscillation, feature = sources
    tolerance = max(tolerance, _ROUNDING * singular)
    fourth_power, oscillation_rate = (radius * radius) * (radius * radius), like(rate, 1.0)
    jumps, oscillation = jumps * fourth_power, oscillation * fourth_power
    if bits(oscillation):
        oscillation_rate = bernstein_rate(radius, feature, 0.0)
    singular = singular * rate * (rate * rate)
    lowest, step = 2, 1
    if dim == 1:  # Gauss rules have odd degrees
        singular = singular * rate
        lowest = 3
        step = 2
        rate = rate * rate
        oscillation_rate = oscillation_rate * oscillation_rate
    degrees, degree = like(rate, float(lowest)), lowest
    while degree <= MAX_DEGREE[dim]:
        place = unsigned(dim), unsigned(degree)
        rough = jumps * _JUMP_ERROR[place] + oscillation * _OSCILLATION_ERROR[place]
        too_low = tolerance < singular * _SMOOTH_ERROR[place] + rough
        if not bits(too_low):
            break
        degrees, singular = degrees + float(step) * too_low, singular * rate
        if degree > 2:
            oscillation = oscillation * oscillation_rate
        degree += step
    return degrees


@inlined
def error_rate(dim: int, radius: Lanes, other_radius: Lanes, gap: Lanes, apart: Lanes) -> Lanes:
    """The rate per degree at which the singularity's error falls; centres are `apart`."""
    rate = bernstein_rate(radius, gap, apart - other_radius)
    if dim < 2:
        return rate
    # Unless the other simplex lies over a triangle, only a corner is close, which matters little.
    return rate * (1.0 - rate * min(max(_SLOPE * apart / radius - _OFFSET, 0.0), _MOST))
