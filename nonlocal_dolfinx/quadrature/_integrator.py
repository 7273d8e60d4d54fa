"""Any entries of the Galerkin matrix. All formats get theirs here."""

import math
import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import budget
from ..base import Array
from ..compiled import misfit, pin_fourth_order_zero, tabulate
from ..geometry import Geometry
from ..radial import PointKernel, Potential, Profile, RadialLaw, break_potential, inner_potential
from ._routes import HAT_RULES, INNER, Router, choose_routes
from .facets import Gauge, Integrand, LineFormula, facet_entries
from .hats import hat_entries

_COARSE_RATIO = 7.77  # horizon over star radius, below which one gauge for all is cheaper
_ROUNDING = 1e-12  # of an entry in 1D, with a wide margin as the errors of many entries add up


class _Formulas(NamedTuple):
    """What the entries of one route are computed from.

    Attributes:
        zero: The distance at which H vanishes.
        misfits: In 1D, (low, high, the error of H's table) where the profile is not smooth.
    """

    potential: Potential
    gauge: Gauge
    zero: float
    misfits: list[tuple[float, float, float]]


class Integrator(PointKernel):
    """Entries of the matrix of a radial kernel, accurate enough for the promise of `tol`.

    An entry's value depends on the mesh, the kernel and `tol` alone, not on which others are
    asked with it. Entries close to each other share work, so ask for compact batches.
    Threads may call `entries` at once.
    """

    def __init__(self, geometry: Geometry, law: RadialLaw, tol: float) -> None:
        law, finest, diameter = law.without_tail(budget.TAIL * tol), law.finest, law.diameter
        super().__init__(geometry, law, tol)
        if law.horizon < diameter:
            self.coarse_reach = law.horizon / _COARSE_RATIO
        self._coarsest = float(geometry.reach.max())
        self._longest = 1.01 * min(diameter, max(law.horizon, 2 * self._coarsest))
        self._breaks = np.array([zone[:2] for zone in law.breaks]).reshape(-1, 2)
        self._by_route: dict[int, _Formulas] = {}
        self._lock = threading.Lock()

        first = math.floor(2 * math.log2(min(finest, law.horizon)))
        r = 2.0 ** (np.arange(first, 2 * math.log2(min(law.horizon, diameter)) + 1) / 2)
        demand = self._amplitude(r) / (budget.HAT_RULES[geometry.dim] * self.allowed_error(r))
        self._router = Router(
            self._breaks,
            law.horizon,
            self.coarse_reach,
            law.feature,
            np.minimum(demand, 1e16),
            _octave_peaks(law.steepness, r),
            first,
            1 / tol if geometry.dim == 3 else 0.0,
        )

    def routes(self, geometry: Geometry, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Which formula each entry takes, and the orders of its hat rules."""
        routes, orders = (
            np.empty(len(rows), dtype=np.int16),
            np.empty((len(rows), 2), dtype=np.int8),
        )
        # Other points than the mesh's own have no stars whose gap could be measured.
        router = (
            self._router if geometry is self.geometry else self._router._replace(close_demand=0.0)
        )
        choose_routes(geometry, router, rows, columns, routes, orders)
        return routes, orders

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries (rows[k], columns[k]); no two may be the same or each other's mirror."""
        rows, columns = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
        routes, orders = self.routes(self.geometry, rows, columns)
        values = np.zeros(len(rows))
        for route in range(HAT_RULES, len(self._breaks) + 1):
            chosen = routes == route
            if not chosen.any():
                continue
            pick = slice(None) if chosen.all() else np.flatnonzero(chosen)
            i, j = rows[pick], columns[pick]
            if route == HAT_RULES:
                values[pick] = hat_entries(self.geometry, self.table, i, j, orders[pick])
            else:
                values[pick] = self._near_entries(self._formulas(route), i, j)
        return values

    def _near_entries(self, formulas: _Formulas, rows: Array, columns: Array) -> Array:
        values, delicate = np.empty(len(rows)), self._delicate(formulas, rows, columns)
        if delicate.any():
            line = LineFormula(self.geometry, formulas.potential, self.law.power)
            values[delicate] = line.entries(rows[delicate], columns[delicate])
        if not delicate.all():
            rest = ~delicate if delicate.any() else slice(None)
            values[rest] = facet_entries(
                self.geometry, self.law, formulas.gauge, self.tol, rows[rest], columns[rest]
            )
        return values

    def _delicate(self, formulas: _Formulas, rows: Array, columns: Array) -> Array:
        """The entries in 1D that the facet formula would spoil, by rounding or by H's table."""
        geometry = self.geometry
        if geometry.dim > 1:
            return np.zeros(len(rows), dtype=bool)
        x, reach, thickness = geometry.points[:, 0], geometry.reach, geometry.thickness
        apart, spread = np.abs(x[rows] - x[columns]), reach[rows] + reach[columns]
        # H grows from its zero like a fourth power, and each hat divides it by its shorter cell.
        distance = np.abs(apart - formulas.zero) + spread
        lopsided = np.sqrt(distance / thickness[rows] * distance / thickness[columns]) ** 3
        delicate = _ROUNDING * lopsided > self.tol
        for low, high, error in formulas.misfits:
            crossing = np.flatnonzero((apart - spread < high) & (apart + spread > low))
            allowed = self._table_slack[rows[crossing]] * self._table_slack[columns[crossing]]
            delicate[crossing] |= error > allowed
        return delicate

    @cached_property
    def _table_slack(self) -> Array:
        """For each hat in 1D, the root of the error in H that its row sum can bear."""
        geometry = self.geometry
        energy = geometry.mass * self.law.floor
        return geometry.thickness * np.sqrt(budget.LINE_TABLE[1] * self.tol * energy)

    def _amplitude(self, r: Array) -> Array:
        """The largest γ from each distance on."""
        law = self.law
        peaks = np.maximum.accumulate(law.envelope(law.panels.r).max(axis=1)[::-1])[::-1]
        panel = np.searchsorted(law.panels.edges, r, side="right")
        later = np.append(peaks, 0.0)[np.minimum(panel, len(peaks))]
        return np.maximum(law.envelope(r), later)

    def _formulas(self, route: int) -> _Formulas:
        with self._lock:
            if route not in self._by_route:
                self._by_route[route] = self._make_formulas(route)
            return self._by_route[route]

    def _make_formulas(self, route: int) -> _Formulas:
        law, extent = self.law, 1.5 * self._longest
        if route == INNER:
            edge = law.diameter
            potential = inner_potential(law, self._coarsest, extent)
        else:
            edge = law.breaks[route - 1].radius
            potential = break_potential(law, edge, extent)
        shortest = min(1e-5 * law.finest, edge / 2)
        rough = law.dim == 3 and self.tol >= 1e-4 and self._coarsest < 1e3 * law.finest
        table = tabulate(potential.means, shortest, self._longest, edge, terms=4 if rough else 6)
        if route != INNER and not rough:
            pin_fourth_order_zero(table, potential.means[0])
        first = round(math.log2(table.low))
        r = edge * 2.0 ** (np.arange(first, round(math.log2(table.high)) + 1) / 2)
        sizes = np.array([_octave_peaks(size, r) for size in potential.singular_size])
        integrand = Integrand(
            table, sizes, self._amplitude(r), self._breaks, law.feature, law.horizon
        )
        last = route != INNER and edge == law.horizon
        limits = (law.horizon, self.coarse_reach) if last else (math.inf, math.inf)
        gauge = Gauge(integrand, potential.mass, potential.stiffness, *limits)
        misfits = [
            (low, high, misfit(table, potential.means[0], low, min(high, self._longest)))
            for low, high, _ in law.breaks[:route]
            if low < high and law.dim == 1
        ]
        return _Formulas(potential, gauge, 0.0 if route == INNER else edge, misfits)


def _octave_peaks(function: Profile, r: Array) -> Array:
    """About the largest value from each distance to √2 times it."""
    return np.abs(function(r[:, None] * np.array([1.0001, 1.2, 1.414]))).max(axis=1)
