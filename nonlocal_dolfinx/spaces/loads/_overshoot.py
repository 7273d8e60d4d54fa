"""Where a dual bound, ∫ ψ ξ_i / ∫ φ_i with biorthogonal ξ, leaves the range of its obstacle ψ.

A bound *overshoots* if it exceeds all values of ψ on the cells around its vertex. At a jump it is
clipped. Where ψ is continuous but too steep for the mesh, the excess is reported.
"""

from mpi4py import MPI

import numpy as np

from ...support.base import Array, collectively
from ._probes import LEAN, probed_rule
from ._repeats import LoadResult
from ._sampling import Sampler, Stars, spans
from ._segments import Segments, find_jumps

_TOLERATED = 0.05  # warn of an overshoot above this times ψ's height or local variation, if less
_INSET = 1e-7  # of the probes; see `_probes.py`
_RESOLVED = 1e-4  # a cell resolves ψ if the misfit is below this times ψ's variation on the cell


def restrained(sampler: Sampler, result: LoadResult, bounds: Array) -> tuple[Array, Array]:
    """The lower `bounds` on all local dofs, kept within ψ's range where it jumps. Collective.

    Also returns by how much each bound still overshoots, or zero unless that deserves a warning. It
    does if it is large, the mesh does not resolve ψ, and ψ changes abruptly nearby. At a smooth
    maximum of ψ the dual mean overshoots by O(h²), which is no fault.
    """
    stars = sampler.stars
    low, high = -stars.largest(-result.low), stars.largest(result.high)
    with np.errstate(invalid="ignore"):
        rounding = 1e-12 * np.maximum(high, -low)
        outside = stars.is_free & ((bounds > high + rounding) | (bounds < low - rounding))
    jumps, unresolved = _inspect(sampler, np.flatnonzero(outside[stars.dofs].any(axis=0)))
    at_a_jump = stars.largest(1.0 * (jumps | result.jumps)) > 0
    bounds = np.where(at_a_jump, np.clip(bounds, low, high), bounds)

    summit = stars.comm.allreduce(float(high.max(initial=-np.inf)), MPI.MAX)
    with np.errstate(invalid="ignore"):
        excess, spread = bounds - high, high - low
        matters = outside & (excess > _TOLERATED * np.clip(abs(summit), 0.02 * spread, spread))
        matters &= stars.largest(1.0 * unresolved) > 0
        if stars.comm.allreduce(bool(matters.any()), MPI.LOR):
            matters &= _near_a_cliff(stars, low, high)
    return bounds, np.where(matters, excess, 0.0)


def _inspect(sampler: Sampler, listed: Array) -> tuple[Array, Array]:
    """Masks of those `listed` cells in which ψ jumps, and in which it is not resolved.

    A jump is sought on the segment from a cell's lowest sample to its highest.
    """
    stars = sampler.stars
    rule, t = probed_rule(stars.dim, LEAN[stars.dim], _INSET), np.linspace(0, 1, 9)[:, None]
    jumps, unresolved = np.zeros((2, len(stars.cells)), dtype=bool)
    with collectively(stars.comm):
        for span in spans(len(listed), len(rule.weights)):
            cells = listed[span]
            places, each = rule.points @ sampler.corners(cells), np.arange(len(cells))
            values = sampler.values(cells, places)[0]
            unresolved[cells] = rule.error(values) > _RESOLVED * np.ptp(values, axis=0)
            lowest, highest = (places[:, k, each] for k in (values.argmin(0), values.argmax(0)))
            climbs = Segments(cells, lowest, highest - lowest)
            along = t + np.zeros(len(cells))
            values = climbs.sample(sampler, each, along)
            jumps[cells[find_jumps(sampler, climbs, each, along, values, _INSET)[0]]] = True
    return jumps, unresolved


def _near_a_cliff(stars: Stars, low: Array, high: Array) -> Array:
    """Which dofs lie at or beside a vertex where ψ changes abruptly.

    That is so if ψ varies almost as much on the first ring of cells around the vertex as on the
    first two rings. At a mere kink it varies half as much.
    """
    abrupt = high - low > 0.75 * (stars.nearby(high) + stars.nearby(-low))
    return stars.nearby(1.0 * abrupt) > 0
