"""The entries of a matrix whose hat functions are all translates of one, along a lattice."""

import numpy as np

from ..kernels.laws import RadialLaw
from ..support.base import Array
from ..support.geometry import Geometry, make_geometry
from ._integrator import Integrator
from ._routes import HAT_RULES
from .hats import apply_hat_rules, make_hat_rules

_CHUNK = 5_000  # offsets by the facet formula at a time


def lattice_stencil(
    star: Array, steps: Array, extent: Array, law: RadialLaw, tol: float
) -> tuple[Array, Integrator]:
    """a(φ, φ shifted by k) for all lattice vectors k within the horizon and ±`extent`.

    Args:
        star: (cells, n + 1, n): the cells around the origin, in lattice coordinates.
        steps: The lattice's spacing along each axis.
        extent: The largest shift along each axis.
        law: The kernel on the user's mesh.
        tol: As for `assemble_operator`.

    Returns:
        An array with k = 0 in its middle, and the integrator on a sample of the lattice.
    """
    corners = np.array([np.zeros_like(extent), extent])
    geometry, (origin, _) = _stars_at(corners, star, steps)
    law = law.for_mesh(geometry)
    integrator = Integrator(geometry, law, tol)
    star_radius = float(geometry.star_radius[origin])
    longest = min(integrator.law.horizon, geometry.diameter) + 2 * star_radius
    radius = np.minimum(extent, longest // steps).astype(int)
    shifts = np.indices(tuple(2 * radius + 1)).reshape(len(steps), -1).T - radius
    shifts = shifts[len(shifts) // 2 :]  # the other half follows by symmetry

    # All hats have the same shape, so the Gauss rules of the hat at the origin serve for all.
    points = np.zeros((len(shifts), 3))
    points[:, : len(steps)] = shifts * steps
    lattice = geometry._replace(points=points, star_radius=np.full(len(shifts), star_radius))
    numbers = np.arange(len(shifts), dtype=np.int32)
    routes, orders = integrator.routes(lattice, np.zeros_like(numbers), numbers)
    values, far = np.zeros(len(shifts)), np.flatnonzero(routes == HAT_RULES).astype(np.int32)
    if len(far):
        highest = np.zeros(len(geometry.points), dtype=np.int8)
        highest[origin] = orders[far].max()
        rules = make_hat_rules(geometry, highest)._replace(start=np.zeros(len(shifts), np.int64))
        entries = np.zeros_like(far), far, orders[far]
        values[far] = apply_hat_rules(lattice, integrator.table, rules, entries)

    near = np.flatnonzero(routes > HAT_RULES)
    for chunk in np.array_split(near, 1 + len(near) // _CHUNK):
        sample, vertices = _stars_at(np.concatenate([corners, shifts[chunk]]), star, steps)
        on_sample = Integrator(sample, law.for_mesh(sample), tol)
        values[chunk] = on_sample.entries(np.full(len(chunk), vertices[0]), vertices[2:])
    return np.concatenate([values[:0:-1], values]).reshape(2 * radius + 1), integrator


def _stars_at(sites: Array, star: Array, steps: Array) -> tuple[Geometry, Array]:
    """The mesh of the stars at some lattice sites, and the vertex at each site."""
    dim = len(steps)
    listed = np.concatenate([sites, (sites[:, None, None] + star).reshape(-1, dim)])
    lattice, vertex = np.unique(listed, axis=0, return_inverse=True)
    vertex = vertex.ravel()  # NumPy 2.0.0 gives a column
    cells = np.unique(np.sort(vertex[len(sites) :].reshape(-1, dim + 1), axis=1), axis=0)
    geometry = make_geometry(np.pad(lattice * steps, ((0, 0), (0, 3 - dim))), cells)
    # Errors cancel in the stencil's sum only if all shifts of a pair of facets use the same rules.
    # Rules follow from the sizes of stars, so incomplete stars get the sizes of a whole star.
    fields = ("star_radius", "thickness", "mass")
    sizes = {name: np.full(len(lattice), getattr(geometry, name)[vertex[0]]) for name in fields}
    return geometry._replace(**sizes, least_star_radius=sizes["star_radius"]), vertex[: len(sites)]
