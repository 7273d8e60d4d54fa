"""Adaptive quadrature of a bounded function on a ball, in polar coordinates.

The integral over the radius is outermost, and in 3D that over the polar angle comes next. Each is
adaptive by itself, so a jump along any surface costs only a bisection on each line that crosses it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..base import Array, ranges
from ..geometry import lobatto_rule

_NODES = 12
_PLACES, _WEIGHTS, _TAIL = lobatto_rule(_NODES)
_DEEPEST = 34  # bisections of a panel
_MOST_POINTS = 2e7  # at one time
_AT_ONCE = 20_000  # about the directions of the radii that are integrated together
_TILT = np.array([0.45, 0.3, 0.2])  # weighs the directions, so that their errors do not cancel


class Cloud(NamedTuple):
    """The points of a rule.

    Attributes:
        jumps: (3, m).
        values: The function there.
        masses: Those times the weights.
        lengths: That of the shortest panel of each point that had to be bisected, or ∞.
        owners: The line, or the sphere, that each lies on.
    """

    jumps: Array
    values: Array
    masses: Array
    lengths: Array
    owners: Array


class PolarRule:
    """Clouds of points that integrate a function, and also its products with waves."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        dim: int,
        allowed: Callable[[Array], Array],
        relative: float,
    ) -> None:
        """`allowed` is the error allowed in an octave of distances from r on.

        An error of `relative` times a panel's own integral is allowed too.
        """
        self._function, self._dim = function, dim
        self._allowed, self._relative = allowed, relative

    def clouds(self, edges: Array, longest: float = math.inf) -> Iterator[Cloud]:
        """For the radii between `edges`, on panels that are no longer than `longest`."""
        low, high, _ = _divided(edges[:-1], edges[1:], np.ceil(np.diff(edges) / longest))
        load = np.cumsum((_NODES * np.maximum(4, 2 * math.pi * high / longest)) ** (self._dim - 1))
        for some in np.split(np.arange(len(low)), np.flatnonzero(np.diff(load // _AT_ONCE)) + 1):
            density = self._allowed(high[some]) / high[some]
            yield self._line(np.empty((0, len(some))), low[some], high[some], density, longest)

    def _line(self, outer: Array, low: Array, high: Array, density: Array, longest: float) -> Cloud:
        """Integrate over the next coordinate on panels, each with its `outer` coordinates.

        `density` is the error allowed on a panel over its width. The owners are the panels.
        """
        panel, found, depth = np.arange(len(low)), [], 0
        allowed, arcs = density * (high - low), _arc_lengths(outer)
        while len(panel):
            width, count = high - low, len(panel) * _NODES
            places = (low[:, None] + width[:, None] * (1 + _PLACES) / 2).ravel()
            coordinates = np.vstack([np.repeat(outer[:, panel], _NODES, axis=1), places])
            inner = self._inside(coordinates, np.repeat(density[panel], _NODES) / 8, longest)
            r = np.repeat(outer[0, panel], _NODES) if len(outer) else places
            tilt = 1 + (_TILT @ inner.jumps) / r[inner.owners]
            sums = np.bincount(inner.owners, inner.masses * tilt, count).reshape(-1, _NODES)
            error = np.abs(sums @ _TAIL.T).sum(axis=1) * width
            good = error <= np.maximum(allowed[panel], self._relative * width * (sums @ _WEIGHTS))
            good |= depth == _DEEPEST
            kept = np.flatnonzero(good[inner.owners // _NODES])
            place, node = np.divmod(inner.owners[kept], _NODES)
            own = width * arcs[panel] if depth else np.full(len(panel), np.inf)
            found.append(
                Cloud(
                    inner.jumps[:, kept],
                    inner.values[kept],
                    inner.masses[kept] * width[place] * _WEIGHTS[node],
                    np.minimum(inner.lengths[kept], own[place]),
                    panel[place],
                )
            )
            low, high, halved = _divided(low[~good], high[~good], np.full((~good).sum(), 2))
            panel, depth = panel[~good][halved], depth + 1
        return Cloud(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))

    def _inside(self, coordinates: Array, allowed: Array, longest: float) -> Cloud:
        """The integrals over all further coordinates. The owners are the columns."""
        count = coordinates.shape[1]
        if count > _MOST_POINTS:
            raise ValueError(
                "The kernel's profile is too noisy or oscillates too much to integrate. Smooth it, "
                "or give a smaller horizon or a larger tol."
            )
        if len(coordinates) == self._dim:
            return self._points(coordinates)
        quarters = 4 if len(coordinates) == self._dim - 1 else 2
        arcs, whole = _arc_lengths(coordinates), np.full(count, quarters * math.pi / 2)
        pieces = quarters * np.ceil(math.pi / 2 * arcs / longest).clip(1)
        low, high, owner = _divided(np.zeros(count), whole, pieces)
        cloud = self._line(coordinates[:, owner], low, high, (allowed / whole)[owner], longest)
        return cloud._replace(owners=owner[cloud.owners])

    def _points(self, coordinates: Array) -> Cloud:
        r, angle, ring = coordinates[0], coordinates[-1], _arc_lengths(coordinates[:-1])
        height = r * np.cos(coordinates[1]) if self._dim == 3 else np.zeros(len(r))
        jumps = np.array([ring * np.cos(angle), ring * np.sin(angle), height])
        values = self._function(jumps)
        masses = values * ring * r ** (self._dim - 2)
        return Cloud(jumps, values, masses, np.full(len(r), np.inf), np.arange(len(r)))


def _arc_lengths(outer: Array) -> Array:
    """The length of a unit step in the coordinate that follows these."""
    return outer[:1].prod(axis=0) * np.sin(outer[1:]).prod(axis=0)


def _divided(low: Array, high: Array, pieces: Array) -> tuple[Array, Array, Array]:
    """The ends of equal pieces of some intervals, and the interval of each."""
    pieces = np.maximum(pieces, 1).astype(np.int64)
    owner, number = np.repeat(np.arange(len(low)), pieces), ranges(0 * pieces, pieces)
    width = ((high - low) / pieces)[owner]
    return low[owner] + number * width, low[owner] + (number + 1) * width, owner
