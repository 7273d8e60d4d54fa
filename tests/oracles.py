"""Slow, plain computations of exact matrices and solutions. They share no code with the package."""

import itertools
from functools import cache
from math import gamma, inf, pi

import mpmath
import numpy as np
from scipy.special import exprel, roots_legendre


@cache
def gauss(count):
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def fractional_constant(n, s):
    return 4**s * s * gamma(s + n / 2) / (pi ** (n / 2) * gamma(1 - s))


def ball_solution(n, s):
    """The solution of (−Δ)^s u = 1 on the unit ball, and its integral."""
    peak = 4**-s * gamma(n / 2) / (gamma(n / 2 + s) * gamma(1 + s))
    integral = peak * pi ** (n / 2) * gamma(1 + s) / gamma(n / 2 + s + 1)
    return lambda x: peak * np.maximum(1 - (x**2).sum(axis=0), 0) ** s, integral


def ball_obstacle(n, s):
    """f and ψ for which the same u solves the obstacle problem, with contact on |x| ≤ ½."""
    u = ball_solution(n, s)[0]
    return (
        lambda x: 1 - 5 * np.maximum(0.5 - np.linalg.norm(x, axis=0), 0),
        lambda x: u(x) + 0.5 * np.minimum(0.25 - (x**2).sum(axis=0), 0),
    )


def mass_matrix(points, cells):
    corners = cells.shape[1]
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) / gamma(corners)
    matrix = np.zeros((len(points),) * 2)
    blocks = volumes[:, None, None] * (1 + np.eye(corners)) / (corners * (corners + 1))
    np.add.at(matrix, (cells[:, :, None], cells[:, None, :]), blocks)
    return matrix


def jumps(points, cells):
    """The facets, the free vertices, and the jumps of their hats' normal derivatives."""
    facets, columns = {}, []
    for cell in cells:
        gradients = np.linalg.inv(np.column_stack([np.ones(len(cell)), points[cell]]))[1:].T
        for k, inward in enumerate(gradients):
            facet = facets.setdefault(tuple(sorted(np.delete(cell, k))), [len(facets), 0])
            facet[1] += 1
            columns.append((cell, facet[0], gradients @ inward / np.linalg.norm(inward)))
    matrix = np.zeros((len(points), len(facets)))
    for cell, facet, values in columns:
        matrix[cell, facet] += values
    fixed = [vertex for facet, (_, uses) in facets.items() if uses == 1 for vertex in facet]
    free = np.setdiff1d(np.arange(len(points)), fixed)
    return np.array(list(facets)), free, matrix[free]


def matrix_1d(points, cells, beta, delta):
    """The free vertices and the matrix of r^−β, in 120 digits so that nothing cancels."""
    with mpmath.workdps(120):
        x = [mpmath.mpf(float(value)) for value in points[:, 0]]
        beta = mpmath.mpf(beta) + mpmath.mpf(10) ** -40  # steps off the logarithmic exponents
        a, b, c, d = (k - beta for k in range(1, 5))

        def potential(r):
            if delta == inf:
                return -2 * r**d / (a * b * c * d)
            radius = mpmath.mpf(delta)
            t = min(r, radius)
            inside = (
                t**d / (a * b * c * d) - radius**a * t**3 / (6 * a) + radius**b * t**2 / (2 * b)
            )
            return -2 * (inside + (r - t) * radius**c / (2 * c))

        free = np.flatnonzero(np.bincount(cells.ravel()) == 2)
        stencils = []
        for i in free:
            slopes = {
                j: 1 / abs(x[j] - x[i]) for j in cells[(cells == i).any(axis=1)].ravel() if j != i
            }
            stencils.append([*slopes.items(), (i, -sum(slopes.values()))])
        table = [[potential(abs(x[e] - x[f])) for f in range(e + 1)] for e in range(len(x))]
        matrix = np.zeros((len(free),) * 2)
        for i, first in enumerate(stencils):
            for j, second in enumerate(stencils[: i + 1]):
                terms = (u * v * table[max(e, f)][min(e, f)] for e, u in first for f, v in second)
                matrix[i, j] = matrix[j, i] = mpmath.fsum(terms)
    return free, matrix


def potential_2d(beta, delta):
    """H for r^−β in closed form, arranged to stay accurate at β = 2."""
    p = 2 - beta
    if delta == inf:
        return lambda r: -2 * r**2 * np.log(r) * exprel(p * np.log(r)) / (p * (p + 2) ** 2)

    def potential(r):
        t = np.minimum(r, delta)
        log = np.log(t / delta)
        z = p * log
        series = np.polyval([1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2], z)
        remainder = log**2 * np.where(np.abs(z) < 0.01, series, (exprel(z) - 1) / (z + (z == 0)))
        inside = t**2 * (remainder - log * (p + 4) / 4 + (p + 3) / 4)
        return -2 * delta**p * (inside + delta**2 * (p + 2) / 4 * np.log(r / t)) / (p + 2) ** 2

    return potential


