"""The tolerance for the mean of H over a pair of facets."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array
from ...support.compiled import Four, Lanes, choose, column_of, inlined, splat
from ...support.geometry import Geometry, radii
from ._error_model import Integrand

# The columns of `Facets.sizes`, after the three of the centre.
RADIUS, _ROW_SUM, _HIGH_MODES, _LEAST_STAR_RADIUS = 3, 4, 5, 6


class Gauge(NamedTuple):
    """One choice of H, and the multiples of M and K that go with it.

    H is zero from the distance `support` on, which may be infinite. Stars of a radius over
    `coarse_radius` are coarse: all their entries use this gauge.
    """

    integrand: Integrand
    mass: float
    stiffness: float
    support: float
    coarse_radius: float


class Facets(NamedTuple):
    """The facets of some stars.

    Attributes:
        vertices: (facets, n), in lexical order.
        corners: (facets, 9): the coordinates of the vertices, the last repeated if n < 3.
        sizes: The centre; the radius; the facet's factors in the errors that the row sums and the
            high Fourier modes allow; and a lower bound on the radius of every star that contains
            the facet.
    """

    vertices: Array
    corners: Array
    sizes: Array


def measure_facets(geometry: Geometry, law: RadialLaw, tol: float, vertices: Array) -> Facets:
    """The `Facets` with these vertices. Their `sizes` are the same in every batch of entries."""
    n, corners = geometry.dim, geometry.points[vertices]
    by_corner = np.ascontiguousarray(vertices.T)  # NumPy is slow along a short last axis
    centre, radius = geometry.points[by_corner].mean(axis=0), radii(corners)
    measure = {1: 1.0, 2: 2 * radius, 3: 1.3 * radius**2}[n]  # as if it were equilateral
    thickness = geometry.thickness[by_corner].max(axis=0)
    # ∫φ over the facet's entry of J, which is about measure / thickness and multiplies any error.
    row_sum = thickness * geometry.mass[by_corner].min(axis=0) / measure
    row_sum *= math.sqrt(budget.FACET_ROW_SUMS[n] * tol * law.floor)
    # The least energy of a function whose slope jumps by 1 / measure across the facet.
    energy = thickness**3 * law.symbol(math.pi / thickness) / measure
    # Stretched cells put more facets within a given distance, and their errors add up.
    room = geometry.mass[by_corner].max(axis=0)
    share = budget.FADING_SHORT_WAVES if law.fades else budget.FACET_SHORT_WAVES
    high_modes = np.sqrt(share[n] * tol * energy * room)
    least_star_radius = geometry.least_star_radius[by_corner].max(axis=0)
    sizes = np.column_stack([centre, radius, row_sum, high_modes, least_star_radius])
    padded = corners[:, np.minimum(np.arange(3), n - 1)]
    return Facets(vertices, np.ascontiguousarray(padded.reshape(-1, 9)), sizes)


@inlined
def allowed_error(
    gauge: Gauge, facets: Facets, e: int, four: Four, spread: Lanes, far: Lanes
) -> Lanes:
    """The error allowed in the mean of H over facet e and each of four others.

    Every error must be small beside the energy of the highest Fourier modes. It must also be small
    beside the row sums, which are of the size of the least eigenvalue, unless all entries that use
    the pair come from this gauge. The error then has the form J E Jᵀ, which hardly affects smooth
    functions. That holds for the facets of coarse stars, and for the pairs that the sphere cuts,
    whose rules converge slowly.

    `spread` is about the distance between the facets, and `far` is their greatest distance. The
    number of pairs within that distance grows like spreadⁿ, and they share the error.
    """
    sizes = facets.sizes
    least_star_radius = max(
        sizes[e, _LEAST_STAR_RADIUS], column_of(sizes, four, _LEAST_STAR_RADIUS)
    )
    one_gauge = (gauge.coarse_radius < least_star_radius) + (gauge.support < far)
    allowed = min(
        sizes[e, _HIGH_MODES] * column_of(sizes, four, _HIGH_MODES),
        choose(one_gauge, math.inf, sizes[e, _ROW_SUM] * column_of(sizes, four, _ROW_SUM)),
    )
    return allowed / (spread * spread * (spread if facets.vertices.shape[1] == 3 else splat(1.0)))
