"""The long part of one term, on a grid.

Over A × B the form is 2 ∫_A u v κ − 2 ∬ u(x) v(y) γ, where κ is γ convolved with B's indicator.
The first integral is a mass matrix. The second is Pᵀ T P: P spreads hats onto B-splines, and T
convolves. Both use the same grid, so their sum is the exact form of a slightly different kernel.
"""

import numpy as np
import scipy.sparse

from ...matrices.grid import CellRules, RadialSplit, RuleLadder, weighted_masses
from ...quadrature.regions import CutMesh
from ...support.base import Array, all_gathered, collectively
from ...support.geometry import ClosePairs, Geometry, cell_mass, make_geometry
from ..parts import GridBasis, Part, between_sides
from ..terms import TermJob
from ._grid import BackgroundGrid
from ._row_patch import RowPatch

_BATCH = 1_000_000  # pairs of vertices


class GridTerm:
    """−2 Pᵀ T P between the two sides of a `CutMesh`, or on its only one, for all owned dofs.

    A function σ = Σ w_k p_k(x) p_k(y) gives a product for each k. All methods are collective.
    """

    def __init__(
        self, job: TermJob, grids: RadialSplit, mesh: CutMesh, row_patch: RowPatch
    ) -> None:
        self._job, self._grids, self._mesh, self._row_patch = job, grids, mesh, row_patch
        self._factors, box = job.separation, job.workload.box
        self._weights = self._factors.weights.tolist() if self._factors else [1.0]
        with collectively(job.team.comm):
            self._grid, dof_of = BackgroundGrid(job, grids, box), row_patch.dof_of[mesh.origin]
            owned = [np.arange(len(dof_of))[span][dof_of[span] >= 0] for span in mesh.spans]
            self._sides = [self._basis(mesh.geometry, hats, dof_of[hats]) for hats in owned]
        self._matrix = between_sides(self._grid.convolution, self._sides, self._weights)

    def masses(self, cells: list[Array]) -> list[Array]:
        """2 ∫ u v κ on some `cells` of each side, which touch owned vertices."""
        job, mesh, blocks = self._job, self._mesh, []
        # No diagonal makes up for the errors towards the outside, so they take the finer rules.
        within = RuleLadder(job.mesh.dim, self._grids.mass_errors.longest_for)
        rules = self._rules(*((self._grids.rules, 3) if job.term.second is None else (within, 2)))
        all_fields = self._matrix.fields(np.full(job.mesh.owned, -1.0))
        on = self._grid.splines, self._matrix.box
        for side, chosen in zip(mesh.sides, cells, strict=True):
            fields = [next(all_fields) for _ in self._weights]
            with collectively(job.team.comm):
                corners, volumes = mesh.points[side.cells[chosen]], side.volumes[chosen]
                blocks.append(
                    weighted_masses(corners, volumes, fields, on, rules, job.team, self._factors)
                )
        return blocks

    def masses_towards_outside(self, cells: Array) -> Array:
        """2 ∫ u v κ with B the outside of the mesh. The `CutMesh` must be the whole mesh, uncut."""
        (inside,) = self.masses([cells])
        plain = cell_mass(self._mesh.sides[0].volumes[cells], self._job.mesh.dim)
        return self._grid.mass_factor * plain - inside

    def part(self) -> Part:
        """−2 Pᵀ T P as a `Part`, with its diagonal.

        With two sides, only a vertex that both share adds to the diagonal. For the halves a and b
        of its hat, the form q gives 2 q(a, b) = q(a + b, a + b) − q(a, a) − q(b, b).
        """
        with collectively(self._job.team.comm):
            squares = self._halves() if len(self._sides) > 1 else [(-2.0, self._sides[0])]
        terms = [
            (sign * weight, basis._replace(factor=k))
            for sign, basis in squares
            for k, weight in enumerate(self._weights)
        ]
        return Part(self._matrix, self._grid.diagonal(terms))

    def entries(self) -> scipy.sparse.csr_array:
        """The lower triangle on the patch, without its diagonal, from products with unit vectors.

        The grid's spurious entries between stars beyond each other's horizon are left out.
        """
        job, row_patch, mesh = self._job, self._row_patch, self._job.mesh
        numbers = row_patch.patch.fetched(mesh.numbers[: mesh.owned]).astype(np.int64)
        with collectively(job.team.comm):
            pattern = self._pattern().tocsc()
            rows = row_patch.rows[pattern.indices]
            vertices = np.flatnonzero(np.diff(pattern.indptr))
            spans = {numbers[j]: slice(*pattern.indptr[j : j + 2]) for j in vertices}
        values = np.empty(pattern.nnz)
        for number in np.unique(all_gathered(job.team.comm, numbers[vertices])):
            span = spans.get(number, slice(0))
            column = self._matrix @ (mesh.numbers[: mesh.owned] == number).astype(float)
            values[span] = column[row_patch.dof_of[rows[span]]]
        columns = np.repeat(np.arange(row_patch.size), np.diff(pattern.indptr))
        values[row_patch.wanted[columns]] /= 2  # these come twice
        places = np.maximum(rows, columns), np.minimum(rows, columns)
        return scipy.sparse.csr_array((values, places), shape=(row_patch.size, row_patch.size))

    def _pattern(self) -> scipy.sparse.csr_array:
        """For this rank's rows, the other vertices whose stars are within the horizon."""
        mesh, parts = self._mesh, []
        if mesh.has_all_sides:
            pairs = ClosePairs(mesh.geometry, mesh.second, self._job.horizon)
            for i, j in map(pairs, pairs.spans(_BATCH)):
                parts.append(
                    scipy.sparse.coo_array((np.ones(len(i)), (i, j)), 2 * (len(mesh.origin),))
                )
        return self._row_patch.own_rows(self._row_patch.lower(mesh, parts))

    def _halves(self) -> list[tuple[float, GridBasis]]:
        """The halves of the owned hats that both sides have, and their sums, each with a sign."""
        mesh, dof_of = self._mesh, self._row_patch.dof_of
        shared = (np.bincount(mesh.origin, minlength=len(dof_of)) > 1) & (dof_of >= 0)
        halves = np.flatnonzero(shared[mesh.origin])
        if not len(halves):
            return []
        cells = mesh.origin[mesh.geometry.cells[mesh.geometry.cells_around(halves)]]
        used, numbers = np.unique(cells, return_inverse=True)
        joined = make_geometry(mesh.whole.points[used], numbers.reshape(cells.shape))
        sums = np.flatnonzero(shared[used])
        return [
            (2.0, self._basis(mesh.geometry, halves, dof_of[mesh.origin[halves]])),
            (-2.0, self._basis(joined, sums, dof_of[used[sums]])),
        ]

    def _rules(self, ladder: RuleLadder, degree: int) -> CellRules:
        """Cell rules for a spline times a polynomial of this `degree` times a factor p_k of σ."""
        coarsest, smoothness = self._row_patch.patch.coarsest, self._job.smoothness
        degree += smoothness.degree_on(coarsest) if smoothness else 0
        return ladder.up_to(coarsest / self._grid.splines.step, degree + 1)

    def _basis(self, geometry: Geometry, vertices: Array, dofs: Array) -> GridBasis:
        rules = self._rules(self._grids.rules, 1)
        return GridBasis(self._grid.spreading(geometry, vertices, rules, self._factors), dofs)
