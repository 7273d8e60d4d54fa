"""In 3D, the points along the segment of a vertex and an edge, stored in blocks of eight."""

from ...support.compiled import (
    WIDE,
    Lanes,
    Table,
    at_square,
    choose,
    helper,
    inlined,
    load_wide,
    lowest_bit,
    signed,
    store,
    total,
    unsigned,
    wide,
)
from ._cones import LATE_EXTRAS, NEXT_BLOCK, PLAIN_BLOCKS, Cones, plan_segments
from ._error_model import Integrand
from ._groups import EDGE, PARTNER, VERTEX, Group
from ._segments import BLOCKS, ERROR, MOMENT_ERROR, SQUARE, rule_block

PRIMITIVE = 4  # the row of H's table with the first of `Potential.primitives`
# The columns of `Cones.blocks`: the coordinates l, the weights, and the values of Φ.
ALONG, WEIGHTS, VALUES = range(0, 3 * WIDE, WIDE)
# The columns of `Cones.headers`, in a segment's first row: c², and the errors of its means.
LINE_SQUARE, PLAIN_ERROR, SQUARE_ERROR = range(3)
# The columns of `Cones.extents`, likewise: the end of its rows, and how many `extras` they have.
_END, _EXTRAS = range(2)
_TINY = 1e-300  # keeps 0 / 0 away


@helper
def fill_blocks(
    integrand: Integrand, group: Group, mask: int, partner_first: bool, cones: Cones
) -> None:
    """Store the points for a `mask` of pairs of a vertex and an edge.

    The look-ups have a loop of their own, in which the processor can overlap many. On a mesh with
    many parallel facets, that loop fills the `extras` too.
    """
    plans, blocks, table = cones.plans, cones.blocks, integrand.table
    start = row = unsigned(cones.counts[NEXT_BLOCK])
    place = unsigned(group.links[VERTEX if partner_first else EDGE, PARTNER])
    extras = 3 if 4 * cones.counts[LATE_EXTRAS] > cones.counts[PLAIN_BLOCKS] else 0
    plan_segments(integrand, signed(3), group.shapes, mask, partner_first, plans)
    while mask:
        k, mask = lowest_bit(mask), mask & mask - 1
        first, count, measure = row, signed(plans[BLOCKS, k]), wide(0.0)
        for block in range(count):
            along, weights = rule_block(plans, k, block)
            measure = measure + weights
            store(blocks, row, ALONG, along)
            store(blocks, row, WEIGHTS, weights * (1 / total(measure) if count == 1 else 1.0))
            store(blocks, row, VALUES, along * along + plans[SQUARE, k])
            row += unsigned(1)
        if count > 1:
            for done in range(first, row):
                store(blocks, done, WEIGHTS, load_wide(blocks, done, WEIGHTS) / total(measure))
        cones.segments[place + k] = first
        cones.extents[first, _END], cones.extents[first, _EXTRAS] = row, extras
        cones.headers[first, LINE_SQUARE] = plans[SQUARE, k]
        cones.headers[first, PLAIN_ERROR] = plans[ERROR, k]
        cones.headers[first, SQUARE_ERROR] = plans[MOMENT_ERROR, k]
    for done in range(start, row):
        square = load_wide(blocks, done, VALUES)
        store(blocks, done, VALUES, at_square(table, signed(PRIMITIVE), square))
        if extras:
            for k in range(3):
                store(cones.extras, done, WIDE * k, at_square(table, PRIMITIVE + 1 + k, square))
    cones.counts[PLAIN_BLOCKS] += 0 if extras else signed(row - start)
    cones.counts[NEXT_BLOCK] = row


@inlined
def rows_of(cones: Cones, segment: int, height: float) -> tuple[int, int, float]:
    """The first row of a segment, the end of its rows, and c² − h² for the squared `height` h²."""
    first = unsigned(cones.segments[unsigned(segment)])
    across = max(cones.headers[first, LINE_SQUARE] - height, _TINY)
    return first, unsigned(cones.extents[first, _END]), across


@inlined
def require_extras(table: Table, cones: Cones, first: int, count: int) -> None:
    """Give the segment from row `first` on `count` more primitives in its `extras`."""
    if cones.extents[first, _EXTRAS] < count:
        _fill_extras(table, cones, first, count)


@helper
def _fill_extras(table: Table, cones: Cones, first: int, count: int) -> None:
    for row in range(first, unsigned(cones.extents[first, _END])):
        along = load_wide(cones.blocks, row, ALONG)
        square = along * along + cones.headers[first, LINE_SQUARE]
        for k in range(cones.extents[first, _EXTRAS], count):
            store(cones.extras, row, WIDE * k, at_square(table, PRIMITIVE + 1 + k, square))
    cones.extents[first, _EXTRAS] = count
    cones.counts[LATE_EXTRAS] += 1


@inlined
def at_foot(table: Table, row: int, square: Lanes) -> Lanes:
    """A primitive at the squared heights h². It is zero at h = 0, which the table leaves out."""
    return choose(table.low < square * table.scale, at_square(table, row, square), 0.0)
