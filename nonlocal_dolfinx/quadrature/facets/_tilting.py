"""The mean over two close triangles with nearly parallel edges or planes, whose cones cancel.

The mean is analytic in the triangles' corners, as long as these move by less than the gap between
the triangles. So it is interpolated from eight tilted copies of one triangle, which form a group of
their own. Shared vertices stay in place, and the gap is measured without them.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support import budget
from ...support.base import Array
from ...support.compiled import (
    WIDE,
    Triangle,
    at_octave,
    cross,
    difference,
    dot,
    helper,
    inlined,
    length,
    load_wide,
    lowest_bit,
    scaled,
    shifted,
    signed,
    total,
    vector_at,
)
from ._cones import Cones, accept, forget, make_cones, set_needs
from ._facet_sizes import LEEWAY, RADIUS, ROUGH, SMOOTH, Facets, Gauge, measure_facets
from ._groups import AXES, BYTE, CORNERS, PARTNER, Group, describe_facet, load_group, make_group
from ._triangle_pairs import triangle_means

_TIMES = np.cos(np.pi * (np.arange(WIDE) + 0.5) / WIDE)
# Lagrange's weights for the value at zero, from all times and from the inner six.
_WEIGHTS = np.array(
    [
        [(t in used) * math.prod(u / (u - t) for u in used if u != t) for t in _TIMES]
        for used in (_TIMES, _TIMES[1:-1])
    ]
)
# For each attempt: the fraction of the gap, and each corner's shares of the two normals.
_REACHES = np.array([0.4, 0.15, 0.25, 0.05])
_SHARES = np.array(
    [
        [[0.7, 0.3], [-0.8, -0.2], [0.1, -0.2]],
        [[-0.3, 0.4], [0.6, 0.4], [-0.3, -0.7]],
        [[-0.6, -0.4], [0.3, -0.35], [0.5, 0.5]],
        [[0.4, 0.6], [-0.5, -0.5], [-0.3, 0.4]],
    ]
)
_WIDE_GAP = 0.3  # of the radius: beyond it, subdividing is as quick as another attempt
_TOUCHING = 1e-12  # of an edge's length: a smaller distance is none


class Tilting(NamedTuple):
    """A mesh of eight copies and their partner, with scratch arrays of its own."""

    facets: Facets
    group: Group
    cones: Cones


def make_tilting(gauge: Gauge, points: Array) -> Tilting:
    """Scratch arrays for one thread. `points` are the `vertex_sizes` of some mesh."""
    vertices = np.arange(3 * (WIDE + 1)).reshape(-1, 3)
    facets = measure_facets(gauge, np.ones((vertices.size, points.shape[1])), vertices)
    facets.points[:, [SMOOTH, ROUGH]] = 0.0  # so that all segments are exact up to rounding
    return Tilting(facets, make_group(), make_cones())


@helper
def tilted_means(gauge: Gauge, group: Group, mask: int, tilting: Tilting) -> int:
    """Add the means for a `mask` of triangles to `group.means`, and return those that failed.

    Subdividing takes a time like (radius / gap)². So where no attempt is good enough, a narrow gap
    makes the best one do, and the check of rounding learns of it through `gauge.worst_error`.
    """
    shapes, means, integrand, failed = group.shapes, group.means, gauge.integrand, 0
    while mask:
        own, mask = signed(lowest_bit(mask)), mask & mask - 1
        ours, theirs = _triangle(shapes, own), _triangle(shapes, signed(PARTNER))
        gap, best = min(_gap(ours, theirs), _gap(theirs, ours)), (0.0, math.inf)
        radius = min(shapes[RADIUS, own], shapes[RADIUS, PARTNER])
        for attempt in range(1 if gap > _WIDE_GAP * radius else len(_REACHES)):
            _place_copies(shapes, own, attempt, gap, tilting.facets.points)
            means[0, own], means[1, own] = found = _interpolated(gauge, _REACHES[attempt], tilting)
            best = found if found[1] < best[1] else best
            if not accept(gauge, signed(3), group, 1 << own):
                break
        else:
            size = at_octave(integrand.table, integrand.size, signed(3), radius)
            size *= shapes[LEEWAY, own] * shapes[LEEWAY, PARTNER]
            if best[1] * gap * gap < budget.LAST_RESORT * size * radius * radius:
                means[0, own] = best[0]
                gauge.worst_error[0] = max(gauge.worst_error[0], best[1] / size)
            else:
                failed |= 1 << own
    return failed


@inlined
def _triangle(shapes: Array, column: int) -> Triangle:
    """The corners in a column of `shapes`, from the partner's first corner."""
    origin = vector_at(shapes, signed(CORNERS), signed(PARTNER))
    return (
        difference(vector_at(shapes, signed(CORNERS), column), origin),
        difference(vector_at(shapes, signed(CORNERS + 3), column), origin),
        difference(vector_at(shapes, signed(CORNERS + 6), column), origin),
    )


