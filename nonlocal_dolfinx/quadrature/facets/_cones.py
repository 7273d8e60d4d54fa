"""Cones take the mean over two facets down to means along segments, which many pairs share.

Let two simplices have the dimensions a and b, with d = a + b, and let the closest points of their
flats have the barycentric coordinates λ and μ, of any sign. The mean of G over the pair is then

    (a / d) Σ λ_i · mean(face i × second) + (b / d) Σ μ_j · mean(first × face j),

where the faces are opposite the vertices, and G is replaced by its mean along the cone's rays. Each
value comes with a bound on its error, and a pair whose bound is too large is left to other rules.

This file has what 2D and 3D share. The values for a partner's vertex or edge with the whole group
are computed when they are first needed, and kept at its place for the other facets around it.
"""

import numpy as np

from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Record,
    bits,
    cross,
    difference,
    dot,
    helper,
    inlined,
    length,
    load_wide,
    record,
    scaled,
    shifted,
    signed,
    store,
    unsigned,
    vectors_at,
    where_set,
)
from ._error_model import Integrand
from ._facet_sizes import Facets, Gauge
from ._groups import (
    BYTE,
    DIRECTION,
    EDGE_ALLOWED,
    GROUP,
    LENGTH,
    PARTNER,
    POINT,
    POINT_ALLOWED,
    START,
    STEP,
    Group,
    allowed_error,
    least_error,
    measure_pairs,
)
from ._segments import MOST_BLOCKS, PLAN_ROWS, plan_rules

_PLACES = 2048  # of a partner's vertices and edges; when they run out, all are computed anew
_PARTNER_BLOCKS = 6 * GROUP * MOST_BLOCKS  # of points along segments, the most for one partner
_BLOCKS = 6000 + _PARTNER_BLOCKS  # likewise; those in use should stay in the cache
FACET_PLACE = GROUP  # that of the partner itself
# The items of `Cones.counts`: the first running number that is recent, the next one, and the next
# free block; then how many blocks came without their `extras`, and how often those were needed.
_FIRST_PLACE, _NEXT_PLACE, NEXT_BLOCK, PLAIN_BLOCKS, LATE_EXTRAS = range(5)
# The columns of `Facets.marks` for a partner's vertex or edge: the group's facets that are paired
# with a facet around it; and a running number, from which its place follows if it is recent.
NEEDED, _SERIAL = 1, 2

type Cones = Record


def make_cones() -> Cones:
    """Scratch arrays for the faces of pairs. A pair's index is the sum of its two places."""
    cones = record(
        counts=(np.int64, (LATE_EXTRAS + 1,)),
        plans=(float, (PLAN_ROWS, GROUP)),  # the rules for the segments at hand
        weights=(float, (8, GROUP)),  # the weights of the cones at hand
        flat=(float, (20, GROUP)),  # the same for parallel pairs
        faces=(float, (GROUP * _PLACES, 2)),  # by pair, a mean and its error
        solids=(float, (GROUP * _PLACES, 2)),  # the same for an edge and a triangle
        moments=(float, (GROUP * _PLACES, 2)),  # in 2D these three are the means of `_edge_pairs`
        segments=(np.int32, (GROUP * _PLACES,)),  # by pair, its first row in the next four
        extents=(np.int32, (_BLOCKS, 2)),
        headers=(float, (_BLOCKS, 3)),
        blocks=(float, (_BLOCKS, 3 * WIDE)),
        extras=(float, (_BLOCKS, 3 * WIDE)),
    )
    cones.counts[[_FIRST_PLACE, _NEXT_PLACE]] = 1
    cones.counts[PLAIN_BLOCKS] = 10_000  # so that the first few pairs do not decide
    return cones


@inlined
def set_needs(facets: Facets, f: int, mask: int) -> None:
    """Note that a `mask` of facets is paired with facet f. A mask of zero forgets all its needs."""
    marks, kept = facets.marks, -1 if mask else 0
    for k in range(facets.vertices.shape[1]):
        item = unsigned(facets.vertices[f, k])
        marks[item, NEEDED] = marks[item, NEEDED] & kept | mask
    for k in range(facets.edges.shape[1]):
        item = unsigned(len(facets.points) + facets.edges[f, k])
        marks[item, NEEDED] = marks[item, NEEDED] & kept | mask


@inlined
def forget(cones: Cones) -> None:
    """Free all places and blocks."""
    cones.counts[_FIRST_PLACE], cones.counts[NEXT_BLOCK] = cones.counts[_NEXT_PLACE], 0


@inlined
def make_room(cones: Cones) -> None:
    """`forget`, unless there is room for the three edges and vertices of one more partner."""
    places = cones.counts[_NEXT_PLACE] - cones.counts[_FIRST_PLACE] + 2 + 6
    blocks = cones.counts[NEXT_BLOCK] + _PARTNER_BLOCKS
    if places > _PLACES or blocks > _BLOCKS:
        forget(cones)


