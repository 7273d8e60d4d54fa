"""A dense matrix: near blocks by quadrature, far blocks multiplied out from their bases."""

from itertools import groupby

from mpi4py import MPI

import numpy as np

from ...matrices.hierarchical import (
    Basis,
    HatClustering,
    batches,
    build_bases,
    coupling,
    split_blocks,
)
from ...quadrature import modest_batch
from ...support.base import Array, collectively, team_of
from ...support.compiled import compiled, unsigned
from ..parts import dense_part
from ..terms import HatJob, Layout
from ._assembled import Assembled
from ._hierarchical import with_clusters


def dense_by_hats(job: HatJob) -> Assembled:
    """The dense matrix, of which each rank fills its own rows. Collective."""
    layout, clustering, stopwatch = job.layout, job.clustering, job.stopwatch
    team, tree = layout.team, layout.tree
    share = _RowShare(layout)
    with stopwatch.phase("block partition"):
        near, far = map(layout.own_blocks, clustering.partition(tree.roots[0], tree.roots[0]))

    def fill_near(run: Array) -> None:
        matrices = split_blocks(tree.size[run], clustering.near_blocks(run)[1])
        for (t, s), matrix in zip(run.tolist(), matrices, strict=True):
            share.put(t, s, matrix + matrix.T if t == s else matrix)

    with stopwatch.phase("near blocks"), collectively(team.comm):
        # Scratch arrays take about 60 bytes an entry, and should stay well below the matrix.
        limit = modest_batch(job.mesh.dim, share.values.size / (20 * team.threads))
        runs = batches(near, tree.size[near].prod(axis=1), limit, team.threads)
        for _ in stopwatch.counted(team.map(fill_near, runs), len(runs)):
            pass

    with stopwatch.phase("cluster bases"), collectively(team.comm):
        # A row needs the basis of every column, and they cost little beside the row.
        needed = tree.with_descendants(far.ravel())
        alone = team if team.comm.size == 1 else team_of(MPI.COMM_SELF)
        bases = build_bases(clustering, needed, np.zeros(len(tree), dtype=int), alone, stopwatch)
        integrals = _hat_integrals(clustering, bases)

    def fill_far(row: tuple[int, list[int]]) -> None:
        t, partners = row
        for s, matrix in zip(
            partners, coupling(clustering, bases[t], [bases[s] for s in partners]), strict=True
        ):
            share.put(t, s, integrals[t] @ matrix @ integrals[s].T)

    with stopwatch.phase("far blocks"), collectively(team.comm):
        rows = [
            (t, [s for _, s in pairs])
            for t, pairs in groupby(far.tolist(), key=lambda pair: pair[0])
        ]
        for _ in stopwatch.counted(team.map(fill_far, rows), len(rows)):
            pass

    return with_clusters(job, dense_part(job.dofs, share.values))


def _hat_integrals(clustering: HatClustering, bases: dict[int, Basis]) -> dict[int, Array]:
    """For each cluster, the integrals of its hats times its basis functions."""
    integrals: dict[int, Array] = {}
    for cluster in sorted(bases, reverse=True):  # children before their parents
        transfer, (first, second) = bases[cluster].transfer, clustering.tree.children[cluster]
        if first >= 0:
            upper, lower = np.split(transfer, [integrals[first].shape[1]])
            transfer = np.vstack([integrals[first] @ upper, integrals[second] @ lower])
        integrals[cluster] = transfer
    return integrals


class _RowShare:
    """This rank's rows, stored by columns as PETSc wants them."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.values = np.zeros((layout.size, layout.rows.local_size))
        self._local_row = np.where(
            layout.rows.owner == layout.team.comm.rank, layout.rows.place, -1
        )

    def put(self, t: int, s: int, block: Array) -> None:
        """Store this rank's rows of the block of the clusters (t, s), and of its transpose."""
        layout = self._layout
        for rows, columns, by_columns in ((t, s, block.T), (s, t, block)):
            places = (
                self._local_row[layout.tree.span(rows)],
                layout.global_row[layout.tree.span(columns)],
            )
            _put(np.ascontiguousarray(by_columns), *places, self.values)


@compiled
def _put(block: Array, rows: Array, columns: Array, values: Array) -> None:
    """Copy `block` into `values`, both stored by columns. Rows numbered −1 are skipped."""
    for b in range(len(columns)):
        for a in range(len(rows)):
            if rows[a] >= 0:
                values[unsigned(columns[b]), unsigned(rows[a])] = block[b, a]
