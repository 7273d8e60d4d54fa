"""The means of H over the facets of a group and their partner, by Gauss rules on both."""

import math
from typing import NamedTuple

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Lanes,
    Table,
    bits,
    by_key,
    choose,
    difference,
    helper,
    inlined,
    lane,
    load_wide,
    lowest_bit,
    shifted,
    signed,
    store,
    unsigned,
    vector_at,
    vectors_at,
    weighted_sum,
    where_set,
    wide,
)
from ...support.geometry import (
    MAX_DEGREE,
    FacetRules,
    Workspace,
    facet_rules,
    load_simplices,
    make_workspace,
    rule_of,
    share_places,
)
from ._adaptive_mean import adaptive_mean, place_rule
from ._error_model import degrees_needed, error_rate, error_sources
from ._facet_sizes import RADIUS, Facets, Gauge
from ._groups import BYTE, CORNERS, GROUP, PARTNER, Group, least_error, measure_pairs
from ._slices import Slices, make_slices

_TOUCHING_SHARE = by_key(budget.TOUCHING_FACETS)


class GaussScratch(NamedTuple):
    """The rules, and scratch arrays for subdividing pairs."""

    rules: FacetRules
    work: Workspace
    slices: Slices


def make_gauss_scratch() -> GaussScratch:
    """Scratch arrays for one thread."""
    rules = facet_rules()
    return GaussScratch(rules, make_workspace(rules), make_slices())


@helper
def gauss_means(gauge: Gauge, n: int, group: Group, mask: int, scratch: GaussScratch) -> int:
    """Add the means for a `mask` of facets to `group.means`, and return those that are too close.

    Each pair has its own two degrees. Lanes with the same degrees are integrated together.
    """
    shapes, close = group.shapes, 0
    for k in range(0, GROUP, WIDE):
        pending = mask >> k & BYTE
        if not pending:
            continue
        near, apart, far, allowed = measure_pairs(gauge, n, shapes, k)
        own, other = load_wide(shapes, RADIUS, k), wide(shapes[RADIUS, PARTNER])
        clear = where_set(pending, budget.FACET_CLEARANCE * max(own, other) < near)
        close |= (pending & ~bits(clear)) << k
        if not bits(clear):
            continue
        sources = error_sources(gauge.integrand, signed(0), near, far)
        allowed = choose(clear, allowed, math.inf)  # other lanes must not prolong the search
        p = degrees_needed(n - 1, own, error_rate(n - 1, own, other, near, apart), sources, allowed)
        q = degrees_needed(
            n - 1, other, error_rate(n - 1, other, own, near, apart), sources, allowed
        )
        pending = bits(clear * (max(p, q) < MAX_DEGREE[n - 1] + 0.5))
        close |= (bits(clear) & ~pending) << k
        while pending:
            degrees = lane(p, lowest_bit(pending)), lane(q, lowest_bit(pending))
            same = pending & bits(abs(p - degrees[0]) + abs(q - degrees[1]) < 0.5)
            chosen = (
                rule_of(scratch.rules, n - 1, int(degrees[0])),
                rule_of(scratch.rules, n - 1, int(degrees[1])),
            )
            means = _product_rule(gauge.integrand.table, shapes, k, chosen, scratch)
            store(group.means, 0, k, load_wide(group.means, 0, k) + where_set(same, means))
            pending &= ~same
    return close


@inlined
def _product_rule(
    table: Table,
    shapes: Array,
    k: int,
    chosen: tuple[tuple[int, int], tuple[int, int]],
    scratch: GaussScratch,
) -> Lanes:
    """The means over eight facets and the partner, by the two `chosen` rules."""
    rules, points, column = scratch.rules, scratch.work.points, signed(PARTNER)
    partner = (
        vector_at(shapes, signed(CORNERS), column),
        vector_at(shapes, signed(CORNERS + 3), column),
        vector_at(shapes, signed(CORNERS + 6), column),
    )
    place_rule(rules, chosen[1], partner, points)
    base = vectors_at(shapes, signed(CORNERS), k)
    first = difference(vectors_at(shapes, signed(CORNERS + 3), k), base)
    second = difference(vectors_at(shapes, signed(CORNERS + 6), k), base)
    (start, count), base, means = chosen[0], difference(base, partner[0]), wide(0.0)
    for point in range(unsigned(start), unsigned(start + count)):
        u, v, weight = rules.points[1, point], rules.points[2, point], rules.points[3, point]
        x, y, z = shifted(shifted(base, u, first), v, second)
        means = means + weight * weighted_sum(table, signed(0), points, 0, chosen[1][1], x, y, z)
    return means


@helper
def subdivided_means(
    gauge: Gauge,
    facets: Facets,
    numbers: tuple[int, int],
    group: Group,
    masks: tuple[int, int],
    scratch: GaussScratch,
) -> None:
    """Like `gauss_means`, for any pairs. The `numbers` are the group's first and the partner's.

    The `masks` are the facets to integrate, and those that are close enough for cones.
    """
    (first, f), n, work = numbers, facets.vertices.shape[1], scratch.work
    for k in range(0, GROUP, WIDE):
        pending = masks[0] >> k & BYTE
        if not pending:
            continue
        _, _, far, allowed = measure_pairs(gauge, n, group.shapes, k)
        least = budget.SUBDIVIDED_ROUNDING * least_error(gauge, n, group.shapes, k, far)
        least = where_set(masks[1] >> k, least)
        while pending:
            place, pending = signed(lowest_bit(pending)), pending & pending - 1
            load_simplices(
                facets.points, facets.vertices[first + k + place], facets.vertices[f], work
            )
            tolerance = lane(allowed, place) * (_TOUCHING_SHARE[n] if share_places(work) else 1.0)
            mean = adaptive_mean(
                gauge.integrand,
                scratch.rules,
                work,
                scratch.slices,
                max(tolerance, lane(least, place)),
            )
            group.means[0, k + place] = mean
