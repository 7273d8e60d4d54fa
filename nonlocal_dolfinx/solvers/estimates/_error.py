"""The error u − u_h against an exact function, at any points.

Outside Ω the error counts as zero, but for a *layer* on each facet of the boundary. There it falls
to zero from its value on the facet: as u does between a chord and a curved boundary, and otherwise
within about half a cell. A jump would have no finite energy. Where u may jump, so may the error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ...results.measures import located, nearest_on
from ...spaces import FreeDofs, continuous_space, dof_points, global_dofs, owned_cells
from ...support.base import Array, all_gathered
from ...support.geometry import cell_facets, cell_gradients, radii

_CROWDING = 3  # the power that draws a layer's points towards its facet, for a thin sliver
_ENDED = 0.25  # Ω ends within a layer if the error halfway up is below this times that on its facet


class ErrorSamples(NamedTuple):
    """Points with the error there.

    Attributes:
        points: (m, 3).
        errors: u − u_h.
        labels: The index of each point's region, or −1 outside the mesh.
        volumes: The volume of each point's cell or layer, times the Jacobian of the map into it.
    """

    points: Array
    errors: Array
    labels: Array
    volumes: Array


class ErrorFunction:
    """The function u − u_h, which can be evaluated anywhere.

    Every rank has the whole mesh, in an order that does not depend on the ranks.
    All methods are collective, and take the same points on all ranks.

    Attributes:
        dim: The dimension of the mesh.
        cell_count: The number of cells in Ω. The *parts* are these cells, and then the layers.
        lengths: For each part, about the length on which the error varies.
        in_domain: Which parts belong to the true Ω.
        diameter: The diagonal of the box around the mesh.
    """

    def __init__(self, u: fem.Function, exact: Callable[[Array], Array], dofs: FreeDofs) -> None:
        """`exact` maps points (m, 3) to values, which need be finite only in Ω."""
        V, comm, regions = continuous_space(dofs.space), dofs.comm, dofs.setting.regions
        self._u, self._exact = dofs.with_jumps(u), exact
        self._free_exterior, self._jumps = dofs.setting.free_exterior, dofs.has_jumps
        own, owned, self.dim = owned_cells(V), V.dofmap.index_map.size_local, V.mesh.topology.dim
        self._labels = all_gathered(comm, regions.labels if regions else np.zeros(len(own), int))
        self._inside = all_gathered(comm, np.isin(np.arange(len(own)), dofs.interior_cells))
        points = all_gathered(comm, dof_points(V)[:owned])
        order = np.lexsort(points.T[::-1])
        self._points = points[order]
        cells = np.argsort(order)[all_gathered(comm, global_dofs(V)[own[dofs.interior_cells]])]
        by_dof = self._u.x.array, dofs.rows < 0
        values, fixed = (
            all_gathered(comm, part[owned_cells(dofs.space)[dofs.interior_cells]])
            for part in by_dof
        )
        cells, values, fixed = (
            np.take_along_axis(part, cells.argsort(axis=1), axis=1)
            for part in (cells, values, fixed)
        )
        order = np.lexsort(cells.T[::-1])
        self._cells, labels = cells[order], self._labels[self._inside][order]
        self._by_corner, self._values = values[order], np.zeros(len(points))
        self._values[cells] = values
        self._pinned = np.zeros(len(points), dtype=bool)
        self._pinned[cells[fixed]] = True
        self.cell_count, self.diameter = len(cells), float(np.linalg.norm(np.ptp(points, axis=0)))
        g = all_gathered(comm, self._u.x.array[dofs.fixed[dofs.beyond]])
        self._g_varies = bool((g != g[:1]).any())

        volumes, gradients = cell_gradients(self._points, self._cells)
        slopes = np.linalg.norm(gradients, axis=2)
        facets, opposite = cell_facets(self._cells)
        cell, corner = np.nonzero(np.bincount(opposite.ravel())[opposite] == 1)
        self._facets = facets[opposite[cell, corner]]
        self._corners = self._points[self._facets]
        self._normals = np.zeros((len(cell), 3))
        self._normals[:, : self.dim] = -gradients[cell, corner] / slopes[cell, corner, None]
        # The height of the layers is linear on each facet, so that the error has no jumps.
        self._heights = np.full(len(points), np.inf)
        np.minimum.at(self._heights, self._facets, radii(self._corners)[:, None])
        heights = self._heights[self._facets].mean(axis=1)
        self._measures = np.append(volumes, self.dim * volumes[cell] * slopes[cell, corner])
        self._part_labels = np.append(labels, labels[cell])
        altitudes = 1 / slopes.max(axis=1)
        self.lengths = np.append(altitudes, altitudes[cell] / 4)
        centres = self._corners.mean(axis=1)
        on_facet, halfway = (
            np.abs(self._in_layers(centres + share * heights[:, None] * self._normals)[0])
            for share in (1e-6, 0.5)
        )
        self.in_domain = np.append(np.ones(len(cells), dtype=bool), halfway < _ENDED * on_facet)

    def in_parts(self, parts: Array, uniform: Array) -> ErrorSamples:
        """One point in each of `parts`, from a point (m, n) of the unit cube."""
        points, errors = np.empty((len(parts), 3)), np.empty(len(parts))
        volumes, in_cell = self._measures[parts], parts < self.cell_count
        # Points crowd towards the faces of a cell, where u may be singular.
        cube = uniform[in_cell]
        cells, weights = self._cells[parts[in_cell]], _in_simplex(cube**2 * (3 - 2 * cube))
        volumes[in_cell] *= (6 * cube * (1 - cube)).prod(axis=1)
        points[in_cell] = np.einsum("pv,pvk->pk", weights, self._points[cells])
        errors[in_cell] = self._within(
            points[in_cell], (weights * self._by_corner[parts[in_cell]]).sum(axis=1)
        )

        facets, uniform = parts[~in_cell] - self.cell_count, uniform[~in_cell]
        weights, up = _in_simplex(uniform[:, 1:]), uniform[:, 0]
        heights = (weights * self._heights[self._facets[facets]]).sum(axis=1)
        above = np.einsum("pv,pvk->pk", weights, self._corners[facets])
        above += (heights * up**_CROWDING)[:, None] * self._normals[facets]
        found, _, nearest = self.at(above)
        points[~in_cell], errors[~in_cell] = above, found * (nearest == facets)  # layers overlap
        volumes[~in_cell] *= heights * _CROWDING * up ** (_CROWDING - 1)
        return ErrorSamples(points, errors, self._part_labels[parts], volumes)

    def at(self, points: Array) -> tuple[Array, Array, Array]:
        """At each point: u − u_h, the region's index, and the facet whose layer holds it, or −1."""
        values, cells = located(self._u, points)
        inside = self._inside[cells] & (cells >= 0)
        labels = np.where(cells < 0, -1, self._labels[cells])
        errors, facets = np.zeros(len(points)), np.full(len(points), -1)
        errors[inside] = self._within(points[inside], values[inside])
        beyond = ~inside & ((cells >= 0) | (not self._free_exterior))
        errors[beyond], facets[beyond] = self._in_layers(points[beyond])
        reached = beyond & (errors != 0)
        labels[reached] = self._part_labels[self.cell_count + facets[reached]]
        return errors, labels, facets

    def _within(self, points: Array, values: Array) -> Array:
        errors = self._exact(points) - values
        if not np.isfinite(errors).all():
            where = points[np.argmin(np.isfinite(errors)), : self.dim]
            raise ValueError(
                f"reference is NaN or infinite at {where.tolist()}, in Ω. Give finite values in "
                "all of its cells."
            )
        return errors

    def _in_layers(self, points: Array) -> tuple[Array, Array]:
        """The errors at points outside Ω, and the facets as for `at`."""
        errors, found = np.zeros(len(points)), np.full(len(points), -1)
        if self.dim == 1:  # a facet is a vertex, so there is nothing between vertices
            return errors, found
        centres, distance = KDTree(self._corners.mean(axis=1)), 2 * radii(self._corners).max()
        near = np.flatnonzero(centres.query(points, distance_upper_bound=distance)[0] < distance)
        facets, weights, distances = nearest_on(self._corners, points[near])
        shares = distances / (weights * self._heights[self._facets[facets]]).sum(axis=1)
        within = (shares > 0) & (shares < 1)
        within &= self._pinned[self._facets[facets]].all(axis=1) | (not self._jumps)
        near, facets, weights, shares = (a[within] for a in (near, facets, weights, shares))
        feet = np.einsum("pv,pvk->pk", weights, self._corners[facets])
        at_corners = self._exact(self._corners.reshape(-1, 3)).reshape(self._facets.shape)
        # Rounding may put a vertex beyond the end of a formula.
        at_corners = np.where(np.isfinite(at_corners), at_corners, self._values[self._facets])
        g = (weights * self._values[self._facets[facets]]).sum(axis=1)
        with np.errstate(invalid="ignore"):  # u need not be defined here
            on_facet = self._exact(feet) - (weights * at_corners[facets]).sum(axis=1)
            if self._g_varies:  # then u is g at the top of the layer
                tops = feet + (points[near] - feet) / shares[:, None]
                g += shares * _or_zero(self._exact(tops) - g)
            here, on_facet = _or_zero(self._exact(points[near]) - g), _or_zero(on_facet)
        # A formula for u may go on past the boundary, where it changes its sign.
        errors[near] = np.clip(here, np.minimum(on_facet, 0), np.maximum(on_facet, 0))
        found[near] = facets
        return errors, found


def _or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _in_simplex(uniform: Array) -> Array:
    """Barycentric coordinates from points of the unit cube, by a smooth map that keeps volumes."""
    count, dim = uniform.shape
    weights, left = np.empty((count, dim + 1)), np.ones(count)
    for k in range(dim):
        weights[:, k] = left * (1 - uniform[:, k] ** (1 / (dim - k)))
        left = left - weights[:, k]
    weights[:, dim] = left
    return weights
