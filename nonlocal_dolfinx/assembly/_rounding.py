"""Quick and pessimistic bounds on what rounding does to a matrix, in the sense of `tol`."""

import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from ..kernels.laws import RadialLaw, interpolated_symbol
from ..quadrature import COARSE_RATIO
from ..support import budget
from ..support.geometry import Geometry
from .assemblers import Method

EPSILON = float(np.finfo(float).eps)
_SAMPLES = 200  # of the thinnest hats, around which the errors are summed


class Rounding(NamedTuple):
    """Bounds on rounding errors that need only the mesh and the kernel.

    Attributes:
        from_shape: A bound on the error that thin cells cause, or tiny ones far from the origin.
        of_entries: A bound on the error from the entries' rounding, over the condition number.
        least_eigenvalue: About a lower bound on a(u, u) / ∫ u².
        of_thin_regions: A bound on the error of thin cells in regions, over the condition number.
    """

    from_shape: float
    of_entries: float
    least_eigenvalue: float
    of_thin_regions: float = 0.0

    def bound(self, condition: float) -> float:
        """The bound for a matrix of this condition number, once its diagonal is scaled to one."""
        return max(self.from_shape, max(self.of_entries, self.of_thin_regions) * condition)


def foresee_rounding(
    geometry: Geometry, method: Method, worst_error: float, comm: MPI.Intracomm
) -> Rounding:
    """The bounds for the cells and the kernel from which a matrix was computed. Collective.

    `worst_error` is the largest that this rank's integrators have had to accept.
    """
    law = method.law
    # A distance has the rounding error of the coordinates, and in 2D and 3D that of the diameter.
    length = np.abs(geometry.points).max(axis=1) + (geometry.dim > 1) * law.diameter
    growth = budget.ROUNDING_OF_DISTANCES * float((length / geometry.thickness).max(initial=0.0))
    stretch = max(comm.allgather(_of_thin_cells(geometry, law, worst_error)))
    growth = max(growth, stretch)
    plain = law.kernel.width is None and law.kernel.profile is None
    margin = budget.ROUNDING_OF_ENTRIES["powers" if plain else "steep"]
    growth = max(comm.allgather(max(growth, budget.ROUNDING_OF_RIMS * method.cancellation)))
    # A function that is nearly constant across a thin region has far less energy than its hats.
    of_regions = budget.ROUNDING_OF_THIN_REGIONS * stretch * bool(method.cancellation)
    least = law.floor * method.least_sigma
    return Rounding(EPSILON * growth, EPSILON * margin, least, EPSILON * of_regions)


def _of_thin_cells(geometry: Geometry, law: RadialLaw, worst_error: float) -> float:
    """The factor by which thin cells magnify the rounding of H, in the sense of `tol`.

    The entries of J grow like the aspect ratio a, and the energy of a hat falls like 1 / a times
    the symbol across it. The errors of all hats within one's length may add up.
    """
    thin = np.flatnonzero(geometry.star_radius > budget.ROUNDING_ASPECT * geometry.thickness)
    usual_error = budget.ROUNDING_OF_USUAL_PAIRS * budget.CONE_ROUNDING[geometry.dim]
    of_pair = budget.ROUNDING_OF_WORST_PAIR * max(worst_error, usual_error) / EPSILON
    if geometry.dim == 1 or not len(thin):
        return of_pair * budget.ROUNDING_ASPECT**3
    radius, thickness = geometry.star_radius[thin], geometry.thickness[thin]
    # H vanishes at the horizon if that is within a few cells, and is then as large as this.
    coarse = law.horizon < np.minimum(COARSE_RATIO * radius, law.diameter)
    stiffness = law.stiffness_within(min(law.horizon, law.diameter))
    size = interpolated_symbol(law.symbol, 1 / radius) + coarse * stiffness / radius**2
    # Under an integrable kernel, the shortest waves have less energy than one hat.
    of_hats, of_waves = (interpolated_symbol(law.symbol, k / thickness) for k in (1, math.pi))
    factors = (radius / thickness) ** 3 * size / np.minimum(of_hats, of_waves / math.pi)
    worst, tree = np.argsort(-factors)[:_SAMPLES], KDTree(geometry.points[thin])
    around = tree.query_ball_point(geometry.points[thin[worst]], radius[worst])
    summed = budget.ROUNDING_OF_STRETCHED[geometry.dim] * max(
        factors[some].sum() for some in around
    )
    return float(max(summed, of_pair * factors.max()))
