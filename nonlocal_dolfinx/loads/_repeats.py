"""Keeping the cost down when one datum is integrated again and again, as in time stepping.

The *first look* of an integration is its sampling of all cells, before any is refined (see
`_adaptive.py`). There are three ways to save work:

- `RepeatedIntegrator` replaces the dense, *thorough* first look by a sparser, *quick* one.
- `_Glance` skips the adaptive integration if the quick look's samples show f to be smooth.
- `_Look` keeps a *record* of the points and values of the last integration. If f has only been
  multiplied by a number at those points, the last result is multiplied by it too.
"""

import warnings
from functools import cached_property, partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from .. import budget
from ..base import Array, collectively
from ..fields import Reader
from ._adaptive import FAINT, Integrals, integrate, plan_look
from ._pieces import children
from ._sampling import Sampler, Stars, spans

_THOROUGH, _QUICK = 400_000, 6_000  # samples in the first look
_THOROUGH_CALLS = 8  # the call that takes the first quick look; calls with f = 0 do not count
_PERIOD = 32  # calls between thorough looks after that
_MOST_RECORDED_CELLS = 30_000
_MOST_MISSES = 3  # calls in a row that reuse no result, after which recording pauses


class Result(NamedTuple):
    """The integrals, the range of the values in each cell, and the cells with a jump."""

    integrals: Integrals
    low: Array
    high: Array
    jumps: Array

    def times(self, factor: float) -> "Result":
        """The result for a multiple of the datum."""
        integrals = self.integrals._replace(
            moments=factor * self.integrals.moments, allowed=abs(factor) * self.integrals.allowed
        )
        low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        return Result(integrals, factor * low, factor * high, self.jumps)


class RepeatedIntegrator:
    """Integrates one datum, which may change between calls.

    A thorough first look would cost several time steps on a small mesh. So after some calls the
    look is quick. It is compared with a thorough one every `_PERIOD` calls, and whenever its number
    of rough pieces has more than doubled or halved. If the two disagree although the thorough one
    has met its tolerance, all later looks are thorough.
    """

    def __init__(self, name: str, stars: Stars, tol: float, *, by_cell: bool, recurs: bool) -> None:
        """`recurs` says that a second call is certain, so that the first is worth recording."""
        self._name, self._stars, self._calls, self._recurs = name, stars, 0, recurs
        self._thorough, self._quick = (
            _Look(stars, tol, samples, by_cell) for samples in (_THOROUGH, _QUICK)
        )
        rule, level = plan_look(stars, tol, _THOROUGH)
        self._quick_will_do = level > 0 or rule is not plan_look(stars, tol, _QUICK)[0]
        self._glance = _Glance(stars, tol, by_cell)
        self._rough, self._compared_at = 0, _THOROUGH_CALLS - 1

    def __call__(self, read: Reader) -> Result:
        """Collective."""
        if self._calls + 1 < _THOROUGH_CALLS or not self._quick_will_do:
            result = self._thorough(read, record=self._recurs)
            # A load that is still zero says nothing of the sampling that it will need.
            self._calls += self._stars.comm.allreduce(bool(result.integrals.moments.any()), MPI.LOR)
            self._recurs = True
            return result
        self._calls += 1
        quick = (not self._rough and self._glance(read)) or self._quick(read, record=True)
        rough, unchecked = quick.integrals.rough, self._calls - self._compared_at - 1
        changed = not self._rough / 2 <= rough <= 2 * self._rough
        if not changed and self._calls % _PERIOD != _THOROUGH_CALLS:
            return quick
        thorough = self._thorough(read, record=True)
        self._rough, self._compared_at = rough, self._calls
        gaps = np.abs(quick.integrals.moments - thorough.integrals.moments) * self._stars.free
        excess = gaps.max(axis=0) - 4 * thorough.integrals.allowed
        excess, place = self._stars.worst(excess, self._stars.centres)
        if excess > 0 and not thorough.integrals.place:
            self._quick_will_do = False
            if unchecked and not changed:
                warnings.warn(
                    f"A narrow feature has appeared in {self._name} near {place}. It is followed "
                    f"from here on, but may have been missed in the last {unchecked} readings "
                    "(solves, or stages of time steps). Start a new run where it appears.",
                    stacklevel=2,
                )
        return thorough


