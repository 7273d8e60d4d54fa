"""One row of W: the means of H over a facet e and each of its partners.

The partners are the facets f ≤ e for which some wanted entry needs W_ef. Partners that use the same
two rules are of one kind, and form a linked list so that they can be integrated together.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Four,
    by_key,
    choose,
    column_of,
    difference,
    dot,
    helper,
    inlined,
    lane,
    length,
    load,
    row_of,
    shifted,
    signed,
    splat,
    store,
    triangle_of,
    unsigned,
    vectors_of,
    weighted_sum,
)
from ...support.geometry import MAX_DEGREE, FacetRules, Workspace, load_pair, rule_of, share_places
from ._adaptive_mean import adaptive_mean, place_rule
from ._error_model import Integrand, degrees_needed, error_rate, error_sources
from ._facet_pairs import RADIUS, Facets, Gauge, allowed_error

_TOUCHING_SHARE = by_key(budget.TOUCHING_FACETS)
# A pair that uses rules of the degrees p and q has the kind p · _BASE + q. Two more kinds are for
# pairs that need `adaptive_mean`, and for those beyond the support of H.
_BASE = int(MAX_DEGREE.max()) + 1
_CLOSE, _BEYOND = _BASE**2, _BASE**2 + 1

# The rows of `RowScratch.found`. The first three are a lower bound on the distance between the
# facets, the distance between their centres, and their greatest distance.
_NEAR, _APART, _FAR, _RADII, _TOLERANCE, _OWN_RATE, _OTHER_RATE, _KIND = range(8)


class RowScratch(NamedTuple):
    """Scratch arrays for one row of W.

    Attributes:
        partners: The other facets, with room for a last group of four.
        means: The row of W, by facet.
        found: A column for each partner, with the rows named above.
        latest: By kind, the position in `partners` of the last partner of that kind, or −1.
        earlier: By position, the position of the previous partner of the same kind, or −1.
        kinds: The kinds that occur among the partners.
    """

    partners: Array
    means: Array
    found: Array
    latest: Array
    earlier: Array
    kinds: Array


def make_row_scratch(facet_count: int) -> RowScratch:
    """Scratch arrays for rows of W with `facet_count` columns."""
    partners, earlier = np.zeros((2, facet_count + WIDTH), dtype=np.int32)
    latest, kinds = np.full((2, _BEYOND + 2), -1, dtype=np.int32)
    found = np.zeros((_KIND + 1, len(partners)))
    return RowScratch(partners, np.zeros(facet_count), found, latest, earlier, kinds)


@inlined
def fill_row(
    gauge: Gauge,
    facets: Facets,
    e: int,
    count: int,
    row: RowScratch,
    rules: FacetRules,
    work: Workspace,
) -> None:
    """Fill `row.means` with the means of H over facet e and each of its `count` partners.

    Pairs that use the same rules are integrated four at a time, one in each lane. The mean over e
    and itself is halved, because the caller adds every pair (e, f) together with (f, e).
    """
    count = _within_support(gauge.support, facets.sizes, e, count, row)
    for k in range(_sort_by_kind(gauge, facets, e, count, row)):
        kind = row.kinds[k]
        place, row.latest[kind] = signed(row.latest[kind]), -1
        if kind < _CLOSE:
            degrees = divmod(kind, _BASE)
            _integrate_kind(gauge.integrand, facets, e, place, degrees, row, rules, work)
        while kind == _CLOSE and place >= 0:
            f = signed(row.partners[place])
            tolerance = row.found[_TOLERANCE, place]
            load_pair(facets.vertices, facets.corners, e, f, work)
            if share_places(work):
                tolerance *= _TOUCHING_SHARE[facets.vertices.shape[1]]
            mean = adaptive_mean(gauge.integrand, rules, work, tolerance)
            row.means[f] = mean / 2 if e == f else mean
            place = signed(row.earlier[place])


@inlined
def _within_support(support: float, sizes: Array, e: int, count: int, row: RowScratch) -> int:
    """Drop the partners that lie far beyond H's support, and return how many are left."""
    kept, centre = 0, row_of(sizes, e)
    for k in range(count):
        f = unsigned(row.partners[k])
        between = difference(row_of(sizes, f), centre)
        row.means[f], row.partners[unsigned(kept)] = 0.0, f
        kept += dot(between, between) < (support + sizes[e, RADIUS] + sizes[f, RADIUS]) ** 2
    return kept