def matrix_2d(points, cells, potential):
    """The free vertices and J W Jᵀ, by Gauss rules of ample order."""
    edges, free, jump = jumps(points, cells)
    ends = points[edges] @ np.array([1, 1j])
    lengths = np.abs(ends[:, 1] - ends[:, 0])
    t, w = gauss(220)
    rho, rho_weights = t**3, 3 * t**2 * w

    def along(chosen, order):
        return ends[chosen, :1] + gauss(order)[0] * (ends[chosen, 1:] - ends[chosen, :1])

    def order_for(closeness):
        return np.select(
            [closeness < 4, closeness < 12], [24 if lengths.max() < 0.27 else 56, 72], 300
        )

    means = np.zeros((len(edges),) * 2)
    for e, edge in enumerate(edges):
        apart = np.flatnonzero(~np.isin(edges[:e], edge).any(axis=1))
        gaps = np.abs(along(e, 24)[:, None] - along(apart, 24)[:, None]).min(axis=(1, 2))
        orders = order_for(np.maximum(lengths[e], lengths[apart]) / gaps)
        for order in np.unique(orders):
            chosen, w = apart[orders == order], gauss(order)[1]
            means[e, chosen] = (
                potential(np.abs(along(e, order)[:, None] - along(chosen, order)[:, None])) @ w @ w
            )
        for f in np.setdiff1d(np.arange(e), apart):
            shared = np.intersect1d(edge, edges[f])[0]
            a, b = (
                (points[pair.sum() - shared] - points[shared]) @ [1, 1j]
                for pair in (edge, edges[f])
            )
            height = min(abs(a), abs(b)) * (abs(np.sin(np.angle(a / b))) if (a / b).real > 0 else 1)
            t, w = gauss(int(order_for(2 * max(abs(a), abs(b)) / height)))
            rays = np.abs([a - t * b, t * a - b])
            means[e, f] = (potential(rays[..., None] * rho) @ (rho * rho_weights) @ w).sum()
        means[e, e] = potential(lengths[e] * rho) @ ((1 - rho) * rho_weights)
    jump = jump * lengths
    return free, jump @ (means + means.T) @ jump.T


def thin_matrix_2d(points, cells, beta):
    """Like `matrix_2d` for r^−β at δ = ∞, in closed form and 70 digits, for cells of any shape.

    The mean of r^q over two edges is a sum over four cones, and each of those is a hypergeometric
    function. The vertices are moved by 1e-25, so that no edges are parallel.
    """
    edges, free, _ = jumps(points, cells)
    with mpmath.workdps(70):
        q, shake = 4 - mpmath.mpf(beta), np.random.default_rng(0).normal(size=points.shape)
        z = [mpmath.mpc(*x) + mpmath.mpc(*d) / 10**25 for x, d in zip(points, shake, strict=True)]

        def cross(a, b):
            return (a.conjugate() * b).imag

        @cache
        def along(vertex, a, b):
            if vertex in (a, b):
                return abs(z[b] - z[a]) ** q / (q + 1)
            ends = [(z[k] - z[vertex]) / mpmath.sign(z[b] - z[a]) for k in (a, b)]
            c = abs(ends[0].imag)
            low, high = (
                x.real * mpmath.hyp2f1(0.5, -q / 2, 1.5, -((x.real / c) ** 2)) for x in ends
            )
            return c**q * (high - low) / abs(z[b] - z[a])

        def mean(a, b, c, d):
            s = t = 0
            if (a, b) != (c, d):
                area = cross(z[b] - z[a], z[d] - z[c])
                s, t = (cross(z[c] - z[a], step) / area for step in (z[d] - z[c], z[b] - z[a]))
            first = s * along(a, c, d) + (1 - s) * along(b, c, d)
            return (first + t * along(c, a, b) + (1 - t) * along(d, a, b)) / (q + 2)

        listed = [tuple(edge) for edge in np.sort(edges).tolist()]
        W, J = (
            np.array([[mean(*e, *f) for f in listed] for e in listed]),
            np.zeros((len(z), len(listed)), object),
        )
        for cell in cells.tolist():
            sides = [z[cell[k - 1]] - z[cell[k - 2]] for k in range(3)]
            for i, k in np.ndindex(3, 3):
                edge = listed.index(tuple(sorted((cell[k - 1], cell[k - 2]))))
                J[cell[i], edge] += (sides[i].conjugate() * sides[k]).real / abs(cross(*sides[:2]))
        return free, (J[free] @ W @ J[free].T * -2 / (q * (q - 2)) ** 2).astype(float)


