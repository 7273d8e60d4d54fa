"""The matrix P of the integrals of hat functions against the B-splines of a grid."""

import functools
import math
from typing import NamedTuple, Protocol, Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ...support.base import Array, Team, offsets
from ...support.compiled import (
    WIDTH,
    aligned,
    compiled,
    lane,
    lanes,
    load,
    load_wide,
    polynomials_at,
    side_by_side,
    splat,
    store,
    total,
    unsigned,
)
from ...support.geometry import Geometry
from ...support.storage import Reader, Record, Writer
from ._cell_rules import CellRules
from ._periodic import Box
from ._splines import spline_pieces

_RUN = 4_000_000  # entries of P that one thread computes or applies at a time
_TRANSFORMED = 200_000  # numbers at a time, for the diagonal


class Splines(NamedTuple):
    """The B-splines of a grid whose points are `origin` plus whole multiples of `step`."""

    origin: Array
    step: float
    order: int

    def extent(self, high: Array, dim: int) -> list[int]:
        """The number of splines along each axis for a mesh whose upper corner is `high`."""
        sizes = ((high - self.origin) / self.step)[:dim].astype(int) + self.order
        sizes[-1] += WIDTH - 1
        return list(sizes.tolist())


class Factors(Protocol):
    """Smooth functions that multiply the hats, such as the terms of a separated σ."""

    @property
    def count(self) -> int:
        """The number of functions."""

    def __call__(self, points: Array) -> Array:
        """The functions' values (functions, m) at points (m, 3)."""


class _HatBlocks(NamedTuple):
    """For each hat, the box of splines that it meets. Of three axes, the last n are the mesh's.

    Attributes:
        low: (hats, 3): the first index in this rank's box.
        shape: (hats, 3); the last size is a multiple of the number of lanes.
        start: Where each block begins among the entries, and the total last.
    """

    low: Array
    shape: Array
    start: Array


