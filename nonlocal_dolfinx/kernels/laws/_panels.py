"""Functions of the distance, held as their values at Chebyshev points on panels.

A panel is an interval of distances. Its ends are called edges, and its Chebyshev points, which
include both ends, are its nodes.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ...support.base import Array

PANEL_DEGREE = 16
NODES = -np.cos(np.pi * np.arange(PANEL_DEGREE + 1) / PANEL_DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, PANEL_DEGREE))
_FROM_LEFT = chebyshev.chebvander(NODES, PANEL_DEGREE + 1) @ chebyshev.chebint(
    _TO_COEFFICIENTS, lbnd=-1
)
_FROM_LEFT[0] = 0.0
_FROM_RIGHT = _FROM_LEFT[::-1, ::-1]


class Panels:
    """A partition of a range of distances. Arrays of values have the shape (panels, nodes)."""

    def __init__(self, edges: Array) -> None:
        self.edges = np.unique(edges)
        self.widths = np.diff(self.edges)
        self.centres = self.edges[:-1] + self.widths / 2
        self.r = self.edges[:-1, None] + self.widths[:, None] * (1 + NODES) / 2

    def split(self, chosen: Array) -> "Panels":
        """The same panels, with the chosen ones halved."""
        return Panels(np.concatenate([self.edges, self.centres[chosen]]))

    def nearest_edge(self, r: float) -> float:
        """The panel edge closest to `r`."""
        return float(self.edges[np.argmin(np.abs(self.edges - r))])

    def integral(self, values: Array, start: float) -> Array:
        """The integral from the edge nearest `start` to every node.

        Sums run away from the start, so small values near it keep their relative accuracy.
        """
        first = int(np.searchsorted(self.edges, self.nearest_edge(start)))
        scaled = values * self.widths[:, None] / 2
        above = scaled[first:] @ _FROM_LEFT.T
        above[1:] += np.cumsum(above[:-1, -1])[:, None]
        below = scaled[:first][::-1] @ _FROM_RIGHT.T
        below[1:] += np.cumsum(below[:-1, 0])[:, None]
        return np.concatenate([-below[::-1], above])

    def function(self, values: Array) -> Callable[[Array | float], Array]:
        """The interpolant of `values`, continued by its end values."""
        by_degree = np.ascontiguousarray(coefficients(values).T)

        def evaluate(r: Array | float) -> Array:
            inside = np.clip(r, self.edges[0], self.edges[-1])
            panel = np.maximum(np.searchsorted(self.edges, inside) - 1, 0)
            t = 2 * (inside - self.edges[panel]) / self.widths[panel] - 1
            last = previous = np.zeros_like(t)
            for row in by_degree[:0:-1]:  # Clenshaw's recurrence, without gathering all rows
                last, previous = row[panel] + 2 * t * last - previous, last
            # Past the last edge take the exact end value: the series would turn a zero into noise.
            return np.where(inside < r, values[-1, -1], by_degree[0][panel] + t * last - previous)

        return evaluate


def coefficients(values: Array) -> Array:
    """The Chebyshev coefficients on each panel."""
    middle = values[:, PANEL_DEGREE // 2]
    result = (values - middle[:, None]) @ _TO_COEFFICIENTS.T
    result[:, 0] += middle
    return result


@cache
def even_samples(count: int) -> tuple[Array, Array]:
    """Evenly spaced fractions of a panel, and the Chebyshev polynomials (degrees, count) there."""
    fractions = (np.arange(count) + 0.5) / count
    return fractions, np.ascontiguousarray(chebyshev.chebvander(2 * fractions - 1, PANEL_DEGREE).T)


def geometric_edges(low: float, high: float) -> Array:
    """Edges from `low` or just below it to `high`, each about √2 times the one before.

    The ratio is not quite √2, so that round fractions of `high` fall inside panels. A profile may
    well have a kink at such a distance, and a kink on an edge would go unnoticed.
    """
    ratio = 1.4037
    steps = np.arange(int(np.ceil(np.log(high / low) / np.log(ratio))) + 1)
    return high * ratio ** -steps[::-1].astype(float)
