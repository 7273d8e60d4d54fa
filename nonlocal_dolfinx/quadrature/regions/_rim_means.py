"""The means of H and of its normal derivatives over a facet e and a facet f of a boundary.

With z = x − y, H₁ = H′ / r and H₂ = H₁′ / r, the derivative along the normal n′ of f is −(z · n′)
H₁. The derivative along n′ and the normal n of e is −(n · n′) H₁ − (z · n) (z · n′) H₂. The first
derivative is multiplied by a difference φ(x) − φ(y) of a hat function, and the second by two such
differences. All these factors vanish at a shared vertex, so touching facets are reduced to the
bases of their cones, as for H itself.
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
    compiled,
    difference,
    dot,
    helper,
    inlined,
    lane,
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
from ..facets import Integrand, degrees_needed, error_rate, error_sources, mapped

_MAX_HALVINGS = 1_000_000
# The columns of `FacetData.sizes`. Take a function that rises by 1 across a layer. `OWN_ENERGY` is
# its energy per unit area if the layer is as thick as the facet's cells, and `LEAST_ENERGY` the
# least such energy for any thicker layer.
RADIUS, THICKNESS, OWN_ENERGY, LEAST_ENERGY = range(4)
# The rows of `MeanScratch.points`, after the three coordinates: the weight, and two of the hats.
_WEIGHT, _HAT_1, _HAT_2 = 3, 4, 5


class FacetData(NamedTuple):
    """Facets, with the data that the boundary terms need.

    Attributes:
        vertices: (facets, n), as the whole mesh numbers them.
        normals: Normals of unit length on a boundary, and else zero.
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
        derivatives: A table like that of H, with the rows for H₁ and then the rows for H₂.
        support: The distance from which H is zero.
        allowed: The share of `tol` for one pair of facets.
    """

    integrand: Integrand
    derivatives: Table
    support: float
    allowed: float


class MeanScratch(NamedTuple):
    """Scratch arrays: a rule on e, and four partial sums for each mean of the current pair."""

    points: Array
    sums: Array


# A pair's means are weighted by the five functions 1, φ₁(x), φ₂(x), φ₁(y), φ₂(y). Column 0 is the
# mean of H. From `FIRST` on come five means of the first derivative, and from `SECOND` on the lower
# triangle of a 5 by 5 matrix for the second.
FIRST, SECOND, MEANS = 1, 6, 21


def make_scratch(rules: FacetRules) -> MeanScratch:
    """Scratch arrays large enough for `rules`."""
    return MeanScratch(
        np.zeros((_HAT_2 + 1, int(rules.size.max()) + WIDTH)), np.zeros((MEANS, WIDTH))
    )


@compiled
def rim_means(
    kernel: RimKernel,
    points: Array,
    facet_data: tuple[FacetData, FacetData],
    pairs: tuple[Array, Array],
    rules: FacetRules,
    spaces: tuple[Workspace, MeanScratch],
    means: Array,
) -> None:
    """Fill a row of `means` for each pair; with NaN if its facets overlap.

    The second derivative is taken only if e lies on a boundary too.
    """
    (own, rim), (work, scratch) = facet_data, spaces
    for k in range(len(means)):
        e, f = signed(pairs[0][k]), signed(pairs[1][k])
        for row in range(means.shape[1]):
            store(scratch.sums, row, 0, splat(0.0))
        load_simplices(points, own.vertices[e], rim.vertices[f], work)
        share_places(work)
        offset = difference(row_of(points, rim.vertices[f, 0]), row_of(points, own.vertices[e, 0]))
        resolved = _integrate(kernel, facet_data, (e, f), offset, rules, spaces)
        for row in range(means.shape[1]):
            means[k, row] = total(load(scratch.sums, row, 0)) if resolved else math.nan


@inlined
def _allowed_errors(kernel: RimKernel, own: Array, rim: Array, spread: float, dim: int) -> Vector:
    """The errors allowed in the means of H and of its two derivatives.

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
    rate: Lanes,
    sources: tuple[Lanes, Lanes, Lanes, float],
    allowed: Vector,
    near: float,
) -> int:
    """The degree of the quadrature rule on a simplex, for H and its two normal derivatives.

    The derivatives magnify the rule's error, so they may need a higher degree than H alone.
    """
    degree = lane(degrees_needed(dim, splat(radius), rate, sources, splat(allowed[0])), 0)
    rough = lane(sources[1] + sources[2], 0) > 0
    for _ in range(2 if dim else 0):
        step = (radius if rough else max(near, radius / 2)) / (budget.RIM_DERIVATIVE * (degree + 1))
        least = min(allowed[0], step * allowed[1], step * step * allowed[2])
        before = degree
        degree = lane(degrees_needed(dim, splat(radius), rate, sources, splat(least)), 0)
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
    both = dot(normal, normal) > 0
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
        sources = error_sources(kernel.integrand, row, splat(near), splat(far))
        gain = (budget.RIM_TOUCHING if row else 1.0) / math.sqrt(work.weights[top])
        allowed = gain * errors[0], gain * errors[1], gain * errors[2] if both else math.inf
        size_a, size_b, gap, apart = splat(radius_a), splat(radius_b), splat(near), splat(distance)
        p = _degree(a, radius_a, error_rate(a, size_a, size_b, gap, apart), sources, allowed, near)
        q = _degree(b, radius_b, error_rate(b, size_b, size_a, gap, apart), sources, allowed, near)
        if p > MAX_DEGREE[a] or q > MAX_DEGREE[b]:
            halvings += 1
            if halvings > _MAX_HALVINGS or pending == len(work.weights):
                return False
            halve(work, top, 0 if radius_a > radius_b else 1)
            pending += 1
            continue
        count = _place(rules, rule_of(rules, a, p), work, top, own.slopes[e], scratch.points)
        start, size = rule_of(rules, b, q)
        simplex = simplex_at(work.corners, corner_row(top, signed(1)))
        for k in range(start, start + size, WIDTH):
            y = mapped(rules, k, simplex, (0.0, 0.0, 0.0))
            hats = _hats(rim.slopes[f], difference(y, offset))
            weight = load(rules.points, 3, k)
            _add_first(kernel, row, count, (y, hats, weight), row_of(rim.normals, f), scratch)
            if both:
                normals = normal, row_of(rim.normals, f)
                _add_second(kernel, row, count, (y, hats, weight), normals, scratch)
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
        weight = work.weights[top] * load(rules.points, 3, rule[0] + k)
        for row, values in enumerate((*x, weight, *_hats(slopes, x))):
            store(points, row, k, values)
    return rule[1]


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
    for k in range(unsigned(count)):
        z = difference((points[0, k], points[1, k], points[2, k]), y)
        plain = plain + points[_WEIGHT, k] * at_offset(
            kernel.integrand.table, row, z[0], z[1], z[2]
        )
        value = (
            -points[_WEIGHT, k]
            * dot(z, normal)
            * at_offset(kernel.derivatives, row, z[0], z[1], z[2])
        )
        one, a, b = one + value, a + value * points[_HAT_1, k], b + value * points[_HAT_2, k]
    _add(scratch.sums, signed(0), (plain, one, a, b, one * c, one * d), weight)


