"""A group of up to 64 consecutive facets, laid out so that eight of them fill the SIMD lanes.

A group is paired with one other facet at a time, its *partner*. A set of the group's facets, edges
or vertices is a bit mask. Each of them has a column in `Group.shapes` and in `Group.links`. The
partner, and one of its edges and vertices, have the column `PARTNER`, and the next seven as copies.
So a formula for eight pairs reads two columns, and need not know which of them is the partner.
"""

import math

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Record,
    Triangle,
    Vector,
    at_octave,
    by_key,
    choose,
    cross,
    difference,
    dot,
    helper,
    inlined,
    length,
    load_wide,
    record,
    row_of,
    scaled,
    shifted,
    signed,
    store,
    unsigned,
    vectors_at,
    wide,
)
from ._facet_sizes import (
    FACET_SIZES,
    HIGH_MODES,
    LEAST_STAR_RADIUS,
    LEEWAY,
    RADIUS,
    ROUGH,
    ROW_SUM,
    SMOOTH,
    Facets,
    Gauge,
)

GROUP = 64
PARTNER = GROUP + WIDE
BYTE = 2**WIDE - 1
_ROUNDING = by_key(budget.CONE_ROUNDING)

# The rows of `Group.shapes`. A vector takes three rows, and `..._ALLOWED` two: `SMOOTH` and
# `ROUGH`. A facet has its `sizes` and its corners. A triangle also has an orthonormal frame, in
# which its corners are (0, 0), (`BASE`, 0) and (`TIP`, `HEIGHT`); then come 1 / `BASE` and 1 /
# `HEIGHT`.
CORNERS = FACET_SIZES
AXES = CORNERS + 9
BASE, TIP, HEIGHT, PER_BASE, PER_HEIGHT, POINT = range(AXES + 9, AXES + 15)
POINT_ALLOWED = POINT + 3
START, STEP, DIRECTION, LENGTH = range(POINT + 5, POINT + 15, 3)
EDGE_ALLOWED = LENGTH + 1
# The rows of `Group.links`. The first nine hold *places*. A place is a column for the group's own
# simplices, and a multiple of 64 for a partner's, so that the sum of two places names a pair.
FACET_VERTICES, FACET_EDGES, EDGE_ENDS = 0, 3, 6
# The next three have the simplex's own place, and the last two the mask of the facets around it.
FACET, EDGE, VERTEX, AROUND_EDGE, AROUND_VERTEX = range(8, 13)


_COLUMN = 0  # of `Facets.marks`: while a group is loaded, one more than an item's column in it

type Group = Record


def make_group() -> Group:
    """Scratch arrays for a group. `means` has its means of H with the partner, and their errors."""
    group = record(
        shapes=(float, (EDGE_ALLOWED + 2, PARTNER + WIDE)),
        links=(np.int64, (AROUND_VERTEX + 1, PARTNER + WIDE)),
        means=(float, (2, GROUP)),
    )
    group.links[[FACET, EDGE, VERTEX]] = np.arange(PARTNER + WIDE)
    return group


