"""A kernel on a mesh: its values at points, and how accurate they must be."""

import math

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import radial_matrix, tabulate
from ...support.geometry import Geometry
from ._law import RadialLaw


class PointKernel:
    """A kernel on a mesh, with the data for compression and for bounds on rounding errors.

    Attributes:
        coarse_radius: Stars of a larger radius must stay out of far blocks.
        smooth_radius: γ is known to be smooth up to this distance.
        table: The radial part of γ.
        least_sigma: The smallest value of a σ that varies, and else 1.
        cancellation: The factor by which the terms of regions magnify rounding errors, or 0.
    """

    cancellation = 0.0

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        *,
        closest: float = 1e-5,
        least_sigma: float = 1.0,
    ) -> None:
        """γ is tabulated down to `closest` times the mesh's finest length.

        The table's polynomials get six terms instead of four if the relative error allowed in γ is
        small, or if γ varies faster than a power of r.
        """
        self.geometry, self.law, self.tol = geometry, law, tol
        self.coarse_radius, self.least_sigma = math.inf, least_sigma
        self.smooth_radius = law.breaks[0].low if law.breaks else law.diameter
        edge = min(law.horizon, law.diameter)
        r = np.geomspace(min(law.finest, edge), edge, 50)
        demand = (law(r) / self.allowed_error(r)).max()
        demanding = demand > budget.SIX_TERMS_FROM or math.isfinite(law.feature)
        self.table = tabulate(
            [law], closest * r[0], 0.999 * edge, edge, terms=6 if demanding else 4
        )

    def kernel_matrix(self, targets: Array, sources: Array) -> Array:
        """γ at all pairs of two (m, 3) arrays of points within a horizon of each other."""
        return self.radial_matrix(targets, sources)

    def radial_matrix(self, targets: Array, sources: Array) -> Array:
        """The values of γ between two sets of points, without a σ that varies."""
        return radial_matrix(self.table, targets, sources)

    def allowed_error(self, r: Array) -> Array:
        """The absolute error allowed in γ at the distances `r`.

        An error of this size, over distances from r to about 2r, changes the operator by about
        `tol` times its least eigenvalue. The smoothest functions tolerate no larger error.
        """
        return self.tol * self.law.floor / (self.law.sphere * r**self.geometry.dim)
