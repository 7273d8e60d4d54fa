"""A hundred obstacle time steps against one stationary assembly and solve, at 50,000 dofs.

mpirun -n 2 python benchmarks/stepping.py
"""

import nonlocal_dolfinx as nl

import numpy as np

import common

common.warm_up("split")
V, kernel = common.ring_disk(113), nl.kernels.fractional(0.5)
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
counts, stepping = common.timed(
    lambda: np.sum([(step.iterations, step.linear_iterations) for step in steps], axis=0)
)
total = stepping + sum(solution.operator.timings.values())
common.say(
    f"{solution.operator.mat.size[0]:,} dofs: stationary {stationary:.1f} s; 100 steps with "
    f"assembly {total:.1f} s ({total / stationary:.1f} times), {counts[0]} Newton and {counts[1]} "
    "CG steps"
)
