"""K on a mesh: how large it is, which rule its cells need, and where it can be compressed."""

import math

import numpy as np

from ...matrices.sampled import ClusterPair, PointGroups
from ...support import budget
from ...support.base import Array, advice, keyword
from ...support.geometry import cell_gradients, radii
from ._function import PairFunction
from ._pairs import PairIntegrals
from ._rules import cell_rule

_BLOCK_DEGREES = {1: (3, 5, 7, 11, 15, 19), 2: (2, 4, 6, 8, 11, 14), 3: (2, 3, 5, 6, 8, 10)}
# On a fine mesh a kink at x = y can pass for a block of a high rank, dearer than its halves.
_HIGHEST_RANK = {1: 32, 2: 300, 3: math.inf}
_SAMPLES = 400_000  # pairs of points, for the size of K
_NARROWEST = 18.0  # log(a cell's size / the least distance within a sampled pair)
_SHORTEST = {2: 0.04, 3: 0.2}  # the shortest horizon allowed, in radii of a typical cell
_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}
_SURVEYED = 20_000  # pairs of a cell and a point, for choosing the degree of the rule


class IntegralBlocks:
    """K as an `Interaction`, from which `compress` builds low-rank blocks. The same on all ranks.

    Attributes:
        size: About the mean over x of ∫ |K(x, y)| dy.
        unseen: The part of `size` in a peak at x = y that is too narrow for the rules.
        is_symmetric: Whether K(y, x) = K(x, y) at all samples.
        error: The error in K that `tol` allows, wherever two points interact.
        pairs: Integrates over pairs of cells, in the blocks that have no low rank.
    """

    def __init__(self, K: PairFunction, points: Array, cells: Array, tol: float) -> None:
        self._K, self._corners, self._dim = K, points[cells], cells.shape[1] - 1
        self.highest_rank = _HIGHEST_RANK[self._dim]
        volumes, self._random = cell_gradients(points, cells)[0], np.random.default_rng(0)
        ball = _BALL[self._dim] * min(K.horizon, 2 * np.ptp(points)) ** self._dim
        volume = min(float(volumes.sum()), ball)
        cell = float(np.median(radii(self._corners)))
        if self._dim > 1 and K.horizon < cell * _SHORTEST[self._dim]:
            reaction = advice("with local=", f"as {keyword('reaction')}")
            raise ValueError(
                f"The horizon {K.horizon:g} is far below the size of the cells, so the integral "
                f"acts as a reaction. Give that {reaction}, or refine the mesh."
            )
        self._measure(volumes)
        self.error = max(tol * self.size / volume, 1e-14 * self._largest, 1e-290)
        self.pairs = PairIntegrals(K, self._corners, volumes, self.error, volume)
        self._volumes, self._cells, self._size = volumes, cells, len(points)

    def prepare(self) -> PointGroups:
        """Choose the rule for blocks of low rank, and return all cells with its points."""
        volumes, cells = self._volumes, self._cells
        self._degree, self._finer = self._degrees()
        rule, weights = cell_rule(self._dim, self._degree)
        shapes = volumes[:, None, None] * weights[:, None] * rule
        self._side = PointGroups(
            rule @ self._corners,
            shapes,
            cells,
            self._size,
            self._corners.min(axis=1),
            self._corners.max(axis=1),
        )
        self._points = self._side.points.reshape(-1, 3).T.copy()
        return self._side

    def allowed(self, block: ClusterPair) -> float:
        """The error allowed in K on a block; 0 (no compression) if the rule is inaccurate on it."""
        if block.gap >= self._K.horizon:
            return math.inf
        if block.span > self._K.horizon:
            return 0.0
        allowed, ends = budget.INTEGRAL_BLOCKS * self.error, (block.rows, block.columns)
        for swapped, (cells, others) in enumerate((ends, ends[::-1])):
            places = self._side.points[others].reshape(-1, 3)
            middle = self._corners[cells].mean(axis=(0, 1))
            chosen = [
                np.square(places - middle).sum(axis=1).argmin(),
                len(places) // 7,
                -1 - len(places) // 5,
            ]
            if self._dim == 1:  # a jump that only clips a corner of the block crosses its edges
                chosen += [places[:, 0].argmin(), places[:, 0].argmax()]
            partners = places[chosen].T[:, :, None]
            first, second = (
                self._moments(cells, partners, d, swapped) for d in (self._degree, self._finer)
            )
            if np.abs(first - second).sum(axis=-1).max() > 3 * allowed:
                return 0.0
        return allowed

    def values(self, i: Array, j: Array) -> Array:
        """K between points of the rule."""
        return self._K(self._points[:, i, None], self._points[:, None, j])

    def _moments(self, cells: Array, partners: Array, degree: int, swapped: int) -> Array:
        """The cell means of K(x, y) φ(x) for each hat φ, at y = `partners` (3, m, cells or 1)."""
        rule, weights = cell_rule(self._dim, degree)
        ends = (self._corners[cells].transpose(2, 0, 1) @ rule.T)[:, None], partners[..., None]
        return self._K(*ends[:: -1 if swapped else 1]) @ (weights[:, None] * rule)

    def _anywhere(self, cells: Array) -> Array:
        """A random point (3, m) in each of some cells."""
        shares = self._random.dirichlet(np.ones(self._dim + 1), len(cells))
        return np.einsum("ca,cak->kc", shares, self._corners[cells])

    def _measure(self, volumes: Array) -> None:
        """Estimate K's size and symmetry from random pairs of points.

        Some pairs lie within one cell, in case K is narrow.
        """
        a, b = self._random.choice(len(volumes), (2, _SAMPLES), p=volumes / volumes.sum())
        b[::4] = a[::4]
        x, y = self._anywhere(a), self._anywhere(b)
        y[:, ::8] = x[:, ::8] + (y - x)[:, ::8] * np.exp(
            -_NARROWEST * self._random.random(_SAMPLES // 8)
        )
        r, horizon = np.linalg.norm(x - y, axis=0), self._K.horizon
        # The sampling density of each pair, relative to uniform: higher within one cell.
        shells = _NARROWEST * self._dim * _BALL[self._dim] * r**self._dim + 1e-300
        likelihood = 0.75 + 0.125 * (a == b) * volumes.sum() * (1 / volumes[a] + 1 / shells)
        x, y = x[:, r < horizon], y[:, r < horizon]
        values = self._K(x, y)
        self._largest = float(np.abs(values).max(initial=0.0))
        shares = np.abs(values) / likelihood[r < horizon] * volumes.sum() / _SAMPLES
        self.size, self.unseen = float(shares.sum()), 0.0
        # The points of two rules seldom come close enough for a narrow peak.
        in_cells = (r / volumes[a] ** (1 / self._dim))[r < horizon]
        close, around = in_cells < 0.05, (in_cells > 0.05) & (in_cells < 0.2)
        if around.any() and np.abs(values[close]).mean() > 5 * np.abs(values[around]).mean():
            self.unseen = float(shares[close].sum()) * (self._dim > 1)
            distances = volumes.max() * np.exp(-np.arange(1, _NARROWEST, 1.5))
            self._K.cuts = np.array([0.0, *distances, *-distances])
        self.is_symmetric = bool(
            np.abs(values - self._K(y, x)).max(initial=0.0) <= 1e-12 * self._largest
        )
        self._surveyed = (
            a[r < horizon][:_SURVEYED],
            y[:, None, :_SURVEYED],
            (a != b)[r < horizon][:_SURVEYED],
        )

    def _degrees(self) -> tuple[int, int]:
        """The least degree of rule that fails on about as few cells as any, and the next degree."""
        cells, partners, apart = self._surveyed
        cells, partners, degrees = cells[apart], partners[..., apart], _BLOCK_DEGREES[self._dim]
        corners = self._corners[cells]
        far = np.linalg.norm(corners[:, 0] - partners[:, 0].T, axis=1) > 3 * np.ptp(
            corners, axis=1
        ).max(axis=1)
        cells, partners = (
            (cells[far], partners[..., far]) if 10 * far.sum() > len(far) else (cells, partners)
        )
        failures, before = [], None
        for degree in degrees:
            moments = np.array(
                [self._moments(cells, partners, degree, swapped) for swapped in (0, 1)]
            )
            if before is not None:
                errors = np.abs(moments - before).sum(axis=-1)
                failures.append(np.count_nonzero(errors > budget.INTEGRAL_BLOCKS * self.error))
                if not failures[-1]:
                    break
            before = moments
        chosen = int((np.array(failures) <= 2 * min(failures)).argmax())
        return degrees[chosen], degrees[chosen + 1]