@inlined
def _place_copies(shapes: Array, own: int, attempt: int, gap: float, points: Array) -> None:
    """Fill `points` with the corners of the eight copies, and then with the partner's."""
    ours, theirs = _triangle(shapes, own), _triangle(shapes, signed(PARTNER))
    first = vector_at(shapes, signed(AXES + 6), signed(PARTNER))
    second = vector_at(shapes, signed(AXES + 6), own)
    second = scaled(math.copysign(1.0, dot(first, second)), second)
    reach = _REACHES[attempt] * gap
    for a in range(3):
        move = shifted(scaled(_SHARES[attempt, a, 0], first), _SHARES[attempt, a, 1], second)
        for corner in theirs:
            if length(difference(corner, ours[a])) == 0:
                move = (0.0, 0.0, 0.0)
        for k in range(WIDE + 1):
            point = shifted(ours[a], reach * _TIMES[k], move) if k < WIDE else theirs[a]
            points[3 * k + a, 0], points[3 * k + a, 1], points[3 * k + a, 2] = point


@helper
def _gap(first: Triangle, second: Triangle) -> float:
    """The least distance of a vertex or an edge of `first` from `second`, besides those of zero."""
    gap = math.inf
    normal = cross(difference(second[1], second[0]), difference(second[2], second[0]))
    for i in range(3):
        a, over = difference(first[(i + 1) % 3], first[i]), True
        least = _TOUCHING * length(a)
        for j in range(3):
            b, offset = difference(second[(j + 1) % 3], second[j]), difference(first[i], second[j])
            over &= dot(cross(b, offset), normal) > 0
            along = min(max(dot(offset, b) / dot(b, b), 0.0), 1.0)
            gap = _lesser(gap, length(shifted(offset, -along, b)), least)
            across = cross(a, b)
            s = dot(cross(b, offset), across) / dot(across, across)
            rest = shifted(offset, s, a)
            t = dot(rest, b) / dot(b, b)
            if 0 < s < 1 and 0 < t < 1:
                gap = _lesser(gap, length(shifted(rest, -t, b)), least)
        if over:
            gap = _lesser(
                gap, abs(dot(difference(first[i], second[0]), normal)) / length(normal), least
            )
    return gap


@inlined
def _lesser(gap: float, distance: float, least: float) -> float:
    return distance if least < distance < gap else gap


@inlined
def _interpolated(gauge: Gauge, reach: float, tilting: Tilting) -> tuple[float, float]:
    """The mean for no tilt, and its error. Two more times gain the square of `reach`."""
    facets, group, cones = tilting.facets, tilting.group, tilting.cones
    partner, everyone = signed(WIDE), signed(BYTE)
    load_group(facets, signed(0), partner, group)
    forget(cones)
    set_needs(facets, partner, everyone)
    turn = describe_facet(facets, partner, group, signed(PARTNER))
    triangle_means(gauge, facets, (partner, turn), group, everyone, cones)
    values, weights = load_wide(group.means, 0, 0), load_wide(_WEIGHTS, 0, 0)
    change = total((weights - load_wide(_WEIGHTS, 1, 0)) * values)
    error = total(abs(weights) * load_wide(group.means, 1, 0))
    return total(weights * values), error + reach**2 * abs(change)
