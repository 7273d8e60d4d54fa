"""The nearest points on a curve or face that is known by a grid of samples."""

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.spatial import KDTree

from ...support.base import Array

_DEGREE = 5
_STARTS = {1: 4_000, 2: 100}  # the least number along each parameter
_STEPS = 30
_SETTLED = 1e-13  # of the size


def nearest_on_samples(grid: Array, points: Array) -> Array:
    """The nearest to each of the `points` on the spline through a `grid` (..., 3)."""
    dim, centre = grid.ndim - 1, grid.reshape(-1, 3).mean(axis=0)
    grid, points = grid - centre, points - centre
    knots, coefficients = [], grid
    for axis, count in enumerate(grid.shape[:-1]):
        along = make_interp_spline(np.linspace(0, 1, count), coefficients, _DEGREE, axis=axis)
        knots.append(along.t)
        coefficients = np.moveaxis(along.c, 0, axis)
    spline = NdBSpline(tuple(knots), coefficients, _DEGREE)

    # No start lies on the rim, which may be a seam or a pole.
    counts = np.maximum(grid.shape[:-1], _STARTS[dim])
    starts = (np.indices(counts.tolist()).reshape(dim, -1).T + 0.5) / counts
    at = starts[KDTree(spline(starts)).query(points)[1]]
    window, busy = 1 / counts, np.arange(len(points))
    for _ in range(_STEPS):  # of Gauss and Newton
        tangents = np.stack([spline(at[busy], nu=nu) for nu in np.eye(dim, dtype=int)], axis=-1)
        step = np.linalg.pinv(tangents) @ (points[busy] - spline(at[busy]))[..., None]
        at[busy] = np.clip(
            at[busy] + np.clip(step[..., 0], -4 * window, 4 * window), -window, 1 + window
        )
        busy = busy[np.abs(tangents @ step).max(axis=(1, 2)) > _SETTLED * np.abs(grid).max()]
        if not len(busy):
            break
    return centre + spline(at)
