"""The sizes of facets, and from them the tolerance for the mean of H over a pair."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...support import budget
from ...support.base import Array
from ...support.compiled import compiled, difference, dot, row_of, shifted
from ...support.geometry import Geometry, cell_facets
from ._error_model import Integrand

# The columns of the sizes of a vertex, after its three coordinates. The first two are for
# `plan_rules`: the vertex's factors in the errors that all sources, and breaks alone, may cause.
SMOOTH, ROUGH, _THICKNESS, _MASS, _ENERGY, _SHARE, _STAR = range(3, 10)
# The columns of the sizes of a facet, after the three coordinates of its centre. `ROW_SUM` and
# `HIGH_MODES` are its factors in the errors that the row sums and the high Fourier modes allow.
# `LEAST_STAR_RADIUS` is a lower bound on the radius of every star that contains the facet.
# From the distance `SUPPORT` on, H is zero or negligible. `LEEWAY` is how many times smaller
# the facet's entries of J are than the largest in their rows, so that its rounding matters less.
RADIUS, ROW_SUM, HIGH_MODES, LEAST_STAR_RADIUS, SUPPORT, LEEWAY, FACET_SIZES = range(3, 10)


class Gauge(NamedTuple):
    """One choice of H, with what its means need.

    Attributes:
        mass: The multiple of M that goes with H.
        stiffness: The multiple of K that goes with H.
        support: The distance from which H is zero, which may be infinite.
        coarse_radius: Stars of a larger radius are coarse: all their entries use this gauge.
        tail: If H fades out, two rows: distances that fall from its support, and the least error
            that must be allowed for H to be left out from each on. Otherwise it has no columns.
        tilt: Lines and planes that meet at a smaller angle count as parallel.
        backwards: Whether the vertices of facets are taken in falling order. This changes only how
            the geometry is rounded.
        worst_error: One item, which `tilted_means` writes.
    """

    integrand: Integrand
    mass: float
    stiffness: float
    support: float
    coarse_radius: float
    tail: Array
    tilt: float
    backwards: bool
    worst_error: Array


class Facets(NamedTuple):
    """The facets of some stars, with their edges and vertices.

    Attributes:
        points: For each vertex of the mesh, its `vertex_sizes`.
        vertices: (facets, n). The facets are in lexical order.
        edges: In 3D (facets, 3): the edge opposite each vertex. In 2D a facet is its only edge.
        ends: (edges, 2): the vertices of each edge.
        sizes: For each facet, the columns named above. All but `LEEWAY` are the same in every
            batch of entries.
        marks: Scratch space, with a row for each vertex and then for each edge.
    """

    points: Array
    vertices: Array
    edges: Array
    ends: Array
    sizes: Array
    marks: Array


def vertex_sizes(geometry: Geometry, law: RadialLaw, tol: float) -> Array:
    """The coordinates of each vertex, and then the columns named above."""
    n, thickness, mass = geometry.dim, geometry.thickness, geometry.mass
    share = (budget.FADING_SHORT_WAVES if law.fades else budget.FACET_SHORT_WAVES)[n]
    energy = share * tol * thickness**3 * interpolated_symbol(law.symbol, math.pi / thickness)
    row_share = np.full(len(mass), math.sqrt(budget.FACET_ROW_SUMS[n] * tol * law.floor))
    # A segment must serve the facets around it, at weights that grow as the cells get thinner.
    measure, weight = geometry.star_radius ** (n - 1), thickness ** (n - 1)
    weight = weight / math.sqrt(budget.CONE_WEIGHTS[n])
    rough = weight * np.sqrt(energy * mass / measure)
    smooth = np.minimum(rough, weight * row_share * thickness * mass / measure)
    sizes = smooth, rough, thickness, mass, energy, row_share, geometry.least_star_radius
    return np.column_stack([geometry.points, *sizes])


def measure_facets(gauge: Gauge, points: Array, vertices: Array) -> Facets:
    """The `Facets` with these `vertices`. `points` are the mesh's `vertex_sizes`."""
    count, n = vertices.shape
    if n == 3:
        ends, edges = cell_facets(vertices)
    else:
        ends, edges = vertices[: count * (n - 1)].reshape(-1, 2), np.arange(count)[:, None]
    order = slice(None, None, -1 if gauge.backwards else 1)
    vertices, edges, ends = (
        np.ascontiguousarray(part[:, order], dtype=np.int32)
        for part in (vertices, edges[:, : 2 * n - 2], ends)
    )
    marks = np.zeros((len(points) + len(ends), 3), dtype=np.int64)
    facets = Facets(points, vertices, edges, ends, np.empty((count, FACET_SIZES)), marks)
    _measure(facets)
    sizes = facets.sizes
    sizes[:, SUPPORT] = gauge.support
    if gauge.tail.size:  # only for coarse stars: see `allowed_error`
        allowed = sizes[:, HIGH_MODES] ** 2 / (gauge.support + 2 * sizes[:, RADIUS]) ** n
        coarse = sizes[:, LEAST_STAR_RADIUS] > gauge.coarse_radius
        sizes[coarse, SUPPORT] = gauge.tail[0, np.searchsorted(gauge.tail[1, 1:], allowed[coarse])]
    return facets


@compiled
def _measure(facets: Facets) -> None:
    points, n = facets.points, facets.vertices.shape[1]
    for f in range(len(facets.vertices)):
        corners, sizes = facets.vertices[f], facets.sizes[f]
        centre, thickness, energy, star = (0.0, 0.0, 0.0), 0.0, 0.0, 0.0
        least_mass, most_mass, squared = math.inf, 0.0, 0.0
        for vertex in corners:
            own = points[vertex]
            centre = shifted(centre, 1 / n, row_of(points, vertex))
            thickness, energy = max(thickness, own[_THICKNESS]), max(energy, own[_ENERGY])
            least_mass, most_mass = min(least_mass, own[_MASS]), max(most_mass, own[_MASS])
            star = max(star, own[_STAR])
        for vertex in corners:
            offset = difference(row_of(points, vertex), centre)
            squared = max(squared, dot(offset, offset))
        measure = 2 * math.sqrt(squared) if n == 2 else 1.0
        if n == 3:
            measure = 1.3 * squared  # as if it were equilateral
        sizes[0], sizes[1], sizes[2] = centre
        sizes[LEEWAY] = 1.0
        sizes[RADIUS], sizes[LEAST_STAR_RADIUS] = math.sqrt(squared), star
        # ∫φ over the facet's entry of J, which is about measure / thickness and multiplies any
        # error.
        sizes[ROW_SUM] = points[corners[0], _SHARE] * thickness * least_mass / measure
        # energy / measure is the least energy of a function whose slope jumps by 1 / measure here.
        # Stretched cells put more facets within a given distance, and their errors add up.
        sizes[HIGH_MODES] = math.sqrt(energy / measure * most_mass)
