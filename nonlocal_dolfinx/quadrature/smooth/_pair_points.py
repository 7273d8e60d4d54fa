"""Points and weights for pairs of simplices, in any dimension.

The rules need not be accurate for σ = 1, as that part of the integral is known. Their error is only
that on the change of σ across the cells, and their degrees follow from that.

No cell is clipped. Where the sphere cuts a pair, the jump of γ is spread over a width that the rule
resolves, in such a way that its first four moments stay the same.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import budget
from ...base import Array
from ...compiled import (
    WIDTH,
    Table,
    Vector,
    at_offset,
    by_key,
    compiled,
    difference,
    dot,
    helper,
    inlined,
    lane,
    lanes,
    length,
    load,
    octave,
    row_of,
    shifted,
    signed,
    splat,
    total,
    unsigned,
)
from ...geometry import (
    Workspace,
    bernstein_rate,
    bounding_ball,
    corner_row,
    distance_range,
    halve,
    load_simplices,
    separate,
    simplex_rule,
)

FULL, FAILED = -1, -2  # no room for more points; a pair that halving does not resolve
# The rows of the list of points, after those of x and y: the weight, and one over the width of the
# jump. That is `_SHARP` where the jump is not spread.
WEIGHT, SHARPNESS = 6, 7
_SHARP = 1e300
_MAX_DEGREE = by_key({0: 0, 1: 19, 2: 14, 3: 10})  # beyond which a simplex is halved
# The rows of `Demands.by_octave`.
STRENGTH, PEAK, SYMBOL = range(3)


class SimplexRules(NamedTuple):
    """Rules on simplices of up to three dimensions, end to end.

    Attributes:
        points: Rows of the barycentric coordinates but the first, and the weight last.
        start: Where the rule for [dimension, degree] begins.
        stop: Where it ends.
    """

    points: Array
    start: Array
    stop: Array


class Demands(NamedTuple):
    """What the rules depend on.

    Attributes:
        horizon: Where γ ends.
        steepness: How much faster than 1 / r the kernel varies; zero if it is constant.
        feature: The length on which it varies besides.
        at_sphere: The share of a layer of unit width at the horizon, in the units of the symbol.
        by_octave: By octave of r²: that share for the distances around r; the largest of those up
            to r; and the symbol at 1 / r.
        first_octave: The octave that index 0 stands for.
        rates: Those of `Smoothness`.
        least_change: Of σ over itself, if it may be larger than that across a cell.
        allowed: The relative error allowed.
        rays: [shared vertices]: nodes and weights along rays.
        two_suffice: Whether σ needs only two points on a ray. Its rule then fills whole lanes.
        table: γ.
        face_degree: That of the rule on a shared face.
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
    rays: Array
    two_suffice: bool
    table: Table
    face_degree: int


class Simplices(NamedTuple):
    """Cells or facets.

    Attributes:
        vertices: (simplices, corners), each row increasing.
        measures: Their volumes; one for facets, whose normals have their measures.
        normals: (simplices, 3) for facets, and else empty.
    """

    vertices: Array
    measures: Array
    normals: Array


@cache
def simplex_rules() -> SimplexRules:
    """All rules up to `_MAX_DEGREE`. One with fewer points stands in for those of lower degrees."""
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


def make_room(rules: SimplexRules) -> Array:
    """Scratch space: the mapped rules on two simplices and on a shared face, and two series."""
    return np.zeros((4, int((rules.stop - rules.start).max()), 4))


@compiled
def list_pairs(
    points: Array,
    simplices: tuple[Simplices, Simplices],
    pairs: tuple[Array, Array],
    demands: Demands,
    rules: SimplexRules,
    spaces: tuple[Workspace, Array],
    listed: Array,
    ends: Array,
) -> int:
    """List points for as many pairs as fit, and return their number or `FAILED`.

    `ends` gets where each pair's points end. They are padded to whole lanes with no weight.
    """
    (first, second), count = simplices, 0
    for k in range(len(ends)):
        e, f, before = pairs[0][k], pairs[1][k], count
        shared = load_simplices(points, first.vertices[e], second.vertices[f], spaces[0])
        scale = (
            first.measures[e]
            * second.measures[f]
            * (1.0 if shared == first.vertices.shape[1] else 2.0)
        )
        count = _list_pair(
            row_of(points, first.vertices[e, 0]), scale, demands, rules, spaces, listed, count
        )
        if count < 0:
            return k if count == FULL else FAILED
        if len(second.normals):
            for m in range(before, count):
                x, y = (
                    (listed[0, m], listed[1, m], listed[2, m]),
                    (listed[3, m], listed[4, m], listed[5, m]),
                )
                listed[WEIGHT, m] *= dot(row_of(second.normals, f), difference(x, y))
        while count % WIDTH:
            for row in range(len(listed)):
                listed[row, count] = 0.0 if row == WEIGHT else listed[row, count - 1]
            count += 1
        ends[k] = count
    return len(ends)


