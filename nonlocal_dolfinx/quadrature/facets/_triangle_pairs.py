"""In 3D, the means of H over a group's triangles and their partner.

Two planes meet, and so do a line and a plane. So the first two steps of `_cones` have their apex at
x = y, and only replace H by its ray means. They leave *faces*: pairs of edges, and pairs of a
vertex and a triangle, for which x − y fills a flat polygon at some height h over the origin. With
Φ′ = r G, the last ray mean is 2 (Φ(r) − Φ(h)) / (r² − h²). The values of Φ along a segment serve
all the faces around it.
"""

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Table,
    Vector,
    at_octave,
    bits,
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
from ._blocks import ALONG, PLAIN_ERROR, PRIMITIVE, VALUES, WEIGHTS, at_foot, fill_blocks, rows_of
from ._cones import (
    FACET_PLACE,
    NEEDED,
    Cones,
    columns_of,
    combined,
    edge_pair_weights,
    make_room,
    place_of,
)
from ._facet_sizes import RADIUS, Facets, Gauge
from ._groups import (
    AROUND_EDGE,
    AROUND_VERTEX,
    AXES,
    BASE,
    BYTE,
    CORNERS,
    EDGE,
    EDGE_ENDS,
    FACET,
    FACET_EDGES,
    FACET_VERTICES,
    GROUP,
    LENGTH,
    PARTNER,
    PER_BASE,
    PER_HEIGHT,
    POINT,
    START,
    STEP,
    TIP,
    VERTEX,
    Group,
    describe_edge,
    describe_vertex,
    touched,
)
from ._parallel import parallel_edge, parallel_edge_weights, parallel_triangles

# The rows of `Cones.weights` after a face's weights: h² and Φ(h).
_HEIGHT, _AT_FOOT = 6, 7


@helper
def triangle_means(
    gauge: Gauge, facets: Facets, partner: tuple[int, int], group: Group, mask: int, cones: Cones
) -> None:
    """Put the means for a `mask` of triangles into `group.means`, with bounds on their errors.

    The `partner` is a facet's number and its first corner. It is described in `group` already.
    """
    (f, turn), links, table = partner, group.links, gauge.integrand.table
    column, edge_start, yes, no = signed(PARTNER), len(facets.points), mask != 0, mask == 0
    make_room(cones)
    for a in range(3):
        vertex = signed(facets.vertices[f, (a + turn) % 3])
        place, is_new = place_of(facets, vertex, cones)
        links[FACET_VERTICES + a, PARTNER] = links[VERTEX, PARTNER] = place
        if is_new:
            needed = facets.marks[vertex, NEEDED]
            describe_vertex(facets, vertex, group, column)
            fill_blocks(
                gauge.integrand, group, touched(links, signed(AROUND_EDGE), needed), yes, cones
            )
            _vertex_faces(table, group, needed, yes, cones)
    for a in range(3):
        edge = signed(facets.edges[f, (a + turn) % 3])
        place, is_new = place_of(facets, edge_start + edge, cones)
        links[FACET_EDGES + a, PARTNER] = links[EDGE, PARTNER] = place
        if is_new:
            needed = facets.marks[edge_start + edge, NEEDED]
            describe_edge(facets, edge, group, column)
            for end in range(2):
                links[EDGE_ENDS + end, PARTNER] = place_of(
                    facets, signed(facets.ends[edge, end]), cones
                )[0]
            fill_blocks(
                gauge.integrand, group, touched(links, signed(AROUND_VERTEX), needed), no, cones
            )
            _edge_faces(table, group, touched(links, signed(AROUND_EDGE), needed), cones)
            _solids(gauge, group, needed, yes, cones)
    links[FACET, PARTNER] = FACET_PLACE
    _vertex_faces(table, group, touched(links, signed(AROUND_VERTEX), mask), no, cones)
    _solids(gauge, group, touched(links, signed(AROUND_EDGE), mask), no, cones)
    _pairs(table, gauge.tilt, group, mask, cones)


@inlined
def _in_frame(shapes: Array, triangle: int, vector: Vector) -> Vector:
    """A vector as the changes of the hats of a triangle's corners 1 and 2, and its height."""
    second = dot(vector, vectors_at(shapes, signed(AXES + 3), triangle))
    second = second * load_wide(shapes, PER_HEIGHT, triangle)
    first = dot(vector, vectors_at(shapes, signed(AXES), triangle))
    first = (first - second * load_wide(shapes, TIP, triangle)) * load_wide(
        shapes, PER_BASE, triangle
    )
    return first, second, dot(vector, vectors_at(shapes, signed(AXES + 6), triangle))


@inlined
def _squared_tilt(shapes: Array, triangle: int, tilt: float) -> Lanes:
    """The square of the angle that counts as parallel. Rounding turns a needle's plane further."""
    narrowness = load_wide(shapes, BASE, triangle) * load_wide(shapes, PER_HEIGHT, triangle)
    angle = max(budget.NEEDLE_TILT * narrowness, tilt)
    return angle * angle


