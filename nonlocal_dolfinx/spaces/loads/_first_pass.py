"""The dense sampling of all cells, with which every integration of a datum begins."""

import numpy as np

from ...support import budget
from ...support.base import Array, collectively
from ..fields import Reader
from ._pieces import Pieces
from ._probes import LEAN, RICH, probed_rule
from ._sampling import Sampler, spans

_SAMPLES = 400_000  # on all ranks, unless one lean rule for each cell needs more


class FirstPass:
    """The points of the first pass. They depend on the mesh alone, and so serve every datum.

    Attributes:
        rule: The `RICH` rule, or the `LEAN` rule if `RICH` on each cell would exceed `_SAMPLES`.
        level: How often the cells are halved: as often as the samples allow.
        pieces: The parts of all cells.
        importance: The largest sum of the free hats on each piece.
        spans: The batches of pieces that are read together.
    """

    def __init__(self, sampler: Sampler, tol: float) -> None:
        self._stars = stars = sampler.stars
        dim, count, inset = stars.dim, len(stars.cells), budget.LOAD_RIM * tol
        self.rule, self.level = probed_rule(dim, RICH[dim], inset), 0
        needed = stars.total * len(self.rule.weights)
        if needed > _SAMPLES:
            self.rule = probed_rule(dim, LEAN[dim], inset)
        while needed * 2 ** (dim * (self.level + 1)) <= _SAMPLES:
            self.level += 1
        whole = np.broadcast_to(np.eye(dim + 1)[..., None], (dim + 1, dim + 1, count))
        self.pieces = Pieces(np.arange(count), whole)
        if self.level:
            self.pieces = self.pieces.divided(self.level)
        self.importance = self.pieces.importance(stars.free)
        self.spans = list(spans(len(self.importance), len(self.rule.weights)))
        # The points follow from the pieces' corners as quickly as they could be copied.
        batches = [self.pieces.take(span) for span in self.spans]
        self._corners = [(stars.cells[batch.cells], sampler.places(*batch)) for batch in batches]

    def values(self, read: Reader) -> list[Array]:
        """A datum's values (points, pieces) for each batch. Collective."""
        with collectively(self._stars.comm):
            return [read(cells, self.rule.points @ corners) for cells, corners in self._corners]
