"""The odd part of a kernel in 1D."""

from mpi4py import MPI

from ...matrices.sampled import Compressed
from ...spaces import FreeDofs
from ...support.base import Array, all_gathered
from ...support.storage import Record, Writer
from ._part import Part
from ._stored import write_rows


def odd_part(dofs: FreeDofs, rows: Compressed, columns: Array) -> Part:
    """The part with this rank's free `rows` of a skew matrix, as for `sparse_part`."""
    return Part(_SkewRows(rows, dofs.comm), rows=dofs.own, columns=columns)


class _SkewRows:
    """This rank's rows, whose products gather the whole vector."""

    def __init__(self, rows: Compressed, comm: MPI.Intracomm) -> None:
        self._rows, self._comm, self.nbytes = rows, comm, rows.nbytes

    def __matmul__(self, x: Array) -> Array:
        return self._rows @ all_gathered(self._comm, x)

    def transposed(self, x: Array) -> Array:
        return -(self @ x)

    def save(self, out: Writer, vertices: Array) -> Record:
        def write(out: Writer) -> None:
            near, left, right = self._rows
            right = right[: 0 if out.comm.rank else None]  # all ranks have the same
            for name, rows in {"near": near, "left": left.tocsr(), "right": right}.items():
                write_rows(out.within(name), rows.indptr, rows.indices, rows.data)

        return out.once(self, "odd", write)
