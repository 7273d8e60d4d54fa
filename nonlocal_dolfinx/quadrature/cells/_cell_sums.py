"""From the points listed for pairs of cells to local matrices of (u(x) − u(y)) (v(x) − v(y))."""

import numpy as np

from ...support.base import Array
from ...support.compiled import (
    WIDTH,
    Table,
    at_offset,
    compiled,
    compiled_sums,
    difference,
    dot,
    inlined,
    load,
    row_of,
    shifted,
    signed,
    store,
    triangle_of,
    unsigned,
)
from ._cell_pairs import CellData

# Where `sum_moments` puts the products of (1, x) with (1, x), of (1, x) with (1, y), and so on.
_MOMENT_PLACES = np.array(
    [
        [[0, 1, 2], [1, 5, 6], [2, 6, 9]],
        [[0, 3, 4], [1, 7, 8], [2, 10, 11]],
        [[0, 3, 4], [3, 12, 13], [4, 13, 14]],
    ]
)


@inlined
def _contact(cells: CellData, e: int, f: int) -> tuple[bool, bool]:
    """Whether two cells touch, and whether they have different hats at a place where they do."""
    corners, touch, jump = cells.vertices.shape[1], False, False
    for i in range(corners):
        for j in range(corners):
            ours, theirs = cells.corners[e, 3 * i :], cells.corners[f, 3 * j :]
            if ours[0] == theirs[0] and ours[1] == theirs[1]:
                touch, jump = True, jump or cells.vertices[e, i] != cells.vertices[f, j]
    return touch, jump


@compiled
def finish_points(
    cells: CellData, pairs: Array, ends: Array, kernel: Table, points: Array, x: Array, y: Array
) -> None:
    """Multiply the weights by the radial part of γ, and fill x and y with global coordinates."""
    for k in range(0, ends[-1], WIDTH):
        dx, dy = load(points, 0, k) - load(points, 2, k), load(points, 1, k) - load(points, 3, k)
        store(points, 4, k, load(points, 4, k) * at_offset(kernel, signed(0), dx, dy, dx - dx))
    start = unsigned(0)
    for pair in range(len(ends)):
        origin = row_of(cells.corners, pairs[pair, 0])
        for k in range(start, unsigned(ends[pair])):
            x[0, k], x[1, k] = origin[0] + points[0, k], origin[1] + points[1, k]
            y[0, k], y[1, k] = origin[0] + points[2, k], origin[1] + points[3, k]
        touch, jump = _contact(cells, pairs[pair, 0], pairs[pair, 1])
        if touch:
            for k in range(start, unsigned(ends[pair])):
                for row in range(4 * jump):  # u at the apex does not cancel
                    points[row, k] += points[5 + row % 2, k]
                x[0, k], x[1, k] = x[0, k] + points[5, k], x[1, k] + points[6, k]
                y[0, k], y[1, k] = y[0, k] + points[5, k], y[1, k] + points[6, k]
        start = unsigned(ends[pair])


@compiled_sums
def sum_moments(
    cells: CellData, pairs: Array, ends: Array, points: Array, sigma: Array, moments: Array
) -> None:
    """For each pair, the sums of weight · σ · z zᵀ for z = (1, x, y).

    Each point is relative to the first corner of its cell. The upper triangle is stored by rows.
    Where cells touch without a jump, both are relative to a shared point, whose value of u cancels:
    there z = (0, x, y).
    """
    start = unsigned(0)
    for pair in range(len(ends)):
        shift = difference(
            row_of(cells.corners, pairs[pair, 1]), row_of(cells.corners, pairs[pair, 0])
        )
        touch, jump = _contact(cells, pairs[pair, 0], pairs[pair, 1])
        touching = touch and not jump
        if touching:
            shift = (0.0, 0.0, 0.0)
        one = a = b = c = d = aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = 0.0
        for k in range(start, unsigned(ends[pair])):
            x0 = points[0, k]
            x1 = points[1, k]
            y0 = points[2, k] - shift[0]
            y1 = points[3, k] - shift[1]
            w = points[4, k] * sigma[k]
            wa, wb, wc, wd = w * x0, w * x1, w * y0, w * y1
            one, a, b, c, d = one + w, a + wa, b + wb, c + wc, d + wd
            aa, ab, ac, ad = aa + wa * x0, ab + wa * x1, ac + wa * y0, ad + wa * y1
            bb, bc, bd = bb + wb * x1, bc + wb * y0, bd + wb * y1
            cc, cd, dd = cc + wc * y0, cd + wc * y1, dd + wd * y1
        if touching:
            one = a = b = c = d = 0.0
        for column, value in enumerate((one, a, b, c, d, aa, ab, ac, ad, bb, bc, bd, cc, cd, dd)):
            moments[pair, column] = value
        start = unsigned(ends[pair])


@compiled
def to_hats(hats: Array, outer: Array, inner: Array, moments: Array, matrices: Array) -> None:
    """Turn the moments into the blocks (outer, outer), (outer, inner) and (inner, inner).

    `hats` has each cell's hat functions, as combinations of 1 and the offset from its corner 0.
    """
    for pair in range(len(moments)):
        for part in range(3):
            left = hats[outer[pair] if part < 2 else inner[pair]]
            right = hats[outer[pair] if part < 1 else inner[pair]]
            places, sign = _MOMENT_PLACES[part], -1.0 if part == 1 else 1.0
            for i in range(hats.shape[1]):
                row = (0.0, 0.0, 0.0)
                for k in range(3):
                    m = (
                        moments[pair, places[k, 0]],
                        moments[pair, places[k, 1]],
                        moments[pair, places[k, 2]],
                    )
                    row = shifted(row, left[i, k], m)
                for j in range(hats.shape[1]):
                    matrices[part, pair, i, j] = sign * dot(row, row_of(right, j))


@compiled
def mark_cut(cells: CellData, first: Array, second: Array, horizon: float, cut: Array) -> None:
    """Mark the pairs of triangles that share no vertex and have distances beyond the horizon."""
    for pair in range(len(first)):
        e, f, farthest = first[pair], second[pair], 0.0
        ours, theirs = triangle_of(cells.corners, e), triangle_of(cells.corners, f)
        for i in range(3):
            for j in range(3):
                offset = difference(ours[i], theirs[j])
                farthest = max(farthest, dot(offset, offset))
        cut[pair] = farthest > horizon * horizon and not _contact(cells, e, f)[0]
