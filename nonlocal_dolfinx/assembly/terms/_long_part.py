"""The part of a matrix that a convolution on a background grid gives."""

import math
from typing import NamedTuple

from mpi4py import MPI

from ...matrices.grid import Convolution, Level, RuleLadder, Splines, Spreading
from ...spaces import Patch
from ...support import budget
from ...support.base import Array, collectively
from ...support.petsc import diagonal_of
from ._grid_products import GridCollar, GridRows
from ._job import Job
from ._parts import CollarPart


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


class LongPart(GridRows):
    """2 ‖γ_l‖₁ M − 2 Pᵀ T P. The grid covers the collar too, so that both blocks match."""

    def __init__(self, job: Job, grids: GridKernel, patch: Patch) -> None:
        """Collective."""
        dofs, mesh, comm, factor = job.dofs, job.mesh, job.team.comm, grids.factor
        self._team = job.team
        self._splines = splines = Splines(mesh.low, grids.levels[0].step, grids.order)
        with collectively(comm):
            noise = budget.GRID_SINGLE_PRECISION * math.sqrt(factor / job.law.floor)
            self._single = noise <= job.tol
            self._rules = grids.rules.up_to(patch.coarsest / splines.step)
            spreading = self._spreading_of(patch, dofs.own)
            extent = splines.extent(mesh.high, mesh.dim)
            convolution = Convolution(job.team, grids.order, extent, grids.levels)
        widest = spreading.widest.copy()
        comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        stencil, mass = convolution.stencil(widest.tolist()), diagonal_of(dofs.mass)
        with collectively(comm):
            diagonal = factor * mass - 2 * spreading.diagonal(stencil)
        super().__init__(dofs, factor, convolution, spreading, diagonal, is_even=grids.is_even)

    def collar_block(self, patch: Patch) -> list[CollarPart]:
        """The same between free and fixed dofs. Collective."""
        dofs, rows = self._dofs, self._spreading
        with collectively(dofs.comm):
            columns = self._spreading_of(patch, dofs.fixed)
        return [GridCollar(dofs, self._factor, self._convolution, rows, columns, dofs.fixed)]

    def _spreading_of(self, patch: Patch, dofs: Array) -> Spreading:
        vertices = patch.vertices_of(dofs)
        return Spreading(
            patch.geometry, vertices, self._splines, self._rules, self._team, single=self._single
        )
