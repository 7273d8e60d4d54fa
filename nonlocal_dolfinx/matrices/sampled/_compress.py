"""Dividing a matrix into blocks of low rank and pairs that are computed one by one."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse

from ...support.base import Array, available_memory, offsets
from ..hierarchical import ClusterTree
from ._matrix import Compressed, Sparse
from ._skeleton import skeleton

_PAIRS_AT_ONCE = 200_000
_VALUES_IN_CACHE = 16_000
_PEAK_BYTES = 40  # for each stored number, while the sparse matrices are put together


class PointGroups(NamedTuple):
    """The rows or the columns, as groups of points. A group is a cell, or one point alone.

    Attributes:
        points: (groups, q, 3).
        shapes: (groups, q, k): the weight of each point in each of its group's k slots.
        slots: (groups, k): the rows or columns of the matrix that a group adds to.
        size: The number of rows or columns.
        low, high: The corners (groups, 3) of the box around each group.
        families: Sets of groups that get separate cluster trees. By default one set of all groups.
    """

    points: Array
    shapes: Array
    slots: Array
    size: int
    low: Array
    high: Array
    families: Sequence[Array] | None = None


class ClusterPair(NamedTuple):
    """Groups of rows and of columns, their least and greatest distance, and their diameters."""

    rows: Array
    columns: Array
    gap: float
    span: float
    diameters: tuple[float, float]


class Interaction(Protocol):
    """A function of two points, whose matrix is to be compressed.

    A block that needs more than `highest_rank` is halved.
    """

    highest_rank: float

    def allowed(self, block: ClusterPair) -> Array | float:
        """The error allowed in the function's values, for all column groups or for each.

        It is infinite if the block is zero, and zero if it is not to be compressed.
        """

    def values(self, i: Array, j: Array) -> Array:
        """The function's values between the points i and j, which are numbered group by group."""

    def pairs(self, a: Array, b: Array) -> Array:
        """The local matrices (pairs, k, k) of the pairs of groups (a, b)."""


def compress(
    rows: PointGroups,
    columns: PointGroups,
    interaction: Interaction,
    leaf_size: int,
    wanted: Array | None = None,
) -> Compressed:
    """Compress a matrix. A block that has no low rank is halved, down to `leaf_size` groups.

    With the mask `wanted`, other groups of rows may be left out. The blocks are still those of the
    whole matrix: clusters of one rank's rows alone could partly overlap the columns' clusters, and
    hide a kink at x = y.
    """
    wanted = np.ones(len(rows.low), dtype=bool) if wanted is None else wanted
    lefts: list[tuple[Array, Array]] = []
    rights: list[tuple[Array, Array]] = []
    near: list[scipy.sparse.coo_array] = []
    waiting: list[ClusterPair] = []
    room, count = available_memory() / _PEAK_BYTES, 0
    for block, factors in _blocks(rows, columns, interaction, leaf_size, wanted):
        if factors is None:
            waiting.append(block)
            count += len(block.rows) * len(block.columns)
        else:
            lefts.append(_on_slots(rows, block.rows, factors[0]))
            rights.append(_on_slots(columns, block.columns, factors[1].T))
            room -= lefts[-1][1].size + rights[-1][1].size
        if count >= _PAIRS_AT_ONCE:
            near.append(_near(rows, columns, interaction, waiting))
            room, waiting, count = room - near[-1].nnz, [], 0
        if room < 0:
            raise MemoryError("The compressed matrix does not fit into memory. Use a coarser mesh.")
    near.append(_near(rows, columns, interaction, waiting))
    i, j, values = map(np.concatenate, zip(*((m.row, m.col, m.data) for m in near), strict=True))
    near.clear()
    return Compressed(
        scipy.sparse.csr_array((values, (i, j)), shape=(rows.size, columns.size)),
        _stacked(lefts, rows.size).T,
        _stacked(rights, columns.size),
    )


class _Clusters:
    """A cluster tree of the row groups or of the column groups, with bounding boxes."""

    def __init__(self, side: PointGroups, leaf_size: int) -> None:
        families = side.families or [np.arange(len(side.low))]
        self.tree = tree = ClusterTree((side.low + side.high) / 2, families, leaf_size)
        self.low = tree.reduce(np.minimum, side.low[tree.order])
        self.high = tree.reduce(np.maximum, side.high[tree.order])
        self.diameter = np.linalg.norm(self.high - self.low, axis=1).tolist()

    def groups(self, cluster: int) -> Array:
        return self.tree.order[self.tree.span(cluster)]

    def halves(self, cluster: int) -> list[int]:
        return [child for child in self.tree.children[cluster].tolist() if child >= 0]


