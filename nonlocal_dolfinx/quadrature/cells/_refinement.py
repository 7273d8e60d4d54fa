"""Cutting the cells outside a mesh until σ is smooth on each."""

import itertools
from collections.abc import Callable

import numpy as np

from ...support.base import Array, argument
from ._coefficient import UNRESOLVED, Coefficient

MAX_ADDED = 30_000  # cells
_MAX_ROUNDS = 80


def too_fast_outside() -> ValueError:
    """The error to raise if no affordable cells outside the mesh resolve σ."""
    return ValueError(
        f"{argument('sigma')} varies too fast outside the mesh to be integrated as far as the "
        "kernel reaches. Give a smaller horizon, or a collar whose facets follow its jumps."
    )


def follow_coefficient(
    points: Array,
    cells: Array,
    boundary: set[tuple[int, ...]],
    sigma: Coefficient,
    level_of: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Split edges where σ jumps, so that material interfaces continue outside the mesh.

    Cells on which σ is unresolved for another reason have their longest edge halved. `cells` are
    the cells outside, and the `boundary` facets of the mesh stay whole. `level_of` maps cells'
    corners to the relative error allowed in σ there. Returns all points, and the new cells.
    """
    dim, limit = cells.shape[1] - 1, len(cells) + MAX_ADDED
    cells = np.sort(cells, axis=1)
    suspect = np.ones(len(cells), dtype=bool)
    for _ in range(_MAX_ROUNDS):
        corners = points[cells[suspect]]
        suspect[suspect] = sigma.degrees(corners, level_of(corners)) >= UNRESOLVED[dim] - 2
        if not suspect.any():
            return points, cells
        if len(cells) > limit:
            break
        partners = sigma.partners(points[cells[suspect]])
        points, cells, whole = cut_cells(points, cells, suspect, boundary, sigma, partners)
        if whole.all():
            return points, cells
        suspect = np.arange(len(cells)) >= whole.sum()
    raise too_fast_outside()


def cut_cells(
    points: Array,
    cells: Array,
    chosen: Array,
    boundary: set[tuple[int, ...]],
    sigma: Coefficient,
    partners: Array,
) -> tuple[Array, Array, Array]:
    """Cut each chosen cell once, at a jump of σ(·, partner) or else across its longest edge.

    Returns the points, the cells, and a mask of the old cells that are uncut, which come first.
    """
    sides = list(itertools.combinations(range(cells.shape[1]), 2))
    edges = cells[chosen][:, sides]
    position = _jumps(sigma, points[edges], partners)
    lengths = np.linalg.norm(np.diff(points[edges], axis=2)[:, :, 0], axis=2)
    kept = np.array([[tuple(edge) in boundary for edge in row] for row in edges.tolist()])
    priority = np.where(kept, -1.0, lengths + lengths.max() * ~np.isnan(position))
    # A side on the boundary must stay whole, and halving a much shorter side would make slivers.
    useful = np.flatnonzero(priority.max(axis=1) > 0.8 * (lengths * kept).max(axis=1))
    if not len(useful):
        return points, cells, np.ones(len(cells), dtype=bool)
    best = useful, priority.argmax(axis=1)[useful]
    places = np.nan_to_num(position[best], nan=0.5)
    return _split(points, cells, dict(zip(map(tuple, edges[best].tolist()), places, strict=True)))


def _jumps(sigma: Coefficient, edges: Array, partners: Array) -> Array:
    """The place of σ's jump on each of the (cells, edges, 2, 3) edges, from 0 to 1, or NaN.

    Each of ten rounds cuts the interval into 16 steps, and keeps the one over which σ changes most.
    The change of a smooth σ shrinks with the step, but a jump does not.
    """
    partners = np.repeat(partners, edges.shape[1], axis=0)
    start, end = edges.reshape(-1, 2, 1, 3).swapaxes(0, 1)
    low, width, rows = np.full(len(start), 1e-7), 1 - 2e-7, np.arange(len(start))
    sizes = []
    for _ in range(10):
        width /= 16
        t = low[:, None] + width * np.arange(17)
        values = sigma.along(start + t[..., None] * (end - start), partners)
        steps = np.abs(np.diff(values, axis=2)).sum(axis=1)
        low = t[rows, steps.argmax(axis=1)]
        sizes.append(steps.max(axis=1))
    # Along an interface, rounding flips σ between its two sides many times. That is no jump.
    flips = (steps > 0.5 * sizes[-1][:, None]).sum(axis=1) > 1
    return np.where((sizes[-1] > 0.3 * sizes[0]) & ~flips, low, np.nan).reshape(edges.shape[:2])


def _split(
    points: Array, cells: Array, cuts: dict[tuple[int, ...], float]
) -> tuple[Array, Array, Array]:
    """Cut the edges at the given positions, in all cells that have them."""
    new = {edge: len(points) + k for k, edge in enumerate(cuts)}
    added = [points[a] + t * (points[b] - points[a]) for (a, b), t in cuts.items()]
    affected = np.isin(cells, list(cuts)).sum(axis=1) >= 2
    pending, done = cells[affected].tolist(), []
    while pending:
        cell = pending.pop()
        edge = next((edge for edge in itertools.combinations(cell, 2) if edge in new), None)
        if edge is None:
            done.append(cell)
        else:
            pending += [
                sorted(new[edge] if vertex == end else vertex for vertex in cell) for end in edge
            ]
    return (np.vstack([points, added]), np.vstack([cells[~affected], done]), ~affected)
