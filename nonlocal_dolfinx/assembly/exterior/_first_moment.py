"""The first moment of a radial kernel over the outside of the mesh, against nearby hat functions.

With Γ(r) = ∫ t γ(t) dt from r outwards, (y − x) γ = −∇Γ. So the moment at x is the integral of
n Γ over the boundary, whose outward normal is n.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial.distance import cdist

from ...kernels.laws import RadialLaw
from ...spaces import LocalMesh
from ...support import budget
from ...support.base import Array, collectively
from ...support.geometry import cell_gradients, facet_measures, radii, simplex_rule
from ._boundary import Boundary

_SAMPLES_IN_OCTAVE = 200
_POINTS_AT_ONCE = 200_000

type Radial = Callable[[Array], Array]


def first_moments(mesh: LocalMesh, boundary: Boundary, cells: Array, law: RadialLaw) -> Array:
    """∫ φ_i(x) ∫ (y − x) γ dy dx over some `cells` and the outside, as (3, dofs). Collective.

    The integral is a principal value at infinity. For hats on the boundary, it is accurate only if
    they may jump.
    """
    vertices, moments = mesh.cells[cells], np.zeros((3, len(mesh.points)))
    on_boundary = mesh.on_boundary[vertices]
    vertices = np.take_along_axis(vertices, np.argsort(~on_boundary, axis=1, kind="stable"), 1)
    with collectively(mesh.comm):
        integrals = _MomentIntegrals(boundary, law)
        for touching in range(mesh.dim + 2):
            alike = vertices[on_boundary.sum(axis=1) == touching]
            parts = 1 + len(alike) * len(boundary.centres) // _POINTS_AT_ONCE
            for some in filter(len, np.array_split(alike, parts)):
                means = integrals.on_cells(mesh.points[some], touching)
                volumes = cell_gradients(mesh.points, some)[0]
                np.add.at(moments.T, some, means * volumes[:, None, None])
    return np.array([mesh.ghosts.join(component, np.add) for component in moments])


class _MomentIntegrals:
    """The integrals of a hat times n Γ, over pairs of a cell and a facet of the boundary."""

    def __init__(self, boundary: Boundary, law: RadialLaw) -> None:
        self._boundary, self._dim, self._horizon = boundary, law.dim, law.horizon
        self._areas, self._radii = facet_measures(boundary.corners), radii(boundary.corners)
        panels, end = law.panels, min(law.horizon, law.diameter)
        values = -panels.integral(law.values * panels.r, end)
        low, high = 1e-5 * min(law.finest, end), min(law.horizon, 1.01 * law.diameter)
        r = np.geomspace(low, high, round(_SAMPLES_IN_OCTAVE * math.log2(high / low)))
        potential, swept = (
            panels.function(part)(r) for part in (values, panels.integral(values * panels.r, end))
        )
        self._potential: Radial = lambda at: np.interp(at, r, potential)  # Γ
        self._swept: Radial = lambda at: np.interp(at, r, swept)  # ∫ r Γ dr

    def on_cells(self, corners: Array, touching: int) -> Array:
        """Each hat's mean moment (cells, n + 1, 3). The first `touching` corners lie on ∂Ω."""
        boundary, dim, sizes = self._boundary, self._dim, radii(corners)
        distances = cdist(corners.mean(axis=1), boundary.centres)
        both = sizes[:, None] + self._radii
        tiers = np.searchsorted(budget.MOMENT_DISTANCES, distances / both)
        tiers[distances - both >= self._horizon] = -1
        means = np.zeros(corners.shape)
        for tier, degree in enumerate(budget.MOMENT_DEGREES[dim]):
            places, weights = simplex_rule(dim, degree)
            if touching and tier == 0:
                places, weights = _graded(dim, touching, degree, self._horizon / sizes.max())
            pairs = np.argwhere(tiers == tier)
            for some in np.array_split(pairs, 1 + len(pairs) * len(weights) // _POINTS_AT_ONCE):
                cells, facets = some.T
                x = places @ corners[cells]
                found = self._far(x, facets, degree - 1) if tier else self._near(x, facets)
                by_hat = (found * weights) @ places
                np.add.at(means, cells, by_hat[..., None] * boundary.normals[facets, None])
        return means

    def _far(self, x: Array, facets: Array, degree: int) -> Array:
        """∫ Γ(|x − y|) dy over each facet by a Gauss rule, for points x (facets, m, 3) far away."""
        places, weights = simplex_rule(self._dim - 1, degree)
        y = places @ self._boundary.corners[facets]
        r = np.linalg.norm(x[:, :, None] - y[:, None], axis=3)
        return self._potential(r) @ weights * self._areas[facets, None]

    def _near(self, x: Array, facets: Array) -> Array:
        """Like `_far`, at any distance. Gauss's theorem reduces a triangle to its edges."""
        corners = self._boundary.corners[facets, None] - x[:, :, None]
        if self._dim == 1:
            return self._potential(np.abs(corners[..., 0, 0]))
        if self._dim == 2:
            r, weights = _along(corners[..., 0, :], corners[..., 1, :], self._horizon)
            return (self._potential(r) * weights).sum(axis=2)
        edges = np.roll(corners, -1, axis=2) - corners
        areas = self._areas[facets, None, None, None]
        normals = np.cross(edges[:, :, :1], edges[:, :, 1:2]) / (2 * areas)
        heights = np.abs((normals * corners).sum(axis=3, keepdims=True))
        offsets = (np.cross(edges, normals) * corners).sum(axis=3) / np.linalg.norm(edges, axis=3)
        r, weights = _along(corners, corners + edges, math.inf)
        squares = np.maximum(r**2 - heights**2, 1e-12 * r**2)
        means = (self._swept(r) - self._swept(heights)) / squares
        return (offsets * (means * weights).sum(axis=3)).sum(axis=2)


def _along(start: Array, end: Array, horizon: float) -> tuple[Array, Array]:
    """A rule on the parts of segments within `horizon` of zero: its distances and its weights.

    The points cluster at the foot of the perpendicular, by the substitution l = c sinh t.
    """
    length = np.linalg.norm(end - start, axis=-1, keepdims=True)
    direction = (end - start) / length
    first = (start * direction).sum(axis=-1, keepdims=True)
    c = np.linalg.norm(start - first * direction, axis=-1, keepdims=True).clip(1e-9 * length)
    half_chord = np.sqrt(np.maximum(horizon**2 - c**2, 0.0))
    low, high = (
        np.arcsinh(np.clip(place, -half_chord, half_chord) / c) for place in (first, first + length)
    )
    nodes, weights = legendre.leggauss(budget.MOMENT_POINTS)
    r = c * np.cosh(low + (high - low) * (nodes + 1) / 2)
    return r, r * weights * (high - low) / 2


def _graded(dim: int, touching: int, degree: int, layer: float) -> tuple[Array, Array]:
    """A rule on a cell, graded towards its first corners to resolve a relative width `layer`."""
    if touching > dim:  # any facet may lie on the boundary, so each gets a cone from the centre
        places, weights = _graded(dim, dim, degree, layer)
        cone = np.vstack([np.eye(dim, dim + 1), np.full(dim + 1, 1 / (dim + 1))])
        turned = [np.roll(places @ cone, k, axis=1) for k in range(dim + 1)]
        return np.vstack(turned), np.tile(weights, dim + 1) / (dim + 1)
    edges = np.append(0, 0.4 ** np.arange(round(math.log(min(layer, 1), 0.4)) + 3, -1, -1))
    nodes, shares = legendre.leggauss(degree // 2 + 2)
    t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    shares = np.outer(np.diff(edges), shares).ravel()
    shares = shares * (1 - t) ** (touching - 1) * t ** (dim - touching)
    (near, a), (far, b) = (simplex_rule(k, degree) for k in (touching - 1, dim - touching))
    i, j, k = np.indices((len(t), len(a), len(b))).reshape(3, -1)
    weights = shares[i] * a[j] * b[k]
    return np.hstack([(1 - t[i, None]) * near[j], t[i, None] * far[k]]), weights / weights.sum()
