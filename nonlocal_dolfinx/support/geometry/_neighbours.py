"""An order that keeps neighbouring vertices together, and the pairs of stars within a horizon."""

from typing import NamedTuple

import numpy as np

from ..base import Array, offsets
from ..compiled import compiled, signed
from ._stars import Geometry, interact

_FAN = 8  # the number of children of a box, and of vertices in a smallest box
_LONGEST_SPAN = 20_000  # vertices whose neighbours are listed at once
_DEEPEST = 12  # levels of boxes, enough for 2³¹ vertices


def z_keys(points: Array, low: Array, high: Array) -> Array:
    """The positions of points on Morton's Z-shaped curve through the box from `low` to `high`."""
    axes = np.flatnonzero(high > low)
    bits = min(62 // len(axes), 52)
    byte, bit = np.ogrid[:256, :8]
    spread = ((byte >> bit & 1) << bit * len(axes)).sum(axis=1)  # a byte's bits, moved apart
    keys = np.zeros(len(points), dtype=np.int64)
    for place, axis in enumerate(axes.tolist()):
        steps = (points[:, axis] - low[axis]) / (high - low).max() * (2**bits - 1)
        whole = steps.astype(np.int64)
        for shift in range(0, bits, 8):
            keys |= spread[whole >> shift & 255] << shift * len(axes) + place
    return keys


def z_order(points: Array, low: Array, high: Array) -> Array:
    """The permutation that sorts points along Morton's curve, whatever other points exist."""
    keys = z_keys(points, low, high)
    order = np.argsort(keys)
    tied = (np.diff(keys[order]) == 0).any()
    return np.lexsort((*points.T, keys)) if tied else order


class BoxTree(NamedTuple):
    """A tree of bounding boxes around the stars of consecutive vertices.

    Attributes:
        corners: (boxes, 2, 3), by level from the smallest boxes up.
        first: Where each level begins, and the total last.
    """

    corners: Array
    first: Array


def box_tree(geometry: Geometry) -> BoxTree:
    """The `BoxTree` of a mesh in which neighbouring vertices mostly have close numbers."""
    low = geometry.points - geometry.star_radius[:, None]
    high = geometry.points + geometry.star_radius[:, None]
    levels: list[Array] = []
    while not levels or len(low) > 1:
        starts = np.arange(0, len(low), _FAN)
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        levels.append(np.stack([low, high], axis=1))
    return BoxTree(np.concatenate(levels), offsets(np.array([len(level) for level in levels])))


def lower_neighbours(
    geometry: Geometry, tree: BoxTree, horizon: float, roles: Array, span: range
) -> tuple[Array, Array]:
    """For each vertex i of `span`, the j ≤ i whose stars may come within the horizon of its star.

    `roles` has, by vertex, the sum of 1 if it is a row and 2 if it is a column. A pair is listed
    only if one vertex is a row and the other a column.

    Returns the number of neighbours j of each i, and the neighbours, increasing for each i.
    """
    counts, found, start = np.zeros(len(span), dtype=np.int32), [], span.start
    room = np.empty(len(geometry.points) + 200 * len(span), dtype=np.int32)
    stack = np.empty((_DEEPEST * _FAN, 2), dtype=np.int64)
    while start < span.stop:
        rest = counts[start - span.start :]
        start, listed = _list_neighbours(geometry, tree, horizon, roles, start, rest, room, stack)
        found.append(room[:listed].copy())
    return counts, np.concatenate(found)


@compiled
def _list_neighbours(
    geometry: Geometry,
    tree: BoxTree,
    horizon: float,
    roles: Array,
    start: int,
    counts: Array,
    partners: Array,
    stack: Array,
) -> tuple[int, int]:
    """List neighbours until `partners` is full. Returns the next vertex and the number listed."""
    listed, top = 0, len(tree.first) - 2
    for i in range(start, start + len(counts)):
        if listed + i >= len(partners):
            return i, listed
        wanted = (roles[i] >> 1) + 2 * (roles[i] & 1)
        before, pending = listed, min(wanted, 1)
        stack[0, 0], stack[0, 1] = top, 0
        while pending:
            pending -= 1
            level, box = stack[pending, 0], stack[pending, 1]
            if level == 0:
                for j in range(_FAN * box, min(_FAN * box + _FAN, i + 1)):
                    if roles[j] & wanted and interact(geometry, horizon, signed(i), signed(j)):
                        partners[listed] = j
                        listed += 1
                continue
            last = min(_FAN * box + _FAN - 1, i // _FAN**level)
            for child in range(last, _FAN * box - 1, -1):  # the stack turns the order round
                place, squared = tree.first[level - 1] + child, 0.0
                for axis in range(3):
                    x = geometry.points[i, axis]
                    gap = max(tree.corners[place, 0, axis] - x, x - tree.corners[place, 1, axis])
                    squared += max(gap, 0.0) ** 2
                stack[pending, 0], stack[pending, 1] = level - 1, child
                pending += squared <= (horizon + geometry.star_radius[i]) ** 2
        counts[i - start] = listed - before
    return start + len(counts), listed


class ClosePairs:
    """The pairs of stars, one from each of two sets, that may come within a distance.

    For a search among other objects, pass the `balls` around them as the geometry.
    """

    def __init__(self, geometry: Geometry, first: int, horizon: float) -> None:
        """The second set is the vertices from `first` on; for 0, both sets are the whole mesh."""
        self._geometry, self._horizon = geometry, horizon
        self._tree = box_tree(geometry)
        self._later = range(first, len(geometry.points))
        self._roles = np.full(len(geometry.points), 2, dtype=np.int8)
        self._roles[first:] = 1 if first else 3

    def spans(self, size: float, least: int = 1) -> list[range]:
        """Cut the second set into at least `least` ranges, with up to about `size` pairs each."""
        later = self._later
        sample = [len(self(range(i, i + 1))[0]) for i in later[:: 1 + len(later) // 40]]
        longest = min(_LONGEST_SPAN, 1 + len(later) // least)
        length = int(np.clip(size / (1 + np.mean(sample or 0)), 1, longest))
        return [later[first : first + length] for first in range(0, len(later), length)]

    def __call__(self, span: range) -> tuple[Array, Array]:
        """The close pairs (i, j) with i in `span` and j ≤ i, as two arrays."""
        counts, partners = lower_neighbours(
            self._geometry, self._tree, self._horizon, self._roles, span
        )
        return np.repeat(np.array(span, dtype=np.int32), counts), partners


def balls(centres: Array, radii: Array) -> Geometry:
    """A `Geometry` without cells whose stars are the given balls, for `ClosePairs`."""
    cells, nothing = np.empty((0, 2), dtype=np.int32), np.empty(0)
    start = np.zeros(1, dtype=np.int64)
    return Geometry(
        centres, cells, nothing, start, cells[:, 0].copy(), radii, radii, radii, nothing
    )
