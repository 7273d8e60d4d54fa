"""How the hot loops are compiled, and the small types that they compute with.

Vectors are tuples, lanes are four floats in one register, and tables stand in for radial functions.
"""

from ._jit import compiled, compiled_sums, helper, inlined, signed, unsigned
from ._lanes import WIDTH, Lanes, anywhere, choose, lane, lanes, load, splat, store, total
from ._tables import (
    Table,
    at_offset,
    capped,
    misfit,
    padded_length,
    pin_fourth_order_zero,
    radial_matrix,
    tabulate,
    weighted_sum,
)
from ._vectors import (
    Four,
    Triangle,
    Vector,
    column_of,
    difference,
    dot,
    length,
    octave,
    row_of,
    shifted,
    triangle_of,
    vectors_of,
)

__all__ = [
    "WIDTH",
    "Four",
    "Lanes",
    "Table",
    "Triangle",
    "Vector",
    "anywhere",
    "at_offset",
    "capped",
    "choose",
    "column_of",
    "compiled",
    "compiled_sums",
    "difference",
    "dot",
    "helper",
    "inlined",
    "lane",
    "lanes",
    "length",
    "load",
    "misfit",
    "octave",
    "padded_length",
    "pin_fourth_order_zero",
    "radial_matrix",
    "row_of",
    "shifted",
    "signed",
    "splat",
    "store",
    "tabulate",
    "total",
    "triangle_of",
    "unsigned",
    "vectors_of",
    "weighted_sum",
]
