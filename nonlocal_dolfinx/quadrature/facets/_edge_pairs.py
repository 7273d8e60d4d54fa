"""In 2D, the means of H over a group's edges and their partner, from four segments each."""

from ...support.compiled import (
    WIDE,
    at_square,
    helper,
    inlined,
    lowest_bit,
    signed,
    total,
    unsigned,
    wide,
)
from ._cones import (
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
    EDGE_ENDS,
    GROUP,
    PARTNER,
    Group,
    describe_edge,
    describe_vertex,
    touched,
)
from ._segments import BLOCKS, ERROR, SQUARE, rule_block


@inlined
def edge_means(gauge: Gauge, facets: Facets, f: int, group: Group, mask: int, cones: Cones) -> int:
    """Put the means for a `mask` of edges into `group.means`, and return those that failed."""
    shapes, links, column = group.shapes, group.links, signed(PARTNER)
    make_room(cones)
    for end in range(2):
        vertex = signed(facets.vertices[f, end])
        place, is_new = place_of(facets, vertex, cones)
        links[EDGE_ENDS + end, PARTNER] = place
        if is_new:
            describe_vertex(facets, vertex, group, column)
            _segment_means(gauge.integrand, group, facets.marks[vertex, NEEDED], place, cones)
    describe_edge(facets, f, group, column)
    _segment_means(
        gauge.integrand, group, touched(links, signed(AROUND_VERTEX), mask), signed(0), cones
    )

    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            edge_pair_weights(shapes, k, cones.weights)
    start, end, pending = links[EDGE_ENDS, PARTNER], links[EDGE_ENDS + 1, PARTNER], mask
    while pending:
        e, pending = lowest_bit(pending), pending & pending - 1
        pairs = links[EDGE_ENDS, e], links[EDGE_ENDS + 1, e], start + signed(e), end + signed(e)
        mean, error = combined(cones.faces, pairs, cones.weights, signed(0), e)
        group.means[0, e], group.means[1, e] = mean / 2, error / 2
    return accept(gauge, signed(2), group, mask)


@helper
def _segment_means(integrand: Integrand, group: Group, mask: int, place: int, cones: Cones) -> None:
    """The means for the partner's vertex at a `place`, or for the partner's edge if that is 0."""
    plans = cones.plans
    plan_segments(integrand, signed(2), group.shapes, mask, place > 0, plans)
    while mask:
        k, mask = lowest_bit(mask), mask & mask - 1
        sums = measure = wide(0.0)
        for block in range(int(plans[BLOCKS, k])):
            along, weights = rule_block(plans, k, block)
            values = at_square(integrand.table, signed(1), along * along + plans[SQUARE, k])
            sums, measure = sums + weights * values, measure + weights
        pair = unsigned(place) + k
        cones.faces[pair, 0], cones.faces[pair, 1] = total(sums) / total(measure), plans[ERROR, k]
