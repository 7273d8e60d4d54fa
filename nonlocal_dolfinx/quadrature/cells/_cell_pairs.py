"""Quadrature over pairs of cells, for kernels with σ(x, y), in 1D and 2D.

For each point x of a rule on the outer simplex, the inner simplex gets a rule that is split at the
sphere around x. A pair is cut if it has distances on both sides of the horizon. The points are
listed, not summed at once, because NumPy must first evaluate σ at them.
"""

import math
from typing import NamedTuple

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Triangle,
    Vector,
    compiled,
    difference,
    dot,
    helper,
    inlined,
    length,
    shifted,
    signed,
    unsigned,
)
from ...support.geometry import (
    MAX_DEGREE,
    FacetRules,
    Workspace,
    bernstein_rate,
    corner_row,
    halve,
    load_pair,
    measure_pair,
    separate,
    share_places,
    simplex_at,
)
from ._ball_rules import (
    add_grazing_cuts,
    crossings,
    insert_cut,
    plain_rule,
    polar_rule,
    segment_rule,
    swept_rule,
)

FULL, FAILED = -1, -2  # no room for more points; a pair that halving does not resolve


class CellData(NamedTuple):
    """The cells of an extended mesh, as arrays for compiled code.

    Attributes:
        vertices: (cells, n + 1).
        corners: (cells, 9): the coordinates of the vertices, the last repeated in 1D.
        volumes: The volume of each cell.
        radii: The radius of each cell about its centroid.
        degrees: The polynomial degree that σ needs on each cell.
        touching_degrees: The degree of σ along rays and shared faces, where x and y both vary.
        coarse: Whether the horizon is so short that the sphere around a point of the cell may cut
            its neighbours. Touching pairs use other rules than separate pairs, so the errors of cut
            pairs then do not cancel at the sides that cells have in common.
    """

    vertices: Array
    corners: Array
    volumes: Array
    radii: Array
    degrees: Array
    touching_degrees: Array
    coarse: Array


class RuleParameters(NamedTuple):
    """The parameters from which the rules for pairs of cells are chosen.

    Attributes:
        horizon: Where γ ends.
        feature: The length on which γ varies.
        power: The exponent β of γ's singularity, but at least one.
        flat: Whether γ is constant and σ has no kink at x = y, so that only the sphere is
            difficult.
        contrast: A bound on how much larger σ may be for far pairs than for near ones.
        smooth: The relative error allowed for smooth integrands.
        cut: The error allowed for cut pairs that do not touch, and whose outer cell is not coarse.
        rough: The error allowed for outer integrals that the sphere makes nonsmooth.
        split_degree: The degree on the subintervals of outer rules that are split.
        radial: [shared vertices, degree of σ]: the number of points along rays.
        rays: [whether u jumps, shared vertices, points]: nodes and weights along rays.
    """

    horizon: float
    feature: float
    power: float
    flat: bool
    contrast: float
    smooth: float
    cut: float
    rough: float
    split_degree: int
    radial: Array
    rays: Array


class RuleScratch(NamedTuple):
    """Scratch arrays: rules on the outer, inner and shared simplex, and cuts of an interval."""

    outer: Array
    inner: Array
    shared: Array
    cuts: Array


@compiled
def list_points(
    cells: CellData,
    pairs: Array,
    parameters: RuleParameters,
    rules: FacetRules,
    spaces: tuple[Workspace, RuleScratch],
    points: Array,
    ends: Array,
) -> int:
    """List points for as many pairs (outer cell, inner cell) as fit, and return their number.

    The rows of `points` are x (two), y (two) and the weight, relative to the outer cell's first
    corner. If the cells touch, x and y are relative to the apex of their ray instead, which is in
    the next two rows: small differences of u then keep their digits. `ends` is filled with the end
    of each pair's points.
    """
    count = 0
    for k in range(len(pairs)):
        count = _list_pair(
            cells, pairs[k, 0], pairs[k, 1], parameters, rules, spaces, points, count
        )
        if count < 0:
            return k if count == FULL else FAILED
        ends[k] = count
    return len(pairs)


