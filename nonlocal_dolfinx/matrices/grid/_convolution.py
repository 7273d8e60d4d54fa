"""The convolution with any kernel, on the B-splines of a grid and of coarser grids."""

import copy
import itertools
import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ...support.base import Array, Team
from ...support.storage import Reader, Record, Writer
from ._periodic import Box, PeriodicGrid, Symbol
from ._splines import coarser_range, restriction, spline_gram, spline_power


class Level(NamedTuple):
    """One term of a kernel, and the grid that resolves it.

    A grid needs an empty margin as wide as its term's support. So only a short term stays on the
    fine grid, and wider and smoother terms take coarser grids.

    Attributes:
        step: The grid's step: a whole multiple of the step of the level before.
        support: The term is zero beyond this distance along any axis.
        symbol: The term's Fourier transform ∫ γ(z) e^(−ikz) dz, which is complex unless γ is even.
            It is evaluated for components of k up to 2π / step.
        folded: Whether `symbol` is instead a function of k · step that returns the sum over all
            aliases, each times the squared transform of a spline.
    """

    step: float
    support: float
    symbol: Symbol
    folded: bool = False


class Convolution:
    """The matrix T for which ∬ v(x) γ(x − y) u(y) dy dx ≈ Σ (∫ v B_k) T_kl (∫ u B_l).

    The B_k are the B-splines of the finest level. Coarser splines are sums of the B_k.
    """

    def __init__(
        self, team: Team, order: int, extent: Sequence[int], levels: Sequence[Level]
    ) -> None:
        """Tabulate the multipliers, for `extent` finest splines along each axis.

        Does not communicate.
        """
        self.team, self.order = team, order
        self.ratios = [round(b.step / a.step) for a, b in itertools.pairwise(levels)]
        self.grids = []
        for level, ratio in zip(levels, [1, *self.ratios], strict=True):
            extent = [coarser_range(order, ratio, 0, size)[1] for size in extent]
            period = [size + math.ceil(level.support / level.step) for size in extent]
            multiplier = partial(_multiplier, order, level)
            self.grids.append(PeriodicGrid(team, extent, period, multiplier))

    def save(self, out: Writer) -> Record:
        """Write the multipliers of all levels. Collective."""

        def write(out: Writer) -> Record:
            levels = [grid.save(out.within(f"level_{k}")) for k, grid in enumerate(self.grids)]
            return {"order": self.order, "ratios": self.ratios, "levels": levels}

        return out.once(self, "convolution", write)

    @classmethod
    def load(cls, source: Reader, record: Record, team: Team) -> Self:
        """Read this rank's part of a saved convolution."""
        result = cls.__new__(cls)
        result.team, result.order, result.ratios = team, record["order"], record["ratios"]
        result.grids = [
            PeriodicGrid.load(source.within(f"level_{k}"), level, team)
            for k, level in enumerate(record["levels"])
        ]
        return result

    def mirrored(self) -> Self:
        """The convolution with γ(−z), which is the transpose."""
        result = copy.copy(self)
        result.grids = [grid.mirrored() for grid in self.grids]
        return result

    @property
    def nbytes(self) -> int:
        """The memory used on this rank, in bytes."""
        return sum(grid.nbytes for grid in self.grids)

    def stencil(self, shape: Sequence[int]) -> Array:
        """T_kl for all k − l within a box of this shape, with k = l at the centre. Collective."""
        comm, nothing = self.team.comm, len(shape) * (0,)
        box = Box(nothing, nothing if comm.rank else tuple(shape))
        on_box, result = BoxConvolution(self, box), np.empty([2 * size - 1 for size in shape])
        for corner in itertools.product(*((0, size - 1) for size in shape)):
            impulse = np.zeros(box.shape)
            if comm.rank == 0:
                impulse[corner] = 1.0
            response = on_box(impulse)
            if comm.rank == 0:
                ends = zip(shape, corner, strict=True)
                result[tuple(slice(n - 1 - k, 2 * n - 1 - k) for n, k in ends)] = response
        comm.Bcast(result)
        return result


class BoxConvolution:
    """A convolution whose input and output, on each rank, lie on a box of the finest grid."""

    def __init__(self, convolution: Convolution, box: Box) -> None:
        """Find the `box` on each coarser level, and exchange all ranks' boxes. Collective."""
        self._grids, order = convolution.grids, convolution.order
        self.nbytes = convolution.nbytes
        boxes, self._restrictions = [box], []
        for ratio in convolution.ratios:
            sides = list(zip(*boxes[-1], strict=True))
            self._restrictions.append([restriction(order, ratio, *side) for side in sides])
            low, shape = zip(*(coarser_range(order, ratio, *side) for side in sides), strict=True)
            boxes.append(Box(low, shape))
        self._boxes = list(zip(*convolution.team.comm.allgather(boxes), strict=True))

    @property
    def bytes_sent(self) -> int:
        """The bytes that this rank sends in one product."""
        return sum(map(PeriodicGrid.bytes_sent, self._grids, self._boxes))

    def __call__(self, values: Array, level: int = 0) -> Array:
        """T times the sum of all ranks' `values`, on this rank's box. Collective."""
        result = self._grids[level].apply(values, self._boxes[level])
        if level == len(self._restrictions):
            return result
        axes = list(enumerate(self._restrictions[level]))
        for axis, matrix in axes:
            values = _along(axis, matrix, values)
        values = self(values, level + 1)
        for axis, matrix in reversed(axes):
            values = _along(axis, matrix.T, values)
        values += result
        return values


def _multiplier(order: int, level: Level, radians: Sequence[Array]) -> Array:
    """The multiplier that projects the convolution onto the splines, in L².

    Each Fourier mode is combined with its nearest alias along each axis. That makes the multiplier
    smooth across the Nyquist frequency, so that T decays quickly beyond the support.
    """
    axes = [(part, part - np.where(part > 0, 2, -2) * math.pi) for part in radians]
    total: Any = level.symbol(radians) if level.folded else 0.0
    for mode in () if level.folded else itertools.product(*axes):
        power = reduce(np.multiply, (spline_power(order, part) for part in mode))
        total = total + power * level.symbol([part / level.step for part in mode])
    norms = (level.step * spline_gram(order, part) ** 2 for part in radians)
    return total / reduce(np.multiply, norms)


def _along(axis: int, matrix: Array, values: Array) -> Array:
    """The product of a sparse matrix with one axis of an array."""
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), math.prod(moved.shape[1:]))
    return np.moveaxis(product.reshape(len(product), *moved.shape[1:]), 0, axis)
