"""A mesh that was cut apart, glued together again."""

from typing import NamedTuple

import numpy as np

from ..base import Array
from ._stars import Geometry, make_geometry

_SIZES = ("star_radius", "least_star_radius", "thickness")


class Glued(NamedTuple):
    """The original of a mesh that was cut apart, and for each vertex its number in the original."""

    geometry: Geometry
    origin: Array

    def at(self, vertices: Array) -> "Glued":
        """The same original, for a mesh that has only these `vertices` of the cut one."""
        return Glued(self.geometry, self.origin[vertices])

    def sized(self, cut: Geometry) -> Geometry:
        """The cut mesh with the sizes of the whole stars, so that all copies get the same rules."""
        if cut is self.geometry:
            return cut
        return cut._replace(**{name: getattr(self.geometry, name)[self.origin] for name in _SIZES})


def unglued(geometry: Geometry) -> Glued:
    """A mesh that was never cut, as its own original."""
    return Glued(geometry, np.arange(len(geometry.points), dtype=np.int32))


def glue(cut: Geometry) -> Glued:
    """Merge the vertices that lie at one place. They keep the order of their first copies."""
    first = first_copies(cut.points)
    kept = first == np.arange(len(first))
    origin = (np.cumsum(kept, dtype=np.int32) - 1)[first]
    return Glued(make_geometry(cut.points[kept], origin[cut.cells]), origin)


def first_copies(points: Array) -> Array:
    """For each point, the index of the first that is equal to it."""
    order = np.lexsort(points.T)
    begins = np.ones(len(order), dtype=bool)
    begins[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    first = np.empty_like(order)
    first[order] = order[begins][np.cumsum(begins) - 1]
    return first
