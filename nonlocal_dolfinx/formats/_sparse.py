"""The sparse format: every entry within the horizon, written straight into PETSc's arrays."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..base import Array, collectively, offsets
from ..compiled import compiled
from ..hierarchical import batches
from ._job import Assembled, HatJob
from ._parts import Stored


def sparse_by_hats(job: HatJob) -> Assembled:
    """Count the entries of this rank's rows, and then fill them.

    PETSc stores the columns that this rank owns apart from the other columns. So each row r has two
    halves here, which are listed as the rows r and r + local size.
    """
    layout, clustering, stopwatch = job.layout, job.clustering, job.stopwatch
    team, tree, local_size = layout.team, layout.tree, layout.rows.local_size
    local_row = np.where(layout.rows.owner == team.comm.rank, layout.rows.place, -1)
    numbers = local_row, layout.global_row

    with stopwatch.phase("block partition"), collectively(team.comm):
        blocks = layout.own_blocks(
            clustering.partition(tree.roots[0], tree.roots[0], compress=False).near
        )
        sizes = tree.size[blocks].prod(axis=1)
        lengths = np.zeros(2 * local_size, dtype=np.int64)
        runs = batches(blocks, sizes, 100_000, team.threads)
        for rows, columns in team.map(clustering.near_pattern, runs):
            _place(
                rows,
                columns,
                np.empty(0),
                numbers,
                lengths,
                np.empty(0, PETSc.IntType),
                np.empty(0),
            )
        start = offsets(lengths)
        if start[-1] > np.iinfo(PETSc.IntType).max:
            raise MemoryError(
                f"One rank would hold {start[-1]:,} entries, more than PETSc's indices can count. "
                'Use format="hierarchical" or more ranks.'
            )

    def compute(run: Array) -> tuple[Array, Array, Array]:
        rows, columns = clustering.near_pattern(run)
        if team.comm.size > 1:
            own = (local_row[rows] >= 0) | (local_row[columns] >= 0)
            rows, columns = rows[own], columns[own]
        return rows, columns, clustering.integrator.entries(rows, columns)

    with stopwatch.phase("near blocks"), collectively(team.comm):
        indices, values = np.empty(start[-1], dtype=PETSc.IntType), np.empty(start[-1])
        cursor = start[:-1].copy()
        # Small batches keep the scratch arrays well below the matrix.
        limit = clustering.modest_batch(sizes.sum() / (8 * team.threads))
        runs = batches(blocks, sizes, limit, team.threads)
        for entries in stopwatch.counted(team.map(compute, runs), len(runs)):
            _place(*entries, numbers, cursor, indices, values)
            del entries

    halves = []
    for half in (start[: local_size + 1], start[local_size:]):
        span = slice(half[0], half[-1])
        halves.append(((half - half[0]).astype(PETSc.IntType), indices[span], values[span]))
    _sort_rows(*halves[1], layout.size)
    csr = halves[0] if team.comm.size == 1 else tuple(halves)
    mat = PETSc.Mat().createAIJWithArrays(layout.matrix_sizes, csr, comm=team.comm)
    return job.in_layout(Stored(mat, sum(array.nbytes for half in halves for array in half)))


def _sort_rows(start: Array, indices: Array, values: Array, width: int) -> None:
    """Sort in place: columns arrive in the tree's order, which interleaves the other ranks."""
    matrix = scipy.sparse.csr_array((len(start) - 1, width))
    matrix.indptr, matrix.indices, matrix.data = start, indices, values
    matrix.has_sorted_indices = False
    matrix.sort_indices()


@compiled
def _place(
    rows: Array,
    columns: Array,
    entries: Array,
    numbers: tuple[Array, Array],
    cursor: Array,
    indices: Array,
    values: Array,
) -> None:
    """Append entries and their mirror images to this rank's rows; without entries, only count."""
    local_row, global_row = numbers
    for k in range(len(rows)):
        for mirrored in range(1 if rows[k] == columns[k] else 2):
            i, j = (columns[k], rows[k]) if mirrored else (rows[k], columns[k])
            if local_row[i] >= 0:
                own = local_row[j] >= 0
                half = local_row[i] + (0 if own else len(cursor) // 2)
                if len(entries):
                    indices[cursor[half]] = local_row[j] if own else global_row[j]
                    values[cursor[half]] = entries[k]
                cursor[half] += 1
