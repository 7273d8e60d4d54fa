"""The matrices of kernels that are not radial: an odd part in 1D, and a grid in 2D and 3D."""

from functools import partial

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...matrices.directional import LineLaw, odd_matrix, plan_grid
from ...quadrature import Integrator
from ...spaces import FreeDofs, Patch, gather_mesh
from ...support import budget
from ...support.base import Array, all_gathered, collectively
from ._job import Assembled, GridJob, Job
from ._long_part import GridKernel, LongPart
from ._odd_part import OddCollar, OddRows
from ._parts import CollarPart, Part, Stored, merged, stored_rows


def with_odd_part(even: Assembled, job: Job, law: LineLaw) -> Assembled:
    """Add the odd part of a kernel in 1D to the matrix of its even part. Collective.

    Each rank compresses all of it, and keeps its own rows.
    """
    mesh, dofs, comm = job.mesh, even.dofs, job.team.comm
    with job.stopwatch.phase("odd part"):
        whole, own = gather_mesh(mesh), mesh.numbers[dofs.own]
        free, fixed = (all_gathered(comm, mesh.numbers[some]) for some in (dofs.own, dofs.fixed))
        with collectively(comm):
            law.require_unchanged()
            matrix = odd_matrix(law, whole.points[:, 0], whole.cells, job.horizon, job.tol)
            rows, to_fixed = matrix.part(own, free), matrix.part(own, fixed)
        stored = all(isinstance(part, Stored) for part in even.parts)
        odd = stored_rows(rows.to_sparse(), comm) if stored else OddRows(rows, dofs)

    def collar_block() -> list[CollarPart]:
        return [*even.collar_block(), OddCollar(to_fixed, dofs)]

    parts = merged([*even.parts, odd])
    return even._replace(parts=parts, collar_block=collar_block, symmetric=False)


def split_by_grid(job: GridJob, share: float = 1.0) -> Assembled:
    """The whole kernel on one grid, which gets a `share` of `tol`."""
    mesh, law, comm = job.mesh, job.directional, job.team.comm
    with job.stopwatch.phase("grid"):
        patch = Patch(mesh, 0.0)
        with collectively(comm):
            plan = plan_grid(law, job.law, (mesh.high - mesh.low)[: mesh.dim], share * job.tol)
            integrator = Integrator(patch.geometry, job.law, job.tol, patch.coarsest)
        kernel = GridKernel(2 * plan.mass, [plan.level], plan.order, plan.rules, law.is_even)
        part = LongPart(job, kernel, patch)
    collar_block = partial(part.collar_block, patch)
    return Assembled(
        [part], job.dofs, patch.geometry, integrator, collar_block, symmetric=law.is_even
    )


def dense_by_grid(job: GridJob) -> Assembled:
    """Each column comes from one product."""
    dofs = job.dofs
    job.team.require_memory(
        8.0 * len(dofs.own) * dofs.size,
        f"The dense matrix of {dofs.size:,} dofs",
        'Use format="auto".',
    )
    assembled = split_by_grid(job)
    values = np.empty((dofs.size, len(dofs.own)))
    with job.stopwatch.phase("near blocks"):
        for column in job.stopwatch.counted(iter(range(dofs.size)), dofs.size):
            values[column] = _column(assembled.parts[0], dofs, column)
    sizes = 2 * [(len(dofs.own), dofs.size)]
    mat = PETSc.Mat().createDense(sizes, array=values.ravel(), comm=dofs.comm)
    return assembled._replace(parts=[Stored(mat, values.nbytes)])


def sparse_by_grid(job: GridJob) -> Assembled:
    """The same. What the grid leaks past the horizon goes onto the diagonal."""
    assembled, mesh, dofs = split_by_grid(job, budget.DIRECTIONAL_SPARSE), job.mesh, job.dofs
    points, stars, horizon = mesh.points[dofs.own], mesh.star_radius[dofs.own], job.cutoff
    partners = zip(*(all_gathered(dofs.comm, part) for part in (points, stars)), strict=True)
    rows, values, leaked = [], [], np.zeros(len(points))
    with job.stopwatch.phase("near blocks"):
        for column, (point, star) in job.stopwatch.counted(enumerate(partners), dofs.size):
            entries = _column(assembled.parts[0], dofs, column)
            within = np.linalg.norm(points - point, axis=1) < horizon + (stars + star)
            rows.append(np.flatnonzero(within).astype(np.int32))
            values.append(entries[within])
            leaked += entries * ~within
    shape, start = (len(points), dofs.size), np.cumsum([0, *map(len, rows)])
    matrix = scipy.sparse.csc_array((np.concatenate(values), np.concatenate(rows), start), shape)
    diagonal = (leaked, dofs.rows[dofs.own], np.arange(len(points) + 1))
    return assembled._replace(
        parts=[stored_rows(matrix.tocsr() + scipy.sparse.csr_array(diagonal, shape), dofs.comm)]
    )


def _column(part: Part, dofs: FreeDofs, column: int) -> Array:
    return part @ (dofs.rows[dofs.own] == column).astype(float)
