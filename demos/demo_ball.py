"""An obstacle problem in 3D whose contact set is a ring."""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem


def ring(x: np.ndarray) -> np.ndarray:
    return 0.3 - 3 * ((np.hypot(x[0], x[1]) - 0.5) ** 2 + x[2] ** 2)


domain = nl.meshes.ball(h=0.1)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
problem = nl.ObstacleProblem(V, nl.kernels.fractional(s=0.5), f=0.0, obstacle=ring, tol=1e-2)
solution = problem.solve()
solution.write("out/ball.vtu")
solution.plot("out/ball.png")

energy = problem.operator.energy_norm(solution.u)
if domain.mesh.comm.rank == 0:
    print(f"residual: {solution.residual:.1e}")
    print(f"energy norm: {energy:.4f}")
