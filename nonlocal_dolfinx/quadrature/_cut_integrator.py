"""The entries of the form over two regions, for a constant σ.

Over A × A the form is a(u, v) − a(u v, 1) with the form a over all of space, for u, v and 1 that
are zero outside A. Over A × B and B × A, it is the same between the functions of A and those of B.
`RimTerms` has all that this adds to the facet formula.

An entry of two hats that lie apart needs no such term, and uses the Gauss rules for hats. All other
entries of a hat that is cut off use one gauge (choice of H), which is that of the added terms.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

from ..kernels.laws import RadialLaw
from ..support.base import Array
from ..support.geometry import Geometry, cell_mass
from ._jump_integrator import GluedIntegrator
from .facets import INNER, assembled
from .regions import Batch, Border, CutMesh


class CutIntegrator(GluedIntegrator):
    """The facet formula's entries on a `CutMesh`, and the boundary terms that complete them."""

    def __init__(
        self,
        mesh: CutMesh,
        law: RadialLaw,
        tol: float,
        coarsest: float,
        order: Array | None = None,
        *,
        jumps: bool,
    ) -> None:
        """Prepare the quadrature. If `order` is given, vertex k of `entries` is `order[k]`."""
        places = np.arange(len(mesh.origin)) if order is None else order
        self._mesh, self._origin, self._is_cut = mesh, mesh.origin[places], mesh.is_cut[places]
        geometry = mesh.geometry if order is None else mesh.renumbered(order)
        super().__init__(geometry, law, tol, coarsest, mesh.glued.at(places), jumps=jumps)
        self._gauge = len(self.law.breaks) if self.law.horizon < self.law.diameter else INNER
        self.cancellation = cancellation_of(self.law)

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries, but zero between two parts of one hat; the row sums give these later."""
        values, apart = np.zeros(len(rows)), self._origin[rows] != self._origin[columns]
        values[apart] = super().entries(rows[apart], columns[apart])
        return values

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Each entry's route (formula) on the uncut mesh; cut-off hats get one gauge."""
        routes, orders = super().routes(geometry, rows, columns)
        routes[(routes >= INNER) & (self._is_cut[rows] | self._is_cut[columns])] = self._gauge
        return routes, orders

    def corrections(
        self, wanted: Array, is_computed: Callable[[Array, Array], Array] | None = None
    ) -> list[Batch]:
        """Batches of the boundary terms in the `wanted` rows. Add each together with its transpose.

        `is_computed` marks the pairs of vertices whose entries come from `entries`; by default all.
        """
        sides, glued = self._mesh.sides, self._mesh.glued

        def correction(batch: Batch) -> scipy.sparse.coo_array:
            matrix = batch()
            i, j = (part.astype(np.int32) for part in matrix.coords)
            kept = self._glued_routes(glued.origin[i], glued.origin[j])[0] >= INNER
            if is_computed:
                kept &= is_computed(i, j)
            return scipy.sparse.coo_array((matrix.data[kept], (i[kept], j[kept])), matrix.shape)

        batches: list[Batch] = [
            partial(correction, batch)
            for side, other in zip(sides, reversed(sides), strict=True)
            for batch in self._terms(self._gauge, glued, side, other.border).batches(wanted)
        ]
        return batches if self._mesh.second else [*batches, partial(self._mass, -0.5)]

    def towards_outside(self, wanted: Array, rim: Border) -> list[Batch]:
        """Like `corrections`, for 2 ∬ u(x) v(x) γ with x in the region and y beyond the `rim`."""
        terms = self._terms(self._gauge, self._mesh.glued, self._mesh.sides[0], rim)
        return [*terms.batches(wanted), partial(self._mass, 0.5)]

    def _mass(self, factor: float) -> scipy.sparse.coo_array:
        """`factor` times the gauge's multiple of M, which is the boundary term at infinity."""
        side, size = self._mesh.sides[0], len(self._mesh.origin)
        factor *= self._facets.formulas(self._gauge).gauge.mass
        cells = side.cells[: None if factor else 0]
        blocks = factor * cell_mass(side.volumes[: len(cells)], self.law.dim)
        return assembled(blocks, cells, cells, (size, size)).tocoo()


def cancellation_of(law: RadialLaw) -> float:
    """The factor by which R magnifies rounding, as a third difference of H (1D: first of G)."""
    lengths = np.array([min(law.horizon, law.diameter), law.finest])
    widest, thinnest = lengths ** (3 if law.dim > 1 else 1) * law.symbol(1 / lengths)
    return max(1.0, float(widest / thinnest))
