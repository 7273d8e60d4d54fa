"""The part of a matrix that a convolution on a background grid gives."""

import math
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from .. import budget
from ..base import Array, collectively
from ..grid import BoxConvolution, Convolution, Level, RuleLadder, Splines, Spreading
from ..petsc import diagonal_of, multiply
from ..spaces import Patch
from ._job import CollarBlock, Job


class GridKernel(NamedTuple):
    """A bounded kernel γ_l on grids.

    Attributes:
        factor: 2 ∫ γ_l, which multiplies the mass matrix.
        levels: Its terms, from the finest grid on.
        order: That of the B-splines.
        rules: For the integrals of hats against the finest splines.
        is_even: Whether γ_l is.
    """

    factor: float
    levels: list[Level]
    order: int
    rules: RuleLadder
    is_even: bool = True


class LongPart:
    """2 ‖γ_l‖₁ M − 2 Pᵀ T P. The grid covers the collar too, so that both blocks match."""

    def __init__(self, job: Job, grids: GridKernel, patch: Patch) -> None:
        """Collective."""
        dofs, mesh, comm = job.dofs, job.mesh, job.team.comm
        self._team, self._dofs = job.team, dofs
        self._grids, self._factor = grids, grids.factor
        self._splines = splines = Splines(mesh.low, grids.levels[0].step, grids.order)
        with collectively(comm):
            noise = budget.GRID_SINGLE_PRECISION * math.sqrt(self._factor / job.law.floor)
            self._single = noise <= job.tol
            self._rules = grids.rules.up_to(patch.coarsest / splines.step)
            self._spreading = self._spreading_of(patch, dofs.own)
            self._extent = splines.extent(mesh.high, mesh.dim)
            self._convolution = Convolution(job.team, grids.order, self._extent, grids.levels)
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
        return self._product(self._on_box, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return self._product(self._on_box if self._grids.is_even else self._mirrored, x)

    def _product(self, convolution: BoxConvolution, x: Array) -> Array:
        smoothed = self._spreading.gather(convolution(self._spreading.spread(x)))
        return self._factor * multiply(self._dofs.mass, x) - 2 * smoothed

    @cached_property
    def _mirrored(self) -> BoxConvolution:
        """The convolution with γ_l(−z). Collective."""
        levels = [level.mirrored() for level in self._grids.levels]
        convolution = Convolution(self._team, self._grids.order, self._extent, levels)
        return BoxConvolution(convolution, self._spreading.box)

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
