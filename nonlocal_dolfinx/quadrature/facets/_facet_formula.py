"""Matrix entries by the facet formula, A = J W Jᵀ + mass · M + stiffness · K."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse

from ...support.base import Array
from ...support.compiled import compiled
from ...support.geometry import Geometry, Glued, cell_facets, cell_gradients, cell_mass
from ._cones import make_cones
from ._facet_pairs import add_edge_pairs, add_triangle_pairs
from ._facet_products import Csr, make_product, set_leeway
from ._facet_sizes import Gauge, measure_facets
from ._gauss_pairs import make_gauss_scratch
from ._groups import make_group
from ._tilting import make_tilting

OVERLAP = (
    "Facets of the mesh overlap or nearly touch without sharing vertices. "
    "Remesh with the parts glued, and without hanging nodes."
)
_STEPS = 50  # progress reports for one batch


def facet_entries(
    geometry: Geometry,
    glued: Glued | None,
    gauge: Gauge,
    points: Array,
    rows: Array,
    columns: Array,
    report: Callable[[float], None],
) -> Array:
    """The entries (rows[k], columns[k]), of which no two may be equal or each other's transpose.

    J, M and K are assembled on the stars of these vertices alone. If the mesh is cut apart, its
    facets are those of `glued`. `points` are the `vertex_sizes` of the uncut mesh. In 3D, where a
    batch may take a minute, `report` is called with the fraction that is done.
    """
    used = np.zeros(len(geometry.points), dtype=bool)
    used[rows] = used[columns] = True
    dofs = np.flatnonzero(used)
    local = np.full(len(used), -1, dtype=np.int32)
    local[dofs] = np.arange(len(dofs))
    cell_numbers = geometry.cells_around(dofs)
    cells = geometry.cells[cell_numbers]
    volumes, gradients = cell_gradients(geometry.points, cells)
    stiffness = np.einsum("c,cik,cjk->cij", volumes, gradients, gradients)
    vertices, opposite = cell_facets(glued.origin[cells] if glued else cells)

    # The outward normal of the facet opposite vertex k, times its measure, is −n |T| ∇φ_k.
    jumps = assembled(geometry.dim * stiffness, local[cells], opposite, (len(dofs), len(vertices)))
    pattern = Csr(
        np.zeros(len(dofs) + 2, dtype=np.int64),
        np.empty(2 * len(rows), dtype=np.int32),
        np.empty(2 * len(rows), dtype=np.int32),
    )
    _symmetric_pattern(local, rows, columns, pattern)

    facets = measure_facets(gauge, points, vertices)
    product = make_product(_csr(jumps), _csr(jumps.T.tocsr()), pattern)
    set_leeway(facets, product.by_dof, _flat_slopes(geometry, dofs))
    scratch, values = (make_group(), make_cones(), make_gauss_scratch()), product.values
    if geometry.dim < 3:
        add_edge_pairs(gauge, facets, product, scratch, (0, len(vertices)))
    else:
        tilting = make_tilting(gauge, points)
        ends = [0, *_even_steps(jumps, local, rows, columns)[:-1], len(vertices)]
        for step, span in enumerate(itertools.pairwise(ends), start=1):
            add_triangle_pairs(gauge, facets, product, (*scratch, tilting), span)
            report(step / _STEPS)

    blocks = gauge.mass * cell_mass(volumes, geometry.dim) + gauge.stiffness * stiffness
    local_part = assembled(blocks, local[cells], local[cells], (len(dofs), len(dofs)))
    if not np.isfinite(values).all():
        raise ValueError(OVERLAP)
    _add_lower(_csr(local_part), pattern, np.zeros(len(dofs)), values)
    return values


def _flat_slopes(geometry: Geometry, dofs: Array) -> Array:
    """About the entries of J that a flat star would have, for the same aspect ratio and energy.

    Those of a needle-shaped star are smaller, so it bears more rounding within the same bound.
    """
    n, radius, thickness = geometry.dim, geometry.star_radius[dofs], geometry.thickness[dofs]
    volume = np.minimum(geometry.mass[dofs], thickness * radius ** (n - 1) / 2)
    return np.sqrt((radius / thickness) ** 3 * volume * radius ** (n - 4)) / 2


def assembled(
    blocks: Array, rows: Array, columns: Array, shape: tuple[int, int]
) -> scipy.sparse.csr_array:
    """The sum of the cells' blocks, without the rows and columns numbered −1."""
    i, j = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    kept = (i >= 0) & (j >= 0)
    return scipy.sparse.coo_array((blocks[kept], (i[kept], j[kept])), shape=shape).tocsr()


def _even_steps(
    jumps: scipy.sparse.csr_array, local: Array, rows: Array, columns: Array
) -> list[int]:
    """Facet numbers that divide the work evenly; an entry counts at its higher-numbered star."""
    middle = jumps.indices[(jumps.indptr[:-1] + jumps.indptr[1:]) // 2]
    some = slice(None, None, 1 + len(rows) // 10_000)
    due = np.maximum(middle[local[rows[some]]], middle[local[columns[some]]])
    return np.quantile(due, np.arange(1, _STEPS + 1) / _STEPS).astype(int).tolist()


def _csr(matrix: scipy.sparse.csr_array) -> Csr:
    return Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data)


@compiled
def _symmetric_pattern(local: Array, rows: Array, columns: Array, pattern: Csr) -> None:
    """List entry k in its row and in its column, with k as its value in `pattern`.

    Diagonal entries thus appear twice.
    """
    start = pattern.start
    for k in range(len(rows)):
        start[local[rows[k]] + 2] += 1
        start[local[columns[k]] + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    for k in range(len(rows)):
        i, j = local[rows[k]], local[columns[k]]
        for row, column in ((i, j), (j, i)):
            pattern.columns[start[row + 1]], pattern.values[start[row + 1]] = column, k
            start[row + 1] += 1


@compiled
def _add_lower(matrix: Csr, pattern: Csr, dense_row: Array, values: Array) -> None:
    """Add a symmetric sparse matrix to the entries that `pattern` lists twice."""
    for i in range(len(dense_row)):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            dense_row[matrix.columns[k]] = matrix.values[k]
        for k in range(pattern.start[i], pattern.start[i + 1]):
            values[pattern.values[k]] += dense_row[pattern.columns[k]] / 2
        for k in range(matrix.start[i], matrix.start[i + 1]):
            dense_row[matrix.columns[k]] = 0.0
