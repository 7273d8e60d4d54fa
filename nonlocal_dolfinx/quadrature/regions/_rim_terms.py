"""The terms that the boundary (the rim) of a region adds to the facet formula.

Let D = (u(x) − u(y)) (v(x) − v(y)). Moving the two Laplacians from H onto D, for x in a region A
and y in a region B, leaves J W Jᵀ and the terms R(A, ∂B) and R(B, ∂A);
`docs/contributing/numerics.md` lists them. Each has D or a derivative of it as a factor, so none is
infinite, whatever the order of the kernel.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw, interpolated_symbol
from ...support import budget
from ...support.base import Array
from ...support.compiled import tabulate
from ...support.geometry import (
    ClosePairs,
    Geometry,
    balls,
    facet_measures,
    facet_rules,
    incidence,
    make_workspace,
    radii,
)
from ..facets import OVERLAP, Formulas, assembled
from ._rim_means import FIRST, MEANS, SECOND, FacetData, RimKernel, make_scratch, rim_means
from ._sides import Border, CutMesh, OrientedFacets, Side

_BATCH = 150_000  # pairs of facets
_CLOSEST = 1e-2  # the least distance of facets that do not touch, over the least altitude

type Batch = Callable[[], scipy.sparse.coo_array]


def rim_kernel(formulas: Formulas, law: RadialLaw, tol: float) -> RimKernel:
    """Tabulate the derivatives of a gauge's H."""
    integrand = formulas.gauge.integrand
    edge = integrand.table.scale**-0.5
    derivatives = tabulate(
        formulas.potential.derivative_means(law.dim),
        min(_CLOSEST * law.finest, edge / 2),
        edge * math.sqrt(integrand.table.high) * (1 - 1e-9),
        edge,
    )
    allowed = budget.RIM_TERMS[law.dim] * tol
    return RimKernel(integrand, derivatives, formulas.gauge.support, allowed)


class RimTerms:
    """R(A, ∂B) in 2D and 3D, as a sum of matrices on the vertices of a `CutMesh`."""

    def __init__(
        self, mesh: CutMesh, side: Side, rim: Border, law: RadialLaw, kernel: RimKernel
    ) -> None:
        self._mesh, self._side, self._rim, self._kernel = mesh, side, rim, kernel
        both = side.faces._replace(vertices=mesh.origin[side.faces.vertices]), rim.faces
        corners = [mesh.whole.points[faces.vertices] for faces in both]
        self._measures = [facet_measures(part) for part in corners]
        own, other = (
            _facet_data(mesh.whole, *part, law) for part in zip(both, corners, strict=True)
        )
        self._facet_data = own, other
        joined = np.concatenate(corners)
        spheres = balls(joined.mean(axis=1), radii(joined))
        self._pairs = ClosePairs(spheres, len(corners[0]), kernel.support)
        # The outward normal of the facet opposite vertex k, times its measure, is −n |T| ∇φ_k.
        self._stiffness = np.einsum("c,cik,cjk->cij", side.volumes, side.gradients, side.gradients)
        shape = len(corners[0]), len(mesh.origin)
        self._jumps = assembled(law.dim * self._stiffness, side.opposite, side.cells, shape)
        self._cells = incidence(side.opposite, shape[0])

    def batches(self, wanted: Array) -> list[Batch]:
        """Functions that compute matrices whose sum is R in the rows of the `wanted` vertices.

        Each matrix is to be added together with its transpose.
        """
        own = self._cells @ wanted[self._side.cells].any(axis=1) > 0
        other = wanted[self._rim.hats].any(axis=1) & (not self._rim.is_outside)

        def compute(span: range) -> scipy.sparse.coo_array:
            f, e = self._pairs(span)
            f -= len(own)
            kept, on_rim = own[e] | other[f], self._side.on_rim[e]
            parts = [
                self._of_pairs(e[kept & chosen], f[kept & chosen], both)
                for chosen, both in ((~on_rim, False), (on_rim, True))
            ]
            return (parts[0] + parts[1]).tocoo()

        return [partial(compute, span) for span in self._pairs.spans(_BATCH)]

    def _of_pairs(self, e: Array, f: Array, both: bool) -> scipy.sparse.csr_array:
        """The part of R from facet pairs (e, f). If `both`, every e lies on ∂A; else none does."""
        mesh, side, rim, rules = self._mesh, self._side, self._rim, facet_rules()
        n, size = side.cells.shape[1] - 1, len(mesh.origin)
        means = np.empty((len(e), MEANS if both else SECOND))
        spaces = make_workspace(rules), make_scratch(rules)
        rim_means(self._kernel, mesh.whole.points, self._facet_data, (e, f), rules, spaces, means)
        if not np.isfinite(means).all():
            raise ValueError(OVERLAP)
        means *= self._measures[1][f, None]

        differences = _differences(n)[: n if rim.is_outside else None]
        hats = np.hstack([side.faces.vertices[e], rim.hats[f]])[:, : len(differences)]
        facets, place = np.unique(e, return_inverse=True)
        single = means[:, FIRST:SECOND] @ differences.T
        single = assembled(single[:, None], place[:, None], hats, (len(facets), size))
        result = self._jumps[facets].T @ single

        # Δ(u v) = 2 ∇u · ∇v in each cell. Gauss's theorem moves that onto the cell's facets.
        normal_means = means[:, :1] * self._facet_data[1].normals[f]
        by_facet = np.zeros((len(side.on_rim), 3))
        by_facet[facets] = np.column_stack(
            [np.bincount(place, x, len(facets)) for x in normal_means.T]
        )
        cells = np.unique(self._cells[facets].indices)
        weights = n * np.einsum("cvk,cvk->c", side.gradients[cells], by_facet[side.opposite[cells]])
        blocks = weights[:, None, None] * self._stiffness[cells]
        result += assembled(blocks, side.cells[cells], side.cells[cells], (size, size))

        if both:
            rows, columns = np.tril_indices(SECOND - FIRST)
            outer = differences[:, None, rows] * differences[:, columns]
            outer = (outer + outer.swapaxes(0, 1)) / (1 + (rows == columns))
            factor = rim.double_layer_share / 2 * self._measures[0][e, None, None]
            blocks = factor * np.tensordot(means[:, SECOND:], outer, (1, 2))
            result += assembled(blocks, hats, hats, (size, size))
        return result


def _differences(dim: int) -> Array:
    """The hats of e, and minus the hats of f, as combinations of 1, φ₁(x), φ₂(x), φ₁(y), φ₂(y)."""
    own = [(1, -1, -1, 0, 0), (0, 1, 0, 0, 0), (0, 0, 1, 0, 0)]
    other = [(-1, 0, 0, 1, 1), (0, 0, 0, -1, 0), (0, 0, 0, 0, -1)]
    return np.array([*own[:dim], *other[:dim]], dtype=float)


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
