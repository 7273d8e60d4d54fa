"""Matrices of any kernel from their definitions, by plain quadrature."""

import itertools

import basix
import numpy as np
import scipy.integrate
from numpy.polynomial import legendre


def overlaps(nodes, z):
    """∫ φ_i(x) φ_j(x + z) dx for all hats of a line. Simpson's rule is exact."""
    cuts = np.unique(np.clip(np.concatenate([nodes, nodes - z]), nodes[0], nodes[-1]))
    cuts = cuts[(nodes[0] - z <= cuts) & (cuts <= nodes[-1] - z)]
    x = np.concatenate([cuts[:-1], (cuts[:-1] + cuts[1:]) / 2, cuts[1:]])
    weights = np.outer([1, 4, 1], np.diff(cuts)).ravel() / 6
    ours, theirs = (
        np.array([np.interp(y, nodes, hat) for hat in np.eye(len(nodes))]) for y in (x, x + z)
    )
    return ours * weights @ theirs.T


def by_jumps(nodes, gamma, horizon, breaks=(), tail=0.0):
    """2 ∫ γ(z) (∫ φ_i φ_j − ∫ φ_i(x) φ_j(x + z)) dz on the inner nodes, pairing z with −z.

    The overlaps are cubics in z up to the shortest cell. That keeps the digits beside a blow-up.
    `tail` is ∫ γ beyond the horizon, which must then exceed the line's length.
    """
    inner, shortest = np.s_[1:-1, 1:-1], min(np.diff(nodes).min(), horizon, *breaks)
    mass, samples = overlaps(nodes, 0.0), np.array([1, 2, 3]) / 3
    changes = np.array([mass - overlaps(nodes, t * shortest) for t in samples])
    cubic = np.tensordot(np.linalg.inv(samples[:, None] ** [1, 2, 3]), changes, 1)
    matrix = tail * mass
    for k, part in enumerate(cubic, start=1):
        for sign in (-1, 1)[: 1 if k == 1 else 2]:

            def density(t, k=k, sign=sign):
                z = shortest * t**8
                return 8 * t ** (8 * k + 7) * shortest * (gamma(z) + sign * gamma(-z))

            moment = scipy.integrate.quad(density, 0, 1, epsabs=0, epsrel=1e-10, full_output=1)[0]
            matrix = matrix + moment * (part + sign * part.T) / 2
    cuts = np.abs(nodes[:, None] - nodes).ravel()
    cuts = np.unique(
        np.clip([*cuts, *breaks, *np.geomspace(shortest, horizon, 60)], shortest, horizon)
    )
    places, weights = legendre.leggauss(8)
    for low, high in itertools.pairwise(cuts):
        for z, weight in zip(
            low + (high - low) * (1 + places) / 2, weights * (high - low) / 2, strict=True
        ):
            change = mass - overlaps(nodes, z)
            matrix = matrix + weight * (gamma(z) * change + gamma(-z) * change.T)
    return 2 * matrix[inner]


def hats_at_gauss_points(points, cells, degree):
    """Points (3, m) in all cells, and the weights (vertices, m) of integrals against the hats."""
    dim = points.shape[1]
    kind = [basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron][dim - 1]
    places, weights = basix.make_quadrature(kind, degree)
    hats = np.column_stack([1 - places.sum(axis=1), places])
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    table = np.zeros((len(points), len(cells), len(weights)))
    for corner in range(dim + 1):
        table[cells[:, corner], np.arange(len(cells))] = np.outer(
            volumes, weights * hats[:, corner]
        )
    x = (hats @ points[cells]).reshape(-1, dim).T
    return np.pad(x, ((0, 3 - dim), (0, 0))), table.reshape(len(points), -1)


def double_integrals(points, cells, function, degree):
    """∬ φ_i(x) function(x, y) φ_j(y) for a smooth function, on all vertices."""
    x, table = hats_at_gauss_points(points, cells, degree)
    rows = [function(np.repeat(point[:, None], x.shape[1], 1), x) @ table.T for point in x.T]
    return table @ np.array(rows)
