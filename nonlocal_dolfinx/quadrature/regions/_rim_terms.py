"""The terms that jumps add to the facet formula, in 2D and 3D.

For functions that are linear on each cell and zero elsewhere, the form over all of space is

    a(u, v) = J W Jᵀ + α M + κ K + R(u, v) + R(v, u),

where R pairs the facets of u with those at which v jumps. `docs/contributing/numerics.md` lists its
terms. Over a part of space the form is a(u, v) − a(u v, 1), with 1 for the indicator function of a
region. The second term is local, and needs the same pairs of facets.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...support import budget
from ...support.base import Array
from ...support.compiled import tabulate
from ...support.geometry import ClosePairs, Geometry, balls, facet_measures, incidence, radii
from ..facets import Formulas, assembled
from ._hat_means import HatMeans, hat_means
from ._rim_means import FacetData, RimKernel
from ._sides import Border, OrientedFacets, Side

PAIRS_AT_ONCE = 150_000
_CLOSEST = 1e-2  # the least distance of facets that do not touch, over the least altitude

type Batch = Callable[[], scipy.sparse.coo_array]


def rim_kernel(formulas: Formulas, law: RadialLaw, tol: float, *, jumps: bool) -> RimKernel:
    """Tabulate the derivatives of a gauge's H. Without `jumps`, u must be continuous."""
    integrand = formulas.gauge.integrand
    edge = integrand.table.scale**-0.5
    derivatives = tabulate(
        formulas.potential.derivative_means(law, jumps=jumps),
        min(_CLOSEST * law.finest, edge / 2),
        edge * math.sqrt(integrand.table.high) * (1 - 1e-9),
        edge,
    )
    allowed = budget.RIM_TERMS[law.dim] * tol
    return RimKernel(integrand, derivatives, formulas.gauge.support, allowed, jumps)


