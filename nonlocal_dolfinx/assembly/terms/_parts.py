"""A matrix as a sum of parts, each of which knows how to multiply."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...spaces import FreeDofs
from ...support.base import Array
from ...support.petsc import Product, diagonal_of, multiply, shell_matrix, transposed_times
from ...support.storage import Record, Writer


class Part(Product, Protocol):
    """One term of the matrix. All parts of a matrix have their rows in the same order."""

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""


@runtime_checkable
class Savable(Protocol):
    """A part that `PartLoader` can make again. A file numbers the vertices as the global dofs."""

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write it; `vertices` are the file's numbers for this rank's rows. Collective."""


class CollarPart(Savable, Protocol):
    """One term of the block between the free and the fixed dofs."""

    def action(self, values: Array) -> Array:
        """a(g, φ_i) for this rank's rows, from the values at its dofs of a g that is zero in Ω."""


class OnAllDofs(Protocol):
    """A product whose vectors hold all owned dofs."""

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""

    def __matmul__(self, x: Array) -> Array: ...

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write it; `vertices` are the file's numbers for this rank's dofs. Collective."""


class Restricted:
    """A part of the matrix, or of the collar's block, from a product on all owned dofs."""

    def __init__(self, whole: OnAllDofs, dofs: FreeDofs, diagonal: Array | None = None) -> None:
        """`diagonal` is that of this rank's rows. The collar's block needs none."""
        self._whole, self._dofs, self.nbytes = whole, dofs, whole.nbytes
        self.diagonal = np.empty(0) if diagonal is None else diagonal

    def __matmul__(self, x: Array) -> Array:
        values = np.zeros(len(self._dofs.numbers))
        values[self._dofs.own] = x
        return self.action(values)

    def action(self, values: Array) -> Array:
        """This rank's rows, for values at all its dofs."""
        return (self._whole @ values)[self._dofs.own]

    def save(self, out: Writer, vertices: Array) -> Record:
        """Collective."""
        return self._whole.save(out, self._dofs.numbers)


class Stored:
    """A part whose entries PETSc holds."""

    def __init__(self, mat: PETSc.Mat, nbytes: int) -> None:
        mat.assemble()
        self.mat, self.nbytes = mat, nbytes

    @property
    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""
        return diagonal_of(self.mat)

    def __matmul__(self, x: Array) -> Array:
        return multiply(self.mat, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return multiply(self.mat, x, transposed=True)

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write the rows. Collective."""
        if "dense" in self.mat.getType():
            return out.once(self, "dense", self._write_dense)
        return out.once(self, "sparse", lambda out: write_rows(out, *self.mat.getValuesCSR()))

    def _write_dense(self, out: Writer) -> None:
        has_rows, size = self.mat.getLocalSize()[0] > 0, self.mat.size[1]
        out.pieces("values", [self.mat.getDenseArray()] if has_rows else [], float, (size,))


class FixedColumns:
    """A term of the collar's block whose entries PETSc holds."""

    def __init__(self, stored: Stored, dofs: FreeDofs) -> None:
        self._stored, self._fixed = stored, dofs.fixed

    def action(self, values: Array) -> Array:
        """This rank's rows, for values at all its dofs."""
        return self._stored @ values[self._fixed]

    def save(self, out: Writer, vertices: Array) -> Record:
        """Collective."""
        return self._stored.save(out, vertices)


def write_rows(out: Writer, start: Array, columns: Array, values: Array) -> None:
    """Write each rank's rows of a sparse matrix. Collective."""
    out.shared("lengths", np.diff(start).astype(np.int64))
    out.pieces("columns", [columns], np.int32)
    out.shared("values", values)


def stored_rows(
    rows: scipy.sparse.csr_array, comm: MPI.Intracomm, own_columns: int | None = None
) -> Stored:
    """A matrix from each rank's rows. It is square, unless `own_columns` is given. Collective."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    count, width = rows.shape
    sizes = (count, comm.allreduce(count)), (count if own_columns is None else own_columns, width)
    mat = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    return Stored(mat, sum(part.nbytes for part in csr))


class _Sum:
    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self.diagonal = parts, np.sum([part.diagonal for part in parts], axis=0)

    def __matmul__(self, x: Array) -> Array:
        return np.sum([part @ x for part in self.parts], axis=0)

    def transposed(self, x: Array) -> Array:
        return np.sum([transposed_times(part, x) for part in self.parts], axis=0)


def merged(parts: Sequence[Part]) -> list[Part]:
    """One part with the entries of all, if all are stored; else the same parts. Collective."""
    stored = [part for part in parts if isinstance(part, Stored)]
    if len(parts) == 1 or len(stored) < len(parts):
        return [*parts]
    first, *others = sorted(stored, key=lambda part: "dense" not in part.mat.getType())
    total = first.mat.copy()
    for other in others:
        total.axpy(1.0, other.mat)
    if "dense" in total.getType():
        return [Stored(total, first.nbytes)]
    return [Stored(total, 12 * int(total.getInfo(total.InfoType.LOCAL)["nz_used"]))]


def add_parts(parts: Sequence[Part], comm: MPI.Intracomm) -> PETSc.Mat:
    """The sum as a PETSc matrix. A single stored part keeps its entries, for direct solvers."""
    match parts:
        case [Stored(mat=mat)]:
            return mat
        case [part]:
            return shell_matrix(comm, part)
    return shell_matrix(comm, _Sum(parts))
