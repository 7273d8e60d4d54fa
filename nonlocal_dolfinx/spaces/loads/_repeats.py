"""Integrating one datum again and again, as in time stepping.

Every integration repeats the dense sampling of `_first_pass.py`, so it misses no new feature. Only
the later work can be saved: a *record* keeps what the last integration has read. If the datum has
merely been multiplied by a number at those points, the last result is multiplied by it too.
"""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...support.base import Array, collectively
from ..fields import Reader
from ._adaptive import Integrals, integrate
from ._first_pass import FirstPass
from ._sampling import Sampler, Stars, spans

_MOST_RECORDED = 1_600_000  # samples after the first pass


class LoadResult(NamedTuple):
    """The integrals, the range of the values in each cell, and the cells with a jump."""

    integrals: Integrals
    low: Array
    high: Array
    jumps: Array

    def times(self, factor: float) -> "LoadResult":
        """The result for a multiple of the datum."""
        integrals = self.integrals._replace(moments=factor * self.integrals.moments)
        low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        return LoadResult(integrals, factor * low, factor * high, self.jumps)


class RepeatedIntegrator:
    """Integrates one datum, which may change between calls."""

    def __init__(self, stars: Stars, tol: float, *, by_cell: bool, recurs: bool) -> None:
        """Start with no record.

        `recurs` says that a second call is certain, so that even the first call is recorded.
        """
        self._stars, self._tol, self._by_cell, self._recurs = stars, tol, by_cell, recurs
        self._first_pass: FirstPass | None = None
        self._last: tuple[_Record, LoadResult] | None = None

    def __call__(self, read: Reader) -> LoadResult:
        """Integrate the datum's present values. Collective."""
        stars, sampler = self._stars, Sampler(read, self._stars, by_cell=self._by_cell)
        first_pass = self._first_pass or FirstPass(sampler, self._tol)
        values = first_pass.values(read)
        if self._last and (factor := self._last[0].factor(values, read, stars.comm)) is not None:
            return self._last[1].times(factor)
        self._last, record = None, _Record(values)
        if self._recurs:
            sampler = Sampler(partial(record.taking, read), stars, by_cell=self._by_cell)
        integrals = integrate(sampler, self._tol, first_pass, values)
        result = LoadResult(integrals, sampler.low, sampler.high, sampler.jumps)
        if self._recurs:
            self._first_pass, self._last = first_pass, (record, result)
        self._recurs = True
        return result


class _Record:
    """The samples of an integration, kept to tell later whether the datum has changed.

    The values of the first pass are all kept. Later samples are thinned if there are too many. Most
    of them lie very close to jumps, and so show even the slightest move of a jump.
    """

    def __init__(self, first: list[Array]) -> None:
        self._first, self._stride, self._kept = first, 1, 0
        self._rest: list[tuple[Array, ...]] = []

    def taking(self, read: Reader, cells: Array, places: Array) -> Array:
        """Call `read`, and keep its points and values."""
        values = read(cells, places)
        flat = np.tile(cells, len(values)), places.reshape(len(places), 1, -1), values.ravel()
        self._rest.append(_thinned(flat, self._stride))
        self._kept += len(self._rest[-1][0])
        if self._kept > _MOST_RECORDED:
            self._rest = [_thinned(part, 3) for part in self._rest]
            self._kept, self._stride = self._kept // 3, self._stride * 3
        return values

    def factor(self, first: list[Array], read: Reader, comm: MPI.Intracomm) -> float | None:
        """The number by which a datum is a multiple of the recorded one, if any. Collective.

        `first` are its values in the first pass.
        """
        size, factor = 0.0, 1.0
        with np.errstate(all="ignore"):
            if first:
                batch, k = self._peak
                old, new = self._first[batch].flat[k], first[batch].flat[k]
                size, factor = abs(old), float(new / old)
        size, factor = max(comm.allgather((size, factor)))
        factor = factor if size > 0 else 1.0
        if not comm.allreduce(_alike(zip(self._first, first, strict=True), factor), MPI.LAND):
            return None
        with collectively(comm):
            later = ((old, read(cells, places)[0]) for cells, places, old in self._batches)
            alike = _alike(later, factor)
        return factor if comm.allreduce(alike, MPI.LAND) else None

    @cached_property
    def _peak(self) -> tuple[int, int]:
        """The batch with the largest value of the first pass, and its place there."""
        batch = int(np.argmax([max(part.max(), -part.min()) for part in self._first]))
        return batch, int(np.abs(self._first[batch]).argmax())

    @cached_property
    def _batches(self) -> list[tuple[Array, ...]]:
        """The later samples, which came in many small parts."""
        joined = [np.concatenate(part, axis=-1) for part in zip(*self._rest, strict=True)]
        count, self._rest = sum(len(part[0]) for part in self._rest), []
        return [tuple(array[..., span] for array in joined) for span in spans(count, 1)]


def _alike(pairs: Iterable[tuple[Array, Array]], factor: float) -> bool:
    """Whether the second values of all `pairs` are `factor` times the first, up to rounding."""
    with np.errstate(all="ignore"):
        return all(
            np.array_equal(new, old if factor == 1 else factor * old)
            or (np.abs(new - factor * old) <= 1e-14 * np.abs(new) + 1e-290).all()
            for old, new in pairs
        )


def _thinned(arrays: tuple[Array, ...], stride: int) -> tuple[Array, ...]:
    return tuple(array[..., ::stride].copy() for array in arrays)
