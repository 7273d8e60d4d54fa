"""The entries of one term, or of its short part: listed, or compressed."""

from functools import partial

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw
from ...matrices.hierarchical import (
    LEAF_SIZE,
    ClusterTree,
    HatClustering,
    HierarchicalMatrix,
    Placement,
)
from ...quadrature import BATCH_ENTRIES, CutIntegrator
from ...quadrature.regions import Batch, CutMesh
from ...quadrature.smooth import Reweighting
from ...support import budget
from ...support.base import Array, collectively
from ...support.geometry import ClosePairs
from ..terms import TermJob
from ._row_patch import RowPatch


def listed_term(
    job: TermJob, law: RadialLaw, mesh: CutMesh, row_patch: RowPatch
) -> scipy.sparse.csr_array:
    """The lower triangle on the patch. Only terms with the outside use its diagonal. Collective."""
    comm, wanted, coarsest = job.team.comm, row_patch.wanted[mesh.origin], row_patch.patch.coarsest
    outside, batches = row_patch.outside if job.term.second is None else None, []
    with job.stopwatch.phase("near blocks"), collectively(comm):
        if wanted.any() and mesh.has_all_sides and (outside is None or len(outside.on_rim)):
            integrator = job.watched(
                CutIntegrator(mesh, law, job.tol, coarsest, jumps=job.has_jumps)
            )
            if outside:
                batches = integrator.towards_outside(wanted, outside)
            else:
                batches = [
                    *_entries(integrator, mesh, wanted, job.team.threads),
                    *integrator.corrections(wanted),
                ]
        lower = row_patch.lower(mesh, _computed(job, batches))
        if outside and not job.has_jumps:
            lower = _without(lower, row_patch.on_boundary)
    if job.smoothness is None:
        return lower
    with job.stopwatch.phase("sigma"):
        with collectively(comm):
            tailless = law.without_tail(budget.TAIL * job.tol)
            reweighting = Reweighting(
                mesh,
                outside,
                tailless,
                job.smoothness,
                job.tol,
                coarsest,
                has_successor=job.has_successor,
                jumps=job.has_jumps,
            )
        return reweighting.applied(lower, row_patch.wanted, job.team, job.stopwatch)


def compressed_term(
    job: TermJob, law: RadialLaw, mesh: CutMesh, row_patch: RowPatch
) -> tuple[HierarchicalMatrix, scipy.sparse.csr_array]:
    """A hierarchical matrix on all owned dofs, and a lower triangle of corrections. Collective.

    The patch must be the whole mesh.
    """
    team, patch, owned = job.team, row_patch.patch, job.mesh.owned
    owner, place = (
        patch.fetched(by_dof).astype(np.int64)
        for by_dof in (np.full(owned, team.comm.rank), np.arange(owned))
    )
    with job.stopwatch.phase("mesh and tables"), collectively(team.comm):
        groups = np.split(np.arange(len(mesh.origin)), [mesh.second] if mesh.second else [])
        tree = ClusterTree(mesh.points, groups, LEAF_SIZE[job.mesh.dim])
        integrator = job.watched(
            CutIntegrator(mesh, law, job.tol, patch.coarsest, tree.order, jumps=job.has_jumps)
        )
        clustering, roots = HatClustering(tree, integrator), (tree.roots[-1], tree.roots[0])
        near = clustering.partition(*roots).near @ np.array([len(tree), 1])
        leaf = np.empty(len(mesh.origin), dtype=np.int64)
        leaf[tree.order] = np.repeat(tree.leaves, tree.size[tree.leaves])

    def is_computed(i: Array, j: Array) -> Array:
        """Which entries (i, j) need a correction. Far blocks have the true entries already."""
        keys = np.maximum(leaf[i], leaf[j]) * len(tree) + np.minimum(leaf[i], leaf[j])
        return np.isin(keys, near) | (bool(mesh.second) & ((i < mesh.second) == (j < mesh.second)))

    vertices = mesh.origin[tree.order]
    matrix = HierarchicalMatrix(
        clustering, roots, Placement(owner[vertices], place[vertices], owned), team, job.stopwatch
    )
    with job.stopwatch.phase("near blocks"), collectively(team.comm):
        batches = integrator.corrections(row_patch.wanted[mesh.origin], is_computed)
        return matrix, row_patch.lower(mesh, _computed(job, batches))


def _entries(integrator: CutIntegrator, mesh: CutMesh, wanted: Array, threads: int) -> list[Batch]:
    pairs, size = ClosePairs(mesh.geometry, mesh.second, integrator.law.horizon), len(mesh.origin)

    def compute(span: range) -> scipy.sparse.coo_array:
        i, j = pairs(span)
        i, j = (part[wanted[i] | wanted[j]] for part in (i, j))
        return scipy.sparse.coo_array((integrator.entries(i, j), (i, j)), shape=(size, size))

    return [
        partial(compute, span) for span in pairs.spans(BATCH_ENTRIES[mesh.whole.dim] / 2, threads)
    ]


def _computed(job: TermJob, batches: list[Batch]) -> list[scipy.sparse.coo_array]:
    return list(job.stopwatch.counted(job.team.map(lambda batch: batch(), batches), len(batches)))


def _without(lower: scipy.sparse.csr_array, dropped: Array) -> scipy.sparse.csr_array:
    """A matrix without the rows and columns of some vertices."""
    entries = lower.tocoo()
    kept = ~(dropped[entries.row] | dropped[entries.col])
    return scipy.sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), lower.shape
    )
