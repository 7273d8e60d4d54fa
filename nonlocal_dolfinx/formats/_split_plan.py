"""The parameters of the split format, from estimates of what they cost."""

from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .. import budget
from ..base import on_root
from ..grid import Prices, RadialSplit, split_radial
from ._census import Census
from ._hierarchical import hierarchical_row_bytes
from ._job import HatJob
from ._times import (
    hierarchical_seconds,
    integrating_seconds,
    sparse_seconds,
    spreading_entries,
    spreading_seconds,
)

_MESH_BYTES = {1: 300, 2: 700, 3: 3000}  # for a row: the patch, the mass matrix and scratch space
_GRID_BYTES = 40  # for a point of a grid, during a product
# Grids are used unless they take this many times as long as none, and so many seconds more.
_SLOWER, _LONGER = 2.0, 2.0


class Plan(NamedTuple):
    """How to split.

    Attributes:
        grids: The split of the kernel, or None if all of it counts as short.
        compressed: Whether the short part is hierarchical, and not sparse.
        seconds: About the time of assembly and of a solve, on one thread.
        row_bytes: About the memory, over the number of rows.
    """

    grids: RadialSplit | None
    compressed: bool
    seconds: float
    row_bytes: float


_plans: WeakKeyDictionary[HatJob, Plan] = WeakKeyDictionary()


def plan_of(job: HatJob) -> Plan:
    """The plan for a job, the same on all ranks. Collective."""
    if job not in _plans:
        # One rank decides, since rounding on different processors might break a tie differently.
        comm, census = job.team.comm, job.census
        _plans[job] = comm.bcast(on_root(comm, lambda: _plan(job, census)))
    return _plans[job]


def _plan(job: HatJob, census: Census) -> Plan:
    mesh, typical = job.mesh, float(np.median(census.radii))

    def short_seconds(radius: float) -> float:
        return min(sparse_seconds(job, radius), hierarchical_seconds(job, radius))

    def compresses(radius: float) -> bool:
        return radius > 0 and hierarchical_seconds(job, radius) < sparse_seconds(job, radius)

    prices = Prices(
        short_seconds,
        partial(spreading_seconds, job),
        partial(integrating_seconds, job),
        typical / 2,
        max(1e7, 500.0 * census.size),
    )
    law = job.law.without_tail(budget.TAIL * job.tol)
    sides = (mesh.high - mesh.low)[: mesh.dim]
    grids = split_radial(law, sides, job.tol, prices) if job.horizon > typical else None
    seconds = short_seconds(job.horizon)
    if grids:
        # A short part that must be compressed gains nothing from a grid that saves no time.
        limit = seconds if compresses(grids.radius) else max(_SLOWER * seconds, seconds + _LONGER)
        grids = grids if grids.seconds <= limit else None
    radius, row_bytes = grids.radius if grids else job.horizon, 0.0
    if radius:
        sparse = 12 * census.within(radius)
        row_bytes += hierarchical_row_bytes(job, radius) if compresses(radius) else sparse
    if grids:
        entries = float(spreading_entries(job, np.array(grids.steps[0]), np.array(grids.order)))
        row_bytes += _MESH_BYTES[mesh.dim] + 8 * entries + _GRID_BYTES * grids.points / census.size
    return Plan(grids, compresses(radius), grids.seconds if grids else seconds, row_bytes)
