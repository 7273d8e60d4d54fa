"""A Fourier multiplier on a periodic grid that is shared among ranks."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

from mpi4py import MPI

import numpy as np
import scipy.fft

from ...support.base import Array, Team
from ...support.storage import Reader, Record, Writer

#: A function of the components of wave vectors, which broadcast against each other.
type Symbol = Callable[[Sequence[Array]], Array]

_FOLD = 64  # the rows into which a line is folded
_CHUNK = 50_000  # complex numbers that are transformed together, and stay in the cache


class Box(NamedTuple):
    """A block of grid points, which may be empty: its first index and its size along each axis."""

    low: tuple[int, ...]
    shape: tuple[int, ...]

    def joined(self, other: "Box") -> "Box":
        """The smallest box that contains both boxes."""
        if not (all(self.shape) and all(other.shape)):
            return self if all(self.shape) else other
        low = np.minimum(self.low, other.low)
        shape = np.maximum(np.add(*self), np.add(*other)) - low
        return Box(tuple(low.tolist()), tuple(shape.tolist()))

    def within(self, other: "Box") -> tuple[slice, ...]:
        """The slices that select this box from an array on the `other` box."""
        low = np.subtract(self.low, other.low).tolist()
        return tuple(slice(first, first + n) for first, n in zip(low, self.shape, strict=True))


class PeriodicGrid:
    """Applies a multiplier to data that fill one corner of a periodic grid.

    Each rank transforms a slab of rows along the last axis. The ranks then exchange their results,
    so that each has some columns of all rows. Each rank transforms its columns along the other
    axes, multiplies, and undoes all steps. The empty part of the grid is never stored in full.

    A 1D grid is folded into rows, with point j in row j mod `_FOLD`. A twiddle factor between the
    two transforms makes them one transform of the line.
    """

    def __init__(
        self, team: Team, extent: Sequence[int], least_period: Sequence[int], multiplier: Symbol
    ) -> None:
        """Lay out a grid for data of the shape `extent`. `multiplier` is a function of k · step."""
        folded = len(extent) == 1
        if folded:
            extent, least_period = (
                (_FOLD, -(-size[0] // _FOLD)) for size in (extent, least_period)
            )
        period = [scipy.fft.next_fast_len(size, real=True) for size in least_period]
        self._lay_out(
            team, extent, period, lambda columns: multiplier(self._radians(columns)), folded=folded
        )

    def _lay_out(
        self,
        team: Team,
        extent: Sequence[int],
        period: Sequence[int],
        factors_of: Callable[[Array], Array],
        *,
        folded: bool,
    ) -> None:
        """Share rows and columns among the ranks. `factors_of` maps columns to their multiplier."""
        self._team, self._folded, ranks = team, folded, team.comm.size
        self._extent, self._period = tuple(extent), tuple(period)
        self._rows = _shares(extent[0], ranks)
        self._columns = _shares(self._period[-1] // 2 + 1, ranks)
        own = np.array(self._columns[team.comm.rank])
        width = 4 * max(1, _CHUNK // (4 * math.prod(self._period[:-1])))
        self._chunks = [slice(first, first + width) for first in range(0, len(own), width)]
        self._factors = [factors_of(own[chunk]) for chunk in self._chunks]
        self._phases = [
            np.exp(-2j * math.pi / math.prod(self._period) * np.outer(range(_FOLD), own[chunk]))
            for chunk in self._chunks
            if self._folded
        ]

    def save(self, out: Writer) -> Record:
        """Write the multiplier, with its last axis first. Collective."""
        columns = [np.moveaxis(part, -1, 0) for part in self._factors]
        is_complex = out.comm.allreduce(any(map(np.iscomplexobj, columns)), MPI.LOR)
        out.pieces("multiplier", columns, complex if is_complex else float, self._period[:-1])
        return {"extent": self._extent, "period": self._period, "folded": self._folded}

    @classmethod
    def load(cls, source: Reader, record: Record, team: Team) -> Self:
        """Read this rank's part of a saved grid."""

        def factors_of(columns: Array) -> Array:
            return np.ascontiguousarray(np.moveaxis(source.rows("multiplier", columns), 0, -1))

        grid = cls.__new__(cls)
        grid._lay_out(team, record["extent"], record["period"], factors_of, folded=record["folded"])
        return grid

    def mirrored(self) -> Self:
        """The grid with the conjugate multiplier, which is the transpose."""
        grid = copy.copy(self)
        grid._factors = [part.conj() for part in self._factors]
        return grid

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        return sum(part.nbytes for part in (*self._factors, *self._phases))

    def bytes_sent(self, boxes: Sequence[Box]) -> int:
        """The bytes that this rank sends in one `apply`."""
        rank, boxes = self._team.comm.rank, [self._folded_box(box) for box in boxes]
        sent, middle = 0, 16 * math.prod(self._extent[1:-1])
        for other in set(range(len(boxes))) - {rank}:
            for one, two in ((rank, other), (other, rank)):
                rows = _overlap(boxes[one], self._rows[two])
                sent += 8 * len(rows) * math.prod(boxes[one].shape[1:])
                sent += middle * len(self._rows[one]) * len(self._columns[two])
        return sent

    def apply(self, values: Array, boxes: Sequence[Box]) -> Array:
        """Apply the multiplier to the ranks' summed `values`, on this rank's box. Collective."""
        if not self._folded:
            return self._on_boxes(values, boxes)
        box = boxes[self._team.comm.rank]
        span = slice(box.low[0] % _FOLD, box.low[0] % _FOLD + box.shape[0])
        line = np.zeros(math.prod(self._folded_box(box).shape))
        line[span] = values
        result = self._on_boxes(line.reshape(-1, _FOLD).T, [self._folded_box(b) for b in boxes])
        return result.T.ravel()[span]

    def _folded_box(self, box: Box) -> Box:
        if not self._folded:
            return box
        first, stop = box.low[0] // _FOLD, -(-(box.low[0] + box.shape[0]) // _FOLD)
        return Box((0, first), (_FOLD, stop - first if box.shape[0] else 0))

    def _radians(self, columns: Array) -> list[Array]:
        leading = [2 * math.pi * scipy.fft.fftfreq(size) for size in self._period[:-1]]
        if not self._folded:
            return list(np.ix_(*leading, 2 * math.pi / self._period[-1] * columns))
        return [leading[0][:, None] + 2 * math.pi / math.prod(self._period) * columns]

    def _on_boxes(self, values: Array, boxes: Sequence[Box]) -> Array:
        """Convolve the sum of all ranks' `values`, and return the result on this rank's box.

        `boxes` has, for each rank, the block of the grid that its `values` cover.
        """
        comm = self._team.comm
        box, own = boxes[comm.rank], self._rows[comm.rank]
        by_slab = [_moved(_overlap(box, rows), box.low[0]) for rows in self._rows]
        slab, whole = np.zeros((len(own), *self._extent[1:])), Box((0,) * values.ndim, self._extent)
        by_box = [
            (_moved(_overlap(other, own), own.start), *other.within(whole)[1:]) for other in boxes
        ]
        received = [np.empty(slab[place].shape) for place in by_box]
        _swap(comm, [values[rows] for rows in by_slab], received)
        for place, part in zip(by_box, received, strict=True):
            slab[place] += part
        slab, result = self._on_slab(slab), np.empty(values.shape)
        _swap(comm, [slab[place] for place in by_box], [result[rows] for rows in by_slab])
        return result

    def _on_slab(self, slab: Array) -> Array:
        comm, threads = self._team.comm, self._team.threads
        spectrum = scipy.fft.rfft(slab, self._period[-1], workers=threads)
        if comm.size == 1:
            self._on_columns(spectrum)
        else:
            columns = np.empty((*self._extent[:-1], len(self._columns[comm.rank])), dtype=complex)
            by_column = [spectrum[..., _moved(share, 0)] for share in self._columns]
            by_row = [columns[_moved(share, 0)] for share in self._rows]
            _swap(comm, by_column, by_row)
            self._on_columns(columns)
            _swap(comm, by_row, by_column)
        result = scipy.fft.irfft(spectrum, self._period[-1], overwrite_x=True, workers=threads)
        return result[..., : self._extent[-1]]

    def _on_columns(self, columns: Array) -> None:
        """Transform along all but the last axis, multiply and transform back, in place."""
        axes = range(columns.ndim - 1)

        def multiply(number: int) -> None:
            part = columns[..., self._chunks[number]]
            if self._folded:
                part = part * self._phases[number]
            for axis in reversed(axes):
                part = scipy.fft.fft(part, self._period[axis], axis)
            part *= self._factors[number]
            for axis in axes:
                part = scipy.fft.ifft(part, axis=axis, overwrite_x=True)
                part = part[(*axis * [slice(None)], slice(self._extent[axis]))]
            if self._folded:
                part *= self._phases[number].conj()
            columns[..., self._chunks[number]] = part

        for _ in self._team.map(multiply, range(len(self._chunks))):
            pass


