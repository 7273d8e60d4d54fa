"""Integration over simplices that one jump, kink or singular surface cuts in two.

Halving such a simplex gains only a digit for tenfold work in 2D, and less in 3D. Instead it is
integrated along lines that cross the cut.

1. The corners are parted into two sides, so that f is smooth on the edges within each side.
2. The cut is located on each edge that joins the two sides.
3. A *ray* is a weighted mean of those edges. It runs straight from one side to the same mean of
   their crossings, and straight on to the other side. Together the rays fill the simplex.
4. Each half of a ray is integrated adaptively (`_segments.py`), and a rule sums over the rays.

The integrals vary smoothly from ray to ray, and as polynomials if the cut is flat. In 1D the
simplex is its own single ray.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...support import budget
from ...support.base import Array
from ._probes import LEAN, RICH, ProbedRule, RuleDesign, probed_rule
from ._sampling import Sampler
from ._segments import Segments, integrate_segments

_ACROSS_A_TRIANGLE = RuleDesign(10, 3, 5)
_ALONG_A_SQUARE = RuleDesign(9, 1, 4)
SEGMENTS_PER_PIECE = {1: 1, 2: 24, 3: 90}  # by dimension, about


class _Fan(NamedTuple):
    """The rays between the two sides of a simplex, as means of the edges that join the sides.

    Attributes:
        edges: (2, edges): their first and last corners.
        rule: The rule that sums over the rays. Each point holds the edges' weights in one ray.
        slopes: (n − 1, rays, edges): the derivatives of those weights from ray to ray.
    """

    edges: Array
    rule: ProbedRule
    slopes: Array


class CutCellIntegrator:
    """Integrates along rays, with the probes' `inset` and at most `most_panels` on a segment."""

    def __init__(self, sampler: Sampler, inset: float, most_panels: int) -> None:
        self._sampler, self._inset, self._most_panels = sampler, inset, most_panels

    def integrate(self, cells: Array, corners: Array, allowed: Array) -> tuple[Array, Array]:
        """The means of f times the cell's hats, and their errors; ∞ where no clean cut is seen.

        Args:
            cells: (n,).
            corners: (k, k, n): the barycentric coordinates of each piece's corners in its cell.
            allowed: The error allowed in each piece's mean.
        """
        means, errors = np.zeros(corners.shape[1:]), np.full(len(cells), np.inf)
        orders, sides = _partitions(len(corners))
        choice = self._cleanest(cells, corners) if len(orders) > 1 else np.zeros(len(cells), int)
        for side in np.unique(sides):
            which = np.flatnonzero((choice >= 0) & (sides[choice] == side))
            if len(which):
                ordered = np.take_along_axis(
                    corners[..., which], orders[choice[which]].T[:, None], axis=0
                )
                fan = _fan(side, len(corners) - side, self._inset)
                means[:, which], errors[which] = self._by_rays(
                    fan, cells[which], ordered, allowed[which]
                )
        return means, errors

    def _cleanest(self, cells: Array, corners: Array) -> Array:
        """For each piece, the index in `_partitions` that fits its cut, or −1 if none does.

        A partition fits if f is smooth on its inner edges, which join corners of the same side.
        """
        edges = np.array(list(itertools.combinations(range(len(corners)), 2))).T
        segments, rule = self._edges(cells, corners, edges), probed_rule(1, RICH[1], self._inset)
        values = segments.sample(self._sampler, np.arange(len(segments.cells)), rule.points[:, 1:])
        roughness = rule.error(values).reshape(-1, len(cells))
        orders, sides = _partitions(len(corners))
        first = np.argsort(orders, axis=1) < sides[:, None]
        inner = (first[:, edges[0]] == first[:, edges[1]]) @ roughness
        # Of partitions that are about as smooth, take the first: it has one corner on a side.
        best = np.argmax(inner <= 2 * inner.min(axis=0) + 1e-6 * roughness.max(axis=0), axis=0)
        return np.where(inner.min(axis=0) < 0.01 * roughness.max(axis=0), best, -1)

    def _edges(self, cells: Array, corners: Array, edges: Array) -> Segments:
        """The edges, moved just inside: on a facet, f may have its neighbour's value."""
        inward = self._inset * (corners.sum(axis=0) - len(corners) * corners)
        places = self._sampler.places(cells, corners + inward)
        start, end = (places[:, ends].reshape(len(places), -1) for ends in edges)
        return Segments(np.tile(cells, edges.shape[1]), start, end - start)

    def _crossings(self, fan: _Fan, cells: Array, corners: Array, allowed: Array) -> Array:
        """The place of the cut along each of the fan's edges, as (edges, n)."""
        if len(corners) == 2:
            return np.ones((1, len(cells)))
        segments = self._edges(cells, corners, fan.edges)
        lines = integrate_segments(
            self._sampler,
            segments,
            np.ones((1, len(segments.cells))),
            np.tile(allowed, fan.edges.shape[1]) * budget.LOAD_LINES,
            self._inset,
            min(self._most_panels, 40),
        )
        return lines.roughest.reshape(-1, len(cells))

    def _by_rays(
        self, fan: _Fan, cells: Array, corners: Array, allowed: Array
    ) -> tuple[Array, Array]:
        """The means and errors of `integrate`, for pieces whose corners are ordered as the fan's.

        On each half of a ray, a hat times the Jacobian is a polynomial in the ray's parameter t. So
        the moments ∫ f t^p dt and the coefficients of that polynomial give the integral. The error
        is that along the rays, plus the misfit of the rule across them.
        """
        k, n, rule = len(corners), len(cells), fan.rule
        crossing = self._crossings(fan, cells, corners, allowed)[:, None]
        # In the piece's own barycentric coordinates: (start, cut or end; edge; corner; piece).
        first, last = (np.eye(k)[ends][..., None] + np.zeros(n) for ends in fan.edges)
        bends = np.array([first, first + crossing * (last - first), last])
        rays = np.einsum("re,bejn->brjn", rule.points, bends)
        across = np.einsum("lre,bejn->lbrjn", fan.slopes, bends)

        # On each half of a ray, a hat times the Jacobian is a polynomial: take it at k points.
        t = np.linspace(0, 1, k)
        steps = np.diff(rays, axis=0)
        tangents = [across[:, :-1] + at * np.diff(across, axis=1) for at in t]
        jacobians = np.array([_determinant([steps, *others]) for others in tangents])
        to_powers = np.linalg.inv(np.vander(t, increasing=True))
        volumes = np.einsum("q,qbrn->brn", 1 / np.arange(1, k + 1) @ to_powers, jacobians)
        total = rule.weights @ volumes.sum(axis=0)
        rays = np.einsum("brjn,jin->brin", rays, corners)
        hats = np.array([rays[:-1] + at * np.diff(rays, axis=0) for at in t])
        powers = np.tensordot(to_powers, hats * (jacobians / total)[..., None, :], 1)

        free = self._sampler.stars.free[:, cells]
        places = self._sampler.places(cells, rays.reshape(-1, k, n)).reshape(-1, 3, volumes[0].size)
        start, step = (
            part.reshape(len(places), -1) for part in (places[:, :-1], np.diff(places, axis=1))
        )
        live = np.flatnonzero(np.abs(volumes / total) > 1e-14)
        lines = integrate_segments(
            self._sampler,
            Segments(cells[live % n], start[:, live], step[:, live]),
            np.einsum("pbrin,in->pbrn", powers, free).reshape(k, -1)[:, live],
            allowed[live % n] * budget.LOAD_LINES,
            self._inset,
            self._most_panels,
        )
        moments, errors = np.zeros((k, *volumes.shape)), np.zeros(volumes.shape)
        moments.reshape(k, -1)[:, live], errors.reshape(-1)[live] = lines.moments, lines.errors
        by_ray = np.einsum("pbrin,pbrn->rin", powers, moments)
        error = rule.weights @ errors.sum(axis=0)
        if k > 2:
            error += rule.error((by_ray * free).reshape(len(by_ray), -1)).reshape(k, n).sum(axis=0)
        return np.tensordot(rule.weights, by_ray, 1), error