@inlined
def _store_foot(table: Table, square: Lanes, weights: Array, k: int) -> None:
    store(weights, _HEIGHT, k, square)
    store(weights, _AT_FOOT, k, at_foot(table, signed(PRIMITIVE), square))


@inlined
def _fill_face(cones: Cones, pair: int, segments: tuple[int, ...], k: int) -> None:
    """Compute a face from the pairs that are its `segments`, with the weights in column k."""
    weights, blocks, sums, sizes = cones.weights, cones.blocks, wide(0.0), wide(0.0)
    height, foot, error = weights[_HEIGHT, k], weights[_AT_FOOT, k], 0.0
    for j, segment in enumerate(segments):
        row, last, across = rows_of(cones, segment, height)
        error += abs(weights[j, k]) * cones.headers[row, PLAIN_ERROR]
        while True:
            along, rise = load_wide(blocks, row, ALONG), load_wide(blocks, row, VALUES) - foot
            shares = weights[j, k] * load_wide(blocks, row, WEIGHTS) / (along * along + across)
            sums, sizes, row = sums + shares * rise, sizes + abs(shares), row + unsigned(1)
            if row == last:
                break
    error += budget.SEGMENT_ROUNDING * abs(foot) * total(sizes)  # of Φ(r) − Φ(h)
    cones.faces[unsigned(pair), 0], cones.faces[unsigned(pair), 1] = total(sums), error


@helper
def _vertex_faces(table: Table, group: Group, mask: int, partner_first: bool, cones: Cones) -> None:
    """Compute the faces for a `mask` of pairs of a vertex and a triangle."""
    shapes, links = group.shapes, group.links
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            vertex, triangle = columns_of(k, partner_first)
            corner = vectors_at(shapes, signed(CORNERS), triangle)
            offset = difference(vectors_at(shapes, signed(POINT), vertex), corner)
            first, second, height = _in_frame(shapes, triangle, offset)
            for row, values in enumerate((1.0 - first - second, first, second)):
                store(cones.weights, row, k, 2.0 * values)
            _store_foot(table, height * height, cones.weights, k)
    while mask:
        own, mask = lowest_bit(mask), mask & mask - 1
        vertex, triangle = columns_of(signed(own), partner_first)
        place = links[VERTEX, vertex]
        segments = (
            place + links[FACET_EDGES, triangle],
            place + links[FACET_EDGES + 1, triangle],
            place + links[FACET_EDGES + 2, triangle],
        )
        _fill_face(cones, place + links[FACET, triangle], segments, own)


@helper
def _edge_faces(table: Table, group: Group, mask: int, cones: Cones) -> None:
    """Compute the faces for a `mask` of edges and the partner's edge."""
    links = group.links
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            _store_foot(table, edge_pair_weights(group.shapes, k, cones.weights), cones.weights, k)
    place, start, end = (
        links[EDGE, PARTNER],
        links[EDGE_ENDS, PARTNER],
        links[EDGE_ENDS + 1, PARTNER],
    )
    while mask:
        own, mask = lowest_bit(mask), mask & mask - 1
        edge = signed(own)
        segments = (
            place + links[EDGE_ENDS, own],
            place + links[EDGE_ENDS + 1, own],
            start + edge,
            end + edge,
        )
        _fill_face(cones, place + edge, segments, own)


