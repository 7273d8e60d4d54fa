"""The Toeplitz format: one stencil on a lattice, applied by FFT."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...quadrature import lattice_stencil
from ...spaces import FreeDofs, WholeMesh, gather_mesh
from ...support import budget
from ...support.base import Array, Team, all_gathered, collectively
from ...support.storage import Record, Writer
from ._job import Assembled, HatJob

_SLACK = 1e-9  # of a step, by which a vertex may miss the lattice
_CURE = (
    "Use nl.meshes.interval, rectangle or box without grading or adapting, or "
    'format="hierarchical".'
)


class Lattice(NamedTuple):
    """The lattice sites (free dofs, n) from zero up, its steps, and the cells around a site."""

    sites: Array
    steps: Array
    star: Array


def toeplitz(job: HatJob) -> Assembled:
    """The rows are in the order of the dofs, as no cluster tree is needed."""
    mesh, team = gather_mesh(job.mesh), job.team
    with job.stopwatch.phase("stencil"), collectively(team.comm):
        free = np.flatnonzero(~mesh.fixed)
        sites, steps, star = _find_lattice(mesh, free)
        tol = job.tol / budget.STENCIL_GAIN
        stencil, integrator = lattice_stencil(star, steps, sites.max(axis=0), job.law, tol)
        own = slice(*np.searchsorted(free, mesh.first_dof[team.comm.rank : team.comm.rank + 2]))
        matrix = _convolution(stencil, sites, own, team)
    dofs = FreeDofs(job.mesh, free[own] - mesh.first_dof[team.comm.rank])
    return Assembled(
        [matrix], dofs, integrator.geometry, integrator, lambda: job.hierarchical_collar(dofs)
    )


def _find_lattice(mesh: WholeMesh, free: Array) -> Lattice:
    """The lattice of a mesh in which all `free` dofs have the same star; others are refused.

    To compare the stars, each cell gets a random number that depends only on the offset of its
    centre from the star's vertex. Equal stars have equal sums of these numbers.
    """
    dim = mesh.dim
    points, is_free = mesh.points[:, :dim], np.zeros(len(mesh.points), dtype=bool)
    is_free[free] = True
    star = (
        points[mesh.cells[np.flatnonzero(mesh.cells.ravel() == free[0]) // (dim + 1)]]
        - points[free[0]]
    )
    steps = np.abs(star).max(axis=(0, 1))
    used = np.zeros(len(points), dtype=bool)
    touching = mesh.cells[np.logical_or.reduce(is_free[mesh.cells.T])]
    used[touching] = True
    # The whole extent gives the steps with less rounding than one cell does.
    low, extent = points[used].min(axis=0), np.ptp(points[used], axis=0)
    steps = extent / np.round(extent / steps)
    sites = np.rint((points - low) / steps).astype(np.int64)
    if (
        np.abs(points - low - sites * steps)[used].max()
        > _SLACK * steps.min() + 1e-15 * np.abs(points).max()
    ):
        raise ValueError(
            f'format="toeplitz" needs vertices on a uniform grid along the axes. {_CURE}'
        )

    # Offsets are small integers, so one digit in base 16 holds each of their coordinates.
    key = sites @ 16 ** np.arange(dim)
    corners = key[touching.T]
    code = (corners.sum(axis=0) - (dim + 1) * corners) % 16**dim
    marks = np.random.default_rng(0).integers(2**40, size=16**dim).astype(float)
    hashes = np.bincount(touching.T.ravel(), marks[code.ravel()], len(points))[free]
    if (hashes != hashes[0]).any():
        raise ValueError(
            f'format="toeplitz" needs all squares or cubes of the grid cut alike. {_CURE}'
        )
    return Lattice(
        sites[free] - sites[free].min(axis=0), steps, np.rint(star / steps).astype(np.int64)
    )


def _convolution(stencil: Array, sites: Array, own: slice, team: Team) -> "ToeplitzMatrix":
    radius = np.array(stencil.shape) // 2
    shape = [
        scipy.fft.next_fast_len(int(size), real=True) for size in sites.max(axis=0) + 1 + radius
    ]
    wrapped = np.zeros(shape)
    wrapped[np.ix_(*(np.arange(-r, r + 1) for r in radius))] = stencil
    symbol = scipy.fft.rfftn(wrapped, workers=team.threads).real.copy()
    diagonal = np.full(own.stop - own.start, stencil[tuple(radius)])
    places = np.ravel_multi_index(tuple(sites.T), shape)
    return ToeplitzMatrix(symbol, shape, places, own, diagonal, team)


class ToeplitzMatrix:
    """A convolution restricted to the free sites. Every rank transforms the whole vector."""

    def __init__(
        self,
        symbol: Array,
        shape: list[int],
        places: Array,
        own: slice,
        diagonal: Array,
        team: Team,
    ) -> None:
        """`places` has the flat index of each row's site in a periodic grid of this `shape`."""
        self._symbol, self._shape, self._places = symbol, shape, places
        self._team, self._own, self.diagonal = team, own, diagonal

    def save(self, out: Writer, vertices: Array) -> Record:
        """Collective."""

        def write(out: Writer) -> Record:
            out.whole("multiplier", self._symbol)
            out.whole("sites", self._places)
            return {"period": self._shape}

        return out.once(self, "toeplitz", write)

    @property
    def nbytes(self) -> int:
        """The bytes that this rank holds."""
        return self._symbol.nbytes + self._places.nbytes + self.diagonal.nbytes

    def __matmul__(self, x: Array) -> Array:
        grid, workers = np.zeros(self._shape), self._team.threads
        grid.reshape(-1)[self._places] = all_gathered(self._team.comm, x)
        spectrum = scipy.fft.rfftn(grid, workers=workers)
        spectrum *= self._symbol
        return scipy.fft.irfftn(spectrum, self._shape, workers=workers).reshape(-1)[
            self._places[self._own]
        ]
