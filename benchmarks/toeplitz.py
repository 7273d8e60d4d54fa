"""The Toeplitz format at a million dofs, and its check of the others at sizes beyond dense.

python benchmarks/toeplitz.py
"""

import nonlocal_dolfinx as nl
from nonlocal_dolfinx.assembly import discretisation_of
from nonlocal_dolfinx.assembly._accuracy import error_against

from dolfinx import fem

import common

K = nl.kernels


def check(V: fem.FunctionSpace, kernel: K.Kernel, format: str) -> None:
    """Search for the function on which the two matrices differ most, as `tol` measures it."""
    exact, seconds = common.timed(
        lambda: nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-6)
    )
    product = common.product_seconds(exact, 3)
    common.say(f"{exact}: {seconds:.1f} s, product {product * 1e3:.0f} ms")
    operator = nl.assemble_operator(V, kernel, format=format)
    error = error_against(discretisation_of(operator), discretisation_of(exact))
    common.say(f"    {format} at tol={operator.tol:g} has the error {error:.1e}")


common.warm_up("toeplitz")
large = common.square(1001)
for kernel in (K.fractional(0.5, 0.2), K.fractional(0.9), K.constant(0.2)):
    check(large, kernel, "split")
check(common.square(256), K.fractional(0.9), "hierarchical")
