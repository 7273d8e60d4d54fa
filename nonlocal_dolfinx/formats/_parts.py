"""A matrix as a sum of parts, each of which knows how to multiply."""

from collections.abc import Sequence
from typing import Protocol

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..base import Array
from ..petsc import Product, diagonal_of, multiply, shell_matrix, transposed_times


class Part(Product, Protocol):
    """One term of the matrix. All parts of a matrix have their rows in the same order."""

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""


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


def stored_rows(rows: scipy.sparse.csr_array, comm: MPI.Intracomm) -> Stored:
    """A square matrix from each rank's rows. Collective."""
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    mat = PETSc.Mat().createAIJ(2 * [rows.shape], csr=csr, comm=comm)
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
