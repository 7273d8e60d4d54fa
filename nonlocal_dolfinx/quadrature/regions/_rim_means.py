"""The means of H, of its normal derivative and of G = −ΔH, over a facet e and a facet f.

With z = x − y and H₁ = H′ / r, the derivative along the normal n′ of f is −(z · n′) H₁. It is
multiplied by a hat function of e or of f, and G by two. Touching facets are reduced to the bases of
their cones, as for H itself. Along a ray, a hat is its value at the apex plus t times its change up
to the base. So each power of t has its own table. A continuous function needs only t², as its
differences vanish at the apex.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Lanes,
    Table,
    Vector,
    at_offset,
    by_reference,
    compiled,
    difference,
    dot,
    helper,
    inlined,
    load,
    row_of,
    signed,
    splat,
    store,
    total,
    unsigned,
)
from ...support.geometry import (
    MAX_DEGREE,
    FacetRules,
    Workspace,
    centroid_distance,
    corner_row,
    halve,
    load_simplices,
    measure_pair,
    rule_of,
    separate,
    share_places,
    simplex_at,
)
from ..facets import (
    WORTH_SLICING,
    Integrand,
    Slices,
    degrees_needed,
    error_rate,
    error_sources,
    make_slices,
    mapped,
    slice_rule,
    sliced_points,
)

_MAX_HALVINGS = 1_000_000
# The columns of `FacetData.sizes`. Take a function that rises by 1 across a layer. `OWN_ENERGY` is
# its energy per unit area if the layer is as thick as the facet's cells, and `LEAST_ENERGY` the
# least such energy for any thicker layer.
RADIUS, THICKNESS, OWN_ENERGY, LEAST_ENERGY = range(4)
# The rows of `MeanScratch.points`, after the three coordinates: the weight, and two of the hats.
_WEIGHT, _HAT_1, _HAT_2 = 3, 4, 5
_PAIRED = -1  # in place of the number of those points, if each point y has its own x


class FacetData(NamedTuple):
    """Facets, with the data that the boundary terms need.

    Attributes:
        vertices: (facets, n), as the whole mesh numbers them.
        normals: Normals of unit length where functions jump, and else zero.
        slopes: (facets, 6): the gradients along the facet of the hats of its corners 1 and 2.
        sizes: The columns named above.
    """

    vertices: Array
    normals: Array
    slopes: Array
    sizes: Array


class RimKernel(NamedTuple):
    """The tables of H and its derivatives, for one gauge.

    Attributes:
        integrand: H.
        derivatives: A table like that of H, with a block of rows for each of `derivative_means`.
        support: The distance from which H is zero.
        allowed: The share of `tol` for one pair of facets.
        jumps: Whether functions may jump where the facets touch.
    """

    integrand: Integrand
    derivatives: Table
    support: float
    allowed: float
    jumps: bool


class MeanScratch(NamedTuple):
    """Scratch arrays: a rule on e, and four partial sums for each mean of the current pair."""

    points: Array
    sums: Array
    slices: Slices


# The columns of a pair's means, with a, b for the hats of e's corners 1 and 2, and c, d those of f:
# - 0: H.
# - `FIRST`: the normal derivative times 1, a, b, c, d.
# - `SECOND`: G times 1, a, b, c, d, aa, ab, bb, ac, bc, ad, bd.
# - `AT_APEX`, for touching facets and with fewer factors t: the normal derivative; G times t and 1,
#   a, b, c, d; and G alone.
FIRST, SECOND, AT_APEX, MEANS = 1, 6, 18, 25


def make_scratch(rules: FacetRules) -> MeanScratch:
    """Scratch arrays large enough for `rules`."""
    return MeanScratch(
        np.zeros((_HAT_2 + 1, int(rules.size.max()) + WIDTH)),
        np.zeros((MEANS, WIDTH)),
        make_slices(),
    )


@compiled
def rim_means(
    kernel: RimKernel,
    points: Array,
    facet_data: tuple[FacetData, FacetData],
    pairs: tuple[Array, Array],
    rules: FacetRules,
    spaces: tuple[Workspace, MeanScratch],
    results: tuple[Array, Array],
) -> None:
    """Fill the `results` for each pair: a row of means, and the number of shared vertices.

    The means are NaN if the facets overlap. G is integrated only if functions jump at e too.
    """
    (own, rim), (work, scratch), (means, shared) = facet_data, spaces, results
    kernel, scratch = by_reference(kernel), by_reference(scratch)
    for k in range(len(means)):
        e, f = signed(pairs[0][k]), signed(pairs[1][k])
        for row in range(means.shape[1]):
            store(scratch.sums, row, 0, splat(0.0))
        load_simplices(points, own.vertices[e], rim.vertices[f], work)
        shared[k] = share_places(work)
        offset = difference(row_of(points, rim.vertices[f, 0]), row_of(points, own.vertices[e, 0]))
        resolved = _integrate(kernel, facet_data, (e, f), offset, rules, (work, scratch))
        for row in range(means.shape[1]):
            means[k, row] = total(load(scratch.sums, row, 0)) if resolved else math.nan


@inlined
def _allowed_errors(kernel: RimKernel, own: Array, rim: Array, spread: float, dim: int) -> Vector:
    """The errors allowed in the means of H, of its normal derivative and of G.

    A function that varies across a layer has a certain energy per unit area of the layer. The
    errors from all boundary facets within the distance `spread` must be small beside that energy.
    Each derivative that is not on H is on the hats of e instead, which multiplies the allowed error
    by their cells' thickness.
    """
    share = kernel.allowed / (spread * (spread if dim == 3 else 1.0))
    thickness, least = own[THICKNESS], min(own[LEAST_ENERGY], rim[LEAST_ENERGY])
    mixed = math.sqrt(own[OWN_ENERGY] * least * min(1.0, thickness / spread))
    return share * thickness**2 * own[OWN_ENERGY], share * thickness * mixed, share * least


@helper
def _degree(
    dim: int,
    radius: float,
    rate: float,
    sources: tuple[float, float, float, float],
    allowed: Vector,
    lengths: tuple[float, float],
) -> int:
    """The degree of the quadrature rule on a simplex, for H and its two derivatives.

    The derivatives magnify the rule's error, so they may need a higher degree than H alone.
    `lengths` are the distance to the other simplex, and a bound on the length on which H varies.
    """
    near, longest = lengths
    degree = degrees_needed(dim, radius, rate, sources, allowed[0])
    rough = sources[1] + sources[2] > 0
    for _ in range(2 if dim else 0):
        length = min(radius if rough else max(near, radius / 2), longest)
        step = length / (budget.RIM_DERIVATIVE * (degree + 1))
        least = min(allowed[0], step * allowed[1], step * step * allowed[2])
        before = degree
        degree = degrees_needed(dim, radius, rate, sources, least)
        if degree == before:
            break
    return int(degree)


@inlined
def _integrate(
    kernel: RimKernel,
    facet_data: tuple[FacetData, FacetData],
    pair: tuple[int, int],
    offset: Vector,
    rules: FacetRules,
    spaces: tuple[Workspace, MeanScratch],
) -> bool:
    """Integrate the pair on the stack, as `adaptive_mean` does. Returns whether that succeeded.

    `offset` is the vector from the first corner of e to the first corner of f.
    """
    (own, rim), (e, f), (work, scratch) = facet_data, pair, spaces
    row, pending, halvings = work.shared[0], 1, 0
    normal = row_of(own.normals, e)
    both, at_apex = dot(normal, normal) > 0, kernel.jumps and row > 0
    longest = kernel.support if at_apex else math.inf  # a jump samples H at the apex
    spread = max(centroid_distance(work, signed(0)), own.sizes[e, RADIUS] + rim.sizes[f, RADIUS])
    errors = _allowed_errors(kernel, own.sizes[e], rim.sizes[f], spread, own.vertices.shape[1])
    while pending > 0:
        top = pending - 1
        if work.shared[top] > 0:
            pending += separate(work, top) - 1
            continue
        a, b = work.dims[top, 0], work.dims[top, 1]
        radius_a, radius_b, distance, near, far = measure_pair(work, top)
        if near >= kernel.support and not row:
            pending -= 1
            continue
        sources = error_sources(kernel.integrand, row, near, far)
        gain = (budget.RIM_TOUCHING if row else 1.0) / math.sqrt(work.weights[top])
        allowed = gain * errors[0], gain * errors[1], gain * errors[2] if both else math.inf
        rates = (
            error_rate(a, radius_a, radius_b, near, distance),
            error_rate(b, radius_b, radius_a, near, distance),
        )
        p = _degree(a, radius_a, rates[0], sources, allowed, (near, longest))
        q = _degree(b, radius_b, rates[1], sources, allowed, (near, longest))
        size = 0
        if a == b == 1 and p * q > WORTH_SLICING:
            size = slice_rule(kernel.integrand, row, work, top, allowed, scratch.slices)
        if not size and (p > MAX_DEGREE[a] or q > MAX_DEGREE[b]):
            halvings += 1
            if halvings > _MAX_HALVINGS or pending == len(work.weights):
                return False
            halve(work, top, 0 if radius_a > radius_b else 1)
            pending += 1
            continue
        start, count = 0, _PAIRED
        if not size:
            count = _place(rules, rule_of(rules, a, p), work, top, own.slopes[e], scratch.points)
            start, size = rule_of(rules, b, q)
        simplex = simplex_at(work.corners, corner_row(top, signed(1)))
        for k in range(start, start + size, WIDTH):
            if count == _PAIRED:
                x, y, weight = sliced_points(work, top, scratch.slices, k)
                _store_points(x, splat(work.weights[top]), own.slopes[e], scratch.points, signed(0))
            else:
                y, weight = mapped(rules, k, simplex, (0.0, 0.0, 0.0)), load(rules.points, 3, k)
            targets = y, _hats(rim.slopes[f], difference(y, offset)), weight
            other = row_of(rim.normals, f)
            _add_first(kernel, row, count, targets, other, scratch)
            if both:
                _add_second(kernel, row, count, targets, scratch)
            if at_apex:
                _add_at_apex(kernel, row, count, targets, other, scratch)
        pending -= 1
    return True


@inlined
def _hats(slopes: Array, x: tuple[Lanes, Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """The hats of a facet's corners 1 and 2, at four points x relative to its corner 0."""
    return dot(x, (slopes[0], slopes[1], slopes[2])), dot(x, (slopes[3], slopes[4], slopes[5]))


