"""Gauss rules along a segment for a function of the distance from a point, eight points at a time.

Let c be the point's distance from the segment's line, and l the coordinate along it from the foot.
A function of r² = c² + l² is smooth in t for l = c sinh t, however small c is. The rules use the
variable w = e^(t/16), since w¹⁶ is cheaper than an exponential. The direction of l is chosen so
that the segment's middle has l ≥ 0. If the jump of γ at the sphere would need many points, the
segment is cut there, into up to three pieces with a rule each.
"""

import math

import numpy as np
import scipy.special

from ...support import budget
from ...support.base import Array, offsets
from ...support.compiled import (
    WIDE,
    Lanes,
    Vector,
    at_octave,
    bits,
    choose,
    dot,
    helper,
    inlined,
    load_wide,
    shifted,
    signed,
    store,
    unsigned,
    wide,
)
from ...support.geometry import bernstein_rate
from ._error_model import Integrand

_LONGEST = 16  # blocks of eight points, in one rule
MOST_BLOCKS = 3 * _LONGEST  # on one segment
# The rows of `plans`, which has a column for each segment: the w at which its pieces end, from the
# last back to the first; the c in l = c sinh t; the true c²; the blocks of each piece and of all;
# and bounds on the errors in the means of H and of r² H.
_ENDS, _SCALE, SQUARE, _EACH, BLOCKS, ERROR, MOMENT_ERROR, PLAN_ROWS = 0, *range(4, 11)
LEAST_SCALE = 1e-6  # of the segment's length
_STRIP = math.pi / 32  # r = 0 lies this far from the real axis, in the units of `spread` below

_POINTS = WIDE * np.arange(_LONGEST + 1)
_STARTS = offsets(_POINTS)
_RULES = np.hstack([scipy.special.roots_sh_legendre(count) for count in _POINTS[1:]])
_LIMITS = np.take(budget.SEGMENT_RANGES, np.arange(_LONGEST + 1) - 1, mode="clip")
_GROWTH = budget.SEGMENT_GROWTH / _LIMITS ** (2 * _POINTS)
_JUMP = budget.SEGMENT_JUMP / (2.0 * _POINTS + 1) ** np.array([[5], [6]])
_OSCILLATION = budget.OSCILLATION_ERROR["segment"] / (2.0 * _POINTS + 1) ** 4


@inlined
def _power(x: Lanes) -> Lanes:
    """x¹⁶."""
    x = x * x
    x = x * x
    x = x * x
    return x * x


@inlined
def _root(x: Lanes) -> Lanes:
    """The inverse of `_power`."""
    return math.sqrt(math.sqrt(math.sqrt(math.sqrt(x))))


