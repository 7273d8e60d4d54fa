"""The formats. All that the rest of the package knows of one stands in its entry."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ._by_cells import dense_by_cells, sparse_by_cells
from ._by_terms import (
    compressed_seconds,
    dense_by_terms,
    hierarchical_by_terms,
    sparse_by_terms,
    split_by_terms,
)
from ._dense import dense_by_hats
from ._directional import dense_by_grid, sparse_by_grid, split_by_grid
from ._hierarchical import hierarchical, hierarchical_row_bytes
from ._job import Assembled, CellJob, GridJob, HatJob, Job
from ._region_job import RegionJob
from ._sparse import sparse_by_hats
from ._split import split
from ._split_plan import plan_of
from ._times import dense_seconds, sparse_seconds
from ._toeplitz import toeplitz


class Format(NamedTuple):
    """One way to store the matrix.

    Attributes:
        builders: For each method of quadrature that it supports, the function that assembles it.
        row_bytes: Estimates the bytes of a row, from the job. Without it, "auto" never takes this
            format, and nothing checks beforehand that it fits.
        row_entries: If PETSc holds the entries, which allows direct solvers: how many a row has
            at most.
        seconds: Estimates the time of assembly and of a solve.
        planned: Whether those estimates take time themselves. "auto" then asks for them only if the
            other formats would take long.
        own_error: Whether it may add an error to that of the quadrature, as compression does.
            `measure_error` then compares a small matrix with the sparse format, not with itself.
        spreads_rounding: Whether a product spreads one row's rounding error over all, as FFTs do.
    """

    builders: Mapping[type[Job], Callable[[Any], Assembled]]
    row_bytes: Callable[[Any], float] | None = None
    row_entries: Callable[[Any], float] | None = None
    seconds: Callable[[Any], float] | None = None
    planned: bool = False
    own_error: bool = True
    spreads_rounding: bool = False


FORMATS = {
    "dense": Format(
        {
            HatJob: dense_by_hats,
            CellJob: dense_by_cells,
            RegionJob: dense_by_terms,
            GridJob: dense_by_grid,
        },
        row_bytes=lambda job: 8.0 * job.census.size,
        row_entries=lambda job: job.census.size,
        seconds=dense_seconds,
    ),
    "sparse": Format(
        {
            HatJob: sparse_by_hats,
            CellJob: sparse_by_cells,
            RegionJob: sparse_by_terms,
            GridJob: sparse_by_grid,
        },
        row_bytes=lambda job: 12.0 * job.census.within(job.horizon),
        row_entries=lambda job: 1.2 * job.census.within(job.horizon),  # a margin for the estimate
        seconds=lambda job: sum(sparse_seconds(term, term.horizon) for term in job.terms),
        own_error=False,
    ),
    "hierarchical": Format(
        {HatJob: hierarchical, CellJob: hierarchical, RegionJob: hierarchical_by_terms},
        row_bytes=lambda job: max(hierarchical_row_bytes(term, term.horizon) for term in job.terms),
        seconds=compressed_seconds,
    ),
    "split": Format(
        {HatJob: split, RegionJob: split_by_terms, GridJob: split_by_grid},
        row_bytes=lambda job: sum(plan_of(term).row_bytes for term in job.terms),
        seconds=lambda job: sum(plan_of(term).seconds for term in job.terms),
        planned=True,
        spreads_rounding=True,
    ),
    "toeplitz": Format({HatJob: toeplitz}, own_error=False, spreads_rounding=True),
}
