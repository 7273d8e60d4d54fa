"""A rule for two nearly parallel segments, whose cost does not grow as they come closer.

The differences x − y fill a thin parallelogram. Across it, a few Gauss points suffice. Each of them
runs along three straight pieces: from a sharp corner, along the long sides, and to the other sharp
corner. Each piece gets a rule of `plan_rules`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Vector,
    aligned,
    difference,
    dot,
    helper,
    inlined,
    length,
    load,
    load_wide,
    row_of,
    scaled,
    shifted,
    signed,
    store,
    total,
    vectors_at,
    wide,
)
from ...support.geometry import Workspace, bernstein_rate, corner_row
from ._error_model import Integrand, degrees_needed, error_sources
from ._segments import BLOCKS, LEAST_SCALE, MOST_BLOCKS, PLAN_ROWS, plan_rules, rule_block

WORTH_SLICING = 200  # the product of the degrees that Gauss rules on two segments would need
_MOST_ACROSS = 8  # Gauss points
_WIDEST = 0.5  # the parallelogram's width over its distance from the origin
_GAUSS = np.zeros((_MOST_ACROSS + 1, 2, _MOST_ACROSS))
for _count in range(1, _MOST_ACROSS + 1):
    _nodes, _weights = np.polynomial.legendre.leggauss(_count)
    _GAUSS[_count, :, :_count] = (1 + _nodes) / 2, _weights / 2

type Points = tuple[Lanes, Lanes, Lanes]


class Slices(NamedTuple):
    """Scratch arrays for `slice_rule`.

    Attributes:
        rule: Three rows: the fractions along the first and the second segment, and the weights.
        corners: For the ends of the three pieces: x − y, and both fractions.
        plans: The pieces' rules.
    """

    rule: Array
    corners: Array
    plans: Array


def make_slices() -> Slices:
    """Scratch arrays for any two segments."""
    points = 3 * _MOST_ACROSS * MOST_BLOCKS * WIDE
    return Slices(aligned(3, points), aligned(5, 2 * WIDE), aligned(PLAN_ROWS, WIDE))


@helper
def slice_rule(
    integrand: Integrand,
    row: int,
    work: Workspace,
    pair: int,
    errors: Vector,
    slices: Slices,
) -> int:
    """Fill `slices.rule` for a pair of segments, and return its length.

    That is zero if they are too oblique, or if γ is not smooth at their distances. The `errors` are
    those allowed in the means of H, and of its first and second derivatives times one and two hat
    functions. They are infinite for what is not wanted.
    """
    first, second, ends = corner_row(pair, signed(0)), corner_row(pair, signed(1)), work.corners
    a = difference(row_of(ends, first + 1), row_of(ends, first))
    b = difference(row_of(ends, second), row_of(ends, second + 1))
    origin = difference(row_of(ends, first), row_of(ends, second))
    # Now x − y = origin + s a + t b. Let a be the longer vector, and b point the same way.
    swapped, reverse = dot(a, a) < dot(b, b), dot(a, b) < 0
    if swapped:
        a, b = b, a
    if reverse:
        origin, b = shifted(origin, 1.0, b), scaled(-1.0, b)
    overhang = dot(a, b) / dot(a, a)
    across = shifted(b, -overhang, a)
    width, middle = length(across), shifted(origin, 0.5, across)
    foot = min(max(-dot(middle, a) / dot(a, a), 0.0), 1 + overhang)
    near = length(shifted(middle, foot, a)) - width / 2
    if not (width < _WIDEST * near and near > 2 * LEAST_SCALE * length(a)):
        return signed(0)
    far = max(length(middle), length(shifted(middle, 1 + overhang, a))) + width
    sources = error_sources(integrand, row, near, far)
    if sources[1] + sources[2] > 0:  # halving parts the close stretches from the rough ones
        return signed(0)
    step, count = near / budget.SLICE_DERIVATIVE, 1
    allowed = min(errors[0], step * errors[1], step * step * errors[2])
    if width > 1e-14 * near:
        rate = bernstein_rate(width / 2, near, 0.0)
        count = int(degrees_needed(signed(1), width / 2, rate, sources, allowed / 2) + 1) // 2
    count += errors[1] < math.inf
    if count > _MOST_ACROSS:
        return signed(0)

    corners, done = slices.corners, 0
    for node in range(count):
        t, weight = _GAUSS[count, 0, node], _GAUSS[count, 1, node]
        path = (0.0, 0.0), (overhang * (1 - t), t), (1 - overhang * t, t), (1.0, 1.0)
        for k in range(4):
            s, t = path[k]
            corners[0, k], corners[1, k], corners[2, k] = shifted(shifted(origin, s, a), t, b)
            t = 1 - t if reverse else t
            corners[3, k], corners[4, k] = (t, s) if swapped else (s, t)
        measures = weight * overhang, weight * (1 - overhang), weight * overhang
        done = _add_pieces(integrand, row, allowed * near / 2, measures, slices, done)
    return done


@inlined
def _add_pieces(
    integrand: Integrand,
    row: int,
    allowed: float,
    measures: tuple[float, float, float],
    slices: Slices,
    done: int,
) -> int:
    """Append the rules of the three pieces to the `done` points, and return the new number.

    The parallelogram's width grows linearly along the first piece, and shrinks along the last.
    """
    rule, corners, plans = slices.rule, slices.corners, slices.plans
    starts = vectors_at(corners, signed(0), signed(0))
    steps = difference(vectors_at(corners, signed(0), signed(1)), starts)
    lengths = length(steps)
    directions, limit = scaled(1.0 / lengths, steps), allowed * lengths
    segments, three = (starts, directions, lengths), signed(7)
    plan_rules(integrand, row, segments, (limit, limit), np.bool_(False), plans, signed(0), three)
    store(corners, 0, WIDE, dot(starts, directions))
    store(corners, 1, WIDE, lengths)
    for piece in range(3):
        start, size = corners[0, WIDE + piece], corners[1, WIDE + piece]
        if not (measures[piece] > 1e-15 and size > 0):
            continue
        sign, first, sums = 1.0 if start >= -start - size else -1.0, done, wide(0.0)
        for block in range(int(plans[BLOCKS, piece])):
            along, weights = rule_block(plans, piece, block)
            fraction, sums = (sign * along - start) * (1 / size), sums + weights
            for k in range(2):
                low, high = corners[3 + k, piece], corners[3 + k, piece + 1]
                store(rule, k, done, low + (high - low) * fraction)
            store(rule, 2, done, weights * (float(min(piece, 1)) + float(1 - piece) * fraction))
            done += WIDE
        for k in range(first, done, WIDE):
            store(rule, 2, k, load_wide(rule, 2, k) * (measures[piece] / total(sums)))
    return done


@inlined
def sliced_points(
    work: Workspace, pair: int, slices: Slices, k: int
) -> tuple[Points, Points, Lanes]:
    """The points k to k + 3 of a `slice_rule`: x, y and the weights."""
    first, second, ends = corner_row(pair, signed(0)), corner_row(pair, signed(1)), work.corners
    x, y = row_of(ends, first), row_of(ends, second)
    return (
        shifted(x, load(slices.rule, 0, k), difference(row_of(ends, first + 1), x)),
        shifted(y, load(slices.rule, 1, k), difference(row_of(ends, second + 1), y)),
        load(slices.rule, 2, k),
    )