@helper
def plan_rules(
    integrand: Integrand,
    row: int,
    segments: tuple[Vector, Vector, Lanes],
    allowed: tuple[Lanes, Lanes, bool],
    plans: Array,
    column: int,
    mask: int,
) -> None:
    """Choose the rules for eight segments, of which those in the bit `mask` matter.

    Args:
        integrand: The function, whose sizes are in this `row`.
        row: The number of shared vertices.
        segments: The vector from the point to each segment's start, its direction, and its length.
        allowed: The error allowed in the integral times the distance, from smooth terms and from
            breaks. That distance is the segment's least, or its greatest if the third item is set.
        plans: Gets the results, from this `column` on.
        column: The first of eight columns.
        mask: A bit for each segment.
    """
    (offset, direction, length), table = segments, integrand.table
    start = dot(offset, direction)
    across = shifted(offset, 0.0 - start, direction)
    square, low = dot(across, across), max(start, 0.0 - start - length)
    high, least = low + length, max(square, LEAST_SCALE**2 * length * length)
    scale, to_low, far = (
        math.sqrt(least),
        math.sqrt(low * low + least),
        math.sqrt(high * high + least),
    )
    beside, outer = low > 0.0, abs(low) + to_low
    first = _root(choose(beside, outer, scale) / choose(beside, scale, outer))
    last = _root((high + far) / scale)
    near, spread = choose(beside, to_low, scale), (last - first) / (last + first)

    # The sizes of the sources of error, and the factors by which each block multiplies them.
    size = at_octave(table, integrand.size, row, far)
    singular = at_octave(table, integrand.singular_size, row, near)
    singular = budget.SEGMENT_SINGULARITY * singular * min(near / length, 1.0)
    rate = _power(spread / (_STRIP + math.sqrt(_STRIP**2 + spread * spread)))
    growth, growth_rate = size, _power(spread)
    radius = 16.0 * spread * min(far, integrand.horizon)  # of a plain rule with the same spacing
    fourth_power = (radius * radius) * (radius * radius)
    lever, rounding = far if allowed[2] else near, budget.SEGMENT_ROUNDING * size
    jumps = cut = wide(0.0)
    in_space = unsigned(allowed[2])  # Φ is one order smoother than H
    for k in range(len(integrand.breaks)):
        low_end, high_end = integrand.breaks[k, 0], integrand.breaks[k, 1]
        jump = (near < high_end) * (low_end < far) * integrand.breaks[k, 2]
        jump = jump * fourth_power * (min(32.0 * spread, 2.0) if in_space else wide(1.0))
        if low_end == high_end:  # the horizon
            uncut = jump * _JUMP[in_space, 1]
            cut = (allowed[1] < uncut * lever * length) * (rounding < uncut)
        jumps = max(jumps, choose(cut, 0.0, jump))
    ends, pieces = (last, first, first, first), wide(1.0)
    if bits(cut) & mask:
        inside = math.sqrt(integrand.horizon**2 - least)
        leaving = _root((inside + integrand.horizon) / scale)
        ends = last, choose(cut, leaving, first), max(1.0 / leaving, first), first
        pieces = 1.0 + cut * (1.0 + (first < ends[2]))
    oscillation = (integrand.feature < far) * (near < integrand.horizon)
    oscillation_rate = wide(0.0)
    if bits(oscillation):
        amplitude = at_octave(table, integrand.amplitude, signed(0), max(near, integrand.feature))
        oscillation = oscillation * amplitude * fourth_power
        oscillation_rate = _power(bernstein_rate(radius, integrand.feature, 0.0))

    blocks, error, moment_error, pending = wide(0.0), rounding, rounding, wide(1.0)
    # Neither the rule nor the table resolves a segment that touches the point.
    touches = (near < 2 * LEAST_SCALE * length) + (near * near * table.scale < table.low)
    for count in range(1, _LONGEST + 1):
        singular, growth = singular * rate, growth * growth_rate
        oscillation = oscillation * oscillation_rate
        smooth = growth * _GROWTH[unsigned(count)]
        rough = (
            jumps * _JUMP[in_space, unsigned(count)] + oscillation * _OSCILLATION[unsigned(count)]
        )
        blocks = blocks + pending
        error = choose(pending, rounding + singular + smooth + rough, error)
        moments = singular * near * near + (rounding + smooth + rough) * far * far
        moment_error = choose(pending, moments, moment_error)
        too_large = (allowed[0] < (singular * near + smooth * lever) * length) * (
            rounding < singular + smooth
        ) + (allowed[1] < rough * lever * length) * (rounding < rough)
        pending = min(pending, too_large)
        if not bits(pending) & mask:
            break
    found = (
        *ends,
        scale,
        square,
        blocks,
        blocks * pieces,
        error + choose(touches, size, 0.0),
        moment_error,
    )
    for k, values in enumerate(found):
        store(plans, k, column, values)


@inlined
def rule_block(plans: Array, column: int, block: int) -> tuple[Lanes, Lanes]:
    """The coordinates l of a block of a planned rule, and weights that are yet to be normalised."""
    each, piece = signed(plans[_EACH, column]), unsigned(_ENDS)
    while block >= each:
        block, piece = block - each, piece + unsigned(1)
    place, start = _STARTS[unsigned(each)] + WIDE * block, plans[piece + unsigned(1), column]
    width = max(plans[piece, column] - start, 1e-100)  # a tiny segment keeps some weight
    w = start + width * load_wide(_RULES, 0, place)
    up = _power(w)
    inverse = 1.0 / (up * w)
    down = inverse * w
    weights = width * load_wide(_RULES, 1, place) * (up + down) * (inverse * up)
    return 0.5 * plans[_SCALE, column] * (up - down), weights