def uniform_stencil_1d(kernel, h, size, breaks):
    """The first row on a uniform mesh, from the definition and the hat's autocorrelation.

    `breaks` lists the distances at which the kernel is not smooth, and ends with the horizon.
    """

    def overlap(z):
        outer, inner = (np.maximum(end - np.abs(z), 0) for end in (2, 1))
        return h * (outer * outer * outer - 4 * inner * inner * inner) / 6

    edges = np.unique([*np.arange(0, breaks[-1], h / 8), *breaks])
    t, w = gauss(30)
    r = (edges[:-1, None] + np.diff(edges)[:, None] * t).ravel()
    weights = (np.diff(edges)[:, None] * w).ravel() * kernel(r)
    k = np.arange(size)[:, None]
    return 2 * (2 * overlap(k) - overlap(k + r / h) - overlap(k - r / h)) @ weights


def solve_obstacle(matrix, load, lower, upper=inf):
    """The minimiser of the energy within bounds, as a bounded least-squares problem."""
    from scipy.optimize import lsq_linear

    factor = np.linalg.cholesky(matrix)
    return lsq_linear(
        factor.T, np.linalg.solve(factor, load), (lower, upper), method="bvls", tol=1e-14
    ).x


def clipped(polygon, normal, level):
    """The part of a convex polygon, with complex corners, where z · normal ≥ level."""
    heights, result = [(z * normal.conjugate()).real - level for z in polygon], []
    for k, (z, height) in enumerate(zip(polygon, heights, strict=True)):
        if (height >= 0) != (heights[k - 1] >= 0):
            result.append(z + (polygon[k - 1] - z) * height / (height - heights[k - 1]))
        if height >= 0:
            result.append(z)
    return result


def energy_by_overlaps(points, cells, values, kernel, delta, order, angles):
    """a(u, u) in 2D from the definition, for a kernel(x, y) that is at worst like 1/r.

    For each offset z in the ball, (u(x) − u(x + z))² is a polynomial on the overlaps of cells with
    moved cells. The mesh must reach a horizon past the support of u.
    """
    corners = points[cells] @ np.array([1, 1j])
    clockwise = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag < 0
    corners[clockwise] = corners[clockwise, ::-1]
    planes = np.linalg.solve(
        np.concatenate([np.ones((len(cells), 3, 1)), points[cells]], axis=2),
        values[cells][..., None],
    )[..., 0]
    inward = 1j * (np.roll(corners, -1, axis=1) - corners)
    levels, active = (corners * inward.conj()).real, np.abs(values[cells]).max(axis=1) > 0
    t, w = gauss(4)
    a, b, weights = np.repeat(t, 4), np.outer(1 - t, t).ravel(), np.outer(w * (1 - t), w).ravel()

    def overlap_integral(z):
        heights = ((corners[:, None, None, :] + z) * inward.conj()[None, :, :, None]).real - levels[
            None, :, :, None
        ]
        pieces = []
        for e, f in np.argwhere((heights.max(axis=3) > 0).all(axis=2) & (active[:, None] | active)):
            polygon = list(corners[e] + z)
            for normal, level in zip(inward[f], levels[f], strict=True):
                polygon = clipped(polygon, normal, level)
            pieces += [(e, f, polygon[0], p, q) for p, q in itertools.pairwise(polygon[1:])]
        e, f, apex, p, q = map(np.array, zip(*pieces, strict=True))
        y = apex[:, None] + (p - apex)[:, None] * a + (q - apex)[:, None] * b
        x, y = (np.array([part.real, part.imag]) for part in (y - z, y))
        here, there = (
            planes[k, :1] + planes[k, 1:2] * at[0] + planes[k, 2:] * at[1]
            for k, at in ((e, x), (f, y))
        )
        return (
            np.abs(((p - apex).conj() * (q - apex)).imag)
            @ ((here - there) ** 2 * kernel(x, y))
            @ weights
        )

    turns = np.exp(1j * pi * (np.arange(angles) + 0.5) / angles)
    radii, radial_weights = gauss(order)
    means = [np.mean([overlap_integral(delta * r * turn) for turn in turns]) for r in radii]
    return 2 * pi * delta**2 * (radii * radial_weights) @ means
