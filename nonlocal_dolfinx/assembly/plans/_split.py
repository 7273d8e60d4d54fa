"""Where to split a kernel into a short and a long part, from estimates of what each costs."""

from weakref import WeakKeyDictionary

import numpy as np

from ...matrices.grid import Prices, RadialSplit, split_radial
from ...spaces import is_discontinuous
from ...support import budget
from ...support.base import on_root
from ..terms import Job, RowSample, Workload
from ._plan import Plan
from ._times import (
    hierarchical_row_bytes,
    hierarchical_seconds,
    integrating_seconds,
    product_seconds,
    sparse_row_bytes,
    sparse_seconds,
    spreading_entries,
    spreading_seconds,
)

_MESH_BYTES = {1: 300, 2: 700, 3: 3000}  # for a row: the patch, the mass matrix and scratch space
_GRID_BYTES = 40  # for a point of a grid, during a product
# Grids are used unless they take this many times as long as none, and this many seconds more.
_SLOWER, _LONGER = 2.0, 2.0
_WORTH_A_PLAN = 0.3  # seconds; a minor term of regions that is quicker than this gets no grid
_SHORTER_IN_DG = 0.3  # its entries are so dear that a grid may pay for a horizon within a cell
_WORTH_LISTING = 1.0  # seconds; entries that take less by quadrature never come from a grid


_plans: WeakKeyDictionary[Job, Plan] = WeakKeyDictionary()


def split_plan(job: Job) -> Plan:
    """The cheapest plan for a term, the same on all ranks. Collective."""
    if job not in _plans:
        # One rank decides, since rounding on different processors might break a tie differently.
        comm, sample, load = job.team.comm, job.sample, job.workload
        _plans[job] = comm.bcast(on_root(comm, lambda: _plan(job, sample, load)))
    return _plans[job]


def listing_plan(job: Job) -> Plan | None:
    """A plan that gets the long part's entries from grid products, if that is quicker. Collective.

    With a function σ, quadrature is costly on cell pairs cut by |x − y| = δ, above all in 3D.
    """
    if not job.workload.weighted or (seconds := sparse_seconds(job, job.horizon)) <= _WORTH_LISTING:
        return None
    plan = split_plan(job)
    if not isinstance(grids := plan.grids, RadialSplit):
        return None
    product = product_seconds(job, grids.steps[0], grids.order, grids.points)
    return plan if plan.seconds + job.workload.rows * product < seconds else None


def _plan(job: Job, sample: RowSample, load: Workload) -> Plan:
    mesh, typical = job.mesh, float(np.median(sample.radii))

    def compresses(radius: float) -> bool:
        allowed = radius > 0 and not load.weighted
        return allowed and hierarchical_seconds(job, radius) < sparse_seconds(job, radius)

    def short_seconds(radius: float) -> float:
        return (hierarchical_seconds if compresses(radius) else sparse_seconds)(job, radius)

    seconds, grids = short_seconds(job.horizon), None
    # Most terms of regions have few entries. They take a grid only where that saves time.
    minor = load.crossing or not load.rows
    shortest = typical * (_SHORTER_IN_DG if is_discontinuous(mesh.space) else 1.0)
    if job.horizon > shortest and load.transforms and not (minor and seconds < _WORTH_A_PLAN):
        # The planner knows what one convolution costs, so the other prices are shared among all.
        prices = Prices(
            lambda radius: short_seconds(radius) / load.transforms,
            lambda steps, orders: spreading_seconds(job, steps, orders) / load.transforms,
            lambda *grid: integrating_seconds(job, *grid) / load.transforms,
            typical / 2,
            max(1e7, 500.0 * sample.size),
        )
        law = job.law.without_tail(budget.TAIL * job.tol)
        sides = np.ptp(load.box, axis=0)[: mesh.dim]
        tol = job.tol / max(1.0, load.contrast / budget.GRID_SPARE_CONTRAST) ** 0.5
        grids = split_radial(law, sides, tol, prices, load.cuts)
    if grids:
        # A short part that must be compressed gains nothing from a grid that saves no time.
        strict = compresses(grids.radius) or (minor and _WORTH_A_PLAN > 0)
        if load.transforms * grids.seconds <= (
            seconds if strict else max(_SLOWER * seconds, seconds + _LONGER)
        ):
            seconds = load.transforms * grids.seconds
        else:
            grids = None
    radius, row_bytes = grids.radius if grids else job.horizon, 0.0
    if radius:
        row_bytes += (
            hierarchical_row_bytes(job, radius)
            if compresses(radius)
            else sparse_row_bytes(job, radius)
        )
    if grids:
        entries = float(spreading_entries(job, np.array(grids.steps[0]), np.array(grids.order)))
        row_bytes += (
            _MESH_BYTES[mesh.dim]
            + (8 * entries * load.spread + _GRID_BYTES * grids.points) / sample.size
        )
    if not radius:
        return Plan(None, grids, None, seconds, row_bytes)
    return Plan("compressed" if compresses(radius) else "listed", grids, None, seconds, row_bytes)
