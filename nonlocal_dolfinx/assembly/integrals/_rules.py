"""Rules for pairs of simplices, which follow the sphere |x − y| = δ where it cuts them."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.polynomial import polynomial

from ...support.base import Array
from ...support.geometry import lobatto_rule, simplex_rule
from ._function import PairFunction

_WEIGHT = 1.0  # α of the weight (1 − t²)^α, with which a step is projected onto polynomials


class Pairs(NamedTuple):
    """Pairs of simplices.

    Attributes:
        first, second: Their corners (pairs, n + 1, 3).
        gaps, spans: Bounds on the distances between their points.
    """

    first: Array
    second: Array
    gaps: Array
    spans: Array

    @classmethod
    def of(cls, first: Array, second: Array) -> "Pairs":
        """The pairs with these corners. The gap is measured along the line between the centres."""
        between = second[:, None] - first[:, :, None]
        line = between.mean(axis=(1, 2))
        line /= np.maximum(np.linalg.norm(line, axis=1, keepdims=True), 1e-300)
        gaps = np.einsum("pabk,pk->pab", between, line).min(axis=(1, 2), initial=np.inf).clip(0)
        squares = np.einsum("pabk,pabk->pab", between, between)
        return cls(first, second, gaps, np.sqrt(squares.max(axis=(1, 2), initial=0.0)))

    def some(self, chosen: Array) -> "Pairs":
        """The chosen pairs."""
        return Pairs(*(part[chosen] for part in self))


@cache
def cell_rule(dim: int, degree: int) -> tuple[Array, Array]:
    """A quadrature rule on a cell. In 1D it includes the ends, so that no jump hides there."""
    if dim > 1:
        return simplex_rule(dim, degree)
    nodes, weights, _ = lobatto_rule(degree // 2 + 2)
    return np.column_stack([1 - nodes, 1 + nodes]) / 2, weights


def means(K: PairFunction, pairs: Pairs, degree: int, *, cut: bool) -> Array:
    """The means (pairs, n + 1, n + 1) of K, up to its horizon, times the corners' hats.

    `cut` says that the sphere may cut the pairs, or in 1D that x = y may.
    """
    dim = pairs.first.shape[1] - 1
    if cut and dim == 1:
        return _on_trapezoids(K, pairs, degree)
    points, weights = cell_rule(dim, degree)
    x, y = (corners.transpose(2, 0, 1) @ points.T for corners in pairs[:2])
    values = K(x[..., None], y[:, :, None])
    if cut:
        values = values * _projected_step(pairs, points, K.horizon, degree)
    shapes = weights[:, None] * points
    return shapes.T @ values @ shapes


def roughness(K: PairFunction, pairs: Pairs) -> Array:
    """For each pair, how much a higher degree along x changes the mean of K; and along y."""
    rules = [cell_rule(pairs.first.shape[1] - 1, degree) for degree in (3, 6)]

    def mean(along_x: int, along_y: int) -> Array:
        (x, ours), (y, theirs) = rules[along_x], rules[along_y]
        x, y = pairs.first.transpose(2, 0, 1) @ x.T, pairs.second.transpose(2, 0, 1) @ y.T
        return K(x[..., None], y[:, :, None]) @ theirs @ ours

    return np.abs(np.array([mean(1, 0), mean(0, 1)]) - mean(0, 0))


def _projected_step(pairs: Pairs, points: Array, horizon: float, degree: int) -> Array:
    """At pairs of `points`, the polynomial in |x − y|² that is nearest to the ball's indicator.

    The quadrature error is then only that of approximating the distribution of |x − y|² on the
    pair by a polynomial, and that distribution is smooth.
    """
    low, high = pairs.gaps**2, pairs.spans**2
    middle, half = (high + low) / 2, (high - low) / 2
    between = pairs.second[:, None] - pairs.first[:, :, None]
    x, y = points @ between[:, :, 0], points @ (between[:, 0] - between[:, :1, 0])
    t = 2 * x @ y.swapaxes(1, 2) + (x * x).sum(axis=2)[..., None]
    t += (y * y).sum(axis=2)[:, None] - middle[:, None, None]
    t /= half[:, None, None]
    table = _step_table(degree)
    coefficients = polynomial.polyvander((horizon**2 - middle) / half, len(table) - 1) @ table
    step = np.zeros_like(t)
    for coefficient in coefficients.T[::-1]:
        step *= t
        step += coefficient[:, None, None]
    return step


@cache
def _step_table(degree: int) -> Array:
    """Item (a, b) is the factor of τ^a t^b in the projection of the indicator of t < τ."""
    weight = polynomial.polypow([1, 0, -1], int(_WEIGHT))
    table = np.zeros((degree + 2 + 2 * int(_WEIGHT), degree + 1))
    for k in range(degree + 1):
        basis = scipy.special.jacobi(k, _WEIGHT, _WEIGHT).coeffs[::-1]
        share = polynomial.polyint(polynomial.polymul(weight, basis), lbnd=-1)
        nodes, weights = scipy.special.roots_jacobi(k + 1, _WEIGHT, _WEIGHT)
        table[: len(share), : k + 1] += np.outer(share, basis) / (
            weights @ polynomial.polyval(nodes, basis) ** 2
        )
    return table


def _on_trapezoids(K: PairFunction, pairs: Pairs, degree: int) -> Array:
    """The means in 1D. A pair's rectangle is cut where y − x is ±δ or one of `K.cuts`."""
    ours, theirs = pairs.first[..., 0], pairs.second[..., 0]
    corners = (theirs[:, None] - ours[..., None]).reshape(-1, 4)
    limits = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
    cuts = np.sort(
        np.hstack([corners, np.clip(K.cuts, *limits)]).clip(-K.horizon, K.horizon), axis=1
    )
    points, weights = cell_rule(1, degree + 2)
    z = (np.stack([cuts[:, :-1], cuts[:, 1:]], axis=2) @ points.T)[..., None]  # pair, piece, z, x
    ours, theirs = ours.T[..., None, None, None], theirs.T[..., None, None, None]
    low = np.maximum(ours.min(axis=0), theirs.min(axis=0) - z)
    high = np.minimum(ours.max(axis=0), theirs.max(axis=0) - z)
    x, lengths = low + (high - low) * points[:, 1], (ours[1] - ours[0], theirs[1] - theirs[0])
    shares = np.diff(cuts)[..., None, None] * (high - low).clip(0) * np.outer(weights, weights)
    used, places = shares > 0, np.zeros((2, 3, np.count_nonzero(shares > 0)))
    places[:, 0] = x[used], (x + z)[used]
    shares[used] *= K(*places)
    shares /= np.abs(lengths[0] * lengths[1])
    s, t = (x - ours[0]) / lengths[0], (x + z - theirs[0]) / lengths[1]
    return np.einsum("apqzx,bpqzx->pab", np.array([1 - s, s]) * shares, np.array([1 - t, t]))
