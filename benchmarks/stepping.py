"""A hundred obstacle time steps against one stationary assembly and solve, at 50,000 dofs.

mpirun -n 2 python benchmarks/stepping.py [RINGS]
"""

import sys

import nonlocal_dolfinx as nl

import numpy as np

import common

common.warm_up("split")
V = common.ring_disk(int(sys.argv[1]) if sys.argv[1:] else 113)
kernel = nl.kernels.fractional(0.5)
solution, stationary = common.timed(
    lambda: nl.ObstacleProblem(V, kernel, -1.0, common.bump).solve()
)
steps = nl.evolve(
    V,
    solution.operator,
    lambda x: 1 - (x**2).sum(axis=0),
    np.linspace(0, 1, 101),
    f=-1.0,
    obstacle=common.bump,
)
stepping = common.timed(lambda: [step.time for step in steps])[1]
total = stepping + sum(solution.operator.timings.values())
common.header("dofs", "one stationary problem, seconds", "100 time steps, seconds")
common.row(f"{common.free_dof_count(solution.operator):,}", f"{stationary:.1f}", f"{total:.0f}")
