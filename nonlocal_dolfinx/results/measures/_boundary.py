"""Values at points inside a curved boundary, but outside the straight facets of its mesh."""

import itertools
from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ...spaces import continuous_space, dof_points, global_dofs, owned_cells
from ...support.base import Array, all_gathered, comm_of
from ...support.geometry import boundary_cells, cell_facets, radii

_CORNER = np.radians(50)  # facets that turn by more meet at a corner, and not on a curve
_BULGE = {1: 0.0, 2: 0.4, 3: 0.75}  # gap ≤ this × facet radius × angle; spheres need 0.25, 0.6
_ROUNDING = 1e-7  # relative to the mesh's extent, as for coordinates in single precision
_CANDIDATES = 12


def interpolated(values: Array, weights: Array) -> Array:
    """The weighted mean of each row. An infinite value counts only if it has weight."""
    return (np.where(weights > 1e-14, values, 0.0) * weights).sum(axis=1)


def values_beside_boundary(function: fem.Function, points: Array) -> tuple[Array, Array]:
    """The values at the nearest points of the boundary, and which points are near. Collective."""
    P1 = continuous_space(function.function_space)
    cell, corner = boundary_cells(cell_facets(owned_cells(P1))[1])
    others = np.arange(P1.mesh.topology.dim + 1) != corner[:, None]
    own = owned_cells(P1)[cell][others].reshape(len(cell), P1.mesh.topology.dim)
    values = function.x.array[owned_cells(function.function_space)[cell][others]].reshape(own.shape)
    facets, corners, values = (
        all_gathered(comm_of(P1.mesh), part)
        for part in (global_dofs(P1)[own], dof_points(P1)[own], values)
    )
    _, first, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
    single = first[counts == 1]  # the others lie between two ranks
    facets, corners, values = facets[single], corners[single], values[single]
    allowed = _BULGE[facets.shape[1]] * radii(corners) * _turns(facets, corners)
    allowed += _ROUNDING * np.ptp(corners, axis=(0, 1)).max()
    facet, weights, distances = nearest_on(corners, points)
    return interpolated(values[facet], weights), distances <= allowed[facet]


def nearest_on(corners: Array, points: Array) -> tuple[Array, Array, Array]:
    """For each point the nearest facet, the barycentric coordinates in it, and the distance."""
    count = min(_CANDIDATES, len(corners))
    nearby = KDTree(corners.mean(axis=1)).query(points, [*range(1, count + 1)])[1]
    facets, least = nearby[:, 0].copy(), np.full(len(points), np.inf)
    weights = np.zeros((len(points), corners.shape[1]))
    for facet in nearby.T:
        for shares in _projections(corners[facet], points):
            steps = np.einsum("pv,pvk->pk", shares, corners[facet]) - points
            distances = np.linalg.norm(steps, axis=1)
            better = (distances < least) & (shares >= 0).all(axis=1)
            facets[better], weights[better] = facet[better], shares[better]
            least[better] = distances[better]
    return facets, weights, least


def _projections(corners: Array, points: Array) -> Iterator[Array]:
    """The barycentric coordinates of the nearest points on each edge, and in the plane."""
    count = corners.shape[1]
    unit = np.eye(count)
    if count == 1:
        yield np.ones((len(corners), 1))
    for first, second in itertools.combinations(range(count), 2):
        edge = corners[:, second] - corners[:, first]
        along = ((points - corners[:, first]) * edge).sum(axis=1) / (edge**2).sum(axis=1)
        yield unit[first] + np.outer(np.clip(along, 0, 1), unit[second] - unit[first])
    if count == 3:
        edges = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        normals = np.cross(edges[:, 0], edges[:, 1])
        spans = np.cross(edges, points[:, None] - corners[:, [1, 2, 0]])
        yield np.einsum("pvk,pk->pv", spans, normals) / (normals**2).sum(axis=1, keepdims=True)


def _turns(facets: Array, corners: Array) -> Array:
    """For each facet, the largest angle by which the boundary turns to a neighbour on a curve."""
    if facets.shape[1] == 1:
        return np.zeros(len(facets))
    ridges = cell_facets(facets)[1]
    # The gradient of a barycentric coordinate points from its ridge straight into the facet.
    gradients = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    inward = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    sums = np.zeros((ridges.max() + 1, 3))
    np.add.at(sums, ridges, inward / np.linalg.norm(inward, axis=2, keepdims=True))
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(sums, axis=1) / 2, 1))
    return np.where(angles < _CORNER, angles, 0.0)[ridges].max(axis=1)