@inlined
def _looked_up(demands: Demands, row: int, distance: float) -> float:
    index = octave(distance * distance) - demands.first_octave
    return demands.by_octave[row, min(max(index, 0), demands.by_octave.shape[1] - 1)]


@helper
def _degree(
    demands: Demands,
    dim: int,
    size: float,
    rate: float,
    change: float,
    shares: Vector,
    scratch: Array,
) -> int:
    """The degree on a simplex whose longest edge is about `size`; too high if it must be halved.

    The integrand is a series in the terms of σ, the first of which is its `change` from the value
    that is known, times a series in the `rate` of γ. `shares` are the pair's in the energy of
    smooth functions, in that of rough ones, whose hats add two degrees, and at the sphere.
    """
    smooth, rough, cut = shares
    if dim == 0:
        return 0
    # `series[j]` is the term of degree j of the product; `rest[j]` sums σ's own from there on.
    series, rest, orders = scratch[:, 0], scratch[:, 1], 1
    series[0] = change
    while orders < len(demands.rates):
        series[orders] = (size * demands.rates[orders]) ** orders
        if series[orders] < 1e-3 * demands.allowed:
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
            if error + change * cut / degree**budget.SPREAD_JUMP_DECAY <= demands.allowed:
                return degree
    return _MAX_DEGREE[dim] + 1


@helper
def _place(
    rules: SimplexRules, corners: Array, first: int, dim: int, degree: int, room: Array
) -> int:
    """Fill `room` with a rule on the simplex that begins at row `first`, and return its length."""
    start, base = rules.start[dim, degree], row_of(corners, first)
    for k in range(rules.stop[dim, degree] - start):
        x = base
        for corner in range(dim):
            edge = difference(row_of(corners, first + corner + 1), base)
            x = shifted(x, rules.points[start + k, corner], edge)
        room[k, 0], room[k, 1], room[k, 2], room[k, 3] = (
            x[0],
            x[1],
            x[2],
            rules.points[start + k, 3],
        )
    return rules.stop[dim, degree] - start


@inlined
def _put(listed: Array, count: int, x: Vector, y: Vector, weight: float, sharpness: float) -> int:
    for row, value in enumerate((*x, *y, weight, sharpness)):
        listed[row, unsigned(count)] = value
    return count + 1


@inlined
def _list_pair(
    origin: Vector,
    scale: float,
    demands: Demands,
    rules: SimplexRules,
    spaces: tuple[Workspace, Array],
    listed: Array,
    count: int,
) -> int:
    """Append the points of the pair on the stack; return the new count, or `FULL` or `FAILED`.

    A touching pair is replaced by the bases of its cones, and each pair of points on a base gives
    points along the rays from it to the shared face.
    """
    work, room = spaces
    shared, horizon, pending = work.shared[0], demands.horizon, 1
    whole = max(
        bounding_ball(work.corners, corner_row(signed(0), signed(0)), work.dims[0, 0])[1],
        bounding_ball(work.corners, corner_row(signed(0), signed(1)), work.dims[0, 1])[1],
    )
    change = max(demands.least_change, 2 * whole * demands.rates[1])
    of_cells, apexes = _looked_up(demands, signed(SYMBOL), whole), 0
    at_horizon = demands.at_sphere * 2 * whole / _looked_up(demands, signed(SYMBOL), horizon)
    if shared:
        degree = min(demands.face_degree, _MAX_DEGREE[shared - 1])
        apexes = _place(rules, work.corners, signed(0), shared - 1, degree, room[2])
    while pending > 0:
        top = pending - 1
        if work.shared[top] > 0:
            pending += separate(work, top) - 1
            continue
        a, b = work.dims[top, 0], work.dims[top, 1]
        first, second = corner_row(top, signed(0)), corner_row(top, signed(1))
        centre_a, radius_a = bounding_ball(work.corners, first, a)
        centre_b, radius_b = bounding_ball(work.corners, second, b)
        between = difference(centre_a, centre_b)
        near, far = distance_range(work.corners, top, a, b, between)
        if near >= horizon and not shared:
            pending -= 1
            continue
        apart, cut = length(between), near < horizon < far
        strength = _looked_up(
            demands, PEAK if shared else STRENGTH, apart if shared else (near + apart) / 2
        )
        smooth = strength / _looked_up(demands, signed(SYMBOL), max(min(apart, horizon), whole))
        # Halving a pair sharpens the jump for the whole of it.
        finer = (radius_a + radius_b) / (2 * whole)
        at_sphere = at_horizon * finer**budget.SPREAD_JUMP_HALVING if cut else 0.0
        shares = (
            min(smooth, 1.0),
            min(strength / of_cells, 1.0),
            at_sphere * (budget.CUT_RAYS if shared else 1.0),
        )
        # Beyond the sphere a ray keeps a part of its length, whose integral is a power of r.
        steepness = budget.TRUNCATED_RAYS if shared and far > horizon else demands.steepness
        feature = demands.feature * (budget.RAY_SMOOTHING if shared else 1.0)
        gap = min(near, feature)
        rate_a = min(steepness * bernstein_rate(radius_a, gap, min(apart - radius_b, feature)), 1.0)
        rate_b = min(steepness * bernstein_rate(radius_b, gap, min(apart - radius_a, feature)), 1.0)
        p = _degree(demands, a, 2 * radius_a, rate_a, change, shares, room[3])
        q = _degree(demands, b, 2 * radius_b, rate_b, change, shares, room[3])
        if p > _MAX_DEGREE[a] or q > _MAX_DEGREE[b]:
            if pending == len(work.weights) or work.weights[top] < 1e-14:
                return FAILED
            halve(work, top, 0 if radius_a > radius_b else 1)
            pending += 1
            continue
        own, other = (
            _place(rules, work.corners, first, a, p, room[0]),
            _place(rules, work.corners, second, b, q, room[1]),
        )
        if count + own * other * max(1, apexes * demands.rays.shape[2]) + WIDTH > listed.shape[1]:
            return FULL
        width = budget.SPREAD_JUMP_WIDTH * (radius_a / max(p, 1) + radius_b / max(q, 1))
        sharpness = 1 / width if cut else _SHARP
        for i in range(own):
            x, share = row_of(room[0], i), scale * work.weights[top] * room[0, i, 3]
            for j in range(other):
                y, weight = row_of(room[1], j), share * room[1, j, 3]
                if shared:
                    cone = shared, a + b
                    count = _along_rays(
                        demands, origin, (x, y), weight, cone, room[2, :apexes], listed, count
                    )
                else:
                    count = _put(
                        listed,
                        count,
                        shifted(origin, 1.0, x),
                        shifted(origin, 1.0, y),
                        weight,
                        sharpness,
                    )
        pending -= 1
    return count


