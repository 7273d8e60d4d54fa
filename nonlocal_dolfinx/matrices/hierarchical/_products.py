"""Lists of dense blocks, and their products with a work vector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...support.base import Array
from ...support.compiled import compiled_sums


class BlockList(NamedTuple):
    """Dense blocks that act on ranges of a vector.

    Attributes:
        table: Rows (first row, rows, first column, columns).
        scales: A factor for each block, which keeps single precision in range.
        values: The blocks by rows, end to end.
    """

    table: Array
    scales: Array
    values: Array

    @property
    def nbytes(self) -> int:
        """The memory used, in bytes."""
        return sum(part.nbytes for part in self)


def block_list(table: Array, values: Array) -> BlockList:
    """A `BlockList` in double precision, with all scales one."""
    return BlockList(np.ascontiguousarray(table, dtype=np.int64), np.ones(len(table)), values)


def in_single_precision(blocks: BlockList) -> BlockList:
    """The blocks rounded to single precision, each scaled by its largest entry."""
    values = np.empty(len(blocks.values), np.float32)
    rounded = BlockList(blocks.table, np.empty(len(blocks.table)), values)
    _round(blocks, rounded)
    return rounded


def truncated(blocks: BlockList, levels: Array) -> BlockList:
    """Each block without its last rows and columns, the least important basis functions.

    The Frobenius norm of what a block loses stays within its item of `levels`.
    """
    kept = BlockList(blocks.table.copy(), blocks.scales, np.empty_like(blocks.values))
    size = _truncate(blocks, levels, kept)
    return kept._replace(values=kept.values[:size].copy())


@compiled_sums
def _truncate(blocks: BlockList, levels: Array, kept: BlockList) -> int:
    first = size = 0
    for block in range(len(blocks.table)):
        height, width = blocks.table[block, 1], blocks.table[block, 3]
        values, rows, columns = blocks.values[first:], height, width
        lost, scale = 0.0, 1 / levels[block]
        while rows > 0 and columns > 0:
            last_row = last_column = 0.0
            for j in range(columns):
                last_row += (scale * values[(rows - 1) * width + j]) ** 2
            for i in range(rows):
                last_column += (scale * values[i * width + columns - 1]) ** 2
            lost += min(last_row, last_column)
            if lost > 1:
                break
            rows, columns = (rows - 1, columns) if last_row < last_column else (rows, columns - 1)
        columns = min(columns + -columns % 4, width)  # whole vector registers cost no more time
        for i in range(rows):
            for j in range(columns):
                kept.values[size + i * columns + j] = blocks.values[first + i * width + j]
        kept.table[block, 1], kept.table[block, 3] = rows, columns
        first, size = first + height * width, size + rows * columns
    return size


@compiled_sums
def _round(blocks: BlockList, rounded: BlockList) -> None:
    first = 0
    for block in range(len(blocks.table)):
        size = blocks.table[block, 1] * blocks.table[block, 3]
        source, target = blocks.values[first : first + size], rounded.values[first : first + size]
        peak = 1e-300
        for k in range(size):
            peak = max(peak, abs(source[k]))
        rounded.scales[block] = peak
        for k in range(size):
            scaled = source[k] / peak
            target[k] = scaled if abs(scaled) > 1e-30 else 0.0  # subnormal numbers are slow
        first += size


@compiled_sums
def add_symmetric(blocks: BlockList, x: Array, y: Array) -> None:
    """y += (B + Bᵀ) x for all blocks B, reading each once."""
    first = 0
    for block in range(len(blocks.table)):
        row, height = blocks.table[block, 0], blocks.table[block, 1]
        column, width = blocks.table[block, 2], blocks.table[block, 3]
        scale = blocks.scales[block]
        source = x[column : column + width]
        target = y[column : column + width]
        # Four rows at a time share the loads and stores of the vectors.
        for i in range(row, row + height - 3, 4):
            a, b = blocks.values[first:], blocks.values[first + width :]
            c, d = blocks.values[first + 2 * width :], blocks.values[first + 3 * width :]
            x_a, x_b, x_c, x_d = scale * x[i], scale * x[i + 1], scale * x[i + 2], scale * x[i + 3]
            y_a = y_b = y_c = y_d = 0.0
            for j in range(width):
                y_a += a[j] * source[j]
                y_b += b[j] * source[j]
                y_c += c[j] * source[j]
                y_d += d[j] * source[j]
                target[j] += a[j] * x_a + b[j] * x_b + c[j] * x_c + d[j] * x_d
            y[i] += scale * y_a
            y[i + 1] += scale * y_b
            y[i + 2] += scale * y_c
            y[i + 3] += scale * y_d
            first += 4 * width
        for i in range(row + height - height % 4, row + height):
            a, x_a, y_a = blocks.values[first:], scale * x[i], 0.0
            for j in range(width):
                y_a += a[j] * source[j]
                target[j] += a[j] * x_a
            y[i] += scale * y_a
            first += width


@compiled_sums
def sweep_up(transfers: BlockList, x: Array) -> None:
    """x[columns] += Bᵀ x[rows] for each block in turn."""
    first = 0
    for block in range(len(transfers.table)):
        row = transfers.table[block, 0]
        column = transfers.table[block, 2]
        width = transfers.table[block, 3]
        target = x[column : column + width]
        for i in range(row, row + transfers.table[block, 1]):
            values, factor = transfers.values[first:], transfers.scales[block] * x[i]
            for j in range(width):
                target[j] += values[j] * factor
            first += width


@compiled_sums
def sweep_down(transfers: BlockList, y: Array) -> None:
    """y[rows] += B y[columns] for each block in reverse: the transpose of `sweep_up`."""
    first = len(transfers.values)
    for block in range(len(transfers.table) - 1, -1, -1):
        row, height = transfers.table[block, 0], transfers.table[block, 1]
        column, width = transfers.table[block, 2], transfers.table[block, 3]
        source = y[column : column + width]
        first -= height * width
        for i in range(height):
            values, result = transfers.values[first + i * width :], 0.0
            for j in range(width):
                result += values[j] * source[j]
            y[row + i] += transfers.scales[block] * result


@compiled_sums
def add_diagonal(blocks: BlockList, vertex: Array, diagonal: Array) -> None:
    """Add the diagonal of B + Bᵀ, where `vertex` names the vertex at each place of the vector."""
    first = 0
    for block in range(len(blocks.table)):
        row, column, width = blocks.table[block, 0], blocks.table[block, 2], blocks.table[block, 3]
        columns = vertex[column : column + width]
        for i in range(row, row + blocks.table[block, 1]):
            values, result = blocks.values[first:], 0.0
            for j in range(width):
                result += values[j] if columns[j] == vertex[i] else 0.0
            diagonal[i] += 2 * result
            first += width


def split_blocks(shapes: Array, values: Array) -> Iterator[Array]:
    """The blocks in `values` as matrices of these shapes."""
    first = 0
    for rows, columns in shapes.tolist():
        yield values[first : first + rows * columns].reshape(rows, columns)
        first += rows * columns
