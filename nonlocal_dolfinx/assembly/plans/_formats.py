"""The formats. Each is a rule that gives every term a plan, with estimates of what that costs."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...support.base import advice, keyword
from ..terms import CellJob, DirectionalJob, HatJob, Job, RegionJob
from ._plan import Plan, Storage, directional_plan
from ._split import listing_plan, split_plan
from ._times import dense_seconds, hierarchical_row_bytes, hierarchical_seconds, sparse_seconds


class Format(NamedTuple):
    """One way to store the matrix. The rest of the package knows a format only by these fields.

    Attributes:
        plan: Makes the plan of a term. Collective.
        serves: The kinds of job that the format is for.
        row_bytes: Estimates the bytes of a row. Without it, "auto" never takes this format, and
            nothing checks beforehand that the matrix fits.
        row_entries: If PETSc holds the entries, which allows direct solvers: a bound on the number
            in a row.
        seconds: Estimates the time of assembly and of a solve.
        planned: Whether those estimates take time themselves. "auto" then asks for them only if the
            other formats would take long.
        own_error: Whether the format may add an error to that of the quadrature, as compression
            does. `measure_error` then compares a small matrix with the sparse format.
        spreads_rounding: Whether a product spreads one row's rounding error over all, as FFTs do.
    """

    plan: Callable[[Job], Plan]
    serves: tuple[type[Job], ...]
    row_bytes: Callable[[Job], float] | None = None
    row_entries: Callable[[Job], float] | None = None
    seconds: Callable[[Job], float] | None = None
    planned: bool = False
    own_error: bool = True
    spreads_rounding: bool = False


def _stored_plan(storage: Storage, term: Job) -> Plan:
    """The plan that stores all entries: from quadrature or, if quicker, partly from a grid."""
    if isinstance(term, DirectionalJob):
        return directional_plan(term, storage)
    # Quadrature notices narrow features of σ that a grid misses; a `CellJob` then takes over.
    by_grid = None if term.has_successor else listing_plan(term)
    return (by_grid or Plan("listed"))._replace(storage=storage)


def _compressed_plan(term: Job) -> Plan:
    if term.workload.weighted:
        raise ValueError(
            f"{keyword('format', 'hierarchical')} takes a {advice('function', 'formula for')} "
            "sigma only in 1D and 2D, and not in a piecewise kernel. Use "
            f"{keyword('format', 'auto')}."
        )
    return Plan("compressed")


def _compressed_seconds(job: Job) -> float:
    """The time of the hierarchical format; infinite for a function σ that no `CellJob` can take."""
    if not job.has_successor and any(term.workload.weighted for term in job.terms):
        return math.inf
    return sum(hierarchical_seconds(term, term.horizon) for term in job.terms)


def _split_plan(term: Job) -> Plan:
    return directional_plan(term, None) if isinstance(term, DirectionalJob) else split_plan(term)


FORMATS = {
    "dense": Format(
        partial(_stored_plan, "dense"),
        serves=(HatJob, CellJob, RegionJob, DirectionalJob),
        row_bytes=lambda job: 8.0 * job.sample.size,
        row_entries=lambda job: job.sample.size,
        seconds=dense_seconds,
    ),
    "sparse": Format(
        partial(_stored_plan, "sparse"),
        serves=(HatJob, CellJob, RegionJob, DirectionalJob),
        row_bytes=lambda job: 12.0 * job.sample.within(job.horizon),
        row_entries=lambda job: 1.2 * job.sample.within(job.horizon),  # a margin for the estimate
        seconds=lambda job: sum(sparse_seconds(term, term.horizon) for term in job.terms),
        own_error=False,
    ),
    "hierarchical": Format(
        _compressed_plan,
        serves=(HatJob, CellJob, RegionJob),
        row_bytes=lambda job: max(hierarchical_row_bytes(term, term.horizon) for term in job.terms),
        seconds=_compressed_seconds,
    ),
    "split": Format(
        _split_plan,
        serves=(HatJob, RegionJob, DirectionalJob),
        row_bytes=lambda job: sum(split_plan(term).row_bytes for term in job.terms),
        seconds=lambda job: sum(split_plan(term).seconds for term in job.terms),
        planned=True,
        spreads_rounding=True,
    ),
    "toeplitz": Format(
        lambda term: Plan("stencil"), serves=(HatJob,), own_error=False, spreads_rounding=True
    ),
}
