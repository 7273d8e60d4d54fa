"""The terms that jumps add to the facet formula in 1D, where a facet is a point.

As in `LineFormula`, only one derivative is moved onto each hat function, so that tiny cells keep
their digits. With [v] for the fall of v along the normal n of a point,

    R(u, v) = −Σ_q n_q [v](q) ∫ u′ G dx + ½ Σ_p Σ_q n_p n_q [u](p) [v](q) G.
"""

from functools import partial

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw
from ...support.base import Array
from ...support.geometry import ClosePairs, Geometry, Glued, balls, incidence
from ..facets import Formulas, LineFormula, assembled
from ._rim_terms import Batch
from ._sides import Border, Side

_BATCH = 20_000  # pairs of a cell and an end


class LineTerms:
    """Like `RimTerms`, between the cells of a `Side` and the points of a `Border`.

    Attributes:
        slopes: A matrix with a row for each cell, and entries for its hats.
    """

    def __init__(
        self,
        glued: Glued,
        side: Side,
        rim: Border,
        law: RadialLaw,
        formulas: Formulas,
        *,
        jumps: bool,
    ) -> None:
        """Prepare the integrals of G. Without `jumps`, u must be continuous."""
        whole: Geometry = glued.geometry
        self._side, self._rim, self._corners = side, rim, whole.points[glued.origin[side.cells]]
        potential, self._support = formulas.potential, formulas.gauge.support
        self._line = LineFormula(whole, potential, law.power)
        self._g = potential.panels.function(potential.g)
        self._at_zero = potential.g_at_zero if jumps else 0.0
        self._ends = whole.points[rim.faces.vertices[:, 0]]
        self.slopes = incidence(side.cells, side.size).T.tocsr().astype(float)

    def batches(self, wanted: Array) -> list[Batch]:
        """Batches as from `RimTerms.batches`. All rows are computed, as they cost little."""
        volumes, centres = self._side.volumes, np.vstack([self._corners.mean(axis=1), self._ends])
        radii = np.append(volumes / 2, np.zeros(len(self._ends)))
        pairs = ClosePairs(balls(centres, radii), len(volumes), self._support)

        def compute(span: range) -> scipy.sparse.coo_array:
            ends, cells = pairs(span)
            return self.of_pairs(cells, ends - len(volumes), masses=True).tocoo()

        return [partial(compute, span) for span in pairs.spans(_BATCH)]

    def of_pairs(
        self, cells: Array, ends: Array, *, masses: bool = False
    ) -> scipy.sparse.csr_array:
        """The part of R from some pairs, and with `masses` that of −a(u v, 1) / 2."""
        side, rim = self._side, self._rim
        hats, normal = side.cells[cells], rim.faces.normals[ends, :1]
        offsets, gradients = (
            self._corners[cells, :, 0] - self._ends[ends, :1],
            side.gradients[cells, :, 0],
        )
        distances, slopes = np.abs(offsets), -normal * gradients
        plain, rising = self._line.integrals(distances.min(axis=1), side.volumes[cells])
        # The facet opposite one corner of a cell is its other corner.
        at_ends = np.where(distances > 0, self._g(distances), self._at_zero)
        at_ends *= normal * np.sign(gradients) * side.has_jump[side.opposite[cells, ::-1]] / 2
        result = scipy.sparse.csr_array(2 * (side.size,))
        if rim.jumps.nnz:
            blocks = (slopes * plain[:, None] + at_ends)[..., None]
            result += (
                assembled(blocks, hats, ends[:, None], (side.size, len(self._ends))) @ rim.jumps
            )
        if masses:
            rises = gradients * np.sign(offsets.sum(axis=1, keepdims=True)) > 0
            moments = np.where(rises, rising[:, None], (plain - rising)[:, None])
            blocks = slopes[:, :, None] * moments[:, None] + at_ends[..., None] * np.eye(2)
            result -= assembled(blocks * rim.on_rim[ends, None, None], hats, hats, result.shape)
        return result
