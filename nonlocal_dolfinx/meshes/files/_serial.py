"""A mesh before it is shared out among the ranks."""

from typing import NamedTuple

from ...support.base import Array
from ._boundary import TrueBoundary


class PhysicalGroup(NamedTuple):
    """A named set of cells or facets."""

    dim: int
    tag: int


class SerialMesh(NamedTuple):
    """A clean simplex mesh on one rank.

    Attributes:
        points: (vertices, n).
        cells: (cells, n + 1).
        interior: Which cells lie in Ω.
        groups: By name: the group, and the numbers of its cells or the vertices of its facets.
        boundary: The true boundary, if it is known and curved.
    """

    points: Array
    cells: Array
    interior: Array
    groups: dict[str, tuple[PhysicalGroup, Array]]
    boundary: TrueBoundary | None = None
