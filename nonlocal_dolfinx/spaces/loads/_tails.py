"""The part of a strong singularity that lies closer to it than any sample.

For f = r^−p in n dimensions, the integrals over ever smaller shells form a geometric series, with
a sum like 1 / (n − p). A rule sees only its first terms, and so does the estimate of its error.
"""

import numpy as np

from ...support.base import Array
from ._pieces import Pieces
from ._sampling import FINEST, Sampler, spans
from ._segments import MOST_ROUNDS

LEAST_LEVEL = 12  # halvings, after which a piece is so small that p can be measured in its cell
_LONGEST_STRIDE = 7  # halvings between the distances at which f is read
_LEAST_MARGIN = 1e-3  # the least n − p that is assumed, even if f is not integrable
_MILD = 0.3  # if n − p is at least this, the rule's own error estimate suffices
# By dimension: about the unit sphere's area, over the unit simplex's volume and over its corners.
_SPHERE = {1: 1, 2: 4, 3: 25}


def unseen_tails(sampler: Sampler, pieces: Pieces, level: int) -> Array:
    """The part of a singular f that the means over `pieces`, halved `level` times, miss.

    f is read at three distances on the way from a piece to each corner of its cell, and weighted by
    the free hats. The ratios of those values give the power p. If p is close to n, that power law
    is integrated over the ball around the singularity that the samples do not reach.
    """
    stars, stride = sampler.stars, min(_LONGEST_STRIDE, level // 3)
    dim, k, tails = stars.dim, stars.dim + 1, np.zeros(len(pieces.cells))
    steps = 2.0 ** (stride * np.arange(1, 4) - 1)
    for span in spans(len(tails), 3 * k):
        cells, corners = pieces.take(span)
        centres = corners.mean(axis=0)
        # Three points on the way from each piece to each corner of its cell.
        ways = np.eye(k)[..., None] - centres
        points = (centres + np.multiply.outer(steps * 0.5**level, ways)).reshape(3 * k, k, -1)
        values = sampler.values(cells, sampler.places(cells, points))[0]
        seen = (np.abs(values) * (points * stars.free[:, cells]).sum(axis=1)).reshape(3, k, -1)
        with np.errstate(all="ignore"):
            powers = np.log2(seen[:-1] / seen[1:]).min(axis=0) / stride
            margins = np.maximum(dim - powers, _LEAST_MARGIN)
            at_rim = seen[0] * (steps[0] * (1 - centres)) ** (dim - margins)
            series = at_rim * _least_distance(sampler, cells, corners) ** margins / margins
        usable = np.isfinite(powers) & (margins < _MILD) & (centres < 0.9)
        tails[span] = _SPHERE[dim] * np.where(usable, series, 0.0).sum(axis=0)
    return tails


def _least_distance(sampler: Sampler, cells: Array, corners: Array) -> Array | float:
    """The least distance of samples from a singularity, in lengths of the piece or its ray."""
    if sampler.stars.dim > 1:
        return 1.0
    start, end = sampler.places(cells, corners)[0]
    return np.clip(FINEST / 8 * np.abs(start / (end - start)), 0.25**MOST_ROUNDS, 1.0)
