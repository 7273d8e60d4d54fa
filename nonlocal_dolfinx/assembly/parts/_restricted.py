"""The sum of some parts, restricted to the free dofs."""

from collections.abc import Callable, Sequence
from operator import matmul

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...spaces import FreeDofs
from ...support.base import Array, all_gathered, offsets, team_of
from ...support.petsc import diagonal_of, multiply, shell_matrix, transposed_times
from ._part import Matrix, Part, scattered
from ._stored import Stored, merged


class RestrictedMatrix:
    """Eᵀ (Σ parts) E, for the `Restriction` E of the free dofs. All methods are collective.

    Attributes:
        parts: The summands. If all were stored, they are merged into one, for direct solvers.
        symmetric: Whether the matrix is symmetric.
        mat: The matrix for PETSc.
        storage: "dense" or "sparse" if `mat` has entries, and None if it can only multiply.
        nbytes: The memory used on all ranks, in bytes.
    """

    def __init__(self, parts: Sequence[Part], dofs: FreeDofs, *, symmetric: bool) -> None:
        self.parts, self.dofs, self.symmetric = merged(parts), dofs, symmetric
        self.storage: str | None = None
        match self.parts:
            case [Part(Stored() as stored) as part] if _is_restricted(part, dofs):
                self.mat, self.storage = stored.mat, "dense" if stored.is_dense else "sparse"
            case _:
                self.mat = shell_matrix(dofs.comm, _Product(self.parts, dofs))
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self.nbytes = dofs.comm.allreduce(sum(int(part.matrix.nbytes) for part in self.parts))

    def __matmul__(self, x: Array) -> Array:
        return multiply(self.mat, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return multiply(self.mat, x, transposed=not self.symmetric)

    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""
        return diagonal_of(self.mat)

    def to_numpy(self) -> Array:
        """The whole matrix on every rank."""
        comm, size = self.dofs.comm, self.dofs.size
        team_of(comm).require_memory(
            16.0 * size**2, f"A NumPy array of {size:,} rows", "Use `mat` or `to_scipy`."
        )
        if self.storage == "sparse":
            return self.to_csr().toarray()
        if self.storage == "dense":
            return all_gathered(comm, self.mat.getDenseArray().copy())
        rows = np.arange(*self.mat.getOwnershipRange())
        return all_gathered(comm, np.column_stack([self @ (rows == k) for k in range(size)]))

    def to_csr(self) -> scipy.sparse.csr_array:
        """The whole matrix on every rank, if its storage is sparse."""
        start, columns, values = self.mat.getValuesCSR()
        values, columns, lengths = (
            all_gathered(self.dofs.comm, array) for array in (values, columns, np.diff(start))
        )
        return scipy.sparse.csr_array((values, columns, offsets(lengths)), shape=self.mat.size)


def restricted_action(parts: Sequence[Part], dofs: FreeDofs, values: Array) -> Array:
    """Eᵀ (Σ parts) `values`, for values at all of this rank's basis functions. Collective."""
    return dofs.restriction.restrict(sum((part @ values for part in parts), np.zeros(len(values))))


class _Product:
    """The product behind a PETSc shell. A reference to the shell would keep both alive."""

    def __init__(self, parts: Sequence[Part], dofs: FreeDofs) -> None:
        self._restricted = [part.matrix for part in parts if _is_restricted(part, dofs)]
        self._others = [part for part in parts if not _is_restricted(part, dofs)]
        self._restriction = dofs.restriction
        self.diagonal = np.sum([restricted_diagonal(part, dofs) for part in parts], axis=0)

    def __matmul__(self, x: Array) -> Array:
        return self._sum(matmul, x)

    def transposed(self, x: Array) -> Array:
        return self._sum(transposed_times, x)

    def _sum(self, times: Callable[[Matrix | Part, Array], Array], x: Array) -> Array:
        products = [times(matrix, x) for matrix in self._restricted]
        if self._others:
            values = self._restriction.extend(x)
            first, *others = (times(part, values) for part in self._others)
            products.append(self._restriction.restrict(sum(others, first)))
        return sum(products[1:], products[0])


def _is_restricted(part: Part, dofs: FreeDofs) -> bool:
    """Whether a part's block is that of the free dofs already, so that E would change nothing."""
    return all(
        some is not None and np.array_equal(some, dofs.own) for some in (part.rows, part.columns)
    )


def restricted_diagonal(part: Part, dofs: FreeDofs) -> Array:
    """A part's diagonal in this rank's free rows. Collective."""
    if part.diagonal is None:
        return np.zeros(len(dofs.own))
    return dofs.restriction.restrict(scattered(part.diagonal, part.rows, len(dofs.numbers)))
