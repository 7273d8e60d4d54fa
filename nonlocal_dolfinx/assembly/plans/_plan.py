"""How one term is assembled: the storage of its short-range part, and the grids for the rest."""

from typing import Literal, NamedTuple

from ...kernels.laws import RadialLaw, ShortLaw
from ...matrices.directional import GridPlan, plan_grid
from ...matrices.grid import Level, RadialSplit, RuleLadder
from ...support import budget
from ...support.base import collectively, keyword
from ..terms import DirectionalJob

type Storage = Literal["dense", "sparse"]


class DirectionalGrid(NamedTuple):
    """One grid for all of a kernel that is not radial. It stands in for a `RadialSplit`."""

    grid: GridPlan

    @property
    def order(self) -> int:
        """The order of the B-splines."""
        return self.grid.order

    @property
    def rules(self) -> RuleLadder:
        """The rules for the integrals of hat functions against the splines."""
        return self.grid.rules

    def terms(self) -> tuple[float, list[Level]]:
        """2 ∫ γ, which multiplies the mass matrix; and the only `Level` of the convolution."""
        return 2 * self.grid.mass, [self.grid.level]


class Plan(NamedTuple):
    """The recipe for one term, whose kernel is a short part plus a long one, or only one of them.

    Attributes:
        short: Whether the entries of the short part are all "listed", "compressed" into a
            hierarchical matrix, or those of one "stencil". None if there is no short part.
        grids: The grids that convolve with the long part. None if there is no long part.
        storage: How PETSc is to hold the entries of both parts together. Each column of the long
            part is then a product with a unit vector. None leaves the long part on its grids.
        seconds: About the time of assembly and of a solve on one thread, if it was estimated.
        row_bytes: About the memory over the number of rows, if it was estimated.
    """

    short: Literal["listed", "compressed", "stencil"] | None
    grids: RadialSplit | DirectionalGrid | None = None
    storage: Storage | None = None
    seconds: float = 0.0
    row_bytes: float = 0.0

    def short_law(self, law: RadialLaw) -> RadialLaw:
        """The short part of a kernel."""
        window = self.grids.windows[0] if isinstance(self.grids, RadialSplit) else None
        return ShortLaw(law, window) if window else law


def directional_plan(job: DirectionalJob, storage: Storage | None) -> Plan:
    """The only plan for a kernel that is not radial: all of it goes on a grid. Collective."""
    mesh, size, cuts = job.mesh, job.dofs.size, job.workload.cuts
    if storage == "dense":
        what, cure = f"The dense matrix of {size:,} dofs", f"Use {keyword('format', 'auto')}."
        job.team.require_memory(8.0 * len(job.dofs.own) * size, what, cure)
    tol = job.tol * (budget.DIRECTIONAL_SPARSE if storage == "sparse" else 1.0)
    with job.stopwatch.phase("grid"), collectively(job.team.comm):
        grid = plan_grid(job.directional, job.law, (mesh.high - mesh.low)[: mesh.dim], tol, cuts)
    return Plan(None, DirectionalGrid(grid), storage)
