"""The long part of one term, on a grid.

Over A × B the form is 2 ∫_A u v κ − 2 ∬ u(x) v(y) γ, where κ is γ convolved with one on B. The
second part is spread, convolved and gathered in each product, and the first is a mass matrix. As
both take the same grid, the sum is the form of a slightly different kernel, and has its invariants.
"""

import math

from mpi4py import MPI

import numpy as np
import scipy.sparse

from ...matrices.grid import (
    CellRules,
    Convolution,
    RadialSplit,
    RuleLadder,
    Splines,
    Spreading,
    weighted_masses,
)
from ...quadrature.regions import CutMesh
from ...support import budget
from ...support.base import Array, all_gathered, collectively
from ...support.geometry import ClosePairs, Geometry, cell_mass, make_geometry
from ._frame import RowPatch
from ._grid_products import GridProduct
from ._region_job import TermJob

_BATCH = 1_000_000  # pairs of vertices


class GridTerm(GridProduct):
    """−2 Pᵀ T P between the two sides of a `CutMesh`, or on its only one, for all owned dofs.

    A function σ gives one such product for each of its terms.
    """

    def __init__(self, job: TermJob, grids: RadialSplit, mesh: CutMesh, frame: RowPatch) -> None:
        """Collective."""
        comm, (low, high), self._factors = job.team.comm, job.workload.box, job.separation
        self._job, self._grids, self._mesh, self._frame = job, grids, mesh, frame
        self._splines = Splines(low, grids.steps[0], grids.order)
        weights = self._factors.weights.tolist() if self._factors else [1.0]
        with collectively(comm):
            self._mass_factor, levels = grids.terms()
            extent = self._splines.extent(high, job.mesh.dim)
            convolution = Convolution(job.team, grids.order, extent, levels)
            each, owned = np.arange(len(mesh.origin)), frame.dof_of[mesh.origin] >= 0
            vertices = [each[span][owned[span]] for span in mesh.spans]
            dofs = [frame.dof_of[mesh.origin[part]] for part in vertices]
            sides = [self._spreading(mesh.geometry, part) for part in vertices]
        super().__init__(convolution, sides, dofs, weights)

    def masses(self, cells: list[Array]) -> list[Array]:
        """2 ∫ u v κ on some `cells` of each side, which touch owned vertices. Collective."""
        job, mesh, blocks = self._job, self._mesh, []
        # No diagonal makes up for the errors towards the outside, so they take the finer rules.
        within = RuleLadder(job.mesh.dim, self._grids.mass_errors.longest_for)
        rules = self._rules(*((self._grids.rules, 3) if job.term.second is None else (within, 2)))
        for side, chosen, other in zip(mesh.sides, cells, (-1, 0), strict=False):
            ones = np.ones(len(self._dofs[other]))
            fields = [
                2 * weight * self._convolved(other, ones, k)
                for k, weight in enumerate(self._weights)
            ]
            with collectively(job.team.comm):
                corners, on = mesh.points[side.cells[chosen]], (self._splines, self._box)
                blocks.append(
                    weighted_masses(
                        corners,
                        side.volumes[chosen],
                        fields,
                        on,
                        rules,
                        job.team,
                        self._factors,
                    )
                )
        return blocks

    def towards_outside(self, cells: Array) -> Array:
        """The same for the outside, if the term's one side is the whole mesh. Collective."""
        (inside,) = self.masses([cells])
        return (
            self._mass_factor * cell_mass(self._mesh.sides[0].volumes[cells], self._job.mesh.dim)
            - inside
        )

    def find_diagonal(self) -> Array:
        """The diagonal, for the owned dofs. Collective.

        With two sides, only a vertex that both have adds to it. The product of its two halves is
        found from the squares of each and of their sum.
        """
        comm, parts = self._job.team.comm, [(self._sides[0], self._dofs[0], -2.0)]
        with collectively(comm):
            if len(self._sides) > 1:
                parts = self._halves()
        widest = np.max(
            [np.ones(self._job.mesh.dim, dtype=np.int32), *(part[0].widest for part in parts)],
            axis=0,
        )
        comm.Allreduce(MPI.IN_PLACE, widest, MPI.MAX)
        stencil, diagonal = (
            self._convolution.stencil(widest.tolist()),
            np.zeros(self._job.mesh.owned),
        )
        with collectively(comm):
            for spreading, dofs, sign in parts:
                for k, weight in enumerate(self._weights):
                    np.add.at(diagonal, dofs, sign * weight * spreading.diagonal(stencil, k))
        return diagonal

    def entries(self) -> scipy.sparse.csr_array:
        """The lower triangle on the patch, without its diagonal, by a product for each column.

        What the grid leaks to stars beyond each other's horizon is left out. Collective.
        """
        job, frame, mesh = self._job, self._frame, self._job.mesh
        numbers = frame.patch.fetched(mesh.numbers[: mesh.owned]).astype(np.int64)
        with collectively(job.team.comm):
            pattern = self._pattern().tocsc()
            rows, vertices = frame.rows[pattern.indices], np.flatnonzero(np.diff(pattern.indptr))
            spans = {numbers[j]: slice(*pattern.indptr[j : j + 2]) for j in vertices}
        values = np.empty(pattern.nnz)
        for number in np.unique(all_gathered(job.team.comm, numbers[vertices])):
            span = spans.get(number, slice(0))
            column = self @ (mesh.numbers[: mesh.owned] == number).astype(float)
            values[span] = column[frame.dof_of[rows[span]]]
        columns = np.repeat(np.arange(frame.size), np.diff(pattern.indptr))
        values[frame.wanted[columns]] /= 2  # these come twice
        places = np.maximum(rows, columns), np.minimum(rows, columns)
        return scipy.sparse.csr_array((values, places), shape=(frame.size, frame.size))

    def _pattern(self) -> scipy.sparse.csr_array:
        """For this rank's rows, the other vertices whose stars are within the horizon."""
        mesh, parts = self._mesh, []
        if mesh.has_all_sides:
            pairs = ClosePairs(mesh.geometry, mesh.second, self._job.horizon)
            for i, j in map(pairs, pairs.spans(_BATCH)):
                parts.append(
                    scipy.sparse.coo_array((np.ones(len(i)), (i, j)), 2 * (len(mesh.origin),))
                )
        return self._frame.own_rows(self._frame.lower(mesh, parts))

    def _halves(self) -> list[tuple[Spreading, Array, float]]:
        """P for the halves of the owned vertices that both sides have, and for their sums."""
        mesh, dof_of = self._mesh, self._frame.dof_of
        shared = (np.bincount(mesh.origin, minlength=len(dof_of)) > 1) & (dof_of >= 0)
        halves = np.flatnonzero(shared[mesh.origin])
        if not len(halves):
            return []
        cells = mesh.origin[mesh.geometry.cells[mesh.geometry.cells_around(halves)]]
        used, numbers = np.unique(cells, return_inverse=True)
        joined, sums = (
            make_geometry(mesh.whole.points[used], numbers.reshape(cells.shape)),
            np.flatnonzero(shared[used]),
        )
        return [
            (self._spreading(mesh.geometry, halves), dof_of[mesh.origin[halves]], 2.0),
            (self._spreading(joined, sums), dof_of[used[sums]], -2.0),
        ]

    def _rules(self, ladder: RuleLadder, degree: int) -> CellRules:
        """Those of a ladder, for hats of this degree together, and for the terms of σ."""
        coarsest, smoothness = self._frame.patch.coarsest, self._job.smoothness
        degree += smoothness.degree_on(coarsest) if smoothness else 0
        return ladder.up_to(coarsest / self._splines.step, degree + 1)

    def _spreading(self, geometry: Geometry, vertices: Array) -> Spreading:
        job = self._job
        single = (
            budget.GRID_SINGLE_PRECISION * math.sqrt(self._mass_factor / job.law.floor) <= job.tol
        )
        return Spreading(
            geometry,
            vertices,
            self._splines,
            self._rules(self._grids.rules, 1),
            job.team,
            single=single,
            factors=self._factors,
        )
