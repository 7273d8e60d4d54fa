"""The mean of H over a pair of facets: how accurate it must be, and the quick way to it."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import helper, inlined, signed
from .._types import Array
from ..kernels._radial import RadialLaw
from ._geometry import Geometry, radii
from ._rules import MAX_DEGREE, FacetRules, rule_of
from ._simplex_pairs import (
    Integrand,
    Workspace,
    adaptive_mean,
    degree_needed,
    error_sources,
    load_pair,
    product_rule,
)
from ._vectors import difference, dot, length, row_of, triangle_of

# Shares of `tol` for one pair of facets by dimension, fitted to measured errors.
_ROW_SUM_SHARE = (0.0, 0.0, 2.0, 2.0)
_SHORT_WAVE_SHARE = (0.0, 0.0, 0.003, 0.003)

# The columns of `Facets.sizes`, after the three of the centre.
_RADIUS, _ROW_SUM, _SHORT_WAVE, _LEAST_REACH = 3, 4, 5, 6


class Gauge(NamedTuple):
    """One choice of H, and the multiples of M and K that go with it.

    Attributes:
        support: The distance from which H is zero; infinite if there is none.
        coarse_reach: Stars of a larger radius take all their entries from this gauge.
    """

    integrand: Integrand
    mass: float
    stiffness: float
    support: float
    coarse_reach: float


class Facets(NamedTuple):
    """The facets of some stars.

    Attributes:
        vertices: (facets, n), in lexical order.
        corners: (facets, 9): the coordinates of the vertices, the last repeated if n < 3.
        sizes: The centre, and the columns named above.
    """

    vertices: Array
    corners: Array
    sizes: Array


def measure_facets(geometry: Geometry, law: RadialLaw, tol: float, vertices: Array) -> Facets:
    """The facets with their sizes, which depend on the mesh alone and not on the entries asked."""
    n, corners = geometry.dim, geometry.points[vertices]
    centre, radius = corners.mean(axis=1), radii(corners)
    measure = (1.0, 2 * radius, 1.3 * radius**2)[n - 1]
    thickness = geometry.thickness[vertices].max(axis=1)
    # ∫φ over the jump of ∂φ/∂ν: how much an error in the mean of H weighs in a row.
    row_sum = thickness * geometry.mass[vertices].min(axis=1) / measure
    row_sum *= math.sqrt(_ROW_SUM_SHARE[n] * tol * law.floor)
    # The least energy of a function whose slope jumps by 1 / measure across the facet.
    energy = thickness**3 * law.symbol(math.pi / thickness) / measure
    short_wave = np.sqrt(_SHORT_WAVE_SHARE[n] * tol * energy * (2 * radius) ** n)
    least_reach = geometry.least_reach[vertices].max(axis=1)
    sizes = np.column_stack([centre, radius, row_sum, short_wave, least_reach])
    padded = corners[:, np.minimum(np.arange(3), n - 1)]
    return Facets(vertices, np.ascontiguousarray(padded.reshape(-1, 9)), sizes)


@inlined
def pair_mean(
    gauge: Gauge, facets: Facets, e: int, f: int, rules: FacetRules, work: Workspace
) -> float:
    """The mean of H over two facets, halved if they are the same: the mirror adds it again."""
    sizes, dim = facets.sizes, facets.vertices.shape[1] - 1
    between = difference(row_of(sizes, e), row_of(sizes, f))
    both, radius = sizes[e, _RADIUS] + sizes[f, _RADIUS], max(sizes[e, _RADIUS], sizes[f, _RADIUS])
    if dot(between, between) >= (gauge.support + both) ** 2:
        return 0.0
    apart = length(between)
    tolerance = _tolerance(gauge, facets, e, f, apart)

    # Most pairs are of like size and well apart: one degree serves both, and nothing is halved.
    reach = apart - radius
    if reach > 1.6 * radius and 1.4 * both > 2 * radius > 0:
        apart_row = signed(0)
        sources = error_sources(gauge.integrand, apart_row, apart - both, apart + both)
        ratio = radius / reach  # a close bound on the Bernstein rate, without a square root
        degree = degree_needed(
            dim, radius, ratio * (0.5 + 0.16 * ratio * ratio), sources, tolerance
        )
        if degree <= MAX_DEGREE[dim]:
            rule = rule_of(rules, dim, degree)
            pair = triangle_of(facets.corners, e), triangle_of(facets.corners, f)
            return product_rule(
                gauge.integrand.table, apart_row, rules, work.points, pair, (rule, rule)
            )
    return _close_mean(gauge.integrand, facets, e, f, rules, work, tolerance)


@inlined
def _tolerance(gauge: Gauge, facets: Facets, e: int, f: int, apart: float) -> float:
    """The error allowed in the mean of H over the two facets.

    Every error must be small beside the energy of short waves. It must also spare the row sums,
    which are as small as the least eigenvalue, unless all entries that the pair enters come from
    this gauge: the error then has the form J E Jᵀ, which long waves do not feel. That holds for
    the pairs that the sphere cuts, whose rules converge slowly.
    """
    sizes, n = facets.sizes, facets.vertices.shape[1]
    both = sizes[e, _RADIUS] + sizes[f, _RADIUS]
    whole = max(sizes[e, _LEAST_REACH], sizes[f, _LEAST_REACH]) > gauge.coarse_reach
    if not whole and apart + both > gauge.support:
        for a in range(n):
            for b in range(n):
                squared = 0.0
                for axis in range(n):
                    squared += (
                        facets.corners[e, 3 * a + axis] - facets.corners[f, 3 * b + axis]
                    ) ** 2
                whole = whole or squared > gauge.support * gauge.support
    allowed = sizes[e, _SHORT_WAVE] * sizes[f, _SHORT_WAVE]
    if not whole:
        allowed = min(allowed, sizes[e, _ROW_SUM] * sizes[f, _ROW_SUM])
    spread = max(apart, both)
    return allowed / (spread * spread * (spread if n == 3 else 1.0))


@helper
def _close_mean(
    integrand: Integrand,
    facets: Facets,
    e: int,
    f: int,
    rules: FacetRules,
    work: Workspace,
    tolerance: float,
) -> float:
    load_pair(facets.vertices, facets.corners, signed(e), signed(f), work)
    return adaptive_mean(integrand, rules, work, tolerance) * (0.5 if e == f else 1.0)
