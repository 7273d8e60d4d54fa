"""The background grid of a term."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from ...matrices.grid import CellRules, Convolution, Factors, RadialSplit, Splines, Spreading
from ...support import budget
from ...support.base import Array, collectively
from ...support.geometry import Geometry
from ..parts import GridBasis
from ..plans import DirectionalGrid
from ..terms import Job


class BackgroundGrid:
    """B-splines on a box, and the convolution with the long part γ_l of a kernel on them.

    Attributes:
        splines: The B-splines of the finest grid.
        mass_factor: 2 ∫ γ_l, which multiplies the mass matrix.
        convolution: The matrix T, which convolves spline coefficients with γ_l.
    """

    def __init__(self, job: Job, grids: RadialSplit | DirectionalGrid, box: Array) -> None:
        """Lay the grid over a `box` of a lower and an upper corner. Does not communicate."""
        self._job = job
        self.mass_factor, levels = grids.terms()
        self.splines = Splines(box[0], levels[0].step, grids.order)
        extent = self.splines.extent(box[1], job.mesh.dim)
        self.convolution = Convolution(job.team, grids.order, extent, levels)

    def spreading(
        self, geometry: Geometry, vertices: Array, rules: CellRules, factors: Factors | None = None
    ) -> Spreading:
        """P, the integrals of some hats against the splines; single precision if `tol` allows."""
        job = self._job
        noise = budget.GRID_SINGLE_PRECISION * math.sqrt(self.mass_factor / job.law.floor)
        single = noise <= job.tol
        return Spreading(
            geometry, vertices, self.splines, rules, job.team, single=single, factors=factors
        )

    def diagonal(self, terms: Sequence[tuple[float, GridBasis]]) -> Array:
        """The diagonal of Σ weight · Pᵀ T P, for the owned dofs. Collective."""
        mesh = self._job.mesh
        least = np.ones(mesh.dim, dtype=np.int32)
        widest = np.max([least, *(basis.spreading.widest for _, basis in terms)], axis=0)
        mesh.comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        stencil, diagonal = self.convolution.stencil(widest.tolist()), np.zeros(mesh.owned)
        with collectively(mesh.comm):
            for weight, (spreading, dofs, factor) in terms:
                np.add.at(diagonal, dofs, weight * spreading.diagonal(stencil, factor))
        return diagonal