@inlined
def _sort_by_kind(gauge: Gauge, facets: Facets, e: int, count: int, row: RowScratch) -> int:
    """Find each partner's kind, link partners of the same kind, and return the number of kinds.

    Three separate loops find the distances and tolerances, the rates of convergence, and the
    degrees. The processor can then overlap the slow divisions and roots of several partners.
    """
    partners, found, n = row.partners, row.found, facets.vertices.shape[1]
    for k in range(count, count + WIDTH - 1):
        partners[k] = partners[0]
    for k in range(0, count, WIDTH):
        _measure(gauge, facets, e, _partners(partners, (k, k + 1, k + 2, k + 3)), found, k)
    for k in range(0, count, WIDTH):
        near, radii = load(found, _NEAR, k), load(found, _RADII, k)
        radius, apart = splat(facets.sizes[e, RADIUS]), load(found, _APART, k)
        store(found, _OWN_RATE, k, error_rate(n - 1, radius, radii, near, apart))
        store(found, _OTHER_RATE, k, error_rate(n - 1, radii, radius, near, apart))
    for k in range(0, count, WIDTH):
        near, radii = load(found, _NEAR, k), load(found, _RADII, k)
        radius = splat(facets.sizes[e, RADIUS])
        clear, reached = budget.FACET_CLEARANCE * max(radius, radii) < near, near < gauge.support
        sources = error_sources(gauge.integrand, signed(0), near, load(found, _FAR, k))
        # Close pairs and pairs beyond H's support need no degree, and must not prolong the search.
        allowed = choose(clear * reached, load(found, _TOLERANCE, k), math.inf)
        p = degrees_needed(n - 1, radius, load(found, _OWN_RATE, k), sources, allowed)
        q = degrees_needed(n - 1, radii, load(found, _OTHER_RATE, k), sources, allowed)
        whole = clear * (max(p, q) < MAX_DEGREE[n - 1] + 0.5)
        kinds = choose(whole, p * float(_BASE) + q, float(_CLOSE))
        store(found, _KIND, k, choose(reached, kinds, float(_BEYOND)))
    kind_count = 0
    for k in range(count):
        kind = unsigned(signed(found[_KIND, k]))
        if row.latest[kind] < 0:
            row.kinds[kind_count] = kind
            kind_count += 1
        row.earlier[k], row.latest[kind] = row.latest[kind], k
    return kind_count


@inlined
def _partners(partners: Array, places: Four) -> Four:
    return (
        unsigned(partners[unsigned(places[0])]),
        unsigned(partners[unsigned(places[1])]),
        unsigned(partners[unsigned(places[2])]),
        unsigned(partners[unsigned(places[3])]),
    )


@inlined
def _measure(gauge: Gauge, facets: Facets, e: int, four: Four, found: Array, k: int) -> None:
    """Store the distances between e and four facets, and the errors allowed in their means."""
    sizes, corners, n = facets.sizes, facets.corners, facets.vertices.shape[1]
    centre, centres = row_of(sizes, e), vectors_of(sizes, four, signed(0))
    between = difference(centres, centre)
    # How far each facet extends towards the other along the line between their centres.
    own_extent = other_extent = far = splat(0.0)
    for a in range(unsigned(0), unsigned(3 * n), unsigned(3)):
        own = corners[e, a], corners[e, a + 1], corners[e, a + 2]
        other = vectors_of(corners, four, signed(a))
        own_extent = max(own_extent, dot(between, difference(own, centre)))
        other_extent = max(other_extent, dot(between, difference(centres, other)))
        for corner in triangle_of(corners, e):
            offset = difference(other, corner)
            far = max(far, dot(offset, offset))
    apart, far, radii = length(between), math.sqrt(far), column_of(sizes, four, RADIUS)
    spread = max(apart, sizes[e, RADIUS] + radii)
    store(found, _NEAR, k, max(apart - (own_extent + other_extent) / apart, 0.0))
    store(found, _APART, k, apart)
    store(found, _FAR, k, far)
    store(found, _RADII, k, radii)
    store(found, _TOLERANCE, k, allowed_error(gauge, facets, e, four, spread, far))


@helper
def _integrate_kind(
    integrand: Integrand,
    facets: Facets,
    e: int,
    place: int,
    degrees: tuple[int, int],
    row: RowScratch,
    rules: FacetRules,
    work: Workspace,
) -> None:
    """Fill `row.means` for the linked list of partners that begins at position `place`."""
    dim, own = facets.vertices.shape[1] - 1, triangle_of(facets.corners, e)
    own_rule, (start, count) = rule_of(rules, dim, degrees[0]), rule_of(rules, dim, degrees[1])
    place_rule(rules, own_rule, own, work.points)
    while place >= 0:
        second = _next(row, place)
        third = _next(row, second)
        last = _next(row, third)
        four = _partners(row.partners, (place, second, third, last))
        base = vectors_of(facets.corners, four, signed(0))
        first_edge = difference(vectors_of(facets.corners, four, signed(3)), base)
        second_edge = difference(vectors_of(facets.corners, four, signed(6)), base)
        base, means = difference(base, own[0]), splat(0.0)
        for k in range(unsigned(start), unsigned(start + count)):
            u, v, weight = rules.points[1, k], rules.points[2, k], rules.points[3, k]
            x, y, z = shifted(shifted(base, u, first_edge), v, second_edge)
            means = means + weight * weighted_sum(
                integrand.table, signed(0), work.points, 0, own_rule[1], x, y, z
            )
        for k in range(WIDTH):
            row.means[four[k]] = lane(means, k)
        place = signed(row.earlier[last])


@inlined
def _next(row: RowScratch, place: int) -> int:
    """The next position in a linked list. The last position repeats, to fill the SIMD lanes."""
    following = signed(row.earlier[unsigned(place)])
    return following if following >= 0 else place
