"""Any entries of the Galerkin matrix for a constant σ. All formats get theirs here."""

import math
from functools import partial

import numpy as np

from ..kernels.laws import PointKernel, RadialLaw
from ..support import budget
from ..support.base import Array, advance_within_item
from ..support.compiled import octave_peaks
from ..support.geometry import Geometry
from ._routes import HAT_RULES, Router, routes_of
from .facets import FacetIntegrator, Glued
from .hats import hat_entries

# A star is coarse if the horizon is less than this many times its radius. It is then cheaper to
# take all its entries from the facet formula, with the H that vanishes at the horizon.
COARSE_RATIO = 7.77
# Entries in a batch, by dimension. Pairs of facets that two batches need are integrated in both.
BATCH_ENTRIES = {1: 500_000, 2: 2_000_000, 3: 40_000_000}
_LEAST_BATCH = {1: 100_000, 2: 100_000, 3: 15_000_000}  # when memory is to be spared


def modest_batch(dim: int, entries: float) -> float:
    """A batch size near `entries`, but not so small that batches mostly repeat each other."""
    return float(np.clip(entries, _LEAST_BATCH[dim], BATCH_ENTRIES[dim]))


class Integrator(PointKernel):
    """Entries of the matrix of a radial kernel, accurate enough for the promise of `tol`.

    An entry's value depends on the mesh, the kernel and `tol` alone, not on which others are
    asked with it. Entries close to each other share work, so ask for compact batches.
    Threads may call `entries` at once.
    """

    differences = 4  # in J W Jᵀ

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        coarsest: float | None = None,
        glued: Glued | None = None,
    ) -> None:
        """If `geometry` is a part of a mesh, `coarsest` is the whole mesh's largest reach.

        If it is a mesh that was cut apart, `glued` is that mesh.
        """
        law, finest, diameter = law.without_tail(budget.TAIL * tol), law.finest, law.diameter
        super().__init__(geometry, law, tol)
        if law.horizon < diameter:
            self.coarse_radius = law.horizon / COARSE_RATIO
        coarsest = coarsest or float(geometry.star_radius.max())
        self._facets = FacetIntegrator(geometry, law, tol, self.coarse_radius, coarsest, glued)

        first = math.floor(2 * math.log2(min(finest, law.horizon)))
        r = 2.0 ** (np.arange(first, 2 * math.log2(min(law.horizon, diameter)) + 1) / 2)
        allowed = budget.HAT_RULES[geometry.dim] * self.allowed_error(r)
        self._router = Router(
            breaks=law.rough_ranges,
            horizon=law.horizon,
            coarse_radius=self.coarse_radius,
            feature=law.feature,
            demand=np.minimum(law.largest_beyond(r) / allowed, 1e16),
            steepness=octave_peaks(law.steepness, r),
            first_octave=first,
            close_demand=1 / tol if geometry.dim == 3 else 0.0,
        )

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Which formula each entry takes, and the orders of its hat rules."""
        # Other points than the mesh's own have no stars whose gap could be measured.
        router = (
            self._router if geometry is self.geometry else self._router._replace(close_demand=0.0)
        )
        return routes_of(geometry, router, rows, columns)

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries (rows[k], columns[k]); no two may be the same or each other's mirror."""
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
                values[pick] = self._facets.entries(
                    route, i, j, partial(_tell, done, len(i), total)
                )
                done += len(i)
        return values


def _tell(done: int, count: int, total: int, share: float) -> None:
    """A `share` of `count` more entries is done. Those by the facet formula take most time."""
    advance_within_item((done + share * count) / total)
