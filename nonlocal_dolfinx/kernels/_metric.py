"""The matrix M of an elliptic ball, on which r = |M (x − y)|."""

import numpy as np
from numpy.typing import ArrayLike

from ..support.base import advice, argument

type Metric = tuple[tuple[float, ...], ...]

_MOST_STRETCH = 1e4  # of the ball's longest axis over its shortest


def checked_metric(given: ArrayLike | None) -> Metric | None:
    """The rows of a symmetric positive definite matrix. In 1D a number serves too."""
    if given is None:
        return None
    name = argument("metric")
    try:
        matrix = np.atleast_2d(np.array(given))
    except ValueError:  # rows of different lengths
        matrix = np.empty(0)
    if matrix.shape not in ((1, 1), (2, 2), (3, 3)) or matrix.dtype.kind not in "fiu":
        raise ValueError(
            f"{name} must be a real n × n matrix, such as [[2, 0], [0, 1]], not {given!r}."
        )
    size = np.abs(matrix).max()
    if not np.isfinite(size) or np.abs(matrix - matrix.T).max() > 1e-12 * size:
        root = advice("pass scipy.linalg.sqrtm(B.T @ B)", "give the symmetric square root of BᵀB")
        raise ValueError(
            f"{name} must be finite and symmetric, not {matrix.tolist()}. For r = |B (x − y)| with "
            f"any other B, {root}."
        )
    values = np.linalg.eigvalsh(matrix := (matrix + matrix.T) / 2)
    if not values[0] * _MOST_STRETCH >= values[-1] > 0:
        raise ValueError(
            f"{name} must be positive definite, with eigenvalues within a factor of "
            f"{_MOST_STRETCH:,.0f}, but they are {', '.join(f'{value:.6g}' for value in values)}."
        )
    return tuple(map(tuple, matrix.tolist()))
