"""Conduction through two materials, with σ(x, y) and values on a collar."""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem


def conductivity(x: np.ndarray) -> np.ndarray:
    return np.where(x[0] < 0.5, 1.0, 4.0)


def sigma(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The harmonic mean of the two materials. It jumps along facets of the mesh."""
    return 2 / (1 / conductivity(x) + 1 / conductivity(y))


def local_solution(x: np.ndarray) -> np.ndarray:
    """The solution of the local problem, whose flux is the same in both materials."""
    return np.where(x[0] < 0.5, 1.6 * x[0], 0.6 + 0.4 * x[0])


domain = nl.meshes.rectangle(1 / 24, upper=(1, 0.5), collar=0.16)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
kernel = nl.kernels.peridynamic(horizon=0.16, sigma=sigma)
solution = nl.LinearProblem(V, kernel, 0.0, g=local_solution, tol=1e-3).solve()
solution.write("out/materials.vtu")
solution.plot("out/materials.png")

gap = np.abs(solution.u.x.array - local_solution(V.tabulate_dof_coordinates().T)).max(initial=0)
gap = max(domain.mesh.comm.allgather(gap))
if domain.mesh.comm.rank == 0:
    print(f"largest gap to the local solution: {gap:.4f}")
