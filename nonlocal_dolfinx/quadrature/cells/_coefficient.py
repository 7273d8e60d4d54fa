"""A user's σ(x, y): calling it with checks, and measuring how smooth it is on cells.

A partner of a cell is a point y that is held fixed while x runs over the cell.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...support.base import Array, advice, argument
from ...support.geometry import radii, simplex_rule

UNRESOLVED = {1: 21, 2: 10}  # by dimension: one more than the highest degree tried
_SAMPLED_DEGREE = {1: 61, 2: 20}  # of the rule at whose points σ is sampled
PARTNER_DISTANCE = 4.0  # in radii of a cell: a kink of σ at x = y is harmless for a y so far away
_DIRECTIONS = np.array([[0.8, 0.6, 0.0], [-0.96, 0.28, 0.0], [0.352, -0.936, 0.0]])
_CHUNK = 2_000  # cells at a time


class SigmaRefused(ValueError):
    """A method of quadrature cannot integrate this σ. Another method may still be able to."""


class Coefficient:
    """A user's σ as a checked function of two (3, m) arrays of points."""

    def __init__(self, function: Callable[[Array, Array], Any], dim: int) -> None:
        self._function, self._dim = function, dim

    def __call__(self, x: Array, y: Array) -> Array:
        """σ at pairs of points that interact, where it must be positive and finite."""
        values = self.unchecked(x, y)
        if len(values) and not (values.min() > 0 and values.max() < np.inf):
            k = np.flatnonzero(~((values > 0) & (values < np.inf)))[0]
            raise SigmaRefused(
                f"{argument('sigma')} must be positive and finite, but is {values[k]:.6g} at "
                f"{self._pair(x, y, k)}. It is needed up to a horizon outside Ω too."
            )
        return values

    def unchecked(self, x: Array, y: Array) -> Array:
        """σ without a check of its values, which may be anything at points that do not interact."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._function(x, y))
        if values.shape not in ((), x.shape[1:]) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"{argument('sigma')} must map two (3, m) arrays to m real numbers, but for "
                f"m = {x.shape[1]} it gave {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values.astype(float, copy=False), x.shape[1:])

    def matrix(self, targets: Array, sources: Array) -> Array:
        """σ at all pairs of two (m, 3) arrays of points, with zero where it is not finite."""
        x, y = np.repeat(targets.T, len(sources), axis=1), np.tile(sources.T, len(targets))
        return np.nan_to_num(self.unchecked(x, y), posinf=0.0, neginf=0.0).reshape(len(targets), -1)

    def require_symmetric(self, x: Array, y: Array) -> Array:
        """σ(x, y), after checking it against σ(y, x)."""
        there, back = self(x, y), self(y, x)
        k = np.argmax(np.abs(there / back - 1))
        if abs(there[k] / back[k] - 1) > 1e-9:
            cure = advice(
                "Use (sigma(x, y) + sigma(y, x)) / 2",
                "Take the mean of the formula and its copy with x1, y1, z1 and x2, y2, z2 swapped",
            )
            raise SigmaRefused(
                f"{argument('sigma')} must be symmetric, but is {there[k]:.9g} at "
                f"{self._pair(x, y, k)} and {back[k]:.9g} with x and y swapped. {cure}."
            )
        return there

    def partners(self, corners: Array) -> Array:
        """For each cell, a few points y well outside it, since σ may have a kink where x = y."""
        centres, radius = corners.mean(axis=1, keepdims=True), radii(corners)
        directions = _DIRECTIONS * (np.arange(3) < self._dim)
        return centres + PARTNER_DISTANCE * radius[:, None, None] * directions

    def degrees(self, corners: Array, level: Array | float) -> Array:
        """For each cell, the least polynomial degree that fits σ(·, y) to the relative `level`.

        The fits are by least squares, and the worst of the cell's `partners` counts. The result is
        `UNRESOLVED` if no degree fits.
        """
        points, basis, ends = _polynomial_basis(self._dim)
        level = np.broadcast_to(level, len(corners))
        degrees = np.empty(len(corners), dtype=np.int64)
        for first in range(0, len(corners), _CHUNK):
            span = slice(first, first + _CHUNK)
            values = self.along(points @ corners[span], self.partners(corners[span]))
            fitted = values @ basis
            beyond = np.square(values - fitted @ basis.T).sum(axis=2, keepdims=True)
            squares = np.concatenate([np.square(fitted), beyond], axis=2)
            tails = np.cumsum(squares[..., ::-1], axis=2)[..., ::-1]
            misfit = tails[..., ends] > level[span, None, None] ** 2 * tails[..., :1]
            degrees[span] = misfit.sum(axis=2).max(axis=1)
        return degrees

    def along(self, points: Array, partners: Array) -> Array:
        """σ at (cells, partners, points), from (cells, points, 3) and (cells, partners, 3)."""
        x, y = np.broadcast_arrays(points[:, None], partners[:, :, None])
        pairs = (np.ascontiguousarray(z.reshape(-1, 3).T) for z in (x, y))
        values = self.unchecked(*pairs).reshape(x.shape[:3])
        return np.where(np.isfinite(values).all(axis=2, keepdims=True), values, 0.0)

    def _pair(self, x: Array, y: Array, k: Any) -> str:
        return f"x = {x[: self._dim, k].tolist()}, y = {y[: self._dim, k].tolist()}"


@cache
def _polynomial_basis(dim: int) -> tuple[Array, Array, Array]:
    """Sample points, orthonormal polynomials on them, and how many there are up to each degree.

    Points just inside the corners detect a jump along any straight line across the cell.
    """
    top = UNRESOLVED[dim] - 1
    corners = (1 - 1e-6) * np.eye(dim + 1) + 1e-6 / (dim + 1)
    points = np.vstack([simplex_rule(dim, _SAMPLED_DEGREE[dim])[0], corners])
    u, v = (chebyshev.chebvander(2 * points[:, k] - 1, top) for k in (0, 1))
    powers = [
        (total - j, j) for total in range(top + 1) for j in range(total + 1 if dim == 2 else 1)
    ]
    basis = np.linalg.qr(np.column_stack([u[:, i] * v[:, j] for i, j in powers]))[0]
    return points, basis, np.cumsum(np.bincount([i + j for i, j in powers]))
