"""The formats. All that the rest of the package knows of one stands in its entry."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ._by_cells import dense_by_cells, sparse_by_cells
from ._census import Census
from ._dense import dense_by_hats
from ._hierarchical import hierarchical, hierarchical_row_bytes
from ._job import Assembled, CellJob, HatJob, Job
from ._sparse import sparse_by_hats
from ._toeplitz import toeplitz


class Format(NamedTuple):
    """One way to store the matrix.

    Attributes:
        builders: For each method of quadrature that it supports, the function that assembles it.
        row_bytes: Estimates the bytes of a row. Without it, "auto" never takes this format, and
            nothing checks beforehand that it fits.
        row_entries: If PETSc holds the entries, which allows direct solvers: how many a row has
            at most.
        own_error: Whether it may add an error to that of the quadrature, as compression does.
            `measure_error` then compares a small matrix with the sparse format, not with itself.
        spreads_rounding: Whether a product spreads one row's rounding error over all, as FFTs do.
    """

    builders: Mapping[type[Job[Any]], Callable[[Any], Assembled]]
    row_bytes: Callable[[Census], float] | None = None
    row_entries: Callable[[Census], float] | None = None
    own_error: bool = True
    spreads_rounding: bool = False


FORMATS = {
    "dense": Format(
        {HatJob: dense_by_hats, CellJob: dense_by_cells},
        row_bytes=lambda census: 8.0 * census.size,
        row_entries=lambda census: census.size,
    ),
    "sparse": Format(
        {HatJob: sparse_by_hats, CellJob: sparse_by_cells},
        row_bytes=lambda census: 12.0 * census.within_horizon(),
        row_entries=lambda census: 1.2 * census.within_horizon(),  # a margin for the estimate
        own_error=False,
    ),
    "hierarchical": Format(
        {HatJob: hierarchical, CellJob: hierarchical},
        row_bytes=hierarchical_row_bytes,
    ),
    "toeplitz": Format({HatJob: toeplitz}, own_error=False, spreads_rounding=True),
}
