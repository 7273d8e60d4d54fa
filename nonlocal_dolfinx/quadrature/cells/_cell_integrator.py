"""Local matrices of pairs of cells, for kernels with σ(x, y)."""

import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from ...kernels.laws import PointKernel, RadialLaw, profile_of
from ...support import budget
from ...support.base import Array
from ...support.geometry import (
    Geometry,
    cell_gradients,
    facet_rules,
    make_workspace,
    radii,
    ray_rules,
    simplex_rule,
)
from ._cell_pairs import FAILED, CellData, RuleParameters, RuleScratch, list_points
from ._cell_sums import finish_points, mark_cut, sum_moments, to_hats
from ._extended_mesh import ExtendedMesh

_BUFFER = 30_000  # points at a time, to stay in the cache
_MAX_RAY_POINTS = 48
_KINK_STEP = 1e-3  # the step of the test for a kink of σ, over a cell's radius


class CellIntegrator(PointKernel):
    """The local matrices of a(u, v) for pairs of cells.

    The cluster tree groups cells here, not vertices. So in `geometry` each cell is a star that
    consists of that cell alone. In a pair of cells, the outer cell is the domain of the outer
    integral, over x. A pair is cut if it has distances on both sides of the horizon.
    """

    def __init__(self, mesh: ExtendedMesh, order: Array, tol: float) -> None:
        """Measure the cells, numbered anew by `order`, and turn `tol` into `RuleParameters`.

        A ray between touching cells gets enough Gauss points for the product of σ, the profile and
        the density of its cone. A rule that is split where the sphere grazes a cell gets at least
        three points on each subinterval.
        """
        self.mesh, cells = mesh, mesh.cells[order]
        dim, corners = mesh.law.dim, mesh.points[cells]
        volumes, gradients = cell_gradients(mesh.points, cells)
        self.centres, self.radii = corners.mean(axis=1), radii(corners)
        each, size = np.arange(len(cells) + 1), 2 * self.radii
        super().__init__(
            Geometry(mesh.points, cells, volumes, each, each[:-1], size, size, size, volumes),
            mesh.law,
            tol,
            closest=1e-14,  # the first point of a ray nears its apex as s nears 1
            least_sigma=mesh.least_sigma,
        )
        padded = np.ascontiguousarray(corners[:, np.minimum(np.arange(3), dim)].reshape(-1, 9))
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        around = np.zeros(len(mesh.points))
        np.maximum.at(around, cells, longest[:, None])
        coarse = budget.COARSE_CELLS * (longest + around[cells].max(axis=1)) > mesh.law.horizon
        self.cells = CellData(
            cells,
            padded,
            volumes,
            self.radii,
            mesh.degrees[order],
            mesh.touching_degrees[order],
            coarse,
        )
        # The hat functions of a cell, as combinations of 1 and the offset from its first corner.
        self._hats = np.zeros((len(cells), dim + 1, 3))
        self._hats[:, 0, 0], self._hats[:, :, 1 : dim + 1] = 1.0, gradients

        star_size = np.bincount(cells.ravel(), np.repeat(volumes, dim + 1), len(mesh.points))
        self._star_weights = (volumes.min() / np.maximum(star_size, volumes.min())) ** 2

        largest = float(self.radii[cells[:, 0] < mesh.free].max())
        profile_degree = self._profile_degree(min(mesh.law.horizon, 4 * largest))
        shared, degree = np.indices((dim + 2, int(mesh.touching_degrees.max()) + 3))
        radial = np.minimum((degree + profile_degree + shared + 1) // 2, _MAX_RAY_POINTS).clip(1)
        split_points = math.ceil((budget.SPLIT_ERROR / (budget.SPLIT_CELLS[dim] * tol)) ** 0.2)
        split_degree = 2 * max(3, split_points) - 1
        inside = np.flatnonzero(cells[:, 0] < mesh.free)
        flat = mesh.law.power == 0 and profile_degree == 0 and not self._has_kink(inside)
        weight = _sphere_weight(mesh.law, mesh.contrast)
        self._parameters = RuleParameters(
            mesh.law.horizon,
            mesh.law.feature,
            max(1.0, mesh.law.power),
            flat,
            max(budget.USUAL_CONTRAST, mesh.contrast),
            budget.SMOOTH_CELLS[dim] * tol,
            min(budget.CUT_CELLS[dim] / weight, budget.SMOOTH_CELLS[dim]) * tol,
            budget.ROUGH_CELLS[dim] / weight * tol,
            split_degree,
            radial,
            _rays_by_count(mesh.law, int(radial.max())),
        )

    def kernel_matrix(self, targets: Array, sources: Array) -> Array:
        """γ, with σ, at all pairs of two (m, 3) arrays of points."""
        return self.radial_matrix(targets, sources) * self.mesh.sigma.matrix(targets, sources)

    def allowed_error(self, r: Array) -> Array:
        """The absolute error allowed in γ at the distances `r`.

        Far blocks of cells put the same error into all terms of (u(x) − u(y)) (v(x) − v(y)), so it
        acts on differences alone. It need only be small beside the energy of Fourier modes whose
        wavelength is about r, not beside the least eigenvalue.
        """
        law = self.law
        energy = np.maximum(law.symbol(1 / r), law.floor)
        return self.tol * self.least_sigma * energy / (law.sphere * r**law.dim)

    def local_matrices(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """For pairs of cells, the blocks (first, first), (first, second) and (second, second).

        They include the integral with the two cells swapped. The caller adds the transpose of the
        block (first, second).
        """
        own, across, other = self._one_sided(first, second)
        cut = np.flatnonzero(self._cut(first, second))
        if len(cut):
            own[cut], across[cut], other[cut] = self._two_sided(
                first[cut], second[cut], own[cut], across[cut]
            )
        if self.mesh.tail:
            own[first == second] += self._tail_matrices(first[first == second])
        return own, across, other

    def _one_sided(self, outer: Array, inner: Array) -> tuple[Array, Array, Array]:
        """The local matrices by a rule on the outer cell; the inner is clipped to the ball."""
        size = self._hats.shape[1]
        matrices = np.empty((3, len(outer), size, size))
        to_hats(self._hats, outer, inner, self._moments(np.column_stack([outer, inner])), matrices)
        return matrices[0], matrices[1], matrices[2]

    def _cut(self, first: Array, second: Array) -> Array:
        """Mark the pairs of triangles that do not touch and have distances beyond the horizon."""
        cut = np.zeros(len(first), dtype=np.bool_)
        if self.law.dim == 2:
            mark_cut(self.cells, first, second, self.law.horizon, cut)
        return cut

    def _two_sided(
        self, first: Array, second: Array, own: Array, across: Array
    ) -> tuple[Array, Array, Array]:
        """Improve cut pairs by integrating them again, with the second cell as the outer one.

        The integral over one inner cell is not smooth in x. Summed over a star, or over the whole
        ball, it is much smoother, and the errors of the outer rule cancel. So the matrix within
        each cell comes from the pass in which that cell is outer. Each entry between the cells is a
        weighted mean of both passes, which favours the pass whose outer cell has the smaller star.
        The diagonal is then corrected so that the rows sum to zero again.
        """
        other, back, _ = self._one_sided(second, first)
        rows = self._star_weights[self.cells.vertices[first]]
        columns = self._star_weights[self.cells.vertices[second]]
        forward_share = rows[:, :, None] / (rows[:, :, None] + columns[:, None])
        across = forward_share * across + (1 - forward_share) * back.swapaxes(1, 2)
        corner = np.arange(across.shape[1])
        own[:, corner, corner] -= own.sum(axis=2) + across.sum(axis=2)
        other[:, corner, corner] -= other.sum(axis=2) + across.sum(axis=1)
        return own, across, other

    def _moments(self, pairs: Array) -> Array:
        """The 15 sums of `sum_moments` for each pair (outer cell, inner cell).

        Each round lists the points of as many pairs as fit into a buffer, and calls σ once for all
        of them. The buffer grows if not even one pair fits.
        """
        rules, moments = facet_rules(), np.empty((len(pairs), 15))
        scratch = RuleScratch(
            np.empty((60_000, 3)), np.empty((5000, 3)), np.empty((100, 3)), np.empty(96)
        )
        spaces = make_workspace(rules), scratch
        ends = np.empty(len(pairs), dtype=np.int64)
        points, done = np.zeros((7, _BUFFER)), 0
        while done < len(pairs):
            count = list_points(
                self.cells, pairs[done:], self._parameters, rules, spaces, points, ends
            )
            if count == FAILED or points.shape[1] > 1500 * _BUFFER:
                raise ValueError(
                    "Cells of the mesh overlap or nearly touch without sharing vertices. Remesh "
                    "with the parts glued."
                )
            if count == 0:
                points = np.zeros((7, 4 * points.shape[1]))
                continue
            chunk, listed = pairs[done : done + count], ends[:count]
            x, y = np.empty((2, 3, listed[-1]))
            x[2] = y[2] = 0.0
            finish_points(self.cells, chunk, listed, self.table, points, x, y)
            sigma = self.mesh.sigma(x, y) if listed[-1] else np.empty(0)
            sigma = np.require(sigma, requirements=["C", "W"])
            sum_moments(self.cells, chunk, listed, points, sigma, moments[done:])
            done += count
        return moments

    def _tail_matrices(self, cells: Array) -> Array:
        """The part of a(u, v) with y beyond the meshed exterior: σ-weighted mass matrices."""
        degree = int(self.cells.degrees[cells].max(initial=0)) + 2
        hats, weights = simplex_rule(self.law.dim, degree)
        points = hats @ self.mesh.points[self.cells.vertices[cells]]
        density = np.zeros(points.shape[:2])
        if len(cells):
            density = self.mesh.at_infinity(points.reshape(-1, 3)).reshape(density.shape)
        volumes = self.cells.volumes[cells]
        return self.mesh.tail * np.einsum("c,cq,qi,qj->cij", volumes, density * weights, hats, hats)

    def _has_kink(self, cells: Array) -> bool:
        """Whether σ has a kink at x = y in these cells. Close pairs then need singular rules."""
        corners, cells = self.cells.vertices[cells, :2].ravel(), np.repeat(cells, 2)
        x, share = self.centres[cells].T.copy(), np.minimum(1, self.law.horizon / self.radii[cells])
        step = _KINK_STEP * share * (self.mesh.points[corners].T - x)
        whole, half, quarter = (
            self.mesh.sigma(x, x + t * step) + self.mesh.sigma(x, x - t * step)
            for t in (1, 1 / 2, 1 / 4)
        )
        # These weights cancel the terms of a smooth σ up to the third order.
        return bool((np.abs(whole - 5 * half + 4 * quarter) > _KINK_STEP * self.tol * whole).any())

    def _profile_degree(self, longest: float) -> int:
        """The polynomial degree that fits the kernel's profile on distances up to `longest`."""
        t = chebyshev.chebpts1(2 * _MAX_RAY_POINTS + 1)
        profile = profile_of(self.law.kernel, longest * (1 + t) / 2)
        fit = np.abs(profile @ chebyshev.chebvander(t, len(t) - 1))
        return int(np.flatnonzero(fit > budget.PROFILE_FIT * self.tol * fit.max()).max())


def _sphere_weight(law: RadialLaw, contrast: float) -> float:
    """The weight in the energy of the pairs that the sphere cuts; it is 1 if γ is constant.

    `share` is the second moment that γ would have if it had its value at the horizon everywhere,
    divided by its true second moment. The errors allowed on cut pairs are divided by the result.
    """
    n, horizon = law.dim, np.array([law.horizon])
    if_constant = law.sphere * law(horizon) * horizon ** (n + 2) / (n * (n + 2))
    share = float((if_constant / law.stiffness_within(horizon))[0])
    # A singular kernel has even more of the energy of high Fourier modes at short distances.
    weight = share**2 * max(1.0, contrast / budget.USUAL_CONTRAST)
    return float(np.clip(weight, budget.LEAST_SPHERE_WEIGHT, max(1.0, share)))


def _rays_by_count(law: RadialLaw, most: int) -> Array:
    """A table of `ray_rules`: without and with a jump, by shared vertices and by Gauss points."""
    rays = np.zeros((2, law.dim + 2, most + 1, 2, most))
    for jumps, count in itertools.product(range(1 + law.allows_jumps), range(1, most + 1)):
        rays[jumps, :, count, :, :count] = ray_rules(2 * law.dim, law.power, count, 2 - 2 * jumps)
    return rays
