"""An upwinded drift gives the same on any ranks, and bad input stops all of them."""

import warnings

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import pytest
import ufl

from helpers import bump, line, rings, space, values_at

K = nl.kernels


def results(mesh, comm):
    V, dim = space(*mesh, comm), mesh[0].shape[1]
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    operator = nl.assemble_operator(V, K.fractional(0.25))
    drift = [lambda x: 10 - 20 * x[1], lambda x: 20 * x[0]][:dim]
    data = {"drift": drift, "local": (u * v + 0.01 * u.dx(0) * v.dx(0)) * ufl.dx}

    def step(x):
        return np.where(np.abs(x[0]) + np.abs(x[1]) < 0.43, 0.5, -np.inf)

    solutions = [
        nl.LinearProblem(V, operator, 1.0, g=0.3, **data).solve(),
        nl.LinearProblem(V, K.fractional(0.25), bump, exterior="free", **data).solve(),
        nl.ObstacleProblem(V, operator, -1.0, step, **data).solve(),
        list(nl.evolve(V, operator, bump, [0, 0.01, 0.02], g=lambda x, t: t, **data))[-1],
    ]
    if dim == 1:
        one_sided = K.directional(lambda z: z[0] > 0, horizon=2e-3, sigma=2e5)
        solutions.append(nl.LinearProblem(V, one_sided, 1.0).solve())
    with warnings.catch_warnings(record=True, action="always") as said:
        nl.LinearProblem(V, operator, 1.0, local=30 * u.dx(0) * v * ufl.dx).solve()
    with pytest.raises(ValueError, match=r"drift\[0\] is NaN"):
        nl.LinearProblem(V, operator, 1.0, drift=dim * [lambda x: np.sqrt(0.7 - x[0])])
    values = [values_at(solution.u, mesh[0]) for solution in solutions]
    return values, solutions[0].estimate().total, [str(warning.message) for warning in said]


warnings.simplefilter("error", RuntimeWarning)
for mesh in (line(np.linspace(-1, 1, 60)), rings(5), line([-1, 0.1, 1])):
    shared, alone = (results(mesh, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    np.testing.assert_allclose(shared[0], alone[0], atol=1e-7)
    assert shared[1] == pytest.approx(alone[1], rel=1e-2)
    assert shared[2] == alone[2]
    assert len(shared[2]) == (len(mesh[0]) > 3)  # one unknown cannot wiggle
