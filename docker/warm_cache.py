"""Run every compiled loop once, so that the image holds them all."""

import nonlocal_dolfinx as nl

from dolfinx import fem

V = fem.functionspace(nl.meshes.interval(300).mesh, ("Lagrange", 1))
for sigma in (1.0, lambda x, y: 1 + x[0] * y[0] / 4):
    for format in ("dense", "sparse", "hierarchical"):
        nl.LinearProblem(V, nl.kernels.fractional(0.5, 0.6, sigma), 1.0, format=format).solve()
