"""Where a dual bound leaves the range of its obstacle, and why."""

from mpi4py import MPI

import numpy as np

from ..base import Array, collectively
from ._probes import LEAN, probed_rule
from ._repeats import Result
from ._sampling import Sampler, Stars, spans
from ._segments import Segments, find_jumps

_TOLERATED = 0.05  # of the obstacle's height or its variation there, whichever is less
_INSET = 1e-7
_RESOLVED = 1e-4  # of its variation: how closely a low polynomial then fits ψ on a cell


def restrained(sampler: Sampler, result: Result, bounds: Array) -> tuple[Array, Array]:
    """The lower `bounds` on all local dofs, kept within ψ's range where it jumps. Collective.

    Also how far each still exceeds ψ, if that matters and the mesh does not resolve ψ. The peaks
    of a resolved ψ overshoot by O(h²), which belongs to the rule.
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
    """Masks of those `listed` cells in which ψ jumps, and in which it is not resolved."""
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
    """Which dofs have a neighbour where ψ varies on one ring of cells almost as much as on two.

    At a kink it is half as much.
    """
    abrupt = high - low > 0.75 * (stars.nearby(high) + stars.nearby(-low))
    return stars.nearby(1.0 * abrupt) > 0
