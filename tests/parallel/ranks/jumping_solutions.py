"""Solutions that jump are the same on all ranks together as on one alone."""

import sys
from pathlib import Path

from mpi4py import MPI

import nonlocal_dolfinx as nl

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from jumping import WIDE, cubes, form_of_operator, in_cubes, on, some_points, unit_cube
from oracles_jumps import form_on_cubes

from helpers import materials, regions_of

K, comm, folder = nl.kernels, MPI.COMM_WORLD, Path(sys.argv[1])

exact = form_on_cubes(2, 2, lambda P, Q: (1, 0.6, lambda x, y: 1.0))
for element in ("P1", "DG1"):
    for format in ("dense", "sparse", "hierarchical", "split"):
        V = on(cubes(2, 4), element)
        options = {"regions": in_cubes(V), "format": format}
        operator = nl.assemble_operator(V, K.peridynamic(0.6, 1.0), **options)
        np.testing.assert_allclose(form_of_operator(operator), exact, atol=2e-5 * exact.max())


def wave(x, y):
    return 2 + np.sin(x[0] + y[0])


def results(ranks, dim, element, kernel, collar=0, **options):
    V, x = (
        on(unit_cube(dim, {1: 20, 2: 6, 3: 2}[dim], ranks, collar=collar), element),
        some_points(dim),
    )
    options |= {"regions": regions_of(V, lambda x: x[0] < 0.5), "tol": 1e-3 if dim == 3 else 1e-4}
    operator = nl.assemble_operator(V, kernel, **options)
    g = {} if "exterior" in options else {"g": lambda x: 0.1 * x[0]}
    solution = nl.ObstacleProblem(V, operator, -1.0, {"a": 0.3, "b": 0.1}, **g).solve()
    *_, last = nl.evolve(V, operator, {"a": 1.0}, [0, 0.01, 0.02])
    found = [solution.at(x), solution.at(dim * [0.5]), solution.contact_measure, last.at(x)]
    found += [nl.eigenpairs(V, operator, 3)[0], operator.mat.size[0]]
    if dim < 3:
        found.append(solution.estimate().total / 100)
    if element == "P1":
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        local = (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx
        found.append(nl.LinearProblem(V, operator, {"a": 1.0}, local=local, **g).solve().at(x))
    if ranks is comm:
        solution.save(folder / "u.h5")
        operator.save(folder / "a.h5")
        solution.write(folder / "u.vtu")
        solution.plot(folder / "u.png", dpi=30)
        for loaded in (nl.load(folder / "u.h5"), nl.load(folder / "u.h5", comm=MPI.COMM_SELF)):
            np.testing.assert_allclose(loaded.at(x), solution.at(x), atol=1e-12)
        loaded = nl.load(folder / "a.h5", V=V)
        assert loaded.energy_norm(solution.u) == pytest.approx(operator.energy_norm(solution.u))
        written = meshio.read(folder / "u.vtu")
        if element != "DG0":
            cells = written.cells[0].data
            centres = written.points[cells].mean(axis=1).T
            means = written.point_data["u"].ravel()[cells].mean(axis=1)
            np.testing.assert_allclose(means, solution.at(centres), atol=1e-12)
    return np.hstack(found)


SHORT, STRONG = K.constant(0.34), K.fractional(0.75, 0.34)
CASES = [
    (1, "P1", SHORT, {"collar": 0.34}),
    (1, "P1", materials(STRONG, None, SHORT), {}),
    (1, "P1", materials(STRONG, SHORT, SHORT), {"exterior": "free"}),
    (1, "DG0", K.fractional(0.25, 0.34), {}),
    (2, "P1", materials(STRONG, SHORT, SHORT), {}),
    (2, "P1", K.constant(0.34, wave), {"format": "split"}),
    (2, "DG0", SHORT, {"collar": 0.34}),
    (2, "DG1", K.peridynamic(0.34), {"exterior": "free"}),
    (3, "P1", SHORT, {}),
]
for dim, element, kernel, options in CASES:
    shared, alone = (
        results(ranks, dim, element, kernel, **options) for ranks in (comm, MPI.COMM_SELF)
    )
    np.testing.assert_allclose(shared, alone, rtol=1e-3, atol=1e-4, err_msg=f"{dim}D {element}")

V, x = on(unit_cube(2, 6), "P1"), some_points(2)
held = fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.49)
bcs = [fem.dirichletbc(2.0, held, V)]
solution = nl.LinearProblem(V, WIDE, 0.5, exterior="free", bcs=bcs).solve()
solution.save(folder / "u.h5")
for one in (solution, nl.load(folder / "u.h5", V=V)):
    np.testing.assert_allclose(one.at(x), np.where(x[0] < 0.5, 3, 2), rtol=1e-4)
    np.testing.assert_array_equal(one.u.x.array[held], 2)
assert solution.estimate().total < 1e-3
