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
from ...support.compiled import Table, misfit, octave_peaks, pin_fourth_order_zero, tabulate
from ...support.geometry import Geometry, Glued
from ._error_model import Integrand
from ._facet_formula import facet_entries
from ._facet_sizes import Gauge, vertex_sizes
from ._line_formula import LineFormula

# Gauges are numbered. In `INNER`, H is small near r = 0; in gauge k + 1, it vanishes at break k.
INNER = 0


class Formulas(NamedTuple):
    """A gauge, with the further data needed for entries in 1D and for boundary terms.

    Attributes:
        zero: The distance at which H vanishes.
        misfits: In 1D, (low, high, the error of H's table) where the profile is not smooth.
    """

    potential: Potential
    gauge: Gauge
    zero: float
    misfits: list[tuple[float, float, float]]


class FacetIntegrator:
    """Entries by the facet formula. Threads may call `entries` at once.

    Attributes:
        worst_error: One item: the largest bound so far on the error of a pair of facets that missed
            its tolerance, over the size of H.
    """

    def __init__(
        self,
        geometry: Geometry,
        law: RadialLaw,
        tol: float,
        coarse_radius: float,
        coarsest: float,
        glued: Glued | None,
    ) -> None:
        """Stars of a radius over `coarse_radius` use the last gauge for all their entries.

        `coarsest` is the radius of the largest star.
        """
        self.geometry, self.law, self.tol, self.coarse_radius = geometry, law, tol, coarse_radius
        self._coarsest, self._glued = coarsest, glued
        # Two facets that come within the horizon extend beyond it, and a tilted one further still.
        self._longest = min(1.01 * law.diameter, law.horizon + 2 * coarsest) + coarsest
        self._by_number: dict[int, Formulas] = {}
        self._lock, self.worst_error = threading.Lock(), np.zeros(1)

    def entries(
        self, number: int, rows: Array, columns: Array, report: Callable[[float], None]
    ) -> Array:
        """The entries (rows[k], columns[k]) in the gauge of this number; see `facet_entries`."""
        formulas = self.formulas(number)
        values, by_line = np.empty(len(rows)), self._needs_line_formula(formulas, rows, columns)
        if by_line.any():
            line = LineFormula(self.geometry, formulas.potential, self.law.power)
            values[by_line] = line.entries(rows[by_line], columns[by_line])
        if not by_line.all():
            rest = ~by_line if by_line.any() else slice(None)
            values[rest] = facet_entries(
                self.geometry,
                self._glued,
                formulas.gauge,
                self._vertex_sizes,
                rows[rest],
                columns[rest],
                report,
            )
        return values

    @cached_property
    def _vertex_sizes(self) -> Array:
        whole = self._glued.geometry if self._glued else self.geometry
        return vertex_sizes(whole, self.law, self.tol)

    def _needs_line_formula(self, formulas: Formulas, rows: Array, columns: Array) -> Array:
        """Mark the entries in 1D for which the facet formula is too inaccurate.

        One cause is rounding. H grows with the distance from its zero, and J divides it by the
        lengths of cells, so digits are lost where that distance is many times the shorter cell of
        each hat. The other is the error of H's table, for entries whose distances cross a break of
        the profile.
        """
        geometry = self.geometry
        if geometry.dim > 1:
            return np.zeros(len(rows), dtype=bool)
        x, radius, thickness = geometry.points[:, 0], geometry.star_radius, geometry.thickness
        apart, spread = np.abs(x[rows] - x[columns]), radius[rows] + radius[columns]
        distance = np.abs(apart - formulas.zero) + spread
        amplification = np.sqrt(distance / thickness[rows] * distance / thickness[columns]) ** 3
        by_line = budget.LINE_ROUNDING * amplification > self.tol
        for low, high, error in formulas.misfits:
            crossing = np.flatnonzero((apart - spread < high) & (apart + spread > low))
            allowed = self._table_factors[rows[crossing]] * self._table_factors[columns[crossing]]
            by_line[crossing] |= error > allowed
        return by_line

    @cached_property
    def _table_factors(self) -> Array:
        """In 1D, a factor f by vertex: entry (i, j) tolerates the error f_i f_j in H's table."""
        geometry = self.geometry
        energy = geometry.mass * self.law.floor
        return geometry.thickness * np.sqrt(budget.LINE_TABLE[1] * self.tol * energy)

    def formulas(self, number: int) -> Formulas:
        """The `Formulas` of the gauge with this number, built on first use."""
        with self._lock:
            if number not in self._by_number:
                self._by_number[number] = self._make_formulas(number)
            return self._by_number[number]

    def _make_formulas(self, number: int) -> Formulas:
        """Build the gauge of this number.

        1. Integrate H, and tabulate it with its means along rays. An interval of the table ends at
           the gauge's break, so that no polynomial straddles it. H's zero there is made exact.
        2. If the break is the horizon, H is zero beyond it, and this gauge serves the coarse stars
           too.
        3. In 1D, measure the table's error across each break up to the gauge's own.
        """
        law, extent = self.law, 1.5 * self._longest
        if number == INNER:
            edge = law.diameter
            potential = inner_potential(law, self._coarsest, extent)
        else:
            edge = law.breaks[number - 1].radius
            potential = break_potential(law, edge, extent)
        shortest = min(1e-5 * law.finest, edge / 2)
        table = tabulate(potential.means + potential.primitives, shortest, self._longest, edge)
        if number != INNER:
            pin_fourth_order_zero(table, potential.means[0])
        last = number != INNER and edge == law.horizon
        gauge = Gauge(
            _integrand(law, potential, table, edge),
            potential.mass,
            potential.stiffness,
            law.horizon if last else math.inf,
            self.coarse_radius if last else math.inf,
            _tail(law, potential) if last and law.fades and law.dim > 1 else np.empty((2, 0)),
            max(budget.LEAST_TILT, budget.TILT * self.tol * (law.finest / self._coarsest) ** 2),
            # The reference of `measure_error` must not share this matrix's rounding errors.
            math.floor(math.log(self.tol, budget.REFERENCE_GAIN)) % 2 == 0,
            self.worst_error,
        )
        misfits = [
            (low, high, misfit(table, potential.means[0], low, min(high, self._longest)))
            for low, high, _ in law.breaks[:number]
            if low < high and law.dim == 1
        ]
        return Formulas(potential, gauge, 0.0 if number == INNER else edge, misfits)


def _integrand(law: RadialLaw, potential: Potential, table: Table, edge: float) -> Integrand:
    """H's table, with the sizes of γ and of H in each octave for the error models."""
    first = round(math.log2(table.low))
    r = edge * 2.0 ** (np.arange(first, round(math.log2(table.high)) + 1) / 2)
    singular, whole = (
        np.array([octave_peaks(size, r) for size in sizes])
        for sizes in (potential.singular_size, potential.size)
    )
    jumps = [law.largest_beyond(np.array([zone.low]))[0] for zone in law.breaks]
    breaks, amplitude = np.column_stack([law.rough_ranges, jumps]), law.largest_beyond(r)[None]
    return Integrand(table, singular, whole, amplitude, breaks, law.feature, law.horizon)


def _tail(law: RadialLaw, potential: Potential) -> Array:
    """`Gauge.tail` for an H that fades out towards the horizon."""
    r = law.horizon * np.linspace(1, 0.3, 71)
    peaks = np.maximum.accumulate(np.abs(potential.means[0](r)))
    return np.array([r, peaks / budget.NEGLIGIBLE_PAIRS[law.dim]])
