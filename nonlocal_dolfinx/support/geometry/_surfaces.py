"""Sets of facets, given by their corners (facets, n, 3): their measures and distances."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from ..base import Array
from ._simplices import radii


def facet_measures(corners: Array) -> Array:
    """The facets' areas or lengths; a point has the measure one."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] < 2:
        return np.linalg.norm(edges, axis=2).prod(axis=1)
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2


def distance_between(first: Array, second: Array, enough: float) -> float:
    """The distance between two sets of facets that do not cross, but at most `enough`."""
    trees = [KDTree(corners.mean(axis=1)) for corners in (first, second)]
    width = min(enough, float(trees[1].query(trees[0].data)[0].min()))
    pairs = trees[0].sparse_distance_matrix(
        trees[1], width + radii(first).max() + radii(second).max(), output_type="ndarray"
    )
    for chunk in np.array_split(pairs, 1 + len(pairs) // 100_000):
        width = min(width, _least_distance(first[chunk["i"]], second[chunk["j"]]))
    return width


def _least_distance(first: Array, second: Array) -> float:
    """The least distance within pairs of simplices that do not cross.

    It is attained between two faces whose dimensions sum to at most n − 1, at the point where
    their affine hulls are closest.
    """
    corners, least = first.shape[1], math.inf
    faces = [
        list(face)
        for size in range(1, corners + 1)
        for face in itertools.combinations(range(corners), size)
    ]
    for a, b in itertools.product(faces, faces):
        if len(a) + len(b) > corners + 1:
            continue
        gap = second[:, b[0]] - first[:, a[0]]
        edges = np.concatenate(
            [first[:, a[1:]] - first[:, a[:1]], second[:, b[:1]] - second[:, b[1:]]], axis=1
        )
        gram = edges @ edges.swapaxes(1, 2)
        gram *= 1 + 1e-13 * np.eye(edges.shape[1])  # parallel edges would make it singular
        steps = np.linalg.solve(gram, edges @ gap[..., None])[..., 0]
        inside = (steps >= 0).all(axis=1)
        for part in np.split(steps, [len(a) - 1], axis=1):
            inside &= part.sum(axis=1) <= 1
        rest = gap - np.einsum("pe,pek->pk", steps, edges)
        least = min(least, float(np.linalg.norm(rest[inside], axis=1).min(initial=math.inf)))
    return least
