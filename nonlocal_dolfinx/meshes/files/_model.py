"""The curves and faces of a script or a CAD file, kept for the vertices that refinement adds."""

from dataclasses import dataclass

import numpy as np

from ...support.base import Array
from ._boundary import BoundarySimplices, LostBoundaryError, TrueBoundary
from ._elements import Curved, rows_by_value
from ._gmsh import nearest_by_gmsh
from ._sampled import nearest_on_samples


@dataclass(frozen=True)
class Model:
    """Curved entities, in the mesh's units. A plane mesh lies at the `height` z."""

    curved: Curved
    height: float

    def nearest(self, points: Array, pieces: Array) -> Array:
        _, descriptions, export, divisor = self.curved
        if export is None:
            raise LostBoundaryError(
                "gmsh could not export the geometry. Check it in gmsh, or start from smaller cells."
            )
        dim = points.shape[1]
        found = divisor * np.pad(points, ((0, 0), (0, 3 - dim)), constant_values=self.height)
        asked, places = [], []
        for piece, rows in rows_by_value(pieces).items():
            own_dim, description = descriptions[piece]
            if description.ndim > 1:
                found[rows] = nearest_on_samples(description, found[rows])
            else:
                asked.append((own_dim, description, found[rows]))
                places.append(rows)
        if asked:
            found[np.concatenate(places)] = np.concatenate(nearest_by_gmsh(export, asked))
        return found[:, :dim] / divisor


def model_boundary(
    curved: Curved, linings: list[BoundarySimplices], points: Array, dim: int
) -> TrueBoundary | None:
    """The true boundary of a mesh in `dim` dimensions, whose `points` have three coordinates."""
    linings = [lining for lining in linings if len(lining.pieces)]
    if not any((lining.pieces >= 0).any() for lining in linings):
        return None
    model = Model(curved._replace(blocks=[]), float(points[0, 2]))
    return TrueBoundary(model, linings, points[:, :dim], np.eye(dim + 1, dim))
