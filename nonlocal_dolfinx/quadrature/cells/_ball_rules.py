"""Rules on a segment or triangle that are split where a sphere cuts it."""

import math

from ...support.base import Array
from ...support.compiled import Triangle, Vector, difference, dot, helper, inlined, shifted, signed
from ...support.geometry import FacetRules, rule_of


@inlined
def _cross(a: Vector, b: Vector) -> float:
    return a[0] * b[1] - a[1] * b[0]


@inlined
def put(points: Array, count: int, point: Vector, weight: float) -> int:
    """Write a point of the plane and its weight to row `count` of `points`. Returns count + 1."""
    points[count, 0], points[count, 1], points[count, 2] = point[0], point[1], weight
    return count + 1


@helper
def insert_cut(cuts: Array, count: int, t: float) -> int:
    """Insert `t` among `count` sorted `cuts` from 0 to 1, if inside. Returns their new count."""
    if not 1e-10 < t < 1 - 1e-10:
        return count
    k = count
    while cuts[k - 1] > t:
        cuts[k] = cuts[k - 1]
        k -= 1
    cuts[k] = t
    return count + 1


@helper
def crossings(start: Vector, end: Vector, centre: Vector, radius: float) -> tuple[float, float]:
    """The two parameters at which the line from `start` (0) to `end` (1) meets a sphere, or −1."""
    offset, edge = difference(start, centre), difference(end, start)
    middle = -dot(offset, edge) / dot(edge, edge)
    foot = shifted(offset, middle, edge)
    room = (radius * radius - dot(foot, foot)) / dot(edge, edge)
    if not room > 0:
        return -1.0, -1.0
    return middle - math.sqrt(room), middle + math.sqrt(room)


@helper
def plain_rule(rules: FacetRules, simplex: Triangle, dim: int, degree: int, points: Array) -> int:
    """Fill `points` with a rule on the whole simplex, of total weight 1. Returns its length."""
    start, count = rule_of(rules, dim, degree)
    first, second = difference(simplex[1], simplex[0]), difference(simplex[2], simplex[0])
    for k in range(count):
        point = shifted(
            shifted(simplex[0], rules.points[1, start + k], first),
            rules.points[2, start + k],
            second,
        )
        put(points, k, point, rules.points[3, start + k])
    return count


@helper
def segment_rule(
    rules: FacetRules, segment: Triangle, degree: int, cuts: Array, count: int, points: Array
) -> int:
    """A composite rule on a segment, between `count` cuts. Returns the number of points."""
    start, order = rule_of(rules, signed(1), degree)
    edge, length = difference(segment[1], segment[0]), 0
    for piece in range(count - 1):
        width = cuts[piece + 1] - cuts[piece]
        for k in range(start, start + order):
            point = shifted(segment[0], cuts[piece] + width * rules.points[1, k], edge)
            length = put(points, length, point, width * rules.points[3, k])
    return length


@helper
def polar_rule(
    rules: FacetRules,
    triangle: Triangle,
    degree: int,
    ball: tuple[Vector, float],
    outside_too: bool,
    cuts: Array,
    points: Array,
) -> int:
    """A polar rule on the part of a triangle in a disk, or with `outside_too` on all of it.

    The disk's centre lies outside the triangle. A ray from the centre is parametrised by where it
    crosses the side that spans the widest angle. The rays are grouped into sectors, which end at
    the third corner and where the circle meets a side. Each ray is split at the circle. Returns the
    number of points.
    """
    centre, radius = ball
    a = difference(triangle[0], centre)
    b = difference(triangle[1], centre)
    c = difference(triangle[2], centre)
    if _cross(a, b) < 0:
        a, b = b, a
    if _cross(b, c) < 0:
        b, c = c, b
    if _cross(a, b) < 0:
        a, b = b, a
    wide, origin = difference(c, a), (0.0, 0.0, 0.0)
    cuts[0], cuts[1] = 0.0, 1.0
    third = _cross(a, b) / _cross(b, wide)
    count = insert_cut(cuts, signed(2), third)
    for start, end in ((a, b), (b, c), (a, c)):
        for along in crossings(start, end, origin, radius):
            if 0 < along < 1:
                point = shifted(start, along, difference(end, start))
                count = insert_cut(cuts, count, _cross(a, point) / _cross(point, wide))

    first, order = rule_of(rules, signed(1), degree)
    jacobian, length = 2 * abs(_cross(a, wide) / _cross(difference(b, a), wide)), 0
    for sector in range(count - 1):
        width = cuts[sector + 1] - cuts[sector]
        corner = a if cuts[sector] + width / 2 < third else c
        side = difference(b, corner)
        for k in range(first, first + order):
            ray = shifted(a, cuts[sector] + width * rules.points[1, k], wide)
            other = _cross(corner, side) / _cross(ray, side)
            near, far = min(other, 1.0), max(other, 1.0)
            sphere = min(max(radius / math.sqrt(dot(ray, ray)), near), far)
            for low, high in ((near, sphere), (sphere, far if outside_too else sphere)):
                if high > low:
                    share = jacobian * width * rules.points[3, k] * (high - low)
                    for q in range(first, first + order):
                        s = low + (high - low) * rules.points[1, q]
                        length = put(
                            points, length, shifted(centre, s, ray), share * s * rules.points[3, q]
                        )
    return length


