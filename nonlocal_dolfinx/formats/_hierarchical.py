"""The hierarchical format: near blocks in full, and far blocks in nested bases."""

from typing import Any

from ..hierarchical import HierarchicalMatrix
from ._census import Census
from ._job import Assembled, Job

# The bytes of a row, by dimension, without the band along the sphere. `benchmarks/obstacle.py`
# prints the sizes from which these are rounded.
HIERARCHICAL_BYTES = {1: 700, 2: 3_500, 3: 20_000}
_BAND_WIDTH = {1: 24, 2: 6, 3: 4}  # of the near blocks along the sphere, in radii of stars


def hierarchical(job: Job[Any]) -> Assembled:
    """The clustering knows its method, so one builder serves all."""
    root, rows = job.clustering.tree.roots[0], job.layout.rows
    matrix = HierarchicalMatrix(job.clustering, (root, root), rows, job.team, job.stopwatch)
    return job.in_layout(matrix)


def hierarchical_row_bytes(census: Census) -> float:
    """A fixed size, and the entries in the band."""
    return HIERARCHICAL_BYTES[census.dim] + 3.0 * census.near_sphere(_BAND_WIDTH[census.dim])