@helper
def load_group(facets: Facets, first: int, stop: int, group: Group) -> int:
    """Lay out as many facets from `first` to `stop` as fit, and return where the group ends."""
    links, marks, edge_start = group.links, facets.marks, len(facets.points)
    for k in range(GROUP):
        links[AROUND_EDGE, k] = links[AROUND_VERTEX, k] = 0
    last, vertices, edges = first, signed(0), signed(0)
    corner_count, edge_count = facets.vertices.shape[1], facets.edges.shape[1]
    while last < stop and vertices + corner_count <= GROUP and edges + edge_count <= GROUP:
        k = last - first
        if k == GROUP:
            break
        turn = describe_facet(facets, last, group, k)
        for a in range(corner_count):
            vertex = facets.vertices[last, (a + turn) % corner_count]
            if not marks[vertex, _COLUMN]:
                describe_vertex(facets, signed(vertex), group, vertices)
                marks[vertex, _COLUMN] = vertices = vertices + 1
            links[FACET_VERTICES + a, k] = column = marks[vertex, _COLUMN] - 1
            links[AROUND_VERTEX, column] |= 1 << k
        for a in range(edge_count):
            edge = facets.edges[last, (a + turn) % edge_count]
            if not marks[edge_start + edge, _COLUMN]:
                describe_edge(facets, signed(edge), group, edges)
                for end in range(2):
                    links[EDGE_ENDS + end, edges] = marks[facets.ends[edge, end], _COLUMN] - 1
                marks[edge_start + edge, _COLUMN] = edges = edges + 1
            links[FACET_EDGES + a, k] = column = marks[edge_start + edge, _COLUMN] - 1
            links[AROUND_EDGE, column] |= 1 << k
        last += 1
    for f in range(first, last):
        for vertex in facets.vertices[f]:
            marks[vertex, _COLUMN] = 0
        for edge in facets.edges[f]:
            marks[edge_start + edge, _COLUMN] = 0
    return last


@inlined
def _put(shapes: Array, row: int, column: int, values: tuple[float, ...]) -> None:
    """Store `values` in some rows of a column and of the next seven, so that no lane is empty."""
    for k, value in enumerate(values):
        store(shapes, row + k, column, wide(value))


@inlined
def describe_vertex(facets: Facets, vertex: int, group: Group, column: int) -> None:
    """Fill a column of `group` with a vertex."""
    for k in range(ROUGH + 1):
        store(group.shapes, POINT + k, column, wide(facets.points[vertex, k]))


@helper
def describe_edge(facets: Facets, edge: int, group: Group, column: int) -> None:
    """Fill a column of `group` with an edge."""
    points, a, b = facets.points, facets.ends[edge, 0], facets.ends[edge, 1]
    step = difference(row_of(points, b), row_of(points, a))
    size = length(step)
    allowed = max(points[a, SMOOTH], points[b, SMOOTH]), max(points[a, ROUGH], points[b, ROUGH])
    values = (*row_of(points, a), *step, *scaled(1 / size, step), size, *allowed)
    _put(group.shapes, signed(START), column, values)


@inlined
def corners_of(facets: Facets, f: int, turn: int) -> Triangle:
    """Three corners of a facet, from corner `turn` on. The last repeats if it has fewer."""
    vertices, last = facets.vertices, facets.vertices.shape[1] - 1
    return (
        row_of(facets.points, vertices[f, turn]),
        row_of(facets.points, vertices[f, min((turn + 1) % 3, last)]),
        row_of(facets.points, vertices[f, min((turn + 2) % 3, last)]),
    )


@helper
def describe_facet(facets: Facets, f: int, group: Group, column: int) -> int:
    """Fill a column of `group` with a facet, and return the corner that comes first.

    A triangle's longest edge is its base. Coordinates in that frame lose no digits for a needle.
    """
    for k in range(FACET_SIZES):
        store(group.shapes, k, column, wide(facets.sizes[f, k]))
    turn = signed(0)
    a, b, c = corners_of(facets, f, turn)
    if facets.vertices.shape[1] == 3:
        sides = difference(b, a), difference(c, b), difference(a, c)
        squares = dot(sides[0], sides[0]), dot(sides[1], sides[1]), dot(sides[2], sides[2])
        turn = 1 if squares[1] > squares[0] else 0
        turn = 2 if squares[2] > max(squares[0], squares[1]) else turn
        a, b, c = corners_of(facets, f, turn)
        base, side = length(difference(b, a)), difference(c, a)
        along = scaled(1 / base, difference(b, a))
        tip = dot(side, along)
        up = shifted(side, -tip, along)
        up = shifted(up, -dot(up, along), along)  # once more, since rounding tilted it
        height = length(up)
        up = scaled(1 / height, up)
        frame = (*along, *up, *cross(along, up), base, tip, height, 1 / base, 1 / height)
        _put(group.shapes, signed(AXES), column, frame)
    _put(group.shapes, signed(CORNERS), column, (*a, *b, *c))
    return turn


