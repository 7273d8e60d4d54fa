"""Points and weights for pairs of simplices, in any dimension.

The rules need not be accurate for σ = 1, as that part of the integral is known. Only their error on
the change of σ across the cells counts, and their degrees follow from that.

No cell is clipped. Where the sphere cuts a pair, the jump of γ is mollified over a width that the
rule resolves, in such a way that its first four moments stay the same.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Vector,
    by_key,
    compiled,
    difference,
    helper,
    inlined,
    octave,
    row_of,
    shifted,
    signed,
    unsigned,
)
from ...support.geometry import (
    Workspace,
    bernstein_rate,
    corner_row,
    halve,
    load_simplices,
    measure_pair,
    separate,
    simplex_rule,
)

FAILED = -1  # a pair that halving does not resolve
# The rows of the list of points, after those of x and y: the weight, and one over the width of the
# mollified jump. `SHARPNESS` has the value `SHARP` where the jump is not mollified.
WEIGHT, SHARPNESS = 6, 7
SHARP = 1e300
_MAX_DEGREE = by_key({0: 0, 1: 19, 2: 14, 3: 10})  # beyond which a simplex is halved
# The rows of `ErrorModel.by_octave`.
STRENGTH, PEAK, SYMBOL = range(3)


class SimplexRules(NamedTuple):
    """Rules on simplices of up to three dimensions, end to end.

    Attributes:
        points: Each row has the barycentric coordinates without the first, and then the weight.
        start: Where the rule for [dimension, degree] begins.
        stop: Where it ends.
    """

    points: Array
    start: Array
    stop: Array


class ErrorModel(NamedTuple):
    """The data from which the degrees of the rules are chosen.

    Attributes:
        horizon: Where γ ends.
        steepness: How much faster than 1 / r the kernel varies; zero if it is constant.
        feature: The length on which γ varies, if it varies faster than a power of r.
        at_sphere: The share in the energy of a layer of unit width at the horizon.
        by_octave: By octave of r², three rows: about ∫ γ over the distances around r; the largest
            such integral up to r; and the symbol at 1 / r.
        first_octave: The octave at index 0.
        rates: `Smoothness.rates`, which bound the Chebyshev coefficients of σ.
        least_change: A lower bound on the relative change of σ to assume across a pair.
        allowed: The relative error allowed.
    """

    horizon: float
    steepness: float
    feature: float
    at_sphere: float
    by_octave: Array
    first_octave: int
    rates: Array
    least_change: float
    allowed: float


class SimplexSet(NamedTuple):
    """Cells or facets: their increasing vertices, measures, and radii about their centroids."""

    vertices: Array
    measures: Array
    radii: Array


@cache
def simplex_rules() -> SimplexRules:
    """All rules up to `_MAX_DEGREE`. The next degree's rule is used where it has fewer points."""
    start, stop = np.zeros((2, len(_MAX_DEGREE), _MAX_DEGREE.max() + 1), dtype=np.int64)
    packed: list[Array] = []
    for dim, highest in enumerate(_MAX_DEGREE.tolist()):
        for degree in range(highest + 1):
            rules = (simplex_rule(dim, max(1, degree + more)) for more in (0, 1))
            points, weights = min(rules, key=lambda rule: len(rule[1]))
            start[dim, degree] = sum(map(len, packed))
            stop[dim, degree] = start[dim, degree] + len(weights)
            packed.append(np.column_stack([np.pad(points[:, 1:], ((0, 0), (0, 3 - dim))), weights]))
    return SimplexRules(np.concatenate(packed), start, stop)


def make_scratch(rules: SimplexRules) -> Array:
    """Scratch space: the mapped rules on two simplices, and two series."""
    return np.zeros((3, int((rules.stop - rules.start).max()), 4))


@inlined
def _looked_up(model: ErrorModel, row: int, distance: float) -> float:
    index = octave(distance * distance) - model.first_octave
    return model.by_octave[row, min(max(index, 0), model.by_octave.shape[1] - 1)]


@helper
def _degree(
    model: ErrorModel,
    dim: int,
    size: float,
    rate: float,
    change: float,
    shares: Vector,
    scratch: Array,
) -> int:
    """The rule's degree on a simplex of diameter `size`; above `_MAX_DEGREE` if none suffices.

    The integrand is the product of two series: the Chebyshev series of σ, whose first term is its
    `change` from the value at the vertices, and a geometric series in the `rate` of γ. `shares` are
    the pair's shares in the energy of smooth functions, in that of rough functions (for which the
    hat functions add two degrees), and at the sphere.
    """
    smooth, rough, cut = shares
    if dim == 0:
        return 0
    # `series[j]` is the term of degree j of the product; `rest[j]` sums σ's terms from j on.
    series, rest, orders = scratch[:, 0], scratch[:, 1], 1
    series[0] = change
    while orders < len(model.rates):
        series[orders] = (size * model.rates[orders]) ** orders
        if series[orders] < 1e-3 * model.allowed:
            break
        orders += 1
    rest[orders] = 0.0
    for order in range(orders - 1, -1, -1):
        rest[order] = rest[order + 1] + series[order]
    for degree in range(_MAX_DEGREE[dim] + 1):
        series[degree + 1] = rate * series[degree] + (
            series[degree + 1] if degree + 1 < orders else 0.0
        )
        if degree >= 2:
            error = smooth * (series[degree + 1] + rest[min(degree + 2, orders)])
            error += rough * (series[degree - 1] + rest[min(degree, orders)])
            if error + change * cut / degree**budget.MOLLIFIER_DECAY <= model.allowed:
                return degree
    return _MAX_DEGREE[dim] + 1


