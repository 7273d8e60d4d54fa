"""σ(x, y) as a short sum Σ λ_k a_k(x) a_k(y), so that a grid can convolve each term."""

import numpy as np
import scipy.linalg

from ...support import budget
from ...support.base import Array
from ..cells import Coefficient
from ._smoothness import Smoothness

_FIRST_SAMPLE, _ROUNDS = 150, 6  # points; each round adds as many again, where the sum fits worst
_CHECKED, _OFFSETS = 10_000, 4  # points, and the partners of each besides itself
_MOST_TERMS = 100


class SeparatedSigma:
    """The functions a_k, as combinations of σ(·, y) for a few points y.

    The attribute `weights` has the λ_k.
    """

    def __init__(self, sigma: Coefficient, sample: Array, error: float) -> None:
        """Fit σ on all pairs of the `sample`, to an `error` relative to σ(x, x) and σ(y, y)."""
        matrix = sigma.matrix(sample, sample)
        root = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
        matrix = matrix / np.outer(root, root)
        basis, triangle, order = scipy.linalg.qr(matrix, pivoting=True)
        count = max(1, int((np.abs(triangle.diagonal()) > error).sum()))
        basis = basis[:, :count]
        self.weights, rotation = np.linalg.eigh(basis.T @ matrix @ basis)
        self._sigma, self._pivots = sigma, sample[order[:count]]
        mixing = scipy.linalg.solve_triangular(triangle[:count, :count], rotation)
        self._mixing = (mixing / root[order[:count], None]).T

    @property
    def count(self) -> int:
        """The number of terms."""
        return len(self.weights)

    def __call__(self, points: Array) -> Array:
        """The a_k (terms, m) at points (m, 3)."""
        x = np.ascontiguousarray(points.T)
        columns = [
            self._sigma.unchecked(x, np.repeat(y[:, None], len(points), axis=1))
            for y in self._pivots
        ]
        return self._mixing @ np.array(columns)


def separate_sigma(smoothness: Smoothness, tol: float) -> SeparatedSigma | None:
    """Separate σ for all pairs of points of a mesh; None if no short sum is accurate to `tol`."""
    sigma, sites, random = smoothness.sigma, smoothness.sites, np.random.default_rng(0)
    x, radii = sites.draw(random, max(_CHECKED, sites.size // 4))
    beside = np.clip(x + radii[:, None] * smoothness.directions(len(x)), *sites.box)
    partners = [random.permutation(len(x)) for _ in range(_OFFSETS)]
    points, here = np.vstack([x, beside]), np.tile(np.arange(len(x)), _OFFSETS + 1)
    there = np.concatenate([len(x) + np.arange(len(x)), *partners])
    exact = sigma.unchecked(points[here].T.copy(), points[there].T.copy())
    if not 0 < exact.max() / budget.GRID_CONTRAST < exact.min():
        return None
    allowed, chosen = budget.SEPARATION_OF_SIGMA * tol, np.arange(_FIRST_SAMPLE)
    for attempt in range(_ROUNDS):
        separation = SeparatedSigma(sigma, points[chosen], allowed / 3**attempt)
        if separation.count > _MOST_TERMS:
            break
        values = separation(points)
        misfit = np.abs(separation.weights @ (values[:, here] * values[:, there]) / exact - 1)
        if misfit.max() <= allowed:
            return separation
        worst = np.argsort(misfit)[-_FIRST_SAMPLE // 2 :]
        chosen = np.unique(np.concatenate([chosen, here[worst], there[worst]]))
    return None