@inlined
def place_of(facets: Facets, item: int, cones: Cones) -> tuple[int, bool]:
    """The place of a partner's vertex or edge, and whether its values are yet to be computed."""
    is_new = facets.marks[unsigned(item), _SERIAL] < cones.counts[_FIRST_PLACE]
    if is_new:
        facets.marks[unsigned(item), _SERIAL] = cones.counts[_NEXT_PLACE]
        cones.counts[_NEXT_PLACE] += 1
    return GROUP * (2 + facets.marks[unsigned(item), _SERIAL] - cones.counts[_FIRST_PLACE]), is_new


@inlined
def columns_of(k: int, partner_first: bool) -> tuple[int, int]:
    """The columns of the first and the second simplex of a pair, of which one is the partner's."""
    return (unsigned(PARTNER), unsigned(k)) if partner_first else (unsigned(k), unsigned(PARTNER))


@inlined
def plan_segments(
    integrand: Integrand, n: int, shapes: Array, mask: int, partner_first: bool, plans: Array
) -> None:
    """Choose the rules for a `mask` of pairs of a vertex and an edge."""
    for k in range(0, GROUP, WIDE):
        if not mask >> k & BYTE:
            continue
        vertex, edge = columns_of(k, partner_first)
        offset = difference(
            vectors_at(shapes, signed(START), edge), vectors_at(shapes, signed(POINT), vertex)
        )
        size = load_wide(shapes, LENGTH, edge)
        # More pairs share the error at a larger distance, and the cones' weights are larger.
        spread = dot(offset, offset) + size * size
        share = 1.0 / (spread * spread * size if n == 3 else spread)
        allowed = (
            share
            * load_wide(shapes, POINT_ALLOWED, vertex)
            * load_wide(shapes, EDGE_ALLOWED, edge),
            share
            * load_wide(shapes, POINT_ALLOWED + 1, vertex)
            * load_wide(shapes, EDGE_ALLOWED + 1, edge),
        )
        segments = offset, vectors_at(shapes, signed(DIRECTION), edge), size
        plan_rules(integrand, 2 * n - 3, segments, allowed, n == 3, plans, k, mask >> k)


@inlined
def edge_pair_weights(shapes: Array, k: int, weights: Array) -> Lanes:
    """Store the weights of the four segments of eight edges and the partner's edge.

    They are for the edge's start, its end, the partner's start and its end, each with the other
    edge. Returns the squared distance of the lines.
    """
    a, b = vectors_at(shapes, signed(STEP), k), vectors_at(shapes, signed(STEP), signed(PARTNER))
    offset = difference(
        vectors_at(shapes, signed(START), signed(PARTNER)), vectors_at(shapes, signed(START), k)
    )
    normal = cross(a, b)
    s = dot(cross(offset, b), normal) / dot(normal, normal)
    # Projecting that point keeps the two together, even if rounding has moved it along its line.
    rest = difference(scaled(s, a), offset)
    t = dot(rest, b) * (1 / shapes[LENGTH, PARTNER] ** 2)
    rest = shifted(rest, 0.0 - t, b)
    for row, values in enumerate((s, 1.0 - s, t, 1.0 - t)):
        store(weights, row, k, values)
    return dot(rest, rest)


@inlined
def combined(
    values: Array, pairs: tuple[int, ...], weights: Array, row: int, k: int
) -> tuple[float, float]:
    """The `values` of some `pairs` times the `weights` from `row` on, summed; and the error."""
    mean = error = 0.0
    for j, pair in enumerate(pairs):
        weight = weights[row + j, k]
        mean += weight * values[unsigned(pair), 0]
        error += abs(weight) * values[unsigned(pair), 1]
    return mean, error


@helper
def accept(gauge: Gauge, n: int, group: Group, mask: int) -> int:
    """Of a `mask` of `group.means`, set those to zero that are too inaccurate, and return them."""
    shapes, means, failed = group.shapes, group.means, 0
    for k in range(0, GROUP, WIDE):
        wanted = mask >> k & BYTE
        if not wanted:
            continue
        errors = load_wide(means, 1, k)
        centres = vectors_at(shapes, signed(0), k), vectors_at(shapes, signed(0), signed(PARTNER))
        apart = length(difference(*centres))
        if not wanted & ~bits(errors < allowed_error(gauge, n, shapes, k, apart, apart)):
            continue
        _, _, far, allowed = measure_pairs(gauge, n, shapes, k)
        good = bits(errors < max(allowed, least_error(gauge, n, shapes, k, far)))
        store(means, 0, k, where_set(~wanted | good, load_wide(means, 0, k)))
        failed |= (wanted & ~good) << k
    return failed
