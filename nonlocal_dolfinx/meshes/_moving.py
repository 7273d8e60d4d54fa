"""Moving vertices to target positions, and their neighbours too, so that no cell degenerates."""

import numpy as np
from scipy.optimize import minimize

from ..spaces import places_in
from ..support.base import Array
from ._quality import quality, quality_gradient, spokes_of
from .files import FLAT, BoundarySimplices

_DECENT, _KEPT = 0.25, 0.8  # a cell aims at this quality, or at this share of its first ancestor's
# Of a cell's aim:
_POOR = 0.7  # its neighbours make room for it
_CRUSHED = 0.3  # no move takes it below
_RINGS = (1, 2, 4)  # of cells that are added around those that stay poor
_ITERATIONS = 40
_SHARES = np.array([1, 0.75, 0.5, 0.25, 0.1, 0])  # of a move, that are tried in turn


def aims_of(points: Array, cells: Array) -> Array:
    """The target quality for the children of each cell. Cells may be thin on purpose."""
    return np.minimum(_DECENT, _KEPT * np.abs(quality(spokes_of(points, cells))))


def moved(
    points: Array, goals: Array, cells: Array, aims: Array, linings: list[BoundarySimplices]
) -> Array:
    """The `points` at their `goals`, or as near to them as the cells allow.

    Where cells would be poor, other vertices move too, but none leaves its place in the `linings`.
    """
    before = quality(spokes_of(points, cells))
    signed_aims = np.copysign(aims, before)
    wanted, grades = goals.copy(), before / signed_aims
    rows = _around(cells, np.flatnonzero((goals != points).any(axis=1)))
    for rings in _RINGS:
        grades[rows] = quality(spokes_of(wanted, cells[rows])) / signed_aims[rows]
        rows = np.flatnonzero(grades < _POOR)
        if not len(rows):
            break
        for _ in range(rings):
            loose = np.unique(cells[rows])
            rows = _around(cells, loose)
        freedom = _freedom(points, loose, linings)
        wanted[loose] += _relief(wanted, cells[rows], signed_aims[rows], loose, freedom)
    return as_far_as_sound(points, wanted, cells, _CRUSHED * aims)


def as_far_as_sound(points: Array, wanted: Array, cells: Array, least: Array | float) -> Array:
    """The `points` on their way to `wanted`, so that no cell falls below the `least` quality."""
    before = quality(spokes_of(points, cells))
    signs, least = np.sign(before), np.minimum(least, np.abs(before))
    result, tries = wanted.copy(), np.zeros(len(points), dtype=int)
    changed = np.flatnonzero((wanted != points).any(axis=1))
    while len(changed):
        rows = _around(cells, changed)
        rows = rows[(result[cells[rows]] != points[cells[rows]]).any(axis=(1, 2))]
        sound = signs[rows] * quality(spokes_of(result, cells[rows])) >= least[rows]
        changed = np.unique(cells[rows[~sound]])
        tries[changed] = np.minimum(tries[changed] + 1, len(_SHARES) - 1)
        result[changed] = (
            points[changed] + _SHARES[tries[changed], None] * (wanted - points)[changed]
        )
    return result


def _around(cells: Array, vertices: Array) -> Array:
    return np.flatnonzero(np.isin(cells, vertices, kind="table").any(axis=1))


def _freedom(points: Array, vertices: Array, linings: list[BoundarySimplices]) -> Array:
    """(vertices, n, n): the projection onto the directions in which each may slide."""
    dim, place = points.shape[1], places_in(vertices, len(points))
    barred = np.zeros((len(vertices) + 1, dim, dim))  # the last is for all other vertices
    for simplices, pieces in linings:
        near = (place[simplices] >= 0).any(axis=1)
        along = np.linalg.qr(spokes_of(points, simplices[near]).mT)[0]
        across = np.eye(dim) - (pieces[near] == FLAT)[:, None, None] * along @ along.mT
        np.add.at(barred, place[simplices[near]], across[:, None])
    strengths, axes = np.linalg.eigh(barred[:-1])
    return (axes * (strengths < 1e-9)[:, None]) @ axes.mT


def _relief(points: Array, cells: Array, aims: Array, loose: Array, freedom: Array) -> Array:
    """Shifts of the `loose` vertices that bring the cells towards their signed `aims`."""
    dim, spokes = points.shape[1], spokes_of(points, cells)
    place = places_in(loose, len(points))[cells] % (len(loose) + 1)
    # Each vertex moves in units of its smallest cell, since sizes span many powers of ten.
    unit = np.full(len(loose) + 1, np.inf)
    np.minimum.at(unit, place, np.linalg.norm(spokes, axis=2).max(axis=1)[:, None])
    scaling = 0.1 * unit[:-1, None, None] * freedom

    def shifts(unknowns: Array) -> Array:
        return np.einsum("vik,vk->vi", scaling, unknowns.reshape(-1, dim))

    def shortfall(unknowns: Array) -> tuple[float, Array]:
        now = spokes + spokes_of(np.pad(shifts(unknowns), ((0, 1), (0, 0))), place)
        lack = 1 - quality(now) / aims
        rows = np.flatnonzero(lack > 0)
        lack = lack[rows]
        slopes = (-3 * lack**2 / aims[rows])[:, None, None] * quality_gradient(now[rows])
        at = place[rows].ravel()
        summed = [np.bincount(at, own, len(unit))[:-1] for own in slopes.reshape(-1, dim).T]
        return float(np.sum(lack**3)), shifts(np.column_stack(summed)).ravel()

    start, options = np.zeros(dim * len(loose)), {"maxiter": _ITERATIONS, "gtol": 1e-3}
    return shifts(minimize(shortfall, start, method="L-BFGS-B", jac=True, options=options).x)
