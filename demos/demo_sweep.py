"""A sweep over obstacles that assembles once and starts each solve from the last."""

import nonlocal_dolfinx as nl

from dolfinx import fem

domain = nl.meshes.lshape(h=0.05)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
operator = nl.assemble_operator(V, nl.kernels.fractional(s=0.7, horizon=0.5))

# A membrane sags under its weight onto a floor that rises.
floor = fem.Constant(domain.mesh, 0.0)
problem = nl.ObstacleProblem(V, operator, f=-1.0, obstacle=floor)
solution = None
for height in (-0.4, -0.3, -0.2, -0.1):
    floor.value = height
    solution = problem.solve(initial=solution and solution.u)
    touching = domain.mesh.comm.allreduce(solution.contact.x.array[operator.free_dofs].sum())
    if domain.mesh.comm.rank == 0:
        print(f"share in contact at height {height}: {touching / operator.mat.size[0]:.3f}")
        print(f"area of contact at height {height}: {solution.contact_measure:.3f}")
solution.plot("out/sweep.png")
