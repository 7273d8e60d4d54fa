"""Matrices that are known by their product, as PETSc matrices."""

from typing import Any, Protocol

from mpi4py import MPI

from petsc4py import PETSc

from ..base import Array
from ._garbage import Context


class Product(Protocol):
    """A matrix whose rows and vectors are shared among ranks.

    It is taken for symmetric, unless it also has a method `transposed` like `__matmul__`.
    """

    @property
    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""

    def __matmul__(self, x: Array) -> Array:
        """This rank's rows of the product, from its part of the vector. Collective."""


class Shell(Context):
    """The context of a PETSc matrix of type `python`."""

    def __init__(self, product: Product) -> None:
        self.product = product

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x."""
        y.array_w[:] = self.product @ x.array_r

    def multTranspose(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = Aᵀ x."""
        y.array_w[:] = transposed_times(self.product, x.array_r)

    def getDiagonal(self, mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        """Copy the diagonal."""
        diagonal.array_w[:] = self.product.diagonal


def transposed_times(product: Any, x: Array) -> Array:
    """This rank's rows of `product`ᵀ x. A matrix without a method `transposed` is symmetric."""
    return getattr(product, "transposed", product.__matmul__)(x)


def shell_matrix(comm: MPI.Intracomm, product: Product, rows: int | None = None) -> PETSc.Mat:
    """`product` as a PETSc matrix. The local number of `rows` defaults to its diagonal's."""
    rows = len(product.diagonal) if rows is None else rows
    mat = PETSc.Mat().createPython(2 * [(rows, None)], Shell(product), comm=comm)
    mat.setUp()
    mat.assemble()
    return mat


def multiply(mat: PETSc.Mat, values: Array, *, transposed: bool = False) -> Array:
    """This rank's rows of a product, from its part of the vector."""
    x, y = mat.createVecs()[:: -1 if transposed else 1]
    x.array_w[:] = values
    (mat.multTranspose if transposed else mat.mult)(x, y)
    result = y.array_r.copy()
    x.destroy()
    y.destroy()
    return result


def diagonal_of(mat: PETSc.Mat) -> Array:
    """This rank's part of the diagonal."""
    vector = mat.getDiagonal()
    values = vector.array_r.copy()
    vector.destroy()
    return values
