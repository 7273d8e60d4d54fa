"""Rough loads and dual obstacles give the same on all ranks together as on each alone."""

import warnings

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl

from helpers import grid, line, space, values_at


def disk(x, t=0.0):
    return 1.0 * (np.hypot(x[0] - 0.03 - t, x[1]) < 0.3)


def results(comm):
    for points, cells in [
        line([-1, -0.1, 1]),
        line(np.linspace(-1, 1, 21)),
        grid(*2 * [np.linspace(-1, 1, 12)], jitter=0.2),
    ]:
        V = space(points, cells, comm)
        operator = nl.assemble_operator(V, nl.kernels.fractional(0.5))
        x, v = ufl.SpatialCoordinate(V.mesh), ufl.TestFunction(V)
        for f in [
            disk,
            lambda x: (abs(x[:2] - 0.02) < 0.31).all(axis=0),
            lambda x: np.hypot(x[0], x[1]) ** -0.5,
            lambda x: np.cos(60 * x[0] + x[1]),
            ufl.conditional(x[0] < ufl.CellDiameter(V.mesh), v, 0) * ufl.dx
            + x[0] * v.dx(0) * ufl.dx,
        ]:
            yield values_at(nl.LinearProblem(V, operator, f).solve().u, points)
        for floor in (-1000, -np.inf):
            problem = nl.ObstacleProblem(
                V, operator, 0.1, lambda x, c=floor: np.where(disk(x), 1, c), constraint="dual"
            )
            yield values_at(problem.solve().u, points)
        for f in (lambda x, t: disk(x, t), lambda x, t: t * disk(x)):
            steps = list(nl.evolve(V, operator, 0.0, np.linspace(0, 0.3, 8), f=f))
            yield values_at(steps[-1].u, points)
        with warnings.catch_warnings(record=True, action="always") as caught:
            if points.shape[1] == 1:
                nl.LinearProblem(V, operator, lambda x: abs(x[0] - 0.77) ** -0.8).solve()
                with pytest.raises(ValueError, match="could not be integrated"):
                    nl.LinearProblem(V, operator, lambda x: abs(x[0] - 0.77) ** -0.95).solve()
        assert len(caught) == (points.shape[1] == 1)

    # Ω is one corner of the mesh, so that a rank has none of its cells.
    V = space(points, cells, comm)
    left = np.flatnonzero(
        (V.tabulate_dof_coordinates()[V.dofmap.list, :2] < -0.35).all(axis=(1, 2))
    )
    for f in (lambda x, t: np.sin(x[0] + t), lambda x, t: x[0] < t / 9 - 0.8):
        options = {"f": f, "obstacle": lambda x: -1.0 * (x[1] < -0.7), "constraint": "dual"}
        steps = nl.evolve(
            V, nl.kernels.constant(0.3), 0.0, np.linspace(0, 1, 7), interior=left, **options
        )
        yield values_at(list(steps)[-1].u, points)


warnings.simplefilter("error", UserWarning)
for together, alone in zip(list(results(MPI.COMM_WORLD)), results(MPI.COMM_SELF), strict=True):
    np.testing.assert_allclose(together, alone, atol=1e-8 * np.abs(alone).max())
