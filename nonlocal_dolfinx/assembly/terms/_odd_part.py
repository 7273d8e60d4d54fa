"""This rank's rows of the odd part of a kernel in 1D, whose products gather the whole vector."""

import numpy as np

from ...matrices.sampled import Compressed
from ...spaces import FreeDofs
from ...support.base import Array, all_gathered
from ...support.storage import Record, Writer
from ._parts import write_rows


class _Rows:
    def __init__(self, rows: Compressed, dofs: FreeDofs) -> None:
        self._rows, self._dofs = rows, dofs

    def save(self, out: Writer, vertices: Array) -> Record:
        """All ranks have the same right factor. Collective."""

        def write(out: Writer) -> None:
            near, left, right = self._rows
            shares = {
                "near": near,
                "left": left.tocsr(),
                "right": right[: 0 if out.comm.rank else None],
            }
            for name, rows in shares.items():
                write_rows(out.within(name), rows.indptr, rows.indices, rows.data)

        return out.once(self, "odd", write)


class OddRows(_Rows):
    """Those of the matrix, which is skew."""

    def __init__(self, rows: Compressed, dofs: FreeDofs) -> None:
        super().__init__(rows, dofs)
        self.diagonal, self.nbytes = np.zeros(len(dofs.own)), rows.nbytes

    def __matmul__(self, x: Array) -> Array:
        return self._rows @ all_gathered(self._dofs.comm, x)

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return -(self @ x)


class OddCollar(_Rows):
    """Those of the collar's block."""

    def action(self, values: Array) -> Array:
        """This rank's rows, for values at all its dofs."""
        return self._rows @ all_gathered(self._dofs.comm, values[self._dofs.fixed])
