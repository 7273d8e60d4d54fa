"""A parabolic obstacle problem: a bump circles, and the free boundary follows it."""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem


def bump(x: np.ndarray, t: float) -> np.ndarray:
    return 0.3 - 4 * ((x[0] - 0.4 * np.cos(4 * t)) ** 2 + (x[1] - 0.4 * np.sin(4 * t)) ** 2)


domain = nl.meshes.disk(h=0.05)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
kernel = nl.kernels.fractional(s=0.5, horizon=0.4)
series = nl.TimeSeries("out/moving_obstacle.pvd")
for solution in nl.evolve(V, kernel, 0.0, np.linspace(0, 1, 26), obstacle=bump):
    series.write(solution)
solution.plot("out/moving_obstacle.png")

(curve,) = solution.free_boundary()
x, y = curve.mean(axis=0)
if domain.mesh.comm.rank == 0:
    print(f"the contact set leads the bump by (radians): {np.arctan2(y, x) % (2 * np.pi) - 4:.3f}")
