"""A mesh prepared for a kernel with σ(x, y)."""

import dataclasses
import math

import numpy as np
from scipy.spatial import KDTree

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array, argument
from ...support.geometry import Geometry, Glued, cell_facets, cell_gradients, radii
from ._coefficient import PARTNER_DISTANCE, UNRESOLVED, Coefficient
from ._exterior import surround
from ._refinement import MAX_ADDED, cut_cells, follow_coefficient, too_fast_outside
from ._survey import HIGHEST_DEGREE, Survey, SurveyMesh

_MAX_SURVEYS = 40
_MODEST_DEGREE = {1: 28, 2: 16}  # above this degree of σ, cutting an outside cell is cheaper
_FARTHEST = 1000.0  # diameters, beyond which the mean of σ must be constant


class ExtendedMesh:
    """A mesh, extended by the outside cells that its free dofs reach, and σ's degree on each.

    Attributes:
        points: The mesh's vertices, then the vertices added outside it.
        cells: The mesh's cells within reach of a free dof, then the cells added outside it.
        degrees: The polynomial degree that fits σ on each cell.
        touching_degrees: The same where x and y both vary, as they do in cells that touch.
        rough_pairs: (2, m, 3): a few pairs of points x and y at which σ varies unusually fast.
        least_sigma: The smallest sample of σ.
        contrast: The largest sample of σ over the smallest.
        law: The radial part of γ, truncated at the distance to which the outside is meshed.
        tail: 2 ∫ of the radial part beyond that distance, or zero if it is negligible.
    """

    def __init__(
        self,
        geometry: Geometry,
        glued: Glued,
        free: int,
        whole: RadialLaw,
        tol: float,
        *,
        alone: bool = False,
    ) -> None:
        """The first `free` vertices of `geometry` are free; `whole` is γ on that mesh.

        If the mesh is `alone`, nothing lies outside it. A cell is active if it has a free vertex.
        The steps are:

        1. Sample σ from the active cells, and decide how far from them the cells must extend.
        2. Refuse a profile with breaks, a σ that has no limit far away if a tail remains, and a σ
           that jumps inside a cell of the mesh.
        3. Fill the outside with cells, and cut these cells along the jumps of σ.
        4. Sample σ to find the polynomial degree that it needs on each cell.
        """
        kernel, dim, finest, diameter = whole.kernel, whole.dim, whole.finest, whole.diameter
        assert callable(kernel.sigma)
        self.sigma = Coefficient(kernel.sigma, dim)
        self.free, self._alone = free, alone
        active = geometry.points[geometry.cells[geometry.cells[:, 0] < free]]
        self._active, self._radius = KDTree(active.mean(axis=1)), radii(active).max()
        cutoff = _cutoff(whole, budget.TAIL * tol)
        x, sampled = self._sample_sigma(active, cutoff)
        self.least_sigma, contrast = float(sampled.min()), sampled.max() / sampled.min()
        # A tail that links soft material to stiff counts for more.
        cutoff = _cutoff(whole, budget.TAIL * tol * min(1.0, budget.TAIL_CONTRAST / contrast))
        cutoff = min(cutoff, 1.01 * diameter) if alone else cutoff
        self.tail = float(whole.mass_beyond(cutoff)) if cutoff == _FARTHEST * diameter else 0.0
        self.law = RadialLaw(
            dataclasses.replace(kernel, horizon=cutoff), dim, finest, 2 * (diameter + cutoff)
        )
        self.law.floor = whole.floor
        require_smooth_profile(self.law)

        if self.tail:
            self._require_limit(x[:: 1 + len(x) // 200], tol)
        level = budget.SIGMA_JUMPS[dim] * tol
        inside = geometry.cells[self._gap(geometry.points[geometry.cells]) < cutoff]
        corners = geometry.points[inside]
        # σ may be anything beyond the horizon, so skip the cells whose partners could lie there.
        corners = corners[(PARTNER_DISTANCE + 1) * radii(corners) < cutoff]
        degrees = self.sigma.degrees(corners, level)
        if degrees.max(initial=0) >= UNRESOLVED[dim]:
            where = corners[degrees.argmax(), :, :dim].mean(axis=0)
            raise ValueError(
                f"{argument('sigma')} jumps or varies too fast inside the cell at "
                f"{where.tolist()}. Let facets follow its jumps (make it constant on each side of "
                "them), or refine the mesh."
            )

        self.points, self.contrast = geometry.points, contrast
        if alone:
            self._survey(inside, inside[:0], set(), budget.SIGMA_FIT[dim] * tol)
            return

        def level_outside(corners: Array) -> Array:
            """The relative error allowed in σ; more on cells that add little to a row."""
            distance = np.maximum(self._gap(corners), min(finest, cutoff) / 2)
            numbers = np.arange(corners.size // 3).reshape(-1, dim + 1)
            volume = cell_gradients(corners.reshape(-1, 3), numbers)[0]
            energy = self.law.symbol(1 / np.minimum(distance, diameter))
            share = budget.CORRELATED_OUTSIDE * volume * self.law(distance) / energy
            return level / np.clip(share * (distance < cutoff), 1e-12, 1)

        points, outside, boundary = _outside_of(geometry, glued, free, cutoff)
        self.points, outside = follow_coefficient(
            points, outside, boundary, self.sigma, level_outside
        )
        self._survey(inside, outside, boundary, budget.SIGMA_FIT[dim] * tol)

    def at_infinity(self, points: Array, radius: float = 2.0, angles: int = 64) -> Array:
        """For each point x, the mean of σ(x, y) over y on a large circle around an active cell.

        The circle is `radius` times as far out as the cells extend. In 1D it is two points.
        """
        turn = np.array([1.0, -1.0])
        if self.law.dim == 2:
            turn = np.exp(2j * np.pi * (np.arange(angles) + 0.5) / angles)
        directions = np.column_stack([turn.real, turn.imag, 0 * turn.real])
        far = self._active.data[0] + radius * self.law.horizon * directions
        return self.sigma.matrix(points, far).mean(axis=1)

    def _survey(
        self, inside: Array, outside: Array, boundary: set[tuple[int, ...]], level: float
    ) -> None:
        """Find σ's polynomial degree on all cells, and cut outside cells until it is modest."""
        dim, own, limit = self.law.dim, len(inside), len(outside) + MAX_ADDED
        outside = outside[self._gap(self.points[outside]) < self.law.horizon]
        found, self.rough_pairs = np.zeros((2, 0), dtype=np.int64), np.zeros((2, 0, 3))
        for rounds_left in reversed(range(_MAX_SURVEYS)):
            self.cells, first = np.vstack([inside, outside]).astype(np.int32), found.shape[1]
            mesh = SurveyMesh(self.points, self.cells, self.free, own, first, self._alone)
            survey = Survey(self.sigma, mesh, self.law, level, self.least_sigma)
            found = np.hstack([found, [survey.degrees[first:], survey.touching_degrees[first:]]])
            self.rough_pairs = self.rough_pairs if first else survey.rough_pairs
            self.least_sigma = survey.least
            self.contrast = max(self.contrast, survey.most / survey.least)
            unfit = found[0, own:] > _MODEST_DEGREE[dim]
            if not (unfit.any() and rounds_left and len(outside) < limit):
                break
            partners = survey.worst_partners[own:][unfit, None]
            self.points, outside, whole = cut_cells(
                self.points, outside, unfit, boundary, self.sigma, partners
            )
            if whole.all():
                break
            found = found[:, np.append(np.ones(own, dtype=bool), whole)]
        self.degrees, self.touching_degrees = found
        if self.degrees.max() > HIGHEST_DEGREE[dim]:
            raise too_fast_outside()

    def _gap(self, corners: Array) -> Array:
        """A lower bound on the distance of cells from the free dofs' stars."""
        return self._active.query(corners.mean(axis=1))[0] - radii(corners) - self._radius

    def _sample_sigma(self, active: Array, cutoff: float) -> tuple[Array, Array]:
        """Random points x of the cells, and σ(x, y) for random y within `cutoff` of them.

        A σ that is not symmetric at these pairs is refused.
        """
        random, dim = np.random.default_rng(0), active.shape[1] - 1
        x = np.tile(active, (max(2, 4000 // len(active)), 1, 1))
        x = np.einsum("ck,ckx->cx", random.dirichlet(np.ones(dim + 1), len(x)), x)
        offset = random.normal(size=x.shape) * (np.arange(3) < dim)
        longest = min(cutoff, 2 * np.ptp(active, axis=(0, 1)).max())
        distance = longest * random.uniform(0.01, 1, len(x))
        y = x + offset * (distance / np.linalg.norm(offset, axis=1))[:, None]
        if self._alone:
            y = x[KDTree(x).query(y)[1]]
            kept = np.linalg.norm(y - x, axis=1) < cutoff
            y = np.where(kept[:, None], y, x)
            y[:, 0] += 1e-6 * min(cutoff, self._radius) * (x == y).all(axis=1)
        return x, self.sigma.require_symmetric(x.T.copy(), y.T.copy())

    def _require_limit(self, x: Array, tol: float) -> None:
        """Refuse a σ whose mean over distant y still varies beyond the meshed exterior."""
        circles = ((2, 64), (1.01, 200), (37.3, 328))
        means = np.array([self.at_infinity(x, *circle) for circle in circles])
        spread = np.ptp(means, axis=0).max()
        if not (means.min() > 0 and spread * self.tail <= tol * self.least_sigma * self.law.floor):
            raise ValueError(
                f"{argument('sigma')} does not settle to positive values far from Ω, so its "
                "integral to an infinite horizon cannot be found to tol. Give a finite horizon."
            )


def _outside_of(
    geometry: Geometry, glued: Glued, free: int, cutoff: float
) -> tuple[Array, Array, set[tuple[int, ...]]]:
    """All points, the cells outside the mesh, and the facets among which is the mesh's boundary.

    Those cells share only fixed vertices with the mesh, and have copies of the others.
    """
    whole, count = glued.geometry, len(glued.geometry.points)
    points, outside = surround(whole.points, whole.cells, cutoff)
    numbers = np.full(len(points), -1)
    np.maximum.at(numbers, glued.origin[free:], np.arange(free, len(glued.origin)))
    added = np.setdiff1d(
        np.append(outside, np.arange(count, len(points))), np.flatnonzero(numbers >= 0)
    )
    numbers[added] = len(geometry.points) + np.arange(len(added))
    rim = whole.cells[np.isin(whole.cells, outside).any(axis=1)]
    boundary = set(map(tuple, np.sort(numbers[cell_facets(rim)[0]], axis=1).tolist()))
    return np.vstack([geometry.points, points[added]]), numbers[outside], boundary


def require_smooth_profile(law: RadialLaw) -> None:
    """Refuse a profile with a jump or a kink within the horizon; no rule for σ(x, y) has those."""
    if rough := [zone for zone in law.breaks if zone.low < law.horizon]:
        raise ValueError(
            "A variable sigma needs a smooth profile, but this one has a jump or a kink near "
            f"r = {rough[0].radius:.4g}. Use a smooth profile, or a constant sigma."
        )


def _cutoff(law: RadialLaw, negligible: float) -> float:
    """How far to mesh the outside: to the horizon, or less if γ's tail is `negligible`."""
    edges = law.panels.edges
    small_enough = edges[law.mass_beyond(edges) <= negligible * law.floor]
    return min(law.horizon, float(small_enough.min(initial=math.inf)), _FARTHEST * law.diameter)
