"""The mean of H over two facets that touch or are close, to an absolute tolerance."""

import math

from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Lanes,
    Table,
    Triangle,
    Vector,
    at_offset,
    difference,
    helper,
    inlined,
    load,
    shifted,
    signed,
    splat,
    store,
    total,
    weighted_sum,
)
from ...support.geometry import (
    MAX_DEGREE,
    FacetRules,
    Workspace,
    corner_row,
    halve,
    measure_pair,
    rule_of,
    separate,
    simplex_at,
)
from ._error_model import Integrand, degrees_needed, error_rate, error_sources
from ._slices import WORTH_SLICING, Slices, slice_rule, sliced_points

_MAX_HALVINGS = 1_000_000


@inlined
def mapped(
    rules: FacetRules, k: int, simplex: Triangle, origin: Vector
) -> tuple[Lanes, Lanes, Lanes]:
    """The points k to k + 3 of `rules`, mapped onto a simplex, relative to `origin`."""
    base = difference(simplex[0], origin)
    first, second = difference(simplex[1], simplex[0]), difference(simplex[2], simplex[0])
    u, v = load(rules.points, 1, k), load(rules.points, 2, k)
    return shifted(shifted(base, u, first), v, second)


@inlined
def place_rule(rules: FacetRules, rule: tuple[int, int], simplex: Triangle, points: Array) -> None:
    """Fill `points` with a rule on a simplex, relative to its first corner, and the weights."""
    for k in range(0, rule[1], WIDTH):
        x, y, z = mapped(rules, rule[0] + k, simplex, simplex[0])
        store(points, 0, k, x)
        store(points, 1, k, y)
        store(points, 2, k, z)
        store(points, 3, k, load(rules.points, 3, rule[0] + k))


@inlined
def _product_rule(
    table: Table,
    row: int,
    rules: FacetRules,
    points: Array,
    pair: tuple[Triangle, Triangle],
    chosen: tuple[tuple[int, int], tuple[int, int]],
) -> float:
    """The mean over two simplices by the `chosen` rules, of which the second has more points."""
    count, (other_start, other_count), origin = chosen[0][1], chosen[1], pair[0][0]
    place_rule(rules, chosen[0], pair[0], points)
    result = splat(0.0)
    for k in range(other_start, other_start + other_count, WIDTH):
        x, y, z = mapped(rules, k, pair[1], origin)
        result = result + load(rules.points, 3, k) * weighted_sum(
            table, row, points, 0, count, x, y, z
        )
    return total(result)


@inlined
def _by_slices(
    table: Table, row: int, work: Workspace, pair: int, slices: Slices, count: int
) -> float:
    """The mean over two segments, by the `count` points of their `slice_rule`."""
    result = splat(0.0)
    for k in range(0, count, WIDTH):
        x, y, weight = sliced_points(work, pair, slices, k)
        z = difference(x, y)
        result = result + weight * at_offset(table, row, z[0], z[1], z[2])
    return total(result)


@helper
def adaptive_mean(
    integrand: Integrand, rules: FacetRules, work: Workspace, slices: Slices, tolerance: float
) -> float:
    """The mean of H over the pair of simplices in the first slot of `work`; NaN if they overlap.

    A touching pair is a union of cones over its shared vertices, as in Sauter–Schwab rules. It is
    replaced by the cones' bases, for which `integrand` tabulates the mean of H along a ray. A pair
    that needs more than the highest degree has its larger simplex halved, unless it is two nearly
    parallel segments. The parts' errors count as independent, so their squares add up to that of
    `tolerance`.
    """
    row, pending, halvings, result = work.shared[0], 1, 0, 0.0
    while pending > 0:
        pair = pending - 1
        if work.shared[pair] > 0:
            pending += separate(work, pair) - 1
            continue
        a, b = work.dims[pair, 0], work.dims[pair, 1]
        first, second = corner_row(pair, signed(0)), corner_row(pair, signed(1))
        radius_a, radius_b, distance, near, far = measure_pair(work, pair)
        sources = error_sources(integrand, row, near, far)
        allowed = tolerance / math.sqrt(work.weights[pair])
        own_rate = error_rate(a, radius_a, radius_b, near, distance)
        other_rate = error_rate(b, radius_b, radius_a, near, distance)
        p = int(degrees_needed(a, radius_a, own_rate, sources, allowed))
        q = int(degrees_needed(b, radius_b, other_rate, sources, allowed))
        if a == b == 1 and p * q > WORTH_SLICING:
            count = slice_rule(integrand, row, work, pair, (allowed, math.inf, math.inf), slices)
            if count:
                result += work.weights[pair] * _by_slices(
                    integrand.table, row, work, pair, slices, count
                )
                pending -= 1
                continue
        if p > MAX_DEGREE[a] or q > MAX_DEGREE[b]:
            halvings += 1
            if halvings > _MAX_HALVINGS or pending == len(work.weights):
                return math.nan
            halve(work, pair, 0 if radius_a > radius_b else 1)
            pending += 1
            continue
        chosen = rule_of(rules, a, p), rule_of(rules, b, q)
        if chosen[0][1] > chosen[1][1]:
            first, second, chosen = second, first, (chosen[1], chosen[0])
        simplices = simplex_at(work.corners, first), simplex_at(work.corners, second)
        mean = _product_rule(integrand.table, row, rules, work.points, simplices, chosen)
        result += work.weights[pair] * mean
        pending -= 1
    return result
