"""The local matrices of pairs of simplices by low-order rules, with σ and with σ = 1."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ...kernels.laws import RadialLaw
from ...support import budget
from ...support.base import Array, offsets
from ...support.compiled import tabulate
from ...support.geometry import facet_rules, make_workspace, radii, ray_rules, simplex_rule
from ..regions import Border, CutMesh, Side
from ._outward import OutwardRays
from ._pair_points import (
    FAILED,
    SHARPNESS,
    ErrorModel,
    SimplexSet,
    list_pairs,
    make_scratch,
    simplex_rules,
)
from ._pair_sums import largest_change, sum_pairs, weigh
from ._rays import Cones, fill_rays, move_along_rays
from ._smoothness import NotSmooth, Smoothness, TolOutOfReach

_BUFFER = 8_008  # points at a time, to stay in the cache; not a multiple of the page size
_MOST_POINTS = 20_000_000  # of one pair
_MOST_RAY_POINTS = 24
_CHANGE_MARGIN = 4.0  # how many times more than `Smoothness` predicts σ may change across a pair


class PairBlocks:
    """Local matrices for a cell of each region, or for a cell and a facet of `outside`.

    Attributes:
        simplices: The two sets of cells or facets, with the vertex numbers of the glued mesh.
        dofs: The hats of each, as the whole mesh numbers them. A facet of the outside has none.
        outward: The rule for the rays beyond the facets, or None without `outside`.
    """

    def __init__(
        self,
        mesh: CutMesh,
        outside: Border | None,
        law: RadialLaw,
        smoothness: Smoothness,
        tol: float,
        *,
        jumps: bool,
    ) -> None:
        self._points, self._jumps = mesh.glued.geometry.points, jumps
        self._law, self._smoothness, self._tol = law, smoothness, tol
        self.outward = outside and OutwardRays(smoothness, law, tol)
        first, second = (_cells_of(mesh, side) for side in (mesh.sides[0], mesh.sides[-1]))
        self._hats, self.simplices = (first[1], second[1]), (first[0], second[0])
        self.dofs = [mesh.origin[mesh.sides[k].cells] for k in (0, -1)]
        if outside:
            vertices, normals = outside.faces
            self.dofs[1] = vertices[:, :0]
            measures = np.linalg.norm(normals, axis=1)
            self._normals = np.ascontiguousarray(normals.T / measures)
            self.simplices = first[0], SimplexSet(vertices, measures, radii(self._points[vertices]))
        self._cutoff = cutoff = min(law.horizon, 1.01 * law.diameter)
        terms = 4 if tol >= budget.FOUR_TERMS_FROM else 6
        self._table = tabulate([law], 1e-9 * min(law.finest, cutoff), 0.999 * cutoff, cutoff, terms)

    def choose_rules(self, allowed: float, coarsest: float) -> None:
        """Choose the rules for a relative error, on a mesh whose largest star has this radius."""
        law, n, smoothness, outward = self._law, self._law.dim, self._smoothness, self.outward
        first = math.floor(2 * math.log2(min(law.finest, law.horizon) / 4))
        r = 2.0 ** (np.arange(first, 2 * math.log2(law.diameter) + 1) / 2)
        within = np.minimum(r, law.horizon)
        if outward:
            strength = law.mass_beyond(within / 2)
            blow_up, least_change = max(law.power, n) - 1, outward.change
        else:
            strength = law.sphere * law.largest_beyond(within) * within**n
            blow_up, least_change = law.power, 0.0
        layer = law.sphere * law(np.array([self._cutoff]))[0] * self._cutoff ** (n - 1)
        layer *= (budget.OUTWARD_KINK if outward else 1.0) / law.symbol(1 / self._cutoff)
        varies = outward or law.kernel.profile or law.kernel.width or law.fades
        flat = law.power == 0 and not varies
        self._model = ErrorModel(
            self._cutoff,
            0.0 if flat else budget.SMOOTH_STEEPNESS * max(1.0, blow_up) ** 0.25,
            law.feature,
            float(budget.MOLLIFIER_ERROR[n] * layer),
            np.array([strength, np.maximum.accumulate(strength), law.symbol(1 / r)]),
            first,
            smoothness.rates,
            least_change,
            allowed,
        )

        t = chebyshev.chebpts1(2 * _MOST_RAY_POINTS)
        along = min(law.horizon, 2 * coarsest) * (1 + t) / 2
        terms = np.abs(law(along) * along**law.power @ chebyshev.chebvander(t, len(t) - 1))
        change = max(least_change, float(smoothness.size(1, coarsest)))
        profile_degree = np.flatnonzero(
            change * terms >= budget.SMOOTH_RAYS * allowed * terms.max()
        )
        self._degree = smoothness.degree_on(coarsest)
        count = 1 + int(math.hypot(self._degree, profile_degree.max(initial=0)) + n) // 2
        if outward:
            count = max(count + 1, math.ceil(allowed ** (-1 / budget.OUTWARD_DECAY)))
        dimensions = 2 * n - bool(outward)
        self._rays = {False: ray_rules(dimensions, blow_up, min(count, _MOST_RAY_POINTS))}
        if self._jumps:
            # The integral along a ray to the outside is a constant plus a power of its start.
            count, milder = (count + 4, abs(law.power - n)) if outward else (count + 1, None)
            count = min(count, _MOST_RAY_POINTS)
            self._rays[True] = ray_rules(dimensions, blow_up, count, 0, milder)

    def __call__(self, e: Array, f: Array) -> tuple[Array, Array]:
        """The hats and local matrices (see `sum_pairs`) of the pairs (e, f), reordered."""
        first, second = self.simplices[0].vertices[e], self.simplices[1].vertices[f]
        is_shared = np.logical_or.reduce([first == column[:, None] for column in second.T])
        counts, hats = is_shared.sum(axis=1), np.hstack([self.dofs[0][e], self.dofs[1][f]])
        kinds = 2 * counts
        if self._jumps:
            kinds += counts > (self.dofs[0][e][:, :, None] == self.dofs[1][f][:, None]).sum(
                axis=(1, 2)
            )
        order, blocks = np.argsort(kinds, kind="stable"), np.empty((*hats.shape, hats.shape[1], 2))
        for kind, (start, stop) in enumerate(itertools.pairwise(offsets(np.bincount(kinds)))):
            some = order[start:stop]
            face = self._points[first[some][is_shared[some]]].reshape(len(some), kind // 2, 3)
            self._fill(e[some], f[some], face, blocks[start:stop], jumps=bool(kind % 2))
        return hats[order], blocks

    def _fill(self, e: Array, f: Array, face: Array, blocks: Array, *, jumps: bool) -> None:
        """Fill the `blocks` of pairs that share a `face` (pairs, corners, 3), buffer by buffer."""
        rules, ends, done = simplex_rules(), np.empty(len(e), dtype=np.int64), 0
        spaces = make_workspace(facet_rules()), make_scratch(rules)
        listed, scratch, moved = np.empty((3, SHARPNESS + 1, _BUFFER))
        model = self._model
        if self.outward or face.size:
            relief = budget.SMOOTH_OUTWARD if self.outward else budget.SMOOTH_TOUCHING
            model = model._replace(allowed=relief[self._law.dim] * model.allowed)
        while done < len(e):
            pairs = e[done:], f[done:]
            count = list_pairs(
                self._points, self.simplices, pairs, model, rules, spaces, listed, ends[done:]
            )
            if count == FAILED or listed.shape[1] > _MOST_POINTS:
                raise TolOutOfReach
            if count == 0:
                listed, scratch, moved = np.empty((3, len(listed), 4 * listed.shape[1]))
                continue
            span = slice(done, done := done + count)
            batch = e[span], f[span], ends[span]
            if jumps:  # the hats do not just grow along a ray, so each of its points is summed
                blocks[span], part = 0.0, np.zeros_like(blocks[span])
                for weights in self._along_rays(listed, batch, face[span], moved, jumps=True):
                    sum_pairs(self._hats, pairs, ends[span], moved, weights, scratch, part)
                    blocks[span] += part
                continue
            if face.size:
                rays = self._along_rays(listed, batch, face[span], moved, jumps=False)
                weights = functools.reduce(np.add, rays)
            else:
                weights = self._weights(listed, batch)
            sum_pairs(self._hats, pairs, ends[span], listed, weights, scratch, blocks[span])

    def _along_rays(
        self,
        listed: Array,
        batch: tuple[Array, Array, Array],
        face: Array,
        moved: Array,
        *,
        jumps: bool,
    ) -> Iterator[Array]:
        """Move the points on the cones' bases to each node of their rays, and yield its weights."""
        shared, ends = face.shape[1], batch[2]
        rule, dimensions = self._rays[jumps][shared], 2 * self._law.dim - bool(self.outward)
        two_suffice = self._degree <= budget.TWO_POINT_DEGREE and not (self.outward or jumps)
        count = min(2, rule.shape[1]) if two_suffice else rule.shape[1]
        nodes, shares = np.empty((2, count, ends[-1]))
        cones = Cones(shared, dimensions - shared, rule, self._cutoff)
        fill_rays(cones, self._table, listed, nodes, shares)
        if jumps:
            shares /= nodes**2
        for barycentric, weight in zip(
            *simplex_rule(shared - 1, self._degree + 2 * jumps), strict=True
        ):
            apexes = barycentric @ face
            for row in range(len(nodes)):
                move_along_rays(apexes, ends, listed, (nodes, shares), row, moved)
                yield weight * self._weights(moved, batch)

    def _weights(self, listed: Array, batch: tuple[Array, Array, Array]) -> Array:
        """The quadrature weights times γ, in rows with σ and without. `batch` is (e, f, ends)."""
        e, f, ends = batch
        count, weights = int(ends[-1]), np.empty((2, ends[-1]))
        if not count:
            return weights
        if self.outward:
            normals = self._normals[:, f].repeat(np.diff(ends, prepend=0), axis=1)
            return self.outward.weights(listed, normals)
        weigh(self._table, 0, self._cutoff, listed, weights[1:])
        weights[0] = self._smoothness.sigma(listed[:3, :count], listed[3:6, :count])
        sizes = self.simplices[0].radii[e] + self.simplices[1].radii[f]
        expected = (
            _CHANGE_MARGIN * max(self._smoothness.rates[1], self._smoothness.rates[2]) * sizes
        )
        if largest_change(ends, weights, expected + self._tol) > 1:
            raise NotSmooth.since("it has a narrow feature")
        weights[0] *= weights[1]
        return weights


def _cells_of(mesh: CutMesh, side: Side) -> tuple[SimplexSet, Array]:
    """A region's cells in the glued mesh, and their hat functions in the form for `sum_pairs`."""
    corners = mesh.points[side.cells]
    hats = np.concatenate([corners[:, :1], side.gradients], axis=1)
    return SimplexSet(mesh.glued.origin[side.cells], side.volumes, radii(corners)), hats