@helper
def _add_second(
    kernel: RimKernel,
    row: int,
    count: int,
    targets: _Targets,
    normals: tuple[Vector, Vector],
    scratch: MeanScratch,
) -> None:
    """Add to the means of ∂²H/∂n ∂n′ the terms of four points y: (y, hats, weight)."""
    (y, (c, d), weight), points, table = targets, scratch.points, kernel.derivatives
    other_row, cosine = row + len(table.coefficients) // 2, dot(normals[0], normals[1])
    one = a = b = aa = ab = bb = splat(0.0)
    for k in range(unsigned(count)):
        z = difference((points[0, k], points[1, k], points[2, k]), y)
        value = -points[_WEIGHT, k] * (
            cosine * at_offset(table, row, z[0], z[1], z[2])
            + dot(z, normals[0])
            * dot(z, normals[1])
            * at_offset(table, other_row, z[0], z[1], z[2])
        )
        s, t = points[_HAT_1, k], points[_HAT_2, k]
        one, a, b = one + value, a + value * s, b + value * t
        aa, ab, bb = aa + value * (s * s), ab + value * (s * t), bb + value * (t * t)
    _add(scratch.sums, signed(SECOND), (one, a, aa, b, ab, bb), weight)
    _add(scratch.sums, signed(SECOND + 6), (one, a, b, one * c), weight * c)
    _add(scratch.sums, signed(SECOND + 10), (one, a, b, one * c, one * d), weight * d)