def _determinant(vectors: list[Array]) -> Array:
    """The determinant of n differences of barycentric points, each (..., n + 1, pieces)."""

    def minor(rows: list[Array], columns: list[int]) -> Array | float:
        if not rows:
            return 1.0
        return sum(
            (-1) ** k * rows[0][..., column, :] * minor(rows[1:], columns[:k] + columns[k + 1 :])
            for k, column in enumerate(columns)
        )

    return np.asarray(minor(vectors, list(range(len(vectors)))))


@cache
def _partitions(corners: int) -> tuple[Array, Array]:
    """The ways to part the corners: their order, and how many lie on the first, smaller side."""
    sides = [
        side
        for size in range(1, corners // 2 + 1)
        for side in itertools.combinations(range(corners), size)
        if 2 * size < corners or 0 in side
    ]
    orders = [[*side, *(k for k in range(corners) if k not in side)] for side in sides]
    return np.array(orders), np.array([len(side) for side in sides])


@cache
def _fan(first: int, second: int, inset: float) -> _Fan:
    """The rays from a side with `first` corners to one with `second`.

    An interval has one ray. The rays from a single corner are indexed by the opposite facet, and
    those between two opposite edges of a tetrahedron by a square.
    """
    edges = np.array(list(itertools.product(range(first), range(first, first + second)))).T
    if second == 1:
        return _Fan(
            edges, ProbedRule(np.ones((1, 1)), np.ones(1), np.zeros((0, 1))), np.zeros((0, 1, 1))
        )
    if first == 1:
        rule = probed_rule(second - 1, LEAN[1] if second == 2 else _ACROSS_A_TRIANGLE, inset)
        slopes = np.eye(second)[1:] - np.eye(second)[0]
        return _Fan(edges, rule, np.repeat(slopes[:, None], len(rule.points), axis=1))
    points, weights, nulls = probed_rule(1, _ALONG_A_SQUARE, inset)
    slope, fitted = np.tile([-1.0, 1.0], (len(points), 1)), scipy.linalg.null_space(nulls)
    unfitted = scipy.linalg.null_space(np.kron(fitted, fitted).T).T
    scale = np.linalg.norm(nulls[0]) / len(points)
    rule = ProbedRule(np.kron(points, points), np.kron(weights, weights), scale * unfitted)
    return _Fan(edges, rule, np.array([np.kron(slope, points), np.kron(points, slope)]))
