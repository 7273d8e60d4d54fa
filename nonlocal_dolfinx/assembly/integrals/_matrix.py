"""The distributed matrix of an integral term, on all dofs."""

import math

from mpi4py import MPI

import numpy as np
import scipy.sparse
from dolfinx import fem

from ...matrices.sampled import compress
from ...spaces import broken_space, dof_points, global_dofs, is_constant_on_cells, owned_cells
from ...support.base import Array, all_gathered, collectively, single_threaded_blas, team_of, warn
from ...support.geometry import cell_order, check_cells, make_geometry, z_order
from ._blocks import IntegralBlocks
from ._function import PairFunction
from ._on_grid import OnGrid, grid_terms

_LEAF_SIZE = {1: 16, 2: 32, 3: 64}  # cells


class IntegralMatrix:
    """The matrix of an integral term. Each rank has the whole mesh, and keeps its own rows.

    In 2D or 3D, a K with a horizon is applied by convolutions on a grid if it is smooth enough.
    Any other K is integrated over pairs of cells, and compressed.

    Attributes:
        size: About the mean over x of ∫ |K(x, y)| dy.
        is_symmetric: Whether K is symmetric. The matrix then is too, exactly.
        owned: The number of this rank's rows.
        nbytes: The memory used on this rank, in bytes.
    """

    def __init__(self, V: fem.FunctionSpace, K: PairFunction, tol: float) -> None:
        team, self.owned = team_of(V.mesh.comm), V.dofmap.index_map.size_local
        # The hats of DG1 add up to the functions of DG0.
        basis = broken_space(V) if is_constant_on_cells(V) else V
        self._comm, own = team.comm, np.arange(*basis.dofmap.index_map.local_range)
        self._sums = scipy.sparse.eye_array(len(own), format="csr")
        if basis is not V:
            places = owned_cells(basis).ravel(), owned_cells(V).ravel()
            self._sums = scipy.sparse.csr_array((np.ones(len(own)), places), (len(own), self.owned))
        self._own, points = own, all_gathered(team.comm, dof_points(basis)[: len(own)])
        cells = all_gathered(team.comm, global_dofs(basis)[owned_cells(basis)])
        with single_threaded_blas():
            with collectively(team.comm):
                check_cells(points, cells, "The mesh")
                blocks = IntegralBlocks(K, points, _in_order(points, cells), tol)
                geometry, terms = make_geometry(points, cells), None
                if geometry.dim > 1 and K.horizon < geometry.diameter and blocks.size:
                    terms = grid_terms(K, geometry, blocks.error, tol)
            self._rows = (
                OnGrid(terms, geometry, own, team) if terms else _ByCells(blocks, own, team.comm)
            )
        self.size = blocks.size
        self.is_symmetric = blocks.is_symmetric
        self.nbytes = self._rows.nbytes
        squares, total = team.comm.allreduce(blocks.pairs.excess)
        error = max(
            blocks.unseen * (not terms), math.sqrt(squares), 0.1 * total / geometry.volumes.sum()
        ) / (self.size or 1.0)
        if error > tol:
            warn(
                f"K is so rough that its matrix may only be accurate to about {min(error, 1):.0e}, "
                f"and not to tol={tol:g}. Give a horizon where K ends or dies away, put its other "
                "jumps on facets of the mesh, or use a larger tol."
            )

    def __matmul__(self, x: Array) -> Array:
        x, rows = self._sums @ x, self._rows
        return self._sums.T @ (
            (rows @ x + rows.transposed(x)) / 2 if self.is_symmetric else rows @ x
        )

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        if self.is_symmetric:
            return self @ x
        return self._sums.T @ self._rows.transposed(self._sums @ x)

    @property
    def diagonal(self) -> Array:
        """This rank's part of the diagonal. On a grid it takes one product for each dof."""
        if self._comm.allreduce(len(self._own) == self.owned, MPI.LAND):
            return self._rows.diagonal()
        return self.to_sparse().diagonal(self._comm.exscan(self.owned) or 0)

    def to_sparse(self) -> scipy.sparse.csr_array:
        """This rank's rows, with all their entries."""
        rows = self._rows.to_sparse()
        if self.is_symmetric:
            columns = scipy.sparse.vstack(self._comm.allgather(rows), format="csr")[:, self._own]
            rows = (rows + columns.T) / 2
        return (
            self._sums.T @ rows @ scipy.sparse.block_diag(self._comm.allgather(self._sums))
        ).tocsr()


class _ByCells:
    """This rank's rows, in blocks of low rank and pairs of cells."""

    def __init__(self, blocks: IntegralBlocks, own: Array, comm: MPI.Intracomm) -> None:
        self._own, self._comm = own, comm
        with collectively(comm):
            side = blocks.prepare()
            ours = np.isin(side.slots, own).any(axis=1)
            rows = compress(side, side, blocks, _LEAF_SIZE[side.slots.shape[1] - 1], ours)
            self._rows = rows._replace(near=rows.near[own], left=rows.left[own])
        self.nbytes = self._rows.nbytes

    def __matmul__(self, x: Array) -> Array:
        return self._rows @ all_gathered(self._comm, x)

    def transposed(self, x: Array) -> Array:
        return np.asarray(self._comm.allreduce(self._rows.transposed(x)))[self._own]

    def diagonal(self) -> Array:
        return self._rows.entries_at(self._own)

    def to_sparse(self) -> scipy.sparse.csr_array:
        return self._rows.to_sparse()


def _in_order(points: Array, cells: Array) -> Array:
    """The cells and their corners in an order that depends on the coordinates alone."""
    order = z_order(points, points.min(axis=0), points.max(axis=0))
    cells = np.sort(np.argsort(order)[cells], axis=1)
    return order[cells[cell_order(cells)]]
