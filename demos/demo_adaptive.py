"""An obstacle on the L-shape, with a mesh that is refined where the error is large.

The obstacle is a roof with a sharp ridge. The solution has a layer along the whole boundary, and a
kink along that ridge.
"""

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem


def roof(x: np.ndarray) -> np.ndarray:
    along, across = (x[0] + x[1]) / np.sqrt(2), (x[1] - x[0] - 0.8) / np.sqrt(2)
    return 1 - 4 * np.abs(across) - 2 * along**2


def solve(domain: nl.Domain) -> nl.ObstacleSolution:
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    return nl.ObstacleProblem(V, nl.kernels.fractional(s=0.6), f=0.5, obstacle=roof).solve()


domain = nl.meshes.lshape(h=0.25)
is_root = domain.mesh.comm.rank == 0
for solution in nl.adapt(solve, domain, error=0.05):
    estimate = solution.estimate()
    vertices = solution.u.function_space.dofmap.index_map.size_global
    if is_root:
        print(f"{vertices:6,} vertices, error {estimate.total:.3f} ({estimate.relative:.1%})")

solution.write("out/adaptive.vtu")
solution.plot("out/adaptive.png", mesh=True)
energy = solution.operator.energy_norm(solution.u)
if is_root:
    print(f"energy norm: {energy:.4f}")
    print(f"estimated error: {estimate.total:.4f}")
    print("Wrote out/adaptive.png, and out/adaptive.vtu for ParaView.")
