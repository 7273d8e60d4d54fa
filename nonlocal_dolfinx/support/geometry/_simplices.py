"""Volumes, gradients and facets of simplices, many at a time."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from ..base import Array

_FLATNESS = 1e-10  # altitude over longest edge, below which a cell counts as degenerate


def cell_gradients(points: Array, cells: Array) -> tuple[Array, Array]:
    """The cells' volumes, and the (cells, n + 1, n) gradients of their hat functions."""
    dim = cells.shape[1] - 1
    edges = points[cells[:, 1:], :dim] - points[cells[:, :1], :dim]
    if dim == 1:
        cofactors = np.ones_like(edges)
    elif dim == 2:
        cofactors = edges[:, ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    else:
        cofactors = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinant = np.einsum("ck,ck->c", edges[:, 0], cofactors[:, 0])
    gradients = np.empty((len(cells), dim + 1, dim))
    with np.errstate(divide="ignore", invalid="ignore"):
        gradients[:, 1:] = cofactors / determinant[:, None, None]
        gradients[:, 0] = -sum(gradients[:, k] for k in range(1, dim + 1))
    return np.abs(determinant) / math.factorial(dim), gradients


def cell_facets(cells: Array) -> tuple[Array, Array]:
    """The facets in lexical order, and for each cell the facet opposite each of its vertices."""
    corners = cells.shape[1]
    opposite = [[k for k in range(corners) if k != vertex] for vertex in range(corners)]
    listed = np.sort(cells[:, opposite].reshape(-1, corners - 1), axis=1)
    key = listed[:, 0].astype(np.int64)
    for column in range(1, corners - 1):
        if column > 1:  # three vertex numbers may not fit in one integer
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(listed.max(initial=0)) + 1) + listed[:, column]
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return listed[first], inverse.reshape(cells.shape)


def boundary_facets(cells: Array) -> Array:
    """The facets that belong to one cell only, in lexical order."""
    facets, opposite = cell_facets(cells)
    return facets[np.bincount(opposite.ravel()) == 1]


def boundary_cells(opposite: Array) -> tuple[Array, ...]:
    """The cell of each boundary facet and its corner opposite that facet, from `cell_facets`."""
    return np.nonzero(np.bincount(opposite.ravel())[opposite] == 1)


def coincident(points: Array, boundary: Array) -> Array:
    """Pairs of vertices of the `boundary` facets that lie at one place, to within rounding."""
    vertices = np.unique(boundary)
    if boundary.shape[1] > 1:
        scale = np.linalg.norm(points[boundary[:, 0]] - points[boundary[:, 1]], axis=1).min()
    else:
        scale = 1e-6 * np.ptp(points)
    return vertices[KDTree(points[vertices]).query_pairs(1e-6 * scale, output_type="ndarray")]


def check_cells(points: Array, cells: Array, subject: str) -> tuple[float, float]:
    """The least altitude and the total volume. Raises for flat cells and non-finite points."""
    if not np.isfinite(points).all():
        raise ValueError(f"{subject} has NaN or infinite coordinates. Repair or remesh it.")
    volumes, gradients = cell_gradients(points, cells)
    steepest = np.einsum("cvk,cvk->cv", gradients, gradients).max(axis=1)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    with np.errstate(invalid="ignore"):
        flat = ~(steepest * np.einsum("cvk,cvk->c", edges, edges) < _FLATNESS**-2)
    if flat.any():
        raise degenerate(subject, points[cells[flat][0]])
    return float((1 / np.sqrt(steepest)).min(initial=np.inf)), float(volumes.sum())


def degenerate(subject: str, corners: Array) -> ValueError:
    """The error to raise for a flat cell with these corners."""
    return ValueError(
        f"{subject} has degenerate cells, of no volume: one lies at "
        f"{corners.mean(axis=0).tolist()}. Repair or remesh it."
    )


def longest_edges(points: Array, cells: Array) -> Array:
    """For each vertex, the length of the longest edge of `cells` that ends there."""
    squared, axes = np.zeros(len(points)), np.ascontiguousarray(points.T[: cells.shape[1] - 1])
    for first, second in itertools.combinations(np.ascontiguousarray(cells.T), 2):
        length = sum((axis[first] - axis[second]) ** 2 for axis in axes)
        np.maximum.at(squared, first, length)
        np.maximum.at(squared, second, length)
    return np.sqrt(squared)


def cell_mass(volumes: Array, dim: int) -> Array:
    """The cells' mass matrices."""
    return volumes[:, None, None] * (1 + np.eye(dim + 1)) / ((dim + 1) * (dim + 2))


def radii(corners: Array) -> Array:
    """The radii of simplices (simplices, corners, 3) about their centroids."""
    return np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