@inlined
def _degree(radial: tuple[float, float], sigma_degree: int, contrast: float, allowed: float) -> int:
    """The degree of a rule for a quadratic times σ times r^−power, given `radial` = (rate, power).

    The error of fitting r^−power falls like the terms of the series of (1 − rate)^−power. The
    degree that brings it below `allowed` is combined with that of σ, and the quadratic adds two.
    """
    rate, power = radial
    # Far pairs have little of the energy of high modes, unless σ is much larger for them.
    degree, error = 0, power * rate * min(1.0, contrast * rate)
    while error > allowed and degree < 38:
        degree += 1
        error *= rate * (degree + power) / (degree + 1)
    # A product needs a higher degree than either factor, but less than the sum of the two.
    return 2 + int(math.sqrt(degree * degree + sigma_degree * sigma_degree) + 0.5)


@inlined
def _sigma_degree(cells: CellData, cell: int, radius: float) -> int:
    """The polynomial degree for σ on a part of a cell; a high degree falls with `radius`."""
    whole = cells.degrees[cell]
    if whole <= budget.SIGMA_KEPT_DEGREE:
        return whole
    part = min(1.0, radius / cells.radii[cell])
    return max(budget.SIGMA_KEPT_DEGREE, math.ceil(whole * part**budget.SIGMA_DEGREE_POWER))


