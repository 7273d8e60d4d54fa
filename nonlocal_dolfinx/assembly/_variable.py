"""The dense and sparse formats for kernels with σ(x, y), summed over pairs of cells."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..base import Array, Stopwatch, collectively
from ..hierarchical import Clustering, batches, split_blocks
from ._dense import dense_matrix
from ._layout import Layout


def assemble_by_cells(
    layout: Layout, clustering: Clustering, format: str, stopwatch: Stopwatch
) -> tuple[PETSc.Mat, int]:
    """The matrix, and the bytes that this rank holds."""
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

    with stopwatch.phase("near blocks"), collectively(team.comm):
        blocks = clustering.partition(tree.roots[0], tree.roots[0], compress=False).near
        meets = np.zeros(len(tree), dtype=bool)
        meets[tree.leaves] = [
            (own.take(listed, mode="clip") >= 0).any() for listed in vertices.values()
        ]
        blocks = blocks[meets[blocks].any(axis=1)]
        runs = batches(
            blocks, clustering.width[blocks].prod(axis=1), clustering.batch_entries, team.threads
        )
        parts = stopwatch.counted(team.map(compute, runs), len(runs))
        if format == "dense":
            by_columns = np.zeros(shape[::-1])
            for part in parts:
                by_columns[part.col, part.row] += part.data
        else:
            listed = [
                (part.data, part.row, part.col) for part in (scipy.sparse.coo_array(shape), *parts)
            ]
            values, rows, columns = map(np.concatenate, zip(*listed, strict=True))
            del listed
            local = scipy.sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    if format == "dense":
        return dense_matrix(layout, by_columns)
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    mat = PETSc.Mat().createAIJ(layout.matrix_sizes, csr=csr, comm=team.comm)
    mat.assemble()
    return mat, sum(part.nbytes for part in csr)
