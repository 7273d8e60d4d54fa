"""The boundary terms in 1D, where the boundary of a region consists of its end points.

As in `LineFormula`, only one derivative is moved onto each hat function, so that tiny cells keep
their digits:

    R(A, ∂B) = −Σ_q n_q ∫_A ∂D/∂x G dx + ½ Σ_p Σ_q n_p n_q D G,

where p runs over the ends of A, q over the ends of B, and D = (u(x) − u(q)) (v(x) − v(q)).
"""

from functools import partial

import numpy as np
import scipy.sparse

from ...kernels.laws import RadialLaw
from ...support.base import Array
from ...support.geometry import ClosePairs, balls
from ..facets import Formulas, LineFormula, assembled
from ._rim_terms import Batch
from ._sides import Border, CutMesh, Side

_BATCH = 20_000  # pairs of a cell and an end


class LineTerms:
    """R(A, ∂B), as a sum of matrices on the vertices of a `CutMesh`."""

    def __init__(
        self, mesh: CutMesh, side: Side, rim: Border, law: RadialLaw, formulas: Formulas
    ) -> None:
        self._x, self._side, self._rim = mesh.points[:, 0], side, rim
        potential, self._support = formulas.potential, formulas.gauge.support
        self._line = LineFormula(mesh.whole, potential, law.power)
        self._g = potential.panels.function(potential.g)
        ends = mesh.whole.points[rim.faces.vertices[:, 0]]
        self._ends = ends[:, :1]
        centres = np.vstack([mesh.points[side.cells].mean(axis=1), ends])
        radii = np.append(side.volumes / 2, np.zeros(len(ends)))
        self._pairs = ClosePairs(balls(centres, radii), len(side.cells), self._support)

    def batches(self, wanted: Array) -> list[Batch]:
        """Batches as from `RimTerms.batches`. All rows are computed, as they cost little."""
        return [partial(self._compute, span) for span in self._pairs.spans(_BATCH)]

    def _compute(self, span: range) -> scipy.sparse.coo_array:
        side, rim, shape = self._side, self._rim, 2 * (len(self._x),)
        ends, cells = self._pairs(span)
        ends -= len(side.cells)
        other, normal = rim.hats[ends, 0], rim.faces.normals[ends, 0]
        corners, lengths = side.cells[cells], side.volumes[cells]
        offsets = self._x[corners] - self._ends[ends]
        distances = np.abs(offsets)
        plain, rising = self._line.integrals(distances.min(axis=1), lengths)
        rises = side.gradients[cells, :, 0] * np.sign(offsets.sum(axis=1, keepdims=True)) > 0
        moments = np.where(rises, rising[:, None], (plain - rising)[:, None])
        slopes = -normal[:, None] * side.gradients[cells, :, 0]
        blocks = slopes[:, :, None] * np.column_stack([moments, -plain])[:, None]
        result = assembled(blocks, corners, np.column_stack([corners, other]), shape)

        # The facet opposite one corner of a cell is its other corner.
        pair, corner = np.nonzero(side.on_rim[side.opposite[cells]] & (distances[:, ::-1] > 0))
        own_normal = side.faces.normals[side.opposite[cells[pair], corner], 0]
        potential = self._g(distances[pair, 1 - corner])
        weights = rim.double_layer_share / 2 * own_normal * normal[pair] * potential
        hats = np.column_stack([corners[pair, 1 - corner], other[pair]])
        blocks = weights[:, None, None] * np.array([[1, -1], [-1, 1]])
        result += assembled(blocks, hats, hats, shape)
        return result.tocoo()
