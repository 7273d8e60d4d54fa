"""Gauss rules with a hat function as their weight, for entries of stars that lie apart.

For such stars A_ij = −2 ∬ φ_i φ_j γ. A hat's rule of order m is a tensor grid of mⁿ points, in
coordinates in which the hat, as a probability density, has unit covariance. Along each axis the
nodes are the Gauss points of the hat's marginal density, and the weights are interpolatory. The
rule is exact to degree m, and nearly so to degree 2m − 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array, offsets
from ...support.compiled import (
    WIDTH,
    Table,
    Vector,
    capped,
    compiled,
    difference,
    dot,
    inlined,
    load,
    padded_length,
    row_of,
    signed,
    splat,
    total,
    unsigned,
    weighted_sum,
)
from ...support.geometry import Geometry, simplex_rule

_CHUNK = 10_000  # samples at a time, to stay in the cache


class HatRules(NamedTuple):
    """The Gauss rules of the hat functions of some vertices.

    Attributes:
        points: Four rows: the three components of the offset from the vertex, and the weight.
        start: For each vertex, where its rules begin.
        order_start: Where the rule of each order begins among a vertex's rules.
    """

    points: Array
    start: Array
    order_start: Array


def hat_entries(
    geometry: Geometry, kernel: Table, rows: Array, columns: Array, orders: Array
) -> Array:
    """The entries (rows[k], columns[k]) by rules of the two orders in `orders[k]`."""
    highest = np.zeros(len(geometry.points), dtype=np.int8)
    np.maximum.at(highest, rows, orders[:, 0])
    np.maximum.at(highest, columns, orders[:, 1])
    rules = make_hat_rules(geometry, highest)
    return apply_hat_rules(geometry, kernel, rules, (rows, columns, orders))


def apply_hat_rules(
    geometry: Geometry, kernel: Table, rules: HatRules, entries: tuple[Array, Array, Array]
) -> Array:
    """The values of the `entries` (rows, columns, orders)."""
    values = np.empty(len(entries[0]))
    _integrate(geometry.points, geometry.dim, kernel, rules, entries, values)
    return values


def make_hat_rules(geometry: Geometry, highest: Array) -> HatRules:
    """For each vertex, the rules of all orders up to `highest[vertex]`."""
    n = geometry.dim
    order_start = offsets(np.array([padded_length(m**n) for m in range(int(highest.max()) + 1)]))
    start = offsets(order_start[highest + 1])
    points = np.zeros((4, start[-1]))
    vertices = np.flatnonzero(highest)
    valence = geometry.star_start[vertices + 1] - geometry.star_start[vertices]
    # Stars with equally many cells and the same order are handled together, as one array.
    kinds = valence * 128 + highest[vertices]
    for kind in np.unique(kinds).tolist():
        alike, order = vertices[kinds == kind], kind % 128
        cell_rule = simplex_rule(n, max(2 * order, 3))
        chunks = 1 + len(alike) * (kind // 128) * len(cell_rule[1]) // _CHUNK
        for chunk in np.array_split(alike, min(chunks, len(alike))):
            rules = _gauss_rules(*_samples(geometry, chunk, cell_rule), order)
            for m, (nodes, weights) in enumerate(rules, 1):
                places = (start[chunk] + order_start[m])[:, None] + np.arange(m**n)
                points[:n, places] = nodes.swapaxes(0, 1)
                points[3, places] = weights * geometry.mass[chunk, None]
    return HatRules(points, start, order_start)


def _samples(
    geometry: Geometry, vertices: Array, cell_rule: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A fine rule for each hat, scaled to mass 1: offsets (vertices, n, samples) and weights."""
    barycentric, weights = cell_rule
    first = geometry.star_start[vertices]
    valence = geometry.star_start[vertices[0] + 1] - first[0]
    around = geometry.star_cells[first[:, None] + np.arange(valence)]
    cells = geometry.cells[around]
    others = cells[cells != vertices[:, None, None]].reshape(len(vertices), -1)
    edges = (geometry.points[others] - geometry.points[vertices, None]).swapaxes(1, 2)
    x = edges[:, : geometry.dim].reshape(-1, geometry.dim) @ barycentric[:, 1:].T
    volumes = geometry.volumes[around] / geometry.mass[vertices, None]
    shares = volumes[..., None] * (weights * barycentric[:, 0])
    return x.reshape(len(vertices), geometry.dim, -1), shares.reshape(len(vertices), -1)


