"""The Toeplitz format at a million dofs, and its check of the hierarchical one beyond dense sizes.

python benchmarks/toeplitz.py
"""

import nonlocal_dolfinx as nl

import numpy as np

import common

common.warm_up("toeplitz")
V = common.square(1001)
for kernel in (nl.kernels.fractional(0.5), nl.kernels.fractional(0.5, 0.2)):
    operator, seconds = common.timed(
        lambda kernel=kernel: nl.assemble_operator(V, kernel, format="toeplitz")
    )
    product = common.product_seconds(operator, 3)
    common.say(f"{operator}: {seconds:.1f} s, product {product * 1e3:.0f} ms")

V, kernel = common.square(256), nl.kernels.fractional(0.9)
exact = nl.assemble_operator(V, kernel, format="toeplitz", tol=1e-7)
compressed = nl.assemble_operator(V, kernel, format="hierarchical")
for waves in (0, 8, 100):

    def f(x: np.ndarray, waves: int = waves) -> np.ndarray:
        return np.cos(np.pi * waves * x[0])

    u, close = (nl.LinearProblem(V, operator, f).solve().u for operator in (exact, compressed))
    close.x.array[:] -= u.x.array
    error = exact.energy_norm(close) / exact.energy_norm(u)
    common.say(
        f"{exact.mat.size[0]:,} dofs, f with {waves} waves: relative energy error {error:.1e}"
    )
