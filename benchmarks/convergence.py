"""Energy errors against the exact linear and obstacle solutions on the unit ball.

mpirun -n 2 python benchmarks/convergence.py
"""

import math
import sys

import nonlocal_dolfinx as nl

import numpy as np
from dolfinx import fem

import common


def errors(V: fem.FunctionSpace, s: float) -> np.ndarray:
    energy, f, obstacle = common.on_the_ball(3, s)
    operator = nl.assemble_operator(V, nl.kernels.fractional(s), tol=1e-3)
    u = nl.LinearProblem(V, operator, 1.0).solve().u
    # The linear solution is u's projection, so its error is orthogonal to all of V.
    linear = math.sqrt(energy - operator.energy_norm(u) ** 2)
    u.x.array[:] -= nl.ObstacleProblem(V, operator, f, obstacle).solve().u.x.array
    return np.array([linear, math.hypot(linear, operator.energy_norm(u))]) / math.sqrt(energy)


spaces = [common.p1(nl.meshes.ball(float(h))) for h in sys.argv[1:] or (0.2, 0.14, 0.1, 0.07)]
common.header("order s", "vertices", "linear", "rate", "obstacle", "rate")
for s in (0.3, 0.5, 0.8):
    previous = None
    for V in spaces:
        size, error = V.mesh.topology.index_map(3).size_global ** (-1 / 3), errors(V, s)
        rates = ["", ""]
        if previous:
            rates = [f"{r:.2f}" for r in np.log(error / previous[1]) / math.log(size / previous[0])]
        vertices = f"{V.dofmap.index_map.size_global:,}"
        common.row(s, vertices, f"{error[0]:.4f}", rates[0], f"{error[1]:.4f}", rates[1])
        previous = size, error
