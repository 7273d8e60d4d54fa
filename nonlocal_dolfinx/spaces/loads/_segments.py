"""Adaptive integration along many straight segments at once, with a search for jumps.

A *panel* is an interval of a segment's parameter t, on which one rule is applied. It is *rough* if
its estimated error is too large.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ._probes import RICH, probed_rule
from ._sampling import FINEST, Sampler

NOISE = 1e-11  # the error, relative to ∫ |f|, that rounding in f's own formula may cause
MOST_ROUNDS = 100
_SEARCH_ROUNDS = 6  # rounds that search for jumps; a panel still rough then holds a singularity
_QUARTERS = np.linspace(0, 1, 5)[:, None]


class Segments(NamedTuple):
    """The places `start` + t · `step` in `cells`, for t from 0 to 1; both are (rows, n)."""

    cells: Array
    start: Array
    step: Array

    def sample(self, sampler: Sampler, which: Array, t: Array) -> Array:
        """The values at `t` (m, k) on the segments `which` (k,)."""
        places = self.step.take(which, axis=1)[:, None] * t
        places += self.start.take(which, axis=1)[:, None]
        return sampler.values(self.cells[which], places)[0]


class SegmentIntegrals(NamedTuple):
    """The integrals along segments.

    Attributes:
        moments: ∫ f t^k dt, as (powers, n).
        errors: Their likely error, weighted by `importance`.
        roughest: The t of a jump; else that of the worst panel divided last; else 1.
    """

    moments: Array
    errors: Array
    roughest: Array


def integrate_segments(
    sampler: Sampler,
    segments: Segments,
    importance: Array,
    allowed: Array,
    inset: float,
    most_panels: int,
) -> SegmentIntegrals:
    """Quarter each segment's rough panels until their errors add up to less than `allowed`.

    A rough panel is cut at its jump, if one is found, or else in the middle. Both parts are halved.

    Args:
        sampler: The datum.
        segments: Where to integrate it.
        importance: The coefficients (powers, n) of a polynomial in t that weights the errors.
        allowed: The error that each segment may have.
        inset: How far inside the ends of a panel its probes lie, as a part of its width.
        most_panels: The most panels sampled on one segment, in all rounds together.
    """
    rule, n = probed_rule(1, RICH[1], inset), len(allowed)
    nodes, moments = rule.points[:, 1:], np.zeros(importance.shape)
    errors, sizes, used = np.zeros((3, n))
    roughest, has_jump = np.ones(n), np.zeros(n, dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.abs(segments.start[:3]).max(axis=0) / np.abs(segments.step[:3]).max(axis=0)
    which, left, width = np.arange(n), np.zeros(n), np.ones(n)
    for depth in range(MOST_ROUNDS + 1):
        t = left + width * nodes
        values = segments.sample(sampler, which, t)
        weight = np.polynomial.polynomial.polyval(
            t[[0, len(t) // 2, -1]], importance.take(which, axis=1), tensor=False
        )
        weight = width * np.abs(weight).max(axis=0)
        size, error = weight * (rule.weights @ np.abs(values)), weight * rule.error(values)
        last = ~(width > FINEST * (offset[which] + left)) | (depth == MOST_ROUNDS)
        error[last] = np.minimum(error[last], 2 * size[last])  # a singularity inflates the misfit

        panels = np.bincount(which, minlength=n)
        used += panels
        limit = np.maximum(allowed, NOISE * (sizes + np.bincount(which, size, n)))
        rough = too_rough(which, error, limit, errors) & ~last
        rough &= (used + 4 * np.bincount(which, rough, n) <= most_panels)[which]

        terms = np.where(rough, 0.0, width) * values
        for row in moments:
            row += np.bincount(which, rule.weights @ terms, n)
            terms *= t
        errors += np.bincount(which, np.where(rough, 0.0, error), n)
        sizes += np.bincount(which, np.where(rough, 0.0, size), n)
        if not rough.any():
            break

        kept = np.flatnonzero(rough)
        kept = kept[np.argsort(error[kept], kind="stable")]  # the worst is written last
        which, left, width = which[kept], left[kept], width[kept]
        middle, unsettled = left + width / 2, ~has_jump[which]
        at_an_end = (width < 0.1) & (np.minimum(middle, 1 - middle) < width)
        roughest[which[unsettled]] = np.where(at_an_end, middle.round(), middle)[unsettled]
        if depth < _SEARCH_ROUNDS:
            found, where = find_jumps(sampler, segments, which, t[:, kept], values[:, kept], inset)
            middle[found] = where
            roughest[which[found]], has_jump[which[found]] = where, True
        right = left + width
        ends = np.array([left, (left + middle) / 2, middle, (middle + right) / 2, right])
        which, left, width = np.tile(which, 4), ends[:-1].ravel(), np.diff(ends, axis=0).ravel()
    sampler.jumps[segments.cells[has_jump]] = True
    return SegmentIntegrals(moments, errors, roughest)


def too_rough(owner: Array, errors: Array, allowed: Array, spent: Array) -> Array:
    """Which parts to divide, so that the errors of each cell or segment fit its allowance.

    `owner` names the cell or segment of each part. An owner has room for what it is `allowed` less
    what its accepted parts have `spent`, but always for a part of the allowance. If the `errors`
    of its parts exceed that room, those with more than half an equal share of it are marked.
    """
    room, n = np.maximum(allowed - spent, budget.LOAD_RESERVE * allowed), len(allowed)
    over = np.bincount(owner, errors, n) > room
    return over[owner] & (2 * errors * np.bincount(owner, minlength=n)[owner] > room[owner])


def find_jumps(
    sampler: Sampler, segments: Segments, which: Array, t: Array, values: Array, inset: float
) -> tuple[Array, Array]:
    """The indices of the panels that hold a jump, and the t of each jump.

    In each panel, the interval with the largest difference between neighbouring samples is
    quartered again and again. At a jump the difference stays. Where f is smooth it falls to a
    quarter, and the panel is dropped. A jump is located so closely that the probes of the panels
    that will end there fall on their own side of it.
    """
    alive, before = np.arange(len(which)), np.zeros(len(which))
    for _ in range(math.ceil(math.log(16 / inset, 4))):
        differences = np.abs(values[1:] - values[:-1])
        largest = differences.max(axis=0)
        kept = np.flatnonzero(largest > 0.4 * before)
        if not len(kept):
            return kept, np.zeros(0)
        gap = differences.argmax(axis=0)[kept]
        alive, before, left = alive[kept], largest[kept], t[gap, kept]
        t = left + (t[gap + 1, kept] - left) * _QUARTERS
        inner = segments.sample(sampler, which[alive], t[1:-1])
        values = np.vstack([values[gap, kept], inner, values[gap + 1, kept]])
    return alive, t[2]
