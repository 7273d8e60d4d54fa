"""Heat spreads through an insulated body, and none is lost."""

import nonlocal_dolfinx as nl

import numpy as np
import ufl
from dolfinx import fem

domain = nl.meshes.lshape(h=0.04)
V = fem.functionspace(domain.mesh, ("Lagrange", 1))
operator = nl.assemble_operator(V, nl.kernels.fractional(s=0.75, horizon=0.3), exterior="free")


def heat(u: fem.Function) -> float:
    return domain.mesh.comm.allreduce(fem.assemble_scalar(fem.form(u * ufl.dx)))


start = fem.Function(V)
start.interpolate(lambda x: np.hypot(x[0] + 0.5, x[1] + 0.6) < 0.3)
times = np.linspace(0, 1, 41) ** 2 * 10
series, norms = nl.TimeSeries("out/insulated.pvd"), []
for solution in nl.evolve(V, operator, start, times):
    series.write(solution)
    norms.append(operator.energy_norm(solution.u))
    if len(norms) == 10:
        solution.plot("out/insulated.png")

# The first mode is the constant, which does not decay. The second decays most slowly.
change = abs(heat(solution.u) / heat(start) - 1)
second = nl.eigenpairs(V, operator, 2)[0][1]
if domain.mesh.comm.rank == 0:
    print(f"relative change of the heat: {change:.1e}")
    print(f"final decay rate: {np.log(norms[-2] / norms[-1]) / (times[-1] - times[-2]):.3f}")
    print(f"second eigenvalue: {second:.3f}")
