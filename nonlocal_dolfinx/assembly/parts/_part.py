"""One summand of a matrix."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...support.base import Array
from ...support.petsc import transposed_times
from ...support.storage import Record, Writer


class Matrix(Protocol):
    """A distributed matrix, which is symmetric unless it also has a method `transposed`.

    All but an integral term's have `save(out, vertices)`, where `vertices` are the file's numbers
    of this rank's rows. It returns the record from which `PartLoader` makes the part again.
    """

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""

    def __matmul__(self, x: Array) -> Array:
        """This rank's rows of the product, from its part of the vector. Collective."""


@dataclass(frozen=True, eq=False)
class Part:
    """A matrix on all basis functions, which is zero outside one block. Methods are collective.

    Attributes:
        matrix: The block.
        diagonal: The part's diagonal in the block's rows, or None if it is zero.
        rows, columns: This rank's basis functions that the block has, or None for all. A block of
            stored entries leaves out those that would be restricted away.
    """

    matrix: Matrix
    diagonal: Array | None = None
    rows: Array | None = None
    columns: Array | None = None

    def __matmul__(self, x: Array) -> Array:
        return scattered(self.matrix @ _taken(x, self.columns), self.rows, len(x))

    def transposed(self, x: Array) -> Array:
        """The product with the transpose."""
        return scattered(transposed_times(self.matrix, _taken(x, self.rows)), self.columns, len(x))

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write the block. `vertices` are the file's numbers of this rank's basis functions."""
        matrix: Any = self.matrix
        record: Record = matrix.save(out, _taken(vertices, self.rows))
        return record


def scattered(values: Array, indices: Array | None, size: int) -> Array:
    """A vector of this size that has `values` at the `indices`, and is zero elsewhere."""
    if indices is None:
        return values
    result = np.zeros(size)
    result[indices] = values
    return result


def _taken(values: Array, indices: Array | None) -> Array:
    return values if indices is None else values[indices]
