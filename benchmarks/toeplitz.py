"""The Toeplitz format on a uniform square, and the error of the split format against it.

python benchmarks/toeplitz.py [--errors] [--cells CELLS]
"""

import argparse

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly._accuracy import error_against

import common

KERNELS = {
    "s = ½, δ = 0.2": nl.kernels.fractional(0.5, 0.2),
    "s = 0.9, δ = ∞": nl.kernels.fractional(0.9),
    "constant, δ = 0.2": nl.kernels.constant(0.2),
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--errors", action="store_true", help="also measure the split format's error")
parser.add_argument("--cells", type=int, default=1001, help="along a side")
options = parser.parse_args()

common.warm_up("toeplitz")
V = common.square(options.cells)
titles = ["kernel", "dofs", "assembly, seconds", "matrix, MB"]
common.header(*titles, *["error of the split format"] * options.errors)
for name, kernel in KERNELS.items():
    exact, seconds = common.timed(
        lambda kernel=kernel: nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-6)
    )
    cells = [f"{common.free_dof_count(exact):,}", f"{seconds:.1f}", f"{exact.nbytes / 1e6:.0f}"]
    if options.errors:
        split = nl.assemble_operator(V, kernel, format="split", jumps=False)
        cells.append(f"{error_against(discretisation_of(split), discretisation_of(exact)):.1e}")
    common.row(name, *cells)
