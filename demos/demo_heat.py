"""Fractional heat flow from a hot patch, on a plate with a hole."""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
hole = np.column_stack([0.1 + 0.25 * np.cos(angles), 0.25 * np.sin(angles)])
domain = nl.meshes.polygon([(-1, -0.6), (1, -0.6), (1, 0.6), (-1, 0.6)], h=0.05, holes=[hole])
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
operator = nl.assemble_operator(V, nl.kernels.fractional(s=0.5))


def patch(x: np.ndarray) -> np.ndarray:
    return np.hypot(x[0] + 0.55, x[1]) < 0.25


# Short steps while the jump smooths out, long ones later.
times = np.linspace(0, 1, 41) ** 2 * 3
series, norms = nl.TimeSeries("out/heat.pvd"), []
for solution in nl.evolve(V, operator, patch, times):
    series.write(solution)
    norms.append(operator.energy_norm(solution.u))
    if len(norms) == 14:
        solution.plot("out/heat.png")

# In the end only the first mode is left.
smallest = nl.eigenpairs(V, operator, 1)[0][0]
if domain.mesh.comm.rank == 0:
    print(f"final decay rate: {np.log(norms[-2] / norms[-1]) / (times[-1] - times[-2]):.3f}")
    print(f"first eigenvalue: {smallest:.3f}")
