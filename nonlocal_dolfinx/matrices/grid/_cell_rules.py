"""Quadrature rules that resolve a grid's B-splines on cells of any size."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...support.base import Array, offsets
from ...support.compiled import WIDTH
from ...support.geometry import simplex_rule

_DEGREES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 19, 21, 25, 29)
_AT_ONCE = 100_000  # points
_GROWTH = 1.2  # of the number of subintervals, from one composite rule to the next
_POINTS = 16  # along each axis of a subcube of a composite rule; enough for the last degree


class CellRules(NamedTuple):
    """A sequence of ever finer rules, stored end to end.

    Attributes:
        longest: For each rule, the longest edge of a cell that it serves, in steps of the grid.
        start: Where each rule begins, and the total last.
        points: (points, 4): barycentric coordinates, padded with zeros.
        weights: The weights, which sum to one in each rule.
    """

    longest: Array
    start: Array
    points: Array
    weights: Array

    def choose(self, corners: Array, step: float) -> Array:
        """The rule for each cell, from its corners (cells, n + 1, 3)."""
        edges = itertools.combinations(corners.swapaxes(0, 1), 2)
        squares = np.max([np.einsum("ck,ck->c", a - b, a - b) for a, b in edges], axis=0)
        return np.searchsorted(self.longest, np.sqrt(squares) / step)

    def on_cells(self, corners: Array, chosen: Array) -> Iterator[tuple[Array, slice, Array]]:
        """For each `chosen` rule, yield its cells, its slice of `points`, and the mapped points."""
        for rule in np.unique(chosen).tolist():
            cells, span = np.flatnonzero(chosen == rule), slice(*self.start[rule : rule + 2])
            chunks = 1 + len(cells) * (span.stop - span.start) // _AT_ONCE
            for some in np.array_split(cells, min(len(cells), chunks)):
                yield some, span, self.points[span, : corners.shape[1]] @ corners[some]


class RuleLadder:
    """Quadrature rules by cell size. A degree suits edges up to `longest_for`(degree) steps."""

    def __init__(self, dim: int, longest_for: Callable[[int], float]) -> None:
        self._dim = dim
        self._limits: dict[int, float] = {}
        for degree in _DEGREES:
            if (limit := longest_for(degree)) > max(self._limits.values(), default=0.0):
                self._limits[degree] = limit

    def points_for(self, lengths: Array) -> Array:
        """About the number of quadrature points on cells whose longest edges are `lengths`."""
        limits = np.array([*self._limits.values()])
        sizes = [len(simplex_rule(self._dim, degree)[1]) for degree in self._limits]
        place = np.searchsorted(limits, lengths)
        composite = (_POINTS * np.ceil(_GROWTH * lengths / limits[-1])) ** self._dim
        return np.where(place < len(limits), np.take(sizes, place, mode="clip"), composite)

    def up_to(self, longest: float, least: int = 0) -> CellRules:
        """The rules for all edges up to this length, none below the degree `least`."""
        rules, limits = [], [0.0]
        for degree, limit in self._limits.items():
            if limits[-1] < longest:
                rules.append(simplex_rule(self._dim, max(degree, least)))
                limits.append(limit)
        parts, one_part = 1, limits[-1]
        while limits[-1] < longest:
            parts = math.ceil(_GROWTH * parts)
            rules.append(_composite(self._dim, parts))
            limits.append(parts * one_part)
        points, weights = map(np.concatenate, zip(*rules, strict=True))
        start = offsets(np.array([len(rule[1]) for rule in rules]))
        padded = np.ascontiguousarray(np.pad(points, ((0, 0), (0, WIDTH - self._dim - 1))))
        return CellRules(np.array([*limits[1:-1], np.inf]), start, padded, weights)


def _composite(dim: int, parts: int) -> tuple[Array, Array]:
    """Gauss rules on equal subcubes of a cube, which is collapsed onto the simplex."""
    nodes, shares = legendre.leggauss(_POINTS)
    nodes = ((np.arange(parts)[:, None] + (1 + nodes) / 2) / parts).ravel()
    shares = np.tile(shares, parts)
    points, weights = np.ones((1, 1)), np.ones(1)
    for corners in range(1, dim + 1):
        shrunk = (nodes[:, None, None] * points).reshape(-1, corners)
        points = np.column_stack([shrunk, np.repeat(1 - nodes, len(points))])
        weights = np.outer(shares * nodes ** (corners - 1), weights).ravel()
    return points, weights / weights.sum()
