"""From points on the bases of cones to points along their rays, for simplices that touch.

A ray runs from an apex on the shared face (ρ = 0) to a pair of points on a base (ρ = 1), and stops
where |x − y| reaches the horizon. Differences of hat functions grow like ρ along it, so they are
evaluated on the base, and the weights get a factor ρ².
"""

import math
from typing import NamedTuple

from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Table,
    at_offset,
    compiled,
    difference,
    dot,
    load,
    signed,
    splat,
    store,
)
from ._pair_points import SHARP, SHARPNESS, WEIGHT
from ._pair_sums import vectors_at


class Cones(NamedTuple):
    """The cones of pairs that share equally many vertices.

    Attributes:
        shared: The number of shared vertices.
        power: The exponent of ρ in the cones' density ρ^power (1 − ρ)^(shared − 1).
        rule: Nodes and weights from `ray_rules`.
        horizon: Where rays stop.
    """

    shared: int
    power: int
    rule: Array
    horizon: float


@compiled
def fill_rays(cones: Cones, table: Table, listed: Array, nodes: Array, weights: Array) -> None:
    """Fill a column of `nodes` and `weights` with a rule along each listed point's ray.

    They have a row for each point of `cones.rule`, or else two rows. With two, the rule is the
    Gauss rule whose weight function is the integrand without σ, which is exact for a cubic σ.
    """
    zero, rule = splat(0.0), cones.rule
    for k in range(0, nodes.shape[1], WIDTH):
        z = difference(vectors_at(listed, signed(0), k), vectors_at(listed, signed(3), k))
        distance = math.sqrt(dot(z, z))
        last, scale = min(1.0, cones.horizon / distance), load(listed, WEIGHT, k)
        for _ in range(cones.power + 1):
            scale = scale * last
        mass = first = second = third = zero
        for m in range(rule.shape[1]):
            rho = last * rule[0, m]
            weight = rule[1, m] * rho * rho
            for _ in range(cones.shared - 1):
                weight = weight * (1.0 - rho)
            if len(nodes) == rule.shape[1]:
                store(nodes, m, k, rho)
                store(weights, m, k, scale * weight)
                continue
            weight = weight * at_offset(table, signed(0), rho * distance, zero, zero)
            mass, first = mass + weight, first + weight * rho
            second, third = second + weight * rho * rho, third + weight * rho * rho * rho
        if len(nodes) == rule.shape[1]:
            continue
        inverse = 1.0 / max(mass, 1e-300)
        mean = max(first * inverse, 1e-10 * last)
        variance = max(second * inverse - mean * mean, 1e-10 * mean * mean)
        skew = (third * inverse - mean * (3.0 * variance + mean * mean)) / variance
        gap = math.sqrt(skew * skew + 4.0 * variance)
        low = max(mean + 0.5 * (skew - gap), 1e-8 * mean)
        high = min(mean + 0.5 * (skew + gap), last)
        for m in range(2):
            rho, share = (high, mean - low) if m else (low, high - mean)
            kernel = max(at_offset(table, signed(0), rho * distance, zero, zero), 1e-300)
            store(nodes, m, k, rho)
            store(weights, m, k, scale * share / max(high - low, 1e-300) * (mass / kernel))


@compiled
def move_along_rays(
    apexes: Array, ends: Array, listed: Array, ray: tuple[Array, Array], row: int, moved: Array
) -> None:
    """Fill `moved` with node `row` of each ray from a pair's apex. `ray` is from `fill_rays`."""
    start = 0
    for pair in range(len(ends)):
        for k in range(start, ends[pair], WIDTH):
            rho = load(ray[0], row, k)
            for axis in range(6):
                apex = apexes[pair, axis % 3]
                store(moved, axis, k, apex + rho * (load(listed, axis, k) - apex))
            store(moved, WEIGHT, k, load(ray[1], row, k))
            store(moved, SHARPNESS, k, splat(SHARP))
        start = ends[pair]
