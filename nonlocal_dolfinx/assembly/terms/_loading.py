"""The parts of a saved matrix, shared anew among the ranks that load it.

Each kind of part is written by the `save` of its class. All functions here are collective.
"""

from functools import partial

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ...matrices.grid import Convolution, Spreading
from ...matrices.hierarchical import BlockMatrix, Placement
from ...matrices.sampled import Compressed
from ...spaces import Numbering
from ...support.base import Array, Team, collectively, offsets
from ...support.storage import Reader, Record
from ._grid_products import GridCollar, GridProduct, GridRows
from ._odd_part import OddCollar, OddRows
from ._parts import CollarPart, FixedColumns, OnAllDofs, Part, Restricted, Stored, stored_rows
from ._toeplitz import ToeplitzMatrix

_TRANSPOSED = 2**19  # entries of a dense matrix at a time, which stay in the cache


class PartLoader:
    """Makes parts from their records. Parts that share arrays in the file share them here."""

    def __init__(self, source: Reader, numbering: Numbering, team: Team) -> None:
        self._source, self._numbering, self._team = source, numbering, team
        self._dofs, self._comm = numbering.dofs, team.comm

    def part(self, record: Record, diagonal: Array) -> Part:
        """A term of the matrix, which has this `diagonal` in this rank's rows."""
        source, dofs, columns = self._source, self._dofs, self._numbering.new_rows
        match record["kind"]:
            case "dense":
                return self._dense(source.of(record))
            case "sparse":
                return stored_rows(self._sparse(record, columns), self._comm)
            case "toeplitz":
                return self._toeplitz(source.of(record), record, diagonal)
            case "odd":
                return OddRows(self._compressed(record, columns), dofs)
            case "grid":
                grid = self._convolution(record), self._spreading(record["rows"])[0]
                return GridRows(
                    dofs, record["mass_factor"], *grid, diagonal, is_even=record["even"]
                )
        return Restricted(self._on_all_dofs(record), dofs, diagonal)

    def collar_part(self, record: Record) -> CollarPart:
        """A term of the block between free and fixed dofs."""
        dofs, columns = self._dofs, self._numbering.new_fixed
        match record["kind"]:
            case "sparse":
                rows = self._sparse(record, columns)
                return FixedColumns(stored_rows(rows, self._comm, len(dofs.fixed)), dofs)
            case "odd":
                return OddCollar(self._compressed(record, columns), dofs)
            case "grid":
                grid = self._convolution(record), self._spreading(record["rows"])[0]
                return GridCollar(
                    dofs, record["mass_factor"], *grid, *self._spreading(record["columns"])
                )
        return Restricted(self._on_all_dofs(record), dofs)

    def _on_all_dofs(self, record: Record) -> OnAllDofs:
        if record["kind"] == "hierarchical":
            numbering = self._numbering
            placement = Placement(numbering.owner, numbering.place, len(self._dofs.numbers))
            return self._source.once(
                record, partial(BlockMatrix.load, placement=placement, team=self._team)
            )
        self._source.require(record["kind"] == "grid between sides")
        sides, dofs = map(list, zip(*map(self._spreading, record["sides"]), strict=True))
        return GridProduct(self._convolution(record), sides, dofs, record["weights"])

    def _dense(self, source: Reader) -> Stored:
        rows, order, size = self._numbering.rows, self._numbering.old_rows, self._dofs.size
        with collectively(self._comm):
            source.require(source.shape("values") == (size, size))
            by_columns, step = np.empty((size, len(rows))), max(8, _TRANSPOSED // size)
            for first in range(0, len(rows), step):
                block = source.rows("values", rows[first : first + step])
                by_columns[:, first : first + step] = block.take(order, axis=1).T
        sizes = 2 * [(len(rows), size)]
        mat = PETSc.Mat().createDense(sizes, array=by_columns.ravel(), comm=self._comm)
        return Stored(mat, by_columns.nbytes)

    def _sparse(self, record: Record, columns: Array) -> scipy.sparse.csr_array:
        with collectively(self._comm):
            return _read_rows(self._source.of(record), self._numbering.rows, columns)

    def _compressed(self, record: Record, columns: Array) -> Compressed:
        source, rows = self._source.of(record), self._numbering.rows
        with collectively(self._comm):
            inner = np.arange(*source.shape("right/lengths"))
            return Compressed(
                _read_rows(source.within("near"), rows, columns),
                _read_rows(source.within("left"), rows, inner).tocsc(),
                _read_rows(source.within("right"), inner, columns),
            )

    def _toeplitz(self, source: Reader, record: Record, diagonal: Array) -> ToeplitzMatrix:
        first = self._comm.exscan(len(diagonal)) or 0
        sites, own = source["sites"][self._numbering.old_rows], slice(first, first + len(diagonal))
        symbol = source["multiplier"]
        return ToeplitzMatrix(symbol, record["period"], sites, own, diagonal, self._team)

    def _convolution(self, record: Record) -> Convolution:
        with collectively(self._comm):
            return self._source.once(
                record["convolution"], partial(Convolution.load, team=self._team)
            )

    def _spreading(self, record: Record) -> tuple[Spreading, Array]:
        """That of this rank's hats, and their dofs."""

        def load(source: Reader, record: Record) -> tuple[Spreading, Array]:
            vertices = source.indices("vertices", len(self._numbering.owner))
            hats = self._numbering.own_among(vertices)
            spreading = Spreading.load(source, record, hats, self._team)
            return spreading, self._numbering.place[vertices[hats]]

        with collectively(self._comm):
            return self._source.once(record, load)


def _read_rows(source: Reader, rows: Array, new_columns: Array) -> scipy.sparse.csr_array:
    """Some rows of a sparse matrix, with its columns numbered anew."""
    lengths = source["lengths"]
    start = offsets(lengths)
    columns, values = (
        source.ranges(name, start[rows], start[rows + 1]) for name in ("columns", "values")
    )
    source.require(columns.min(initial=0) >= 0 and columns.max(initial=-1) < len(new_columns))
    if (np.diff(new_columns) < 0).any():
        columns = new_columns.astype(columns.dtype)[columns]
    kept = offsets(lengths[rows])
    if kept[-1] > np.iinfo(PETSc.IntType).max:
        raise MemoryError(
            f"One rank would hold {kept[-1]:,} entries, more than PETSc's indices can count. Load "
            "the operator on more ranks."
        )
    shape = len(rows), len(new_columns)
    return scipy.sparse.csr_array((values, columns, kept.astype(PETSc.IntType)), shape)