@inlined
def _place(
    rules: FacetRules,
    rule: tuple[int, int],
    work: Workspace,
    top: int,
    slopes: Array,
    points: Array,
) -> int:
    """Fill `points` with a rule on the first simplex of a pair, and return its length."""
    simplex = simplex_at(work.corners, corner_row(top, signed(0)))
    for k in range(0, rule[1], WIDTH):
        x = mapped(rules, rule[0] + k, simplex, (0.0, 0.0, 0.0))
        _store_points(x, work.weights[top] * load(rules.points, 3, rule[0] + k), slopes, points, k)
    return rule[1]


@inlined
def _store_points(
    x: tuple[Lanes, Lanes, Lanes], weight: Lanes, slopes: Array, points: Array, k: int
) -> None:
    for row, values in enumerate((*x, weight, *_hats(slopes, x))):
        store(points, row, k, values)


@inlined
def _point(points: Array, k: int, count: int) -> tuple[Vector, Lanes, Lanes, Lanes]:
    """Point k in all lanes, or one in each if they are paired: x, the weight and two hats."""
    if count == _PAIRED:
        x = load(points, 0, 0), load(points, 1, 0), load(points, 2, 0)
        return x, load(points, _WEIGHT, 0), load(points, _HAT_1, 0), load(points, _HAT_2, 0)
    x = splat(points[0, k]), splat(points[1, k]), splat(points[2, k])
    return x, splat(points[_WEIGHT, k]), splat(points[_HAT_1, k]), splat(points[_HAT_2, k])