def _blocks(
    rows: PointGroups, columns: PointGroups, interaction: Interaction, leaf_size: int, wanted: Array
) -> Iterator[tuple[ClusterPair, tuple[Array, Array] | None]]:
    """The blocks that are not zero, with their factors on the points if they have a low rank."""
    if not all(len(side.low) and all(map(len, side.families or ())) for side in (rows, columns)):
        return
    ours, theirs = _Clusters(rows, leaf_size), _Clusters(columns, leaf_size)
    pending = list(itertools.product(ours.tree.roots, theirs.tree.roots))
    while pending:
        t, s = pending.pop()
        if not wanted[ours.groups(t)].any():
            continue
        above, below = ours.low[t] - theirs.high[s], theirs.low[s] - ours.high[t]
        gap = math.hypot(*np.maximum(above, below).clip(0))
        span = math.hypot(*np.minimum(above, below))
        diameters = ours.diameter[t], theirs.diameter[s]
        block = ClusterPair(ours.groups(t), theirs.groups(s), gap, span, diameters)
        allowed = np.broadcast_to(interaction.allowed(block), len(block.columns))
        if np.isinf(allowed).all():
            continue
        if allowed.all() and (factors := _factors(rows, columns, interaction, block, allowed)):
            if factors[0].size:
                yield block, factors
            continue
        first, second = ours.halves(t), theirs.halves(s)
        if first and not (second and diameters[1] > diameters[0]):
            pending += [(half, s) for half in first]
        elif second:
            pending += [(t, half) for half in second]
        else:
            yield block._replace(rows=block.rows[wanted[block.rows]]), None


def _factors(
    rows: PointGroups,
    columns: PointGroups,
    interaction: Interaction,
    block: ClusterPair,
    allowed: Array,
) -> tuple[Array, Array] | None:
    """Factors of low rank for a block, on its points, or None if the rank is too high."""
    i, j = _points_of(rows, block.rows), _points_of(columns, block.columns)
    unit = np.repeat(allowed, columns.points.shape[1])
    most = len(block.rows) * len(block.columns) / (len(block.rows) + len(block.columns))
    most = min(most, interaction.highest_rank)
    x, y = rows.points.reshape(-1, 3)[i], columns.points.reshape(-1, 3)[j]
    suspects = _extremes(x, y), _extremes(y, x)

    def values(a: Array, b: Array) -> Array:
        result = np.empty((len(a), len(b)))
        width = int(np.clip(len(b), 1, _VALUES_IN_CACHE))
        height = _VALUES_IN_CACHE // width
        for top, left in itertools.product(range(0, len(a), height), range(0, len(b), width)):
            down, across = slice(top, top + height), slice(left, left + width)
            result[down, across] = interaction.values(i[a[down]], j[b[across]]) / unit[b[across]]
        return result

    found = skeleton(values, (len(i), len(j)), most, suspects)
    return found and (found[0], found[1] * unit)


def _extremes(points: Array, others: Array) -> Array:
    """The indices of the `points` about nearest to and farthest from `others`."""
    offsets = points - others.mean(axis=0)
    squares = np.einsum("pk,pk->p", offsets, offsets)
    offsets = points - others[np.square(others - points[squares.argmin()]).sum(axis=1).argmin()]
    return np.array([np.einsum("pk,pk->p", offsets, offsets).argmin(), squares.argmax()])


def _points_of(side: PointGroups, groups: Array) -> Array:
    count = side.points.shape[1]
    return (groups[:, None] * count + np.arange(count)).ravel()


def _on_slots(side: PointGroups, groups: Array, factor: Array) -> tuple[Array, Array]:
    """The matrix indices of some groups, and a factor (points, rank) summed to (rank, indices)."""
    slots, places = np.unique(side.slots[groups], return_inverse=True)
    shapes = side.shapes[groups]
    shares = shapes.swapaxes(1, 2) @ factor.reshape(*shapes.shape[:2], -1)
    sums = np.zeros((len(slots), factor.shape[1]))
    np.add.at(sums, places.ravel(), shares.reshape(-1, factor.shape[1]))
    return slots.astype(np.int32), sums.T


def _stacked(factors: list[tuple[Array, Array]], size: int) -> Sparse:
    """Stack the factors in a sparse matrix. The list is emptied on the way, to save memory."""
    lengths = np.array([len(slots) for slots, values in factors for _ in values], dtype=np.int64)
    start = offsets(lengths)
    end = int(start[-1])
    index = np.int32 if end < 2**31 else np.int64
    entries, places = np.empty(end), np.empty(end, index)
    while factors:
        slots, values = factors.pop()
        span, end = slice(end - values.size, end), end - values.size
        entries[span], places[span] = values.ravel(), np.tile(slots, len(values))
    return scipy.sparse.csr_array((entries, places, start.astype(index)), (len(lengths), size))


def _near(
    rows: PointGroups, columns: PointGroups, interaction: Interaction, blocks: list[ClusterPair]
) -> scipy.sparse.coo_array:
    """The sum of the local matrices of all pairs of groups in the uncompressed `blocks`."""
    shape = rows.size, columns.size
    if not blocks:
        return scipy.sparse.coo_array(shape)
    a = np.concatenate([np.repeat(block.rows, len(block.columns)) for block in blocks])
    b = np.concatenate([np.tile(block.columns, len(block.rows)) for block in blocks])
    values = interaction.pairs(a, b)
    i, j = np.broadcast_arrays(rows.slots[a][:, :, None], columns.slots[b][:, None])
    kept = values != 0
    places = i[kept].astype(np.int32), j[kept].astype(np.int32)
    matrix = scipy.sparse.coo_array((values[kept], places), shape)
    return matrix if values.shape[1] == 1 else matrix.tocsr().tocoo()  # which adds up the cells
