"""Samples of a datum in the cells of Ω, and sums over the cells around each vertex.

A *datum* is a load or an obstacle. The *star* of a vertex is the cells around it. *Places* are
points as a `Reader` takes them: the first axis has the three coordinates, and then the reference
coordinates in the cell if the datum needs those.
"""

import copy
from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...support.base import Array
from .. import FreeDofs, global_dofs, owned_cells, simplices
from ..fields import Reader

FINEST = 64 * np.finfo(float).eps  # the least length still divided, relative to the coordinates
_BATCH = 60_000  # samples at a time


class Stars:
    """This rank's cells of Ω, with the cells along the last axis of every array.

    Attributes:
        cells: Their local indices.
        dofs: (corners, cells), local.
        numbers: The global numbers of `dofs`.
        free: Which of `dofs` are free.
        is_free: Whether each local dof is free.
        points: (3, corners, cells).
        volumes: The cells' volumes.
        total: The number of cells on all ranks.
        mass: ∫ φ over Ω, for each local dof.
    """

    def __init__(self, dofs: FreeDofs) -> None:
        V, self.comm, self.cells = dofs.space, dofs.comm, dofs.interior_cells
        self.dim, numbers = V.mesh.topology.dim, global_dofs(V)
        self.dofs = np.ascontiguousarray(owned_cells(V)[self.cells].T)
        self.numbers, self.is_free = numbers[self.dofs], dofs.rows >= 0
        self.free = self.is_free[self.dofs]
        self.points = simplices(V)[0].T.take(simplices(V)[1][self.cells].T, axis=1)
        self.volumes = dofs.volumes[self.cells]
        self.total: int = self.comm.allreduce(len(self.cells))
        self._ghosts = dofs.ghosts
        self.mass = self.sum(np.broadcast_to(self.volumes / (self.dim + 1), self.dofs.shape))

    @cached_property
    def centres(self) -> Array:
        """The centres (cells, 3) of the cells."""
        return self.points.mean(axis=1).T

    @cached_property
    def resolution(self) -> Array:
        """For each cell, the least fraction of its length that the rounding of x can resolve."""
        lengths = np.ptp(self.points, axis=1).max(axis=0)
        return FINEST * np.abs(self.points).max(axis=(0, 1)) / lengths

    @cached_property
    def gradients(self) -> Array:
        """The gradients (axes, corners, cells) of the hats."""
        points = self.points[: self.dim]
        others = np.linalg.inv((points[:, 1:] - points[:, :1]).transpose(2, 0, 1)).T
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    @cached_property
    def for_gradients(self) -> "Stars":
        """A copy for integrals against ∇φ, in which all of a cell's corners are free if any is.

        Errors are weighted by the free hats, which fall to zero at fixed corners. Their gradients
        do not, so an error must count in full anywhere in such a cell.
        """
        stars = copy.copy(self)
        stars.free = np.broadcast_to(self.free.any(axis=0), self.free.shape)
        return stars

    def sum(self, shares: Array) -> Array:
        """For each local dof, the sum of the `shares` (corners, cells) at it. Collective."""
        sums = np.bincount(self.dofs.ravel(), shares.ravel(), len(self.is_free))
        return self._ghosts.join(sums.astype(float, copy=False), np.add)

    def largest(self, values: Array) -> Array:
        """For each local dof, the largest of the `values` of its cells. Collective."""
        result = np.full(len(self.is_free), -np.inf)
        for corner in self.dofs:
            np.maximum.at(result, corner, values)
        return self._ghosts.join(result, np.maximum)

    def nearby(self, values: Array) -> Array:
        """For each local dof, the largest of the `values` at it and its neighbours. Collective."""
        return self.largest(values[self.dofs].max(axis=0))

    def worst(self, values: Array, places: Array) -> tuple[float, list[float]]:
        """The largest of all ranks' `values`, and its row of `places`, rounded. Collective."""
        found: tuple[float, list[float]] = (-np.inf, [])
        if len(values):
            k = np.argmax(values)
            found = float(values[k]), [float(f"{x:.6g}") for x in places[k, : self.dim]]
        return max(self.comm.allgather(found))


_stars: WeakKeyDictionary[FreeDofs, Stars] = WeakKeyDictionary()


def stars_of(dofs: FreeDofs) -> Stars:
    """The `Stars` of a set of dofs, which are made once. Collective."""
    if dofs not in _stars:
        _stars[dofs] = Stars(dofs)
    return _stars[dofs]


class Sampler:
    """Reads a datum for one integration, and remembers what it saw. It never communicates.

    Attributes:
        count: The samples so far.
        low, high: The least and the greatest value seen in each cell.
        jumps: The cells in which a jump was found.
    """

    def __init__(self, read: Reader, stars: Stars, *, by_cell: bool) -> None:
        """Start with no samples. `by_cell` says that `read` needs reference coordinates too."""
        self._read, self.stars, self._by_cell, self.count = read, stars, by_cell, 0
        self.low, self.high = (np.full(len(stars.cells), sign * np.inf) for sign in (1, -1))
        self.jumps = np.zeros(len(stars.cells), dtype=bool)

    def places(self, cells: Array, barycentric: Array) -> Array:
        """The places (rows, k, n) of the points `barycentric` (k, corners, n) in `cells` (n,)."""
        places = np.einsum("kjn,cjn->ckn", barycentric, self.stars.points.take(cells, axis=2))
        if self._by_cell:
            return np.concatenate([places, barycentric[:, 1:].swapaxes(0, 1)])
        return places

    def corners(self, cells: Array) -> Array:
        """The places of the cells' own corners."""
        k = self.stars.dim + 1
        return self.places(cells, np.broadcast_to(np.eye(k)[..., None], (k, k, len(cells))))

    def values(self, cells: Array, places: Array) -> tuple[Array, Array | None]:
        """The values (m, n) at `places`, and a mask if some are not finite.

        Values that are not finite count as zero: a singularity may be hit by chance.
        """
        return self.noted(cells, self._read(self.stars.cells[cells], places))

    def noted(self, cells: Array, values: Array) -> tuple[Array, Array | None]:
        """Record `values` that were read already. Returns what the method `values` does."""
        self.count += values.size
        low, high, undefined = values.min(axis=0), values.max(axis=0), None
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            undefined = ~np.isfinite(values)
            low = values.min(axis=0, where=~undefined, initial=np.inf)
            high = values.max(axis=0, where=~undefined, initial=-np.inf)
            values = np.where(undefined, 0.0, values)
        np.minimum.at(self.low, cells, low)
        np.maximum.at(self.high, cells, high)
        return values, undefined


def spans(count: int, samples_each: int) -> Iterator[slice]:
    """Slices that split `count` items into batches whose samples fit in the cache."""
    length = _BATCH // samples_each
    return (slice(first, first + length) for first in range(0, count, length))
