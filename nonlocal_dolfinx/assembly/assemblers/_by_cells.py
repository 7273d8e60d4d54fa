"""All entries for a kernel with any σ(x, y), summed over pairs of cells."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ...matrices.hierarchical import Clustering, batches, split_blocks
from ...support.base import Array, Stopwatch, collectively
from ..parts import dense_part, sparse_part
from ..terms import CellJob, Layout
from ._assembled import Assembled
from ._hierarchical import with_clusters


def listed_by_cells(job: CellJob, *, dense: bool) -> Assembled:
    """A dense or sparse matrix, in which no block is compressed. Collective."""
    layout, clustering, dofs = job.layout, job.clustering, job.dofs
    with job.stopwatch.phase("near blocks"), collectively(job.team.comm):
        shape, summands = (len(dofs.own), dofs.size), _own_rows(layout, clustering, job.stopwatch)
        rows = (_dense_sum if dense else _sparse_sum)(summands, shape)
    return with_clusters(
        job, dense_part(dofs, rows) if dense else sparse_part(dofs, rows, dofs.own)
    )


def _dense_sum(summands: Iterator[scipy.sparse.coo_array], shape: tuple[int, int]) -> Array:
    """The sum as a dense array, transposed: PETSc stores a dense matrix by columns."""
    by_columns = np.zeros(shape[::-1])
    for batch in summands:
        by_columns[batch.col, batch.row] += batch.data
    return by_columns


def _sparse_sum(
    summands: Iterator[scipy.sparse.coo_array], shape: tuple[int, int]
) -> scipy.sparse.csr_array:
    empty = scipy.sparse.coo_array(shape)
    listed = [(batch.data, batch.row, batch.col) for batch in (empty, *summands)]
    values, rows, columns = map(np.concatenate, zip(*listed, strict=True))
    del listed
    return scipy.sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()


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
