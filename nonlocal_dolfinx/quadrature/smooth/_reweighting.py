"""The entries for a smooth σ(x, y), from those for σ = 1.

With A¹ for the exact entries for σ = 1, and Q for a modest rule on pairs of cells,

    A_ij ≈ Q(σ)_ij + σ(x_i, x_j) (A¹_ij − Q(1)_ij).

The rule's error then counts only as far as σ changes across two stars. A¹ − Q(1) is that error
itself, so each assembly measures whether the rule was fine enough.
"""

import math

from mpi4py import MPI

import numpy as np
import scipy.sparse
from numpy.polynomial import chebyshev

from ... import budget
from ...base import Array, Stopwatch, Team, collectively
from ...compiled import padded_length, tabulate
from ...geometry import ClosePairs, balls, facet_rules, make_workspace, radii, ray_rules
from ...radial import RadialLaw, interpolated_symbol
from ..regions import Border, CutMesh, Side
from ._outward import OutwardRays
from ._pair_points import (
    FAILED,
    SHARPNESS,
    Demands,
    Simplices,
    list_pairs,
    make_room,
    simplex_rules,
)
from ._pair_sums import add_blocks, largest_change, sum_pairs, weigh
from ._smoothness import NotSmooth, Smoothness

_BATCH = 20_000  # pairs of cells
_BUFFER = 16_000  # points at a time, to stay in the cache
_MOST_POINTS = 20_000_000  # of one pair
_ATTEMPTS = 3
_MOST_RAY_POINTS = 24
_SURPRISE = 4.0  # how many times more than in the survey σ may change across a pair