type _Targets = tuple[tuple[Lanes, Lanes, Lanes], tuple[Lanes, Lanes], Lanes]


@inlined
def _add(sums: Array, first: int, values: tuple[Lanes, ...], weight: Lanes) -> None:
    for k, value in enumerate(values):
        store(sums, first + k, 0, load(sums, first + k, 0) + weight * value)


@inlined
def _add_first(
    kernel: RimKernel, row: int, count: int, targets: _Targets, normal: Vector, scratch: MeanScratch
) -> None:
    """Add to the means of H and ∂H/∂n′ the terms of four points y: (y, hats, weight)."""
    (y, (c, d), weight), points = targets, scratch.points
    plain = one = a = b = splat(0.0)
    for k in range(unsigned(abs(count))):
        x, share, s, t = _point(points, k, count)
        z = difference(x, y)
        plain = plain + share * at_offset(kernel.integrand.table, row, z[0], z[1], z[2])
        value = share * dot(z, normal) * at_offset(kernel.derivatives, row, z[0], z[1], z[2])
        one, a, b = one - value, a - value * s, b - value * t
    _add(scratch.sums, signed(0), (plain, one, a, b, one * c, one * d), weight)


@helper
def _add_second(
    kernel: RimKernel, row: int, count: int, targets: _Targets, scratch: MeanScratch
) -> None:
    """Add to the means of G the terms of four points y: (y, hats, weight)."""
    (y, (c, d), weight), points = targets, scratch.points
    of_g = row + len(kernel.integrand.size)
    one = a = b = aa = ab = bb = splat(0.0)
    for k in range(unsigned(abs(count))):
        x, share, s, t = _point(points, k, count)
        z = difference(x, y)
        value = share * at_offset(kernel.derivatives, of_g, z[0], z[1], z[2])
        one, a, b = one + value, a + value * s, b + value * t
        aa, ab, bb = aa + value * (s * s), ab + value * (s * t), bb + value * (t * t)
    _add(scratch.sums, signed(SECOND), (one, a, b, one * c, one * d, aa, ab, bb), weight)
    _add(scratch.sums, signed(SECOND + 8), (a * c, b * c, a * d, b * d), weight)


@helper
def _add_at_apex(
    kernel: RimKernel, row: int, count: int, targets: _Targets, normal: Vector, scratch: MeanScratch
) -> None:
    """Add to the means that a jump at the shared vertices needs, for four points y."""
    (y, (c, d), weight), points, table = targets, scratch.points, kernel.derivatives
    block = len(kernel.integrand.size)
    first = one = a = b = alone = splat(0.0)
    for k in range(unsigned(abs(count))):
        x, share, s, t = _point(points, k, count)
        z = difference(x, y)
        first = first - share * dot(z, normal) * at_offset(table, row + 2 * block, z[0], z[1], z[2])
        value = share * at_offset(table, row + 3 * block, z[0], z[1], z[2])
        one, a, b = one + value, a + value * s, b + value * t
        alone = alone + share * at_offset(table, row + 4 * block, z[0], z[1], z[2])
    _add(scratch.sums, signed(AT_APEX), (first, one, a, b, one * c, one * d, alone), weight)
