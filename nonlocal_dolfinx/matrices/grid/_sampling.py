"""Sums of B-splines at points, and the mass matrices that they weight."""

from collections.abc import Sequence

import numpy as np

from ...support.base import Array, Team
from ...support.compiled import WIDTH, compiled, lanes, polynomials_at, unsigned
from ._cell_rules import CellRules
from ._periodic import Box
from ._splines import spline_pieces
from ._spreading import Factors, Splines


def weighted_masses(
    corners: Array,
    volumes: Array,
    fields: Sequence[Array],
    on: tuple[Splines, Box],
    rules: CellRules,
    team: Team,
    factors: Factors | None = None,
) -> Array:
    """The mass matrices of cells, with the weight Σ factor_k · field_k.

    Each field has the coefficients of the splines on a box that covers the cells.
    """
    (splines, box), dim = on, corners.shape[1] - 1
    pieces, blocks = spline_pieces(splines.order), np.empty((len(corners), dim + 1, dim + 1))
    grids = [np.ascontiguousarray(field).reshape((3 - dim) * (1,) + box.shape) for field in fields]

    def fill(group: tuple[Array, slice, Array]) -> None:
        cells, span, points = group
        points, hats = points.reshape(-1, 3), rules.points[span, : dim + 1]
        places, values = np.zeros((len(points), 3)), np.empty((len(grids), len(points)))
        places[:, 3 - dim :] = ((points - splines.origin) / splines.step)[:, :dim] - box.low
        for grid, row in zip(grids, values, strict=True):
            _evaluate(grid, dim, pieces, places, np.empty((splines.order, WIDTH)), row)
        weight = (values * factors(points) if factors else values).sum(axis=0)
        products = np.einsum("q,qi,qj->qij", rules.weights[span], hats, hats)
        weight = weight.reshape(len(cells), -1) * volumes[cells, None]
        blocks[cells] = np.tensordot(weight, products, 1)

    for _ in team.map(fill, rules.on_cells(corners, rules.choose(corners, splines.step))):
        pass
    return blocks


@compiled
def _evaluate(
    grid: Array, dim: int, pieces: Array, places: Array, splines: Array, values: Array
) -> None:
    """Evaluate a sum of splines at `places`. Of the three axes, the last `dim` are the mesh's."""
    order = len(pieces)
    count_0, count_1 = order if dim > 2 else 1, order if dim > 1 else 1
    for k in range(len(values)):
        m_0 = min(int(places[k, 0]), grid.shape[0] - count_0)
        m_1 = min(int(places[k, 1]), grid.shape[1] - count_1)
        m_2 = min(int(places[k, 2]), grid.shape[2] - order)
        t = lanes(places[k, 0] - m_0, places[k, 1] - m_1, places[k, 2] - m_2, 0.0)
        polynomials_at(pieces, t, splines)
        result = 0.0
        for a in range(count_0):
            for b in range(count_1):
                row, line = grid[unsigned(m_0 + a), unsigned(m_1 + b)], 0.0
                for c in range(unsigned(order)):
                    line += row[unsigned(m_2) + c] * splines[c, 2]
                result += (
                    line * (splines[a, 0] if dim > 2 else 1.0) * (splines[b, 1] if dim > 1 else 1.0)
                )
        values[k] = result