class Spreading:
    """The columns of P for some vertices, each stored as a dense block of the grid.

    Attributes:
        box: The part of the grid that these hats meet.
        widest: The largest size of a block along each axis.
    """

    def __init__(
        self,
        geometry: Geometry,
        vertices: Array,
        splines: Splines,
        rules: CellRules,
        team: Team,
        *,
        single: bool,
        factors: Factors | None = None,
    ) -> None:
        """Compute the columns, in single precision if `single`. Does not communicate.

        With `factors` there is one P for each factor, which multiplies the hats.
        """
        dim = geometry.dim
        places = np.zeros((len(geometry.points), WIDTH))
        places[:, 3 - dim : 3] = ((geometry.points - splines.origin) / splines.step)[:, :dim]
        low, shape = _block_bounds(geometry, vertices, places, splines.order)
        self._lay_out(team, dim, low, shape)
        start = self._blocks.start
        count = factors.count if factors else 1
        self._entries = np.zeros((count, start[-1]), dtype=np.float32 if single else float)
        self._scale = geometry.mass[vertices]
        hat_of = np.full(len(places), -1)
        hat_of[vertices] = np.arange(len(vertices))
        blocks, pieces = _HatBlocks(low, shape, start), spline_pieces(splines.order)

        def fill(run: tuple[int, int]) -> None:
            span = slice(*run)
            cells = geometry.cells_around(vertices[span])
            corners = geometry.points[geometry.cells[cells]]
            chosen = rules.choose(corners, splines.step)
            scratch = (
                np.empty((splines.order, WIDTH)),
                aligned(splines.order + 1, WIDTH),
                aligned(np.diff(start)[span].max() + 1, WIDTH),
            )
            entries = self._entries[:, start[run[0]] : start[run[1]]]
            by_point = _at_points(factors, rules, corners, chosen) if factors else np.empty((1, 0))
            for row, values in zip(entries, by_point, strict=True):
                sums, listed = np.zeros(len(row)), (cells, chosen, values)
                _integrate(
                    geometry, listed, places, rules, pieces, hat_of, run, blocks, scratch, sums
                )
                row[:] = sums
            if not factors:
                # The splines sum to one. Rescaling after rounding keeps the integral of every hat.
                first = start[span] - start[run[0]]
                self._scale[span] /= np.add.reduceat(entries[0], first, dtype=float)

        for _ in team.map(fill, self._runs):
            pass

    def _lay_out(self, team: Team, dim: int, low: Array, shape: Array) -> None:
        """Set up the box and the threads' ranges, for blocks that begin at the indices `low`."""
        self._team, self._dim = team, dim
        self._first = first = low.min(axis=0) if len(low) else np.zeros(3, dtype=np.int32)
        self._shape = (low + shape - first).max(axis=0, initial=0).astype(np.int64)
        self.box = Box(tuple(first[-dim:].tolist()), tuple(self._shape[-dim:].tolist()))
        self.widest = shape.max(axis=0, initial=0)[-dim:]
        start = offsets(shape.prod(axis=1, dtype=np.int64))
        cuts = np.unique(np.searchsorted(start, np.linspace(0, start[-1], 2 + start[-1] // _RUN)))
        self._runs = list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True))
        self._blocks = _HatBlocks(low - first, shape, start)

    def save(self, out: Writer, vertices: Array) -> Record:
        """Write P. `vertices` are the file's numbers for the hats. Collective."""

        def write(out: Writer) -> Record:
            out.shared("vertices", vertices)
            out.shared("corners", self._blocks.low + self._first)
            out.shared("shapes", self._blocks.shape)
            out.shared("scales", self._scale)
            for factor, entries in enumerate(self._entries):
                out.shared(f"entries_{factor}", entries)
            return {"dim": self._dim, "factors": len(self._entries)}

        return out.once(self, "spreading", write)

    @classmethod
    def load(cls, source: Reader, record: Record, hats: Array, team: Team) -> Self:
        """Read the columns of the saved `hats`, whose numbers must increase."""
        shape = source.indices("shapes", 2**30, 1)
        source.require(shape.shape[1:] == (3,) and not (shape[:, 2] % WIDTH).any())
        result, start = cls.__new__(cls), offsets(shape.prod(axis=1, dtype=np.int64))
        result._lay_out(team, record["dim"], source.indices("corners", 2**30)[hats], shape[hats])
        entries = [
            source.ranges(f"entries_{factor}", start[hats], start[hats + 1])
            for factor in range(record["factors"])
        ]
        result._entries = np.array(entries) if len(entries) > 1 else entries[0][None]
        result._scale = source.rows("scales", hats)
        return result

    @property
    def nbytes(self) -> int:
        """The memory used, in bytes."""
        return sum(part.nbytes for part in (self._entries, self._scale, *self._blocks))

    def spread(self, values: Array, factor: int = 0) -> Array:
        """P `values`, on the box."""
        scaled, threads = values * self._scale, max(1, min(self._team.threads, len(self._runs)))

        def share(thread: int) -> Array:
            grid = np.zeros((1, self._shape.prod()))
            for run in self._runs[thread::threads]:
                _spread(self._blocks, self._entries[factor, None], run, self._shape, scaled, grid)
            return grid

        grid = functools.reduce(np.add, self._team.map(share, range(threads)))
        return grid.reshape(self.box.shape)

    def gather(self, grid: Array, factor: int = 0) -> Array:
        """Pᵀ `grid`, for values on the box."""
        flat, values = np.ascontiguousarray(grid).reshape(1, -1), np.empty(len(self._scale))

        def share(run: tuple[int, int]) -> None:
            _gather(self._blocks, self._entries[factor, None], run, self._shape, flat, values)

        for _ in self._team.map(share, self._runs):
            pass
        return values * self._scale

    def diagonal(self, stencil: Array, factor: int = 0) -> Array:
        """The diagonal of Pᵀ T P from T's `stencil`, by FFTs batched over blocks of equal shape."""
        shapes, start = self._blocks.shape[:, -self._dim :], self._blocks.start
        kinds = np.ravel_multi_index(tuple(shapes.T), self.widest + 1)
        by_kind, result = np.argsort(kinds, kind="stable"), np.empty(len(kinds))
        size = float(np.abs(stencil).max()) or 1.0  # single precision has a small range

        def fill(hats: Array) -> None:
            shape = shapes[hats[0]].tolist()
            period = [scipy.fft.next_fast_len(2 * n - 1, real=True) for n in shape]
            weights = _spectrum(stencil / size, shape, period).astype(self._entries.dtype)
            windows = sliding_window_view(self._entries[factor], math.prod(shape))
            chunks = 1 + len(hats) * weights.size // _TRANSFORMED
            for some in np.array_split(hats, min(len(hats), chunks)):
                modes = scipy.fft.rfft(windows[start[some]].reshape(-1, *shape), period[-1])
                for axis in range(self._dim - 1, 0, -1):
                    modes = scipy.fft.fft(modes, period[axis - 1], axis)
                squares = modes.real**2 + modes.imag**2
                result[some] = squares.reshape(len(some), -1) @ weights.ravel()

        groups = np.split(by_kind, 1 + np.flatnonzero(np.diff(kinds[by_kind])))
        for _ in self._team.map(fill, groups if len(kinds) else []):
            pass
        return result * self._scale * (size * self._scale)


def _at_points(factors: Factors, rules: CellRules, corners: Array, chosen: Array) -> Array:
    """The factors (functions, points) at the points of each cell in turn."""
    first = offsets(np.diff(rules.start)[chosen])
    values = np.empty((factors.count, first[-1]))
    for cells, _, points in rules.on_cells(corners, chosen):
        places = first[cells, None] + np.arange(points.shape[1])
        values[:, places.ravel()] = factors(points.reshape(-1, 3))
    return values


def _spectrum(stencil: Array, shape: list[int], period: list[int]) -> Array:
    """Weights w with bᵀ T b = Σ w |FFT(b)|², for a block b of this shape padded to `period`."""
    offsets_ = [np.arange(1 - n, n) for n in shape]
    wrapped = np.zeros(period)
    centred = (offset + size // 2 for offset, size in zip(offsets_, stencil.shape, strict=True))
    wrapped[np.ix_(*offsets_)] = stencil[np.ix_(*centred)]
    weights = scipy.fft.rfftn(wrapped).real / wrapped.size
    weights[..., 1 : (period[-1] + 1) // 2] *= 2  # for the half that a real transform leaves out
    return weights


def _block_bounds(
    geometry: Geometry, vertices: Array, places: Array, order: int
) -> tuple[Array, Array]:
    """The first index and the size, along three axes, of the splines that each star meets."""
    low, shape = np.zeros((len(vertices), 3), np.int32), np.ones((len(vertices), 3), np.int32)
    first = geometry.star_start[:-1]
    for axis in range(3 - geometry.dim, 3 if len(vertices) else 0):
        corners = places[:, axis].astype(np.int32)[geometry.cells.T]
        low[:, axis], last = (
            end.reduceat(end.reduce(corners)[geometry.star_cells], first)[vertices]
            for end in (np.minimum, np.maximum)
        )
        shape[:, axis] = last - low[:, axis] + order
    shape[:, 2] += -shape[:, 2] % WIDTH
    return low, shape


@compiled
def _integrate(
    geometry: Geometry,
    listed: tuple[Array, Array, Array],
    places: Array,
    rules: CellRules,
    pieces: Array,
    hat_of: Array,
    run: tuple[int, int],
    blocks: _HatBlocks,
    scratch: tuple[Array, Array, Array],
    sums: Array,
) -> None:
    """Add ∫ φ_i B_k / ∫ φ_i over some cells, for splines B_k and the hats φ_i in `run`.

    `listed` has the cells, their rules, and a factor for each of their points (or an empty array).
    The splines are evaluated with one axis in each lane. The cell's block then has one corner in
    each lane, and is filled two rows at a time. At the end it is added to those corners' blocks.
    """
    (values, shares, block), order, corners = scratch, len(pieces), geometry.cells.shape[1]
    count_0, count_1 = order if corners > 3 else 1, order if corners > 2 else 1
    (cells, chosen, factors), done = listed, 0
    for number, cell in enumerate(cells):
        vertices, rule = geometry.cells[cell], chosen[number]
        least = most = load(places, vertices[0], 0)
        for a in range(1, corners):
            least = min(least, load(places, vertices[a], 0))
            most = max(most, load(places, vertices[a], 0))
        low_0, low_1, low_2 = int(lane(least, 0)), int(lane(least, 1)), int(lane(least, 2))
        last_0, last_1 = int(lane(most, 0)) - low_0, int(lane(most, 1)) - low_1
        last_2 = int(lane(most, 2)) - low_2
        size_0, size_1, size_2 = last_0 + count_0, last_1 + count_1, last_2 + order
        origin = lanes(float(low_0), float(low_1), float(low_2), 0.0)
        for k in range(size_0 * size_1 * size_2 + 1):
            store(block, k, 0, splat(0.0))

        for point in range(rules.start[rule], rules.start[rule + 1]):
            x = splat(0.0)
            for a in range(corners):
                x = x + rules.points[point, a] * (load(places, vertices[a], 0) - origin)
            m_0, m_1 = min(int(lane(x, 0)), last_0), min(int(lane(x, 1)), last_1)
            m_2 = min(int(lane(x, 2)), last_2)
            polynomials_at(pieces, x - lanes(float(m_0), float(m_1), float(m_2), 0.0), values)
            weight = rules.weights[point] * (factors[done] if len(factors) else 1.0)
            hats, done = weight * load(rules.points, point, 0), done + 1
            for c in range(order):
                store(shares, c, 0, hats * values[c, 2])
            for c in range(0, order, 2):
                two = side_by_side(load(shares, c, 0), load(shares, c + 1, 0))
                for a in range(count_0):
                    plane = two * (values[a, 0] if corners > 3 else 1.0)
                    row = unsigned(((m_0 + a) * size_1 + m_1) * size_2 + m_2 + c)
                    for b in range(unsigned(count_1)):
                        line = plane * (values[b, 1] if corners > 2 else 1.0)
                        store(block, row, 0, load_wide(block, row, 0) + line)
                        row += unsigned(size_2)

        for corner in range(corners):
            hat = hat_of[vertices[corner]]
            if run[0] <= hat < run[1]:
                factor = geometry.volumes[cell] / geometry.mass[vertices[corner]]
                low, shape = blocks.low[hat], blocks.shape[hat]
                first = blocks.start[hat] - blocks.start[run[0]] + low_2 - low[2]
                for a in range(size_0):
                    for b in range(size_1):
                        row = unsigned((a * size_1 + b) * size_2)
                        to = (
                            first
                            + ((a + low_0 - low[0]) * shape[1] + b + low_1 - low[1]) * shape[2]
                        )
                        for c in range(unsigned(size_2)):
                            sums[unsigned(to) + c] += factor * block[row + c, corner]


@compiled
def _spread(
    blocks: _HatBlocks, entries: Array, run: tuple[int, int], box: Array, values: Array, grid: Array
) -> None:
    """Add the blocks of the hats in `run`, times `values`, to a grid. Arrays have one flat row."""
    for hat in range(unsigned(run[0]), unsigned(run[1])):
        value, entry, low, shape = splat(values[hat]), blocks.start[hat], blocks.low, blocks.shape
        for a in range(low[hat, 0], low[hat, 0] + shape[hat, 0]):
            for b in range(low[hat, 1], low[hat, 1] + shape[hat, 1]):
                first = (a * box[1] + b) * box[2] + low[hat, 2]
                for point in range(first, first + shape[hat, 2], WIDTH):
                    store(grid, 0, point, load(grid, 0, point) + value * load(entries, 0, entry))
                    entry += WIDTH


@compiled
def _gather(
    blocks: _HatBlocks, entries: Array, run: tuple[int, int], box: Array, grid: Array, values: Array
) -> None:
    """The transpose of `_spread`."""
    for hat in range(unsigned(run[0]), unsigned(run[1])):
        result, entry, low, shape = splat(0.0), blocks.start[hat], blocks.low, blocks.shape
        for a in range(low[hat, 0], low[hat, 0] + shape[hat, 0]):
            for b in range(low[hat, 1], low[hat, 1] + shape[hat, 1]):
                first, line = (a * box[1] + b) * box[2] + low[hat, 2], splat(0.0)
                for point in range(first, first + shape[hat, 2], WIDTH):
                    line = line + load(grid, 0, point) * load(entries, 0, entry)
                    entry += WIDTH
                result = result + line
        values[hat] = total(result)
