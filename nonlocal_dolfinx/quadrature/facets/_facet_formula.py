"""Matrix entries by the facet formula, A = J W Jᵀ + mass · M + stiffness · K."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw
from ...support.base import Array
from ...support.compiled import compiled, inlined, signed, unsigned
from ...support.geometry import (
    FacetRules,
    Geometry,
    Glued,
    Workspace,
    cell_facets,
    cell_gradients,
    cell_mass,
    facet_rules,
    make_workspace,
)
from ._facet_pairs import Facets, Gauge, measure_facets
from ._facet_rows import RowScratch, fill_row, make_row_scratch

OVERLAP = (
    "Facets of the mesh overlap or nearly touch without sharing vertices. "
    "Remesh with the parts glued, and without hanging nodes."
)
_STEPS = 50  # progress reports for one batch


class Csr(NamedTuple):
    """A compressed sparse row matrix."""

    start: Array
    columns: Array
    values: Array


class _ProductScratch(NamedTuple):
    """Scratch arrays for J W Jᵀ at row e of W. A dof of a facet is one whose star contains it.

    Attributes:
        dofs: The dofs that share a wanted entry with a dof of facet e.
        dof_stamp: By dof, the last e for which it was listed.
        facet_stamp: By facet, the last e for which it was listed.
        stop: By dof, where its facets after e begin in its row of J.
        product: By dof, row e of W Jᵀ, from the facets up to e alone.
    """

    dofs: Array
    dof_stamp: Array
    facet_stamp: Array
    stop: Array
    product: Array


def facet_entries(
    geometry: Geometry,
    glued: Glued | None,
    law: RadialLaw,
    gauge: Gauge,
    tol: float,
    rows: Array,
    columns: Array,
    report: Callable[[float], None],
) -> Array:
    """The entries (rows[k], columns[k]), of which no two may be equal or each other's transpose.

    J, M and K are assembled on the stars of these vertices alone. W is never stored: each of its
    rows is used as soon as it is computed. If the mesh is cut apart, its facets are those of
    `glued`. In 3D, where a batch takes minutes, `report` is called with the fraction that is done.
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

    values = np.zeros(len(rows))
    rules = facet_rules()
    scratch = _ProductScratch(
        np.empty(len(dofs) + 1, dtype=np.int32),
        np.full(len(dofs), -1, dtype=np.int32),
        np.full(len(vertices), -1, dtype=np.int32),
        jumps.indptr[:-1].astype(np.int64),
        np.empty(len(dofs)),
    )
    arguments = (
        gauge,
        measure_facets(glued.geometry if glued else geometry, law, tol, vertices),
        (_csr(jumps), _csr(jumps.T.tocsr()), pattern),
        rules,
        make_workspace(rules),
        (make_row_scratch(len(vertices)), scratch),
        values,
    )
    first = 0
    if geometry.dim == 3:
        for step, end in enumerate(_even_steps(jumps, local, rows, columns), start=1):
            _add_facet_pairs(*arguments, (first, end))
            report(step / _STEPS)
            first = end
    _add_facet_pairs(*arguments, (first, len(vertices)))

    blocks = gauge.mass * cell_mass(volumes, geometry.dim) + gauge.stiffness * stiffness
    local_part = assembled(blocks, local[cells], local[cells], (len(dofs), len(dofs)))
    if not np.isfinite(values).all():
        raise ValueError(OVERLAP)
    _add_lower(_csr(local_part), pattern, np.zeros(len(dofs)), values)
    return values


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


@compiled
def _add_facet_pairs(
    gauge: Gauge,
    facets: Facets,
    matrices: tuple[Csr, Csr, Csr],
    rules: FacetRules,
    work: Workspace,
    spaces: tuple[RowScratch, _ProductScratch],
    values: Array,
    span: tuple[int, int],
) -> None:
    """Add J W Jᵀ, one row of W at a time, integrating each needed pair f ≤ e once.

    `matrices` are J, Jᵀ and the pattern of the wanted entries. For each facet e of the `span`,
    which must begin where the previous span ended:

    1. List the dofs j that share a wanted entry with a dof i of e, and then their facets f ≤ e.
    2. Integrate W_ef for those facets.
    3. Sum J_jf W_ef over f for each j, and add J_ie times that sum to the entry (i, j).

    The pattern lists each entry both ways round, which supplies the pairs with f > e.
    """
    (by_dof, by_facet, pattern), (row, scratch) = matrices, spaces
    for e in range(span[0], span[1]):
        dof_count = partner_count = signed(0)
        for a in range(by_facet.start[e], by_facet.start[e + 1]):
            i = by_facet.columns[a]
            scratch.stop[i] += 1
            entries = pattern.columns[pattern.start[i] : pattern.start[i + 1]]
            dof_count = _append_new(entries, e, scratch.dof_stamp, scratch.dofs, dof_count)
        for k in range(dof_count):
            j = unsigned(scratch.dofs[k])
            around = by_dof.columns[by_dof.start[j] : scratch.stop[j]]
            partner_count = _append_new(around, e, scratch.facet_stamp, row.partners, partner_count)

        fill_row(gauge, facets, e, partner_count, row, rules, work)

        for k in range(dof_count):
            j, result = unsigned(scratch.dofs[k]), 0.0
            for b in range(unsigned(by_dof.start[j]), unsigned(scratch.stop[j])):
                result += by_dof.values[b] * row.means[unsigned(by_dof.columns[b])]
            scratch.product[j] = result
        for a in range(by_facet.start[e], by_facet.start[e + 1]):
            i, jump = by_facet.columns[a], by_facet.values[a]
            for entry in range(unsigned(pattern.start[i]), unsigned(pattern.start[i + 1])):
                product = scratch.product[unsigned(pattern.columns[entry])]
                values[unsigned(pattern.values[entry])] += jump * product


@inlined
def _append_new(items: Array, stamp: int, stamps: Array, listed: Array, count: int) -> int:
    """Append the items that are not yet marked with `stamp`, branch-free. Returns the count."""
    for k in range(len(items)):
        item = unsigned(items[k])
        listed[unsigned(count)] = item
        count += stamps[item] != stamp
        stamps[item] = stamp
    return count
