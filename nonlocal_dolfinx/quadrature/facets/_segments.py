"""Gauss rules along a segment for a function of the distance from a point, eight points at a time.

Let c be the point's distance from the segment's line, and l the coordinate along it from the foot.
A function of r² = c² + l² is smooth in t for l = c sinh t, however small c is. The rules use the
variable w = e^(t/16), since w¹⁶ is cheaper than an exponential. The direction of l is chosen so
that the segment's middle has l ≥ 0. If the jump of γ at the sphere would need many points, the
segment is cut there, into up to three pieces with a rule each.
"""

import math
from typing import NamedTuple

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
_STRIP = math.pi / 32  # r = 0 lies this far from the real axis, in the units of `_Range.spread`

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


class _Range(NamedTuple):
    """Eight segments in the variable w.

    Attributes:
        square: The true c².
        scale: The c in l = c sinh t, which is never quite zero.
        near: The least distance from the point.
        far: The greatest distance.
        first: The w at the start.
        last: The w at the end.
        spread: Half of that range over its middle, which is about the range of t over 32.
    """

    square: Lanes
    scale: Lanes
    near: Lanes
    far: Lanes
    first: Lanes
    last: Lanes
    spread: Lanes


@inlined
def _range_of(offset: Vector, direction: Vector, length: Lanes) -> _Range:
    start = dot(offset, direction)
    across = shifted(offset, 0.0 - start, direction)
    square, low = dot(across, across), max(start, 0.0 - start - length)
    high, least = low + length, max(square, LEAST_SCALE**2 * length * length)
    scale, far = math.sqrt(least), math.sqrt(high * high + least)
    beside, to_low = low > 0.0, math.sqrt(low * low + least)
    outer = abs(low) + to_low  # e^t is this over c, or its inverse, without cancellation
    first = _root(choose(beside, outer, scale) / choose(beside, scale, outer))
    last = _root((high + far) / scale)
    near = choose(beside, to_low, scale)
    return _Range(square, scale, near, far, first, last, (last - first) / (last + first))


@inlined
def _jumps(breaks: Array, span: _Range, per_jump: Lanes, most: Lanes) -> tuple[Lanes, Lanes]:
    """The error from breaks before its decay, and which segments are cut at the sphere.

    `per_jump` is that error for a jump of one. A segment is cut if its error would exceed `most`.
    """
    jumps = cut = wide(0.0)
    for k in range(len(breaks)):
        jump = (span.near < breaks[k, 1]) * (breaks[k, 0] < span.far) * breaks[k, 2] * per_jump
        if breaks[k, 0] == breaks[k, 1]:  # only the horizon is known so exactly
            cut = most < jump
        jumps = max(jumps, choose(cut, 0.0, jump))
    return jumps, cut


@inlined
def _store_pieces(span: _Range, cut: Lanes, horizon: float, plans: Array, column: int) -> Lanes:
    """Store the ends of the pieces, and return their number."""
    ends, pieces = (span.last, span.first, span.first, span.first), wide(1.0)
    if bits(cut):
        leaving = _root((math.sqrt(horizon**2 - span.scale * span.scale) + horizon) / span.scale)
        entering = max(1.0 / leaving, span.first)
        ends = span.last, choose(cut, leaving, span.first), entering, span.first
        pieces = 1.0 + cut * (1.0 + (span.first < entering))
    for k, values in enumerate(ends):
        store(plans, _ENDS + k, column, values)
    return pieces


@helper
def plan_rules(
    integrand: Integrand,
    row: int,
    segments: tuple[Vector, Vector, Lanes],
    allowed: tuple[Lanes, Lanes],
    of_primitives: bool | np.bool_,
    plans: Array,
    column: int,
    mask: int,
) -> None:
    """Choose the rules for eight segments, and fill `plans` with them from `column` on.

    Args:
        integrand: The potential.
        row: The row of its sizes: the number of ray means that have been taken of H.
        segments: The vector from the point to each segment's start, its direction, and its length.
        allowed: The errors that the smooth terms and the breaks may cause, in the integral times
            the segment's distance. A cone's weight is proportional to that distance.
        of_primitives: Whether Φ is integrated, as in 3D. It is smoother than H, and for parallel
            facets its weight goes by the greatest distance.
        plans: The array for the results.
        column: The first of eight columns.
        mask: A bit for each segment that matters.
    """
    table, length, span = integrand.table, segments[2], _range_of(*segments)
    near, far, spread, order = span.near, span.far, span.spread, unsigned(of_primitives)
    lever, size = far if of_primitives else near, at_octave(table, integrand.size, row, far)
    rounding, per_weight = budget.SEGMENT_ROUNDING * size, 1.0 / (lever * length)
    most_smooth, most_rough = allowed[0] * per_weight, max(allowed[1] * per_weight, rounding)

    # The sizes of the sources of error, and the factors by which each block multiplies them.
    singular = at_octave(table, integrand.singular_size, row, near)
    singular = budget.SEGMENT_SINGULARITY * singular * min(near / length, 1.0)
    singular_rate = _power(spread / (_STRIP + math.sqrt(_STRIP**2 + spread * spread)))
    growth, growth_rate = size, _power(spread)
    radius = 16.0 * spread * min(far, integrand.horizon)  # of a plain rule with the same spacing
    fourth_power = (radius * radius) * (radius * radius)
    per_jump = fourth_power * min(32.0 * spread, 2.0) if of_primitives else fourth_power
    jumps, cut = _jumps(integrand.breaks, span, per_jump, most_rough * (1 / _JUMP[order, 1]))
    oscillation = (integrand.feature < far) * (near < integrand.horizon)
    oscillation_rate = wide(0.0)
    if bits(oscillation):
        amplitude = at_octave(table, integrand.amplitude, signed(0), max(near, integrand.feature))
        oscillation = oscillation * amplitude * fourth_power
        oscillation_rate = _power(bernstein_rate(radius, integrand.feature, 0.0))

    blocks, error, moment_error, pending = wide(0.0), rounding, rounding, wide(1.0)
    for count in range(unsigned(1), unsigned(_LONGEST + 1)):
        singular, growth = singular * singular_rate, growth * growth_rate
        oscillation = oscillation * oscillation_rate
        smooth = growth * _GROWTH[count]
        rough = jumps * _JUMP[order, count] + oscillation * _OSCILLATION[count]
        spread_out = rounding + smooth + rough  # unlike the singular part, which sits at `near`
        blocks, error = blocks + pending, choose(pending, singular + spread_out, error)
        moment_error = choose(
            pending, singular * near * near + spread_out * far * far, moment_error
        )
        too_large = most_smooth * lever < singular * near + smooth * lever
        pending = min(pending, too_large * (rounding < singular + smooth) + (most_rough < rough))
        if not bits(pending) & mask:
            break

    # Neither the rule nor the table resolves a segment that touches the point.
    touches = (near < 2 * LEAST_SCALE * length) + (near * near * table.scale < table.low)
    error = error + choose(touches, size, 0.0)
    pieces = _store_pieces(span, cut, integrand.horizon, plans, column)
    found = span.scale, span.square, blocks, blocks * pieces, error, moment_error
    for k, values in enumerate(found):
        store(plans, _SCALE + k, column, values)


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
