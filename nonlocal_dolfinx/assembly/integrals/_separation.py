"""K(x, x + z) as a short sum of products a_k(x) b_k(z), for z in the ball."""

import numpy as np
import scipy.linalg

from ...matrices.hierarchical import cross_approximation
from ...support.base import Array
from ._function import PairFunction

_SAMPLES, _TESTS = 1200, 100_000
_MOST_TERMS = 60


class SeparatedFunction:
    """K(x, x + z) ≈ Σ a_k(x) b_k(z), from a cross approximation of samples.

    K is evaluated up to a horizon outside the mesh.

    Attributes:
        count: The number of terms. Each a_k is at most about one.
        largest: About the largest sum of the |b_k|.
    """

    def __init__(self, K: PairFunction, x: Array, z: Array, allowed: float) -> None:
        """Approximate K on the samples `x` and `z`, which are (3, m)."""
        cross = cross_approximation(
            np.array(K(x[..., None], x[..., None] + z[:, None]), order="C"), allowed
        )
        self._K, self._x, self._z = K, x[:, cross.rows, None], z[:, cross.columns, None]
        self._lower, self._upper = cross.left[cross.rows], cross.right[:, cross.columns]
        self.count, self.largest = len(cross.rows), float(np.abs(cross.right).sum(axis=0).max())

    def of_places(self, x: Array) -> Array:
        """All a_k at points (3, m)."""
        values = self._K(x[:, None], x[:, None] + self._z)
        return scipy.linalg.solve_triangular(self._upper, values, "T", check_finite=False)

    def of_jumps(self, z: Array) -> Array:
        """All b_k at offsets z = y − x, given as (3, m)."""
        values = self._K(self._x, self._x + z[:, None])
        return scipy.linalg.solve_triangular(self._lower, values, lower=True, check_finite=False)


def separate_jumps(K: PairFunction, corners: Array, allowed: float) -> SeparatedFunction | None:
    """Separate K on the cells with these corners; None if no short sum has the error `allowed`."""
    dim, random = corners.shape[1] - 1, np.random.default_rng(0)
    shares = random.dirichlet(np.full(dim + 1, 0.5), _TESTS)
    x = np.einsum("ca,cak->kc", shares, corners[random.integers(len(corners), size=_TESTS)])
    z = np.zeros((3, _TESTS))
    z[:dim] = random.normal(size=(dim, _TESTS))
    z *= K.horizon * np.sin(random.uniform(0, 1.57, _TESTS)) / np.linalg.norm(z, axis=0)
    try:
        found = SeparatedFunction(K, x[:, :_SAMPLES], z[:, :_SAMPLES], allowed / 4)
        if found.count > _MOST_TERMS:
            return None
        errors = K(x, x + z) - (found.of_places(x) * found.of_jumps(z)).sum(axis=0)
    except ValueError:  # K may be undefined outside the mesh
        return None
    return (
        found
        if np.sqrt(np.mean(errors**2)) <= allowed and np.abs(errors).max() <= 30 * allowed
        else None
    )
