"""The means over an edge or a triangle that is parallel to a triangle, where cones have no apex.

Here x − y lies in a plane at the height h, at the distance ρ from the foot of the origin. Let Ψ
solve ΔΨ = G in that plane, so that ρ Ψ′ = f with f = Φ(r) − Φ(h). Gauss's theorem moves the
integral of G to pairs of edges, and those go to their segments. Ψ itself is not tabulated, since it
depends on h. But integration by parts turns its mean along a segment into that of −l² f / ρ², plus
values of Ψ at the segment's ends. Those cancel in the sum of all terms, so they are left out
throughout.
"""

import math

from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Table,
    Vector,
    choose,
    difference,
    dot,
    helper,
    inlined,
    load_wide,
    signed,
    store,
    total,
    unsigned,
    vector_at,
    vectors_at,
    wide,
)
from ._blocks import (
    ALONG,
    PLAIN_ERROR,
    PRIMITIVE,
    SQUARE_ERROR,
    WEIGHTS,
    at_foot,
    require_extras,
    rows_of,
)
from ._cones import Cones
from ._groups import (
    AXES,
    BASE,
    CORNERS,
    EDGE,
    EDGE_ENDS,
    FACET_EDGES,
    FACET_VERTICES,
    HEIGHT,
    PARTNER,
    START,
    STEP,
    TIP,
    Group,
)

# The rows of H's table with Φ for an edge and a triangle, Φ for two triangles, and Φ₂′ = r Φ.
_OF_EDGE, _OF_TRIANGLES, _SECOND = range(PRIMITIVE + 1, PRIMITIVE + 4)
# The rows of `Cones.flat` for an edge: nine weights for f / ρ², nine for l² f / ρ², h² and Φ(h).
_PLAIN, _SQUARED, _HEIGHT, _AT_FOOT = 0, 9, 18, 19
_NEXT = (1, 2, 0, 1)

type Planar = tuple[Lanes, Lanes]


@inlined
def _minus(a: Planar, b: Planar) -> Planar:
    return a[0] - b[0], a[1] - b[1]


@inlined
def _inner(a: Planar, b: Planar) -> Lanes:
    return a[0] * b[0] + a[1] * b[1]


@inlined
def _outer(a: Planar, b: Planar) -> Lanes:
    return a[0] * b[1] - a[1] * b[0]


@helper
def parallel_edge_weights(
    table: Table, tilt: float, shapes: Array, columns: tuple[int, int], k: int, cones: Cones
) -> None:
    """Fill eight columns of `cones.flat`, for the edges and the triangles in two `columns`.

    The mean is the flux of −∇Ψ through the triangle's edges b. For the edge a that is a combination
    of the derivatives of Ψ along a and along b, unless the two are parallel. The nine segments are
    a's start with each b, a's end with each b, and each corner with a.
    """
    (edge, triangle), weights, zero = columns, cones.flat, wide(0.0)
    axes = (
        vectors_at(shapes, signed(AXES), triangle),
        vectors_at(shapes, signed(AXES + 3), triangle),
        vectors_at(shapes, signed(AXES + 6), triangle),
    )
    origin, step = (
        vectors_at(shapes, signed(CORNERS), triangle),
        vectors_at(shapes, signed(STEP), edge),
    )
    offset = difference(vectors_at(shapes, signed(START), edge), origin)
    start, a = (
        (dot(offset, axes[0]), dot(offset, axes[1])),
        (dot(step, axes[0]), dot(step, axes[1])),
    )
    height = dot(offset, axes[2]) + 0.5 * dot(step, axes[2])
    store(weights, _HEIGHT, k, height * height)
    store(weights, _AT_FOOT, k, at_foot(table, signed(_OF_EDGE), height * height))
    tip = load_wide(shapes, TIP, triangle), load_wide(shapes, HEIGHT, triangle)
    corners = (zero, zero), (load_wide(shapes, BASE, triangle), zero), tip
    per_area, size = -2.0 / (corners[1][0] * tip[1]), _inner(a, a)
    for row in range(_HEIGHT):
        store(weights, row, k, zero)
    for j in range(3):
        tail, head = _NEXT[j], _NEXT[j + 1]
        b, to_start = _minus(corners[head], corners[tail]), _minus(start, corners[tail])
        area, square, both = _outer(a, b), _inner(b, b), _inner(a, b)
        oblique = tilt * tilt * size * square < area * area
        factor = per_area / choose(oblique, area, square * size)
        flux, along = choose(oblique, 0.0, factor * _outer(to_start, b)), _inner(to_start, a)
        factor = choose(oblique, factor, 0.0)
        terms = (
            (_SQUARED + j, factor * square),
            (_SQUARED + 3 + j, 0.0 - factor * square),
            (_SQUARED + 6 + tail, factor * both),
            (_SQUARED + 6 + head, 0.0 - factor * both),
            (_PLAIN + 3 + j, flux * square * size),
            (_PLAIN + 6 + tail, flux * both * along),
            (_PLAIN + 6 + head, flux * both * (both - along)),
        )
        for row, term in terms:
            store(weights, row, k, load_wide(weights, row, k) + term)


