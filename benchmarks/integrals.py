"""The cost of assembling integral terms on the disk.

OMP_NUM_THREADS=1 python benchmarks/integrals.py [RINGS]
"""

import sys
from functools import partial

import nonlocal_dolfinx as nl

import numpy as np

import common

# By name: K and its horizon.
CASES = {
    "sin(x · y)": (lambda x, y: np.sin((x * y).sum(axis=0)), np.inf),
    "exp(−r)": (lambda x, y: np.exp(-np.linalg.norm(x - y, axis=0)), np.inf),
    "cos(x₁ + y₁), δ = 0.2": (lambda x, y: np.cos(x[0] + y[0]), 0.2),
}

V = common.ring_disk(int(sys.argv[1]) if sys.argv[1:] else 64)
common.header("K", "dofs", "seconds", "MB")
for name, case in CASES.items():
    nl.assemble_integral(common.ring_disk(8), *case)  # compiles
    term, seconds = common.timed(partial(nl.assemble_integral, V, *case))
    common.row(name, f"{term.mat.size[0]:,}", f"{seconds:.1f}", f"{term.nbytes / 1e6:.0f}")
