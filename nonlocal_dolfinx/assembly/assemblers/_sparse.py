"""A sparse matrix: every entry within the horizon, written straight into PETSc's arrays."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...matrices.hierarchical import batches
from ...quadrature import Integrator, modest_batch
from ...spaces import Patch
from ...support.base import Array, collectively, keyword, offsets
from ...support.compiled import compiled
from ...support.geometry import box_tree, lower_neighbours
from ..parts import Part, Stored
from ..terms import HatJob
from ._assembled import Assembled

_LISTED_AT_ONCE = 4096  # vertices
_SORTED_AT_ONCE = 2**16  # entries


def sparse_by_hats(job: HatJob, patch: Patch) -> Assembled:
    """The sparse matrix, from a patch with the cells within the horizon. Collective."""
    with job.stopwatch.phase("mesh and tables"), collectively(job.team.comm):
        integrator = job.integrator(patch.geometry, patch.glued, patch.coarsest)

    def block(columns: Array) -> list[Part]:
        return [_block(job, patch, integrator, job.dofs.own, columns).as_part(job.dofs, columns)]

    collar = partial(block, job.dofs.fixed)
    return Assembled(block(job.dofs.own), collar, patch.geometry, integrator)


def _block(
    job: HatJob, patch: Patch, integrator: Integrator, row_dofs: Array, column_dofs: Array
) -> Stored:
    """The entries between two lists of dofs, of which each rank gives those that it owns.

    The pairs are listed and counted first, and then computed in batches. PETSc stores the columns
    that this rank owns apart from the other columns. So each row r has two halves here, which are
    listed as the rows r and r + local size.
    """
    team, stopwatch, geometry, size = job.team, job.stopwatch, patch.geometry, len(row_dofs)
    local_row, local_column = np.full((2, len(geometry.points)), -1)
    local_row[patch.vertices_of(row_dofs)] = np.arange(size)
    local_column[patch.vertices_of(column_dofs)] = np.arange(len(column_dofs))
    global_column = patch.numbering(column_dofs)
    numbers = local_row, local_column, global_column

    with stopwatch.phase("block partition"), collectively(team.comm):
        roles = ((local_row >= 0) + 2 * (global_column >= 0)).astype(np.int8)
        lengths, nothing = np.zeros(2 * size, dtype=np.int64), np.empty(0)
        listed = [(np.empty(0, dtype=np.int32),) * 2]
        for span, (counts, partners) in _pairs(job, integrator, roles):
            rows = np.repeat(np.array(span, dtype=np.int32), counts)
            _place(rows, partners, nothing, numbers, lengths, np.empty(0, PETSc.IntType), nothing)
            listed.append((counts, partners))
        counts, partners = map(np.concatenate, zip(*listed, strict=True))
        del listed
        start, first_partner = offsets(lengths), offsets(counts)
        if start[-1] > np.iinfo(PETSc.IntType).max:
            raise MemoryError(
                f"One rank would hold {start[-1]:,} entries, more than PETSc's indices can count. "
                f"Use {keyword('format', 'auto')} or more ranks."
            )

    def compute(run: Array) -> tuple[Array, Array, Array]:
        rows = np.repeat(run, counts[run])
        columns = partners[first_partner[run[0]] : first_partner[run[-1] + 1]]
        return rows, columns, integrator.entries(rows, columns)

    with stopwatch.phase("near blocks"), collectively(team.comm):
        indices, values = np.empty(start[-1], dtype=PETSc.IntType), np.empty(start[-1])
        cursor = start[:-1].copy()
        # Small batches keep the scratch arrays well below the matrix.
        limit = modest_batch(geometry.dim, len(partners) / (8 * team.threads))
        runs = batches(np.arange(len(counts), dtype=np.int32), counts, limit, team.threads)
        for entries in stopwatch.counted(team.map(compute, runs), len(runs)):
            _place(*entries, numbers, cursor, indices, values)
            del entries

        halves = []
        for half in (start[: size + 1], start[size:]):
            held = slice(half[0], half[-1])
            halves.append(((half - half[0]).astype(PETSc.IntType), indices[held], values[held]))
            _sort_rows(*halves[-1])
    csr = halves[0] if team.comm.size == 1 else tuple(halves)
    sizes = [(len(dofs), team.comm.allreduce(len(dofs))) for dofs in (row_dofs, column_dofs)]
    mat = PETSc.Mat().createAIJWithArrays(sizes, csr, comm=team.comm)
    return Stored(mat, sum(array.nbytes for half in halves for array in half))


def _pairs(
    job: HatJob, integrator: Integrator, roles: Array
) -> Iterator[tuple[range, tuple[Array, Array]]]:
    """Runs of vertices, each with its `lower_neighbours`."""
    geometry, horizon = integrator.geometry, integrator.law.horizon
    tree, vertices = box_tree(geometry), range(len(roles))
    spans = [vertices[first : first + _LISTED_AT_ONCE] for first in vertices[::_LISTED_AT_ONCE]]
    found = job.team.map(lambda span: lower_neighbours(geometry, tree, horizon, roles, span), spans)
    return zip(spans, found, strict=True)


def _sort_rows(start: Array, indices: Array, values: Array) -> None:
    """Sort each row by column, in place: the entries arrive in the patch's order.

    Transposing twice is a counting sort, and several times faster than comparing columns.
    """
    width, lengths = int(indices.max(initial=0)) + 1, np.diff(start)
    for run in batches(np.arange(len(lengths)), lengths, max(_SORTED_AT_ONCE, width), threads=1):
        first, last = run[0], run[-1] + 1
        held = slice(start[first], start[last])
        arrays = values[held], indices[held], start[first : last + 1] - start[first]
        rows = scipy.sparse.csr_array(arrays, shape=(last - first, width)).tocsc().tocsr()
        indices[held], values[held] = rows.indices, rows.data


@compiled
def _place(
    rows: Array,
    columns: Array,
    entries: Array,
    numbers: tuple[Array, Array, Array],
    cursor: Array,
    indices: Array,
    values: Array,
) -> None:
    """Append each entry at (i, j) and (j, i) in this rank's rows; without entries, only count."""
    local_row, local_column, global_column = numbers
    for k in range(len(rows)):
        for mirrored in range(1 if rows[k] == columns[k] else 2):
            i, j = (columns[k], rows[k]) if mirrored else (rows[k], columns[k])
            if local_row[i] >= 0 and global_column[j] >= 0:
                own = local_column[j] >= 0
                half = local_row[i] + (0 if own else len(cursor) // 2)
                if len(entries):
                    indices[cursor[half]] = local_column[j] if own else global_column[j]
                    values[cursor[half]] = entries[k]
                cursor[half] += 1
