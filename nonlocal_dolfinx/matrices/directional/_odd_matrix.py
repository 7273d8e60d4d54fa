"""The skew matrix of the odd part of a kernel in 1D.

It is 2 (Bᵀ − B), where B_ij is the integral of φ_i(x) φ_j(y) odd(y − x) over x < y. Only B is
approximated, so the result is exactly skew, and its errors act on smooth functions as a drift does.
"""

import math

import numpy as np
import scipy.sparse

from ...support import budget
from ...support.base import Array, ranges
from ...support.geometry import simplex_rule
from ..sampled import ClusterPair, Compressed, PointGroups, compress
from ._line_law import LineLaw

_LEAF_SIZE = 16
_PAIRS_AT_ONCE = 10_000


def odd_matrix(
    law: LineLaw, x: Array, cells: Array, horizon: float, tol: float, *, jumps: bool
) -> Compressed:
    """The matrix on all vertices, whose coordinates are `x`, for the kernel up to `horizon`."""
    cells = np.take_along_axis(cells, np.argsort(x[cells], axis=1), axis=1)
    cells = cells[np.argsort(x[cells[:, 0]])]
    pairs = _OddIntegrals(law, x[cells], horizon, tol, jumps=jumps)
    places = np.pad(x[cells][..., None], ((0, 0), (0, 0), (0, 2)))
    barycentric, weights = pairs.rule
    shapes = pairs.lengths[:, None, None] * weights[:, None] * barycentric
    side = PointGroups(barycentric @ places, shapes, cells, len(x), places[:, 0], places[:, 1])
    near, left, right = compress(side, side, pairs, _LEAF_SIZE)
    return Compressed(
        2 * (near.T - near).tocsr(),
        scipy.sparse.hstack([2 * right.T, -2 * left], format="csr"),
        scipy.sparse.vstack([left.T, right], format="csr"),
    )


class _OddIntegrals:
    """The integrals for B over pairs of cells, which are numbered from left to right."""

    highest_rank = math.inf

    def __init__(
        self, law: LineLaw, ends: Array, horizon: float, tol: float, *, jumps: bool
    ) -> None:
        self._jumps = jumps  # else the two hats at a shared vertex are one, whose entry cancels
        self._law, self._ends, self.lengths = law, ends, ends[:, 1] - ends[:, 0]
        self._horizon, self._tol = min(horizon, law.mixed.horizon), tol
        self.rule = simplex_rule(1, 2 * math.ceil(2 - math.log10(tol) / 2) + 1)
        self._points = (ends @ self.rule[0].T).ravel()
        edges = law.mixed.panels.edges
        self._edges = np.append(edges[edges < self._horizon], min(self._horizon, edges[-1]))

    def allowed(self, block: ClusterPair) -> float:
        """The error allowed in a block's values: ∞ if it is zero, 0 if it is not compressible."""
        mixed = self._law.mixed
        if block.rows.min() > block.columns.max() or block.gap >= self._horizon:
            return math.inf
        longest = max(self.lengths[block.rows].max(), self.lengths[block.columns].max())
        if (
            block.gap < max(2 * longest, min(block.diameters) / 2)
            or longest > mixed.feature / 2
            or block.span > self._horizon
            or any(block.gap < zone.high and zone.low < block.span for zone in mixed.breaks)
        ):
            return 0.0
        return budget.ODD_BLOCKS * self._tol * mixed.floor / (2 * block.span)

    def values(self, i: Array, j: Array) -> Array:
        """The matrix odd(y − x) for quadrature points x = `i` and y = `j`, with x < y."""
        return self._law.odd(self._points[j] - self._points[i, None])

    def pairs(self, a: Array, b: Array) -> Array:
        """The exact local matrices of B, except for entries that cancel in Bᵀ − B."""
        blocks, gaps = np.zeros((len(a), 2, 2)), self._ends[b, 0] - self._ends[a, 1]
        first, second, _ = self._law.moments
        own = self.lengths[a[a == b]]
        cutoff = np.minimum(own, self._horizon)
        blocks[a == b, 0, 1] = first(cutoff) - second(cutoff) / own
        apart = np.flatnonzero((a < b) & (gaps < self._horizon))
        for some in np.array_split(apart, 1 + len(apart) // _PAIRS_AT_ONCE):
            blocks[some] = self._apart(gaps[some], self.lengths[a[some]], self.lengths[b[some]])
        return blocks

    def _apart(self, gaps: Array, ours: Array, theirs: Array) -> Array:
        """B's local matrices for pairs of distinct cells, from their gaps and their lengths.

        Let x lie s before the end of the first cell, and y lie t after the start of the second. The
        integral of two hat functions along s + t = u is a cubic in u on each of three ranges. The
        ranges are cut at the edges of the kernel's panels. If the cells touch, the first range uses
        the kernel's moments instead.
        """
        short, long = np.minimum(ours, theirs), np.maximum(ours, theirs)
        starts = np.column_stack([np.where(gaps > 0, 0.0, short), short, long]).ravel()
        stops = np.column_stack([short, long, short + long]).ravel()
        pair, edges = np.repeat(np.arange(len(gaps)), 3), self._edges
        first = (np.searchsorted(edges, gaps[pair] + starts, side="right") - 1).clip(0)
        last = np.searchsorted(edges, gaps[pair] + stops, side="right").clip(max=len(edges) - 1)
        counts = (last - first).clip(0) * (stops > starts)
        panel, part = ranges(first, counts), np.repeat(np.arange(len(starts)), counts)
        pair = pair[part]
        low, high = (
            np.clip(edges[panel + k] - gaps[pair], starts[part], stops[part]) for k in (0, 1)
        )
        barycentric, weights = simplex_rule(1, 17)
        u = np.outer(barycentric[:, 0], low) + np.outer(barycentric[:, 1], high)
        least, most = np.maximum(u - theirs[pair], 0.0), np.minimum(u, ours[pair])
        density = weights[:, None] * (high - low) * (most - least) * self._law.odd(gaps[pair] + u)
        # The means of s, t and s t along that line, with s and t as fractions of their cells.
        middle = (least + most) / 2
        s, t = middle / ours[pair], (u - middle) / theirs[pair]
        both = s * t - (most - least) ** 2 / (12 * ours * theirs)[pair]
        one, of_s, of_t, of_both = (
            np.bincount(pair, (density * factor).sum(axis=0), len(gaps)).astype(float)
            for factor in (1.0, s, t, both)
        )
        touch = gaps <= 0
        first, second, third = (
            m(np.minimum(short[touch], self._horizon)) for m in self._law.moments
        )
        of_s[touch] += second / (2 * ours[touch])
        of_t[touch] += second / (2 * theirs[touch])
        of_both[touch] += third / (6 * ours * theirs)[touch]
        if self._jumps:
            one[touch] += first
        inner = np.where(touch & (not self._jumps), 0.0, one - of_s - of_t + of_both)
        return np.array([[of_s - of_both, of_both], [inner, of_t - of_both]]).transpose(2, 0, 1)
