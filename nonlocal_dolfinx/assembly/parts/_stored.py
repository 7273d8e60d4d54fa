"""Parts whose entries PETSc holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...spaces import FreeDofs
from ...support.base import Array
from ...support.petsc import diagonal_of, multiply
from ...support.storage import Record, Writer
from ._part import Part


class Stored:
    """A dense or sparse PETSc matrix, which takes `nbytes` on this rank."""

    def __init__(self, mat: PETSc.Mat, nbytes: int) -> None:
        mat.assemble()
        self.mat, self.nbytes, self.is_dense = mat, nbytes, "dense" in mat.getType()

    def as_part(self, dofs: FreeDofs, columns: Array) -> Part:
        """The part that has this block between the free dofs and `dofs.own` or `dofs.fixed`."""
        return Part(self, diagonal_of(self.mat) if columns is dofs.own else None, dofs.own, columns)

    def __matmul__(self, x: Array) -> Array:
        return multiply(self.mat, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return multiply(self.mat, x, transposed=True)

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write the rows. Collective."""
        if self.is_dense:
            return out.once(self, "dense", self._write_dense)
        return out.once(self, "sparse", lambda out: write_rows(out, *self.mat.getValuesCSR()))

    def _write_dense(self, out: Writer) -> None:
        has_rows, size = self.mat.getLocalSize()[0] > 0, self.mat.size[1]
        out.pieces("values", [self.mat.getDenseArray()] if has_rows else [], float, (size,))


def dense_part(dofs: FreeDofs, by_columns: Array) -> Part:
    """The part that shares the memory of this rank's free rows, given by columns. Collective."""
    sizes = 2 * [(len(dofs.own), dofs.size)]
    mat = PETSc.Mat().createDense(sizes, array=by_columns.ravel(), comm=dofs.comm)
    return Stored(mat, by_columns.nbytes).as_part(dofs, dofs.own)


def sparse_part(dofs: FreeDofs, rows: scipy.sparse.csr_array, columns: Array) -> Part:
    """The part with this rank's free `rows`, which has all ranks' `columns` in turn. Collective."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (len(dofs.own), dofs.size), (len(columns), rows.shape[1])
    mat = PETSc.Mat().createAIJ(sizes, csr=csr, comm=dofs.comm)
    return Stored(mat, sum(array.nbytes for array in csr)).as_part(dofs, columns)


def merged(parts: Sequence[Part]) -> list[Part]:
    """One part with the entries of all `parts`, if all are stored. Else they stay. Collective."""
    stored = [part.matrix for part in parts if isinstance(part.matrix, Stored)]
    if len(parts) == 1 or len(stored) < len(parts):
        return [*parts]
    first, *others = sorted(stored, key=lambda matrix: not matrix.is_dense)
    total = first.mat.copy()
    for other in others:
        total.axpy(1.0, other.mat)
    nbytes = first.nbytes if first.is_dense else sparse_bytes(total)
    return [replace(parts[0], matrix=Stored(total, nbytes), diagonal=diagonal_of(total))]


def sparse_bytes(mat: PETSc.Mat) -> int:
    """The memory that a sparse matrix uses on this rank, in bytes."""
    return 12 * int(mat.getInfo(mat.InfoType.LOCAL)["nz_used"])


def write_rows(out: Writer, start: Array, columns: Array, values: Array) -> None:
    """Write each rank's rows of a sparse matrix. Collective."""
    out.shared("lengths", np.diff(start).astype(np.int64))
    out.pieces("columns", [columns], np.int32)
    out.shared("values", values)