@helper
def _list_pair(
    cells: CellData,
    e: int,
    f: int,
    parameters: RuleParameters,
    rules: FacetRules,
    spaces: tuple[Workspace, RuleScratch],
    points: Array,
    count: int,
) -> int:
    """Append the points for the cells e and f; return the new count, or `FULL` or `FAILED`.

    The pair goes on a stack, and each pair that is taken from the stack goes through these steps.

    1. If its simplices touch, it is replaced by the bases of its cones. If it lies beyond the
       horizon it is dropped, unless it is such a base: the rays from it still enter the ball.
    2. The degrees p of the outer rule and q of the inner rule follow from the distance and from σ.
    3. If it is cut, the inner integral is not smooth in x. An outer segment is split at the kinks.
       An outer triangle uses a plain rule of a higher degree, or `swept_rule` if the cell is coarse
       or that degree would be too high.
    4. If p or q exceeds `MAX_DEGREE`, one simplex is halved, and both halves go on the stack.
    5. Otherwise its points are listed. For touching cells, each pair of points on a base gives
       points along the rays from it to the shared face.
    """
    work, scratch = spaces
    n, horizon = cells.vertices.shape[1] - 1, parameters.horizon
    continuous = load_pair(cells.vertices, cells.corners, e, f, work)
    shared = share_places(work)
    jumps = signed(shared > continuous)  # a jump adds two degrees on the shared face and the rays
    touching_degree = max(cells.touching_degrees[e], cells.touching_degrees[f]) + 2 * jumps
    common = 0
    if shared:
        degree = min(touching_degree, MAX_DEGREE[shared - 1])
        common = plain_rule(rules, simplex_at(work.corners, 0), shared - 1, degree, scratch.shared)
    ray_points = parameters.radial[shared, touching_degree]
    scale = cells.volumes[e] * cells.volumes[f] * (1.0 if e == f else 2.0)

    pending = 1
    while pending > 0:
        pair = pending - 1
        if work.shared[pair] > 0:
            pending += separate(work, pair) - 1
            continue
        # The simplex of higher dimension is the inner one, which is cut exactly.
        side = 1 if work.dims[pair, 0] > work.dims[pair, 1] else 0
        a, b = work.dims[pair, side], work.dims[pair, 1 - side]
        first, second, apart, near, far = measure_pair(work, pair)
        radius_a, radius_b = (second, first) if side else (first, second)
        if near >= horizon and not shared:
            pending -= 1
            continue
        cut = near < horizon < far
        rate_a = bernstein_rate(
            radius_a, min(near, parameters.feature), min(apart - radius_b, parameters.feature)
        )
        rate_b = bernstein_rate(
            radius_b, min(near, parameters.feature), min(apart - radius_a, parameters.feature)
        )
        if parameters.flat and not (cut or near >= horizon):
            rate_a = rate_b = 0.0
        sigma_a = _sigma_degree(cells, f if side else e, radius_a)
        sigma_b = _sigma_degree(cells, e if side else f, radius_b)
        # The fraction δ / r of a ray lies in the ball, so its integral falls like a power of r.
        power = 2.0 * n + 3 - shared if shared and far > horizon else parameters.power
        allowed = parameters.cut if cut and not (shared or cells.coarse[e]) else parameters.smooth
        p = _degree((rate_a, power), sigma_a, parameters.contrast, allowed) if a else 0
        q = _degree((rate_b, power), sigma_b, parameters.contrast, allowed) if b else 0
        swept = False
        if cut and a == 1 and n == 2:
            p = max(p, parameters.split_degree)
        elif cut and a == 2:
            roughness = (radius_a / horizon) ** 2.5 / parameters.rough
            rough = int(roughness**budget.ROUGH_DEGREE_POWER)
            swept = cells.coarse[e] or rough > MAX_DEGREE[2]
            if not swept:
                # One degree for all partners of a cell lets errors at their common sides cancel.
                rate = bernstein_rate(radius_a, max(horizon - 3 * radius_a, radius_a), 0.0)
                usual = max(rough, _degree((rate, power), sigma_a, parameters.contrast, allowed))
                p, q = usual if parameters.flat else max(p, usual), max(3, q - 1 - (q < 6))
        if p > MAX_DEGREE[a] or q > MAX_DEGREE[b]:
            if pending == len(work.weights) or work.weights[pair] < 1e-14:
                return FAILED
            # Halve the simplex whose degree is too high, or the larger one if both are.
            outer_first = q <= MAX_DEGREE[b] or (p > MAX_DEGREE[a] and radius_a > radius_b)
            halve(work, pair, side if outer_first else 1 - side)
            pending += 1
            continue

        outer = simplex_at(work.corners, corner_row(pair, side))
        inner = simplex_at(work.corners, corner_row(pair, 1 - side))
        radius = horizon if cut else math.inf
        if swept:
            outer_count = swept_rule(
                rules,
                (outer, inner),
                max(parameters.split_degree, 2 * p // 3),
                radius,
                scratch.cuts,
                scratch.outer,
            )
        else:
            outer_count = _outer_rule(rules, (outer, inner), (a, b), p, radius, scratch)
        for i in range(outer_count):
            x = (scratch.outer[i, 0], scratch.outer[i, 1], 0.0)
            size = _inner_rule(rules, inner, b, q, (x, radius), shared > 0, scratch)
            if count + size * max(1, common * ray_points) + WIDTH > points.shape[1]:
                return FULL
            for j in range(size):
                y = (scratch.inner[j, 0], scratch.inner[j, 1], 0.0)
                weight = scale * work.weights[pair] * scratch.outer[i, 2] * scratch.inner[j, 2]
                ends = (y, x) if side else (x, y)
                if shared:
                    ray = parameters.rays[jumps, shared, ray_points, :, :ray_points]
                    count = _along_rays(
                        ends,
                        weight,
                        horizon,
                        (shared, a + b),
                        ray,
                        scratch.shared[:common],
                        points,
                        count,
                    )
                elif dot(difference(x, y), difference(x, y)) < horizon * horizon:
                    count = _put_pair(points, count, ends[0], ends[1], weight)
        pending -= 1
    return count


@inlined
def _put_pair(points: Array, count: int, x: Vector, y: Vector, weight: float) -> int:
    k = unsigned(count)
    points[0, k], points[1, k], points[2, k], points[3, k], points[4, k] = (
        x[0],
        x[1],
        y[0],
        y[1],
        weight,
    )
    return count + 1


@helper
def _outer_rule(
    rules: FacetRules,
    pair: tuple[Triangle, Triangle],
    dims: tuple[int, int],
    degree: int,
    horizon: float,
    scratch: RuleScratch,
) -> int:
    """Fill `scratch.outer` with a rule on the first simplex, and return its length.

    A segment is split where the integral over the inner simplex is rough.
    """
    if dims[0] != 1:
        return plain_rule(rules, pair[0], dims[0], degree, scratch.outer)
    scratch.cuts[0], scratch.cuts[1], count = 0.0, 1.0, signed(2)
    count = add_grazing_cuts(
        (pair[0][0], pair[0][1]), (0.0, 1.0), pair[1], dims[1], horizon, scratch.cuts, count
    )
    return segment_rule(rules, pair[0], degree, scratch.cuts, count, scratch.outer)


@inlined
def _inner_rule(
    rules: FacetRules,
    simplex: Triangle,
    dim: int,
    degree: int,
    ball: tuple[Vector, float],
    outside_too: bool,
    scratch: RuleScratch,
) -> int:
    """Fill `scratch.inner` with a rule that is split at the sphere, and return its length.

    With `outside_too` it covers the whole simplex. Otherwise it may omit the part outside the ball.
    """
    farthest = 0.0
    for corner in range(dim + 1):
        offset = difference(simplex[corner], ball[0])
        farthest = max(farthest, dot(offset, offset))
    if dim == 0 or farthest <= ball[1] * ball[1]:
        return plain_rule(rules, simplex, dim, degree, scratch.inner)
    if dim == 2:
        if not outside_too and _misses(simplex, ball):
            return 0
        return polar_rule(rules, simplex, degree, ball, outside_too, scratch.cuts, scratch.inner)
    scratch.cuts[0], scratch.cuts[1], count = 0.0, 1.0, signed(2)
    for t in crossings(simplex[0], simplex[1], ball[0], ball[1]):
        count = insert_cut(scratch.cuts, count, t)
    return segment_rule(rules, simplex, degree, scratch.cuts, count, scratch.inner)


@inlined
def _misses(triangle: Triangle, ball: tuple[Vector, float]) -> bool:
    """Whether a tangent of the ball separates it from the triangle."""
    a = difference(triangle[0], ball[0])
    b = difference(triangle[1], ball[0])
    c = difference(triangle[2], ball[0])
    towards = shifted(shifted(a, 1.0, b), 1.0, c)
    nearest = min(dot(a, towards), dot(b, towards), dot(c, towards))
    return nearest > 0 and nearest * nearest > ball[1] * ball[1] * dot(towards, towards)


@inlined
def _along_rays(
    ends: tuple[Vector, Vector],
    weight: float,
    horizon: float,
    cone: tuple[int, int],
    ray: Array,
    common: Array,
    points: Array,
    count: int,
) -> int:
    """Append the points on the rays from the shared face to a pair of points on a cone's base.

    The rays start at the points of `common`, a rule on the shared face, and stop where |x − y|
    reaches the horizon. `cone` is the number of shared vertices and the dimension of the base. At
    the position ρ along a ray the cones have the density ρ^base (1 − ρ)^(shared − 1). The weights
    of `ray` include only the first factor.
    """
    shared, base = cone
    last = min(1.0, horizon / length(difference(ends[0], ends[1])))
    for _ in range(base + 1):
        weight *= last
    for k in range(ray.shape[1]):
        rho, share = last * ray[0, k], weight * ray[1, k]
        for _ in range(shared - 1):
            share *= 1 - rho
        for m in range(len(common)):
            apex = (common[m, 0], common[m, 1], 0.0)
            x = shifted((0.0, 0.0, 0.0), rho, difference(ends[0], apex))
            y = shifted((0.0, 0.0, 0.0), rho, difference(ends[1], apex))
            points[5, unsigned(count)], points[6, unsigned(count)] = apex[0], apex[1]
            count = _put_pair(points, count, x, y, share * common[m, 2])
    return count
