"""Adaptive quadrature of a bounded function on a ball, in polar coordinates.

The integrals along rays are innermost, and in 3D the integral over the polar angle is outermost.
Each integral is adaptive by itself, so a jump along any surface costs only a search on each line
that crosses it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...support.base import Array, ranges
from ...support.geometry import lobatto_rule

_NODES = 12
_PLACES, _WEIGHTS, _TAIL = lobatto_rule(_NODES)
_DEEPEST = 34  # bisections of a panel
_MOST_POINTS = 2e7  # at one time
_LEAST_PANELS = {2: 4, 3: 1}  # panels in a quarter turn, and between two of the given radii
_SEARCH = 40  # bisections, for the place of a jump on a ray
_INNER = 0.25  # the fraction of an integral's allowed error for its inner integrals


class RulePoints(NamedTuple):
    """A batch of quadrature points.

    Attributes:
        jumps: The points z, as (3, m).
        values: The function at the points.
        masses: The values times the weights.
        lengths: For each point, the length of its shortest panel that came from bisection, or ∞.
        owners: The panel, or the inner integral, that each point belongs to.
    """

    jumps: Array
    values: Array
    masses: Array
    lengths: Array
    owners: Array


class PolarRule:
    """An adaptive rule for a function, which also integrates its products with Fourier modes."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        dim: int,
        weight: Callable[[Array], Array],
        relative: float,
    ) -> None:
        """Panels are bisected until their error, weighted by `weight`(|z|), is below 1.

        An error of `relative` times a panel's own integral is allowed too.
        """
        self._function, self._dim, self._weight, self._relative = function, dim, weight, relative

    def clouds(self, edges: Array, longest: float = math.inf) -> Iterator[RulePoints]:
        """Yield batches of points for the radii between `edges`, on panels up to `longest`."""
        counts = np.ceil(np.diff(edges) / longest).clip(_LEAST_PANELS[self._dim])
        self._radii = _divided(edges[:-1], edges[1:], counts)[:2]
        self._quarter = math.pi / 2 * edges[-1] / longest
        low, high, _ = self._panels(np.empty((0, 1)))
        batches = len(low) if self._dim == 3 else 1 + len(low) // 50
        for some in np.array_split(np.arange(len(low)), batches):
            yield self._line(np.empty((0, len(some))), low[some], high[some], np.ones(len(some)))

    def _panels(self, outer: Array) -> tuple[Array, Array, Array]:
        """The first panels of the next coordinate: their ends, and their columns in `outer`."""
        count, (low, high) = outer.shape[1], self._radii
        if len(outer) == self._dim - 1:
            return np.tile(low, count), np.tile(high, count), np.repeat(np.arange(count), len(low))
        quarters = 4 if len(outer) == self._dim - 2 else 2
        counts = np.ceil(self._quarter * np.sin(outer).prod(axis=0)).clip(_LEAST_PANELS[self._dim])
        return _divided(np.zeros(count), np.full(count, quarters * math.pi / 2), quarters * counts)

    def _line(self, outer: Array, low: Array, high: Array, allowed: Array) -> RulePoints:
        """Integrate over the next coordinate on panels, each with its `outer` coordinates."""
        panel, found, depth = np.arange(len(low)), [], 0
        on_rays, density = len(outer) == self._dim - 1, _INNER * allowed / (high - low)
        while len(panel):
            width, count = high - low, len(panel) * _NODES
            places = low[:, None] + width[:, None] * (1 + _PLACES) / 2
            coordinates = np.vstack([np.repeat(outer[:, panel], _NODES, axis=1), places.ravel()])
            inner = self._inside(coordinates, np.repeat(density[panel], _NODES))
            z = inner.jumps
            r = places.ravel() if on_rays else np.sqrt(np.einsum("km,km->m", z, z))
            weighted = inner.masses * self._weight(r)
            sums = np.bincount(inner.owners, weighted, count).reshape(-1, _NODES)
            error = np.abs(sums @ _TAIL.T).sum(axis=1) * width
            good = error <= np.maximum(allowed[panel], self._relative * width * (sums @ _WEIGHTS))
            good |= depth == _DEEPEST
            kept = np.flatnonzero(good[inner.owners // _NODES] & (inner.masses > 0))
            place, node = np.divmod(inner.owners[kept], _NODES)
            own = width[place] * (1.0 if on_rays else r[kept]) if depth else np.inf
            masses = inner.masses[kept] * width[place] * _WEIGHTS[node]
            lengths = np.minimum(inner.lengths[kept], own)
            found.append(RulePoints(z[:, kept], inner.values[kept], masses, lengths, panel[place]))
            low, high, panel, depth = low[~good], high[~good], panel[~good], depth + 1
            cuts = (low + high) / 2
            if on_rays and len(panel):
                values = inner.values.reshape(-1, _NODES)[~good]
                cuts = self._at_jumps(outer[:, panel], places[~good], values, cuts)
            low, high, panel = np.append(low, cuts), np.append(cuts, high), np.tile(panel, 2)
        return RulePoints(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))

    def _inside(self, coordinates: Array, allowed: Array) -> RulePoints:
        """Quadrature points over the remaining coordinates, for each column of `coordinates`."""
        count = coordinates.shape[1]
        if count > _MOST_POINTS:
            raise ValueError(
                "The kernel's profile is too noisy or oscillates too much to integrate. Smooth it, "
                "or give a smaller horizon or a larger tol."
            )
        if len(coordinates) < self._dim:
            low, high, owner = self._panels(coordinates)
            cloud = self._line(coordinates[:, owner], low, high, allowed[owner])
            return cloud._replace(owners=owner[cloud.owners])
        rays, r = coordinates[:-1, ::_NODES], coordinates[-1]
        jumps = np.repeat(_directions(rays), _NODES, axis=1) * r
        values, sines = self._function(jumps), np.repeat(np.sin(rays[:-1]).prod(axis=0), _NODES)
        masses = values * sines * r ** (self._dim - 1)
        return RulePoints(jumps, values, masses, np.full(count, np.inf), np.arange(count))

    def _at_jumps(self, rays: Array, places: Array, values: Array, middles: Array) -> Array:
        """The place of the function's jump on each panel of a ray, or else its middle."""
        each, steps = np.arange(len(places)), np.diff(values, axis=1)
        node, directions = np.abs(steps).argmax(axis=1), _directions(rays)
        ends, at_ends = (
            np.array([part[each, node], part[each, node + 1]]) for part in (places, values)
        )
        least = np.abs(steps[each, node]) / 4
        for _ in range(_SEARCH):
            middle = ends.mean(axis=0)
            value = self._function(directions[:, each] * middle)
            side = np.abs(at_ends - value).argmin(axis=0), np.arange(len(each))
            ends[side], at_ends[side] = middle, value
            stays = np.abs(at_ends[1] - at_ends[0]) > least[each]
            each, ends, at_ends = each[stays], ends[:, stays], at_ends[:, stays]
        middles[each] = ends.mean(axis=0)
        return middles


def _directions(angles: Array) -> Array:
    """Unit vectors (3, m), from the polar angle in 3D and the azimuth."""
    ring, height = np.sin(angles[:-1]).prod(axis=0), np.cos(angles[:-1]).sum(axis=0)
    return np.array([ring * np.cos(angles[-1]), ring * np.sin(angles[-1]), height])


def _divided(low: Array, high: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Divide intervals into equal parts. Returns the parts' ends, and the interval of each."""
    counts = np.maximum(counts, 1).astype(np.int64)
    owner, number = np.repeat(np.arange(len(low)), counts), ranges(0 * counts, counts)
    width = ((high - low) / counts)[owner]
    return low[owner] + number * width, low[owner] + (number + 1) * width, owner