class Reweighting:
    """Q on the regions of a `CutMesh`, or between its one region and the outside."""

    def __init__(
        self,
        mesh: CutMesh,
        outside: Border | None,
        law: RadialLaw,
        smoothness: Smoothness,
        tol: float,
        coarsest: float,
    ) -> None:
        """`coarsest` is the radius of the largest star of any rank."""
        self._whole, self._law, self._smoothness, self._tol = mesh.whole, law, smoothness, tol
        self._coarsest, self._outward = coarsest, outside and OutwardRays(smoothness, law, tol)
        first, second = (_cells_of(mesh, side) for side in (mesh.sides[0], mesh.sides[-1]))
        self._hats = first[1], second[1]
        self._simplices = first[0], second[0]
        if outside:
            vertices, normals = outside.faces
            self._simplices = first[0], Simplices(vertices, np.ones(len(vertices)), normals)
        two_sets = outside is not None or len(mesh.sides) > 1
        corners = [self._whole.points[part.vertices] for part in self._simplices[: 1 + two_sets]]
        centres = np.concatenate([part.mean(axis=1) for part in corners])
        self._sizes, self._later = (
            np.concatenate([*map(radii, corners)]),
            len(corners[0]) * two_sets,
        )
        self._pairs = ClosePairs(balls(centres, self._sizes), self._later, law.horizon)
        self._spans = self._pairs.spans(_BATCH) if all(map(len, corners)) else []
        self._reach = min(law.horizon, 1.01 * law.diameter)
        self._table = tabulate(
            [law], 1e-9 * min(law.finest, self._reach), 0.999 * self._reach, self._reach
        )

    def applied(
        self, plain: scipy.sparse.csr_array, wanted: Array, team: Team, stopwatch: Stopwatch
    ) -> scipy.sparse.csr_array:
        """The lower triangle for σ from that for σ = 1, right in the `wanted` rows. Collective."""
        allowed = budget.SMOOTH_RULES[self._law.dim] * self._tol
        plain.sort_indices()
        rows = np.repeat(np.arange(plain.shape[0]), np.diff(plain.indptr))
        with collectively(team.comm):
            sigma = self._at_vertices(rows, plain.indices)
        for _ in range(_ATTEMPTS):
            with collectively(team.comm):
                weighted, unweighted = self._integrated(plain, wanted, allowed, team, stopwatch).T
            # Within the mesh, the diagonal follows from the row sums later.
            missed = (plain.data - unweighted) * ((rows != plain.indices) | bool(self._outward))
            excess = self._error(rows, plain, missed * sigma, wanted) / (
                budget.SMOOTH_CHECK * self._tol
            )
            if (excess := team.comm.allreduce(excess, MPI.MAX)) <= 1:
                return scipy.sparse.csr_array(
                    (weighted + sigma * missed, plain.indices, plain.indptr), plain.shape
                )
            allowed /= 2 * excess
        raise NotSmooth(f"the rules for it do not reach tol={self._tol:g} on this mesh")

    def _at_vertices(self, rows: Array, columns: Array) -> Array:
        """σ for pairs of vertices. Beyond the horizon it need not be positive."""
        values, points = np.empty(len(rows)), np.ascontiguousarray(self._whole.points.T)
        for first in range(0, len(rows), _BUFFER):
            span = slice(first, first + _BUFFER)
            x, y = points[:, rows[span]], points[:, columns[span]]
            y += 1e-9 * (x == y).all(axis=0) * self._whole.reach[rows[span]] * np.eye(3, 1)
            values[span] = self._smoothness.sigma.unchecked(x, y)
        if not np.isfinite(values).all():
            raise NotSmooth("it is not finite at all pairs of vertices near each other's horizon")
        return values

    def _error(
        self, rows: Array, plain: scipy.sparse.csr_array, missed: Array, wanted: Array
    ) -> float:
        """An estimate of what `tol` bounds, from the errors of Q(1) times σ at the vertices."""
        whole, law, columns = self._whole, self._law, plain.indices
        each = np.arange(len(wanted))
        own = self._at_vertices(each, each)
        change = np.maximum(
            self._smoothness.size(1, whole.reach), self._outward.change if self._outward else 0.0
        )
        distance = np.linalg.norm(whole.points[rows] - whole.points[columns], axis=1)
        near = distance < whole.reach[rows] + whole.reach[columns]
        missed = missed * np.where(near & (not self._outward), budget.SMOOTH_CHECK_NEAR, 1.0)
        sums, squares = np.zeros((2, len(wanted)))
        for here, there in ((rows, columns), (columns, rows)):
            length = np.maximum(distance, whole.reach[here] / 2)
            stiffness = interpolated_symbol(law.symbol, 1 / np.minimum(length, law.diameter))
            relative = missed * np.maximum(change[here], change[there]) / stiffness
            sums += np.bincount(here, relative * np.where(here == there, 0.5, 1.0), len(wanted))
            squares += np.bincount(here, relative**2, len(wanted))
        errors = (np.abs(sums) + np.sqrt(squares)) / (whole.mass * np.abs(own))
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
        demands, entries = self._demands(allowed), np.zeros((pattern.nnz, 2))
        first, second = (part.vertices for part in self._simplices)
        matters = wanted[first].any(axis=1), wanted[second].any(axis=1)

        def compute(span: range) -> tuple[Array, Array]:
            f, e = self._pairs(span)
            sizes, f = self._sizes[e] + self._sizes[f], f - self._later
            kept = matters[0][e] | matters[1][f]
            vertices = [first[e[kept]]] if self._outward else [first[e[kept]], second[f[kept]]]
            return np.hstack(vertices), self._blocks(demands, e[kept], f[kept], sizes[kept])

        spans, csr = (
            self._spans,
            (pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)),
        )
        for vertices, blocks in stopwatch.counted(team.map(compute, spans), len(spans)):
            add_blocks(vertices, blocks, bool(self._outward), *csr, entries)
        return entries

    def _blocks(self, demands: Demands, e: Array, f: Array, sizes: Array) -> Array:
        """The local matrices of pairs. σ is called once for as many as fit into a buffer."""
        rules, corners = simplex_rules(), (self._law.dim + 1) * (1 if self._outward else 2)
        spaces, done = (make_workspace(facet_rules()), make_room(rules)), 0
        blocks, ends = np.empty((len(e), corners, corners, 2)), np.empty(len(e), dtype=np.int64)
        listed, values = np.empty((2, SHARPNESS + 1, _BUFFER + 8))  # no multiple of a page
        while done < len(e):
            pairs = e[done:], f[done:]
            count = list_pairs(
                self._whole.points,
                self._simplices,
                pairs,
                demands,
                rules,
                spaces,
                listed,
                ends[done:],
            )
            if count == FAILED or listed.shape[1] > _MOST_POINTS:
                raise NotSmooth(f"the rules for it do not reach tol={self._tol:g} on this mesh")
            if count == 0:
                listed, values = np.empty((2, len(listed), 2 * listed.shape[1]))
                continue
            span = slice(done, done := done + count)
            weights = self._weights(listed, ends[span], sizes[span])
            sum_pairs(self._hats, pairs, ends[span], listed, weights, values, blocks[span])
        return blocks

    def _weights(self, listed: Array, ends: Array, sizes: Array) -> Array:
        """The listed weights times γ, with σ and without it."""
        count = int(ends[-1])
        weights = np.empty((2, count))
        if not count:
            return weights
        if self._outward:
            return self._outward.weights(listed, count)
        weigh(self._table, 0, self._reach, listed, weights[1:])
        weights[0] = self._smoothness.sigma(listed[:3, :count], listed[3:6, :count])
        expected = _SURPRISE * self._smoothness.rates[1:3].max()
        if largest_change(ends, weights, expected * sizes + self._tol) > 1:
            raise NotSmooth("it has a narrow feature")
        weights[0] *= weights[1]
        return weights

    def _demands(self, allowed: float) -> Demands:
        law, n, smoothness, outward = self._law, self._law.dim, self._smoothness, self._outward
        first = math.floor(2 * math.log2(min(law.finest, law.horizon) / 4))
        r = 2.0 ** (np.arange(first, 2 * math.log2(law.diameter) + 1) / 2)
        within = np.minimum(r, law.horizon)
        strength = (
            law.mass_beyond(within / 2)
            if outward
            else law.sphere * law.largest_beyond(within) * within**n
        )
        by_octave = np.array([strength, np.maximum.accumulate(strength), law.symbol(1 / r)])
        at_sphere = law.sphere * float(law(np.array([self._reach]))[0]) * self._reach ** (n - 1)

        least_change = outward.change if outward else 0.0
        change = max(least_change, float(smoothness.size(1, self._coarsest)))
        t = chebyshev.chebpts1(2 * _MOST_RAY_POINTS)
        along = min(law.horizon, 2 * self._coarsest) * (1 + t) / 2
        terms = np.abs(law(along) * along**law.power @ chebyshev.chebvander(t, len(t) - 1))
        profile_degree = int(
            np.flatnonzero(change * terms >= budget.SMOOTH_RAYS * allowed * terms.max()).max(
                initial=0
            )
        )
        degree = smoothness.degree_on(self._coarsest)
        count = 1 + int(math.hypot(degree, profile_degree) + n - 1) // 2 + (2 if outward else 0)
        two_suffice = degree <= budget.TWO_POINT_DEGREE and not outward
        count = padded_length(count + 1) if two_suffice else count
        total, power = (2 * n - 1, max(law.power, n) - 1) if outward else (2 * n, law.power)
        flat = law.power == 0 and not (
            outward or law.kernel.profile or law.kernel.width or law.fades
        )
        return Demands(
            self._reach,
            0.0 if flat else budget.SMOOTH_STEEPNESS * max(1.0, power) ** 0.25,
            law.feature,
            budget.SPREAD_JUMP_ERROR[n] * at_sphere,
            by_octave,
            first,
            smoothness.rates,
            least_change,
            allowed,
            ray_rules(total, power, min(count, _MOST_RAY_POINTS)),
            two_suffice,
            self._table,
            degree,
        )


def _cells_of(mesh: CutMesh, side: Side) -> tuple[Simplices, Array]:
    """A region's cells in the whole mesh, and their hats as `sum_pairs` takes them."""
    hats = np.concatenate([mesh.points[side.cells[:, :1]], side.gradients], axis=1)
    return Simplices(mesh.origin[side.cells], side.volumes, np.empty((0, 3))), hats
