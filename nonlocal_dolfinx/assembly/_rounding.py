"""Quick and pessimistic bounds on what rounding does to a matrix, in the sense of `tol`."""

from typing import NamedTuple

import numpy as np

from ..kernels._radial import RadialLaw
from ..quadrature._geometry import Geometry

EPSILON = float(np.finfo(float).eps)
#: The most that the rounding of entries was seen to cost, over the condition number.
ENTRY_ROUNDING = 1000 * EPSILON
_STRETCHED = 5.0  # the aspect from which cells matter


class Rounding(NamedTuple):
    """What is known of rounding before the matrix is looked at.

    Attributes:
        from_shape: A bound on the error that thin cells, or tiny ones far out, can cause.
        least_eigenvalue: About a lower bound on a(u, u) / ∫ u².
    """

    from_shape: float
    least_eigenvalue: float


def foresee_rounding(geometry: Geometry, law: RadialLaw, least_sigma: float) -> Rounding:
    """The bounds for a mesh; `least_sigma` is 1 unless σ is a function."""
    # Distances are known only to the rounding of the coordinates, or of the longest among them.
    length = np.abs(geometry.points).max(axis=1) + (geometry.dim > 1) * geometry.diameter
    growth = 100 * float((length / geometry.thickness).max())
    thin = np.flatnonzero(geometry.reach > _STRETCHED * geometry.thickness)
    if geometry.dim > 1 and len(thin):
        reach, thickness = geometry.reach[thin], geometry.thickness[thin]
        # The facet formula takes four differences across a thin cell, and cell pairs take two.
        power = 2 if callable(law.kernel.sigma) else 4
        softness = law.symbol(1 / reach) / law.symbol(1 / thickness)
        growth = max(growth, 500 * float(((reach / thickness) ** power * softness).max()))
    return Rounding(EPSILON * growth, law.floor * least_sigma)