class RimTerms:
    """The terms between the facets e of a `Side` and the facets f of a `Border`.

    Each matrix that it gives is to be added together with its transpose.

    Attributes:
        slopes: J, with a row for each facet e.
    """

    def __init__(
        self,
        whole: Geometry,
        side: Side,
        rim: Border,
        law: RadialLaw,
        kernel: RimKernel,
        kappa: float,
    ) -> None:
        """Measure the facets, whose vertices are those of `whole`."""
        self._points, self._side, self._rim = whole.points, side, rim
        self._kernel, self._kappa, self._dim = kernel, kappa, law.dim
        self._corners = [whole.points[faces.vertices] for faces in (side.faces, rim.faces)]
        self._measures = [facet_measures(part) for part in self._corners]
        own = side.faces._replace(normals=side.faces.normals * side.has_jump[:, None])
        self._own = _facet_data(whole, own, self._corners[0], law)
        self._other = _facet_data(whole, rim.faces, self._corners[1], law)
        # The outward normal of the facet opposite vertex k, times its measure, is −n |T| ∇φ_k.
        self._stiffness = np.einsum("c,cik,cjk->cij", side.volumes, side.gradients, side.gradients)
        self._shape = len(side.on_rim), side.size
        self.slopes = assembled(law.dim * self._stiffness, side.opposite, side.cells, self._shape)
        self._among_jumps = np.cumsum(side.has_jump) - 1

    def batches(self, wanted: Array) -> list[Batch]:
        """Functions whose matrices add up to R(u, v) − a(u v, 1) / 2 in the `wanted` rows."""
        rim, joined = self._rim, np.concatenate(self._corners)
        spheres = balls(joined.mean(axis=1), radii(joined))
        pairs = ClosePairs(spheres, self._shape[0], self._kernel.support)
        own = self._cells @ wanted[self._side.cells].any(axis=1) > 0
        other = (abs(rim.jumps) @ wanted[: rim.jumps.shape[1]]).reshape(-1, self._dim).any(axis=1)

        def compute(span: range) -> scipy.sparse.coo_array:
            f, e = pairs(span)
            f -= len(own)
            kept = own[e] | other[f]
            return self.of_pairs(e[kept], f[kept], masses=True).tocoo()

        return [partial(compute, span) for span in pairs.spans(PAIRS_AT_ONCE)]

    def of_pairs(self, e: Array, f: Array, *, masses: bool = False) -> scipy.sparse.csr_array:
        """The part of R from some pairs of facets, and with `masses` that of −a(u v, 1) / 2."""
        result = scipy.sparse.csr_array(2 * (self._side.size,))
        for second in (False, True):
            chosen = self._side.has_jump[e] == second
            if chosen.any():
                pairs, facets = (e[chosen], f[chosen]), (self._own, self._other)
                means = hat_means(self._kernel, self._points, facets, pairs, second=second)
                if self._rim.jumps.nnz:
                    result += self._across(*pairs, means)
                if masses:
                    result -= self._masses(*pairs, means)
        return result

    def _across(self, e: Array, f: Array, means: HatMeans) -> scipy.sparse.csr_array:
        """R: the slopes and the jumps of u on e, against the jumps of v on f."""
        n, jumps, areas = self._dim, self._rim.jumps, self._measures[1][f, None]
        (facets, place), (others, column) = (np.unique(k, return_inverse=True) for k in (e, f))
        corners, width = n * column[:, None] + np.arange(n), n * len(others)

        def rows_times(matrix: scipy.sparse.csr_array, blocks: Array, rows: Array) -> Array:
            return matrix.T @ assembled(blocks, rows, corners, (matrix.shape[0], width))

        total = rows_times(self.slopes[facets], (areas * means.first_y)[:, None], place[:, None])
        if len(means.second_xy):
            cosines = self._cosines(e, f)
            curls = np.einsum("pak,pbk->pab", self._curls[0][e], self._curls[1][f])
            blocks = cosines[:, None, None] * means.second_xy - means.plain[:, None, None] * curls
            blocks *= (self._measures[0][e, None] * areas / 2)[..., None]
            own = self._side.border.jumps[_corners_of(self._among_jumps[facets], n)]
            total += rows_times(own, blocks, n * place[:, None] + np.arange(n))
            if self._kappa and means.same.any():
                shares = np.repeat(self._kappa / n * means.same * cosines, n).reshape(-1, 1, n)
                total += rows_times(self._mean_slopes[facets], shares, place[:, None])
        return (total @ jumps[_corners_of(others, n)]).tocsr()

    def _masses(self, e: Array, f: Array, means: HatMeans) -> scipy.sparse.csr_array:
        """Half of a(u v, 1), where 1 jumps at the facets f that bound their region."""
        n, side = self._dim, self._side
        facets, place = np.unique(e, return_inverse=True)
        areas = self._measures[1][f] * self._rim.on_rim[f]
        cells = self._cells[facets].tocoo()
        row, cell = cells.row, cells.col
        corner = (side.opposite[cell] == facets[row, None]).argmax(axis=1)
        each, on_facet = np.arange(len(cell))[:, None], side.corners_of(cell, corner)
        stiffness, signs = self._stiffness[cell], side.signs[cell, corner]

        def summed(values: Array, weights: Array) -> Array:
            """For each cell at a facet e, the sum over the facets f."""
            sums = scipy.sparse.csc_array((weights, place, np.arange(len(e) + 1)))
            return (sums @ values.reshape(len(e), -1))[row]

        # Δ(u v) = 2 ∇u · ∇v in each cell. Gauss's theorem moves that onto the cell's facets.
        normals = summed(self._other.normals[f], areas * means.plain)
        blocks = n * (side.gradients[cell, corner] * normals).sum(axis=1)[:, None, None] * stiffness
        single = np.zeros(side.cells[cell].shape)
        single[each, on_facet] = summed(means.first_x, areas)
        if len(means.second_xx):
            cosines = self._cosines(e, f) * self._rim.on_rim[f]
            single[each, on_facet] += (
                self._kappa / (2 * n) * signs[:, None] * summed(cosines, 1.0 * means.same)
            )
            double = summed(means.second_xx, areas * cosines * self._measures[0][e] / 2)
            places = each[..., None], on_facet[:, :, None], on_facet[:, None]
            blocks[places] += (signs[:, None] * double).reshape(-1, n, n)
        blocks += n * stiffness[each[:, 0], corner, :, None] * single[:, None]
        return assembled(blocks, side.cells[cell], side.cells[cell], 2 * (side.size,))

    def _cosines(self, e: Array, f: Array) -> Array:
        return np.einsum("pk,pk->p", self._own.normals[e], self._other.normals[f])

    @cached_property
    def _cells(self) -> scipy.sparse.csr_array:
        """For each facet e, its cells."""
        return incidence(self._side.opposite, self._shape[0])

    @cached_property
    def _mean_slopes(self) -> scipy.sparse.csr_array:
        """For each facet e, minus the mean of both sides' normal derivatives, times its measure."""
        side = self._side
        blocks = self._dim / 2 * side.signs[..., None] * self._stiffness
        return assembled(blocks, side.opposite, side.cells, self._shape)

    @cached_property
    def _curls(self) -> list[Array]:
        """For the facets e and f, the surface curls (facets, n, 3) of their hats."""
        found = []
        for facets in (self._own, self._other):
            slopes = facets.slopes.reshape(-1, 2, 3)
            slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
            found.append(np.cross(facets.normals[:, None], slopes[:, : self._dim]))
        return found


def _corners_of(facets: Array, dim: int) -> Array:
    """The rows of `Border.jumps` for some facets."""
    return (dim * facets[:, None] + np.arange(dim)).ravel()


def _facet_data(
    whole: Geometry, faces: OrientedFacets, corners: Array, law: RadialLaw
) -> FacetData:
    vertices, edges = faces.vertices, corners[:, 1:] - corners[:, :1]
    slopes = np.zeros((len(edges), 2, 3))
    if law.dim == 2:
        slopes[:, :1] = edges / np.square(edges).sum(axis=2, keepdims=True)
    else:
        normal = np.cross(edges[:, 0], edges[:, 1])[:, None]
        squared = np.square(normal).sum(axis=2, keepdims=True)
        slopes[:] = np.cross(edges[:, ::-1], normal) * [[1], [-1]] / squared
    thickness = whole.thickness[vertices].max(axis=1)
    energy = thickness * interpolated_symbol(law.symbol, 1 / thickness)
    widest = min(law.horizon, law.diameter)
    least = np.minimum(energy, widest * law.symbol(1 / widest))
    sizes = np.column_stack([radii(corners), thickness, energy, least])
    normals = faces.normals / facet_measures(corners)[:, None]
    return FacetData(vertices, normals, slopes.reshape(-1, 6), sizes)
