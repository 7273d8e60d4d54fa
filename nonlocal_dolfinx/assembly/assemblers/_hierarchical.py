"""A hierarchical matrix on the whole mesh: near blocks in full, and far ones in nested bases."""

from functools import partial
from typing import Any

from ...matrices.hierarchical import HierarchicalMatrix
from ...support.base import Stopwatch
from ..parts import Part
from ..terms import ClusteredJob
from ._assembled import Assembled


def hierarchical(job: ClusteredJob[Any]) -> Assembled:
    """The compressed matrix of the free dofs. The job's clustering supplies the quadrature."""
    root, rows = job.clustering.tree.roots[0], job.layout.rows
    matrix = HierarchicalMatrix(job.clustering, (root, root), rows, job.team, job.stopwatch)
    return with_clusters(job, Part(matrix, matrix.diagonal, job.dofs.own, job.dofs.own))


def with_clusters(job: ClusteredJob[Any], part: Part) -> Assembled:
    """`part` as an `Assembled`, whose block with the fixed dofs reuses the job's clustering."""
    collar = partial(compressed_collar, job)
    return Assembled([part], collar, job.layout.geometry, job.clustering.integrator)


def compressed_collar(job: ClusteredJob[Any]) -> list[Part]:
    """The block between free and fixed dofs, as a hierarchical matrix. Collective."""
    clustering, roots = job.clustering.towards_fixed()
    quiet = Stopwatch(job.team.comm)
    return [Part(HierarchicalMatrix(clustering, roots, job.layout.dofs, job.team, quiet))]
