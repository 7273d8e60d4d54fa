"""The entries for a smooth σ(x, y), computed from the entries for σ = 1.

With A¹ for the exact entries for σ = 1, and Q for a low-order rule on pairs of cells,

    A_ij ≈ Q(σ)_ij + σ(x_i, x_j) (A¹_ij − Q(1)_ij).

The rule's error then counts only as far as σ changes across two stars. A¹ − Q(1) is the rule's
error for σ = 1, so each assembly measures whether the rule was fine enough.
"""

import itertools

from mpi4py import MPI

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...support import budget
from ...support.base import Array, Stopwatch, Team, collectively
from ...support.geometry import ClosePairs, balls, incidence
from ..regions import Border, CutMesh
from ._pair_blocks import PairBlocks
from ._pair_sums import add_blocks
from ._smoothness import NotSmooth, Smoothness, TolOutOfReach

_BATCH = 20_000  # pairs of cells
_CHUNK = 16_000  # entries at a time
_ATTEMPTS = {1: 10, 2: 4, 3: 3}  # by dimension; attempts cost more in higher dimensions
_NEARLY = 1.5  # an error below this multiple of the tolerance gets two more attempts
_MOST_EXCESS = 8.0  # beyond this multiple of the allowed error, `cells` is the quicker method
_AT_JUMPS = 16.0  # how much more the rules may err for hats that do not vanish where γ blows up


