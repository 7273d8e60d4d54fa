"""A patch on which the terms of a form are added up, and from which the matrix is cut."""

from functools import cached_property

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...quadrature.regions import Border, CutMesh, outside_of
from ...spaces import FreeDofs, LocalMesh, Patch
from ...support.base import Array
from ..parts import Part, dense_part, sparse_part


class RowPatch:
    """A patch (this rank's cells and a margin), with the role of each vertex in the matrix.

    Attributes:
        dof_of: Each vertex's dof if this rank owns it, and else −1.
        rows: The vertices of this rank's rows.
        wanted: A mask of those vertices.
        on_boundary: Which vertices lie on the boundary of the mesh.
    """

    def __init__(self, mesh: LocalMesh, dofs: FreeDofs, margin: float) -> None:
        """Fetch the cells within a `margin` of this rank's. Collective."""
        self.patch = patch = Patch(mesh, margin)
        self.size, self._dofs = len(patch.geometry.points), dofs
        self.rows = patch.vertices_of(dofs.own)
        self.dof_of, self.wanted = np.full(self.size, -1), np.zeros(self.size, dtype=bool)
        self.dof_of[patch.own], self.wanted[self.rows] = patch.dofs, True
        self.on_boundary = patch.fetched(mesh.on_boundary[: mesh.owned]) > 0
        self._single: dict[bytes, CutMesh] = {}

    @cached_property
    def outside(self) -> Border:
        """The part of the mesh's boundary that lies in the patch, seen from the outside."""
        return outside_of(self.patch.geometry, self.patch.glued, self.on_boundary)

    def cut(self, regions: Array) -> CutMesh:
        """The cells of a set of regions."""
        if regions.tobytes() not in self._single:
            self._single[regions.tobytes()] = CutMesh(
                self.patch.geometry, self.patch.glued, regions[self.patch.labels]
            )
        return self._single[regions.tobytes()]

    def lower(self, mesh: CutMesh, parts: list[scipy.sparse.coo_array]) -> scipy.sparse.csr_array:
        """The lower triangle on the patch of the sum of `parts` and their transposes.

        The list is emptied, so that the parts need not all be held twice.
        """
        parts.append(scipy.sparse.coo_array((1, 1)))
        i, j, values = map(
            np.concatenate, zip(*((p.row, p.col, p.data) for p in parts), strict=True)
        )
        parts.clear()
        i, j = mesh.origin[i], mesh.origin[j]
        values[i == j] *= 2
        places = np.maximum(i, j), np.minimum(i, j)
        return scipy.sparse.csr_array((values, places), shape=(self.size, self.size))

    def own_rows(self, lower: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """This rank's rows of a symmetric matrix without its diagonal, from its lower triangle."""
        strict = scipy.sparse.csr_array(
            (lower.data * (lower.indices != _row_of_entries(lower)), lower.indices, lower.indptr),
            lower.shape,
        )
        return (strict + strict.T)[self.rows]

    def on_diagonal(self, values: Array) -> scipy.sparse.csr_array:
        """This rank's rows of a diagonal matrix."""
        each = np.arange(len(self.rows) + 1, dtype=np.int32)
        return scipy.sparse.csr_array(
            (values, self.rows.astype(np.int32), each), (len(self.rows), self.size)
        )

    def part(self, rows: scipy.sparse.csr_array, columns: Array, *, dense: bool = False) -> Part:
        """The part with this rank's `rows`, in the free or the fixed `columns`. Collective."""
        dofs, numbers = self._dofs, self.patch.numbering(columns)
        kept = np.flatnonzero(numbers >= 0)
        block = rows[:, kept]
        block = scipy.sparse.csr_array(
            (block.data, numbers[kept].astype(PETSc.IntType)[block.indices], block.indptr),
            (len(self.rows), dofs.comm.allreduce(len(columns))),
        )
        if dense:
            return dense_part(dofs, block.toarray(order="F").T)
        return sparse_part(dofs, block, columns)


def _row_of_entries(matrix: scipy.sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
