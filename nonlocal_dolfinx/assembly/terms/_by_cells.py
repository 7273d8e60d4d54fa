"""The dense and sparse formats for kernels with σ(x, y), summed over pairs of cells."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...matrices.hierarchical import Clustering, batches, split_blocks
from ...support.base import Array, Stopwatch, collectively
from ._dense import dense_part
from ._job import Assembled, CellJob
from ._layout import Layout
from ._parts import Stored


def dense_by_cells(job: CellJob) -> Assembled:
    """Add the batches of `_own_rows` into an array. No block is compressed."""
    layout, clustering = job.layout, job.clustering
    with job.stopwatch.phase("near blocks"), collectively(job.team.comm):
        by_columns = np.zeros((layout.size, layout.rows.local_size))
        for batch in _own_rows(layout, clustering, job.stopwatch):
            by_columns[batch.col, batch.row] += batch.data
    return job.in_layout(dense_part(layout, by_columns))


def sparse_by_cells(job: CellJob) -> Assembled:
    """Keep all batches of `_own_rows`, and add them up at the end."""
    layout, clustering = job.layout, job.clustering
    with job.stopwatch.phase("near blocks"), collectively(job.team.comm):
        empty = scipy.sparse.coo_array((layout.rows.local_size, layout.size))
        listed = [
            (batch.data, batch.row, batch.col)
            for batch in (empty, *_own_rows(layout, clustering, job.stopwatch))
        ]
        values, rows, columns = map(np.concatenate, zip(*listed, strict=True))
        del listed
        local = scipy.sparse.coo_array((values, (rows, columns)), shape=empty.shape).tocsr()
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    mat = PETSc.Mat().createAIJ(layout.matrix_sizes, csr=csr, comm=job.team.comm)
    return job.in_layout(Stored(mat, sum(array.nbytes for array in csr)))


def _own_rows(
    layout: Layout, clustering: Clustering, stopwatch: Stopwatch
) -> Iterator[scipy.sparse.coo_array]:
    """Sparse matrices whose sum is this rank's rows, one for each batch of pairs of cells."""
    team, tree, shape = layout.team, clustering.tree, (layout.rows.local_size, layout.size)
    own = np.append(np.where(layout.rows.owner == team.comm.rank, layout.rows.place, -1), -1)
    column_of = np.append(layout.global_row, -1)
    vertices = {leaf: clustering.leaf_vertices(np.array([leaf])) for leaf in tree.leaves.tolist()}

    def compute(run: Array) -> scipy.sparse.coo_array:
        blocks, values = clustering.near_blocks(run)
        entries = []
        for (t, s), matrix in zip(
            blocks.tolist(), split_blocks(clustering.width[blocks], values), strict=True
        ):
            i, j = np.nonzero(matrix)
            entries += [
                (vertices[t][i], vertices[s][j], matrix[i, j]),
                (vertices[s][j], vertices[t][i], matrix[i, j]),
            ]
        first, second, values = map(np.concatenate, zip(*entries, strict=True))
        rows, columns = own.take(first, mode="clip"), column_of.take(second, mode="clip")
        kept = (rows >= 0) & (columns >= 0)
        places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
        return scipy.sparse.coo_array((values[kept], places), shape=shape).tocsr().tocoo()

    blocks = clustering.partition(tree.roots[0], tree.roots[0], compress=False).near
    meets = np.zeros(len(tree), dtype=bool)
    meets[tree.leaves] = [
        (own.take(listed, mode="clip") >= 0).any() for listed in vertices.values()
    ]
    blocks = blocks[meets[blocks].any(axis=1)]
    sizes = clustering.width[blocks].prod(axis=1)
    runs = batches(blocks, sizes, clustering.batch_entries, team.threads)
    return stopwatch.counted(team.map(compute, runs), len(runs))
