"""The choices of H, each tabulated when an entry first needs it.

A choice of H, with its multiples of M and K, is called a gauge. All gauges give the same entries in
exact arithmetic, but each loses few digits only at the distances where its H is small.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.laws import Potential, RadialLaw, break_potential, inner_potential
from ...support import budget
from ...support.base import Array
from ...support.compiled import misfit, octave_peaks, pin_fourth_order_zero, tabulate
from ...support.geometry import Geometry
from ._error_model import Integrand
from ._facet_formula import Glued, facet_entries
from ._facet_pairs import Gauge
from ._line_formula import LineFormula

# Gauges are numbered. This one has an H that is small near r = 0; in gauge k + 1, H vanishes at
# break k.
INNER = 0


class Formulas(NamedTuple):
    """What the entries of one gauge are computed from.

    Attributes:
        zero: The distance at which H vanishes.
        misfits: In 1D, (low, high, the error of H's table) where the profile is not smooth.
    """

    potential: Potential
    gauge: Gauge
    zero: float
    misfits: list[tuple[float, float, float]]


class FacetIntegrator:
    """Entries by the facet formula. Threads may call `entries` at once."""

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        coarse_radius: float,
        coarsest: float,
        glued: Glued | None,
    ) -> None:
        """Stars of a radius over `coarse_radius` take all their entries from the last gauge.

        `coarsest` is the radius of the largest star.
        """
        self.geometry, self.law, self.tol, self.coarse_radius = geometry, law, tol, coarse_radius
        self._coarsest, self._glued = coarsest, glued
        self._longest = 1.01 * min(law.diameter, max(law.horizon, 2 * self._coarsest))
        self._by_number: dict[int, Formulas] = {}
        self._lock = threading.Lock()

    def entries(
        self, number: int, rows: Array, columns: Array, report: Callable[[float], None]
    ) -> Array:
        """The entries (rows[k], columns[k]) in the gauge of this number; see `facet_entries`."""
        formulas = self.formulas(number)
        values, delicate = np.empty(len(rows)), self._delicate(formulas, rows, columns)
        if delicate.any():
            line = LineFormula(self.geometry, formulas.potential, self.law.power)
            values[delicate] = line.entries(rows[delicate], columns[delicate])
        if not delicate.all():
            rest = ~delicate if delicate.any() else slice(None)
            values[rest] = facet_entries(
                self.geometry,
                self._glued,
                self.law,
                formulas.gauge,
                self.tol,
                rows[rest],
                columns[rest],
                report,
            )
        return values

    def _delicate(self, formulas: Formulas, rows: Array, columns: Array) -> Array:
        """Which entries must take `LineFormula`, as the facet formula would spoil them. Only in 1D.

        One cause is rounding. H grows with the distance from its zero, and J divides it by the
        lengths of cells, so digits are lost where that distance is many times the shorter cell of
        each hat. The other is the error of H's table, for entries whose distances cross a break of
        the profile.
        """
        geometry = self.geometry
        if geometry.dim > 1:
            return np.zeros(len(rows), dtype=bool)
        x, reach, thickness = geometry.points[:, 0], geometry.star_radius, geometry.thickness
        apart, spread = np.abs(x[rows] - x[columns]), reach[rows] + reach[columns]
        distance = np.abs(apart - formulas.zero) + spread
        lopsided = np.sqrt(distance / thickness[rows] * distance / thickness[columns]) ** 3
        delicate = budget.LINE_ROUNDING * lopsided > self.tol
        for low, high, error in formulas.misfits:
            crossing = np.flatnonzero((apart - spread < high) & (apart + spread > low))
            allowed = self._table_slack[rows[crossing]] * self._table_slack[columns[crossing]]
            delicate[crossing] |= error > allowed
        return delicate

    @cached_property
    def _table_slack(self) -> Array:
        """For each hat in 1D, its factor of the error that an entry can bear in H's table.

        The error allowed for an entry is the product of the factors of its two hats.
        """
        geometry = self.geometry
        energy = geometry.mass * self.law.floor
        return geometry.thickness * np.sqrt(budget.LINE_TABLE[1] * self.tol * energy)

    def formulas(self, number: int) -> Formulas:
        """The gauge of this number."""
        with self._lock:
            if number not in self._by_number:
                self._by_number[number] = self._make_formulas(number)
            return self._by_number[number]

    def _make_formulas(self, number: int) -> Formulas:
        """Build the gauge of this number.

        1. Integrate H, and tabulate it with its means along rays. A cell of the table ends at the
           gauge's break, so that no polynomial straddles it. Four terms suffice for a loose `tol`
           in 3D, unless the mesh is strongly graded. With six, H's zero at the break is made exact.
        2. For the error model, note in each octave the sizes of γ and of H's singular part.
        3. If the break is the horizon, H is zero beyond it, and this gauge serves the coarse stars
           too.
        4. In 1D, measure the table's error across the breaks up to this one, for `_delicate`.
        """
        law, extent = self.law, 1.5 * self._longest
        if number == INNER:
            edge = law.diameter
            potential = inner_potential(law, self._coarsest, extent)
        else:
            edge = law.breaks[number - 1].radius
            potential = break_potential(law, edge, extent)
        shortest = min(1e-5 * law.finest, edge / 2)
        even = self._coarsest < budget.FOUR_TERMS["grading"] * law.finest
        rough = law.dim == 3 and self.tol >= budget.FOUR_TERMS["tol"] and even
        table = tabulate(potential.means, shortest, self._longest, edge, terms=4 if rough else 6)
        if number != INNER and not rough:
            pin_fourth_order_zero(table, potential.means[0])
        first = round(math.log2(table.low))
        r = edge * 2.0 ** (np.arange(first, round(math.log2(table.high)) + 1) / 2)
        sizes = np.array([octave_peaks(size, r) for size in potential.singular_size])
        integrand = Integrand(
            table, sizes, law.largest_beyond(r), law.rough_ranges, law.feature, law.horizon
        )
        last = number != INNER and edge == law.horizon
        limits = (law.horizon, self.coarse_radius) if last else (math.inf, math.inf)
        gauge = Gauge(integrand, potential.mass, potential.stiffness, *limits)
        misfits = [
            (low, high, misfit(table, potential.means[0], low, min(high, self._longest)))
            for low, high, _ in law.breaks[:number]
            if low < high and law.dim == 1
        ]
        return Formulas(potential, gauge, 0.0 if number == INNER else edge, misfits)
