"""Drift, the safeguard, direct solvers and many kept solutions, against the same on one rank."""

import warnings

from mpi4py import MPI

import nonlocal_dolfinx as nl

import numpy as np
import ufl

from helpers import bump, line, rings, space, values_at

K = nl.kernels
warnings.filterwarnings("ignore", "local has a drift")  # wiggles make it hard for the solvers


def with_drift(mesh, comm):
    V = space(*mesh, comm)
    operator = nl.assemble_operator(V, K.fractional(0.25))
    data = {"local": 30 * ufl.TrialFunction(V).dx(0) * ufl.TestFunction(V) * ufl.dx}
    semismooth = {"snes_type": "vinewtonssls"}
    return [
        nl.LinearProblem(V, operator, 1.0, **data).solve(),
        nl.ObstacleProblem(V, operator, 1.0, bump, upper=0.6, **data).solve(),
        nl.ObstacleProblem(V, operator, 1.0, bump, petsc_options=semismooth, **data).solve(),
        nl.ObstacleProblem(V, operator, lambda x: np.where(x[0] > 0.7, -1e12, 1), -0.1).solve(),
        next(nl.evolve(V, operator, 0.0, [0, 0.1], obstacle=bump, **data)),
    ]


for mesh in (line(np.linspace(-1, 1, 400)), rings(6), line([-1, 0.1, 1])):
    shared, alone = (with_drift(mesh, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    for first, second in zip(shared, alone, strict=True):
        np.testing.assert_allclose(*(values_at(s.u, mesh[0]) for s in (first, second)), atol=1e-7)
        assert first.linear_iterations <= 30 * max(first.iterations, 1)

mesh = rings(6)
for options in ({"pc_type": "lu"}, {"pc_type": "cholesky"}):
    direct = {"petsc_options": {"ksp_type": "preonly", **options}}
    V, alone = space(*mesh), space(*mesh, MPI.COMM_SELF)
    operator = nl.assemble_operator(V, K.fractional(0.5), format="dense")
    for kind, data in (
        (nl.LinearProblem, [1.0]),
        (nl.ObstacleProblem, [-1.0, bump]),
        (nl.PenalizedProblem, [-1.0, bump, 0.1]),
    ):
        pair = kind(V, operator, *data, **direct), kind(alone, operator.kernel, *data)
        np.testing.assert_allclose(*(values_at(p.solve().u, mesh[0]) for p in pair), atol=1e-7)

# These hold 1,500 functions. With two communicators each, MPICH would run out.
mesh = line(np.linspace(-1, 1, 9))
V = space(*mesh)
steps = list(nl.evolve(V, K.fractional(0.5), 0.0, np.arange(301), f=1.0, obstacle=bump, upper=0.9))
stationary = nl.ObstacleProblem(V, steps[0].operator, 1.0, bump, upper=0.9).solve()
np.testing.assert_allclose(steps[-1].u.x.array, stationary.u.x.array, atol=1e-8)
if MPI.COMM_WORLD.rank == 0:
    assert np.abs(steps[0].u.x.array - steps[-1].u.x.array).max() > 0.01
