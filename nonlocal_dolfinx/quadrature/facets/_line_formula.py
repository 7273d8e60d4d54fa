"""Entries in 1D as A_ij = ∬ φ_i′(x) φ_j′(y) G(|x − y|) + mass · M_ij, for hat functions φ.

The facet formula takes differences of H across cells, and loses all digits if a cell is tiny beside
the other hat. Here G = −H″ is integrated over the cells instead, panel by panel, which is slower
but exact for any lengths and any profile.
"""

import numpy as np

from ...kernels.laws import PANEL_DEGREE, Potential
from ...support.base import Array, ranges
from ...support.geometry import Geometry, simplex_rule

_CHUNK = 5_000  # pairs of cells at a time


class LineFormula:
    """The entries for one choice of H, for a kernel that blows up like r^−`power`."""

    def __init__(self, geometry: Geometry, potential: Potential, power: float) -> None:
        self._geometry, self._mass = geometry, potential.mass
        self._panels = panels = potential.panels
        self._g = panels.function(potential.g)
        self._head = potential.g[0, 0] * panels.edges[0] / (3 - power)  # ∫ G below the panels
        self._whole = self._moments(panels.edges[:-1], panels.widths)

    def entries(self, rows: Array, columns: Array) -> Array:
        """The entries (rows[k], columns[k])."""
        (first, rise), (second, other_rise) = self._slopes(rows), self._slopes(columns)
        first, second = np.broadcast_arrays(first[:, :, None], second[:, None])
        signs, volumes = rise[:, :, None] * other_rise[:, None], self._geometry.volumes
        keys, pair = np.unique(first * len(volumes) + second, return_inverse=True)
        chunks = np.array_split(keys, 1 + len(keys) // _CHUNK)
        means = np.concatenate([self._means(*np.divmod(chunk, len(volumes))) for chunk in chunks])
        shared = (np.abs(signs) * (first == second) * volumes[first]).sum(axis=(1, 2))
        mass = self._mass * shared * (1 + (rows == columns)) / 6
        return (signs * means[pair.reshape(signs.shape)]).sum(axis=(1, 2)) + mass

    def _slopes(self, vertices: Array) -> tuple[Array, Array]:
        """The two cells of each hat, and its change of ±1 across each; 0 if a cell is missing."""
        geometry, x = self._geometry, self._geometry.points[:, 0]
        places = np.column_stack(
            [geometry.star_start[vertices], geometry.star_start[vertices + 1] - 1]
        )
        cells = geometry.star_cells[places].astype(np.int64)
        neighbours = geometry.cells[cells].sum(axis=2) - vertices[:, None]
        rise = np.sign(x[vertices, None] - x[neighbours])
        rise[places[:, 0] == places[:, 1], 1] = 0.0
        return cells, rise

    def _means(self, first: Array, second: Array) -> Array:
        """The mean of G over pairs of cells.

        The density of |x − y| is a trapezoid: from the gap between the cells it rises over the
        shorter length, stays level, and falls over the shorter length again. For a cell with itself
        it only falls.
        """
        geometry = self._geometry
        ours, theirs = (np.sort(geometry.points[geometry.cells[k], 0]) for k in (first, second))
        gap = np.maximum(theirs[:, 0] - ours[:, 1], ours[:, 0] - theirs[:, 1]).clip(0)
        short, long = np.sort(geometry.volumes[np.array([first, second])], axis=0)
        before, rising = self.integrals(gap, short)
        level = self.integrals(gap + short, long - short)[0]
        after, not_falling = self.integrals(gap + long, short)
        apart = rising + level + after - not_falling
        return np.where(first == second, 2 * (before - rising), apart) / long

    def integrals(self, start: Array, width: Array) -> tuple[Array, Array]:
        """∫ G and ∫ G t over ranges of distances, along which t rises from 0 to 1."""
        edges = self._panels.edges
        first = (np.searchsorted(edges, start, side="right") - 1).clip(0, len(edges) - 1)
        stop = np.searchsorted(edges, start + width, side="right").clip(max=len(edges) - 1)
        counts = (stop - first) * (width > 0)
        panel, owner = ranges(first, counts), np.repeat(np.arange(len(start)), counts)
        # Measure from the start, since start + width may round a tiny width away.
        low, high = edges[panel] - start[owner], edges[panel + 1] - start[owner]
        cut = np.flatnonzero((low < 0) | (high > width[owner]))
        low, high = low.clip(0, width[owner]), high.clip(0, width[owner])
        plain, weighted = (moment[panel] for moment in self._whole)
        plain[cut], weighted[cut] = self._moments((start[owner] + low)[cut], (high - low)[cut])
        weighted = (low * plain + (high - low) * weighted) / width[owner]
        return (
            np.bincount(owner, plain, len(start)) + self._head * (start == 0),
            np.bincount(owner, weighted, len(start)),
        )

    def _moments(self, start: Array, width: Array) -> tuple[Array, Array]:
        """∫ G and ∫ G t, as in `integrals`, for ranges within one panel."""
        barycentric, weights = simplex_rule(1, PANEL_DEGREE + 1)
        t = barycentric[:, 1]
        values = self._g(start[:, None] + width[:, None] * t) * width[:, None]
        return values @ weights, values @ (weights * t)
