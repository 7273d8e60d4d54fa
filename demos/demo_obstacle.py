"""A membrane with a truncated fractional kernel, pushed up by a bump."""

import nonlocal_dolfinx as nl

from dolfinx import fem

domain = nl.meshes.disk(h=0.03)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
kernel = nl.kernels.fractional(s=0.75, horizon=0.3)
problem = nl.ObstacleProblem(V, kernel, f=0.0, obstacle=lambda x: 0.5 - 4 * (x[0] ** 2 + x[1] ** 2))
solution = problem.solve()
solution.write("out/bump.vtu")
solution.plot("out/bump.png")

energy = problem.operator.energy_norm(solution.u)
if domain.mesh.comm.rank == 0:
    print(problem.operator)
    print(f"Newton steps: {solution.iterations}")
    print(f"residual: {solution.residual:.1e}")
    print(f"energy norm: {energy:.5f}")
    print(f"area of contact: {solution.contact_measure:.4f}")
    print("Wrote out/bump.png, and out/bump.vtu for ParaView.")
