"""How data vary within single cells, from one random point in each of many equal pieces.

Random points cannot keep step with a wave, as a lattice or a quadrature rule can.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np

from ...support.base import Array, collectively
from .. import FreeDofs
from ..fields import Reader
from ._pieces import children
from ._sampling import Sampler, spans, stars_of

_IN_SEARCH, _IN_STUDY = 400_000, 1_000_000  # samples on all ranks
# By dimension, the least and the most halvings of a cell.
_SEARCH_LEVELS = {1: (3, 14), 2: (2, 7), 3: (1, 4)}
_STUDY_LEVELS = {1: (5, 15), 2: (3, 7), 3: (2, 5)}
_INSET = 1e-4  # as a fraction of a cell: the samples keep clear of its sides, where data may jump
_STEP = 0.37  # the step of a finite difference, as a fraction of a piece
_LONGEST_STEP = 0.023  # the limit on that step, as a fraction of a cell
_PHASE = 1.5 * math.pi  # frequency × piece size, for waves that differ between a piece's children


class Samples:
    """A datum of several components in a batch of cells.

    Attributes:
        cells: (n,), local.
        shares: (m, corners), the barycentric coordinates of the points.
        values: (components, m, n), with zero for any that is not finite.
    """

    def __init__(self, source: "CellSampler", listed: Array, level: int, *, probes: bool) -> None:
        self._source, self._listed, self._level = source, listed, level
        self.cells = source.stars.cells[listed]
        self.shares, self._fit = _points(source.stars.dim, level, probes=probes)
        self.values = source.read(listed, self.shares)

    def linear(self, values: Array) -> Array:
        """The values (…, corners, n) of the linear function that fits `values` (…, m, n) best."""
        return self._fit @ values

    def misfit(self, values: Array) -> Array:
        """`values` less their best linear fit."""
        return values - self.shares @ self.linear(values)

    @property
    def phases(self) -> Array:
        """For each scale of `variances`, its frequency times the cell's size, as (scales, 1)."""
        return _PHASE * 2.0 ** np.arange(self._level)[:, None]

    def variances(self, values: Array) -> Array:
        """(scales, n): the variance of `values` (m, n), split into scales by Haar's basis."""
        family, result = 2**self._source.stars.dim, np.empty((self._level, len(self.cells)))
        for level in reversed(range(self._level)):
            siblings = values.reshape(-1, family, len(self.cells))
            values = siblings.mean(axis=1)
            result[level] = ((siblings - values[:, None]) ** 2).mean(axis=(0, 1))
        return result

    def typical_phase(self, values: Array) -> Array:
        """(n,): the geometric mean of the `phases`, weighted by the `variances`."""
        weights = self.variances(values)
        weights[0] += 1e-300
        return np.exp((weights * np.log(self.phases)).sum(axis=0) / weights.sum(axis=0))

    def directions(self, components: Array | slice) -> tuple[Array, Array]:
        """The principal axes (n, axes, dim) along which some components vary, and their shares.

        Across layers, be they waves or jumps, the mean change along an edge is in proportion to
        the edge's length in the normal direction.
        """
        stars, corners = self._source.stars, np.eye(self.shares.shape[1])
        step = min(_STEP * 0.5**self._level, _LONGEST_STEP)
        at_corners = [
            self._source.read(self._listed, (1 - step) * self.shares + step * corner)[components]
            for corner in corners
        ]
        squares = np.zeros((len(self.cells), len(corners), len(corners)))
        for i, j in itertools.combinations(range(len(corners)), 2):
            squares[:, i, j] = np.abs(at_corners[i] - at_corners[j]).mean(axis=(0, 1))
        squares = (squares / squares.max(axis=(1, 2), keepdims=True).clip(1e-300)) ** 2
        gradients = stars.gradients[..., self._listed]
        tensor = -np.einsum("ain,nij,bjn->nab", gradients, squares, gradients)
        sizes, axes = np.linalg.eigh(tensor + tensor.mT)
        sizes = sizes.clip(1e-300)
        return axes.mT, sizes / sizes.sum(axis=1, keepdims=True)

    @cached_property
    def gradients(self) -> Array:
        """The gradients (dim, corners, n) of the hats."""
        return self._source.stars.gradients[..., self._listed]


class CellSampler:
    """Finds the cells of Ω in which a datum is rough, and samples those densely."""

    def __init__(self, read: Reader, dofs: FreeDofs, *, by_cell: bool) -> None:
        """Sample by `read`, which may give several components along a first axis. Collective."""
        self.stars, self._read = stars_of(dofs), read
        self._sampler = Sampler(read, self.stars, by_cell=by_cell)

    def read(self, listed: Array, shares: Array) -> Array:
        """The values at these barycentric points of the `listed` cells of Ω."""
        values = self._read(self.stars.cells[listed], shares @ self._sampler.corners(listed))
        if not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, 0.0)
        return values.reshape(-1, len(shares), len(listed))

    def study(
        self,
        is_rough: Callable[[Samples], Array],
        visit: Callable[[Samples], None],
        search: int = _IN_SEARCH,
    ) -> bool:
        """`visit` the rough cells and their neighbours, and tell if any rank has one. Collective.

        `is_rough` gives a mask of a batch's cells, from about `search` samples in all. Neither
        function may communicate.
        """
        stars = self.stars
        rough = np.zeros(len(stars.cells))
        level = _level(search / stars.total, stars.dim, _SEARCH_LEVELS)
        with collectively(stars.comm):
            for listed, samples in self._batches(np.arange(len(rough)), level, probes=True):
                rough[listed] = is_rough(samples)
        # A thin layer may pass between the samples of the next cell.
        chosen = np.flatnonzero((stars.largest(rough)[stars.dofs] > 0).any(axis=0))
        if not (count := stars.comm.allreduce(len(chosen))):
            return False
        level = max(level, _level(_IN_STUDY / count, stars.dim, _STUDY_LEVELS))
        with collectively(stars.comm):
            for _, samples in self._batches(chosen, level, probes=False):
                visit(samples)
        return True

    def _batches(
        self, listed: Array, level: int, *, probes: bool
    ) -> Iterator[tuple[Array, Samples]]:
        for span in spans(len(listed), 2 ** (self.stars.dim * level)):
            yield listed[span], Samples(self, listed[span], level, probes=probes)


def _level(samples: float, dim: int, limits: dict[int, tuple[int, int]]) -> int:
    """The number of halvings that gives a cell at most `samples` sample points."""
    return int(np.clip(math.log2(max(samples, 1)) // dim, *limits[dim]))


@cache
def _points(dim: int, level: int, *, probes: bool) -> tuple[Array, Array]:
    """A random point in each piece, siblings adjacent, and the matrix of a linear fit to values.

    The `probes` are further points at the cell's corners.
    """
    corners = children(dim, level)
    within = np.random.default_rng(level).dirichlet(np.ones(dim + 1), corners.shape[2])
    shares = np.einsum("pk,kjp->pj", within, corners)
    if probes:
        shares = np.vstack([shares, np.eye(dim + 1)])
    shares = (1 - _INSET) * shares + _INSET / (dim + 1)
    return shares, np.linalg.pinv(shares)
