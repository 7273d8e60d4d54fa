"""The entries of the form over all of space, for hat functions that may be cut off."""

import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ..kernels.laws import RadialLaw
from ..support.base import Array
from ..support.geometry import Geometry, Glued, boundary_facets
from ._integrator import Integrator
from ._routes import routes_of
from .regions import PAIRS_AT_ONCE, Border, LineTerms, RimKernel, RimTerms, Side, rim_kernel


class GluedIntegrator(Integrator):
    """An `Integrator` on a mesh that is cut apart. All copies of a vertex take the same formulas.

    So a continuous function has the errors that it would have on the uncut mesh.
    """

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        coarsest: float | None,
        glued: Glued,
        *,
        jumps: bool = True,
    ) -> None:
        """Prepare the quadrature. Without `jumps`, the copies of a vertex must have one value."""
        super().__init__(geometry, law, tol, coarsest, glued)
        self._glued, self._jumps = glued, jumps
        self._kernels: dict[int, RimKernel] = {}
        self._lock = threading.Lock()

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Each entry's route (formula) on the uncut mesh."""
        return self._glued_routes(self._glued.origin[rows], self._glued.origin[columns])

    def _glued_routes(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Routes between vertices of the uncut mesh, the same for an entry and its transpose."""
        pairs, swapped = (np.maximum(rows, columns), np.minimum(rows, columns)), rows < columns
        routes, orders = routes_of(self._glued.geometry, self._router, *pairs)
        orders[swapped] = orders[swapped, ::-1]
        return routes, orders

    def _terms(self, gauge: int, glued: Glued, side: Side, rim: Border) -> LineTerms | RimTerms:
        """The terms of the jumps in one gauge. `glued` has the hats as `side` numbers them."""
        formulas = self._facets.formulas(gauge)
        if self.law.dim == 1:
            return LineTerms(glued, side, rim, self.law, formulas, jumps=self._jumps)
        with self._lock:
            if gauge not in self._kernels:
                self._kernels[gauge] = rim_kernel(formulas, self.law, self.tol, jumps=self._jumps)
        kappa = formulas.gauge.stiffness
        return RimTerms(glued.geometry, side, rim, self.law, self._kernels[gauge], kappa)


class JumpIntegrator(GluedIntegrator):
    """Entries for any hats that are linear on each cell, and zero outside their own cells."""

    def _by_facets(
        self, gauge: int, rows: Array, columns: Array, report: Callable[[float], None]
    ) -> Array:
        values = super()._by_facets(gauge, rows, columns, report)
        cut = np.flatnonzero(self._is_cut[rows] | self._is_cut[columns])
        if len(cut):
            values[cut] += self._of_jumps(gauge, rows[cut], columns[cut])
        return values

    @cached_property
    def _is_cut(self) -> Array:
        marked = np.zeros(len(self.geometry.points), dtype=bool)
        marked[boundary_facets(self.geometry.cells)] = True
        return marked

    def _of_jumps(self, gauge: int, rows: Array, columns: Array) -> Array:
        """R(φ_i, φ_j) + R(φ_j, φ_i), from the facets of the stars of these hats alone."""
        size, values = len(self._is_cut), np.zeros(len(rows))
        cells = np.append(rows, columns)
        for _ in range(2):  # the second layer shows at which facets of the stars any hat jumps
            vertices = np.flatnonzero(np.bincount(cells.ravel()))
            cells = self.geometry.cells[self.geometry.cells_around(vertices)]
        side = Side(self._glued, cells)
        terms, jumps = self._terms(gauge, self._glued, side, side.border), side.border.jumps.tocoo()
        numbers = scipy.sparse.csr_array(
            (np.arange(1.0, len(rows) + 1), (rows, columns)), (size, size)
        )
        numbers = numbers.maximum(numbers.T)
        shape = len(side.border.on_rim), size
        hats = scipy.sparse.csr_array(
            (np.ones(jumps.nnz), (jumps.row // self.law.dim, jumps.col)), shape
        )
        partners, stars = hats @ numbers, terms.slopes.T.tocsr()
        stars.data[:] = 1.0
        parts = 1 + 2 * partners.nnz // PAIRS_AT_ONCE
        for some in np.array_split(np.arange(shape[0]), parts):
            pairs = (partners[some] @ stars).tocoo()
            found = terms.of_pairs(
                pairs.col.astype(np.int32), some[pairs.row].astype(np.int32)
            ).tocoo()
            if found.nnz:
                entry = numbers[found.row, found.col].astype(np.int64)
                shares = found.data * (1 + (found.row == found.col))
                np.add.at(values, entry[entry > 0] - 1, shares[entry > 0])
        return values
