"""Quick and pessimistic bounds on what rounding does to a matrix, in the sense of `tol`."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..support import budget
from ..support.geometry import Geometry
from .assemblers import Method

EPSILON = float(np.finfo(float).eps)


class Rounding(NamedTuple):
    """Bounds on rounding errors that need only the mesh and the kernel.

    Attributes:
        from_shape: A bound on the error that thin cells cause, or tiny ones far from the origin.
        of_entries: A bound on the error from the entries' rounding, over the condition number.
        least_eigenvalue: About a lower bound on a(u, u) / ∫ u².
    """

    from_shape: float
    of_entries: float
    least_eigenvalue: float

    def bound(self, condition: float) -> float:
        """The bound for a matrix of this condition number, once its diagonal is scaled to one."""
        return max(self.from_shape, self.of_entries * condition)


def foresee_rounding(geometry: Geometry, method: Method, comm: MPI.Intracomm) -> Rounding:
    """The bounds for the cells and the kernel from which a matrix was computed. Collective."""
    law = method.law
    # A distance has the rounding error of the coordinates, and in 2D and 3D that of the diameter.
    length = np.abs(geometry.points).max(axis=1) + (geometry.dim > 1) * law.diameter
    growth = budget.ROUNDING_OF_DISTANCES * float((length / geometry.thickness).max(initial=0.0))
    thin = np.flatnonzero(geometry.star_radius > budget.ROUNDING_ASPECT * geometry.thickness)
    if geometry.dim > 1 and len(thin):
        radius, thickness = geometry.star_radius[thin], geometry.thickness[thin]
        softness = law.symbol(1 / radius) / law.symbol(1 / thickness)
        stretch = float(((radius / thickness) ** method.differences * softness).max())
        growth = max(growth, budget.ROUNDING_OF_STRETCHED * stretch)
    plain = law.kernel.width is None and law.kernel.profile is None
    margin = budget.ROUNDING_OF_ENTRIES["powers" if plain else "steep"]
    growth = max(comm.allgather(max(growth, budget.ROUNDING_OF_RIMS * method.cancellation)))
    return Rounding(EPSILON * growth, EPSILON * margin, law.floor * method.least_sigma)
