"""Which edges to halve next."""

import math
from typing import NamedTuple

import numpy as np

from ..support.base import Array

_BULK = 0.8  # the share of the squared error that the marked edges hold
_LEAST = 0.1  # times the dofs, the fewest edges; smaller steps are not worth a solve
_REMOVED = 0.45  # of the squared error of an edge, by halving it
_TIE = 1e-3  # errors that differ by less are the same, so a symmetric mesh stays so


class MarkingTarget(NamedTuple):
    """The distance to `adapt`'s target, so that the last step need not overshoot.

    Attributes:
        error: The error that is wanted, over the present one.
        edges: About how many edges would give the dofs that are wanted.
    """

    error: float = 0.0
    edges: float = math.inf


def marked(squares: Array, dofs: int, aim: MarkingTarget) -> Array:
    """A mask of the fewest edges that hold most of the squared error (Dörfler marking)."""
    ordered = np.sort(squares)[::-1]
    share = min(_BULK, (1 - aim.error**2) / _REMOVED)
    count = min(np.searchsorted(np.cumsum(ordered), share * ordered.sum()) + 1, aim.edges)
    count = min(max(math.ceil(count), 1), np.count_nonzero(ordered) or len(ordered))
    # Ties are taken whole for the bulk, and not at all to fill up, as they may be the whole mesh.
    filling = ordered[min(int(_LEAST * dofs), len(ordered) - 1)]
    return (squares >= (1 - _TIE) * ordered[count - 1]) | (squares > (1 + _TIE) * filling)
