"""In 2D, the means of H over a group's edges and their partner, from means along segments.

A cone takes two edges to the means of H's ray mean along four segments, in `Cones.faces`. Parallel
edges have no apex. They need the means of H and of l H along three segments, in `Cones.solids` and
`Cones.moments`, which are computed only once a batch has met such a pair often.
"""

import math

from ...support.base import Array
from ...support.compiled import (
    WIDE,
    at_square,
    bits,
    choose,
    cross,
    difference,
    dot,
    helper,
    inlined,
    load_wide,
    lowest_bit,
    signed,
    store,
    total,
    unsigned,
    vectors_at,
    wide,
)
from ._cones import (
    LATE_EXTRAS,
    NEEDED,
    Cones,
    accept,
    combined,
    edge_pair_weights,
    make_room,
    place_of,
    plan_segments,
)
from ._error_model import Integrand
from ._facet_sizes import Facets, Gauge
from ._groups import (
    AROUND_VERTEX,
    BYTE,
    DIRECTION,
    EDGE_ENDS,
    GROUP,
    LENGTH,
    PARTNER,
    START,
    STEP,
    Group,
    describe_edge,
    describe_vertex,
    touched,
)
from ._segments import BLOCKS, ERROR, MOMENT_ERROR, SQUARE, rule_block

_OFTEN = 8  # one in so many partners


@inlined
def edge_means(gauge: Gauge, facets: Facets, f: int, group: Group, mask: int, cones: Cones) -> int:
    """Put the means for a `mask` of edges into `group.means`, and return those that failed."""
    shapes, links, column, parallel = group.shapes, group.links, signed(PARTNER), 0
    make_room(cones)
    describe_edge(facets, f, group, column)
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            edge_pair_weights(shapes, k, cones.weights)
            parallel |= _parallel_weights(shapes, k, gauge.tilt, mask >> k, cones.flat) << k
    cones.counts[LATE_EXTRAS] += _OFTEN - 1 if parallel else -1
    for end in range(2):
        vertex = signed(facets.vertices[f, end])
        place, is_new = place_of(facets, vertex, cones)
        links[EDGE_ENDS + end, PARTNER] = place
        if is_new or (parallel and not cones.segments[place]):
            cones.segments[place] = both = parallel != 0 or cones.counts[LATE_EXTRAS] > 0
            describe_vertex(facets, vertex, group, column)
            _segment_means(gauge.integrand, group, facets.marks[vertex, NEEDED], place, both, cones)
    vertices = touched(links, signed(AROUND_VERTEX), mask)
    _segment_means(gauge.integrand, group, vertices, signed(0), parallel != 0, cones)

    start, end, pending = links[EDGE_ENDS, PARTNER], links[EDGE_ENDS + 1, PARTNER], mask & ~parallel
    while pending:
        e, pending = lowest_bit(pending), pending & pending - 1
        pairs = links[EDGE_ENDS, e], links[EDGE_ENDS + 1, e], start + signed(e), end + signed(e)
        mean, error = combined(cones.faces, pairs, cones.weights, signed(0), e)
        group.means[0, e], group.means[1, e] = mean / 2, error / 2
    while parallel:
        e, parallel = lowest_bit(parallel), parallel & parallel - 1
        ends = start + signed(e), end + signed(e)
        plain = combined(cones.solids, (*ends, links[EDGE_ENDS + 1, e]), cones.flat, signed(0), e)
        odd = combined(cones.moments, ends, cones.flat, signed(3), e)
        group.means[0, e], group.means[1, e] = plain[0] + odd[0], plain[1] + odd[1]
    return accept(gauge, signed(2), group, mask)


@inlined
def _parallel_weights(shapes: Array, k: int, tilt: float, mask: int, weights: Array) -> int:
    """Return which of a `mask` of eight edges are parallel to the partner, and store their weights.

    Let x run along the edge a, at the fraction s, and let V(s) be the mean over the partner b. Its
    mean is V(1) − ∫ s V′ ds, and V′ is a · b / b² times the difference of H at the ends of b.
    """
    partner, along = signed(PARTNER), vectors_at(shapes, signed(DIRECTION), k)
    sine = cross(along, vectors_at(shapes, signed(DIRECTION), partner))[2]
    parallel = mask & bits(abs(sine) < tilt)
    if parallel:
        per_length, step = (
            1.0 / load_wide(shapes, LENGTH, k),
            vectors_at(shapes, signed(STEP), partner),
        )
        offset = difference(
            vectors_at(shapes, signed(START), k), vectors_at(shapes, signed(START), partner)
        )
        first, size = dot(offset, along), dot(step, along)
        for end, start in enumerate((first, first - size)):
            factor = float(1 - 2 * end) / size
            store(weights, end, k, factor * start)
            # The stored l has its middle at l ≥ 0, and here it runs along a.
            store(weights, 3 + end, k, choose(start * per_length < -0.5, factor, 0.0 - factor))
        store(weights, 2, k, wide(1.0))
    return parallel


@helper
def _segment_means(
    integrand: Integrand, group: Group, mask: int, place: int, both: bool, cones: Cones
) -> None:
    """The means for the partner's vertex at a `place`, or for the partner's edge if that is 0.

    With `both`, those for parallel edges are computed too.
    """
    plans, table = cones.plans, integrand.table
    plan_segments(integrand, signed(2), group.shapes, mask, place > 0, plans)
    while mask:
        k, mask = lowest_bit(mask), mask & mask - 1
        sums = plain = odd = measure = wide(0.0)
        for block in range(int(plans[BLOCKS, k])):
            along, weights = rule_block(plans, k, block)
            square = along * along + plans[SQUARE, k]
            sums, measure = sums + weights * at_square(table, signed(1), square), measure + weights
            if both:
                values = weights * at_square(table, signed(0), square)
                plain, odd = plain + values, odd + values * along
        pair, scale, error = unsigned(place) + k, 1 / total(measure), plans[ERROR, k]
        cones.faces[pair, 0], cones.faces[pair, 1] = scale * total(sums), error
        if both:
            cones.solids[pair, 0], cones.solids[pair, 1] = scale * total(plain), error
            cones.moments[pair, 0] = scale * total(odd)
            cones.moments[pair, 1] = math.sqrt(error * plans[MOMENT_ERROR, k])
