"""The multilevel preconditioner with the local part B of the matrix A + B inverted exactly.

The additive preconditioner C ≈ A⁻¹ sums corrections with weights W_l. With y_l for the sum of
the corrections from level l and coarser, and P_l for the prolongations, the energy of C⁻¹ is

    y_0ᵀ C⁻¹ y_0 = min Σ_l (y_l − P_l y_(l+1))ᵀ W_l⁻¹ (y_l − P_l y_(l+1)).

So one sparse matrix on the unknowns of all levels, with B added on the finest, yields (C⁻¹ + B)⁻¹.
That fits A + B as well as C fits A, however strong the drift in B and whatever its direction.
"""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...support.base import Array, offsets, team_of
from ...support.petsc import in_database, unique_prefix

# Pivoting adds fill, and with a definite symmetric part only extreme drift needs it.
_MUMPS = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_cntl_1": 1e-6,
    "mat_mumps_icntl_14": 200,
}
_PLAIN = {"pc_type": "redundant", "redundant_pc_type": "lu"}


def drift_of(local: PETSc.Mat) -> Array | None:
    """The skew part's sum of magnitudes in each of this rank's rows; None if it is zero."""
    skew = local.transpose(PETSc.Mat())
    skew.axpy(-1.0, local)
    sizes, whole = (abs(own_rows(matrix)).sum(axis=1) for matrix in (skew, local))
    skew.destroy()
    comm = team_of(local.comm.tompi4py()).comm
    symmetric = all(comm.allgather(bool((sizes <= 1e-13 * whole).all())))
    return None if symmetric else sizes / 2


class CoupledLevels:
    """The sparse matrix on the unknowns of all levels, and its factorisation.

    The unknowns are numbered by rank, and within a rank by level, finest first. The matrix is
    Dᵀ W⁻¹ D + B, where D (`_differences`) maps all y_l to the differences y_l − P_l y_(l+1).
    """

    def __init__(self, finest: PETSc.Mat, prolongations: list[PETSc.Mat]) -> None:
        """Number the unknowns of all levels. `finest` is any matrix on the finest level."""
        self._comm = finest.comm
        starts = np.array(
            [finest.getOwnershipRanges(), *(p.getOwnershipRangesColumn() for p in prolongations)]
        )
        counts = np.diff(starts)  # by level and rank
        self._starts = starts
        self._places = offsets(counts.T)[:-1].reshape(counts.T.shape).T
        self._sizes = int(counts[:, self._comm.rank].sum()), int(counts.sum())
        first = self._places[0, self._comm.rank]
        blocks = [self._widened(p, level + 1) for level, p in enumerate(prolongations)]
        self._differences = self._matrix(
            scipy.sparse.eye_array(*self._sizes, k=first) - self._stacked(blocks)
        )
        self._pc: PETSc.PC | None = None
        self._x, self._b = self._differences.createVecs()

    def factorise(
        self, weights: list[Array], local: PETSc.Mat | None, drifts: list[PETSc.Mat]
    ) -> None:
        """Factorise for the levels' `weights`, which are zero for functions that were cut off.

        `drifts` has the matrix of a kernel's drift for each level, finest first.
        """
        weight = np.concatenate(weights)
        alive = weight > 0
        scaled = self._differences.copy()
        self._x.array_w[:] = alive / np.sqrt(np.where(alive, weight, 1.0))
        scaled.diagonalScale(self._x, None)
        matrix = scaled.transposeMatMult(scaled)
        added = self._stacked([self._widened(drift, level) for level, drift in enumerate(drifts)])
        if local is not None:
            added = added + self._stacked([self._widened(local, 0)])
        padded = self._matrix(added)
        matrix.axpy(1.0, padded)
        # A unit diagonal suits PETSc's absolute test for zero pivots.
        matrix.getDiagonal(self._x)
        self._scale = alive / np.sqrt(np.where(alive, np.abs(self._x.array_r), 1.0))
        self._x.array_w[:] = self._scale
        matrix.diagonalScale(self._x, self._x)
        self._x.array_w[:] = ~alive
        matrix.setDiagonal(self._x, PETSc.InsertMode.ADD_VALUES)
        rows = own_rows(matrix)
        rows.eliminate_zeros()
        compact = self._matrix(rows)

        if self._pc is not None:
            self._pc.destroy()
        self._pc, prefix = PETSc.PC().create(self._comm), unique_prefix()
        self._pc.setOptionsPrefix(prefix)
        self._pc.setOperators(compact)
        with in_database(prefix, _MUMPS if PETSc.Sys.hasExternalPackage("mumps") else _PLAIN):
            self._pc.setFromOptions()
            self._pc.setUp()
        for spent in (scaled, matrix, padded, compact):
            spent.destroy()

    def solve(self, residual: Array) -> Array:
        """(C⁻¹ + B)⁻¹ times this rank's part of a residual."""
        assert self._pc is not None
        finest = slice(len(residual))
        self._b.zeroEntries()
        self._b.array_w[finest] = self._scale[finest] * residual
        self._pc.apply(self._b, self._x)
        return self._scale[finest] * self._x.array_r[finest]

    def _widened(self, matrix: PETSc.Mat, level: int) -> scipy.sparse.csr_array:
        """This rank's rows of `matrix`, with its columns on `level` renumbered among all levels."""
        rows = own_rows(matrix)
        owner = np.searchsorted(self._starts[level], rows.indices, side="right") - 1
        columns = rows.indices - self._starts[level, owner] + self._places[level, owner]
        shape = rows.shape[0], self._sizes[1]
        return scipy.sparse.csr_array((rows.data, columns, rows.indptr), shape)

    def _stacked(self, blocks: list[scipy.sparse.csr_array]) -> scipy.sparse.csr_array:
        """This rank's rows: `blocks` for the first levels, and empty rows for the coarser ones."""
        missing = self._sizes[0] - sum(block.shape[0] for block in blocks)
        return scipy.sparse.vstack([*blocks, scipy.sparse.csr_array((missing, self._sizes[1]))])

    def _matrix(self, rows: scipy.sparse.sparray) -> PETSc.Mat:
        rows = rows.tocsr().sorted_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(2 * [self._sizes], csr=csr, comm=self._comm)


def own_rows(matrix: PETSc.Mat) -> scipy.sparse.csr_array:
    """This rank's rows, with the global columns."""
    start, columns, values = matrix.getValuesCSR()
    return scipy.sparse.csr_array((values, columns, start), (len(start) - 1, matrix.size[1]))