class _Glance:
    """The samples of the quick look alone, without refinement; their points are computed once.

    A call returns None unless the misfit is negligible on every piece of every rank.
    """

    def __init__(self, stars: Stars, tol: float, by_cell: bool) -> None:
        self._stars, self._tol, self._by_cell = stars, tol, by_cell
        self._rule, self._level = plan_look(stars, tol, _QUICK)
        self._places: Array | None = None

    def __call__(self, read: Reader) -> Result | None:
        stars, rule, (points, weights) = self._stars, self._rule, self._composite
        if self._places is None:
            sampler = Sampler(read, stars, by_cell=self._by_cell)
            self._places = points @ sampler.corners(np.arange(len(stars.cells)))
        with collectively(stars.comm), np.errstate(invalid="ignore"):
            values = read(stars.cells, self._places)
            low, high = values.min(axis=0), values.max(axis=0)
            pieces = len(points) // len(rule.weights)
            misfit = rule.error(values.reshape(len(rule.weights), pieces * len(low)))
        peaks = np.maximum(high, -low)
        largest = np.max(stars.comm.allgather(peaks.max(initial=0)))
        allowed = (
            np.maximum(budget.LOAD_REPEATED * self._tol, stars.resolution) * peaks + FAINT * largest
        )
        smooth = largest < np.inf and (misfit.reshape(pieces, len(low)) <= allowed).all()
        if not stars.comm.allreduce(bool(smooth), MPI.LAND):
            return None
        nothing, moments = np.zeros(len(low)), weights @ values * stars.volumes
        integrals = Integrals(moments, allowed * stars.volumes, 0.0, [], 0, nothing)
        return Result(integrals, low, high, nothing > 0)

    @cached_property
    def _composite(self) -> tuple[Array, Array]:
        """The barycentric points in all pieces of a cell, and their weights for each hat."""
        corners = children(self._stars.dim, self._level)
        points = np.einsum("mk,kjp->mpj", self._rule.points, corners).reshape(-1, len(corners))
        return points, points.T * np.repeat(self._rule.weights, corners.shape[2]) / corners.shape[2]


class _Look:
    """Adaptive integration whose first look has a given number of samples.

    If the datum is a multiple of the one recorded last, it is only read at the recorded points. A
    call that cannot reuse a result in this way is a *miss*. After `_MOST_MISSES` in a row,
    recording pauses until their number reaches the next multiple of `_PERIOD`.
    """

    def __init__(self, stars: Stars, tol: float, samples: int, by_cell: bool) -> None:
        self._stars, self._tol, self._samples, self._by_cell = stars, tol, samples, by_cell
        self._last: tuple[_Record, Result] | None = None
        self._misses = 0

    def __call__(self, read: Reader, *, record: bool) -> Result:
        if self._last is not None:
            factor = self._last[0].factor(read, self._stars.comm)
            if factor is not None:
                self._misses = 0
                return self._last[1].times(factor)
        self._misses, self._last = self._misses + 1, None
        record &= (
            self._misses % _PERIOD <= _MOST_MISSES and self._stars.total <= _MOST_RECORDED_CELLS
        )
        notes = _Record(max(self._samples, 40 * len(self._stars.cells)))
        sampler = Sampler(
            partial(notes.taking, read) if record else read, self._stars, by_cell=self._by_cell
        )
        integrals = integrate(sampler, self._tol, self._samples)
        result = Result(integrals, sampler.low, sampler.high, sampler.jumps)
        if record:
            self._last = notes.closed(), result
        return result


class _Record:
    """The points and values that an integration read, to tell later whether the datum changed.

    The first `size` samples are all kept, and the rest are thinned to at most about four times as
    many. Most of the rest lie very close to jumps, and so show even the slightest move of one.
    """

    def __init__(self, size: int) -> None:
        self._size, self._seen, self._stride = size, 0, 1
        self._first: list[tuple[Array, ...]] = []
        self._rest: list[tuple[Array, ...]] = []
        self._kept = 0

    def taking(self, read: Reader, cells: Array, places: Array) -> Array:
        """Call `read`, and keep its points and values."""
        values = read(cells, places)
        flat = np.tile(cells, len(values)), places.reshape(len(places), 1, -1), values.ravel()
        if self._seen < self._size:
            self._first.append(flat)
        else:
            self._rest.append(_thinned(flat, self._stride))
            self._kept += len(self._rest[-1][0])
            if self._kept > 4 * self._size:
                self._rest = [_thinned(part, 3) for part in self._rest]
                self._kept, self._stride = self._kept // 3, self._stride * 3
        self._seen += values.size
        return values

    def closed(self) -> "_Record":
        """Join the samples into single arrays, as `factor` needs them, and return the record."""
        parts = zip(*self._first, *self._rest, strict=True)
        self._first, self._rest = [tuple(np.concatenate(part, axis=-1) for part in parts)], []
        return self

    def factor(self, read: Reader, comm: MPI.Intracomm) -> float | None:
        """The number by which `read` is a multiple of the recorded datum, if any. Collective."""
        old = new = np.zeros(1)
        with collectively(comm):
            if self._seen:
                cells, places, old = self._first[0]
                new = np.concatenate(
                    [read(cells[k], places[..., k])[0] for k in spans(len(old), 1)]
                )
        with np.errstate(all="ignore"):
            k = np.argmax(np.abs(old))
            size, factor = max(comm.allgather((abs(old[k]), new[k] / old[k])))
            factor = float(factor) if size > 0 else 1.0
            alike = np.abs(new - factor * old) <= 1e-14 * np.abs(new) + 1e-290
        return factor if comm.allreduce(bool(alike.all()), MPI.LAND) else None


def _thinned(arrays: tuple[Array, ...], stride: int) -> tuple[Array, ...]:
    return tuple(array[..., ::stride].copy() for array in arrays)