def _shares(count: int, ranks: int) -> list[range]:
    return [range(count * rank // ranks, count * (rank + 1) // ranks) for rank in range(ranks)]


def _overlap(box: Box, rows: range) -> range:
    """The rows that `box` shares with `rows`. Even an empty result starts at the later start."""
    first = max(box.low[0], rows.start)
    return range(first, max(first, min(box.low[0] + box.shape[0], rows.stop)))


def _moved(indices: range, origin: int) -> slice:
    return slice(indices.start - origin, indices.stop - origin)


def _swap(comm: MPI.Intracomm, outgoing: Sequence[Array], incoming: Sequence[Array]) -> None:
    """Send item k of `outgoing` to rank k, and fill item k of `incoming` from it."""
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    buffers = {
        rank: incoming[rank]
        if incoming[rank].flags.c_contiguous
        else np.empty_like(incoming[rank], order="C")
        for rank in others
        if incoming[rank].size
    }
    sent = {rank: np.ascontiguousarray(outgoing[rank]) for rank in others if outgoing[rank].size}
    requests = [comm.Irecv(buffer, rank) for rank, buffer in buffers.items()]
    requests += [comm.Isend(buffer, rank) for rank, buffer in sent.items()]
    incoming[comm.rank][...] = outgoing[comm.rank]
    MPI.Request.Waitall(requests)
    for rank, buffer in buffers.items():
        if buffer is not incoming[rank]:
            incoming[rank][...] = buffer
