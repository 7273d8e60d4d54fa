"""How the inner loops are compiled with numba, and the small types that they compute with.

A vector is a tuple, `Lanes` are several floats in one SIMD register, and a `Table` is a piecewise
polynomial that replaces a radial function.
"""

from ._jit import by_key, compiled, compiled_sums, helper, inlined, signed, unsigned
from ._lanes import (
    WIDE,
    WIDTH,
    Lanes,
    aligned,
    bits,
    choose,
    lane,
    lanes,
    like,
    load,
    load_wide,
    lowest_bit,
    side_by_side,
    splat,
    store,
    total,
    where_set,
    wide,
)
from ._references import Record, by_reference, record
from ._tables import (
    WIDEST_CELL,
    Table,
    at_octave,
    at_offset,
    at_square,
    capped,
    misfit,
    octave_peaks,
    padded_length,
    pin_fourth_order_zero,
    radial_matrix,
    tabulate,
    weighted_sum,
)
from ._vectors import (
    Triangle,
    Vector,
    cross,
    difference,
    dot,
    length,
    octave,
    polynomials_at,
    row_of,
    scaled,
    shifted,
    triangle_of,
    vector_at,
    vectors_at,
)
