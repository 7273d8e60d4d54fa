"""Quadrature rules on points, segments, triangles and tetrahedra."""

import math
from functools import cache
from typing import NamedTuple

import basix
import numpy as np
import scipy.special

from ..base import Array
from ..compiled import Lanes, by_key, inlined, padded_length

# By the dimension of the simplex. Past this degree, halving the simplex is cheaper.
MAX_DEGREE = by_key({0: 0, 1: 31, 2: 20})
CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


@cache
def simplex_rule(dim: int, degree: int) -> tuple[Array, Array]:
    """Barycentric points (m, dim + 1) and positive weights that sum to one."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    tabulated = dim > 1 and 0 < degree <= (30 if dim == 2 else 15) and (dim, degree) != (3, 4)
    kind = basix.QuadratureType.xiao_gimbutas if tabulated else basix.QuadratureType.gauss_jacobi
    points, weights = map(np.asarray, basix.make_quadrature(CELL_TYPES[dim], degree, rule=kind))
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def lobatto_rule(count: int) -> tuple[Array, Array, Array]:
    """Lobatto nodes on [−1, 1], weights that sum to one, and a matrix for an error estimate.

    The matrix maps values to the two highest Legendre coefficients. Nodes at the ends detect a jump
    near them. They are moved slightly inwards, so that a jump exactly at an end is ignored.
    """
    nodes = np.array([-1.0, *scipy.special.roots_jacobi(count - 2, 1, 1)[0], 1.0])
    polynomials = np.polynomial.legendre.legvander(nodes, count - 1)
    weights = 1 / (count * (count - 1) * polynomials[:, -1] ** 2)
    return nodes.clip(-1 + 1e-10, 1 - 1e-10), weights, np.linalg.inv(polynomials)[-2:]


def ray_rules(
    dimensions: int, blow_up: float, count: int, growth: int = 2, milder: float | None = None
) -> Array:
    """Nodes and weights along the rays of touching simplices, by the number of shared vertices.

    `dimensions` is the sum of the two simplices' dimensions. The integrand behaves like ρ^(growth −
    blow_up), where `growth` is 2 for continuous functions and 0 for a jump. A cone whose base has d
    dimensions adds the density ρ^d, so these are Gauss–Jacobi rules for the product. The first
    factor is then divided out of the weights, since the integrand contains it. The caller
    multiplies by the rest of the density, (1 − ρ)^(shared − 1). The integrand may have a second
    term, whose power is higher by `milder`.
    """
    rays = np.zeros((dimensions // 2 + 2, 2, count))
    for shared in range(1, len(rays)):
        base = dimensions - shared
        power = base + growth - blow_up
        if power <= -1:  # only a cell with itself, where nothing jumps
            continue
        nodes, weights = scipy.special.roots_sh_jacobi(count, power + 1, power + 1)
        if milder is not None:
            weights = _for_two_powers(nodes, weights, power, milder)
        rays[shared] = (
            nodes,
            weights * nodes ** (base - power) / scipy.special.beta(base + 1, shared),
        )
    return rays


def _for_two_powers(nodes: Array, weights: Array, power: float, gap: float) -> Array:
    """Change the `weights` for ρ^power least, so that they also integrate ρ^gap times a quadratic.

    Gauss rules converge slowly for that. The basis (ρ^gap − 1) / gap turns into log ρ for gap = 0.
    """
    degrees = np.arange(3)[:, None]
    extra = nodes**degrees * scipy.special.boxcox(nodes, gap)
    exact = -1 / ((power + 1 + degrees) * (power + 1 + degrees + gap))
    kept = np.polynomial.chebyshev.chebvander(2 * nodes - 1, len(nodes) - 4).T
    missed = np.append(exact.ravel() - extra @ weights, np.zeros(len(kept)))
    return weights + np.linalg.lstsq(np.vstack([extra, kept]), missed, rcond=1e-9)[0]


class FacetRules(NamedTuple):
    """The rules for simplices of up to two dimensions, each padded with points of no weight.

    Attributes:
        points: Four rows: three barycentric coordinates and the weight.
        start: Where the rule for [dimension, degree] begins.
        size: The number of points of that rule, without the padding.
    """

    points: Array
    start: Array
    size: Array


@cache
def facet_rules() -> FacetRules:
    """All rules up to `MAX_DEGREE`, packed for compiled code."""
    start = np.zeros((3, max(MAX_DEGREE) + 1), dtype=np.int64)
    count = np.ones_like(start)
    packed: list[Array] = []
    for dim, highest in enumerate(MAX_DEGREE.tolist()):
        for degree in range(highest + 1):
            points, weights = simplex_rule(dim, degree)
            rule = np.zeros((4, padded_length(len(weights))))
            rule[: dim + 1] = points[:1].T
            rule[: dim + 1, : len(weights)], rule[3, : len(weights)] = points.T, weights
            start[dim, degree], count[dim, degree] = sum(p.shape[1] for p in packed), len(weights)
            packed.append(rule)
    return FacetRules(np.hstack(packed), start, count)


@inlined
def rule_of(rules: FacetRules, dim: int, degree: int) -> tuple[int, int]:
    """The start of a rule in `rules.points`, and its number of points."""
    return rules.start[dim, degree], rules.size[dim, degree]


@inlined
def bernstein_rate(radius: Lanes, gap: Lanes, from_centre: Lanes) -> Lanes:
    """The factor by which each further degree multiplies the error on a simplex of this radius.

    The integrand is singular on another simplex, which is at least `gap` from the first simplex and
    `from_centre` from the first's centre. The factor is 1 / ρ for the largest Bernstein ellipse
    that avoids the singularity. The arguments may be floats or SIMD vectors (`Lanes`).
    """
    major = max(math.sqrt(gap * gap + radius * radius), from_centre)
    return radius / (major + math.sqrt(max(major * major - radius * radius, 0.0)))