def _gauss_rules(x: Array, weights: Array, highest: int) -> Iterator[tuple[Array, Array]]:
    """For each order m in turn, the nodes (hats, n, mⁿ) and the weights of the hats' rules.

    `x` and `weights` are fine rules for the hats, from `_samples`. They are mapped to zero mean and
    unit covariance. The nodes on each axis are the eigenvalues of the marginal's Jacobi matrix. The
    weight of a grid point is the integral of its Lagrange polynomial against the hat.
    """
    hats, n, _ = x.shape
    mean = x @ weights[..., None]
    x = x - mean
    frame = np.linalg.cholesky((x * weights[:, None]) @ x.swapaxes(1, 2))
    x = np.linalg.inv(frame) @ x

    # Stieltjes's procedure gives each marginal's orthonormal polynomials and Jacobi matrix.
    polynomials = np.ones((hats, n, highest, x.shape[2]))
    jacobi = np.zeros((hats, n, highest, highest))
    for k in range(highest):
        following = x * polynomials[:, :, k]
        jacobi[:, :, k, k : k + 1] = shift = (following * polynomials[:, :, k]) @ weights[..., None]
        if k + 1 < highest:
            following -= shift * polynomials[:, :, k]
            if k:
                following -= jacobi[:, :, k, k - 1 : k] * polynomials[:, :, k - 1]
            norm = np.sqrt(np.square(following) @ weights[..., None])
            jacobi[:, :, k + 1, k : k + 1] = norm
            np.divide(following, norm, out=polynomials[:, :, k + 1])
    moments = weights[:, None]
    for axis in range(n - 1):
        moments = (moments[:, :, None] * polynomials[:, axis, None]).reshape(hats, -1, x.shape[2])
    moments = (moments @ polynomials[:, -1].swapaxes(1, 2)).reshape(hats, *n * [highest])

    for m in range(1, highest + 1):
        nodes, vectors = np.linalg.eigh(jacobi[:, :, :m, :m])
        lagrange = vectors * vectors[:, :, :1]  # column k: the Lagrange polynomial of node k
        result = moments[(slice(None), *n * [slice(m)])]
        for axis in range(n):
            result = result.reshape(hats, m, -1).swapaxes(1, 2) @ lagrange[:, axis]
        grid = np.take_along_axis(nodes, np.indices(n * [m]).reshape(1, n, -1), axis=2)
        yield mean + frame @ grid, result.reshape(hats, -1)


@compiled
def _integrate(
    points: Array,
    dim: int,
    kernel: Table,
    rules: HatRules,
    entries: tuple[Array, Array, Array],
    values: Array,
) -> None:
    """Fill `values` with −2 ∬ φ_i φ_j γ for the `entries` (rows, columns, orders)."""
    rows, columns, orders = entries
    for k in range(len(rows)):
        i, j, m_i, m_j = rows[k], columns[k], signed(orders[k, 0]), signed(orders[k, 1])
        if m_i > m_j:  # the longer rule fills the lanes better
            i, j, m_i, m_j = j, i, m_j, m_i
        own = rules.start[i] + rules.order_start[m_i], _point_count(m_i, dim)
        other = rules.start[j] + rules.order_start[m_j], _point_count(m_j, dim)
        between = difference(row_of(points, j), row_of(points, i))
        # A grid's corners lie outside its star, and may come close to those of the other grid.
        closest = budget.HAT_CLOSEST**2 * dot(between, between) if dim > 1 else 0.0
        bounded = capped(kernel, closest)
        # A rule of 9 or 25 points would leave three lanes empty, so its last point goes alone.
        spare = 1 if m_i > 1 and other[1] % WIDTH == 1 else 0
        result = _product_rule(bounded, rules.points, own, (other[0], other[1] - spare), between)
        if spare:
            back = -between[0], -between[1], -between[2]
            result += _product_rule(
                bounded, rules.points, (other[0] + other[1] - 1, spare), own, back
            )
        values[k] = -2 * result


@inlined
def _point_count(order: int, dim: int) -> int:
    return order * (order if dim > 1 else 1) * (order if dim > 2 else 1)


@inlined
def _product_rule(
    kernel: Table, points: Array, first: tuple[int, int], second: tuple[int, int], between: Vector
) -> float:
    """The kernel summed over two ranges (start, count) of points, the second moved by `between`."""
    result = splat(0.0)
    for q in range(unsigned(second[0]), unsigned(second[0] + second[1]), unsigned(WIDTH)):
        x = load(points, 0, q) + splat(between[0])
        y = load(points, 1, q) + splat(between[1])
        z = load(points, 2, q) + splat(between[2])
        result = result + load(points, 3, q) * weighted_sum(
            kernel, signed(0), points, first[0], first[1], x, y, z
        )
    return total(result)
