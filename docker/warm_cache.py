"""Run every compiled loop once, so that the image holds them all."""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem


def smooth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1 + x[0] * y[0] / 4


def rough(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1.0 + (x[0] > 0.5) + (y[0] > 0.5)


for domain in (nl.meshes.interval(300), nl.meshes.rectangle(0.25)):
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    for sigma in (1.0, smooth, rough):
        kernel = nl.kernels.fractional(0.5, 0.6, sigma)
        for format in ("dense", "sparse", "hierarchical"):
            nl.LinearProblem(V, kernel, 1.0, format=format).solve()
    for tol in (1e-2, 1e-7):  # single and double precision
        nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0, format="split", tol=tol).solve()

V = fem.functionspace(nl.meshes.box(0.5).mesh, ("Lagrange", 1))
nl.LinearProblem(V, nl.kernels.fractional(0.5), 1.0).solve()

V = fem.functionspace(nl.meshes.rectangle(1 / 32).mesh, ("Lagrange", 1))
for sigma in (1.0, smooth):
    kernel = nl.kernels.fractional(0.5, 0.6, sigma)
    nl.eigenpairs(V, kernel, 2, format="split", exterior="free")
nl.LinearProblem(V, nl.kernels.directional(lambda z: z[0] > 0, 0.3), 1.0, tol=1e-2).solve()
