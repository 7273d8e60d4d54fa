"""Any entries of the Galerkin matrix for a constant σ, for all matrix formats."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..kernels.laws import PointKernel, RadialLaw
from ..support import budget
from ..support.base import Array, advance_within_item
from ..support.compiled import octave_peaks
from ..support.geometry import Geometry, Glued
from ._routes import HAT_RULES, Router, routes_of
from .facets import FacetIntegrator
from .hats import hat_entries

# A star is coarse if the horizon is less than this many times its radius. It is then cheaper to
# compute all its entries by the facet formula, with the H that vanishes at the horizon.
COARSE_RATIO = 7.77
# Entries in a batch, by dimension. Pairs of facets that two batches need are integrated in both.
BATCH_ENTRIES = {1: 500_000, 2: 2_000_000, 3: 40_000_000}
_LEAST_BATCH = {1: 100_000, 2: 100_000, 3: 15_000_000}  # entries, where memory is short


def modest_batch(dim: int, entries: float) -> float:
    """A batch size near `entries`, but not so small that most work is repeated between batches."""
    return float(np.clip(entries, _LEAST_BATCH[dim], BATCH_ENTRIES[dim]))


class Integrator(PointKernel):
    """Entries of the matrix of a radial kernel, with a relative error in energy below `tol`.

    An entry's value depends on the mesh, the kernel and `tol` alone, not on the rest of its batch.
    Entries close to each other share work, so ask for compact batches. Threads may call `entries`
    at once.
    """

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        coarsest: float | None = None,
        glued: Glued | None = None,
    ) -> None:
        """Prepare the tables and rules.

        If `geometry` is a part of a mesh, `coarsest` is the whole mesh's largest star radius.

        If `geometry` was made by cutting a mesh apart, `glued` is the uncut mesh.
        """
        finest, diameter = law.finest, law.diameter
        law = law.without_tail(budget.TAIL * tol)
        super().__init__(geometry, law, tol)
        if law.horizon < diameter:
            self.coarse_radius = law.horizon / COARSE_RATIO
        coarsest = coarsest or float(geometry.star_radius.max())
        self._facets = FacetIntegrator(geometry, law, tol, self.coarse_radius, coarsest, glued)
        self.worst_error = self._facets.worst_error

        first = math.floor(2 * math.log2(min(finest, law.horizon)))
        r = 2.0 ** (np.arange(first, 2 * math.log2(min(law.horizon, diameter)) + 1) / 2)
        allowed = budget.HAT_RULES[geometry.dim] * self.allowed_error(r)
        self._router = Router(
            breaks=law.rough_ranges,
            horizon=law.horizon,
            coarse_radius=self.coarse_radius,
            feature=law.feature,
            inverse_tol=np.minimum(law.largest_beyond(r) / allowed, 1e16),
            steepness=octave_peaks(law.steepness, r),
            first_octave=first,
            close_inverse_tol=1 / tol if geometry.dim == 3 else 0.0,
        )

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The route (the formula) of each entry, and the orders of its hat rules."""
        router = self._router
        if geometry is not self.geometry:  # mere points have no stars whose gap could be measured
            router = router._replace(close_inverse_tol=0.0)
        return routes_of(geometry, router, rows, columns)

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries (rows[k], columns[k]); no two may be equal or each other's transpose."""
        rows, columns = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
        routes, orders = self.routes(self.geometry, rows, columns)
        values, done, total = np.zeros(len(rows)), 0, int((routes > HAT_RULES).sum())
        for route in range(HAT_RULES, len(self.law.breaks) + 1):
            chosen = routes == route
            if not chosen.any():
                continue
            pick = slice(None) if chosen.all() else np.flatnonzero(chosen)
            i, j = rows[pick], columns[pick]
            if route == HAT_RULES:
                values[pick] = hat_entries(self.geometry, self.table, i, j, orders[pick])
            else:
                report = partial(_report_progress, done, len(i), total)
                values[pick] = self._by_facets(route, i, j, report)
                done += len(i)
        return values

    def _by_facets(
        self, gauge: int, rows: Array, columns: Array, report: Callable[[float], None]
    ) -> Array:
        return self._facets.entries(gauge, rows, columns, report)


def _report_progress(done: int, count: int, total: int, share: float) -> None:
    """Report progress: `done` entries of `total`, plus a `share` of the next `count`."""
    advance_within_item((done + share * count) / total)
