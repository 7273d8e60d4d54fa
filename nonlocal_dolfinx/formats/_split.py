"""The split format: a short-range matrix, plus a convolution on a background grid.

With γ = γ_s + γ_l, the matrix is A_s + 2 ‖γ_l‖₁ M − 2 Pᵀ T P. Here A_s is that of the short part,
M the mass matrix, P spreads hats onto the B-splines of a grid, and T convolves with γ_l there.
"""

import math

from mpi4py import MPI

import numpy as np

from .. import budget
from ..base import Array, collectively
from ..grid import BoxConvolution, Convolution, RadialSplit, Splines, Spreading
from ..petsc import diagonal_of, multiply
from ..quadrature import Integrator
from ..radial import ShortLaw
from ..spaces import Patch
from ._hierarchical import hierarchical
from ._job import Assembled, CollarBlock, HatJob
from ._sparse import sparse_by_hats, sparse_on_patch
from ._split_plan import plan_of


def split(job: HatJob) -> Assembled:
    """Build what `plan_of` finds cheapest. Only a compressed short part needs the whole mesh."""
    plan, dofs = plan_of(job), job.dofs  # the job for the short part then shares these
    grids, compressed = plan.grids, plan.compressed
    if grids is None:
        return hierarchical(job) if compressed else sparse_by_hats(job)
    window, short = grids.windows[0], None
    with job.stopwatch.phase("mesh and tables"):
        with collectively(job.team.comm):
            short_job = job.with_law(ShortLaw(job.law, window)) if window else job
        patch = Patch(job.mesh, 0.0 if compressed else grids.radius)
    if window:
        short = hierarchical(short_job) if compressed else sparse_on_patch(short_job, patch)
    with job.stopwatch.phase("grid"):
        long = _LongPart(job, grids, patch)
        with collectively(job.team.comm):
            integrator = Integrator(patch.geometry, job.law, job.tol, patch.coarsest)

    def collar_block() -> CollarBlock:
        blocks = [long.collar_block(patch), *([short.collar_block()] if short else [])]
        return lambda values: np.sum([block(values) for block in blocks], axis=0)

    parts = [*(short.parts if short else []), long]
    return Assembled(parts, dofs, patch.geometry, integrator, collar_block)


class _LongPart:
    """2 ‖γ_l‖₁ M − 2 Pᵀ T P. The grid covers the collar too, so that both blocks match."""

    def __init__(self, job: HatJob, grids: RadialSplit, patch: Patch) -> None:
        """Collective."""
        dofs, mesh, comm = job.dofs, job.mesh, job.team.comm
        self._team, self._dofs = job.team, dofs
        self._splines = splines = Splines(mesh.low, grids.steps[0], grids.order)
        with collectively(comm):
            self._factor, levels = grids.terms()
            noise = budget.GRID_SINGLE_PRECISION * math.sqrt(self._factor / job.law.floor)
            self._single = noise <= job.tol
            self._rules = grids.rules.up_to(patch.coarsest / splines.step)
            self._spreading = self._spreading_of(patch, dofs.own)
            self._convolution = Convolution(
                job.team, grids.order, splines.extent(mesh.high, mesh.dim), levels
            )
        self._on_box = BoxConvolution(self._convolution, self._spreading.box)
        widest = self._spreading.widest.copy()
        comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        stencil, mass = self._convolution.stencil(widest.tolist()), diagonal_of(dofs.mass)
        with collectively(comm):
            self.diagonal = self._factor * mass - 2 * self._spreading.diagonal(stencil)

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""
        mass = 12 * int(self._dofs.mass.getInfo(self._dofs.mass.InfoType.LOCAL)["nz_used"])
        return self._spreading.nbytes + self._convolution.nbytes + self.diagonal.nbytes + mass

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank sends for the grids in one product."""
        return self._on_box.bytes_sent

    def __matmul__(self, x: Array) -> Array:
        smoothed = self._spreading.gather(self._on_box(self._spreading.spread(x)))
        return self._factor * multiply(self._dofs.mass, x) - 2 * smoothed

    def collar_block(self, patch: Patch) -> CollarBlock:
        """The same between free and fixed dofs. Collective."""
        dofs, rows = self._dofs, self._spreading
        with collectively(dofs.comm):
            columns = self._spreading_of(patch, dofs.fixed)
        box = rows.box.joined(columns.box)
        on_box = BoxConvolution(self._convolution, box)

        def action(values: Array) -> Array:
            grid = np.zeros(box.shape)
            grid[columns.box.within(box)] = columns.spread(values[dofs.fixed])
            smoothed = rows.gather(on_box(grid)[rows.box.within(box)])
            lifted = dofs.function("g", 0.0, values[dofs.fixed]).x.array
            return self._factor * dofs.mass_times(lifted) - 2 * smoothed

        return action

    def _spreading_of(self, patch: Patch, dofs: Array) -> Spreading:
        vertices = patch.vertices_of(dofs)
        return Spreading(
            patch.geometry, vertices, self._splines, self._rules, self._team, single=self._single
        )