@compiled
def list_pairs(
    points: Array,
    simplices: tuple[SimplexSet, SimplexSet],
    pairs: tuple[Array, Array],
    model: ErrorModel,
    rules: SimplexRules,
    spaces: tuple[Workspace, Array],
    listed: Array,
    ends: Array,
) -> int:
    """List points for as many pairs as fit, and return their number or `FAILED`.

    A touching pair is replaced by the bases of its cones, and the points lie on these bases. `ends`
    is filled with the end of each pair's points, which are padded to whole lanes with zero weights.
    """
    (first, second), (work, room), count = simplices, spaces, 0
    for k in range(len(ends)):
        e, f = pairs[0][k], pairs[1][k]
        shared = load_simplices(points, first.vertices[e], second.vertices[f], work)
        mirrored = 1.0 if shared == first.vertices.shape[1] else 2.0
        scale = mirrored * first.measures[e] * second.measures[f]
        whole = max(first.radii[e], second.radii[f])
        origin, pending = row_of(points, first.vertices[e, 0]), 1
        while pending > 0:
            top = pending - 1
            if work.shared[top] > 0:
                pending += separate(work, top) - 1
                continue
            p, q, sharpness, larger = _degrees(model, work, top, shared > 0, whole, room[2])
            if p > _MAX_DEGREE[work.dims[top, 0]] or q > _MAX_DEGREE[work.dims[top, 1]]:
                if pending == len(work.weights) or work.weights[top] < 1e-14:
                    return FAILED
                halve(work, top, larger)
                pending += 1
                continue
            pending -= 1
            if p < 0:
                continue
            own = _place(rules, work, top, signed(0), p, origin, room[0])
            other = _place(rules, work, top, signed(1), q, origin, room[1])
            if count + own * other + WIDTH > listed.shape[1]:
                return k
            for i in range(own):
                x, share = row_of(room[0], i), scale * work.weights[top] * room[0, i, 3]
                for j in range(unsigned(other)):
                    at = unsigned(count) + j
                    listed[0, at], listed[1, at], listed[2, at] = x
                    listed[3, at], listed[4, at], listed[5, at] = (
                        room[1, j, 0],
                        room[1, j, 1],
                        room[1, j, 2],
                    )
                    listed[WEIGHT, at], listed[SHARPNESS, at] = share * room[1, j, 3], sharpness
                count += other
        while count % WIDTH:
            for row in range(len(listed)):
                listed[row, count] = 0.0 if row == WEIGHT else listed[row, count - 1]
            count += 1
        ends[k] = count
    return len(ends)


@helper
def _degrees(
    model: ErrorModel, work: Workspace, top: int, touching: bool, whole: float, scratch: Array
) -> tuple[int, int, float, int]:
    """For a pair on the stack: its two rules' degrees, its `SHARPNESS`, and its larger simplex.

    The degrees are −1 if it lies beyond the horizon. `whole` is the radius of the larger of the two
    simplices from which it was cut.
    """
    a, b, horizon = work.dims[top, 0], work.dims[top, 1], model.horizon
    radius_a, radius_b, apart, near, far = measure_pair(work, top)
    if near >= horizon and not touching:
        return -1, -1, SHARP, 0
    cut = near < horizon < far
    row, distance = (PEAK, apart) if touching else (STRENGTH, (near + apart) / 2)
    # The errors of a pair's parts are assumed to be independent.
    strength = _looked_up(model, row, distance) * math.sqrt(work.weights[top])
    smooth = strength / _looked_up(model, signed(SYMBOL), max(min(apart, horizon), whole))
    rough, at_sphere = strength / _looked_up(model, signed(SYMBOL), whole), 0.0
    if cut:  # halving a pair sharpens the jump for the whole of it
        finer = ((radius_a + radius_b) / (2 * whole)) ** budget.MOLLIFIER_HALVING
        at_sphere = model.at_sphere * 2 * whole * finer * (budget.CUT_RAYS if touching else 1.0)
    shares = min(smooth, 1.0), min(rough, 1.0), at_sphere

    # Only a fraction of a ray lies in the ball, and its integral is a power of r.
    steepness = budget.TRUNCATED_RAYS if touching and far > horizon else model.steepness
    feature = model.feature * (budget.RAY_SMOOTHING if touching else 1.0)
    gap, change = min(near, feature), max(model.least_change, 2 * whole * model.rates[1])
    rate_a = min(steepness * bernstein_rate(radius_a, gap, min(apart - radius_b, feature)), 1.0)
    rate_b = min(steepness * bernstein_rate(radius_b, gap, min(apart - radius_a, feature)), 1.0)
    p = _degree(model, a, 2 * radius_a, rate_a, change, shares, scratch)
    q = _degree(model, b, 2 * radius_b, rate_b, change, shares, scratch)
    width = budget.MOLLIFIER_WIDTH * (radius_a / max(p, 1) + radius_b / max(q, 1))
    return p, q, 1 / width if cut else SHARP, 0 if radius_a > radius_b else 1


@helper
def _place(
    rules: SimplexRules,
    work: Workspace,
    top: int,
    side: int,
    degree: int,
    origin: Vector,
    room: Array,
) -> int:
    """Fill `room` with a rule on one simplex of a pair, and return its length."""
    first, dim = corner_row(top, side), work.dims[top, side]
    start, base = rules.start[dim, degree], row_of(work.corners, first)
    for k in range(rules.stop[dim, degree] - start):
        x = shifted(origin, 1.0, base)
        for corner in range(dim):
            edge = difference(row_of(work.corners, first + corner + 1), base)
            x = shifted(x, rules.points[start + k, corner], edge)
        room[k, 0], room[k, 1], room[k, 2] = x
        room[k, 3] = rules.points[start + k, 3]
    return rules.stop[dim, degree] - start
