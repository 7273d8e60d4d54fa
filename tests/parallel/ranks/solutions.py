"""Solve a set of problems on any number of ranks, and save the results in a fixed order."""

import sys
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import ufl

from helpers import ROOT, as_array, bump, grid, line, p1, space, values_at

comm, K, results = MPI.COMM_WORLD, nl.kernels, {}
folder = Path(sys.argv[1])


def record(name, solution, points):
    results[name] = values_at(solution.u, points)
    if isinstance(solution, nl.ObstacleSolution):
        results[f"{name} contact"] = values_at(solution.contact, points)
        results[f"{name} multiplier"] = values_at(solution.multiplier, points)


strip = grid(np.linspace(-1, 1, 70), np.linspace(-0.4, 0.4, 14), jitter=0.2)
graded = line(np.sinh(np.linspace(-3, 3, 700)) / 10)
for name, mesh, kernel, format in [
    ("dense", strip, K.fractional(0.7), "dense"),
    ("sparse", strip, K.peridynamic(0.2), "sparse"),
    ("hierarchical", strip, K.fractional(0.4, 1.7), "hierarchical"),
    ("graded", graded, K.fractional(0.6, 0.5), "hierarchical"),
]:
    V = space(*mesh)
    operator = nl.assemble_operator(V, kernel, format=format)
    record(f"{name} linear", nl.LinearProblem(V, operator, lambda x: 1 + x[0]).solve(), mesh[0])
    solution = nl.ObstacleProblem(V, operator, -1.0, bump).solve()
    record(name, solution, mesh[0])
    results[f"{name} energy"] = operator.energy_norm(solution.u)
    assert operator.mat.local_size[0] == len(operator.free_dofs)
for suffix in ("vtu", "xdmf", "bp"):
    solution.write(folder / f"u.{suffix}")
solution.plot(folder / "u.png")

domain = nl.meshes.interval(150, -1, 1, collar=0.5)
V, nodes = p1(domain), np.linspace(-1, 1, 151)[:, None]
varying = K.fractional(0.6, 0.5, lambda x, y: 2 + np.sin(x[0] + y[0]) + (x[0] > 0) + (y[0] > 0))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
for kernel, format in [
    (K.constant(0.5), "toeplitz"),
    (varying, "sparse"),
    (varying, "dense"),
    (varying, "hierarchical"),
]:
    operator = nl.assemble_operator(V, kernel, format=format, interior=domain.interior)
    data = {"g": lambda x: x[0] / 4, "local": u * v * ufl.dx, "drift": [1]}
    record(f"collar {format}", nl.ObstacleProblem(V, operator, -1.0, bump, **data).solve(), nodes)
record("penalty", nl.PenalizedProblem(V, operator, -1.0, bump, 0.01).solve(), nodes)
record("time", list(nl.evolve(V, operator, 0.0, [0, 0.01, 0.03], obstacle=bump, **data))[-1], nodes)
results["eigenvalues"] = nl.eigenpairs(V, operator, 3)[0]
plate = nl.read_mesh(ROOT / "meshes" / "plate.msh")
results["hole"] = comm.allreduce(
    (plate.entities("hole") < plate.mesh.topology.index_map(1).size_local).sum()
)

domain = nl.meshes.box(1, upper=(24, 2, 3), collar=0.8)
V = p1(domain)
nodes = np.indices((25, 3, 4)).reshape(3, -1).T
for format in ("sparse", "hierarchical"):
    options = {"g": lambda x: x[2] / 9, "interior": domain.interior, "format": format, "tol": 1e-2}
    problem = nl.ObstacleProblem(V, K.fractional(0.5, 0.8), -0.05, 0.0, **options)
    record(f"solid {format}", problem.solve(), nodes)

# Two free dofs: most ranks own none.
tiny = line([-1, -0.1, 0.2, 1])
for format in ("dense", "sparse", "hierarchical"):
    V = space(*tiny)
    operator = nl.assemble_operator(V, K.fractional(0.5), format=format)
    results[f"tiny {format} matrix"] = as_array(operator, tiny[0][1:3])
    record(f"tiny {format}", nl.ObstacleProblem(V, operator, 0.5, bump).solve(), tiny[0])

# Ω is one end of the mesh, so that the preconditioner too has ranks without rows.
V = space(*strip)
left = np.flatnonzero(V.tabulate_dof_coordinates()[V.dofmap.list, 0].max(axis=1) < -0.7)
record(
    "one end",
    nl.LinearProblem(V, K.fractional(0.5), 1.0, interior=left, format="hierarchical").solve(),
    strip[0],
)

if comm.rank == 0:
    np.savez(folder / "results.npz", **results)
