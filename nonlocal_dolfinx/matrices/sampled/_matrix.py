"""A matrix stored as a sparse matrix plus a product of two sparse factors."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from ...support.base import Array

type Sparse = scipy.sparse.csr_array


class Compressed(NamedTuple):
    """The matrix near + left · right. Each block of low rank has some columns of `left`."""

    near: Sparse
    left: scipy.sparse.csc_array
    right: Sparse

    def __matmul__(self, x: Array) -> Array:
        return self.near @ x + self.left @ (self.right @ x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return self.near.T @ x + self.right.T @ (self.left.T @ x)

    def part(self, rows: Array, columns: Array) -> Self:
        """The matrix of some rows and columns."""
        return type(self)(self.near[rows][:, columns], self.left[rows], self.right[:, columns])

    def entries_at(self, columns: Array) -> Array:
        """For each row i, the entry (i, columns[i])."""
        rows = np.arange(len(columns))
        near = self.near[rows, columns] if len(rows) else np.zeros(0)
        return near + self.left.multiply(self.right[:, columns].T).sum(axis=1)

    def to_sparse(self) -> Sparse:
        """The matrix with its factors multiplied out."""
        return self.near + self.left @ self.right

    @property
    def nbytes(self) -> int:
        """The memory used, in bytes."""
        return sum(m.data.nbytes + m.indices.nbytes + m.indptr.nbytes for m in self)
