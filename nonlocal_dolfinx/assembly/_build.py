"""From the whole mesh to a matrix in the format asked for."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..base import Array, Stopwatch, Team, collectively
from ..hierarchical import CellClustering, Clustering, HatClustering, HierarchicalMatrix
from ..kernels import Kernel
from ..petsc import shell_matrix
from ..quadrature import Integrator, lattice_stencil
from ..quadrature.cells import ExtendedMesh
from ..radial import RadialLaw
from ..spaces import WholeMesh
from ._collar import Collar
from ._dense import assemble_dense
from ._formats import choose_format, reach_of
from ._layout import Layout
from ._rounding import Rounding, foresee_rounding
from ._sparse import assemble_sparse
from ._toeplitz import ToeplitzMatrix, find_lattice
from ._variable import assemble_by_cells

FORMATS = ("dense", "sparse", "hierarchical", "toeplitz")


class Built(NamedTuple):
    """A matrix, and what its users need to know; `row_of_dof` is −1 for fixed dofs."""

    mat: PETSc.Mat
    own_bytes: int
    format: str
    row_of_dof: Array
    law: RadialLaw
    collar: Collar
    rounding: Rounding


def build(
    mesh: WholeMesh, kernel: Kernel, format: str, tol: float, team: Team, stopwatch: Stopwatch
) -> Built:
    """Assemble. Collective."""
    if format == "toeplitz":
        return _build_toeplitz(mesh, kernel, tol, team, stopwatch)
    with stopwatch.phase("mesh and tables"):
        format = choose_format(mesh, kernel, format, tol, team)
        layout, clustering = _clustered(mesh, kernel, tol, team)
    if format == "hierarchical":
        mat, own_bytes = assemble_hierarchical(layout, clustering, stopwatch)
    elif isinstance(clustering, HatClustering):
        mat, own_bytes = (assemble_dense if format == "dense" else assemble_sparse)(
            layout, clustering, stopwatch
        )
    else:
        mat, own_bytes = assemble_by_cells(layout, clustering, format, stopwatch)
    rows = np.append(layout.global_row, -1).take(layout.vertex_of_dof, mode="clip").astype(np.int32)
    law = clustering.integrator.law
    reach, least_sigma = law.horizon, 1.0
    if isinstance(clustering, CellClustering):
        reach = kernel.horizon if clustering.mesh.tail else law.horizon
        least_sigma = clustering.mesh.least_sigma
    collar = Collar(mesh, reach, lambda: (layout, clustering))
    rounding = foresee_rounding(layout.geometry, law, least_sigma)
    return Built(mat, own_bytes, format, rows, law, collar, rounding)


def _clustered(
    mesh: WholeMesh, kernel: Kernel, tol: float, team: Team
) -> tuple[Layout, Clustering]:
    with collectively(team.comm):
        layout = Layout(mesh, team)
        if callable(kernel.sigma):
            return layout, CellClustering(
                ExtendedMesh(layout.geometry, layout.size, kernel, tol), tol
            )
        return layout, HatClustering(layout.tree, Integrator(layout.geometry, kernel, tol))


def _build_toeplitz(
    mesh: WholeMesh, kernel: Kernel, tol: float, team: Team, stopwatch: Stopwatch
) -> Built:
    with stopwatch.phase("stencil"), collectively(team.comm):
        free = np.flatnonzero(~mesh.fixed)
        lattice = find_lattice(mesh, free)
        # Errors in a stencil repeat in every row, and so cannot cancel as on other meshes.
        stencil, integrator = lattice_stencil(
            lattice.star, lattice.steps, lattice.sites.max(axis=0), kernel, tol / 10
        )
        own = slice(*np.searchsorted(free, mesh.first_dof[team.comm.rank : team.comm.rank + 2]))
        matrix = ToeplitzMatrix(stencil, lattice.sites, own, team)
    rows = np.where(mesh.fixed, -1, np.cumsum(~mesh.fixed) - 1).astype(np.int32)
    horizon = reach_of(mesh, kernel, tol)
    collar = Collar(mesh, horizon, lambda: _clustered(mesh, kernel, tol, team))
    mat, law = shell_matrix(team.comm, matrix), integrator.law
    rounding = foresee_rounding(integrator.geometry, law, 1.0)
    return Built(mat, matrix.nbytes, "toeplitz", rows, law, collar, rounding)


def assemble_hierarchical(
    layout: Layout, clustering: Clustering, stopwatch: Stopwatch
) -> tuple[PETSc.Mat, int]:
    """The hierarchical matrix, and the bytes that this rank holds."""
    root = clustering.tree.roots[0]
    matrix = HierarchicalMatrix(clustering, (root, root), layout.rows, layout.team, stopwatch)
    return shell_matrix(layout.team.comm, matrix), matrix.nbytes
