"""Quadrature rules that follow the B-splines across cells of any size."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..base import Array, offsets
from ..compiled import WIDTH
from ..geometry import simplex_rule

_DEGREES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 17, 19, 21, 25, 29)
_POINTS = 16  # along each axis of a piece of a composite rule; they reach the last degree


class CellRules(NamedTuple):
    """Ever finer rules, end to end.

    Attributes:
        longest: For each rule, the longest edge of a cell that it serves, in steps of the grid.
        start: Where each begins, and the total last.
        points: (points, 4): barycentric coordinates, padded with zeros.
        weights: They sum to one in each rule.
    """

    longest: Array
    start: Array
    points: Array
    weights: Array


def cell_rules(dim: int, longest_for: Callable[[int], float], longest: float) -> CellRules:
    """Rules for edges of up to `longest` steps, given the longest that each degree serves."""
    rules, limits = [], [0.0]
    for degree in _DEGREES:
        if limits[-1] < longest and (limit := longest_for(degree)) > limits[-1]:
            rules.append(simplex_rule(dim, degree))
            limits.append(limit)
    pieces, one_piece = 1, limits[-1]
    while limits[-1] < longest:
        pieces = math.ceil(1.2 * pieces)
        rules.append(_composite(dim, pieces))
        limits.append(pieces * one_piece)
    points, weights = map(np.concatenate, zip(*rules, strict=True))
    start = offsets(np.array([len(rule[1]) for rule in rules]))
    padded = np.pad(points, ((0, 0), (0, WIDTH - dim - 1)))
    return CellRules(
        np.array([*limits[1:-1], np.inf]), start, np.ascontiguousarray(padded), weights
    )


def _composite(dim: int, pieces: int) -> tuple[Array, Array]:
    """Gauss rules on equal pieces of a cube, which is collapsed onto the simplex."""
    nodes, shares = legendre.leggauss(_POINTS)
    nodes = ((np.arange(pieces)[:, None] + (1 + nodes) / 2) / pieces).ravel()
    shares = np.tile(shares, pieces)
    points, weights = np.ones((1, 1)), np.ones(1)
    for corners in range(1, dim + 1):
        shrunk = (nodes[:, None, None] * points).reshape(-1, corners)
        points = np.column_stack([shrunk, np.repeat(1 - nodes, len(points))])
        weights = np.outer(shares * nodes ** (corners - 1), weights).ravel()
    return points, weights / weights.sum()
