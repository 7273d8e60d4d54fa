"""The assembly of one kernel that acts between all points, outside the mesh too.

With γ = γ_s + γ_l, the matrix is A_s + 2 ‖γ_l‖₁ M − 2 Pᵀ T P. Here A_s is that of the short part,
M the mass matrix, P spreads hats onto the B-splines of a grid, and T convolves with γ_l there.
"""

from functools import cached_property, partial

import numpy as np

from ...kernels.laws import RadialLaw
from ...matrices.directional import LineLaw
from ...matrices.grid import RadialSplit
from ...spaces import Patch
from ...support.base import Array, collectively
from ...support.petsc import diagonal_of
from ..parts import GridBasis, Part, with_mass
from ..plans import DirectionalGrid, Plan
from ..terms import CellJob, DirectionalJob, HatJob, Job
from ._assembled import Assembled
from ._by_cells import listed_by_cells
from ._dense import dense_by_hats
from ._directional import entries_by_columns, with_odd_part
from ._grid import BackgroundGrid
from ._hierarchical import hierarchical
from ._sparse import sparse_by_hats
from ._toeplitz import toeplitz


class WholeMeshAssembler:
    """The `Assembler` for a job that is its own only term."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan, self._added = job, plan, list[Assembled]()

    def add_short_part(self, term: HatJob | CellJob, plan: Plan, law: RadialLaw) -> None:
        """Integrate the short part. All but a sparse matrix need the whole mesh on each rank."""
        job = term if law is term.law else term.with_law(law)
        if plan.short == "compressed":
            self._added.append(hierarchical(job))
        elif isinstance(job, CellJob):
            self._added.append(listed_by_cells(job, dense=plan.storage == "dense"))
        elif plan.short == "stencil":
            self._added.append(toeplitz(job))
        elif plan.storage == "dense":
            self._added.append(dense_by_hats(job))
        else:
            self._added.append(sparse_by_hats(job, self._patch))

    def add_long_part(self, term: Job, plan: Plan) -> None:
        """Put the long part on a grid, and find its entries if the plan stores them."""
        assert plan.grids is not None
        patch = self._patch
        with term.stopwatch.phase("grid"):
            long = _on_grid(term, plan.grids, patch)
        if isinstance(term, DirectionalJob) and plan.storage:
            stored = entries_by_columns(term, long.parts, dense=plan.storage == "dense")
            long = long._replace(parts=[stored])
        self._added.append(long)

    def finish(self) -> Assembled:
        """The sum of the parts. A kernel in 1D that is not even gets its odd part."""
        job, makers = self._job, [added.collar_parts for added in self._added]
        total = self._added[-1]._replace(
            parts=[part for added in self._added for part in added.parts],
            collar_parts=lambda: [part for make in makers for part in make()],
        )
        law = job.directional
        return with_odd_part(total, job, law) if isinstance(law, LineLaw) else total

    @cached_property
    def _patch(self) -> Patch:
        """This rank's cells, and all within the radius of a listed short part. Collective."""
        job, grids = self._job, self._plan.grids
        radius = grids.radius if isinstance(grids, RadialSplit) else job.horizon
        with job.stopwatch.phase("mesh and tables"):
            return Patch(job.mesh, radius if self._plan.short == "listed" else 0.0)


def _on_grid(job: Job, grids: RadialSplit | DirectionalGrid, patch: Patch) -> Assembled:
    """2 ‖γ_l‖₁ M − 2 Pᵀ T P. One grid serves the columns of both the free and the fixed dofs."""
    dofs, mesh = job.dofs, job.mesh
    with collectively(mesh.comm):
        grid = BackgroundGrid(job, grids, np.array([mesh.low, mesh.high]))
        rules = grids.rules.up_to(patch.coarsest / grid.splines.step)
        integrator = job.integrator(patch.geometry, patch.glued, patch.coarsest)

    def basis(some: Array) -> GridBasis:
        chosen = np.isin(patch.dofs, some)  # the patch's order keeps neighbours together
        with collectively(mesh.comm):
            spreading = grid.spreading(patch.geometry, patch.own[chosen], rules)
        return GridBasis(spreading, patch.dofs[chosen])

    free = basis(dofs.own)
    diagonal = grid.diagonal([(-2.0, free)])
    diagonal[dofs.own] += grid.mass_factor * diagonal_of(dofs.mass)
    matrix = partial(with_mass, dofs, grid.mass_factor, grid.convolution, free)
    is_even = not isinstance(job, DirectionalJob) or job.directional.is_even
    return Assembled(
        [Part(matrix(is_even=is_even), diagonal)],
        lambda: [Part(matrix(basis(dofs.fixed)))],
        patch.geometry,
        integrator,
        symmetric=is_even,
    )