class Reweighting:
    """The rule Q and its correction, on the regions of a `CutMesh` or towards the outside."""

    def __init__(
        self,
        mesh: CutMesh,
        outside: Border | None,
        law: RadialLaw,
        smoothness: Smoothness,
        tol: float,
        coarsest: float,
        *,
        has_successor: bool,
        jumps: bool,
    ) -> None:
        """List the close pairs. `coarsest` is the radius of the largest star of any rank.

        With `has_successor`, the quadrature in `cells` takes over if this method misses `tol`.
        With `jumps`, functions may jump where cells touch, or on the boundary.
        """
        self._most_excess = _MOST_EXCESS * _AT_JUMPS**jumps if has_successor else np.inf
        self._attempts = _ATTEMPTS[law.dim] + jumps
        self._whole, self._law, self._smoothness, self._tol = mesh.whole, law, smoothness, tol
        self._coarsest, self._blocks = (
            coarsest,
            PairBlocks(mesh, outside, law, smoothness, tol, jumps=jumps),
        )
        self._outward, self._centroid_offsets = self._blocks.outward, _centroid_offsets(mesh)
        sets = self._blocks.simplices[: 2 if outside or len(mesh.sides) > 1 else 1]
        centres = np.concatenate(
            [mesh.glued.geometry.points[part.vertices].mean(axis=1) for part in sets]
        )
        sizes = np.concatenate([part.radii for part in sets])
        self._second_start = len(centres) - len(sets[-1].radii)
        self._pairs = ClosePairs(balls(centres, sizes), self._second_start, law.horizon)
        self._spans = self._pairs.spans(_BATCH) if all(len(part.radii) for part in sets) else []

    def applied(
        self, plain: scipy.sparse.csr_array, wanted: Array, team: Team, stopwatch: Stopwatch
    ) -> scipy.sparse.csr_array:
        """The `wanted` rows of A's lower triangle, from A¹'s lower triangle `plain`. Collective."""
        allowed = budget.SMOOTH_RULES[self._law.dim] * self._tol
        check = budget.SMOOTH_CHECK_OUTWARD if self._outward else budget.SMOOTH_CHECK
        plain.sort_indices()
        rows = np.repeat(np.arange(plain.shape[0]), np.diff(plain.indptr))
        with collectively(team.comm):
            sigma = self._at_vertices(rows, plain.indices)
        for attempt in itertools.count(1):
            with collectively(team.comm):
                weighted, unweighted = self._integrated(plain, wanted, allowed, team, stopwatch).T
            # Within the mesh, the diagonal follows from the row sums later.
            missed = (plain.data - unweighted) * ((rows != plain.indices) | bool(self._outward))
            error = self._error(rows, plain, missed, sigma, wanted)
            excess = error / (check[self._law.dim] * self._tol)
            if (excess := team.comm.allreduce(excess, MPI.MAX)) <= 1:
                values = weighted + sigma * missed
                return scipy.sparse.csr_array((values, plain.indices, plain.indptr), plain.shape)
            attempts = self._attempts + 2 * (excess < _NEARLY)
            if excess > self._most_excess or attempt >= attempts:
                break
            allowed /= 2 * excess
        raise TolOutOfReach

    def _at_vertices(self, rows: Array, columns: Array) -> Array:
        """σ for pairs of vertices. Beyond the horizon it need not be positive."""
        values, points = np.empty(len(rows)), np.ascontiguousarray(self._whole.points.T)
        for first in range(0, len(rows), _CHUNK):
            span = slice(first, first + _CHUNK)
            x, y = points[:, rows[span]], points[:, columns[span]]
            y += 1e-9 * (x == y).all(axis=0) * self._whole.star_radius[rows[span]] * np.eye(3, 1)
            values[span] = self._smoothness.sigma.unchecked(x, y)
        if not np.isfinite(values).all():
            raise NotSmooth.since(
                "it is not finite at all pairs of vertices near each other's horizon"
            )
        return values

    def _error(
        self, rows: Array, plain: scipy.sparse.csr_array, missed: Array, sigma: Array, wanted: Array
    ) -> float:
        """Estimate the error that `tol` bounds, from `missed` = A¹ − Q(1) and σ at the vertices."""
        whole, law, columns = self._whole, self._law, plain.indices
        each = np.arange(len(wanted))
        own = self._at_vertices(each, each)
        along_rays = self._outward.change if self._outward else 0.0
        change = np.maximum(self._smoothness.size(1, whole.star_radius), along_rays)
        distance = np.linalg.norm(whole.points[rows] - whole.points[columns], axis=1)
        near = distance < whole.star_radius[rows] + whole.star_radius[columns]
        far = missed * ~near
        share = (
            budget.SMOOTH_CHECK_NEAR + budget.SMOOTH_CHECK_SKEW[law.dim] * self._centroid_offsets
        )
        share = np.maximum(share[rows], share[columns])
        missed = missed * sigma * np.where(near & (not self._outward), share, 1)
        sums, squares, masses = np.zeros((3, len(wanted)))
        for here, there in ((rows, columns), (columns, rows)):
            # The rule's error for a distant vertex also enters the entries within the star. These
            # entries are corrected with σ at the star, and not with σ for the distant vertex.
            masses += np.bincount(here, far * (sigma - own[here]), len(wanted))
            length = np.maximum(distance, whole.star_radius[here] / 2)
            stiffness = interpolated_symbol(law.symbol, 1 / np.minimum(length, law.diameter))
            relative = missed * np.maximum(change[here], change[there]) / stiffness
            sums += np.bincount(here, relative * np.where(here == there, 0.5, 1.0), len(wanted))
            squares += np.bincount(here, relative**2, len(wanted))
        masses *= budget.SMOOTH_CHECK_FAR[law.dim]
        masses /= interpolated_symbol(law.symbol, 2 / whole.star_radius)
        errors = np.maximum(np.abs(sums) + np.sqrt(squares), np.abs(masses))
        errors /= whole.mass * np.abs(own)
        return float(errors[wanted].max(initial=0.0))

    def _integrated(
        self,
        pattern: scipy.sparse.csr_array,
        wanted: Array,
        allowed: float,
        team: Team,
        stopwatch: Stopwatch,
    ) -> Array:
        """Q(σ) and Q(1) for each entry of the pattern."""
        self._blocks.choose_rules(allowed, self._coarsest)
        matters = [wanted[dofs].any(axis=1) for dofs in self._blocks.dofs]

        def compute(span: range) -> tuple[Array, Array]:
            f, e = self._pairs(span)
            f -= self._second_start
            kept = matters[0][e] | matters[1][f]
            return self._blocks(e[kept], f[kept])

        entries, spans = np.zeros((pattern.nnz, 2)), self._spans
        csr = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
        for vertices, blocks in stopwatch.counted(team.map(compute, spans), len(spans)):
            add_blocks(vertices, blocks, bool(self._outward), *csr, entries)
        return entries


def _centroid_offsets(mesh: CutMesh) -> Array:
    """By vertex of the whole mesh, the distance to its hat function's centroid, in star radii."""
    skew = np.zeros(len(mesh.whole.points))
    for side in mesh.sides:
        corners, stars = side.cells.shape[1], incidence(side.cells, len(mesh.points))
        centres, volumes = mesh.points[side.cells].mean(axis=1), stars @ side.volumes
        used = np.flatnonzero(volumes)
        means = (stars @ (side.volumes[:, None] * centres))[used] / volumes[used, None]
        shifts = corners / (corners + 1) * np.linalg.norm(means - mesh.points[used], axis=1)
        np.maximum.at(skew, mesh.origin[used], shifts)
    return skew / mesh.whole.star_radius
