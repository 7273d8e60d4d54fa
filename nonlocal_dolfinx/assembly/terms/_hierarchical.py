"""The hierarchical format: near blocks in full, and far blocks in nested bases."""

from typing import Any

from ...matrices.hierarchical import HierarchicalMatrix
from ._job import Assembled, ClusteredJob, Job
from ._times import BAND_WIDTH

# The bytes of a row, by dimension, without the band of near blocks that the sphere cuts.
# `benchmarks/obstacle.py` prints the sizes from which these are rounded.
HIERARCHICAL_BYTES = {1: 700, 2: 3_500, 3: 20_000}


def hierarchical(job: ClusteredJob[Any]) -> Assembled:
    """The builder for every kind of job: the job's clustering supplies the quadrature."""
    root, rows = job.clustering.tree.roots[0], job.layout.rows
    matrix = HierarchicalMatrix(job.clustering, (root, root), rows, job.team, job.stopwatch)
    return job.in_layout(matrix)


def hierarchical_row_bytes(job: Job, horizon: float) -> float:
    """A fixed size, and the entries of the near blocks that the sphere cuts."""
    dim = job.mesh.dim
    size = HIERARCHICAL_BYTES[dim] + 3.0 * job.census.near_sphere(horizon, BAND_WIDTH[dim])
    return size * job.workload.rows / job.census.size