@inlined
def parallel_edge(
    table: Table, links: Array, columns: tuple[int, int], k: int, cones: Cones
) -> tuple[float, float]:
    """The mean over an edge and a triangle and its error, from column k of `cones.flat`."""
    (edge, triangle), weights, blocks = columns, cones.flat, cones.blocks
    sums, error = wide(0.0), 0.0
    for j in range(9):
        if j < 6:
            segment = links[EDGE_ENDS + j // 3, edge] + links[FACET_EDGES + j % 3, triangle]
        else:
            segment = links[FACET_VERTICES + j - 6, triangle] + links[EDGE, edge]
        first, last, across = rows_of(cones, segment, weights[_HEIGHT, k])
        require_extras(table, cones, first, signed(1))
        plain, squared = weights[_PLAIN + j, k], weights[_SQUARED + j, k]
        error += abs(plain) * cones.headers[first, PLAIN_ERROR]
        error += abs(squared) * cones.headers[first, SQUARE_ERROR]
        for row in range(first, last):
            along, rise = (
                load_wide(blocks, row, ALONG),
                load_wide(cones.extras, row, 0) - weights[_AT_FOOT, k],
            )
            square = along * along
            sums = sums + load_wide(blocks, row, WEIGHTS) * rise * (plain + squared * square) / (
                square + across
            )
    return total(sums), error


@inlined
def _local(shapes: Array, row: int, column: int) -> Vector:
    """The point in a `row` and a `column` of `shapes`, in the partner's frame."""
    partner = unsigned(PARTNER)
    offset = difference(vector_at(shapes, row, column), vector_at(shapes, signed(CORNERS), partner))
    return (
        dot(offset, vector_at(shapes, signed(AXES), partner)),
        dot(offset, vector_at(shapes, signed(AXES + 3), partner)),
        dot(offset, vector_at(shapes, signed(AXES + 6), partner)),
    )


@inlined
def _pair_weights(
    ours: tuple[Planar, Planar, Planar],
    theirs: tuple[Planar, Planar, Planar],
    tilt: float,
    weights: Array,
) -> None:
    """Fill three rows of `weights`, for the means of −Ψ, of −2 Ψ on a cone, and of −2 l Ψ.

    Column 3 i + j is the segment of our corner i with their edge j, and 9 more is the reverse.
    """
    for row in range(3):
        for k in range(0, 18, WIDE):
            store(weights, row, k, wide(0.0))
    for i in range(3):
        start, end = _NEXT[i], _NEXT[i + 1]
        a = _minus(ours[end], ours[start])
        for j in range(3):
            tail, head = _NEXT[j], _NEXT[j + 1]
            b, offset = _minus(theirs[head], theirs[tail]), _minus(ours[start], theirs[tail])
            area, square, both, size = _outer(a, b), _inner(b, b), _inner(a, b), _inner(a, a)
            at_start, at_end = unsigned(3 * start + j), unsigned(3 * end + j)
            at_tail, at_head = unsigned(9 + 3 * tail + i), unsigned(9 + 3 * head + i)
            if area * area > tilt * tilt * size * square:
                s = -_outer(offset, b) / area
                t = (_inner(offset, b) + s * both) / square
                weights[1, at_start] += both * s / 2
                weights[1, at_end] += both * (1 - s) / 2
                weights[1, at_tail] += both * t / 2
                weights[1, at_head] += both * (1 - t) / 2
            else:
                factor, to_tail = both * both / square, _inner(offset, a) / size
                to_head, odd = to_tail - both / size, factor / (2 * math.sqrt(size))
                weights[0, at_end] += both
                weights[0, at_tail] += factor * to_tail
                weights[0, at_head] -= factor * to_head
                # The stored l has its middle at l ≥ 0, and here it runs along a.
                weights[2, at_tail] -= math.copysign(odd, to_tail + 0.5)
                weights[2, at_head] += math.copysign(odd, to_head + 0.5)


@helper
def parallel_triangles(
    table: Table, tilt: float, group: Group, own: int, cones: Cones
) -> tuple[float, float]:
    """The mean over the triangle in a column of `group` and the partner, and its error.

    The integral is −Σ a · b · (mean of Ψ over a × b), for the edges a and b as vectors that run
    round the triangles. A cone takes each of those means to four segments, unless a and b are
    parallel. Along the cone's rays Ψ has the mean Ψ − (Φ₂(r) − Φ₂(h)) / ρ² + Φ(h) / 2.
    """
    shapes, links, partner, weights = group.shapes, group.links, unsigned(PARTNER), cones.flat
    x, y = _local(shapes, signed(CORNERS), own), _local(shapes, signed(CORNERS + 3), own)
    z, tip = (
        _local(shapes, signed(CORNERS + 6), own),
        (shapes[TIP, partner], shapes[HEIGHT, partner]),
    )
    ours, theirs = (
        ((x[0], x[1]), (y[0], y[1]), (z[0], z[1])),
        ((0.0, 0.0), (shapes[BASE, partner], 0.0), tip),
    )
    _pair_weights(ours, theirs, tilt, weights)
    height, sums, error = ((x[2] + y[2] + z[2]) / 3) ** 2, wide(0.0), 0.0
    foot = at_foot(table, signed(_OF_TRIANGLES), wide(height))
    second_foot = at_foot(table, signed(_SECOND), wide(height))
    for k in range(unsigned(18)):
        vertex, edge = (own, partner) if k < 9 else (partner, own)
        segment = (
            links[FACET_VERTICES + signed(k) // 3 % 3, vertex]
            + links[FACET_EDGES + signed(k) % 3, edge]
        )
        first, last, across = rows_of(cones, segment, height)
        require_extras(table, cones, first, signed(3))
        plain, of_cone, odd = weights[0, k], weights[1, k], weights[2, k]
        error += 2 * (abs(plain) + abs(of_cone)) * cones.headers[first, SQUARE_ERROR]
        for row in range(first, last):
            along, rise = (
                load_wide(cones.blocks, row, ALONG),
                load_wide(cones.extras, row, WIDE) - foot,
            )
            square, second = along * along, load_wide(cones.extras, row, 2 * WIDE) - second_foot
            terms = ((plain + of_cone) * square * rise + of_cone * second) / (square + across)
            terms = terms + odd * along * rise - 0.5 * of_cone * foot
            sums = sums + load_wide(cones.blocks, row, WEIGHTS) * terms
    areas = _outer(_minus(ours[1], ours[0]), _minus(ours[2], ours[0])) * theirs[1][0] * tip[1] / 4
    return total(sums) / areas, error / abs(areas)
