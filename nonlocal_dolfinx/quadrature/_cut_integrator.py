"""The entries of the form over two regions, for a constant σ.

Over A × A the form is the facet formula without its multiple of M, less R(A, ∂A). Over A × B and B
× A it is the facet formula between the hat functions of A and those of B, less R(A, ∂B) and R(B,
∂A). `docs/contributing/numerics.md` defines the boundary terms R.

An entry of two hats that lie apart needs no such term, and uses the Gauss rules for hats. All other
entries of a hat that is cut off at a boundary use the same gauge (choice of H) as R.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from ..kernels.laws import RadialLaw
from ..support.base import Array
from ..support.geometry import Geometry, cell_mass
from ._integrator import Integrator
from ._routes import routes_of
from .facets import INNER, Glued, assembled
from .regions import Batch, Border, CutMesh, LineTerms, RimKernel, RimTerms, Side, rim_kernel


class CutIntegrator(Integrator):
    """The facet formula's entries on a `CutMesh`, and the boundary terms R that complete them."""

    def __init__(
        self, mesh: CutMesh, law: RadialLaw, tol: float, coarsest: float, order: Array | None = None
    ) -> None:
        """Prepare the quadrature. If `order` is given, vertex k of `entries` is `order[k]`."""
        places = slice(None) if order is None else order
        self._mesh, self._origin, self._is_cut = mesh, mesh.origin[places], mesh.is_cut[places]
        geometry = mesh.geometry if order is None else mesh.renumbered(order)
        super().__init__(geometry, law, tol, coarsest, Glued(mesh.whole, self._origin))
        self._gauge = len(self.law.breaks) if self.law.horizon < self.law.diameter else INNER
        self.cancellation = cancellation_of(self.law)

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries, but zero between two copies of a vertex; the row sums give these later."""
        values, apart = np.zeros(len(rows)), self._origin[rows] != self._origin[columns]
        values[apart] = super().entries(rows[apart], columns[apart])
        return values

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Each entry's route (formula) on the uncut mesh; cut-off hats get the gauge of R."""
        routes, orders = self._whole_routes(self._origin[rows], self._origin[columns])
        routes[(routes >= INNER) & (self._is_cut[rows] | self._is_cut[columns])] = self._gauge
        return routes, orders

    def corrections(
        self, wanted: Array, is_computed: Callable[[Array, Array], Array] | None = None
    ) -> list[Batch]:
        """Batches of the terms −R for the `wanted` rows. Add each together with its transpose.

        `is_computed` marks the pairs of vertices whose entries come from `entries`; by default all.
        """
        mesh, sides = self._mesh, self._mesh.sides

        def correction(batch: Batch) -> scipy.sparse.coo_array:
            matrix = batch()
            i, j = (part.astype(np.int32) for part in matrix.coords)
            kept = self._whole_routes(mesh.origin[i], mesh.origin[j])[0] >= INNER
            if is_computed:
                kept &= is_computed(i, j)
            return scipy.sparse.coo_array((-matrix.data[kept], (i[kept], j[kept])), matrix.shape)

        batches: list[Batch] = [
            partial(correction, batch)
            for side, other in zip(sides, reversed(sides), strict=True)
            for batch in self._terms(side, mesh.rim_of(other)).batches(wanted)
        ]
        return batches if mesh.second else [*batches, partial(self._mass, -0.5)]

    def towards_outside(self, wanted: Array, rim: Border) -> list[Batch]:
        """Like `corrections`, for 2 ∬ u(x) v(x) γ with x in the region and y beyond the `rim`."""
        batches = self._terms(self._mesh.sides[0], rim).batches(wanted)
        return [*(partial(_negated, batch) for batch in batches), partial(self._mass, 0.5)]

    def _whole_routes(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Routes on the uncut mesh. They must be symmetric, or an entry gets half of its R."""
        pairs, swapped = (np.maximum(rows, columns), np.minimum(rows, columns)), rows < columns
        routes, orders = routes_of(self._mesh.whole, self._router, *pairs)
        orders[swapped] = orders[swapped, ::-1]
        return routes, orders

    def _mass(self, factor: float) -> scipy.sparse.coo_array:
        """`factor` times the gauge's multiple of M, which is the boundary term at infinity."""
        side, size = self._mesh.sides[0], len(self._mesh.origin)
        factor *= self._facets.formulas(self._gauge).gauge.mass
        cells = side.cells[: None if factor else 0]
        blocks = factor * cell_mass(side.volumes[: len(cells)], self.law.dim)
        return assembled(blocks, cells, cells, (size, size)).tocoo()

    def _terms(self, side: Side, rim: Border) -> LineTerms | RimTerms:
        if self.law.dim == 1:
            return LineTerms(self._mesh, side, rim, self.law, self._facets.formulas(self._gauge))
        return RimTerms(self._mesh, side, rim, self.law, self._rim_kernel)

    @cached_property
    def _rim_kernel(self) -> RimKernel:
        return rim_kernel(self._facets.formulas(self._gauge), self.law, self.tol)


def _negated(batch: Batch) -> scipy.sparse.coo_array:
    return -batch()


def cancellation_of(law: RadialLaw) -> float:
    """The factor by which R magnifies rounding, as a third difference of H (1D: first of G)."""
    lengths = np.array([min(law.horizon, law.diameter), law.finest])
    widest, thinnest = lengths ** (3 if law.dim > 1 else 1) * law.symbol(1 / lengths)
    return max(1.0, float(widest / thinnest))
