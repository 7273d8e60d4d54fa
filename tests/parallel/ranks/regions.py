"""Insulated boundaries, regions and a smooth σ on several ranks, some of which lack a region."""

import sys
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import ufl
from dolfinx import fem

from helpers import (
    bump,
    grid,
    listing_by_products,
    materials,
    p1,
    regions_of,
    rings,
    space,
    values_at,
)
from sweep import planned_as_if_large

K, results, folder = nl.kernels, {}, Path(sys.argv[1])
points, cells = rings(10)
V = space(points, cells)
spot = regions_of(V, lambda x: np.hypot(x[0] - 0.6, x[1]) < 0.25)
mixed = materials(K.fractional(0.3), K.constant(0.2), K.fractional(0.7, 0.3))


def wave(x):
    return x[0] * (1 + x[1])


def smooth(x, y):
    return 2 + np.sin(x[0] + y[0])


with planned_as_if_large():
    for format in ("dense", "sparse", "hierarchical", "split"):
        operator = nl.assemble_operator(V, mixed, regions=spot, exterior="free", format=format)
        results[format] = values_at(nl.LinearProblem(V, operator, wave).solve().u, points)
    for format, exterior in (("sparse", "fixed"), ("split", "free")):
        kernel, options = K.fractional(0.5, 0.3, smooth), {"format": format, "exterior": exterior}
        solution = nl.LinearProblem(V, kernel, wave, tol=1e-3, **options).solve()
        results[f"smooth, {format}"] = values_at(solution.u, points)

with listing_by_products(), planned_as_if_large():
    kernel = materials(K.constant(0.3, smooth), K.fractional(0.5, 0.4, smooth), K.constant(0.2))
    options = {"regions": spot, "exterior": "free", "format": "sparse", "tol": 1e-2}
    listed = nl.assemble_operator(V, kernel, **options)
    assert "grid" in listed.timings
    assert listed.mat.isTranspose(listed.mat, 1e-12)
    results["listed"] = values_at(nl.LinearProblem(V, listed, wave).solve().u, points)

results["eigenvalues"] = nl.eigenpairs(V, operator, 3)[0]
*_, last = nl.evolve(V, operator, {"a": 1.0}, [0, 0.1, 0.2])
results["heat"] = values_at(last.u, points)
solution = nl.ObstacleProblem(V, operator, {"b": -1.0}, bump).solve()
results["obstacle"] = values_at(solution.u, points)
solution.write(folder / "u.vtu")

bc = fem.dirichletbc(2.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < -0.85), V)
solution = nl.LinearProblem(V, mixed, 1.0, regions=spot, exterior="free", bcs=[bc]).solve()
results["bcs"] = values_at(solution.u, points)

body = regions_of(V, lambda x: np.hypot(x[0], x[1]) < 0.7)
neumann = materials(K.constant(0.25), K.constant(0.25), None)
operator = nl.assemble_operator(V, neumann, regions=body, exterior="free")
results["neumann"] = nl.eigenpairs(V, operator, 3)[0]
(solution,) = nl.evolve(V, operator, {"a": wave}, [0, 0.1])
results["neumann heat"] = operator.energy_norm(solution.u)
assert operator.measure_error() < 1e-4

drift = -3 * ufl.TrialFunction(V) * ufl.TestFunction(V).dx(0) * ufl.dx
solution = nl.LinearProblem(V, K.fractional(0.8, 0.3), wave, local=drift, exterior="free").solve()
results["drift"] = values_at(solution.u, points)

small, few = rings(4)
apart = np.vstack([small, small + np.array([2.6, 0.5])])
V = space(apart, np.vstack([few, few + len(small)]))
for format in ("sparse", "split"):
    solution = nl.LinearProblem(
        V, K.gaussian(0.15), lambda x: np.sign(x[0] - 1.3), exterior="free", format=format
    ).solve()
    results[f"apart, {format}"] = values_at(solution.u, apart)

arms = grid(
    np.linspace(0, 2, 31),
    np.linspace(0, 0.4, 9),
    keep=lambda x, y: (abs(y - 0.2) > 0.1) | (x < 0.1),
)
with planned_as_if_large():
    folded = nl.assemble_operator(space(*arms), K.gaussian(0.025), exterior="free", format="split")
assert folded.measure_error() < 0.7e-4

V = p1(nl.meshes.box(1 / 3))
kernel = materials(*(K.fractional(0.5, 0.5, sigma) for sigma in (1, 2, 3)))
options = {"regions": regions_of(V, lambda x: x[2] < 1 / 3), "exterior": "free", "tol": 1e-2}
results["box"] = nl.eigenpairs(V, kernel, 2, **options)[0]

if MPI.COMM_WORLD.rank == 0:
    written = meshio.read(folder / "u.vtu")
    centres = written.points[written.cells[0].data].mean(axis=1)
    in_spot = np.hypot(centres[:, 0] - 0.6, centres[:, 1]) < 0.25
    assert (written.cell_data["region"][0].ravel() == 2 - in_spot).all()
    np.savez(folder / "results.npz", **results)
