"""The true boundary of a mesh: the curves and faces that its straight facets stand for."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...support.base import Array

# In place of a piece's number: a line or a plane, and a part of a finished mesh.
FLAT, FIXED = -1, -2


class LostBoundaryError(Exception):
    """The true boundary cannot be found. The message says why."""


class BoundaryPieces(Protocol):
    """Curves and faces, numbered from zero."""

    def nearest(self, points: Array, pieces: Array) -> Array:
        """For each point the nearest one on its piece, or NaN if there is none."""


@dataclass(frozen=True)
class Spheres:
    """Circles or spheres about the origin."""

    radii: Array

    def nearest(self, points: Array, pieces: Array) -> Array:
        with np.errstate(all="ignore"):
            return points * (self.radii[pieces] / np.linalg.norm(points, axis=1))[:, None]


class BoundarySimplices(NamedTuple):
    """Simplices of one dimension in a mesh, and the piece on which each one lies."""

    simplices: Array
    pieces: Array


class TrueBoundary(NamedTuple):
    """The curved parts of a mesh's boundary and interfaces.

    Attributes:
        shape: The curves and faces.
        linings: The mesh's simplices on faces, curves and corners, in that order.
        points: The mesh's vertices, by which to tell whether they were moved since.
        frame: (n + 1, n): the affine map from the shape to the mesh, with the shift last.
        goals: The `points` with all on their pieces, if some have not got there yet.
        aims: The quality that each cell should keep, once the mesh has been refined.
    """

    shape: BoundaryPieces
    linings: list[BoundarySimplices]
    points: Array
    frame: Array
    goals: Array | None = None
    aims: Array | None = None

    def nearest(self, points: Array, pieces: Array) -> Array:
        """The nearest point on each point's piece, in the coordinates of the mesh."""
        matrix, shift = self.frame[:-1], self.frame[-1]
        return self.shape.nearest((points - shift) @ np.linalg.inv(matrix), pieces) @ matrix + shift
