"""Meshes with thin cells, and with facets that are parallel or nearly so."""

import itertools
import math

import numpy as np
import scipy.sparse

from case import Arrays


def tensor_grid(axes: list[np.ndarray]) -> Arrays:
    """A tensor grid, with each box cut into simplices along its diagonal."""
    dim, sizes = len(axes), [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    first = np.arange(len(points)).reshape(sizes)[dim * (slice(-1),)].reshape(-1, 1)
    strides = [math.prod(sizes[axis + 1 :]) for axis in range(dim)]
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return points, np.vstack([first + path for path in paths])


def shaken(axes: list[np.ndarray], share: float, seed: int) -> Arrays:
    """A tensor grid whose vertices are moved along each axis by up to a `share` of the spacing."""
    points, cells = tensor_grid(axes)
    gaps = [np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf)) for x in axes]
    room = np.stack(np.meshgrid(*gaps, indexing="ij"), axis=-1).reshape(points.shape)
    return points + share * room * np.random.default_rng(seed).uniform(-1, 1, points.shape), cells


def turned(points: np.ndarray, seed: int) -> np.ndarray:
    """The points after a random rotation, so that parallel facets are so only up to rounding."""
    return points @ np.linalg.qr(np.random.default_rng(seed).normal(size=2 * points.shape[1:]))[0]


def sliced(
    points: np.ndarray, cells: np.ndarray, heights: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
    """Cut a mesh along the `levels` of the P1 function with these `heights`, one edge at a time.

    Returns the points, the cells, and the matrix that takes a P1 function to the new mesh.
    """
    rows, listed = list(np.eye(len(points))), cells.tolist()
    for level in levels:
        sides = np.sign(np.array(rows) @ heights - level)
        edges = {edge for cell in listed for edge in itertools.combinations(sorted(cell), 2)}
        for a, b in sorted(edge for edge in edges if sides[edge[0]] * sides[edge[1]] < 0):
            share = (level - rows[a] @ heights) / ((rows[b] - rows[a]) @ heights)
            for cell in [cell for cell in listed if a in cell and b in cell]:
                listed.append([len(rows) if vertex == a else vertex for vertex in cell])
                cell[cell.index(b)] = len(rows)
            rows.append(rows[a] + share * (rows[b] - rows[a]))
    return np.array(rows) @ points, np.array(listed), scipy.sparse.csr_array(np.array(rows))