@inlined
def touched(links: Array, row: int, mask: int) -> int:
    """The edges or vertices of a `mask` of facets; `row` is `AROUND_EDGE` or `AROUND_VERTEX`."""
    result = 0
    for k in range(GROUP):
        result |= signed(links[row, unsigned(k)] & mask != 0) << k
    return result


@inlined
def gaps(shapes: Array, k: int, centre: Vector, corners: Triangle) -> tuple[Lanes, Lanes]:
    """A lower bound on the distance of eight facets from another, and that of their centres.

    The bound is the gap between the facets along the line through their centres. To spare a root,
    it comes times the distance of the centres, and that distance comes squared.
    """
    centres = vectors_at(shapes, signed(0), k)
    between, own, other = difference(centre, centres), wide(0.0), wide(0.0)
    for a in range(3):
        own = max(own, dot(between, difference(vectors_at(shapes, CORNERS + 3 * a, k), centres)))
        other = max(other, dot(between, difference(centre, corners[a])))
    apart = dot(between, between)
    return max(apart - own - other, 0.0), apart


@inlined
def measure_pairs(gauge: Gauge, n: int, shapes: Array, k: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For eight facets and the partner: the least, central and greatest distance, and tolerance."""
    partner = signed(PARTNER)
    corners = (
        vectors_at(shapes, signed(CORNERS), partner),
        vectors_at(shapes, signed(CORNERS + 3), partner),
        vectors_at(shapes, signed(CORNERS + 6), partner),
    )
    (near, apart), far = gaps(shapes, k, vectors_at(shapes, signed(0), partner), corners), wide(0.0)
    for a in range(n):
        own = vectors_at(shapes, CORNERS + 3 * a, k)
        for corner in corners:
            offset = difference(own, corner)
            far = max(far, dot(offset, offset))
    apart, far = math.sqrt(apart), math.sqrt(far)
    near = max(near / apart, 0.0)  # which also turns 0 / 0 into 0
    return near, apart, far, allowed_error(gauge, n, shapes, k, apart, far)


@inlined
def allowed_error(gauge: Gauge, n: int, shapes: Array, k: int, apart: Lanes, far: Lanes) -> Lanes:
    """The error allowed in the means over eight facets and the partner.

    Every error must be small beside the energy of the highest Fourier modes. It must also be small
    beside the row sums, which are of the size of the least eigenvalue, unless all entries that use
    the pair come from this gauge. The error then has the form J E Jᵀ, which hardly affects smooth
    functions. That holds for the facets of coarse stars, and for the pairs that the sphere cuts,
    whose rules converge slowly.

    The centres are `apart`, and `far` is at most the greatest distance. The number of pairs within
    a distance grows like its n-th power, and they share the error.
    """
    star = max(load_wide(shapes, LEAST_STAR_RADIUS, k), shapes[LEAST_STAR_RADIUS, PARTNER])
    one_gauge = (gauge.coarse_radius < star) + (gauge.support < far)
    allowed = min(
        load_wide(shapes, HIGH_MODES, k) * shapes[HIGH_MODES, PARTNER],
        choose(one_gauge, math.inf, load_wide(shapes, ROW_SUM, k) * shapes[ROW_SUM, PARTNER]),
    )
    spread = max(apart, load_wide(shapes, RADIUS, k) + shapes[RADIUS, PARTNER])
    return allowed / (spread * spread * (spread if n == 3 else wide(1.0)))


@inlined
def least_error(gauge: Gauge, n: int, shapes: Array, k: int, far: Lanes) -> Lanes:
    """The error that counts as rounding, for eight facets and the partner up to `far` from them."""
    size = at_octave(gauge.integrand.table, gauge.integrand.size, max(2 * n - 3, 0), 0.5 * far)
    return _ROUNDING[n] * size * load_wide(shapes, LEEWAY, k) * shapes[LEEWAY, PARTNER]
