"""Directional kernels, sums, exterior data and integrals, on ranks of which some have few dofs."""

import sys

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest

from helpers import bump, line, materials, regions_of, rings, space, values_at

K, results = nl.kernels, {}


def wave(x):
    return np.cos(2 * x[0]) + np.tanh(x[1])


points, cells = line(np.sinh(np.linspace(-1, 1, 120)))
V, leaning = (
    space(points, cells),
    K.directional(lambda z: np.exp(-np.abs(z[0]) + z[0] / 2), singularity=1.7),
)
inner = np.flatnonzero(np.abs(V.tabulate_dof_coordinates()[V.dofmap.list, 0]).max(axis=1) < 1)
for format in ("dense", "sparse", "hierarchical"):
    problem = nl.ObstacleProblem(
        V, leaning, -1.0, lambda x: bump(x) + 0.5, g=wave, interior=inner, format=format
    )
    results[format] = values_at(problem.solve().u, points)
assert problem.operator.measure_error() < 1e-4
volterra = nl.assemble_integral(V, lambda x, y: y[0] < x[0])
lu = {"pc_type": "redundant", "redundant_pc_type": "lu"}
solution = nl.LinearProblem(
    V, leaning, 1.0, g=wave, integral=volterra, format="sparse", petsc_options=lu
).solve()
results["volterra"] = values_at(solution.u, points)
with pytest.raises(ValueError, match="grows too fast"):
    nl.LinearProblem(V, K.fractional(0.3), 0.0, g=lambda x: x[0])

points, cells = rings(6)
V = space(points, cells)
kernel = K.fractional(0.6, metric=[[1.4, 0.2], [0.2, 1]]) + K.directional(
    lambda z: 9 * (z[0] > 0), 0.5
)
for name, horizon in (("cells", np.inf), ("grid", 0.5)):
    integral = nl.assemble_integral(V, lambda x, y: np.cos(x[0] + y[0]), horizon)
    (step,) = nl.evolve(V, kernel, wave, [0, 0.1], g=lambda x, t: wave(x) + t, integral=integral)
    results[name] = values_at(step.u, points)
results["modes"] = nl.eigenpairs(V, K.fractional(0.5), 2, integral=integral)[0]
results["listed"] = values_at(nl.LinearProblem(V, kernel, 1.0, format="sparse").solve().u, points)

pieces = materials(K.fractional(0.75), K.fractional(0.5), K.fractional(0.6))
spot = regions_of(V, lambda x: x[0] > 0.6)
solution = nl.LinearProblem(V, pieces, 0.0, g=wave, regions=spot).solve()
results["pieces"] = values_at(solution.u, points)

points, cells = line([0, 0.4, 1])
V = space(points, cells)
solution = nl.LinearProblem(V, leaning, 1.0, g=wave, integral=nl.assemble_integral(V, 1)).solve()
results["one dof"] = values_at(solution.u, points)

if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **results)