@helper
def _solids(gauge: Gauge, group: Group, mask: int, partner_first: bool, cones: Cones) -> None:
    """Compute the means for a `mask` of pairs of an edge and a triangle, from five faces each.

    An edge in the triangle's plane has the weight zero in any pair, so its mean is left out.
    """
    shapes, links, table, tilt = group.shapes, group.links, gauge.integrand.table, gauge.tilt
    parallel = within = 0
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            edge, triangle = columns_of(k, partner_first)
            corner = vectors_at(shapes, signed(CORNERS), triangle)
            offset = difference(vectors_at(shapes, signed(START), edge), corner)
            start = _in_frame(shapes, triangle, offset)
            step = _in_frame(shapes, triangle, vectors_at(shapes, signed(STEP), edge))
            s, size = (0.0 - start[2]) / step[2], load_wide(shapes, LENGTH, edge)
            first, second = start[0] + s * step[0], start[1] + s * step[1]
            found = 0.5 * s, 0.5 - 0.5 * s, 1.0 - first - second, first, second
            for row, values in enumerate(found):
                store(cones.weights, row, k, 2 / 3 * values)
            least = _squared_tilt(shapes, triangle, tilt) * (size * size + dot(offset, offset))
            flat, low = bits(step[2] * step[2] < least), bits(start[2] * start[2] < least)
            parallel, within = parallel | (flat & ~low) << k, within | (flat & low) << k
            if (parallel & mask) >> k & BYTE:
                parallel_edge_weights(table, tilt, shapes, (edge, triangle), k, cones)
    parallel, within, mask = parallel & mask, within & mask, mask & ~parallel & ~within
    while within:
        own, within = lowest_bit(within), within & within - 1
        edge, triangle = columns_of(signed(own), partner_first)
        size = at_octave(table, gauge.integrand.size, signed(1), shapes[LENGTH, edge])
        pair = unsigned(links[EDGE, edge] + links[FACET, triangle])
        cones.solids[pair, 0], cones.solids[pair, 1] = 0.0, size
    while mask:
        own, mask = lowest_bit(mask), mask & mask - 1
        edge, triangle = columns_of(signed(own), partner_first)
        line, plane = links[EDGE, edge], links[FACET, triangle]
        faces = (
            plane + links[EDGE_ENDS, edge],
            plane + links[EDGE_ENDS + 1, edge],
            line + links[FACET_EDGES, triangle],
            line + links[FACET_EDGES + 1, triangle],
            line + links[FACET_EDGES + 2, triangle],
        )
        pair = unsigned(line + plane)
        cones.solids[pair, 0], cones.solids[pair, 1] = combined(
            cones.faces, faces, cones.weights, signed(0), own
        )
    while parallel:
        own, parallel = lowest_bit(parallel), parallel & parallel - 1
        edge, triangle = columns_of(signed(own), partner_first)
        pair = unsigned(links[EDGE, edge] + links[FACET, triangle])
        cones.solids[pair, 0], cones.solids[pair, 1] = parallel_edge(
            table, links, (edge, triangle), own, cones
        )


@inlined
def _pairs(table: Table, tilt: float, group: Group, mask: int, cones: Cones) -> None:
    """Compute the means for a `mask` of triangles and the partner, from six solids each."""
    shapes, links, means, parallel = group.shapes, group.links, group.means, 0
    for k in range(0, GROUP, WIDE):
        if mask >> k & BYTE:
            parallel |= _pair_weights(shapes, k, tilt, cones.weights) << k
    while mask:
        own, mask = lowest_bit(mask), mask & mask - 1
        if parallel >> signed(own) & 1:
            means[0, own], means[1, own] = parallel_triangles(table, tilt, group, own, cones)
            continue
        solids = (
            FACET_PLACE + links[FACET_EDGES, own],
            FACET_PLACE + links[FACET_EDGES + 1, own],
            FACET_PLACE + links[FACET_EDGES + 2, own],
            signed(own) + links[FACET_EDGES, PARTNER],
            signed(own) + links[FACET_EDGES + 1, PARTNER],
            signed(own) + links[FACET_EDGES + 2, PARTNER],
        )
        means[0, own], means[1, own] = combined(cones.solids, solids, cones.weights, signed(0), own)


@inlined
def _pair_weights(shapes: Array, k: int, tilt: float, weights: Array) -> int:
    """Store the weights for eight triangles and the partner, and return those that are parallel.

    The apex may be anywhere on the line in which the planes meet. It is put where the sum of the
    weights' squares is least.
    """
    partner, corner = unsigned(PARTNER), vectors_at(shapes, signed(CORNERS), k)
    offset = difference(corner, vectors_at(shapes, signed(CORNERS), partner))
    start = _in_frame(shapes, partner, offset)
    u = _in_frame(shapes, partner, difference(vectors_at(shapes, signed(CORNERS + 3), k), corner))
    v = _in_frame(shapes, partner, difference(vectors_at(shapes, signed(CORNERS + 6), k), corner))
    # From the centroid straight to the line.
    down = 2.0 * u[2] - v[2], 2.0 * v[2] - u[2]
    step = (start[2] + (u[2] + v[2]) * (1 / 3)) / (down[0] * u[2] + down[1] * v[2])
    a, b = 1 / 3 - step * down[0], 1 / 3 - step * down[1]
    c, d = start[0] + a * u[0] + b * v[0], start[1] + a * u[1] + b * v[1]
    # Then along it.
    da, db = v[2], 0.0 - u[2]
    dc, dd = da * u[0] + db * v[0], da * u[1] + db * v[1]
    own, other = (da, db, da + db), (dc, dd, dc + dd)
    slope = dot((a, b, a + b - 1.0), own) + dot((c, d, c + d - 1.0), other)
    step = slope / (dot(own, own) + dot(other, other))
    a, b, c, d = a - step * da, b - step * db, c - step * dc, d - step * dd
    for row, values in enumerate((1.0 - a - b, a, b, 1.0 - c - d, c, d)):
        store(weights, row, k, 0.5 * values)
    radius = load_wide(shapes, RADIUS, k)
    least = _squared_tilt(shapes, partner, tilt) * (radius * radius + dot(offset, offset))
    return bits(u[2] * u[2] + v[2] * v[2] < least)
