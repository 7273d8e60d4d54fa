"""The split format: a short-range matrix, plus a convolution on a background grid.

With γ = γ_s + γ_l, the matrix is A_s + 2 ‖γ_l‖₁ M − 2 Pᵀ T P. Here A_s is that of the short part,
M the mass matrix, P spreads hats onto the B-splines of a grid, and T convolves with γ_l there.
"""

from ...kernels.laws import ShortLaw
from ...quadrature import Integrator
from ...spaces import Patch
from ...support.base import collectively
from ._hierarchical import hierarchical
from ._job import Assembled, HatJob
from ._long_part import GridKernel, LongPart
from ._parts import CollarPart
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
        with collectively(job.team.comm):
            factor, levels = grids.terms()
        long = LongPart(job, GridKernel(factor, levels, grids.order, grids.rules), patch)
        with collectively(job.team.comm):
            integrator = Integrator(patch.geometry, job.law, job.tol, patch.coarsest)

    def collar_block() -> list[CollarPart]:
        return [*long.collar_block(patch), *(short.collar_block() if short else [])]

    parts = [*(short.parts if short else []), long]
    return Assembled(parts, dofs, patch.geometry, integrator, collar_block)