@helper
def add_grazing_cuts(
    line: tuple[Vector, Vector],
    span: tuple[float, float],
    other: Triangle,
    dim: int,
    radius: float,
    cuts: Array,
    count: int,
) -> int:
    """Add a cut wherever a sphere whose centre moves along `line` grazes the simplex `other`.

    It grazes when it passes through a corner, or is tangent to a side. The integral over the part
    of `other` within the ball is not smooth there. The ends of `line` have the positions `span`
    among the `cuts`. Returns the new number of cuts.
    """
    for k in range(dim + 1):
        first, second = crossings(line[0], line[1], other[k], radius)
        above = below = -1.0
        if dim > 0:
            side = difference(other[(k + 1) % (dim + 1)], other[k])
            start, edge = difference(line[0], other[k]), difference(line[1], line[0])
            height, slope = radius * math.sqrt(dot(side, side)), _cross(side, edge)
            above = (height - _cross(side, start)) / slope
            below = (-height - _cross(side, start)) / slope
            if not 0 < dot(shifted(start, above, edge), side) < dot(side, side):
                above = -1.0
            if not 0 < dot(shifted(start, below, edge), side) < dot(side, side):
                below = -1.0
        for along in (first, second, above, below):
            if 0 < along < 1:
                count = insert_cut(cuts, count, span[0] + along * (span[1] - span[0]))
    return count


@helper
def swept_rule(
    rules: FacetRules,
    pair: tuple[Triangle, Triangle],
    degree: int,
    radius: float,
    cuts: Array,
    points: Array,
) -> int:
    """A rule on the first triangle for an integral over the part of the second within `radius`.

    The first triangle is swept by segments that point at the second, and so cross the curves on
    which that integral is not smooth. Both the segments and the sweep are split at these curves.
    """
    (a, b, c), other = pair
    towards = (0.0, 0.0, 0.0)
    for k in range(3):
        towards = shifted(towards, 1.0, difference(other[k], pair[0][k]))
    if _cross(towards, difference(b, a)) < 0:
        a, b = b, a
    if _cross(towards, difference(c, b)) < 0:
        b, c = c, b
    if _cross(towards, difference(b, a)) < 0:
        a, b = b, a
    third = _cross(towards, difference(b, a)) / _cross(towards, difference(c, a))
    sweep, along, plane = cuts[: len(cuts) // 2], cuts[len(cuts) // 2 :], signed(2)
    sweep[0], sweep[1] = 0.0, 1.0
    count = insert_cut(sweep, plane, third)
    for line, span in (((a, b), (0.0, third)), ((b, c), (third, 1.0)), ((a, c), (0.0, 1.0))):
        count = add_grazing_cuts(line, span, other, plane, radius, sweep, count)

    first, order = rule_of(rules, signed(1), degree)
    length = 0
    for strip in range(count - 1):
        width = sweep[strip + 1] - sweep[strip]
        for k in range(first, first + order):
            t = sweep[strip] + width * rules.points[1, k]
            corner, fraction = (a, t / third) if t < third else (c, (1 - t) / (1 - third))
            start = shifted(a, t, difference(c, a))
            end = shifted(corner, fraction, difference(b, corner))
            along[0], along[1] = 0.0, 1.0
            pieces = add_grazing_cuts((start, end), (0.0, 1.0), other, plane, radius, along, plane)
            added = segment_rule(rules, (start, end, end), degree, along, pieces, points[length:])
            for row in range(length, length + added):
                points[row, 2] *= 2 * fraction * width * rules.points[3, k]
            length += added
    return length
