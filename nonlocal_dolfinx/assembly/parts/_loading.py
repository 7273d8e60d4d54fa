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
from ._convolution import GridBasis, GridMatrix, between_sides, with_mass
from ._odd import odd_part
from ._part import Matrix, Part
from ._stored import dense_part, sparse_part
from ._toeplitz import ToeplitzMatrix

_AT_ONCE = 2**19  # entries of a dense matrix, which stay in the cache


class PartLoader:
    """Makes parts from their records. Parts that share arrays in the file share them here."""

    def __init__(self, source: Reader, numbering: Numbering, team: Team) -> None:
        self._source, self._numbering, self._team = source, numbering, team
        self._dofs, self._comm = numbering.dofs, team.comm

    def part(self, record: Record, diagonal: Array | None = None) -> Part:
        """A part of the matrix, with its `diagonal`; or without one, a part of the collar's."""
        dofs, numbering = self._dofs, self._numbering
        columns, new_columns = (
            (dofs.fixed, numbering.new_fixed)
            if diagonal is None
            else (dofs.own, numbering.new_rows)
        )
        match record["kind"]:
            case "dense":
                return dense_part(dofs, self._dense(self._source.of(record)))
            case "sparse":
                with collectively(self._comm):
                    rows = _read_rows(self._source.of(record), numbering.rows, new_columns)
                return sparse_part(dofs, rows, columns)
            case "odd":
                return odd_part(dofs, self._compressed(record, new_columns), columns)
            case "toeplitz":
                return Part(self._toeplitz(record), diagonal, dofs.own, dofs.own)
        whole_diagonal = None if diagonal is None else dofs.restriction.extend(diagonal)
        return Part(self._on_all_dofs(record), whole_diagonal)

    def _on_all_dofs(self, record: Record) -> Matrix:
        if record["kind"] != "hierarchical":
            return self._grid_matrix(record)
        numbering = self._numbering
        placement = Placement(numbering.owner, numbering.place, len(self._dofs.numbers))
        load = partial(BlockMatrix.load, placement=placement, team=self._team)
        return self._source.once(record, load)

    def _grid_matrix(self, record: Record) -> GridMatrix:
        self._source.require(record["kind"] in ("grid", "grid between sides"))
        with collectively(self._comm):
            load = partial(Convolution.load, team=self._team)
            convolution = self._source.once(record["convolution"], load)
        if "sides" in record:
            sides = [self._basis(side) for side in record["sides"]]
            return between_sides(convolution, sides, record["weights"])
        bases = [self._basis(record[name]) for name in ("rows", "columns") if name in record]
        is_even = record.get("even", False)
        return with_mass(self._dofs, record["mass_factor"], convolution, *bases, is_even=is_even)

    def _basis(self, record: Record) -> GridBasis:
        def load(source: Reader, record: Record) -> GridBasis:
            vertices = source.indices("vertices", len(self._numbering.owner))
            hats = self._numbering.own_among(vertices)
            spreading = Spreading.load(source, record, hats, self._team)
            return GridBasis(spreading, self._numbering.place[vertices[hats]])

        with collectively(self._comm):
            return self._source.once(record, load)

    def _dense(self, source: Reader) -> Array:
        """This rank's rows, by columns. They are read in the file's order, and then permuted."""
        size, old_rows = self._dofs.size, self._numbering.old_rows
        rows, order = np.unique(self._numbering.rows, return_inverse=True)
        with collectively(self._comm):
            source.require(source.shape("values") == (size, size))
            by_columns, step = np.empty((size, len(rows))), max(8, _AT_ONCE // size)
            for first in range(0, len(rows), step):
                block = source.rows("values", rows[first : first + step])
                by_columns[:, first : first + step] = block.take(old_rows, axis=1).T
            for first in range(0, size, step):
                block = by_columns[first : first + step]
                block[:] = block.take(order, axis=1)
        return by_columns

    def _compressed(self, record: Record, columns: Array) -> Compressed:
        source, rows = self._source.of(record), self._numbering.rows
        with collectively(self._comm):
            inner = np.arange(*source.shape("right/lengths"))
            return Compressed(
                _read_rows(source.within("near"), rows, columns),
                _read_rows(source.within("left"), rows, inner).tocsc(),
                _read_rows(source.within("right"), inner, columns),
            )

    def _toeplitz(self, record: Record) -> ToeplitzMatrix:
        source, rows = self._source.of(record), len(self._dofs.own)
        sites = source["sites"][self._numbering.old_rows]
        return ToeplitzMatrix(source["multiplier"], record["period"], sites, rows, self._team)


def _read_rows(source: Reader, wanted: Array, new_columns: Array) -> scipy.sparse.csr_array:
    """The `wanted` rows of a sparse matrix, with its columns numbered anew."""
    rows, order = np.unique(wanted, return_inverse=True)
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
    matrix = scipy.sparse.csr_array((values, columns, kept.astype(PETSc.IntType)), shape)
    return matrix[order] if (np.diff(order) < 0).any() else matrix
