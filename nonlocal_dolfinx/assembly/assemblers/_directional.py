"""What only kernels that are not radial need: an odd part in 1D, and entries from a grid."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from ...matrices.directional import LineLaw, odd_matrix
from ...spaces import gather_mesh
from ...support.base import Array, all_gathered, collectively
from ..parts import Part, Stored, dense_part, odd_part, restricted_action, sparse_part
from ..terms import DirectionalJob, Job
from ._assembled import Assembled


def with_odd_part(even: Assembled, job: Job, law: LineLaw) -> Assembled:
    """Add the odd part of a kernel in 1D to the matrix of its even part. Collective.

    Each rank compresses the whole odd matrix, and keeps its own rows.
    """
    mesh, dofs, comm = job.mesh, job.dofs, job.team.comm
    with job.stopwatch.phase("odd part"):
        whole, own = gather_mesh(mesh), mesh.numbers[dofs.own]
        free, fixed = (all_gathered(comm, mesh.numbers[some]) for some in (dofs.own, dofs.fixed))
        with collectively(comm):
            law.require_unchanged()
            matrix = odd_matrix(
                law, whole.points[:, 0], whole.cells, job.horizon, job.tol, jumps=mesh.is_cut
            )
            rows, to_fixed = matrix.part(own, free), matrix.part(own, fixed)
        if all(isinstance(part.matrix, Stored) for part in even.parts):
            odd = sparse_part(dofs, rows.to_sparse(), dofs.own)
        else:
            odd = odd_part(dofs, rows, dofs.own)
    even_collar = even.collar_parts
    return even._replace(
        parts=[*even.parts, odd],
        collar_parts=lambda: [*even_collar(), odd_part(dofs, to_fixed, dofs.fixed)],
        symmetric=False,
    )


def entries_by_columns(job: DirectionalJob, parts: list[Part], *, dense: bool) -> Part:
    """The entries of grid-based `parts`, from their products with all unit vectors. Collective."""
    dofs = job.dofs
    unknowns = dofs.rows[: job.mesh.owned]
    columns = (restricted_action(parts, dofs, 1.0 * (unknowns == k)) for k in range(dofs.size))
    with job.stopwatch.phase("near blocks"):
        counted = job.stopwatch.counted(columns, dofs.size)
        if not dense:
            return sparse_part(dofs, _within_horizon(job, counted), dofs.own)
        by_columns = np.empty((dofs.size, len(dofs.own)))
        for k, column in enumerate(counted):
            by_columns[k] = column
    return dense_part(dofs, by_columns)


def _within_horizon(job: DirectionalJob, columns: Iterable[Array]) -> scipy.sparse.csr_array:
    """This rank's rows. The grid's spurious entries beyond the horizon move to the diagonal."""
    mesh, dofs, horizon = job.mesh, job.dofs, job.cutoff
    points, radii = mesh.points[dofs.own], mesh.star_radius[dofs.own]
    all_points, all_radii = (all_gathered(dofs.comm, array) for array in (points, radii))
    rows, values, leaked = [], [], np.zeros(len(points))
    for column, point, radius in zip(columns, all_points, all_radii, strict=True):
        within = np.linalg.norm(points - point, axis=1) < horizon + (radii + radius)
        rows.append(np.flatnonzero(within).astype(np.int32))
        values.append(column[within])
        leaked += column * ~within
    shape, start = (len(points), dofs.size), np.cumsum([0, *map(len, rows)])
    matrix = scipy.sparse.csc_array((np.concatenate(values), np.concatenate(rows), start), shape)
    diagonal = leaked, dofs.rows[dofs.own], np.arange(len(points) + 1)
    return matrix.tocsr() + scipy.sparse.csr_array(diagonal, shape)
