"""A rule of n + 1 points for each hat function, which is exact for quadratics."""

import itertools

import numpy as np

from ...spaces import LocalMesh
from ...support.base import Array
from ...support.geometry import cell_gradients, simplex_rule


def hat_rules(mesh: LocalMesh, cells: Array) -> tuple[Array, Array]:
    """Each local hat's integral over some `cells`, and its quadrature points. Collective.

    The points (dofs, n + 1, 3) have equal weights. They are the corners of a regular simplex that
    is stretched to have the hat's mean and covariance.
    """
    dim, corners, count = mesh.dim, mesh.cells[cells], len(mesh.points)
    barycentric, weights = simplex_rule(dim, 3)
    places = mesh.points[corners][..., :dim]
    edges = places[:, None] - places[:, :, None]  # from each corner to all
    volumes = cell_gradients(mesh.points, corners)[0][:, None]
    first = np.einsum("q,qa,qb->ab", weights, barycentric, barycentric)
    second = np.einsum("q,qa,qb,qc->abc", weights, barycentric, barycentric, barycentric)

    def summed(shares: Array | float) -> Array:
        by_corner = np.broadcast_to(volumes * shares, corners.shape).ravel()
        sums = np.bincount(corners.ravel(), by_corner, count).astype(float)
        return mesh.ghosts.join(sums, np.add)

    masses = summed(1 / (dim + 1))
    divisors = np.where(masses > 0, masses, 1.0)
    means = np.empty((count, dim))
    covariance = np.empty((count, dim, dim))
    for k in range(dim):
        means[:, k] = summed((first * edges[..., k]).sum(axis=2)) / divisors
    for k, m in itertools.combinations_with_replacement(range(dim), 2):
        squares = np.einsum("abc,tab,tac->ta", second, edges[..., k], edges[..., m], optimize=True)
        covariance[:, k, m] = covariance[:, m, k] = (
            summed(squares) / divisors - means[:, k] * means[:, m]
        )
    variances, axes = np.linalg.eigh(covariance)
    roots = axes * np.sqrt(variances.clip(0))[:, None] @ axes.swapaxes(1, 2)
    regular = np.linalg.qr(np.tril(np.ones((dim + 1, dim + 1))))[0][:, 1:] * np.sqrt(dim + 1)
    points = np.repeat(mesh.points[:, None], dim + 1, axis=1)
    points[..., :dim] += means[:, None] + regular @ roots
    return masses, points
