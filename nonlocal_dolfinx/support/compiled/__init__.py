"""How the inner loops are compiled with numba, and the small types that they compute with.

A vector is a tuple, `Lanes` are four floats in one SIMD register, and a `Table` is a piecewise
polynomial that replaces a radial function.
"""

from ._jit import by_key, compiled, compiled_sums, helper, inlined, signed, unsigned
from ._lanes import WIDTH, Lanes, anywhere, choose, lane, lanes, load, splat, store, total
from ._tables import (
    WIDEST_CELL,
    Table,
    at_offset,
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
    Four,
    Triangle,
    Vector,
    column_of,
    difference,
    dot,
    length,
    octave,
    polynomials_at,
    row_of,
    shifted,
    triangle_of,
    vectors_of,
)
