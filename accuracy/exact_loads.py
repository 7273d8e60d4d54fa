"""∫ f φ for jumps and singularities, by geometry and closed forms, to judge solutions by."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from numpy import ndarray

type Function = Callable[[ndarray], ndarray]


def energy_error(matrix: ndarray, loads: ndarray, u: ndarray) -> float:
    """The relative error in energy of `u` on the free dofs, against the solution for `loads`."""
    exact = np.linalg.solve(matrix, loads)
    error = u - exact
    return float(np.sqrt(error @ matrix @ error / (exact @ loads)))


def on_a_line(nodes: ndarray, second_integral: Function) -> ndarray:
    """From F with F'' = f, for nodes in any order; zero at the two ends."""
    order, loads = np.argsort(nodes), np.zeros(len(nodes))
    loads[order[1:-1]] = np.diff(np.diff(second_integral(nodes[order])) / np.diff(nodes[order]))
    return loads


def below_planes(points: ndarray, cells: ndarray, normals: ndarray, offsets: ndarray) -> ndarray:
    """For the indicator of {x: normals · x < offsets}, by clipping each cell."""
    loads = np.zeros(len(points))
    for cell in cells:
        corners = points[cell]
        parts = [np.eye(len(cell))]
        for normal, offset in zip(normals, offsets, strict=True):
            parts = [piece for part in parts for piece in _clipped(part, corners @ normal - offset)]
        volume = abs(np.linalg.det(corners[1:] - corners[0])) / math.factorial(len(cell) - 1)
        for part in parts:
            loads[cell] += volume * abs(np.linalg.det(part)) * part.mean(axis=0)
    return loads


def _clipped(part: ndarray, heights: ndarray) -> list[ndarray]:
    """The simplices that make up the part of one where a linear function is negative."""
    values = part @ heights
    i, j = values.argmin(), values.argmax()
    if values[j] <= 1e-14 or values[i] >= -1e-14:
        return [part] * int(values[j] <= 1e-14)
    halves = part.copy(), part.copy()
    halves[0][i] = halves[1][j] = (values[j] * part[i] - values[i] * part[j]) / np.ptp(values)
    return [piece for half in halves for piece in _clipped(half, heights)]


def radial(
    points: ndarray,
    cells: ndarray,
    centre: ndarray,
    first: Function,
    second: Function,
    kink: float | None = None,
) -> ndarray:
    """For f(|x − centre|) in 2D, from `first` = ∫ f r dr and `second` = ∫ f r² dr, both from 0.

    By the divergence theorem these leave integrals along the edges, which are split at the radius
    `kink` and at the point nearest to the centre.
    """
    corners = points[cells] - centre
    start, step = corners, np.roll(corners, -1, axis=1) - corners
    cross = start[..., 0] * step[..., 1] - start[..., 1] * step[..., 0]
    square = (step**2).sum(axis=2)
    foot = -(start * step).sum(axis=2) / square
    half = np.sqrt(np.maximum((kink or 0) ** 2 - cross**2 / square, 0) / square)
    graded = [foot + sign * 2.0**-k for sign in (-1, 1) for k in range(12)]
    ends = np.sort(
        np.clip([0 * foot, foot - half, foot, foot + half, 1 + 0 * foot, *graded], 0, 1), 0
    )
    sums = np.zeros((len(cells), 3))
    for node, weight in zip(*np.polynomial.legendre.leggauss(12), strict=True):
        x = start + (ends[:-1] + np.diff(ends, axis=0) * (1 + node) / 2)[..., None] * step
        r = np.maximum(np.linalg.norm(x, axis=3), 1e-50)
        angle = weight / 2 * np.diff(ends, axis=0) * cross / r**2
        sums[:, 0] += (angle * first(r)).sum(axis=(0, 2))
        sums[:, 1:] += ((angle * second(r) / r)[..., None] * x).sum(axis=(0, 2))
    affine = np.concatenate([np.ones((len(cells), 1, 3)), corners.swapaxes(1, 2)], axis=1)
    shares = np.linalg.solve(affine, sums[..., None])[..., 0] * np.sign(cross.sum(axis=1))[:, None]
    return np.bincount(cells.ravel(), shares.ravel(), len(points))


def in_a_disk(points: ndarray, cells: ndarray, centre: ndarray, radius: float) -> ndarray:
    """For the indicator of a disk."""
    integrals = (lambda r, k=k: np.minimum(r, radius) ** k / k for k in (2, 3))
    return radial(points, cells, centre, *integrals, radius)


def plane_wave(points: ndarray, cells: ndarray, k: ndarray) -> ndarray:
    """For cos(k · x), by the formula of Hermite and Genocchi for divided differences of exp."""
    corners, n = points[cells], cells.shape[1]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    loads = np.zeros(len(points))
    for j in range(n):
        phases = 1j * corners[:, [*range(n), j]] @ k
        table = scipy.linalg.expm(phases[:, None] * np.eye(n + 1) + np.eye(n + 1, k=1))
        np.add.at(loads, cells[:, j], volumes * table[:, 0, -1].real)
    return loads