@inlined
def _along_rays(
    demands: Demands,
    origin: Vector,
    ends: tuple[Vector, Vector],
    weight: float,
    cone: tuple[int, int],
    apexes: Array,
    listed: Array,
    count: int,
) -> int:
    """Append the points on the rays from the `apexes` to two points, as far as the horizon.

    `cone` is the number of shared vertices and the dimension of the base; see `ray_rules`.
    """
    (shared, base), ray = cone, demands.rays[cone[0]]
    distance = length(difference(ends[0], ends[1]))
    last = min(1.0, demands.horizon / distance)
    weight *= last ** (base + 1)
    two = (
        _two_points(demands.table, ray, shared, last, distance)
        if demands.two_suffice
        else ((0.0, 0.0), (0.0, 0.0))
    )
    for k in range(2 if demands.two_suffice else ray.shape[1]):
        if demands.two_suffice:
            rho, share = two[k]
        else:
            rho = last * ray[0, k]
            share = ray[1, k] * (1 - rho) ** (shared - 1)
        for m in range(len(apexes)):
            start = shifted(origin, 1 - rho, row_of(apexes, m))
            x, y = shifted(start, rho, ends[0]), shifted(start, rho, ends[1])
            count = _put(listed, count, x, y, weight * share * apexes[m, 3], _SHARP)
    return count


@helper
def _two_points(
    table: Table, ray: Array, shared: int, last: float, distance: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Two positions and weights that stand in for a ray's rule if σ is about cubic along it.

    They are the Gauss rule whose weight function is all of the integrand but σ.
    """
    zero = mass = first = second = third = splat(0.0)
    for k in range(0, ray.shape[1], WIDTH):
        rho = last * load(ray, 0, k)
        density = (
            load(ray, 1, k) * rho * rho * at_offset(table, signed(0), rho * distance, zero, zero)
        )
        for _ in range(shared - 1):
            density = density * (1.0 - rho)
        mass, first = mass + density, first + density * rho
        second, third = second + density * (rho * rho), third + density * (rho * rho) * rho
    whole = total(mass)
    if not whole > 0:
        return (last / 2, 0.0), (last / 2, 0.0)
    mean = total(first) / whole
    variance = max(total(second) / whole - mean * mean, 1e-10 * mean * mean)
    skew = (total(third) / whole - mean * (3 * variance + mean * mean)) / variance
    gap = math.sqrt(skew * skew + 4 * variance)
    low, high = max(mean + (skew - gap) / 2, 1e-8 * mean), min(mean + (skew + gap) / 2, last)
    # The caller multiplies by γ and by the hats' differences, which grow like ρ².
    rho = lanes(low, high, low, high)
    own = rho * rho * at_offset(table, signed(0), rho * distance, zero, zero)
    shares = whole / (high - low) * lanes(high - mean, mean - low, 0.0, 0.0) / max(own, 1e-300)
    return (low, lane(shares, 0)), (high, lane(shares, 1))
